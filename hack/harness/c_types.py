"""Writes common/types/generated/: a struct for each record, and the table by which record.c reads and writes it."""

import textwrap
from collections.abc import Iterator
from pathlib import Path

from harness.crds import NOTICE
from harness.paths import ROOT
from harness.type_model import MODULES, Field, Model, Record, load_model, snake_case

FOLDER = "common/types/generated"
# The member's type in C, and its kind in record.h.
SCALARS = {
    "string": ("char *", "TEXT"),
    "key": ("char *", "KEY"),
    "integer": ("int64_t ", "INTEGER"),
    "number": ("double ", "NUMBER"),
    "boolean": ("bool ", "FLAG"),
    "time": ("int64_t ", "TIME"),
    "duration": ("Duration ", "DURATION"),
    "size": ("Size ", "SIZE"),
    "secret": ("SecretValue ", "SECRET"),
    "json": ("Json *", "JSON"),
}


def comment(text: str) -> list[str]:
    return [f"// {line}" for line in textwrap.wrap(text, 117)]


def constant(enum: str, value: str) -> str:
    return f"{snake_case(enum)}_{snake_case(value)}".upper()


def list_items(model: Model) -> set[str]:
    fields = (own for record in model.records.values() for own in record.fields.values())
    return {own.type for own in fields if own.shape in ("list", "map")}


def enums_header(model: Model) -> Iterator[str]:
    yield '#include "common/base/memory.h"'
    for enum, values in sorted(model.enums.items()):
        yield from ["", "typedef enum {", f"    {constant(enum, 'unset')},"]
        yield from (f"    {constant(enum, value)}," for value in values)
        yield f"}} {enum};"
        if enum in list_items(model):
            yield f"typedef VECTOR({enum}) {enum}List;"
        yield f"extern const char *const {constant(enum, 'names')}[];"
        yield f'const char *{snake_case(enum)}_name({enum} value) __attribute__((returns_nonnull)); // "" if unset'
        yield f"{enum} {snake_case(enum)}_named(const char *name);"


def enums_source(model: Model) -> Iterator[str]:
    yield '#include "common/types/record_table.h"'
    for enum, values in sorted(model.enums.items()):
        names = ", ".join(f'"{value}"' for value in ["", *values])
        yield from ["", f"const char *const {constant(enum, 'names')}[] = {{{names}, NULL}};"]
        yield f"DEFINE_ENUM({enum}, {snake_case(enum)}, {constant(enum, 'names')})"


def has_presence_flag(own: Field) -> bool:
    return own.shape in ("list", "map") or own.type in ("integer", "number", "boolean")


def member_type(own: Field) -> str:
    if own.shape in ("list", "map"):
        return "Strings " if own.type == "string" else f"{own.type}List "
    if own.shape == "pointer":
        return f"{own.type} *"
    return SCALARS[own.type][0] if own.type in SCALARS else f"{own.type} "


def struct_of(record: Record) -> Iterator[str]:
    yield from ["", *comment(record.about), f"struct {record.name} {{", "    bool present;", "    Json *unknown;"]
    yield from (f"    {member_type(own)}{own.member};" for own in record.fields.values())
    yield from (f"    bool has_{own.member};" for own in record.fields.values() if has_presence_flag(own))
    yield "};"


def functions_of(name: str, prefix: str) -> Iterator[str]:
    yield f"{name} {prefix}_read(const Json *json);"
    yield f"Json *{prefix}_write(const {name} *value) __attribute__((returns_nonnull));"
    yield f"{name} {prefix}_copy(const {name} *value);"
    yield f"void {prefix}_assign({name} *to, const {name} *from);"
    yield f"void {prefix}_free({name} *value);"


def parts_first(model: Model, module: str) -> list[Record]:
    """C needs the whole of a struct before another can hold it."""
    ordered: dict[str, Record] = {}

    def visit(record: Record) -> None:
        for own in record.fields.values():
            if own.type in model.records and own.shape in ("one", "embedded"):
                visit(model.records[own.type])
        if record.module == module:
            ordered.setdefault(record.name, record)

    for record in model.records.values():
        visit(record)
    return list(ordered.values())


def module_header(model: Model, module: str) -> Iterator[str]:
    records = parts_first(model, module)
    used = {own.type for record in records for own in record.fields.values()}
    needed = {model.records[name].module for name in used if name in model.records} - {module} | {"enums"}
    yield from (f'#include "{FOLDER}/{name}.h"' for name in sorted(needed))
    yield from ['#include "common/types/record.h"', ""]
    for record in records:
        yield f"typedef struct {record.name} {record.name};"
        yield f"typedef VECTOR({record.name}) {record.name}List;"
    for record in records:
        prefix = snake_case(record.name)
        yield from struct_of(record)
        yield f"extern const RecordType {prefix.upper()}_TYPE;"
        yield from functions_of(record.name, prefix)
        yield f"void {prefix}_merge({record.name} *to, const {record.name} *from);"
        if record.name in list_items(model) | model.listed:
            yield from functions_of(f"{record.name}List", f"{prefix}_list")


def table_row(model: Model, record: Record, own: Field) -> str:
    parts = [f'.name = "{own.name}"'] if own.name else []
    if own.type in model.enums:
        kind = "ENUMS" if own.shape == "list" else "ENUM"
        details = [f".names = {constant(own.type, 'names')}"]
    elif own.type in model.records:
        kind = {"one": "RECORD", "list": "RECORDS"}.get(own.shape, own.shape.upper())
        details = [f".type = &{snake_case(own.type).upper()}_TYPE"]
    else:
        kind = "TEXTS" if own.shape == "list" else SCALARS[own.type][1]
        details = [f'.reference_name = "{own.reference}"'] if own.reference else []
        details += [".numeric = true"] if own.numeric else []
    parts += [f".kind = FIELD_{kind}", f"{'FLAGGED' if has_presence_flag(own) else 'AT'}({record.name}, {own.member})"]
    return f"    {{{', '.join(parts + details)}}},"


def module_source(model: Model, module: str) -> Iterator[str]:
    yield '#include "common/types/record_table.h"'
    for record in parts_first(model, module):
        prefix = snake_case(record.name)
        yield from ["", f"static const Field {prefix.upper()}_FIELDS[] = {{"]
        yield from (table_row(model, record, own) for own in record.fields.values())
        yield from ["    {.kind = FIELD_END},", "};", f"DEFINE_RECORD({record.name}, {prefix}, {prefix.upper()})"]
        if record.name in list_items(model) | model.listed:
            yield f"DEFINE_RECORD_LIST({record.name}List, {prefix}_list, {prefix.upper()})"


def type_files() -> dict[Path, str]:
    model = load_model()
    files = {}
    for module in MODULES:
        header = enums_header(model) if module == "enums" else module_header(model, module)
        source = enums_source(model) if module == "enums" else module_source(model, module)
        heading = [f"// {NOTICE}", *comment(model.abouts[module]), "#pragma once", ""]
        files[ROOT / FOLDER / f"{module}.h"] = "\n".join([*heading, *header, ""])
        heading = [f"// {NOTICE}", f'#include "{FOLDER}/{module}.h"', ""]
        files[ROOT / FOLDER / f"{module}.c"] = "\n".join([*heading, *source, ""])
    return files
