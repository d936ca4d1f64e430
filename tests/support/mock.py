"""The HTTP side of a mock."""

from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from harness.web import WebServer


class Mock(WebServer):
    def answer(self, method, path, headers, body):
        """Gives the status, the body, and perhaps headers."""
        raise NotImplementedError

    def __init__(self, host="127.0.0.1"):
        mock = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def do_GET(self):
                length = int(self.headers.get("Content-Length", 0))
                body = self.rfile.read(length)
                if len(body) < length:
                    raise ConnectionError
                status, reply, *headers = mock.answer(self.command, self.path, self.headers, body)
                self.send_response_only(status)
                for name, value in dict(*headers).items():
                    self.send_header(name, value)
                self.send_header("Content-Length", str(len(reply)))
                self.end_headers()
                self.wfile.write(b"" if self.command == "HEAD" else reply)

            do_PUT = do_POST = do_HEAD = do_GET

        self.server = ThreadingHTTPServer((host, 0), Handler)
        self.server.handle_error = lambda *_: None  # cut connections are the point
        self.host, self.port = host, self.server.server_port
        self.endpoint = f"http://{host}:{self.port}"
