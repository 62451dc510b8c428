"""Frames of a run in progress, for Gymnasium's `rgb_array` mode."""

import numpy as np
from numpy.typing import NDArray

from bulletswarm.arrays import Floats, Group
from bulletswarm.control.stack import MeshStage
from bulletswarm.robots.model import load_robot
from bulletswarm.scenario.schema import Scenario
from bulletswarm.viz.playback import Moment, Scene
from bulletswarm.viz.render.camera import Size, check_camera, checked_size
from bulletswarm.viz.render.director import LiveDirector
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
        self._scenario, self._size, self._camera = scenario, checked_size(size), camera
        self._robot, self._group = load_robot(scenario.robots), group
        self._last: Moment | None = None

    def reset(self) -> None:
        """Forget the trails and the camera's place, for a new episode."""
        self._last = None

    def frame(
        self,
        time: float,
        positions: Floats,
        orientations: Floats,
        mesh: MeshStage,
        error: float,
        *,
        planned: Floats | None = None,
        contacts: Floats | None = None,
    ) -> NDArray[np.uint8]:
        """A new (height, width, 3) RGB picture. `contacts` are those so far, as in a Record."""
        last = self._last if self._last is not None and time >= self._last.time else None
        # A robot whose position has broken down stays where it was last seen.
        fallback = 0.0 if last is None else last.positions
        self._last = moment = Moment(
            time=float(time),
            positions=np.where(drawable(positions)[:, None], positions, fallback).astype(float),
            orientations=orientations,
            mesh=mesh,
            error=float(error),
            planned=planned,
            contacts=np.zeros((0, 6)) if contacts is None else np.reshape(contacts, (-1, 6)),
        )
        if last is None:
            scene = Scene(self._robot, len(positions), self._scenario.environment, self._group)
            subtitle = f"{scene.count} × {self._robot.name}"
            self._director = LiveDirector(scene, self._size, self._camera, moment)
            self._painter = Painter(scene, self._size, self._scenario.name, subtitle)
        pixels = self._painter.paint(moment, self._director.shot(moment))
        return np.stack([pixels[..., channel] for channel in range(3)], axis=-1, dtype=np.uint8)
