"""Loads a checked scenario from a name, a file or a mapping."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bulletswarm.errors import InputError, refuse_newer_format, suggest, warn
from bulletswarm.formats.read.documents.json_toml import read_toml
from bulletswarm.geometry.formation import Formation
from bulletswarm.physics.settings import Room
from bulletswarm.resources import SCENARIO_DIR, shipped_scenarios, suite_tasks
from bulletswarm.robots.settings import RobotKind
from bulletswarm.scenario.loading import suite
from bulletswarm.scenario.loading.explanation import explain
from bulletswarm.scenario.loading.overrides import apply_overrides, plain_copy, set_key
from bulletswarm.scenario.loading.ranges import expand_wildcards
from bulletswarm.scenario.loading.references import anchor_paths
from bulletswarm.scenario.loading.schema import SCENARIO_FORMAT, Scenario

Source = str | os.PathLike[str] | Mapping[str, Any] | Formation | Scenario


def load_scenario(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario, change it by `overrides`, and check it.

    `overrides` maps dotted keys to values. Paths in it are relative to the working folder.
    """
    document, label = _read(source)
    refuse_newer_format(label, "scenario", document.get("format"), SCENARIO_FORMAT)
    expand_wildcards(document)
    apply_overrides(document, overrides or {})
    expand_wildcards(document)
    anchor_paths(document, Path.cwd())
    for kind in _robot_kinds(document)[::-1]:
        _include_robot_file(kind)
    _include_stress(document.get("controller"))
    return _with_rooms(_validated(document, label))


def with_numbers(scenario: Scenario, numbers: Mapping[str, Any]) -> Scenario:
    """Change some of a loaded scenario's numbers, as `load_scenario` would, but sooner.

    An environment does so in each reset. Only the tables that change are checked again.
    """
    changed = {key.partition(".")[0] for key in numbers}
    document = {name: getattr(scenario, name) for name in scenario.model_fields_set - changed}
    document |= scenario.model_dump(include=changed, exclude_none=True, exclude_unset=True)
    apply_overrides(document, numbers)
    return _with_rooms(_validated(document, scenario.name))


def _read(source: Source) -> tuple[dict[str, Any], str]:
    """Read a scenario's document, and the label by which errors name it."""
    if isinstance(source, Scenario):
        return source.model_dump(exclude_none=True, exclude_unset=True), source.name
    if isinstance(source, Mapping):
        return plain_copy(source), "scenario"
    if isinstance(source, Formation):
        keys = ("points", "elements", "weights", "names", "colors")
        return {"formation": {key: plain_copy(getattr(source, key)) for key in keys}}, "scenario"
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A scenario cannot be a {type(source).__name__}. Give a shipped name, a path, a "
            "Formation, or a mapping such as {'formation': {'points': points}}."
        )
    label = os.fspath(source)
    if suite.is_suite_name(label):
        document, changes = suite.read(label)
        for key, value in changes.items():
            set_key(document, key, value)
        return document, label
    path = SCENARIO_DIR / f"{label}.toml" if label in shipped_scenarios() else Path(label)
    if label in shipped_scenarios() and os.path.exists(label):
        warn(f"'{label}' is the shipped scenario. For your own of that name, write ./{label}")
    if not os.path.exists(path):
        hint = (
            "Check the path."
            if path.suffix
            else suggest(label, [*shipped_scenarios(), *suite_tasks()])
        )
        raise InputError(f"{label}: there is no such scenario or file. {hint}")
    if (path / "scenario.toml").is_file():  # a run record
        path = path / "scenario.toml"
    if path.suffix.lower() == ".toml":
        document = read_toml(path)
        if not document:
            warn(f"{path}: the file sets nothing, so every key has its default. Was it saved?")
        anchor_paths(document, path.absolute().parent)
    else:
        document = {"formation": {"file": label}}
    document.setdefault("name", path.stem)
    return document, label


def _include_robot_file(kind: dict[str, Any]) -> None:
    """Merge the robot file that `model` names into a robots' table, whose own keys win.

    Such a file is a scenario with only a `[robots]` table.
    """
    path = kind.get("model")
    if not (isinstance(path, str) and path.lower().endswith(".toml")):
        return
    included = read_toml(path)
    refuse_newer_format(path, "robot file", included.get("format"), SCENARIO_FORMAT)
    if others := [key for key in included if key not in ("format", "robots")]:
        raise InputError(
            f"{path}: a robot file has only a [robots] table, but this one has `{others[0]}`. "
            "Begin the file with [robots], in lower case, and move other tables to the scenario."
        )
    anchor_paths(included, Path(path).parent)
    _validated(included, path)
    robots = included.get("robots", {})
    if (robots.get("model") or ".toml").lower().endswith(".toml"):
        raise InputError(
            f"{path}: a robot file needs a `model` in its [robots] table: a shipped robot or a "
            "URDF, and not another robot file."
        )
    if "members" in kind and (shared := sorted(robots.keys() - RobotKind.model_fields.keys())):
        raise InputError(
            f"{path}: robots.{shared[0]} holds for the whole swarm, so a file in robots.types "
            "cannot set it. Move it to the scenario."
        )
    set_key(included, "robots", {key: value for key, value in kind.items() if key != "model"})
    kind.update(included["robots"])


def _include_stress(controller: Any) -> None:
    """Put a stress matrix in the place of its file's path, so that a record needs no other file."""
    if isinstance(controller, dict) and isinstance(controller.get("stress"), str):
        from bulletswarm.formats.read.matrices import read_matrix

        try:
            controller["stress"] = read_matrix(controller["stress"], ("stress", "omega")).tolist()
        except InputError as error:
            raise InputError(f"controller.stress: {error}") from None


def _with_rooms(scenario: Scenario) -> Scenario:
    """Give each obstacle that names a file its boxes, unless it has them."""
    environment = scenario.environment
    obstacles = list(environment.obstacles)
    for number, room in enumerate(obstacles):
        if isinstance(room, Room) and not room.boxes:
            from bulletswarm.scenario.loading.rooms import read_boxes

            try:
                boxes = read_boxes(room, environment.arena.high[2] if environment.arena else 0.0)
            except InputError as error:
                raise InputError(f"environment.obstacles.{number}: {error}") from None
            obstacles[number] = room.model_copy(update={"boxes": boxes})
    if obstacles == environment.obstacles:
        return scenario
    environment = environment.model_copy(update={"obstacles": obstacles})
    return scenario.model_copy(update={"environment": environment})


def _validated(document: dict[str, Any], label: str) -> Scenario:
    try:
        return Scenario.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{label}: {explain(error)}") from None


def _robot_kinds(document: dict[str, Any]) -> list[dict[str, Any]]:
    """The `robots` table, and each of its `types`."""
    robots = document.get("robots")
    kinds = robots.get("types") if isinstance(robots, dict) else None
    tables = [robots, *(kinds if isinstance(kinds, list) else [])]
    return [table for table in tables if isinstance(table, dict)]
