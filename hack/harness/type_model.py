"""Reads crds/ and common/types/schema/ into the types that c_types.py writes. See docs/development.md."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import yaml

from harness.crds import Schema, load_crd, schema_of
from harness.paths import ROOT

# A module may use the types of those before it.
MODULES = ("enums", "spec", "status", "resource", "manifest", "job", "journal")
SCALARS = ("string", "integer", "number", "boolean", "time", "duration", "size", "json", "key")
REFERENCE_SUFFIX = "SecretRef"


@dataclass(frozen=True)
class Field:
    name: str  # in JSON; empty for a secret that has only a reference
    member: str
    type: str  # a scalar, "secret", or the name of an enum or a record
    shape: str = "one"  # or list, map, pointer, embedded
    reference: str = ""  # of a secret: its <field>SecretRef
    numeric: bool = False  # of a secret: its plain form is a number


@dataclass
class Record:
    name: str
    module: str
    about: str = ""
    fields: dict[str, Field] = field(default_factory=dict)

    def add(self, new: Field) -> None:
        """Several resources may spell out one type, each with some of its fields."""
        if self.fields.setdefault(new.member, new) != new:
            raise SystemExit(f"{self.name}.{new.name} has two different types")


@dataclass
class Model:
    abouts: dict[str, str] = field(default_factory=dict)
    enums: dict[str, list[str]] = field(default_factory=dict)
    records: dict[str, Record] = field(default_factory=dict)
    listed: set[str] = field(default_factory=set)  # records that need the functions of a list though no field is one

    def record(self, name: str, module: str) -> Record:
        return self.records.setdefault(name, Record(name, module))

    def add_values(self, enum: str, values: list[str]) -> None:
        known = self.enums.setdefault(enum, [])
        known += [value for value in values if value not in known]


def snake_case(name: str) -> str:
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name)
    return re.sub(r"[^a-z0-9]+", "_", words.lower())


def scalar_of(schema: Schema) -> str:
    pattern = schema.get("pattern", "")
    if schema["type"] == "object":
        return "json"
    if schema.get("format") == "date-time":
        return "time"
    if "smhdwMy" in pattern:
        return "duration"
    return "size" if "Mi" in pattern else str(schema["type"])


def is_free_form(schema: Schema) -> bool:
    return "additionalProperties" in schema or "x-kubernetes-preserve-unknown-fields" in schema


def add_crd_object(model: Model, record: Record, schema: Schema, names: dict[str, str]) -> None:
    record.about = record.about or schema.get("description", "")
    for name, whole in schema.get("properties", {}).items():
        item = whole.get("items", whole)
        chosen = names.get(f"{record.name}.{name}") or names.get(f"*.{name}")
        is_record = item["type"] == "object" and not is_free_form(item)
        if name.endswith(REFERENCE_SUFFIX):
            chosen = "secret"
        elif not chosen and (is_record or "enum" in item):
            raise SystemExit(f"give {record.name}.{name} a name in common/types/schema/{record.module}.yaml")
        elif chosen and is_record:
            add_crd_object(model, model.record(chosen, record.module), {**whole, **item}, names)
        elif chosen and "enum" in item:
            model.add_values(chosen, item["enum"])
        type_name = chosen or scalar_of(item)
        record.add(
            Field(name, snake_case(name), type_name, "list" if "items" in whole and type_name != "json" else "one")
        )


def parse_field(key: str, notation: str) -> Field:
    name, _, alias = key.partition(" as ")
    shapes = {"[]": "list", "{}": "map", "*": "pointer", "...": "embedded", "": "one"}
    type_name = notation.strip("[]{}*.")
    return Field(name, snake_case(alias or name), type_name, shapes[notation.replace(type_name, "")])


def share_fields(model: Model, shared: Record, rule: dict[str, Any]) -> None:
    """Moves fields that several types have into one struct, which each of them embeds."""
    shared.about = rule.get("about", shared.about)
    names = rule.get("fields") or [own.name for own in shared.fields.values()]
    for owner in (model.records[name] for name in rule["of"]):
        kept = {}
        for own in owner.fields.values():
            if own.name.removesuffix(REFERENCE_SUFFIX) in names:
                shared.add(own)
                kept[rule["member"]] = Field(rule["member"], rule["member"], shared.name, "embedded")
            else:
                kept[own.member] = own
        owner.fields = kept


def pair_secrets(record: Record) -> None:
    """Makes one member of a <field>SecretRef and the plain field beside it."""
    for reference in [own for own in record.fields.values() if own.type == "secret"]:
        member = snake_case(reference.name.removesuffix(REFERENCE_SUFFIX))
        plain = record.fields.get(member, Field("", member, "string"))
        record.fields[member] = replace(plain, type="secret", reference=reference.name, numeric=plain.type == "integer")
        del record.fields[reference.member]


def add_module(model: Model, module: str) -> None:
    source = yaml.safe_load((ROOT / "common/types/schema" / f"{module}.yaml").read_text())
    model.abouts[module] = source["about"]
    model.listed |= set(source.get("lists", []))
    for enum, values in source.get("enums", {}).items():
        model.add_values(enum, values)
    for path, name in source.get("crds", {}).items():
        kind, part = path.split(".")
        schema = schema_of(load_crd(kind.lower()))["properties"][part]
        add_crd_object(model, model.record(name, module), schema, source["names"])
    for name, rule in source.get("shared", {}).items():
        share_fields(model, model.record(name, module), rule)
    for name, definition in source.get("types", {}).items():
        record = model.record(name, module)
        record.about = definition.get("about", record.about)
        for key, notation in definition["fields"].items():
            record.add(parse_field(key, notation))


def load_model() -> Model:
    model = Model()
    for module in MODULES:
        add_module(model, module)
    for record in model.records.values():
        pair_secrets(record)
        for own in record.fields.values():
            if own.type not in (*SCALARS, "secret", *model.enums, *model.records):
                raise SystemExit(f"{record.name}.{own.name} has the unknown type {own.type}")
    return model
