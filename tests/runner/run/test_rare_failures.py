"""Failures that need a store or a server in an unusual state."""

import os
import time
from datetime import UTC, datetime, timedelta
from urllib.parse import quote_plus

import pytest

from support.proxy import Reply, s3_error
from support.runner import numbers
from support.specs import flip_bit, postgres_source, s3_destination, shell_source, unique


def listing(content):
    return Reply(200, f"<ListBucketResult>{content}</ListBucketResult>".encode())


@pytest.mark.parametrize(
    ("request_part", "reply", "cause"),
    [
        ("list-type", listing("<IsTruncated>true</IsTruncated>"), "cut a listing short"),
        ("list-type", listing("<Contents><Key>elsewhere</Key></Contents>"), "garbles the prefix"),
        ("?uploads", Reply(200, b"<InitiateMultipartUploadResult/>"), "no upload id"),
        ("partNumber", Reply(200), "no ETag"),
        ("?uploadId", s3_error(404, "NoSuchUpload"), "NoSuchUpload"),
    ],
)
def test_an_answer_that_makes_no_sense_costs_no_backup(holdfast, s3, bucket, proxy, big, request_part, reply, cause):
    holdfast.spec["retention"] = {"keepLast": 1}
    first = holdfast.backup()["backupId"]
    proxy.fault = lambda exchange, _: reply if request_part in exchange.target and exchange.method != "DELETE" else None
    assert cause in holdfast.backup(code=1)["message"]
    proxy.fault = lambda *_: None
    assert (holdfast.ids(), s3.open_uploads(bucket.parent.name)) == ([first], [])
    assert holdfast.restored_bytes() == big


def test_a_completed_upload_that_the_store_has_forgotten(holdfast, bucket, proxy, big):
    def forget(exchange, forward):
        if exchange.method == "POST" and "uploadId" in exchange.target:
            forward()
            return s3_error(404, "NoSuchUpload")
        return None

    proxy.fault = forget
    holdfast.backup()
    assert holdfast.restored_bytes() == big


def test_a_listing_with_encoded_keys(holdfast, bucket, proxy):
    holdfast.spec["destinations"][0]["s3"]["prefix"] = prefix = "a b+c"

    def encode(exchange, forward):
        reply = forward()
        if "list-type" in exchange.target:
            reply.body = reply.body.replace(prefix.encode(), quote_plus(prefix).encode())
            reply.body = reply.body.replace(b"<Name>", b"<EncodingType>url</EncodingType><Name>")
        return reply

    proxy.fault = encode
    holdfast.backup()
    assert holdfast.restored_bytes() == numbers()


def test_a_key_that_a_batch_cannot_delete_fails_the_prune_alone(holdfast, bucket, proxy):
    holdfast.spec["retention"] = {"keepLast": 1}
    holdfast.backup()
    refusal = Reply(200, b"<DeleteResult><Error><Key>k</Key><Code>AccessDenied</Code></Error></DeleteResult>")
    proxy.fault = lambda exchange, _: refusal if "?delete" in exchange.target else None
    result = holdfast.backup()
    assert (result["destinations"][0]["prune"], len(holdfast.ids())) == ("Failed", 2)
    assert "cannot remove k" in result["warnings"][0]
    assert holdfast.restored_bytes() == numbers()


def test_a_newer_format_is_refused_and_holds_pruning(holdfast):
    newest = holdfast.backup()["backupId"]
    older = holdfast.clone(newest, datetime.now(UTC) - timedelta(days=1))
    manifest = holdfast.folder(newest) / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"formatVersion": 1', '"formatVersion": 2'))
    assert holdfast.restore("--latest", "--to", holdfast.directory / "out", code=1)["reason"] == "NewerFormat"
    holdfast.spec["retention"] = {"keepLast": 1}
    assert "format version 2" in holdfast("prune", code=1).stderr
    assert holdfast.restored_bytes("--backup", older) == numbers()


def test_a_destination_that_cannot_be_opened_leaves_the_others(holdfast):
    holdfast.spec["destinations"].append({"name": "claim", "volume": {"claimName": "backups"}})
    assert holdfast.backup(code=5)["reason"] == "ClaimWithoutCluster"
    assert holdfast.restored_bytes() == numbers()


def test_a_prune_only_schedule_goes_on_past_a_destination(holdfast, s3):
    holdfast.disk.mkdir()
    for age in range(3):
        (path := holdfast.disk / f"{age}.sql").touch()
        os.utime(path, (0, time.time() - 100 - age * 100))
    holdfast.spec = {
        "schedule": "@daily",
        "foreign": {"pattern": "*.sql", "dryRun": False},
        "retention": {"keepLast": 1},
        "destinations": [s3_destination(s3, "absent"), holdfast.volume("disk")],
    }
    assert "3 files that match" in holdfast("run", "--dry-run", code=1).stdout
    assert [each["phase"] for each in holdfast.backup(code=5)["destinations"]] == ["Failed", "Succeeded"]
    assert os.listdir(holdfast.disk) == ["0.sql"]


def test_damage_that_upsets_the_tool_first_is_blamed_on_the_copy(holdfast, postgres, shop):
    postgres.sql("CREATE TABLE bulk AS SELECT repeat(md5(g::text), 9) FROM generate_series(1, 20000) g", shop)
    holdfast.spec |= {"encryption": {"none": {}}, "compression": {"algorithm": "none"}}
    holdfast.spec["destinations"].append(holdfast.volume("second"))
    flip_bit(holdfast.folder(holdfast.backup()["backupId"]) / f"{shop}.pgdump", 0)
    assert holdfast.restore("--latest", "--database", f"{shop}_copy")["destination"] == "second"
    assert postgres.fingerprint(f"{shop}_copy") == postgres.fingerprint(shop)


def test_a_damaged_copy_falls_back_to_one_that_restic_holds_raw(holdfast, sshd):
    holdfast.spec["encryption"] = {"none": {}}
    holdfast.spec["destinations"].append(sshd.restic_destination(unique("repository")))
    flip_bit(holdfast.artifact(holdfast.backup()["backupId"]))
    assert holdfast.restored_bytes() == numbers()


def test_a_small_latest_backup_is_restored_with_a_warning(holdfast):
    large = holdfast.backup()["backupId"]
    holdfast.spec["source"] = shell_source("seq 3")
    holdfast.backup()
    assert large in holdfast.restore("--latest", "--to", holdfast.directory / "out")["warnings"][0]
    assert holdfast.restored_bytes() == numbers(3)


def test_a_user_who_may_not_read_a_table(holdfast, postgres, shop):
    postgres.sql(f"CREATE ROLE {shop} LOGIN PASSWORD '{postgres.password}'")
    holdfast.spec["source"] = postgres_source(postgres, shop, user=shop)
    for level in ("checksum", "restore"):
        holdfast.spec["verify"] = {"level": level}
        assert holdfast.backup(code=1)["reason"] == "PermissionDenied"
    assert holdfast.ids() == []


def test_a_check_that_never_ends_stops_at_the_timeout(holdfast, shop):
    check = {"name": "slow", "sql": "SELECT pg_sleep(600) IS NOT NULL"}
    holdfast.spec |= {"verify": {"level": "restore", "checks": [check]}, "timeout": "6s"}
    assert holdfast.backup(code=1)["reason"] == "TimedOut"
    assert holdfast.ids("--all") == []


def test_a_name_that_postgres_would_cut(holdfast, shop):
    holdfast.backup()
    assert holdfast.restore("--latest", "--database", "n" * 64, code=3)["reason"] == "InvalidName"


def test_plain_data_that_a_killed_runner_left_is_removed(holdfast, postgres, shop):
    holdfast.environment["TMPDIR"] = str(holdfast.directory)
    (left := holdfast.directory / "holdfast-scratch-0123456789").mkdir()
    (left / "toc.dat").touch()
    holdfast.spec["source"] = postgres_source(postgres, shop, format="directory")
    time.sleep(2)
    holdfast.backup()
    assert list(holdfast.directory.glob("holdfast-scratch-*")) == []
    holdfast.restore("--latest", "--database", f"{shop}_copy")
    assert postgres.fingerprint(f"{shop}_copy") == postgres.fingerprint(shop)
    holdfast.environment["TMPDIR"] = str(holdfast.directory / "absent")
    assert "TMPDIR" in holdfast.backup(code=1)["hint"]
