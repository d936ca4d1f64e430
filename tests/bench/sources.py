"""Each source's memory, and the time that thinning takes."""

import contextlib
import os
import re
import sqlite3
import tempfile
import time
from pathlib import Path

from bench.figures import MEMORY_TARGET_MIB, Verdicts
from harness.processes import run
from support import subjects
from support.runner import Runner
from support.servarr import Servarr
from support.servers import MariaDB, MongoDB, Redis

ROWS, ROW_SIZE = 200, 1 << 20
SMALL_FILES = 1_000_000
THINNED_FILES = 100_000


def mariadb(stack, _):
    subject = subjects.MariaDBSubject(stack.enter_context(MariaDB()))
    subject.server.sql(f"CREATE TABLE bulk AS SELECT RANDOM_BYTES(1024) AS b FROM seq_1_to_{ROWS * 1024}", subject.name)
    return subject.spec, subject.secrets


def mongodb(stack, _):
    subject = subjects.MongoDBSubject(stack.enter_context(MongoDB()))
    subject.server.client[subject.name].bulk.insert_many({"b": os.urandom(ROW_SIZE)} for _ in range(ROWS))
    return subject.spec, subject.secrets


def redis(stack, directory):
    subject = subjects.RedisSubject(stack.enter_context(Redis(options=["--rdbcompression", "no"])), directory)
    subject.server.ask("debug", "populate", str(ROWS), "bulk", str(ROW_SIZE))
    return subject.spec, subject.secrets


def sqlite(_, directory):
    with contextlib.closing(sqlite3.connect(directory / "bulk.db")) as connection, connection:
        connection.execute("CREATE TABLE bulk (b BLOB)")
        connection.executemany("INSERT INTO bulk VALUES (randomblob(?))", [(ROW_SIZE,)] * ROWS)
    return {"source": {"sqlite": {"path": str(directory / "bulk.db")}}}, {}


def servarr(stack, _):
    subject = subjects.ServarrSubject(stack.enter_context(Servarr()))
    subject.mock.files["bulk"] = os.urandom(ROWS * ROW_SIZE)
    return subject.spec, subject.secrets


def command(*_):
    return {"source": {"command": {"argv": ["head", "-c", str(ROWS * ROW_SIZE), "/dev/urandom"]}}}, {}


def files(stack, _):
    root = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")))
    for number in range(SMALL_FILES):
        os.mknod(f"{root}/file-{number}")
    return {"source": None, "files": [{"name": "many", "path": str(root)}]}, {}


def own_peak_mib(process):
    """Of that process alone, without the dump tool."""
    peak = 0
    while process.poll() is None:
        peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()))])
        time.sleep(0.005)
    if process.returncode:
        raise SystemExit("the runner failed")
    return peak / 1024


def measure_memory(prepare):
    with contextlib.ExitStack() as stack:
        runner = Runner(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        spec, secrets = prepare(stack, runner.directory)
        runner.spec = {name: value for name, value in (runner.spec | spec).items() if value}
        runner.secrets.update(secrets)
        peak = own_peak_mib(runner.start("run"))
        runner("verify", "--identity", runner.key)
        dumped = runner.json("list")[0]["size"]
        print(f"| {prepare.__name__} | {dumped / 2**20:.0f} MiB | {peak:.0f} MiB |", flush=True)
        return peak


def measure_thinning():
    """The user time of a whole dry run. The kernel's time to list the folder is not Holdfast's own."""
    with tempfile.TemporaryDirectory() as directory:
        runner = Runner(Path(directory))
        runner.disk.mkdir()
        for number in range(THINNED_FILES):
            (runner.disk / f"{number}.sql").touch()
            os.utime(runner.disk / f"{number}.sql", (0, time.time() - 600 * (number + 1)))
        retention = {"curve": "1d: 1, 3d: 2, 10d: 5, 30d: 10, 90d: 12, 365d: 15"}
        runner.spec = {
            "schedule": "@daily",
            "foreign": {"pattern": "*"},
            "retention": retention,
            "destinations": runner.spec["destinations"],
        }
        run(
            "/usr/bin/time",
            "--format=%U %e",
            f"--output={directory}/time",
            *runner.argv("prune"),
            env=runner.environment,
        )
        own, wall = map(float, Path(directory, "time").read_text().split())
        print(f"thinning {THINNED_FILES} files: {own:.2f} s of user time, {wall:.2f} s in all")
        return own


def main():
    print("| Source | Stored | Peak memory of the runner |\n| --- | --- | --- |", flush=True)
    peak = max(map(measure_memory, (mariadb, mongodb, redis, sqlite, servarr, command, files)))
    verdicts = Verdicts()
    verdicts.judge(peak < MEMORY_TARGET_MIB, f"the runner stays under {MEMORY_TARGET_MIB} MiB for each source")
    verdicts.judge(measure_thinning() < 1, "thinning takes under a second of its own time")
    verdicts.exit()


if __name__ == "__main__":
    main()
