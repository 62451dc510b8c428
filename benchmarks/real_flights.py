"""The tables of docs/results/real-flights.md. Those on logs need the folder of the logs."""

import logging
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from tables import print_table

from bulletswarm.formats.read.flights.logs import FlightLog, read_logs
from bulletswarm.studies.flights.calibration import calibrate
from bulletswarm.studies.flights.gaps import figures
from bulletswarm.studies.flights.replay import lab_scenario, replay_log

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import lab_trials as lab
import swarm_trials as swarm

AUTOPILOTS = ("pid", "mellinger", "lee")
WAYS = ("horizontal", "vertical")


def millimetres(offsets: Any) -> float:
    return 1e3 * float(np.sqrt((offsets**2).sum(axis=-1).mean()))


def vehicle() -> None:
    rows: list[list[object]] = [["Real", "7 to 20", "52 to 91, at speeds that are not known", ""]]
    for name in AUTOPILOTS:
        true, _ = lab.hover(name, seconds=60, count=20)
        dips = [[1e3 * lab.dip(name, speed, z) for z in (0.6, 0.2)] for speed in (0.5, 1.0)]
        spans = ["{:.0f} to {:.0f}".format(*each) for each in dips]
        rows.append([f"`{name}`", millimetres(true), *spans])
    dip = "Dip under a drone that passes 0.6 to 0.2 m above, at 0.5 m/s (mm)"
    print_table(["Autopilot", "Hover, RMS (mm)", dip, "… at 1 m/s"], rows)
    rows = []
    for column, (place, aside) in enumerate({"On the axis": 0.0, "10.5 cm aside": 0.105}.items()):
        pairs = [(real[column], lab.wake_share(aside, z)) for z, real in lab.REAL_WAKE.items()]
        rows.append([place, *("{:.2f} / {:.2f}".format(*pair) for pair in pairs)])
    print_table(["Height between them (m)", *map(str, lab.REAL_WAKE)], rows)


def span(values: Any, decimals: int) -> str:
    ends = (f"{end:.{decimals}f}" for end in (np.min(values), np.max(values)))
    return " to ".join(dict.fromkeys(ends))


def stacked_wakes() -> None:
    rows = [["Real", *(f"{share:.2f}" for share in swarm.REAL_STACKS.values())]]
    for wakes in ("combined", "sum"):
        shares = (swarm.share_under(swarm.stack_of(each), wakes, 200) for each in swarm.REAL_STACKS)
        rows.append([f"`{wakes}`", *(f"{share:.2f}" for share in shares)])
    print_table(["The two wakes alone, added", *map(str, swarm.REAL_STACKS)], rows)


def crossing() -> None:
    rows = [["Real", "110, 42, 2", "41, 19, 11"]]
    setpoints = swarm.crossing()
    for name, wakes in (("lee", "combined"), ("lee", "sum"), ("mellinger", "combined")):
        flights = [swarm.follow(setpoints, name, wakes, seed) for seed in range(10)]
        offsets = 1e3 * (flights - setpoints[:, :, 0])  # (seeds, steps, drones, 3)
        dips = -offsets[..., 2].min(axis=1).mean(axis=0)
        errors = np.sqrt((offsets**2).sum(axis=3).mean(axis=(0, 1)))
        cells = (", ".join(f"{value:.0f}" for value in each) for each in (dips, errors))
        rows.append([f"`{name}`, `{wakes}`", *cells])
    print_table(["From the bottom up", "Dips (mm)", "Errors, RMS (mm)"], rows)


def circle() -> None:
    logging.getLogger("cflib").setLevel(logging.ERROR)  # it has no cache of tables to save
    rows = [
        ["Speed (m/s)", "0.095 to 0.098"],
        ["… its part around the circle", ""],
        ["Radius error, mean (mm)", "6 to 28"],
        ["… its standard deviation", "20 to 31"],
        ["Phase error, RMS (°)", "6.3 and 8.7"],
    ]
    for gust in (0.0, 0.1):
        keys = ({"seed": seed, "environment.gust": gust} for seed in range(4))
        columns = np.transpose([swarm.circle(90, each)[0] for each in keys])
        for row, values, decimals in zip(rows, columns, (3, 3, 0, 0, 1), strict=True):
            row.append(span(values, decimals))
    print_table(["", "Real", "Simulated", "… in draughts"], rows)


def positioning() -> None:
    rows = []
    for name in ("mocap", "lighthouse", "uwb", "flow"):
        true, believed = lab.hover(position=name, seconds=60, count=20)
        rows.append([f"`{name}`", millimetres(believed - true), millimetres((believed - true)[-1])])
    print_table(["System", "Error over 60 s (mm)", "… at the end"], rows)


def fitted(logs: list[FlightLog], keys: dict[str, Any]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        return calibrate(logs, keys, Path(folder, "robot.toml"), False, lambda done, total: None)


def recovery() -> None:
    """Of a robot whose drag, lag and level gains are 20 to 40% off the shipped ones."""
    gains = {"pid": (1.6, 30.0), "mellinger": (0.32, 0.24), "lee": (13.6, 8.4)}
    rows = []
    for name, (position, velocity) in gains.items():
        keys, errors = {"robots.autopilot": name}, []
        true = {"robots.actuators.drag": 0.016, "robots.actuators.lag": 0.045}
        true[f"robots.gains.{name}.position_xy"] = position
        true[f"robots.gains.{name}.velocity_xy"] = velocity
        for seed in range(1, 6):
            log = lab.simulated_log(*lab.steps(seed, 120), keys | true | {"seed": seed})
            found = fitted([log], keys)["parameters"]
            errors.append([found[key]["value"] / value - 1 for key, value in true.items()])
        rows.append([f"`{name}`", *(f"{worst:.1%}" for worst in np.abs(errors).max(axis=0))])
    print_table(["Worst of 5", "`drag`", "`lag`", "`position_xy`", "`velocity_xy`"], rows)


def replayed(log: FlightLog, keys: dict[str, Any]) -> dict[str, Any]:
    return figures(log, replay_log(log, lab_scenario(log, keys)).positions)


def left_out(folder: Path) -> None:
    """Each log is replayed by a robot that was fitted to the others of its vehicle."""
    rows = []
    for pattern in ("lee-line[123]*", "lee-line[45]*", "mellinger-*", "pid-*"):
        logs = read_logs(sorted(folder.glob(pattern)))
        for log in logs:
            found = fitted([other for other in logs if other is not log], {})["parameters"]
            shipped = replayed(log, {})
            tuned = replayed(log, {key: each["value"] for key, each in found.items()})
            gaps = [f"{1e3 * x[f'{way}_gap']:.0f}" for x in (shipped, tuned) for way in WAYS]
            pairs = [
                "{:.0f} / {:.0f}".format(*1e3 * np.array(list(shipped[key].values())))
                for key in ("tracking_error", "lag")
            ]
            rows.append([Path(log.source).stem, *gaps[:2], *pairs, *gaps[2:]])
    headings = ["Log", "Gap, horizontal (mm)", "vertical", "Tracking error, real / simulated (mm)"]
    print_table([*headings, "Lag (ms)", "Left out, horizontal (mm)", "vertical"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:]:
        left_out(Path(sys.argv[1]))
    else:
        vehicle()
        stacked_wakes()
        crossing()
        circle()
        positioning()
        recovery()
