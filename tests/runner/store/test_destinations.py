"""SFTP, restic, rotation, and what holds among several destinations."""

import json
import os
import signal
import subprocess
import time
from datetime import UTC, datetime

import pytest

from harness.processes import run, wait_for
from support.relay import Relay
from support.runner import numbers
from support.specs import open_with_stock_tools, ref, s3_destination, shell_source, unique
from support.ssh import Sshd, make_ssh_key


@pytest.fixture
def sftp(holdfast, sshd):
    holdfast.spec["destinations"] = [sshd.destination(unique("folder"))]
    return holdfast.spec["destinations"][0]["sftp"]


@pytest.mark.parametrize("login", ["passphrase", "rsa", "password"])
def test_sftp_logins(holdfast, sshd, sftp, login):
    if login == "password" and not sshd.has_password:
        pytest.skip("only root can give sshd a password")
    if login != "passphrase":
        del sftp["passphraseSecretRef"], sftp["privateKeySecretRef"]
        sftp["privateKeySecretRef" if login == "rsa" else "passwordSecretRef"] = ref(f"ssh-{login}")
    holdfast.spec |= {"retention": {"keepLast": 1}, "verify": {"level": "readback"}}
    holdfast.backup()
    last = holdfast.backup()["backupId"]
    assert os.listdir(f"{sftp['path']}/default/shop") == [last]
    assert holdfast.restored_bytes() == numbers()


@pytest.mark.skipif(not Sshd.has_password, reason="only root can give sshd a password")
def test_a_password_by_keyboard_interactive(holdfast):
    with Sshd(interactive=True) as server:
        holdfast.spec["destinations"] = [
            server.destination("folder"),
            server.restic_destination(server.add_repository()),
        ]
        plain, restic = holdfast.spec["destinations"][0]["sftp"], holdfast.spec["destinations"][1]["restic"]
        for config, field in ((plain, "passwordSecretRef"), (restic, "sshPasswordSecretRef")):
            del config["passphraseSecretRef"], config["privateKeySecretRef"]
            config[field] = ref("ssh-password")
        holdfast.backup()
        assert [holdfast.restored_bytes("--latest", "-d", name) for name in ("remote", "restic")] == [numbers()] * 2
        server.expire_password()
        assert "more than a password" in holdfast("list", "-d", "remote", code=4).stderr
        holdfast.secrets["ssh-password"] = "not this one"
        assert "refused the login" in holdfast("list", "-d", "remote", code=4).stderr


def test_sftp_shows_the_host_key_to_add_and_refuses_another(holdfast, sftp, tmp_path):
    address = sftp.pop("knownHosts").split()[0]
    unknown = holdfast.backup(code=1)
    sftp["knownHosts"] = f"{address} {make_ssh_key(tmp_path / 'other')}"
    assert "posing" in holdfast.backup(code=1)["message"]
    assert not os.path.exists(sftp["path"])
    sftp["knownHosts"] = unknown["message"].split("It presents: ")[1]
    holdfast.backup()
    assert holdfast.restored_bytes() == numbers()


def test_sftp_names_a_wrong_login(holdfast, sftp):
    holdfast.secrets["ssh-passphrase"] = "not this one"
    assert "privateKeySecretRef" in holdfast.backup(code=3)["message"]
    del sftp["privateKeySecretRef"]
    sftp["passwordSecretRef"] = ref("password")
    assert holdfast.backup(code=4)["reason"] == "LoginFailed"


@pytest.mark.parametrize("stall", [False, True], ids=["cut", "stalled"])
def test_a_destination_lost_in_the_dump_is_filled_without_a_second_one(holdfast, sshd, big, tmp_path, stall):
    holdfast.spec["source"] = shell_source(f"echo >> {tmp_path}/dumps; cat {tmp_path}/big")
    holdfast.spec["retry"] = {"attempts": 2, "delay": "1s", "requestBudget": "0s"}
    with Relay(sshd) as relay:
        holdfast.spec["destinations"].append(
            sshd.destination(unique("folder"), port=relay.port) | {"stallTimeout": "2s"}
        )
        relay.cut(after=2_000_000, stall=stall)
        holdfast.backup()
        assert (relay.cuts, (tmp_path / "dumps").read_text()) == (1, "\n")
        assert holdfast.restored_bytes("--latest", "-d", "remote") == big


@pytest.mark.parametrize("kind", ["volume", "s3"])
def test_a_limited_destination_is_slowed_and_filled_after_the_dump(holdfast, s3, big, kind):
    slow = holdfast.volume("slow") if kind == "volume" else s3_destination(s3, s3.create(unique("b")).name, "slow")
    holdfast.spec["destinations"].append(slow | {"bandwidthLimit": "4Mi"})
    stages = {stage["name"]: stage["seconds"] for stage in holdfast.backup()["stages"]}
    assert stages["upload"] > 2  # a lower bound, which no slow machine can break
    assert holdfast.restored_bytes("--latest", "-d", "slow") == big


def test_each_destination_may_have_its_own_retention(holdfast):
    holdfast.spec["retention"] = {"keepLast": 1}
    holdfast.spec["destinations"].append(holdfast.volume("archive") | {"retention": {"keepLast": 2}})
    made = [holdfast.backup()["backupId"] for _ in range(3)][::-1]
    assert (holdfast.ids("-d", "disk"), holdfast.ids("-d", "archive")) == (made[:1], made[:2])
    assert holdfast.restored_bytes("--backup", made[1]) == numbers()


@pytest.mark.parametrize("latest", ["symlink", "hardlink", "none"])
def test_rotation_links_each_backup_and_expires_by_folder(holdfast, latest):
    holdfast.spec["destinations"] = [holdfast.volume("disk", rotation={"latest": latest})]
    holdfast.spec["retention"] = {"keepLast": 1}
    old = {
        "last": "command-20200101-000000",
        "daily": "command-20200101",
        "weekly": "command-202001",
        "monthly": "command-202001",
    }
    for folder, stem in old.items():
        holdfast.folder(folder).mkdir(parents=True)
        for name in (f"{stem}.out.zst.age", "notes.txt"):
            (holdfast.folder(folder) / name).touch()
            os.utime(holdfast.folder(folder) / name, (0, time.time() - 10 * 86400))
    holdfast.backup()
    backup_id = holdfast.backup()["backupId"]
    made = datetime.strptime(backup_id.split("_")[1], "%Y-%m-%dT%H%M%SZ").replace(tzinfo=UTC)
    for folder, stamp in {"last": "%Y%m%d-%H%M%S", "daily": "%Y%m%d", "weekly": "%G%V", "monthly": "%Y%m"}.items():
        link, pointer = (
            holdfast.folder(folder) / f"command-{part}.out.zst.age" for part in (made.strftime(stamp), "latest")
        )
        assert link.samefile(holdfast.artifact(backup_id))
        assert (pointer.exists() and pointer.samefile(link), pointer.is_symlink()) == (
            latest != "none",
            latest == "symlink",
        )
        assert (holdfast.folder(folder) / f"{old[folder]}.out.zst.age").exists() == (folder in ("weekly", "monthly"))
        assert (holdfast.folder(folder) / "notes.txt").exists()
        assert open_with_stock_tools(link, holdfast.key) == numbers()
    assert holdfast.ids() == [backup_id]


class Restic:
    """The stock program, on the schedule's repository."""

    def __init__(self, holdfast):
        self.path = holdfast.directory / "repository"
        self.config = {"repository": str(self.path), "passwordSecretRef": ref("password")}
        self.environment = {
            **os.environ,
            "RESTIC_REPOSITORY": str(self.path),
            "RESTIC_PASSWORD": holdfast.secrets["password"],
        }
        holdfast.spec |= {"destinations": [{"name": "restic", "restic": self.config}], "encryption": {"none": {}}}

    def __call__(self, *words, stdin=None):
        return run("restic", "--no-cache", *words, env=self.environment, stdin=stdin)

    def snapshots(self, tag):
        return json.loads(self("snapshots", "--json", "--tag", tag))


def test_restic_gets_the_plain_dump_and_forgets_only_its_own(holdfast):
    restic = Restic(holdfast)
    holdfast.spec |= {"retention": {"keepLast": 1}, "verify": {"level": "readback"}}
    holdfast.spec["destinations"].append(holdfast.volume("disk"))
    holdfast.backup()
    restic("backup", "--stdin", "--tag", "project:shop", stdin="someone else's")
    with subprocess.Popen(
        ["restic", "--no-cache", "backup", "--stdin"], env=restic.environment, stdin=subprocess.PIPE
    ) as killed:
        wait_for(lambda: [name for name in os.listdir(restic.path / "locks") if "tmp" not in name], "a lock")
        killed.send_signal(signal.SIGKILL)
    result = holdfast.backup()
    assert [(item["prune"], item["pruned"]) for item in result["destinations"]] == [("Done", 1)] * 2
    assert len(restic.snapshots("project:shop")) == 2
    assert restic("dump", "--tag", "backupctl:db,project:shop", "latest", "/command.out").encode() == numbers()
    holdfast.artifact(result["backupId"]).unlink()
    holdfast.spec["destinations"].reverse()  # so the first manifest names a compressed file, which restic lacks
    assert holdfast.restored_bytes() == numbers()


def test_restic_combines_artifacts_into_one_snapshot(holdfast):
    restic = Restic(holdfast)
    restic.config["snapshots"] = "combined"
    holdfast.spec["files"] = [{"name": "uploads", "path": str(holdfast.key)}]
    holdfast.backup()
    (snapshot,) = restic.snapshots("backupctl:combined")
    assert restic("ls", snapshot["id"]).splitlines()[1:] == ["/command.out", "/uploads.tar"]
    assert holdfast.restored_bytes("--latest", "--only", "db") == numbers()


def test_restic_keeps_nothing_of_a_dump_that_dies(holdfast, big):
    restic = Restic(holdfast)
    holdfast.spec["source"] = shell_source(f"cat {holdfast.directory}/big; sleep 2; exit 1")
    assert holdfast.backup(code=1)["reason"] == "DumpFailed"
    assert restic.snapshots("holdfast:default/shop") == []
    holdfast.secrets["password"] = "not this one"
    assert holdfast.backup(code=4)["reason"] == "LoginFailed"


def test_restic_on_another_back_end_with_our_encryption(holdfast, s3):
    keys = [
        {"name": "AWS_ACCESS_KEY_ID", "valueSecretRef": ref("id")},
        {"name": "AWS_SECRET_ACCESS_KEY", "valueSecretRef": ref("secret")},
    ]
    config = {
        "repository": f"s3:{s3.endpoint}/{s3.create(unique('b')).name}",
        "passwordSecretRef": ref("password"),
        "env": keys,
    }
    holdfast.spec["destinations"] = [{"name": "restic", "restic": config}]
    holdfast.backup()
    assert holdfast.restored_bytes() == numbers()
