import pytest

from harness import kube
from support.people import plugin
from support.runner import numbers
from support.specs import open_with_stock_tools, shell_source

STALLED = shell_source("head -c 12000000 /dev/urandom; sleep 600")


def quota(tenant, **hard):
    tenant.apply({"apiVersion": "v1", "kind": "ResourceQuota", "metadata": {"name": "q"}, "spec": {"hard": hard}})
    tenant.status("resourcequota/q", lambda status: "used" in status)


OBSTACLES = {
    "SecretMissing": (lambda tenant: tenant.kubectl("delete", "secret/login"), "login"),
    "ClaimUnavailable": (
        lambda tenant: tenant.spec.update(destinations=[{"name": "d", "volume": {"claimName": "nowhere"}}]),
        "nowhere",
    ),
    "ImagePullFailed": (lambda tenant: tenant.spec["pod"].update(image="localhost/absent:1"), "absent"),
    "Unschedulable": (lambda tenant: tenant.spec["pod"].update(nodeSelector={"disk": "gold"}), "selector"),
    "OverQuota": (lambda tenant: quota(tenant, pods="0"), "exceeded quota"),
    "PodRefused": (lambda tenant: tenant.spec["pod"].update(securityContext={"runAsUser": 0}), "PodSecurity"),
}


@pytest.mark.parametrize("reason", OBSTACLES)
def test_a_pod_that_cannot_start_shows_why_and_fails_at_the_deadline(tenant, receiver, reason):
    arrange, words = OBSTACLES[reason]
    tenant.spec.update(pod={"startTimeout": "25s"}, notifications=[{"name": "ops", "webhook": {"url": receiver.url}}])
    arrange(tenant)
    tenant.schedule()
    run = tenant.start()
    assert tenant.status(run, lambda status: status.get("reason") == reason, 60)["phase"] == "Pending"
    status = tenant.status(run)
    assert (status["phase"], status["reason"]) == ("Failed", reason)
    assert words in status["message"]
    assert status["hint"]
    assert tenant.wait(lambda: receiver.payloads("backup_failed"), "the webhook")[0]["data"]["reason"] == reason
    assert reason in tenant.event_reasons(run)
    assert tenant.items("jobs,pods") == []


def test_a_run_goes_on_once_its_obstacle_is_gone(tenant):
    quota(tenant, **{"count/jobs.batch": "0"})
    run = tenant.start()
    tenant.status(run, lambda status: status.get("reason") == "ScheduleNotFound")
    tenant.schedule()
    tenant.status(run, lambda status: status["reason"] == "OverQuota")
    tenant.kubectl("delete", "resourcequota/q")
    assert open_with_stock_tools(tenant.artifact(tenant.status(run)), tenant.key) == numbers()


def test_pod_settings_that_kubernetes_rejects_fail_at_once(tenant):
    tenant.schedule(pod={"resources": {"limts": {}}})
    assert "limts" in tenant.backup(phase="Failed")["message"]


ENDINGS = {
    "Evicted": lambda tenant, job: tenant.evict(job["pod"]),
    "PodDeleted": lambda tenant, job: tenant.kubectl("delete", "pod", job["pod"], "--wait=false"),
    "JobDeleted": lambda tenant, job: tenant.kubectl("delete", "job", job["name"], "--wait=false"),
    "TimedOut": lambda tenant, job: None,
}


@pytest.mark.parametrize("reason", ENDINGS)
def test_each_interruption_has_its_reason_and_aborts_the_upload(tenant, s3, reason):
    tenant.schedule(source=STALLED, timeout="10s" if reason == "TimedOut" else "1h")
    run = tenant.start()
    tenant.wait(lambda: s3.open_uploads(tenant.namespace), "an open upload")
    ENDINGS[reason](tenant, tenant.status(run, lambda status: "startTime" in status)["job"])
    status = tenant.status(run)
    assert (status["phase"], status["reason"], s3.open_uploads(tenant.namespace)) == ("Failed", reason, [])
    assert tenant.runner().ids() == []


def test_the_run_after_an_out_of_memory_kill_cleans_up(tenant, s3):
    good = tenant.spec["source"]
    # The memory goes into a file, so that the runner is the largest and is the one killed.
    tenant.schedule(
        source=shell_source("head -c 12000000 /dev/urandom; sleep 3; exec cat /dev/zero > /dev/shm/fill"),
        pod={"resources": {"requests": {"memory": "48Mi"}, "limits": {"memory": "48Mi"}}},
    )
    assert tenant.backup(phase="Failed")["reason"] == "OOMKilled"
    assert s3.open_uploads(tenant.namespace)
    tenant.schedule(source=good)
    assert open_with_stock_tools(tenant.artifact(tenant.backup()), tenant.key) == numbers()
    assert s3.open_uploads(tenant.namespace) == []


def test_injected_sidecars_hold_no_run_open(tenant):
    """With this many containers the kubelet also cuts the termination message, so the result comes from the log."""
    fields = f'image: "{kube.IMAGE}", command: ["sh", "-c", "trap exit TERM; sleep 3600 & wait"]'
    sidecars = [f'Object.spec.containers{{name: "mesh{index}", {fields}}}' for index in range(5)]
    tenant.mutate("pods", [("/spec/containers/-", each) for each in sidecars], "mesh0")
    tenant.spec["destinations"] += [
        {"name": f"d{index}", "s3": {**tenant.spec["destinations"][0]["s3"], "bucket": "absent" * 10}}
        for index in range(7)
    ]
    tenant.schedule()
    status = tenant.backup(phase="PartiallyFailed")
    pod = tenant.get(f"pod/{status['job']['pod']}")["status"]
    (runner,) = (each for each in pod["containerStatuses"] if each["name"] == "runner")
    assert pod["phase"] == "Running"
    assert len(runner["state"]["terminated"]["message"]) == 2048
    assert open_with_stock_tools(tenant.artifact(status), tenant.key) == numbers()
    tenant.wait(lambda: not tenant.items("pods"), "the pod to be removed")
    assert "dumped" in plugin(tenant, "logs", "shop").stdout


def test_a_second_pod_of_a_job_never_starts(tenant, receiver):
    hooks = {"before": [{"name": "mark", "http": {"url": receiver.url}}]}
    tenant.schedule(source=shell_source("sleep 12; seq 20000"), hooks=hooks)
    backup = tenant.start()
    job = tenant.get(f"job/{tenant.status(backup, lambda status: status.get('phase') == 'Running')['job']['name']}")
    template = job["spec"]["template"]
    # Owned, but not controlled, so that the Job controller does not remove it before it could start.
    owner = {"apiVersion": "batch/v1", "kind": "Job", "name": job["metadata"]["name"], "uid": job["metadata"]["uid"]}
    labels = {name: value for name, value in template["metadata"]["labels"].items() if "controller-uid" not in name}
    metadata = template["metadata"] | {"name": "twin", "labels": labels, "ownerReferences": [owner]}
    tenant.apply({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": template["spec"]})
    status = tenant.status(backup)
    assert (len(receiver.requests), tenant.get("pod/twin")["status"]["phase"]) == (1, "Pending")
    assert open_with_stock_tools(tenant.artifact(status), tenant.key) == numbers()
