"""The names that each source of flight logs gives its columns, and the reader of text logs."""

import re
from collections.abc import Iterable

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.frames import read_notes
from bulletswarm.formats.read.tables.numerals import TextRow, read_numbers
from bulletswarm.formats.read.tables.sections import split_sheet
from bulletswarm.formats.read.units import DEGREE, LOG_UNITS, METRES
from bulletswarm.formats.read.unused import Name, unused_columns

LogColumns = dict[str, Floats]  # columns by their names in lower case


def _named(
    *patterns: str, parts: str = "x y z", scale: float = 1.0
) -> dict[tuple[str, ...], float]:
    """Map the column names that each pattern gives, with each of the `parts`, to their scale."""
    return {tuple(map(pattern.format, parts.split())): scale for pattern in patterns}


# For each quantity, the names of its columns and their factor to SI. The truest source is first.
QUANTITIES = {
    "time": _named("time", "t", parts="-") | _named("timestamp", parts="-", scale=1e-3),
    "position": _named("{}", "p{}", "stateEstimate.{}") | _named("stateEstimateZ.{}", scale=1e-3),
    "velocity": _named("v{}", "stateEstimate.v{}") | _named("stateEstimateZ.v{}", scale=1e-3),
    "quaternion": _named("q{}", "stateEstimate.q{}", parts="x y z w"),
    "angles": _named("ctrlLee.rpy{}"),
    # The firmware's own pitch is positive with the nose up.
    "legacy angles": _named(
        "stateEstimate.{}", "stabilizer.{}", parts="roll pitch yaw", scale=DEGREE
    ),
    "setpoint": _named("setpoint_{}", "sp_ctrltarget_{}", "ctrltarget.{}")
    | _named("ctrltargetZ.{}", scale=1e-3),
    "setpoint velocity": _named("setpoint_v{}", "ctrltarget.v{}")
    | _named("ctrltargetZ.v{}", scale=1e-3),
    "setpoint acceleration": _named("setpoint_a{}", "ctrltarget.a{}")
    | _named("ctrltargetZ.a{}", scale=1e-3),
    "setpoint heading": _named("sp_ctrltarget_yaw", "ctrltarget.yaw", parts="-", scale=DEGREE),
}
_SCALES = {
    name.lower(): scale
    for sources in QUANTITIES.values()
    for names, scale in sources.items()
    for name in names
}
# How people, spreadsheets and Windows' printf write a value that is missing
_GAP = re.compile(r"|#?n[/.]?a\.?|#[a-z/0]+[!?]|<na>|null|none|missing|[-–—?]+|-?nan\(\w+\)", re.I)
_LABEL = re.compile(r"(.*?)\s*(?:[(\[](.*?)(?:/s\^?[2²]?)?[)\]])?", re.S)


def in_si(table: LogColumns) -> LogColumns:
    """Keep the columns with known names, and convert them to SI units."""
    known = {name.lower(): values for name, values in table.items() if name.lower() in _SCALES}
    return {name: _SCALES[name] * values for name, values in known.items()}


def unknown_names(names: Iterable[str]) -> list[Name]:
    return [name for name in names if name.lower() not in _SCALES]


def read_columns(source: str, text: str) -> tuple[LogColumns, list[Name]]:
    """Read a text table's known columns in SI units, and name the rest. A missing value is NaN."""
    sheet = split_sheet(source, text)
    lines = text.split("\n")
    comments = [TextRow(row.place, row.cells[0].split(sheet.delimiter)) for row in sheet.titles]
    candidates = [*sheet.rows[:100], *comments[:100]]
    header = max(candidates, key=lambda row: len(_known(row)), default=None)
    if header is None or not (columns := _known(header)):
        raise InputError(
            f"{source}: no row names the columns of a flight log. Begin it with a header such as "
            "time,x,y,z,setpoint_x,setpoint_y,setpoint_z."
        )
    # The header comes again where logs were joined.
    body = [row for row in sheet.rows if row.line > header.line and row.cells != header.cells]
    rows = []
    for row in body:
        width = max(len(row.cells), lines[row.line - 1].count(sheet.delimiter.strip() or "\n") + 1)
        if width < len(header.cells) and row is sheet.rows[-1]:
            warn(f"{source}, {row.place}: the last row is cut short, so it is left out.")
        elif len(row.cells) > len(header.cells) or width < len(header.cells):
            raise InputError(
                f"{source}, {row.place}: this row has {width} cells, and the header has "
                f"{len(header.cells)}. The log is damaged there; mend or remove the row."
            )
        else:
            cells = map(row.cell, range(width))
            rows.append(TextRow(row.place, ["nan" if _GAP.fullmatch(x) else x for x in cells]))
    titles = [row for row in sheet.titles[:100] if row.line != header.line]
    titles += [row for row in sheet.rows[:100] if row.line < header.line]
    has_units = any(unit in METRES for _, unit in columns.values())
    notes = [(row.place, " ".join(row.cells)) for row in titles]
    if quote := read_notes(source, notes, has_units, key="the unit in the header, as in x [cm]"):
        warn(f"{source}: {quote} was left out, and z was taken to point up.")
    table: LogColumns = {}
    numbers = read_numbers(source, rows, list(columns), sheet.delimiter)
    for values, (name, unit) in zip(numbers.T, columns.values(), strict=True):
        if name in table:
            raise InputError(f"{source}, {header.place}: two columns are named {name}. Keep one.")
        if unit and unit not in LOG_UNITS:
            raise InputError(f"{source}: column {name} has the unknown unit {excerpt(unit)}.")
        table[name] = values * LOG_UNITS.get(unit, _SCALES[name])
    return table, unused_columns(header, body, columns)


def _known(row: TextRow) -> dict[int, tuple[str, str]]:
    """The name and the unit of each column whose name is known, by its number."""
    labels = (_LABEL.fullmatch(cell.strip().lower()[:200]) for cell in row.cells)
    found = enumerate((label[1].replace(" ", "_"), label[2] or "") for label in labels if label)
    return {column: label for column, label in found if label[0] in _SCALES}
