"""Slots from a table: CSV, TSV, columns of text, or a Skybrush formation."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.frames import OTHER_UNIT, declared_frame, read_notes
from bulletswarm.formats.read.slots import Frame, Slots, check_count, checked, too_many_points
from bulletswarm.formats.read.tables.columns import (
    Columns,
    named_columns,
    read_label,
    unnamed_columns,
)
from bulletswarm.formats.read.tables.numerals import (
    TextRow,
    is_length,
    is_number,
    read_numbers,
    split_unit,
    without_units,
)
from bulletswarm.formats.read.tables.sections import MAX_TITLES, TextTable, find_table
from bulletswarm.formats.read.units import METRES
from bulletswarm.formats.read.unused import unused_columns, warn_of_unused
from bulletswarm.limits import MAX_ROBOTS

_NUMBERED_LINE = re.compile(r"^[ \t]*+(?![#%/])[^\n\d]*+\d.*", re.M)
_WHOLE_ID = re.compile(r"(cf)?\d+([.,]0+)?")
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|avg", re.I)


def table_slots(source: str, text: str, delimiter: str | None = None) -> Slots:
    """Read the slots of a table in text."""
    _refuse_too_many(source, text)
    table = find_table(source, text, delimiter)
    rows = table.rows
    for row in rows[-1:]:
        if any(_SUMMARY.fullmatch(cell.rstrip(":")) for cell in row.cells):
            raise InputError(
                f"{source}, {row.place}: this looks like a row of totals, not a point. "
                "Remove it, or rename the robot."
            )
    if table.header is None:
        rows, columns = unnamed_columns(source, rows, table.delimiter)
    else:
        columns = header_columns(source, table.header, rows)
    slots = row_slots(source, rows, columns, table.delimiter)
    unused = unused_columns(table.header, rows, columns.of_slots)
    advice = f"{what_a_shape_has(slots)} Every row is flown, and start.headings turns robots."
    warn_of_unused(source, "column", unused, advice)
    return replace(slots, frame=noted_frame(source, table, columns))


def what_a_shape_has(slots: Slots) -> str:
    """A sentence for the warning of what was left out. A 2D shape may have lost its heights."""
    height = ", and a height has to be named z" if slots.points.shape[1] == 2 else ""
    return f"A shape has only places, names and colours{height}."


def _refuse_too_many(source: str, text: str) -> None:
    """Refuse too many points, in rows or in columns, before the slow splitting into cells."""
    most = MAX_ROBOTS + MAX_TITLES
    lines = [match[0] for match in islice(_NUMBERED_LINE.finditer(text), most + 1)]
    # A decimal comma makes two cells of one.
    wide = any(line.count(mark) > 2 * most for line in lines[:3] for mark in ",;\t")
    if wide or len(lines) > most:
        raise too_many_points(source)


def noted_frame(source: str, table: TextTable, columns: Columns) -> Frame:
    """The columns' frame, with what the titles and the cells beside the points say."""
    notes = [(title.place, " ".join(title.cells)) for title in table.titles]
    for place, words in notes:
        if not columns.has_units and (unit := OTHER_UNIT.search(words)):
            raise InputError(
                f"{source}, {place}: this line mentions {unit[0]}, but the columns have no "
                f"unit. Give it in a header, as in x [{unit[0]}] or x [m]."
            )
    notes = [(title.place, ", ".join(title.cells)) for title in table.titles]
    used = {*columns.of_places, columns.name}
    for row in table.rows[:1]:
        notes += [(row.place, cell) for column, cell in enumerate(row.cells) if column not in used]
    quote = read_notes(source, notes, columns.has_units)
    return replace(columns.frame, quote=columns.frame.quote or quote)


def checked_columns(source: str, header: TextRow, rows: list[TextRow]) -> Columns:
    """The columns that a header names, once the rows are seen to agree with it."""
    columns = named_columns(source, header)
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise InputError(
                f"{source}, {row.place}: this row has {len(row.cells)} cells, but the header on "
                f"{header.place} has {len(header.cells)}. Name every column. Decimal commas need "
                "semicolons between the cells, and a name with a separator in it needs quotes."
            )
        unit = "" if columns.unit is None else row.cell(columns.unit)
        if METRES.get(unit.casefold(), 1.0) != 1 and not columns.has_units:
            raise InputError(
                f"{source}, {row.place}: the unit {excerpt(unit)} stands in a column of its own. "
                f"Give it in the header, as in x [{unit}]."
            )
    if columns.unit is not None:
        units = {row.cell(columns.unit).casefold() for row in rows} - {""}
        agrees = all(METRES.get(unit) == abs(columns.scales[0]) for unit in units)
        if not agrees and (columns.has_units or len(units) > 1):
            columns.unit = None  # `unit` may also head the robots' own names or numbers
        elif not agrees:
            warn(
                f"{source}: the unit {excerpt(units.pop())} is not a known length, so the points "
                "were read as metres. If they are not, set formation.scale."
            )
    if columns.frame_column is not None:
        cells = {row.cell(columns.frame_column).casefold() for row in rows}
        names = {cell for cell in cells if cell and not is_number(cell)}  # a number is a film's
        if len(names) > 1:
            columns.frame = replace(columns.frame, quote="the column of frames, which differ,")
        elif names:
            said = declared_frame("the frame", names.pop())
            columns.frame = replace(columns.frame, axes=said.axes, quote=said.quote)
        else:
            columns.frame_column = None
    return columns


def header_columns(source: str, header: TextRow, rows: list[TextRow]) -> Columns:
    """The columns of a formation's table. A trajectory is refused, and so is a doubtful z."""
    columns = checked_columns(source, header, rows)
    if columns.time is not None and len({row.cell(columns.time) for row in rows}) > 1:
        raise InputError(
            f"{source}, {header.place}: with a time column this is a trajectory, not a formation. "
            "Keep the rows of one time or, for a Skybrush show, give its whole ZIP or folder."
        )
    if len(columns.axes) == 2 and rows:
        for column, cell in enumerate(header.cells):
            is_known = column in columns.axes or read_label(cell).role
            has_z = re.search(r"(?<![a-z])z(?![a-z])", cell, re.I)
            if has_z and not is_known and is_length(rows[0].cell(column)):
                raise InputError(
                    f"{source}, {header.place}: there is no z column, but {excerpt(cell)} may be "
                    "one. Name it z."
                )
    return columns


def row_slots(source: str, rows: list[TextRow], columns: Columns, delimiter: str = ",") -> Slots:
    """Read a slot from each row, with its name and its colour."""
    check_count(source, len(rows))
    points = read_points(source, rows, columns, delimiter)
    names = None
    if columns.name is not None and any(row.cell(columns.name) for row in rows):
        names = [clean_name(row.cell(columns.name)) or str(i) for i, row in enumerate(rows)]
        if all(map(_WHOLE_ID.fullmatch, names)):  # as pandas and MATLAB save ids
            names = [re.split("[.,]", name)[0] for name in names]
    try:
        colors = _read_colors(source, rows, columns.color, delimiter)
    except InputError as error:
        warn(f"{error} The colours were left out.")
        colors = None
    slots = Slots(points, names, colors, frame=columns.frame)
    return checked(source, slots, [row.place for row in rows])


def read_points(
    source: str, rows: list[TextRow], columns: Columns, delimiter: str, others: Sequence[int] = ()
) -> Floats:
    """Read each row's point in metres, followed by its plain numbers in the `others` columns.

    A cell's own unit outranks its column's. If cells have units, the `columns` then count as
    having them.
    """
    axes = columns.axes
    units = [[split_unit(row.cell(axis))[1] for axis in axes] for row in rows]
    has_units = any(map(any, units))
    bare = without_units(rows, axes) if has_units else rows
    values = read_numbers(source, bare, [*axes, *others], delimiter)
    points = values[:, : len(axes)]
    scales = np.array(columns.scales)
    if has_units:
        sizes = np.array([[METRES.get(unit, 0.0) for unit in row] for row in units])
        doubtful = np.argwhere((sizes == 0) & (points != 0))
        if len(doubtful) and not columns.has_units:
            row, axis = doubtful[0]
            raise InputError(
                f"{source}, {rows[row].place}: {excerpt(rows[row].cell(axes[axis]))} has no unit, "
                "but other cells do. Give it one, or name that of such cells, as in x [m]."
            )
        columns.has_units = True
        scales = np.where(sizes > 0, np.copysign(sizes, scales), scales)
    with np.errstate(over="ignore"):
        points *= scales
    return values


def clean_name(name: str) -> str:
    """Reduce a name to one line of printable text, which any file format can hold."""
    kept = (" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in name)
    return unicodedata.normalize("NFC", " ".join("".join(kept).split()))


def _read_colors(
    source: str, rows: list[TextRow], columns: list[int], delimiter: str
) -> Floats | None:
    """Read the colours, from 0 to 1. A row without one is white, as in Skybrush."""
    given = [index for index, row in enumerate(rows) if any(map(row.cell, columns))]
    if not given:
        return None
    colors = np.ones((len(rows), 3))
    rows = [rows[index] for index in given]
    if len(columns) == 1:
        colors[given] = [_named_color(source, row, row.cell(columns[0])) for row in rows]
        return colors
    values = read_numbers(source, rows, columns, delimiter)
    valid = ((values >= 0) & (values <= 255)).all(axis=1)
    if not valid.all():
        raise InputError(
            f"{source}, {rows[int(valid.argmin())].place}: a colour is out of range. "
            "Use 0 to 255, or 0 to 1."
        )
    colors[given] = values / (255 if values.max() > 1 else 1)
    return colors


def _named_color(source: str, row: TextRow, cell: str) -> tuple[float, ...]:
    if digits := re.fullmatch(r"#?([0-9a-f]{6})", cell, re.I):
        return tuple(channel / 255 for channel in bytes.fromhex(digits[1]))
    from matplotlib.colors import is_color_like, to_rgb  # slow to import

    if is_number(cell) or not is_color_like(cell.lower()):
        raise InputError(
            f"{source}, {row.place}: {excerpt(cell)} is not a colour. "
            "Use a code such as #ff8800 or an English name."
        )
    return to_rgb(cell.lower())
