"""Frames of a run in progress, for Gymnasium's `rgb_array` mode."""

import numpy as np
from numpy.typing import NDArray

from bulletswarm.arrays import Floats, Group
from bulletswarm.robots.model import load_robot
from bulletswarm.scenario.schema import Scenario
from bulletswarm.sim.record import MeshStage
from bulletswarm.viz.render.camera import Size, check_camera, checked_size
from bulletswarm.viz.render.director import Director
from bulletswarm.viz.playback import Moment
from bulletswarm.viz.render.painter import Painter
from bulletswarm.viz.strain import drawable


class Renderer:
    """Draws live states of a resolved scenario, and keeps the trails and the camera between them.

    `group` holds the motions that the controller leaves free, which do not count as strain.
    """

    def __init__(
        self,
        scenario: Scenario,
        size: Size = (640, 480),
        camera: str = "orbit",
        *,
        group: Group = "rotation",
    ) -> None:
        check_camera(camera)
        self._scenario, self._size, self._group = scenario, checked_size(size), group
        self._robot = load_robot(scenario.robots)
        obstacles = scenario.environment.obstacles
        self._director = Director(self._robot, obstacles, self._size, camera)
        self._painter: Painter | None = None
        self._last: Moment | None = None

    def reset(self) -> None:
        """Forget the trails and the camera's place, for a new episode."""
        self._last = None
        self._director.reset()
        if self._painter is not None:
            self._painter.reset()

    def frame(
        self,
        time: float,
        positions: Floats,
        orientations: Floats,
        stage: MeshStage,
        error: float,
        *,
        planned: Floats | None = None,
        contacts: Floats | None = None,
    ) -> NDArray[np.uint8]:
        """A new (height, width, 3) RGB picture. `contacts` are those so far, as in a Record."""
        if self._last is not None and time < self._last.time:
            self.reset()
        if self._painter is None:
            count, title = len(positions), self._scenario.name
            subtitle = f"{count} × {self._robot.name}"
            self._painter = Painter(self._scenario, count, self._size, self._group, title, subtitle)
        # A robot whose position has broken down stays where it was last seen.
        fallback = 0.0 if self._last is None else self._last.positions
        self._last = Moment(
            float(time),
            np.where(drawable(positions)[:, None], positions, fallback).astype(float),
            orientations,
            stage,
            float(error),
            planned,
            np.zeros((0, 6)) if contacts is None else np.reshape(contacts, (-1, 6)),
        )
        pixels = self._painter.paint(self._last, self._director.shot(self._last))
        return np.stack([pixels[..., channel] for channel in range(3)], axis=-1, dtype=np.uint8)
