"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import re
import unicodedata
from collections.abc import Container, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.formats.read.documents.text import PLAIN, excerpt
from bulletswarm.formats.read.units import METRES

_SIMPLE = re.compile(r"[-+]?(?:(?:\d++[.,]?\d*+|[.,]\d++)(?:e[-+]?\d++)?|nan|inf(?:inity)?)", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*+(?:(?!\1)([.,])\d++)?")
_WITH_UNIT = re.compile(rf"(.*\d) ?({'|'.join(METRES)})", re.I | re.A)
_OTHER_MARK = {".": ",", ",": "."}


class TextRow(NamedTuple):
    """The cells of one row as text, with its place in the file."""

    place: str  # for messages, as in "line 4"
    cells: list[str]

    @property
    def line(self) -> int:
        return int(self.place.split()[1])

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark and any thousands separator."""
    cell = _plain(cell)
    return bool(_SIMPLE.fullmatch(cell) or _GROUPED.fullmatch(cell))


def split_unit(cell: str) -> tuple[str, str]:
    """Split a length such as `150 cm` into its number and its unit. Other cells have no unit."""
    match = cell[-1:].isalpha() and _WITH_UNIT.fullmatch(_plain(cell))
    return (match[1], match[2].lower()) if match and is_number(match[1]) else (cell, "")


def is_length(cell: str) -> bool:
    """Whether a cell is a number, with a unit of length or without."""
    return is_number(split_unit(cell)[0])


def is_count(cells: list[str]) -> bool:
    """Whether the cells count up from 0 or 1, as pandas and people number rows and columns."""
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def without_units(rows: Sequence[TextRow], columns: Container[int]) -> list[TextRow]:
    """The rows with the bare number of each length in these columns."""
    return [
        TextRow(place, [split_unit(x)[0] if at in columns else x for at, x in enumerate(cells)])
        for place, cells in rows
    ]


def read_numbers(
    source: str, rows: Sequence[TextRow], columns: Sequence[int], delimiter: str = ","
) -> Floats:
    """Read cells as numbers, (rows, columns). All together decide which mark is the decimal one."""
    cells = [row.cell(column) for row in rows for column in columns]
    shape = (len(rows), len(columns))
    if delimiter != ";" and "_" not in "".join(cells):  # Python reads 1_5 as 15
        with suppress(ValueError):
            return np.array([float(cell) for cell in cells]).reshape(shape)

    def fault(index: int, cause: str) -> InputError:
        row, column = divmod(index, len(columns))
        cell = excerpt(cells[index]) if cells[index] else "an empty cell"
        place = f"{rows[row].place}, column {columns[column] + 1}"
        return InputError(f"{source}, {place}: {cell} {cause}")

    cells = [_plain(cell) for cell in cells]
    decimals: dict[str, int] = {}  # mark: the first cell in which it can only be the decimal one
    ambiguous: dict[str, int] = {}  # mark: the first cell such as 1,234
    has_groups = False
    for index, cell in enumerate(cells):
        simple = _SIMPLE.fullmatch(cell)
        grouped = _GROUPED.fullmatch(cell)
        if simple and grouped:
            ambiguous.setdefault(grouped[1], index)
        elif grouped:
            has_groups = has_groups or grouped[1] in _OTHER_MARK
            if mark := grouped[2] or _OTHER_MARK.get(grouped[1]):
                decimals.setdefault(mark, index)
        elif not simple:
            raise fault(index, "is not a number. Put a plain number there, or remove the row.")
        elif found := re.search("[.,]", cell):
            decimals.setdefault(found[0], index)
    if len(decimals) == 2:
        first, second = sorted(decimals.values())
        raise fault(
            second,
            f"and {excerpt(cells[first])} on {rows[first // len(columns)].place} use different "
            "decimal marks. Use a point in both.",
        )
    decimal = next(iter(decimals), None)
    for mark, index in ambiguous.items():
        if decimal is None and len(ambiguous) == 1 and _suggests_decimal(mark, delimiter, cells):
            decimal = mark
        if mark != decimal and not has_groups:
            whole = cells[index].replace(mark, "")
            raise fault(
                index,
                f"is ambiguous: the mark could be decimal or separate thousands. Write {whole} "
                f"or {cells[index].replace(mark, decimal or '.')}0.",
            )
    decimal = decimal or "."
    table = str.maketrans(decimal, ".", _OTHER_MARK[decimal] + " '’")
    return np.array([float(cell.translate(table)) for cell in cells]).reshape(shape)


def _suggests_decimal(mark: str, delimiter: str, cells: list[str]) -> bool:
    """Whether 1,234 or 1.234 is a decimal when no other cell settles it."""
    if delimiter == ";":  # beside 750, a 1.250 is as likely to be 1250
        return not any(re.fullmatch(r"[-+]?\d{3}", cell) for cell in cells)
    return mark == "."


def _plain(cell: str) -> str:
    """Replace full-width digits, typeset minus signs and odd spaces by ASCII."""
    if cell.isascii():
        return cell
    # Only digits and their full-width marks: NFKC would also turn 2² into 22.
    narrow = (unicodedata.normalize("NFKC", c) if "\uff01" <= c <= "\uff5e" else c for c in cell)
    return "".join(narrow).translate(PLAIN).strip()
