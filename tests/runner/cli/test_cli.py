import json
import os
import pty
import subprocess
import time

import pytest
import yaml

from support import bad_specs
from support.runner import numbers
from support.specs import schedule_manifest, shell_source


@pytest.mark.parametrize(("path", "value", "words"), bad_specs.CASES, ids=lambda value: str(value)[:24])
def test_a_wrong_spec_is_refused_by_name(holdfast, path, value, words):
    holdfast.spec = bad_specs.changed(path, value)
    errors = holdfast("validate", code=3).stderr
    assert words in errors
    assert "hint:" in errors


def test_validate_shows_the_defaults(holdfast):
    for line in bad_specs.GOOD_SCHEDULES:
        holdfast.spec = bad_specs.changed("schedule", line)
        spec = holdfast.json("validate")["spec"]
    assert (spec["timeZone"], spec["verify"]["level"], spec["retry"], spec["source"]["postgres"]["port"]) == (
        "UTC",
        "checksum",
        {"attempts": 3, "delay": "5s", "requestBudget": "3m"},
        5432,
    )


def test_a_typo_gets_a_suggestion(holdfast):
    holdfast.spec["retention"] = {"keepdaily": 7}
    assert "did you mean keepDaily?" in holdfast("validate", code=3).stderr


def test_a_name_cannot_lead_out_of_the_destination(holdfast):
    holdfast.name = "../escape"
    assert "metadata.name" in holdfast("run", code=3).stderr


def test_every_command_explains_itself(holdfast):
    listing = holdfast.bare("--help").stdout.split("Commands:\n")[1].split("\n\n")[0]
    commands = [line.split()[0] for line in listing.splitlines()]
    assert {"run", "list", "restore", "verify", "prune", "validate", "next", "keygen", "decrypt"} <= set(commands)
    for command in commands:
        assert f"Usage: holdfast {command}" in holdfast.bare(command, "--help").stdout
        assert "unknown flag --bogus" in holdfast.bare(command, "--bogus", code=3).stderr


def test_next_prints_slots_in_utc(holdfast):
    output = holdfast.bare(
        "next", "30 2 * * *", "--time-zone", "Europe/Berlin", "--after", "2026-03-28T12:00:00Z", "--count", "2"
    ).stdout
    assert output == "2026-03-29T01:00:00Z\n2026-03-30T00:30:00Z\n"
    assert "never comes" in holdfast.bare("next", "0 0 30 2 *", code=3).stderr


@pytest.mark.parametrize(
    ("scripts", "code"),
    [(["seq 5", "seq 6"], 0), (["false", "seq 6"], 5), (["false", "false"], 1), ([None, "seq 6"], 5)],
)
def test_all_goes_on_past_a_failure(holdfast, scripts, code):
    documents = [
        schedule_manifest(f"s{index}", {**holdfast.spec, "source": script and shell_source(script)})
        for index, script in enumerate(scripts)
    ]
    holdfast.file.write_text(yaml.safe_dump_all([{"kind": "ConfigMap"}, None, *documents]))
    assert "--all" in holdfast.bare("run", "-f", holdfast.file, code=3).stderr
    results = json.loads(holdfast.bare("run", "-f", holdfast.file, "--all", "-o", "json", code=code).stdout)
    assert [result["phase"] == "Succeeded" for result in results] == [
        script not in ("false", None) for script in scripts
    ]
    if code != 1:
        holdfast.name = "s1"
        assert holdfast.restored_bytes() == numbers(6)


def test_secrets_may_come_encoded_from_another_file(holdfast):
    holdfast.spec["source"] = shell_source('echo "$WORD"')
    holdfast.spec["source"]["command"]["env"] = [{"name": "WORD", "valueSecretRef": {"name": "other", "key": "word"}}]
    assert 'Secret "other" not found' in holdfast("run", code=3).stderr
    secret = holdfast.directory / "secret.yaml"
    secret.write_text("kind: Secret\r\nmetadata: {name: other}\r\ndata: {word: aGVsbG8=}\r\n", encoding="utf-16")
    holdfast("run", "-f", secret)
    assert holdfast.restored_bytes() == b"hello\n"


def test_status_serves_as_a_health_check(holdfast):
    assert "never" in holdfast("status", "--max-age", "1h", code=1).stderr
    holdfast.bare("status", "--max-age", "1h", code=1)
    backup = holdfast.backup()["backupId"]
    assert backup in holdfast.bare("status", "--max-age", "1h").stdout
    time.sleep(2)
    assert holdfast.json("status", "--max-age", "1s", code=1)[0]["healthy"] is False


def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not(holdfast):
    holdfast.spec["source"] = shell_source("seq 100000; sleep 0.5")
    assert "\r" not in holdfast("run").stderr
    ours, theirs = pty.openpty()
    subprocess.run(holdfast.argv("run"), stderr=theirs, env={**holdfast.environment, "TERM": "xterm"}, check=True)
    assert b"] 575.1 KiB" in os.read(ours, 65536)
