"""Fails if an include points up the order of folders in docs/architecture.md, crosses programs, or closes a cycle."""

import re
import sys
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from harness.paths import ROOT

PAGE = "docs/architecture.md"
HEADING = "## The order of the folders"
LIBRARY = "common"
INCLUDE = re.compile(r'\s*#\s*include\s*"([^"]+)"')

# Each folder's place, from the lowest. A path belongs to the deepest of them that holds it.
Order = dict[PurePosixPath, int]


@dataclass(frozen=True)
class Include:
    file: PurePosixPath
    line: int
    header: PurePosixPath

    def __str__(self) -> str:
        return f"{self.file}:{self.line}: includes {self.header}"


# For each module, the modules that it includes, each with the first include that does so.
Graph = dict[PurePosixPath, dict[PurePosixPath, Include]]


def read_order(root: Path) -> Order:
    section = (root / PAGE).read_text().partition(f"{HEADING}\n")[2].partition("\n## ")[0]
    folders = re.findall(r"^\| `([^`]+)/` \|", section, re.MULTILINE)
    if not folders:
        raise SystemExit(f'{PAGE} lists no folders under "{HEADING}"')
    return {PurePosixPath(folder): place for place, folder in enumerate(folders)}


def source_files(root: Path, order: Order) -> list[PurePosixPath]:
    tops = {folder.parts[0] for folder in order}
    return sorted(PurePosixPath(path.relative_to(root)) for top in tops for path in (root / top).rglob("*.[ch]"))


def includes_of(root: Path, file: PurePosixPath) -> Iterator[Include]:
    for number, line in enumerate((root / file).read_text().splitlines(), start=1):
        if match := INCLUDE.match(line):
            yield Include(file=file, line=number, header=PurePosixPath(match[1]))


def folder_of(path: PurePosixPath, order: Order) -> PurePosixPath | None:
    # A program's root stands for its own files only, so that a new folder has to be given a place.
    holders = path.parents[:-2] or [path.parent]
    return next((folder for folder in holders if folder in order), None)


def direction_problem(include: Include, order: Order) -> str | None:
    own, other = folder_of(include.file, order), folder_of(include.header, order)
    if other is None or ".." in include.header.parts:
        return f"{include}, which is not a path from the root into a folder that {PAGE} lists"
    if own is None:
        return None
    if own.parts[0] != LIBRARY and other.parts[0] not in (LIBRARY, own.parts[0]):
        return f"{include}, which belongs to another program"
    if order[other] > order[own]:
        return f"{include}, but {other}/ is above {own}/"
    return None


def module_graph(includes: list[Include]) -> Graph:
    graph: Graph = {}
    for include in includes:
        own, other = include.file.with_suffix(""), include.header.with_suffix("")
        if own != other:
            graph.setdefault(own, {}).setdefault(other, include)
    return graph


def shortest_cycle(graph: Graph, start: PurePosixPath) -> list[Include]:
    seen = {start}
    waiting: deque[tuple[PurePosixPath, list[Include]]] = deque([(start, [])])
    while waiting:
        module, way = waiting.popleft()
        for other, include in graph.get(module, {}).items():
            if other == start:
                return [*way, include]
            if other not in seen:
                seen.add(other)
                waiting.append((other, [*way, include]))
    return []


def cycle_problems(graph: Graph) -> Iterator[str]:
    reported: set[frozenset[Include]] = set()
    for module in graph:
        cycle = shortest_cycle(graph, module)
        if cycle and frozenset(cycle) not in reported:
            reported.add(frozenset(cycle))
            yield "\n    ".join(["these includes form a cycle:", *map(str, cycle)])


def find_problems(root: Path) -> list[str]:
    order = read_order(root)
    files = source_files(root, order)
    includes = [include for file in files for include in includes_of(root, file)]
    unlisted = sorted({file.parent for file in files if folder_of(file, order) is None})
    return [
        *(f"{PAGE} lists {folder}/, which does not exist" for folder in order if not (root / folder).is_dir()),
        *(f"{folder}/ has no place in {PAGE}" for folder in unlisted),
        *filter(None, (direction_problem(include, order) for include in includes)),
        *cycle_problems(module_graph(includes)),
    ]


def main() -> None:
    if problems := find_problems(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT):
        raise SystemExit("\n".join(problems))


if __name__ == "__main__":
    main()
