"""What other tools in a cluster do to runs: Velero, drains, Kueue, meshes and OpenShift. Each is acted out."""

import json
import os
import subprocess
from pathlib import Path

import pytest
import yaml

from harness import kube
from harness.paths import CHART, HOLDFAST
from harness.processes import free_port, run
from support.runner import numbers
from support.specs import open_with_stock_tools, postgres_source, schedule_manifest, shell_source, unique

QUEUE = "kueue.x-k8s.io/queue-name"


def as_velero_restores(stored):
    metadata = {name: stored["metadata"].get(name, {}) for name in ("name", "labels", "annotations")}
    return {name: stored[name] for name in ("apiVersion", "kind", "spec")} | {"metadata": metadata}


def test_a_copy_of_a_finished_restore_or_run_is_not_carried_out(tenant, postgres, shop):
    tenant.schedule()
    original = postgres.fingerprint(shop)
    tenant.status(run := tenant.start())
    restore = tenant.start_restore(overwrite=True)
    assert tenant.status(restore)["phase"] == "Succeeded"
    fresh = tenant.kubectl("apply", "view-last-applied", restore)
    postgres.sql("DELETE FROM orders WHERE id > 1", shop)
    live = postgres.fingerprint(shop)
    for what, phase in ((restore, "Failed"), (run, "Skipped")):
        stored = tenant.get(what)
        for verb, copy in (("create", as_velero_restores(stored)), ("apply", stored)):
            tenant.kubectl("delete", what)
            tenant.kubectl(verb, "-f", "-", stdin=json.dumps(copy))
            status = tenant.status(what)
            assert (status["phase"], status["reason"], status.get("job")) == (phase, "AlreadyStarted", None)
    assert (postgres.fingerprint(shop), tenant.get("backupschedule/shop")["status"]["health"]) == (live, "Healthy")
    tenant.kubectl("delete", restore)
    tenant.kubectl("apply", "-f", "-", stdin=fresh)
    assert (tenant.status(restore)["phase"], postgres.fingerprint(shop)) == ("Succeeded", original)


def stalled_until_released(tenant, **changes):
    """A schedule whose first pod never ends, and whose later pods do."""
    tenant.schedule(source=shell_source("head -c 12000000 /dev/urandom; sleep 600"), **changes)
    return lambda: tenant.schedule(source=shell_source("seq 20000"))


def test_an_evicted_backup_runs_again_and_alarms_nobody(tenant, s3, receiver):
    channels = [{"name": "ops", "webhook": {"url": receiver.url}}]
    release = stalled_until_released(tenant, retry={"attempts": 2, "delay": "1s"}, notifications=channels)
    backup = tenant.start()
    tenant.wait(lambda: s3.open_uploads(tenant.namespace), "an open upload")
    release()
    tenant.evict(tenant.get(backup)["status"]["job"]["pod"])
    status = tenant.status(backup)
    assert (status["phase"], len(status["disruptions"]), s3.open_uploads(tenant.namespace)) == ("Succeeded", 1, [])
    assert open_with_stock_tools(tenant.artifact(status), tenant.key) == numbers()
    tenant.wait(lambda: receiver.payloads("backup_success"), "the webhook")
    assert [payload["event"] for payload in receiver.payloads()] == ["backup_started", "backup_success"]
    assert tenant.items("events", "--field-selector", "type=Warning,involvedObject.kind=BackupRun") == []


def test_a_queue_holds_gates_and_preempts_a_job(tenant, s3):
    def suspend(name, value):
        tenant.kubectl("patch", "job", name, "-p", json.dumps({"spec": {"suspend": value}}))

    def admit():
        name = tenant.status(backup, lambda status: status.get("reason") == "JobSuspended")["job"]["name"]
        assert tenant.get(f"job/{name}")["metadata"]["labels"][QUEUE] == "night"
        suspend(name, False)
        pod = f"pod/{tenant.status(backup, lambda status: status['reason'] == 'SchedulingGated')['job']['pod']}"
        tenant.wait(lambda: tenant.get(pod)["spec"]["schedulingGates"] == [{"name": "queue.test/place"}], "our gate")
        tenant.kubectl("patch", pod, "--type=merge", "-p", '{"spec": {"schedulingGates": []}}')
        return name

    gate = 'Object.spec.template.spec.schedulingGates{name: "queue.test/place"}'
    patches = {"/spec/suspend": "true", "/spec/template/spec/schedulingGates/-": gate}
    tenant.mutate("jobs", patches.items(), "queue.test")
    release = stalled_until_released(tenant, retry={"attempts": 2, "delay": "1s"}, pod={"labels": {QUEUE: "night"}})
    backup = tenant.start()
    first = admit()
    tenant.wait(lambda: s3.open_uploads(tenant.namespace), "an open upload")
    release()
    suspend(first, True)
    tenant.status(backup, lambda status: "disruptions" in status)
    second = admit()
    assert open_with_stock_tools(tenant.artifact(tenant.status(backup)), tenant.key) == numbers()
    assert [job["metadata"]["name"] for job in tenant.items("jobs")] == [second]


def test_an_init_container_that_fails_is_named(tenant):
    container = f'Object.spec.initContainers{{name: "vault", image: "{kube.IMAGE}", command: ["sh", "-c", "exit 7"]}}'
    tenant.mutate("pods", [("/spec/initContainers", f"[{container}]")], "vault")
    tenant.schedule()
    status = tenant.backup(phase="Failed")
    assert status["reason"] == "InitContainerFailed"
    assert "vault ended with exit code 7" in status["message"]


def test_a_restore_waits_for_a_proxy_that_comes_up_late(tenant, postgres, shop):
    tenant.schedule(source=postgres_source(postgres, shop, connectTimeout="2m"))
    tenant.backup()
    target = {"postgres": {"host": "db", "port": 5432}}
    closed, open_ = (kube.node_service("db", 5432, port) for port in (free_port(), postgres.port))
    tenant.apply(*closed)
    restore = tenant.start_restore(database=(copy := unique("copy")), target=target)
    tenant.status(restore, lambda status: status.get("stage") == "plan")
    tenant.apply(*open_)
    assert tenant.status(restore)["phase"] == "Succeeded"
    assert postgres.fingerprint(copy) == postgres.fingerprint(shop)


def test_a_hook_can_call_curl(tenant, receiver):
    tenant.schedule(hooks={"after": [{"name": "ping", "command": {"argv": ["curl", "-fsS", "-d{}", receiver.url]}}]})
    tenant.backup()
    assert len(receiver.requests) == 1


def test_exec_reaches_an_api_server_by_its_ipv6_address(tenant):
    tenant.pod("shop")
    config = Path(os.environ["KUBECONFIG"]).read_text().replace(kube.NODE_IP, f"[{kube.NODE_IPV6}]")
    (tenant.directory / "config").write_text(config)
    source = {"command": {"exec": {"pod": "shop"}, "argv": ["seq", "20000"]}}
    spec = tenant.spec | {"source": source, "destinations": [{"name": "d", "volume": {"path": "store"}}]}
    (tenant.directory / "store").mkdir()
    (tenant.directory / "shop.yaml").write_text(json.dumps(schedule_manifest("shop", spec, namespace=tenant.namespace)))
    environment = os.environ | {"KUBECONFIG": "config", "HOLDFAST_STATE_DIR": str(tenant.directory)}
    subprocess.run([HOLDFAST, "run", "-f", "shop.yaml"], cwd=tenant.directory, env=environment, check=True)
    (artifact,) = tenant.directory.glob("store/**/*.age")
    assert open_with_stock_tools(artifact, tenant.key) == numbers()


@pytest.mark.parametrize(
    ("flags", "ids"),
    [
        ([], {"runAsUser": 65532, "runAsGroup": 65532, "fsGroup": 65532}),
        (["--api-versions=security.openshift.io/v1"], {}),  # as Argo CD renders it
        (["--set=openshift=true", "--set=jobDefaults.securityContext.fsGroup=7"], {"fsGroup": 7}),
        (
            ["--api-versions=security.openshift.io/v1", "--set=openshift=false"],
            {"runAsUser": 65532, "runAsGroup": 65532, "fsGroup": 65532},
        ),
    ],
)
def test_the_chart_leaves_ids_to_openshift_and_names_each_registry(flags, ids):
    objects = {each["kind"]: each for each in yaml.safe_load_all(run("helm", "template", CHART, *flags)) if each}
    defaults = yaml.safe_load(objects["ConfigMap"]["data"]["job-defaults.yaml"])
    assert defaults["securityContext"] == ids | {"fsGroupChangePolicy": "OnRootMismatch"}
    (controller,) = objects["Deployment"]["spec"]["template"]["spec"]["containers"]
    images = [each.split("=")[2] for each in controller["args"] if each.startswith("--tools-image")]
    assert {image.split("/")[0] for image in images} == {"docker.io"}
