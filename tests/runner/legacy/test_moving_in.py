"""For each old tool: import its configuration, restore one of its backups, and make a new one."""

import json
import os
import re
import shutil
import tempfile
import time
import zipfile

import pytest
import yaml

from harness.processes import run
from harness.s3 import S3
from support import subjects
from support.old_tools import PASSPHRASE, gpg_symmetric, make_rsa_key, pg_dump, pipe, restic, write_dbacked
from support.runner import numbers
from support.servarr import API_KEY, Servarr
from support.servers import ODD_PASSWORD
from support.specs import flip_bit, postgres_source, shared, shell_source, unique
from support.ssh import NOBODY
from support.telegram import CHAT, TOKEN


class Imported:
    """What `holdfast import` printed, as a file that the other commands read."""

    def __init__(self, runner, tool, path, *flags):
        self.runner = runner
        self.for_cluster = self.convert(tool, path, *flags)[0]
        self.documents, self.notes = self.convert(tool, path, "--no-cluster", *flags)
        self.spec = self.documents[0]["spec"]
        runner.bare("validate", "-f", "-", stdin=yaml.safe_dump_all(self.for_cluster))

    def convert(self, *words):
        done = run(
            "sh",
            "-c",
            '"$@" 2>"$0"',
            self.runner.directory / "notes",
            self.runner.argv("x")[0],
            "import",
            *words,
            env=self.runner.environment,
        )
        return list(yaml.safe_load_all(done)), (self.runner.directory / "notes").read_text()

    def __call__(self, command, *words, code=0):
        path = self.runner.directory / "imported.yaml"
        path.write_text(yaml.safe_dump_all(self.documents))
        return json.loads(self.runner.bare(command, "-f", path, *words, "-o", "json", code=code).stdout)

    def check_restore(self, postgres, database, *words):
        copy = unique("copy")
        result = self("restore", *words, "--database", copy)
        assert postgres.fingerprint(copy) == postgres.fingerprint(database)
        return result["backupId"]


@pytest.fixture
def database(postgres):
    return postgres.create(unique("sh-op"), orders=500)


def backupgram_variables(postgres, database, directory):
    return {
        "POSTGRES_HOST": postgres.host,
        "POSTGRES_PORT": postgres.port,
        "POSTGRES_USER": postgres.superuser,
        "POSTGRES_DB": database,
        "BACKUP_DIR": str(directory),
    }


def test_backupgram(holdfast, postgres, database, receiver, telegram, tmp_path):
    (tmp_path / "password").write_text(postgres.password + "\n")
    lines = [
        f"export {name}={value}" for name, value in backupgram_variables(postgres, database, tmp_path / "old").items()
    ]
    lines += [
        "# a comment",
        "",
        "POSTGRES_PASSWORD_FILE=password",
        f"BACKUP_ENCRYPTION_KEY='{PASSPHRASE}'",
        'SCHEDULE="0 30 2 * * *"  # nightly',
    ]
    lines += [
        "BACKUP_KEEP_MINS=",
        f"WEBHOOK_URL={receiver.url}",
        "PROJECT_NAME=My Shop",
        "HEALTHCHECK_PORT=8080",
        "MYSTERY=1",
    ]
    lines += [f"TELEGRAM_BOT_TOKEN={TOKEN}", f"TELEGRAM_CHAT_ID={CHAT}", f"TELEGRAM_API_URL={telegram.endpoint}"]
    (tmp_path / "env").write_text("\ufeff" + "\r\n".join(lines))
    imported = Imported(holdfast, "backupgram", tmp_path / "env")
    assert all(f"{name} is not carried over" in imported.notes for name in ("HEALTHCHECK_PORT", "MYSTERY"))
    assert imported.spec["retention"] == {
        "keepLast": -1,
        "keepWithinDaily": "8d",
        "keepWithinWeekly": "30d",
        "keepWithinMonthly": "188d",
    }

    last = tmp_path / "old/last"
    last.mkdir(parents=True)
    names = [f"{database}-2020010{day}-020000.sql.gz" for day in range(1, 7)]
    pg_dump(postgres, database, "-Fd", "-f", last / names[0])
    packed = pipe("tar", "-czC", last, names[0])
    newer_tool = pg_dump(postgres, database).replace(
        b"SET lock_timeout", b"SET transaction_timeout = 0;\nSET lock_timeout", 1
    )
    forms = [
        packed,
        newer_tool,
        pg_dump(postgres, database, "-Fc"),
        pg_dump(postgres, database, "-Z1"),
        gpg_symmetric(pg_dump(postgres, database, "-Z1")),
    ]
    for name, content in zip(names[1:], forms, strict=True):
        (last / name).write_bytes(content)
    (tmp_path / "old/daily").mkdir()
    os.link(last / names[-1], tmp_path / f"old/daily/{database}-20200106.sql.gz")
    (last / f"{database}-latest.sql.gz").symlink_to(names[-1])
    (last / f"{database}-test-20200101-020000.sql.gz").write_text("another database's")
    for age, name in enumerate(reversed(names), 1):
        for path in (last / name, *(last / name).glob("*")):
            os.utime(path, (0, time.time() - age * 86400))

    assert [backup["id"] for backup in imported("list")] == [f"last/{name}" for name in reversed(names)]
    for name in names[:-1]:
        imported.check_restore(postgres, database, "--backup", f"last/{name}")
    assert imported.check_restore(postgres, database, "--latest") == f"last/{names[-1]}"
    message = telegram.send_document(CHAT, (f"{names[-1]}.gpg", forms[-1]))
    imported.check_restore(postgres, database, "--from-telegram", message["message_id"])

    new = imported("run")["backupId"]
    assert imported.check_restore(postgres, database, "--latest") == new
    assert len(imported("list")) == 7
    (payload,) = receiver.payloads()
    assert payload | {"hostname": "", "timestamp": ""} == {
        "status": "post-backup",
        "hostname": "",
        "timestamp": "",
        "database": database,
        "project": "My Shop",
    }


def test_backupgram_from_compose_with_a_cluster_dump(holdfast, own_postgres, tmp_path):
    database = own_postgres.create("shop", orders=100)
    before = own_postgres.fingerprint(database)
    (tmp_path / "secret.txt").write_text(own_postgres.password)
    (tmp_path / ".env").write_text("DAYS=30\n")
    variables = backupgram_variables(own_postgres, database, tmp_path / "old") | {
        "POSTGRES_CLUSTER": True,
        "BACKUP_KEEP_DAYS": "${DAYS}",
        "BACKUP_KEEP_WEEKS": "${WEEKS:-1}",
    }
    services = {
        "db": {"environment": ["POSTGRES_DB=${UNSET}"]},
        "backups": {"environment": variables | {"POSTGRES_PASSWORD_FILE": "/run/secrets/db"}},
    }
    (tmp_path / "compose.yml").write_text(
        yaml.safe_dump({"services": services, "secrets": {"db": {"file": "secret.txt"}}})
    )
    imported = Imported(holdfast, "backupgram", tmp_path / "compose.yml")
    assert (imported.spec["retention"]["keepWithinDaily"], imported.spec["retention"]["keepWithinWeekly"]) == (
        "31d",
        "9d",
    )
    (tmp_path / "old/weekly").mkdir(parents=True)
    (tmp_path / "old/weekly/cluster-202001.sql.gz").write_bytes(
        pipe("gzip", data=pg_dump(own_postgres, database, program="pg_dumpall"))
    )
    own_postgres.sql("DELETE FROM orders", database)
    assert imported("restore", "--latest", code=1)["reason"] == "TargetNotEmpty"
    imported("restore", "--latest", "--overwrite")
    assert own_postgres.fingerprint(database) == before


@pytest.mark.parametrize("fault", ["wrong key", "cut gzip", "cut sql", "cut custom", "foreign", "empty", "creates"])
def test_a_bad_old_file_leaves_the_target_alone(holdfast, postgres, database, fault):
    holdfast.spec["source"] = postgres_source(postgres, database)
    holdfast.spec["destinations"][0]["legacy"] = {"layout": "backupgram"}
    make, cause = {
        "wrong key": (lambda: gpg_symmetric(pg_dump(postgres, database)), "WrongKey"),
        "cut gzip": (lambda: pg_dump(postgres, database, "-Z1")[:-4], "BackupDamaged"),
        "cut sql": (lambda: pg_dump(postgres, database)[:-2000], "VerificationFailed"),
        "cut custom": (lambda: pg_dump(postgres, database, "-Fc")[:-200], "RestoreFailed"),
        "foreign": (lambda: b"DROP TABLE orders;", "UnknownContent"),
        "empty": (lambda: b"", "UnknownContent"),
        "creates": (lambda: pg_dump(postgres, database, "--create"), "NoRestoreTarget"),
    }[fault]
    (holdfast.disk / "daily").mkdir(parents=True)
    (holdfast.disk / f"daily/{database}-20200101.sql.gz").write_bytes(make())
    postgres.sql("DELETE FROM orders WHERE id > 10", database)
    before = postgres.fingerprint(database)
    assert holdfast.restore("--latest", "--overwrite", code=3 if fault == "creates" else 1)["reason"] == cause
    assert postgres.fingerprint(database) == before


@pytest.fixture
def dbacked(holdfast, s3, tmp_path):
    """Imports a configuration. Gives that, the bucket's folder and the public key."""

    def go(**settings):
        bucket, public = s3.create(unique("bucket")), make_rsa_key(tmp_path / "private.pem")
        (tmp_path / "phrase").write_text(PASSPHRASE)
        keys = {
            "s3accessKeyId": S3.access_key,
            "s3secretAccessKey": S3.secret_key,
            "s3region": "us-east-1",
            "s3bucket": bucket.name,
        }
        config = {
            "subscriptionType": "free",
            "publicKey": public,
            "cron": "0 0 * * *",
            "dbAlias": "my_shop",
            **keys,
            **settings,
        }
        (tmp_path / "config.json").write_text(json.dumps(config))
        imported = Imported(holdfast, "dbacked", tmp_path / "config.json")
        imported.spec["destinations"][0]["s3"]["endpoint"] = s3.endpoint  # DBacked knows only Amazon
        imported.key = ["--identity", tmp_path / "private.pem", "--passphrase-file", tmp_path / "phrase"]
        return imported, bucket, public

    return go


def test_dbacked(holdfast, dbacked, postgres, database):
    imported, bucket, public = dbacked(
        dbType="pg",
        dbHost=postgres.host,
        dbPort=str(postgres.port),
        dbUsername=postgres.superuser,
        dbPassword=postgres.password,
        dbName=database,
    )
    older, newer = "backup_my_shop_200820180000", "dbacked_my_shop_011020180000"
    write_dbacked(bucket / older, pg_dump(postgres, database, "-Fc"), public, version=(0, 0, 1))
    write_dbacked(bucket / newer, pg_dump(postgres, database, "-Fc"), public)
    write_dbacked(bucket / "dbacked_my_shop_2_021020180000", b"another agent's", public)
    assert [backup["id"] for backup in imported("list")] == [newer, older]
    assert imported.check_restore(postgres, database, "--latest", *imported.key) == newer
    assert imported.check_restore(postgres, database, "--at", "2018-09-01T00:00:00Z", *imported.key) == older
    assert imported("restore", "--latest", "--overwrite", "--identity", holdfast.key, code=1)["reason"] == "WrongKey"
    flip_bit(bucket / older)
    for key, level in (([], "checksum"), (imported.key, "readback")):
        sound, damaged = imported("verify", *key, code=1)
        assert (sound["result"], sound["level"], damaged["result"]) == ("Passed", level, "Failed")
    assert "MD5" in imported("restore", "--backup", older, "--overwrite", *imported.key, code=1)["message"]
    new = imported("run")["backupId"]
    assert imported.check_restore(postgres, database, "--latest", *imported.key) == new


@pytest.mark.parametrize("engine", ["mariadb", "mongodb"])
def test_dbacked_with_the_other_engines(request, dbacked, engine):
    server = request.getfixturevalue(engine)
    if engine == "mariadb":
        subject = subjects.MariaDBSubject(server)
        settings = {
            "dbType": "mysql",
            "dbHost": server.host,
            "dbPort": server.port,
            "dbUsername": "backup",
            "dbPassword": ODD_PASSWORD,
            "dbName": subject.name,
        }
        dump = pipe(
            "mariadb-dump",
            "--no-defaults",
            f"--socket={server.directory}/socket",
            "-uroot",
            "--routines",
            "--events",
            "--",
            subject.name,
        )
    else:
        subject = subjects.MongoDBSubject(server)
        settings = {"dbType": "mongodb", "dbConnectionString": server.uri}
        dump = pipe(
            "mongodump",
            "--quiet",
            "--archive",
            f"--uri={server.uri.removesuffix('admin')}?authSource=admin",
            f"--db={subject.name}",
        )
    imported, bucket, public = dbacked(**settings)
    write_dbacked(bucket / "dbacked_my_shop_011020180000", dump, public)
    (result,) = imported("verify", "--level", "restore", *imported.key)
    assert (result["result"], result["level"]) == ("Passed", "restore")
    before = subject.state()
    subject.spoil()
    imported("restore", "--latest", "--overwrite", *imported.key)
    assert subject.state() == before


@pytest.mark.parametrize("on_postgres", [False, True])
def test_backuparr(holdfast, s3, own_postgres, tmp_path, on_postgres):
    login = {
        "Host": own_postgres.host,
        "Port": own_postgres.port,
        "User": own_postgres.superuser,
        "Password": own_postgres.password,
    }
    config = "".join(f"<Postgres{name}>{value}</Postgres{name}>" for name, value in login.items() if on_postgres)
    bucket = s3.create(unique("bucket"))
    with Servarr(config=config) as mock:
        subject = subjects.ServarrSubject(mock, own_postgres if on_postgres else None)
        remote = {
            "type": "s3",
            "bucket": bucket.name,
            "endpoint": s3.endpoint,
            "accessKeyId": S3.access_key,
            "secretAccessKey": S3.secret_key,
            "storageClass": "",
        }
        app = {
            "appType": "sonarr",
            "connection": {"apiKey": API_KEY, "url": mock.url, "username": "admin", "password": ODD_PASSWORD},
        }
        app |= {
            "retention": {"keepLast": 1, "keepDaily": 0},
            "storage": [{"type": "local", "path": str(tmp_path / "old")}, remote],
        }
        (tmp_path / "config.yml").write_text(yaml.safe_dump({"appConfigs": [app, {"appType": "truenas"}]}))
        imported = Imported(holdfast, "backuparr", tmp_path / "config.yml")
        assert (imported.spec["retention"], "truenas" in imported.notes) == ({"keepLast": 1}, True)
        old = (bucket / "backuparr" if on_postgres else tmp_path / "old") / "sonarr/sonarr_2026-02-06T120000Z.zip"
        old.parent.mkdir(parents=True)
        with zipfile.ZipFile(old, "w", zipfile.ZIP_DEFLATED) as archive:
            for name in reversed(subject.databases):
                archive.writestr(
                    f"postgres/{name.replace('-', '_')}.sql", pg_dump(own_postgres, name, "--no-owner", "--no-acl")
                )
            for name, content in mock.files.items():
                archive.writestr(name, content)
        before = subject.state()
        for backup in ("sonarr/sonarr_2026-02-06T120000Z.zip", imported("run")["backupId"]):
            subject.spoil()
            imported("restore", "--backup", backup, "--overwrite")
            assert subject.state() == before


PROJECTS = """
projects:
  - name: shop
    cron: "0 0 * * *"
    timeout_minutes: 30
    docker_network: shop_default
    database: {type: postgres, host: 127.0.0.1, port: "${PORT}", name: "${NAME}", user: admin, password: "${PASSWORD}"}
    assets: {paths: ["${ASSETS}"]}
    restic: {repository_path: "${REPOSITORY}", snapshot_mode: separate}
    retention: {local_days: 7, keep_daily: 7, keep_weekly: 4}
    encryption: {enabled: true, type: gpg, recipient: backup@example.org}
    verification: {enabled: true}
    hooks: {pre_backup: "true"}
    notification: {type: webhook}
    monitor: {type: uptime-kuma, config: {push_token: abc}}
"""


def test_backupctl(holdfast, postgres, database, sshd, receiver, tmp_path):
    repository, assets, dump = (
        sshd.home / unique("repository"),
        tmp_path / "up[loads]",
        tmp_path / "shop_backup_20260318_000005.dump.gpg",
    )
    variables = {
        "PORT": postgres.port,
        "NAME": database,
        "PASSWORD": postgres.password,
        "ASSETS": assets,
        "REPOSITORY": repository,
        "RESTIC_PASSWORD": "restic-canary",
    }
    variables |= {
        "HETZNER_SSH_USER": sshd.account,
        "HETZNER_SSH_HOST": sshd.host,
        "HETZNER_SSH_PORT": sshd.port,
        "HETZNER_SSH_KEY_PATH": sshd.directory / "rsa",
    }
    variables |= {"WEBHOOK_URL": receiver.url, "UPTIME_KUMA_BASE_URL": receiver.url, "AUDIT_DB_HOST": "audit"}
    (tmp_path / "config").mkdir()
    (tmp_path / "config/projects.yml").write_text(PROJECTS)
    assert "${PORT} is not set" in holdfast.bare("import", "backupctl", tmp_path / "config/projects.yml").stderr
    (tmp_path / ".env").write_text("".join(f"{name}='{value}'\n" for name, value in variables.items()))
    imported = Imported(holdfast, "backupctl", tmp_path / "config/projects.yml")
    assert all(
        word in imported.notes
        for word in ("docker_network", "local_days", "AUDIT_DB_HOST", "knownHosts", "gpg --export", "add retention")
    )
    imported.spec["destinations"][0]["restic"]["knownHosts"] = sshd.login()["knownHosts"]

    with tempfile.TemporaryDirectory() as home:
        gpg = ["gpg", "-q", "--homedir", home, "--batch", "--pinentry-mode=loopback", "--passphrase", ""]
        pipe(*gpg, "--quick-generate-key", "backup@example.org", "future-default")
        dump.write_bytes(
            pipe(*gpg, "--encrypt", "--recipient", "backup@example.org", data=pg_dump(postgres, database, "-Fc"))
        )
        holdfast.key.write_bytes(pipe(*gpg, "--export-secret-keys", "--armor"))
        imported.documents.append(
            {
                "kind": "Secret",
                "metadata": {"name": "gpg-public-keys"},
                "stringData": {"shop": run(*gpg, "--export", "--armor")},
            }
        )
        run("gpgconf", "--homedir", home, "--kill", "all")
    assets.mkdir()
    (assets / "photo").write_text("a photo")
    restic(repository, "restic-canary", "init")
    restic(
        repository,
        "restic-canary",
        "backup",
        dump,
        assets,
        "--tag=project:shop,db:postgres",
        "--time=2026-03-01 00:00:00",
    )
    restic(repository, "restic-canary", "backup", dump, "--tag=backupctl:db,project:shop", "--time=2026-03-18 00:00:00")
    restic(
        repository,
        "restic-canary",
        "backup",
        assets,
        f"--tag=backupctl:assets:{assets},project:shop",
        "--time=2026-03-18 00:00:09",
    )
    if sshd.has_password:
        run("chown", "-R", str(NOBODY), repository)

    assert [result["result"] for result in imported("verify", "--identity", holdfast.key)] == ["Passed"] * 3
    real_scheme = imported("list")[-1]["id"]
    for choice in (["--backup", real_scheme], ["--latest"]):
        shutil.rmtree(assets)
        imported.check_restore(postgres, database, *choice, "--identity", holdfast.key)
        assert (assets / "photo").read_text() == "a photo"
    new = imported("run")["backupId"]
    imported.check_restore(postgres, database, "--backup", new, "--only", "db", "--identity", holdfast.key)
    assert len(imported("list")) == 4
    success = receiver.payloads("backup_success")[0]["data"]
    assert set(success) == {
        "run_id",
        "project_name",
        "status",
        "snapshot_id",
        "dump_size_bytes",
        "encrypted",
        "verified",
        "duration_ms",
        "timestamp",
    }
    assert success["encrypted"] is success["verified"] is True
    assert receiver.requests[-1].path.startswith("/api/push/abc?status=up")


def test_backupctls_failure_and_summary(holdfast, receiver):
    events = ["backup_failed", "daily_summary"]
    holdfast.spec["notifications"] = [
        {"name": "old", "events": events, "webhook": {"url": receiver.url, "format": "backupctl"}}
    ]
    holdfast.spec["source"] = shell_source("exit 1")
    holdfast("notify")
    holdfast.backup(code=1)
    holdfast("notify", "--now", time.strftime("%FT%TZ", time.gmtime(time.time() + 2 * 86400)))
    failure, summary = receiver.payloads()
    assert set(failure["data"]) == {"project_name", "stage", "is_retryable", "error_message", "timestamp"}
    assert (summary["project"], summary["data"]["failed"], summary["data"]["projects"][0]["status"]) == (
        "all",
        1,
        "failed",
    )


def test_backup_pruner(holdfast, tmp_path):
    variables = {
        "OPTIMAL_COUNT_CONFIG": "1d: 1, 3d: 2, 10d: 5, 30d: 10, 90d: 12, 365d: 15",
        "STORAGE_TYPE": "filesystem",
        "DIRECTORY": tmp_path / "old",
    }
    variables |= {
        "SCAN_INTERVAL": "1h 30m",
        "SEND_EMAIL": "true",
        "SMTP_HOSTNAME": "127.0.0.1",
        "SMTP_PORT": 465,
        "SMTP_DOMAIN": "example.org",
        "SMTP_USER": "a@example.org",
    }
    variables |= {
        "SMTP_PASSWORD": "mail-canary",
        "SMTP_ENABLE_SSL": "true",
        "EMAIL_FROM": "a@example.org",
        "EMAIL_TO": "b@example.org",
        "DO_PRUNE": "TRUE",
    }
    lines = ["docker run", "--rm", *(f"--env {name}='{value}'" for name, value in variables.items()), "backup-pruner"]
    (tmp_path / "command").write_text(" \\\n    ".join(lines))
    imported = Imported(holdfast, "backup-pruner", tmp_path / "command")
    (mail,) = imported.spec["notifications"]
    assert (imported.spec["schedule"], mail["longestSilence"], mail["email"]["tls"]) == (
        "@every 1h30m",
        "1h30m",
        "implicit",
    )
    assert "SMTP_DOMAIN" in imported.notes
    (tmp_path / "old").mkdir()
    for age in range(100):
        (tmp_path / f"old/{age}").touch()
        os.utime(tmp_path / f"old/{age}", (0, time.time() - (age + 0.5) * 86400))
    imported("prune")
    assert sorted(map(int, os.listdir(tmp_path / "old"))) == [0, 2, 4, 6, 8, 12, 16, 20, 24, 28, 35, 67, 99]


def test_values_stay_as_they_were_typed(holdfast, tmp_path):
    variables = "POSTGRES_HOST: db, POSTGRES_USER: 1.10, POSTGRES_PASSWORD: 0123, BACKUP_ENCRYPTION_KEY: yes"
    (tmp_path / "compose.yml").write_text(f"services: {{backups: {{environment: {{{variables}}}}}}}")
    schedule, secret = Imported(holdfast, "backupgram", tmp_path / "compose.yml").documents
    assert schedule["spec"]["source"]["postgres"]["user"] == "1.10"
    assert secret["stringData"] == {"password": "0123", "passphrase": "yes"}


def test_the_examples_in_the_tools_own_documents(holdfast, tmp_path):
    backuparr = re.findall(r"```yaml\n(appConfigs:.*?)```", shared("reference/tools/backuparr.txt").read_text(), re.S)
    # The saved page hides its mail addresses.
    page = re.sub(r"\[email\sprotected\]", "a@example.org", shared("reference/tools/backup-pruner.txt").read_text())
    pruner = re.findall(r"docker run \\\n.*?any3w/backup-pruner", page, re.S)
    found = []
    for tool, example in [*(("backuparr", text) for text in backuparr), *(("backup-pruner", text) for text in pruner)]:
        (tmp_path / "example").write_text(example)
        schedules = [each for each in Imported(holdfast, tool, tmp_path / "example").for_cluster if "spec" in each]
        found += [[destination["name"] for destination in each["spec"]["destinations"]] for each in schedules]
    assert found == [["volume", "s3"], ["s3"], ["s3"], ["volume"], ["sftp"]]


def test_backupctl_with_mongodb_and_mail(holdfast, tmp_path):
    database = {"type": "mongodb", "host": "db", "port": 27017, "name": "shop", "user": "a@b", "password": "p/w"}
    mail = {"smtp_host": "mail", "smtp_port": 465, "smtp_secure": True, "from": "a@example.org", "to": "b@example.org"}
    project = {"name": "shop", "cron": "0 0 * * *", "database": database, "restic": {"repository_path": "/r"}}
    project["notification"] = {"type": "email", "config": mail | {"password": "word"}}
    (tmp_path / "projects.yml").write_text(yaml.safe_dump({"projects": [project]}))
    (tmp_path / ".env").write_text("HETZNER_SSH_HOST=box\nHETZNER_SSH_USER=u\nRESTIC_PASSWORD=r\n")
    imported = Imported(holdfast, "backupctl", tmp_path / "projects.yml")
    email, values = imported.spec["notifications"][0]["email"], imported.documents[1]["stringData"]
    assert (email["port"], email["tls"], email["user"], email["to"]) == (465, "implicit", mail["from"], [mail["to"]])
    assert (values["uri"], values["smtp-password"]) == ("mongodb://a%40b:p%2Fw@db:27017/shop", "word")


def test_backupgram_with_an_env_file_beside_its_compose_file(holdfast, tmp_path):
    service = {"env_file": ["db.env"], "environment": ["POSTGRES_PASSWORD=a$$b", "POSTGRES_EXTRA_OPTS=-Fd -j 3"]}
    (tmp_path / "compose.yaml").write_text(yaml.safe_dump({"services": {"backup": service}}))
    (tmp_path / "db.env").write_text("POSTGRES_HOST=db\nPOSTGRES_USER=u\nPOSTGRES_DB=shop\n", encoding="utf-16")
    imported = Imported(holdfast, "backupgram", tmp_path / "compose.yaml")
    source = imported.spec["source"]["postgres"]
    assert (source["host"], source["format"], source["jobs"]) == ("db", "directory", 3)
    assert list(imported.documents[1]["stringData"].values()) == ["a$b"]


def test_the_newest_of_a_days_directory_dumps_is_restored(holdfast, postgres, database):
    holdfast.spec["source"] = postgres_source(postgres, database)
    holdfast.spec["destinations"][0]["legacy"] = {"layout": "backupgram"}
    day = holdfast.disk / f"daily/{database}-20200101.sql.gz"
    day.parent.mkdir(parents=True)
    for folder in (day, *(day / f"{database}-20200101-{hour}0000.sql.gz" for hour in ("09", "17"))):
        postgres.sql(f"CREATE TABLE {unique('made')} AS SELECT 1 AS n", database)
        pg_dump(postgres, database, "-Fd", "-f", folder)
    (listed,) = holdfast.json("list")
    assert listed["size"] == sum(file.stat().st_size for file in folder.iterdir())
    copy = unique("copy")
    holdfast.restore("--latest", "--database", copy)
    assert postgres.fingerprint(copy) == postgres.fingerprint(database)


def test_backupgrams_copies_in_a_bucket(holdfast, postgres, database, s3, tmp_path):
    bucket = s3.create(unique("bucket"))
    variables = backupgram_variables(postgres, database, tmp_path / "disk") | {
        "POSTGRES_PASSWORD_FILE": "password",
        "BACKUP_ENCRYPTION_KEY": PASSPHRASE,
        "BACKUP_LAYOUT": "snapshot",
        "S3_BUCKET": bucket.name,
        "S3_ENDPOINT": s3.endpoint,
        "S3_PREFIX": "/shop/",
        "S3_ACCESS_KEY_ID": S3.access_key,
        "S3_SECRET_ACCESS_KEY": S3.secret_key,
        "S3_KEEP_DAYS": 30,
    }
    (tmp_path / "password").write_text(postgres.password)
    (tmp_path / "env").write_text("".join(f"{name}='{value}'\n" for name, value in variables.items()))
    imported = Imported(holdfast, "backupgram", tmp_path / "env")
    assert imported.spec["destinations"][1]["retention"]["keepWithin"] == "31d"
    ids = [f"{database}/{database}-20200102-020000.sql.gz.gpg", f"weekly/{database}-20200105-020000.sql.gz.gpg"]
    for path in (bucket / "shop" / ids[0], tmp_path / "disk" / ids[1]):
        path.parent.mkdir(parents=True)
        path.write_bytes(gpg_symmetric(pg_dump(postgres, database, "-Z1")))
    imported.check_restore(postgres, database, "--backup", ids[0])
    del imported.spec["source"]["postgres"]["databases"]
    assert {backup["id"] for backup in imported("list")} == set(ids)


def test_verify_checks_old_backups(holdfast, postgres, database, tmp_path):
    holdfast.spec["source"] = postgres_source(postgres, database)
    holdfast.spec["destinations"][0]["legacy"] = {"layout": "backupgram"}
    last = holdfast.disk / "last"
    last.mkdir(parents=True)
    role = unique('a ""b"", ')
    postgres.sql(f'CREATE ROLE "{role}"; GRANT SELECT ON orders TO "{role}", PUBLIC', database)
    plain, custom = pg_dump(postgres, database, "-Z1"), pg_dump(postgres, database, "-Fc")
    ids = [f"last/{database}-2020010{day}-020000.sql.gz" for day in range(1, 6)]
    for age, content in enumerate((plain, gpg_symmetric(plain), plain[:-4], custom[:-200], custom)):
        (holdfast.disk / ids[age]).write_bytes(content)
        os.utime(holdfast.disk / ids[age], (0, 1600000000 - age))
    (holdfast.disk / "daily").mkdir()
    os.link(holdfast.disk / ids[0], holdfast.disk / f"daily/{database}-20200101.sql.gz")
    (tmp_path / "phrase").write_text(PASSPHRASE)

    results = holdfast.json("verify", code=1)
    assert [result["id"] for result in results] == ids
    assert [result["result"] for result in results] == ["Passed", "Skipped", "Failed", "Failed", "Passed"]
    assert holdfast.json("verify", "--backup", "latest")[0]["id"] == ids[0]
    key = ["--passphrase-file", tmp_path / "phrase"]
    for backup in (ids[1], ids[4]):
        (result,) = holdfast.json("verify", "--backup", backup, "--level", "restore", *key)
        assert (result["result"], result["level"]) == ("Passed", "restore")
    new = holdfast.backup()["backupId"]
    assert [result["id"] for result in holdfast.json("verify", "--backup", "latest")] == [new]


@pytest.mark.parametrize("version", [(0, 0, 1), (0, 5, 0)])
def test_decrypt_opens_dbackeds_files(holdfast, tmp_path, version):
    public, file = make_rsa_key(tmp_path / "private.pem"), tmp_path / "dbacked_shop_011020180000"
    write_dbacked(file, numbers(), public, version)
    (tmp_path / "phrase").write_text(PASSPHRASE)
    key = ["--identity", tmp_path / "private.pem", "--passphrase-file", tmp_path / "phrase"]
    assert holdfast.bare("decrypt", *key, file).stdout.encode() == numbers()
    assert "no RSA key" in holdfast.bare("decrypt", "--identity", holdfast.key, file, code=1).stderr
    file.write_bytes(file.read_bytes()[:-5])
    assert "cut short" in holdfast.bare("decrypt", *key, file, code=1).stderr
