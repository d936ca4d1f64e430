"""A listed backup is whole, and a failure loses nothing."""

import hashlib
import json
import re
import signal
import subprocess
import threading

import pytest

from harness.postgres import Postgres, identifier, literal
from harness.processes import free_port, wait_for
from support.runner import numbers
from support.specs import open_with_stock_tools, postgres_source, restore_with_stock_tools, shell_source, unique


def test_a_backup_restores_with_stock_tools_from_each_destination(holdfast, postgres, shop, bucket):
    holdfast.spec["destinations"].append(holdfast.volume("disk"))
    result = holdfast.backup()
    assert re.fullmatch(r"shop_\d{4}-\d\d-\d\dT\d{6}Z_[0-9a-f]{8}", result["backupId"])
    for root in (bucket, holdfast.disk):
        folder = holdfast.folder(result["backupId"], root)
        assert sorted(path.name for path in folder.iterdir()) == ["manifest.json", f"{shop}.pgdump.zst.age"]
        artifact = folder / f"{shop}.pgdump.zst.age"
        assert restore_with_stock_tools(artifact, holdfast.key, postgres) == postgres.fingerprint(shop)
        manifest = json.loads((folder / "manifest.json").read_text())
        (entry,) = manifest["artifacts"]
        plain = open_with_stock_tools(artifact, holdfast.key)
        assert (manifest["formatVersion"], entry["engine"], entry["toolVersion"][:3]) == (1, "postgres", "15.")
        assert (entry["size"], entry["sha256"]) == (len(plain), hashlib.sha256(plain).hexdigest())
        assert entry["storedSha256"] == hashlib.sha256(artifact.read_bytes()).hexdigest()
    (listed,) = holdfast.json("list")
    assert (listed["size"], listed["destinations"]) == (result["storedBytes"], ["offsite", "disk"])


@pytest.mark.parametrize(
    "name",
    ["a b'c\"d\\e", "host=evil dbname=x", "postgresql://x/y", "-h", "../..", "数据库 ☃", "%s$(id);", "two\nlines"],
)
def test_any_database_name_and_password_works(holdfast, postgres, name):
    user, password = unique('it\'s "me" '), "p'a\"s\\s w:o/r@d$(x) ü\n"
    postgres.sql(f"CREATE ROLE {identifier(user)} LOGIN SUPERUSER PASSWORD {literal(password)}")
    postgres.create(name, orders=10)
    holdfast.secrets["password"] = password
    holdfast.spec["source"] = postgres_source(postgres, name, user=user)
    holdfast.spec["verify"] = {"level": "restore"}
    assert len(list(holdfast.folder(holdfast.backup()["backupId"]).iterdir())) == 3  # dump, fingerprint, manifest
    before = postgres.fingerprint(name)
    postgres.sql("DELETE FROM orders", name)
    holdfast.restore("--latest", "--overwrite")
    assert postgres.fingerprint(name) == before


@pytest.mark.parametrize("form", ["custom", "directory", "plain"])
def test_a_line_break_in_a_name_costs_the_settings_only_of_an_archive(holdfast, postgres, form):
    name = postgres.create(unique("one\rtwo"), orders=10)
    postgres.sql(f"ALTER DATABASE {identifier(name)} SET work_mem = '7MB'")
    holdfast.spec["source"] = postgres_source(postgres, name, format=form)
    holdfast.spec["verify"] = {"level": "restore"}
    results = holdfast.backup(), holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert postgres.fingerprint(copy) == postgres.fingerprint(name)
    assert ["line break" in str(result.get("warnings")) for result in results] == [form != "plain"] * 2
    assert (postgres.sql("SHOW work_mem", copy) == "7MB") == (form == "plain")


def test_one_failing_database_stops_neither_the_others_nor_prunes(holdfast, postgres, shop):
    holdfast.spec["retention"] = {"keepLast": 1}
    first = holdfast.backup()["backupId"]
    holdfast.spec["source"] = postgres_source(postgres, "absent", shop)
    result = holdfast.backup(code=5)
    assert (result["phase"], result["reason"]) == ("PartiallyFailed", "DatabaseNotFound")
    assert [artifact["phase"] for artifact in result["artifacts"]] == ["Failed", "Succeeded"]
    assert holdfast.ids() == [result["backupId"], first]
    copy = unique("copy")
    assert 'lacks "absent"' in holdfast.restore("--latest", "--database", copy)["warnings"][0]
    assert postgres.fingerprint(copy) == postgres.fingerprint(shop)


@pytest.mark.parametrize(
    ("script", "reason", "words"),
    [
        ("echo no luck >&2; exit 3", "DumpFailed", "exited with code 3: no luck"),
        ("true", "EmptyDump", "wrote nothing"),
        ("head -c 12000000 /dev/urandom; exit 1", "DumpFailed", "code 1"),
        ("seq 1000; kill -9 $$", "DumpFailed", "signal 9"),
        ("yes chatter | head -c 9000000 >&2; echo last words >&2; exit 1", "DumpFailed", "last words"),
    ],
)
def test_a_bad_dump_leaves_nothing_and_prunes_nothing(holdfast, s3, bucket, script, reason, words):
    holdfast.spec["destinations"].append(holdfast.volume("disk"))
    good = holdfast.backup()["backupId"]
    kept = [good, holdfast.clone(good, "2020-01-01T00:00:00Z")]
    holdfast.spec.update(source=shell_source(script), retention={"keepLast": 1})
    result = holdfast.backup(code=1)
    assert (result["phase"], result["reason"], result["stage"]) == ("Failed", reason, "dump")
    assert words in result["message"]
    assert holdfast.ids() == kept
    assert sorted(path.name for path in holdfast.folder().iterdir()) == sorted(kept)
    assert s3.open_uploads(bucket.parent.name) == []
    assert holdfast.restored_bytes() == numbers()


def test_a_dump_cut_by_the_server_is_not_listed(holdfast, postgres, shop):
    postgres.sql("CREATE TABLE slow AS SELECT g, md5(g::text) FROM generate_series(1, 3000000) g", shop)
    runner = holdfast.start("run")
    cut = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query LIKE 'COPY public.slow%'"
    wait_for(lambda: postgres.sql(cut), "the dump to reach the table", interval=0.01)
    assert runner.wait() == 1
    assert holdfast.ids() == []


def test_secrets_reach_a_tool_only_by_its_environment_and_are_not_echoed(holdfast):
    holdfast.spec["source"] = shell_source('echo "bad login $TOKEN" >&2; exit 1')
    holdfast.spec["source"]["command"]["env"] = [
        {"name": "TOKEN", "valueSecretRef": {"name": "login", "key": "password"}}
    ]
    assert "bad login [redacted]" in holdfast.backup(code=1)["message"]


def test_one_failing_destination_does_not_stop_the_other(holdfast, bucket):
    holdfast.spec["destinations"][0]["s3"]["bucket"] = "absent"
    holdfast.spec["destinations"].append(holdfast.volume("disk"))
    result = holdfast.backup(code=5)
    assert [(each["phase"], each.get("reason")) for each in result["destinations"]] == [
        ("Failed", "BucketNotFound"),
        ("Succeeded", None),
    ]
    assert holdfast.restored_bytes() == numbers()


@pytest.mark.parametrize(
    ("secret", "code", "words"),
    [
        ("wrong-password", 4, "passwordSecretRef"),
        (Postgres.password + "\n", 4, "ends in a newline"),
        (None, 3, 'has no key "password"'),
    ],
)
def test_a_bad_password_is_named_and_not_retried(holdfast, shop, secret, code, words):
    holdfast.spec["retry"] = {"attempts": 3, "delay": "1h"}
    holdfast.secrets = {"password": secret} if secret else {}
    assert words in holdfast("run", code=code).stderr


def test_the_wait_for_the_server_is_bounded(holdfast, postgres):
    holdfast.spec["source"] = postgres_source(postgres, "shop", port=free_port(), connectTimeout="1s")
    assert holdfast.backup(code=4)["reason"] == "Unreachable"


def test_it_waits_for_a_server_that_is_starting(holdfast):
    with Postgres() as server:
        server.create("shop", orders=10)
        server.stop()
        holdfast.spec["source"] = postgres_source(server, "shop")
        threading.Timer(1, server.start).start()
        artifact = holdfast.artifact(holdfast.backup()["backupId"])
        assert restore_with_stock_tools(artifact, holdfast.key, server) == server.fingerprint("shop")


def test_a_dump_tool_of_the_wrong_version_is_refused_and_the_right_one_found(holdfast, postgres_16):
    name = postgres_16.create(unique("shop"), orders=10)
    holdfast.spec["source"] = postgres_source(postgres_16, name)
    result = holdfast.backup(code=1)
    assert result["reason"] == "ToolVersionMismatch"
    assert re.search(r"PostgreSQL 16 .* 15\.", result["message"])
    holdfast.environment["PATH"] += f":{postgres_16.programs}"
    holdfast.spec["verify"] = {"level": "restore"}
    artifact = holdfast.artifact(holdfast.backup()["backupId"])
    assert restore_with_stock_tools(artifact, holdfast.key, postgres_16) == postgres_16.fingerprint(name)


def test_free_space_is_checked_before_the_dump(holdfast):
    holdfast.spec["destinations"] = [holdfast.volume("disk", minFreeSpace="900Ti")]
    result = holdfast.backup(code=1)
    assert (result["reason"], result["stage"]) == ("DiskFull", "prepare")


def test_a_disk_that_fills_up_is_named_and_left_clean(holdfast, big):
    holdfast.disk.mkdir()
    holdfast.spec["destinations"] = [holdfast.volume("disk", minFreeSpace="0")]
    script = 'mount -t tmpfs -o size=3m tmpfs "$0" && "$@"; echo "exit $? with $(find "$0" -type f | wc -l) files"'
    done = subprocess.run(
        ["unshare", "--map-root-user", "--mount", "sh", "-c", script, holdfast.disk, *holdfast.argv("run")],
        env=holdfast.environment,
        capture_output=True,
        text=True,
    )
    assert "No space left on device" in done.stderr
    assert "enlarge the volume" in done.stderr
    assert "exit 1 with 0 files" in done.stdout


def test_a_passing_failure_is_retried(holdfast):
    counter = holdfast.directory / "attempts"
    holdfast.spec["source"] = shell_source(f"date +%s.%N >> {counter}; seq 20000; [ $(wc -l < {counter}) = 3 ]")
    holdfast.spec["retry"] = {"attempts": 3, "delay": "1s"}
    stages = {stage["name"]: stage for stage in holdfast.backup()["stages"]}
    assert stages["dump"]["attempts"] == 3
    first, second, third = map(float, counter.read_text().split())
    assert second - first >= 1
    assert third - second >= 2
    assert holdfast.restored_bytes() == numbers()


STALLED = shell_source("head -c 12000000 /dev/urandom; sleep 600")


@pytest.mark.parametrize("reason", ["TimedOut", "Interrupted"])
def test_a_timeout_or_a_signal_aborts_the_upload(holdfast, s3, bucket, reason):
    holdfast.spec.update(source=STALLED, timeout="4s" if reason == "TimedOut" else "1h")
    runner = holdfast.start("run", "-o", "json")
    wait_for(lambda: s3.open_uploads(bucket.parent.name), "an open upload")
    if reason == "Interrupted":
        runner.send_signal(signal.SIGTERM)
    assert json.loads(runner.communicate()[0])["reason"] == reason
    assert (runner.returncode, s3.open_uploads(bucket.parent.name), holdfast.ids()) == (1, [], [])


def test_the_next_run_cleans_up_after_a_dead_run_and_not_a_live_one(holdfast, s3, bucket):
    holdfast.spec["destinations"].append(holdfast.volume("disk"))
    good, holdfast.spec["source"] = holdfast.spec["source"], STALLED
    killed = holdfast.start("run")
    wait_for(lambda: s3.open_uploads(bucket.parent.name), "an open upload")
    (leftover,) = holdfast.folder().iterdir()
    holdfast.spec["source"] = good
    assert "already running" in holdfast("run", code=2).stderr

    own_state = holdfast.environment["HOLDFAST_STATE_DIR"]
    holdfast.environment["HOLDFAST_STATE_DIR"] = str(holdfast.directory / "another-machine")
    holdfast.backup()
    assert leftover.exists()
    assert s3.open_uploads(bucket.parent.name)

    killed.kill()
    killed.wait()
    holdfast.environment["HOLDFAST_STATE_DIR"] = own_state
    assert holdfast.json("status")[0]["runs"][0]["reason"] == "Crashed"
    holdfast.backup()
    assert not leftover.exists()
    assert s3.open_uploads(bucket.parent.name) == []
    assert [run["phase"] for run in holdfast.json("status")[0]["runs"]] == ["Succeeded", "Failed"]
    assert holdfast.restored_bytes() == numbers()


def test_the_longest_name_works(holdfast, bucket):
    holdfast.name = ".".join(["n" * 63] * 3 + ["n" * 61])
    holdfast.spec["destinations"].append(holdfast.volume("disk"))
    holdfast.spec["retention"] = {"keepLast": 1}
    holdfast.backup()
    assert [holdfast.backup()["backupId"]] == holdfast.ids()
    assert holdfast.restored_bytes() == numbers()


def test_no_encryption_must_be_asked_for_and_needs_no_key(holdfast):
    holdfast.spec["encryption"] = {"none": {}}
    artifact = holdfast.artifact(holdfast.backup()["backupId"])
    assert subprocess.check_output(["zstd", "-dc", artifact]) == numbers()
    holdfast("restore", "--latest", "--to", holdfast.directory / "out")
    assert (holdfast.directory / "out" / "command.out").read_bytes() == numbers()
