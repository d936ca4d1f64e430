"""What hack/bench measures."""

import json
import os
import re
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from subprocess import DEVNULL, Popen
from typing import Any

from harness import kube
from harness.paths import HOLDFAST, ROOT
from harness.postgres import Postgres
from harness.processes import Argv, run
from harness.s3 import S3

MEMORY_TARGET_MIB = 64
VOLUME_TARGET = 1.3


@dataclass
class Contender:
    name: str
    argv: Argv
    seconds: list[float] = field(default_factory=list)
    peak_mib: float = 0

    def measure(self, environment: dict[str, str], report: Path) -> None:
        # Through GNU time, because a child of Python starts out with Python's own memory on its account.
        timed: Argv = ["/usr/bin/time", "--format=%M", f"--output={report}", *self.argv]
        started = time.monotonic()
        if Popen(timed, env=environment, stdout=DEVNULL, stderr=DEVNULL).wait():
            raise SystemExit(f"{self.name} failed")
        self.seconds.append(time.monotonic() - started)
        self.peak_mib = max(self.peak_mib, int(report.read_text()) / 1024)


def write_schedule(path: Path, postgres: Postgres, s3: S3, recipient: str, destination: dict[str, Any]) -> Path:
    password = {"name": "login", "key": "password"}
    server = {"host": postgres.host, "port": postgres.port, "user": postgres.superuser, "passwordSecretRef": password}
    spec = {
        "schedule": "@daily",
        "source": {"postgres": {**server, "databases": ["bench"]}},
        "encryption": {"age": {"recipients": [recipient]}},
        "destinations": [{"name": "only", **destination}],
    }
    schedule = {
        "apiVersion": "holdfast.dev/v1",
        "kind": "BackupSchedule",
        "metadata": {"name": path.stem},
        "spec": spec,
    }
    login = kube.secret("login", password=postgres.password, id=s3.access_key, secret=s3.secret_key)
    path.write_text(json.dumps({"kind": "List", "items": [schedule, login]}))
    return path


def check_by_restoring(schedule: Path, key: Path, postgres: Postgres, environment: dict[str, str]) -> None:
    expected = postgres.fingerprint("bench")
    for backup in json.loads(run(HOLDFAST, "list", "-f", schedule, "-o", "json")):
        run(
            HOLDFAST,
            "restore",
            "-f",
            schedule,
            "-i",
            key,
            "--backup",
            backup["id"],
            "--database",
            "copy",
            env=environment,
        )
        if postgres.fingerprint("copy") != expected:
            raise SystemExit(f"{backup['id']} restored other rows")
        postgres.sql("DROP DATABASE copy")


def report(contenders: list[Contender]) -> bool:
    bare, volume, _ = contenders
    print("| Command | Median | Range | Ratio to the bare dump | Peak memory |\n| --- | --- | --- | --- | --- |")
    for each in contenders:
        ratios = [ours / theirs for ours, theirs in zip(each.seconds, bare.seconds, strict=True)]
        print(
            f"| {each.name} | {statistics.median(each.seconds):.2f} s "
            f"| {min(each.seconds):.2f}-{max(each.seconds):.2f} s "
            f"| {statistics.median(ratios):.2f} ({min(ratios):.2f}-{max(ratios):.2f}) | {each.peak_mib:.0f} MiB |"
        )
    ratio = statistics.median(ours / theirs for ours, theirs in zip(volume.seconds, bare.seconds, strict=True))
    targets = {
        f"a backup to a volume takes at most {VOLUME_TARGET} times the bare dump": ratio <= VOLUME_TARGET,
        f"the runner stays under {MEMORY_TARGET_MIB} MiB": all(
            each.peak_mib < MEMORY_TARGET_MIB for each in contenders[1:]
        ),
    }
    for target, met in targets.items():
        print(f"{'met ' if met else 'MISS'} {target}")
    return all(targets.values())


def main(rounds: int) -> bool:
    with tempfile.TemporaryDirectory() as directory, Postgres() as postgres, S3() as s3:
        work = Path(directory)
        print("loading hack/orders.sql", flush=True)
        postgres.sql((ROOT / "hack" / "orders.sql").read_text() + "CHECKPOINT;", postgres.create("bench"))
        key = work / "key"
        key.write_text(run(HOLDFAST, "keygen"))
        recipient = re.findall(r"age1\w+", key.read_text())[0]
        references = {"accessKeyIdSecretRef": "id", "secretAccessKeySecretRef": "secret"}
        bucket = {"bucket": s3.create("bench").name, "endpoint": s3.endpoint}
        login = {name: {"name": "login", "key": value} for name, value in references.items()}
        to_volume = write_schedule(work / "volume.json", postgres, s3, recipient, {"volume": {"path": f"{work}/disk"}})
        to_s3 = write_schedule(work / "s3.json", postgres, s3, recipient, {"s3": {**bucket, **login}})
        environment = {**postgres.environment("bench"), "HOLDFAST_STATE_DIR": directory}
        contenders = [
            Contender("`pg_dump >/dev/null`", [postgres.programs / "pg_dump"]),
            Contender("`holdfast run` to a volume", [HOLDFAST, "run", "-f", to_volume]),
            Contender("`holdfast run` to S3", [HOLDFAST, "run", "-f", to_s3]),
        ]
        run(postgres.programs / "pg_dump", "--file", os.devnull, env=environment)  # warms the caches
        for number in range(rounds):
            print(f"round {number + 1} of {rounds}", flush=True)
            for each in contenders:
                os.sync()
                each.measure(environment, work / "time")
        print("restoring every backup", flush=True)
        for schedule in (to_volume, to_s3):
            check_by_restoring(schedule, key, postgres, environment)
        return report(contenders)


if __name__ == "__main__":
    sys.exit(0 if main(int(sys.argv[1])) else 1)
