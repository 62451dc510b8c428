"""Splitting a text table into cells, whatever separates them."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from bulletswarm.errors import InputError
from bulletswarm.formats.read.tables.numerals import Row, is_number
from bulletswarm.limits import MAX_TABLE_CELLS

SPACES = " "
DELIMITERS = ("\t", ";", "|", SPACES, ",")

# A line with more than separators, rules or a code fence on it.
_FILLED = re.compile(r"^(?!```|[\s,;|\"]*+$|[-=+:| \t]*---[-=+:| \t]*+$).+", re.M)
# A spreadsheet's error value also begins with a hash, but stands for a cell.
_COMMENT = re.compile(r"\s*+(?!#N/A|#[A-Z/0]++[!?]|#{3,}+[,;\t]\s*[-\d])(?:#++|%++|//)(.*)")
_WORD = re.compile(r'"([^"]*+)"|(\S++(?: (?:\[[^\W\d]++\]|\([^\W\d]++\)))?)')
_SAMPLE_LINES, _SAMPLE_WIDTH = 150, 1000


@dataclass(frozen=True)
class Sheet:
    delimiter: str
    rows: list[Row]  # without blank rows, comments and trailing empty cells
    comments: list[tuple[int, str]]  # line number, and the text after the comment sign


def split_sheet(source: str, text: str) -> Sheet:
    lines = list(_filled_lines(source, text))
    declared = re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[0][1], re.I) if lines else None
    lines = lines[1:] if declared else lines
    matches = [(number, _COMMENT.match(line)) for number, line in lines]
    comments = [(number, match[1]) for number, match in matches if match]
    body = [line for line, (_, match) in zip(lines, matches, strict=True) if not match]
    if len(body) < 2 and sum(text[:1].isalnum() for _, text in comments) >= 2:
        body, comments = lines, []  # every row begins with a name such as #1 or a colour
    delimiter = declared[1] if declared else _find_delimiter([line for _, line in body])
    if delimiter == SPACES:
        rows = [Row(f"line {number}", split_line(line, SPACES)) for number, line in body]
    else:
        rows = _split_quoted(source, body, delimiter)
    return Sheet(delimiter, [row for row in rows if row.cells], comments)


def split_line(line: str, delimiter: str) -> list[str]:
    """One line on its own. In a table of spaces, `x [cm]` is one cell."""
    if delimiter == SPACES:
        return [quoted or bare for quoted, bare in _WORD.findall(line.partition(" # ")[0])]
    return _trim([cell.strip().strip('"') for cell in line.split(delimiter)])


def count_numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _filled_lines(source: str, text: str) -> Iterator[tuple[int, str]]:
    number, offset, size = 1, 0, 0
    for match in re.finditer(".+", text):
        line = match[0]
        if not _FILLED.match(line):
            continue
        number += text.count("\n", offset, match.start())
        offset = match.start()
        size += max(len(line.split()), *(line.count(mark) + 1 for mark in ",;|\t"), 4)
        if size > MAX_TABLE_CELLS:
            raise InputError(
                f"{source}, line {number}: the table is past the limit of {MAX_TABLE_CELLS:,} "
                "cells. Keep only the rows and columns that hold the points."
            )
        yield number, line


def _find_delimiter(lines: list[str]) -> str:
    """The one that leaves the most rows with two numbers or more."""
    sample = [line[:_SAMPLE_WIDTH] for line in lines[:_SAMPLE_LINES]]
    scores, widths = {}, {}
    for delimiter in DELIMITERS:
        if delimiter == SPACES:
            # In "1, 2" the comma separates cells, though "1," alone would pass for a number.
            rows = [split_line(line.replace(", ", ",, "), SPACES) for line in sample]
        else:
            reader = (csv.reader([x], delimiter=delimiter, skipinitialspace=True) for x in sample)
            rows = [_trim(next(one)) for one in reader]
        data = [(numbers, len(row)) for row in rows if (numbers := count_numbers(row)) >= 2]
        scores[delimiter] = (len(data), sum(numbers / width for numbers, width in data))
        widths[delimiter] = {width for _, width in data}
    best = max(DELIMITERS, key=scores.__getitem__)
    if not scores[best][0]:
        return max(",;\t", key="".join(sample).count)
    if len(widths["\t"]) > 1 and len(widths[SPACES]) == 1 and best == SPACES:
        return SPACES  # tabs that only line the columns up
    # Commas and spaces also occur inside cells, so the rarer marks need not score best.
    return next((mark for mark in "\t;|" if 2 * scores[mark][0] > scores[best][0]), best)


def _split_quoted(source: str, lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    after_quote = re.compile(rf'" ++(?={re.escape(delimiter)}|$)')
    texts = (after_quote.sub('"', line) + "\n" for _, line in lines)
    rows, start = [], 0
    try:
        reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
        for cells in reader:
            rows.append(Row(f"line {lines[start][0]}", _trim(cells)))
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
