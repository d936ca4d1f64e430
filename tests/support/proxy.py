"""An HTTP proxy in front of the real S3 server, to inject faults."""

import hashlib
import hmac
import http.client
import re
import socket
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from harness.processes import run
from harness.web import WebServer


@dataclass
class Exchange:
    method: str
    target: str
    headers: Message
    body: bytes


@dataclass
class Reply:
    status: int
    body: bytes = b""
    headers: tuple = ()
    cut_at: int | None = None  # hang up after this many bytes of the body; -1 before the status line


def s3_error(status, code):
    return Reply(status, f"<Error><Code>{code}</Code><Message>injected</Message></Error>".encode())


HANG_UP = Reply(0, cut_at=-1)


def signed_request(server, target, *options):
    """By curl, with the server's own keys."""
    signing = ["--aws-sigv4", "aws:amz:us-east-1:s3", "-u", f"{server.access_key}:{server.secret_key}"]
    unsigned_body = ["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]
    return run("curl", "-fsS", *signing, *unsigned_body, *options, f"{server.endpoint}/{target}")


def without_session_token(exchange, secret_key):
    """The real server knows no temporary keys, so such a request is signed again without its token."""
    credential, signed = re.search(
        "Credential=(.*?), ?SignedHeaders=(.*?),", exchange.headers["Authorization"]
    ).groups()
    names = signed.split(";")
    names.remove("x-amz-security-token")
    headers = {name: exchange.headers[name] for name in names}
    lines = "".join(f"{name}:{value}\n" for name, value in headers.items())
    request = [
        exchange.method,
        *exchange.target.partition("?")[::2],
        lines,
        ";".join(names),
        headers["x-amz-content-sha256"],
    ]
    scope = credential.split("/", 1)[1]
    text = "\n".join(
        ["AWS4-HMAC-SHA256", headers["x-amz-date"], scope, hashlib.sha256("\n".join(request).encode()).hexdigest()]
    )
    key = f"AWS4{secret_key}".encode()
    for part in (*scope.split("/"), text):
        key = hmac.digest(key, part.encode(), "sha256")
    parts = f"Credential={credential}, SignedHeaders={';'.join(names)}, Signature={key.hex()}"
    return headers | {"Authorization": f"AWS4-HMAC-SHA256 {parts}"}


class Proxy(WebServer):
    """`fault(exchange, forward)` may give a Reply, with or without calling `forward()`, or None to let it pass."""

    def __init__(self, server):
        self.fault = lambda exchange, forward: None
        self.log = []
        proxy = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def forward(self, exchange):
                connection = http.client.HTTPConnection(server.host, server.port)
                temporary = "x-amz-security-token" in exchange.headers
                headers = without_session_token(exchange, server.secret_key) if temporary else dict(exchange.headers)
                connection.request(exchange.method, exchange.target, exchange.body, headers)
                reply = connection.getresponse()
                return Reply(reply.status, reply.read(), tuple(reply.getheaders()))

            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                exchange = Exchange(self.command, self.path, self.headers, body)
                reply = proxy.fault(exchange, lambda: self.forward(exchange)) or self.forward(exchange)
                proxy.log.append((exchange.method, exchange.target, exchange.headers, len(body)))
                if reply.cut_at != -1:
                    self.send_response_only(reply.status)
                    for name, value in reply.headers:
                        if name.lower() not in ("content-length", "transfer-encoding") or self.command == "HEAD":
                            self.send_header(name, value)
                    if self.command != "HEAD":
                        self.send_header("Content-Length", str(len(reply.body)))
                    self.end_headers()
                    self.wfile.write(reply.body[: reply.cut_at])
                if reply.cut_at is not None:
                    self.close_connection = True
                    self.connection.shutdown(socket.SHUT_RDWR)

            do_PUT = do_POST = do_DELETE = do_HEAD = do_GET

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer((server.host, 0), Handler)
        self.server.handle_error = lambda *_: None  # killed clients are the point
        self.endpoint = f"http://{server.host}:{self.server.server_port}"

    def requests(self, method, part=""):
        return [entry for entry in self.log if entry[0] == method and part in entry[1]]

    def part_sizes(self, upload="uploadId"):
        """In the order of their numbers, which is not that of their arrival."""
        sizes = {int(re.search(r"partNumber=(\d+)", each[1])[1]): each[3] for each in self.requests("PUT", upload)}
        return [sizes[number] for number in sorted(sizes)]
