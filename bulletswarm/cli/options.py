"""The arguments that several commands share."""

import re
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bulletswarm.errors import InputError

Scenario = Annotated[
    str,
    Argument(metavar="SCENARIO", help="A shipped name, a TOML file, or a formation file."),
]
Scenarios = Annotated[
    list[str],
    Argument(metavar="SCENARIO...", help="Shipped names, TOML files, or formation files."),
]
Controller = Annotated[
    str | None,
    Option("--controller", metavar="NAME", help="A law, a policy file, or module:Class."),
]
Robot = Annotated[
    str | None,
    Option("--robot", metavar="NAME", help="omni, mass, quadrotor, ideal, or a URDF file."),
]
Interface = Annotated[str | None, Option("--interface", metavar="NAME", help="force or velocity.")]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="Draws the start and all noise.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Any scenario key, such as sensing.noise=0.01."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier result.")]


def overrides(
    settings: list[str] | None,
    *,
    controller: str | None = None,
    robot: str | None = None,
    interface: str | None = None,
    seed: int | None = None,
    duration: float | None = None,
) -> dict[str, Any]:
    """Dotted scenario keys from `--set` and from the flags that stand for one."""
    from bulletswarm.scenario.loading import parse_value

    changes = {}
    for setting in settings or []:
        key, equals, text = setting.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {setting}: give KEY=VALUE, such as sensing.noise=0.01.")
        changes[key.strip()] = parse_value(text, key.strip())
    flags = {
        "controller.name": controller,
        "robots.model": robot,
        "robots.interface": interface,
        "seed": seed,
        "duration": duration,
    }
    return changes | {key: value for key, value in flags.items() if value is not None}


def unused_path(name: str, ending: str = "") -> Path:
    """In runs/, for a result that was given no `--out`."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "run"
    stems = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
    return next(path for each in stems if not (path := Path("runs", each + ending)).exists())
