"""Slots from nested data: JSON, YAML, NumPy and MATLAB variables, and Crazyswarm's set-ups."""

from dataclasses import replace
from typing import Any

import numpy as np

from bulletswarm.errors import InputError
from bulletswarm.formats.read.slots import Slots, check_count, checked
from bulletswarm.formats.read.tables.columns import METRES, is_header, read_label, unnamed_columns
from bulletswarm.formats.read.tables.numerals import TextRow
from bulletswarm.formats.read.tables.points import header_columns, row_slots
from bulletswarm.formats.read.text import excerpt
from bulletswarm.limits import MAX_ROBOTS

_LISTS = ("points", "positions", "slots", "formation", "coordinates", "drones", "robots", "agents")
_POSITIONS = ("position", "pos", "point", "xyz", "coordinates", "location", "initialposition")
_HEADERS = ("columns", "header", "headers", "fields", "colheaders")
_MAX_FIELDS = 64
_MAX_COLUMNS = 20  # with more keys, x and y are robots named from the alphabet


def structure_slots(source: str, data: Any, lines: dict[int, int] | None = None) -> Slots:
    """`lines` gives the line on which a list or mapping begins, by its id()."""
    return _Reader(source, lines or {}).read(data, {})


class _Reader:
    def __init__(self, source: str, lines: dict[int, int]) -> None:
        self.source, self.lines = source, lines

    def read(self, data: Any, beside: dict[str, Any]) -> Slots:
        """`beside` holds the names, colours and unit found next to the points."""
        data = self.plain(data)
        if isinstance(data, list):
            return self.from_items(data, None, beside)
        if not isinstance(data, dict) or not data:
            raise self.no_points("it holds no list of points")
        keys = {_key(key): key for key in data}
        if is_header([str(key) for key in data]) and len(data) <= _MAX_COLUMNS:
            return self.from_columns(data, beside)
        extras = {
            role: data[key]
            for key in data
            if (role := read_label(str(key)).role) in ("unit", "name", "color")
        }
        if "crazyflies" in keys:
            return self.from_crazyswarm(data[keys["crazyflies"]])
        robots = data.get(keys.get("robots"))
        if isinstance(robots, dict) and any(map(_has_launch_place, robots.values())):
            return self.from_crazyswarm(robots)
        known = [keys[name] for name in _LISTS if name in keys and _is_nested(data[keys[name]])]
        if not known and len(data) > 1 and all(map(_is_point, data.values())):
            return self.from_items(list(data.values()), list(data), beside)
        tables = known or [
            key
            for key, value in data.items()
            if _is_nested(value) and not any(value is extra for extra in extras.values())
        ]
        if len(tables) == 1:
            return self.read(self.with_header(data[tables[0]], data), beside | extras)
        raise self.no_points(
            f"{excerpt(', '.join(map(str, tables)))} could each hold the points"
            if tables
            else f"none of {excerpt(', '.join(map(str, data)))} is a list of points"
        )

    def with_header(self, rows: Any, holder: dict[Any, Any]) -> Any:
        """Rows below the column names that stand beside them, as in pandas' "split" layout."""
        for key, value in holder.items():
            if _key(key) in _HEADERS:
                labels, rows = self.plain(value), self.plain(rows)
                if isinstance(labels, list) and isinstance(rows, list):
                    return [labels, *rows] if is_header([*map(_cell, labels)]) else rows
        return rows

    def from_crazyswarm(self, robots: Any) -> Slots:
        """Version 1 lists robots with ids; version 2 maps names to robots that may be disabled."""
        if not isinstance(robots, dict | list):
            raise self.no_points("`crazyflies` lists no robots")
        listed = list(robots.items() if isinstance(robots, dict) else enumerate(robots))
        entries, places = [], self.places([robot for _, robot in listed])
        kept = []
        for (key, robot), place in zip(listed, places, strict=True):
            fields = {_key(k): v for k, v in robot.items()} if isinstance(robot, dict) else {}
            enabled = str(fields.get("enabled", True)).lower()
            if enabled not in ("true", "false", "1", "0"):
                raise InputError(
                    f"{self.source}, {place}: `enabled` is {excerpt(enabled)}. Use true or false."
                )
            if enabled in ("false", "0"):
                continue
            name = key if isinstance(robots, dict) else f"cf{fields.get('id', key + 1)}"
            position = fields.get("initialposition")
            if not isinstance(position, list) or len(position) != 3:
                raise InputError(
                    f"{self.source}, {place}: {excerpt(name)} has no initial position of three "
                    "numbers. Write it as [x, y, z], with decimal points."
                )
            entries.append({"name": name, "position": position})
            kept.append(place)
        if len(entries) < 2 <= len(listed):
            raise InputError(
                f"{self.source}: a formation needs at least 2 robots, and {len(entries)} of these "
                f"{len(listed)} is enabled. Set `enabled: true` on more."
            )
        return replace(self.from_entries(entries, kept, {}), on_ground=True)

    def from_columns(self, data: dict[Any, Any], beside: dict[str, Any]) -> Slots:
        columns = {}
        for key, value in data.items():
            value = self.plain(value)
            if isinstance(value, dict):  # as pandas writes a column
                value = list(value.values())
            if isinstance(value, list):
                columns[key] = value
            elif read_label(str(key)).role == "unit":
                beside = beside | {"unit": value}
            elif read_label(str(key)).role in ("x", "y", "z"):
                raise self.no_points(f"{excerpt(key)} is one value, not one for each robot")
        sizes = {len(v) for key, v in columns.items() if read_label(str(key)).role}
        if len(sizes) != 1:
            raise self.no_points("its lists of coordinates, names and colours differ in length")
        count = sizes.pop()
        check_count(self.source, count)
        columns = {key: value for key, value in columns.items() if len(value) == count}
        entries = [{key: value[i] for key, value in columns.items()} for i in range(count)]
        return self.from_entries(entries, self.places(entries), beside)

    def from_items(
        self, items: list[Any], names: list[Any] | None, beside: dict[str, Any]
    ) -> Slots:
        check_count(self.source, len(items))
        places = self.places(items)
        if names is not None:
            beside = beside | {"name": names}
        for item, place in zip(items, places, strict=True):
            if not isinstance(item, dict | list) or type(item) is not type(items[0]):
                raise InputError(
                    f"{self.source}, {place}: {excerpt(_cell(item))} is not a point like the "
                    "others. Write every point as [x, y] or [x, y, z]."
                )
        if isinstance(items[0], dict):
            return self.from_entries(items, places, beside)
        if sum(map(len, items)) > 8 * MAX_ROBOTS:
            check_count(self.source, max(len(items), *map(len, items)))
            raise self.no_points("its rows are too long to be points")
        rows = [TextRow(place, list(map(_cell, x))) for x, place in zip(items, places, strict=True)]
        if is_header(rows[0].cells):
            header, *rows = rows
            columns = header_columns(self.source, header, rows)
        else:
            rows, columns = unnamed_columns(self.source, rows, " ", typed=True)
        slots = row_slots(self.source, rows, columns)
        if not beside:
            return slots
        entries: list[Any] = [{"position": point} for point in slots.points.tolist()]
        whole = self.from_entries(entries, [row.place for row in rows], beside)
        colors = whole.colors if slots.colors is None else slots.colors
        return Slots(whole.points, slots.names or whole.names, colors)

    def from_entries(self, entries: list[Any], places: list[str], beside: dict[str, Any]) -> Slots:
        check_count(self.source, len(entries))
        for role in ("name", "color"):
            values = self.plain(beside.get(role))
            if isinstance(values, list) and len(values) == len(entries):
                entries = [{role: v} | entry for entry, v in zip(entries, values, strict=True)]
        flat = [self.flatten(entry, place) for entry, place in zip(entries, places, strict=True)]
        labels = list(dict.fromkeys(key for entry in flat for key in entry))
        if len(labels) > _MAX_FIELDS:
            raise self.no_points(f"its entries have more than {_MAX_FIELDS} different keys")
        rows = [
            TextRow(place, [entry.get(label, "") for label in labels])
            for entry, place in zip(flat, places, strict=True)
        ]
        columns = header_columns(self.source, TextRow(places[0], labels), rows)
        slots = row_slots(self.source, rows, columns)
        if "unit" not in beside or columns.has_units:
            return slots
        unit = _cell(self.plain(beside["unit"])).casefold()
        if unit not in METRES:
            raise InputError(
                f"{self.source}: the unit {excerpt(unit)} is not a known length. "
                "Use m, cm, mm, km, in or ft."
            )
        return checked(self.source, replace(slots, points=slots.points * METRES[unit]), places)

    def flatten(self, entry: dict[Any, Any], place: str) -> dict[str, str]:
        cells: dict[str, str] = {}
        for key, value in entry.items():
            is_color = read_label(str(key)).role == "color"
            if isinstance(value, dict) and (is_color or _key(key) in _POSITIONS):
                cells |= {str(inner).lower(): _cell(item) for inner, item in value.items()}
            elif isinstance(value, list) and is_color:
                cells |= dict(zip("rgb", map(_cell, value), strict=False))
            elif _key(key) in _POSITIONS and isinstance(value, list):
                if len(value) not in (2, 3) or "x" in cells:
                    raise InputError(
                        f"{self.source}, {place}: {excerpt(key)} should be the one position, as "
                        "[x, y] or [x, y, z]. Correct or remove it."
                    )
                cells |= dict(zip("xyz", map(_cell, value), strict=False))
            else:
                cells[str(key).lower()] = _cell(value)
        return cells

    def plain(self, value: Any) -> Any:
        """An array as lists, without the axes of length 1 that MATLAB adds."""
        if not isinstance(value, np.ndarray):
            return value
        if value.size > 8 * MAX_ROBOTS or max(value.shape, default=0) > MAX_ROBOTS:
            check_count(self.source, max(value.shape))
            raise self.no_points(f"an array has the shape {value.shape}")
        if value.dtype.names:
            return {name: value[name] for name in value.dtype.names}
        if value.squeeze().ndim > 2 or not value.size:
            raise self.no_points(f"an array has the shape {value.shape}, not N × 2 or N × 3")
        return value.squeeze().tolist()

    def places(self, items: list[Any]) -> list[str]:
        lines = [self.lines.get(id(item)) for item in items]
        if None not in lines and len(set(lines)) == len(lines):
            return [f"line {line}" for line in lines]
        return [
            f"{f'line {line}, ' if line else ''}point {index} (from 0)"
            for index, line in enumerate(lines)
        ]

    def no_points(self, cause: str) -> InputError:
        return InputError(
            f"{self.source}: {cause}. Give one list or array of [x, y] or [x, y, z] rows, "
            "alone or under the name `points`."
        )


def _key(key: Any) -> str:
    return str(key).strip().lower().replace("_", "")


def _cell(value: Any) -> str:
    if isinstance(value, dict | list | np.ndarray):
        return "[...]"
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value).strip()


def _has_launch_place(robot: Any) -> bool:
    return isinstance(robot, dict) and "initialposition" in map(_key, robot)


def _is_point(value: Any) -> bool:
    if isinstance(value, dict):
        axes = [item for key, item in value.items() if read_label(str(key)).role in ("x", "y")]
        return (len(axes) == 2 and _is_point(axes)) or any(_key(k) in _POSITIONS for k in value)
    return (
        isinstance(value, list)
        and len(value) in (2, 3)
        and not any(isinstance(item, dict | list) for item in value)
    )


def _is_nested(value: Any) -> bool:
    """Whether it could hold several points."""
    if isinstance(value, np.ndarray):
        return bool(value.dtype.names) or value.squeeze().ndim >= 2
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return any(isinstance(item, dict | list | np.ndarray) for item in inner)
