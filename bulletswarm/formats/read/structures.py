"""Slots from nested data: JSON, YAML, and NumPy and MATLAB variables."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from bulletswarm.errors import InputError, suggest, warn
from bulletswarm.formats.read.crazyswarm import crazyswarm_slots, listed_robots
from bulletswarm.formats.read.documents.json_toml import LISTS, SourceMap, plain_key
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.frames import declared_frame, read_notes
from bulletswarm.formats.read.slots import Frame, Slots, check_count, checked
from bulletswarm.formats.read.tables.columns import (
    LATITUDE_LONGITUDE,
    is_header,
    plain_header,
    read_label,
    unnamed_columns,
)
from bulletswarm.formats.read.tables.numerals import TextRow, is_length, is_number
from bulletswarm.formats.read.tables.points import header_columns, row_slots, what_a_shape_has
from bulletswarm.formats.read.units import METRES
from bulletswarm.formats.read.unused import Name, is_index, unused_columns, warn_of_unused
from bulletswarm.limits import MAX_ROBOTS

_POSITIONS = ("position", "pos", "point", "xyz", "coordinates", "location", "initialposition")
_HEADERS = ("columns", "header", "headers", "fields", "colheaders")
_MAX_FIELDS = 64
_MAX_NOTES = 1000
_MAX_COLUMNS = 20  # with more keys, x and y are robots named from the alphabet
_POSES = (4, 6, 7)  # numbers: a position, then a yaw, three angles or a quaternion
_FRAME_KEY = re.compile(
    r"(coord(inate)?s?|ref(erence)?|axis|axes|world)?(frame(id)?|system|convention)|axes|crs"
    r"|up(axis)?|coordinates"
)
_UNIT_KEY = re.compile(r"(length|distance|position|coordinate)?(units?|uom)")
_LEADER = re.compile(r"leader\d*")
_SETTING = re.compile(
    r"origin|offset|scale(factor)?|[yz](up|down)|ned|wind|gravity|size|bounds|gains|velocity"
    r"|colou?r|ids|(formation|swarm)?(cent(er|re|roid)|goal|target|destination)"
)


def structure_slots(
    source: str, data: Any, source_map: SourceMap, select: str | None = None
) -> Slots:
    """Find the points in nested data, and name whatever else the data hold."""
    reader = _Reader(source, source_map, select)
    slots = reader.read(data, {})
    if reader.select is not None:
        raise InputError(
            f"{source}: formation.select is {excerpt(select)}, but no shape has that name. "
            "Correct or remove it."
        )
    noun = "variable" if source.lower().endswith((".mat", ".npz")) else "key"
    advice = "formation.select chooses other points, and formation.scale resizes them."
    warn_of_unused(source, noun, reader.unused, f"{what_a_shape_has(slots)} {advice}")
    quote = read_notes(source, reader.notes, reader.has_units)
    frame = slots.frame
    if not frame.quote:
        frame = replace(frame, axes=reader.frame.axes, quote=reader.frame.quote or quote)
    return replace(slots, frame=frame)


class _Reader:
    """A descent through nested data to its points, which gathers hints of units and frames."""

    def __init__(self, source: str, source_map: SourceMap, select: str | None) -> None:
        self.source = source
        self.lines = source_map.lines
        self.select = select  # what is left of it to follow
        self.trail: list[str] = []  # the keys that were followed
        self.notes = list(source_map.comments)
        self.unused: list[Name] = []
        self.has_units = False
        self.frame = Frame()

    def read(self, data: Any, beside: dict[str, Any]) -> Slots:
        """Read the points at or below `data`.

        `beside` holds the names, colours and unit that were found next to them.
        """
        data = _by_name(self.plain(data))
        if isinstance(data, list):
            return self.from_items([data] if _is_row(data, (2, 3)) else data, None, beside)
        if not isinstance(data, dict) or not data:
            raise self.no_points("it holds no list of points")
        check_count(self.source, len(data))
        data, extras = self.without_extras(data)
        outer = beside
        beside = beside | extras
        if (chosen := self.selected(data)) is not None:
            return self.descend(data, chosen, beside, is_choice=True)
        if len(data) <= _MAX_COLUMNS and _are_columns(data):
            return self.from_columns(data, outer | {"unit": beside.get("unit")})
        if (robots := listed_robots(data)) is not None:
            check_count(self.source, len(robots))
            places = self.places(list(robots.values() if isinstance(robots, dict) else robots))
            return self.in_metres(crazyswarm_slots(self.source, data, robots, places), beside)
        keys = {plain_key(key): key for key in data}
        points = [key for key, value in data.items() if _is_point(value)]
        if len(points) == 1 and isinstance(lone := data[points[0]], dict):
            points = [] if any(_is_nested(v) and _has_points(v) for v in lone.values()) else points
        named = set(points)
        known = [keys[name] for name in LISTS if name in keys and _is_nested(data[keys[name]])]
        tables = known or [
            key
            for key, value in data.items()
            if _is_nested(value) and key not in named and _role(key) not in ("name", "color")
        ]
        if points and not known and (not tables or _numbered(points)):
            return self.from_keyed(data, points, beside)
        if len(tables) == 1:
            return self.descend(data, tables[0], beside)
        if not tables:
            raise self.no_points(
                f"none of {excerpt(', '.join(map(str, data)))} is a list of points"
            )
        if self.select is not None:
            raise InputError(
                f"{self.source}: formation.select names {excerpt(self.select)}, which is not a "
                f"shape in it. {suggest(self.select, map(str, tables))}"
            )
        raise InputError(
            f"{self.source}: {excerpt(', '.join(map(str, tables)))} could each hold the points. "
            f'Choose one, as in formation.select = "{".".join([*self.trail, str(tables[0])])}".'
        )

    def without_extras(self, data: dict[Any, Any]) -> tuple[dict[Any, Any], dict[str, Any]]:
        """Take out the frame and the unit. Names and colours stay, as they may be columns."""
        rest = {}
        extras = {}
        for key, value in data.items():
            word = _word(value)
            if word and not is_number(word) and _FRAME_KEY.fullmatch(plain_key(key)):
                self.frame = declared_frame(f"`{key}`:", word)
            elif word and _UNIT_KEY.fullmatch(plain_key(key)):
                extras["unit"] = word
            else:
                rest[key] = value
                if _role(key) in ("name", "color"):
                    extras[_role(key)] = value
        return rest, extras

    def selected(self, data: dict[Any, Any]) -> Any:
        """The key that `select` names here, if any. Dots lead to those further in."""
        keys = {str(key): key for key in data}
        if self.select is None:
            return None
        first, _, rest = (
            (self.select, "", "") if self.select in keys else self.select.partition(".")
        )
        if first in keys:
            self.select = rest or None
        return keys.get(first)

    def descend(
        self, data: dict[Any, Any], key: Any, beside: dict[str, Any], is_choice: bool = False
    ) -> Slots:
        """Read the points under one key, and leave out the other keys."""
        self.trail.append(str(key))
        rows = data[key]
        header = self.header_key(data)
        if header is not None and isinstance(listed := self.plain(rows), list):
            rows = [self.plain(data[header]), *listed]
        others = {other: value for other, value in data.items() if other not in (key, header)}
        self.leave_out(others, is_choice)
        return self.read(rows, beside)

    def leave_out(self, others: dict[Any, Any], is_choice: bool = False) -> None:
        """Keep unused keys for the warning, except for the shapes that the user did not choose."""
        for key, value in others.items():
            is_read = _role(key) == "name" or _are_colors(key, value)  # along with the points
            counts = isinstance(value, list) and is_index(str(key), list(map(_cell, value)))
            if not (is_read or counts or (is_choice and _is_nested(value))):
                self.unused.append(str(key))
        self.note({key: value for key, value in others.items() if not _has_points(value)})

    def note(self, settings: dict[Any, Any]) -> None:
        """Keep unused settings, to be searched for a unit or a frame."""
        self.notes += [("an entry", words) for words in islice(_entries(settings), _MAX_NOTES)]

    def from_keyed(self, data: dict[Any, Any], keys: list[Any], beside: dict[str, Any]) -> Slots:
        """Read a mapping that has a point under each robot's name."""
        if LATITUDE_LONGITUDE.search(" ".join(map(str, keys))[:200]):
            raise self.no_points("it gives degrees, not lengths")
        if numbered := _numbered(keys):  # these tell robots from settings of a few numbers
            size = _coordinate_count(data[numbered[0]])
            alike = {k for k in keys if _coordinate_count(data[k]) == size and not _is_setting(k)}
            keys = list(filter(alike.union(numbered).__contains__, keys))
        items = [data[key] for key in keys]
        arrays = any(isinstance(item, np.ndarray) for item in items)
        if arrays and len(keys) > 1:
            raise self.no_points(f"{excerpt(', '.join(map(str, keys)))} could be points or columns")
        if len(keys) == 1 and (arrays or plain_key(keys[0]) in (*LISTS, *_POSITIONS)):
            return self.descend(data, keys[0], beside)
        taken = set(keys)
        others = {key: value for key, value in data.items() if key not in taken}
        self.unused += [str(k) for k, v in others.items() if not _are_colors(k, v) or _is_point(v)]
        self.note(others)
        usual = set(numbered or keys)
        unlike = [key for key in keys if key not in usual and not _LEADER.fullmatch(plain_key(key))]
        if odd := unlike or list(filter(_is_setting, keys)):
            names = excerpt(", ".join(map(str, odd)))
            warn(f"{self.source}: {names} was read as a robot. If it is none, remove it.")
        if any(isinstance(item, list) and len(item) > 3 for item in items):
            warn(
                f"{self.source}: each name's first three numbers were read as x, y and z. The "
                "rest, such as a yaw, was left out."
            )
            items = [item[:3] if isinstance(item, list) else item for item in items]
        return self.from_items(items, keys, beside)

    def header_key(self, holder: dict[Any, Any]) -> Any:
        """The key of any column names that stand beside the rows, as in pandas' "split"."""
        for key, value in holder.items():
            labels = self.plain(value) if plain_key(key) in _HEADERS else None
            if isinstance(labels, list) and is_header([*map(_cell, labels)]):
                return key
        return None

    def from_columns(self, data: dict[Any, Any], beside: dict[str, Any]) -> Slots:
        """Read a mapping that has a list for each axis."""
        labels = plain_header(list(map(str, data)))[0]
        roles = {key: _role(label) for key, label in zip(data, labels, strict=True)}
        axes = [key for key in data if roles[key] in ("x", "y", "z")]
        columns = {}
        for key, value in data.items():
            value = self.plain(value)
            if isinstance(value, dict):  # as pandas writes a column
                value = list(value.values())
            if isinstance(value, list):
                columns[key] = value
        single = [key for key in axes if key not in columns]
        if single == axes and not any(map(_is_nested, data.values())):
            entry = {key: self.plain(value) for key, value in data.items()}
            return self.from_entries([entry], self.places([data]), beside)
        if single:
            raise self.no_points(f"{excerpt(single[0])} is one value, not one for each robot")
        sizes = {len(v) for key, v in columns.items() if roles[key] not in ("", "frame")}
        if len(sizes) != 1:
            raise self.no_points("its lists of coordinates, names and colours differ in length")
        count = sizes.pop()
        check_count(self.source, count)
        columns = {key: value for key, value in columns.items() if len(value) == count}
        self.leave_out({key: value for key, value in data.items() if key not in columns})
        entries = [{key: value[i] for key, value in columns.items()} for i in range(count)]
        return self.from_entries(entries, self.places(entries), beside)

    def from_items(
        self, items: list[Any], names: list[Any] | None, beside: dict[str, Any]
    ) -> Slots:
        """Read a list of points, which are all rows or all records."""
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
        header = None
        if is_header(rows[0].cells):
            header, *rows = rows
            columns = header_columns(self.source, header, rows)
        else:
            rows, columns = unnamed_columns(self.source, rows, " ", typed=True)
        slots = row_slots(self.source, rows, columns)
        self.unused += unused_columns(header, rows, columns.of_slots)
        self.has_units = columns.has_units
        if not beside:
            return slots
        if columns.has_units:
            self.in_metres(slots, beside, abs(columns.scales[0]))
            beside = beside | {"unit": None}
        entries: list[Any] = [{"position": point} for point in slots.points.tolist()]
        whole = self.from_entries(entries, [row.place for row in rows], beside)
        colors = whole.colors if slots.colors is None else slots.colors
        return Slots(whole.points, slots.names or whole.names, colors, frame=slots.frame)

    def from_entries(self, entries: list[Any], places: list[str], beside: dict[str, Any]) -> Slots:
        """Read records as the rows of a table whose header is their keys."""
        check_count(self.source, len(entries))
        for role in ("name", "color"):
            values = self.plain(beside.get(role))
            if isinstance(values, list) and len(values) == len(entries):
                entries = [{role: v} | entry for entry, v in zip(entries, values, strict=True)]
            elif isinstance(values, list | dict):
                what = "names" if role == "name" else "colours"
                warn(f"{self.source}: the {what} were left out. List one for each point.")
        flat = [self.flatten(entry, place) for entry, place in zip(entries, places, strict=True)]
        labels = list(dict.fromkeys(key for entry in flat for key in entry))
        if len(labels) > _MAX_FIELDS:
            raise self.no_points(f"its entries have more than {_MAX_FIELDS} different keys")
        rows = [
            TextRow(place, [entry.get(label, "") for label in labels])
            for entry, place in zip(flat, places, strict=True)
        ]
        header = TextRow(places[0], labels)
        columns = header_columns(self.source, header, rows)
        slots = row_slots(self.source, rows, columns)
        self.unused += unused_columns(header, rows, columns.of_slots)
        self.has_units |= columns.has_units
        own = {*columns.of_places, columns.name}
        cells = enumerate(zip(labels, rows[0].cells, strict=True))
        self.notes += [
            (places[0], f"{k}: {cell}") for column, (k, cell) in cells if column not in own
        ]
        applied = abs(columns.scales[0]) if columns.has_units else 0.0
        return self.in_metres(slots, beside, applied)

    def in_metres(self, slots: Slots, beside: dict[str, Any], applied: float = 0.0) -> Slots:
        """Scale by the unit beside the points, unless their columns had one that was `applied`."""
        unit = str(beside.get("unit") or "").casefold()
        if unit and applied and METRES.get(unit) != applied:
            warn(
                f"{self.source}: the unit {excerpt(unit)} was left out, as the axes have their own."
            )
        if not unit or applied:
            return slots
        if unit not in METRES:
            raise InputError(
                f"{self.source}: the unit {excerpt(unit)} is not a known length. "
                "Use m, cm, mm, km, in or ft."
            )
        self.has_units = True
        return checked(self.source, replace(slots, points=slots.points * METRES[unit]))

    def flatten(self, entry: dict[Any, Any], place: str) -> dict[str, str]:
        """Turn a record into cells, with one for each part of its position and its colour."""
        cells: dict[str, str] = {}
        for key, value in entry.items():
            is_color = read_label(str(key)).role == "color"
            if isinstance(value, dict) and (is_color or plain_key(key) in _POSITIONS):
                cells |= {str(inner).lower(): _cell(item) for inner, item in value.items()}
            elif isinstance(value, list) and is_color:
                cells |= dict(zip("rgb", map(_cell, value), strict=False))
            elif plain_key(key) in _POSITIONS and isinstance(value, list):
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
        """Convert an array to lists, without the axes of length 1 that MATLAB adds."""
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
        """Say where each item is, for messages: by its line if that tells them apart."""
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


def _role(key: Any) -> str:
    return read_label(str(key)).role


def _are_colors(key: Any, value: Any) -> bool:
    return _role(key) == "color" and _cell(value) == "[...]"


def _cell(value: Any) -> str:
    """A value as the text of a table's cell."""
    if isinstance(value, dict | list | np.ndarray):
        return "[...]"
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value).strip()


def _word(value: Any) -> str:
    """The value, if it is one piece of text."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return _cell(value) if isinstance(value, str | bytes) else ""


def _entries(table: dict[Any, Any]) -> Iterator[str]:
    """Yield each single value with its key, at any depth."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from (f"{key}.{entry}" for entry in _entries(value))
        elif isinstance(value, list):
            yield f"{key}: {', '.join(map(_cell, value[:3]))}"
        elif _word(value):
            yield f"{key}: {_word(value)}"


def _by_name(data: Any) -> Any:
    """Turn a list of shapes into a mapping by their names. Other data stay as they are."""
    if not isinstance(data, list) or not data or not all(isinstance(x, dict) for x in data[:50]):
        return data
    if not all(isinstance(x, dict) and not _is_point(x) and _has_points(x) for x in data):
        return data
    names = [
        next((_cell(v) for key, v in shape.items() if _role(key) == "name"), str(number))
        for number, shape in enumerate(data)
    ]
    return dict(zip(names, data, strict=True)) if len(set(names)) == len(data) else data


def _are_columns(data: dict[Any, Any]) -> bool:
    """Whether a mapping's keys name axes. Those such as xs and ys do only if they hold lists."""
    keys = list(map(str, data))
    labels = plain_header(keys)[0]
    renamed = [v for key, new, v in zip(keys, labels, data.values(), strict=True) if key != new]
    lists = all(isinstance(value, list | dict | np.ndarray) for value in renamed)
    return is_header(keys) and lists and not any(map(_is_nested, renamed))


def _numbered(keys: list[Any]) -> list[Any]:
    """The largest set of keys that differ only in a number, as uav1 and uav2 do."""
    stems = [re.sub(r"\d+", "0", str(key)) for key in keys]
    commonest, count = Counter(stems).most_common(1)[0]
    return [key for key, stem in zip(keys, stems, strict=True) if stem == commonest and count > 1]


def _coordinate_count(point: Any) -> int:
    """The number of a point's coordinates, or 0 for a record."""
    return min(len(point), 3) if isinstance(point, list) else 0


def _is_setting(key: Any) -> bool:
    return bool(_SETTING.fullmatch(plain_key(key)))


def _is_row(value: Any, sizes: tuple[int, ...]) -> bool:
    """Whether a value is a flat list of one of these sizes with a number, or an array of 2 or 3."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "iuf" and value.size in (2, 3) and value.squeeze().ndim == 1
    return (
        isinstance(value, list)
        and len(value) in sizes
        and not any(isinstance(item, dict | list) for item in value)
        and any(is_length(_cell(item)) for item in value)
    )


def _is_point(value: Any) -> bool:
    """Whether a value is one point, as a row or as a record."""
    if not isinstance(value, dict):
        return _is_row(value, (2, 3, *_POSES))
    if any(plain_key(key) in LISTS and _is_nested(v) for key, v in value.items()):
        return False
    if any(plain_key(key) in _POSITIONS and not _is_nested(v) for key, v in value.items()):
        return True
    flat = [str(key) for key, v in islice(value.items(), _MAX_FIELDS) if _cell(v) != "[...]"]
    return is_header(flat)


def _has_points(value: Any) -> bool:
    """Whether a value is a point, or holds points at any depth."""
    if isinstance(value, np.ndarray):
        shape = value.squeeze().shape
        return _is_point(value) or (len(shape) == 2 and min(shape) in (2, 3))
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return _is_row(value[0], (2, 3)) or (isinstance(value[0], dict) and _is_point(value[0]))
    if isinstance(value, dict):
        keys = [str(key) for key in islice(value, _MAX_FIELDS)]
        return is_header(keys) or any(_is_nested(v) and _has_points(v) for v in value.values())
    return _is_row(value, (2, 3))


def _is_nested(value: Any) -> bool:
    """Whether a value could hold several points."""
    if isinstance(value, np.ndarray):
        return bool(value.dtype.names) or value.squeeze().ndim >= 2
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return any(isinstance(item, dict | list | np.ndarray) for item in inner)
