"""Splitting text into cells, then into titles, header and rows. A point is never a title."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.documents.text import excerpt, numbers_before
from bulletswarm.formats.read.tables.columns import (
    LATITUDE_LONGITUDE,
    is_header,
    plain_header,
    read_label,
    transposed,
    with_units,
)
from bulletswarm.formats.read.tables.numerals import TextRow, is_length, is_number
from bulletswarm.limits import MAX_TABLE_CELLS

MAX_TITLES = 100
_NUMBERED = re.compile(r"[^\W\d]+[ _]?\d")  # as MATLAB, R and Excel name columns: Var1, V2
_SPACES = " "
_DELIMITERS = ("\t", ";", "|", _SPACES, ",")

# A line with more than separators, rules or a code fence on it.
_FILLED = re.compile(r"^(?!```|[\s,;|\"]*+$|[-=+:| \t]*---[-=+:| \t]*+$).+", re.M)
# A spreadsheet's error value also begins with a hash, but stands for a cell.
_COMMENT = re.compile(r"\s*+(?!#N/A|#[A-Z/0]++[!?]|#{3,}+[,;\t]\s*[-\d])(?:#++|%++|//)(.*)")
_WORD = re.compile(r'"([^"]*+)"|(\S++(?: (?:\[[^\W\d]++\]|\([^\W\d]++\)))?)')
_SAMPLE_LINES = 150
_SAMPLE_WIDTH = 1000


@dataclass(frozen=True)
class TextTable:
    """A table that is split into cells and sorted into its sections."""

    delimiter: str
    titles: list[TextRow]  # and comments
    header: TextRow | None
    rows: list[TextRow]


def find_table(source: str, text: str, delimiter: str | None = None) -> TextTable:
    """Split text into titles, a header if there is one, and a row for each point."""
    sheet = split_sheet(source, text, delimiter)
    rows = sheet.rows
    comments = sheet.titles
    first = next((i for i, row in enumerate(rows) if _count_numbers(row.cells) >= 2), None)
    if first is None:
        raise InputError(
            f"{source}: no row holds a point. Write a row for each robot, with plain numbers "
            "for x, y and, in 3D, z."
        )

    found = _find_header(rows)
    _warn_of_skipped_points(source, sheet, rows[: found or 0])
    if found is not None:
        titles = rows[:found]
        header = rows[found]
        rows = rows[found + 1 :]
        for title in titles:
            if len(title.cells) > 1 and all(map(is_number, title.cells)):
                raise InputError(
                    f"{source}, {title.place}: there are numbers above the header on "
                    f"{header.place}. Keep one table in the file, with its header first."
                )
        if rows and (joined := with_units(header, rows[0])):
            header = joined
            rows = rows[1:]
        return TextTable(sheet.delimiter, titles + comments, header, rows)

    titles = rows[:first]
    rows = rows[first:]
    if len(rows) <= 10:
        labelled = [row for row in titles if read_label(row.cells[0]).role] + rows
        labels = plain_header([row.cells[0] for row in labelled])[0]
        if is_header(labels) and all(read_label(label).role or not label for label in labels):
            header, *points = transposed(labelled)
            return TextTable(sheet.delimiter, titles + comments, header, points)
    named = _comment_header(sheet, rows[0])
    if named is None and titles:
        named = _unknown_header(titles[-1], rows[0])
    for title in titles:
        _check_title(source, title, rows[0])
    for title in titles + comments:
        if named is None and LATITUDE_LONGITUDE.search(" ".join(title.cells)[:200]):
            named = title
    if named is None:
        rows = _without_pandas_labels(source, rows)
    return TextTable(sheet.delimiter, titles + comments, named, rows)


def _warn_of_skipped_points(source: str, sheet: TextTable, titles: list[TextRow]) -> None:
    """Warn of comments and titles that look like points, as a robot may be named #1."""
    width = len(sheet.rows[-1].cells)
    skipped = []
    for place, (words,) in sheet.titles:
        cells = _split_line(words, sheet.delimiter)
        numbers = _count_numbers(cells)
        is_prose = words[:1].isspace() and abs(len(cells) - width) > 1 and numbers < len(cells)
        if numbers >= 2 and not is_prose:
            skipped.append(place)
    if skipped:
        more = f" and {len(skipped) - MAX_TITLES} more" if len(skipped) > MAX_TITLES else ""
        warn(
            f"{source}, {', '.join(skipped[:MAX_TITLES])}{more}: skipped as a comment, though it "
            "looks like a point. If it is one, put its first cell in quotes."
        )
    for place, cells in titles:
        if len(cells) > _count_numbers(cells) >= 2 and len(cells) == width:
            warn(f"{source}, {place}: skipped as a title. If it is a point, put the header first.")


def _find_header(rows: list[TextRow]) -> int | None:
    """The last row that names x and y before the numbers begin."""
    found = None
    for index, row in enumerate(rows[:MAX_TITLES]):
        if is_header(row.cells):
            found = index
        elif found is not None and _count_numbers(row.cells):
            break
    return found


def _comment_header(sheet: TextTable, first: TextRow) -> TextRow | None:
    """Find a header in a comment, as numpy.savetxt writes it, with any delimiter."""
    line = first.line
    above = [row for row in sheet.titles if row.line < line]
    for place, (comment,) in reversed(above[-MAX_TITLES:]):
        words = comment[:2000].rpartition(":")[2]
        for delimiter in (sheet.delimiter, *reversed(_DELIMITERS)):
            cells = _split_line(words, delimiter)
            roles = [read_label(cell).role for cell in cells]
            if not is_header(cells) or (delimiter == " " and re.search("[,;]", words)):
                continue
            if len(cells) == len(first.cells) - 1 and first.cells[0] in ("0", "1"):
                return TextRow(place, ["", *cells])  # the hash itself heads a column of numbers
            if len(cells) == len(first.cells) or all(roles):
                return TextRow(place, cells)
    return None


def _unknown_header(title: TextRow, first: TextRow) -> TextRow | None:
    """Take a row of words as wide as the table for its header, though it lacks x and y."""
    words = [cell for cell in title.cells if cell]
    if len(title.cells) != len(first.cells) or len(words) < 2 or _count_numbers(words):
        return None
    return None if all(_NUMBERED.fullmatch(word) for word in words) else title


def _check_title(source: str, title: TextRow, first: TextRow) -> None:
    """Refuse a title that could be a first point with too few of its numbers left."""
    starts_alike = is_number(title.cells[0]) == is_number(first.cells[0])
    has_number = any(map(is_number, title.cells))
    only_numbers = not re.search(r"[^\W\deE]", "".join(title.cells))
    if (has_number and (starts_alike or len(title.cells) == len(first.cells))) or (
        only_numbers and re.search(r"\d", "".join(title.cells))
    ):
        raise InputError(
            f"{source}, {title.place}: {excerpt(', '.join(title.cells))} is neither a whole point "
            "nor clearly a title. Correct or remove it, or put a header such as x,y,z below it."
        )


def _without_pandas_labels(source: str, rows: list[TextRow]) -> list[TextRow]:
    """Drop the column numbers and the index that pandas writes for unnamed columns."""
    top = rows[0].cells
    if top == ["", *map(str, range(len(top) - 1))] and all(row.cells[0] for row in rows[1:]):
        return [TextRow(row.place, row.cells[1:]) for row in rows[1:]]
    is_count = top == list(map(str, range(len(top))))
    if is_count and rows[1:] and all("." in cell for row in rows[1:] for cell in row.cells):
        raise InputError(
            f"{source}, {rows[0].place}: {excerpt(','.join(top))} could be a point or the column "
            "numbers that pandas writes. Replace it with x,y,z, or put that header above it."
        )
    return rows


def split_sheet(source: str, text: str, delimiter: str | None = None) -> TextTable:
    """Split text into rows of cells, with the comments as titles and no header yet.

    Blank rows and trailing empty cells are left out.
    """
    lines = list(_filled_lines(source, text))
    declared = re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[0][1], re.I) if lines else None
    lines = lines[1:] if declared else lines
    matches = [(number, _COMMENT.match(line)) for number, line in lines]
    comments = [TextRow(f"line {number}", [match[1]]) for number, match in matches if match]
    body = [line for line, (_, match) in zip(lines, matches, strict=True) if not match]
    least = 2 if body and re.search(r"\d", body[0][1]) else 1
    if len(body) < 2 and sum(row.cells[0][:1].isalnum() for row in comments) >= least:
        body = lines  # every row begins with a name such as #1 or a colour
        comments = []
    delimiter = delimiter or (declared[1] if declared else _find_delimiter([x for _, x in body]))
    if delimiter == _SPACES:
        rows = [TextRow(f"line {number}", _split_line(line, _SPACES)) for number, line in body]
    else:
        rows = _split_quoted(source, body, delimiter)
    return TextTable(delimiter, comments, None, [row for row in rows if row.cells])


def _split_line(line: str, delimiter: str) -> list[str]:
    """Split one line on its own. In a table of spaces, `x [cm]` is one cell."""
    if delimiter == _SPACES:
        return [quoted or bare for quoted, bare in _WORD.findall(line.partition(" # ")[0])]
    return _trim([cell.strip().strip('"') for cell in line.split(delimiter)])


def _count_numbers(cells: list[str]) -> int:
    return sum(map(is_length, cells))


def _filled_lines(source: str, text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that has content, with its number, up to the limit of cells."""
    too_large = InputError(
        f"{source}: the table is past the limit of {MAX_TABLE_CELLS:,} cells. Keep only the rows "
        "and columns that are needed."
    )
    if len(text) > MAX_TABLE_CELLS // 2:
        rows, *separated = numbers_before(text, "\n,;|\t ")
        if max(4 * rows, rows + max(separated)) > MAX_TABLE_CELLS:
            raise too_large
    number = 1
    offset = 0
    size = 0
    for match in re.finditer(".+", text):
        line = match[0]
        if not _FILLED.match(line):
            continue
        number += text.count("\n", offset, match.start())
        offset = match.start()
        size += max(len(line.split()), *(line.count(mark) + 1 for mark in ",;|\t"), 4)
        if size > MAX_TABLE_CELLS:
            raise too_large
        yield number, line


def _find_delimiter(lines: list[str]) -> str:
    """Choose the delimiter that leaves the most rows with two numbers or more."""
    sample = [line[:_SAMPLE_WIDTH] for line in lines[:_SAMPLE_LINES]]
    scores = {}
    widths = {}
    for delimiter in _DELIMITERS:
        if delimiter == _SPACES:
            # In "1, 2" the comma separates cells, though "1," alone would pass for a number.
            rows = [_split_line(line.replace(", ", ",, "), _SPACES) for line in sample]
        else:
            reader = (csv.reader([x], delimiter=delimiter, skipinitialspace=True) for x in sample)
            rows = [_trim(next(one)) for one in reader]
        data = [(numbers, len(row)) for row in rows if (numbers := _count_numbers(row)) >= 2]
        scores[delimiter] = (len(data), sum(numbers / width for numbers, width in data))
        widths[delimiter] = {width for _, width in data}
    best = max(_DELIMITERS, key=scores.__getitem__)
    if not scores[best][0]:
        return max(",;\t", key="".join(sample).count)
    if len(widths["\t"]) > 1 and len(widths[_SPACES]) == 1 and best == _SPACES:
        return _SPACES  # tabs that only line the columns up
    # Commas and spaces also occur inside cells, so the rarer marks need not score best.
    return next((mark for mark in "\t;|" if 2 * scores[mark][0] > scores[best][0]), best)


def _split_quoted(source: str, lines: list[tuple[int, str]], delimiter: str) -> list[TextRow]:
    """Split lines as CSV, in which a quoted cell may hold the delimiter or a line end."""
    after_quote = re.compile(rf'" ++(?={re.escape(delimiter)}|$)')
    texts = (after_quote.sub('"', line) + "\n" for _, line in lines)
    rows = []
    start = 0
    try:
        reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
        for cells in reader:
            rows.append(TextRow(f"line {lines[start][0]}", _trim(cells)))
            start = reader.line_num
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"{source}, line {lines[start][0] if lines else 1}: the row cannot be split into cells "
            f"({error}). Close or remove its quotation marks."
        ) from error
    return rows


def _trim(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
