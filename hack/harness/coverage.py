"""Prints the share of lines that the sanitized programs have run, and writes the others to a file."""

import json
import sys
from collections import defaultdict
from pathlib import Path

from harness.paths import ROOT
from harness.processes import run

PARTS = ("common", "job-runner", "controller", "kubectl-plugin")


def visits(build: Path) -> dict[Path, dict[int, bool]]:
    lines: dict[Path, dict[int, bool]] = defaultdict(dict)
    for report in run("gcov", "--json-format", "--stdout", *build.rglob("*.gcno")).splitlines():
        for file in json.loads(report)["files"]:
            known = lines[Path(file["file"])]
            for line in file["lines"]:
                known[line["line_number"]] = known.get(line["line_number"], False) or line["count"] > 0
    return lines


def main(build: Path, listing: Path) -> None:
    files = {path: lines for path, lines in visits(build).items() if path.is_file() and path.parent.name != "generated"}
    unvisited = []
    for part in PARTS:
        own = {path: lines for path, lines in sorted(files.items()) if path.is_relative_to(ROOT / part)}
        ran = [visited for lines in own.values() for visited in lines.values()]
        print(f"{part}: {sum(ran)} of {len(ran)} lines ran, {sum(ran) / len(ran):.1%}")
        for path, lines in own.items():
            text = path.read_text().splitlines()
            unvisited += [f"{path.relative_to(ROOT)}:{n}: {text[n - 1].strip()}\n" for n in lines if not lines[n]]
    listing.write_text("".join(unvisited))
    print(f"the others are in {listing.relative_to(ROOT)}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
