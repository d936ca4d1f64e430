"""The linter of includes, on small made-up trees."""

import subprocess
import sys

import pytest

from harness.includes import HEADING, PAGE

FOLDERS = ["common/base", "common/net", "one/low", "one/high", "one", "two"]


@pytest.fixture
def lint(tmp_path):
    """Takes each file with the headers that it includes, and gives what the linter complains of."""

    def write(name, lines):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("\n".join(lines))

    def run(files):
        write(PAGE, [HEADING, *(f"| `{folder}/` | Things |" for folder in FOLDERS)])
        for folder in FOLDERS:
            write(f"{folder}/empty.h", [])
        for name, headers in files.items():
            write(name, [f'#include "{header}"' for header in headers])
        argv = [sys.executable, "-m", "harness.includes", tmp_path]
        done = subprocess.run(argv, capture_output=True, text=True, check=False)
        assert done.returncode == (1 if done.stderr else 0)
        return done.stderr

    return run


def test_includes_may_point_down_and_within_a_folder(lint):
    files = {
        "one/main.c": ["one/high/a.h"],
        "one/high/a.c": ["one/high/a.h", "one/high/inner/b.h", "one/low/c.h"],
        "one/high/inner/b.c": ["one/high/d.h", "common/net/e.h"],
        "two/main.c": ["common/base/f.h"],
    }
    assert lint(files) == ""


@pytest.mark.parametrize(
    ("file", "header", "complaint"),
    [
        ("one/low/a.c", "one/high/b.h", "one/high/ is above one/low/"),
        ("one/low/inner/a.h", "one/high/inner/b.h", "one/high/ is above one/low/"),
        ("one/high/a.c", "one/b.h", "one/ is above one/high/"),
        ("common/net/a.c", "one/low/b.h", "one/low/ is above common/net/"),
        ("two/a.c", "one/low/b.h", "another program"),
        ("one/low/a.c", "../high/b.h", "not a path from the root"),
        ("one/low/a.c", "one/low/../high/b.h", "not a path from the root"),
    ],
)
def test_an_include_in_the_wrong_direction_fails(lint, file, header, complaint):
    printed = lint({file: [header]})
    assert f"{file}:1: includes {header}" in printed
    assert complaint in printed


def test_a_cycle_fails_though_no_header_is_part_of_it(lint):
    files = {"one/low/a.c": ["one/low/b.h"], "one/low/b.c": ["one/low/c.h"], "one/low/c.c": ["one/low/a.h"]}
    assert lint(files).splitlines() == [
        "these includes form a cycle:",
        "    one/low/a.c:1: includes one/low/b.h",
        "    one/low/b.c:1: includes one/low/c.h",
        "    one/low/c.c:1: includes one/low/a.h",
    ]


def test_a_new_folder_needs_a_place(lint):
    assert "one/new/ has no place" in lint({"one/new/a.c": []})
