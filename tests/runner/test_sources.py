"""The suite that every source passes."""

import contextlib

import pytest

from support import subjects
from support.servarr import Servarr
from support.specs import flip_bit, unique

KINDS = [
    "postgres",
    "postgres-plain",
    "postgres-directory",
    "mariadb",
    "mongodb",
    "redis",
    "sqlite",
    "files",
    "servarr",
    "servarr-postgres",
    "command",
]


def make_subject(kind, need, directory, stack):
    if kind.startswith("postgres"):
        options = {
            "postgres": {},
            "postgres-plain": {"format": "plain"},
            "postgres-directory": {"format": "directory", "jobs": 2},
        }
        return subjects.PostgresSubject(need("postgres"), **options[kind])
    if kind == "servarr-postgres":
        server = need("own_postgres")
        settings = {"Host": server.host, "Port": server.port, "User": server.superuser, "Password": server.password}
        config = "".join(f"<Postgres{name}>{value}</Postgres{name}>" for name, value in settings.items())
        return subjects.ServarrSubject(
            stack.enter_context(Servarr(app="prowlarr", authentication="basic", base="", config=config)), server
        )
    return {
        "mariadb": lambda: subjects.MariaDBSubject(need("mariadb")),
        "mongodb": lambda: subjects.MongoDBSubject(need("mongodb")),
        "redis": lambda: subjects.RedisSubject(need("redis"), directory),
        "sqlite": lambda: subjects.SqliteSubject(directory),
        "files": lambda: subjects.FilesSubject(directory),
        "servarr": lambda: subjects.ServarrSubject(stack.enter_context(Servarr())),
        "command": lambda: subjects.CommandSubject(directory),
    }[kind]()


@pytest.fixture(params=KINDS)
def subject(request, holdfast):
    (holdfast.directory / "data").mkdir()
    with contextlib.ExitStack() as stack:
        made = make_subject(request.param, request.getfixturevalue, holdfast.directory / "data", stack)
        holdfast.spec.update(made.spec)
        holdfast.secrets.update(made.secrets)
        yield made


def test_awkward_data_comes_back_at_every_level(holdfast, subject):
    original = subject.state()
    holdfast("run", "--dry-run")
    for level in subject.levels:
        holdfast.spec["verify"] = {"level": level}
        result = holdfast.backup()
        assert (result["verification"]["level"], result.get("warnings")) == (level, None)
    assert result["verification"].get("rows") == subject.rows
    holdfast("verify", "--identity", holdfast.key, "--backup", "latest")
    if hasattr(subject, "copy_state"):
        holdfast.restore("--latest", "--database", copy := unique("copy"))
        assert subject.copy_state(copy) == original
    subject.spoil()
    spoiled = subject.state()
    assert holdfast.restore("--latest", code=1)["reason"] == "TargetNotEmpty"
    assert subject.state() == spoiled != original
    holdfast.restore("--latest", "--overwrite")
    assert subject.state() == original


def test_a_damaged_backup_or_a_refused_login_changes_nothing(holdfast, subject):
    artifact = holdfast.artifact(holdfast.backup()["backupId"])
    subject.spoil()
    spoiled = subject.state()
    flip_bit(artifact, -1)
    assert holdfast.restore("--latest", "--overwrite", code=1)["reason"] == "BackupDamaged"
    assert subject.state() == spoiled
    if subject.login_secret:
        secret = holdfast.secrets[subject.login_secret]
        holdfast.secrets[subject.login_secret] = (
            secret.replace("backup:", "backup:bad") if "://" in secret else "not-the-secret"
        )
        result = holdfast.backup(code=4)
        assert result["reason"] == "LoginFailed"
        assert "not-the-secret" not in str(result)
        assert len(holdfast.ids()) == 1
