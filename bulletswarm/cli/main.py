"""The `bulletswarm` command and its exit statuses."""

import io
import sys
import tomllib
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NoReturn

import typer

from bulletswarm.cli import check, compare, flights, hardware, paper, run, train, view
from bulletswarm.cli.console import compile_note, note, plain_warnings, print_rows
from bulletswarm.cli.startup import exit_quickly
from bulletswarm.errors import BreakdownError, InputError
from bulletswarm.resources import SCENARIO_DIR, shipped_policies, shipped_scenarios, suite_tasks

app = typer.Typer(
    help="Fly robot swarm formations in PyBullet, compare controllers, and film them.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


app.command("run")(run.command)
app.command("render")(run.render)
app.command("view")(view.command)
app.command("check")(check.command)
app.command("compare")(compare.command)
app.command("train")(train.command)
app.command("export")(run.export)
app.command("replay")(flights.replay)
app.command("calibrate")(flights.calibrate)
app.command("serve")(hardware.serve)
app.command("fly")(hardware.fly)
app.command("paper")(paper.command)


def main(arguments: Sequence[str] | None = None) -> int:
    """0: done. 1: a breakdown, or a miss under --strict. 2: bad input. 130: interrupted.

    Without `arguments` it reads the command line, and takes the process to be its own.
    """
    owns_process = arguments is None
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack × or a user's letters
        sys.stdout.reconfigure(errors="replace")
    try:
        with plain_warnings(), compile_note() if owns_process else nullcontext():
            app(arguments, prog_name="bulletswarm", obj=owns_process)
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else int(ending.code is not None)
    except (InputError, BreakdownError) as error:
        note(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    return 0


def program() -> NoReturn:
    """The `bulletswarm` executable."""
    if sys.argv[1:2] == ["run"]:
        exit_quickly(main)
    sys.exit(main())


@app.command("list")
def list_parts() -> None:
    """Name the shipped scenarios, controllers, robots and shapes."""
    from bulletswarm.control import LAWS
    from bulletswarm.geometry.shapes import SHAPES
    from bulletswarm.robots import ROBOT_TYPES
    from bulletswarm.sensing import ESTIMATORS

    print("Scenarios")
    print_rows((name, _description(name)) for name in shipped_scenarios())
    print("Benchmark tasks; TASK/train and TASK/test name their splits")
    print_rows((name, _description(f"suite/{name}")) for name in suite_tasks())
    elements = [name for name in LAWS if name.startswith("element-")]
    sections = {
        "Element laws": elements,
        "Baselines": [name for name in LAWS if name not in elements] + ["linear"],
        "Learned policies": shipped_policies() + shipped_policies(".onnx"),
        "Robots": ROBOT_TYPES,
        "Autopilots of crazyflie": ROBOT_TYPES["crazyflie"].autopilots,
        "Positioning, for sensing.position": ESTIMATORS,
        "Interfaces": ("force", "velocity", "twist"),
        "Shapes, for formation.shape": SHAPES,
    }
    for title, names in sections.items():
        print(f"{title}\n  {', '.join(names)}")


def _description(name: str) -> str:
    return tomllib.loads((SCENARIO_DIR / f"{name}.toml").read_text("utf-8"))["description"]
