"""Fits a robot file to flight logs, and tries the fit on flights that were left out of it."""

import os
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.flights.logs import FlightLog
from bulletswarm.robots import ROBOT_TYPES
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.loading.schema import SCENARIO_FORMAT, Scenario
from bulletswarm.sim.runner import Progress
from bulletswarm.storage.kinds import ROBOT_FILE
from bulletswarm.storage.results import atomic_file, check_file
from bulletswarm.studies.flights.fitting import DETERMINED, STEPS, Trial, fit
from bulletswarm.studies.flights.gaps import figures
from bulletswarm.studies.flights.replay import lab_scenario, replay_log

Report = dict[str, Any]
_FOLDS = 3


def calibrate(
    logs: Sequence[FlightLog],
    overrides: Mapping[str, Any],
    path: Path,
    overwrite: bool,
    progress: Progress,
) -> Report:
    """Fit a robot to logs and write its file. A parameter that `overrides` sets is not fitted."""
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a robot file is known by its ending, so name it *.toml.")
    check_file(path, ROBOT_FILE, overwrite)
    trials = [Trial(part, lab_scenario(log, overrides)) for log in logs for part in log.split()]
    first = {k: v for trial in trials for k, v in trial.first.items() if k not in overrides}
    if not first:
        raise InputError("Every parameter is set, so there is nothing to fit. Leave some out.")
    keys = list(first)
    groups = min(len(trials), _FOLDS) if len(trials) > 1 else 0
    done = count(1)

    def on_step() -> None:
        progress(next(done), STEPS * (1 + groups))

    found = fit(trials, keys, on_step)
    refits = [
        fit([trial for k, trial in enumerate(trials) if k % groups != group], keys, on_step).changes
        for group in range(groups)
    ]
    # Flights that disagree show the model's own faults, which the residuals of one fit hide.
    scatter = np.sqrt(groups - 1) * np.std(refits, axis=0) if groups else 0.0
    deviations = np.maximum(found.deviations, scatter)

    def gap(trial: Trial, changes: Any) -> float:
        values = trial.values(dict(zip(keys, changes, strict=True)))
        flown = replay_log(trial.log, load_scenario(trial.scenario, values))
        return float(figures(trial.log, flown.positions)["gap"])

    report: Report = {
        "parameters": {
            key: {
                "first": first[key],
                "value": float(f"{first[key] * np.exp(change):.4g}"),
                "uncertainty": float(deviation),
                "determined": bool(deviation <= DETERMINED),
            }
            for key, change, deviation in zip(keys, found.changes, deviations, strict=True)
        },
        "flights": [
            {
                "log": trial.log.source,
                "start": float(trial.log.time[0]),
                "autopilot": trial.robot.autopilot,
                "gap_before": gap(trial, 0 * found.changes),
                "gap_fitted": gap(trial, found.changes),
                "gap_left_out": gap(trial, refits[k % groups]) if groups else None,
            }
            for k, trial in enumerate(trials)
        ],
    }
    if groups and sum(f["gap_left_out"] - f["gap_before"] for f in report["flights"]) > 0:
        warn(
            "The fit is no better than the first values on flights that were left out of it. "
            "Check that the logs are of one vehicle, with one set of gains."
        )
    scenario = load_scenario(trials[0].scenario, {"robots.autopilot": trials[0].robot.autopilot})
    with atomic_file(path, ROBOT_FILE, overwrite) as draft:
        draft.write_text(_robot_file(scenario, report, path.parent), "utf-8")
    return report


def remark(parameter: Mapping[str, Any]) -> str:
    """Say whether a parameter was not determined, or was left as it was."""
    kept = np.isclose(parameter["value"], parameter["first"], rtol=5e-4, atol=0)
    words = []
    if not parameter["determined"]:
        words.append("not determined")
    if kept:
        words.append("left as it was")
    return "; ".join(words)


def _robot_file(scenario: Scenario, report: Report, folder: Path) -> str:
    """The text of a robot file in `folder`, with the quality of the fit in comments."""
    parameters = report["parameters"]
    flights = report["flights"]
    values = {key: each["value"] for key, each in parameters.items()}
    robots = load_scenario(scenario, values).robots.model_dump(exclude_defaults=True)
    if robots["model"] not in ROBOT_TYPES:
        robots["model"] = os.path.relpath(robots["model"], folder)
    lines = [f"Fitted by bulletswarm calibrate to {len(flights)} flight(s)."]
    for name in ("before", "fitted", "left_out"):
        gaps = [flight[f"gap_{name}"] for flight in flights]
        if None not in gaps:
            lines.append(f"Mean gap, {name.replace('_', ' ')}: {1e3 * np.mean(gaps):.1f} mm")
    for key, each in parameters.items():
        lines.append(f"{key} ± {each['uncertainty']:.0%} {remark(each)}".strip())
    comments = "".join(f"# {line}\n" for line in lines)
    return f"{comments}\n{tomli_w.dumps({'format': SCENARIO_FORMAT, 'robots': robots})}"
