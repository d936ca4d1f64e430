"""Files as people save them, and files that are far too large."""

import json
import re
import subprocess

import pytest
import yaml

from harness.paths import HOLDFAST
from support.proxy import Reply
from support.runner import numbers

CLEAN = """\
apiVersion: holdfast.dev/v1
kind: BackupSchedule
metadata:
  name: shop
spec:
  schedule: "0 2 * * *"
  source:
    command:
      argv: [echo, "Grüße 🐘"]
  encryption:
    none: {}
  destinations:
    - name: one
      volume: {path: one, minFreeSpace: 1Mi}
    - name: two
      volume: {path: two, minFreeSpace: 1Mi}
"""
DOCUMENT = yaml.safe_load(CLEAN)
UNRELATED = "apiVersion: apps/v1\nkind: Deployment\nmetadata: {name: shop}\nspec: {replicas: 1, schedule: never}\n"
FROM_THE_CLUSTER = DOCUMENT | {
    "metadata": {
        "name": "shop",
        "namespace": "default",
        "annotations": {"kubectl.kubernetes.io/last-applied-configuration": json.dumps(DOCUMENT) + "\n"},
        "creationTimestamp": "2026-01-01T00:00:00Z",
        "managedFields": [{"fieldsV1": {"f:spec": {".": {}}}}],
        "resourceVersion": "7",
    },
    "status": {"health": "Healthy"},
}
VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16-le": f"\ufeff{CLEAN}".encode("utf-16-le"),
    "utf-16-be": f"\ufeff{CLEAN}".encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "powershell": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "empty-documents": f"---\n# nothing\n---\n{CLEAN}---\n...\n".encode(),
    "unrelated": f"{UNRELATED}---\n{CLEAN}---\njust text\n".encode(),
    "joined-with-marks": UNRELATED.encode("utf-8-sig") + f"---\n{CLEAN}".encode("utf-8-sig"),
    "anchors": CLEAN.replace("{path: one", "&disk {path: one")
    .replace("{path: two, minFreeSpace: 1Mi}", "{<<: *disk, path: two}")
    .encode(),
    "kubectl-get": yaml.safe_dump({"apiVersion": "v1", "kind": "List", "items": [FROM_THE_CLUSTER]}).encode(),
    "json": json.dumps(DOCUMENT, indent="\t").encode(),
    "json-bom": json.dumps(DOCUMENT).encode("utf-8-sig"),
    "json-utf-16": json.dumps(DOCUMENT).encode("utf-16"),
    "json-documents": f"{UNRELATED}---\n{json.dumps(DOCUMENT)}".encode(),
}


def validate(holdfast, content, code=0):
    holdfast.file.write_bytes(content)
    return holdfast.bare("validate", "-f", holdfast.file, "-o", "json", code=code)


@pytest.mark.parametrize("variant", VARIANTS)
def test_any_way_of_saving_gives_the_same_spec(holdfast, variant):
    clean = json.loads(validate(holdfast, CLEAN.encode()).stdout)["spec"]
    assert clean["source"]["command"]["argv"][1] == "Grüße 🐘"
    assert json.loads(validate(holdfast, VARIANTS[variant]).stdout)["spec"] == clean


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + "  schedule: '@daily'\n", ":17: duplicate key schedule"),
        (CLEAN.replace("  name: shop", "\tname: shop"), ":4: a tab"),
        (CLEAN.replace("    none: {}", "  \tnone: {}"), ":11: a tab"),
        (CLEAN.replace("      argv", "\targv"), ":9: a tab"),
        ('{"a": "\\ud83d\\udc18",\n"a": 1}', ":2: duplicate key a"),
    ],
    ids=["duplicate", "tab", "tab-after-spaces", "deep-tab", "json-duplicate"],
)
def test_a_mistake_is_named_with_its_line(holdfast, content, words, encoding):
    assert words in validate(holdfast, content.encode(encoding), code=3).stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_key_and_passphrase_files_as_people_save_them(holdfast, encoding):
    holdfast.backup()
    text = f"# the shop's key\n\n  {holdfast.key.read_text()}\n# the end"
    holdfast.key.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert holdfast.restored_bytes() == numbers()

    holdfast.secrets["phrase"] = "grüne Äpfel\n"
    holdfast.spec["encryption"] = {"age": {"passphraseSecretRef": {"name": "login", "key": "phrase"}, "workFactor": 10}}
    holdfast.spec["compression"] = {"algorithm": "none"}
    (artifact,) = holdfast.folder(holdfast.backup()["backupId"]).glob("*.age")
    (phrase := holdfast.directory / "phrase").write_bytes("grüne Äpfel\r\n".encode(encoding))
    assert holdfast.bare("decrypt", "--passphrase-file", phrase, artifact).stdout.encode() == numbers()


# The sanitizer's own share included. Each of the inputs below would take a gigabyte or an hour without its limit.
MEMORY_CAP_MIB, CPU_CAP_SECONDS = 256, 20


def refusal(holdfast, argv):
    options = f"exitcode=99:quarantine_size_mb=4:hard_rss_limit_mb={MEMORY_CAP_MIB}"
    capped = ["prlimit", f"--cpu={CPU_CAP_SECONDS}", "/usr/bin/time", "--format=peak %M", *argv]
    done = subprocess.run(capped, env=holdfast.environment | {"ASAN_OPTIONS": options}, capture_output=True, text=True)
    assert done.returncode in (1, 3), done.stderr
    assert int(re.findall(r"peak (\d+)", done.stderr)[-1]) < MEMORY_CAP_MIB * 1024
    return done.stderr


def laughs():
    return "a0: &a0 ha\n" + "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(30))


YAML_BOMBS = {
    "aliases": (laughs, "too large once its aliases are expanded"),
    "nesting": (lambda: "[" * 8_000_000, "nested more than 64 levels"),
    "values": (lambda: "[" + "0," * 8_000_000 + "0]", "too large"),
    "size": (lambda: "#" * 17_000_000, "larger than 16.0 MiB"),
    "keys": (lambda: "".join(f"k{n}: 0\n" for n in range(1_000_000)), "more than 10000 keys"),
    "anchors": (lambda: "".join(f"- &a{n} 0\n" for n in range(1_000_000)), "too many keys and anchors"),
}


@pytest.mark.parametrize("bomb", YAML_BOMBS)
def test_limits_of_yaml(holdfast, bomb):
    make, words = YAML_BOMBS[bomb]
    holdfast.file.write_text(make())
    assert words in refusal(holdfast, [HOLDFAST, "validate", "-f", holdfast.file])


@pytest.mark.parametrize(
    ("junk", "words"),
    [
        (lambda: "[" * 101 + "]" * 101, "not readable"),
        (lambda: "[" + "0," * 2_000_000 + "0]", "not readable"),
        (lambda: '"' + "x" * 5_000_000 + '"', "larger than 4.0 MiB"),
    ],
    ids=["nesting", "values", "size"],
)
def test_limits_of_a_manifest(holdfast, junk, words):
    manifest = holdfast.folder(holdfast.backup()["backupId"]) / "manifest.json"
    manifest.write_text(manifest.read_text().replace("{", f'{{"junk": {junk()},', 1))
    argv = holdfast.argv("restore", "--latest", "-i", holdfast.key, "--to", holdfast.directory / "out")
    assert words in refusal(holdfast, argv)


ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 9}">' for n in range(12))
REPLY_BOMBS = {
    "entities": (
        f'<!DOCTYPE a [<!ENTITY e0 "ha">{ENTITIES}]><ListBucketResult>&e12;</ListBucketResult>',
        "no S3 reply",
    ),
    "nesting": ("<ListBucketResult>" + "<a>" * 17 + "</a>" * 17 + "</ListBucketResult>", "no S3 reply"),
    "elements": ("<ListBucketResult>" + "<a/>" * 2_000_000 + "</ListBucketResult>", "no S3 reply"),
    "size": ("<ListBucketResult>" + " " * 9_000_000 + "</ListBucketResult>", "larger than 8.0 MiB"),
}


@pytest.mark.parametrize("bomb", REPLY_BOMBS)
def test_limits_of_a_reply(holdfast, bucket, proxy, bomb):
    body, words = REPLY_BOMBS[bomb]
    proxy.fault = lambda *_: Reply(200, body.encode())
    assert words in refusal(holdfast, holdfast.argv("list"))


@pytest.mark.parametrize(
    ("stanzas", "words"),
    [
        ("-> a " + "b" * 300_000 + "\n\n", "larger than 256 KiB"),
        ("-> a\n\n" * 1025, "more than 1024 stanzas"),
        (f"-> scrypt {'A' * 22} 30\n{'A' * 43}\n", "work factor is above 22"),
    ],
    ids=["size", "stanzas", "scrypt"],
)
def test_limits_of_an_age_header(holdfast, stanzas, words):
    holdfast.file.write_text(f"age-encryption.org/v1\n{stanzas}--- {'A' * 43}\n")
    assert words in refusal(holdfast, [HOLDFAST, "decrypt", "--passphrase-file", holdfast.key, holdfast.file])
