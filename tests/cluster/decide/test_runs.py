import itertools

import yaml

from harness.paths import EXAMPLES
from support.runner import numbers
from support.specs import open_with_stock_tools, shell_source
from support.tenant import condition, seconds


def test_progress_shows_at_a_bounded_rate_and_a_slow_run_warns_once(tenant, receiver):
    tenant.schedule(
        source=shell_source("for i in $(seq 150); do seq 1000; sleep 0.1; done"),
        warnAfter="5s",
        notifications=[{"name": "ops", "webhook": {"url": receiver.url}}],
    )
    seen = []
    status = tenant.status(
        tenant.start(),
        lambda status: seen.append((status.get("stage"), status.get("bytes"))) or "completionTime" in status,
    )
    progress = {count for stage, count in seen if stage == "dump"}
    assert 2 <= len(progress) <= status["durationSeconds"] / 2 + 2
    tenant.wait(lambda: receiver.payloads("backup_success"), "the webhook")
    assert [payload["event"] for payload in receiver.payloads()] == [
        "backup_started",
        "backup_warning",
        "backup_success",
    ]
    assert "dump" in status["warnings"][0]
    assert open_with_stock_tools(tenant.artifact(status), tenant.key) == numbers(1000) * 150


def slot_runs(tenant, enough):
    runs = tenant.wait(lambda: (runs := tenant.finished_runs()) and enough(runs) and runs, "runs")
    return sorted(runs, key=lambda run: run["spec"]["slots"]["last"])


def test_slots_wait_for_a_running_backup_and_merge(tenant):
    tenant.schedule(schedule="@every 10s", source=shell_source("sleep 21; seq 5"))
    first, second = slot_runs(tenant, lambda runs: len(runs) >= 2)[:2]
    assert second["spec"]["slots"]["count"] >= 2
    assert seconds(second["spec"]["slots"]["first"]) == seconds(first["spec"]["slots"]["last"]) + 10
    assert second["status"]["startTime"] >= first["status"]["completionTime"]


def test_slots_can_be_skipped_instead(tenant):
    tenant.schedule(schedule="@every 10s", overlap="Skip", source=shell_source("sleep 12; seq 5"))
    runs = slot_runs(tenant, lambda runs: any(run["status"]["phase"] == "Succeeded" for run in runs))
    assert [(run["status"]["phase"], run["status"]["reason"]) for run in runs[:2]] == [
        ("Succeeded", "BackupStored"),
        ("Skipped", "Overlap"),
    ]


def test_a_token_runs_once_and_history_keeps_the_last_success(tenant):
    seen = [None]

    def run_token(token, **changes):
        tenant.schedule(runNow=token, **changes)
        status = tenant.status("backupschedule/shop", lambda status: status.get("lastRun", {}).get("run") not in seen)
        seen.append(status["lastRun"]["run"])
        return seen[-1]

    success = run_token("a", suspend=True, history={"succeeded": 0, "failed": 1})
    tenant.schedule(timeout="1h")
    assert (
        tenant.status("backupschedule/shop", lambda status: status["observedGeneration"] == 2)["health"] == "Suspended"
    )
    assert len(tenant.items("backupruns")) == 1
    run_token("b", source=shell_source("false"))
    latest = run_token("c")
    tenant.wait(
        lambda: {run["metadata"]["name"] for run in tenant.items("backupruns")} == {success, latest},
        "the history to shrink",
    )


def test_a_schedule_with_no_success_turns_overdue(tenant):
    tenant.schedule(schedule="@every 10s", overdueAfter="2s", source=shell_source("sleep 600"))
    assert (
        condition(tenant.status("backupschedule/shop", lambda status: status.get("health") == "Overdue"), "Overdue")[
            "status"
        ]
        == "True"
    )
    tenant.wait(lambda: "Overdue" in tenant.event_reasons("backupschedule/shop"), "the Event")


def test_a_slow_webhook_delays_no_slot_and_a_failed_one_is_sent_again(tenant, receiver):
    receiver.delay, receiver.statuses = 8, [500]
    tenant.schedule(
        schedule="@every 10s",
        overlap="Skip",
        history={"succeeded": 9, "failed": 9},
        notifications=[{"name": "ops", "webhook": {"url": receiver.url}}],
    )
    runs = slot_runs(tenant, lambda runs: len(runs) >= 3)
    assert all(
        seconds(run["metadata"]["creationTimestamp"]) - seconds(run["spec"]["slots"]["last"]) <= 4 for run in runs
    )
    assert all(
        seconds(b["spec"]["slots"]["last"]) - seconds(a["spec"]["slots"]["last"]) == 10
        for a, b in itertools.pairwise(runs)
    )
    outbox = tenant.status(
        f"backuprun/{runs[0]['metadata']['name']}", lambda status: status["notifications"][-1]["state"] == "Sent"
    )["notifications"]
    assert [(entry["event"], entry["attempts"]) for entry in outbox] == [("backup_started", 2), ("backup_success", 1)]


def test_exec_hooks_get_the_facts_and_fail_with_their_cause(tenant):
    tenant.pod("shop")

    def hook(name, script, **extra):
        return {"name": name, "exec": {"pod": "shop", "container": "app", "argv": ["sh", "-c", script]}, **extra}

    note = hook("thaw", 'echo "$HOLDFAST_PHASE $HOLDFAST_BACKUP_ID" >> /tmp/notes', always=True)
    tenant.schedule(pod={"serviceAccountName": "default"}, hooks={"after": [note]})
    assert "pods/exec" in tenant.backup(phase="PartiallyFailed")["hint"]
    tenant.apply(*list(yaml.safe_load_all((EXAMPLES / "hooks.yaml").read_text()))[:3])
    tenant.schedule(pod={"serviceAccountName": "backup-hooks"})
    status = tenant.backup()
    tenant.schedule(
        hooks={
            "before": [hook("freeze", "head -c 300000 /dev/zero | tr '\\0' .; sleep 1; echo busy >&2; exit 9")],
            "after": [note],
        }
    )
    assert tenant.backup(phase="Failed")["message"].endswith("busy")
    tenant.schedule(hooks={"before": [hook("freeze", "sleep 600", timeout="2s")], "after": [note]})
    assert "did not end within 2s" in tenant.backup(phase="Failed")["message"]
    notes = tenant.kubectl("exec", "shop", "--", "cat", "/tmp/notes").splitlines()
    assert (notes[0], [line.split()[0] for line in notes[1:]]) == (
        f"Succeeded {status['backupId']}",
        ["Failed", "Failed"],
    )
    assert open_with_stock_tools(tenant.artifact(status), tenant.key) == numbers()
