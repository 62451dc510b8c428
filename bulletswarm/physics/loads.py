"""The forces that a scenario sets by the clock: pushes on robots, and those that move obstacles."""

import math
from typing import NamedTuple, Self

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints, Row, Rows
from bulletswarm.geometry.solids import cluster_boxes
from bulletswarm.geometry.vectors import Vec, add, add_scaled, read, scale, sub, write
from bulletswarm.jit.kernels import inlined, kernel
from bulletswarm.physics.scene import MOVER_MASS, Scene
from bulletswarm.robots.model import GRAVITY

_PUSH = np.dtype([("start", "f8"), ("end", "f8"), ("force", "f8", 3)])
_MOVER = np.dtype(
    [
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("travel", "f8", 3),
        ("period", "f8"),
        ("force", "f8", 3),  # at its centre, for the step in hand
    ]
)


class Pushes(NamedTuple):
    """The stage that adds the scenario's pushes to the robots' other forces."""

    bodies: Rows
    pushes: Rows  # (worlds, pushes)
    pushed: Bools  # (pushes, count)
    dt: float

    @classmethod
    def of(cls, scene: Scene, bodies: Rows) -> Self:
        pushes = scene.environment.pushes
        count = len(scene.robots)
        pushed = np.zeros((len(pushes), count), dtype=bool)
        for mask, push in zip(pushed, pushes, strict=True):
            mask[slice(None) if push.robots is None else push.robots] = True
        return cls(bodies, np.zeros((len(bodies) // count, len(pushes)), _PUSH), pushed, scene.dt)

    def configure(self, world: int, scene: Scene) -> None:
        """Take the times and forces of one world's pushes from its scene."""
        pushes = scene.environment.pushes
        self.pushes[world] = [(p.time, p.time + p.duration, p.force) for p in pushes]

    @kernel
    def step(self, rows: Ints, ticks: Ints) -> None:
        for number in range(len(self.pushed)):
            for row in rows:
                world, robot = divmod(row, self.pushed.shape[1])
                push = self.pushes[world, number]
                tick = ticks[row]
                force = self.bodies[row].force
                share = min(push.end / self.dt, tick + 1.0) - max(push.start / self.dt, float(tick))
                if share > 0 and self.pushed[number, robot]:
                    write(force, add_scaled(read(force), share, read(push.force)))


class Obstacles(NamedTuple):
    """Each world's solids, in the order of their bodies, so those that move come first."""

    solids: Rows  # (worlds, solids), where the last step found them
    clusters: Floats  # (worlds, C, 2, 3), their `cluster_boxes`
    movers: Rows  # (worlds, movers)
    dt: float

    @classmethod
    def of(cls, scene: Scene, worlds: int) -> Self:
        solids = np.tile(scene.solids, (worlds, 1))
        clusters = np.zeros((worlds, *cluster_boxes(scene.solids).shape))
        return cls(solids, clusters, np.zeros((worlds, len(scene.movers)), _MOVER), scene.dt)

    def configure(self, world: int, scene: Scene) -> None:
        """Take one world's obstacles from its scene."""
        self.solids[world] = scene.solids
        self.clusters[world] = cluster_boxes(scene.solids, np.ones(len(scene.movers), dtype=bool))
        self.movers[world] = [(o.position, o.velocity, o.travel, o.period, 0) for o in scene.movers]

    def rewind(self, world: int) -> None:
        """Put one world's moving obstacles back at their starts."""
        self.solids["centre"][world, : self.movers.shape[1]] = self.movers["position"][world]


@inlined
def _offset(mover: Row, time: float) -> Vec:
    """An obstacle's displacement, as in `Obstacle.motion`. It is at rest before time zero."""
    time = max(time, 0.0)
    swing = (1 - math.cos(2 * math.pi * time / mover.period)) / 2
    return add_scaled(scale(time, read(mover.velocity)), swing, read(mover.travel))


@kernel
def drive_movers(obstacles: Obstacles, world: int, tick: int) -> None:
    """Find the force under which Bullet's Euler step lands each moving obstacle on its path."""
    dt = obstacles.dt
    for number, mover in enumerate(obstacles.movers[world]):
        now = _offset(mover, tick * dt)
        ahead = sub(_offset(mover, (tick + 1) * dt), now)
        behind = sub(now, _offset(mover, (tick - 1) * dt))
        acceleration = add_scaled((0.0, 0.0, GRAVITY), dt**-2, sub(ahead, behind))
        write(mover.force, scale(MOVER_MASS, acceleration))
        write(obstacles.solids[world, number].centre, add(read(mover.position), now))
