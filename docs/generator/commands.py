"""The table of commands, and each one's usage and options, from the Typer app."""

import re
from typing import Any

import typer

from bulletswarm.cli.main import app
from docs.generator.markdown import BLOCK, fill_blocks, first_sentence, require_blocks, table

INDEX = "all commands"
# Help is plain text. These are its options, assignments, dotted names, paths and file.py:Class.
CODE = re.compile(r"`[^`]+`|--[\w-]+|\w+\[\S+\]|\w*(?:[.:=][a-zA-Z][\w=]*(?:\.\d+)?)+|\bruns/")


def fill(page: str) -> str:
    """Fill the index, and the block of each command."""
    commands = typer.main.get_group(app).commands
    subjects = BLOCK.findall(page)
    require_blocks(subjects, [INDEX, *commands])
    blocks = {name: describe(commands[name]) for name in subjects if name != INDEX}
    rows = [
        (f"[`{name}`](#{name})", as_markdown(first_sentence(commands[name].help)))
        for name in blocks
    ]
    blocks[INDEX] = table(("Command", "Use it to"), rows)
    return fill_blocks(page, blocks.__getitem__)


def describe(command: Any) -> str:
    """Give a command's usage and its table of options."""
    words = ["bulletswarm", command.name]
    words += [label(each) for each in command.params if each.required]
    if not all(each.required for each in command.params):
        words.append("[OPTIONS]")
    usage = f"Usage: `{' '.join(words)}`"
    if not command.params:
        return usage
    rows = [row(command.name, each) for each in command.params]
    return f"{usage}\n\n{table(('Argument or option', 'Meaning'), rows)}"


def label(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar
    return " ".join(filter(None, ["/".join(parameter.opts), parameter.metavar]))


def row(command: str, parameter: Any) -> tuple[str, str]:
    if not parameter.help:
        raise ValueError(f"bulletswarm {command} {label(parameter)} has no help text.")
    meaning = as_markdown(parameter.help).removesuffix(".")
    if parameter.multiple:
        meaning += " (repeatable)"
    if parameter.default is not None and parameter.default is not False:
        meaning += f" (default `{parameter.default}`)"
    return f"`{label(parameter)}`", meaning


def as_markdown(text: str) -> str:
    return CODE.sub(lambda found: f"`{found[0].strip('`')}`", " ".join(text.split()))
