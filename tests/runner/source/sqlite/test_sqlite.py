"""What SQLite has beyond the suite that every source passes."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from support import subjects
from support.engines import (
    APPLICATION,
    adopt,
    as_first_released,
    busy,
    mounted,
    needs_root,
    plan_of,
    runner_as,
    sweeps,
    tamper,
    trial_of,
    undo,
)
from support.sweep import sweep


def execute(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def ask(path, sql):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(sql).fetchone()[0]


def contents(path):
    with closing(sqlite3.connect(path)) as database:
        return list(database.iterdump())


def in_own_process(path, script):
    """Ends with no chance to tidy up, as after a crash."""
    code = "import os, sqlite3, sys; held = sqlite3.connect(sys.argv[1]); held.executescript(sys.argv[2]); os._exit(0)"
    subprocess.run([sys.executable, "-c", code, path, script], check=True)


def closed_database(holdfast, **spec):
    (folder := holdfast.directory / "data").mkdir(exist_ok=True)
    subject = adopt(holdfast, subjects.SqliteSubject(folder, "app.db"), **spec)
    subject.connection.close()
    return subject.path


def test_it_is_consistent_under_a_busy_writer(holdfast):
    balanced = "SELECT sum(amount) = 0 FROM ledger"
    verify = {"level": "restore", "checks": [{"name": "c", "sql": balanced}]}
    subject = adopt(holdfast, subjects.SqliteSubject(holdfast.directory), verify=verify)
    subject.connection.executescript(
        "CREATE TABLE ledger (amount, padding); INSERT INTO ledger VALUES (0, zeroblob(30000000))"
    )
    writer = sqlite3.connect(subject.path, check_same_thread=False, timeout=0)
    transfer = "BEGIN; INSERT INTO ledger VALUES (5, ''); INSERT INTO ledger VALUES (-5, ''); COMMIT"
    with busy(lambda: writer.executescript(transfer)):
        rows = [holdfast.backup()["verification"]["rows"] for _ in range(2)]
    assert rows[0] < rows[1]
    holdfast.restore("--latest", "--database", "copy.db")
    assert ask(holdfast.directory / "copy.db", balanced) == 1


def test_a_backup_and_a_plan_leave_nothing_beside_a_closed_database(holdfast):
    path = closed_database(holdfast)
    holdfast.backup()
    plan = plan_of(holdfast, "--overwrite")
    assert (plan["method"], plan["replaced"]) == ("Transaction", ["view few", 'table odd "name', "table orders"])
    assert os.listdir(path.parent) == ["app.db"]


def test_a_corrupt_file_is_not_backed_up_but_can_be_restored_over(holdfast):
    path = closed_database(holdfast)
    original = contents(path)
    good = holdfast.backup()["backupId"]
    path.chmod(0o640)
    for position in (5 * 4096, 100, 0):
        with path.open("r+b") as damaged:
            damaged.seek(position)
            damaged.write(b"\xaa" * 3000)
        assert holdfast.backup(code=1)["reason"] == "DatabaseCorrupt"
        assert "cannot be undone" in holdfast.restore("--latest", "--overwrite")["warnings"][0]
        assert (contents(path), os.listdir(path.parent), path.stat().st_mode & 0o777) == (original, ["app.db"], 0o640)
    assert holdfast.ids() == [good]


def test_a_stale_log_is_not_applied_to_the_restored_file(holdfast):
    path = closed_database(holdfast)
    original = contents(path)
    holdfast.backup()
    in_own_process(path, "DELETE FROM orders")
    path.unlink()
    holdfast.restore("--latest")
    assert contents(path) == original


def test_the_applications_own_collations_functions_and_modules(holdfast):
    path = closed_database(holdfast, verify={"level": "restore"})

    def connect(name):
        database = sqlite3.connect(path.with_name(name))
        database.create_collation("backwards", lambda a, b: (a < b) - (a > b))
        database.create_function("shout", 1, str.upper, deterministic=True)
        return closing(database)

    with connect("app.db") as database:
        database.executescript(
            """CREATE TABLE words (w TEXT COLLATE backwards PRIMARY KEY) WITHOUT ROWID;
            CREATE TABLE loud (w TEXT CHECK (shout(w) != ''), up TEXT NOT NULL AS (shout(w)) VIRTUAL);
            CREATE INDEX by_shout ON loud (shout(w)); CREATE VIRTUAL TABLE texts USING fts5(body);
            CREATE TABLE dbstat (x); INSERT INTO texts VALUES ('a needle');
            INSERT INTO words SELECT note FROM orders; INSERT INTO loud SELECT note FROM orders;
            PRAGMA writable_schema = ON;
            INSERT INTO sqlite_master VALUES ('table', 'near', 'near', 0, 'CREATE VIRTUAL TABLE near USING vec0(v)')"""
        )
    verification = holdfast.backup()["verification"]
    assert verification["result"] == "Passed"
    assert "'words', 'loud'" in verification["notCompared"][0]
    holdfast.restore("--latest", "--database", "copy.db")
    with connect("copy.db") as copy:
        assert copy.execute("SELECT count(*), min(w) FROM words").fetchone() == (1000, "🪶999")
        assert copy.execute("SELECT body FROM texts('needle')").fetchone() == ("a needle",)
        assert copy.execute("PRAGMA integrity_check").fetchone() == ("ok",)
    holdfast.spec["verify"]["checks"] = [{"name": "c", "sql": "SELECT count(*) = 0 FROM near"}]
    assert holdfast.backup()["verification"]["result"] == "Inconclusive"
    with path.open("r+b") as damaged:
        damaged.seek(-4096, os.SEEK_END)
        damaged.write(b"\xaa" * 4096)
    assert holdfast.backup(code=1)["reason"] == "DatabaseCorrupt"


def test_a_view_in_the_syntax_of_a_newer_sqlite(holdfast):
    path = closed_database(holdfast, verify={"level": "restore"})
    future = "CREATE VIEW few AS SELECT FROM THE FUTURE"
    execute(path, f"PRAGMA writable_schema = ON; UPDATE sqlite_master SET sql = '{future}' WHERE name = 'few'")
    with path.open("r+b") as header:
        header.seek(96)
        header.write((3_099_000).to_bytes(4))
    assert holdfast.backup()["verification"]["rows"] == 1002
    holdfast.restore("--latest", "--database", "copy.db")
    assert future.encode() in path.with_name("copy.db").read_bytes()


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("UPDATE orders SET note = 'other' WHERE id = 7", "table orders differs"),
        ("DROP INDEX notes", "index notes is missing"),
        ("DROP TRIGGER t", "trigger t is missing"),
        ("UPDATE sqlite_sequence SET seq = 0", "table sqlite_sequence differs"),
        ("PRAGMA user_version = 0", "user_version"),
    ],
)
def test_a_damaged_dump_with_the_same_counts_is_caught(holdfast, script, words):
    path = closed_database(holdfast, verify={"level": "restore"}, encryption={"none": {}})
    execute(
        path, "CREATE TABLE n (i INTEGER PRIMARY KEY AUTOINCREMENT); INSERT INTO n VALUES (9); PRAGMA user_version = 3"
    )
    original, backup = contents(path), holdfast.backup()["backupId"]

    def change(dump):
        (copy := holdfast.directory / "changed").write_bytes(dump)
        execute(copy, script)
        return copy.read_bytes()

    tamper(holdfast, backup, change)
    assert words in trial_of(holdfast, backup, code=1)["message"]
    assert holdfast.restore("--latest", "--overwrite", code=1)["reason"] == "FingerprintMismatch"
    assert contents(path) == original


def test_another_page_size_needs_the_target_closed_only_in_wal_mode(holdfast):
    path = closed_database(holdfast)
    original = contents(path)
    holdfast.backup()
    execute(
        path,
        "DELETE FROM orders; PRAGMA journal_mode = DELETE; PRAGMA page_size = 8192; VACUUM; PRAGMA journal_mode = WAL",
    )
    with closing(sqlite3.connect(path)) as application:
        application.execute("SELECT * FROM orders").fetchall()
        assert plan_of(holdfast, "--overwrite", code=1)["problems"][0]["reason"] == "TargetInUse"
    restored = holdfast.restore("--latest", "--overwrite")
    assert (contents(path), ask(path, "PRAGMA page_size"), ask(path, "PRAGMA journal_mode")) == (original, 4096, "wal")
    undo(holdfast, restored)
    assert (ask(path, "SELECT count(*) FROM orders"), ask(path, "PRAGMA page_size")) == (0, 8192)


def test_a_transaction_that_was_cut_short_is_rolled_back_first(holdfast):
    path = closed_database(holdfast)
    execute(path, "PRAGMA journal_mode = DELETE")
    original = contents(path)
    holdfast.backup()
    execute(path, "DELETE FROM orders WHERE id < 9")
    spoiled = contents(path)
    in_own_process(path, "PRAGMA cache_size = 1; BEGIN; UPDATE orders SET note = zeroblob(2000)")
    restored = holdfast.restore("--latest", "--overwrite")
    assert contents(path) == original
    undo(holdfast, restored)
    assert contents(path) == spoiled


def test_undo_after_a_new_name_goes_to_that_name(holdfast):
    path = closed_database(holdfast)
    original = contents(path)
    holdfast.backup()
    execute(other := path.with_name("other.db"), "CREATE TABLE mine (x); INSERT INTO mine VALUES (1)")
    mine = contents(other)
    restored = holdfast.restore("--latest", "--database", "other.db", "--overwrite")
    assert contents(other) == original
    undo(holdfast, restored)
    assert (contents(other), contents(path)) == (mine, original)
    for name in ("../up.db", "..", "app.db-wal"):
        assert holdfast.restore("--latest", "--database", name, code=3)["reason"] == "InvalidName"


@needs_root
@pytest.mark.parametrize("released", [False, True])
def test_a_new_file_has_the_owner_and_mode_that_it_had(holdfast, released):
    path = closed_database(holdfast, verify={"level": "restore"})
    original = contents(path)
    for owned in (path, path.parent):
        os.chown(owned, APPLICATION, APPLICATION + 1)
    path.chmod(0o600)
    backup = holdfast.backup()["backupId"]
    path.unlink()
    if released:
        as_first_released(holdfast, backup)
        assert trial_of(holdfast, backup)["result"] == "Passed"
    else:
        path.parent.rmdir()
    holdfast.restore("--latest")
    status = path.stat()
    assert (status.st_uid, status.st_gid, path.parent.stat().st_uid) == (APPLICATION, APPLICATION + 1, APPLICATION)
    assert (status.st_mode & 0o777, contents(path)) == (0o644 if released else 0o600, original)


@needs_root
def test_the_plan_sees_that_there_is_no_room(holdfast):
    path = closed_database(holdfast)
    execute(path, "CREATE TABLE big AS SELECT zeroblob(2000000)")
    holdfast.backup()
    with mounted(path.parent, "1m"):
        assert plan_of(holdfast, code=1)["problems"][0]["reason"] == "DiskFull"


@pytest.mark.parametrize("choice", [[], ["--only", "files"]], ids=["all", "only-files"])
def test_in_a_saved_folder_it_comes_back_as_the_consistent_copy(holdfast, choice):
    folder = holdfast.directory / "data"
    path = closed_database(holdfast, files=[{"name": "data", "path": str(folder)}])
    (folder / "photo").write_text("good")
    # What a tar of a busy database may hold: a file and a log that do not fit each other.
    in_own_process(path, "DELETE FROM orders WHERE id > 500")
    first = holdfast.folder(holdfast.backup()["backupId"])
    execute(path, "DELETE FROM orders WHERE id > 7")
    original, backup = contents(path), holdfast.backup()["backupId"]
    manifests = [each / "manifest.json" for each in (first, holdfast.folder(backup))]
    older, newer = (json.loads(each.read_text()) for each in manifests)
    newer["artifacts"][1] = older["artifacts"][1]
    shutil.copy(first / older["artifacts"][1]["file"], holdfast.folder(backup))
    manifests[1].write_text(json.dumps(newer))
    as_first_released(holdfast, backup)
    shutil.rmtree(folder)
    holdfast.restore("--latest", *choice)
    assert (sorted(os.listdir(folder)), contents(path)) == (["app.db", "photo"], original)
    (folder / "photo").write_text("bad")
    with closing(sqlite3.connect(path, isolation_level=None)) as application:
        application.execute("DELETE FROM orders")
        holdfast.restore("--latest", "--overwrite", *choice)
        assert application.execute("SELECT count(*) FROM orders").fetchone() == (0 if choice else 7,)
    assert ((folder / "photo").read_text(), ask(path, "PRAGMA integrity_check")) == ("good", "ok")


@pytest.mark.parametrize("mode", ["kill", "fail"])
@pytest.mark.parametrize(("uid", "stride"), sweeps(4))
@pytest.mark.parametrize("broken", [False, True], ids=["sound", "broken"])
def test_an_overwrite_interrupted_at_any_step(monkeypatch, mode, uid, stride, broken):
    with runner_as(uid, monkeypatch) as holdfast:
        path = closed_database(holdfast)
        holdfast.backup()

        def state():
            return path.read_bytes() if path.read_bytes().startswith(b"broken") else contents(path)

        def spoil():
            execute(path, "DELETE FROM orders WHERE id < 9")
            if broken:
                path.write_bytes(b"broken" * 1000)
                path.with_name("app.db-shm").write_text("stale")

        sweep(holdfast, mode, state, spoil, "--safety-backup", "skip", stride=stride if broken else 1)
        assert os.listdir(path.parent) == ["app.db"]
