"""The plan before a restore, the safety backup that undoes it, and the login that makes it."""

import shlex
from datetime import UTC, datetime, timedelta

import pytest

from harness.postgres import literal
from support.postgres import create_login, create_owned, dump_text, passed, use
from support.runner import numbers
from support.specs import make_key, ref, unique


def stored_files(holdfast):
    return sorted(holdfast.disk.rglob("*"))


def test_a_dry_run_prints_the_plan_and_changes_nothing(holdfast, postgres, shop):
    postgres.sql("CREATE TABLE cache ()", shop)
    use(holdfast, postgres, shop, excludeTables=["cache"])
    backup = passed(holdfast.backup())["backupId"]
    postgres.sql("CREATE TABLE newer ()", shop)
    before = dump_text(postgres, shop), stored_files(holdfast)
    text = holdfast("restore", "-i", holdfast.key, "--latest", "--overwrite", "--dry-run").stdout
    assert [
        words for words in (backup, shop, f":{postgres.port}", "one transaction", "Kept:") if words not in text
    ] == []
    result = holdfast.restore("--latest", "--overwrite", "--dry-run")
    (plan,) = result["plan"]
    assert (result["reason"], plan["method"], "problems" in plan) == ("DryRunPassed", "Transaction", False)
    assert 'table "public"."orders"' in plan["replaced"]
    assert plan["kept"] == ['"public"."cache", which the backup leaves out']
    assert 'table "public"."newer", which is not in the backup' in plan["lost"]
    assert (dump_text(postgres, shop), stored_files(holdfast)) == before


def test_every_problem_shows_at_once_and_stops_a_real_restore(holdfast, postgres, shop):
    user = create_login(postgres, "IN ROLE pg_read_all_data")
    use(holdfast, postgres, shop, "checksum", user=user)
    holdfast.backup()
    before = stored_files(holdfast)
    for dry_run in (["--dry-run"], []):
        result = holdfast.restore("--latest", *dry_run, code=1)
        reasons = {problem["reason"] for problem in result["plan"][0]["problems"]}
        assert (reasons, result.get("warnings")) == ({"TargetNotEmpty", "PermissionDenied"}, None)
    assert "restoreTarget" in holdfast.restore("--latest", "--overwrite", code=1)["hint"]
    holdfast.key.unlink()
    make_key(holdfast.key)
    assert holdfast.restore("--latest", "--overwrite", "--user", postgres.superuser, code=1)["reason"] == "WrongKey"
    assert stored_files(holdfast) == before


def test_a_second_login_overwrites_and_the_printed_command_undoes_it(holdfast, postgres):
    owner, reader = unique("owner"), create_login(postgres, "IN ROLE pg_read_all_data")
    password = "it's the owner-canary"
    postgres.sql(f"CREATE ROLE {owner} LOGIN PASSWORD {literal(password)}")
    name = create_owned(postgres, owner, "CREATE TABLE t AS SELECT 1 AS n")
    original = dump_text(postgres, name)
    use(holdfast, postgres, name, user=reader)
    backup = passed(holdfast.backup())["backupId"]
    (password_file := holdfast.directory / "the owner's password").write_text(f"{password}\r\n")
    for login in (["--user", owner, "--password-file", password_file], []):
        if not login:
            holdfast.secrets["owner"] = password
            holdfast.spec["restoreTarget"] = {"postgres": {"user": owner, "passwordSecretRef": ref("owner")}}
        postgres.sql(f"SET ROLE {owner}; CREATE TABLE {unique('newer')} AS SELECT 2", name)
        spoiled = dump_text(postgres, name)
        done = holdfast("restore", "-i", holdfast.key, "--latest", "--overwrite", *login)
        assert (dump_text(postgres, name), "warning" in done.stderr) == (original, False)
        holdfast.bare(*shlex.split(done.stdout.partition("To undo it: ")[2])[1:])
        assert dump_text(postgres, name) == spoiled
    assert holdfast.ids() == [backup]
    holdfast.spec["restoreTarget"]["postgres"]["tls"] = {"mode": "require"}
    assert holdfast.restore("--latest", "--overwrite", code=4)["reason"] == "UntrustedCertificate"


@pytest.fixture
def document(holdfast):
    """A file that commands back up and restore."""
    path = holdfast.directory / "document"
    path.write_bytes(numbers())
    holdfast.spec["source"] = {"command": {"argv": ["cat", str(path)], "restoreArgv": ["dd", f"of={path}"]}}
    return path


def test_a_safety_backup_stands_apart_and_goes_after_seven_days(holdfast, document):
    holdfast.spec["retention"] = {"keepLast": 1}
    backup = holdfast.backup()["backupId"]
    document.write_text("tiny")
    safety = holdfast.restore("--latest", "--overwrite")["safetyBackupId"]
    assert (holdfast.ids(), holdfast.ids("--all")) == ([backup], [safety, backup])
    assert holdfast.json("list", "--all")[0]["safety"] is True
    assert holdfast.restored_bytes() == holdfast.restored_bytes("--at", "2100-01-01T00:00:00Z") == numbers()

    young, old, pinned = (holdfast.clone(safety, datetime.now(UTC) - timedelta(days=days)) for days in (6, 8, 9))
    holdfast("pin", pinned)
    result = holdfast.backup()
    assert (result["destinations"][0]["prune"], result.get("warnings")) == ("Done", None)
    assert holdfast.ids("--all") == [result["backupId"], safety, young, pinned]
    assert not holdfast.folder(old).exists()
    del holdfast.spec["retention"]
    holdfast("unpin", pinned)
    holdfast("prune")
    assert pinned not in holdfast.ids("--all")
    assert holdfast.restored_bytes("--backup", young) == b"tiny"


def test_without_a_safety_backup_a_restore_warns_unless_one_is_required(holdfast, document):
    holdfast.backup()
    document.unlink()
    result = holdfast.restore("--latest", "--overwrite", "--safety-backup", "required", code=1)
    assert (result["reason"], document.exists()) == ("SafetyBackupFailed", False)
    result = holdfast.restore("--latest", "--overwrite")
    assert ("cannot be undone" in result["warnings"][0], document.read_bytes()) == (True, numbers())
    result = holdfast.restore("--latest", "--overwrite", "--safety-backup", "skip")
    assert (result.get("safetyBackupId"), result.get("warnings"), len(holdfast.ids("--all"))) == (None, None, 1)
    assert "--safety-backup" in holdfast("restore", "--latest", "--safety-backup", "maybe", code=3).stderr


def test_a_failure_in_place_puts_the_safety_backup_back_with_no_key_for_it(holdfast, document):
    holdfast.backup()
    holdfast.spec["encryption"]["age"]["recipients"] = [make_key(holdfast.directory / "newer-key")]
    script = f"cat > {document}; ! grep -qx 20000 {document}"
    holdfast.spec["source"]["command"]["restoreArgv"] = ["sh", "-c", script]
    document.write_text("mine")
    result = holdfast.restore("--latest", "--overwrite", code=1)
    assert (result["reason"], result["stage"], result["rolledBack"]) == ("RestoreFailed", "restore", True)
    assert document.read_text() == "mine"
    result = holdfast.restore("--latest", "--overwrite", "--safety-backup", "skip", code=1)
    assert "may hold a part" in result["hint"]
