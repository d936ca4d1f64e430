"""A real S3 server, versitygw, whose buckets are folders."""

from collections.abc import Sequence
from pathlib import Path

from harness.processes import Argv, Service


class S3(Service):
    access_key = "AKIAHOLDFASTTEST"
    secret_key = "s3-canary/9b1c+x"

    def __init__(self, host: str = "127.0.0.1", options: Sequence[str] = (), versions: bool = False) -> None:
        super().__init__(host)
        self.options = options
        self.buckets = self.directory / "buckets"
        self.buckets.mkdir()
        (self.directory / "versions").mkdir()
        self.versioning = ["--versioning-dir", str(self.directory / "versions")] if versions else []

    @property
    def endpoint(self) -> str:
        return f"http://{self.host}:{self.port}"

    def command(self) -> Argv:
        login = ["--access", self.access_key, "--secret", self.secret_key]
        return [
            "versitygw",
            *login,
            "--port",
            f"{self.host}:{self.port}",
            "--quiet",
            *self.options,
            "posix",
            *self.versioning,
            self.buckets,
        ]

    def create(self, bucket: str) -> Path:
        (self.buckets / bucket).mkdir()
        return self.buckets / bucket

    def open_uploads(self, bucket: str) -> list[Path]:
        return list((self.buckets / bucket).glob(".sgwtmp/multipart/*/*"))
