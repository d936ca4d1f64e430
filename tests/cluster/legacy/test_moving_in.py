"""An imported schedule on the cluster, with the old tool's backups in its claim."""

import json

from harness.paths import HOLDFAST
from harness.processes import run
from support.old_tools import PASSPHRASE, gpg_symmetric, pg_dump
from support.people import plugin
from support.specs import unique


def test_an_old_backup_is_listed_and_restored_and_a_new_one_made(tenant, postgres):
    database = postgres.create(unique("shop"), orders=500)
    variables = {
        "HOST": postgres.host,
        "PORT": postgres.port,
        "USER": postgres.superuser,
        "PASSWORD": postgres.password,
        "DB": database,
    }
    lines = [
        *(f"POSTGRES_{name}='{value}'" for name, value in variables.items()),
        f"BACKUP_ENCRYPTION_KEY='{PASSPHRASE}'",
        "PROJECT_NAME=shop",
    ]
    (tenant.directory / "env").write_text("\n".join(lines))
    old = tenant.claim("shop-backups") / f"daily/{database}-20200101.sql.gz.gpg"
    old.parent.mkdir()
    old.write_bytes(gpg_symmetric(pg_dump(postgres, database, "-Z1")))
    tenant.kubectl("apply", "-f", "-", stdin=run(HOLDFAST, "import", "backupgram", tenant.directory / "env"))
    ids = [tenant.backup()["backupId"], f"daily/{old.name}"]
    assert {backup["id"] for backup in json.loads(plugin(tenant, "backups", "shop", "-o", "json").stdout)} == set(ids)
    for backup in ids:
        copy = unique("copy")
        plugin(tenant, "restore", "shop", "--backup", backup, "--database", copy)
        assert postgres.fingerprint(copy) == postgres.fingerprint(database)
