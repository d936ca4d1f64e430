import os
import time

from support.proxy import s3_error
from support.runner import numbers
from support.specs import postgres_source, shell_source, unique


def test_each_kept_backup_has_a_reason_and_a_dry_run_deletes_nothing(holdfast):
    newest = holdfast.backup()["backupId"]
    late, early, before, oldest = (
        holdfast.clone(newest, f"2020-06-{day}:00:00Z") for day in ("02T23", "02T21", "02T20", "01T12")
    )
    holdfast.spec.update(retention={"keepLast": 1, "keepDaily": 3}, timeZone="Europe/Berlin")
    plan = holdfast.json("prune", "--dry-run")
    reasons = {entry["id"]: entry["reasons"] for entry in plan["keep"]}
    assert reasons == {
        newest: ["keepLast", "keepDaily", "newest of command.out"],
        late: ["keepDaily"],
        early: ["keepDaily"],
    }
    assert [entry["id"] for entry in plan["delete"]] == [before, oldest]
    assert len(holdfast.ids()) == 5
    holdfast("prune")
    assert holdfast.ids() == [newest, late, early]
    assert holdfast.restored_bytes("--backup", early) == numbers()


def test_nothing_that_is_not_ours_is_touched(holdfast):
    first = holdfast.backup()["backupId"]
    strangers = [
        holdfast.folder(first) / "notes.txt",
        holdfast.folder("loose.pgdump.zst"),
        holdfast.folder("shop_2020-01-01T000000Z_0a.bak") / "manifest.json",
        holdfast.folder("other_2020-01-01T000000Z_0a") / "x.out.zst",
        holdfast.disk / "default" / "shop2" / "shop_2020-01-01T000000Z_0a" / "x.out.zst",
    ]
    for path in strangers:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
        os.utime(path, (0, 0))
    holdfast.spec["retention"] = {"keepLast": 1}
    assert [holdfast.backup()["backupId"]] == holdfast.ids()
    assert [path.read_text() for path in strangers] == ["mine"] * 5


def test_an_old_folder_with_no_manifest_goes_but_a_fresh_one_stays(holdfast):
    old, being_copied = (holdfast.folder(f"shop_2020-01-01T000000Z_{token}") / "x.out.zst" for token in ("0a", "0b"))
    for path in (old, being_copied):
        path.parent.mkdir(parents=True)
        path.write_text("half")
    os.utime(old, (0, time.time() - 26 * 3600))
    holdfast.backup()
    assert (old.exists(), being_copied.exists()) == (False, True)


def test_the_last_copy_of_a_database_outlives_the_policy(holdfast, postgres, shop):
    other = postgres.create(unique("other"), orders=5)
    holdfast.spec.update(source=postgres_source(postgres, shop, other), retention={"keepLast": 1})
    both = holdfast.backup()["backupId"]
    holdfast.spec["source"] = postgres_source(postgres, shop)
    holdfast.backup()
    assert [holdfast.backup()["backupId"], both] == holdfast.ids()
    holdfast.restore("--backup", both, "--include", other, "--database", copy := unique("copy"))
    assert postgres.fingerprint(copy) == postgres.fingerprint(other)


def test_a_backup_that_only_looks_whole_does_not_push_out_a_good_one(holdfast):
    newest = holdfast.backup()["backupId"]
    good = holdfast.clone(newest, "2020-01-02T00:00:00Z")
    holdfast.clone(newest, "2020-01-01T00:00:00Z")
    os.truncate(holdfast.artifact(newest), holdfast.artifact(newest).stat().st_size - 1)
    holdfast.spec["retention"] = {"keepLast": 1}
    assert "does not count as a good copy" in holdfast("prune").stderr
    assert holdfast.ids() == [newest, good]
    assert holdfast.restored_bytes("--backup", good) == numbers()


def test_a_failed_prune_is_retried_and_shown_but_keeps_the_backup(holdfast, bucket, proxy):
    first = holdfast.backup()["backupId"]
    holdfast.spec.update(retention={"keepLast": 1}, retry={"attempts": 2, "delay": "0s"})
    proxy.fault = lambda exchange, _: s3_error(500, "InternalError") if "delete" in exchange.target else None
    result = holdfast.backup()
    assert (result["phase"], result["destinations"][0]["prune"], result["stages"][-1]["attempts"]) == (
        "Succeeded",
        "Failed",
        2,
    )
    assert holdfast.ids() == [result["backupId"], first]
    assert holdfast.restored_bytes() == numbers()


def test_a_pin_keeps_a_backup_until_it_is_taken_out(holdfast):
    holdfast.spec["retention"] = {"keepLast": 1}
    first = holdfast.backup()["backupId"]
    holdfast("pin", first)
    second = holdfast.backup()["backupId"]
    assert [(entry["id"], entry["pinned"]) for entry in holdfast.json("list")] == [(second, False), (first, True)]
    assert holdfast.restored_bytes("--backup", first) == numbers()
    holdfast("unpin", "shop", "--backup", first)
    holdfast("prune")
    assert holdfast.ids() == [second]
    assert "not found" in holdfast("pin", first, code=1).stderr


def test_a_shrunken_backup_holds_pruning_until_accepted_or_old(holdfast):
    holdfast.spec["retention"] = {"keepLast": 1}
    large = holdfast.backup()["backupId"]
    holdfast.spec["source"] = shell_source("echo tiny")
    holdfast.backup()
    result = holdfast.backup()
    assert result["destinations"][0]["prune"] == "Held"
    assert "shrank" in result["warnings"][0]
    assert holdfast.restored_bytes("--backup", large) == numbers()
    assert len(holdfast.json("prune", "--dry-run", "--now", "2099-01-01T00:00:00Z")["delete"]) == 2
    holdfast.spec["shrinkGuard"] = {"accept": result["backupId"]}
    assert len(holdfast.json("prune", "--dry-run")["delete"]) == 2
    del holdfast.spec["shrinkGuard"]
    assert holdfast.json("prune")["delete"] == []
    holdfast("accept", result["backupId"])
    holdfast("prune")
    assert holdfast.ids() == [result["backupId"]]
