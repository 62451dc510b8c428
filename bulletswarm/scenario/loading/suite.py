"""The benchmark suite: `task`, `task/split` and `task/split/name` as names of scenarios.

A task's file is a scenario, with a table of overrides for each scenario of each split.
"""

import os
from typing import Any

from bulletswarm.errors import InputError, suggest
from bulletswarm.formats.read.documents.json_toml import read_toml
from bulletswarm.resources import SUITE_DIR, suite_tasks

SPLITS = ("train", "validation", "test")


def is_suite_name(name: object) -> bool:
    """Whether a name is in the suite. A user's file or run record of that name comes first."""
    if not isinstance(name, str) or name.partition("/")[0] not in suite_tasks():
        return False
    is_users = os.path.isfile(name) or os.path.isfile(os.path.join(name, "scenario.toml"))
    return not is_users and "." not in name


def scenarios_in(source: Any) -> list[Any]:
    """List the scenarios that a split, a list or a single scenario stands for."""
    if isinstance(source, list | tuple):
        return [each for part in source for each in scenarios_in(part)]
    if is_suite_name(source):
        task, _, split = source.partition("/")
        if split in SPLITS and (names := read_toml(SUITE_DIR / f"{task}.toml").get(split)):
            return [f"{source}/{name}" for name in names]
    return [source]


def read(name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Read a task's scenario, and the overrides for this name. A task alone means its first."""
    task = name.partition("/")[0]
    document = read_toml(SUITE_DIR / f"{task}.toml")
    parts = {
        f"{task}/{split}/{key}": overrides
        for split in SPLITS
        for key, overrides in document.pop(split, {}).items()
    }
    if name == task:
        return document | {"name": name}, next(iter(parts.values()))
    if name in parts:
        return document | {"name": name}, parts[name]
    if members := [each for each in parts if each.startswith(f"{name}/")]:
        raise InputError(f"{name} is several scenarios. Give one: {', '.join(members)}.")
    raise InputError(f"{name}: the suite has no such scenario. {suggest(name, parts)}")
