"""What Sonarr, Radarr and Prowlarr have beyond the suite that every source passes. The application is a mock."""

import io
import zipfile

import pytest

from support import subjects
from support.engines import adopt
from support.postgres import await_no_session
from support.servarr import LOGIN_PAGE, Servarr
from support.specs import ref
from support.sweep import sweep


@pytest.mark.parametrize(
    ("fault", "code", "words"),
    [
        (lambda mock, config: config.pop("user"), 4, "asks for a login"),
        (lambda mock, config: config.update(passwordSecretRef=ref("password")), 4, "was refused"),
        (lambda mock, config: setattr(mock, "download", ("text/html", LOGIN_PAGE)), 4, "asks for a login"),
        (lambda mock, config: setattr(mock, "download", ("application/zip", LOGIN_PAGE)), 1, "the zip"),
        (lambda mock, config: setattr(mock, "outcome", "orphaned"), 1, "orphaned"),
        (lambda mock, config: config.update(url=mock.url.removesuffix("/tv")), 1, "404"),
    ],
    ids=["no-login", "wrong-password", "login-page", "disguised-page", "orphaned", "no-url-base"],
)
def test_servarr_stores_nothing_but_a_real_backup_and_leaves_nothing_behind(holdfast, fault, code, words):
    with Servarr(app="radarr") as mock:
        adopt(holdfast, subjects.ServarrSubject(mock))
        fault(mock, holdfast.spec["source"]["servarr"])
        assert words in holdfast.backup(code=code)["message"]
        assert (holdfast.ids(), list(mock.backups)) == ([], [1])


def test_servarr_needs_only_its_key_where_there_is_no_login_and_takes_overrides(holdfast, own_postgres):
    with Servarr(authentication="none", config="<PostgresHost>unreachable.invalid</PostgresHost>") as mock:
        adopt(holdfast, subjects.ServarrSubject(mock, own_postgres))
        config = holdfast.spec["source"]["servarr"]
        del config["user"]
        config["postgres"] = {
            "host": own_postgres.host,
            "port": own_postgres.port,
            "user": own_postgres.superuser,
            "passwordSecretRef": ref("password"),
        }
        holdfast.backup()
        archive = zipfile.ZipFile(io.BytesIO(holdfast.restored_bytes()))
        assert archive.namelist() == ["config.xml", "INFO", "postgres/sonarr_main.sql", "postgres/sonarr_log.sql"]
        own_postgres.sql(archive.read("postgres/sonarr_main.sql").decode(), own_postgres.create("copy"))
        assert own_postgres.fingerprint("copy") == own_postgres.fingerprint("sonarr-main")


def on_postgres(server, more=""):
    settings = {"Host": server.host, "Port": server.port, "User": server.superuser, "Password": server.password}
    return Servarr(
        config="".join(f"<Postgres{name}>{value}</Postgres{name}>" for name, value in settings.items()) + more
    )


@pytest.mark.parametrize("setting", ["<LogDbEnabled>False</LogDbEnabled>", ""])
def test_an_application_with_no_log_database(holdfast, own_postgres, setting):
    with on_postgres(own_postgres, setting) as mock:
        subject = adopt(holdfast, subjects.ServarrSubject(mock, own_postgres), verify={"level": "restore"})
        own_postgres.sql(f'DROP DATABASE "{subject.databases.pop()}"')
        original = subject.state()
        assert ("warnings" in holdfast.backup()) == (not setting)
        subject.spoil()
        spoiled = subject.state()
        result = holdfast.restore("--latest", "--overwrite")
        assert (subject.state(), result["artifacts"][0]["comparison"]) == (original, "Matched")
        holdfast.restore("--backup", result["safetyBackupId"], "--overwrite")
        assert subject.state() == spoiled


@pytest.mark.parametrize(
    ("mode", "stride"), [("fail", 97), *(pytest.param(mode, 1, marks=pytest.mark.soak) for mode in ("fail", "kill"))]
)
@pytest.mark.timeout(3600)
def test_an_overwrite_interrupted_at_any_step(holdfast, own_postgres, mode, stride):
    with on_postgres(own_postgres) as mock:
        subject = adopt(holdfast, subjects.ServarrSubject(mock, own_postgres))
        holdfast.backup()
        sweep(
            holdfast,
            mode,
            subject.state,
            subject.spoil,
            stride=stride,
            settled=lambda: await_no_session(own_postgres),
            whole_after_kill=False,
        )
