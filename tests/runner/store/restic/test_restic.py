"""The real restic, on repositories that are shared, damaged or new. tests/current runs this on a current one too."""

import json
import shutil
import subprocess
import threading

import pytest

from harness.processes import wait_for
from support.mock import Mock
from support.proxy import s3_error
from support.restic import Repository
from support.runner import Runner, numbers
from support.specs import flip_bit, ref, shell_source, unique
from support.subjects import SqliteSubject


@pytest.fixture
def repository(holdfast, tmp_path):
    made = Repository(tmp_path / "repository")
    holdfast.spec |= {"destinations": [made.destination()], "encryption": {"none": {}}}
    return made


def wrap_restic(holdfast, script):
    """Puts a script in restic's place, which has the real one in $real."""
    (tools := holdfast.directory / "tools").mkdir()
    (tools / "restic").write_text(f'#!/bin/sh\nreal={shutil.which("restic")}\n{script}\nexec "$real" "$@"\n')
    (tools / "restic").chmod(0o755)
    holdfast.environment["PATH"] = f"{tools}:{holdfast.environment['PATH']}"
    return tools / "restic"


@pytest.mark.parametrize("lasting", [False, True], ids=["once", "lasting"])
@pytest.mark.parametrize("file", ["manifest", "pinned"])
def test_a_snapshot_that_cannot_be_read_costs_no_backup(holdfast, repository, tmp_path, file, lasting):
    first = holdfast.backup()["backupId"]
    holdfast("pin", first)
    if file == "manifest":
        holdfast("unpin", first)
    else:
        holdfast.spec["retention"] = {"keepLast": 1}
    snapshot = repository.path / "snapshots" / repository.snapshot_of(first, file)["id"]
    spoil, mend = f"mv {snapshot} {tmp_path}/good; echo bad >{snapshot}", f"mv -f {tmp_path}/good {snapshot}"
    # For a pin, the listing that pruning starts from; for a manifest, the one for the clean-up.
    due = "true" if lasting else f"[ $(wc -l <{tmp_path}/count) = {1 if file == 'manifest' else 3} ]"
    script = (
        f'[ $1 != snapshots ] || {{ echo >>{tmp_path}/count; if {due}; then {spoil}; "$real" "$@"; {mend}; exit; fi; }}'
    )
    wrapper = wrap_restic(holdfast, script)
    result = holdfast.backup()
    assert any("cannot read snapshot" in warning for warning in result.get("warnings", [])) == lasting
    wrapper.unlink()
    assert holdfast.ids() == [result["backupId"], first]
    assert holdfast.restored_bytes("--backup", first) == numbers()


def test_chatter_on_stderr_does_not_hold_pruning(holdfast, repository):
    wrap_restic(holdfast, "echo 'Welcome to the vault' >&2")
    holdfast.spec["retention"] = {"keepLast": 1}
    holdfast.backup()
    result = holdfast.backup()
    assert (holdfast.ids(), result.get("warnings")) == ([result["backupId"]], None)
    assert holdfast.restored_bytes() == numbers()


@pytest.mark.parametrize("file", ["command", "manifest"])
def test_an_unreadable_old_tree_is_told_of_and_ages_out(holdfast, repository, file):
    old, newer = holdfast.backup()["backupId"], holdfast.backup()["backupId"]
    tree = repository.snapshot_of(old, file)["tree"]
    for index in repository("list", "index").split():
        for pack in json.loads(repository("cat", "index", index))["packs"]:
            if any(blob["id"] == tree for blob in pack["blobs"]):
                flip_bit(repository.path / "data" / pack["id"][:2] / pack["id"], 20)
    assert holdfast.restored_bytes() == numbers()
    holdfast.spec["retention"] = {"keepLast": 2}
    result = holdfast.backup()
    (warning,) = result["warnings"]
    assert old in warning
    assert holdfast.ids("--all") == [result["backupId"], newer]
    repository("check")


def test_a_forget_that_deletes_nothing_is_no_pruning(holdfast, repository):
    """As restic 0.17 and 0.18 do on an append-only server."""
    wrap_restic(holdfast, '[ $1 != forget ] || { echo "Remove failed: 403 Forbidden" >&2; exit 0; }')
    holdfast.spec["retention"] = {"keepLast": 1}
    first = holdfast.backup()["backupId"]
    result = holdfast.backup()
    assert (result["destinations"][0]["prune"], result["destinations"][0].get("pruned")) == ("Failed", None)
    assert "append-only" in holdfast("prune", code=1).stderr
    assert holdfast.restored_bytes("--backup", first) == numbers()


def on_s3(holdfast, endpoint, bucket):
    keys = {"AWS_ACCESS_KEY_ID": "id", "AWS_SECRET_ACCESS_KEY": "secret"}
    environment = [{"name": name, "valueSecretRef": ref(key)} for name, key in keys.items()]
    config = {"repository": f"s3:{endpoint}/{bucket}", "passwordSecretRef": ref("password"), "env": environment}
    holdfast.spec["destinations"] = [{"name": "vault", "restic": config}]


@pytest.mark.soak  # restic 0.14 repeats the refused call for a minute
def test_a_server_that_refuses_to_delete(holdfast, s3, proxy):
    on_s3(holdfast, proxy.endpoint, Repository(s3.create(unique("bucket"))).path.name)
    proxy.fault = lambda exchange, _: (
        s3_error(403, "AccessDenied") if exchange.method == "DELETE" and "/locks/" not in exchange.target else None
    )
    holdfast.spec["retention"] = {"keepLast": 1}
    first = holdfast.backup()["backupId"]
    assert holdfast.backup()["destinations"][0]["prune"] == "Failed"
    assert holdfast.restored_bytes("--backup", first) == numbers()


@pytest.mark.parametrize("since", ["the start", "the dump", "a small dump"])
def test_a_backup_waits_for_another_that_prunes(holdfast, repository, big, tmp_path, since):
    if since == "a small dump":
        (tmp_path / "big").write_bytes(big := numbers())
    holdfast.request_budget = "1m"
    holdfast.spec["source"] = shell_source(f"echo >>{tmp_path}/dumps; cat {tmp_path}/big")
    lock = repository.lock(exclusive=True)
    if since != "the start":
        hook = {"argv": ["mv", str(lock.rename(tmp_path / "lock")), str(lock)]}
        holdfast.spec["hooks"] = {"before": [{"name": "lock", "command": hook}]}
    with subprocess.Popen(holdfast.argv("run"), env=holdfast.environment, stderr=subprocess.PIPE, text=True) as run:
        assert any("another restic's lock" in line for line in run.stderr)
        assert (tmp_path / "dumps").exists() == (since != "the start")
        lock.unlink()
        run.communicate()
    assert (run.returncode, (tmp_path / "dumps").read_text()) == (0, "\n")
    assert holdfast.restored_bytes() == big


def test_a_lock_that_stays_is_named_and_a_stale_one_is_removed(holdfast, repository):
    holdfast.request_budget = "0s"
    holdfast.spec["retention"] = {"keepLast": 1}
    lock = repository.lock(exclusive=True)
    assert "Another restic" in holdfast.backup(code=1)["hint"]
    lock.unlink()
    repository.lock(exclusive=True, minutes_old=31)
    holdfast.backup()
    lock = repository.lock(exclusive=False)
    assert holdfast.backup()["destinations"][0]["prune"] == "Failed"
    lock.unlink()
    assert holdfast.backup()["destinations"][0]["pruned"] == 2
    assert holdfast.restored_bytes() == numbers()


def test_two_schedules_that_start_together_share_a_new_repository(tmp_path):
    config = {"repository": str(tmp_path / "repository"), "passwordSecretRef": ref("password")}
    runners = []
    for name in ("shop", "wiki"):
        (tmp_path / name).mkdir()
        runners.append(runner := Runner(tmp_path / name))
        runner.name, runner.spec["destinations"] = name, [{"name": "vault", "restic": config}]
    assert [process.communicate() and process.returncode for process in [each.start("run") for each in runners]] == [
        0,
        0,
    ]
    assert len(list((tmp_path / "repository/keys").iterdir())) == 1
    assert [each.restored_bytes() for each in runners] == [numbers()] * 2


def test_a_repository_that_has_lost_its_config_is_not_initialised_again(holdfast, repository, tmp_path):
    holdfast.backup()
    (repository.path / "config").rename(tmp_path / "config")
    assert "has snapshots" in holdfast.backup(code=1)["message"]
    (tmp_path / "config").rename(repository.path / "config")
    assert holdfast.restored_bytes() == numbers()


class EmptyCloud(Mock):
    """As much of Swift and of Google Cloud Storage as restic needs to get to its first write."""

    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def answer(self, method, path, headers, body):
        if method in ("PUT", "POST"):
            self.written.set()
        if path.startswith("/auth"):
            return 200, b"", {"X-Storage-Url": f"{self.endpoint}/v1/account", "X-Auth-Token": "token"}
        if path == "/v1/account/bucket":
            return 204, b"", {"X-Container-Bytes-Used": 0, "X-Container-Object-Count": 0}
        if "format=json" in path:
            return 200, b"[]", {"Content-Type": "application/json"}
        return (200, b"{}") if path.partition("?")[0].endswith(("/b/bucket", "/b/bucket/o")) else (404, b"")


def assert_is_initialised(holdfast, location):
    with EmptyCloud() as cloud:
        settings = {"ST_AUTH": f"{cloud.endpoint}/auth/v1.0", "ST_USER": "user", "ST_KEY": "key"}
        settings |= {"STORAGE_EMULATOR_HOST": cloud.endpoint, "GOOGLE_ACCESS_TOKEN": "token"}
        settings |= {"GCE_METADATA_HOST": f"{cloud.host}:{cloud.port}", "HTTPS_PROXY": cloud.endpoint}
        environment = [{"name": name, "value": value} for name, value in settings.items()]
        config = {"repository": location, "passwordSecretRef": ref("password"), "env": environment}
        holdfast.spec["destinations"] = [{"name": "vault", "restic": config}]
        with holdfast.start("run") as run:
            try:
                wait_for(lambda: cloud.written.is_set() or run.poll() is not None, "the first write")
            finally:
                run.terminate()
        assert cloud.written.is_set()


def test_an_empty_swift_container_is_initialised(holdfast):
    assert_is_initialised(holdfast, "swift:bucket:/shop")


def test_fingerprints_and_safety_backups_keep_out_of_the_tagged_snapshots(holdfast, repository, tmp_path):
    subject = SqliteSubject(tmp_path, "app.db")
    holdfast.spec |= subject.spec | {"files": [{"name": "uploads", "path": str(holdfast.key)}]}
    holdfast.spec |= {"destinations": [repository.destination(snapshots="combined")], "verify": {"level": "restore"}}
    holdfast.backup()
    assert any(snapshot["paths"][0].endswith(".fingerprint") for snapshot in repository.snapshots())
    subject.spoil()
    spoilt = subject.state()
    safety = holdfast.restore("--latest", "--only", "db", "--overwrite")["safetyBackupId"]
    (snapshot,) = repository.snapshots("backupctl:combined")
    assert [path.rpartition(".")[2] for path in snapshot["paths"]] == ["sqlite", "tar"]
    holdfast.restore("--backup", safety, "--overwrite")
    assert subject.state() == spoilt
