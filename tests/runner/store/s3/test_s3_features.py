"""Credentials, locks, versions, and the ways of other providers. STS, the agents and the providers are mocks."""

import json
import re
import subprocess
import time
from urllib.parse import parse_qs

import pytest

from harness.s3 import S3
from support.mock import Mock
from support.proxy import Proxy, Reply, s3_error, signed_request
from support.runner import numbers
from support.specs import s3_destination, unique
from support.subjects import SqliteSubject


class Issuer(Mock):
    """STS, the Pod Identity agent and the instance metadata service. Each gives the real server's keys."""

    lifetime = 3600
    issued = 0
    refusals = ()  # STS's codes, for the next calls

    def keys(self, token_field):
        self.issued += 1
        expiry = time.strftime("%FT%TZ", time.gmtime(time.time() + self.lifetime))
        return {
            "AccessKeyId": S3.access_key,
            "SecretAccessKey": S3.secret_key,
            token_field: f"session-{self.issued}",
            "Expiration": expiry,
        }

    def answer(self, method, path, headers, body):
        form = parse_qs(body.decode())
        if self.refusals:
            return 400, f"<ErrorResponse><Error><Code>{self.refusals.pop()}</Code></Error></ErrorResponse>".encode()
        if form.get("Action") == ["AssumeRoleWithWebIdentity"] and form["WebIdentityToken"] == ["pod+token"]:
            document = "".join(f"<{name}>{value}</{name}>" for name, value in self.keys("SessionToken").items())
            for name in ("Credentials", "AssumeRoleWithWebIdentityResult", "AssumeRoleWithWebIdentityResponse"):
                document = f"<{name}>{document}</{name}>"
            return 200, document.encode()
        if (method, path) == ("PUT", "/latest/api/token"):
            return 200, b"machine-token"
        on_machine = headers["X-aws-ec2-metadata-token"] == "machine-token"
        if on_machine and path.endswith("/security-credentials/"):
            return 200, b"role"
        if (on_machine and path.endswith("/role")) or headers["Authorization"] == "pod+token":
            return 200, json.dumps(self.keys("Token")).encode()
        return 403, b""


@pytest.fixture
def config(holdfast, bucket):
    return holdfast.spec["destinations"][0]["s3"]


@pytest.fixture
def issuer(holdfast, config, tmp_path):
    del config["accessKeyIdSecretRef"], config["secretAccessKeySecretRef"]
    (tmp_path / "token").write_text("pod+token\n")
    with Issuer() as mock:
        holdfast.environment = {
            name: value for name, value in holdfast.environment.items() if not name.startswith("AWS_")
        }
        holdfast.environment |= {"HOME": str(tmp_path), "AWS_EC2_METADATA_DISABLED": "true"}
        holdfast.environment |= dict.fromkeys(
            ("AWS_ENDPOINT_URL_STS", "AWS_EC2_METADATA_SERVICE_ENDPOINT"), mock.endpoint
        )
        yield mock


@pytest.mark.parametrize("link", ["environment", "profile", "web identity", "pod identity", "instance role"])
def test_each_link_of_the_credential_chain(holdfast, issuer, proxy, tmp_path, link):
    assert holdfast.backup(code=3)["reason"] == "NoCredentials"
    (tmp_path / ".aws").mkdir()
    (tmp_path / ".aws/credentials").write_text(
        f"[ops]\naws_access_key_id = {S3.access_key}\naws_secret_access_key={S3.secret_key}\n"
    )
    token = str(tmp_path / "token")
    holdfast.environment |= {
        "environment": {"AWS_ACCESS_KEY_ID": S3.access_key, "AWS_SECRET_ACCESS_KEY": S3.secret_key},
        "profile": {"AWS_PROFILE": "ops"},
        "web identity": {"AWS_ROLE_ARN": "arn:aws:iam::1:role/backup", "AWS_WEB_IDENTITY_TOKEN_FILE": token},
        "pod identity": {
            "AWS_CONTAINER_CREDENTIALS_FULL_URI": issuer.endpoint,
            "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE": token,
        },
        "instance role": {"AWS_EC2_METADATA_DISABLED": "false"},
    }[link]
    holdfast.backup()
    tokens = {headers["X-Amz-Security-Token"] for _, _, headers, _ in proxy.log}
    assert tokens == {None if link in ("environment", "profile") else "session-1"}
    assert holdfast.restored_bytes() == numbers()


def test_sts_is_asked_again_unless_it_refuses_the_token(holdfast, issuer, tmp_path):
    holdfast.request_budget = "1m"
    holdfast.environment |= {
        "AWS_ROLE_ARN": "arn:aws:iam::1:role/r",
        "AWS_WEB_IDENTITY_TOKEN_FILE": f"{tmp_path}/token",
    }
    issuer.refusals = ["Throttling", "IDPCommunicationError", "InvalidIdentityToken"]
    assert holdfast.backup(code=4)["reason"] == "LoginFailed"
    holdfast.backup()
    assert issuer.refusals == []
    assert holdfast.restored_bytes() == numbers()


@pytest.mark.parametrize("cause", ["due", "revoked"])
def test_keys_are_renewed_within_an_upload(holdfast, issuer, proxy, big, cause):
    holdfast.environment["AWS_EC2_METADATA_DISABLED"] = "false"
    holdfast.spec["destinations"][0]["s3"]["maxConcurrentParts"] = 1 if cause == "due" else 3
    issuer.lifetime = 3 if cause == "due" else 3600

    def fault(exchange, _):
        if cause == "due" and "partNumber=1" in exchange.target:
            time.sleep(3)
        stale = "partNumber=2" in exchange.target and exchange.headers["X-Amz-Security-Token"] == "session-1"
        return s3_error(400, "ExpiredToken") if stale and cause == "revoked" else None

    proxy.fault = fault
    holdfast.backup()
    assert len({headers["X-Amz-Security-Token"] for _, _, headers, _ in proxy.requests("PUT", "partNumber")}) > 1
    assert len(proxy.requests("POST", "uploads")) == 1
    assert holdfast.restored_bytes() == big


def test_an_artifact_goes_on_in_objects_that_cat_joins(holdfast, config, bucket, big):
    config["maxParts"] = 1
    holdfast.spec |= {"retention": {"keepLast": 1}, "verify": {"level": "readback"}}
    holdfast.backup()
    result = holdfast.backup()
    pieces = sorted(bucket.rglob("*.age*"))
    assert [path.suffix for path in pieces] == [".age", ".00001", ".00002"]
    assert (
        subprocess.check_output(
            ["sh", "-c", 'cat "$1" "$1".* | age -d -i "$2" | zstd -d', "-", pieces[0], holdfast.key]
        )
        == big
    )
    assert holdfast.json("list")[0]["size"] == result["storedBytes"]
    assert holdfast.restored_bytes() == big
    pieces[1].unlink()
    assert "cut short" in holdfast.json("verify", code=1)[0]["message"]


def test_server_side_encryption_is_asked_for_each_object(holdfast, config, proxy, big):
    config["serverSideEncryption"] = {"algorithm": "aws:kms", "kmsKeyId": "alias/backups"}
    holdfast.backup()
    for _, _, headers, _ in (*proxy.requests("POST", "uploads"), *proxy.requests("PUT", "manifest")):
        assert headers["x-amz-server-side-encryption"] == "aws:kms"
        assert headers["x-amz-server-side-encryption-aws-kms-key-id"] == "alias/backups"
    assert holdfast.restored_bytes() == big


def test_cold_storage_is_not_read_back_and_says_so_on_restore(holdfast, config, proxy, tmp_path):
    config["storageClass"] = "DEEP_ARCHIVE"
    holdfast.spec["verify"] = {"level": "readback"}
    proxy.fault = lambda exchange, _: (
        s3_error(403, "InvalidObjectState") if exchange.method == "GET" and ".age" in exchange.target else None
    )
    result = holdfast.backup()
    assert (result["verification"]["level"], "cold storage" in result["warnings"][0]) == ("checksum", True)
    assert holdfast.json("verify")[0]["result"] == "Skipped"
    assert "restore-object" in holdfast.restore("--latest", "--to", tmp_path / "out", code=1)["hint"]
    proxy.fault = lambda *_: None
    assert holdfast.restored_bytes() == numbers()


@pytest.fixture
def versioning_server():
    with S3(versions=True) as server:
        yield server


@pytest.fixture
def versioned(holdfast, versioning_server):
    """A bucket with Object Lock, and so with versions. Gives the count of the artifacts' versions."""
    name = unique("bucket")
    signed_request(versioning_server, name, "-X", "PUT", "-H", "x-amz-bucket-object-lock-enabled: true")
    holdfast.spec |= {"destinations": [s3_destination(versioning_server, name)], "retention": {"keepLast": 1}}
    pattern = r"<Version>(?:(?!</Version>).)*\.age</Key>"
    return lambda: len(re.findall(pattern, signed_request(versioning_server, f"{name}?versions=")))


def test_prune_spares_and_reports_locked_backups(holdfast, versioned):
    holdfast.spec["destinations"][0]["s3"]["objectLock"] = {"mode": "COMPLIANCE", "duration": "1d"}
    first = holdfast.backup()["backupId"]
    del holdfast.spec["destinations"][0]["s3"]["objectLock"]  # so that it must learn of the lock from the bucket
    (outcome,) = holdfast.backup()["destinations"]
    assert (outcome["pruned"], outcome["locked"], versioned()) == (0, 1, 2)
    assert holdfast.json("prune", "--dry-run")["keep"][1]["reasons"][0].startswith("locked until")
    assert holdfast.restored_bytes("--backup", first) == numbers()


def test_versions_stay_unless_they_are_to_go(holdfast, versioned):
    holdfast.backup()
    assert "frees nothing" in holdfast.backup()["destinations"][0]["note"]
    assert versioned() == 2
    holdfast.spec["destinations"][0]["s3"]["deleteVersions"] = True
    assert "note" not in holdfast.backup()["destinations"][0]
    assert (versioned(), len(holdfast.ids())) == (2, 1)
    assert holdfast.restored_bytes() == numbers()


def test_a_safety_backup_is_locked_like_any_other_and_never_cold(holdfast, versioned, versioning_server, tmp_path):
    subject = SqliteSubject(tmp_path)
    holdfast.spec |= subject.spec
    holdfast.backup()
    subject.spoil()
    spoilt, config = subject.state(), holdfast.spec["destinations"][0]["s3"]
    with Proxy(versioning_server) as proxy:
        config |= {"endpoint": proxy.endpoint, "storageClass": "DEEP_ARCHIVE"}
        config["objectLock"] = {"mode": "COMPLIANCE", "duration": "1d"}
        safety = holdfast.restore("--latest", "--overwrite")["safetyBackupId"]
        asked = {(each[2]["x-amz-storage-class"], each[2]["x-amz-object-lock-mode"]) for each in proxy.requests("PUT")}
        assert asked == {(None, "COMPLIANCE")}
        holdfast.restore("--backup", safety, "--overwrite", "--safety-backup", "skip")
    assert subject.state() == spoilt


def test_a_manifest_goes_even_if_no_listing_of_versions_shows_it(holdfast, versioned, versioning_server):
    def omit(exchange, forward):
        reply = forward()
        if asks(exchange, "versions"):
            reply.body = re.sub(rb"<Version>(?:(?!</Version>).)*manifest.json</Key>.*?</Version>", b"", reply.body)
        return reply

    holdfast.backup()
    with Proxy(versioning_server) as proxy:
        proxy.fault = omit
        holdfast.spec["destinations"][0]["s3"] |= {"endpoint": proxy.endpoint, "deleteVersions": True}
        assert [holdfast.backup()["backupId"]] == holdfast.ids("--all")
        assert holdfast.restored_bytes() == numbers()


def asks(exchange, *settings):
    return not set(settings).isdisjoint(parse_qs(exchange.target.partition("?")[2], keep_blank_values=True))


def has_header(exchange, *starts):
    return any(name.lower().startswith(starts) for name in exchange.headers)


def r2(exchange, proxy):
    if asks(exchange, "object-lock", "versioning", "versions") or has_header(
        exchange, "x-amz-acl", "x-amz-object-lock"
    ):
        return s3_error(501, "NotImplemented")
    if exchange.method == "POST" and asks(exchange, "uploadId"):
        *sizes, last = proxy.part_sizes(exchange.target.partition("?")[2])
        return s3_error(400, "InvalidPart") if len(set(sizes)) > 1 or last > sizes[0] else None
    return None


def b2(exchange, _):
    if has_header(exchange, "x-amz-checksum", "x-amz-sdk-checksum", "x-amz-tagging", "if-none-match"):
        return s3_error(400, "InvalidArgument")
    return s3_error(403, "AccessDenied") if asks(exchange, "object-lock") else None


def google(exchange, _):
    if asks(exchange, "delete", "object-lock") or has_header(exchange, "x-amz-checksum", "transfer-encoding"):
        return s3_error(400, "InvalidArgument")
    return (
        s3_error(411, "MissingContentLength")
        if exchange.method == "POST" and not has_header(exchange, "content-length")
        else None
    )


def minio(exchange, _):
    if exchange.method == "GET" and asks(exchange, "uploads"):
        return Reply(200, b"<ListMultipartUploadsResult><IsTruncated>false</IsTruncated></ListMultipartUploadsResult>")
    if asks(exchange, "delete") and not has_header(exchange, "content-md5"):
        return s3_error(400, "MissingContentMD5")
    return s3_error(400, "XMinioInvalidObjectName") if "//" in exchange.target else None


@pytest.mark.parametrize("provider", [r2, b2, google, minio])
def test_the_known_ways_of_other_providers(holdfast, config, bucket, proxy, big, provider):
    config["prefix"] = "/holdfast/"
    proxy.fault = lambda exchange, _: provider(exchange, proxy)
    holdfast.spec |= {"retention": {"keepLast": 1}, "verify": {"level": "readback"}}
    holdfast.backup()
    result = holdfast.backup()
    assert (result["destinations"][0]["pruned"], result.get("warnings")) == (1, None)
    assert len(list(bucket.rglob("*.age"))) == 1
    assert holdfast.restored_bytes() == big
