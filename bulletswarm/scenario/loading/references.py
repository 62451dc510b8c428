"""The keys of a scenario that name parts or files, in a document that is not yet validated."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from bulletswarm.control import LAWS, SAFETY_FILTERS
from bulletswarm.control.spec import SB3, ControllerSpec
from bulletswarm.core.registry import Registry
from bulletswarm.geometry.shapes import SHAPES
from bulletswarm.robots import AUTOPILOTS, ROBOT_TYPES
from bulletswarm.sensing import ESTIMATORS, LINK_SENSORS

# The keys that may name a user's code, with the registry of their kind where there is one.
PART_KEYS: dict[str, Registry | None] = {
    "controller.name": LAWS,
    "controller.base": LAWS,
    "controller.projection": None,
    "controller.options.task": None,
    "robots.model": ROBOT_TYPES,
    "robots.types.*.model": ROBOT_TYPES,
    "robots.autopilot": AUTOPILOTS,
    "robots.types.*.autopilot": AUTOPILOTS,
    "sensing.position": ESTIMATORS,
    "sensing.measure": LINK_SENSORS,
    "safety.filter": SAFETY_FILTERS,
    "formation.shape": SHAPES,
    "mission.*.formation.shape": SHAPES,
}
# The keys that may hold a path, with the endings that mark one. Any text ends with "".
_PATH_KEYS = {
    "formation.file": ("",),
    "mission.*.formation.file": ("",),
    "steering.show.file": ("",),
    "environment.obstacles.*.file": ("",),
    "robots.model": (".urdf", ".toml"),
    "robots.types.*.model": (".urdf", ".toml"),
    "controller.stress": ("",),
}


class Place(NamedTuple):
    """A key that holds text, in its table."""

    table: dict[str, Any]
    key: str


def places(document: Any, pattern: str, prefix: str = "") -> Iterator[tuple[str, Place]]:
    """Yield each text under a dotted key, in which * stands for every entry of a list."""
    first, _, rest = pattern.partition(".")
    if first == "*" and isinstance(document, list | tuple):
        for number, entry in enumerate(document):
            yield from places(entry, rest, f"{prefix}{number}.")
    elif isinstance(document, dict) and rest:
        yield from places(document.get(first), rest, f"{prefix}{first}.")
    elif isinstance(document, dict) and isinstance(document.get(first), str):
        yield prefix + first, Place(document, first)


def part_references(document: dict[str, Any]) -> dict[str, Place]:
    """Find each place that may name a user's code or a policy file, by dotted key."""
    return {key: place for pattern in PART_KEYS for key, place in places(document, pattern)}


def anchor_paths(document: dict[str, Any], folder: Path) -> None:
    """Make paths absolute, from `folder`, and replace entry points' names by their `module:Name`.

    A record or a worker then knows a part from outside by one kind of reference.
    """
    for pattern, endings in _PATH_KEYS.items():
        for _, (table, key) in places(document, pattern):
            if table[key].lower().endswith(endings):
                table[key] = _absolute(table[key], folder)
    for _, (table, key) in places(document, "controller.name"):
        spec = ControllerSpec.parse(table[key])
        if spec.kind == "sb3":
            table[key] = SB3 + _absolute(spec.name.removeprefix(SB3), folder)
            for _, (options, name) in places(table, "options.normaliser"):
                options[name] = _absolute(options[name], folder)
        elif spec.users_file:
            table[key] = _absolute(table[key], folder)
    for pattern, registry in PART_KEYS.items():
        for _, (table, key) in places(document, pattern):
            module, colon, name = table[key].rpartition(":")
            file = folder / (module if module.endswith(".py") else f"{module}.py")
            if colon and os.path.isfile(file):
                table[key] = f"{file}:{name}"
            elif registry is not None:
                table[key] = registry.reference(table[key])


def _absolute(path: str, folder: Path) -> str:
    return str(folder / os.path.expanduser(path))
