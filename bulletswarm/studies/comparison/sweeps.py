"""Reading KEY=V1,V2."""

import json
import re
from collections.abc import Iterable
from typing import Any

from bulletswarm.errors import InputError
from bulletswarm.scenario.loading import parse_value

_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", re.DOTALL)


def parse_sweeps(texts: Iterable[str]) -> dict[str, list[Any]]:
    sweeps: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, listed = (part.strip() for part in text.partition("="))
        parts = _split(listed)
        if not (key and equals and all(parts)):
            raise InputError(f"--sweep {text}: give KEY=V1,V2, such as sensing.noise=0,0.01,0.03.")
        if key in sweeps:
            raise InputError(f"--sweep {key} is given twice. List all its values in one --sweep.")
        values = sweeps[key] = [parse_value(part, key) for part in parts]
        for number, (part, value) in enumerate(zip(parts, values, strict=True)):
            if value in values[:number]:
                raise InputError(f"--sweep {key} lists {part} twice. Keep one.")
            try:
                json.dumps(value, allow_nan=False)
            except (TypeError, ValueError):
                raise InputError(
                    f"--sweep {key}: {part} is a date or is not finite. Give a number, or quote it."
                ) from None
    return sweeps


def _split(text: str) -> list[str]:
    """At the commas outside brackets and quotes."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]
