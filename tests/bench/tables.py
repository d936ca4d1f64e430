"""How the time and memory of a proven backup and of an overwrite grow with the number of tables.

The arguments name the engines, by default all.
"""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

from bench.figures import MEMORY_TARGET_MIB, Verdicts
from bench.sources import own_peak_mib
from harness.postgres import Postgres
from support.mysql import Database
from support.runner import Runner
from support.servers import MariaDB
from support.specs import postgres_source

FEW, MANY = 1000, 10_000
# Ten is linear, and a hundred quadratic.
GROWTH_TARGET = 15
TABLE = "CREATE TABLE t{0} (id int PRIMARY KEY, note varchar(9)); INSERT INTO t{0} VALUES ({0}, 'a');\n"


def postgres(stack, runner):
    server = stack.enter_context(Postgres())
    server.sql("CREATE DATABASE many")
    runner.spec["source"] = postgres_source(server, "many")
    return lambda script: server.sql(script, "many")


def mariadb(stack, runner):
    return Database(runner, stack.enter_context(MariaDB())).sql


def timed(runner, *arguments):
    started = time.monotonic()
    peak = own_peak_mib(runner.start(*arguments))
    return time.monotonic() - started, peak


def measure(prepare, count):
    """The seconds and the peak of the backup, and those of the overwrite."""
    with contextlib.ExitStack() as stack:
        runner = Runner(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        sql = prepare(stack, runner)
        sql("".join(map(TABLE.format, range(count))))
        runner.spec["verify"] = {"level": "restore"}
        backup = timed(runner, "run")
        sql("DELETE FROM t7")
        overwrite = timed(runner, "restore", "--identity", runner.key, "--latest", "--overwrite")
        if sql("SELECT id FROM t7").strip() != "7":
            raise SystemExit("the overwrite did not bring the row back")
    cells = " | ".join(f"{seconds:.1f} s, {peak:.0f} MiB" for seconds, peak in (backup, overwrite))
    print(f"| {prepare.__name__} | {count} | {cells} |", flush=True)
    return backup, overwrite


def main():
    print("| Engine | Tables | Backup with a trial | Overwrite |\n| --- | --- | --- | --- |", flush=True)
    verdicts = Verdicts()
    for prepare in (postgres, mariadb):
        if sys.argv[1:] and prepare.__name__ not in sys.argv[1:]:
            continue
        results = zip(("backup", "overwrite"), measure(prepare, FEW), measure(prepare, MANY), strict=True)
        for step, (few_seconds, _), (seconds, peak) in results:
            name, growth = f"{prepare.__name__}: the {step}", seconds / few_seconds
            verdicts.judge(growth < GROWTH_TARGET, f"{name} of ten times the tables takes {growth:.1f} times as long")
            verdicts.judge(peak < MEMORY_TARGET_MIB, f"{name} stays under {MEMORY_TARGET_MIB} MiB")
    verdicts.exit()


if __name__ == "__main__":
    main()
