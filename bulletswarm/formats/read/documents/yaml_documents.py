"""YAML: read within limits, never run, and explained when mistyped."""

from collections.abc import Container
from typing import Any

import yaml

from bulletswarm.errors import InputError
from bulletswarm.formats.read.documents.json_toml import SourceMap, document_text
from bulletswarm.formats.read.documents.text import (
    check_decimal_commas,
    excerpt,
    numbers_before,
    syntax_error,
    too_deep,
)
from bulletswarm.limits import MAX_NESTING, MAX_VALUES
from bulletswarm.storage.files import PathLike

_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_SafeLoader):
    """PyYAML's safe loader, which here also notes the line of each list and mapping."""

    lines: dict[int, int]
    skipped: Container[int] = ()  # the offsets of keys that are left out, with their values

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        node.value = [pair for pair in node.value if pair[0].start_mark.index not in self.skipped]
        super().flatten_mapping(node)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        value = super().construct_object(node, deep)
        if isinstance(value, dict | list):
            self.lines[id(value)] = node.start_mark.line + 1
        return value

    def integer(self, node: yaml.ScalarNode) -> int | str:
        """Read an integer as it looks, where YAML 1.1 would read 010 as 8 and 1:30 as 90."""
        text = self.construct_scalar(node)
        return text if ":" in text else int(text, 0 if "x" in text or "b" in text else 10)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.integer)


def read_yaml(path: PathLike, encoding: str | None, source_map: SourceMap) -> Any:
    """Read a YAML file as plain data, if it is within the limits with its aliases expanded."""
    text = document_text(path, encoding)
    source_map.note_comments(text, "#")
    try:
        repeats = _check_events(path, text)
        document = _load(text, source_map.lines, skipped=())
        if repeats:
            source_map.repeats = [
                (f"{path}, line {k.start_mark.line + 1}", k.value) for k in repeats
            ]
            source_map.with_first_values = _load(text, {}, {k.start_mark.index for k in repeats})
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


def _load(text: str, lines: dict[int, int], skipped: Container[int]) -> Any:
    loader = _Loader(text)
    loader.lines = lines
    loader.skipped = skipped
    return loader.get_single_data()


def _check_events(path: PathLike, text: str) -> list[Any]:
    """Measure the document, aliases expanded, before it is built. Returns the repeated keys."""
    too_many = InputError(
        f"{path}: with its aliases expanded it is past the limit of {MAX_VALUES:,} values. "
        "Check that it is the right file, or use a CSV table."
    )
    if len(text) > MAX_VALUES and sum(numbers_before(text, ",]}\n")) > MAX_VALUES:
        raise too_many
    total = 0
    repeats = []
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
            if stack and stack[-1].add(event):
                repeats.append(event)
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
    return repeats


class _Collection:
    """A list or mapping whose end has not been reached."""

    def __init__(self, event: yaml.CollectionStartEvent, start: int) -> None:
        self.anchor = event.anchor
        self.start = start
        self.is_mapping = isinstance(event, yaml.MappingStartEvent)
        self.keys: set[str] = set()
        self.children = 0
        self.levels = 1

    def add(self, event: Any) -> bool:
        """Count a child, and return whether it is a key that the mapping already has."""
        is_key = self.is_mapping and self.children % 2 == 0
        self.children += 1
        if not (is_key and isinstance(event, yaml.ScalarEvent) and event.value != "<<"):
            return False
        is_repeat = event.value in self.keys
        self.keys.add(event.value)
        return is_repeat
