"""The page: its template, scripts and style, the 3D library and the runs, in one file."""

import base64
import hashlib
import html
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jinja2 import Environment, StrictUndefined

from bulletswarm.errors import InputError
from bulletswarm.sim.recording.record import Record
from bulletswarm.storage.files import PathLike
from bulletswarm.storage.kinds import VIEWER_PAGE
from bulletswarm.storage.results import atomic_file, check_file
from bulletswarm.viz import marks, style
from bulletswarm.viz.titles import titles_of
from bulletswarm.viz.viewer.library import deck_gl
from bulletswarm.viz.viewer.scene import packed_scene

# Bytes of packed runs. Base64 adds a third, and the library 2 MB, so a page stays under 30 MB.
_BUDGET = 20_000_000
SMALL_BUDGET = 5_000_000  # for a page in a notebook, or one of many
_HERE = Path(__file__).parent
_SCRIPTS = (
    "unpack", "format", "events", "run", "layers", "stage", "chart", "differences", "sidebar",
    "player", "address", "main",
)  # fmt: skip


def write_page(records: Sequence[Record], path: PathLike, overwrite: bool = False) -> None:
    """Write a page that plays these runs side by side."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the name of a viewer page should end in .html.")
    check_file(path, VIEWER_PAGE, overwrite)
    page = _page_of(records, _BUDGET)
    with atomic_file(path, VIEWER_PAGE, overwrite) as draft:
        draft.write_text(page, "utf-8", newline="")


def notebook_frame(record: Record) -> str:
    """Put a run's page in a frame, whose sandbox keeps it apart from the notebook's own."""
    page = html.escape(_page_of([record], SMALL_BUDGET))
    return (
        '<div><iframe title="bulletswarm viewer" sandbox="allow-scripts" '
        f'style="width: 100%; height: 640px; border: 0" srcdoc="{page}"></iframe></div>'
    )


def page_html(title: str, scenes: Sequence[bytes]) -> str:
    """Fill the page's template. `scenes` are from `packed_scene`."""
    library = deck_gl()
    script = "\n".join(['"use strict";', *(_text(f"static/{name}.js") for name in _SCRIPTS)])
    ramp = style.strain_colors(np.linspace(-1, 1, 41) * style.STRAIN_RANGE)
    palette = {
        "series": style.PALETTE,
        "strain": np.rint(255 * ramp).astype(int).tolist(),
        "strainRange": style.STRAIN_RANGE,
        "flashTime": marks.FLASH_TIME,
    }
    jinja = Environment(autoescape=True, undefined=StrictUndefined, keep_trailing_newline=True)
    return jinja.from_string(_text("page.html.jinja")).render(
        title=style.one_line(title, 200),
        style=_text("static/viewer.css"),
        script=script,
        hashes=[_base64(hashlib.sha256(s).digest()) for s in (script.encode(), library.script)],
        palette=palette,
        library=library,
        licence=_text("static/deck.gl-LICENSE.txt"),
        scenes=scenes,
        base64=_base64,
    )


def _page_of(records: Sequence[Record], budget: int) -> str:
    if not records:
        raise InputError("There is no run to show. Give at least one.")
    scenes = [
        packed_scene(record, title, budget // len(records))
        for record, title in zip(records, titles_of(records), strict=True)
    ]
    return page_html(", ".join(dict.fromkeys(each.scenario.name for each in records)), scenes)


def _text(name: str) -> str:
    return (_HERE / name).read_text("utf-8")


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
