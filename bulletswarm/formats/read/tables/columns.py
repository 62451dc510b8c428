"""What a table's column names mean."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

from bulletswarm.errors import InputError
from bulletswarm.formats.read.tables.numerals import Row
from bulletswarm.formats.read.text import excerpt

_METRIC = {"": 1.0, "deci": 0.1, "centi": 0.01, "milli": 0.001, "kilo": 1000.0}
METRES = (
    {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "km": 1000.0}
    | dict.fromkeys(("in", "inch", "inches"), 0.0254)
    | dict.fromkeys(("ft", "foot", "feet"), 0.3048)
    | dict.fromkeys(("yd", "yard", "yards"), 0.9144)
    | {
        prefix + word: size
        for prefix, size in _METRIC.items()
        for word in ("metre", "metres", "meter", "meters")
    }
)
SECONDS = dict.fromkeys(("s", "sec", "seconds"), 1.0) | dict.fromkeys(
    ("ms", "msec", "milliseconds"), 0.001
)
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
}
_WORDS = {
    word: (role, rank) for role, words in _ROLES.items() for rank, word in enumerate(words.split())
}
_FILLER = re.compile(r"p|pos|position|coord|coords|coordinate|koordinate|loc|location|axis|initial")
_OWNERS = ("drone", "robot", "agent", "uav", "slot", "point", "color", "colour", "led")
_GLUED = re.compile(r"\b(?:(?:pos|position|coord)([xyz])|([xyz])(?:pos|position|coord))\b")


class Label(NamedTuple):
    role: str = ""  # empty for a column that means nothing here
    rank: int = 0
    unit: str = ""
    sign: float = 1.0


@dataclass
class Columns:
    """Where each part of a slot stands in a row."""

    axes: list[int]
    scales: list[float] = field(default_factory=lambda: [1.0])  # m per unit of each axis
    has_units: bool = False
    name: int | None = None
    time: int | None = None
    unit: int | None = None
    color: list[int] = field(default_factory=list)  # red, green and blue, or one column of text


def read_label(cell: str) -> Label:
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
    return Label(role, rank, unit, -1.0 if words[0] == "down" else 1.0)


def is_header(cells: list[str]) -> bool:
    return {"x", "y"} <= {read_label(cell).role for cell in cells[:200]}


def named_columns(source: str, header: Row) -> Columns:
    labels = [read_label(cell) for cell in header.cells]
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
        raise InputError(
            f"{source}, {header.place}: {excerpt(', '.join(header.cells))} does not name both an x "
            "and a y column. Name the columns x, y and, in 3D, z, and give lengths, not degrees."
        )
    axes = [roles[axis] for axis in "xyz" if axis in roles]
    for column in axes:
        label, cell = labels[column], excerpt(header.cells[column])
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
    channels = [roles[role] for role in ("red", "green", "blue") if role in roles]
    return Columns(
        axes,
        [METRES.get(labels[axis].unit, 1.0) * labels[axis].sign for axis in axes],
        has_units=any(labels[axis].unit for axis in axes),
        name=roles.get("name"),
        time=roles.get("time"),
        unit=roles.get("unit"),
        color=channels if len(channels) == 3 else [roles["color"]] if "color" in roles else [],
    )


def with_units(header: Row, row: Row) -> Row | None:
    """The header joined to the row of units below it, if that is what `row` is."""
    units = [cell.strip("[]() ").casefold() for cell in row.cells]
    if not any(unit in METRES for unit in units) or re.search(r"\d[.,]\d|^\d+$", "\n".join(units)):
        return None
    cells = list(header.cells)
    for column, cell in enumerate(cells):
        label, unit = read_label(cell), units[column] if column < len(units) else ""
        if label.role in ("x", "y", "z") and unit not in METRES:
            return None
        if unit and not label.unit:
            cells[column] = f"{cell} [{unit}]"
    return Row(header.place, cells)
