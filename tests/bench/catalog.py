"""Listing and pruning 10,000 backups in S3."""

import math
import shlex
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from bench.figures import MEMORY_TARGET_MIB, Timing, Verdicts
from harness.s3 import S3
from support.proxy import Proxy
from support.runner import Runner, numbers
from support.specs import s3_destination

BACKUPS = 10_000
PAGES = math.ceil(BACKUPS * 2 / 1000)
KEYS_SHOWN = 20


def main():
    verdicts = Verdicts()
    with tempfile.TemporaryDirectory() as directory, S3() as s3, Proxy(s3) as proxy:
        runner, root = Runner(Path(directory)), s3.create("many") / "holdfast"
        runner.spec["destinations"] = [s3_destination(proxy, "many")]
        newest = runner.backup()["backupId"]
        for hours in range(1, BACKUPS):
            runner.clone(newest, datetime.now(UTC) - timedelta(hours=hours), root)
        runner.spec["retention"] = {"keepLast": 10}
        for command, most in (("list", PAGES + KEYS_SHOWN + 1), ("prune", 2 * PAGES + 5)):
            proxy.log.clear()
            (timing := Timing()).measure(shlex.join(map(str, runner.argv(command, "-o", "json"))), runner.environment)
            verdicts.judge(
                len(proxy.log) <= most and timing.peak_mib < MEMORY_TARGET_MIB,
                f"{command} of {BACKUPS} backups: {len(proxy.log)} requests for {PAGES} pages, "
                f"{timing.cpu[0]:.2f} s of CPU, {timing.peak_mib:.0f} MiB",
            )
        assert [runner.restored_bytes("--backup", each) for each in runner.ids()] == [numbers()] * 10
    verdicts.exit()


if __name__ == "__main__":
    main()
