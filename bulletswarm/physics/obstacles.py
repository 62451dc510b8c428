"""A scenario's obstacles as rows of solids."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from bulletswarm.core.arrays import Bools, Ints, Rows
from bulletswarm.errors import InputError
from bulletswarm.geometry import solids
from bulletswarm.geometry.forest import scatter_circles
from bulletswarm.limits import MAX_SOLIDS
from bulletswarm.physics.settings import Arena, Environment, Forest, Obstacle, Room

FULL_HEIGHT = 20.0  # m, of trunks and walls that no swarm should fly over


@dataclass(frozen=True)
class ObstacleTable:
    """The solids of all obstacles, in the scenario's order. A forest or a room has many."""

    solids: Rows  # (K,), where they start
    numbers: Ints  # (K,) of the obstacle that each belongs to
    movers: dict[int, Obstacle]  # by row

    @classmethod
    def of(cls, environment: Environment) -> Self:
        """Lay out the obstacles of an environment that is `seeded`."""
        parts = [np.zeros(0, solids.SOLID)]
        movers = {}
        count = 0
        for number, obstacle in enumerate(environment.obstacles):
            if isinstance(obstacle, Forest):
                parts.append(_trunks(number, obstacle, environment.arena))
            elif isinstance(obstacle, Room):
                parts.append(_boxes(obstacle))
            else:
                parts.append(np.array([obstacle.solid], solids.SOLID))
                if obstacle.moves:
                    movers[count] = obstacle
            count += len(parts[-1])
        if count > MAX_SOLIDS:
            raise InputError(
                f"environment.obstacles: they make {count:,} solids, which is over the limit of "
                f"{MAX_SOLIDS:,}. Leave some out."
            )
        numbers = np.repeat(np.arange(len(parts)) - 1, list(map(len, parts)))
        return cls(np.concatenate(parts, dtype=solids.SOLID), numbers, movers)

    @property
    def moves(self) -> Bools:
        """Whether each solid moves, (K,)."""
        moves = np.zeros(len(self.solids), dtype=bool)
        moves[list(self.movers)] = True
        return moves

    def move(self, rows: Rows, time: float) -> None:
        """Put the moving solids, among `rows` that begin with a copy of ours, where they are."""
        for row, obstacle in self.movers.items():
            rows["centre"][row], rows["velocity"][row] = obstacle.motion(time)

    def at(self, time: float) -> Rows:
        """The solids at a time."""
        rows = self.solids.copy()
        self.move(rows, time)
        return rows


def _boxes(room: Room) -> Rows:
    """The boxes of a room, in their places."""
    assert room.boxes, "the scenario has not been loaded"
    centres, sides, turns = np.split(np.array(room.boxes), 3, axis=1)
    rows = np.full(len(sides), solids.primitive("box", (1.0, 1.0, 1.0), (0, 0, 0), np.eye(3)))
    rows["centre"] = centres @ room.rotation.T + room.position
    rows["extent"] = sides / 2
    rows["rotation"] = room.rotation @ Rotation.from_rotvec(turns, degrees=True).as_matrix()
    return rows


def _trunks(number: int, forest: Forest, arena: Arena | None) -> Rows:
    """The upright cylinders of a forest."""
    assert forest.seed is not None, "the environment has not been seeded"
    circles = scatter_circles(
        forest.count, forest.radii, forest.low, forest.high, forest.gap, forest.seed
    )
    if len(circles) < forest.count:
        raise InputError(
            f"environment.obstacles.{number}: only {len(circles)} of the {forest.count} trunks "
            f"found room, {forest.gap:g} m apart. Lower `count`, `gap` or `radius`, or move `low` "
            "and `high` apart."
        )
    height = forest.height or (arena.high[2] if arena else FULL_HEIGHT)
    rows = np.full(len(circles), solids.primitive("cylinder", (1.0, height), (0, 0, 0), np.eye(3)))
    rows["centre"] = np.column_stack([circles[:, :2], np.full(len(rows), height / 2)])
    rows["radius"] = circles[:, 2]
    return rows[solids.clustered_order(rows["centre"])]
