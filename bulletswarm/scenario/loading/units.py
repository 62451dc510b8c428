"""The units of scenario keys, as their descriptions state them."""

import re
from functools import cache

from bulletswarm.scenario.loading.json_schema import Schema, scenario_schema

_SYMBOLS = {"metres": "m", "seconds": "s", "newtons": "N"}
_UNIT = re.compile(r"\b(?:in|The) (metres|seconds|newtons|degrees|Hz|N·s|m)\b(/√?s²?|/m)?")
_AS_MEASURED = ("sensing.noise", "sensing.bias")
_OF_QUANTITY = {"position": "m", "range": "m", "bearing": "degrees"}
_schema = cache(scenario_schema)


def unit_of(key: str, quantity: str) -> str:
    """The unit of a dotted key, where links measure this quantity.

    It is empty for a number that has none, for a user's option and for an unknown quantity.
    """
    if key in _AS_MEASURED:
        return _OF_QUANTITY.get(quantity, "")
    found = _UNIT.search(_description(_schema(), key.split(".")).partition("Default:")[0])
    return _SYMBOLS.get(found[1], found[1]) + (found[2] or "") if found else ""


def _description(node: Schema, parts: list[str]) -> str:
    """Find a key's description. An entry of a list of numbers has that of its list."""
    if all(part.isdigit() for part in parts):
        return node.get("description", "")
    for choice in node.get("anyOf", [node]):
        inner = choice.get("properties", {}).get(parts[0])
        if parts[0].isdigit():
            inner = choice.get("items")
        if isinstance(inner, dict) and (text := _description(inner, parts[1:])):
            return text
    return ""
