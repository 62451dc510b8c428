"""The rows of the `-v1` environments: raw, local, and of one length in any swarm and room."""

from typing import NamedTuple

import numpy as np

from bulletswarm.control.guidance import Setpoints
from bulletswarm.control.stack import ControlStack
from bulletswarm.core.arrays import Bools, Floats, Ints, Rows, slices_of
from bulletswarm.geometry import vectors
from bulletswarm.geometry.solids import cast_rays, ray_length
from bulletswarm.geometry.vectors import (
    Vec,
    add,
    between_rows,
    clip,
    dot,
    matvec,
    read,
    read_row,
    sub,
    write,
)
from bulletswarm.jit.kernels import inlined
from bulletswarm.jit.threads import threaded
from bulletswarm.sensing.readings import LinkSamples, OwnState, Restarted, shares_of
from bulletswarm.sensing.scanner import BEAM_REACH, BEAMS

NEIGHBOURS = 6  # in a row, unless the user asks for another number
_SIZES = {"obeys": 1, "goal": 3, "goal_velocity": 3, "feedforward": 3, "velocity": 3}
_SIZES |= {"acceleration": 3, "attitude": 9, "rates": 3, "last_action": 4, "ranges": len(BEAMS)}
OWN_SIZE = sum(_SIZES.values())
NEIGHBOUR_SIZE = 10  # mask, position, velocity, slot
LAYOUT = slices_of(_SIZES) | {"neighbours": slice(OWN_SIZE, None)}
_STARTS = [LAYOUT[name].start for name in _SIZES]
(_OBEYS, _GOAL, _GOAL_VELOCITY, _FEEDFORWARD, _VELOCITY, _ACCELERATION) = _STARTS[:6]
_ATTITUDE, _RATES, _LAST_ACTION, _RANGES = _STARTS[6:]
_UNMEASURED = np.zeros((0, len(BEAMS)))


def layout_of(neighbours: int, messages: int) -> dict[str, slice]:
    """The slice of each part of a row. Robots that send messages have two more parts."""
    radio = {"deformation": 9, "inbox": neighbours * (1 + messages)} if messages else {}
    return slices_of(_SIZES | {"neighbours": neighbours * NEIGHBOUR_SIZE} | radio)


class _Inputs(NamedTuple):
    """What the M robots have measured, estimated or been told. Vectors are in the world frame."""

    own: OwnState
    orientations: Floats
    angular_velocities: Floats
    accelerations: Floats
    last_actions: Floats  # (M, 4)
    obeys: Bools
    informed: Bools  # of the plan
    plan: Setpoints
    slots: Floats
    shifts: Floats  # from the plan's places to the goals
    offsets: Floats  # what guidance has taken out of the links' positions
    told_velocity: Floats  # and out of their velocities


class _Scenery(NamedTuple):
    """What the beams meet."""

    solids: Rows  # (worlds, K)
    clusters: Floats  # of those
    obstacles: int  # the first solids; the arena's follow
    before_floor: int  # the solids that are not the floor
    measured: Floats  # (M, beams) m, to the obstacles; no rows if those are on a map


class _Nearest(NamedTuple):
    """The links in the M rows, (M, width), nearest first."""

    links: Ints  # −1 where a neighbour is absent
    squares: Floats  # m², of their lengths


class ObservationV1:
    """The rows of a control stack's robots, with the little that they remember."""

    def __init__(self, stack: ControlStack, neighbours: int | None, messages: int) -> None:
        self._stack = stack
        self.width = int(neighbours or NEIGHBOURS)
        self.layout = layout_of(self.width, messages)
        self.size = max(part.stop for part in self.layout.values())
        robots = len(stack.active)
        self._velocities, self._accelerations, self._shifts = np.zeros((3, robots, 3))
        self._last_actions = np.zeros((robots, 4))
        self._nearest = _Nearest(np.full((robots, self.width), -1), np.zeros((robots, self.width)))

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
        known, measured = perception.surroundings, perception.readings.ranges
        inputs = _Inputs(
            perception.readings.own,
            # Actions are in the world frame, so a policy need not have met a heading in training.
            *guidance.unplanned_attitudes(perception.orientations, perception.angular_velocities),
            self._accelerations,
            self._last_actions,
            stack.followers >= 0,
            guidance.informed,
            guidance.setpoints,
            guidance.slots,
            self._shifts,
            guidance.offset,
            guidance.told_velocity,
        )
        measured = _UNMEASURED if measured is None else measured
        scenery = _Scenery(
            known.table, known.clusters, known.obstacles, known.before_floor, measured
        )
        links = LinkSamples(seen.relative_positions, seen.relative_velocities, seen.valid)
        slots = stack.members, stack.request.neighbour, stack.law.links.first
        if len(stack.members) < len(rows):
            self._nearest.links[:] = -1
        _fill_rows(len(stack.members), inputs, scenery, slots, links, self._nearest, bound, rows)
        if "inbox" in self.layout:
            self._fill_radio_parts(rows)

    def neighbours(self) -> Ints:
        """The number in its swarm of each neighbour in the last rows, (M, width), or −1."""
        numbers = self._stack.request.neighbour % self._stack.count
        return np.append(numbers, -1)[self._nearest.links]

    def _fill_radio_parts(self, rows: Floats) -> None:
        stack = self._stack
        changes = np.nan_to_num(stack.guidance.deformations(stack.members) - np.eye(3))
        rows[stack.members, self.layout["deformation"]] = changes.reshape(-1, 9)
        rows[:, self.layout["inbox"]] = 0.0
        if (messages := stack.perception.readings.messages) and len(messages.inbox):
            heard = np.column_stack([messages.received, messages.inbox])
            links = self._nearest.links
            has_come = (links >= 0) & messages.received[links]
            rows[:, self.layout["inbox"]] = (heard[links] * has_come[..., None]).reshape(
                len(rows), -1
            )


@threaded(64)
def _fill_rows(
    start: int,
    stop: int,
    inputs: _Inputs,
    scenery: _Scenery,
    slots: tuple[Ints, Ints, Ints],
    links: LinkSamples,
    nearest: _Nearest,
    bound: float,
    rows: Floats,
) -> None:
    """Write the rows of these slots up to their neighbours, with no number beyond ±`bound`.

    `slots` has each one's row, each link's neighbour's row, and one world's `Links.first`.
    """
    members, neighbour, first = slots
    count = len(rows) // len(scenery.solids)
    for slot in range(start, stop):
        i = members[slot]
        row = rows[i]
        _write_own(inputs, i, row)
        _read_ranges(
            scenery, i // count, i, read_row(inputs.own.positions, i), row[_RANGES:OWN_SIZE]
        )
        chosen = nearest.links[i]
        squares = nearest.squares[i]
        for k in range(len(chosen)):
            chosen[k] = -1
        world, own = divmod(slot, len(first) - 1)
        for link in range(world * first[-1] + first[own], world * first[-1] + first[own + 1]):
            if links.valid[link]:
                place = _place_of(inputs, i, neighbour[link], links, link)
                _insert(link, dot(place, place), chosen, squares)
        for k, link in enumerate(chosen):
            part = row[OWN_SIZE + k * NEIGHBOUR_SIZE :]
            if link >= 0:
                _write_neighbour(inputs, i, neighbour[link], links, link, part)
            else:
                for column in range(NEIGHBOUR_SIZE):
                    part[column] = 0.0
        written = row[: OWN_SIZE + len(chosen) * NEIGHBOUR_SIZE]
        most = np.float32(bound)
        for k in range(len(written)):
            written[k] = min(max(written[k], -most), most)


@inlined
def _write_own(inputs: _Inputs, i: int, row: Floats) -> None:
    goal = add(read_row(inputs.plan.target, i), read_row(inputs.shifts, i))
    axes = vectors.axes_of(inputs.orientations[i])
    row[_OBEYS] = inputs.obeys[i]
    write(row[_GOAL:], sub(goal, read_row(inputs.own.positions, i)))
    write(row[_GOAL_VELOCITY:], read_row(inputs.plan.velocity, i))
    write(row[_FEEDFORWARD:], read_row(inputs.plan.feedforward, i))
    write(row[_VELOCITY:], read_row(inputs.own.velocities, i))
    write(row[_ACCELERATION:], read_row(inputs.accelerations, i))
    for k in range(3):
        write(row[_ATTITUDE + 3 * k :], axes[k])
    write(row[_RATES:], matvec(axes, read_row(inputs.angular_velocities, i)))
    for k in range(4):
        row[_LAST_ACTION + k] = inputs.last_actions[i, k]
    if not inputs.informed[i]:
        for k in range(_GOAL, _VELOCITY):
            row[k] = 0.0


@inlined
def _read_ranges(scenery: _Scenery, world: int, i: int, position: Vec, ranges: Floats) -> None:
    is_mapped = len(scenery.measured) == 0
    for beam in range(len(ranges)):
        ranges[beam] = BEAM_REACH if is_mapped else scenery.measured[i, beam]
    ranges[-1] = clip(position[2], 0.0, ranges[-1])
    solids = scenery.solids[world, : scenery.before_floor]
    if is_mapped:
        cast_rays(solids, scenery.clusters[world], position, BEAMS, ranges)
        return
    for wall in solids[scenery.obstacles :]:
        for beam in range(len(ranges)):
            ranges[beam] = min(ranges[beam], ray_length(wall, position, read(BEAMS[beam])))


@inlined
def _place_of(inputs: _Inputs, i: int, j: int, links: LinkSamples, link: int) -> Vec:
    return add(read_row(links.positions, link), between_rows(inputs.offsets, i, j))


@inlined
def _insert(link: int, square: float, chosen: Ints, squares: Floats) -> None:
    """Put a link among those that are `chosen`, behind the shorter ones."""
    at = 0
    # The margin keeps equally near neighbours in the order of their numbers on every machine.
    while at < len(chosen) and chosen[at] >= 0 and squares[at] <= square * (1 + 1e-5):
        at += 1
    if at < len(chosen):
        for k in range(len(chosen) - 1, at, -1):
            chosen[k], squares[k] = chosen[k - 1], squares[k - 1]
        chosen[at], squares[at] = link, square


@inlined
def _write_neighbour(
    inputs: _Inputs, i: int, j: int, links: LinkSamples, link: int, part: Floats
) -> None:
    part[0] = 1.0
    write(part[1:], _place_of(inputs, i, j, links, link))
    write(part[4:], add(read_row(links.velocities, link), between_rows(inputs.told_velocity, i, j)))
    x, y, z = between_rows(inputs.plan.target if inputs.informed[i] else inputs.slots, i, j)
    write(part[7:], (x, y, z if links.positions.shape[1] == 3 else 0.0))
