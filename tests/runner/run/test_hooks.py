"""Hooks and webhooks with no cluster."""

import json
import signal

import pytest

from harness.processes import free_port, wait_for
from support.runner import numbers
from support.specs import ref, shell_source


@pytest.fixture
def trace(holdfast):
    """Makes hooks that note their name and the run's facts, and reads the notes."""
    path = holdfast.directory / "trace"
    path.touch()

    class Trace:
        def hook(self, name, then="true", **extra):
            script = f'echo "{name} $HOLDFAST_PHASE $HOLDFAST_REASON" >> {path}; {then}'
            return {"name": name, "command": {"argv": ["sh", "-c", script]}, **extra}

        def lines(self):
            return [line.strip() for line in path.read_text().splitlines()]

    tracer = Trace()
    holdfast.spec["hooks"] = {
        "before": [tracer.hook("freeze")],
        "after": [tracer.hook("announce"), tracer.hook("thaw", always=True)],
        "onError": [tracer.hook("page")],
    }
    return tracer


def test_hooks_run_in_order_with_the_facts(holdfast, trace, receiver):
    headers = [{"name": "X-Token", "valueSecretRef": ref("password")}]
    holdfast.spec["hooks"]["after"].append({"name": "call", "http": {"url": receiver.url, "headers": headers}})
    result = holdfast.backup()
    assert trace.lines() == ["freeze Running", "announce Succeeded", "thaw Succeeded"]
    assert receiver.payloads()[0]["backupId"] == result["backupId"]
    assert receiver.requests[0].headers["X-Token"] == holdfast.secrets["password"]
    assert holdfast.restored_bytes() == numbers()


@pytest.mark.parametrize(
    ("then", "words"), [("echo locked >&2; exit 7", "code 7: locked"), ("sleep 600", "did not end within 1s")]
)
def test_a_failing_before_hook_is_not_retried_and_is_undone(holdfast, trace, then, words):
    holdfast.spec["retry"] = {"attempts": 3, "delay": "0s"}
    holdfast.spec["hooks"]["before"] = [trace.hook("freeze", then, timeout="1s"), trace.hook("never")]
    assert words in holdfast.backup(code=1)["message"]
    assert trace.lines() == ["freeze Running", "thaw Failed HookFailed", "page Failed HookFailed"]
    assert holdfast.ids() == []


def test_a_freeze_is_undone_after_a_signal(holdfast, trace):
    holdfast.spec["source"] = shell_source("sleep 600")
    runner = holdfast.start("run")
    wait_for(lambda: list(holdfast.disk.rglob("*.partial")), "the dump")
    runner.send_signal(signal.SIGTERM)
    assert runner.wait() == 1
    assert trace.lines() == ["freeze Running", "thaw Failed Interrupted", "page Failed Interrupted"]


def test_a_failing_after_hook_is_told_and_keeps_the_backup(holdfast, trace, receiver):
    receiver.statuses = [500]
    holdfast.spec["hooks"]["after"][0] = {"name": "call", "http": {"url": receiver.url}}
    assert holdfast.backup(code=5)["reason"] == "HookFailed"
    assert (len(receiver.requests), trace.lines()[-1]) == (1, "page PartiallyFailed HookFailed")
    assert holdfast.restored_bytes() == numbers()


def test_webhooks_have_the_agreed_envelope(holdfast, receiver):
    holdfast.secrets["url"] = receiver.url + "\n"
    holdfast.spec["notifications"] = [{"name": "ops", "webhook": {"urlSecretRef": ref("url")}}]
    receiver.statuses = [503]
    result = holdfast.backup()
    started, success = receiver.payloads()
    assert (started["event"], success["event"], success["project"]) == ("backup_started", "backup_success", "shop")
    assert {
        "runId",
        "project",
        "status",
        "duration",
        "dumpSize",
        "snapshotId",
        "repositorySize",
        "startedAt",
        "finishedAt",
    } <= set(success["data"])
    assert (success["data"]["status"], success["data"]["snapshotId"], success["data"]["dumpSize"]) == (
        "success",
        result["backupId"],
        len(numbers()),
    )
    assert "Verification: checksum, Passed" in success["text"]

    holdfast.spec["source"] = shell_source("printf 'a \"quote\" and \\\\ \\377' >&2; exit 1")
    holdfast.spec["notifications"][0]["events"] = ["backup_failed"]
    holdfast.backup(code=1)
    (failed,) = receiver.payloads()[2:]
    assert (failed["data"]["stage"], failed["data"]["attempt"]) == ("dump", 1)
    assert 'a "quote" and \\ ?' in failed["text"]


def test_a_slow_run_warns_once_and_goes_on(holdfast, receiver):
    holdfast.spec.update(
        source=shell_source("sleep 3; seq 20000"),
        warnAfter="1s",
        notifications=[{"name": "ops", "webhook": {"url": receiver.url}}],
    )
    holdfast.backup()
    assert [payload["event"] for payload in receiver.payloads()] == [
        "backup_started",
        "backup_warning",
        "backup_success",
    ]
    assert holdfast.restored_bytes() == numbers()


def test_a_dry_run_checks_everything_and_does_nothing(holdfast, shop, bucket, proxy, trace, receiver):
    holdfast.spec["destinations"].append(holdfast.volume("disk"))
    holdfast.spec["notifications"] = [{"name": "ops", "webhook": {"url": receiver.url}}]
    names = [check["name"] for check in holdfast.json("run", "--dry-run")["checks"]]
    assert {
        "spec",
        "keys",
        "tool postgres",
        f"source {shop}",
        "destination offsite",
        "free space disk",
        "hook thaw",
        "notifier ops",
    } <= set(names)
    assert len(holdfast("run", "--dry-run").stdout.splitlines()) == len(names) + 1
    assert (trace.lines(), receiver.requests, {entry[0] for entry in proxy.log}) == ([], [], {"GET"})
    assert not holdfast.disk.exists()
    assert not (holdfast.directory / "state").exists()

    holdfast.secrets["password"] = "wrong-password"
    holdfast.spec["notifications"][0]["webhook"]["url"] = f"http://127.0.0.1:{free_port()}/"
    checks = json.loads(holdfast("run", "--dry-run", "-o", "json", code=4).stdout)["checks"]
    assert [check["name"] for check in checks if not check["passed"]] == ["source postgres", "notifier ops"]
