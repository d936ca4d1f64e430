"""What backups do to the claims of others, and what those do to backups."""

import os

import pytest

from support.people import plugin
from support.runner import numbers
from support.specs import open_with_stock_tools

OWNER = 4321
ON_THE_CLAIM = [{"name": "disk", "volume": {"claimName": "data", "path": "holdfast"}}]


def hold(tenant, claim):
    volumes = {"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": claim}}]}
    tenant.pod("app", spec=volumes, volumeMounts=[{"name": "data", "mountPath": "/data"}])


@pytest.mark.parametrize("mounted", ["as the destination too", "by the pod's own volumes"])
def test_the_files_of_a_source_keep_their_group_and_mode(tenant, mounted):
    volume = tenant.claim("data")
    (volume / "app").mkdir(mode=0o700)
    (secret := volume / "app/secret").write_text("private")
    secret.chmod(0o600)
    for path in (volume, secret.parent, secret):
        os.chown(path, OWNER, OWNER)
    del tenant.spec["source"]
    pod = {"securityContext": {"runAsUser": OWNER, "runAsGroup": OWNER}}
    if mounted == "as the destination too":
        tenant.schedule(files=[{"name": "app", "claimName": "data", "path": "app"}], destinations=ON_THE_CLAIM, pod=pod)
    else:
        pod["volumes"] = [{"name": "own", "persistentVolumeClaim": {"claimName": "data"}}]
        pod["volumeMounts"] = [{"name": "own", "mountPath": "/data"}]
        tenant.schedule(files=[{"name": "app", "path": "/data/app"}], pod=pod)

    def state():
        return secret.read_text(), [(path.stat().st_gid, path.stat().st_mode) for path in (volume, secret)]

    before = state()
    tenant.backup()
    assert state() == before
    secret.write_text("spoiled")
    status = tenant.status(tenant.start_restore(overwrite=True, safetyBackup="required"))
    assert (status["phase"], state()) == ("Succeeded", before), status


def test_a_deleted_claim_goes_and_the_log_stays(tenant):
    volume = tenant.claim("data")
    tenant.schedule(destinations=ON_THE_CLAIM)
    status = tenant.status(run := tenant.start(name="kept"))
    log = plugin(tenant, "logs", "kept").stdout
    tenant.kubectl("delete", "pvc/data", "--timeout=120s")
    assert tenant.items("pods") == []
    assert "dumped" in log
    assert plugin(tenant, "logs", "kept").stdout == log
    assert tenant.get(run)["status"].items() >= status.items()
    assert open_with_stock_tools(tenant.artifact(status, root=volume), tenant.key) == numbers()


def test_a_destination_that_another_pod_holds_is_written_on_its_node(tenant):
    volume = tenant.claim("data")
    volume.chmod(0o777)
    hold(tenant, "data")
    tenant.schedule(destinations=ON_THE_CLAIM)
    status = tenant.backup()
    assert "matchFields" in str(tenant.get(f"pod/{status['job']['pod']}")["spec"]["affinity"])
    assert open_with_stock_tools(tenant.artifact(status, root=volume), tenant.key) == numbers()


def test_a_claim_for_one_pod_alone_names_its_holder_and_is_used_once_free(tenant):
    volume = tenant.claim("data", "ReadWriteOncePod")
    hold(tenant, "data")
    tenant.schedule(destinations=ON_THE_CLAIM)
    status = tenant.status(run := tenant.start(), lambda status: "reason" in status)
    assert (status["reason"], status["message"]) == (
        "ClaimInUse",
        'the claim "data" is ReadWriteOncePod, and pod app is using it',
    )
    tenant.kubectl("delete", "pod/app")
    assert open_with_stock_tools(tenant.artifact(tenant.status(run), root=volume), tenant.key) == numbers()


@pytest.mark.usefixtures("shop")
def test_a_trial_runs_on_an_ephemeral_volume_that_goes_with_the_run(tenant):
    directory, claim = tenant.volume("scratch")
    tenant.schedule(
        verify={"level": "restore"}, pod={"scratchVolume": {"ephemeral": {"volumeClaimTemplate": {"spec": claim}}}}
    )
    untouched = directory.stat().st_mtime_ns
    status = tenant.backup()
    assert (status["verification"]["result"], status["verification"]["rows"]) == ("Passed", 5200)
    assert directory.stat().st_mtime_ns != untouched
    tenant.wait(lambda: not tenant.items("pods,pvc"), "the pod and its claim to go")
    assert "dumped" in plugin(tenant, "logs", "shop").stdout


def test_a_trial_stops_before_its_room_is_used_up(tenant, postgres, shop):
    postgres.sql("CREATE TABLE wide AS SELECT repeat(g::text, 200) FROM generate_series(1, 150000) g", shop)
    tenant.schedule(verify={"level": "restore", "scratchSize": "100Mi"})
    status = tenant.backup()
    assert status["verification"]["result"] == "Inconclusive"
    (runner,) = tenant.get(f"pod/{status['job']['pod']}")["spec"]["containers"]
    assert runner["resources"]["requests"]["ephemeral-storage"] == "100Mi"
