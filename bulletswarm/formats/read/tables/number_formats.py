"""The words that a workbook shows beside its numbers, such as the cm of a format `0 "cm"`."""

import re
import zipfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

from bulletswarm.errors import InputError
from bulletswarm.formats.read.arrays.archives import open_archive
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.tables.workbook_scan import (
    attribute,
    cell_place,
    closed_elements,
    repeat_count,
)
from bulletswarm.formats.read.units import METRES

Words = dict[tuple[int, int], str]  # by row and column, from 0

# One token of an XLSX format: text in quotes, after a backslash or as a currency, then padding,
# a colour or a condition, and any other character.
_TOKEN = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|[_*].|\[[^\]]*\]|(.)', re.S)
_PLACEHOLDER = re.compile(r"[0#?]|general", re.I)
_SCALING = re.compile(r"%|[0#?],+(?![,0#?])")  # a comma after the digits divides by 1,000
_NUMBER = re.compile(r"\d(?:[\d.,'’\s]*\d)?(?:E[-+]?\d+)?")
_SIGNS = " \u00a0\u202f+-−().,/"


def shown_words(path: Path, sheet: str) -> Words:
    """Find the words that each cell of a sheet shows through its number format."""
    with open_archive(path) as archive:
        read = _ods_words if "content.xml" in archive.namelist() else _xlsx_words
        return read(path, archive, sheet)


def _elements(path: Path, archive: zipfile.ZipFile, name: str) -> Iterator[tuple[str, Any]]:
    """Yield the elements of the part whose path ends in `name`, if there is one."""
    members = [m for m in archive.namelist() if f"/{m}".lower().endswith(f"/{name}".lower())]
    if members:
        with archive.open(min(members, key=len)) as stream:
            yield from closed_elements(path, stream)


def _xlsx_words(path: Path, archive: zipfile.ZipFile, sheet: str) -> Words:
    codes = _xlsx_formats(path, archive)
    words: Words = {}
    if not codes:
        return words
    by_style: dict[str, str] = {}
    row = 1
    column = 0
    for tag, element in _elements(path, archive, _sheet_part(path, archive, sheet)):
        if tag == "c":
            named_row, named_column = cell_place(element.get("r", ""))
            row = named_row or row
            column = named_column or column + 1
            style = element.get("s", "0")
            if style in codes and len(element) and element.get("t", "n") == "n":
                if style not in by_style:
                    by_style[style] = _words_of(path, codes[style])
                if by_style[style]:
                    words[row - 1, column - 1] = by_style[style]
        elif tag == "row":
            row = int(element.get("r", row)) + 1
            column = 0
            element.clear()
    return words


def _xlsx_formats(path: Path, archive: zipfile.ZipFile) -> dict[str, str]:
    """The code of each custom format, by the number of each cell style that has it."""
    codes = {}
    styles = []
    for tag, element in _elements(path, archive, "styles.xml"):
        if tag == "numFmts":
            codes = {each.get("numFmtId"): each.get("formatCode", "") for each in element}
        elif tag == "cellXfs":
            styles = [each.get("numFmtId") for each in element]
    return {str(style): codes[number] for style, number in enumerate(styles) if number in codes}


def _sheet_part(path: Path, archive: zipfile.ZipFile, sheet: str) -> str:
    """The end of the path of a sheet's XML."""
    links = [
        attribute(element, "id")
        for tag, element in _elements(path, archive, "workbook.xml")
        if tag == "sheet" and element.get("name") == sheet
    ]
    relations = _elements(path, archive, "workbook.xml.rels")
    targets = (each.get("Target", "") for _, each in relations if each.get("Id") in links)
    return next(targets, "").lstrip("/")


def _words_of(path: Path, code: str) -> str:
    """The words that an XLSX format puts beside a number. A doubtful length is refused."""
    texts = [""]  # of each section: for positive numbers, for negative ones, and so on
    patterns = [""]
    for quoted, escaped, currency, other in _TOKEN.findall(code[:255]):
        if other == ";":
            texts.append("")
            patterns.append("")
        else:
            texts[-1] += quoted + escaped + currency
            patterns[-1] += other
    sections = zip(texts, patterns, strict=True)
    shown = {text.strip(_SIGNS) for text, pattern in sections if _PLACEHOLDER.search(pattern)}
    shown.discard("")
    is_length = any(words.lower() in METRES for words in shown)
    if is_length and (len(shown) > 1 or any(map(_SCALING.search, patterns))):
        raise _doubtful_length(path, f"the number format {excerpt(code)}")
    return min(shown, default="")


def _ods_words(path: Path, archive: zipfile.ZipFile, sheet: str) -> Words:
    """Take the words from the text that an ODS file stores beside each value."""
    words: Words = {}
    in_row: dict[int, str] = {}
    row = column = 0
    for tag, element in _elements(path, archive, "content.xml"):
        if tag in ("table-cell", "covered-table-cell"):
            repeats = repeat_count(element, "number-columns-repeated")
            lines = (part for part in element if part.tag.endswith("}p"))  # and not its comment
            text = "".join(piece for line in lines for piece in line.itertext())
            is_number = attribute(element, "value-type") in ("float", "currency")
            if is_number and _NUMBER.search(text) and (rest := _NUMBER.sub("", text).strip(_SIGNS)):
                in_row |= dict.fromkeys(range(column, column + repeats), rest)
            column += repeats
        elif tag == "table-row":
            repeats = repeat_count(element, "number-rows-repeated")
            if in_row:
                places = product(range(row, row + repeats), in_row)
                words |= {place: in_row[place[1]] for place in places}
            row += repeats
            column = 0
            in_row = {}
            element.clear()
        elif tag == "table":
            if attribute(element, "name") == sheet:
                break
            words = {}
            row = 0
    if any(each.lower() in METRES for each in words.values()) and _ods_scales(path, archive):
        raise _doubtful_length(path, "a number format")
    return words


def _ods_scales(path: Path, archive: zipfile.ZipFile) -> bool:
    """Whether any format of an ODS file shows its numbers in thousands or the like."""
    return any(
        tag == "number" and attribute(element, "display-factor") not in ("", "1")
        for part in ("styles.xml", "content.xml")
        for tag, element in _elements(path, archive, part)
    )


def _doubtful_length(path: Path, subject: str) -> InputError:
    return InputError(
        f"{path}: {subject} scales its numbers or changes their unit, so the cells do not hold the "
        "lengths that they show. Use a plain format, and give the unit in the header, as in x [cm]."
    )
