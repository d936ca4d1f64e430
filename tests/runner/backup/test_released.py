"""What the first release stored still restores, and all of its names are still there. hack/build-released builds it."""

import json
import os
import re
from pathlib import Path

import pytest
import yaml

from harness.paths import PROGRAMS, ROOT
from harness.processes import run
from runner.source.test_sources import subject  # noqa: F401
from support.postgres import dump_text, use, use_cluster

RELEASED = Path(os.environ.get("HOLDFAST_CACHE", "/var/cache/holdfast")) / "released" / "ff9622e"


def released(holdfast, *arguments):
    """It refuses the fields that it does not know."""
    argv = holdfast.argv(*arguments, "-o", "json")[1:]
    listed = json.loads(holdfast.file.read_text())
    del listed["items"][0]["spec"]["retry"]["requestBudget"]
    holdfast.file.write_text(json.dumps(listed))
    return json.loads(run(RELEASED / "holdfast", *argv, env=holdfast.environment))


def paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in paths(item, prefix)}
    if isinstance(value, dict):
        return {path for key, item in value.items() for path in paths(item, f"{prefix}.{key}")}
    return {prefix}


def test_its_backup_of_each_source_restores(holdfast, subject):  # noqa: F811
    original = subject.state()
    holdfast.spec["verify"] = {"level": subject.levels[-1]}
    released(holdfast, "run")
    assert holdfast.json("verify", "--identity", holdfast.key)[0]["result"] == "Passed"
    subject.spoil()
    holdfast.restore("--latest", "--overwrite")
    assert subject.state() == original


def test_its_backup_keeps_the_settings_and_what_the_schedule_leaves_out(holdfast, own_postgres):
    server = own_postgres
    server.sql(
        "CREATE TABLE cache AS SELECT 1; ALTER DATABASE shop SET work_mem = '7MB'", server.create("shop", orders=9)
    )
    original = dump_text(server, "shop")
    for form in ("custom", "plain", "cluster"):
        use(holdfast, server, "shop", "checksum", format=form, excludeTables=["cache"])
        if form == "cluster":
            use_cluster(holdfast, server, "checksum")
        released(holdfast, "run")
        server.sql("DELETE FROM orders", "shop")
        holdfast.restore("--latest", "--overwrite")
        assert dump_text(server, "shop") == original


def test_its_output_has_no_field_that_is_gone_and_it_reads_todays_backups(holdfast, postgres, shop):
    holdfast.spec["verify"] = {"level": "restore"}
    restore = ["restore", "--identity", holdfast.key, "--latest", "--overwrite"]
    original = postgres.fingerprint(shop)
    for command in (["run"], ["list"], ["verify", "--backup", "latest"], ["prune", "--dry-run"], restore):
        today = paths(holdfast.json(*command))
        assert paths(released(holdfast, *command)) - today == set()
    holdfast.backup()
    postgres.sql("DELETE FROM orders", shop)
    released(holdfast, *restore)
    assert postgres.fingerprint(shop) == original


@pytest.mark.parametrize("program", ["holdfast", "kubectl-holdfast"])
def test_its_commands_and_flags_are_all_there(program):
    commands = re.findall(r"^  ([a-z]+)  ", run(RELEASED / program, "--help"), re.MULTILINE)
    assert len(commands) > 5
    for command in commands:
        then, now = (
            set(re.findall(r"--[a-z-]+", run(folder / program, command, "--help"))) for folder in (RELEASED, PROGRAMS)
        )
        assert then - now == set(), command


def fields(schema, prefix=""):
    found = {(prefix, "type", schema.get("type")), *((prefix, "allows", value) for value in schema.get("enum", []))}
    for name, member in (schema.get("properties", {}) | ({"[]": schema["items"]} if "items" in schema else {})).items():
        found |= fields(member, f"{prefix}.{name}")
    return found


@pytest.mark.parametrize("name", ["backupschedule", "backuprun", "backuprestore"])
def test_its_fields_are_all_there(name):
    then, now = (
        fields(
            yaml.safe_load((folder / "crds" / f"{name}.yaml").read_text())["spec"]["versions"][0]["schema"][
                "openAPIV3Schema"
            ]
        )
        for folder in (RELEASED, ROOT)
    )
    assert then - now == set()
