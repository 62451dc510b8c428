"""The roles of a table's columns, told from their names or, without a header, their values."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.slots import Frame, check_count
from bulletswarm.formats.read.tables.numerals import TextRow, is_number, read_numbers, without_units
from bulletswarm.formats.read.units import METRES, SECONDS

LATITUDE_LONGITUDE = re.compile(r"\b(lat|latitude)s?\b.*\b(lon|lng|long|longitude)s?\b", re.I)
# For each role, its names from the most to the least certain.
_ROLES = {
    "x": "x px east easting",
    "y": "y py north northing",
    "z": "z pz up down altitude alt height elevation",
    "name": "name names label drone robot agent uav id ids",
    "index": "index idx no nr number",
    "red": "red r",
    "green": "green g",
    "blue": "blue b",
    "color": "color colour colors colours rgb hex",
    "time": "time t timestamp",
    "unit": "unit units",
    "frame": "frame axes",
}
_WORDS = {
    word: (role, rank) for role, words in _ROLES.items() for rank, word in enumerate(words.split())
}
_FILLER = re.compile(r"p|pos|position|coord|coords|coordinate|koordinate|loc|location|axis|initial")
_OWNERS = ("drone", "robot", "agent", "uav", "slot", "point", "color", "colour", "led")
_GLUED = re.compile(r"\b(?:(?:pos|position|coord)([xyz])|([xyz])(?:pos|position|coord))\b")
_HEX_COLOR = re.compile(r"#[0-9a-f]{6}", re.I)
_MISTYPED_NUMBER = re.compile(
    rf"[^a-z]*\d[^a-z]*(?:{'|'.join(METRES)})?|.*\d[.,]\d.*|n/?a|null|none|true|false|#\D.*|\W*",
    re.I | re.A | re.S,
)
_COMPASS = ("east", "easting", "north", "northing")
# Names of the axes, and the words that may stand beside them without changing their meaning.
_TRIPLES = (("x", "y", "z"), ("east", "north", "up"), ("east", "north", "down"))
_INITIALS = {"n": "north", "e": "east", "d": "down", "u": "up"}
_QUALIFIER = re.compile(
    r"[sdi\d]|offsets?|rel|relative|delta|target|goal|des|desired|ref|start|home|init|final|local"
    r"|world|global|formation|val(ue)?s?|list|data|array|(position|coordinate|point)s|enu|ned"
)
_ADD_HEADER = "Add a header that names the columns, such as x,y,z or id,x,y."


class Label(NamedTuple):
    """The meaning of one cell of a header."""

    role: str = ""  # empty for a column that means nothing here
    rank: int = 0
    unit: str = ""
    word: str = ""


@dataclass
class Columns:
    """The column in which each part of a slot stands."""

    axes: list[int]
    scales: list[float] = field(default_factory=lambda: [1.0])  # m per unit of each axis
    has_units: bool = False
    name: int | None = None
    time: int | None = None
    unit: int | None = None
    frame_column: int | None = None
    frame: Frame = field(default_factory=Frame)
    color: list[int] = field(default_factory=list)  # red, green and blue, or one column of text

    @property
    def of_places(self) -> set[int | None]:
        """The columns that the points are read from."""
        return {*self.axes, self.unit, self.frame_column}

    @property
    def of_slots(self) -> set[int | None]:
        """The columns that the points, their names and their colours are read from."""
        return {*self.of_places, self.name, *self.color}


def read_label(cell: str) -> Label:
    """Parse a header's cell, such as `pos_x [cm]`, into its role and its unit."""
    text = unicodedata.normalize("NFKC", cell[:100])
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z]|[XYZ]\b)", " ", text).casefold().replace("_", " ")
    name, bracket, unit = re.sub(r"[({]", "[", _GLUED.sub(r"\1\2", text)).partition("[")
    words = [word for word in re.findall(r"\w+", name) if not _FILLER.fullmatch(word)]
    unit = unit.strip(" ])}.").removeprefix("in ")
    if len(words) > 1 and words[0] in _OWNERS:
        words = words[1:]
    if len(words) > 1 and not bracket and (words[-1] in METRES or words[-1] in SECONDS):
        unit = words.pop()
        words = words[:-1] if words[-1] == "in" else words
    if len(words) != 1 or words[0] not in _WORDS:
        return Label()
    role, rank = _WORDS[words[0]]
    return Label(role, rank, unit, words[0])


def _names_axes(cells: list[str]) -> bool:
    return {"x", "y"} <= {read_label(cell).role for cell in cells[:200]}


def _families(cells: list[str]) -> dict[str, dict[int, str]]:
    """Find columns that differ only in the name of an axis, as offset_x and offset_y do.

    The result maps the words that a family shares to the axis of each of its columns.
    """
    bare = [re.split(r"[\[({]", cell[:100].casefold())[0].strip() for cell in cells[:200]]
    if any(map(is_number, bare)):
        return {}
    if {"n", "e"} <= set(bare):
        return {"": {bare.index(key): axis for key, axis in _INITIALS.items() if key in bare}}
    found: dict[str, dict[int, str]] = {}
    for cell, axes in product(bare, _TRIPLES):
        splits = [[cell[: at.start()], cell[at.end() :]] for at in re.finditer(axes[0], cell)]
        for parts in [*splits, cell.split(axes[0])] if splits else []:
            if axes[1].join(parts) in bare:
                named = {
                    bare.index(axis.join(parts)): axis for axis in axes if axis.join(parts) in bare
                }
                found.setdefault(" ".join(parts).replace("_", " ").strip(), {}).update(named)
    return found


def plain_header(cells: list[str]) -> tuple[list[str], list[str]]:
    """Rename a lone family of columns to its axes. Also return the words that this drops."""
    if _names_axes(cells) or len(families := _families(cells)) != 1:
        return cells, []
    ((shared, axes),) = families.items()
    words = [word for word in re.findall(r"\w+", shared) if not _FILLER.fullmatch(word)]
    unit = next((word for word in reversed(words) if word in METRES), "")
    cells = list(cells)
    for column, axis in axes.items():
        bracket = re.search(r"[\[({].*", cells[column])
        cells[column] = f"{axis} {bracket[0] if bracket else unit}"
    return cells, [word for word in words if word not in METRES]


def is_header(cells: list[str]) -> bool:
    """Whether the cells name both an x and a y column."""
    return _names_axes(plain_header(cells)[0])


def named_columns(source: str, header: TextRow) -> Columns:
    """Find the columns from a header, and refuse one that is ambiguous or has unknown units."""
    cells, dropped = plain_header(header.cells)
    labels = [read_label(cell) for cell in cells]
    roles: dict[str, int] = {}
    for column in sorted(range(len(labels)), key=lambda column: labels[column].rank):
        role, rank = labels[column][:2]
        first = roles.setdefault(role, column) if role else column
        if first != column and role in ("x", "y", "z") and labels[first].rank == rank:
            raise InputError(
                f"{source}, {header.place}: columns {first + 1} and {column + 1} are both {role}. "
                "Rename or remove one."
            )
    if "x^0" in header.cells:
        raise InputError(
            f"{source}: this is one robot's Crazyswarm trajectory, not a formation. "
            "Give the swarm's crazyflies.yaml."
        )
    if not {"x", "y"} <= roles.keys():
        if len(families := _families(cells)) > 1:
            raise InputError(
                f"{source}, {header.place}: the columns with {excerpt(', '.join(families))} could "
                "each hold the points. Name those that do x, y and z."
            )
        raise InputError(
            f"{source}, {header.place}: {excerpt(', '.join(header.cells))} does not name both an x "
            "and a y column. Name the columns x, y and, in 3D, z, and give lengths, not degrees."
        )
    axes = [roles[axis] for axis in "xyz" if axis in roles]
    for column in axes:
        label = labels[column]
        cell = excerpt(header.cells[column])
        if label.unit and label.unit not in METRES:
            raise InputError(
                f"{source}, {header.place}: the unit of {cell} is not a known length. "
                "Use m, cm, mm, km, in or ft."
            )
        if not label.unit and any(METRES.get(labels[axis].unit, 1.0) != 1 for axis in axes):
            raise InputError(
                f"{source}, {header.place}: {cell} has no unit, but another axis is not in "
                "metres. Give each axis its unit, as in x [cm]."
            )
    if not all(map(_QUALIFIER.fullmatch, dropped)):
        warn(
            f"{source}, {header.place}: {excerpt(', '.join(header.cells[axis] for axis in axes))} "
            "were read as positions. If that is right, name them x, y and z."
        )
    words = [labels[axis].word for axis in axes]
    channels = [roles[role] for role in ("red", "green", "blue") if role in roles]
    return Columns(
        axes,
        [METRES.get(labels[a].unit, 1.0) * (-1 if labels[a].word == "down" else 1) for a in axes],
        has_units=any(labels[axis].unit for axis in axes),
        name=roles.get("name"),
        time=roles.get("time"),
        unit=roles.get("unit"),
        frame_column=roles.get("frame"),
        frame=Frame(
            next((word for word in dropped if word in ("enu", "ned")), None),
            f"the header {excerpt(header.cells[axes[0]])}" if {"enu", "ned"} & {*dropped} else "",
            compass=words[0] in _COMPASS and words[1] in _COMPASS,
            vertical=words[2:] not in ([], ["z"], ["pz"]),
        ),
        color=channels if len(channels) == 3 else [roles["color"]] if "color" in roles else [],
    )


def with_units(header: TextRow, row: TextRow) -> TextRow | None:
    """Join the header to the row of units below it, or return None if `row` is not one."""
    units = [cell.strip("[]() ").casefold() for cell in row.cells]
    if not any(unit in METRES for unit in units) or re.search(r"\d[.,]\d|^\d+$", "\n".join(units)):
        return None
    cells = list(header.cells)
    for column, cell in enumerate(plain_header(header.cells)[0]):
        label = read_label(cell)
        unit = units[column] if column < len(units) else ""
        if label.role in ("x", "y", "z") and unit not in METRES:
            return None
        if unit and not label.unit:
            cells[column] += f" [{unit}]"
    return TextRow(header.place, cells)


def transposed(rows: list[TextRow]) -> list[TextRow]:
    width = max(len(row.cells) for row in rows)
    return [
        TextRow(f"{rows[0].place} on, entry {column + 1}", [row.cell(column) for row in rows])
        for column in range(width)
    ]


def unnamed_columns(
    source: str, rows: list[TextRow], delimiter: str, *, typed: bool = False
) -> tuple[list[TextRow], Columns]:
    """Infer the columns of a table that has no header, and return a row for each point too.

    `typed` rows come from an array, not from text.
    """
    _check_widths(source, rows)
    texts = [c for c in range(len(rows[0].cells)) if _is_text([row.cells[c] for row in rows])]
    filled = [c for c in range(len(rows[0].cells)) if any(row.cells[c] for row in rows)]
    numeric = [column for column in filled if column not in texts]
    numeric = list(range(numeric[0], numeric[-1] + 1)) if numeric else []
    if len(numeric) == 4 and not all(is_number(row.cells[numeric[0]]) for row in rows):
        first = [row.cells[numeric[0]] for row in rows]
        if len(rows) > 3 and all(cell.isdecimal() or _is_text([cell]) for cell in first):
            texts.insert(0, numeric.pop(0))  # names such as 1, 2, leader
    values = read_numbers(source, without_units(rows, set(numeric)), numeric, delimiter)
    hexes = [c for c in texts if all(_HEX_COLOR.fullmatch(row.cells[c]) for row in rows)]
    name = next((column for column in texts if column not in hexes), None)
    if name is not None and len({row.cells[name] for row in rows}) == 1 < len(rows):
        name = None
    where = f"{source}, {rows[0].place}"
    count = len(numeric)

    if len(rows) in (2, 3) and count > 3 and not texts:
        could_be_rows = (count in (4, 7) and _is_id(values[:, 0])) or (
            count == 6 and _is_color(values[:, 3:]) and values[:, 3:].max() == 255
        )
        if could_be_rows and not typed:
            raise InputError(
                f"{where}: it is ambiguous whether these are {len(rows)} points with ids or "
                f"colours, or {count} points in columns. Add a header such as id,x,y,z, or begin "
                "the rows with x, y and z."
            )
        if could_be_rows and (count == 6 or (np.diff(values[:, 0]) == 1).all()):
            warn(
                f"{where}: these were read as {count} points in columns. If they are {len(rows)} "
                "points with ids or colours, keep only x, y and z."
            )
        return transposed(rows)[numeric[0] :], Columns(list(range(len(rows))))
    if count in (2, 3):
        bare = all(is_number(row.cells[numeric[0]]) for row in rows)  # an id has no unit
        if count == 3 and name is None and not typed and len(rows) > 1 and bare:
            _check_for_ids(where, values, [[row.cells[c] for row in rows] for c in numeric])
        return rows, Columns(numeric, name=name, color=hexes[:1])
    if count in (4, 7) and _is_id(values[:, 0]) and not _is_consecutive(values[:, 3]):
        if not _is_consecutive(values[:, 0]):
            warn(f"{where}: the first column was read as ids, not as x. If it is x: {_ADD_HEADER}")
        name = numeric[0] if name is None else name
        numeric = numeric[1:]
        values = values[:, 1:]
        if count == 4:
            return rows, Columns(numeric, name=name, color=hexes[:1])
    if len(numeric) == 6 and _is_color(values[:, 3:]):
        # Otherwise 1,5,2,5,3,5 could be three numbers with decimal commas.
        whole = not any("." in row.cells[c] for row in rows for c in numeric)
        if delimiter != "," or not whole or values[:, 3:].max() >= 100:
            return rows, Columns(numeric[:3], name=name, color=numeric[3:])
    raise InputError(
        f"{where}: it is not clear which of the {count} columns of numbers are x, y and z. "
        f"{_ADD_HEADER} Decimal commas need semicolons between the cells."
        if count > 1
        else f"{where}: a point needs 2 or 3 numbers, and this row has {count}. Write x, y and, "
        "in 3D, z, with commas, semicolons, tabs or spaces between them."
    )


def _check_widths(source: str, rows: list[TextRow]) -> None:
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
    for row in rows:
        if len(row.cells) != usual:
            raise InputError(
                f"{source}, {row.place}: this row has {len(row.cells)} cells where others have "
                f"{usual}. Complete or remove it. Decimal commas need semicolons between the cells."
            )
    if not rows:
        check_count(source, 0)


def _is_text(cells: list[str]) -> bool:
    """Whether the cells are names, as opposed to numbers of which some are mistyped."""
    if all(_HEX_COLOR.fullmatch(cell) for cell in cells):
        return True
    words = [cell[:100] for cell in cells if cell]
    if not words or any(map(is_number, words)):
        return False
    return any(
        re.fullmatch(r"#\d+", word)
        or not _MISTYPED_NUMBER.fullmatch(re.sub(r"(?![\x00-\x7f])[^\W\d]", "x", word))
        for word in words
    )


def _check_for_ids(where: str, values: Floats, cells: list[list[str]]) -> None:
    """Refuse or warn if the first of three columns could be the ids of 2D points, and not x."""
    if not _is_id(values[:, 0]) or len(np.unique(values[:, 1:], axis=0)) < len(values):
        return
    whole = [all(cell.isdecimal() for cell in column) for column in cells]
    counts = _is_consecutive(values[:, 0])
    if counts and whole[0] and len(values) > 3:
        raise InputError(
            f"{where}: the first of the three columns counts the rows, so it is ambiguous whether "
            f"it is an id or x. {_ADD_HEADER}"
        )
    from_one = values[:, 0].min() >= 1
    if (counts and (from_one or len(values) > 3)) or (whole[0] and not all(whole) and from_one):
        warn(f"{where}: the first column was read as x, but it could be an id. {_ADD_HEADER}")


def _is_consecutive(column: Floats) -> bool:
    """Whether the values are consecutive whole numbers, in any order."""
    ordered = np.sort(column)
    return _is_natural(ordered) and bool((np.diff(ordered) == 1).all())


def _is_id(column: Floats) -> bool:
    """Whether the values are whole numbers that are consecutive, or that rise."""
    return _is_consecutive(column) or (_is_natural(column) and bool((np.diff(column) > 0).all()))


def _is_color(values: Floats) -> bool:
    return _is_natural(values) and bool(values.max() <= 255)


def _is_natural(values: Floats) -> bool:
    return bool((np.isfinite(values) & (values >= 0) & (values == np.floor(values))).all())
