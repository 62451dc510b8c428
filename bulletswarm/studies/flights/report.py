"""The folder that `replay` writes."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bulletswarm.errors import warn
from bulletswarm.formats.read.flights.logs import FlightLog
from bulletswarm.robots.model import load_robot
from bulletswarm.sim.runner import Progress
from bulletswarm.storage.kinds import REPLAY
from bulletswarm.storage.results import atomic_folder, check_folder
from bulletswarm.studies.flights.gaps import figures
from bulletswarm.studies.flights.replay import lab_scenario, replay_logs
from bulletswarm.studies.flights.timeline import check_one_flight, clock_offsets
from bulletswarm.viz.plots.replay import Replay, save_replay, save_replays

_FORMAT = 1
_LARGE_GAP = 0.25  # m; the labs' own logs are all within a third of this


def replay(
    logs: Sequence[FlightLog],
    overrides: Mapping[str, Any],
    folder: Path,
    overwrite: bool,
    progress: Progress,
    together: bool = False,
) -> dict[str, Any]:
    """Replay logs, each alone or all `together`, write a folder of results, and return the report.

    Several logs get a subfolder each.
    """
    check_folder(folder, REPLAY, overwrite)
    replays: list[Replay] = []
    for swarm in [logs] if together else [[log] for log in logs]:
        progress(len(replays), 2 * len(logs))
        replays += _replay_swarm(swarm, overrides)
    entries = [each.figures for each in replays]
    report = {"format": _FORMAT, "together": together, "logs": entries, "median": _medians(entries)}
    with atomic_folder(folder, REPLAY, overwrite) as draft:
        (draft / "replay.json").write_text(json.dumps(report, indent=2) + "\n", "utf-8")
        for number, each in enumerate(replays, start=1):
            name = re.sub(r"[^\w-]+", "-", each.name)[:60]
            place = draft / f"{number}-{name}" if len(logs) > 1 else draft
            place.mkdir(exist_ok=True)
            table = np.column_stack([each.log.time, each.positions])
            np.savetxt(place / "replay.csv", table, "%.6f", ",", header="time,x,y,z", comments="")
            save_replay(place / "replay.png", each)
            progress(len(logs) + number, 2 * len(logs))
        if len(logs) > 1:
            save_replays(draft / "replay.png", replays, together)
    return report


def _replay_swarm(logs: Sequence[FlightLog], overrides: Mapping[str, Any]) -> list[Replay]:
    """Replay logs in one world, and measure each."""
    scenarios = [lab_scenario(log, overrides) for log in logs]
    robots = [load_robot(scenario.robots) for scenario in scenarios]
    check_one_flight(logs, robots[0])
    paths = replay_logs(logs, scenarios)
    replays = []
    for log, robot, path, offset in zip(logs, robots, paths, clock_offsets(logs), strict=True):
        found = figures(log, path.positions)
        found.update(robot=robot.name, autopilot=robot.autopilot, clock_offset=offset)
        replays.append(Replay(log, path.positions, found))
        if found["horizontal_gap"] > _LARGE_GAP:
            warn(
                f"{log.source} is far from its replay. Was it flown with {robot.autopilot}? If "
                "not, name the autopilot with --autopilot."
            )
    return replays


def _medians(entries: list[dict[str, Any]]) -> dict[str, float | None]:
    """The median gaps over the logs.

    `tracking_deviation` is the relative difference of the simulated tracking error from the real.
    """
    columns = {key: [each[key] for each in entries] for key in ("horizontal_gap", "vertical_gap")}
    errors = [each["tracking_error"] for each in entries]
    columns["tracking_deviation"] = [
        abs(e["simulated"] / e["real"] - 1) for e in errors if e["real"]
    ]
    return {key: float(np.median(values)) if values else None for key, values in columns.items()}
