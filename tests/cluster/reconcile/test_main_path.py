import hashlib
import json
import re

import pytest

from harness import kube
from harness.paths import EXAMPLES
from harness.postgres import literal
from support import bad_specs
from support.runner import numbers
from support.specs import (
    assert_no_secret,
    open_with_stock_tools,
    ref,
    restore_with_stock_tools,
    schedule_manifest,
    shell_source,
)
from support.tenant import condition


def test_a_scheduled_run_restores_with_stock_tools(tenant, postgres, shop, receiver):
    tenant.apply(kube.secret("hook", url=receiver.url))
    tenant.schedule(
        schedule="@every 15s", notifications=[{"name": "ops", "webhook": {"urlSecretRef": ref("url", "hook")}}]
    )
    schedule = tenant.status("backupschedule/shop", lambda status: "lastSuccess" in status)
    name = f"backuprun/{schedule['lastSuccess']['run']}"
    run = tenant.get(name)
    status = run["status"]
    artifact = tenant.artifact(status)
    assert restore_with_stock_tools(artifact, tenant.key, postgres) == postgres.fingerprint(shop)

    assert run["spec"]["slots"]["count"] == 1
    assert (status["storedBytes"], status["destinations"][0]["phase"], status["observedGeneration"]) == (
        artifact.stat().st_size,
        "Succeeded",
        1,
    )
    assert [stage["name"] for stage in status["stages"]] == ["prepare", "cleanup", "dump", "verify", "commit", "prune"]
    states = {each["type"]: each["status"] for each in schedule["conditions"]}
    states.pop("Notified", None)  # it appears once the first notice is through
    assert states == {
        "Ready": "True",
        "Stalled": "False",
        "LastRunSucceeded": "True",
        "Verified": "True",
        "Overdue": "False",
        "Pruned": "True",
    }
    assert schedule["nextRunTime"] > run["spec"]["slots"]["last"]
    assert re.search(
        r"backupschedule.holdfast.dev/shop +@every 15s +Healthy +\d+s +[\d.]+ KiB +Checksum",
        tenant.kubectl("get", "holdfast"),
    )
    tenant.wait(
        lambda: "BackupStored" in tenant.event_reasons(name) & tenant.event_reasons("backupschedule/shop"), "Events"
    )

    success = tenant.wait(lambda: receiver.payloads("backup_success"), "the webhook")[0]
    assert receiver.payloads()[0]["event"] == "backup_started"
    assert (success["data"]["runId"], success["data"]["snapshotId"]) == (run["metadata"]["name"], status["backupId"])
    pod = tenant.get(f"pod/{status['job']['pod']}")["spec"]
    assert pod["automountServiceAccountToken"] is False
    assert pod["containers"][0]["securityContext"]["readOnlyRootFilesystem"] is True
    log = tenant.kubectl("logs", status["job"]["pod"])
    assert json.loads(log.splitlines()[-1])["result"]["phase"] == "Succeeded"
    everything = tenant.kubectl("get", "holdfast,jobs,pods,events", "-o", "json") + log
    assert_no_secret(
        everything
        + kube.kubectl("-n", kube.SYSTEM_NAMESPACE, "logs", "-l", "app.kubernetes.io/name=holdfast", "--tail=-1")
    )
    assert receiver.url not in everything

    tenant.kubectl("delete", "backupschedule/shop")
    tenant.wait(lambda: not tenant.items("backupruns,jobs"), "its runs and Jobs to go")
    assert artifact.exists()


def test_the_api_server_refuses_what_the_command_line_refuses(tenant):
    def submit(spec):
        return tenant.kubectl(
            "create", "--dry-run=server", "-f", "-", stdin=json.dumps(schedule_manifest("shop", spec))
        )

    for path, value, words in bad_specs.CASES:
        with pytest.raises(RuntimeError, match=re.escape(words)):
            submit(bad_specs.changed(path, value))
    for line in bad_specs.GOOD_SCHEDULES:
        submit(bad_specs.changed("schedule", line))
    tenant.schedule()
    assert tenant.get("backupschedule/shop")["spec"] == tenant.runner().json("validate")["spec"]


def test_the_longest_names_on_a_claim_with_pod_settings(tenant):
    name = ".".join(["n" * 63] * 3 + ["n" * 61])
    disk = tenant.claim("backups")
    tenant.apply({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "extra"}, "data": {"file": "mounted"}})
    pod = {
        "labels": {"team": "shop"},
        "annotations": {"note": "kept"},
        "env": [{"name": "WORD", "value": "set"}],
        "volumes": [{"name": "extra", "configMap": {"name": "extra"}}],
        "volumeMounts": [{"name": "extra", "mountPath": "/extra"}],
        "securityContext": {"runAsUser": 4321},
        "nodeSelector": {"kubernetes.io/hostname": "node"},
        "tolerations": [{"key": "backups", "operator": "Exists"}],
    }
    source = shell_source("echo $(cat /extra/file) $WORD $(id -u) $(id -G)")
    tenant.schedule(
        name,
        runOnCreate=True,
        source=source,
        pod=pod,
        destinations=[{"name": "disk", "volume": {"claimName": "backups", "path": "holdfast"}}],
    )
    tenant.status(f"backupschedule/{name}", lambda status: "lastSuccess" in status)
    status = tenant.backup(name, name=name)
    assert open_with_stock_tools(tenant.artifact(status, name, disk), tenant.key) == b"mounted set 4321 65532\n"
    assert tenant.items("pods", "-l", "team=shop")[0]["metadata"]["annotations"]["note"] == "kept"
    assert "BackupStored" in tenant.event_reasons(f"backuprun/{name}")


def test_a_failure_is_named_everywhere_and_a_dry_run_finds_it(tenant, shop, receiver):
    tenant.schedule(notifications=[{"name": "ops", "webhook": {"url": receiver.url}}])
    checks = tenant.backup(dryRun=True)["checks"]
    assert {"name": "notifier ops", "passed": True, "message": "reachable"} in checks
    tenant.kubectl("patch", "secret/login", "-p", '{"stringData": {"password": "wrong-password"}}')
    assert tenant.backup(phase="Failed", dryRun=True)["reason"] == "LoginFailed"
    assert (receiver.requests, list(tenant.bucket.glob("holdfast/*"))) == ([], [])
    assert "lastRun" not in tenant.get("backupschedule/shop")["status"]

    tenant.backup(phase="Failed")
    schedule = tenant.status("backupschedule/shop", lambda status: status["health"] == "Failing")
    assert "password authentication failed" in condition(schedule, "LastRunSucceeded")["message"]
    assert condition(schedule, "Ready")["status"] == "True"
    assert tenant.wait(lambda: receiver.payloads("backup_failed"), "the webhook")[0]["data"]["reason"] == "LoginFailed"
    assert "LoginFailed" in tenant.event_reasons("backupschedule/shop")


def test_a_bad_schedule_stalls_alone_and_recovers(tenant):
    tenant.schedule("bad", timeZone="Mars/Olympus", runOnCreate=True)
    tenant.schedule("good", timeZone="UTC")
    status = tenant.status("backupschedule/bad", lambda status: status.get("health") == "Invalid")
    assert (condition(status, "Stalled")["status"], condition(status, "Ready")["reason"]) == ("True", "UnknownTimeZone")
    tenant.status("backupschedule/good", lambda status: status.get("health") == "Healthy")
    tenant.schedule("bad")
    status = tenant.status("backupschedule/bad", lambda status: status["health"] == "Healthy")
    assert open_with_stock_tools(tenant.artifact(status["lastSuccess"], "bad"), tenant.key) == numbers()


@pytest.mark.parametrize("example", ["verified.yaml", "hooks.yaml"])
def test_the_examples_work(tenant, postgres, s3, example):
    if not postgres.exists("shop"):
        postgres.create("shop", orders=100)
        postgres.sql(f"CREATE ROLE backup LOGIN PASSWORD {literal(postgres.password)} IN ROLE pg_read_all_data")
        s3.create("backups")
    disk = tenant.claim("backups")
    tenant.apply(
        kube.secret("db", password=postgres.password), kube.secret("s3", id=s3.access_key, secret=s3.secret_key)
    )
    tenant.apply(*kube.node_service("db", 5432, postgres.port), *kube.node_service("s3", 7070, s3.port))
    tenant.pod("shop")
    tenant.kubectl("apply", "-f", "-", stdin=(EXAMPLES / example).read_text().replace("age1...", tenant.recipient))
    status = tenant.backup()
    assert restore_with_stock_tools(tenant.artifact(status, root=disk), tenant.key, postgres) == postgres.fingerprint(
        "shop"
    )
    if example == "hooks.yaml":
        assert tenant.kubectl("exec", "shop", "--", "ls", "/tmp").split() == ["resumed"]
    else:
        second = tenant.backup()
        assert (status["verification"]["level"], second["verification"]["level"]) == ("restore", "checksum")
        assert second["recheck"]["cursor"] == status["backupId"]
        assert condition(tenant.get("backupschedule/shop")["status"], "Verified")["reason"] == "Restore"


def test_a_job_stays_under_64_mib(tenant):
    size = 200_000_000
    tenant.schedule(
        source=shell_source(f"head -c {size} /dev/urandom | tee /tmp/copy; sha256sum < /tmp/copy > /tmp/sum"),
        hooks={"after": [{"name": "tell", "command": {"argv": ["sh", "-c", "cat /tmp/sum > /proc/1/fd/2"]}}]},
        pod={"resources": {"limits": {"memory": "64Mi"}}},
    )
    status = tenant.backup()
    restored = open_with_stock_tools(tenant.artifact(status), tenant.key)
    assert len(restored) == size
    assert f"{hashlib.sha256(restored).hexdigest()}  -" in tenant.kubectl("logs", status["job"]["pod"])
