"""The estimator that carries a positioning system's fixes forward on inertial sensors.

It is a steady Kalman filter of position, velocity and tilt. Like the Crazyflie's, it takes a fix as
new when it arrives, and in flight it believes the accelerometer only along the thrust. So it
misses drag, which shows first as too much speed and then as a false tilt.

The biases of the inertial sensors are modelled only while the positioning is lost. Between regular
fixes they are far smaller than the fixes' errors, which are matched to real estimates.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints, Row, Rows
from bulletswarm.core.parts import UserPart
from bulletswarm.geometry.vectors import (
    Vec,
    add,
    add_scaled,
    axes_of,
    clip,
    cross,
    dot,
    read,
    scale,
    sub,
    turned,
    write,
)
from bulletswarm.jit.kernels import inlined, kernel
from bulletswarm.physics.noise import mix, normals, uniform
from bulletswarm.robots.model import GRAVITY
from bulletswarm.sensing.exact import initialise_exactly, sense_contacts
from bulletswarm.sensing.odometry import wheel_errors
from bulletswarm.sensing.settings import Outage, Positioning, Sensing
from bulletswarm.sensing.systems import MOCAP
from bulletswarm.sensing.user_estimator import UserEstimator

PATIENCE = 0.2  # s without a fix, after which the positioning counts as lost
_MAX_TILT_ERROR = 0.5  # rad
_DRIFT_TIME = 5.0  # s, for which a drift keeps its direction
# Standard deviations, assumed. They give the 0.2 m that the firmware expects after 3 s unaided.
_ACCELEROMETER_BIAS = 0.05  # m/s²
_GYRO_BIAS = math.radians(0.1)  # rad/s
_REVEALING = 5.0  # m²/s³; assumed: this much squared acceleration over time shows the heading
_DEADBEAT = 1.5  # the pole, times the gap before a fix, beyond which that fix would overcorrect
_ONE_FIX = 0.01  # s of tracking that a first fix counts for
_LOSS, _NOISE, _DRIFT, _WHEELS, _ACCELEROMETER, _GYRO = range(6)  # channels
_ALWAYS = -1  # in a tick's place, for the errors that a robot keeps
_MEMORY = np.dtype(
    [
        ("key", "u8"),
        ("position", "f8", 3),  # true, one step ago
        ("velocity", "f8", 3),
        ("noise", "f8", 3),  # m
        ("drift", "f8", 3),  # m
        ("drift_rate", "f8", 3),  # m/s
        ("tilt", "f8", 3),  # rad; the small turn from the true attitude to the estimated
        ("silence", "f8"),  # s since the last fix
        ("shaken", "f8"),  # m²/s³, the squared level acceleration over that time
        ("gap", "f8"),  # s, the length of the last loss; infinite after a reset
        ("tracked", "f8"),  # s from its end to the last fix
        ("unplaced_for", "f8"),  # s, while it is not `placed`
        ("fix", "f8", 3),  # m, the last from outside
        ("fix_heading_error", "f8"),  # rad, of that fix; NaN if it has no yaw
        ("number", "i8"),  # in its own world
        ("placed", "?"),  # it has had a fix since it was reset
        ("lost", "?"),  # it has been without positioning since the last fix
        ("blocked", "?"),
        ("outside", "?"),  # its fixes come from outside
        ("fix_waits", "?"),
    ],
    align=True,
)
_TUNING = np.dtype(  # the constants of one system's filter and of its fixes' errors
    [
        ("dt", "f8"),
        ("fixes_per_step", "f8"),
        ("dropout", "f8"),
        ("pole", "f8"),  # rad/s, triple
        ("persistence", "f8"),  # correlation of the noise from one fix to the next
        ("noise", "f8"),  # m
        ("interval", "f8"),  # s between fixes
        ("drift_rate", "f8"),  # m/s, standard deviation
        ("drift_kept", "f8"),  # its correlation from one fix to the next
        ("heading_drift", "f8"),  # rad, likewise
        ("path_drift", "f8"),
        ("steered_path_drift", "f8"),
        ("outside_pole", "f8"),  # rad/s
        ("latency", "i8"),  # physics steps
        ("relative", "?"),
        ("gives_heading", "?"),
    ],
    align=True,
)


def _tuning_of(given: Positioning, dt: float) -> tuple[float, ...]:
    """A system's row of `_TUNING`, at a physics step of `dt`."""
    interval = max(1 / given.rate, dt)
    values = {
        "dt": dt,
        "fixes_per_step": dt / interval,
        "dropout": given.dropout,
        "pole": given.bandwidth(dt),
        "persistence": math.exp(-interval / given.correlation) if given.correlation else 0.0,
        "noise": given.noise,
        "interval": interval,
        "drift_rate": given.drift / math.sqrt(2 * _DRIFT_TIME),
        "drift_kept": math.exp(-interval / _DRIFT_TIME),
        "heading_drift": math.radians(given.heading_drift) * math.sqrt(interval),
        "path_drift": given.path_drift,
        "steered_path_drift": given.steered_path_drift,
        "outside_pole": MOCAP.bandwidth(dt),
        "latency": round(given.latency / dt),
        "relative": given.relative,
        "gives_heading": given.gives_heading,
    }
    return tuple(values[name] for name in _TUNING.names or ())


class _Outages(NamedTuple):
    """K outages, which strike the same robots of every world."""

    spans: Floats  # (K, 2): the first tick, and one past the last
    struck: Bools  # (K, M), by a robot's number in its world

    @classmethod
    def of(cls, outages: Sequence[Outage], rows: int, dt: float) -> Self:
        spans = np.zeros((len(outages), 2))
        struck = np.zeros((len(outages), rows), dtype=bool)
        for k, outage in enumerate(outages):
            spans[k] = outage.time, outage.time + (outage.duration or math.inf)
            struck[k, slice(None) if outage.robots is None else outage.robots] = True
        return cls(np.round(spans / dt), struck)


class InertialEstimator(NamedTuple):
    """The stage that estimates each robot's state from fixes and inertial sensors."""

    bodies: Rows
    onboard: Rows
    memory: Rows
    past: Floats  # (M, steps, 3): a ring of true positions, as long as the longest latency
    tunings: Rows  # of each positioning system
    systems: Ints  # (M,) the row of `tunings`, by a robot's number in its world
    outages: _Outages

    @classmethod
    def of(cls, sensing: Sensing, bodies: Rows, onboard: Rows, dt: float) -> Self:
        tunings = np.array([_tuning_of(each, dt) for each in sensing.estimators], _TUNING)
        systems = np.zeros(len(bodies), np.int64)
        for system, robots in enumerate(sensing.systems.values(), 1):
            systems[np.isin(np.arange(len(bodies)), robots)] = system
        past = np.zeros((len(bodies), tunings["latency"].max() + 1, 3))
        memory = np.zeros(bodies.shape, _MEMORY)
        outages = _Outages.of(sensing.outages, len(bodies), dt)
        return cls(bodies, onboard, memory, past, tunings, systems, outages)

    def tuning_of(self, row: int) -> Row:
        """The constants of one robot's system."""
        return self.tunings[self.systems[self.memory[row]["number"]]]

    def reset(self, rows: Ints, random: np.random.Generator) -> None:
        """Start with a filter that has settled, and has not drifted yet."""
        bodies = self.bodies.take(rows)
        tunings = self.tunings[self.systems[: len(rows)], None]
        memory = np.zeros(len(rows), _MEMORY)
        memory["key"] = random.integers(2**63, size=len(memory))
        memory["noise"] = tunings["noise"] * random.standard_normal((len(rows), 3))
        memory["drift_rate"][:, :2] = tunings["drift_rate"] * random.standard_normal((len(rows), 2))
        memory["position"] = bodies["position"]
        memory["velocity"] = bodies["velocity"]
        memory["number"] = np.arange(len(rows))
        memory["placed"] = True
        memory["tracked"] = math.inf
        self.memory.put(rows, memory)
        initialise_exactly(self.bodies, self.onboard, rows)
        self.onboard["position"][rows] += tunings["persistence"] * memory["noise"]
        self.past[rows] = bodies["position"][:, None]

    @kernel
    def step(self, rows: Ints, ticks: Ints) -> None:
        ring = self.past.shape[1]
        tick = -1
        system = -1
        newest = 0
        oldest = 0
        due = False
        for row in rows:
            body = self.bodies[row]
            robot = self.onboard[row]
            memory = self.memory[row]
            tuning = self.tunings[self.systems[memory.number]]
            if ticks[row] != tick or self.systems[memory.number] != system:  # seldom, in a swarm
                tick = ticks[row]
                system = self.systems[memory.number]
                newest = tick % ring
                oldest = (tick - tuning.latency) % ring
                rate = tuning.fixes_per_step
                due = math.floor((tick + 1) * rate + 1e-9) > math.floor(tick * rate + 1e-9)
            sense_contacts(body, robot, tick, tuning.dt)
            blocked = memory.blocked or _in_outage(self.outages, memory.number, tick)
            memory.lost |= blocked or (memory.outside and memory.silence > PATIENCE)
            if memory.lost:
                _add_biases(body, robot, memory, tuning.dt)
            if tuning.path_drift:
                _count_wheels(body, memory, tuning, tick)
            _predict(body, robot, memory, tuning)
            write(self.past[row, newest], read(body.position))
            if memory.outside:
                if memory.fix_waits and not blocked:
                    _correct_heading(body, memory, tuning.outside_pole, memory.fix_heading_error)
                    _take_fix(robot, memory, tuning.outside_pole, read(memory.fix), False)
                memory.fix_waits = False
            elif due:
                bits = mix(memory.key, tick)
                error = _fix_error(body, memory, tuning, bits)
                if uniform(mix(bits, _LOSS)) >= tuning.dropout and not blocked:
                    if body.heading_error and not tuning.relative:
                        shown = 0.0 if tuning.gives_heading else math.nan
                        _correct_heading(body, memory, tuning.pole, shown)
                    fix = add(read(self.past[row, oldest]), error)
                    _take_fix(robot, memory, tuning.pole, fix, tuning.relative)
            _orient(body, robot, memory)


@inlined
def _in_outage(outages: _Outages, number: int, tick: int) -> bool:
    found = False
    for k in range(len(outages.spans)):
        found |= outages.struck[k, number] and outages.spans[k, 0] <= tick < outages.spans[k, 1]
    return found


@inlined
def _add_biases(body: Row, robot: Row, memory: Row, dt: float) -> None:
    """Add what the biases of a robot's accelerometer and gyros do in one step."""
    own = mix(memory.key, _ALWAYS)
    x, y, z = normals(mix(own, _ACCELEROMETER), _ACCELEROMETER_BIAS * dt)
    write(robot.velocity, add(read(robot.velocity), (x, y, 0.0 if body.has_wheels else z)))
    roll, pitch, yaw = normals(mix(own, _GYRO), _GYRO_BIAS * dt)
    _add_tilt(memory, roll, pitch)
    body.heading_error += yaw


@inlined
def _count_wheels(body: Row, memory: Row, tuning: Row, tick: int) -> None:
    """Add the errors that odometry makes in one step."""
    share = tuning.steered_path_drift if body.steers else tuning.path_drift
    moved = sub(read(body.position), read(memory.position))
    own = mix(mix(memory.key, _ALWAYS), _WHEELS)
    bits = mix(mix(memory.key, tick), _WHEELS)
    shift, turn = wheel_errors(body, moved, tuning.dt, own, bits)
    write(memory.drift, add_scaled(read(memory.drift), share, shift))
    body.heading_error += share * turn


@inlined
def _predict(body: Row, robot: Row, memory: Row, tuning: Row) -> None:
    """Carry the estimate one step forward on the accelerometer."""
    dt = tuning.dt
    falling = 0.0, 0.0, -GRAVITY * dt
    measured = sub(sub(read(body.velocity), read(memory.velocity)), falling)
    if body.has_rotors and not robot.touching:
        thrust = axes_of(body.orientation)[2]
        measured = scale(dot(measured, thrust), thrust)
    if body.heading_error:
        measured = turned(measured, body.heading_error)
        memory.shaken += (measured[0] ** 2 + measured[1] ** 2) / dt
    if body.heading_error and tuning.relative:  # its motion is then laid down in a wrong direction
        moved = sub(read(body.position), read(memory.position))
        write(memory.drift, add(read(memory.drift), sub(turned(moved, body.heading_error), moved)))
    measured = add(measured, cross(read(memory.tilt), measured))
    write(robot.velocity, add(read(robot.velocity), add(measured, falling)))
    write(robot.position, add_scaled(read(robot.position), dt, read(robot.velocity)))
    write(memory.position, read(body.position))
    write(memory.velocity, read(body.velocity))
    memory.silence += dt
    memory.unplaced_for += dt


@inlined
def _fix_error(body: Row, memory: Row, tuning: Row, bits: int) -> Vec:
    """Advance the errors by one fix, and return that of the position.

    The noise and the rate of drift are Gauss–Markov processes, and the heading walks at random.
    """
    fresh = normals(mix(bits, _NOISE), tuning.noise * math.sqrt(1 - tuning.persistence**2))
    write(memory.noise, add_scaled(fresh, tuning.persistence, read(memory.noise)))
    x, y, heading = normals(mix(bits, _DRIFT), 1.0)
    kept = tuning.drift_kept
    fresh = scale(tuning.drift_rate * math.sqrt(1 - kept**2), (x, y, 0.0))
    write(memory.drift_rate, add_scaled(fresh, kept, read(memory.drift_rate)))
    write(memory.drift, add_scaled(read(memory.drift), tuning.interval, read(memory.drift_rate)))
    body.heading_error += tuning.heading_drift * heading
    return add(read(memory.noise), read(memory.drift))


@inlined
def _correct_heading(body: Row, memory: Row, pole: float, shown: float) -> None:
    """Pull the heading's error toward that which a fix shows.

    If that is NaN, the fixes show the true heading, but only as far as the robot accelerates.
    """
    share = min(3 * pole * memory.silence, 1.0)
    if math.isnan(shown):
        share = 1 - math.exp(-memory.shaken / _REVEALING)
        shown = 0.0
    memory.shaken = 0.0
    body.heading_error += share * ((shown - body.heading_error + math.pi) % math.tau - math.pi)


@inlined
def _take_fix(robot: Row, memory: Row, pole: float, fix: Vec, relative: bool) -> None:
    """Correct the estimate by a fix, which may be the first after a reset or a loss."""
    if memory.placed and not memory.lost:
        memory.tracked += memory.silence
        _correct(robot, memory, pole, fix)
        return
    before = read(robot.position)
    if memory.placed:
        memory.gap = memory.silence
        _correct(robot, memory, min(pole, _DEADBEAT / memory.silence), fix)
    else:  # how far it was off says nothing of its speed
        write(robot.position, fix)
        memory.silence = 0.0
    if relative:  # nothing tells it where it has got to meanwhile, but for its height
        for axis in range(2):
            memory.drift[axis] += before[axis] - fix[axis]
            robot.position[axis] = before[axis]
    memory.tracked = _ONE_FIX
    memory.placed = True
    memory.lost = False


@inlined
def _correct(robot: Row, memory: Row, pole: float, fix: Vec) -> None:
    """Correct the estimate by a fix, with a gain that grows with the time since the last."""
    share = min(pole * memory.silence, 1 / 3)
    memory.silence = 0.0
    innovation = sub(fix, read(robot.position))
    write(robot.position, add_scaled(read(robot.position), 3 * share, innovation))
    write(robot.velocity, add_scaled(read(robot.velocity), 3 * share * pole, innovation))
    gain = share * pole**2 / GRAVITY
    _add_tilt(memory, -gain * innovation[1], gain * innovation[0])


@inlined
def _add_tilt(memory: Row, about_x: float, about_y: float) -> None:
    memory.tilt[0] = clip(memory.tilt[0] + about_x, -_MAX_TILT_ERROR, _MAX_TILT_ERROR)
    memory.tilt[1] = clip(memory.tilt[1] + about_y, -_MAX_TILT_ERROR, _MAX_TILT_ERROR)


@inlined
def _orient(body: Row, robot: Row, memory: Row) -> None:
    """Estimate the attitude: the true one, turned by the errors in heading and then in tilt.

    The rates have no error of their own.
    """
    x, y, z = read(body.orientation)
    w = body.orientation[3]
    rates = read(body.angular_velocity)
    if body.heading_error:
        cosine = math.cos(body.heading_error / 2)
        sine = math.sin(body.heading_error / 2)
        x, y, _ = turned((x, y, 0.0), body.heading_error / 2)
        z, w = cosine * z + sine * w, cosine * w - sine * z
        rates = turned(rates, body.heading_error)
    half = scale(0.5, read(memory.tilt))
    size = 1 / math.sqrt(1 + dot(half, half))
    write(
        robot.orientation, scale(size, add_scaled(add((x, y, z), cross(half, (x, y, z))), w, half))
    )
    robot.orientation[3] = size * (w - dot(half, (x, y, z)))
    write(robot.angular_velocity, add(rates, cross(read(memory.tilt), rates)))


def estimator_of(sensing: Sensing) -> Callable[[Rows, Rows, float], Any]:
    """The function that makes the last stage of a physics step, from `bodies`, `onboard` and dt."""
    estimator = sensing.estimator
    if isinstance(estimator, UserPart):
        return partial(UserEstimator, estimator)
    if isinstance(estimator, Positioning):
        return partial(InertialEstimator.of, sensing)
    return estimator.of
