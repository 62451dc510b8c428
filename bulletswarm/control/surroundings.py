"""The solids that robots know of, and the room that each robot needs."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.geometry import solids
from bulletswarm.physics.obstacles import ObstacleTable
from bulletswarm.physics.settings import Environment

FLOOR_CLEARANCE = 0.1  # m, on top of the safety margin
_OUT_OF_THE_WAY = -1e3  # m


class Surroundings:
    """The obstacles, the arena and the floor, as `table` (worlds, solids).

    The worlds may differ in their time, and so in where a moving obstacle is. A kernel skips
    far solids by `clusters`.
    """

    def __init__(self, environment: Environment, grounded: Bools, worlds: int = 1) -> None:
        """`grounded` (N,) marks the robots that stay on the floor. The floor is the last solid."""
        obstacles = ObstacleTable.of(environment)
        self._obstacles = [obstacles] * worlds
        self.grounded = grounded
        planar = grounded.all()
        self.obstacles = len(obstacles.solids)  # the obstacles' rows, which come first
        self.numbers = obstacles.numbers  # of the scenario's obstacle that each of those is part of
        self.moves = obstacles.moves  # whether each of them does
        rows = []
        axes = np.eye(3)
        if arena := environment.arena:
            rows += [solids.plane(np.array(arena.low), axis) for axis in axes[:2]]
            rows += [
                solids.plane(np.array(arena.high), -axis) for axis in axes[: 2 if planar else 3]
            ]
        self._platforms: list[tuple[int, ...]] = [()] * worlds
        self._has_floor = not bool(planar)
        if self._has_floor:
            rows.append(solids.plane(FLOOR_CLEARANCE * axes[2], axes[2]))
        table = np.concatenate([obstacles.solids, np.array(rows, solids.SOLID)])
        self.table = np.tile(table, (worlds, 1))
        self.clusters = np.tile(solids.cluster_boxes(table, self.moves), (worlds, 1, 1, 1))
        self.update(np.zeros(worlds))

    @property
    def before_floor(self) -> int:
        """The number of rows of `table` that are not the floor."""
        return self.table.shape[1] - (1 if self._has_floor else 0)

    def vary(self, world: int, environment: Environment) -> None:
        """Give one world other obstacles, of as many solids."""
        self._obstacles[world] = ObstacleTable.of(environment)
        self.table[world, : self.obstacles] = self._obstacles[world].solids
        self.clusters[world] = solids.cluster_boxes(self.table[world], self.moves)

    def update(self, times: Floats) -> None:
        """Move the obstacles to where they are at each world's time."""
        if self._obstacles[0].movers:
            for rows, obstacles, time in zip(self.table, self._obstacles, times, strict=True):
                obstacles.move(rows, time)

    def allow_floor(self, allowed: bool, platforms: tuple[int, ...] = (), world: int = 0) -> None:
        """Let one world's flying robots near the floor and these rows, to take off or land."""
        heights = self.table["centre"][world, :, 2]
        own = self._obstacles[world].solids["centre"][:, 2]
        for row in {*self._platforms[world], *platforms}:
            heights[row] = _OUT_OF_THE_WAY if row in platforms else own[row]
        self._platforms[world] = platforms
        if self._has_floor:
            heights[-1] = _OUT_OF_THE_WAY if allowed else FLOOR_CLEARANCE

    def gaps(self, points: Floats) -> Floats:
        """The distance to the nearest solid of each of the robots at these points, (N,)."""
        table = self.table[0]
        on_floor = solids.least_gaps(table[: self.before_floor], points)
        return np.where(self.grounded, on_floor, solids.least_gaps(table, points))

    def ground_below(self, points: Floats) -> tuple[Floats, Bools, Ints]:
        """Find what is straight below each point: its height, whether it is level, and its row.

        That is a solid that stands still, or −1 for the floor. A point inside a solid gets that
        one's top, which is above it.
        """
        heights = np.zeros(len(points))
        level = np.ones(len(points), dtype=bool)
        rows = np.full(len(points), -1)
        table = self.table[0, : self.obstacles]
        aside, _ = KDTree(np.nan_to_num(points[:, :2])).query(table["centre"][:, :2], p=np.inf)
        over = aside <= solids.half_sides(table)[:, :2].max(axis=1) + 1e-9
        for row in np.flatnonzero(over & ~self.moves):
            tops, flat = solids.tops(table[row], points)
            higher = tops > heights
            heights[higher] = tops[higher]
            level[higher] = flat
            rows[higher] = row
        return heights, level, rows


@dataclass(frozen=True)
class KeepOut:
    """The zone round a robot's centre that other centres should stay out of."""

    radius: float  # m, of the body
    margin: float  # m
    stretch: float  # height over width

    @property
    def distance(self) -> float:
        """The least horizontal distance between two centres, in m."""
        return 2 * self.radius + self.margin
