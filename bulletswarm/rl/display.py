"""An environment's `render()`."""

import time
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bulletswarm.errors import InputError, suggest
from bulletswarm.rl.batch import BatchedEnv

if TYPE_CHECKING:
    from bulletswarm.viz.render.renderer import Renderer

RENDER_MODES = ["rgb_array", "human"]


def check_render_mode(mode: Any, known: list[str] = RENDER_MODES) -> None:
    if mode is not None and mode not in known:
        raise InputError(f"There is no render mode {mode!r} here. {suggest(str(mode), known)}")


class Display:
    """Shows one world: as pictures, or in PyBullet's live window at real time."""

    def __init__(self, batch: BatchedEnv, mode: str | None, world: int = 0) -> None:
        self._batch, self._mode, self._world = batch, mode, world
        self._rows = slice(world * batch.count, (world + 1) * batch.count)
        self._renderer: Renderer | None = None
        self._drawn: object = None  # the simulation that the renderer was made for
        self._contacts = np.empty((0, 6))
        self._due = 0.0

    def after_reset(self) -> None:
        self._contacts = np.empty((0, 6))
        if self._renderer:
            self._renderer.reset()
        self.after_step()

    def after_step(self) -> None:
        simulation, contacts = self._batch.simulation, self._batch.episodes.contacts
        if self._mode == "rgb_array" and len(contacts):
            own = contacts[contacts[:, 1] // self._batch.count == self._world]
            own[:, 1:3] -= self._rows.start * (own[:, 1:3] >= 0)
            self._contacts = np.concatenate([self._contacts, own])
        if simulation.physics.gui:
            simulation.draw_mesh()
            time.sleep(max(self._due - time.perf_counter(), 0.0))
            self._due = time.perf_counter() + simulation.setup.period

    def frame(self) -> NDArray[np.uint8] | None:
        if self._mode != "rgb_array":
            return None
        self._batch.check_started()
        simulation, rows = self._batch.simulation, self._rows
        if self._renderer is None or self._drawn is not simulation:
            from bulletswarm.viz.render.renderer import Renderer

            self._renderer = Renderer(simulation.scenario, group=simulation.group)
            self._drawn = simulation
        return self._renderer.frame(
            simulation.times[self._world],
            simulation.truth.positions[rows],
            simulation.truth.orientations[rows],
            simulation.stack.stages[-1],
            self._batch.episodes.errors[self._world],
            planned=simulation.stack.guidance.target[rows] if simulation.stack.plan else None,
            contacts=self._contacts,
        )
