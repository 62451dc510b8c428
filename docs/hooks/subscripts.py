"""Sets the g_a of a formula as a subscript. The concepts write formulas as plain text."""

import re
from typing import Any

from mkdocs.structure.pages import Page

# A tag, which is left alone, or the index of a one-letter symbol.
INDEX = re.compile(r"<[^>]*>|(?<=\b\w)_([A-Za-z]{1,2}′?)(?![A-Za-z0-9_])")


def on_page_content(html: str, page: Page, **_: Any) -> str:
    if not page.file.src_uri.startswith("concepts/"):
        return html
    return INDEX.sub(lambda found: f"<sub>{found[1]}</sub>" if found[1] else found[0], html)
