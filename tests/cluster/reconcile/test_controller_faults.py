import json
import random
import signal
import time
import urllib.request

import pytest

from harness.paths import ROOT
from harness.processes import run, wait_for
from support.controller import Controller, chart_token, lease
from support.runner import numbers
from support.specs import open_with_stock_tools, schedule_manifest, shell_source
from support.tenant import FINAL, seconds

pytestmark = [pytest.mark.disruptive, pytest.mark.usefixtures("no_controller")]


def compact_etcd():
    def call(path, body):
        return json.load(urllib.request.urlopen(f"http://127.0.0.1:2379/v3/kv/{path}", json.dumps(body).encode()))

    call("compaction", {"revision": call("range", {"key": "AA=="})["header"]["revision"], "physical": True})


def restart_api_server(seconds_down):
    run(ROOT / "hack" / "cluster", "restart", "kube-apiserver", str(seconds_down))


def test_paging_token_rotation_relisting_and_a_clean_shutdown(tenant):
    many = [schedule_manifest(f"s{index}", tenant.spec) for index in range(450)]
    tenant.kubectl("create", "-f", "-", stdin=json.dumps({"apiVersion": "v1", "kind": "List", "items": many}))
    controller = Controller()
    controller.token.write_text("not-yet-valid")
    with controller:
        wait_for(lambda: any("Unauthorized" in message for message in controller.messages()), "a refusal")
        assert (controller.probe("/healthz"), controller.probe("/readyz")) == (200, 503)
        controller.token.write_text(chart_token())
        tenant.wait(
            lambda: tenant.kubectl("get", "backupschedules").count("NoBackupYet") == 450 * 2, "every page's status"
        )
        assert controller.probe("/readyz") == 200

        # A restarted API server has no history, so the watches get 410 and must find this change by listing.
        controller.process.send_signal(signal.SIGSTOP)
        tenant.kubectl("patch", "backupschedule/s449", "--type=merge", "-p", '{"spec": {"suspend": true}}')
        try:
            restart_api_server(0)
        finally:
            controller.process.send_signal(signal.SIGCONT)
        tenant.schedule(runOnCreate=True)
        status = tenant.status("backupschedule/shop", lambda status: "lastSuccess" in status)
        assert open_with_stock_tools(tenant.artifact(status["lastSuccess"]), tenant.key) == numbers()
        assert tenant.get("backupschedule/s449")["status"]["health"] == "Suspended"
        assert any("listing again" in message for message in controller.messages())
        controller.shut_down()
    assert lease().get("holderIdentity", "") == ""
    tenant.kubectl("delete", "--raw", f"/apis/holdfast.dev/v1/namespaces/{tenant.namespace}/backupschedules")


def test_after_downtime_one_run_catches_up_unless_it_is_too_late(tenant):
    tenant.schedule("eager", schedule="@every 10s")
    tenant.schedule("punctual", schedule="@every 20s", startingDeadline="1s")
    time.sleep(21)
    time.sleep((3 - time.time()) % 20)  # to just after a slot
    with Controller():
        tenant.wait(
            lambda: {each["spec"]["scheduleName"] for each in tenant.finished_runs()} == {"eager", "punctual"},
            "the runs",
        )
    first = {each["spec"]["scheduleName"]: each for each in reversed(tenant.finished_runs())}
    assert first["eager"]["spec"]["slots"]["count"] >= 2
    assert open_with_stock_tools(tenant.artifact(first["eager"]["status"], "eager"), tenant.key) == numbers()
    assert (first["punctual"]["status"]["phase"], first["punctual"]["status"]["reason"]) == (
        "Skipped",
        "DeadlineMissed",
    )


def test_a_crash_of_the_controller_never_restores_twice(tenant, postgres, shop):
    postgres.sql("CREATE MATERIALIZED VIEW pause AS SELECT count(pg_sleep(3))", shop)
    original = postgres.fingerprint(shop)
    with Controller() as controller:
        tenant.schedule()
        tenant.backup()
        restore = tenant.start_restore(overwrite=True)
        tenant.status(restore, lambda status: "job" in status)
        controller.crash_and_restart()
        assert tenant.status(restore)["phase"] == "Succeeded"
        assert postgres.fingerprint(shop) == original
        postgres.sql("DELETE FROM orders", shop)
        controller.shut_down()
        tenant.kubectl("delete", "jobs", "--all")
        controller.start()
        tenant.backup()
    assert postgres.sql("SELECT count(*) FROM orders", shop) == "0"


INTERVAL = 30
SCHEDULES = 20


def assert_slots_are_tiled(schedule, runs):
    created = seconds(schedule["metadata"]["creationTimestamp"])
    expected = created - created % INTERVAL + INTERVAL
    for slots in sorted((each["spec"]["slots"] for each in runs), key=lambda slots: slots["first"]):
        assert seconds(slots["first"]) == expected
        expected += slots["count"] * INTERVAL
        assert seconds(slots["last"]) == expected - INTERVAL
    return expected


@pytest.mark.timeout(900)
def test_twenty_schedules_come_through_every_kind_of_fault(tenant, receiver):
    # Each start of a dump leaves a mark, whatever then becomes of its pod.
    hooks = {"before": [{"name": "mark", "http": {"url": receiver.url}}]}
    tenant.spec.update(
        schedule=f"@every {INTERVAL}s",
        jitter="20s",
        source=shell_source("sleep 3; seq 20000"),
        hooks=hooks,
        history={"succeeded": 1000, "failed": 1000},
    )
    chance = random.Random(4)

    def delete_active(kind):
        def victims():
            active = [each["status"] for each in tenant.items("backupruns") if each["status"].get("phase") == "Running"]
            return [status["job"]["pod" if kind == "pod" else "name"] for status in active]

        tenant.kubectl(
            "delete",
            kind,
            *chance.sample(found := tenant.wait(victims, "a running backup"), min(2, len(found))),
            "--wait=false",
            "--ignore-not-found",
        )

    def leader():
        return tenant.wait(lambda: [each for each in controllers if each.leads()], "a leader")[0]

    def kill_leader():
        leader().crash_and_restart()

    with Controller() as one, Controller() as two:
        controllers = (one, two)
        tenant.apply(*(schedule_manifest(f"s{index}", tenant.spec) for index in range(SCHEDULES)))
        for seconds_down in (1, 14):
            for fault in (lambda: delete_active("pod"), kill_leader, lambda: delete_active("job"), compact_etcd):
                fault()
                time.sleep(chance.uniform(1, 6))
            leader()
            restart_api_server(seconds_down)
            delete_active("pod")
        calm_since = time.time()
        tenant.wait(
            lambda: all(
                seconds(each["status"].get("lastSuccess", {}).get("startTime", "2000-01-01")) > calm_since
                for each in tenant.items("backupschedules")
            ),
            "each schedule to succeed again",
            300,
        )
        tenant.spec["suspend"] = True
        tenant.apply(*(schedule_manifest(f"s{index}", tenant.spec) for index in range(SCHEDULES)))
        tenant.wait(
            lambda: all(each["status"]["observedGeneration"] == 2 for each in tenant.items("backupschedules")),
            "the suspension",
        )
        tenant.wait(
            lambda: all(each["status"].get("phase") in FINAL for each in tenant.items("backupruns")),
            "no run to be stuck",
            240,
        )
        assert any("lost the lease" in message for each in controllers for message in each.messages())
        for each in controllers:
            each.shut_down()

    runs = tenant.items("backupruns")
    marks = [payload["run"] for payload in receiver.payloads()]
    assert len(marks) == len(set(marks))
    for schedule in tenant.items("backupschedules"):
        name = schedule["metadata"]["name"]
        own = [each for each in runs if each["spec"]["scheduleName"] == name]
        assert assert_slots_are_tiled(schedule, own) > calm_since - INTERVAL
        spans = sorted(
            (each["status"]["startTime"], each["status"]["completionTime"])
            for each in own
            if each["status"]["phase"] == "Succeeded"
        )
        assert all(spans[index][1] <= spans[index + 1][0] for index in range(len(spans) - 1))
        succeeded = [each["status"] for each in own if each["status"]["phase"] == "Succeeded"]
        assert {status["backupId"] for status in succeeded} <= set(tenant.runner(name).ids())
        assert all(
            open_with_stock_tools(tenant.artifact(status, name), tenant.key) == numbers() for status in succeeded
        )
    reasons = [each["status"]["reason"] for each in runs]
    print({reason: reasons.count(reason) for reason in set(reasons)})
    assert {"BackupStored"} < set(reasons) <= {"BackupStored", "PodDeleted", "JobDeleted"}
