"""A webhook receiver."""

import json
import time
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from harness.web import WebServer


@dataclass
class Request:
    method: str
    path: str
    headers: Message
    body: bytes
    status: int


class Receiver(WebServer):
    """Records each request, and answers it after `delay` with the next of `statuses`, or 200."""

    def __init__(self, host: str = "127.0.0.1") -> None:
        self.requests: list[Request] = []
        self.statuses: list[int] = []
        self.delay = 0.0
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status = receiver.statuses.pop(0) if receiver.statuses else 200
                receiver.requests.append(Request(self.command, self.path, self.headers, body, status))
                time.sleep(receiver.delay)
                self.send_response(status)
                self.end_headers()
                self.wfile.write(b"reply-canary")

            do_GET = do_PUT = do_POST

            def log_message(self, *_: object) -> None:
                pass

        self.server = ThreadingHTTPServer((host, 0), Handler)
        self.port = self.server.server_port
        self.url = f"http://{host}:{self.port}/hook"

    def payloads(self, event: str | None = None) -> list[Any]:
        """The JSON bodies that were accepted."""
        bodies = [json.loads(request.body) for request in self.requests if request.body and request.status == 200]
        return [body for body in bodies if event in (None, body.get("event"))]
