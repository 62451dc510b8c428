"""The stage that gathers what PyBullet applies: robots' forces, pushes, and obstacles' drive."""

import math
from typing import NamedTuple, Self

import numpy as np

from bulletswarm.arrays import Bools, Row, Rows
from bulletswarm.geometry.vectors import Vec, add, add_scaled, read, scale, sub, write
from bulletswarm.kernels import inlined, kernel
from bulletswarm.physics.scene import MOVER_MASS, Scene
from bulletswarm.robots.model import GRAVITY

_LOAD = np.dtype([("force", "f8", 3), ("point", "f8", 3), ("torque", "f8", 3)])
_PUSH = np.dtype([("start", "f8"), ("end", "f8"), ("force", "f8", 3)])
_MOVER = np.dtype(
    [("position", "f8", 3), ("velocity", "f8", 3), ("travel", "f8", 3), ("period", "f8")]
)


@inlined
def _offset(mover: Row, time: float) -> Vec:
    """`Obstacle.motion`, less the start. The body is at rest before time zero."""
    time = max(time, 0.0)
    swing = (1 - math.cos(2 * math.pi * time / mover.period)) / 2
    return add_scaled(scale(time, read(mover.velocity)), swing, read(mover.travel))


class Loads(NamedTuple):
    bodies: Rows  # (worlds, count)
    pushes: Rows
    pushed: Bools  # (pushes, count)
    movers: Rows  # the moving obstacles, whose body ids follow the robots'
    loads: Rows  # (count + movers,) for the step in hand, by body id
    dt: float

    @classmethod
    def of(cls, scene: Scene, bodies: Rows) -> Self:
        pushes, count = scene.environment.pushes, bodies.shape[1]
        pushed = np.zeros((len(pushes), count), dtype=bool)
        for mask, push in zip(pushed, pushes, strict=True):
            mask[slice(None) if push.robots is None else push.robots] = True
        timed = np.array([(p.time, p.time + p.duration, p.force) for p in pushes], _PUSH)
        movers = np.array(
            [(o.position, o.velocity, o.travel, o.period) for o in scene.movers], _MOVER
        )
        return cls(bodies, timed, pushed, movers, np.zeros(count + len(movers), _LOAD), scene.dt)

    @kernel
    def step(self, world: int, tick: int) -> None:
        count, dt = self.bodies.shape[1], self.dt
        for robot, body in enumerate(self.bodies[world]):
            write(self.loads[robot].force, read(body.force))
            write(self.loads[robot].point, read(body.position))
            write(self.loads[robot].torque, read(body.torque))
        for number, push in enumerate(self.pushes):
            share = min(push.end / dt, tick + 1.0) - max(push.start / dt, float(tick))
            for robot in range(count if share > 0 else 0):
                if self.pushed[number, robot]:
                    force = self.loads[robot].force
                    write(force, add_scaled(read(force), share, read(push.force)))
        for number, mover in enumerate(self.movers):
            # The force under which Bullet's Euler step lands on the path
            load, now = self.loads[count + number], _offset(mover, tick * dt)
            ahead = sub(_offset(mover, (tick + 1) * dt), now)
            behind = sub(now, _offset(mover, (tick - 1) * dt))
            acceleration = add_scaled((0.0, 0.0, GRAVITY), dt**-2, sub(ahead, behind))
            write(load.force, scale(MOVER_MASS, acceleration))
            write(load.point, add(read(mover.position), now))
