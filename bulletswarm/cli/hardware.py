"""`bulletswarm serve` and `fly`, on either side of cflib."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from bulletswarm.cli import options
from bulletswarm.cli.console import note, print_json, printed_warnings
from bulletswarm.cli.verdict import print_served, print_verdict

if TYPE_CHECKING:
    from bulletswarm.scenario.loading.schema import Scenario
    from bulletswarm.sim.recording.record import Record


def serve(
    scenario: options.Scenario,
    port: Annotated[
        int,
        Option(metavar="N", help="The first drone's UDP port. With 0, any free ports are taken."),
    ] = 19850,
    host: Annotated[
        str,
        Option(
            metavar="ADDRESS",
            help="The address to listen on. Whoever can reach it can fly the drones.",
        ),
    ] = "127.0.0.1",
    duration: Annotated[
        float | None,
        Option(metavar="S", help="The seconds to serve for; by default, until Ctrl-C."),
    ] = None,
    radios: Annotated[
        int | None,
        Option(metavar="N", help="The radios that the drones share; by default, one for each."),
    ] = None,
    radio_loss: Annotated[
        float,
        Option(metavar="SHARE", help="The share of a radio's polls that are lost."),
    ] = 0.0,
    robot: options.Robot = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    out: options.RecordFolder = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate Crazyflies in real time, for cflib scripts to fly. Prints their URIs."""
    from bulletswarm.hardware.clock import Clock
    from bulletswarm.hardware.server import serving
    from bulletswarm.sim.runner import ending_of

    loaded = options.load(scenario, settings, robot=robot, seed=seed)
    with _record_saver(out, "serve", loaded, overwrite) as (folder, save):
        record = serving.serve(
            loaded,
            host,
            port,
            duration,
            clock=Clock(),
            notify=_notify,
            ready=lambda uris: print("\n".join(uris), flush=True),
            save=save,
            radio_count=radios,
            radio_loss=radio_loss,
        )
    with redirect_stdout(sys.stderr):  # stdout is the list of drones, as `fly` reads it
        print_served(record.summary)
    note(f"Saved the record and overview.png in {folder}")
    if ending_of(record):
        raise Exit(1)


def fly(
    scenario: options.Scenario,
    drones: Annotated[
        Path,
        Option(
            metavar="FILE", help="A Crazyswarm YAML file, or a text file with a URI on each line."
        ),
    ],
    mocap: Annotated[
        str | None,
        Option(
            metavar="SYSTEM:HOST",
            help="A motion capture system, such as vicon:192.168.1.10, whose poses are forwarded.",
        ),
    ] = None,
    yes: Annotated[
        bool,
        Option(
            "--yes",
            help="Arm without asking, and so vouch that each drone stands and faces as printed.",
        ),
    ] = False,
    controller: options.Controller = None,
    robot: options.Robot = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    out: options.RecordFolder = None,
    as_json: options.Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Fly a scenario on drones, through cflib. It has been tried only against `serve`."""
    from bulletswarm.errors import import_extra
    from bulletswarm.hardware.clock import Clock
    from bulletswarm.hardware.lab import flight
    from bulletswarm.hardware.lab.drone_list import read_drone_list
    from bulletswarm.hardware.lab.mocap import MotionCapture
    from bulletswarm.sim.judging.summary import INTERRUPTED
    from bulletswarm.sim.recording.record import with_warnings

    import_extra("cflib", "hardware", "fly")
    loaded = options.load(scenario, settings, controller=controller, robot=robot, seed=seed)
    listed = read_drone_list(drones)
    with (
        _record_saver(out, "fly", loaded, overwrite) as (folder, save),
        redirect_stdout(sys.stderr),
    ):
        flown = flight.fly(
            loaded,
            listed,
            clock=Clock(),
            notify=_notify,
            confirm=None if yes else _confirm,
            save=save,
            mocap=None if mocap is None else partial(MotionCapture, mocap),
        )
    if flown is None:
        note("Nothing was armed.")
        raise Exit(1)
    record, fault = flown
    record = with_warnings(record, printed_warnings)
    print_json(record.summary) if as_json else print_verdict(record.summary)
    note(f"Saved the record and overview.png in {folder}")
    if fault:
        raise Exit(130 if fault["limit"] == INTERRUPTED else 1)


@contextmanager
def _record_saver(
    out: Path | None, command: str, scenario: "Scenario", overwrite: bool
) -> Iterator[tuple[Path, Callable[["Record"], None]]]:
    """Claim the record's folder for the block. Yields it, and the function that saves there."""
    from bulletswarm.sim.recording.record import with_warnings
    from bulletswarm.storage.places import result_path
    from bulletswarm.studies.single_run import save_record, staged_record

    with (
        result_path(out, f"{command}-{scenario.name}") as folder,
        staged_record(folder, scenario, overwrite) as place,
    ):

        def save(record: "Record") -> None:
            save_record(with_warnings(record, printed_warnings), place, overwrite)

        yield folder, save


def _notify(message: str) -> None:
    with suppress(OSError):  # drones in the air matter more than a terminal that has gone
        note(message)


def _confirm(question: str) -> bool:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")
