"""A restore must not do harm."""

import json
import os
import pty
import shutil
import subprocess
import time

import pytest

from harness.postgres import Postgres
from harness.processes import wait_for
from support.runner import numbers
from support.specs import flip_bit, make_key, postgres_source, shell_source, unique

LATER_CHANGES = """
DELETE FROM orders WHERE id % 2 = 0;
CREATE SCHEMA newer; CREATE TABLE newer.refunds (id int REFERENCES orders); CREATE VIEW big AS SELECT * FROM orders;
SELECT lo_create(4242);
"""


def staging_databases(postgres):
    return postgres.sql("SELECT datname FROM pg_database WHERE datname LIKE 'holdfast\\_%'").split()


@pytest.mark.parametrize("jobs", [1, 3])
def test_into_a_new_an_empty_and_a_full_database(holdfast, postgres, shop, jobs):
    postgres.sql("SELECT lo_from_bytea(4241, 'blob'); CREATE EXTENSION pg_trgm", shop)
    original = postgres.fingerprint(shop)
    holdfast.backup()
    for target in (unique("new"), postgres.create(unique("empty"))):
        assert "warnings" not in holdfast.restore("--latest", "--database", target, "--jobs", jobs)
        assert postgres.fingerprint(target) == original
    postgres.sql(LATER_CHANGES, shop)
    changed = postgres.fingerprint(shop)
    assert holdfast.restore("--latest", "--jobs", jobs, code=1)["reason"] == "TargetNotEmpty"
    assert postgres.fingerprint(shop) == changed
    assert "warnings" not in holdfast.restore("--latest", "--overwrite", "--jobs", jobs)
    assert postgres.fingerprint(shop) == original
    assert postgres.sql("SELECT oid, encode(lo_get(oid), 'escape') FROM pg_largeobject_metadata", shop) == "4241|blob"
    assert staging_databases(postgres) == []


def test_jobs_give_way_where_a_swap_would_lose_a_table(holdfast, postgres, shop):
    postgres.sql("CREATE TABLE cache AS SELECT 1", shop)
    holdfast.spec["source"]["postgres"]["excludeTables"] = ["cache"]
    holdfast.backup()
    original = postgres.fingerprint(shop)
    postgres.sql("DELETE FROM orders", shop)
    assert "one job" in holdfast.restore("--latest", "--overwrite", "--jobs", 2)["warnings"][0]
    assert postgres.fingerprint(shop) == original


def wrong_key(holdfast, artifact):
    holdfast.key.unlink()
    make_key(holdfast.key)


def swap(holdfast, artifact):
    """With another good backup, under a manifest that has been adjusted to its stored size and hash."""
    manifest = artifact.with_name("manifest.json")
    other = holdfast.folder(holdfast.backup()["backupId"])
    content, theirs = (
        json.loads(manifest.read_text()),
        json.loads((other / "manifest.json").read_text())["artifacts"][0],
    )
    content["artifacts"][0].update(storedSize=theirs["storedSize"], storedSha256=theirs["storedSha256"])
    manifest.write_text(json.dumps(content))
    shutil.copy(other / artifact.name, artifact)


def wrong_plain_hash(holdfast, artifact):
    """Everything else is in order, so only the very last check can stop the commit."""
    manifest = artifact.with_name("manifest.json")
    content = json.loads(manifest.read_text())
    content["artifacts"][0]["sha256"] = "0" * 64
    manifest.write_text(json.dumps(content))


DAMAGE = {
    "wrong key": (wrong_key, "WrongKey"),
    "flipped bit": (lambda _, artifact: flip_bit(artifact, -20), "BackupDamaged"),
    "cut": (lambda _, artifact: os.truncate(artifact, artifact.stat().st_size * 4 // 5), "BackupDamaged"),
    "swapped": (swap, "BackupDamaged"),
    "wrong hash": (wrong_plain_hash, "BackupDamaged"),
}


def assert_restores_fail_harmlessly(holdfast, postgres, backup, full, reason):
    empty, new = postgres.create(unique("empty")), unique("new")
    before = postgres.fingerprint(full)
    for arguments in (
        ["--database", full, "--overwrite"],
        ["--database", empty],
        ["--database", new],
        ["--database", full, "--overwrite", "--jobs", 2],
    ):
        result = holdfast.restore("--backup", backup, *arguments, code=1)
        assert result["reason"] == reason, result
    assert (postgres.fingerprint(full), postgres.fingerprint(empty), postgres.exists(new)) == (before, "", False)
    assert staging_databases(postgres) == []
    return result


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_leaves_the_target_as_it_was(holdfast, postgres, shop, damage):
    backup = holdfast.backup()["backupId"]
    postgres.sql(LATER_CHANGES, shop)
    do_damage, reason = DAMAGE[damage]
    do_damage(holdfast, holdfast.artifact(backup))
    assert_restores_fail_harmlessly(holdfast, postgres, backup, shop, reason)


def test_damage_without_encryption_is_named_as_damage(holdfast, postgres, shop):
    holdfast.spec["encryption"] = {"none": {}}
    backup = holdfast.backup()["backupId"]
    flip_bit(holdfast.artifact(backup))
    assert_restores_fail_harmlessly(holdfast, postgres, backup, shop, "BackupDamaged")


# A row that breaks, or stalls in, a check that runs only when the row is loaded again.
TRAP = """
CREATE FUNCTION trap() RETURNS boolean LANGUAGE sql AS 'SELECT true';
CREATE TABLE zz_last (id int CHECK (trap())); INSERT INTO zz_last VALUES (1);
CREATE OR REPLACE FUNCTION trap() RETURNS boolean LANGUAGE sql AS '{body}';
"""


def test_a_failing_statement_leaves_the_target_as_it_was(holdfast, postgres, shop):
    postgres.sql(TRAP.format(body="SELECT false"), shop)
    backup = holdfast.backup()["backupId"]
    postgres.sql(LATER_CHANGES, shop)
    assert "zz_last" in assert_restores_fail_harmlessly(holdfast, postgres, backup, shop, "RestoreFailed")["message"]


@pytest.mark.parametrize("target", ["full", "empty", "new"])
def test_a_kill_midway_leaves_the_target_as_it_was(holdfast, postgres, shop, target):
    postgres.sql(TRAP.format(body="SELECT pg_sleep(2) IS NOT NULL"), shop)
    original = postgres.fingerprint(shop)
    holdfast.backup()
    postgres.sql(LATER_CHANGES, shop)
    name = {"full": shop, "empty": postgres.create(unique("empty")), "new": unique("new")}[target]
    before = postgres.exists(name) and postgres.fingerprint(name)
    arguments = ["--latest", "--database", name, "--overwrite"]
    runner = holdfast.start("restore", "--identity", holdfast.key, *arguments)
    sessions = "SELECT 1 FROM pg_stat_activity WHERE application_name = 'holdfast'"
    wait_for(lambda: postgres.sql(f"{sessions} AND wait_event = 'PgSleep'"), "the restore to be midway")
    assert "already running" in holdfast("run", code=2).stderr
    runner.kill()
    runner.wait()
    wait_for(lambda: not postgres.sql(sessions), "its sessions to end")
    assert (postgres.exists(name) and postgres.fingerprint(name)) == before
    holdfast.restore(*arguments)
    assert (postgres.fingerprint(name), staging_databases(postgres)) == (original, [])


def test_several_databases_are_all_proven_before_the_first_changes(holdfast, postgres, shop):
    other = postgres.create(unique("zz"), orders=100)
    holdfast.spec["source"] = postgres_source(postgres, shop, other)
    originals = [postgres.fingerprint(name) for name in (shop, other)]
    folder = holdfast.folder(holdfast.backup()["backupId"])
    postgres.sql("DELETE FROM orders", shop)
    changed = postgres.fingerprint(shop)
    flip_bit(folder / f"{other}.pgdump.zst.age")
    holdfast.restore("--latest", "--overwrite", code=1)
    assert postgres.fingerprint(shop) == changed
    flip_bit(folder / f"{other}.pgdump.zst.age")
    assert holdfast.restore("--latest", "--database", "one", code=3)["reason"] == "AmbiguousTarget"
    holdfast.restore("--latest", "--overwrite")
    assert [postgres.fingerprint(name) for name in (shop, other)] == originals


@pytest.mark.parametrize("damaged", ["*.age", "manifest.json"])
def test_a_damaged_copy_gives_way_to_the_next_destination(holdfast, postgres, shop, damaged):
    holdfast.spec["destinations"].append(holdfast.volume("second"))
    (path,) = holdfast.folder(holdfast.backup()["backupId"]).glob(damaged)
    flip_bit(path, -20 if damaged == "*.age" else 0)
    holdfast.restore("--latest", "--database", unique("copy"), "--destination", "disk", code=1)
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert postgres.fingerprint(copy) == postgres.fingerprint(shop)


def test_owners_are_kept_where_they_exist_and_dropped_with_a_warning_elsewhere(holdfast, postgres, shop):
    owner = unique("owner")
    postgres.sql(f"CREATE ROLE {owner}; ALTER TABLE customers OWNER TO {owner}", shop)
    holdfast.backup()
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert postgres.sql("SELECT tableowner FROM pg_tables WHERE tablename = 'customers'", copy) == owner
    with Postgres() as elsewhere:
        assert (
            holdfast.restore("--latest", "--port", elsewhere.port, "--ownership", "keep", code=1)["reason"]
            == "RestoreFailed"
        )
        assert owner in holdfast.restore("--latest", "--port", elsewhere.port)["warnings"][0]
        assert elsewhere.fingerprint(shop) == postgres.fingerprint(shop)


def test_an_ordinary_owner_can_back_up_and_overwrite(holdfast, postgres):
    name = unique("app")
    postgres.sql(f"CREATE ROLE {name} LOGIN PASSWORD '{postgres.password}'; CREATE DATABASE {name} OWNER {name}")
    postgres.sql(f"SET ROLE {name}; CREATE EXTENSION citext; CREATE TABLE t AS SELECT 'a'::citext AS c", name)
    holdfast.spec.update(source=postgres_source(postgres, name, user=name), verify={"level": "restore"})
    holdfast.backup()
    postgres.sql("DELETE FROM t", name)
    holdfast.restore("--latest", "--overwrite")
    assert postgres.sql("SELECT c FROM t", name) == "a"
    assert "CREATEDB" in holdfast.restore("--latest", "--database", unique("new"), code=1)["hint"]


def test_the_encoding_comes_along(holdfast, postgres):
    name = unique("latin")
    postgres.sql(f"CREATE DATABASE {name} TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'")
    postgres.sql("CREATE TABLE größe AS SELECT 'Übergröße' AS t", name)
    holdfast.spec.update(source=postgres_source(postgres, name), verify={"level": "restore"})
    holdfast.backup()
    holdfast.restore("--latest", "--database", copy := unique("copy"))
    assert postgres.sql("SELECT t, current_setting('server_encoding') FROM größe", copy) == "Übergröße|LATIN1"


@pytest.mark.parametrize(
    "change",
    [
        {"file": "../../outside.out.zst.age"},
        {"name": "../../outside"},
        {"format": "out/../../../x.out"},
        {"size": 10},
        {"size": -1},
        {"storedSize": 1e300},
        {"compression": "xz"},
    ],
    ids=str,
)
def test_a_manifest_cannot_lead_outside(holdfast, change):
    manifest = holdfast.folder(holdfast.backup()["backupId"]) / "manifest.json"
    content = json.loads(manifest.read_text())
    content["artifacts"][0].update(change)
    manifest.write_text(json.dumps(content))
    target = holdfast.directory / "deep" / "er" / "out"
    assert holdfast.restore("--latest", "--to", target, code=1)["reason"] in ("BadManifest", "BackupDamaged")
    assert [path for path in (holdfast.directory / "deep").rglob("*") if path.is_file()] == []


def test_a_directory_is_not_overwritten_unasked_nor_through_a_link(holdfast):
    holdfast.backup()
    target, precious = holdfast.directory / "out", holdfast.directory / "precious"
    target.mkdir()
    precious.write_text("mine")
    (target / "command.out").symlink_to(precious)
    (target / "command.out.partial").symlink_to(precious)
    assert holdfast.restore("--latest", "--to", target, code=1)["reason"] == "TargetNotEmpty"
    holdfast.restore("--latest", "--to", target, "--overwrite")
    assert (precious.read_text(), (target / "command.out").read_bytes()) == ("mine", numbers())


def test_choosing_by_time_and_from_another_name(holdfast):
    holdfast.clone(holdfast.backup()["backupId"], "2020-01-01T00:00:00Z")
    holdfast.spec["source"] = shell_source("seq 30000")
    holdfast.backup()
    holdfast.name, holdfast.namespace = "renamed", "moved"
    assert "readFrom" in holdfast.restore("--latest", "--to", holdfast.directory, code=1)["hint"]
    holdfast.spec.update(readFrom={"namespace": "default", "name": "shop"}, retention={"keepLast": 1})
    assert holdfast.restored_bytes() == numbers(30000)
    holdfast.backup()
    assert holdfast.restored_bytes("--at", "2020-01-01T01:00:00+01:00") == numbers()
    holdfast.restore("--at", "2019-12-31T23:59:59Z", "--to", holdfast.directory, code=1)


def test_latest_passes_over_a_backup_of_a_new_empty_database(holdfast, postgres, shop):
    original = postgres.fingerprint(shop)
    holdfast.spec["retention"] = {"keepLast": 1}
    holdfast.backup()
    postgres.sql(f"DROP DATABASE {shop}; CREATE DATABASE {shop}")
    holdfast.backup()
    holdfast.backup()
    assert "holds no rows" in holdfast.restore("--latest")["warnings"][0]
    assert postgres.fingerprint(shop) == original


def test_it_asks_on_a_terminal_and_refuses_without_one(holdfast):
    holdfast.backup()
    holdfast.spec["source"] = shell_source("seq 30000")
    holdfast.backup()
    arguments = ["restore", "--identity", holdfast.key, "--to", holdfast.directory / "out"]
    assert "--latest" in holdfast(*arguments, code=3).stderr
    ours, theirs = pty.openpty()
    os.write(ours, b"7\n2\n")
    assert (
        subprocess.run(
            holdfast.argv(*arguments), stdin=theirs, stdout=theirs, stderr=theirs, env=holdfast.environment
        ).returncode
        == 0
    )
    time.sleep(0.1)
    assert os.read(ours, 65536).count(b"Restore which backup?") == 2
    assert (holdfast.directory / "out" / "command.out").read_bytes() == numbers()
