"""Every kind of key and compression, read back by the stock tools."""

import os
import pty
import subprocess
import tempfile

import pytest

from harness.processes import run
from support.runner import numbers
from support.specs import flip_bit, make_key, postgres_source, ref, shell_source, unique
from support.ssh import make_ssh_key

PASSPHRASE = "phrase-canary of ü words"


def stored(holdfast, result):
    (path,) = holdfast.folder(result["backupId"]).glob("command.out*")
    return path


def unzstd(data):
    return subprocess.run(["zstd", "-d"], input=data, check=True, stdout=subprocess.PIPE).stdout


@pytest.fixture
def passphrase_file(holdfast, tmp_path):
    holdfast.secrets["phrase"] = PASSPHRASE + "\n"
    (tmp_path / "phrase").write_text(PASSPHRASE + "\n")
    return tmp_path / "phrase"


@pytest.fixture
def gpg():
    # Not under tmp_path, which is too long for the agent's socket.
    with tempfile.TemporaryDirectory() as home:
        yield lambda *words: subprocess.check_output(
            ["gpg", "--homedir", home, "--batch", "--quiet", "--pinentry-mode=loopback", *words]
        )
        run("gpgconf", "--homedir", home, "--kill", "all")


@pytest.mark.parametrize(
    ("algorithm", "level", "tool"), [("zstd", 12, "zstd -d"), ("gzip", 6, "gzip -d"), ("none", 1, "cat")]
)
def test_compression(holdfast, algorithm, level, tool):
    holdfast.spec |= {"compression": {"algorithm": algorithm, "level": level}, "verify": {"level": "readback"}}
    result = holdfast.backup()
    assert (result["storedBytes"] < result["dumpBytes"]) == (algorithm != "none")
    assert (
        run("sh", "-c", f'age -d -i "$1" "$2" | {tool}', "-", holdfast.key, stored(holdfast, result)).encode()
        == numbers()
    )
    assert holdfast.restored_bytes() == numbers()


@pytest.mark.parametrize("kind", ["ed25519", "rsa"])
def test_ssh_recipients(holdfast, tmp_path, passphrase_file, kind):
    holdfast.key = tmp_path / "id"
    holdfast.spec["encryption"]["age"]["recipients"].append(make_ssh_key(holdfast.key, kind))
    holdfast.spec["verify"] = {"level": "readback"}
    artifact = stored(holdfast, holdfast.backup())
    assert unzstd(subprocess.check_output(["age", "-d", "-i", holdfast.key, artifact])) == numbers()
    run("age", "-R", tmp_path / "id.pub", "-o", tmp_path / "stock.age", stdin="from age")
    assert holdfast.bare("decrypt", "-i", holdfast.key, tmp_path / "stock.age").stdout == "from age"
    run("ssh-keygen", "-p", "-P", "", "-N", PASSPHRASE, "-f", holdfast.key)
    assert "passphrase" in holdfast("restore", "--latest", "-i", holdfast.key, "--to", tmp_path, code=3).stderr
    assert holdfast.restored_bytes("--latest", "--passphrase-file", passphrase_file) == numbers()


def test_age_passphrase(holdfast, tmp_path, passphrase_file):
    holdfast.spec |= {"encryption": {"age": {"passphraseSecretRef": ref("phrase")}}, "verify": {"level": "readback"}}
    artifact = stored(holdfast, holdfast.backup())
    keyboard, terminal = pty.openpty()  # age takes a passphrase from nowhere else
    os.write(keyboard, passphrase_file.read_bytes())
    subprocess.run(
        ["setsid", "--ctty", "--wait", "age", "-d", "-o", tmp_path / "opened", artifact], stdin=terminal, check=True
    )
    assert unzstd((tmp_path / "opened").read_bytes()) == numbers()
    assert holdfast.restored_bytes() == numbers()
    holdfast.secrets["phrase"] = "a later one"
    assert holdfast.restore("--latest", "--to", tmp_path / "out", code=1)["reason"] == "WrongKey"
    assert holdfast.restored_bytes("--latest", "--passphrase-file", passphrase_file) == numbers()


def test_gpg_passphrase(holdfast, gpg, passphrase_file, big, tmp_path):
    holdfast.spec |= {"encryption": {"gpg": {"passphraseSecretRef": ref("phrase")}}, "verify": {"level": "readback"}}
    artifact = stored(holdfast, holdfast.backup())
    assert unzstd(gpg("--passphrase-file", passphrase_file, "-d", artifact)) == big
    assert b"cipher 9" in gpg("--passphrase-file", passphrase_file, "--list-packets", artifact)  # AES-256
    assert holdfast.restored_bytes() == big
    flip_bit(artifact)
    holdfast.restore("--latest", "--to", tmp_path / "out", code=1)
    assert list((tmp_path / "out").glob("*")) == []


def test_gpg_public_keys(holdfast, gpg, passphrase_file, tmp_path):
    unlock = ["--passphrase-file", passphrase_file]
    for name, algorithm in (("rsa", "default"), ("curve", "future-default")):
        gpg(*unlock, "--quick-generate-key", f"{name}@example.org", algorithm)
    holdfast.spec["encryption"] = {"gpg": {"publicKey": gpg("--export", "--armor").decode()}}
    holdfast.spec["verify"] = {"level": "readback"}
    result = holdfast.backup()
    assert (result["verification"]["level"], result["verification"]["result"]) == ("readback", "Passed")
    artifact = stored(holdfast, result)
    assert unzstd(gpg(*unlock, "-d", artifact)) == numbers()
    packets = gpg(*unlock, "--list-packets", artifact)
    assert (packets.count(b":pubkey enc packet"), packets.count(b":symkey enc packet")) == (2, 0)
    (listed,) = holdfast.json("list")
    assert [key in gpg("--list-keys").decode() for key in listed["keys"]] == [True, True]
    for name in ("rsa", "curve"):
        holdfast.key.write_bytes(gpg(*unlock, "--export-secret-keys", "--armor", f"{name}@example.org"))
        assert holdfast.restored_bytes("--latest", *unlock) == numbers()
    assert holdfast.restore("--latest", "--to", tmp_path / "out", code=1)["reason"] == "WrongKey"


def test_a_trial_restore_with_a_gpg_public_key_alone(holdfast, gpg, postgres):
    gpg("--passphrase", "", "--quick-generate-key", "a@example.org", "future-default")
    database, copy = postgres.create(unique("shop"), orders=100), unique("copy")
    holdfast.spec |= {
        "source": postgres_source(postgres, database),
        "encryption": {"gpg": {"publicKey": gpg("--export", "--armor").decode()}},
        "verify": {"level": "restore"},
    }
    verification = holdfast.backup()["verification"]
    assert (verification["level"], verification["result"], verification["rows"] >= 100) == ("restore", "Passed", True)
    holdfast.key.write_bytes(gpg("--passphrase", "", "--export-secret-keys", "--armor"))
    holdfast.restore("--latest", "--database", copy)
    assert postgres.fingerprint(copy) == postgres.fingerprint(database)


def test_decrypt_opens_armored_gpg(holdfast, gpg, passphrase_file, tmp_path):
    (tmp_path / "note").write_text("a note")
    armored = gpg("--passphrase-file", passphrase_file, "--symmetric", "--armor", "-o", "-", tmp_path / "note").decode()
    assert holdfast.bare("decrypt", "--passphrase-file", passphrase_file, stdin=armored).stdout == "a note"


@pytest.mark.parametrize(
    "making",
    [
        [
            "--faked-system-time=20200101T000000",
            "--quick-generate-key",
            "a@example.org",
            "future-default",
            "default",
            "1d",
        ],
        ["--quick-generate-key", "a@example.org", "ed25519", "sign"],
    ],
    ids=["expired", "signs-only"],
)
def test_an_unusable_gpg_key_fails_before_the_dump(holdfast, gpg, tmp_path, making):
    gpg("--passphrase", "", *making)
    holdfast.secrets["public"] = gpg("--export", "--armor").decode()
    holdfast.spec |= {
        "encryption": {"gpg": {"publicKeySecretRef": ref("public")}},
        "source": shell_source(f"touch {tmp_path}/dumped"),
    }
    assert holdfast.backup(code=3)["reason"] == "InvalidKey"
    assert not (tmp_path / "dumped").exists()


def test_list_shows_which_key_opens_which_backup(holdfast, tmp_path):
    old, new = holdfast.spec["encryption"]["age"]["recipients"], [make_key(tmp_path / "new")]
    first = holdfast.backup()["backupId"]
    holdfast.spec["encryption"]["age"]["recipients"] = new
    holdfast.backup()
    assert [backup["keys"] for backup in holdfast.json("list")] == [new, old]
    assert old[0][-12:] in holdfast("list").stdout.splitlines()[2]
    assert holdfast.restored_bytes("--backup", first) == numbers()
