"""HTTP servers inside this process."""

import threading
from http.server import ThreadingHTTPServer
from typing import Self


class WebServer:
    """Runs `server` on a thread, from `with` to the end of the block."""

    server: ThreadingHTTPServer

    def __enter__(self) -> Self:
        threading.Thread(target=self.server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.server.shutdown()
        self.server.server_close()
