"""An environment's `render()`."""

import time
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bulletswarm.errors import InputError, suggest
from bulletswarm.rl.batch import Swarms

if TYPE_CHECKING:
    from bulletswarm.viz.render.renderer import Renderer

RENDER_MODES = ["rgb_array", "human"]


def check_render_mode(mode: Any, known: list[str] = RENDER_MODES) -> None:
    if mode is not None and mode not in known:
        raise InputError(f"There is no render mode {mode!r} here. {suggest(str(mode), known)}")


class Display:
    """Shows one copy: as pictures, or in PyBullet's live window at real time."""

    def __init__(self, swarms: Swarms, mode: str | None, copy: int = 0) -> None:
        self._swarms, self._mode, self._copy = swarms, mode, copy
        self._rows = slice(copy * swarms.count, (copy + 1) * swarms.count)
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
        simulation, contacts = self._swarms.simulation, self._swarms.contacts
        if self._mode == "rgb_array" and len(contacts):
            own = contacts[contacts[:, 1] // self._swarms.count == self._copy]
            own[:, 1:3] -= self._rows.start * (own[:, 1:3] >= 0)
            self._contacts = np.concatenate([self._contacts, own])
        if simulation.world.gui:
            simulation.draw_mesh()
            time.sleep(max(self._due - time.perf_counter(), 0.0))
            self._due = time.perf_counter() + simulation.setup.period

    def frame(self) -> NDArray[np.uint8] | None:
        if self._mode != "rgb_array":
            return None
        self._swarms.check_started()
        simulation, rows = self._swarms.simulation, self._rows
        if self._renderer is None or self._drawn is not simulation:
            from bulletswarm.viz.render.renderer import Renderer

            self._renderer = Renderer(simulation.setup.scenario, group=simulation.group)
            self._drawn = simulation
        return self._renderer.frame(
            simulation.times[self._copy],
            simulation.world.positions[rows],
            simulation.world.orientations[rows],
            simulation.stages[-1],
            self._swarms.errors[self._copy],
            planned=simulation.guidance.target[rows] if simulation.plan else None,
            contacts=self._contacts,
        )
