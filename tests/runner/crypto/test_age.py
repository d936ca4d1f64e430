import hashlib
import os
import random
import subprocess
import zlib

import pytest

from harness.paths import HOLDFAST
from support.specs import make_key, open_with_stock_tools, shared

FAILURES = {
    "header failure": ("header is malformed",),
    "armor failure": ("armor is malformed", "does not start with"),
    "payload failure": ("encrypted data",),
    "no match": ("no identity matches", "passphrase is wrong"),
    "HMAC failure": ("MAC does not match",),
}


def read_vector(path):
    head, _, body = path.read_bytes().partition(b"\n\n")
    fields = {}
    for line in head.decode().splitlines():
        name, _, value = line.partition(": ")
        fields.setdefault(name, []).append(value)
    return fields, zlib.decompress(body) if "compressed" in fields else body


def mismatch(holdfast, path):
    fields, body = read_vector(path)
    (expected,) = fields["expect"]
    identities = fields.get("identity", [])
    keys = holdfast.directory / "keys"
    keys.write_text("\n".join(identities) or holdfast.key.read_text())
    (holdfast.directory / "passphrase").write_text(fields.get("passphrase", [""])[0])
    argv = [HOLDFAST, "decrypt", "--identity", keys, "--passphrase-file", holdfast.directory / "passphrase"]
    done = subprocess.run(argv, input=body, capture_output=True, env=holdfast.environment)
    if any("-PQ-" in identity for identity in identities):
        return None if done.returncode == 3 and b"post-quantum" in done.stderr else done.stderr
    if "payload" in fields and hashlib.sha256(done.stdout).hexdigest() != fields["payload"][0]:
        return "released the wrong bytes"
    if expected == "success":
        return done.stderr if done.returncode else None
    named = any(words.encode() in done.stderr for words in FAILURES[expected])
    return None if done.returncode == 1 and named else (expected, done.stderr)


def test_passes_the_vectors(holdfast):
    vectors = sorted(shared("vectors/age/testdata").iterdir())
    assert len(vectors) == 143
    assert {path.name: problem for path in vectors if (problem := mismatch(holdfast, path))} == {}


@pytest.mark.parametrize("size", [0, 1, 65536, 65537, 300000])
@pytest.mark.parametrize("armor", [[], ["--armor"]])
def test_reads_what_age_writes_for_our_key(holdfast, size, armor):
    ours = holdfast.directory / "ours"
    ours.write_bytes(b"\xef\xbb\xbf" + holdfast.bare("keygen").stdout.replace("\n", "\r\n").encode())
    recipient = ours.read_text().split("public key: ")[1].split()[0]
    data = random.Random(size).randbytes(size)
    others = ["-r", holdfast.spec["encryption"]["age"]["recipients"][0]]
    encrypted = subprocess.check_output(["age", *armor, *others, "-r", recipient], input=data)
    assert subprocess.check_output([HOLDFAST, "decrypt", "-i", ours], input=encrypted) == data


def test_age_reads_what_we_write_with_each_key(holdfast, big):
    ours = holdfast.directory / "ours"
    with ours.open("w") as output:
        subprocess.run([HOLDFAST, "keygen"], stdout=output, check=True)
    assert os.stat(ours).st_mode & 0o777 == 0o600
    holdfast.spec["encryption"]["age"]["recipients"].append(
        subprocess.check_output(["age-keygen", "-y", ours], text=True).strip()
    )
    artifact = holdfast.artifact(holdfast.backup()["backupId"])
    assert open_with_stock_tools(artifact, holdfast.key) == big
    assert open_with_stock_tools(artifact, ours) == big


def test_a_private_key_is_never_echoed(holdfast):
    identity = holdfast.key.read_text().splitlines()[-1]
    errors = holdfast.bare("decrypt", "--identity", identity, code=3).stderr
    holdfast.spec["encryption"]["age"]["recipients"] = [identity]
    errors += holdfast("validate", code=3).stderr
    assert "never a private key" in errors
    assert identity[16:] not in errors


def test_a_mistyped_public_key_is_refused(holdfast):
    recipient = make_key(holdfast.directory / "other")
    holdfast.spec["encryption"]["age"]["recipients"] = [recipient[:-1] + ("q" if recipient[-1] != "q" else "p")]
    assert "spec.encryption.age.recipients[0]" in holdfast("run", code=3).stderr
