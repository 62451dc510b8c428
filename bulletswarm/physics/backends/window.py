"""PyBullet's live window, as a client of the binding."""

import itertools
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bulletswarm.core.arrays import Floats, Rows
from bulletswarm.errors import InputError
from bulletswarm.physics.backends.binding import BindingClient, Loads, shape_arguments
from bulletswarm.physics.backends.quiet import pybullet, silenced
from bulletswarm.physics.contacts import ContactPoint
from bulletswarm.physics.scene import BodyGroup
from bulletswarm.robots.urdf import MAX_SHAPES, Primitive

_OPTIONS = "--background_color_red=0.9 --background_color_green=0.93 --background_color_blue=0.97"
_ROBOT_COLOR = (0.16, 0.47, 0.84, 1.0)
_OBSTACLE_COLOR = (0.8, 0.55, 0.35, 1.0)
_FLOOR_COLOR = (0.85, 0.85, 0.85, 1.0)
_GRID_COLOR = (0.6, 0.6, 0.6)
_EDGE_COLOR = (0.9, 0.4, 0.1)
_FLOOR_HALF_SIDE = 20  # m
_MAX_EDGES = 60  # each costs a round trip to the window's thread


def _can_open_window() -> bool:
    """Try to open a window in another process, because PyBullet exits the one in which it fails."""
    script = "import os, pybullet; os._exit(pybullet.connect(pybullet.GUI) < 0)"
    try:
        trial = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return trial.returncode == 0 and b"cannot connect" not in trial.stdout


class WindowClient(BindingClient):
    """A PyBullet world that is shown in the live window."""

    def __init__(self) -> None:
        if not _can_open_window():
            raise InputError(
                "The live window needs a display with OpenGL, and none could be opened. "
                "Run without it and render a video instead (--video)."
            )
        try:
            with silenced():
                self.id = pybullet.connect(pybullet.GUI, options=_OPTIONS)
                pybullet.configureDebugVisualizer(
                    pybullet.COV_ENABLE_GUI, 0, physicsClientId=self.id
                )
        except pybullet.error:
            raise InputError("PyBullet has one live window per process; close the other") from None
        self._lines: list[int] = []

    def build(self, groups: list[BodyGroup], dt: float) -> None:
        self._set_rendering(False)
        super().build(groups, dt)
        self._lines = []
        bodies = itertools.count()
        for group in groups:
            color = _ROBOT_COLOR if group.filter is None else _OBSTACLE_COLOR
            if not group.visuals:
                color = _FLOOR_COLOR if group.shapes[0].kind == "plane" else (0.0, 0.0, 0.0, 0.0)
            for body in itertools.islice(bodies, len(group.positions)):
                pybullet.changeVisualShape(body, -1, rgbaColor=color, physicsClientId=self.id)
        side = _FLOOR_HALF_SIDE
        for k in range(-side, side + 1, 2):
            for ends in (((k, -side, 0), (k, side, 0)), ((-side, k, 0), (side, k, 0))):
                pybullet.addUserDebugLine(*ends, _GRID_COLOR, physicsClientId=self.id)
        low, high = groups[0].positions.min(axis=0), groups[0].positions.max(axis=0)
        distance = 0.8 * float(np.linalg.norm(high - low)) + 1.0
        pybullet.resetDebugVisualizerCamera(distance, 35, -25, (low + high) / 2, self.id)
        self._set_rendering(True)

    def _set_rendering(self, on: bool) -> None:
        pybullet.configureDebugVisualizer(
            pybullet.COV_ENABLE_RENDERING, on, physicsClientId=self.id
        )

    def _visual(self, group: BodyGroup) -> int:
        shapes = group.visuals[:MAX_SHAPES] or group.shapes
        if shapes[0].kind == "plane":
            size = (2.0 * _FLOOR_HALF_SIDE, 2.0 * _FLOOR_HALF_SIDE, 0.1)
            shapes = (Primitive("floor", "box", size, np.array([0.0, 0.0, -0.052]), np.eye(3)),)
        arguments = shape_arguments(shapes, "visual")
        return pybullet.createVisualShapeArray(**arguments, physicsClientId=self.id)

    def step(self, loads: Loads, bodies: Rows) -> list[ContactPoint]:
        with self._closing_interrupts():
            return super().step(loads, bodies)

    def draw_lines(self, lines: Floats) -> None:
        """Show segments (K, 2, 3) in place of the last ones. Too many to keep up are not drawn."""
        with self._closing_interrupts():
            if len(lines) != len(self._lines):
                for line in self._lines:
                    pybullet.removeUserDebugItem(line, self.id)
                self._lines = []
            if len(lines) <= _MAX_EDGES:
                known = self._lines or [-1] * len(lines)
                self._lines = [
                    pybullet.addUserDebugLine(
                        *ends, _EDGE_COLOR, replaceItemUniqueId=line, physicsClientId=self.id
                    )
                    for ends, line in zip(lines.tolist(), known, strict=True)
                ]

    @contextmanager
    def _closing_interrupts(self) -> Iterator[None]:
        """Treat the user's closing of the window as Ctrl-C."""
        try:
            yield
        except pybullet.error:
            if pybullet.isConnected(self.id):
                raise
            raise KeyboardInterrupt from None

    def close(self) -> None:
        with silenced():
            super().close()
