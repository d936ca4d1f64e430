import json
import os
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness.processes import wait_for
from support.runner import numbers
from support.specs import flip_bit, unique

AWKWARD = """
CREATE ROLE {role}; CREATE EXTENSION pg_trgm; CREATE EXTENSION hstore; CREATE EXTENSION pg_stat_statements;
CREATE SCHEMA "Odd schema" AUTHORIZATION {role};
CREATE TABLE "Odd schema"."it's; a table" (h hstore); INSERT INTO "Odd schema"."it's; a table" VALUES ('a=>1');
CREATE TABLE parts (id int) PARTITION BY RANGE (id); CREATE TABLE part1 PARTITION OF parts FOR VALUES FROM (0) TO (9);
INSERT INTO parts VALUES (1), (2); CREATE UNLOGGED TABLE cache AS SELECT 1 AS one;
CREATE TABLE heir () INHERITS (customers); INSERT INTO heir VALUES (999, 'heir');
CREATE INDEX ON orders USING gin (note gin_trgm_ops); CREATE MATERIALIZED VIEW summary AS SELECT * FROM revenue;
GRANT SELECT ON orders TO {role}; ALTER TABLE orders ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON orders TO {role} USING (true); CREATE PUBLICATION changes FOR ALL TABLES;
"""


@pytest.fixture
def scratch(holdfast):
    """Somewhere that the scratch server can reach as an unprivileged user."""
    with tempfile.TemporaryDirectory() as directory:
        os.chmod(directory, 0o755)
        holdfast.environment["TMPDIR"] = directory
        yield Path(directory)


def wrap_pg_dump(holdfast, postgres, script):
    """Puts a pg_dump on the path that misbehaves and still exits 0."""
    wrapper = holdfast.directory / "bin" / "pg_dump"
    wrapper.parent.mkdir()
    wrapper.write_text(
        f'#!/bin/sh\nreal={postgres.programs}/pg_dump\n[ "$1" = --version ] && exec $real "$@"\n{script}\n'
    )
    wrapper.chmod(0o755)
    holdfast.environment["PATH"] = f"{wrapper.parent}:{holdfast.environment['PATH']}"


def assert_rejected(holdfast, good, words):
    holdfast.spec["retention"] = {"keepLast": 1}
    older = holdfast.clone(good, "2020-01-01T00:00:00Z")
    result = holdfast.backup(code=1)
    assert (result["phase"], result["stage"], result["verification"]["result"]) == ("Failed", "verify", "Failed")
    assert words in result["message"]
    assert holdfast.ids() == [good, older]
    assert holdfast.ids("--all")[0] == result["backupId"]
    assert holdfast.restore("--latest", "--to", holdfast.directory / "out")["backupId"] == good
    return result


def test_a_trial_restore_copes_with_owners_grants_and_extensions(holdfast, postgres, shop, scratch):
    postgres.sql(AWKWARD.format(role=unique("role")), shop)
    checks = [{"name": "orders", "sql": "SELECT count(*) = 5000 FROM orders", "database": shop}]
    holdfast.spec["verify"] = {"level": "restore", "checks": checks}
    result = holdfast.backup()
    verification = result["verification"]
    assert (verification["result"], verification["tables"], verification["rows"]) == ("Passed", 6, 5205)
    assert verification["restoreSeconds"] > 0
    assert "warnings" not in result
    manifest = json.loads((holdfast.folder(result["backupId"]) / "manifest.json").read_text())
    assert manifest["verification"] == verification
    assert list(scratch.iterdir()) == []
    assert holdfast.json("verify", "--identity", holdfast.key)[0]["rows"] == 5205


def test_a_busy_database_raises_no_false_alarm(holdfast, postgres, shop):
    environment = postgres.environment(shop)
    subprocess.run(["pgbench", "-iq"], env=environment, check=True, capture_output=True)
    holdfast.spec["verify"] = {"level": "restore"}
    with subprocess.Popen(["pgbench", "-T", "120", "-R", "300"], env=environment, stdout=subprocess.DEVNULL) as writer:
        try:
            wait_for(lambda: postgres.sql("SELECT 1 FROM pgbench_history LIMIT 1", shop), "writes")
            rows = [holdfast.backup()["verification"]["rows"] for _ in range(2)]
        finally:
            writer.kill()
    assert rows[0] < rows[1]


def test_readback_catches_a_dump_cut_to_a_fifth(holdfast, postgres, shop):
    holdfast.spec["verify"] = {"level": "readback"}
    good = holdfast.backup()
    wrap_pg_dump(holdfast, postgres, f'$real "$@" | head -c {good["dumpBytes"] // 5}')
    assert_rejected(holdfast, good["backupId"], "end of file")


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--exclude-table-data=orders", "has 0 rows after the restore, but had 5000"),
        ("--exclude-table=zz", '"zz" is missing'),
    ],
)
def test_a_trial_restore_catches_missing_rows(holdfast, postgres, shop, option, words):
    postgres.sql("CREATE TABLE zz ()", shop)
    holdfast.spec["verify"] = {"level": "restore"}
    good = holdfast.backup()["backupId"]
    wrap_pg_dump(holdfast, postgres, f'exec $real {option} "$@"')
    assert_rejected(holdfast, good, words)


@pytest.mark.parametrize(
    ("sql", "words"),
    [
        ("SELECT count(*) = 0 FROM orders", "did not return true"),
        ("SELECT 1", "one boolean"),
        ("SELECT x FROM nowhere", "nowhere"),
    ],
)
def test_a_failed_check_rejects_the_backup_but_keeps_it_within_reach(holdfast, postgres, shop, sql, words):
    good = holdfast.backup()["backupId"]
    holdfast.spec["verify"] = {"level": "restore", "checks": [{"name": "mine", "sql": sql}]}
    rejected = assert_rejected(holdfast, good, words)["backupId"]
    assert (
        "failed a verification"
        in holdfast.restore("--backup", rejected, "--database", copy := unique("copy"))["warnings"][0]
    )
    assert postgres.fingerprint(copy) == postgres.fingerprint(shop)


@pytest.mark.parametrize(
    ("level", "damage"), [("checksum", lambda path: os.truncate(path, 100)), ("readback", flip_bit)]
)
def test_a_damaged_upload_fails_that_destination_alone(holdfast, bucket, proxy, level, damage):
    def damage_after_upload(exchange, forward):
        reply = forward()
        if exchange.method == "PUT" and ".zst" in exchange.target:
            damage(next(bucket.rglob("*.age")))
        return reply

    proxy.fault = damage_after_upload
    holdfast.spec["destinations"].append(holdfast.volume("disk"))
    holdfast.spec["verify"] = {"level": level}
    assert [each["phase"] for each in holdfast.backup(code=5)["destinations"]] == ["Failed", "Succeeded"]
    assert holdfast.ids("--destination", "offsite") == []
    assert holdfast.restored_bytes() == numbers()


def test_the_level_applies_once_in_a_period_and_again_after_a_failure(holdfast, shop):
    holdfast.spec["verify"] = {"level": "restore", "every": "7d", "checks": [{"name": "c", "sql": "SELECT false"}]}
    holdfast.backup(code=1)
    holdfast.backup(code=1)
    del holdfast.spec["verify"]["checks"]
    assert [holdfast.backup()["verification"]["level"] for _ in range(3)] == ["restore", "checksum", "checksum"]
    holdfast.spec["verify"]["every"] = "1s"
    wait_for(lambda: holdfast.backup()["verification"]["level"] == "restore", "the next period", 10)


def test_verify_checks_hashes_with_no_key_and_everything_with_one(holdfast):
    first, second = holdfast.backup()["backupId"], holdfast.backup()["backupId"]
    assert [(each["level"], each["result"]) for each in holdfast.json("verify")] == [("checksum", "Passed")] * 2
    manifest = holdfast.folder(second) / "manifest.json"
    manifest.write_text(manifest.read_text().replace(f'"size": {len(numbers())}', '"size": 999999'))
    holdfast("verify")
    assert holdfast.json("verify", "--identity", holdfast.key, "--backup", second, code=1)[0]["level"] == "readback"
    flip_bit(holdfast.artifact(first))
    assert [(each["id"], each["result"]) for each in holdfast.json("verify", code=1)] == [
        (second, "Passed"),
        (first, "Failed"),
    ]


def test_older_backups_are_rechecked_in_rotation(holdfast):
    newest = holdfast.backup()["backupId"]
    middle, oldest = (holdfast.clone(newest, f"{year}-01-01T00:00:00Z") for year in (2021, 2020))
    flip_bit(holdfast.artifact(middle))
    holdfast.spec["verify"] = {"recheck": 1}
    results = [holdfast.backup() for _ in range(4)]
    assert [result["recheck"]["cursor"] for result in results] == [newest, middle, oldest, results[2]["backupId"]]
    assert results[1]["recheck"]["damaged"] == [middle]
    assert middle not in holdfast.ids()
    assert holdfast.restored_bytes("--at", "2022-01-01T00:00:00Z") == numbers()
