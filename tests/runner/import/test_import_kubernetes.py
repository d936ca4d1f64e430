"""Importing a workload, with its references kept."""

import base64

import pytest
import yaml

from support.importing import Import

IMAGE = "docker.io/prodrigestivill/postgres-backup-local:17@sha256:00"
LOGIN = {"POSTGRES_HOST": "db", "POSTGRES_USER": "shop", "POSTGRES_DB": "shop"}


def reference(name, key):
    return {"name": name, "key": key}


def container(variables=LOGIN, **fields):
    env = [
        {"name": name, **({"valueFrom": value} if isinstance(value, dict) else {"value": value})}
        for name, value in variables.items()
    ]
    return {"name": "app", "image": IMAGE, "env": env, **fields}


def thing(kind, name, **fields):
    return {"apiVersion": "v1", "kind": kind, "metadata": {"name": name, "namespace": "shop"}, **fields}


def workload(kind, *containers, spec=None, **pod):
    template = {"template": {"spec": {"containers": list(containers), **pod}}}
    return thing(
        kind, "dumps", spec=({"jobTemplate": {"spec": template}} if kind == "CronJob" else template) | (spec or {})
    )


def imported_from(holdfast, *objects, tool="backupgram", flags=()):
    return Import(holdfast, tool, {}, *flags, stdin=yaml.safe_dump_all(objects))


def test_a_cronjob_as_kubectl_lists_it(holdfast):
    secrets = {
        name: {"secretKeyRef": reference("db", name[9:].lower())} for name in ("POSTGRES_HOST", "POSTGRES_PASSWORD")
    }
    variables = LOGIN | secrets | {"SCHEDULE": "@hourly", "TZ": "Asia/Tokyo", "BACKUP_DIR": "/backups/pg/"}
    mounts = [{"name": "old", "mountPath": "/backups", "subPath": "shop"}]
    app = container(variables, command=["/bin/bash", "-x", "/backup.sh"], volumeMounts=mounts)
    app["securityContext"] = {"runAsUser": 568, "readOnlyRootFilesystem": True}
    toleration = {"key": "disk", "value": "1", "effect": "NoExecute", "tolerationSeconds": 5}
    cronjob = workload(
        "CronJob",
        app,
        spec={"schedule": "35 0 * * *", "timeZone": "Europe/Berlin"},
        volumes=[{"name": "old", "persistentVolumeClaim": {"claimName": "nas"}}],
        securityContext={"runAsUser": 1, "fsGroup": 2, "supplementalGroups": [3]},
        nodeSelector={"example.org/disk": "true"},
        tolerations=[toleration],
    )
    job = workload("Job", app)
    job["metadata"] = {"name": "dumps-1", "ownerReferences": [{"kind": "CronJob", "name": "dumps"}]}
    imported = imported_from(
        holdfast, {"kind": "List", "items": [job, cronjob, workload("Deployment", {"image": "web"})]}
    )
    assert [document["metadata"] for document in imported.documents] == [{"name": "dumps", "namespace": "shop"}]
    assert (imported.spec["schedule"], imported.spec["timeZone"]) == ("35 0 * * *", "Europe/Berlin")
    assert imported.postgres["hostSecretRef"] == reference("db", "host")
    assert imported.postgres["passwordSecretRef"] == reference("db", "password")
    assert (imported.store["claimName"], imported.store["path"]) == ("nas", "shop/pg")
    assert imported.spec["pod"] == {
        "securityContext": {"runAsUser": 568, "fsGroup": 2, "supplementalGroups": [3]},
        "nodeSelector": {"example.org/disk": "true"},
        "tolerations": [toleration],
    }
    assert "own command" not in imported.notes
    imported.then("validate")


def test_env_from_what_is_given(holdfast):
    sources = [{"configMapRef": {"name": "settings"}}, {"secretRef": {"name": "login"}, "prefix": "POSTGRES_"}]
    variables = {
        "POSTGRES_HOST": "$(CLUSTER)-rw.$$(x)",
        "BACKUP_ENCRYPTION_KEY": "$(POSTGRES_PASSWORD)",
        "BACKUP_KEEP_DAYS": {"configMapKeyRef": reference("settings", "DAYS")},
        "SCHEDULE": {"secretKeyRef": reference("login", "none") | {"optional": True}},
    }
    settings = thing("ConfigMap", "settings", data={"CLUSTER": "pg", "DAYS": 30, "POSTGRES_HOST": "overridden"})
    login = thing(
        "Secret",
        "login",
        stringData={"USER": "u", "PASSWORD": "canary"},
        data={"DB": base64.b64encode(b"a,b").decode()},
    )
    elsewhere = settings | {"metadata": {"name": "settings", "namespace": "other"}, "data": {"DAYS": 1}}
    files = {
        "a.yaml": workload("Deployment", container(variables, envFrom=sources)),
        "b.yaml": yaml.safe_dump_all([settings, login, elsewhere]),
    }
    imported = Import(holdfast, "backupgram", files, "b.yaml")
    assert (imported.postgres["host"], imported.postgres["databases"]) == ("pg-rw.$(x)", ["a", "b"])
    assert imported.postgres["userSecretRef"] == reference("login", "USER")
    assert imported.spec["encryption"]["gpg"]["passphraseSecretRef"] == reference("login", "PASSWORD")
    assert (imported.spec["retention"]["keepWithinDaily"], imported.spec["schedule"]) == ("31d", "@daily")
    assert "canary" not in imported.text


def test_env_from_what_is_not_given(holdfast):
    app = container({"POSTGRES_HOST": "db"}, envFrom=[{"secretRef": {"name": "login"}}])
    imported = imported_from(holdfast, workload("Deployment", app))
    for field, key in (("user", "POSTGRES_USER"), ("password", "POSTGRES_PASSWORD"), ("database", "POSTGRES_DB")):
        assert imported.postgres[f"{field}SecretRef"] == reference("login", key)
    assert "the Secret login, which is not in the input" in imported.notes
    app["envFrom"].append({"configMapRef": {"name": "settings"}})
    imported = imported_from(holdfast, workload("Deployment", app | {"image": "ganiyevuz/backupgram"}))
    assert (imported.postgres["user"], imported.secrets) == (
        "FILL-IN",
        dict.fromkeys(("password", "passphrase"), "FILL-IN"),
    )


def test_a_sidecar_of_a_statefulset_with_its_settings_in_files(holdfast):
    variables = {
        "POSTGRES_HOST": "localhost",
        "POSTGRES_USER_FILE": "/login/name",
        "POSTGRES_PASSWORD_FILE": "/whole/word",
        "POSTGRES_DB_FILE": "/list",
        "PGSSLROOTCERT": "/whole/ca.crt",
    }
    mounts = [{"name": name, "mountPath": f"/{name}"} for name in ("login", "whole", "backups")]
    mounts.append({"name": "list", "mountPath": "/list", "subPath": "names"})
    volumes = [
        {
            "name": "login",
            "projected": {"sources": [{"secret": {"name": "a", "items": [{"key": "u", "path": "name"}]}}]},
        },
        {"name": "whole", "secret": {"secretName": "b"}},
        {"name": "list", "configMap": {"name": "c"}},
    ]
    stateful = workload(
        "StatefulSet",
        container(image="postgres:17"),
        container(variables, volumeMounts=mounts),
        spec={"volumeClaimTemplates": [{"metadata": {"name": "backups"}}]},
        volumes=volumes,
    )
    imported = imported_from(holdfast, stateful, thing("ConfigMap", "c", data={"names": "x\ny\n"}))
    source = imported.postgres
    assert (source["userSecretRef"], source["passwordSecretRef"]) == (reference("a", "u"), reference("b", "word"))
    assert source["tls"] == {"caSecretRef": reference("b", "ca.crt"), "mode": "prefer"}
    assert (source["databases"], source["host"], imported.store["claimName"]) == (
        ["x", "y"],
        "FILL-IN",
        "backups-dumps-0",
    )


def test_two_containers_on_nfs(holdfast):
    mounts = [{"name": "nas", "mountPath": "/backups"}]
    containers = [container(name=name, volumeMounts=mounts) for name in ("a", "b")]
    export = {"server": "nas.example.org", "path": "/tank"}
    imported = imported_from(holdfast, workload("Deployment", *containers, volumes=[{"name": "nas", "nfs": export}]))
    assert imported.names == ["dumps-a", "dumps-b"]
    volume, claim = imported.of_kind("PersistentVolume")[0], imported.of_kind("PersistentVolumeClaim")[0]
    assert (volume["spec"]["nfs"], volume["spec"]["persistentVolumeReclaimPolicy"]) == (export, "Retain")
    assert claim["spec"]["volumeName"] == volume["metadata"]["name"]
    assert imported.schedules[0]["spec"]["destinations"][0]["volume"]["claimName"] == claim["metadata"]["name"]
    imported.then("validate")


def test_fluxs_variables_are_no_values_unless_the_object_is_live(holdfast):
    deployment = workload("Deployment", container(LOGIN | {"POSTGRES_PASSWORD": "a$b${WORD}"}))
    assert imported_from(holdfast, deployment).secrets == {"password": "a$bFILL-IN"}
    (holdfast.directory / "vars").write_text("WORD=c")
    assert imported_from(holdfast, deployment, flags=["--env-file", "vars"]).secrets == {"password": "a$bc"}
    deployment["metadata"]["uid"] = "1"
    assert imported_from(holdfast, deployment).secrets == {"password": "a$b${WORD}"}


def test_backuparr_from_its_cronjob(holdfast):
    app = {"appType": "sonarr", "connection": {"url": "http://sonarr", "apiKey": "${KEY}"}}
    config = thing("ConfigMap", "arr", data={"config.yml": yaml.safe_dump({"appConfigs": [app]})})
    mounts = [{"name": "config", "mountPath": "/config"}]
    runner = container(
        {"KEY": {"secretKeyRef": reference("arr", "key")}}, image="example/backuparr", volumeMounts=mounts
    )
    volumes = [{"name": "config", "configMap": {"name": "arr"}}]
    cronjob = workload(
        "CronJob", runner, spec={"schedule": "CRON_TZ=Asia/Tokyo 0 5 * * *", "suspend": True}, volumes=volumes
    )
    spec = imported_from(holdfast, cronjob, config, tool="backuparr").spec
    assert (spec["schedule"], spec["timeZone"], spec["suspend"]) == ("0 5 * * *", "Asia/Tokyo", True)
    assert spec["source"]["servarr"]["apiKeySecretRef"] == reference("arr", "key")


@pytest.mark.parametrize(
    "content",
    [
        thing("HelmRelease", "dumps", spec={"values": {"image": {"repository": IMAGE}}}),
        {"image": {"repository": IMAGE}, "env": LOGIN, "services": {"main": {"enabled": False}}},
        "kind: CronJob\nmetadata:\n  name: {{ include 'name' . }}\n{{- if .Values.a }}\n",
    ],
    ids=["release", "values", "template"],
)
def test_helm_must_render_first(holdfast, content):
    assert "helm template" in Import(holdfast, "backupgram", {"input.yaml": content}, code=3).notes
