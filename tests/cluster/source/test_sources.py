"""Each source's example, as a Job on the cluster."""

import os
import subprocess
import time
from urllib.parse import quote

import pytest
import yaml

from harness import kube
from harness.paths import EXAMPLES
from support import servarr, subjects
from support.proxy import Proxy
from support.runner import numbers
from support.servers import ODD_PASSWORD
from support.specs import open_with_stock_tools, postgres_source, s3_destination, unique

OWNER = 4321


def allow_exec(tenant):
    tenant.apply(*list(yaml.safe_load_all((EXAMPLES / "hooks.yaml").read_text()))[:3])


@pytest.fixture
def round_trip(tenant, s3):
    """Applies an example, backs up, spoils the subject, restores it and compares. Gives the run's status."""

    def go(example, subject):
        tenant.apply(kube.secret("s3", id=s3.access_key, secret=s3.secret_key), *kube.node_service("s3", 7070, s3.port))
        text = (EXAMPLES / f"{example}.yaml").read_text().replace("age1...", tenant.recipient)
        tenant.kubectl("apply", "-f", "-", stdin=text.replace("bucket: backups", f"bucket: {tenant.namespace}"))
        original = subject.state()
        status = tenant.backup()
        subject.spoil()
        assert subject.state() != original
        restore = tenant.status(tenant.start_restore(overwrite=True))
        assert restore["phase"] == "Succeeded", restore
        assert subject.state() == original
        return status

    return go


def hand_over(directory):
    subprocess.run(["chown", "-hR", f"{OWNER}:{OWNER}", directory], check=True)


def test_postgres(tenant, own_postgres, round_trip):
    server = own_postgres
    tenant.apply(
        kube.secret(
            "db", uri=f"postgresql://{server.superuser}:{quote(server.password)}@{server.host}:{server.port}/postgres"
        )
    )
    assert round_trip("postgres", subjects.PostgresSubject(server))["verification"]["rows"] == 1203


def test_mysql(tenant, mariadb, round_trip):
    tenant.apply(kube.secret("db", password=ODD_PASSWORD), *kube.node_service("db", 3306, mariadb.port))
    assert round_trip("mysql", subjects.MariaDBSubject(mariadb))["verification"]["rows"] == 1003


def test_mongodb(tenant, mongodb, round_trip):
    tenant.apply(kube.secret("db", uri=mongodb.uri))
    status = round_trip("mongodb", subjects.MongoDBSubject(mongodb))
    assert (status["toolsImage"], status["verification"]["rows"]) == ("localhost/mongo:6.0", 1001)


def test_redis(tenant, redis, round_trip):
    volume = tenant.claim("data")
    subject = subjects.RedisSubject(redis, volume)
    hand_over(volume)
    tenant.apply(kube.secret("db", password=ODD_PASSWORD), *kube.node_service("db", 6379, redis.port))
    assert round_trip("redis", subject)["verification"]["rows"] == 1003


@pytest.mark.parametrize("application", ["running", "stopped"])
def test_sqlite(tenant, round_trip, application):
    volume = tenant.claim("data")
    subject = subjects.SqliteSubject(volume, "app.db")
    if application == "stopped":
        subject.connection.close()
        subject.state = lambda: subject.copy_state("app.db")
        subject.spoil = lambda: subject.path.write_bytes(b"")
    hand_over(volume)
    assert round_trip("sqlite", subject)["verification"]["rows"] == 1002


def test_files_are_read_on_their_node_and_keep_their_group(tenant, round_trip):
    volume = tenant.claim("data")
    subject = subjects.FilesSubject(volume / "uploads")
    hand_over(volume)
    holder = {"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]}
    tenant.pod("shop", spec=holder, volumeMounts=[{"name": "data", "mountPath": "/data"}])
    pod = tenant.get(f"pod/{round_trip('files', subject)['job']['pod']}")["spec"]
    (term,) = pod["affinity"]["nodeAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]["nodeSelectorTerms"]
    assert term == {"matchFields": [{"key": "metadata.name", "operator": "In", "values": ["node"]}]}
    assert os.stat(volume).st_gid == OWNER


def test_servarr(tenant, host, round_trip):
    with servarr.Servarr(host) as mock:
        tenant.apply(
            kube.secret("sonarr", api=servarr.API_KEY, password=ODD_PASSWORD),
            *kube.node_service("sonarr", 8989, mock.server.server_port),
        )
        round_trip("servarr", subjects.ServarrSubject(mock))
        assert mock.restarts == 1


def test_a_command_in_another_pod(tenant, round_trip):
    class State:
        def state(self):
            return tenant.kubectl("exec", "shop", "--", "sha256sum", "/tmp/state")

        def spoil(self):
            tenant.kubectl("exec", "shop", "--", "sh", "-c", "head -c 30000000 /dev/urandom > /tmp/state")

    allow_exec(tenant)
    tenant.pod("shop")
    State().spoil()
    round_trip("command", State())


def exec_schedule(tenant, script, **spec):
    allow_exec(tenant)
    tenant.pod("shop")
    tenant.schedule(
        source={"command": {"exec": {"pod": "shop"}, "argv": ["sh", "-c", script]}},
        pod={"serviceAccountName": "backup-hooks", "resources": {"limits": {"memory": "64Mi"}}},
        **spec,
    )


def test_a_gibibyte_through_exec_arrives_whole_behind_a_slow_destination(tenant, s3):
    noise = "openssl enc -aes-128-ctr -K 00 -iv 00 < /dev/zero 2> /dev/null | head -c 1073741824"
    with Proxy(s3) as proxy:
        # The long pauses come as the command ends, which is when a stream is most likely to lose its tail.
        proxy.fault = lambda exchange, _: time.sleep(
            8 if "partNumber=127&" in exchange.target or "partNumber=128&" in exchange.target else 0.05
        )
        exec_schedule(tenant, noise, destinations=[s3_destination(proxy, tenant.namespace)])
        status = tenant.status(tenant.start(), limit=300)
    assert (status["phase"], status.get("dumpBytes")) == ("Succeeded", 1 << 30), status
    restored = subprocess.check_output(
        [
            "bash",
            "-o",
            "pipefail",
            "-c",
            'age -d -i "$0" "$1" | zstd -d | sha256sum',
            tenant.key,
            tenant.artifact(status),
        ]
    )
    assert restored == subprocess.check_output(f"{noise} | sha256sum", shell=True)
    tenant.artifact(status).unlink()


def test_an_exec_stream_that_is_cut_is_a_failure(tenant, s3):
    exec_schedule(tenant, "head -c 12000000 /dev/urandom; sleep 600")
    run = tenant.start()
    tenant.wait(lambda: s3.open_uploads(tenant.namespace), "an open upload")
    tenant.kubectl("delete", "pod/shop", "--wait=false")
    assert (tenant.status(run)["reason"], tenant.runner().ids()) == ("DumpFailed", [])


def test_the_runner_works_in_an_image_with_busybox_alone(tenant, s3):
    tenant.apply(*kube.node_service("s3", 7070, s3.port))
    tenant.spec["destinations"][0]["s3"]["endpoint"] = "http://s3:7070"  # so that it must resolve a name
    source = {"command": {"argv": ["/bin/busybox", "seq", "20000"]}}
    tenant.schedule(
        toolsImage="localhost/busybox:1",
        source=source,
        timeZone="Asia/Tokyo",
        retention={"keepDaily": 1},
        pod={"securityContext": {"runAsUser": 1234567}},
    )
    assert open_with_stock_tools(tenant.artifact(tenant.backup()), tenant.key) == numbers()


def test_the_right_tools_are_found_remembered_and_corrected(tenant, postgres, postgres_16, receiver):
    name = unique("shop")
    for server in (postgres, postgres_16):
        server.create(name, orders=100)
    hooks = {"onError": [{"name": "page", "http": {"url": receiver.url}}]}
    tenant.schedule(source=postgres_source(postgres, name), verify={"level": "restore"}, hooks=hooks)
    assert "toolsImage" not in tenant.backup()

    tenant.schedule(source=postgres_source(postgres_16, name))  # as after an upgrade
    first, second = tenant.backup(), tenant.backup()
    assert (first["toolsImage"], first["toolsWanted"]) == (
        "localhost/postgres:16",
        {"family": "postgres", "version": "16"},
    )
    assert (second["toolsImage"], second.get("toolsWanted")) == ("localhost/postgres:16", None)
    assert tenant.get("backupschedule/shop")["status"]["tools"]["version"] == "16"
    assert tenant.status(tenant.start_restore(database=(copy := unique("copy"))))["phase"] == "Succeeded"
    assert postgres_16.fingerprint(copy) == postgres_16.fingerprint(name)

    tenant.schedule(source=postgres_source(postgres, name))
    assert tenant.backup()["toolsImage"] == "localhost/postgres:15"
    assert receiver.requests == []
    tenant.schedule(toolsImage="localhost/postgres:16")
    assert tenant.backup(phase="Failed")["reason"] == "ToolVersionMismatch"
    assert len(receiver.requests) == 1
