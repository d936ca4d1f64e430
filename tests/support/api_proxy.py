"""A proxy in front of the real API server, with the server's own certificate, to inject faults."""

import contextlib
import http.client
import os
import socket
import ssl
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from harness import kube
from harness.web import WebServer

EXPIRED = b'{"type":"ERROR","object":{"kind":"Status","code":410,"message":"too old resource version"}}\n'


class ApiProxy(WebServer):
    """`fault(method, path)` may give "before" or "after": whether the call fails before or after its effect.

    It fails with a 500. After a mere hang-up, libcurl would send it again by itself."""

    def __init__(self):
        self.fault = lambda method, path: None
        self.watches = set()
        directory = Path(os.environ["HOLDFAST_CLUSTER_DIR"])
        trust = ssl.create_default_context(cafile=directory / "tls.crt")
        proxy = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                when = proxy.fault(self.command, self.path)
                if when == "before":
                    self.send_error(500)
                    return
                with contextlib.closing(http.client.HTTPSConnection(kube.NODE_IP, 6443, context=trust)) as upstream:
                    upstream.request(self.command, self.path, body or None, dict(self.headers))
                    reply = upstream.getresponse()
                    if when is None:
                        self.pass_on(reply, upstream.sock)
                    else:
                        self.send_error(500)

            def pass_on(self, reply, upstream):
                self.send_response_only(reply.status)
                self.send_header("Transfer-Encoding", "chunked")
                self.end_headers()
                is_watch = "watch=true&allow" in self.path
                if is_watch:
                    proxy.watches.add(upstream)
                with contextlib.suppress(OSError, http.client.HTTPException):
                    while data := reply.readline() if is_watch else reply.read1(1 << 20):
                        self.send_chunk(data)
                if is_watch and upstream not in proxy.watches:
                    self.send_chunk(EXPIRED)
                proxy.watches.discard(upstream)
                self.send_chunk(b"")

            def send_chunk(self, data):
                self.wfile.write(b"%x\r\n%b\r\n" % (len(data), data))

            def log_message(self, *_):
                pass

            do_PUT = do_POST = do_PATCH = do_DELETE = do_GET

        identity = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        identity.load_cert_chain(directory / "tls.crt", directory / "tls.key")
        ThreadingHTTPServer.request_queue_size = 128
        self.server = ThreadingHTTPServer((kube.NODE_IP, 0), Handler)
        self.server.socket = identity.wrap_socket(self.server.socket, server_side=True, do_handshake_on_connect=False)
        self.server.handle_error = lambda *_: None  # cut connections are the point
        self.port = self.server.server_port

    def expire_watches(self):
        """Ends every watch with a 410, so that the controller lists again."""
        while self.watches:
            socket.socket.shutdown(self.watches.pop(), socket.SHUT_RDWR)
