"""One HTML file that needs nothing else: no script, no font, no request.

Every string is escaped on its way in, unless it is `Markup`, which only this module makes.
"""

import base64
import html
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from bulletswarm.files import atomic_file
from bulletswarm.viz import style

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f\u202a-\u202e\u2066-\u2069]")
_SHEET = f"""
body {{ font: 15px/1.5 system-ui, sans-serif; color: {style.INK}; background: white;
  max-width: 1120px; margin: 0 auto; padding: 28px 24px 60px; overflow-wrap: break-word }}
h1 {{ font-size: 26px; margin: 0 }}
h2 {{ font-size: 20px; margin: 38px 0 8px; padding-top: 14px; border-top: 1px solid {style.FAINT} }}
h3 {{ font-size: 15px; margin: 24px 0 4px }}
p, li {{ max-width: 54em; margin: 6px 0 }}
pre {{ font-size: 12.5px; background: #f4f6f8; padding: 10px 12px; white-space: pre-wrap }}
summary {{ cursor: pointer; font-weight: 600; margin: 12px 0 4px }}
figure {{ margin: 18px 0 }}
img {{ width: 100% }}
figcaption, .note {{ font-size: 13px; color: {style.MUTED}; max-width: none }}
aside {{ background: #fff8e6; border-left: 4px solid {style.LEADER}; padding: 8px 16px;
  margin: 18px 0 }}
aside ul {{ margin: 0; padding-left: 18px }}
aside li {{ max-width: none }}
.scroll {{ overflow-x: auto; margin: 8px 0 }}
table {{ border-collapse: collapse; width: 100%; font-size: 13.5px; line-height: 1.3;
  font-variant-numeric: tabular-nums; border-bottom: 1.5px solid {style.INK} }}
th, td {{ padding: 5px 10px; text-align: right; vertical-align: top }}
th {{ border-bottom: 1.5px solid {style.INK}; vertical-align: bottom }}
tr + tr td {{ border-top: 1px solid {style.FAINT} }}
.words {{ text-align: left; overflow-wrap: anywhere; min-width: 7em }}
small {{ display: block; font-size: 11.5px; font-weight: 400; color: {style.MUTED};
  white-space: nowrap }}
.better {{ color: {style.GOOD}; font-weight: 700 }}
.worse {{ color: {style.BAD}; font-weight: 700 }}
.swatch {{ display: inline-block; width: 10px; height: 10px; border-radius: 5px; margin-right: 7px;
  print-color-adjust: exact }}
@media print {{ figure, tr {{ break-inside: avoid }} h2, h3 {{ break-after: avoid }} }}
"""


class Markup(str):
    """HTML that is safe as it stands."""


def tag(name: str, /, *content: str, **attributes: str) -> Markup:
    """`class_` stands for `class`."""
    listed = "".join(f' {key.rstrip("_")}="{_escape(text)}"' for key, text in attributes.items())
    if name in ("img", "meta"):
        return Markup(f"<{name}{listed}>")
    return Markup(f"<{name}{listed}>{join(content)}</{name}>")


def join(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else _escape(part) for part in parts))


def note(text: str) -> Markup:
    return tag("p", text, class_="note")


def bullets(items: Iterable[str]) -> Markup:
    return tag("ul", *(tag("li", item) for item in items))


def folded(title: str, *content: str) -> Markup:
    return tag("details", tag("summary", title), *content)


def cell(text: str, *small: str, tone: str = "") -> Markup:
    """A value with lines of small print below it. `tone` is 'better', 'worse' or empty."""
    value = tag("span", text, class_=tone) if tone else text
    return join([value, *(tag("small", line) for line in small if line)])


def keyed(name: str, color: str) -> Markup:
    """A series' name after a dot of its colour in the charts."""
    return join([tag("span", class_="swatch", style=f"background: {color}"), name])


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> Markup:
    """The first `words` columns hold words, and the others numbers."""

    def line(kind: str, cells: Sequence[str]) -> Markup:
        left = (tag(kind, text, class_="words") for text in cells[:words])
        return Markup(tag("tr", *left, *(tag(kind, text) for text in cells[words:])) + "\n")

    head, body = tag("thead", line("th", headings)), tag("tbody", *(line("td", r) for r in rows))
    return tag("div", tag("table", head, body), class_="scroll")


def figure(svg: bytes, caption: str) -> Markup:
    """As an image, which a reader can save for a paper and which can run nothing."""
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    image = tag("img", src=source, alt=caption.partition(". ")[0])
    return tag("figure", image, tag("figcaption", caption))


def write_page(path: Path, title: str, body: Iterable[str]) -> None:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        Markup(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(_SHEET)),
    )
    page = tag("html", head, tag("body", tag("h1", title), *body), lang="en")
    with atomic_file(path, overwrite=True) as draft:
        draft.write_text(f"<!DOCTYPE html>\n{page}\n", "utf-8", errors="backslashreplace")


def _escape(text: str) -> str:
    return html.escape(_CONTROL_CHARACTERS.sub("\ufffd", text))
