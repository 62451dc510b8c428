"""Makes each command's usage and table of options from the Typer app.

A line such as "Options: `bulletswarm run --help`." becomes what that command would print.
"""

import re
from typing import Any

import typer
from mkdocs.exceptions import PluginError
from mkdocs.structure.pages import Page

from bulletswarm.cli.main import app

PAGE = "reference/commands.md"
MARKER = re.compile(r"^Options: `bulletswarm ([\w-]+) --help`\.$", re.M)
# Help is plain text. These are its options, assignments, dotted names, paths and file.py:Class.
CODE = re.compile(r"`[^`]+`|--[\w-]+|\w+\[\S+\]|\w*(?:[.:=][a-zA-Z][\w=]*(?:\.\d+)?)+|\bruns/")


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    if page.file.src_uri != PAGE:
        return markdown
    commands = typer.main.get_group(app).commands
    if unmatched := sorted(commands.keys() ^ set(MARKER.findall(markdown))):
        raise PluginError(f"{PAGE} needs an `Options:` line for each command; see {unmatched}.")
    return MARKER.sub(lambda found: describe(commands[found[1]]), markdown)


def describe(command: Any) -> str:
    required = [label(each) for each in command.params if each.required]
    optional = ["[OPTIONS]"] * (len(required) < len(command.params))
    usage = " ".join(["bulletswarm", command.name, *required, *optional])
    rows = [row(command.name, each) for each in command.params]
    table = ["| Argument or option | Meaning |", "|---|---|", *rows] if rows else []
    return "\n".join(["```text", usage, "```", "", *table])


def label(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar
    return " ".join(filter(None, ["/".join(parameter.opts), parameter.metavar]))


def row(command: str, parameter: Any) -> str:
    if not parameter.help:
        raise PluginError(f"bulletswarm {command} {label(parameter)} has no help text.")
    notes = [CODE.sub(lambda found: f"`{found[0].strip('`')}`", parameter.help)]
    if parameter.multiple:
        notes.append("It may be repeated.")
    if parameter.default is not None and parameter.default is not False:
        notes.append(f"The default is `{parameter.default}`.")
    return f"| `{label(parameter)}` | {' '.join(notes)} |"
