"""The `bulletswarm` command and its exit statuses."""

import io
import sys
from collections.abc import Sequence

import typer

from bulletswarm.cli import check, compare, listing, paper, records, run, train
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
app.command("run")(run.command)
app.command("render")(records.render)
app.command("check")(check.command)
app.command("compare")(compare.command)
app.command("train")(train.command)
app.command("export")(records.export)
app.command("paper")(paper.command)
app.command("list")(listing.command)


def main(arguments: Sequence[str] | None = None) -> int:
    """0: done. 1: a breakdown, or a miss under --strict. 2: bad input. 130: interrupted."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack × or a user's letters
        sys.stdout.reconfigure(errors="replace")
    try:
        with plain_warnings():
            app(arguments, prog_name="bulletswarm")
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else int(ending.code is not None)
    except (InputError, BreakdownError) as error:
        note(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    return 0
