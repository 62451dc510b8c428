"""Counts, lists and users' names, as the sentences, charts and tables of a report show them."""

import re
from collections.abc import Sequence

from bulletswarm.viz.style import one_line


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as '1 seed' or '1,200 seeds'."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def listed(items: Sequence[str], most: int | None = None, joint: str = "and") -> str:
    """Join items as 'a, b and c'. Of more than `most`, the last ones are only counted."""
    if most is not None and len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} others"]
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} {joint} {items[-1]}"


def short_name(text: str, limit: int = 80) -> str:
    """A user's name for something, on one line. A long one loses its start, as paths share it."""
    return one_line(text[::-1], limit)[::-1]


def wrap(text: str, width: int) -> list[str]:
    """Break a name into lines, where it can between the words of a key or a path."""
    lines = [""]
    for piece in re.findall(rf"(?:\d\.\d|[^._/:, ]|/s\b){{1,{width - 1}}}[._/:, ]?|.", text):
        if len(lines[-1] + piece.rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    return [line.strip() for line in lines]
