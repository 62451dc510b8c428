"""Seeded rooms for `navigate`: forests, doors, windows, corridors and dead ends, under a ceiling.

Usage: layouts.py KIND SEED. It prints the scenario as JSON, which `bulletswarm run` flies.
"""

import json
import sys
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from bulletswarm.geometry.shapes import named_shape

Obstacles = list[dict[str, Any]]

NARROWEST = 0.6  # m, of doors, windows, corridors and the gaps between trunks
HOLD = 6.0  # s, after the swarm has arrived
_SHAPES = ("cube", "cube", "sphere", "helix", "grid", "ring")
_LINK_FAULTS = {"noise": (0.003, 0.01), "delay": (0.02, 0.06), "dropout": (0.02, 0.1)}


class Hall:
    """A hall that the swarm crosses along x. The clutter begins at x = 0."""

    def __init__(self, rng: np.random.Generator, size: np.ndarray) -> None:
        """`size` has the swarm's sides, in metres."""
        self.rng = rng
        self.half_width = max(size[1] / 2 + 1.0, 3.0)
        self.height = max(size[2] + rng.uniform(1.4, 2.0), 2.4)

    def block(self, x: tuple[float, float], y: tuple[float, float], z: Any = None) -> Obstacles:
        """A box between these limits, from the floor to the ceiling by default, if it has room."""
        low, high = np.array([x, y, z or (0.0, self.height)]).T
        box = {"position": ((low + high) / 2).tolist(), "size": (high - low).tolist()}
        return [box] if (high - low).min() > 0.01 else []

    def width(self, widest: float) -> float:
        """The width of an opening. A third of them are the narrowest."""
        return max(self.rng.uniform(NARROWEST - (widest - NARROWEST) / 2, widest), NARROWEST)

    def wall(self, x: tuple[float, float], centre: float, width: float) -> Obstacles:
        """A wall across the hall, with a door."""
        side = self.half_width
        left, right = (centre + width / 2, side), (-side, centre - width / 2)
        return self.block(x, left) + self.block(x, right)

    def forest(self) -> tuple[Obstacles, float]:
        """Each kind gives its obstacles, and the x at which they end."""
        length, side = self.rng.uniform(4.0, 7.0), self.half_width
        count = round(self.rng.uniform(0.3, 0.6) * length * 2 * side)
        trunks = {"count": count, "radius": [0.1, 0.2], "low": [0, -side], "high": [length, side]}
        return [{"shape": "forest", "gap": NARROWEST, **trunks}], length

    def door(self) -> tuple[Obstacles, float]:
        """A wall that is up to 25° askew, with a door anywhere in its middle."""
        rng = self.rng
        width, thickness, turn = self.width(1.4), rng.uniform(0.1, 0.4), rng.uniform(-25, 25)
        depth = self.half_width * np.tan(np.radians(abs(turn))) + thickness
        centre, length = rng.uniform(-1.5, 1.5), 2 * self.half_width
        walls = []
        for side in (-1, 1):
            along = centre + side * (width + length) / 2
            x, y, _ = Rotation.from_euler("z", turn, degrees=True).apply([0, along, 0])
            position = [x + depth, y, self.height / 2]
            size = [thickness, length, self.height]
            walls.append({"position": position, "size": size, "turn": turn})
        return walls, 2 * depth

    def window(self) -> tuple[Obstacles, float]:
        rng = self.rng
        x, centre = (0.0, rng.uniform(0.1, 0.4)), rng.uniform(-1.5, 1.5)
        width, height = self.width(1.4), self.width(1.2)
        sill = rng.uniform(0.5, self.height - height - 0.2)
        y = centre - width / 2, centre + width / 2
        frame = self.block(x, y, (0.0, sill)) + self.block(x, y, (sill + height, self.height))
        return self.wall(x, centre, width) + frame, x[1]

    def corridor(self, corners: list[tuple[float, float]], width: float) -> Obstacles:
        """The two thin walls of a corridor through these right-angled corners."""
        walls, half, thickness = [], width / 2, 0.15
        points = np.array(corners)
        ways = np.sign(np.diff(points, axis=0))
        normals = ways @ [[0, 1], [-1, 0]]
        mitres = np.vstack([normals[0], normals[:-1] + normals[1:], normals[-1]])
        for side in (-1, 1):
            for ends in pairwise(points + side * (half + thickness / 2) * mitres):
                low, high = np.min(ends, axis=0), np.max(ends, axis=0)
                walls += self.block(*zip(low - thickness / 2, high + thickness / 2, strict=True))
        return walls

    def l_corridor(self) -> tuple[Obstacles, float]:
        """From a door in the wall, a corridor leads in and then to the side, into the far room."""
        rng, width = self.rng, self.width(1.8)
        side, depth = rng.choice([-1, 1]), width / 2 + rng.uniform(1.5, 3.0)
        entry, leave = side * (self.half_width - 1.2), -side * rng.uniform(0.0, 1.0)
        corridor = self.corridor([(0.0, entry), (depth, entry), (depth, leave)], width)
        return self.wall((-0.1, 0.1), entry, width) + corridor, depth + width / 2 + 0.2

    def u_corridor(self) -> tuple[Obstacles, float]:
        """The corridor leads in, across and back again, and opens toward the wall."""
        rng, width = self.rng, self.width(1.5)
        side, depth = rng.choice([-1, 1]), width / 2 + rng.uniform(2.5, 3.5)
        entry = side * (self.half_width - 1.0)
        leave = entry - side * (width + rng.uniform(0.4, 1.0))
        corners = [(0.0, entry), (depth, entry), (depth, leave), (1.3, leave)]
        corridor = self.corridor(corners, width)
        return self.wall((-0.1, 0.1), entry, width) + corridor, depth + width / 2 + 0.2

    def dead_end(self) -> tuple[Obstacles, float]:
        """A pocket straight ahead, too deep to see the end of, and a door far to one side."""
        rng, width, door = self.rng, self.rng.uniform(1.2, 2.4), self.width(1.2)
        side, depth = rng.choice([-1, 1]), rng.uniform(3.0, 5.5)
        centre = side * (self.half_width - 0.2 - door / 2)
        inner, outer = sorted([side * width / 2, centre - side * door / 2])
        far, edge = sorted([-side * width / 2, -side * self.half_width])
        near, rim = sorted([centre + side * door / 2, side * self.half_width])
        front = [self.block((-0.1, 0.1), y) for y in ((inner, outer), (far, edge), (near, rim))]
        back = self.block((depth, depth + 0.15), (-width / 2, width / 2))
        pocket = self.corridor([(0.0, 0.0), (depth + 0.075, 0.0)], width) + back
        return [box for wall in front for box in wall] + pocket, depth + 0.2


KINDS = {
    "forest": Hall.forest,
    "door": Hall.door,
    "window": Hall.window,
    "L corridor": Hall.l_corridor,
    "U corridor": Hall.u_corridor,
    "dead end": Hall.dead_end,
}


def scenario(kind: str, seed: int) -> dict[str, Any]:
    """Draw a scenario of 8 to 27 Crazyflies on Lighthouse, with noisy, late and lossy links."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    points = _shape(rng)
    size = np.ptp(points, axis=0)
    hall = Hall(rng, size)
    obstacles, depth = KINDS[kind](hall)
    before, after = size[0] / 2 + rng.uniform(1.2, 2.2, 2)
    play = hall.half_width - size[1] / 2 - 0.6
    start_y, goal_y = rng.uniform(-play, play, 2) * (0.3 if kind == "dead end" else 1.0)
    height = hall.height / 2 if size[2] else 1.0
    faults = {key: rng.uniform(*limits) for key, limits in _LINK_FAULTS.items()}
    room = size[0] / 2 + 1.0
    return {
        "name": f"{kind} {seed}",
        "seed": seed,
        "formation": {"points": (points + np.array([-before, start_y, height])).tolist()},
        "robots": {"model": "crazyflie", "mass_spread": 0.05, "thrust_spread": 0.05},
        "start": {"noise": 0.03, "turn": 0.0, "scale": 1.0},
        "sensing": {"position": "lighthouse", **faults},
        "environment": {
            "wakes": "combined",
            "arena": {
                "low": [-before - room, -hall.half_width, 0.0],
                "high": [depth + after + room, hall.half_width, hall.height],
            },
            "obstacles": obstacles,
        },
        "mission": [
            {"action": "navigate", "to": [depth + after, goal_y]},
            {"action": "hold", "duration": HOLD},
        ],
    }


def _shape(rng: np.random.Generator) -> np.ndarray:
    """The slots of a shape that is at most 4.5 m wide and 3 m tall, about their box's middle."""
    count, spacing = int(rng.integers(8, 28)), rng.uniform(0.7, 0.9)
    while True:
        slots = named_shape(str(rng.choice(_SHAPES)), count, spacing)
        points = np.pad(slots, [(0, 0), (0, 3 - slots.shape[1])])
        if (np.ptp(points, axis=0) <= [4.5, 4.5, 3.0]).all():
            return points - (points.min(axis=0) + points.max(axis=0)) / 2


if __name__ == "__main__":
    print(json.dumps(scenario(sys.argv[1], int(sys.argv[2])), indent=1))
