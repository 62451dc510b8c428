"""A square matrix from a file, such as a stress matrix."""

from pathlib import Path
from typing import Any

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.formats.read.documents.json_toml import plain_key
from bulletswarm.formats.read.documents.repeats import read_despite_repeats
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.readers import TableText, read_content
from bulletswarm.formats.read.tables.numerals import is_count, is_number, read_numbers
from bulletswarm.formats.read.tables.sections import split_sheet
from bulletswarm.formats.read.unused import warn_of_unused
from bulletswarm.limits import MAX_COORDINATE, MAX_TABLE_CELLS
from bulletswarm.storage.files import PathLike


def read_matrix(path: PathLike, names: tuple[str, ...]) -> Floats:
    """Read a matrix (N, N). Of several variables or sheets, take that with one of these `names`."""
    content = read_content(Path(path), preferred=names)
    if isinstance(content, TableText):
        matrix = _from_text(content)
    else:
        matrix = read_despite_repeats(
            *content,
            lambda data: _numbers(str(path), _chosen(str(path), data, names)),
            np.ndarray.tolist,
        )
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"{path}: its numbers are {' × '.join(map(str, matrix.shape)) or 1}. Give a square "
            "matrix, with a row and a column for each robot."
        )
    if not (np.abs(matrix) <= MAX_COORDINATE).all():
        raise InputError(f"{path}: an entry is NaN or past {MAX_COORDINATE:g}. Correct it.")
    return matrix


def _from_text(text: TableText) -> Floats:
    """Read a table's numbers, without its titles and the labels of its rows and columns."""
    sheet = split_sheet(text.source, text.text, text.delimiter)
    first = next((i for i, row in enumerate(sheet.rows) if sum(map(is_number, row.cells)) > 1), 0)
    rows = sheet.rows[first:]
    width = max((len(row.cells) for row in rows), default=0)
    top = rows[0].cells if rows else [""]
    if is_count(top[1:] if top[0] == "" else top) and len(rows) > len(top) - (top[0] == ""):
        rows = rows[1:]
    labels = [row.cells[0] for row in rows]
    labelled = width == len(rows) + 1 and (is_count(labels) or not any(map(is_number, labels)))
    return read_numbers(text.source, rows, range(labelled, width), sheet.delimiter)


def _chosen(source: str, data: Any, names: tuple[str, ...]) -> Any:
    """Find the one value that has one of the `names`, or else the one that is square."""
    if not isinstance(data, dict):
        return data
    found = [key for key in data if plain_key(key) in names and data[key] is not None] or [
        key for key, value in data.items() if _is_square(value)
    ]
    if len(found) == 1:
        others = [str(key) for key in data if key != found[0]]
        warn_of_unused(source, "variable", others, f"The matrix is {excerpt(found[0])}.")
        return _chosen(source, data[found[0]], names)
    cause = (
        f"{excerpt(', '.join(map(str, found)))} could each be the matrix"
        if found
        else "it holds no full square matrix"
    )
    raise InputError(f"{source}: {cause}. Save one, not as sparse, under the name `{names[0]}`.")


def _is_square(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 2 and len(value) == value.shape[1] > 1
    rows = value if isinstance(value, list) else []
    return len(rows) > 1 and all(isinstance(row, list) and len(row) == len(rows) for row in rows)


def _numbers(source: str, data: Any) -> Floats:
    try:
        array = np.asarray(data)
        if array.size <= MAX_TABLE_CELLS and array.dtype.kind in "iufU":  # YAML has 1e-3 as text
            return array.astype(float)
    except ValueError:
        pass
    raise InputError(
        f"{source}: it should hold rows of real numbers, all of one length, and at most the limit "
        f"of {MAX_TABLE_CELLS:,}. Save the matrix again."
    )
