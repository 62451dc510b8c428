"""A user's safety filter class: what it is built and called with, and how it is run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bulletswarm.control.gains import PlantModel
from bulletswarm.control.perception import Perception
from bulletswarm.control.safety import SafetyFilter
from bulletswarm.control.surroundings import KeepOut
from bulletswarm.core.arrays import Bools, Floats, Interface, Ints, Rows
from bulletswarm.core.parts import UserPart
from bulletswarm.geometry.solids import solid_gap
from bulletswarm.geometry.vectors import read_row, write_row
from bulletswarm.jit.kernels import monomorphic
from bulletswarm.robots.roster import RobotRoster
from bulletswarm.sensing.readings import Proximity, Readings, share_of

_OUT_OF_REACH = 1e3  # m; finite, so that users' arithmetic on it gives no NaN


@dataclass(frozen=True)
class FilterContext:
    """What a safety filter's class is built with. In a mixed swarm, the values are the worst.

    Attributes:
        count: The number of robots, N.
        interface: What a command means, which is `"force"` or `"velocity"`. A twist is filtered as
            the velocity of a point ahead of the robot.
        limit: The largest command that a robot follows, in N/kg or m/s.
        lag: The time from a command to its effect being measured, in seconds.
        separation: The distance to keep between two robots' centres, in metres. It includes
            `safety.margin`.
        clearance: The distance to keep from a robot's centre to a solid, in metres.
        period: The time between calls, in seconds. It is one control step.
        random: A NumPy generator of the instance's own, which follows from the run's seed.
    """

    count: int
    interface: Interface
    limit: float
    lag: float
    separation: float
    clearance: float
    period: float
    random: np.random.Generator


@dataclass(frozen=True)
class Nearby:
    """What a safety filter is called with: what N robots sense near them, in the world frame.

    Row l of a pair's array is what robot `observer[l]` senses of robot `neighbour[l]`, whether or
    not they are linked. The L pairs change from step to step. The K solids are the obstacles, the
    arena's walls and ceiling, and the floor.

    Attributes:
        observer: The robot that senses each pair, (L,).
        neighbour: The robot that it senses, (L,).
        relative_positions: The neighbour's position minus the observer's, (L, 3), in metres.
        relative_velocities: The same for their velocities, (L, 3), in m/s.
        positions: Each robot's estimate of its own position, (N, 3), in metres.
        velocities: Each robot's estimate of its own velocity, (N, 3), in m/s.
        failed: Whether each robot has said that it failed, and so will not give way, (N,).
        solid_distances: The distance from each robot's centre to each solid, (N, K), in metres. It
            is negative inside. The floor counts as 0.1 m higher than it is. It is 1 km away from a
            floor robot, and during a take-off or a landing.
        solid_directions: The unit vector from each robot toward each solid, (N, K, 3).
        solid_velocities: The velocity of each solid, (K, 3), in m/s.
    """

    observer: Ints
    neighbour: Ints
    relative_positions: Floats
    relative_velocities: Floats
    positions: Floats
    velocities: Floats
    failed: Bools
    solid_distances: Floats
    solid_directions: Floats
    solid_velocities: Floats


class UserFilter(SafetyFilter):
    """Runs one instance of a user's class in each world."""

    def __init__(
        self,
        part: UserPart,
        keep_out: KeepOut,
        plant: PlantModel,
        roster: RobotRoster,
        perception: Perception,
    ) -> None:
        super().__init__(keep_out, plant, roster, perception)
        self.alerts["distance"] = np.maximum(self.alerts["distance"], part.number("reach", 0.0))
        self._part = part
        self._keep_out = keep_out
        self._plants = [plant] * len(self.alerts)
        self._instances = [self._build(world, seed=0) for world in range(len(self.alerts))]

    def redesign(self, world: int, plant: PlantModel) -> None:
        super().redesign(world, plant)
        self._plants[world] = plant

    def reset(self, world: int, seed: int) -> None:
        self._instances[world] = self._build(world, seed)

    def __call__(
        self, commands: Floats, readings: Readings, yielding: Bools, powered: Bools, acted: Bools
    ) -> None:
        for world, instance in enumerate(self._instances):
            rows = share_of(world, len(self._instances), len(commands))
            wanted = commands[rows]
            seen = self._nearby(world, rows, readings, yielding)
            returned = self._part.call(instance, seen, wanted.copy())
            safe = self._part.finite(returned, "commands", wanted.shape)
            safe[self.surroundings.grounded, 2] = wanted[self.surroundings.grounded, 2]
            safe[~powered[rows]] = wanted[~powered[rows]]
            acted[rows] = (safe != wanted).any(axis=1)
            commands[rows] = safe

    def _build(self, world: int, seed: int) -> Any:
        plant = self._plants[world]
        context = FilterContext(
            count=len(self.surroundings.grounded),
            interface="force" if plant.interface == "force" else "velocity",
            limit=plant.limit,
            lag=plant.total_lag,
            separation=self._keep_out.distance,
            clearance=self._keep_out.radius + self._keep_out.margin,
            period=2 * plant.hold,
            random=np.random.default_rng([seed, 0x5AFE]),
        )
        return self._part.build(context)

    def _nearby(self, world: int, rows: slice, readings: Readings, yielding: Bools) -> Nearby:
        near = readings.nearby or Proximity.nothing(len(yielding))
        first = near.first[rows]
        counts = near.last[rows] - first
        pairs = np.arange(counts.sum()) + np.repeat(first - (counts.cumsum() - counts), counts)
        positions = readings.own.positions[rows].copy()
        solids = self.known.table[share_of(world, len(self.alerts), len(self.known.table))]
        grounded = self.surroundings.grounded
        distances = np.zeros((len(positions), solids.shape[1]))
        directions = np.zeros((*distances.shape, 3))
        _measure_solids(solids, positions, grounded, distances, directions)
        if not grounded.all():
            distances[grounded, -1] = _OUT_OF_REACH
        return Nearby(
            observer=np.repeat(np.arange(len(positions)), counts),
            neighbour=near.others[pairs] - rows.start,
            relative_positions=near.relative[pairs, :3],
            relative_velocities=near.relative[pairs, 3:],
            positions=positions,
            velocities=readings.own.velocities[rows].copy(),
            failed=~yielding[rows],
            solid_distances=distances,
            solid_directions=directions,
            solid_velocities=solids["velocity"][0].copy(),
        )


@monomorphic
def _measure_solids(
    solids: Rows, positions: Floats, grounded: Bools, distances: Floats, directions: Floats
) -> None:
    """Fill in the distances and directions. `solids` has one row for all robots, or one each."""
    for robot in range(len(positions)):
        for k, solid in enumerate(solids[robot % len(solids)]):
            gap, toward, _ = solid_gap(solid, read_row(positions, robot), grounded[robot])
            distances[robot, k] = gap
            write_row(directions[robot], k, toward)
