"""Telling a table's titles, header and rows apart, without ever taking a point for a title."""

import re
from dataclasses import dataclass

from bulletswarm.errors import InputError
from bulletswarm.formats.read.slots import warn
from bulletswarm.formats.read.tables.cells import (
    DELIMITERS,
    Sheet,
    count_numbers,
    split_line,
    split_sheet,
)
from bulletswarm.formats.read.tables.columns import is_header, read_label, with_units
from bulletswarm.formats.read.tables.layouts import transposed
from bulletswarm.formats.read.tables.numerals import Row, is_number
from bulletswarm.formats.read.text import excerpt

_MAX_TITLES = 100
_NUMBERED = re.compile(r"[^\W\d]+[ _]?\d")  # as MATLAB, R and Excel name columns: Var1, V2
_DEGREES = re.compile(r"\b(lat|latitude)\b.*\b(lon|lng|long|longitude)\b", re.I)


@dataclass(frozen=True)
class TextTable:
    delimiter: str
    titles: list[Row]  # and comments
    header: Row | None
    rows: list[Row]


def find_table(source: str, text: str) -> TextTable:
    sheet = split_sheet(source, text)
    rows = sheet.rows
    comments = [Row(f"line {number}", [words]) for number, words in sheet.comments]
    for row in comments:
        words = row.cells[0]
        if words[:1].isalpha() and count_numbers(split_line(words, sheet.delimiter)) >= 2:
            warn(f"{source}, {row.place} was skipped as a comment. If it is a point, rename it.")
    first = next((i for i, row in enumerate(rows) if count_numbers(row.cells) >= 2), None)
    if first is None:
        raise InputError(
            f"{source}: no row holds a point. Write a row for each robot, with plain numbers "
            "for x, y and, in 3D, z."
        )

    found = _find_header(rows)
    if found is not None:
        titles, header, rows = rows[:found], rows[found], rows[found + 1 :]
        for title in titles:
            if count_numbers(title.cells) == len(title.cells) > 1:
                raise InputError(
                    f"{source}, {title.place}: there are numbers above the header on "
                    f"{header.place}. Keep one table in the file, with its header first."
                )
        if rows and (joined := with_units(header, rows[0])):
            header, rows = joined, rows[1:]
        return TextTable(sheet.delimiter, titles + comments, header, rows)

    titles, rows = rows[:first], rows[first:]
    if len(rows) <= 10 and all(read_label(row.cells[0]).role or not row.cells[0] for row in rows):
        labelled = [row for row in titles if read_label(row.cells[0]).role] + rows
        if is_header([row.cells[0] for row in labelled]):
            header, *points = transposed(labelled)
            return TextTable(sheet.delimiter, titles + comments, header, points)
    named = _comment_header(sheet, rows[0])
    if named is None and titles:
        named = _unknown_header(titles[-1], rows[0])
    for title in titles:
        _check_title(source, title, rows[0])
    for title in titles + comments:
        if named is None and _DEGREES.search(" ".join(title.cells)[:200]):
            named = title
    if named is None:
        rows = _without_pandas_labels(source, rows)
    return TextTable(sheet.delimiter, titles + comments, named, rows)


def _find_header(rows: list[Row]) -> int | None:
    """The last row that names x and y before the numbers begin."""
    found = None
    for index, row in enumerate(rows[:_MAX_TITLES]):
        if is_header(row.cells):
            found = index
        elif found is not None and count_numbers(row.cells):
            break
    return found


def _comment_header(sheet: Sheet, first: Row) -> Row | None:
    """As numpy.savetxt writes it: behind a hash, and not always with the table's delimiter."""
    above = [item for item in sheet.comments if item[0] < int(first.place.split()[1])]
    for number, words in reversed(above[-_MAX_TITLES:]):
        place, words = f"line {number}", words[:2000].rpartition(":")[2]
        for delimiter in (sheet.delimiter, *reversed(DELIMITERS)):
            cells = split_line(words, delimiter)
            roles = [read_label(cell).role for cell in cells]
            if not is_header(cells) or (delimiter == " " and re.search("[,;]", words)):
                continue
            if len(cells) == len(first.cells) - 1 and first.cells[0] in ("0", "1"):
                return Row(place, ["", *cells])  # the hash itself heads a column of numbers
            if len(cells) == len(first.cells) or all(roles):
                return Row(place, cells)
    return None


def _unknown_header(title: Row, first: Row) -> Row | None:
    """A row of words as wide as the table is a header, though it lacks x and y."""
    words = [cell for cell in title.cells if cell]
    if len(title.cells) != len(first.cells) or len(words) < 2 or count_numbers(words):
        return None
    return None if all(_NUMBERED.fullmatch(word) for word in words) else title


def _check_title(source: str, title: Row, first: Row) -> None:
    """A damaged first point has too few numbers to look like a point, but is no title."""
    starts_alike = is_number(title.cells[0]) == is_number(first.cells[0])
    has_number = count_numbers(title.cells) > 0
    only_numbers = not re.search(r"[^\W\deE]", "".join(title.cells))
    if (has_number and (starts_alike or len(title.cells) == len(first.cells))) or (
        only_numbers and re.search(r"\d", "".join(title.cells))
    ):
        raise InputError(
            f"{source}, {title.place}: {excerpt(', '.join(title.cells))} is neither a whole point "
            "nor clearly a title. Correct or remove it, or put a header such as x,y,z below it."
        )


def _without_pandas_labels(source: str, rows: list[Row]) -> list[Row]:
    """pandas numbers unnamed columns 0, 1, 2, and heads its index with an empty cell."""
    top = rows[0].cells
    if top == ["", *map(str, range(len(top) - 1))] and all(row.cells[0] for row in rows[1:]):
        return [Row(row.place, row.cells[1:]) for row in rows[1:]]
    is_count = top == list(map(str, range(len(top))))
    if is_count and rows[1:] and all("." in cell for row in rows[1:] for cell in row.cells):
        raise InputError(
            f"{source}, {rows[0].place}: {excerpt(','.join(top))} could be a point or the column "
            "numbers that pandas writes. Replace it with x,y,z, or put that header above it."
        )
    return rows
