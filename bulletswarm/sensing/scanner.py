"""The range finders of each robot, for a swarm that has no map."""

import math

import numpy as np

from bulletswarm.core.arrays import Floats, Ints, Rows
from bulletswarm.geometry import solids, vectors
from bulletswarm.jit.kernels import monomorphic
from bulletswarm.jit.native import scratch
from bulletswarm.physics.noise import mix, normals
from bulletswarm.physics.obstacles import ObstacleTable
from bulletswarm.physics.protocol import World
from bulletswarm.physics.settings import Environment

REACH = 4.0  # m, as of a time-of-flight sensor
NOISE = 0.01  # m
RAYS = 32  # in each control step
BEAM_REACH = 2.0  # m, of the fixed beams that a policy observes
_HEADINGS = np.radians(np.arange(0, 360, 15))
BEAMS = np.vstack(  # in the world frame: level and anticlockwise from x, then up and down
    [
        np.column_stack([np.cos(_HEADINGS), np.sin(_HEADINGS), 0 * _HEADINGS]),
        [[0, 0, 1], [0, 0, -1]],
    ]
)
_BEAM_NUMBERS = BEAMS.size
_GOLDEN = (math.sqrt(5) - 1) / 2
_STEPS = 0.7548776662, 0.5698402910  # turn and nod the rays; this pair fills a square most evenly


class Scanner:
    """Casts rays from the robots' true places at the obstacles. It reads the live `steps`."""

    def __init__(self, environment: Environment, physics: World, steps: Ints) -> None:
        self._physics = physics
        self._steps = steps
        self._obstacles = [ObstacleTable.of(environment)] * len(steps)
        self._solids = np.tile(self._obstacles[0].solids, (len(steps), 1))
        self._clusters = np.array([self._boxes(0)] * len(steps))
        self._keys = np.zeros(len(steps), dtype=np.uint64)
        self._hits = np.zeros((len(physics.truth.positions), RAYS, 3))
        self._ranges = np.zeros((len(self._hits), len(BEAMS)))

    def reset(self, world: int, environment: Environment, seed: int) -> None:
        """Give one world its obstacles, which have as many solids as before, and seed its noise."""
        self._obstacles[world] = ObstacleTable.of(environment)
        self._solids[world] = self._obstacles[world].solids
        self._clusters[world] = self._boxes(world)
        self._keys[world] = np.random.default_rng([seed, 0x5CA9]).integers(2**63)

    def move(self, times: Floats) -> None:
        """Put the obstacles where they are at each world's time."""
        if self._obstacles[0].movers:
            for obstacles, rows, time in zip(self._obstacles, self._solids, times, strict=True):
                obstacles.move(rows, time)

    def scan(self) -> Floats:
        """The vector to where each ray has met an obstacle, (M, RAYS, 3); NaN if it has not.

        They are in the world frame, turned by the error of each robot's heading.
        """
        robots = self._physics.truth.positions, self._physics.heading_errors
        _scan(self._solids, self._clusters, *robots, self._keys, self._steps, self._hits)
        return self._hits

    def ranges(self) -> Floats:
        """The distance to the obstacles along each of `BEAMS`, as a robot believes them to point.

        They are (M, beams), and `BEAM_REACH` where a beam meets none.
        """
        robots = self._physics.truth.positions, self._physics.heading_errors
        _range(self._solids, self._clusters, *robots, self._keys, self._steps, self._ranges)
        return self._ranges

    def _boxes(self, world: int) -> Floats:
        return solids.cluster_boxes(self._obstacles[world].solids, self._obstacles[world].moves)


@monomorphic
def _scan(
    table: Rows,
    clusters: Floats,
    positions: Floats,
    heading_errors: Floats,
    keys: Ints,
    steps: Ints,
    hits: Floats,
) -> None:
    """Cast a Fibonacci lattice of rays from each robot. It shifts in each step."""
    count = len(positions) // len(steps)
    lengths = scratch(RAYS, np.float64)
    for row, rays in enumerate(hits):
        world, robot = divmod(row, count)
        turn = _STEPS[0] * (steps[world] + robot)
        nod = _STEPS[1] * (steps[world] + robot) % 1
        for k in range(RAYS):
            z = 2 * (k + nod) / RAYS - 1
            angle = 2 * math.pi * (k * _GOLDEN + turn)
            level = math.sqrt(1 - z * z)
            vectors.write(rays[k], (level * math.cos(angle), level * math.sin(angle), z))
            lengths[k] = REACH
        solids.cast_rays(table[world], clusters[world], vectors.read(positions[row]), rays, lengths)
        key = mix(mix(keys[world], robot), steps[world])
        for k in range(RAYS):
            length = lengths[k] + normals(mix(key, k), NOISE)[0] if lengths[k] < REACH else np.nan
            hit = vectors.scale(length, vectors.read(rays[k]))
            vectors.write(rays[k], vectors.turned(hit, heading_errors[row]))


@monomorphic
def _range(
    table: Rows,
    clusters: Floats,
    positions: Floats,
    heading_errors: Floats,
    keys: Ints,
    steps: Ints,
    ranges: Floats,
) -> None:
    """Cast `BEAMS` from each robot. They are off by the error of its heading."""
    count = len(positions) // len(steps)
    beams = scratch(_BEAM_NUMBERS, np.float64).reshape(-1, 3)
    for row, lengths in enumerate(ranges):
        world, robot = divmod(row, count)
        turn = -heading_errors[row]
        for k in range(len(BEAMS)):
            vectors.write(beams[k], vectors.turned(vectors.read(BEAMS[k]), turn))
            lengths[k] = BEAM_REACH
        place = vectors.read(positions[row])
        solids.cast_rays(table[world], clusters[world], place, beams, lengths)
        key = mix(mix(keys[world], robot), steps[world])
        for k in range(len(BEAMS)):
            if lengths[k] < BEAM_REACH:
                noisy = lengths[k] + normals(mix(key, RAYS + k), NOISE)[0]
                lengths[k] = vectors.clip(noisy, 0.0, BEAM_REACH)
