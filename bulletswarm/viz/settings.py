"""A scenario's settings as short texts, which differ wherever the settings do."""

import hashlib
import os
import re
from collections.abc import Iterator
from typing import Any

from bulletswarm.scenario.loading.schema import Scenario

_MOST_TABLES = 40  # of a list, that get a key each
_LONGEST_LIST = 80  # characters


def settings_of(scenario: Scenario) -> dict[str, str]:
    """Spell each setting by its dotted key. One that is unset or empty is left out."""
    return dict(_dotted(scenario.model_dump()))


def _dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        elif _is_few_tables(value):
            for number, entry in enumerate(value):
                yield f"{prefix}{key}.{number}", _text(entry)
        elif value is not None:
            yield f"{prefix}{key}", _text(value)


def _is_few_tables(value: Any) -> bool:
    is_short = isinstance(value, list) and len(value) <= _MOST_TABLES
    return is_short and all(isinstance(entry, dict) for entry in value)


def _text(value: Any) -> str:
    """Spell a value much as TOML does. A long list gives its length and a digest."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {text}" for key, text in _dotted(value)) + "}"
    if isinstance(value, list | tuple):
        text = f"[{', '.join(map(_text, value))}]"
        if len(text) <= _LONGEST_LIST:
            return text
        digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()
        return f"list of {len(value)} #{digest[:6]}"
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return f"{value + 0.0:.12g}"  # the sum makes −0 plain
    if not isinstance(value, str):
        return str(value)
    # Loading makes paths absolute, but a page is sent to others, and its sidebar is narrow.
    folder = re.escape(os.path.join(os.getcwd(), ""))
    return re.sub(rf"^(sb3:)?{folder}", r"\1", value)
