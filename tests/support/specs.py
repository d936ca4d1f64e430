"""Pieces of specs, and checks that need no Holdfast."""

import os
import subprocess
import uuid
from pathlib import Path

import pytest

from harness.paths import ROOT
from harness.postgres import Postgres
from harness.s3 import S3

CANARIES = (Postgres.password, S3.secret_key, "-canary", "w:o/r@d", "w%3Ao%2Fr%40d")
SECRET_VALUES = {"password": Postgres.password, "id": S3.access_key, "secret": S3.secret_key}


def unique(prefix):
    return f"{prefix}{uuid.uuid4().hex[:10]}"


def ref(key, name="login"):
    return {"name": name, "key": key}


def postgres_source(server, *databases, **extra):
    login = {"host": server.host, "port": server.port, "user": server.superuser, "passwordSecretRef": ref("password")}
    return {"postgres": {**login, "databases": list(databases), **extra}}


def shell_source(script):
    return {"command": {"argv": ["sh", "-c", script]}}


def s3_destination(server, bucket, name="offsite", **extra):
    keys = {"accessKeyIdSecretRef": ref("id"), "secretAccessKeySecretRef": ref("secret")}
    return {"name": name, "s3": {"bucket": bucket, "prefix": "holdfast", "endpoint": server.endpoint, **keys, **extra}}


def schedule_manifest(name, spec, **metadata):
    return {
        "apiVersion": "holdfast.dev/v1",
        "kind": "BackupSchedule",
        "metadata": {"name": name, **metadata},
        "spec": spec,
    }


def make_key(path):
    """Writes an identity with the stock tool, and gives its public key."""
    subprocess.run(["age-keygen", "-o", path], check=True, capture_output=True)
    return subprocess.check_output(["age-keygen", "-y", path], text=True).strip()


def open_with_stock_tools(artifact, key):
    decrypted = subprocess.check_output(["age", "-d", "-i", key, artifact])
    return subprocess.run(["zstd", "-d"], input=decrypted, check=True, stdout=subprocess.PIPE).stdout


def restore_with_stock_tools(artifact, key, server):
    """Gives the fingerprint of the restored rows."""
    copy = server.create(unique("stock"))
    pipeline = 'age -d -i "$1" "$2" | zstd -d | pg_restore --exit-on-error -d "$PGDATABASE"'
    subprocess.run(
        ["bash", "-o", "pipefail", "-c", pipeline, "-", key, artifact], env=server.environment(copy), check=True
    )
    return server.fingerprint(copy)


def flip_bit(path, position=None):
    data = bytearray(Path(path).read_bytes())
    data[len(data) // 2 if position is None else position] ^= 1
    Path(path).write_bytes(data)


def assert_no_secret(text):
    assert [canary for canary in CANARIES if canary in text] == []


def shared(path):
    """A path in the shared material. Skips where that is absent, except under CI."""
    found = ROOT.parent / "shared" / path
    if not found.exists() and os.environ.get("CI") != "true":
        pytest.skip(f"../shared/{path} is absent")
    return found
