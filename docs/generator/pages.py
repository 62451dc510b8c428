"""The pages that have generated parts."""

from pathlib import Path

from docs.generator import commands, keys, names

REFERENCE = Path(__file__).parents[1] / "reference"
PAGES = {
    REFERENCE / "commands.md": commands.fill,
    REFERENCE / "scenarios.md": keys.fill,
    REFERENCE / "python.md": names.fill,
}


def regenerated(page: Path) -> str:
    """Return a page's text, with its generated parts as the source now gives them."""
    return PAGES[page](page.read_text("utf-8"))
