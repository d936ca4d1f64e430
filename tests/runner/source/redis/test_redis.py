"""What Redis and Valkey have beyond the suite that every source passes."""

import itertools
import os
import shutil

import pytest

from harness.paths import ROOT
from harness.processes import free_port, run, wait_for
from support import subjects
from support.engines import (
    APPLICATION,
    adopt,
    as_first_released,
    busy,
    needs_root,
    plan_of,
    runner_as,
    sweeps,
    tamper,
    trial_of,
    undo,
)
from support.servers import Redis, make_certificate
from support.subjects import tree_state
from support.sweep import sweep

APPEND_ONLY = ["--appendonly", "yes"]


def subject_of(holdfast, server, **spec):
    (folder := holdfast.directory / "data").mkdir()
    return adopt(holdfast, subjects.RedisSubject(server, folder), **spec)


def started_in(folder, like, *options):
    return type(like)(options=["--dir", str(folder), *options])


def digest_after_start(folder, like, *options):
    """Of a copy, since a server changes its directory."""
    copy = shutil.copytree(folder, folder.with_name("started"))
    try:
        with started_in(copy, like, *options) as server:
            return server.digest()
    finally:
        shutil.rmtree(copy)


def leave_other_data(folder, like, *options):
    with started_in(folder, like, *options) as server:
        server.digest()
        server.ask("incr", "other")
        server.ask("save")
        return server.digest()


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


def test_every_type_comes_back(holdfast, redis):
    subject = subject_of(holdfast, redis, verify={"level": "restore"})
    commands = ["rpush list a b", "sadd set 1 x", "xadd stream 1-1 k v", "xgroup create stream readers 0"]
    commands += ["pfadd log a", "geoadd places 1 2 here", "hset session a 1 b 2", "hexpire session 9999 fields 1 a"]
    redis.ask(stdin="\n".join(commands))
    redis.ask("function", "load", "#!lua name=own\nredis.register_function('one', function() return 1 end)")
    assert holdfast.backup()["verification"]["rows"] == 1009
    holdfast.spec["verify"]["level"] = "readback"
    holdfast.backup()
    holdfast.restore("--latest", "--overwrite")
    with type(redis)(snapshot=subject.file) as restarted:
        assert restarted.digest() == redis.digest()
        for question in ("fcall one 0", "xinfo groups stream", "hexpiretime session fields 1 a"):
            assert restarted.ask(*question.split()) == redis.ask(*question.split())


def test_a_busy_server_and_keys_that_expire_raise_no_alarm(holdfast, redis):
    subject = subject_of(holdfast, redis, verify={"level": "restore"})
    redis.ask(stdin="debug set-active-expire 0\nset brief x px 1\nselect 9\nset brief x px 1\n")
    verification = holdfast.backup()["verification"]
    assert (verification["rows"], "number of keys" in str(verification["notCompared"])) == (1003, False)
    # The server waits with its snapshot, so that writes are sure to fall within the dump.
    redis.ask("config", "set", "repl-diskless-sync-delay", "2")
    numbers = itertools.count()
    with busy(lambda: redis.ask("set", f"new{next(numbers)}", "x")):
        verification = holdfast.backup()["verification"]
    assert (verification["result"], "written to" in str(verification["notCompared"])) == ("Passed", True)
    holdfast.restore("--latest", "--overwrite")
    with type(redis)(snapshot=subject.file) as restarted:
        assert (restarted.digest() != "", restarted.ask("get", "new0")) == (True, "x")


@pytest.mark.parametrize(("checksum", "words"), [("yes", "its own checksum"), ("no", "the snapshot differs")])
def test_a_changed_value_is_caught(holdfast, checksum, words):
    with Redis(options=["--rdbchecksum", checksum]) as server:
        subject = subject_of(holdfast, server, verify={"level": "restore"}, encryption={"none": {}})
        before, backup = subject.file.read_bytes(), holdfast.backup()["backupId"]
        tamper(holdfast, backup, lambda dump: dump.replace(b"value:777", b"VALUE:777"))
        assert words in trial_of(holdfast, backup, code=1)["message"]
        holdfast.restore("--latest", "--overwrite", code=1)
        assert (subject.file.read_bytes(), os.listdir(subject.file.parent)) == (before, ["dump.rdb"])


@needs_root
def test_undo_is_of_the_file_which_keeps_its_owner_and_mode(holdfast, redis):
    subject = subject_of(holdfast, redis)
    as_first_released(holdfast, holdfast.backup()["backupId"])
    subject.file.write_text("not even a snapshot")
    os.chown(subject.file, APPLICATION, APPLICATION)
    subject.file.chmod(0o600)
    restored = holdfast.restore("--latest", "--overwrite")
    assert (subject.state(), restored.get("warnings")) == (redis.digest(), None)
    undo(holdfast, restored)
    status = subject.file.stat()
    assert (subject.file.read_text(), status.st_uid, status.st_mode & 0o777) == (
        "not even a snapshot",
        APPLICATION,
        0o600,
    )
    subject.file.unlink()
    os.chown(subject.file.parent, APPLICATION, APPLICATION)
    holdfast.restore("--latest")
    assert subject.file.stat().st_uid == APPLICATION


def test_the_append_only_file_is_replaced_too(holdfast, redis):
    folder = subject_of(holdfast, redis).file.parent
    holdfast.backup()
    other = leave_other_data(folder, redis, *APPEND_ONLY)
    before = tree_state(folder)
    assert "file appendonlydir/appendonly.aof.1.incr.aof" in plan_of(holdfast, "--overwrite")["lost"]
    restored = holdfast.restore("--latest", "--overwrite")
    assert {digest_after_start(folder, redis, *options) for options in ([], APPEND_ONLY)} == {redis.digest()}
    undo(holdfast, restored)
    assert (tree_state(folder), digest_after_start(folder, redis, *APPEND_ONLY)) == (before, other)


def test_a_new_volume_gets_an_append_only_file_if_the_source_had_one(holdfast, redis):
    folder = subject_of(holdfast, redis).file.parent
    redis.ask("config", "set", "appendonly", "yes")
    wait_for(lambda: "aof_rewrite_in_progress:0" in redis.ask("info").split(), "the append-only file")
    holdfast.backup()
    shutil.rmtree(folder)
    holdfast.restore("--latest")
    assert digest_after_start(folder, redis, *APPEND_ONLY) == redis.digest()


def test_the_one_append_only_file_of_older_servers(holdfast, redis):
    folder = subject_of(holdfast, redis).file.parent
    holdfast.backup()
    (folder / "appendonly.aof").write_bytes(b"*3\r\n$3\r\nset\r\n$1\r\nk\r\n$3\r\nbad\r\n")
    holdfast.restore("--latest", "--overwrite")
    assert digest_after_start(folder, redis, *APPEND_ONLY) == redis.digest()


def test_an_append_only_file_under_another_name_stays_with_a_warning(holdfast, redis):
    subject = subject_of(holdfast, redis)
    holdfast.backup()
    leave_other_data(subject.file.parent, redis, *APPEND_ONLY, "--appenddirname", "log")
    before = tree_state(subject.file.with_name("log"))
    assert "appendonly no" in holdfast.restore("--latest", "--overwrite")["warnings"][0]
    assert (tree_state(subject.file.with_name("log")), subject.state()) == (before, redis.digest())


def test_a_server_that_is_running_on_the_target_stops_the_restore(holdfast, redis):
    subject = subject_of(holdfast, redis)
    holdfast.backup()
    with started_in(subject.file.parent, redis, *APPEND_ONLY) as other:
        other.digest()
        assert holdfast.restore("--latest", "--overwrite", code=1)["reason"] == "TargetInUse"
    holdfast.spec["source"]["redis"]["restoreTo"]["path"] = str(redis.directory / "dump.rdb")
    assert holdfast.restore("--latest", "--overwrite", code=1)["reason"] == "TargetInUse"
    redis.stop()
    holdfast.restore("--latest", "--overwrite")
    redis.start()
    assert redis.digest() == subject.state()


def test_a_module_is_loaded_where_it_is_installed_and_is_a_gap_where_not(holdfast):
    module = holdfast.directory / "counter.so"
    run("cc", "-shared", "-fPIC", "-o", module, ROOT / "tests/support/redis_module.c")
    with Redis(options=["--loadmodule", str(module)]) as server, Redis() as installation:
        subject = subject_of(holdfast, server, verify={"level": "restore"})
        verification = holdfast.backup()["verification"]
        assert (verification["result"], "counter" in verification["message"]) == ("Inconclusive", True)
        prefix = installation.directory
        prefix.chmod(0o755)
        for folder in ("bin", "lib/redis/modules"):
            (prefix / folder).mkdir(parents=True)
        (prefix / "bin/redis-server").symlink_to(shutil.which("redis-server"))
        shutil.copy(module, prefix / "lib/redis/modules")
        holdfast.environment["PATH"] = f"{prefix}/bin:{holdfast.environment['PATH']}"
        assert holdfast.backup()["verification"]["result"] == "Passed"
        assert "counter" in plan_of(holdfast, "--overwrite")["kept"][0]
        holdfast.restore("--latest", "--overwrite")
        assert digest_after_start(subject.file.parent, server, *server.options) == server.digest()


@pytest.mark.parametrize("mode", ["kill", "fail"])
@pytest.mark.parametrize(("uid", "stride"), sweeps(6))
def test_an_overwrite_interrupted_at_any_step(monkeypatch, mode, uid, stride):
    with runner_as(uid, monkeypatch) as holdfast, Redis() as server:
        folder = subject_of(holdfast, server).file.parent
        holdfast.backup()
        leave_other_data(folder, server, *APPEND_ONLY)
        holdfast.restore("--latest", "--overwrite")

        def state():
            return digest_after_start(folder, server, *APPEND_ONLY)

        sweep(
            holdfast,
            mode,
            state,
            lambda: leave_other_data(folder, server, *APPEND_ONLY),
            "--safety-backup",
            "skip",
            stride=stride,
        )
        assert sorted(os.listdir(folder)) == ["appendonlydir", "dump.rdb"]
