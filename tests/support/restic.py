"""restic repositories for the real program, whose key opens at once: restic's own takes half a second in each call."""

import base64
import hashlib
import json
import os
import shutil
import subprocess
from datetime import UTC, datetime, timedelta

from harness.processes import run
from support.specs import SECRET_VALUES, ref

PASSWORD = SECRET_VALUES["password"]


def aes(mode, key, data, *options):
    return subprocess.check_output(["openssl", "enc", f"-aes-{mode}", "-K", key.hex(), *options], input=data)


def seal(key, document):
    """AES-256-CTR and Poly1305-AES, under 64 bytes of key, as restic's design document has it."""
    nonce = os.urandom(16)
    sealed = aes("256-ctr", key[:32], json.dumps(document).encode(), "-iv", nonce.hex())
    mac_key = key[48:] + aes("128-ecb", key[32:48], nonce, "-nopad")
    mac = ["openssl", "mac", "-binary", "-macopt", f"hexkey:{mac_key.hex()}", "Poly1305"]
    return nonce + sealed + subprocess.check_output(mac, input=sealed)


def encoded(data):
    return base64.b64encode(data).decode()


class Repository:
    def __init__(self, path):
        self.path = path
        self.master = os.urandom(64)
        for folder in ("keys", "locks", "snapshots", "index", "data"):
            (path / folder).mkdir(parents=True)
        salt = os.urandom(64)
        own = hashlib.scrypt(PASSWORD.encode(), salt=salt, n=16, r=1, p=1, dklen=64)
        mac = {"k": encoded(self.master[32:48]), "r": encoded(self.master[48:])}
        master = seal(own, {"encrypt": encoded(self.master[:32]), "mac": mac})
        key = {"kdf": "scrypt", "N": 16, "r": 1, "p": 1, "salt": encoded(salt), "data": encoded(master)}
        self.add("keys", json.dumps(key).encode())
        config = {"version": 2, "id": os.urandom(32).hex(), "chunker_polynomial": "3da3358b4dc173"}
        (path / "config").write_bytes(seal(self.master, config))

    def add(self, folder, content):
        path = self.path / folder / hashlib.sha256(content).hexdigest()
        (self.path / "new").write_bytes(content)
        return (self.path / "new").rename(path)

    def lock(self, exclusive, minutes_old=0):
        """As a restic on another machine holds it. Gives its file."""
        time = (datetime.now(UTC) - timedelta(minutes=minutes_old)).isoformat()
        return self.add("locks", seal(self.master, {"time": time, "exclusive": exclusive, "hostname": "far", "pid": 1}))

    def give_to(self, user):
        for path in (self.path, *self.path.rglob("*")):
            shutil.chown(path, user)

    def destination(self, **extra):
        return {
            "name": "vault",
            "restic": {"repository": str(self.path), "passwordSecretRef": ref("password"), **extra},
        }

    def __call__(self, *words):
        return run("restic", "--no-cache", "-r", self.path, *words, env=os.environ | {"RESTIC_PASSWORD": PASSWORD})

    def snapshots(self, tag="holdfast:default/shop"):
        return json.loads(self("snapshots", "--json", "--no-lock", "--tag", tag))

    def snapshot_of(self, backup_id, name):
        (found,) = (each for each in self.snapshots(f"holdfast-id:{backup_id}") if name in each["paths"][0])
        return found
