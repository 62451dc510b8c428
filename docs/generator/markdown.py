"""The generated blocks of a page, and the tables in them."""

import re
from collections.abc import Callable, Iterable, Sequence

BLOCK = re.compile(r"^<!-- generated: (.+?) -->\n.*?^<!-- end -->$", re.M | re.S)


def fill_blocks(page: str, content: Callable[[str], str]) -> str:
    """Replace the inside of each block by the content for its subject."""
    return BLOCK.sub(
        lambda found: f"<!-- generated: {found[1]} -->\n\n{content(found[1])}\n\n<!-- end -->", page
    )


def require_blocks(subjects: Iterable[str], wanted: Iterable[str]) -> None:
    """Refuse a page that leaves something out, or describes what no longer exists."""
    given, needed = set(subjects), set(wanted)
    if missing := sorted(needed - given):
        raise ValueError(f"Add `<!-- generated: {missing[0]} -->` and `<!-- end -->` to its page.")
    if extra := sorted(given - needed):
        raise ValueError(f"The source has no {extra[0]}. Remove its block from the reference.")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Lay out a table. Its cells are phrases, so they lose their last full stop."""
    lines = [_row(header), "|" + "---|" * len(header), *map(_row, rows)]
    return "\n".join(lines)


def _row(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cell.removesuffix(".").replace("|", r"\|") for cell in cells) + " |"


def anchor(heading: str) -> str:
    """Spell a heading's anchor as GitHub and the site do."""
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def first_sentence(text: str) -> str:
    """Take a docstring's first sentence, on one line."""
    return re.split(r"(?<=\.) ", " ".join(text.split()), maxsplit=1)[0]
