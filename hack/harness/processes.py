"""Starting programs, and waiting for what they do."""

import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self, TypeVar

Result = TypeVar("Result")
Argv = Sequence[str | Path]


def run(*argv: str | Path, stdin: str | None = None, env: Mapping[str, str] | None = None) -> str:
    """Gives the program's output, or raises with its errors."""
    done = subprocess.run(argv, input=stdin or "", env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, argv))[:500]} exited with {done.returncode}: {done.stderr}")
    return done.stdout


def wait_for(probe: Callable[[], Result | None], what: str, seconds: float = 60, interval: float = 0.1) -> Result:
    """Gives the first true value of `probe`."""
    deadline = time.monotonic() + seconds
    while not (value := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up after {seconds}s waiting for {what}")
        time.sleep(interval)
    return value


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def is_listening(host: str, port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


class Service:
    """A server in a directory of its own, from `with` to the end of the block."""

    stop_signal = signal.SIGKILL
    user: str | None = None

    def __init__(self, host: str = "127.0.0.1") -> None:
        self.host = host
        self.port = free_port()
        self.directory = Path(tempfile.mkdtemp(prefix="holdfast-"))
        self.process: subprocess.Popen[bytes] | None = None

    def command(self) -> Argv:
        raise NotImplementedError

    def is_ready(self) -> bool:
        return is_listening(self.host, self.port)

    def start(self) -> None:
        log_path = self.directory / "log"
        with log_path.open("ab") as log:
            process = subprocess.Popen(
                self.command(), stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=self.directory, user=self.user
            )
        self.process = process
        wait_for(lambda: process.poll() is not None or self.is_ready(), type(self).__name__, interval=0.05)
        if process.poll() is not None:
            raise RuntimeError(f"{type(self).__name__} did not start: {log_path.read_text()}")

    def stop(self) -> None:
        if self.process:
            self.process.send_signal(self.stop_signal)
            self.process.wait()
        self.process = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self.directory, ignore_errors=True)
