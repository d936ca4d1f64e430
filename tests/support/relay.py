"""A TCP relay in front of a real server, to cut or stall its connections."""

import contextlib
import socket
import threading


class Relay:
    """Once `after` more bytes have passed, it cuts that connection. `lasting` cuts all later ones too.

    With `refusals` it acts as a server that restarts: all connections end, and that many new ones are closed at once.
    """

    def __init__(self, server):
        self.target = (server.host, server.port)
        self.listener = socket.create_server((server.host, 0))
        self.host, self.port = self.listener.getsockname()
        self.endpoint = f"http://{self.host}:{self.port}"
        self.closing = threading.Event()
        self.counting = threading.Lock()
        self.clients = []
        self.mend()

    def mend(self):
        self.left, self.lasting, self.stall, self.cuts = None, False, False, 0
        self.refusals, self.on_refusal = 0, None

    def cut(self, after, lasting=False, stall=False, refusals=0, on_refusal=lambda: None):
        self.left, self.lasting, self.stall = after, lasting, stall
        self.refusals, self.on_refusal = refusals, on_refusal

    def is_due(self, count):
        if self.left is None:
            return False
        self.left -= count
        if self.left > 0:
            return False
        self.left = 0 if self.lasting else None
        self.cuts += 1
        for client in self.clients if self.refusals else []:
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        return True

    def pump(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                with self.counting:
                    due = self.is_due(len(data))
                if due:
                    self.closing.wait(None if self.stall else 0)
                    break
                sink.sendall(data)
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def connect(self, client):
        with self.counting:
            if self.left is None and self.refusals:
                self.refusals -= 1
                self.on_refusal()
                client.close()
                return
            self.clients.append(client)
        with client, socket.create_connection(self.target) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self.pump, args=(server, client), daemon=True).start()
            self.pump(client, server)

    def serve(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self.connect, args=(self.listener.accept()[0],), daemon=True).start()

    def __enter__(self):
        threading.Thread(target=self.serve, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
