"""Stores, keys and prune-only schedules, from Jobs."""

import os
import time

import pytest

from harness import kube
from support.specs import SECRET_VALUES, ref, unique
from support.ssh import Sshd
from support.telegram import TOKEN

OWNER = 4321


def assert_restores(tenant, postgres, database, **spec):
    copy = unique("copy")
    status = tenant.status(tenant.start_restore(database=copy, **spec))
    assert status["phase"] == "Succeeded", status
    assert postgres.fingerprint(copy) == postgres.fingerprint(database)


def test_three_stores_at_once_and_then_with_one_down(tenant, shop, postgres, host):
    tenant.claim("backups")
    with Sshd(host) as sshd:
        tenant.apply(kube.secret("login", **SECRET_VALUES, **sshd.secrets))
        tenant.spec["destinations"] += [
            sshd.destination("backups"),
            {"name": "disk", "volume": {"claimName": "backups"}},
        ]
        tenant.schedule()
        tenant.backup()
        assert_restores(tenant, postgres, shop, destination="remote")
    status = tenant.backup(phase="PartiallyFailed")
    assert [item["phase"] for item in status["destinations"]] == ["Succeeded", "Failed", "Succeeded"]
    for name in ("offsite", "disk"):
        assert_restores(tenant, postgres, shop, destination=name, backup=status["backupId"])


@pytest.mark.parametrize("image", [{}, {"toolsImage": "localhost/postgres:15"}], ids=["own-image", "tools-image"])
def test_restic_over_sftp_with_a_gpg_passphrase(tenant, shop, postgres, sshd, image):
    tenant.apply(kube.secret("login", **SECRET_VALUES, **sshd.secrets))
    tenant.schedule(
        destinations=[sshd.restic_destination(tenant.namespace)],
        encryption={"gpg": {"passphraseSecretRef": ref("secret")}},
        **image,
    )
    tenant.backup()
    assert_restores(tenant, postgres, shop)


def test_the_bot_api_server_runs_as_a_sidecar(tenant, shop, postgres, telegram):
    tenant.apply(kube.secret("login", **SECRET_VALUES, token=TOKEN, api=str(telegram.port), hash=telegram.host))
    server = {"image": "localhost/telegram-bot-api:1", "apiIdSecretRef": ref("api"), "apiHashSecretRef": ref("hash")}
    tenant.schedule(destinations=[telegram.destination(server=server, apiUrl="http://127.0.0.1:1")])
    tenant.backup()
    assert_restores(tenant, postgres, shop)


def test_a_prune_only_schedule_leaves_the_owner_of_the_files_alone(tenant):
    volume = tenant.claim("dumps")
    for age in range(300):
        (volume / f"{age}.sql").touch()
        os.utime(volume / f"{age}.sql", (0, time.time() - (age + 1) * 3600))
    os.chown(volume, OWNER, OWNER)
    tenant.spec = {
        "schedule": tenant.spec["schedule"],
        "destinations": [{"name": "dumps", "volume": {"claimName": "dumps"}}],
    }
    tenant.schedule(
        foreign={"pattern": "*.sql", "dryRun": False},
        retention={"keepLast": 2},
        pod={"securityContext": {"runAsUser": OWNER}},
    )
    status = tenant.backup()
    assert status["keptFiles"] == sorted(os.listdir(volume)) == ["0.sql", "1.sql"]
    assert (status["deletedFiles"][0], status["destinations"][0]["pruned"]) == ("2.sql", 298)
    assert os.stat(volume).st_gid == OWNER
