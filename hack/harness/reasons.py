"""Writes the C constants and the manual's page that follow from common/base/reasons.yaml."""

from pathlib import Path

import yaml

from harness.crds import NOTICE
from harness.paths import ROOT
from harness.type_model import snake_case

# Each group's reasons, with their classes and their meaning.
Groups = dict[str, dict[str, list[str]]]

INTRODUCTION = """\
# Reasons

A reason is the one word that a status, a condition, an Event or a notification gives for how things stand. Reasons are
stable, so scripts and alerts can rely on them. The message beside a reason has the details, and the hint has the next
step.

The class of an error decides what Holdfast does about it. Where a reason has several, the first is the usual one.

| Class | Meaning |
| --- | --- |
| invalid | The spec or the command line is wrong. The command exits with 3. |
| missing | What was asked for does not exist. |
| conflict | Something else got there first. |
| transient | It may pass, or is only a wait. No other class is tried again. |
| permanent | Trying again would not help. |
| corrupt | Stored bytes are not what was written. |
| state | The reason describes a state, and no error has it. |"""


def constant(reason: str) -> str:
    return f"REASON_{snake_case(reason).upper()}"


def header(groups: Groups) -> list[str]:
    lines = [f"// {NOTICE}", "// The reasons of common/base/reasons.yaml.", "#pragma once", ""]
    lines += ['#include "common/base/error_class.h"', "", "typedef enum {", "    REASON_UNSET,"]
    lines += [f"    {constant(reason)}," for reasons in groups.values() for reason in reasons]
    lines += ["} Reason;", "", "const char *reason_name(Reason reason) __attribute__((returns_nonnull));"]
    return [*lines, "ErrorClass reason_class(Reason reason); // the usual one"]


def source(groups: Groups) -> list[str]:
    lines = [f"// {NOTICE}", '#include "common/base/generated/reasons.h"', ""]
    lines += ["static const struct {", "    const char *name;", "    ErrorClass class;", "} REASONS[] = {"]
    lines += ['    [REASON_UNSET] = {"", ERROR_PERMANENT},']
    for reasons in groups.values():
        for reason, (classes, _) in reasons.items():
            usual = classes.split()[0].replace("state", "permanent")
            lines += [f'    [{constant(reason)}] = {{"{reason}", ERROR_{usual.upper()}}},']
    lines += ["};", "", "const char *reason_name(Reason reason) {", "    return REASONS[reason].name;", "}"]
    return [*lines, "", "ErrorClass reason_class(Reason reason) {", "    return REASONS[reason].class;", "}"]


def page(groups: Groups) -> list[str]:
    lines = [f"<!-- {NOTICE} -->", INTRODUCTION]
    for title, reasons in groups.items():
        lines += ["", f"## {title}", "", "| Reason | Class | Meaning |", "| --- | --- | --- |"]
        for reason, (classes, meaning) in reasons.items():
            lines += [f"| `{reason}` | {', '.join(classes.split())} | {meaning} |"]
    return lines


def reason_files() -> dict[Path, str]:
    groups: Groups = yaml.safe_load((ROOT / "common/base/reasons.yaml").read_text())
    files = {
        "common/base/generated/reasons.h": header(groups),
        "common/base/generated/reasons.c": source(groups),
        "docs/reasons.md": page(groups),
    }
    return {ROOT / path: "\n".join([*lines, ""]) for path, lines in files.items()}
