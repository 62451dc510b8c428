"""What the columns of a table without a header hold, or why that cannot be told."""

import re
from collections import Counter

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.formats.read.slots import check_count, warn
from bulletswarm.formats.read.tables.columns import METRES, Columns
from bulletswarm.formats.read.tables.numerals import Row, is_number, read_numbers

_HEX_COLOR = re.compile(r"#[0-9a-f]{6}", re.I)
_SPOILT_NUMBER = re.compile(
    rf"[^a-z]*\d[^a-z]*(?:{'|'.join(METRES)})?|.*\d[.,]\d.*|n/?a|null|none|true|false|#\D.*|\W*",
    re.I | re.A | re.S,
)
_ADD_HEADER = "Add a header that names the columns, such as x,y,z or id,x,y."


def transposed(rows: list[Row]) -> list[Row]:
    width = max(len(row.cells) for row in rows)
    return [
        Row(f"{rows[0].place} on, entry {column + 1}", [row.cell(column) for row in rows])
        for column in range(width)
    ]


def unnamed_columns(
    source: str, rows: list[Row], delimiter: str, *, typed: bool = False
) -> tuple[list[Row], Columns]:
    """The rows, one a point, and their columns. `typed` rows come from an array, not from text."""
    _check_widths(source, rows)
    texts = [c for c in range(len(rows[0].cells)) if _is_text([row.cells[c] for row in rows])]
    filled = [c for c in range(len(rows[0].cells)) if any(row.cells[c] for row in rows)]
    numeric = [column for column in filled if column not in texts]
    numeric = list(range(numeric[0], numeric[-1] + 1)) if numeric else []
    if len(numeric) == 4 and not all(is_number(row.cells[numeric[0]]) for row in rows):
        first = [row.cells[numeric[0]] for row in rows]
        if len(rows) > 3 and all(cell.isdecimal() or _is_text([cell]) for cell in first):
            texts.insert(0, numeric.pop(0))  # names such as 1, 2, leader
    values = read_numbers(source, rows, numeric, delimiter)
    hexes = [c for c in texts if all(_HEX_COLOR.fullmatch(row.cells[c]) for row in rows)]
    name = next((column for column in texts if column not in hexes), None)
    if name is not None and len({row.cells[name] for row in rows}) == 1:
        name = None
    where, count = f"{source}, {rows[0].place}", len(numeric)

    if len(rows) <= 3 and count > 3 and not texts:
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
        if count == 3 and name is None and not typed:
            _question_ids(where, values, [[row.cells[c] for row in rows] for c in numeric])
        return rows, Columns(numeric, name=name, color=hexes[:1])
    if count in (4, 7) and _is_id(values[:, 0]) and not _counts(values[:, 3]):
        if not _counts(values[:, 0]):
            warn(f"{where}: the first column was read as ids, not as x. If it is x: {_ADD_HEADER}")
        name = numeric[0] if name is None else name
        numeric, values = numeric[1:], values[:, 1:]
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


def _check_widths(source: str, rows: list[Row]) -> None:
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
    for row in rows:
        if len(row.cells) != usual:
            raise InputError(
                f"{source}, {row.place}: this row has {len(row.cells)} cells where others have "
                f"{usual}. Complete or remove it. Decimal commas need semicolons between the cells."
            )
    if len(rows) < 2:
        check_count(source, len(rows))


def _is_text(cells: list[str]) -> bool:
    """Names, as opposed to numbers of which some are mistyped."""
    if all(_HEX_COLOR.fullmatch(cell) for cell in cells):
        return True
    words = [cell[:100] for cell in cells if cell]
    if not words or any(map(is_number, words)):
        return False
    return any(
        re.fullmatch(r"#\d+", word)
        or not _SPOILT_NUMBER.fullmatch(re.sub(r"(?![\x00-\x7f])[^\W\d]", "x", word))
        for word in words
    )


def _question_ids(where: str, values: Floats, cells: list[list[str]]) -> None:
    """Three columns are x, y, z, unless the first looks like the ids of 2D points."""
    if not _is_id(values[:, 0]) or len(np.unique(values[:, 1:], axis=0)) < len(values):
        return
    whole = [all(cell.isdecimal() for cell in column) for column in cells]
    counts = _counts(values[:, 0])
    if counts and whole[0] and len(values) > 3:
        raise InputError(
            f"{where}: the first of the three columns counts the rows, so it is ambiguous whether "
            f"it is an id or x. {_ADD_HEADER}"
        )
    from_one = values[:, 0].min() >= 1
    if (counts and (from_one or len(values) > 3)) or (whole[0] and not all(whole) and from_one):
        warn(f"{where}: the first column was read as x, but it could be an id. {_ADD_HEADER}")


def _counts(column: Floats) -> bool:
    """Consecutive whole numbers, in any order."""
    ordered = np.sort(column)
    return _is_natural(ordered) and bool((np.diff(ordered) == 1).all())


def _is_id(column: Floats) -> bool:
    return _counts(column) or (_is_natural(column) and bool((np.diff(column) > 0).all()))


def _is_color(values: Floats) -> bool:
    return _is_natural(values) and bool(values.max() <= 255)


def _is_natural(values: Floats) -> bool:
    return bool((np.isfinite(values) & (values >= 0) & (values == np.floor(values))).all())
