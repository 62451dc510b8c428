"""The floor, walls and obstacles, as the safety filter and the start layouts see them."""

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.geometry import solids
from bulletswarm.physics.settings import Environment

_FLOOR_CLEARANCE = 0.1  # m, on top of the safety margin
_OUT_OF_THE_WAY = -1e3  # m


class Surroundings:
    """`table` has a row for each solid, for each of the worlds, which may differ in time."""

    def __init__(self, environment: Environment, planar: bool, worlds: int = 1) -> None:
        self._obstacles = environment.obstacles
        self._moving = any(any(o.velocity) or any(o.travel) for o in self._obstacles)
        rows = [solids.upright(o.shape, o.size, o.radius, o.height) for o in self._obstacles]
        axes = np.eye(3)
        if arena := environment.arena:
            rows += [solids.plane(np.array(arena.low), axis) for axis in axes[:2]]
            rows += [solids.plane(np.array(arena.high), -axis) for axis in axes[: 3 - planar]]
        self._has_floor = not planar
        if self._has_floor:
            rows.append(solids.plane(_FLOOR_CLEARANCE * axes[2], axes[2]))
        self.table = np.tile(np.array(rows, solids.SOLID), (worlds, 1))
        self._move(np.zeros(worlds))

    def update(self, times: Floats) -> None:
        if self._moving:
            self._move(times)

    def allow_floor(self, allowed: bool) -> None:
        """Let flying robots near the floor, to take off or to land."""
        if self._has_floor:
            self.table["centre"][:, -1, 2] = _OUT_OF_THE_WAY if allowed else _FLOOR_CLEARANCE

    def gaps(self, points: Floats) -> Floats:
        return solids.least_gaps(self.table[0], np.ascontiguousarray(points))

    def _move(self, times: Floats) -> None:
        for rows, time in zip(self.table, times, strict=True):
            for row, obstacle in zip(rows, self._obstacles, strict=False):
                row["centre"], row["velocity"] = obstacle.motion(time)
