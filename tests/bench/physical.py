"""Physical backups and restores beside pgBackRest, the stream under pgbench, and a large archive of WAL.

Arguments: the data's scale, and the number of rounds.
"""

import os
import re
import shlex
import shutil
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from bench import orders
from bench.figures import MEMORY_TARGET_MIB, Timing, Verdicts, ratios, spread
from harness.paths import ROOT
from harness.postgres import Postgres
from harness.processes import run
from harness.s3 import S3
from support.current import TREES
from support.point_in_time import Copy, Stream, await_window, configure, now, physical_source, restored
from support.runner import Runner
from support.specs import s3_destination

BARE = "pg_basebackup >/dev/null"
BACKUP, PEER_BACKUP = "holdfast run", "pgbackrest backup"
RESTORE, PEER_RESTORE = "holdfast restore --to", "pgbackrest restore"
PGBENCH_SECONDS, WAL_OBJECTS = 30, 100_000


def pgbackrest(postgres):
    """Its command, as the server's own user, with the settings that the target names."""
    home = postgres.directory
    settings = {
        "repo1-path": home / "repository",
        "repo1-cipher-type": "aes-256-cbc",
        "repo1-cipher-pass": "bench",
        "repo1-bundle": "y",
        "repo1-retention-full": 1,
        "compress-type": "zst",
        "compress-level": 1,
        "process-max": 2,
        "start-fast": "y",
        "lock-path": home / "locks",
        "log-level-file": "off",
    }
    server = {
        "pg1-path": home / "data",
        "pg1-port": postgres.port,
        "pg1-socket-path": home,
        "pg1-user": postgres.superuser,
    }
    sections = {"global": settings, "bench": server}
    text = "".join(
        f"[{name}]\n" + "".join(f"{key}={value}\n" for key, value in each.items()) for name, each in sections.items()
    )
    (home / "pgbackrest.conf").write_text(text)
    return f"{TREES}/sid/usr/bin/pgbackrest --config={home}/pgbackrest.conf --stanza=bench"


class ServerWithSocket(Postgres):
    def command(self):
        return [*super().command(), "-k", self.directory]


def compare_with_peer(postgres, runner, rounds, verdicts):
    timings, environment = defaultdict(Timing), postgres.environment() | {"HOLDFAST_STATE_DIR": "state"}
    peer = f"setpriv --reuid {postgres.user} --regid nogroup --clear-groups {pgbackrest(postgres)}"
    run("bash", "-c", f"{peer} stanza-create", env=environment)
    # Only from here on, so that the data's own load is not archived.
    postgres.sql(
        f"ALTER SYSTEM SET archive_command = '{pgbackrest(postgres)} archive-push %p'; SELECT pg_reload_conf()"
    )
    expected, target = postgres.fingerprint(orders.DATABASE), postgres.directory / "restored"
    for number in range(rounds):
        print(f"round {number + 1} of {rounds}", flush=True)
        timings[BARE].measure("pg_basebackup -Ft -D - -X fetch -c fast >/dev/null", environment)
        shutil.rmtree(runner.disk, ignore_errors=True)
        timings[BACKUP].measure(shlex.join(map(str, runner.argv("run"))), environment)
        timings[PEER_BACKUP].measure(f"{peer} backup --type=full", environment)
        restore = runner.argv("restore", "--latest", "--identity", runner.key, "--to", target)
        timings[RESTORE].measure(shlex.join(map(str, restore)), environment)
        with Copy(postgres, target.rename) as copy:
            if copy.fingerprint(orders.DATABASE) != expected:
                raise SystemExit("the restore has other rows")
        timings[PEER_RESTORE].measure(f"{peer} restore --pg1-path={target}", environment)
        shutil.rmtree(target)
    postgres.sql("ALTER SYSTEM RESET archive_command; SELECT pg_reload_conf()")
    for name, each in timings.items():
        print(f"{name}: {spread(each.wall, ' s')}, {statistics.median(each.cpu):.2f} s of CPU, {each.peak_mib:.0f} MiB")
    for ours, theirs, most in ((BACKUP, PEER_BACKUP, 0.8), (RESTORE, PEER_RESTORE, 1)):
        each = ratios(timings[ours].wall, timings[theirs].wall)
        verdicts.judge(statistics.median(each) <= most, f"{ours} / {theirs}: {spread(each)}, at most {most}")
    verdicts.judge(
        timings[BACKUP].peak_mib < MEMORY_TARGET_MIB, f"the backup's peak: {timings[BACKUP].peak_mib:.0f} MiB"
    )


def peak_mib(process):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1024


def stream_under_load(postgres, runner, verdicts):
    pgbench, position = postgres.programs / "pgbench", "SELECT pg_current_wal_lsn() - '0/0'"
    with Stream(runner) as stream:
        stream.await_status(lambda status: status.get("baseBackupWanted"))
        runner.backup()
        run(pgbench, "--initialize", "--scale=30", env=postgres.environment())
        before = int(postgres.sql(position))
        report = run(pgbench, "--client=4", f"--time={PGBENCH_SECONDS}", env=postgres.environment())
        ended, rate = now(postgres), (int(postgres.sql(position)) - before) / PGBENCH_SECONDS / 1e6
        await_window(runner, ended)
        lag = max(status["lagSeconds"] for status in stream.statuses())
        peak, warned = peak_mib(stream.process), "beyond the maxDataLoss" in stream.log()
    print(
        f"pgbench: {float(re.search('tps = ([0-9.]+)', report)[1]):.0f} transactions and {rate:.1f} MB of WAL a second"
    )
    verdicts.judge(not warned, f"the stream's lag: {lag} s at most where it was printed, and never above 5")
    verdicts.judge(peak < MEMORY_TARGET_MIB, f"the stream's peak: {peak:.0f} MiB")
    with restored(runner, postgres) as copy:
        if copy.fingerprint("postgres") != postgres.fingerprint("postgres"):
            raise SystemExit("the recovery has other rows")


def large_archive(runner, root, verdicts):
    """Empty objects with the names of chunks stand in for an earlier server's WAL, whose window has passed."""
    chain = root / "default" / "shop_wal" / f"1_{2**24}_0"
    start = int(time.time() - 60 * 86400)
    for number in range(WAL_OBJECTS):
        segment, offset = divmod(number * 4096, 2**24)
        moment = start + 30 * number
        day = chain / time.strftime("%Y-%m-%d", time.gmtime(moment))
        day.mkdir(parents=True, exist_ok=True)
        (day / f"{1:08X}{segment:016X}_{offset:010}_4096_{moment * 10**6}_{0:08x}_{0:016x}.wal.zst.age").touch()
    with Stream(runner) as stream:
        stream.await_status(lambda status: status.get("windows"))
        peak = peak_mib(stream.process)
    verdicts.judge(peak < MEMORY_TARGET_MIB, f"the stream's peak with {WAL_OBJECTS} objects: {peak:.0f} MiB")
    for command in (["list"], ["list", "--windows"], ["prune", "--dry-run"], ["prune"]):
        timing = Timing()
        timing.measure(shlex.join(map(str, runner.argv(*command))), runner.environment)
        print(f"{' '.join(command)}: {timing.wall[0]:.1f} s, {timing.cpu[0]:.2f} s of CPU, {timing.peak_mib:.0f} MiB")
    if any(chain.rglob("*.age")):
        raise SystemExit("pruning left expired WAL")


def main(scale, rounds):
    verdicts = Verdicts()
    with tempfile.TemporaryDirectory() as directory:
        os.chdir(directory)
        runner, postgres = Runner(Path(directory)), ServerWithSocket()
        configure(postgres, archive_mode="on", archive_command="true")
        with (postgres.directory / "data" / "pg_hba.conf").open("a") as rules:
            rules.write("local all all trust\n")
        with postgres:
            orders.load(postgres, scale)
            postgres.sql((ROOT / "hack" / "shop.sql").read_text() + "CHECKPOINT;", orders.DATABASE)
            runner.spec["source"] = physical_source(postgres)
            compare_with_peer(postgres, runner, rounds, verdicts)
        if scale == 1:
            with Postgres() as postgres, S3("127.0.0.1", ["--keep-alive"]) as s3:
                bucket = s3.create("bench")
                runner.spec |= {"source": physical_source(postgres), "pointInTime": {"maxDataLoss": "5s"}}
                runner.spec["destinations"] = [s3_destination(s3, "bench")]
                stream_under_load(postgres, runner, verdicts)
                large_archive(runner, bucket / "holdfast", verdicts)
    verdicts.exit()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
