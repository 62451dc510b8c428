"""The manual's pages, and the fenced blocks in them."""

import re
from pathlib import Path
from subprocess import check_output
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# A reader follows these from top to bottom in an empty folder, and so does test_tutorials.py.
LESSONS = sorted([*ROOT.glob("docs/tutorials/*.md"), *ROOT.glob("docs/how-to/add-a-*.md")])

_FENCE = re.compile(r'^```(\w*)(?: title="(.*?)")?[^\n]*\n(.*?)^```', re.M | re.S)


class Block(NamedTuple):
    language: str
    title: str  # the file that the reader saves it as, if any
    text: str


def blocks(page):
    return [Block(*found) for found in _FENCE.findall(page.read_text("utf-8"))]


def texts(page, language):
    return [block.text for block in blocks(page) if block.language == language]


def lines_of(script):
    return script.replace("\\\n", "").splitlines()


def words_of(line):
    """As bash splits and expands them."""
    return check_output(
        ["bash", "-c", f"printf '%s\\n' {line}"], text=True, timeout=60
    ).splitlines()
