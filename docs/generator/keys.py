"""The tables of scenario keys, from the JSON Schema. A block's subject is a settings class."""

import json
import re
from collections.abc import Iterator

from bulletswarm.limits import MAX_COORDINATE
from bulletswarm.scenario.loading.json_schema import Schema, scenario_schema
from docs.generator.markdown import BLOCK, anchor, fill_blocks, require_blocks, table

HEADING = re.compile(r"^#+ (.+)$", re.M)
NOUNS = {"object": "table"}


def fill(page: str) -> str:
    """Fill the block of each table. One that serves in several places has the first one's keys."""
    tables: dict[str, tuple[str, Schema]] = {}
    for prefix, schema in tables_in(scenario_schema(), ""):
        tables.setdefault(schema["title"], (prefix, schema))
    anchors = {
        found[1]: anchor(HEADING.findall(page, 0, found.start())[-1])
        for found in BLOCK.finditer(page)
    }
    require_blocks(anchors, tables)
    return fill_blocks(page, lambda name: key_table(*tables[name], anchors))


def tables_in(schema: Schema, prefix: str) -> Iterator[tuple[str, Schema]]:
    """Yield every table with the dotted prefix of its keys, in which N is an entry's number."""
    if "properties" in schema:
        yield prefix, schema
    for key, field in schema.get("properties", {}).items():
        yield from tables_in(field, f"{prefix}{key}.")
    for choice in schema.get("anyOf", []):
        yield from tables_in(choice, prefix)
    if isinstance(schema.get("items"), dict):
        yield from tables_in(schema["items"], f"{prefix}N.")


def key_table(prefix: str, schema: Schema, anchors: dict[str, str]) -> str:
    rows = []
    for key, field in schema["properties"].items():
        if "description" not in field:
            raise ValueError(f"{prefix}{key} has no description. Put a string under it.")
        meaning, _, when_unset = field["description"].partition(" Default: ")
        default = "required" if key in schema.get("required", ()) else when_unset or toml(field)
        rows.append((f"`{prefix}{key}`", kind_of(field, anchors), default, meaning))
    return table(("Key", "Value", "Default", "Meaning"), rows)


def toml(field: Schema) -> str:
    """Write a key's default as TOML, if it has one."""
    if "default" not in field:
        return ""
    return "`" + re.sub(r"\.0\b", "", json.dumps(field["default"])) + "`"


def kind_of(field: Schema, anchors: dict[str, str], plural: bool = False) -> str:
    """Name a kind of value, such as "number from 0 to 1" or "list of rows of 2 integers ≥ 0"."""
    s = "s" if plural else ""
    if "properties" in field:
        return f"[table{s}](#{anchors[field['title']]})"
    if "anyOf" in field:
        return choices_of(field["anyOf"], anchors, plural)
    if "enum" in field or "const" in field:
        return ", ".join(f"`{json.dumps(each)}`" for each in field.get("enum") or [field["const"]])
    if field["type"] != "array":
        return NOUNS.get(field["type"], field["type"]) + s + bounds_of(field)
    items = field["items"]
    entries = kind_of(items[0] if isinstance(items, list) else items, anchors, plural=True)
    if "maxItems" not in field:
        return f"{'rows' if plural else 'list'} of {entries}"
    count = " or ".join(map(str, range(field["minItems"], field["maxItems"] + 1)))
    return f"rows of {count} {entries}" if plural else f"{count} {entries}"


def choices_of(choices: list[Schema], anchors: dict[str, str], plural: bool) -> str:
    if all("properties" in each for each in choices):
        choices = choices[:1]  # its section leads to the others
    if {"type": "string"} in choices:
        choices = [each for each in choices if "enum" not in each]  # they depend on the machine
    return ", or ".join(kind_of(each, anchors, plural) for each in choices)


def bounds_of(field: Schema) -> str:
    """Spell a number's bounds, leaving out those that every number has."""
    low, high = field.get("minimum", -MAX_COORDINATE), field.get("maximum", MAX_COORDINATE)
    above = field.get("exclusiveMinimum", -MAX_COORDINATE)
    if low > above and high < MAX_COORDINATE:
        return f" from {low:,} to {high:,}"
    bounds = []
    if low > above:
        bounds.append(f" ≥\N{NO-BREAK SPACE}{low:,}")
    elif above > -MAX_COORDINATE:
        bounds.append(f" >\N{NO-BREAK SPACE}{above:,}")
    if high < MAX_COORDINATE:
        bounds.append(f" ≤\N{NO-BREAK SPACE}{high:,}")
    return " and".join(bounds)
