"""Explains a scenario's validation errors by its dotted keys."""

import types
import typing
from typing import Any

from pydantic import BaseModel, ValidationError

from bulletswarm.errors import suggest
from bulletswarm.scenario.loading.schema import Scenario

Location = tuple[int | str, ...]  # of a fault, as pydantic gives it


def explain(error: ValidationError) -> str:
    """Describe the first fault under its dotted key. An unknown key comes before other faults."""
    faults = error.errors(include_url=False)
    unknown = [fault for fault in faults if fault["type"] == "extra_forbidden"]
    if unknown:
        return _unknown_key(unknown[0]["loc"])
    fault = faults[0]
    key = _locate(fault["loc"])[0]
    # A key that takes one of several types has a fault for each.
    causes = [
        other["msg"].removeprefix("Value error, ").removeprefix("Input ").split(" or instance")[0]
        for other in faults
        if _locate(other["loc"])[0] == key
    ]
    cause = ", or ".join(dict.fromkeys(causes)).replace("a valid dictionary", "a table")
    if fault["type"] == "missing":
        return f"{key} is missing. Add it."
    if isinstance(fault["input"], dict):
        return f"{key or 'the scenario'}: {cause}."
    return f"{key} is {str(fault['input'])[:60]!r}, but {cause[0].lower()}{cause[1:]}."


def _unknown_key(location: Location) -> str:
    """Name an unknown key, and suggest the same key in another table, or a similar one here."""
    key, table = _locate(location)
    name = str(location[-1]).lower()
    elsewhere = [dotted for dotted in _dotted_keys(Scenario) if dotted.endswith(f".{name}")]
    if len(elsewhere) == 1:
        return f"unknown key '{key}'. Did you mean '{elsewhere[0]}'?"
    return f"unknown key '{key}'. {suggest(name, table.model_fields)}"


def _locate(location: Location) -> tuple[str, type[BaseModel]]:
    """The dotted key, without the labels of union members, and the table that holds it."""
    parts: list[str] = []
    holder: type[BaseModel] = Scenario
    tables: list[type[BaseModel]] = [Scenario]
    for part in location:
        if isinstance(part, int):
            parts.append(str(part))
        elif labelled := [table for table in tables if table.__name__ == part]:
            tables = labelled
        elif tables:
            parts.append(part)
            holder = tables[0]
            field = holder.model_fields.get(part)
            tables = _tables_in(field.annotation) if field else []
    return ".".join(parts), holder


def _tables_in(annotation: Any) -> list[type[BaseModel]]:
    """The tables that a field's type names, also within a union or a list."""
    if not isinstance(annotation, types.GenericAlias) and isinstance(annotation, type):
        return [annotation] if issubclass(annotation, BaseModel) else []
    return [table for member in typing.get_args(annotation) for table in _tables_in(member)]


def _dotted_keys(table: type[BaseModel]) -> list[str]:
    """All keys of a table and of the tables in it, except those in lists and unions."""
    keys = []
    for name, field in table.model_fields.items():
        inner = _tables_in(field.annotation) if typing.get_origin(field.annotation) is None else []
        keys += [f"{name}.{key}" for key in _dotted_keys(inner[0])] if inner else [name]
    return keys
