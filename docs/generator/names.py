"""The entries of the Python reference, from signatures and docstrings.

A block's subject is a path inside the package. After a colon it may list the members to show, among
which `__init__` stands for the arguments of the class itself.
"""

from functools import cache
from pathlib import Path
from typing import Any

import griffe

import bulletswarm
from docs.generator.markdown import (
    BLOCK,
    anchor,
    fill_blocks,
    first_sentence,
    require_blocks,
    table,
)

INDEX = "all names"
LINE_LENGTH = 88
TITLES = {"parameters": "Arguments", "attributes": "Attributes"}


def fill(page: str) -> str:
    """Fill the index, and the block of each function or class."""
    package = load_package()
    paths = [subject.partition(":")[0] for subject in BLOCK.findall(page)]
    require_blocks([path for path in paths if "." not in path], [INDEX, *bulletswarm.__all__])

    def content(subject: str) -> str:
        if subject == INDEX:
            return index([package[path] for path in paths if path in bulletswarm.__all__])
        path, _, members = subject.partition(":")
        return entry(package[path], members.split())

    return fill_blocks(page, content)


@cache
def load_package() -> Any:
    """Read the package's source, without importing it."""
    root = Path(bulletswarm.__file__).parents[1]
    return griffe.load("bulletswarm", search_paths=[root], allow_inspection=False)


def index(things: list[Any]) -> str:
    rows = [
        (f"[`bs.{thing.name}`](#{anchor(thing.name)})", first_sentence(thing.docstring.value))
        for thing in things
    ]
    return table(("Name", "Summary"), rows)


def entry(thing: Any, members: list[str]) -> str:
    """Describe a function, or a class with the given members."""
    parts = [f"### `{thing.name}`"]
    if thing.is_function:
        parts.append(signature(thing.name, thing))
    elif "__init__" in members:
        parts.append(signature(thing.name, thing.all_members["__init__"]))
    parts += sections(thing)
    shown = [thing.all_members[name] for name in members]
    if properties := [each for each in shown if each.is_attribute]:
        lines = [item(each.name, each.annotation, each.docstring.value) for each in properties]
        parts += ["Properties:", "\n".join(lines)]
    for method in (each for each in shown if each.is_function):
        if method.name != "__init__":
            parts += [f"#### `{thing.name}.{method.name}`", signature(method.name, method)]
        parts += sections(method)
    return "\n\n".join(parts)


def signature(name: str, function: Any) -> str:
    words: list[str] = []
    for parameter in function.parameters:
        kind = parameter.kind.name
        if kind == "keyword_only" and not any(word.startswith("*") for word in words):
            words.append("*")
        if kind.startswith("var_"):
            words.append(("**" if kind == "var_keyword" else "*") + parameter.name)
        elif parameter.default is not None:
            words.append(f"{parameter.name}={default_of(parameter, function)}")
        elif parameter.name not in ("self", "cls"):
            words.append(parameter.name)
    call = f"{name}({', '.join(words)})"
    if len(call) > LINE_LENGTH:
        call = "\n".join([f"{name}(", *(f"    {word}," for word in words), ")"])
    return f"```text\n{call}\n```"


def default_of(parameter: Any, function: Any) -> str:
    """Spell a default, giving a constant's value in place of its name."""
    text = str(parameter.default)
    return str(function.module[text].value) if text.isupper() and text.isidentifier() else text


def sections(thing: Any) -> list[str]:
    """Turn a docstring into paragraphs and lists."""
    if thing.docstring is None:
        return []
    parts = []
    options = {"returns_named_value": False, "returns_multiple_items": False, "warnings": False}
    for section in thing.docstring.parse("google", **options):
        kind = section.kind.value
        if kind == "text":
            parts.append(section.value)
        elif kind == "returns":
            parts += [f"Returns: {one_line(each.description)}" for each in section.value]
        elif kind == "raises":
            for each in section.value:
                parts.append(f"Raises `{each.annotation}`: {one_line(each.description)}")
        else:
            lines = [item(each.name, each.annotation, each.description) for each in section.value]
            parts += [f"{TITLES[kind]}:", "\n".join(lines)]
    return parts


def item(name: str, annotation: Any, description: str) -> str:
    kind = "" if str(annotation) in ("None", "Any") else f" (`{annotation}`)"
    return f"- `{name}`{kind}: {one_line(description)}"


def one_line(text: str) -> str:
    return " ".join(text.split())
