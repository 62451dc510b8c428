"""TOML, JSON and YAML: read within limits, never run, and explained when mistyped."""

import json
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import yaml

from bulletswarm.errors import InputError
from bulletswarm.files import PathLike
from bulletswarm.formats.read.slots import too_many_points
from bulletswarm.formats.read.text import (
    blank_strings,
    check_decimal_commas,
    excerpt,
    numbers_before,
    read_text,
    straighten,
    syntax_error,
    too_deep,
)
from bulletswarm.limits import MAX_NESTING, MAX_ROBOTS, MAX_VALUES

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
_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass
class Layout:
    """What a document's text has beside its data. A reader fills it on request."""

    lines: dict[int, int] = field(default_factory=dict)  # where a list or mapping opens, by id()
    comments: list[tuple[str, str]] = field(default_factory=list)  # the place, and the words

    def note_comments(self, text: str, mark: str) -> None:
        for match in islice(re.finditer(rf"{mark}(?<!\S{mark})(.*)", text), _MAX_COMMENTS):
            self.comments.append(("a comment", match[1]))


def plain_key(key: Any) -> str:
    return re.sub(r"[-_ ]", "", str(key).strip().lower())


def _text_of(path: PathLike, encoding: str | None, openings: re.Pattern[str] = _OPENING) -> str:
    """Parsing a list of too many robots would take many seconds, so the usual ones are counted."""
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
    text = _text_of(path, None, _TOML_OPENING)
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


def read_json(path: PathLike, encoding: str | None = None, layout: Layout | None = None) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                raise InputError(f"{path}: the key {excerpt(key)} appears twice. Keep one.")
            table[key] = value
        return table

    text = _text_of(path, encoding)
    if layout is not None:
        layout.note_comments(text, "//")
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
    if layout is not None:
        layout.lines.update(
            zip(map(id, _collections(document)), _opening_lines(text), strict=False)
        )
    return document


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


class _Loader(_SafeLoader):
    lines: dict[int, int]

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        value = super().construct_object(node, deep)
        if isinstance(value, dict | list):
            self.lines[id(value)] = node.start_mark.line + 1
        return value

    def integer(self, node: yaml.ScalarNode) -> int | str:
        """YAML 1.1 would read 010 as 8 and 1:30 as 90."""
        text = self.construct_scalar(node)
        return text if ":" in text else int(text, 0 if "x" in text or "b" in text else 10)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.integer)


def read_yaml(path: PathLike, encoding: str | None = None, layout: Layout | None = None) -> Any:
    """Builds only plain data, and its aliases cannot blow up."""
    text = _text_of(path, encoding)
    layout = layout or Layout()
    layout.note_comments(text, "#")
    try:
        _check_events(path, text)
        loader = _Loader(text)
        loader.lines = layout.lines
        document = loader.get_single_data()
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        if "constructor for the tag" in str(error.problem):
            raise InputError(
                f"{path}, line {line}: a tag (!) asks for an object, and only plain data is read. "
                "Write plain lists and numbers, as yaml.safe_dump does."
            ) from error
        if "\t" in "".join(text.split("\n")[line - 1 : line]):
            raise InputError(
                f"{path}, line {line}: YAML does not allow a tab here. Indent with spaces."
            ) from error
        raise syntax_error(path, "YAML", text, line, str(error.problem)) from error
    except Exception as error:  # PyYAML lets through whatever a mistagged value raises
        raise InputError(
            f"{path}: this is not valid YAML ({excerpt(error)}). Correct or remove that value."
        ) from error
    check_decimal_commas(path, text)
    return document


def _check_events(path: PathLike, text: str) -> None:
    """Measure the document, aliases expanded, before anything is built; refuse repeated keys."""
    too_many = InputError(
        f"{path}: with its aliases expanded it is past the limit of {MAX_VALUES:,} values. "
        "Check that it is the right file, or use a CSV table."
    )
    if len(text) > MAX_VALUES and sum(numbers_before(text, ",]}\n")) > MAX_VALUES:
        raise too_many
    total = 0
    anchored: dict[str, tuple[int, int]] = {}  # anchor: values, levels
    stack: list[_Collection] = []
    for event in yaml.parse(text, _Loader):
        levels = 0
        if isinstance(event, yaml.CollectionEndEvent):
            closed = stack.pop()
            levels = closed.levels
            if closed.anchor:
                anchored[closed.anchor] = (total - closed.start, levels)
        elif isinstance(event, yaml.NodeEvent):
            if stack:
                stack[-1].add(path, event)
            if isinstance(event, yaml.CollectionStartEvent):
                stack.append(_Collection(event, total))
                if event.anchor:  # an alias inside its own anchor is endless
                    anchored[event.anchor] = (1, MAX_NESTING + 1)
            size = 1
            if isinstance(event, yaml.AliasEvent):
                size, levels = anchored.get(str(event.anchor), (1, 0))
            total += size
        if len(stack) + levels > MAX_NESTING:
            raise too_deep(path)
        if stack:
            stack[-1].levels = max(stack[-1].levels, levels + 1)
        if total > MAX_VALUES:
            raise too_many


class _Collection:
    """A list or mapping whose end has not been reached."""

    def __init__(self, event: yaml.CollectionStartEvent, start: int) -> None:
        self.anchor, self.start = event.anchor, start
        self.is_mapping = isinstance(event, yaml.MappingStartEvent)
        self.keys: set[str] = set()
        self.children, self.levels = 0, 1

    def add(self, path: PathLike, event: Any) -> None:
        is_key = self.is_mapping and self.children % 2 == 0
        self.children += 1
        if is_key and isinstance(event, yaml.ScalarEvent) and event.value != "<<":
            if event.value in self.keys and event.start_mark:
                raise InputError(
                    f"{path}, line {event.start_mark.line + 1}: the key {excerpt(event.value)} "
                    "appears twice. Rename or remove one."
                )
            self.keys.add(event.value)
