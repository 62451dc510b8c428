"""What the robots are told of the plan, and how it joins their measurements and commands."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from bulletswarm.control.gains import PlantModel, tracking_gains
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.core.arrays import Bools, Floats, Ints, Rows
from bulletswarm.geometry import vectors
from bulletswarm.geometry.formation import Placement
from bulletswarm.geometry.headings import yawed
from bulletswarm.geometry.vectors import ZERO, add, add_scaled, read, read_row, sub, write_row
from bulletswarm.jit.kernels import monomorphic
from bulletswarm.sensing.delay_line import DelayLine
from bulletswarm.sensing.readings import LinkRequest, LinkSamples, OwnState

_PRESS = 0.03  # m under the plan's height, at which a landing robot aims
_FLAT = 1e-9  # m²; leaves a direction in which the shape has no extent undeformed
_BLOCK = 64  # control steps of a plan that are worked out at once
_BLOCK_ROWS = 4096  # and the most of those steps times robots
_UNREAD = -_BLOCK  # as a block's first step, so that no step is in it


@dataclass(frozen=True)
class Leg:
    """A part of a plan in which the controller holds one shape."""

    placement: Placement  # the rest of the plan is an offset from it
    members: Ints  # the robot in each of its slots
    near_floor: bool
    parked: bool  # motors off
    descends: bool  # to land, for which each robot goes by its own height
    platforms: tuple[int, ...]  # the rows of the solids that robots may stand on
    routed: bool = field(default=False, kw_only=True)  # its paths were planned round obstacles


class Plan(Protocol):
    """A mission, a path or a show: where each robot should be, and face, at each time."""

    end: float  # s

    def positions(self, times: Floats) -> Floats:
        """The planned places of the robots at these times, (T, N, 3), in metres."""

    def headings(self, times: Floats) -> Floats | None:
        """The planned headings at these times, (T, N), in radians, with no jumps.

        NaN leaves a robot facing as it was. A plan that never asks for a heading always gives None.
        """

    def leg_at(self, time: float) -> Leg | None:
        """The leg at this time; None if only the leaders follow, and the law moves the others."""


class Setpoints(NamedTuple):
    """What the plan asks of each robot now. Each array is (M, 3), in the world frame."""

    target: Floats  # m
    velocity: Floats  # m/s
    feedforward: Floats  # m/s or m/s², as the commands


class Actuation(NamedTuple):
    """How one robot takes its commands."""

    plant: PlantModel
    limit: float  # on a command's size
    grounded: bool  # it stays on the floor
    yaw_lag: float = np.nan  # s, behind a heading; NaN if it does not follow one


_TRACKING = np.dtype(
    [
        ("stiffness", "f8"),
        ("damping", "f8"),
        ("limit", "f8"),
        ("grounded", "?"),
        ("told", "?"),
        ("press", "f8"),  # m under the plan's height, at which it aims while it lands; otherwise 0
    ],
    align=True,
)


class Guidance:
    """Makes the robots follow a plan.

    Leaders follow `target` with their own position. Followers use theirs only to land. They take
    `offset` and `told_velocity` out of what they measure, so that any controller sees a fixed shape
    at rest, and add the planned motion to its command.

    Every robot is told its heading. `headings` has the plan's for now, and `told_headings` has them
    a robot's yaw lag ahead. Both are NaN for a robot that has not been asked for one.
    """

    def __init__(
        self,
        actuations: Sequence[Actuation],
        worlds: int,
        period: float,
        *,
        told: str,
        informs_all: bool,
        delay: float,
        height_uncertainty: float = 0.0,
        given: ControllerSettings | None = None,
    ) -> None:
        """Design the leaders' gains, and keep any stiffness and damping that are `given`.

        `told` is as `steering.feedforward`, and links' samples are `delay` seconds old. Unless it
        `informs_all`, only leaders may know their `target`.
        """
        rows = worlds * len(actuations)
        self.target, velocity, feedforward, self.offset, self.slots = np.zeros((5, rows, 3))
        self.informed = np.zeros(rows, dtype=bool)
        self._informs_all = informs_all
        self.setpoints = Setpoints(self.target, velocity, feedforward)
        self.told_velocity = velocity if told == "all" else np.zeros((rows, 3))
        self.told_feedforward = feedforward if told == "all" else np.zeros((rows, 3))
        self.tells_followers = told == "all"
        self.applied = np.zeros((rows, 3))  # the last commands, less `told_feedforward`
        self._tells_leaders = told != "none"
        self._period = period
        self._on_force = actuations[0].plant.interface == "force"
        # The plan is read ahead by each robot's lag, so that its motion arrives on time.
        lags = [sum(each.plant.lags) + each.plant.hold for each in actuations]
        leads, self._lead_of = np.unique(lags, return_inverse=True)
        self._times = (np.append(0.0, leads)[:, None] + period * np.array([-1, 0, 1])).ravel()
        self.lookahead = float(self._times.max())  # s
        self.headings, self.told_headings = np.full((2, rows), np.nan)  # rad
        self.has_headings = False  # whether any robot has been asked for one yet
        self._turn_rates = np.zeros(rows)  # rad/s, of `headings`
        yaw_lags = np.array([each.yaw_lag + each.plant.hold for each in actuations])
        self._turners = np.flatnonzero(np.isfinite(yaw_lags))
        yaw_leads, self._yaw_lead_of = np.unique(yaw_lags[self._turners], return_inverse=True)
        self._yaw_times = np.append([-period, 0.0], yaw_leads)
        self._past = DelayLine(delay / period, rows)
        plants = {each.plant for each in actuations}
        gains = {plant: tracking_gains(plant, given) for plant in plants}
        self.damping = min(each.damping for each in gains.values())
        tracking = [
            (gains[plant].stiffness, gains[plant].damping, limit, grounded, told == "all", 0.0)
            for plant, limit, grounded, _ in actuations
        ]
        self._tracking = np.tile(np.array(tracking, _TRACKING), worlds)
        block = min(max(_BLOCK_ROWS // len(actuations), 1), _BLOCK)
        self._ahead = np.zeros((worlds, block, len(actuations), 3, 3))  # setpoints to come
        self._firsts = np.full(worlds, _UNREAD)  # the step with which each world's block begins
        self._press = _PRESS + height_uncertainty

    def vary(self, rows: slice, delay: float) -> None:
        """Give these robots' samples a shorter delay, in seconds."""
        self._past.delays[rows] = delay / self._period

    def assign(self, rows: Ints, slots: Floats, leading: Bools) -> None:
        """Give these robots their slots, of which some are leaders'."""
        self.slots[rows] = slots
        self.informed[rows] = leading | self._informs_all

    def deformations(self, members: Ints) -> Floats:
        """The linear map that best takes the slots to the targets, for the rows `members`.

        The maps are (len(members), 3, 3), and NaN for the robots that are not `informed`.
        """
        by_world = members.reshape(len(self._firsts), -1)
        slots = self.slots[by_world]
        offsets = self.target[by_world] - slots
        across = (slots - slots.mean(axis=1, keepdims=True)).swapaxes(1, 2)
        moments = across @ across.swapaxes(1, 2) + _FLAT * np.eye(3)
        maps = np.linalg.solve(moments, across @ offsets).swapaxes(1, 2) + np.eye(3)
        return np.where(self.informed[members, None, None], maps.repeat(slots.shape[1], 0), np.nan)

    def hold(self, rows: Ints, positions: Floats) -> None:
        """Make these robots' target a place at rest."""
        self.target[rows] = positions
        self._firsts[rows * len(self._firsts) // len(self.target)] = _UNREAD
        self.halt(rows)

    def begin(self, world: int, leg: Leg) -> None:
        """Start one world on a leg of a plan that may have changed.

        In a landing, each robot aims a little under the plan's height. None is then left hovering,
        on an error of its law or its estimate, when motors stop.
        """
        self._firsts[world] = _UNREAD
        presses = self._tracking["press"].reshape(len(self._firsts), -1)
        presses[world] = self._press if leg.descends else 0.0

    def forget(self, rows: slice) -> None:
        """Take these robots' present targets for their past ones too, after a jump in the plan."""
        self._past.push(self.offset + self.slots, self.told_velocity, [rows])

    def halt(self, rows: Ints) -> None:
        """Take all planned motion from these robots."""
        self.offset[rows] = self.setpoints.velocity[rows] = self.setpoints.feedforward[rows] = 0.0
        self.told_headings[rows] = self.headings[rows]
        self._turn_rates[rows] = 0.0

    def face(self, rows: slice, headings: Floats | None) -> None:
        """Make one world's robots keep these headings, (N,), or leave them free."""
        self.headings[rows] = np.nan
        if headings is not None and len(self._turners):
            self.has_headings = True
            self.headings[rows.start + self._turners] = headings[self._turners]
        self.told_headings[rows] = self.headings[rows]

    def turn(self, plan: Plan, time: float, rows: slice, active: Bools) -> None:
        """Update the headings of one world's `active` robots, from a plan that has some."""
        planned: Any = plan.headings(time + self._yaw_times)
        self.has_headings = True
        self.lookahead = max(self.lookahead, float(self._yaw_times.max()))
        own = rows.start + self._turners
        before, now = planned[:2, self._turners]
        ahead = planned[2 + self._yaw_lead_of, self._turners]
        self._turn_rates[own] = np.nan_to_num(now - before) * active[own] / self._period
        for array, values in ((self.headings, now), (self.told_headings, ahead)):
            array[own] = np.where(active[own] & np.isfinite(values), values, array[own])

    def follow(
        self, plans: Sequence[Plan | None], times: Floats, members: Ints, offsets: bool
    ) -> None:
        """Update the rows `members` from each world's plan, at whole control steps.

        With `offsets`, followers are told theirs. Plans are read a block of steps at a time.
        """
        size = self._ahead.shape[1]
        now = np.rint(times / self._period).astype(int)
        for world in np.flatnonzero((now - self._firsts) // size).tolist():  # outside their block
            self._firsts[world] = now[world]
            if plan := plans[world]:  # none before the world's first reset
                coming = (now[world] + np.arange(size)) * self._period
                self._ahead[world] = self._read(plan, coming)
        _take_setpoints(self._ahead, now - self._firsts, members, self.setpoints)
        if offsets:
            _take_offsets(members, self.slots, self.target, self.offset)

    def preview(self, plans: Sequence[Plan | None], times: Floats, ahead: Floats) -> Floats:
        """The robots' planned places `ahead` (T,) of each world's time, (M, T, 3).

        With no plan, each robot's target stands still.
        """
        places = np.repeat(self.target[:, None], len(ahead), axis=1)
        for own, plan, time in zip(np.split(places, len(plans)), plans, times, strict=True):
            if plan:
                own[:] = plan.positions(time + ahead).swapaxes(0, 1)
        return places

    def _read(self, plan: Plan, times: Floats) -> Floats:
        """Read the robots' setpoints from the plan, (T, N, 3, 3)."""
        robots = np.arange(len(self._lead_of))
        planned: Any = plan.positions((self._times[:, None] + times).ravel())
        planned = planned.reshape(len(self._times), len(times), -1, 3).swapaxes(1, 2)
        before, now, after = planned[:3]
        behind, ahead, beyond = planned[3 * self._lead_of[robots] + [[3], [4], [5]], robots]
        feedforward = (
            (beyond - 2 * ahead + behind) / self._period**2
            if self._on_force
            else (beyond - behind) / (2 * self._period)
        )
        setpoints = np.array([now, (after - before) / (2 * self._period), feedforward])
        if not self._tells_leaders:
            setpoints[1:] = 0.0
        return setpoints.transpose(2, 1, 0, 3)

    def unplanned_links(
        self, request: LinkRequest, samples: LinkSamples, restart: Sequence[slice]
    ) -> LinkSamples:
        """The samples, less the motion that was planned when they were taken."""
        # The past is kept as places, since an offset is from slots that may have changed since.
        planned = self._past.push(self.offset + self.slots, self.told_velocity, restart).copy()
        planned[:, :3] -= self.slots
        result = LinkSamples(samples.positions.copy(), samples.velocities.copy(), samples.valid)
        _subtract(request, planned, result)
        return result

    def unplanned_attitudes(self, orientations: Floats, turning: Floats) -> tuple[Floats, Floats]:
        """The orientations (M, 4) and angular velocities (M, 3), less the planned headings.

        A robot that faces as planned then seems to face along x, and not to turn.
        """
        if not self.has_headings:
            return orientations, turning
        back = yawed(orientations, -np.nan_to_num(self.headings))
        return back, turning - np.outer(self._turn_rates, [0.0, 0.0, 1.0])

    def command(self, wanted: Floats, followers: Ints, own: OwnState, commands: Floats) -> None:
        """Fill `commands` (M, 3). Robot i follows row followers[i] of `wanted`, or none if −1."""
        _command(wanted, followers, own, self.setpoints, self._tracking, commands)

    def corrections(self, own: OwnState) -> Floats:
        """The command, (M, 3), that would make each follower fly as a leader does."""
        commands = np.zeros_like(self.target)
        trackings = self._tracking.copy()
        trackings["press"] = 0.0
        _command(commands[:0], np.full(len(commands), -1), own, self.setpoints, trackings, commands)
        return commands - self.told_feedforward


@monomorphic
def _take_setpoints(ahead: Floats, steps: Ints, members: Ints, setpoints: Setpoints) -> None:
    """Copy each world's step of `ahead` (worlds, steps, N, 3, 3) to the rows `members`."""
    for row in members:
        world, robot = divmod(row, ahead.shape[2])
        planned = ahead[world, steps[world], robot]
        write_row(setpoints.target, row, read_row(planned, 0))
        write_row(setpoints.velocity, row, read_row(planned, 1))
        write_row(setpoints.feedforward, row, read_row(planned, 2))


@monomorphic
def _take_offsets(members: Ints, slots: Floats, targets: Floats, offsets: Floats) -> None:
    """Give the robots `members` their targets' offsets from their slots."""
    for row in members:
        write_row(offsets, row, sub(read_row(targets, row), read_row(slots, row)))


@monomorphic
def _subtract(request: LinkRequest, planned: Floats, samples: LinkSamples) -> None:
    """Take the planned motion out of the samples. Plans are told only in one shared frame."""
    for row in range(len(request.observer)):
        observer, neighbour = planned[request.observer[row]], planned[request.neighbour[row]]
        for axis in range(samples.positions.shape[1]):
            samples.positions[row, axis] -= neighbour[axis] - observer[axis]
            samples.velocities[row, axis] -= neighbour[3 + axis] - observer[3 + axis]


@monomorphic
def unplanned_velocities(own: OwnState, members: Ints, told: Floats, velocities: Floats) -> None:
    """Fill in each slot's own velocity beyond the plan, in its robot's frame."""
    for row, robot in enumerate(members):
        unplanned = sub(read_row(own.velocities, robot), read_row(told, robot))
        write_row(
            velocities, row, vectors.matvec(vectors.read_matrix(own.frames, robot), unplanned)
        )


@monomorphic
def _command(
    wanted: Floats,
    followers: Ints,
    own: OwnState,
    setpoints: Setpoints,
    trackings: Rows,
    commands: Floats,
) -> None:
    for i, row in enumerate(followers):
        tracking = trackings[i]
        # As a leader flies, or a robot in a flat shape holds its height
        feedforward = read(setpoints.feedforward[i])
        target = sub(read(setpoints.target[i]), (0.0, 0.0, tracking.press))
        behind = sub(target, read(own.positions[i]))
        slower = sub(read(setpoints.velocity[i]), read(own.velocities[i]))
        command = add_scaled(feedforward, tracking.stiffness, behind)
        x, y, z = add_scaled(command, tracking.damping, slower)
        if row >= 0:
            is_level = wanted.shape[1] == 2 or tracking.press > 0
            x, y, height = read_row(wanted, row)
            frame = vectors.read_matrix(own.frames, i)
            turned = vectors.vecmat((x, y, 0.0 if is_level else height), frame)
            x, y, height = add(feedforward if tracking.told else ZERO, turned)
            z = z if is_level else height
        command = x, y, 0.0 if tracking.grounded else z
        write_row(commands, i, vectors.clip_norm(command, tracking.limit))
