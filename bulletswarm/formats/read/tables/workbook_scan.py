"""A pass over a workbook's XML, which checks its sizes and finds cells that have no value."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from bulletswarm.errors import InputError
from bulletswarm.formats.read.arrays.archives import open_archive
from bulletswarm.formats.read.tables.sections import MAX_TITLES
from bulletswarm.limits import MAX_FILE_BYTES, MAX_ROBOTS, MAX_SHEET_BYTES, MAX_TABLE_CELLS
from bulletswarm.storage.files import check_size, read_bytes

_CELL_NAME = re.compile(r"\$?([A-Za-z]*)\$?(\d*)")
_PICTURES = (".png", ".jpg", ".jpeg")


class WorkbookScan:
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
                        self._measure(closed_elements(path, stream))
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
                named_row, named_column = cell_place(get("r", ""))
                column = named_column or column + 1
                if len(element):
                    filled = True
                    width = max(width, column)
                    height = max(height, named_row)
                    self.shared += get("t") == "s"
                    has_result = any(part.text for part in element if part.tag[-1] != "f")
                    is_formula = element[0].tag[-1] == "f" and get("t") != "str"
                    if get("t") == "e" or (is_formula and not has_result):
                        self.unknown = self.unknown or get("r", "?")
            elif tag == "row":
                row = int(get("r", row + 1))
            elif tag in ("table-cell", "covered-table-cell"):  # ODS
                repeats = repeat_count(element, "number-columns-repeated")
                column += repeats
                if len(element) or any(
                    "value" in key or "formula" in key for key in element.attrib
                ):
                    filled = True
                    width = max(width, column)
                    spaces = sum(repeat_count(part, "c") for part in element.iter())
                    letters += repeats * (len("".join(element.itertext())) + spaces)
            elif tag == "table-row":
                repeats = repeat_count(element, "number-rows-repeated")
                row = row + repeats
                self.letters = self.letters + repeats * letters
                letters = 0
            elif tag == "si":
                self.longest = max(self.longest, len("".join(element.itertext())))
            if tag in ("row", "table-row"):
                height = max(height, row) if filled else height
                column = 0
                filled = False
                element.clear()
            self._check_extent(max(height, 1), width)
            if tag in ("sheetData", "table"):
                self.cells += height * width
                row = height = width = 0


def closed_elements(path: Path, stream: Any) -> Iterator[tuple[str, Any]]:
    """Yield each XML element as it closes, with its tag less the namespace."""
    try:
        for _, element in ElementTree.iterparse(stream):
            yield element.tag.rpartition("}")[2], element
    except (ElementTree.ParseError, LookupError) as error:
        raise InputError(f"{path}: it is damaged ({error}). Save it again.") from error


def cell_place(name: str) -> tuple[int, int]:
    """The row and the column of a cell such as B7, from 1. A part that is missing is 0."""
    letters, digits = _CELL_NAME.match(name).groups()  # type: ignore[union-attr]
    column = 0
    for letter in letters[:8].upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(digits or 0), column


def attribute(element: Any, name: str) -> str:
    """The value of an attribute in any namespace, or nothing."""
    return next((v for key, v in element.attrib.items() if key.rpartition("}")[2] == name), "")


def repeat_count(element: Any, name: str) -> int:
    """The repeat count in an ODS attribute, which is 1 by default."""
    return abs(int(attribute(element, name) or 1))
