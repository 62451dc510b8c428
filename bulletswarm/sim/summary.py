"""A run's figures and its verdict."""

import math
import platform
from collections.abc import Iterator
from dataclasses import asdict
from functools import cache
from importlib import metadata
from itertools import groupby
from typing import Any

import numpy as np

from bulletswarm.arrays import Bools, Floats, Rows
from bulletswarm.control.laws.gradient import GradientLaw
from bulletswarm.control.stack import ControlStack
from bulletswarm.planning.plans import Mission
from bulletswarm.sim.metrics import settling_time, tracking_error
from bulletswarm.sim.record import RECORD_FORMAT
from bulletswarm.sim.simulation import Simulation

Entry = dict[str, Any]
_TIME_TO_REST = 5.0  # s; before this, robots may stand still because they have only just started


def summarise(
    simulation: Simulation,
    arrays: dict[str, Floats],
    tallies: Rows,
    wall_time: float,
    ending: Entry | None,
) -> Entry:
    """`ending` tells why the run stopped early, as an entry of `missed`."""
    setup, scenario, stack = simulation.setup, simulation.scenario, simulation.stack
    time, error, gains = arrays["time"], arrays["error"], stack.law.gains
    robot_steps = max(round(time[-1] / setup.period), 1) * setup.count
    summary = {
        "format": RECORD_FORMAT,
        "scenario": scenario.name,
        "controller": scenario.controller.name,
        "robot": setup.robot.name,
        "interface": scenario.robots.interface,
        "count": setup.count,
        "seed": scenario.seed,
        "duration": float(time[-1]),
        "group": simulation.group,
        "final_error": float(error[-1]),
        "settling_time": settling_time(time, error, scenario.limits.error),
        "scale": float(arrays["scale"][-1]),
        "tracking_error": tracking_error(simulation, arrays["positions"][-1]),
        "min_separation": float(tallies["separation"].min()),
        "collisions": len(arrays["contacts"]),
        "effort": float(tallies["effort"].sum() * setup.period / setup.count),
        "max_tilt": float(tallies["tilt"].max()),
        "saturation": float(tallies["saturated"].sum() / robot_steps),
        "filter_activity": float(tallies["filtered"].sum() / robot_steps),
        "phases": _phases(stack, time, error),
        "leaders": list(stack.stages[-1].leaders),
        "failed_robots": np.flatnonzero(~stack.active).tolist(),
        "gains": None if gains is None else asdict(gains),
        "engine": simulation.physics.engine,
        "real_time_factor": float(time[-1] / wall_time),
        "versions": dict(_versions()),
    }
    missed = [*([ending] if ending else []), *_misses(simulation, summary, arrays, tallies)]
    return _json_safe({"format": RECORD_FORMAT, "success": not missed, "missed": missed} | summary)


def miss(limit: str, time: float, message: str) -> Entry:
    return {"limit": limit, "time": float(time), "message": message}


def _phases(stack: ControlStack, time: Floats, error: Floats) -> list[Entry]:
    """Each phase, with the error at its end if the run got that far."""
    if not isinstance(stack.plan, Mission):
        return []
    phases = []
    for _, group in groupby(stack.plan.legs[:-1], key=lambda leg: leg.phase):
        legs = list(group)
        end, last = legs[-1].end, np.searchsorted(time, legs[-1].end) - 1
        at_end = float(error[last]) if end <= time[-1] + 1e-9 else None
        phases.append(
            {"action": legs[0].action, "start": legs[0].start, "end": end, "error": at_end}
        )
    return phases


def _misses(
    simulation: Simulation, summary: Entry, arrays: dict[str, Floats], tallies: Rows
) -> Iterator[Entry]:
    limits, time, end = simulation.scenario.limits, arrays["time"], summary["duration"]
    stack = simulation.stack

    def first(flags: Bools) -> float:
        return float(time[np.argmax(flags)])

    if stack.lost_shape:
        why = f"the robots that remain cannot hold their shape: {stack.lost_shape}"
        yield miss("shape", stack.stages[-1].time, why)
    holds = [p for p in summary["phases"] if p["action"] == "hold" and p["error"] is not None]
    for when, error in [*((p["end"], p["error"]) for p in holds), (end, summary["final_error"])]:
        if not error <= limits.error:
            why = _why_unformed(stack, arrays) if when == end else ""
            yield miss("error", when, f"the error is {error:.3g} m, over {limits.error:g} m{why}")
    if isinstance(stack.plan, Mission) and stack.plan.end > end + 1e-9:
        yield miss("mission", end, f"the mission takes {stack.plan.end:.1f} s and is unfinished")
    if (summary["tracking_error"] or 0.0) > limits.tracking:
        off = f"{summary['tracking_error']:.3g} m from the plan, over {limits.tracking:g} m"
        yield miss("tracking", end, f"the robots end {off}")
    if summary["collisions"] > limits.collisions:
        count = f"{summary['collisions']} collision(s), over {limits.collisions}"
        yield miss("collisions", arrays["contacts"][limits.collisions, 0], count)
    settled = summary["settling_time"]
    if limits.settling_time and (settled is None or settled > limits.settling_time):
        how = "never settles" if settled is None else f"settles at {settled:.1f} s"
        yield miss("settling_time", limits.settling_time, f"the error {how}")
    if limits.separation and summary["min_separation"] < limits.separation:
        near = f"{summary['min_separation']:.3g} m, under {limits.separation:g} m"
        when = first(tallies["separation"] < limits.separation)
        yield miss("separation", when, f"robots come within {near}")
    if limits.tilt and summary["max_tilt"] > limits.tilt:
        tilt = f"a robot tilts {summary['max_tilt']:.3g}°, over {limits.tilt:g}°"
        yield miss("tilt", first(tallies["tilt"] > limits.tilt), tilt)
    if limits.saturation is not None and summary["saturation"] > limits.saturation:
        used = np.cumsum(tallies["saturated"])
        share = f"{summary['saturation']:.2%} of robot-steps saturate, over {limits.saturation:.2%}"
        allowed = used[-1] * limits.saturation / summary["saturation"]
        yield miss("saturation", first(used > allowed), share)


def _why_unformed(stack: ControlStack, arrays: dict[str, Floats]) -> str:
    """The cause and a remedy, where the last tenth of the run shows them."""
    error = arrays["error"][-max(len(arrays["error"]) // 10, 3) :]
    if not isinstance(stack.law, GradientLaw) or not np.isfinite(error).all():
        return ""
    if (np.diff(error) < 0).all() and error[-1] < 0.99 * error[0]:
        return "; it is still falling, so try a longer duration"
    resting = np.ptp(error) < 1e-3 * error[-1] and arrays["time"][-1] > _TIME_TO_REST
    if resting and stack.plan is None:
        return (
            "; the robots rest in a wrong shape, blocked or in a local minimum of the law. Start "
            "them nearer their slots, or try element-translation, which has none"
        )
    return ""


def _json_safe(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_json_safe(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


@cache
def _versions() -> dict[str, str]:
    packages = ("bulletswarm", "pybullet", "numpy", "scipy", "numba")
    return {"python": platform.python_version()} | {p: metadata.version(p) for p in packages}
