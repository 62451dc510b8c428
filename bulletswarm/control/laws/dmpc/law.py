"""The controller: each robot plans a reference over a horizon, tells the others, and tracks it.

The reference is a departure from the robot's planned path, whose motion guidance adds. With nothing
in the way it is zero, and the robot flies as a leader does.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field, ValidationError

from bulletswarm.control.gains import Gains, tracking_gains
from bulletswarm.control.law import Context, Law
from bulletswarm.control.laws.dmpc import avoidance
from bulletswarm.control.laws.dmpc.avoidance import HALF_SPACE, Clearances, Horizons
from bulletswarm.control.laws.dmpc.program import (
    TOLERANCE,
    Constraints,
    HorizonProgram,
    discretised,
)
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.core.arrays import Floats, Ints, Rows
from bulletswarm.core.table import NonNegative, Positive, Table
from bulletswarm.errors import InputError, suggest, warn
from bulletswarm.geometry import graphs
from bulletswarm.limits import MAX_COMPLETE_ROBOTS
from bulletswarm.sensing.readings import Links, Measurements, share_of

_STEPS = 12  # of the horizon
_HORIZON = 2.4  # s, unless the robots need longer to stop
_HORIZONS = 0.2, 20.0  # s, the shortest and the longest
_ACCELERATION_SHARE = 0.6  # of a robot's, on each axis
_LEASH = 0.25, 0.5  # m and m/s, by which the reference may differ from the estimate
_FADING = 1.0  # s, the time constant with which a tracking error is predicted to go
_SOFTNESS = 1e-4  # of all constraints but those on the inputs


class Options(Table):
    """The `controller.options` of `dmpc`."""

    rate: Positive = 8.0  # Hz, at which a robot plans and sends
    bandwidth: Annotated[Positive, Field(ge=0.1, le=100)] = 2.5  # rad/s, of the return to the path
    headway: Annotated[NonNegative, Field(le=10)] = 0.1  # s


class DistributedMpc(Law):
    """A distributed model predictive controller with on-demand collision avoidance.

    A message has the time at which it was sent, and the sender's predicted places from then on.
    """

    needs = frozenset({"position", "obstacles"})
    reads = frozenset({"horizon", "options"})
    guided = "none"
    gains: Gains
    preview: Floats
    outbox: Floats

    def __init__(self, context: Context) -> None:
        assert context.motion_limits
        self.context = context
        self.options = _options(context.settings)
        self.tunable_options = self.options.model_dump(include={"bandwidth", "headway"})
        self.warn_about_unread_keys()
        count, dimension = context.formation.points.shape
        if context.graph is None:
            self.links = _all_pairs(count)
        self.gains = tracking_gains(context.plant, context.settings)
        context.designed[:] = [self.gains]

        self._limits = limits = context.motion_limits
        self._lag = context.plant.onboard().total_lag
        self._most_input = _ACCELERATION_SHARE * limits.acceleration
        self._most_speed = limits.speed / math.sqrt(dimension)
        stopping = self._lag + self._most_speed / self._most_input
        self.horizon = _horizon(context.settings, stopping)
        step = self.horizon / _STEPS
        self.preview = step * np.arange(_STEPS + 1)
        self._interval = min(1 / self.options.rate, step)
        self._program = HorizonProgram(self._lag, step, _STEPS, self.options.bandwidth)
        self._transition, self._drive = discretised(self._lag, context.period)
        self._clearances = Clearances(
            separation=limits.keep_out.distance,
            stretch=float(limits.keep_out.stretch),
            headway=self.options.headway,
            clearance=limits.keep_out.radius + limits.keep_out.margin,
            step=step,
            # A slanted axis also parts two robots that meet on one plumb line.
            axis=(0.0, 0.0, 1.0) if dimension == 2 else (0.168, 0.224, 0.96),
        )

        rows = context.worlds * count
        moves = np.ones((count, 3))
        moves[:, dimension:] = moves[list(context.grounded), 2] = 0.0
        self._moves = np.tile(moves, (context.worlds, 1))  # 1 on the axes that a robot commands
        self._references = np.zeros((rows, 3, 3))  # position, velocity and acceleration
        self._inputs = np.zeros((rows, 3))
        self._due = np.full(rows, np.nan)  # s, when it plans next; NaN before its first step
        self.outbox = np.zeros((rows, 1 + 3 * len(self.preview)))
        self.sending = np.zeros(rows, dtype=bool)

    @classmethod
    def works_on(cls, measure: str, settings: ControllerSettings) -> bool:
        return True

    def reset(self, world: int) -> None:
        rows = share_of(world, self.context.worlds, len(self._due))
        self._due[rows] = np.nan
        self._inputs[rows] = 0.0

    def __call__(self, seen: Measurements) -> Floats:
        dimension = seen.velocities.shape[1]
        times = np.repeat(seen.times, self.links.count)
        estimates = np.zeros((len(times), 2, 3))  # position and velocity, less the plan's
        estimates[:, 0, :dimension] = seen.positions - seen.planned[:, 0, :dimension]
        estimates[:, 1, :dimension] = seen.velocities
        estimates *= self._moves[:, None]
        if (starting := np.isnan(self._due)).any():
            self._start(np.flatnonzero(starting), seen, estimates, times)
        errors = _shortened(estimates - self._references[:, :2], np.array(_LEASH)[:, None])
        self._references[:, :2] = estimates - errors
        due = times >= self._due - 1e-9
        if due.any():
            self._plan(np.flatnonzero(due), seen, errors[due, 0], times)
        self.sending = starting | due

        _, velocities, accelerations = self._references.swapaxes(0, 1)
        commands = -self.gains.stiffness * errors[:, 0] - self.gains.damping * errors[:, 1]
        if self.context.interface == "force":
            commands += self._inputs
        else:
            commands += velocities + self._lag * accelerations
        self._references = self._transition @ self._references + self._drive * self._inputs[:, None]
        return commands[:, :dimension]

    def _start(self, rows: Ints, seen: Measurements, estimates: Floats, times: Floats) -> None:
        """Begin these robots' references at their estimates, and tell the others where they are."""
        self._references[rows, :2] = estimates[rows]
        self._references[rows, 2] = 0.0
        self._send(rows, times, seen.planned[rows] + estimates[rows, :1])
        self._due[rows] = times[rows] + self._interval

    def _plan(self, rows: Ints, seen: Measurements, errors: Floats, times: Floats) -> None:
        """Solve these robots' programs. `errors` (n, 3) are their places less their references."""
        program = self._program
        states = self._references[rows]
        planned = seen.planned[rows]
        # Where each robot would be if its reference were zero
        bases = planned + errors[:, None] * np.exp(-self.preview / _FADING)[:, None]
        sent = self._resampled(self.outbox[rows], times[rows])
        horizons = Horizons(sent, planned, level=self._moves[rows, 2] == 0)
        found = np.concatenate(
            [
                self._from_neighbours(rows, seen, horizons, times),
                self._from_obstacles(rows, seen, horizons),
            ]
        )
        inputs = program.unconstrained(states)
        coasting = program.predict(states, np.zeros_like(inputs))
        avoiding = self._as_constraints(found, bases + coasting[0], self._moves[rows])
        limiting = self._limiting(planned, coasting)
        for robot in _breaking(inputs, found["robot"], avoiding, limiting):
            own = (each[found["robot"] == robot] for each in avoiding)
            limits = limiting._replace(bounds=limiting.bounds[robot])
            constraints = Constraints(*map(np.concatenate, zip(own, limits, strict=True)))
            inputs[robot] = program.solve(inputs[robot], constraints)
        inputs = inputs.clip(-self._most_input, self._most_input)
        self._inputs[rows] = inputs[:, 0]
        self._send(rows, times, bases + program.predict(states, inputs)[0])
        self._due[rows] = np.maximum(self._due[rows] + self._interval, times[rows])

    def _send(self, rows: Ints, times: Floats, paths: Floats) -> None:
        self.outbox[rows, 0] = times[rows]
        self.outbox[rows, 1:] = paths.reshape(len(rows), -1)

    def _resampled(self, messages: Floats, times: Floats) -> Floats:
        """The horizons in these messages, from `times` on, (n, H + 1, 3)."""
        sent = np.ascontiguousarray(messages[:, 1:]).reshape(-1, len(self.preview), 3)
        paths = np.empty_like(sent)
        avoidance.resample(sent, times - messages[:, 0], self._clearances.step, paths)
        return paths

    def _from_neighbours(
        self, rows: Ints, seen: Measurements, horizons: Horizons, times: Floats
    ) -> Rows:
        """The half-spaces of these robots, from each message whose horizon has not run out."""
        current = times[seen.observer] - seen.inbox[:, 0] < self.horizon
        links = np.flatnonzero(seen.received & current & np.isin(seen.observer, rows))
        observers = seen.observer[links]
        heard = self._resampled(seen.inbox[links], times[observers])
        found = np.empty(_STEPS * len(links), HALF_SPACE)
        listeners = np.searchsorted(rows, observers)
        count = avoidance.avoid_neighbours(horizons, listeners, heard, self._clearances, found)
        return found[:count]

    def _from_obstacles(self, rows: Ints, seen: Measurements, horizons: Horizons) -> Rows:
        """The half-spaces of these robots, from each obstacle that their horizons come near."""
        gaps = np.linalg.norm(seen.obstacles[rows], axis=2)
        lengths = np.linalg.norm(horizons.own - horizons.own[:, :1], axis=2).max(axis=1)
        reaches = lengths + self._clearances.clearance + avoidance.WATCHED
        robots, near = np.nonzero(gaps < reaches[:, None])
        found = np.empty(_STEPS * len(robots), HALF_SPACE)
        if not len(robots):
            return found
        solids = seen.solids[seen.viewers[rows[robots]], near]
        count = avoidance.avoid_solids(horizons, robots.copy(), solids, self._clearances, found)
        return found[:count]

    def _as_constraints(self, found: Rows, coasting: Floats, moves: Floats) -> Constraints:
        """Express half-spaces in the inputs, given the robots' places (n, H + 1, 3) under none."""
        robots = found["robot"]
        steps = found["step"]
        shares = found["share"][:, None]
        forced = self._program.forced[:, 0]
        weights = (1 - shares) * forced[steps] + shares * forced[steps + 1]
        places = (1 - shares) * coasting[robots, steps] + shares * coasting[robots, steps + 1]
        bounds = found["bound"] - (found["normal"] * places).sum(axis=1)
        softness = np.full(len(found), _SOFTNESS)
        return Constraints(weights, found["normal"] * moves[robots], bounds, softness)

    def _limiting(self, planned: Floats, coasting: Floats) -> Constraints:
        """The limits on place, speed and input, with a row of `bounds` for each robot.

        The plan itself is always allowed, so that a robot can take off and land.
        """
        limits = self._limits
        forced = self._program.forced[1:]
        speeds = np.diff(planned, axis=1) / self._clearances.step
        most = np.full_like(speeds, self._most_input)
        low = np.hstack([limits.low - planned[:, 1:], -self._most_speed - speeds, -most])
        high = np.hstack([limits.high - planned[:, 1:], self._most_speed - speeds, most])
        unforced = np.hstack([*coasting[:2, :, 1:], np.zeros_like(most)])
        bounds = np.dstack([np.minimum(low, 0) - unforced, unforced - np.maximum(high, 0)])
        weights = np.vstack([forced[:, 0], forced[:, 1], np.eye(_STEPS)])
        return Constraints(
            weights=np.repeat(weights, 6, axis=0),
            normals=np.tile(np.vstack([np.eye(3), -np.eye(3)]), (len(weights), 1)),
            bounds=bounds.reshape(len(planned), -1),
            softness=np.repeat([_SOFTNESS, _SOFTNESS, 0.0], 6 * _STEPS),
        )


def _breaking(inputs: Floats, robots: Ints, avoiding: Constraints, limiting: Constraints) -> Ints:
    """The robots whose inputs (n, H, 3) break a constraint. `robots` own those of `avoiding`."""
    reached = np.einsum("rh,rhx,rx->r", avoiding.weights, inputs[robots], avoiding.normals)
    beyond = (limiting.shortfalls(inputs) > TOLERANCE).any(axis=1)
    return np.union1d(robots[avoiding.bounds - reached > TOLERANCE], np.flatnonzero(beyond))


def _shortened(vectors: Floats, most: Floats) -> Floats:
    """Scale down each vector that is longer than `most`."""
    return vectors * most / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), most)


def _all_pairs(count: int) -> Links:
    if count > MAX_COMPLETE_ROBOTS:
        raise InputError(
            f"Under dmpc each robot hears all others, and the limit for that is "
            f"{MAX_COMPLETE_ROBOTS:,} robots, not {count:,}. Give sensing.graph as rows of edges."
        )
    return Links.from_pairs(count, graphs.complete(count))


def _horizon(settings: ControllerSettings, stopping: float) -> float:
    """The scenario's horizon, or else one that is long enough for a `stopping` time."""
    shortest, longest = _HORIZONS
    horizon = settings.horizon or min(max(_HORIZON, 1.5 * stopping), longest)
    if not shortest <= horizon <= longest:
        raise InputError(
            f"controller.horizon is {horizon:g} s, and dmpc takes {shortest:g} to {longest:g} s."
        )
    return horizon


def _options(settings: ControllerSettings) -> Options:
    """Read the options. Unknown ones only get a warning, as they may be another controller's."""
    known = {
        name: value for name, value in settings.options.items() if name in Options.model_fields
    }
    for name in sorted(settings.options.keys() - known):
        warn(f"dmpc does not use controller.options.{name}. {suggest(name, Options.model_fields)}")
    try:
        return Options.model_validate(known)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
        key = f"controller.options.{fault['loc'][0]}"
        raise InputError(f"{key} is {fault['input']!r}, but {cause}.") from None
