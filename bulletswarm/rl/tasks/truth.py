"""The true state of each robot as a row, for a critic, and its clearance, for safe learning."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints, Rows, slices_of
from bulletswarm.geometry.neighbours import NeighbourList
from bulletswarm.geometry.solids import least_gap
from bulletswarm.geometry.vectors import between_rows, norm, read_row, sub, write
from bulletswarm.jit.threads import threaded
from bulletswarm.physics.stepping import Motion

if TYPE_CHECKING:  # the kernels' cache is keyed on all that this module imports at its top
    from bulletswarm.rl.tasks.state import State
    from bulletswarm.sim.simulation import Simulation

MOST_CLEARANCE = 1.0  # m
_SIZES = {
    "position": 3,
    "velocity": 3,
    "orientation": 4,
    "angular_velocity": 3,
    "goal": 3,
    "goal_velocity": 3,
    "estimate_error": 3,
    "deviation": 1,
    "clearance": 1,
    "elapsed": 1,
}
STATE_LAYOUT = slices_of(_SIZES)
STATE_SIZE = sum(_SIZES.values())
_STARTS = [part.start for part in STATE_LAYOUT.values()]
_POSITION, _VELOCITY, _ORIENTATION, _ANGULAR_VELOCITY, _GOAL = _STARTS[:5]
_GOAL_VELOCITY, _ESTIMATE_ERROR, _DEVIATION, _CLEARANCE, _ELAPSED = _STARTS[5:]


class _Swarms(NamedTuple):
    """The arrays of all M robots."""

    truth: Motion
    estimates: Floats
    planned: Floats
    planned_velocities: Floats
    deviations: Floats
    elapsed: Floats  # (worlds,), the share of each episode


class _Room(NamedTuple):
    """What a robot may run into."""

    first: Ints  # as in `NeighbourList`
    others: Ints
    solids: Rows  # (worlds, K)
    clusters: Floats
    before_floor: int
    grounded: Bools  # (N,)
    radius: float  # m, of a robot


class TrueState:
    """Writes the rows of a simulation's robots."""

    def __init__(self, simulation: "Simulation") -> None:
        self._simulation = simulation
        self._near = NeighbourList(simulation.setup.count, simulation.worlds)
        self._radius = float(simulation.setup.keep_out.radius)
        self._reach = np.full(simulation.worlds, MOST_CLEARANCE + 2 * self._radius)

    def rows(self, state: "State", last_steps: Ints) -> Floats:
        """The rows as a new float32 array, (worlds, N, `STATE_SIZE`)."""
        simulation, near = self._simulation, self._near
        known = simulation.stack.perception.surroundings
        near.update(simulation.truth.positions, self._reach)
        swarms = _Swarms(
            simulation.truth,
            simulation.physics.estimate.positions,
            state.planned.reshape(-1, 3),
            simulation.stack.guidance.setpoints.velocity,
            state.deviations.ravel(),
            simulation.steps / np.maximum(last_steps, 1),
        )
        solids = known.table, known.clusters, known.before_floor
        room = _Room(near.first, near.others, *solids, known.grounded, self._radius)
        rows = np.empty((len(swarms.estimates), STATE_SIZE), np.float32)
        _fill_rows(len(rows), swarms, room, rows)
        return rows.reshape(simulation.worlds, -1, STATE_SIZE)


@threaded(256)
def _fill_rows(start: int, stop: int, swarms: _Swarms, room: _Room, rows: Floats) -> None:
    truth = swarms.truth
    for i in range(start, stop):
        world, robot = divmod(i, len(room.grounded))
        row, position = rows[i], read_row(truth.positions, i)
        write(row[_POSITION:], position)
        write(row[_VELOCITY:], read_row(truth.velocities, i))
        for k in range(4):
            row[_ORIENTATION + k] = truth.orientations[i, k]
        write(row[_ANGULAR_VELOCITY:], read_row(truth.angular_velocities, i))
        write(row[_GOAL:], sub(read_row(swarms.planned, i), position))
        write(row[_GOAL_VELOCITY:], read_row(swarms.planned_velocities, i))
        write(row[_ESTIMATE_ERROR:], sub(read_row(swarms.estimates, i), position))
        row[_DEVIATION] = swarms.deviations[i]
        row[_ELAPSED] = swarms.elapsed[world]
        gap = MOST_CLEARANCE + room.radius  # from its centre
        if not room.grounded[robot]:
            gap = min(gap, position[2])
        for other in room.others[room.first[i] : room.first[i + 1]]:
            gap = min(gap, norm(between_rows(truth.positions, i, other)) - room.radius)
        solids = room.solids[world, : room.before_floor]
        row[_CLEARANCE] = least_gap(solids, room.clusters[world], position, gap)[0] - room.radius
