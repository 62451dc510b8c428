"""The widths of a report's charts, and their saving for the page and for a paper."""

import base64
import io
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from bulletswarm.viz import style

PAGE_WIDTH = 11.0  # inches
PAPER_WIDTH = 7.0  # inches: both columns of a paper
COLUMN_WIDTH = 3.4  # inches: one column, or a phone's screen


def save_pdf(figure: Figure, path: Path) -> None:
    """Save a chart for a paper. Its fonts are TrueType, as publishers refuse Type 3."""
    with style.styled(), matplotlib.rc_context({"pdf.fonttype": 42}):
        style.save_figure(figure, path, metadata={"CreationDate": None})


def data_url(figure: Figure) -> str:
    """A chart as SVG in a URL. Text stays text, and the same figure gives the same bytes."""
    buffer = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "bulletswarm"}
    with style.styled(), matplotlib.rc_context(settings):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
