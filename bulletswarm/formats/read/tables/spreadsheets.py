"""One sheet of an XLSX or ODS workbook, as a table in text."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook

from bulletswarm.errors import InputError, suggest, warn
from bulletswarm.formats.read.arrays.archives import open_archive
from bulletswarm.formats.read.documents.json_toml import plain_key
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.frames import read_notes
from bulletswarm.formats.read.tables.numerals import is_length
from bulletswarm.formats.read.tables.sections import MAX_TITLES
from bulletswarm.limits import MAX_FILE_BYTES, MAX_ROBOTS, MAX_SHEET_BYTES, MAX_TABLE_CELLS
from bulletswarm.storage.files import check_size, read_bytes

_CELL_NAME = re.compile(r"\$?([A-Za-z]*)\$?(\d*)")
_PICTURES = (".png", ".jpg", ".jpeg")
_NOTE_ROWS = 200  # of a sheet without points, that are searched for a unit or a frame


def read_sheet(path: Path, select: str | None, preferred: tuple[str, ...] = ()) -> tuple[str, str]:
    """Read a sheet's name, and its cells as text between tabs, with row n on line n."""
    scan = _WorkbookScan(path)
    data = read_bytes(path, MAX_FILE_BYTES)
    try:
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            sheets = {}
            for name in book.sheet_names:
                sheet = book.get_sheet_by_name(name, load_merged_cells=False)
                sheets[name] = sheet.to_python(skip_empty_area=False)
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise InputError(
            f"{path}: it is damaged or not a workbook ({excerpt(error)}). Save it again as XLSX, "
            "or the sheet as CSV."
        ) from error
    filled = [name for name, rows in sheets.items() if any(map(_has_numbers, rows))]
    if select is not None and select not in sheets:
        raise InputError(
            f"{path}: formation.select is {excerpt(select)}, but there is no such sheet. "
            + suggest(select, sheets)
        )
    found = [name for name in filled if plain_key(name) in preferred] or filled or list(sheets)[:1]
    if select is None and len(found) != 1:
        remedy = f"Name it `{preferred[0]}`" if preferred else "Name it in formation.select"
        raise InputError(
            f"{path}: one of the sheets {', '.join(found)} has to be chosen. {remedy}."
        )
    chosen = found[0] if select is None else select
    if scan.unknown:
        warn(
            f"{path}: cell {scan.unknown} has an error or a formula without a result, so it was "
            "read as empty. Mend it in a spreadsheet program, and save the file."
        )
    notes = [("a sheet's name", chosen), *(("a number format", code) for code in scan.formats)]
    for name in sheets.keys() - {chosen, *filled}:
        rows = (": ".join(filter(None, map(_text, row))) for row in sheets[name][:_NOTE_ROWS])
        notes += [(f"sheet {excerpt(name)}", row) for row in rows]
    text = "\n".join(map(_line, sheets[chosen]))
    has_units = bool(re.search(r"[xX]\W*[\[(_/ ]\s*(?:[cmk]?m|ft|in)\b", text[:2000]))
    if not preferred and (quote := read_notes(str(path), notes, has_units)):
        warn(f"{path}: {quote} may name the axes, which only formation.axes or a header can set.")
    return chosen, text


def _has_numbers(row: list[Any]) -> bool:
    """Whether a row has two numbers or more, in cells or in a line that was pasted into one."""
    cells = [_text(cell) for cell in row if cell != ""]
    if len(row) == 1 and cells:
        cells = re.split(r"[,;| ]+", cells[0][:1000])
        return sum(map(is_length, cells)) > max(len(cells) - 3, 1)
    return sum(map(is_length, cells)) > 1


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return " ".join(str(cell).split())


def _line(row: list[Any]) -> str:
    """Join a row's cells by tabs. A name such as #1 is quoted, or it would begin a comment."""
    cells = list(map(_text, row))
    if len(cells) == 1:
        return cells[0]
    marks = '"' if sum(map(bool, cells)) < 2 else '"#%/'
    quoted = ('"' + c.replace('"', '""') + '"' if c and c[0] in marks else c for c in cells)
    return "\t".join(quoted)


class _WorkbookScan:
    """The sizes of a workbook, measured from its XML and checked before the library reads it.

    The library makes each sheet dense, and ends the process if a stray cell or a repeat count asks
    for more memory than there is.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.cells = 0
        self.longest = self.shared = 0  # of XLSX's shared strings, and the cells that use one
        self.letters = 0  # in ODS cells, with their repeats
        self.unknown = ""  # a cell that the library takes for an empty one
        self.formats: list[str] = []
        if not zipfile.is_zipfile(path):
            read_bytes(path, MAX_FILE_BYTES)  # names the cause if it is missing or too large
            raise InputError(
                f"{path}: it is cut short, has a password, or is not a workbook. Save it again as "
                "XLSX, or the sheet as CSV."
            )
        with open_archive(path) as archive:
            parts = [m for m in archive.infolist() if not m.filename.lower().endswith(_PICTURES)]
            check_size(f"{path}, unpacked", sum(m.file_size for m in parts), MAX_SHEET_BYTES)
            if any(m.filename.lower().endswith("workbook.bin") for m in parts):
                raise InputError(f"{path}: this is a binary workbook. Save it as XLSX.")
            for member in parts:
                with archive.open(member) as stream:
                    if b"<" in stream.peek(8)[:8]:  # type: ignore[attr-defined]
                        self._measure(_closed_elements(path, stream))
        check_size(f"{path}, unpacked", self.longest * self.shared + self.letters, MAX_FILE_BYTES)

    def _check_extent(self, height: int, width: int) -> None:
        if self.cells + height * width > MAX_TABLE_CELLS:
            limit = f"{MAX_TABLE_CELLS:,} cells"
        elif height > MAX_ROBOTS + MAX_TITLES:
            limit = f"{MAX_ROBOTS:,} robots"
        else:
            return
        raise InputError(
            f"{self.path}: with a sheet that reaches row {height:,} and column {width:,}, it is "
            f"past the limit of {limit}. Delete the cells and sheets that are not needed."
        )

    def _measure(self, elements: Iterator[tuple[str, Any]]) -> None:
        """Add up the cells and letters of one XML part, of either format."""
        row = column = height = width = letters = 0
        filled = False
        for tag, element in elements:
            get = element.attrib.get
            if tag == "c":  # XLSX
                name, digits = _CELL_NAME.match(get("r", "")).groups()  # type: ignore[union-attr]
                column = _column_number(name) if name else column + 1
                if len(element):
                    filled = True
                    width = max(width, column)
                    height = max(height, int(digits or 0))
                    self.shared += get("t") == "s"
                    has_result = any(part.text for part in element if part.tag[-1] != "f")
                    is_formula = element[0].tag[-1] == "f" and get("t") != "str"
                    if get("t") == "e" or (is_formula and not has_result):
                        self.unknown = self.unknown or get("r", "?")
            elif tag == "row":
                row = int(get("r", row + 1))
            elif tag in ("table-cell", "covered-table-cell"):  # ODS
                repeats = _count(element, "number-columns-repeated")
                column += repeats
                if len(element) or any(
                    "value" in key or "formula" in key for key in element.attrib
                ):
                    filled = True
                    width = max(width, column)
                    spaces = sum(_count(part, "c") for part in element.iter())
                    letters += repeats * (len("".join(element.itertext())) + spaces)
            elif tag == "table-row":
                repeats = _count(element, "number-rows-repeated")
                row = row + repeats
                self.letters = self.letters + repeats * letters
                letters = 0
            elif tag == "si":
                self.longest = max(self.longest, len("".join(element.itertext())))
            elif tag == "numFmt":
                self.formats.extend(re.findall(r'"([^"]*)"', get("formatCode", "")))
            if tag in ("row", "table-row"):
                height = max(height, row) if filled else height
                column = 0
                filled = False
                element.clear()
            self._check_extent(max(height, 1), width)
            if tag in ("sheetData", "table"):
                self.cells += height * width
                row = height = width = 0


def _closed_elements(path: Path, stream: Any) -> Iterator[tuple[str, Any]]:
    """Yield each XML element as it closes, with its tag less the namespace."""
    try:
        for _, element in ElementTree.iterparse(stream):
            yield element.tag.rpartition("}")[2], element
    except (ElementTree.ParseError, LookupError) as error:
        raise InputError(f"{path}: it is damaged ({error}). Save it again.") from error


def _column_number(letters: str) -> int:
    """The number of a column, from 1 for A."""
    number = 0
    for letter in letters[:8].upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _count(element: Any, name: str) -> int:
    """The repeat count in an ODS attribute, which is 1 by default."""
    return next((abs(int(v)) for key, v in element.attrib.items() if key.endswith("}" + name)), 1)
