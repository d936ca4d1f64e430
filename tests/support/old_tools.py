"""Backups as the old tools wrote them, made with stock programs alone."""

import hashlib
import json
import os
import struct
import subprocess
import tempfile

from harness.processes import run

PASSPHRASE = "old-canary $phrase"


def pipe(*argv, data=b"", env=None):
    return subprocess.run(argv, input=data, env=env, check=True, stdout=subprocess.PIPE).stdout


def pg_dump(server, database, *options, program="pg_dump"):
    return pipe(server.programs / program, *options, env=server.environment(database))


def gpg_symmetric(data):
    with tempfile.TemporaryDirectory() as home:
        options = ["--batch", "--symmetric", "--passphrase", PASSPHRASE, "--cipher-algo", "AES256"]
        encrypted = pipe("gpg", "-q", "--homedir", home, *options, data=data)
        run("gpgconf", "--homedir", home, "--kill", "all")
    return encrypted


def make_rsa_key(path):
    """Writes an encrypted PKCS#8 key, as DBacked does, and gives the public PEM."""
    plain = pipe("openssl", "genrsa", "2048")
    path.write_bytes(
        pipe(
            "openssl",
            "pkcs8",
            "-topk8",
            "-v2",
            "aes-128-cbc",
            "-v2prf",
            "hmacWithSHA1",
            "-passout",
            f"pass:{PASSPHRASE}",
            data=plain,
        )
    )
    return pipe("openssl", "pkey", "-pubout", data=plain).decode()


def write_dbacked(path, dump, public_pem, version=(0, 5, 0)):
    key, iv = os.urandom(32), os.urandom(16)
    with tempfile.NamedTemporaryFile("w") as public:
        print(public_pem, file=public, flush=True)
        wrapped = pipe(
            "openssl",
            "pkeyutl",
            "-encrypt",
            "-pubin",
            "-inkey",
            public.name,
            "-pkeyopt",
            "rsa_padding_mode:oaep",
            data=key,
        )
    body = pipe(
        "openssl",
        "enc",
        "-aes-256-cbc",
        "-K",
        key.hex(),
        "-iv",
        iv.hex(),
        data=dump if version == (0, 0, 1) else pipe("gzip", data=dump),
    )
    path.write_bytes(b"DBACKED" + bytes(version) + struct.pack("<I", len(wrapped)) + wrapped + iv + body)
    metadata = {"filename": path.name, "hash": hashlib.md5(path.read_bytes()).hexdigest(), "size": 5242880}
    path.with_name(f"{path.name}_metadata").write_text(json.dumps(metadata, indent=4))


def restic(repository, password, *words):
    return run("restic", "--no-cache", "-r", repository, *words, env={**os.environ, "RESTIC_PASSWORD": password})
