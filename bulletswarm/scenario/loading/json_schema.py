"""The JSON Schema of a scenario file, for editors and for the manual's tables of keys."""

import ast
import inspect
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from bulletswarm.core.table import Table
from bulletswarm.robots import ROBOT_TYPES
from bulletswarm.scenario.loading.references import PART_KEYS
from bulletswarm.scenario.loading.schema import Scenario

Schema = dict[str, Any]

_NUMBERS = {"anyOf": [{"type": "number"}, {"type": "array", "items": {"type": "number"}}]}
_RANGE = {"type": "array", "items": _NUMBERS, "minItems": 2, "maxItems": 2}


def scenario_schema() -> Schema:
    """Build the schema in draft 7 and without references, which is what most editors can read.

    It checks each key by itself. Only the loader checks that keys agree with each other.
    """
    generated = Scenario.model_json_schema(schema_generator=_DescribedSchema)
    definitions = generated.pop("$defs")
    definitions["ActuatorSettings"]["properties"]["kind"]["enum"] = list(ROBOT_TYPES)
    definitions["Room"]["anyOf"] = [{"required": ["file"]}, {"required": ["boxes"]}]
    schema = _simplified(generated, definitions)
    _key(schema, "randomise")["additionalProperties"] = _RANGE
    _add_choice(_key(schema, "controller.stress"), {"type": "string"})  # a path
    for key, registry in PART_KEYS.items():
        if registry is not None:
            # Such a key takes any text. This is for an editor to offer the known names.
            _add_choice(_key(schema, key), {"type": "string", "enum": registry.names()})
    return {"$schema": "http://json-schema.org/draft-07/schema#", **schema}


class _DescribedSchema(GenerateJsonSchema):
    """pydantic's schema, with each key's description, and without the null that TOML lacks."""

    def model_schema(self, schema: Any) -> Schema:
        table = super().model_schema(schema)
        for key, field in table["properties"].items():
            if text := _descriptions(schema["cls"]).get(key):
                field["description"] = text
        return table

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


@cache
def _descriptions(table: type[Table]) -> dict[str, str]:
    """Read the string under each key of a table and of its bases."""
    if table is Table:
        return {}
    found = dict(_descriptions(table.__bases__[0]))
    (source,) = ast.parse(inspect.getsource(table)).body
    for statements in pairwise(ast.iter_child_nodes(source)):
        match statements:
            case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                found[key] = " ".join(text.split())
    return found


def _simplified(node: Schema, definitions: dict[str, Schema]) -> Schema:
    """Copy a part of pydantic's schema, with its references written out, in draft 7's words."""
    node = dict(node)
    for inner in node.pop("allOf", []):  # pydantic before 2.9 wraps a described reference
        node |= inner
    if "$ref" in node:
        node = definitions[node.pop("$ref").rpartition("/")[2]] | node
    if isinstance(node.get("default"), dict | None):
        node.pop("default", None)
    # pydantic writes a bound that narrows another as `ge` or `le`. An obstacle may fit two tables.
    renamed = {"ge": "minimum", "le": "maximum", "prefixItems": "items", "oneOf": "anyOf"}
    for old, new in renamed.items():
        if old in node:
            node[new] = node.pop(old)
    for name in ("items", "anyOf", "additionalProperties"):
        if isinstance(node.get(name), list):
            node[name] = [_simplified(each, definitions) for each in node[name]]
        elif isinstance(node.get(name), dict):
            node[name] = _simplified(node[name], definitions)
    items = node.get("items")
    if isinstance(items, list) and all(each == items[0] for each in items):
        node["items"] = items[0]
    if "properties" in node:
        fields = node["properties"].items()
        node["properties"] = {key: _simplified(field, definitions) for key, field in fields}
    return node


def _key(schema: Schema, key: str) -> Schema:
    """Find the schema of a dotted key, in which * stands for every entry of a list."""
    for part in key.split("."):
        schema = schema["items"] if part == "*" else schema["properties"][part]
    return schema


def _add_choice(field: Schema, choice: Schema) -> None:
    """Let a key take one more kind of value."""
    if "anyOf" not in field:
        kind = {name: field.pop(name) for name in ("type", "items") if name in field}
        field["anyOf"] = [kind]
    field["anyOf"].append(choice)
