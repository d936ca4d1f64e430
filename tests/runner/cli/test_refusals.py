"""Wrong commands, resources and Secrets: each gets its exit code and names its cause."""

import base64
import json

import pytest

from support.specs import ref, schedule_manifest

WRONG_COMMANDS = [
    ("frobnicate", 'unknown command "frobnicate"'),
    ("keygen extra", 'unexpected argument "extra"'),
    ("keygen -o yaml", "--output must be text or json"),
    ("next @daily --count 0", "--count must be a number"),
    ("next @daily --after yesterday", "--after must be a time"),
    ("status --max-age soon", "--max-age must be a duration"),
    ("import tarsnap FILE", "give backupgram"),
    ("import backuparr FILE", "runs an image of backuparr"),
    ("list -f FILE other", "the files hold default/shop"),
    ("list -f FILE -f FILE", "is given twice"),
    ("list -f FILE -d elsewhere", 'no destination "elsewhere"'),
    ("list -f KEY", "hold no BackupSchedule"),
    ("restore -f FILE --latest --only logs", "--only must be db or files"),
    ("restore -f FILE --latest --ownership mine", "--ownership must be"),
    ("restore -f FILE --latest --to OUT", "the backup is encrypted"),
    ("restore -f FILE --latest -i KEY", "restoreArgv"),
    ("restore -f FILE --latest -i /dev/null", "holds no identity"),
    ("restore --from-telegram 1 --to OUT", "give --chat"),
    ("verify -f FILE --level deep", "--level must be"),
    ("verify -f FILE --level readback", "needs --identity"),
]


def test_wrong_commands(holdfast):
    holdfast.backup()
    words = {"FILE": holdfast.file, "KEY": holdfast.key, "OUT": holdfast.directory / "out"}
    for command, cause in WRONG_COMMANDS:
        assert cause in holdfast.bare(*(words.get(word, word) for word in command.split()), code=3).stderr
    assert "Usage: holdfast COMMAND" in holdfast.bare(code=3).stderr


def test_a_part_that_the_backup_lacks(holdfast):
    holdfast.backup()
    for choice, cause in (("--include=other", 'has no "other"; it holds command'), ("--only=files", "only command")):
        assert cause in holdfast.restore("--latest", choice, "--to", holdfast.directory / "out", code=1)["message"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"apiVersion": "holdfast.dev/v2"}, '"holdfast.dev/v2" is not supported'),
        ({"retention": {}}, "retention: unknown field"),
        ({"metadata": {"name": "shop", "namespace": "a/b"}}, "metadata.namespace"),
    ],
)
def test_wrong_resources(holdfast, change, cause):
    holdfast.file.write_text(json.dumps(schedule_manifest("shop", holdfast.spec) | change))
    assert cause in holdfast.bare("validate", "-f", holdfast.file, code=3).stderr


def test_a_file_in_a_code_page(holdfast):
    holdfast.file.write_bytes("# Grüße\nkind: BackupSchedule".encode("cp1252"))
    assert "Save the file as UTF-8" in holdfast.bare("validate", "-f", holdfast.file, code=3).stderr


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"stringData": {"word": 123}}, "is not a string"),
        ({"data": {"word": "plain text"}}, "is not base64"),
        ({"data": {"word": base64.b64encode(b"a\0b").decode()}}, "holds a NUL byte"),
        ({"stringData": {"word": "two\nlines"}}, "must be one line"),
    ],
)
def test_wrong_secrets(holdfast, content, cause):
    holdfast.spec["encryption"] = {"age": {"passphraseSecretRef": ref("word", "other")}}
    (secret := holdfast.directory / "secret.json").write_text(
        json.dumps({"kind": "Secret", "metadata": {"name": "other"}} | content)
    )
    assert cause in holdfast("run", "-f", secret, code=3).stderr


BOT = {"tokenSecretRef": ref("token"), "chats": [{"id": "1"}], "apiUrl": "http://127.0.0.1:9"}
SIDECAR = {"image": "bot", "apiIdSecretRef": ref("id"), "apiHashSecretRef": ref("id")}


def only(**destination):
    return {"destinations": [{"name": "only", **destination}]}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (only(volume={"claimName": "backups"}), "ClaimWithoutCluster"),
        (only(restic={"claimName": "backups", "passwordSecretRef": ref("id")}), "ClaimWithoutCluster"),
        ({"source": {"sqlite": {"claimName": "data", "path": "app.db"}}}, "ClaimWithoutCluster"),
        (only(telegram=BOT | {"server": SIDECAR}), "ServerWithoutCluster"),
        (only(telegram=BOT | {"tokenSecretRef": ref("secret")}), "InvalidSecret"),
        (only(s3={"bucket": "b", "endpoint": "http://127.0.0.1:9", "profile": "absent"}), "NoCredentials"),
        ({"source": {"postgres": {"uriSecretRef": ref("password")}}}, "InvalidSecret"),
        ({"source": {"mongodb": {"uriSecretRef": ref("password")}}}, "InvalidSecret"),
    ],
)
def test_specs_that_are_valid_and_cannot_run(holdfast, change, reason):
    holdfast.environment["HOME"] = str(holdfast.directory)
    holdfast.spec |= change
    assert holdfast.backup(code=3)["reason"] == reason


def test_programs_that_are_missing(holdfast):
    holdfast.spec["source"] = {"command": {"argv": ["no-such-dump"]}}
    assert "no-such-dump" in holdfast.backup(code=1)["message"]
    holdfast.spec["source"] = {"command": {"argv": ["seq", "3"]}}
    holdfast.spec["hooks"] = {"before": [{"name": "first", "command": {"argv": ["no-such-hook"]}}]}
    assert 'program "no-such-hook" not found' in holdfast.backup(code=1)["message"]


def test_a_port_with_another_server_behind_it(holdfast, sshd):
    holdfast.spec["source"] = {"mysql": {"host": sshd.host, "port": sshd.port, "user": "u", "connectTimeout": "1s"}}
    assert "MySQL" in holdfast.backup(code=4)["message"]
