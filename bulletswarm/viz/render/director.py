"""Smooth camera moves for a live run, whose future is unknown."""

import numpy as np

from bulletswarm.physics.settings import Obstacle
from bulletswarm.robots.model import RobotModel
from bulletswarm.viz.render import framing
from bulletswarm.viz.render.camera import Shot, Size
from bulletswarm.viz.playback import Moment

_EASE_TIME = 0.75  # s


class Director:
    """Chooses each shot from the past alone: it eases after the swarm but never loses it."""

    def __init__(self, robot: RobotModel, obstacles: list[Obstacle], size: Size, camera: str):
        self._robot, self._obstacles, self._size, self._camera = robot, obstacles, size, camera
        self._last: Shot | None = None
        self._time = 0.0

    def reset(self) -> None:
        self._last = None

    def shot(self, moment: Moment) -> Shot:
        robot, last, points = self._robot, self._last, framing.subject(moment, self._obstacles)
        if last is None:
            reference = moment.stage.reference
            shape = np.pad(reference, ((0, 0), (0, 3 - reference.shape[1])))
            self._rig = framing.Rig(self._camera, self._size, [shape])
        lens = self._rig.lens(moment.time)
        target = lens.aim(points)
        near = lens.distance(points, target, robot.radius)
        allowed = framing.allowed_enlargement(robot, moment, self._obstacles)
        wanted = framing.wanted_enlargement(robot, len(moment.positions), lens, near)
        enlargement = min(wanted, max(0.85 * allowed, 1.0))
        room = 1.3 if self._camera == "fixed" else 1.1  # for moves that cannot be foreseen
        distance = room * lens.distance(points, target, robot.radius * enlargement)
        grid, floor = framing.grid_spacing(distance), float(moment.positions[:, 2].min())
        if last is not None:
            ease = 1 - np.exp((self._time - moment.time) / _EASE_TIME)
            follow = 0.0 if self._camera == "fixed" else ease
            target = last.target + follow * (target - last.target)
            distance = last.distance + follow / 2 * (distance - last.distance)
            enlargement = min(last.enlargement + ease * (enlargement - last.enlargement), allowed)
            distance = max(distance, lens.distance(points, target, robot.radius * enlargement))
            grid = framing.grid_spacing(distance)
            grid, floor = last.grid if 0.3 < grid / last.grid < 3 else grid, min(floor, last.floor)
        self._time = moment.time
        self._last = Shot(
            lens, target, distance, enlargement, grid, framing.floor_level(robot, floor)
        )
        return self._last
