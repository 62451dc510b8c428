"""The warning that names what a file holds and its reader does not use."""

from collections.abc import Collection, Iterable, Sequence

from bulletswarm.errors import warn
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.tables.columns import read_label
from bulletswarm.formats.read.tables.numerals import TextRow, is_count
from bulletswarm.geometry.validation import listed

Name = str | int  # a column that has no name goes by its number, from 1


def left_out(noun: str, names: Iterable[Name]) -> str:
    """Name the first few and count the rest, as in "columns 'a', 'b' were left out"."""
    shown = [excerpt(name) if isinstance(name, str) else name for name in dict.fromkeys(names)]
    return f"{listed(noun, shown)} {'were' if len(shown) > 1 else 'was'} left out"


def warn_of_unused(source: object, noun: str, names: Sequence[Name], advice: str) -> None:
    """Give one warning for all these columns, keys or sheets, if there are any."""
    if names:
        warn(f"{source}: {left_out(noun, names)}. {advice}")


def unused_columns(
    header: TextRow | None, rows: Sequence[TextRow], used: Collection[int | None]
) -> list[Name]:
    """The columns that are not `used`, without those that are empty or only number the rows."""
    names: list[Name] = []
    for column in range(max((len(row.cells) for row in rows), default=0)):
        if column in used:
            continue
        label = header.cell(column).strip() if header else ""
        cells = [row.cell(column) for row in rows]
        if any(cells) and not is_index(label, cells):
            names.append(label or column + 1)
    return names


def is_index(label: str, cells: list[str]) -> bool:
    """Whether a column only numbers the rows, as the index that pandas saves does."""
    is_unnamed = label in ("", "#", "Unnamed: 0")
    return (is_unnamed or read_label(label).role in ("index", "name")) and is_count(cells)
