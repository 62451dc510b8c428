"""Renders a report's page from a template that extends page.html.jinja."""

import re
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bulletswarm.studies.reports.figures import COLUMN_WIDTH, data_url
from bulletswarm.viz import style

_STUDIES = Path(__file__).parents[1]
_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f\u202a-\u202e\u2066-\u2069]")


def render(template: str, **names: Any) -> str:
    """Render a template, given by its path in `studies`. Users' text stays text."""
    loader = FileSystemLoader(_STUDIES)
    jinja = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    jinja.globals.update(names, style=style, data_url=data_url, COLUMN_WIDTH=COLUMN_WIDTH)
    page = jinja.get_template(template).render()
    return _CONTROL_CHARACTERS.sub("\ufffd", page.lstrip()) + "\n"
