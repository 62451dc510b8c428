"""TOML and JSON: read within limits, never run, and explained when mistyped."""

import json
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from bulletswarm.errors import InputError
from bulletswarm.formats.read.documents.text import (
    blank_strings,
    check_decimal_commas,
    excerpt,
    read_text,
    straighten,
    syntax_error,
    too_deep,
)
from bulletswarm.formats.read.slots import too_many_points
from bulletswarm.limits import MAX_NESTING, MAX_ROBOTS, MAX_VALUES
from bulletswarm.storage.files import PathLike

# tomllib's memory grows with the square of a dotted key's length.
_LONG_KEY = re.compile(rf'(?:\.[ \t]*+[\w"-]++[ \t]*+){{{MAX_NESTING}}}')
# Comments and trailing commas, which JavaScript allows.
_BEYOND_JSON = [
    re.compile(rf'(?P<string>"(?:[^"\\]++|\\.)*+"?)|{extra}')
    for extra in ("//.*", r",(?=\s*+[\]}])")
]

LISTS = ("points", "positions", "slots", "formation", "coordinates", "drones", "robots", "agents")
# Where a list of robots may open, and then one entry more than the limit: in brackets, or indented.
_OPENING = re.compile(
    rf"\A(?:#.*\n|---\n)*|\b(?:{'|'.join(LISTS)}|crazyflies|x)[\"']?[ \t]*[:=][ \t]*\n?", re.I
)
_TOML_OPENING = re.compile(r"formation\][^\[]*?\bpoints[ \t]*=")
_ENTRY = r"\s*+(?:\[[^\[\]{}\d]*+\d[^\[\]{}]*+\]|\{[^{}]*+\}|[-+.\deE]++)\s*+"
_LONG_LIST = re.compile(
    rf"\s*+\[(?:{_ENTRY},){{{MAX_ROBOTS}}}{_ENTRY}"
    r"|(?=( *+)(- |(?=\w)).*(?:\n\1 .*){0,3}?\d)"
    rf"(?:\1\2(?!#)(?:(?<=- )|\w).*+(?:\n\1 .*+|\n(?=\n))*+\n?){{{MAX_ROBOTS + 1}}}"
)
_SEARCHED = 2**16  # characters at the start, in which a list's opening is looked for
_MAX_COMMENTS = 1000


@dataclass
class SourceMap:
    """The line numbers and comments of a document's text, which a reader fills in on request."""

    lines: dict[int, int] = field(default_factory=dict)  # where a list or mapping opens, by id()
    comments: list[tuple[str, str]] = field(default_factory=list)  # the place, and the words
    # The place and the name of each key that a mapping repeats. The document has its last value.
    repeats: list[tuple[str, str]] = field(default_factory=list)
    with_first_values: Any = None  # the document as it is without those repeats

    def note_comments(self, text: str, mark: str) -> None:
        """Keep the comments that begin with `mark`."""
        for match in islice(re.finditer(rf"{mark}(?<!\S{mark})(.*)", text), _MAX_COMMENTS):
            self.comments.append(("a comment", match[1]))


def plain_key(key: Any) -> str:
    """A key in lower case, without its spaces, hyphens and underscores."""
    return re.sub(r"[-_ ]", "", str(key).strip().lower())


def document_text(
    path: PathLike, encoding: str | None, openings: re.Pattern[str] = _OPENING
) -> str:
    """Read a document's text with its typeset characters straightened, ready to be parsed.

    Parsing a list of too many robots would take many seconds, so the usual lists are counted first.
    """
    text = read_text(path, encoding)
    if len(text) > 4 * MAX_ROBOTS:
        for opening in islice(openings.finditer(text, 0, _SEARCHED), 8):
            if _LONG_LIST.match(text, opening.end()):
                raise too_many_points(path)
            if text[opening.end() :][:80].lstrip().startswith(("[", "- ")):
                break  # these are the points, and what follows may be longer
    if text.startswith("[" * (MAX_NESTING + 1)):
        raise too_deep(path)
    return straighten(text)


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file as plain data."""
    text = document_text(path, None, _TOML_OPENING)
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


def read_json(
    path: PathLike, encoding: str | None = None, source_map: SourceMap | None = None
) -> Any:
    """Read a JSON file, which may have comments and trailing commas.

    A repeated key is noted in the `source_map`, and without one it is refused.
    """

    def with_last_values(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                if source_map is None:
                    raise repeated_key(str(path), key)
                source_map.repeats.append((str(path), key))
            table[key] = value
        return table

    text = document_text(path, encoding)
    if source_map is not None:
        source_map.note_comments(text, "//")
    for extra in _BEYOND_JSON:
        text = extra.sub(lambda match: match["string"] or "", text)
    try:
        document = json.loads(text, object_pairs_hook=with_last_values, strict=False)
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
    if source_map is not None and source_map.repeats:  # its brackets no longer match the text's
        source_map.with_first_values = json.loads(
            text, object_pairs_hook=_with_first_values, strict=False
        )
        _check_nesting(path, source_map.with_first_values)
    elif source_map is not None:
        source_map.lines.update(
            zip(map(id, _collections(document)), _opening_lines(text), strict=False)
        )
    return document


def _with_first_values(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return dict(pairs) | dict(reversed(pairs))


def repeated_key(place: str, key: str) -> InputError:
    """The error for a key that is given twice, where that matters."""
    return InputError(f"{place}: the key {excerpt(key)} appears twice. Rename or remove one.")


def _collections(value: Any) -> Iterator[Any]:
    """Yield every list and mapping, in the order in which they open."""
    if isinstance(value, dict | list):
        yield value
        for item in value.values() if isinstance(value, dict) else value:
            yield from _collections(item)


def _opening_lines(text: str) -> Iterator[int]:
    """Yield the line of each opening bracket or brace."""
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
