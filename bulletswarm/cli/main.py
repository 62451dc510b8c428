"""The `bulletswarm` command and its exit statuses."""

import importlib
import importlib.util
from collections.abc import Sequence

import typer

from bulletswarm.cli.console import note, plain_warnings
from bulletswarm.errors import BreakdownError, InputError

app = typer.Typer(
    help="Fly robot swarm formations in PyBullet, compare controllers, and film them.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name in ("run", "render", "check", "compare", "train", "export", "paper", "listing"):
    if importlib.util.find_spec(f"bulletswarm.cli.{_name}"):
        _module = importlib.import_module(f"bulletswarm.cli.{_name}")
        app.command(_name.removesuffix("ing"))(_module.command)


def main(arguments: Sequence[str] | None = None) -> int:
    """0: done. 1: a breakdown, or a miss under --strict. 2: bad input. 130: interrupted."""
    try:
        with plain_warnings():
            app(arguments, prog_name="bulletswarm")
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else int(ending.code is not None)
    except (InputError, BreakdownError) as error:
        note(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    return 0


