"""Flux's own controllers as processes on the node, and a Git server for them. hack/test-flux builds them."""

import os
import subprocess
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from harness.processes import Service, free_port, run
from harness.web import WebServer

BUILT = Path(os.environ.get("HOLDFAST_FLUX", "."))


class KustomizeController(Service):
    program = "kustomize-controller"

    def command(self):
        return [BUILT / self.program, "--metrics-addr=0", f"--health-addr={self.host}:{self.port}"]


class SourceController(KustomizeController):
    program = "source-controller"

    def command(self):
        address = f"{self.host}:{free_port()}"
        storage = [f"--storage-path={self.directory}", f"--storage-addr={address}"]
        return [*super().command(), *storage, f"--storage-adv-addr={address}"]


class GitServer(WebServer):
    """Serves the repository in `directory` by Git's smart protocol."""

    def __init__(self, directory):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                path, _, query = self.path.partition("?")
                request = {"PATH_INFO": path, "QUERY_STRING": query, "REQUEST_METHOD": self.command}
                request["CONTENT_TYPE"] = self.headers.get("Content-Type", "")
                settings = {"GIT_PROJECT_ROOT": str(directory), "GIT_HTTP_EXPORT_ALL": "1"}
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                reply = subprocess.check_output(
                    ["git", "http-backend"], input=body, env=os.environ | request | settings
                )
                self.wfile.write(b"HTTP/1.0 200 OK\r\n" + reply)

            do_POST = do_GET

        self.directory = directory
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}/.git"
        self.git("init", "--initial-branch=main")

    def git(self, *arguments):
        return run("git", "-C", self.directory, "-c", "user.name=test", "-c", "user.email=test@example.org", *arguments)

    def commit(self):
        self.git("add", "--all")
        self.git("commit", "--allow-empty", "--message=Change")
        return self.git("rev-parse", "HEAD").strip()
