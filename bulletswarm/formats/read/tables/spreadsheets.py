"""One sheet of an XLSX or ODS workbook, as a table in text."""

import io
import re
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook

from bulletswarm.errors import InputError, suggest, warn
from bulletswarm.formats.read.documents.json_toml import plain_key
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.frames import read_notes
from bulletswarm.formats.read.tables.number_formats import shown_words
from bulletswarm.formats.read.tables.numerals import is_length
from bulletswarm.formats.read.tables.workbook_scan import WorkbookScan
from bulletswarm.formats.read.units import METRES
from bulletswarm.formats.read.unused import warn_of_unused
from bulletswarm.limits import MAX_FILE_BYTES
from bulletswarm.storage.files import read_bytes

_NOTE_ROWS = 200  # of a sheet without points, that are searched for a unit or a frame


def read_sheet(path: Path, select: str | None, preferred: tuple[str, ...] = ()) -> tuple[str, str]:
    """Read a sheet's name, and its cells as text between tabs, with row n on line n."""
    scan = WorkbookScan(path)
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
    written = [name for name, rows in sheets.items() if _has_cells(rows)]
    named = [name for name in filled if plain_key(name) in preferred]
    found = named or filled or [*written, *sheets][:1]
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
    declined = [] if select is None else filled  # shapes that the user did not choose
    unused = [name for name in written if name != chosen and name not in declined]
    warn_of_unused(path, "sheet", unused, f"Only {excerpt(chosen)} was read.")
    has_units = _add_shown_units(path, chosen, sheets[chosen])
    notes = [("a sheet's name", chosen)]
    for name in sheets.keys() - {chosen, *filled}:
        rows = (": ".join(filter(None, map(_text, row))) for row in sheets[name][:_NOTE_ROWS])
        notes += [(f"sheet {excerpt(name)}", row) for row in rows]
    text = "\n".join(map(_line, sheets[chosen]))
    has_units |= bool(re.search(r"[xX]\W*[\[(_/ ]\s*(?:[cmk]?m|ft|in)\b", text[:2000]))
    if not preferred and (quote := read_notes(str(path), notes, has_units)):
        warn(f"{path}: {quote} may name the axes, which only formation.axes or a header can set.")
    return chosen, text


def _add_shown_units(path: Path, sheet: str, rows: list[list[Any]]) -> bool:
    """Write into `rows` the units that number formats show, and say whether there are any."""
    has_units = False
    others = []
    for (row, column), words in shown_words(path, sheet).items():
        cell = rows[row][column] if row < len(rows) and column < len(rows[row]) else None
        if type(cell) not in (int, float):
            continue
        if words.lower() in METRES:
            rows[row][column] = f"{_text(cell)} {words}"
            has_units = True
        else:
            others.append(words)
    source = f"{path}, sheet {excerpt(sheet)}"
    advice = "Only a known length, such as cm, is read from a number format."
    warn_of_unused(source, "number format", others, advice)
    return has_units


def _has_cells(rows: list[list[Any]]) -> bool:
    return any(cell != "" for row in rows for cell in row)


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
