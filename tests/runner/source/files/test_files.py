"""What files have beyond the suite that every source passes."""

import fcntl
import io
import itertools
import os
import shutil
import sqlite3
import struct
import subprocess
import tarfile
from contextlib import closing

import pytest

from support import subjects
from support.engines import (
    APPLICATION,
    acting_as,
    adopt,
    as_first_released,
    busy,
    edited_manifest,
    mounted,
    needs_root,
    plan_of,
    runner_as,
    sweeps,
    tamper,
    trial_of,
    undo,
)
from support.subjects import tree_state
from support.sweep import interrupted_restore, sweep


def fill(root, *paths):
    for path in paths:
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(f"content of {path}")


def folder_of(holdfast, *paths, **entry):
    root = holdfast.directory / "data"
    fill(root, *paths)
    holdfast.spec.update(source=None, files=[{"name": "data", "path": str(root), **entry}])
    return root


def beside_a_database(holdfast, **verify):
    """Level restore needs a source. This one is empty, so it needs no overwrite and no safety backup."""
    (path := holdfast.directory / "empty.db").touch()
    holdfast.spec.update(source={"sqlite": {"path": str(path)}}, verify={"level": "restore", **verify})


def names_in(tar):
    with tarfile.open(fileobj=io.BytesIO(tar)) as opened:
        return {os.path.normpath(name) for name in opened.getnames()}


def rewritten(tar, change):
    """`change(member, content)` may alter the first, and gives the second."""
    with tarfile.open(fileobj=io.BytesIO(tar)) as old, tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as new:
        for member in old:
            content = change(member, old.extractfile(member).read() if member.isfile() else b"")
            new.addfile(member, io.BytesIO(content))
    return out.getvalue()


def test_files_beside_a_database_with_excludes_and_a_missing_path(holdfast, postgres, shop):
    root, single = holdfast.directory / "uploads", holdfast.directory / "settings.ini"
    files = subjects.FilesSubject(root)
    original, rows = files.state(), postgres.fingerprint(shop)
    (root / "cache").mkdir()
    for path in (root / "cache" / "x", root / "scratch.tmp", single):
        path.write_text("content")
    holdfast.spec["files"] = [
        {"name": "uploads", "path": str(root), "exclude": ["cache", "*.tmp"]},
        {"name": "gone", "path": "/nowhere"},
        {"name": "settings", "path": str(single)},
    ]
    result = holdfast.backup()
    assert "/nowhere" in result["warnings"][0]
    assert result["artifacts"][1]["dumpBytes"] < 1 << 20  # the sparse file's holes take no room

    subprocess.run(["rm", "-r", root, single], check=True)
    postgres.sql("DELETE FROM orders", shop)
    holdfast.restore("--latest", "--only", "files")
    assert (files.state(), single.read_text()) == (original, "content")
    assert (root / "sparse").stat().st_blocks < 1000
    assert postgres.fingerprint(shop) != rows
    single.write_text("newer")
    holdfast.restore("--latest", "--only", "db", "--overwrite")
    assert (postgres.fingerprint(shop), single.read_text()) == (rows, "newer")

    holdfast.restore("--latest", "--only", "files", "--to", holdfast.directory / "out")
    assert (
        "sparse"
        in subprocess.run(
            ["tar", "-tf", holdfast.directory / "out" / "uploads.tar"],
            capture_output=True,
            text=True,
            check=True,
            errors="replace",
        ).stdout
    )
    holdfast.spec.update(source=None, files=holdfast.spec["files"][1:2])
    assert holdfast.backup(code=1)["reason"] == "NothingToBackUp"


@pytest.mark.parametrize(
    "patterns",
    [["./cache"], ["cache"], ["src/cache", "*.tmp"], ["*/cache"], ["s*e/f", "[ab].t?p"], ["./src/*/f", "/cache"]],
)
def test_excludes_are_those_of_gnu_tar(holdfast, patterns):
    paths = ["cache/f", "src/cache/f", "src/cached/f", "x/src/cache/f", "a.tmp", "src/b.tmp", "c.tmp/f", "a.tmpl"]
    root = folder_of(holdfast, *paths, exclude=patterns)
    holdfast.backup()
    gnu = subprocess.check_output(["tar", "-C", root, *(f"--exclude={each}" for each in patterns), "-c", "."])
    assert names_in(holdfast.restored_bytes()) == names_in(gnu)


def test_patterns_that_tar_would_misread(holdfast):
    folder_of(holdfast, ".git/f", "cache/f", "top", "a/top", exclude=[".*", "cache/", "^top"])
    holdfast.backup()
    assert names_in(holdfast.restored_bytes()) == {".", "a", "a/top"}


def test_directories_that_come_and_go(holdfast):
    root = folder_of(holdfast, *(f"stays{number}" for number in range(300)))
    beside_a_database(holdfast)
    original, jobs = tree_state(root), itertools.count()

    def churn():
        job = next(jobs)
        fill(root, f"job{job}/part/file")
        shutil.rmtree(root / f"job{job - 20}", ignore_errors=True)

    with busy(churn):
        assert {holdfast.backup()["verification"]["result"] for _ in range(2)} == {"Passed"}
    shutil.rmtree(root)
    holdfast.restore("--latest")
    assert original.items() <= tree_state(root).items()


def test_an_overwrite_keeps_what_the_backup_lacks_and_can_be_undone(holdfast):
    root = folder_of(holdfast, "same", "changed", "gone", "tree/deep/gone", "was-file", "was-tree/f", exclude=["*.key"])
    backup = holdfast.backup()["backupId"]
    as_first_released(holdfast, backup)
    original, untouched = tree_state(root), (root / "same").stat().st_ino
    stamp = (root / "changed").stat().st_mtime_ns
    (root / "changed").write_text("CONTENT of changed")
    os.utime(root / "changed", ns=(stamp, stamp))
    for name in ("gone", "was-file"):
        (root / name).unlink()
    for name in ("tree", "was-tree"):
        shutil.rmtree(root / name)
    fill(root, "newer", "secret.key", "was-file/inner/f", "was-file/other.key", "was-tree")
    assert "was-file/other.key is left out of backups" in holdfast.restore("--latest", "--overwrite", code=1)["message"]
    (root / "was-file/other.key").unlink()
    spoiled, plan = tree_state(root), plan_of(holdfast, "--overwrite")
    assert (sorted(plan["replaced"]), plan["lost"]) == (["file changed", "file was-tree"], ["directory was-file"])
    assert tree_state(root) == spoiled
    restored = holdfast.restore("--latest", "--overwrite")
    after = original | {name: spoiled[name] for name in ("newer", "secret.key")}
    assert (tree_state(root), (root / "same").stat().st_ino) == (after, untouched)
    undone = undo(holdfast, restored)
    assert tree_state(root) == spoiled
    undo(holdfast, undone)
    assert tree_state(root) == after


def test_a_single_file_can_be_undone(holdfast):
    fill(holdfast.directory, "etc/settings", "etc/other")
    path = holdfast.directory / "etc/settings"
    holdfast.spec.update(source=None, files=[{"name": "one", "path": str(path)}])
    beside_a_database(holdfast)
    original = tree_state(path.parent)
    holdfast.backup()
    path.write_text("newer")
    spoiled = tree_state(path.parent)
    restored = holdfast.restore("--latest", "--overwrite")
    assert tree_state(path.parent) == original
    undo(holdfast, restored)
    assert tree_state(path.parent) == spoiled


def test_one_item_inside_another_needs_no_overwrite(holdfast):
    root = folder_of(holdfast, "inner/f", "g")
    holdfast.spec["files"].append({"name": "inner", "path": str(root / "inner")})
    original = tree_state(root)
    holdfast.backup()
    shutil.rmtree(root)
    holdfast.restore("--latest")
    assert tree_state(root) == original


@needs_root
def test_every_kind_of_file_is_restored_or_named(holdfast):
    root = holdfast.directory / "data"
    subject = adopt(holdfast, subjects.FilesSubject(root))
    beside_a_database(holdfast)
    entries = [(1, 7, -1), (2, 6, APPLICATION), (4, 4, -1), (16, 6, -1), (32, 0, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    extended = [("empty", "system.posix_acl_default", acl), ("sparse", "system.posix_acl_access", acl)]
    extended += [("empty", "user.note", b"\0\xff"), ("sparse", "user.note", b"")]
    for name, key, value in extended:
        os.setxattr(root / name, key, value)
    (root / "ancient").touch()
    os.utime(root / "ancient", ns=(0, -86_400 * 10**9))
    (root / "odd-link").symlink_to(os.fsdecode(b"\xe9" * 200))
    with (root / "all-hole").open("wb") as hole:
        hole.truncate(5 << 20)
    original = subject.state()
    os.mknod(root / "device", 0o20600, os.makedev(1, 3))
    os.mknod(root / "socket", 0o140600)
    assert holdfast.backup()["verification"]["result"] == "Passed"
    shutil.rmtree(root)
    assert holdfast.restore("--latest")["warnings"] == ["the device file device is not restored"]
    assert subject.state() == original
    assert [(name, key, os.getxattr(root / name, key)) for name, key, _ in extended] == extended
    assert (root / "all-hole").stat().st_blocks == 0


@pytest.mark.parametrize(
    ("field", "words"), [("content", "content"), ("mode", "mode"), ("uid", "owner"), ("name", "missing")]
)
def test_a_damaged_tar_with_the_same_counts_is_caught(holdfast, field, words):
    root = folder_of(holdfast, "a", "b")
    beside_a_database(holdfast)
    holdfast.spec["encryption"] = {"none": {}}
    original, backup = tree_state(root), holdfast.backup()["backupId"]

    def change(member, content):
        if member.name == "b" and field != "content":
            setattr(member, field, "c" if field == "name" else 0o777)
        return content.upper() if member.name == "b" and field == "content" else content

    tamper(holdfast, backup, lambda tar: rewritten(tar, change))
    message = trial_of(holdfast, backup, code=1)["message"]
    assert "file b" in message
    assert words in message
    assert holdfast.restore("--latest", "--overwrite", "--only", "files", code=1)["reason"] == "FingerprintMismatch"
    assert tree_state(root) == original


def test_a_trial_with_no_room_is_inconclusive(holdfast):
    (folder_of(holdfast, "a") / "big").write_bytes(b"x" * 2_000_000)
    beside_a_database(holdfast, scratchSize="1Mi")
    verification = holdfast.backup()["verification"]
    assert (verification["result"], "scratchSize" in verification["message"]) == ("Inconclusive", True)
    assert "big" in names_in(holdfast.restored_bytes("--latest", "--only", "files"))


@pytest.mark.parametrize(
    "members",
    [
        [("../outside/file", tarfile.REGTYPE, "")],
        [("{outside}/file", tarfile.REGTYPE, "")],
        [("link", tarfile.SYMTYPE, "../outside"), ("link/file", tarfile.REGTYPE, "")],
        [("planted/file", tarfile.REGTYPE, "")],
        [("hard", tarfile.LNKTYPE, "../outside/file")],
        [("hard", tarfile.LNKTYPE, "planted/file")],
        [("link", tarfile.SYMTYPE, "../outside"), ("hard", tarfile.LNKTYPE, "link/file")],
    ],
    ids=["dots", "absolute", "own-link", "targets-link", "hard-link", "hard-targets-link", "hard-own-link"],
)
def test_a_forged_tar_cannot_write_outside_its_target(holdfast, members):
    outside, root = holdfast.directory / "outside", folder_of(holdfast, "a")
    fill(outside, "file")
    holdfast.spec["encryption"] = {"none": {}}
    backup = holdfast.backup()["backupId"]
    (root / "planted").symlink_to(outside)
    before = tree_state(outside), tree_state(root)
    with tarfile.open(fileobj=(forged := io.BytesIO()), mode="w") as tar:
        for name, kind, link in [(".", tarfile.DIRTYPE, ""), *members]:
            info = tarfile.TarInfo(name.format(outside=outside))
            info.type, info.linkname = kind, link
            tar.addfile(info, io.BytesIO())
    tamper(holdfast, backup, lambda _: forged.getvalue())
    with edited_manifest(holdfast, backup) as (artifact,):
        artifact["facts"].update(files=len(members) + 1, bytes=0)
    assert holdfast.restore("--latest", "--overwrite", code=1)["reason"] in ("UnsafeArchive", "RestoreFailed")
    assert (tree_state(outside), tree_state(root)) == before


def test_another_sqlite_database_loses_its_stale_log_and_is_not_replaced_while_open(holdfast):
    root = folder_of(holdfast, "a")
    with closing(sqlite3.connect(root / "logs.db")) as database:
        database.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (x); INSERT INTO t VALUES (1)")
    holdfast.backup()
    with closing(sqlite3.connect(root / "logs.db", isolation_level=None)) as database:
        database.execute("DELETE FROM t")
        assert holdfast.restore("--latest", "--overwrite", code=1)["reason"] == "TargetInUse"
        log = (root / "logs.db-wal").read_bytes()
    (root / "logs.db-wal").write_bytes(log)
    holdfast.restore("--latest", "--overwrite")
    with closing(sqlite3.connect(root / "logs.db")) as database:
        assert database.execute("SELECT x FROM t").fetchall() == [(1,)]


@needs_root
def test_a_mount_point_inside_the_target(holdfast):
    root = folder_of(holdfast, "a", "disk/deep/b")
    (root / "disk/big").write_bytes(b"x" * 600_000)
    original = tree_state(root)
    holdfast.backup()
    with mounted(root / "disk", "1m") as disk:
        (disk / "big").write_bytes(b"y" * 600_000)
        assert f"{disk} needs" in holdfast.restore("--latest", "--overwrite", code=1)["message"]
        (disk / "big").write_text("small")
        for _ in range(2):  # The second time it needs no room for what is there.
            holdfast.restore("--latest", "--overwrite")
            assert tree_state(root) == original


def test_the_owner_needs_no_more_rights(monkeypatch):
    with runner_as(APPLICATION, monkeypatch) as holdfast:
        root = folder_of(holdfast, "sealed/f", "sealed/inner/g", exclude=["roots*"])
        with acting_as(0):
            fill(root, "roots.key", "roots/f", "shared/f")
            (root / "roots.key").chmod(0o600)
            (root / "roots").chmod(0o700)
        for path in ("sealed/inner", "sealed", "."):
            (root / path).chmod(0o555)
        original = tree_state(root / "sealed")
        holdfast.backup()
        (root / "sealed/f").write_text("changed")
        with acting_as(0):
            shutil.rmtree(root / "sealed/inner")
            (root / "shared/f").write_text("changed")
        (problem,) = plan_of(holdfast, "--overwrite", code=1)["problems"]
        assert (problem["reason"], f"{root}/shared" in problem["message"]) == ("PermissionDenied", True)
        with acting_as(0):
            (root / "shared").chmod(0o777)
        spoiled = tree_state(root / "sealed")
        restored = holdfast.restore("--latest", "--overwrite")
        assert "files of uid 0 will belong to uid 4321" in restored["warnings"][0]
        assert (tree_state(root / "sealed"), root.stat().st_mode & 0o777) == (original, 0o555)
        undo(holdfast, restored)
        assert tree_state(root / "sealed") == spoiled


def test_what_a_kill_leaves_is_taken_back_before_the_next_restore(holdfast):
    root = folder_of(holdfast, "a", "b", "c")
    original, backup = tree_state(root), holdfast.backup()["backupId"]
    for name in original:
        (root / name).write_text("spoiled")
    spoiled = tree_state(root)
    for step in itertools.count(1):
        interrupted_restore(holdfast, f"kill:{step}", "--latest", "--overwrite", "--safety-backup", "skip")
        if any((root / name).read_text() != "spoiled" for name in original):
            break
    assert "only a part of a restore" in holdfast.backup()["warnings"][0]
    assert names_in(holdfast.restored_bytes()) == {".", "a", "b", "c"}
    staging = os.open(root / ".holdfast-restore", os.O_RDONLY)
    fcntl.flock(staging, fcntl.LOCK_EX)
    assert "another restore" in holdfast.restore("--backup", backup, "--overwrite", code=1)["message"]
    os.close(staging)
    restored = holdfast.restore("--backup", backup, "--overwrite")
    assert tree_state(root) == original
    undo(holdfast, restored)
    assert tree_state(root) == spoiled


@pytest.mark.parametrize("mode", ["kill", "fail"])
@pytest.mark.parametrize(("uid", "stride"), sweeps(4))
def test_an_overwrite_interrupted_at_any_step(monkeypatch, mode, uid, stride):
    with runner_as(uid, monkeypatch) as holdfast:
        root = folder_of(holdfast, "sealed/f", "gone/f", "was-file")
        (root / "sealed").chmod(0o555)
        holdfast.backup()

        def spoil():
            (root / "sealed/f").write_text("spoiled")
            shutil.rmtree(root / "gone")
            (root / "was-file").unlink()
            (root / "was-file").mkdir()

        def state():
            return {name: entry for name, entry in tree_state(root).items() if not name.startswith(".holdfast")}

        sweep(holdfast, mode, state, spoil, "--safety-backup", "skip", stride=stride, whole_after_kill=False)
        assert tree_state(root) == state()
