"""Makes the tables of scenario keys from the schema.

A line such as "Keys: `Robots` in `bulletswarm/robots/settings.py`." becomes that class's table.
Types, bounds and defaults are pydantic's, and a key's description is the string under its field.
"""

import json
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.pages import Page

from bulletswarm.limits import MAX_COORDINATE
from bulletswarm.scenario.loading.schema import Scenario

PAGE = "reference/scenarios.md"
ROOT = Path(__file__).parents[2]
MARKER = re.compile(r"^Keys: `(\w+)` in `(bulletswarm/[\w/]+)\.py`\.$", re.M)
HEADING = re.compile(r"^#+ (.+)$", re.M)
NOUNS = {"number": "number", "integer": "integer", "string": "string", "object": "table"}
Schema = dict[str, Any]  # a JSON Schema


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, **_: Any) -> str:
    if page.file.src_uri != PAGE:
        return markdown
    slugify = config.mdx_configs["toc"]["slugify"]
    anchors = {
        found[1]: slugify(HEADING.findall(markdown, 0, found.start())[-1], "-")
        for found in MARKER.finditer(markdown)
    }
    top = Scenario.model_json_schema()
    tables = {"Scenario": top, **top["$defs"]}
    if unmatched := sorted(tables.keys() ^ anchors.keys()):
        raise PluginError(f"{PAGE} needs a `Keys:` line for each table; it differs in {unmatched}.")
    package = griffe.load("bulletswarm", search_paths=[ROOT], allow_inspection=False)

    def fill(found: re.Match[str]) -> str:
        name, module = found[1], found[2].split("/")[1:]
        return key_table(tables[name], package[[*module, name]], anchors)

    return MARKER.sub(fill, markdown)


def key_table(table: Schema, source: griffe.Class, anchors: dict[str, str]) -> str:
    rows = ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
    for key, field in table["properties"].items():
        if not (docstring := source.all_members[key].docstring):
            raise PluginError(f"{source.path}.{key} has no description. Put a string under it.")
        default = "required" if key in table.get("required", ()) else default_of(field)
        meaning = " ".join(docstring.value.split())
        rows.append(f"| `{key}` | {kind_of(field, anchors)} | {default} | {meaning} |")
    return "\n".join(rows)


def default_of(field: Schema) -> str:
    """As TOML. Empty for a table or a list that starts empty, and for a key that starts unset."""
    value = field.get("default")
    if value is None or isinstance(value, dict):
        return ""
    return "`" + re.sub(r"\.0\b", "", json.dumps(value)) + "`"


def kind_of(field: Schema, anchors: dict[str, str], plural: bool = False) -> str:
    """Such as "number from 0 to 1" or "list of rows of 2 integers ≥ 0"."""
    s = "s" * plural
    if "anyOf" in field:
        kinds = [kind_of(each, anchors) for each in field["anyOf"] if each.get("type") != "null"]
        return ", or ".join(kinds)
    if "oneOf" in field:
        return kind_of(field["oneOf"][0], anchors, plural)  # its section leads to the others
    if "$ref" in field:
        return f"[table{s}](#{anchors[field['$ref'].rpartition('/')[2]]})"
    if "enum" in field or "const" in field:
        return ", ".join(f"`{json.dumps(each)}`" for each in field.get("enum") or [field["const"]])
    if field["type"] == "boolean":
        return "boolean"
    if "prefixItems" in field:
        items = field["prefixItems"]
        return f"{'rows of ' * plural}{len(items)} {kind_of(items[0], anchors, plural=True)}"
    if field["type"] == "array":
        return f"{'rows' if plural else 'list'} of {kind_of(field['items'], anchors, plural=True)}"
    return NOUNS[field["type"]] + s + bounds_of(field)


def bounds_of(field: Schema) -> str:
    """Leaves out those that every number has. pydantic names a second bound `ge` or `le`."""
    low, high = field.get("ge", field.get("minimum")), field.get("le", field.get("maximum"))
    high = None if high == MAX_COORDINATE else high
    if (above := field.get("exclusiveMinimum")) is not None:
        return f" >&nbsp;{above:,}" + (f" and ≤&nbsp;{high:,}" if high is not None else "")
    if low in (None, -MAX_COORDINATE):
        return f" ≤&nbsp;{high:,}" if high is not None else ""
    return f" from {low:,} to {high:,}" if high is not None else f" ≥&nbsp;{low:,}"
