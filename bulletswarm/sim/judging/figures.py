"""Reduces what was gathered of a flight to its summary, and to what else the verdict reads."""

import math
import platform
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cache
from importlib import metadata

import numpy as np

from bulletswarm.control.laws.gradient import GradientLaw
from bulletswarm.control.stack import ControlStack
from bulletswarm.geometry.mesh.simplices import inverted_elements
from bulletswarm.planning.mission import Mission
from bulletswarm.scenario.resolving.settling import settling_time
from bulletswarm.sensing.readings import share_of
from bulletswarm.sim.judging import metrics
from bulletswarm.sim.judging.goals import phases_of
from bulletswarm.sim.judging.holding import disturbances, undisturbed_from
from bulletswarm.sim.judging.idealised import idealised
from bulletswarm.sim.judging.monitor import RECENT, Gathered
from bulletswarm.sim.judging.summary import RECORD_FORMAT, Extension, PhaseFigures, Summary
from bulletswarm.sim.judging.verdict import Figures, GoalFigures
from bulletswarm.sim.simulation import Simulation

_TIME_TO_REST = 5.0  # s; before this, robots may stand still because they have only just started


def figures_of(
    simulation: Simulation,
    gathered: Gathered,
    wall_time: float = math.inf,
    extended: Mapping[int | None, float] | None = None,
) -> Figures:
    """Work out the figures of a flight that ends now. `extended` has the seconds added by phase."""
    stack, recent = simulation.stack, gathered.recent
    figures = figures_so_far(simulation, gathered)
    shape, positions = recent.planned[-1, stack.working], recent.positions[-1, stack.working]
    summary = figures.summary
    summary["turn"], summary["tilt_of_shape"] = metrics.turn_and_tilt(
        shape, positions, stack.request.dimension
    )
    mesh = stack.law_of(gathered.world).context.formation
    has_landed = stack.near_floor[gathered.world * stack.count]
    if np.isfinite(positions).all() and len(positions) == mesh.count and not has_landed:
        rows = stack.members.reshape(stack.worlds, -1)[gathered.world] % stack.count
        places = recent.positions[-1, rows, : mesh.dimension]
        summary["inverted"] = int(inverted_elements(mesh.points, places, mesh.elements).sum())
    summary["extended"] = [Extension(phase=phase, by=by) for phase, by in (extended or {}).items()]
    summary["real_time_factor"] = float(gathered.time[-1] / wall_time)
    return replace(
        figures,
        escape_speed=_escape_speed(simulation, gathered),
        diagnosis=None if simulation.runner else _diagnosis(stack, gathered, figures.disturbances),
    )


def figures_so_far(simulation: Simulation, gathered: Gathered) -> Figures:
    """Work out the figures of a flight under way, without those that only its end needs."""
    stack, world = simulation.stack, gathered.world
    plan = stack.plans[world]
    contacts = gathered.contacts.copy()
    robots = contacts[:, 1:3]
    robots[robots >= 0] -= world * simulation.setup.count
    left_path = gathered.totals["left_path"]
    return Figures(
        summary=_summary(simulation, gathered),
        time=gathered.time,
        steps=gathered.steps,
        contacts=contacts,
        goals=[
            GoalFigures(goal.name, goal.due, goal.last, approach["distance"], approach["centre"])
            for goal, approach in gathered.goals
            if math.isfinite(approach["distance"])  # or no robot was left to reach it
        ],
        plan_end=plan.end if plan else 0.0,
        left_path=float(gathered.time[left_path]) if left_path else None,
        disturbances=disturbances(simulation.setups[world].scenario, plan),
        lost_shape=(stack.epochs[world][-1].time, stack.lost_shape) if stack.lost_shape else None,
        blocked=plan.blocked if isinstance(plan, Mission) else None,
    )


def _summary(simulation: Simulation, gathered: Gathered) -> Summary:
    """The summary, with a verdict that is still empty."""
    stack, world = simulation.stack, gathered.world
    setup, epoch = simulation.setups[world], stack.epochs[world][-1]
    scenario = setup.scenario
    time, steps, totals = gathered.time, gathered.steps, gathered.totals
    positions = gathered.recent.positions[-1, stack.working]
    shape = gathered.recent.planned[-1, stack.working]
    home = shape if stack.is_led else gathered.start[stack.working]
    active = stack.active[share_of(world, stack.worlds, len(stack.active))]
    robot_steps = max(len(time) - 1, 1) * setup.count
    per_robot = setup.period / setup.count
    ignores_law = setup.policy and setup.policy.env_spec.action_mode in ("direct", "rates")
    gains = None if ignores_law else stack.law.gains_of(world)
    has_headings = steps["most_turned"].max() >= 0 and not simulation.ideal
    has_batteries = setup.roster.has_batteries and not simulation.ideal
    summary = Summary(
        format=RECORD_FORMAT,
        success=True,
        missed=[],
        scenario=scenario.name,
        controller=scenario.controller.name or "",
        robot="ideal" if simulation.ideal else setup.roster.name,
        autopilot="/".join(dict.fromkeys(robot.autopilot for robot in setup.roster.models)),
        interface=scenario.robots.interface,
        count=setup.count,
        seed=simulation.seeds[world],
        drawn=dict(setup.drawn),
        duration=float(time[-1]),
        group=simulation.group,
        final_error=float(steps["error"][-1]),
        mean_error=float(steps["error"].mean()),
        inverted=None,
        settling_time=settling_time(time, steps["error"], scenario.limits.error),
        scale=float(steps["scale"][-1]),
        tracking_error=float(metrics.rms_distance(positions, shape)) if stack.is_led else None,
        worst_tracking_error=float(totals["worst_tracking_error"]) if stack.plan else None,
        turn=None,
        tilt_of_shape=None,
        drift=float(np.linalg.norm((positions - home).mean(axis=0))),
        final_speed=float(metrics.rms_distance(gathered.velocities[stack.working], 0.0)),
        min_separation=float(steps["separation"].min()),
        collisions=len(gathered.contacts),
        effort=float(totals["effort"] * per_robot),
        actuator_effort=float(totals["exertion"] * per_robot),
        jerk=float(np.sqrt(totals["changes"] / robot_steps) / setup.period),
        max_tilt=float(steps["tilt"].max()),
        heading_error=float(steps["heading_error"].max()) if has_headings else None,
        min_voltage=float(steps["voltage"].min()) if has_batteries else None,
        saturation=float(steps["saturated"].sum() / robot_steps),
        filter_activity=float(totals["filtered"] / robot_steps),
        messages=float(simulation.messages[world] / max(time[-1], setup.period)),
        phases=_phases(stack, gathered),
        extended=[],
        leaders=list(epoch.leaders),
        failed_robots=np.flatnonzero(~active).tolist(),
        used=sorted(simulation.used),
        idealised=idealised(setup, simulation.used),
        gains=None if gains is None else asdict(gains),
        engine=simulation.physics.engine,
        real_time_factor=0.0,
        versions=dict(_versions()),
    )
    if gathered.show:
        summary["show"] = gathered.show.figures(setup)
    return summary


def _phases(stack: ControlStack, gathered: Gathered) -> list[PhaseFigures]:
    """Each phase, with its least separation and its last error if the run got that far."""
    phases = []
    time = gathered.time
    steps = gathered.steps
    for action, start, end in phases_of(stack.plans[gathered.world]):
        first = np.searchsorted(time, start, "right") if start else 0
        after = np.searchsorted(time, end)
        separations = steps["separation"][first : after + 1]
        error = float(steps["error"][after - 1]) if end <= time[-1] + 1e-9 else None
        least = float(separations.min()) if len(separations) else None
        phases.append(
            PhaseFigures(action=action, start=start, end=end, error=error, separation=least)
        )
    return phases


def _escape_speed(simulation: Simulation, gathered: Gathered) -> float:
    """The speed, in m/s, at which the swarm ends by moving away in its free motions.

    It is the lesser of that over the last seconds and that in the very last, so that a late push
    may have passed. A swarm that is returning to its planned place has none.
    """
    stack, recent = simulation.stack, gathered.recent
    epoch = stack.epochs[gathered.world][-1]
    end = recent.time[-1]
    since = max(end - min(RECENT, end / 4), epoch.time)
    rows = np.unique(np.searchsorted(recent.time, np.linspace(since, end, 6), "right") - 1)
    working = epoch.active if epoch.active.any() else ~epoch.active
    time = recent.time[rows]
    positions, planned = recent.positions[rows][:, working], recent.planned[rows][:, working]
    if len(rows) < 2 or not np.isfinite(positions).all():
        return 0.0
    apart = metrics.rms_distance(positions, planned)
    if stack.is_led and apart[-1] < apart[0]:
        return 0.0
    return min(
        metrics.free_speed(time[part], positions[part], planned[part], simulation.group)
        for part in (slice(None), slice(-2, None))
    )


def _diagnosis(stack: ControlStack, gathered: Gathered, upsets: list[float]) -> str | None:
    """Why a gradient law has not formed its shape, where the last tenth of the run shows it."""
    time, errors = gathered.time, gathered.steps["error"]
    error = errors[-max(len(time) // 10, 3) :]
    law = stack.law_of(gathered.world)
    links = share_of(gathered.world, stack.worlds, len(stack.seen.valid))
    if not isinstance(law, GradientLaw) or not np.isfinite(error).all():
        return None
    if "radio" in stack.perception.used and not stack.seen.valid[links].any():
        return "no robot has located a neighbour. Check the radio and the sensors"
    if law.outbox is not None and not stack.seen.received[links].any():
        return "no message has come over the radio"
    is_least = error[-1] <= errors[undisturbed_from(time, upsets) :].min()  # or it may oscillate
    if is_least and (np.diff(error) < 0).all() and error[-1] < 0.99 * error[0]:
        return "it is still falling, so try a longer duration"
    resting = np.ptp(error) < 1e-3 * error[-1] and time[-1] > _TIME_TO_REST
    if resting and stack.plan is None:
        return (
            "the robots rest in a wrong shape, blocked or in a local minimum of the law. Start "
            "them nearer their slots, or try element-translation, which has none"
        )
    return None


@cache
def _versions() -> dict[str, str]:
    packages = ("bulletswarm", "pybullet", "numpy", "scipy", "numba")
    return {"python": platform.python_version()} | {p: metadata.version(p) for p in packages}
