"""Single settings of the old tools, and what becomes of them."""

import base64
import email
import json
import zipfile

import pytest

from support.importing import Import
from support.mock import Mock
from support.old_tools import make_rsa_key
from support.specs import unique

LOGIN = {"POSTGRES_HOST": "db", "POSTGRES_USER": "shop", "POSTGRES_DB": "shop"}


def env_file(variables):
    return "".join(f"{name}='{value}'\n" for name, value in variables.items())


def backupgram(holdfast, *flags, files=None, **variables):
    return Import(holdfast, "backupgram", {"env": env_file(LOGIN | variables)} | (files or {}), *flags)


def backupctl(holdfast, *projects, flags=()):
    variables = {"HETZNER_SSH_HOST": "box", "HETZNER_SSH_USER": "u", "RESTIC_PASSWORD": "r", "TOKEN": "canary"}
    usual = {"name": "shop", "restic": {"repository_path": "/r"}, "assets": {"paths": ["/data"]}}
    files = {"projects.yml": {"projects": [usual | each for each in projects]}, ".env": env_file(variables)}
    return Import(holdfast, "backupctl", files, *flags)


@pytest.mark.parametrize(
    "variables",
    [
        {"SCHEDULE": "CRON_TZ=Asia/Tokyo 0 30 2 * * *", "TZ": "UTC"},
        {"SCHEDULE": "TZ=Asia/Tokyo 30 2 * * *"},
        {"SCHEDULE": "30 2 * * *", "CRON_TZ": "Asia/Tokyo"},
        {"SCHEDULE": "30\t2  * * *", "TZ": ":Asia/Tokyo"},
    ],
)
def test_the_time_zone(holdfast, variables):
    spec = backupgram(holdfast, **variables).spec
    assert (spec["schedule"], spec["timeZone"]) == ("30 2 * * *", "Asia/Tokyo")


def test_libpqs_variables_reach_the_server(holdfast, postgres):
    database = postgres.create(unique("shop"), orders=10)
    password = postgres.password.replace("\\", "\\\\").replace(":", "\\:")
    files = {"pgpass": f"other:*:*:*:wrong\n*:{postgres.port}:{database}:{postgres.superuser}:{password}\n"}
    login = {"POSTGRES_HOST": postgres.host, "POSTGRES_PORT": postgres.port, "POSTGRES_USER": postgres.superuser}
    login |= {"POSTGRES_DB": database, "POSTGRES_PASSFILE_STORE": "pgpass", "BACKUP_DIR": holdfast.disk}

    def run(code=0, **variables):
        imported = backupgram(holdfast, "--no-cluster", files=files, **login, **variables)
        imported.text = imported.text.replace("\nspec:\n", "\nspec:\n  retry: {attempts: 1}\n")
        return imported, json.loads(imported.then("run", "-o", "json", code=code).stdout)

    imported, result = run(PGOPTIONS="-c work_mem=5MB", PGCONNECT_TIMEOUT=7, POSTGRES_EXTRA_OPTS="-cC -Z 9 -bFp")
    assert (imported.postgres["connectTimeout"], imported.postgres["extraArgs"]) == ("7s", ["-b"])
    assert result["verification"]["level"] == "readback"
    copy = unique("copy")
    imported.then("restore", "--latest", "--database", copy)
    assert postgres.fingerprint(copy) == postgres.fingerprint(database)
    assert "no_such_setting" in run(code=4, PGOPTIONS="-c no_such_setting=1")[1]["message"]
    assert run(code=4, PGSSLMODE="verify-full", POSTGRES_CONNECT_TIMEOUT=1)[1]["reason"] == "UntrustedCertificate"


def test_tls_files_and_what_has_no_field(holdfast):
    files = {name: f"{name}\n" for name in ("ca", "cert", "key")}
    variables = {"PGSSLROOTCERT": "ca", "PGSSLCERT": "cert", "PGSSLKEY": "key", "PGSSLMODE": "verify-ca"}
    imported = backupgram(
        holdfast, files=files, PGCHANNELBINDING="require", PGOPTIONS="-c a=b", PGSSLCRL="crl", **variables
    )
    tls = imported.postgres["tls"]
    assert [imported.secrets[tls[f"{field}SecretRef"]["key"]] for field in ("ca", "certificate", "key")] == [
        *files.values()
    ]
    assert tls["mode"] == "verify-ca"
    assert imported.secrets["libpq-settings"] == "postgresql://?channel_binding=require&options=-c%20a%3Db"
    assert "PGSSLCRL is not carried over" in imported.notes


def test_names_in_other_scripts(holdfast):
    projects = [{"name": name} for name in ("Магазин №1", "Bu\u0308cher", "商店", "仓库", "x" * 80)]
    projects[0]["assets"] = {"paths": ["/data/Фото", "/data/Видео"]}
    imported = backupctl(holdfast, *projects)
    assert imported.names[0].startswith("magazin-1")
    assert imported.names[1] == "bucher"
    assert imported.names[3] == backupctl(holdfast, projects[3]).names[0] != imported.names[2]
    assert len({files["claimName"] for files in imported.schedules[0]["spec"]["files"]}) == 2
    imported.then("validate")


def test_the_summary_tells_what_was_understood_and_no_secret(holdfast):
    secrets = {"POSTGRES_PASSWORD": "canary", "BACKUP_ENCRYPTION_KEY": "canary", "WEBHOOK_URL": "http://a/canary"}
    imported = backupgram(holdfast, WEBHOOK_EXTRA_ARGS='-k -H "X-Key: $canary" -ua:canary --retry 3', **secrets)
    summary = imported.notes[imported.notes.index("Understood: postgres") :]
    assert all(part in summary for part in ("@daily", "host db", "databases shop", "gpg", "readback", "8d", "webhook"))
    headers = imported.spec["notifications"][0]["webhook"]["headers"]
    assert {header["name"]: imported.secrets[header["valueSecretRef"]["key"]] for header in headers} == {
        "X-Key": "$canary",
        "Authorization": "Basic " + base64.b64encode(b"a:canary").decode(),
    }
    assert "and not: -k\n" in imported.notes


def test_what_was_changed_through_the_rest_api_wins(holdfast):
    files = {"old/.api-overrides.env": "export BACKUP_KEEP_DAYS='30'\n"}
    imported = backupgram(holdfast, files=files, BACKUP_DIR=holdfast.directory / "old", BACKUP_KEEP_DAYS=1)
    assert imported.spec["retention"]["keepWithinDaily"] == "31d"


@pytest.mark.parametrize(
    ("script", "http"),
    [
        ("curl -s http://app:3000/on", {"url": "http://app:3000/on", "method": "GET"}),
        ("/usr/bin/curl -fsSm5 -XPUT -o /dev/null 'http://app/on' 2>&1\n", {"url": "http://app/on", "method": "PUT"}),
        ("curl http://app/${TOKEN}", {"urlSecretRef": {"name": "shop-holdfast", "key": "hook-url"}, "method": "GET"}),
        ("curl -d a=b http://app/on", None),
        ("curl -L http://app/on", None),
        ("curl http://app/on || true", None),
        ("curl http://app/on >state", None),
        ("curl http://$HOST/on", None),
    ],
)
def test_a_plain_call_of_curl_becomes_an_http_hook(holdfast, script, http):
    (hook,) = backupctl(holdfast, {"hooks": {"pre_backup": script}}).spec["hooks"]["before"]
    assert hook == {"name": "before", **({"http": http} if http else {"command": {"argv": ["sh", "-c", script]}})}


def test_backupctl_from_its_compose_file(holdfast):
    project = {
        "name": "shop",
        "assets": {"paths": ["/data/shop"]},
        "restic": {"repository_path": "/r", "password": "${WORD}"},
    }
    volumes = ["./config:/app/config:ro", "./keys:/home/node/.ssh", "/srv:/data"]
    services = {"backupctl": {"build": ".", "env_file": ".env", "volumes": volumes}}
    services["migrator"] = {"image": "backupctl-migrator", "env_file": ".env"}
    variables = {"HETZNER_SSH_HOST": "box", "HETZNER_SSH_USER": "u", "HETZNER_SSH_KEY_PATH": "/home/node/.ssh/id"}
    files = {"compose.yml": {"services": services}, "config/projects.yml": {"projects": [project]}, "keys/id": "key\n"}
    imported = Import(holdfast, "backupctl", files | {".env": env_file(variables | {"WORD": "w"})}, "--no-cluster")
    assert (imported.spec["files"][0]["path"], imported.secrets) == (
        "/srv/shop",
        {"restic-password": "w", "ssh-key": "key\n"},
    )


@pytest.mark.parametrize("form", ["env", "compose", "flags", "config and --env-file", "config and environment"])
def test_dbackeds_variables_and_flags(holdfast, tmp_path, form):
    public = make_rsa_key(tmp_path / "private.pem")
    config = {
        "dbType": "pg",
        "dbHost": "db",
        "dbUsername": "u",
        "dbPassword": "p",
        "dbName": "shop",
        "cron": "0 1 * * *",
    }
    config |= {"publicKey": public, "s3bucket": "b", "s3accessKeyId": "i", "s3secretAccessKey": "s"}
    names = "DB_TYPE DB_HOST DB_USERNAME DB_PASSWORD DB_NAME CRON PUBLIC_KEY"
    names += " S3_BUCKET S3_ACCESS_KEY_ID S3_SECRET_ACCESS_KEY"
    variables = {f"DBACKED_{name}": value for name, value in zip(names.split(), config.values(), strict=True)}
    flags = " ".join(f"--{name[8:].lower().replace('_', '-')} '{value}'" for name, value in variables.items())
    stale = json.dumps(config | {"dbHost": "stale", "dbPassword": "stale"})
    files = {
        "env": {"env": env_file(variables | {"DBACKED_PUBLIC_KEY": public.replace("\n", "\\n")})},
        "compose": {"compose.yml": {"services": {"agent": {"image": "dbacked/agent", "environment": variables}}}},
        "flags": {"run": f"docker run -e DBACKED_DB_HOST=stale geekuillaume/dbacked dbacked start-agent {flags}"},
    }.get(form, {"config.json": stale, "vars": env_file(variables)})
    more = ["--env-file", "vars"] if "--env-file" in form else []
    imported = Import(holdfast, "dbacked", files, *more, environment=variables if "environment" in form else None)
    assert (imported.postgres["host"], imported.secrets["password"]) == ("db", "p")
    assert imported.documents == Import(holdfast, "dbacked", {"config.json": json.dumps(config)}).documents


class Sidecar(Mock):
    """backuparr's sidecar, which gives a zip and takes one as a field of a form."""

    content = bytes(range(256)) * 100

    def answer(self, method, path, headers, body):
        if (method, headers["X-Api-Key"]) != ("POST", "key-canary $a `b`"):
            return 401, b""
        if path == "/api/v1/restore":
            form = email.message_from_bytes(f"Content-Type: {headers['Content-Type']}\n\n".encode() + body)
            (field,) = form.get_payload()
            self.content = field.get_payload(decode=True)
        return 200, self.content if path == "/api/v1/backup" else b"{}"


def test_backuparrs_sidecar(holdfast):
    with Sidecar() as sidecar:
        app = {"appType": "sidecar", "name": "seeds", "storage": [{"type": "local", "path": str(holdfast.disk)}]}
        app["connection"] = {"url": f"{sidecar.endpoint}/", "apiKey": "key-canary $a `b`"}
        imported = Import(holdfast, "backuparr", {"config.yml": {"appConfigs": [app]}}, "--no-cluster")
        imported.then("run")
        sidecar.content = b"spoiled"
        imported.then("restore", "--latest", "--overwrite")
        assert sidecar.content == Sidecar.content
        old = holdfast.disk / "seeds/seeds_2026-02-06T120000Z.zip"
        old.parent.mkdir()
        with zipfile.ZipFile(old, "w") as archive:
            archive.writestr("settings.json", "whole")
        imported.then("restore", "--backup", f"seeds/{old.name}", "--overwrite")
        assert sidecar.content == old.read_bytes()
        old.write_bytes(old.read_bytes().replace(b"whole", b"wrong"))
        imported.then("verify", "--backup", f"seeds/{old.name}", code=1)
