"""What the other sources have beyond the suite that every source passes."""

import contextlib
import io
import json
import os
import sqlite3
import subprocess
import tarfile
import threading
import zipfile

import pytest

from harness.processes import free_port
from support import subjects
from support.servarr import LOGIN_PAGE, Servarr
from support.servers import MongoDB, Redis, make_certificate
from support.specs import ref, shell_source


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
    real = subprocess.check_output(["which", program], text=True).strip()
    wrapper = holdfast.directory / "bin" / program
    wrapper.parent.mkdir(exist_ok=True)
    wrapper.write_text(f'#!/bin/sh\nreal={real}\n[ "$1" = --version ] && exec $real "$@"\n{script}\n')
    wrapper.chmod(0o755)
    holdfast.environment["PATH"] = f"{wrapper.parent}:{holdfast.environment['PATH']}"


@pytest.mark.parametrize(
    ("engine", "program", "level", "script", "words"),
    [
        ("mongodb", "mongodump", "readback", '$real "$@" | head -c 20000', "cut short"),
        ("mongodb", "mongodump", "restore", 'exec $real --excludeCollection=orders "$@"', "missing"),
    ],
)
def test_a_tool_that_lies_is_caught(holdfast, request, engine, program, level, script, words):
    adopt(holdfast, subjects.MongoDBSubject(request.getfixturevalue(engine)), verify={"level": level})
    shadow(holdfast, program, f'echo "$@" >> {holdfast.directory}/arguments\n{script}')
    assert words in holdfast.backup(code=1)["message"]
    arguments = (holdfast.directory / "arguments").read_text()
    assert "mongodb://" not in arguments
    assert "$(x)" not in arguments


def test_mongodb_by_discovery_and_with_the_oplog(holdfast):
    with MongoDB() as server:
        first, second = (
            subjects.MongoDBSubject(server),
            adopt(holdfast, subjects.MongoDBSubject(server), verify={"level": "restore"}),
        )
        config = holdfast.spec["source"]["mongodb"]
        config["databases"] = ["mistyped"]
        assert holdfast.backup(code=1)["reason"] == "DatabaseNotFound"
        del config["databases"]
        assert {artifact["name"] for artifact in holdfast.backup()["artifacts"]} == {first.name, second.name}
        config["oplog"] = True
        original = first.state()
        with busy(lambda: server.client[second.name].log.insert_one({})):
            holdfast.backup()
        first.spoil()
        holdfast.restore("--latest", "--overwrite")
        assert first.state() == original
        assert server.client[second.name].log.count_documents({}) > 0


def test_redis_over_tls_from_disk(holdfast):
    certificate, key = make_certificate(holdfast.directory, "redis")
    port = free_port()
    options = [
        "--tls-port",
        str(port),
        "--tls-cert-file",
        certificate,
        "--tls-key-file",
        key,
        "--tls-auth-clients",
        "no",
        "--repl-diskless-sync",
        "no",
    ]
    with Redis(options=options) as server:
        subject = adopt(holdfast, subjects.RedisSubject(server, holdfast.directory))
        server.ask("debug", "populate", "200000", "more")
        holdfast.spec["source"]["redis"].update(port=port, tls={}, connectTimeout="0s")
        assert holdfast.backup(code=4)["reason"] == "UntrustedCertificate"
        holdfast.spec["source"]["redis"]["tls"]["ca"] = certificate.read_text()
        holdfast.backup()
        holdfast.restore("--latest", "--overwrite")
        assert subject.state() == server.digest()


def test_sqlite_is_consistent_under_a_busy_writer(holdfast):
    balanced = "SELECT sum(amount) = 0 FROM ledger"
    subject = adopt(
        holdfast,
        subjects.SqliteSubject(holdfast.directory),
        verify={"level": "restore", "checks": [{"name": "c", "sql": balanced}]},
    )
    subject.connection.executescript(
        "CREATE TABLE ledger (amount, padding); INSERT INTO ledger VALUES (0, zeroblob(30000000))"
    )
    writer = sqlite3.connect(subject.path, check_same_thread=False, timeout=0)
    with busy(
        lambda: writer.executescript(
            "BEGIN; INSERT INTO ledger VALUES (5, ''); INSERT INTO ledger VALUES (-5, ''); COMMIT"
        )
    ):
        rows = [holdfast.backup()["verification"]["rows"] for _ in range(2)]
    assert rows[0] < rows[1]
    holdfast.restore("--latest", "--database", "copy.db")
    assert sqlite3.connect(holdfast.directory / "copy.db").execute(balanced).fetchone() == (1,)


def test_a_corrupt_sqlite_file_is_not_backed_up_but_can_be_restored_over(holdfast):
    subject = adopt(holdfast, subjects.SqliteSubject(holdfast.directory))
    original = subject.state()
    good = holdfast.backup()["backupId"]
    subject.connection.close()
    for position in (5 * 4096, 0):
        with subject.path.open("r+b") as damaged:
            damaged.seek(position)
            damaged.write(b"\xaa" * 4096)
        assert holdfast.backup(code=1)["reason"] == "DatabaseCorrupt"
    assert holdfast.ids() == [good]
    holdfast.restore("--latest", "--overwrite")
    assert subject.copy_state(subject.path.name) == original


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
    "members",
    [
        [("../outside/file", tarfile.REGTYPE, "")],
        [("{outside}/file", tarfile.REGTYPE, "")],
        [("link", tarfile.SYMTYPE, "../outside"), ("link/file", tarfile.REGTYPE, "")],
        [("hard", tarfile.LNKTYPE, "../outside/file")],
        [("link", tarfile.SYMTYPE, "../outside"), ("hard", tarfile.LNKTYPE, "link/file")],
    ],
    ids=["dots", "absolute", "through-symlink", "hard-link", "hard-link-through-symlink"],
)
def test_a_forged_tar_cannot_write_outside_its_target(holdfast, members):
    outside = holdfast.directory / "outside"
    outside.mkdir()
    (outside / "file").write_text("mine")
    with tarfile.open(holdfast.directory / "forged", "w") as tar:
        for name, kind, link in members:
            info = tarfile.TarInfo(name.format(outside=outside))
            info.type, info.linkname = kind, link
            tar.addfile(info, io.BytesIO())
    holdfast.spec["source"] = shell_source(f"cat {holdfast.directory}/forged")
    folder = holdfast.folder(holdfast.backup()["backupId"])
    (folder / "command.out.zst.age").rename(folder / "uploads.tar.zst.age")
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["artifacts"][0].update(name="uploads", format="tar", engine="files", file="uploads.tar.zst.age")
    (folder / "manifest.json").write_text(json.dumps(manifest))
    holdfast.spec["files"] = [{"name": "uploads", "path": str(holdfast.directory / "target")}]
    assert holdfast.restore("--latest", code=1)["reason"] in ("UnsafeArchive", "RestoreFailed")
    assert (os.listdir(outside), (outside / "file").read_text(), (outside / "file").stat().st_nlink) == (
        ["file"],
        "mine",
        1,
    )


@pytest.mark.parametrize(
    ("fault", "code", "words"),
    [
        (lambda mock, config: config.pop("user"), 4, "asks for a login"),
        (lambda mock, config: config.update(passwordSecretRef=ref("password")), 4, "was refused"),
        (lambda mock, config: setattr(mock, "download", ("text/html", LOGIN_PAGE)), 4, "asks for a login"),
        (lambda mock, config: setattr(mock, "download", ("application/zip", LOGIN_PAGE)), 1, "the zip"),
        (lambda mock, config: setattr(mock, "outcome", "orphaned"), 1, "orphaned"),
        (lambda mock, config: config.update(url=mock.url.removesuffix("/tv")), 1, "404"),
    ],
    ids=["no-login", "wrong-password", "login-page", "disguised-page", "orphaned", "no-url-base"],
)
def test_servarr_stores_nothing_but_a_real_backup_and_leaves_nothing_behind(holdfast, fault, code, words):
    with Servarr(app="radarr") as mock:
        adopt(holdfast, subjects.ServarrSubject(mock))
        fault(mock, holdfast.spec["source"]["servarr"])
        assert words in holdfast.backup(code=code)["message"]
        assert (holdfast.ids(), list(mock.backups)) == ([], [1])


def test_servarr_needs_only_its_key_where_there_is_no_login_and_takes_overrides(holdfast, own_postgres):
    with Servarr(authentication="none", config="<PostgresHost>unreachable.invalid</PostgresHost>") as mock:
        adopt(holdfast, subjects.ServarrSubject(mock, own_postgres))
        config = holdfast.spec["source"]["servarr"]
        del config["user"]
        config["postgres"] = {
            "host": own_postgres.host,
            "port": own_postgres.port,
            "user": own_postgres.superuser,
            "passwordSecretRef": ref("password"),
        }
        holdfast.backup()
        archive = zipfile.ZipFile(io.BytesIO(holdfast.restored_bytes()))
        assert archive.namelist() == ["config.xml", "INFO", "postgres/sonarr_main.sql", "postgres/sonarr_log.sql"]
        own_postgres.sql(archive.read("postgres/sonarr_main.sql").decode(), own_postgres.create("copy"))
        assert own_postgres.fingerprint("copy") == own_postgres.fingerprint("sonarr-main")
