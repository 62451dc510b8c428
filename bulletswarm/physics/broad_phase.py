"""The broad phase, which finds the robots that may touch something in the next control period.

The others have no contacts to report, and can be stepped apart from their swarm. A wheeled robot
is always on the floor, and that alone does not count.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints, Rows
from bulletswarm.geometry.neighbours import NeighbourList
from bulletswarm.geometry.solids import least_gap
from bulletswarm.geometry.vectors import Vec, dot, norm, read, read_row, sub
from bulletswarm.jit.kernels import inlined, monomorphic
from bulletswarm.physics.air import SLENDERNESS
from bulletswarm.physics.loads import Obstacles, Pushes
from bulletswarm.physics.scene import Scene
from bulletswarm.physics.stepping import Motion
from bulletswarm.robots.model import GRAVITY

LARGE_SWARM = 64  # robots; those of a smaller one all count as near if one is
# Bullet keeps a contact point up to 2% of a body's size away.
_PAD, _PAD_SHARE = 0.01, 0.03  # m, and of the bounding radius
_LEAVING = 0.05  # m further that a robot has to go to be clear again, so that it does not flicker
_WORST_GUST = 6.0  # standard deviations
_ROBOT = np.dtype(
    [
        ("bound", "f8"),  # m, with its pad
        ("thrust", "f8"),  # N, nominal, of all actuators together
        ("flies", "?"),
        ("pinned", "?"),  # it always counts as near
    ],
    align=True,
)


class _MotionBounds(NamedTuple):
    """How large the robots are, and how far they can get in one period."""

    robots: Rows  # (count,)
    masses: Floats  # (M,) kg
    sweeps: Floats  # (worlds,) m/s, of the fastest obstacle
    accelerations: Floats  # (M,) m/s², the most without a push or a contact
    travels: Floats  # (M,) m, the most in the next period
    touching: Floats  # (worlds,) m, the farthest apart that two robots can count as near
    corners: Floats  # (2, 3) m, of the arena; infinite without one
    period: float  # s


class BroadPhase:
    """Marks the robots that may touch something as `near` (M,).

    After a reset none is. Unless it `splits_swarms`, all robots of a swarm are near or none.
    `neighbours` has the pairs that may touch, or that may be in each other's wakes.
    """

    def __init__(
        self,
        scene: Scene,
        pushes: Pushes,
        obstacles: Obstacles,
        period: float,
        wakes: float,
        together: bool,
    ) -> None:
        """`wakes` is their greatest radius. With `together`, no swarm is ever split."""
        worlds = len(obstacles.solids)
        robots = np.zeros(len(scene.robots), _ROBOT)
        robots["bound"] = [_PAD + (1 + _PAD_SHARE) * robot.body.bound for robot in scene.robots]
        robots["thrust"] = [4 * robot.parameters.max_thrust for robot in scene.robots]
        robots["flies"] = [robot.flies for robot in scene.robots]
        robots["pinned"][0] = bool(scene.movers)  # so that their world is stepped
        robots["pinned"] |= together
        # The order in which Bullet solves resting contacts shows in the fifth digit, and depends
        # on the world's other bodies. So a small swarm on wheels has a world to itself.
        is_free = robots["flies"].all() and not scene.movers
        self.splits_swarms = not together and (is_free or len(robots) >= LARGE_SWARM)
        arena = scene.environment.arena
        corners = np.array([arena.low, arena.high] if arena else [[-np.inf] * 3, [np.inf] * 3])
        sweeps, touching, self._radii = np.zeros((3, worlds))
        masses, accelerations, travels = np.ones((3, worlds * len(robots)))
        self._bounds = _MotionBounds(
            robots, masses, sweeps, accelerations, travels, touching, corners, period
        )
        self._pushes = pushes
        self._obstacles = obstacles
        self._wakes = wakes
        self.neighbours = NeighbourList(len(robots), worlds, SLENDERNESS)
        self.near, self._found = np.zeros((2, len(masses)), dtype=bool)
        self._changed = np.zeros(len(masses), np.int64)

    def reset(self, world: int, scene: Scene, bodies: Rows) -> None:
        """Bound the motion in one world anew, from its scene and its `bodies`."""
        rows = slice(world * len(bodies), (world + 1) * len(bodies))
        air = scene.environment
        wind = math.hypot(*air.wind) + _WORST_GUST * air.gust
        force = self._bounds.robots["thrust"] * bodies["strength"] + wind * bodies["drag"]
        self._bounds.masses[rows] = bodies["mass"]
        self.near[rows] = False
        self._bounds.accelerations[rows] = force / bodies["mass"] + 2 * GRAVITY  # and the wakes
        self._bounds.sweeps[world] = max((each.top_speed for each in scene.movers), default=0.0)
        self._obstacles.rewind(world)
        self.neighbours.forget(world)

    def update(self, truth: Motion, ticks: Ints) -> Sequence[int]:
        """Update `near` for the coming period. Returns the rows that change cells, in order."""
        bounds = self._bounds
        _find_travels(bounds, self._pushes, truth.velocities, ticks, self._wakes, self._radii)
        self.neighbours.update(truth.positions, self._radii)
        pairs = self.neighbours.pairs
        flags = self.near, self._found, self._changed
        count = _find_near(bounds, self._obstacles, truth.positions, pairs, flags)
        return self._changed[:count].tolist() if count and self.splits_swarms else ()


@monomorphic
def _find_travels(
    bounds: _MotionBounds,
    pushes: Pushes,
    velocities: Floats,
    ticks: Ints,
    wakes: float,
    radii: Floats,
) -> None:
    """Bound each robot's travel in the coming period.

    `radii` (worlds,) gets the distance within which two robots may affect each other.
    """
    count = len(bounds.robots)
    period = bounds.period
    for world in range(len(radii)):
        time = ticks[world * count] * pushes.dt
        farthest = largest = 0.0
        for robot in range(count):
            row = world * count + robot
            most = bounds.accelerations[row]
            for number in range(len(pushes.pushed)):
                push = pushes.pushes[world, number]
                if pushes.pushed[number, robot] and push.start < time + period and push.end > time:
                    most += norm(read(push.force)) / bounds.masses[row]
            # An obstacle is seen where it was a step ago. The acceleration counts nearly twice,
            # which covers the ground effect.
            speed = norm(read_row(velocities, row)) + 2 * bounds.sweeps[world]
            bounds.travels[row] = period * (speed + period * most)
            farthest = max(farthest, bounds.travels[row])
            largest = max(largest, bounds.robots[robot].bound)
        bounds.touching[world] = 2 * (largest + 2 * farthest) + _LEAVING
        radii[world] = max(bounds.touching[world], wakes)


@inlined
def _arena_gap(corners: Floats, place: Vec, flies: bool) -> float:
    """The distance to the nearest wall, or to the floor for a robot that flies."""
    x, y, z = place
    low, high = read(corners[0]), read(corners[1])
    gap = min(x - low[0], y - low[1], high[0] - x, high[1] - y, high[2] - z)
    return min(gap, z) if flies else gap


@monomorphic
def _find_near(
    bounds: _MotionBounds,
    obstacles: Obstacles,
    positions: Floats,
    pairs: Ints,
    flags: tuple[Bools, Bools, Ints],
) -> int:
    """Update `near`, and list the rows that change in `changed`. Returns their number."""
    near, found, changed = flags
    count = len(bounds.robots)
    changes = last = 0
    for world in range(len(obstacles.solids)):
        solids, clusters = obstacles.solids[world], obstacles.clusters[world]
        offset = world * count
        first = last
        while last < len(pairs) and pairs[last, 0] < offset + count:
            last += 1
        for robot in range(count):
            found[offset + robot] = bounds.robots[robot].pinned
        # A robot that is struck may go on at twice the speed of the fastest that is near, and
        # strike another. So the search goes round again until it finds no more.
        struck = 0.0
        grew = True
        while grew:
            grew = False
            for pair in range(first, last):
                i, j = pairs[pair, 0], pairs[pair, 1]
                apart = sub(read_row(positions, i), read_row(positions, j))
                if dot(apart, apart) > bounds.touching[world] ** 2:
                    continue
                reach = bounds.robots[i - offset].bound + bounds.robots[j - offset].bound
                for row in (i, j):
                    reach += max(bounds.travels[row], struck * found[row])
                reach += _LEAVING * (near[i] and near[j])
                if dot(apart, apart) < reach * reach and not (found[i] and found[j]):
                    found[i] = found[j] = grew = True
            for row in range(offset, offset + count):
                own = bounds.robots[row - offset]
                place = read_row(positions, row)
                if found[row]:
                    grew |= 2 * bounds.travels[row] > struck
                    struck = max(struck, 2 * bounds.travels[row])
                    continue
                reach = own.bound + bounds.travels[row] + _LEAVING * near[row]
                gap = least_gap(solids, clusters, place, reach)[0]
                if min(gap, _arena_gap(bounds.corners, place, own.flies)) < reach:
                    found[row] = grew = True
        for row in range(offset, offset + count):
            if near[row] != (found[row] or (count < LARGE_SWARM and struck > 0)):
                near[row] = not near[row]
                changed[changes] = row
                changes += 1
    return changes
