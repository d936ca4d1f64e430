"""The runner's fixtures, with MinIO as the S3 server. hack/test-minio runs this."""

import subprocess

import pytest

from harness.s3 import S3
from runner.conftest import *  # noqa: F403
from support.proxy import signed_request


class MinIO(S3):
    def command(self):
        settings = [f"MINIO_ROOT_USER={self.access_key}", f"MINIO_ROOT_PASSWORD={self.secret_key}"]
        settings += ["MINIO_BROWSER=off", "MINIO_UPDATE=off", "MINIO_CI_CD=on", f"HOME={self.directory}"]
        return ["env", *settings, "minio", "server", "--quiet", "--address", f"{self.host}:{self.port}", self.buckets]

    def is_ready(self):
        probe = ["curl", "-fs", f"{self.endpoint}/minio/health/cluster"]
        return subprocess.run(probe, check=False).returncode == 0

    def create(self, bucket):
        signed_request(self, bucket, "-X", "PUT")
        return self.buckets / bucket


@pytest.fixture(scope="session")
def s3(host):
    with MinIO(host) as server:
        yield server


@pytest.fixture
def versioning_server(s3):
    return s3
