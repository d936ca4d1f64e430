"""Prints how many tests passed, failed and were skipped, from a JUnit report if there is one, else from TAP lines."""

import re
import sys
from pathlib import Path
from xml.etree import ElementTree


def tally(output: Path, report: Path) -> tuple[int, int, int]:
    if report.exists():
        outcomes = [{child.tag for child in case} for case in ElementTree.parse(report).iter("testcase")]
        failed = sum(bool(tags & {"failure", "error"}) for tags in outcomes)
        skipped = sum("skipped" in tags for tags in outcomes)
        return len(outcomes) - failed - skipped, failed, skipped
    lines = re.findall(r"^(?:not )?ok .*", output.read_text(errors="replace"), re.MULTILINE)
    counted = [line for line in lines if "# SKIP" not in line]
    failed = sum(line.startswith("not") for line in counted)
    return len(counted) - failed, failed, len(lines) - len(counted)


if __name__ == "__main__":
    print(*tally(Path(sys.argv[1]), Path(sys.argv[2])))
