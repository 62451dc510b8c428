"""Changes to a scenario by dotted keys, and their text: values, lists and controller variants."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from bulletswarm.control import LAWS
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.control.spec import ControllerSpec
from bulletswarm.errors import InputError
from bulletswarm.geometry.settings import FILE_KEYS, SHAPE_SOURCES

# Setting a key outdates these, which described its former value.
_OF_ONE_SHAPE = (*SHAPE_SOURCES, *FILE_KEYS, "axes", "elements", "names", "colors", "crazyswarm")
_OF_A_ROOM = ("file", "scale", "axes", "resolution", "height", "unknown")
_OUTDATES = {
    **{f"formation.{source}": _OF_ONE_SHAPE for source in SHAPE_SOURCES},
    "robots.model": ("urdf",),
    "start.layout": ("positions",),
    **{f"environment.obstacles.*.{key}": ("boxes",) for key in _OF_A_ROOM},
}
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", re.DOTALL)
_VARIANT = re.compile(r"(.+?)\[\s*([\w.]+\s*(?:[=,].*)?)\]", re.DOTALL)
_TEXT_KEYS = ("text", "name", "description", "file", "encoding", "select")


def apply_overrides(document: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set dotted keys in a scenario's document. Their order does not matter."""
    changes = {str(key): plain_copy(value) for key, value in overrides.items()}
    if "controller.name" in changes:
        changes |= _variant_keys(changes.pop("controller.name"))
        if isinstance(controller := document.get("controller"), dict):
            _replace_controller(controller, changes["controller.name"])
    for key in sorted(changes, key=lambda key: key not in _OUTDATES):  # these could undo others
        set_key(document, key, changes[key])


def plain_copy(value: Any) -> Any:
    """Make a deep copy of built-in types."""
    if isinstance(value, Mapping):
        return {key: plain_copy(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_copy(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else copy.copy(value)


def set_key(document: dict[str, Any], key: str, value: Any) -> None:
    """Set one dotted key. A table is merged into the one that is there."""
    *parents, last = key.split(".", 1 if key.startswith("randomise.") else -1)
    table: Any = document
    try:
        for part, inner in pairwise([*parents, last]):
            empty: Any = [] if inner.isdecimal() else {}
            table = table[int(part)] if isinstance(table, list) else table.setdefault(part, empty)
        for outdated in _OUTDATES.get(re.sub(r"\.\d+\.", ".*.", key), ()):
            table.pop(outdated, None)
        if isinstance(table, list):
            table[int(last)] = value
        elif isinstance(value, dict) and isinstance(table.get(last), dict):
            for name, item in value.items():
                set_key(document, f"{key}.{name}", item)
            return
        else:
            table[last] = value
        if isinstance(ranges := document.get("randomise"), dict):  # a value that is set stands
            for drawn in [each for each in ranges if f"{each}.".startswith(f"{key}.")]:
                del ranges[drawn]
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(
            f"Cannot set {key}: the scenario has no such table or list entry. "
            "Entries are numbered from 0, as in mission.0.speed."
        ) from None


def parse_value(text: str, key: str = "") -> Any:
    """Read a value from the command line: as TOML if it parses as such, and otherwise as text."""
    if key.rpartition(".")[2] in _TEXT_KEYS and not text.startswith(("'", '"')):
        return text  # so that formation.text=2026 is no number
    if text.strip().lower() in ("true", "false"):
        return text.strip().lower() == "true"
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def split_values(text: str) -> list[str]:
    """Split text at the commas outside brackets and quotes."""
    parts = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def parse_variant(text: str) -> tuple[str, dict[str, str]]:
    """Split 'name[key=value,key=value]' into a controller's name and its settings as typed."""
    if not (found := _VARIANT.fullmatch(text)):
        return text, {}
    settings = {}
    for part in split_values(found[2]):
        key, equals, value = (each.strip() for each in part.partition("="))
        if not (key and equals and value) or key in settings:
            raise InputError(f"{text}: give each setting once, as in distance[stiffness=2].")
        settings[key] = value
    return found[1].strip(), settings


def _variant_keys(given: Any) -> dict[str, Any]:
    """Turn a controller's name, with any settings in brackets, into dotted keys.

    A setting that is no key of `[controller]` is an option, unless the law is shipped.
    """
    name, settings = parse_variant(given) if isinstance(given, str) else (given, {})
    changes = {"controller.name": name}
    for key, text in settings.items():
        known = key.partition(".")[0] in ControllerSettings.model_fields or name in LAWS
        table = "controller" if known else "controller.options"
        if key != "label":
            changes[f"{table}.{key}"] = parse_value(text)
    return changes


def _replace_controller(controller: dict[str, Any], name: Any) -> None:
    """Prepare the `[controller]` table for another name.

    A policy builds on the law that it replaces, and takes its options with it when it goes.
    """
    former = controller.get("name")
    was_law = ControllerSpec.parse(former).is_law
    if not was_law and name != former:
        controller.pop("options", None)
    elif former and was_law and not ControllerSpec.parse(name).is_law:
        controller["base"] = former
