"""Flies the setpoints of logs."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.signal import savgol_filter

from bulletswarm.control.gains import PlantModel, tracking_gains
from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.errors import BreakdownError, InputError, warn
from bulletswarm.formats.read.flights.logs import FlightLog
from bulletswarm.geometry.headings import facing, headings_of
from bulletswarm.limits import MAX_STEPS
from bulletswarm.physics.world import Launch, WorldBatch
from bulletswarm.robots.model import RobotModel, load_robot
from bulletswarm.robots.stages import BY_VELOCITY
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.sensing.inertial import estimator_of
from bulletswarm.studies.flights.timeline import Stint, sorties

_LAB = {
    "robots": {"model": "crazyflie"},
    "sensing": {"position": "mocap"},
    "environment": {"wakes": "combined"},
}
_SMOOTHING = 0.25  # s, over which the setpoints' velocity is differentiated
_FIRST_MOMENT = 0.1  # s; it gives the first velocity of a log that has none
_IN_STEP = 0.1  # s; a drone that begins or ends within this of the others flies with them
_LONG_HOVER = 1.0  # s
_ON_FLOOR = 0.15  # m


class ReplayedPath(NamedTuple):
    """The simulated state at each of a log's rows. Between flights the robot stays put."""

    positions: Floats
    orientations: Floats


class _Orders(NamedTuple):
    """A drone's first state in a sortie, and what it is sent in each control period."""

    position: Floats
    orientation: Floats
    velocity: Floats
    by_velocity: bool
    setpoints: Floats  # (steps, 4, 3)
    headings: Floats  # (steps,)
    powered: Bools  # (steps,)


def lab_scenario(log: FlightLog, overrides: Mapping[str, Any]) -> Scenario:
    """Make the scenario of a Crazyflie under motion capture, with the log's autopilot."""
    scenario = load_scenario(_LAB, overrides)
    robot = load_robot(scenario.robots)
    if not robot.flies:
        raise InputError(f"robots.model: '{robot.name}' cannot fly. Use crazyflie.")
    if scenario.robots.autopilot is None and log.autopilot in robot.type.autopilots:
        return load_scenario(scenario, {"robots.autopilot": log.autopilot})
    return scenario


def replay_log(log: FlightLog, scenario: Scenario) -> ReplayedPath:
    """Fly a log alone."""
    return replay_logs([log], [scenario])[0]


def replay_logs(logs: Sequence[FlightLog], scenarios: Sequence[Scenario]) -> list[ReplayedPath]:
    """Fly logs in one world. A sortie starts from their first states, and then gets only setpoints.

    Each log has a scenario, and these may differ only in their autopilots.
    """
    scenario = scenarios[0]
    for log in logs:
        seconds = sum(np.ptp(log.time[rows]) for rows in log.flights)
        if seconds * scenario.simulation.physics_rate > MAX_STEPS:
            raise InputError(f"{log.source}: it is past the limit of {MAX_STEPS:,} physics steps.")
    settings = {each.robots.autopilot: each.robots for each in scenarios}
    models = {autopilot: load_robot(each) for autopilot, each in settings.items()}
    states = [np.full((len(log.time), 7), np.nan) for log in logs]
    for sortie in sorties(logs):
        own = [logs[stint.drone] for stint in sortie]
        robots = [models[scenarios[stint.drone].robots.autopilot] for stint in sortie]
        for stint, flown in zip(sortie, _fly_sortie(own, sortie, robots, scenario), strict=True):
            states[stint.drone][stint.rows[0] : stint.rows[-1] + 1] = flown
    return [_filled(log, each) for log, each in zip(logs, states, strict=True)]


def _filled(log: FlightLog, states: Floats) -> ReplayedPath:
    """Give each row that was not flown the state before it, or else the first."""
    known = np.where(np.isnan(states[:, 0]), log.flights[0][0], np.arange(len(states)))
    states = states[np.maximum.accumulate(known)]
    return ReplayedPath(states[:, :3], states[:, 3:])


def _fly_sortie(
    logs: list[FlightLog], sortie: list[Stint], robots: list[RobotModel], scenario: Scenario
) -> list[Floats]:
    """Fly one sortie. Returns each drone's position and quaternion at the rows that it spans."""
    world = WorldBatch(
        robots,
        scenario.robots.model_copy(update={"interface": "force"}),
        scenario.environment.seeded(scenario.seed),
        scenario.simulation,
        estimator_of(scenario.sensing),
    )
    drones = list(zip(logs, sortie, strict=True))
    end = max(stint.delay + np.ptp(log.time[stint.rows]) for log, stint in drones)
    edges = world.period * np.arange(np.ceil(end / world.period) + 1)
    with closing(world):
        orders = [_orders(log, stint, edges) for log, stint in drones]
        try:
            track, collisions = _follow(world, robots[0], orders, scenario.seed)
        except BreakdownError as error:
            names = ", ".join(log.source for log in logs)
            raise BreakdownError(f"the replay of {names} broke down: {error}") from None
    between_drones = collisions[collisions[:, 2] >= 0]
    if len(between_drones):
        time, first, second = between_drones[0, :3]
        warn(
            f"{logs[int(first)].source} and {logs[int(second)].source} collide {time:.1f} s into "
            "the replay, so their gaps are larger than the model's errors."
        )
    states = []
    for number, (log, stint) in enumerate(drones):
        time = log.time[stint.rows[0] : stint.rows[-1] + 1]
        steps = (np.nan_to_num(time - time[0]) + stint.delay) / world.period
        curve = make_interp_spline(np.arange(len(track)), track[:, number], k=1)
        states.append(curve(steps.clip(0, len(track) - 1)))
    return states


def _follow(
    world: WorldBatch, robot: RobotModel, orders: list[_Orders], seed: int
) -> tuple[Floats, Floats]:
    """Fly the orders. Returns the poses (steps + 1, N, 7), and the collisions (K, 6).

    `robot` is any of the world's, as they differ at most in the firmware's controller.
    """
    each = _Orders._make(map(np.array, zip(*orders, strict=True)))  # each field has a row a drone
    launch = Launch(each.orientation, each.velocity, each.setpoints[:, 0])
    world.reset(0, each.position, seed, launch)
    for mode in ("level_mode", "height_mode"):
        world.onboard[mode][each.by_velocity] = BY_VELOCITY

    # An autopilot that takes no setpoints is steered as a leader is.
    plant = PlantModel("force", robot.max_acceleration, robot.lags("force"), world.period / 2)
    gains = tracking_gains(plant)
    commands = np.zeros((len(orders), 3))
    track = np.empty((each.powered.shape[1] + 1, len(orders), 7))
    collisions = []
    truth = world.truth
    own = world.estimate
    onboard_setpoint = world.onboard["setpoint"]
    onboard_heading = world.onboard["heading"]
    for step, setpoints in enumerate(each.setpoints.swapaxes(0, 1)):
        track[step, :, :3] = truth.positions
        track[step, :, 3:] = truth.orientations
        onboard_setpoint[:] = setpoints
        onboard_heading[:] = each.headings[:, step]
        world.powered[:] = each.powered[:, step]
        if robot.gains is None:
            commands = setpoints[:, 2] + gains.stiffness * (setpoints[:, 0] - own.positions)
            commands += gains.damping * (setpoints[:, 1] - own.velocities)
        collisions.append(world.advance(commands))
    track[-1, :, :3] = truth.positions
    track[-1, :, 3:] = truth.orientations
    return track, np.concatenate(collisions)


def _orders(log: FlightLog, stint: Stint, edges: Floats) -> _Orders:
    """Work out a drone's orders for the control periods between `edges`.

    While only others fly, it hovers where its log leaves it, or rests if that is on the floor.
    """
    rows = stint.rows
    time = log.time[rows] - log.time[rows[0]] + stint.delay
    setpoints = _setpoints(log, rows, time, edges)
    orientation, velocity = _first_state(log, rows)
    headings = np.full(len(setpoints), headings_of(orientation))
    if log.setpoint_headings is not None:
        wanted = np.unwrap(np.nan_to_num(log.setpoint_headings[rows]), axis=0)
        headings = _means(time, wanted, edges)[:, 0]

    flying = np.zeros(len(setpoints), dtype=bool)
    for flight in stint.flights:
        start, end = log.time[flight[[0, -1]]] - log.time[rows[0]] + stint.delay
        flying |= (edges[1:] > start) & (edges[:-1] < end + _IN_STEP)
    waits = stint.delay > _IN_STEP
    early = edges[1:] <= stint.delay
    position = log.positions[rows[0]]
    if waits:
        setpoints[early, 0] = position
        orientation = facing(headings[:1])[0]
        velocity = np.zeros(3)
    else:
        flying |= early
        position = position - stint.delay * velocity
    setpoints[~flying, 1:] = 0.0
    # Velocities are sent from the floor on, where noise must not make it start in a hover.
    grounded = (log.by_velocity or waits) and position[2] < _ON_FLOOR
    if grounded:
        position = np.append(position[:2], 0.0)
    powered = flying | (setpoints[:, 0, 2] >= _ON_FLOOR)
    if (seconds := edges[1] * np.count_nonzero(powered & ~flying)) > _LONG_HOVER:
        warn(
            f"{log.source} does not cover {seconds:.1f} s in which the others fly. Its drone is "
            "taken to hover where the log begins or breaks off."
        )
    return _Orders(position, orientation, velocity, log.by_velocity, setpoints, headings, powered)


def _first_state(log: FlightLog, rows: Ints) -> tuple[Floats, Floats]:
    """The orientation and the velocity with which a flight starts."""
    first = rows[0]
    orientation = np.array([0.0, 0, 0, 1])
    velocity = np.zeros(3)
    if log.orientations is not None and np.isfinite(log.orientations[first]).all():
        orientation = log.orientations[first]
    if log.velocities is not None and np.isfinite(log.velocities[first]).all():
        return orientation, log.velocities[first]
    early = rows[log.judged[rows] & (log.time[rows] <= log.time[first] + _FIRST_MOMENT)]
    if len(early) > 1:
        velocity = np.polyfit(log.time[early] - log.time[first], log.positions[early], 1)[0]
    return orientation, velocity


def _setpoints(log: FlightLog, rows: Ints, time: Floats, edges: Floats) -> Floats:
    """The setpoint and its three derivatives in each control period, (steps, 4, 3).

    Velocities that were sent came with their derivatives, whether those were logged or not.
    """
    period = edges[1]
    if log.complete:  # the middle of the time for which each was held
        time = time + np.median(np.diff(time)) / 2
    setpoints = np.zeros((len(edges) - 1, 4, 3))
    setpoints[:, 0] = _means(time, log.setpoints[rows], edges)
    window = 2 * round(_SMOOTHING / period / 2) + 1
    for order, logged in ((1, log.setpoint_velocities), (2, log.setpoint_accelerations)):
        if logged is not None:
            setpoints[:, order] = means = _means(time, logged[rows], edges)
            for higher in range(order + 1, 0 if log.complete else 4):
                setpoints[:, higher] = savgol_filter(
                    means, max(window, 5), 3, higher - order, period, axis=0, mode="nearest"
                )
    return setpoints


def _means(time: Floats, values: Floats, edges: Floats) -> Floats:
    """Average values over each control period, so that holding them adds no lag."""
    known = np.isfinite(values).all(axis=1)
    if not known.any():
        return np.zeros((len(edges) - 1, values.shape[1]))
    times = np.concatenate([[-1.0], time[known], [edges[-1] + 1]])
    curve = make_interp_spline(times, np.pad(values[known], ((1, 1), (0, 0)), mode="edge"), k=1)
    return np.diff(curve.antiderivative()(edges), axis=0) / edges[1]
