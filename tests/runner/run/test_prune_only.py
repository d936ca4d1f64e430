"""Schedules that thin out what something else writes."""

import os
import shutil
import time

import pytest

from support.runner import numbers
from support.specs import s3_destination, unique
from support.ssh import NOBODY

CURVE = "1d: 1, 3d: 2, 10d: 5, 30d: 10, 90d: 12, 365d: 15"
KEPT_AGES = [0, 2, 4, 6, 8, 12, 16, 20, 24, 28, 35, 67, 99]


@pytest.fixture(params=["volume", "s3", "sftp"])
def folder(request, holdfast, s3, sshd):
    name = unique("place")
    destination, path = {
        "volume": lambda: (holdfast.volume(name), holdfast.directory / name),
        "s3": lambda: (s3_destination(s3, name), s3.create(name) / "holdfast"),
        "sftp": lambda: (sshd.destination(name), sshd.home / name),
    }[request.param]()
    path.mkdir()
    if sshd.has_password:
        shutil.chown(path, NOBODY)
    holdfast.spec = {
        "schedule": "@daily",
        "foreign": {"pattern": "*.sql"},
        "retention": {"curve": CURVE},
        "destinations": [destination],
    }
    return path


def write(path, days_old):
    path.parent.mkdir(exist_ok=True)
    path.write_text("data")
    os.utime(path, (0, time.time() - days_old * 86400))


def test_it_thins_by_the_curve_only_when_told_and_only_within_the_pattern(holdfast, folder):
    assert holdfast.backup()["destinations"][0]["backups"] == 0
    for age in range(100):
        write(folder / f"{age}.sql", age + 0.5)
    bystanders = [folder / name for name in ("notes.txt", ".hidden.sql", "inner/1.sql", "../outside.sql")]
    for path in bystanders:
        write(path, 50.2)
    write(folder / "future.sql", -3)
    kept = ["future.sql", *(f"{age}.sql" for age in KEPT_AGES)]

    dry = holdfast.backup()
    assert (dry["reason"], dry["keptFiles"], len(dry["deletedFiles"])) == ("PruneDryRun", kept, 87)
    assert holdfast.json("prune")["dryRun"]
    assert len(holdfast.ids()) == 101

    holdfast.spec["foreign"]["dryRun"] = False
    assert holdfast.backup()["deletedFiles"] == dry["deletedFiles"]
    assert holdfast.ids() == kept
    assert all(path.exists() for path in bystanders)

    holdfast.spec["retention"] = {"keepLast": 2}
    holdfast("prune")
    assert holdfast.ids() == kept[:3]


def test_the_curve_thins_our_own_backups(holdfast):
    newest = holdfast.backup()["backupId"]
    clones = [
        holdfast.clone(newest, time.strftime("%FT%TZ", time.gmtime(time.time() - age * 86400))) for age in range(1, 40)
    ]
    holdfast.spec["retention"] = {"curve": CURVE}
    holdfast("prune")
    left = holdfast.ids()
    assert (left[0], left[-1], 10 <= len(left) <= 12) == (newest, clones[-1], True)
    assert holdfast.restored_bytes("--backup", left[-1]) == numbers()


@pytest.mark.parametrize(
    ("curve", "cause"),
    [("3d: 1, 1d: 2", "order"), ("1d: 0", "zero"), ("1d: 3, 2d: 2", "fall"), ("1d", "an age and a count")],
)
def test_a_bad_curve_is_refused_with_its_cause(holdfast, curve, cause):
    holdfast.spec["retention"] = {"curve": curve}
    message = holdfast("validate", code=3).stderr
    assert "spec.retention.curve" in message
    assert cause in message
