"""The rows of the `-v1` environments: raw, local, and of one length in any swarm and room."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bulletswarm.control.guidance import Setpoints
from bulletswarm.control.stack import ControlStack
from bulletswarm.core.arrays import Bools, Floats, Ints, Rows
from bulletswarm.geometry import vectors
from bulletswarm.geometry.solids import cast_rays
from bulletswarm.geometry.vectors import add, between_rows, dot, matvec, read, read_row, sub, write
from bulletswarm.jit.kernels import inlined
from bulletswarm.jit.threads import threaded
from bulletswarm.sensing.readings import LinkSamples, OwnState, Restarted, shares_of

NEIGHBOURS = 6  # in a row, unless the user asks for another number
REACH = 2.0  # m, of a range reading
_HEADINGS = np.radians(np.arange(0, 360, 15))
BEAMS = np.vstack(  # in the world frame: level and anticlockwise from x, then up and down
    [
        np.column_stack([np.cos(_HEADINGS), np.sin(_HEADINGS), 0 * _HEADINGS]),
        [[0, 0, 1], [0, 0, -1]],
    ]
)
_SIZES = {"obeys": 1, "goal": 3, "goal_velocity": 3, "feedforward": 3, "velocity": 3}
_SIZES |= {"acceleration": 3, "attitude": 9, "rates": 3, "last_action": 4, "ranges": len(BEAMS)}
*_STARTS, OWN_SIZE = accumulate(_SIZES.values(), initial=0)
NEIGHBOUR_SIZE = 10  # mask, position, velocity, slot
LAYOUT = {name: slice(at, at + _SIZES[name]) for name, at in zip(_SIZES, _STARTS, strict=True)}
LAYOUT["neighbours"] = slice(OWN_SIZE, None)
(_OBEYS, _GOAL, _GOAL_VELOCITY, _FEEDFORWARD, _VELOCITY, _ACCELERATION) = _STARTS[:6]
_ATTITUDE, _RATES, _LAST_ACTION, _RANGES = _STARTS[6:]


class ObservationInputs(NamedTuple):
    """What the M robots have measured, estimated or been told. Vectors are in the world frame."""

    own: OwnState
    orientations: Floats
    angular_velocities: Floats
    accelerations: Floats
    last_actions: Floats  # (M, 4)
    obeys: Bools
    plan: Setpoints
    shifts: Floats  # from the plan's places to the goals
    offsets: Floats  # what guidance has taken out of the links' positions
    told_velocity: Floats  # and out of their velocities
    solids: Rows  # (worlds, K)
    clusters: Floats  # of those
    before_floor: int  # the solids that are not the floor


class ObservationV1:
    """The rows of a control stack's robots, with the little that they remember."""

    def __init__(self, stack: ControlStack, neighbours: int | None) -> None:
        self._stack = stack
        self.width = int(neighbours or NEIGHBOURS)
        self.size = OWN_SIZE + self.width * NEIGHBOUR_SIZE
        self._velocities, self._accelerations, self._shifts = np.zeros((3, len(stack.active), 3))
        self._last_actions = np.zeros((len(stack.active), 4))

    def update(self, restarted: Restarted, actions: Floats) -> None:
        stack, own = self._stack, self._stack.perception.readings.own
        if not restarted:
            self._accelerations[:] = (own.velocities - self._velocities) / stack.law.context.period
            self._velocities[:] = own.velocities
            self._last_actions[:] = actions
        for rows in shares_of(restarted, stack.worlds, len(own.positions)):
            self._accelerations[rows] = self._last_actions[rows] = self._shifts[rows] = 0.0
            self._velocities[rows] = own.velocities[rows]
            if not stack.is_led:  # the shape is then to form where the swarm is
                axes = slice(stack.request.dimension)
                away = own.positions[rows, axes] - stack.guidance.target[rows, axes]
                self._shifts[rows, axes] = away.mean(axis=0)

    def fill(self, bound: float, rows: Floats) -> None:
        stack, seen = self._stack, self._stack.seen
        perception, guidance = stack.perception, stack.guidance
        inputs = ObservationInputs(
            perception.readings.own,
            # Actions are in the world frame, so a policy need not have met a heading in training.
            *guidance.unplanned_attitudes(perception.orientations, perception.angular_velocities),
            self._accelerations,
            self._last_actions,
            stack.followers >= 0,
            guidance.setpoints,
            self._shifts,
            guidance.offset,
            guidance.told_velocity,
            perception.surroundings.table,
            perception.surroundings.clusters,
            perception.surroundings.before_floor,
        )
        links = LinkSamples(seen.relative_positions, seen.relative_velocities, seen.valid)
        slots = stack.members, stack.request.neighbour, stack.law.links.first
        _fill_rows(len(stack.members), inputs, slots, links, bound, rows)


@threaded(64)
def _fill_rows(
    start: int,
    stop: int,
    inputs: ObservationInputs,
    slots: tuple[Ints, Ints, Ints],
    links: LinkSamples,
    bound: float,
    rows: Floats,
) -> None:
    """Write the rows of these slots, with no number beyond ±`bound`.

    `slots` has each one's row, each link's neighbour's row, and one world's `Links.first`.
    """
    (members, neighbour, first), count = slots, len(rows) // len(inputs.solids)
    for slot in range(start, stop):
        i = members[slot]
        row = rows[i]
        for k in range(OWN_SIZE, len(row)):
            row[k] = 0.0
        position, axes = read_row(inputs.own.positions, i), vectors.axes_of(inputs.orientations[i])
        goal = add(read_row(inputs.plan.target, i), read_row(inputs.shifts, i))
        row[_OBEYS] = inputs.obeys[i]
        write(row[_GOAL:], sub(goal, position))
        write(row[_GOAL_VELOCITY:], read_row(inputs.plan.velocity, i))
        write(row[_FEEDFORWARD:], read_row(inputs.plan.feedforward, i))
        write(row[_VELOCITY:], read_row(inputs.own.velocities, i))
        write(row[_ACCELERATION:], read_row(inputs.accelerations, i))
        for k in range(3):
            write(row[_ATTITUDE + 3 * k :], axes[k])
        write(row[_RATES:], matvec(axes, read_row(inputs.angular_velocities, i)))
        for k in range(4):
            row[_LAST_ACTION + k] = inputs.last_actions[i, k]
        _read_ranges(inputs, i // count, position, row[_RANGES:OWN_SIZE])
        world, own = divmod(slot, len(first) - 1)
        for link in range(world * first[-1] + first[own], world * first[-1] + first[own + 1]):
            if links.valid[link]:
                _insert(inputs, i, neighbour[link], links, link, rows)
        for k in range(len(row)):
            row[k] = vectors.clip(row[k], -bound, bound)


@inlined
def _read_ranges(
    inputs: ObservationInputs, world: int, position: vectors.Vec, ranges: Floats
) -> None:
    for beam in range(len(ranges)):
        ranges[beam] = REACH
    ranges[-1] = vectors.clip(position[2], 0.0, REACH)
    solids = inputs.solids[world, : inputs.before_floor]
    cast_rays(solids, inputs.clusters[world], position, BEAMS, ranges)


@inlined
def _insert(
    inputs: ObservationInputs, i: int, j: int, links: LinkSamples, link: int, rows: Floats
) -> None:
    """Put one neighbour in its observer's row, behind those that are nearer."""
    size = NEIGHBOUR_SIZE
    place = add(read_row(links.positions, link), between_rows(inputs.offsets, i, j))
    row, at = rows[i, OWN_SIZE:], 0
    # The margin keeps equally near neighbours in the order of their numbers on every machine.
    limit = dot(place, place) * (1 + 1e-5)
    while at < len(row) and row[at] and dot(read(row[at + 1 :]), read(row[at + 1 :])) <= limit:
        at += size
    if at < len(row):
        for k in range(len(row) - 1, at + size - 1, -1):
            row[k] = row[k - size]
        row[at] = 1.0
        write(row[at + 1 :], place)
        write(
            row[at + 4 :],
            add(read_row(links.velocities, link), between_rows(inputs.told_velocity, i, j)),
        )
        slot = between_rows(inputs.plan.target, i, j)
        write(row[at + 7 :], slot if links.positions.shape[1] == 3 else (slot[0], slot[1], 0.0))
