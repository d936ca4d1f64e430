"""What the tests of SQLite, files, Redis and MongoDB share."""

import contextlib
import hashlib
import json
import os
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path

import pytest

from support import runner, sweep

APPLICATION = 4321
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to give files away and to mount")


def adopt(holdfast, subject, **spec):
    holdfast.spec.update(subject.spec, **spec)
    holdfast.secrets.update(subject.secrets)
    return subject


@contextlib.contextmanager
def busy(write):
    """Calls `write` over and over meanwhile."""
    stop = threading.Event()

    def loop():
        while not stop.wait(0.002):
            write()

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def shadow(holdfast, program, script):
    """Puts a misbehaving program in front of the real one."""
    wrapper = holdfast.directory / "bin" / program
    wrapper.parent.mkdir(exist_ok=True)
    wrapper.write_text(f'#!/bin/sh\nreal={shutil.which(program)}\n[ "$1" = --version ] && exec $real "$@"\n{script}\n')
    wrapper.chmod(0o755)
    holdfast.environment["PATH"] = f"{wrapper.parent}:{holdfast.environment['PATH']}"


def sweeps(stride):
    """The user and the stride of a sweep: a sample as the owner, and in the soak every step as each."""
    return [(APPLICATION, stride), *(pytest.param(uid, 1, marks=pytest.mark.soak) for uid in (APPLICATION, 0))]


def undo(holdfast, restored):
    """Does what the printed command does."""
    assert restored["undo"].endswith(f"--overwrite --backup {restored['safetyBackupId']}")
    return holdfast.restore("--overwrite", "--backup", restored["safetyBackupId"])


def plan_of(holdfast, *arguments, code=0):
    return holdfast.restore("--latest", "--dry-run", *arguments, code=code)["plan"][0]


@contextlib.contextmanager
def edited_manifest(holdfast, backup_id):
    path = holdfast.folder(backup_id) / "manifest.json"
    manifest = json.loads(path.read_text())
    yield manifest["artifacts"]
    path.write_text(json.dumps(manifest))


def tamper(holdfast, backup_id, change):
    """Puts `change(dump)` in the place of a backup's last dump, which is not encrypted, and makes its hashes fit."""
    with edited_manifest(holdfast, backup_id) as (*_, artifact):
        path = holdfast.folder(backup_id) / artifact["file"]
        plain = change(subprocess.check_output(["zstd", "-dc", path]))
        path.write_bytes(stored := subprocess.check_output(["zstd", "-c"], input=plain))
        artifact.update(size=len(plain), sha256=hashlib.sha256(plain).hexdigest())
        artifact.update(storedSize=len(stored), storedSha256=hashlib.sha256(stored).hexdigest())


def as_first_released(holdfast, backup_id):
    """Takes from a backup's manifest all that release 0.1.0 did not write."""
    known = {"tables", "rows", "files", "bytes", "empty", "singleFile", "databases"}
    with edited_manifest(holdfast, backup_id) as artifacts:
        for artifact in artifacts:
            if fingerprint := artifact.pop("fingerprint", None):
                (holdfast.folder(backup_id) / fingerprint["file"]).unlink()
            artifact["facts"] = {name: value for name, value in artifact["facts"].items() if name in known}


def trial_of(holdfast, backup_id, code=0):
    (result,) = holdfast.json("verify", "-i", holdfast.key, "--backup", backup_id, "--level", "restore", code=code)
    return result


@contextlib.contextmanager
def mounted(path, size="16m"):
    path.mkdir(exist_ok=True)
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size},mode=755", "tmpfs", path], check=True)
    try:
        yield path
    finally:
        subprocess.run(["umount", "--lazy", path], check=True)


@contextlib.contextmanager
def acting_as(uid):
    """This process and those that it starts are that user meanwhile. From inside, 0 makes them root again."""
    before = os.geteuid()

    def become(user):
        os.setresuid(0, 0, 0)
        os.setresgid(user, user, 0)
        os.setresuid(user, user, 0)

    become(uid)
    try:
        yield
    finally:
        become(before)


@contextlib.contextmanager
def runner_as(uid, monkeypatch):
    """A runner whose commands, like the test itself, run as that user."""
    if os.geteuid() != 0:
        pytest.skip("needs root, to change users")
    with tempfile.TemporaryDirectory() as name:
        os.chown(name, uid, uid)
        if uid:  # The build may be where only root can reach it.
            monkeypatch.setattr(runner, "HOLDFAST", Path(shutil.copy(runner.HOLDFAST, name)))
            monkeypatch.setattr(sweep, "INTERRUPTED", Path(shutil.copy(sweep.INTERRUPTED, name)))
        with acting_as(uid):
            made = runner.Runner(Path(name))
            if uid:
                made.environment["GCOV_PREFIX"] = f"{name}/coverage"
            yield made
