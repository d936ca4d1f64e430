"""Holdfast's backups and restores beside their peers. Arguments: the data's scale, and the number of rounds."""

import os
import shlex
import shutil
import statistics
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from bench import distance, orders
from bench.figures import MEMORY_TARGET_MIB, Timing, Verdicts, plot, ratios, spread
from harness.paths import HOLDFAST, ROOT
from harness.postgres import Postgres
from harness.processes import run
from harness.s3 import S3
from support.runner import Runner
from support.specs import postgres_source, s3_destination

BARE = "pg_dump >/dev/null"
VOLUME = "holdfast run, to a volume"
TO_S3 = "holdfast run, to S3"
NEAR = "holdfast run, to S3 through the relay"
FAR = "holdfast run, to S3 50 ms away"
RCLONE = "pg_dump | zstd -1 | age | rclone rcat"
GPG = "pg_dump -Z1 | gpg"
RESTIC = "pg_dump | restic backup --stdin"
PLAIN = "holdfast run, format plain"
FROM_FILE = "holdfast run, from cat"
PIPE = "cat | zstd -1 | age"
NOISE = "holdfast run, random bytes"
RAW_NOISE = "holdfast run, random bytes, no compression"
RESTORE = "holdfast restore"
PG_RESTORE = "pg_restore"

# Ours, the peer, what is compared, and the most that the ratio may be.
TARGETS = [
    (VOLUME, BARE, "wall", 1.1),
    (TO_S3, RCLONE, "wall", 1),
    (VOLUME, GPG, "wall", 0.5),
    (VOLUME, RESTIC, "wall", 0.5),
    (FROM_FILE, PIPE, "wall", 1),
    (FROM_FILE, PIPE, "cpu", 1),
    (NOISE, RAW_NOISE, "wall", 1.25),
    (FAR, NEAR, "wall", 1.2),
    (RESTORE, PG_RESTORE, "wall", 1.1),
]
OPEN = 'age -d -i key "$ARTIFACT" | zstd -d'


class Bench:
    """Everything runs in the current directory. `out` and the bucket are emptied after each command."""

    def __init__(self, postgres, s3):
        self.postgres, self.s3, self.bucket = postgres, s3, s3.create("bench")
        self.runner = Runner(Path.cwd())
        self.recipient = self.runner.spec["encryption"]["age"]["recipients"][0]
        rclone = {"TYPE": "s3", "PROVIDER": "Other", "ENDPOINT": s3.endpoint, "NO_CHECK_BUCKET": "true"}
        rclone |= {"ACCESS_KEY_ID": s3.access_key, "SECRET_ACCESS_KEY": s3.secret_key}
        self.environment = postgres.environment(orders.DATABASE) | {
            "HOLDFAST_STATE_DIR": "state",
            "GNUPGHOME": str(Path.cwd()),
            "RCLONE_EXPECT_CONTINUE_TIMEOUT": "0",  # or it waits a second for each part, with this server
            "RESTIC_PASSWORD": "bench",
            "RESTIC_REPOSITORY": "out/restic",
            "RESTIC_CACHE_DIR": "cache",
            **{f"RCLONE_CONFIG_S3_{name}": value for name, value in rclone.items()},
        }
        self.environment.pop("AWS_CA_BUNDLE", None)  # rclone 1.60 cannot start with it
        self.timings = defaultdict(Timing)
        self.shell("pg_dump -Fc -Z0 > dump; head -c 500M /dev/urandom > noise")
        self.shell("gpg --batch --passphrase '' --quick-generate-key bench future-default")
        self.fingerprint = postgres.fingerprint(orders.DATABASE)
        self.rows = orders.rows_in("pg_dump", self.environment)

    def shell(self, script, **variables):
        return run("bash", "-eo", "pipefail", "-c", script, env=self.environment | variables)

    def holdfast(self, source, destination=None, **spec):
        self.runner.spec = {key: self.runner.spec[key] for key in ("schedule", "encryption")} | spec
        self.runner.spec |= {"source": source, "destinations": [destination or self.runner.volume("out")]}
        return shlex.join(map(str, self.runner.argv("run")))

    def backup(self, name, script, to_sql=None, check=None, keep=False):
        """`to_sql` prints the SQL of what was stored, or `check` fails unless it is whole."""
        Path("out").mkdir(exist_ok=True)
        if name == RESTIC:
            self.shell("restic init")
        self.timings[name].measure(script, self.environment)
        files = [path for root in (Path("out"), self.bucket) for path in root.rglob("*") if path.is_file()]
        self.timings[name].stored = sum(path.stat().st_size for path in files)
        variables = {"ARTIFACT": str(max(files, key=os.path.getsize))}
        if check:
            self.shell(check, **variables)
        elif orders.rows_in(to_sql, self.environment | variables) != self.rows:
            raise SystemExit(f"{name} stored other rows")
        if not keep:
            self.clear()

    def clear(self):
        for path in (Path("out"), *self.bucket.iterdir()):
            shutil.rmtree(path) if path.is_dir() else path.unlink()

    def restore(self, name, script):
        self.postgres.sql("CHECKPOINT")
        self.timings[name].measure(script, self.environment)
        if self.postgres.fingerprint("copy") != self.fingerprint:
            raise SystemExit(f"{name} restored other rows")
        self.postgres.sql("DROP DATABASE copy; CHECKPOINT")

    def one_round(self):
        database, opened = postgres_source(self.postgres, orders.DATABASE), f"{OPEN} {orders.TO_SQL}"
        encrypt = f"zstd -1 | age -r {self.recipient}"
        self.timings[BARE].measure(BARE, self.environment)
        self.backup(VOLUME, self.holdfast(database), opened, keep=True)
        self.restore(RESTORE, f"{HOLDFAST} restore -f {self.runner.file} -i key --latest --database copy")
        self.clear()
        self.restore(PG_RESTORE, "createdb copy; pg_restore -d copy dump")
        self.backup(PLAIN, self.holdfast(postgres_source(self.postgres, orders.DATABASE, format="plain")), OPEN)
        self.backup(GPG, "pg_dump -Z1 | gpg -z 0 -e -r bench > out/gpg", "gpg -d out/gpg | gzip -d")
        self.backup(RESTIC, "pg_dump | restic backup --stdin", "restic dump latest stdin")
        self.backup(RCLONE, f"pg_dump | {encrypt} | rclone rcat s3:bench/peer", OPEN)
        for name, host in ((TO_S3, distance.SERVER), (NEAR, distance.NEAR), (FAR, distance.FAR)):
            bucket = s3_destination(self.s3, "bench", endpoint=f"http://{host}:{self.s3.port}")
            self.backup(name, self.holdfast(database, bucket), opened)
        dump, noise = ({"command": {"argv": ["cat", name]}} for name in ("dump", "noise"))
        self.backup(PIPE, f"cat dump | {encrypt} > out/pipe", check=f"{OPEN} | cmp - dump")
        self.backup(FROM_FILE, self.holdfast(dump), check=f"{OPEN} | cmp - dump")
        self.backup(NOISE, self.holdfast(noise), check=f"{OPEN} | cmp - noise")
        uncompressed = self.holdfast(noise, compression={"algorithm": "none"})
        self.backup(RAW_NOISE, uncompressed, check='age -d -i key "$ARTIFACT" | cmp - noise')


def report(timings, verdicts):
    print("| Command | Wall | CPU | Stored | Peak |\n| --- | --- | --- | --- | --- |")
    for name, each in timings.items():
        figures = [spread(each.wall, " s"), f"{statistics.median(each.cpu):.2f} s", f"{each.stored / 1e6:.1f} MB"]
        print("|", " | ".join([name.replace("|", "\\|"), *figures, f"{each.peak_mib:.0f} MiB"]), "|")
    for ours, peer, kind, most in TARGETS:
        each = ratios(getattr(timings[ours], kind), getattr(timings[peer], kind))
        verdicts.judge(statistics.median(each) <= most, f"{ours} / {peer}, {kind}: {spread(each)}, at most {most}")
    for ours, peer in ((VOLUME, GPG), (VOLUME, RESTIC), (PLAIN, RESTIC)):
        share = timings[ours].stored / timings[peer].stored
        verdicts.judge(share <= 1, f"{ours} / {peer}, stored: {share:.3f}, at most 1")
    peak = max(each.peak_mib for name, each in timings.items() if name.startswith("holdfast"))
    verdicts.judge(peak < MEMORY_TARGET_MIB, f"the runner's peak: {peak:.0f} MiB, under {MEMORY_TARGET_MIB}")


def main(scale, rounds):
    distance.open_road()
    with (
        tempfile.TemporaryDirectory() as directory,
        Postgres() as postgres,
        S3(distance.SERVER, ["--keep-alive"]) as s3,
    ):
        os.chdir(directory)
        orders.load(postgres, scale)
        bench = Bench(postgres, s3)
        try:
            for number in range(rounds):
                print(f"round {number + 1} of {rounds}", flush=True)
                bench.one_round()
        finally:
            bench.shell("gpgconf --kill gpg-agent")
    report(bench.timings, verdicts := Verdicts())
    shown = (BARE, VOLUME, GPG, RESTIC, TO_S3, RCLONE, FROM_FILE, PIPE, RESTORE, PG_RESTORE)
    title = f"Wall time for {orders.ROWS * scale:,} rows: the median and the range of {rounds} rounds"
    plot(ROOT / "build" / f"performance-{scale}.svg", title, {name: bench.timings[name] for name in shown})
    verdicts.exit()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
