"""Timing commands, and judging and showing the results."""

import os
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass, field
from html import escape
from pathlib import Path

MEMORY_TARGET_MIB = 64


class Verdicts:
    def __init__(self):
        self.missed = 0

    def judge(self, met, target):
        print(f"{'met ' if met else 'MISS'} {target}", flush=True)
        self.missed += not met

    def exit(self):
        raise SystemExit(1 if self.missed else 0)


def spread(values, unit=""):
    return f"{statistics.median(values):.2f}{unit} ({min(values):.2f}-{max(values):.2f})"


@dataclass
class Timing:
    wall: list = field(default_factory=list)
    cpu: list = field(default_factory=list)
    peak_mib: float = 0
    stored: int = 0

    def measure(self, script, environment):
        os.sync()
        with tempfile.NamedTemporaryFile("r") as report:
            # Through GNU time, because a child of Python starts out with Python's own memory on its account.
            timed = ["/usr/bin/time", "--format=%M %U %S", f"--output={report.name}", "bash", "-eo", "pipefail", "-c"]
            started = time.monotonic()
            done = subprocess.run([*timed, script], env=environment, capture_output=True, text=True, check=False)
            self.wall.append(time.monotonic() - started)
            if done.returncode:
                raise SystemExit(f"{script} failed: {done.stderr}")
            kib, user, system = map(float, report.read().split())
        self.cpu.append(user + system)
        self.peak_mib = max(self.peak_mib, kib / 1024)


def ratios(ours, theirs):
    """Within each round."""
    return [one / other for one, other in zip(ours, theirs, strict=True)]


def plot(path, title, timings):
    """A bar for each median wall time, with its range. Holdfast's are blue."""
    left, width, row = 400, 400, 24
    scale = width / max(max(timing.wall) for timing in timings.values())
    shapes = [f'<text x="12" y="22" font-weight="bold">{escape(title)}</text>']
    for index, (name, timing) in enumerate(timings.items()):
        y, median = 50 + index * row, statistics.median(timing.wall)
        low, high = left + min(timing.wall) * scale, left + max(timing.wall) * scale
        colour = "#2563eb" if name.startswith("holdfast") else "#9ca3af"
        shapes += [
            f'<text x="{left - 8}" y="{y + 4}" text-anchor="end">{escape(name)}</text>',
            f'<rect x="{left}" y="{y - 8}" width="{median * scale:.0f}" height="16" fill="{colour}"/>',
            f'<path d="M{low:.0f} {y}H{high:.0f}" stroke="black"/>',
            f'<text x="{high + 6:.0f}" y="{y + 4}">{median:.1f} s</text>',
        ]
    size = f'width="{left + width + 60}" height="{50 + len(timings) * row}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">'
    Path(path).write_text("\n".join([head, '<rect width="100%" height="100%" fill="white"/>', *shapes, "</svg>\n"]))
