"""The `bulletswarm` command and its exit statuses."""

import gc
import io
import signal
import sys
import threading
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

import typer

from bulletswarm.cli import (
    check,
    compare,
    flights,
    hardware,
    margins,
    paper,
    report,
    run,
    train,
    view,
)
from bulletswarm.cli.console import (
    compile_note,
    note,
    plain_output,
    plain_warnings,
    print_json,
    print_rows,
)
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
app.command("margins")(margins.command)
app.command("report")(report.command)
app.command("train")(train.command)
app.command("export")(run.export)
app.command("replay")(flights.replay)
app.command("calibrate")(flights.calibrate)
app.command("serve")(hardware.serve)
app.command("fly")(hardware.fly)
app.command("paper")(paper.command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default that of the command line, and return its exit status.

    0: done. 1: a breakdown, or a miss under --strict. 2: bad input. 130: interrupted.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack × or a user's letters
        sys.stdout.reconfigure(errors="replace")
    try:
        with plain_output(), plain_warnings(), _sigterm_as_interrupt():
            app(arguments, prog_name="bulletswarm")
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else int(ending.code is not None)
    except (InputError, BreakdownError) as error:
        note(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    return 0


def program() -> NoReturn:
    """The `bulletswarm` executable."""
    with compile_note():
        status = main()
    gc.collect()
    gc.freeze()  # or the exit would search all that imports left for garbage, several times
    sys.exit(status)


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """Make SIGTERM raise KeyboardInterrupt, unless the caller already handles or ignores it."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@app.command("list")
def list_parts() -> None:
    """Name the scenarios, controllers, robots and shapes, shipped and installed."""
    from bulletswarm.control import LAWS, SAFETY_FILTERS
    from bulletswarm.geometry.shapes import SHAPES
    from bulletswarm.robots import AUTOPILOTS, ROBOT_TYPES
    from bulletswarm.sensing import ESTIMATORS, LINK_SENSORS

    print("Scenarios")
    print_rows((name, _description(name)) for name in shipped_scenarios())
    print("Benchmark tasks; TASK/train, TASK/validation and TASK/test name their splits")
    print_rows((name, _description(f"suite/{name}")) for name in suite_tasks())
    elements = [name for name in LAWS if name.startswith("element-")]
    sections = {
        "Element laws": elements,
        "Baselines": [name for name in LAWS if name not in elements] + ["linear"],
        "Installed controllers": LAWS.installed(),
        "Learned policies": shipped_policies() + shipped_policies(".onnx"),
        "Robots": ROBOT_TYPES.names(),
        "Autopilots of crazyflie": AUTOPILOTS,
        "Installed autopilots": AUTOPILOTS.installed(),
        "Positioning, for sensing.position": ESTIMATORS.names(),
        "Link sensors, for sensing.measure": LINK_SENSORS.names(),
        "Safety filters, for safety.filter": SAFETY_FILTERS.names(),
        "Interfaces": ("force", "velocity", "twist"),
        "Shapes, for formation.shape": SHAPES.names(),
    }
    for title, names in sections.items():
        if names:
            print(f"{title}\n  {', '.join(names)}")


@app.command("schema")
def print_schema() -> None:
    """Print the JSON Schema of a scenario, for editors."""
    from bulletswarm.scenario.loading.json_schema import scenario_schema

    print_json(scenario_schema())


def _description(name: str) -> str:
    return tomllib.loads((SCENARIO_DIR / f"{name}.toml").read_text("utf-8"))["description"]
