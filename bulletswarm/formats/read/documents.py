"""TOML, JSON and YAML: read within limits, never run, and explained when mistyped."""

import json
import re
import tomllib
from collections.abc import Iterator
from itertools import islice
from typing import Any

from bulletswarm.errors import InputError
from bulletswarm.files import PathLike
from bulletswarm.formats.read.text import (
    blank_strings,
    check_decimal_commas,
    excerpt,
    read_text,
    straighten,
    syntax_error,
    too_deep,
)
from bulletswarm.limits import MAX_NESTING, MAX_VALUES

# Filled by a reader on request: the line on which each list or mapping opens, by its id().
Lines = dict[int, int]

# tomllib's memory grows with the square of a dotted key's length.
_LONG_KEY = re.compile(rf'(?:\.[ \t]*+[\w"-]++[ \t]*+){{{MAX_NESTING}}}')
# Comments and trailing commas, which JavaScript allows.
_BEYOND_JSON = [
    re.compile(rf'(?P<string>"(?:[^"\\]++|\\.)*+"?)|{extra}')
    for extra in ("//.*", r",(?=\s*+[\]}])")
]


def read_toml(path: PathLike) -> dict[str, Any]:
    text = straighten(read_text(path))
    if _LONG_KEY.search(blank_strings(text)):
        raise too_deep(path)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        line = int(found[1]) if found else text.rstrip().count("\n") + 1
        raise syntax_error(path, "TOML", text, line, cause) from error
    check_decimal_commas(path, text)
    _check_nesting(path, document)
    return document


def read_json(path: PathLike, encoding: str | None = None, lines: Lines | None = None) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                raise InputError(f"{path}: the key {excerpt(key)} appears twice. Keep one.")
            table[key] = value
        return table

    text = straighten(read_text(path, encoding))
    for extra in _BEYOND_JSON:
        text = extra.sub(lambda match: match["string"] or "", text)
    try:
        document = json.loads(text, object_pairs_hook=unique, strict=False)
    except RecursionError:
        raise too_deep(path) from None
    except json.JSONDecodeError as error:
        raise syntax_error(path, "JSON", text, error.lineno, error.msg) from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: a number has thousands of digits. Shorten it.") from error
    check_decimal_commas(path, text)
    _check_nesting(path, document)
    if lines is not None:
        lines.update(zip(map(id, _collections(document)), _opening_lines(text), strict=False))
    return document


def read_yaml(path: PathLike, encoding: str | None = None, lines: Lines | None = None) -> Any:
    from bulletswarm.formats.read.safe_yaml import parse_yaml  # PyYAML is slow to import

    return parse_yaml(path, read_text(path, encoding), {} if lines is None else lines)


def _collections(value: Any) -> Iterator[Any]:
    """Every list and mapping, in the order in which they open."""
    if isinstance(value, dict | list):
        yield value
        for item in value.values() if isinstance(value, dict) else value:
            yield from _collections(item)


def _opening_lines(text: str) -> Iterator[int]:
    numbered = enumerate(blank_strings(text).split("\n"), 1)
    openings = (n for n, line in numbered for _ in range(line.count("[") + line.count("{")))
    return islice(openings, MAX_VALUES)


def _check_nesting(path: PathLike, document: Any) -> None:
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(MAX_NESTING):
        groups = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for group in groups for item in group if isinstance(item, dict | list)]
    if level:
        raise too_deep(path)
