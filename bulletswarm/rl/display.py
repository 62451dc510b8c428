"""Shows an environment's worlds, for all kinds of environment."""

import time
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bulletswarm.rl.batch import BatchedEnv
from bulletswarm.viz.playback import Backdrop, Moment

if TYPE_CHECKING:
    from bulletswarm.viz.render.renderer import Renderer


class Display:
    """Shows one world: as pictures, or in PyBullet's live window at real time."""

    def __init__(self, batch: BatchedEnv, mode: str | None, world: int = 0) -> None:
        self._batch = batch
        self._mode = mode
        self._world = world
        self._rows = slice(world * batch.count, (world + 1) * batch.count)
        self._renderer: Renderer | None = None
        self._drawn: object = None  # the setup that the renderer was made for
        self._contacts = np.empty((0, 6))
        self._due = 0.0  # when the window should show the next step

    def after_reset(self) -> None:
        """Forget the last episode's collisions and camera."""
        self._contacts = np.empty((0, 6))
        if self._renderer:
            self._renderer.reset()
        self.after_step()

    def after_step(self) -> None:
        """Keep the step's collisions for the pictures, or update the window and wait."""
        simulation = self._batch.simulation
        contacts = self._batch.contacts
        if self._mode == "rgb_array" and len(contacts):
            in_world = contacts[contacts[:, 1] // self._batch.count == self._world]
            bodies = in_world[:, 1:3]
            bodies[bodies >= 0] -= self._rows.start  # robots are numbered from 0 in each world
            self._contacts = np.concatenate([self._contacts, in_world])
        if simulation.simulated.gui:
            simulation.draw_mesh()
            time.sleep(max(self._due - time.perf_counter(), 0.0))
            self._due = time.perf_counter() + simulation.setup.period

    def frame(self) -> NDArray[np.uint8] | None:
        """Draw the world as an RGB image, in the mode `rgb_array`."""
        if self._mode != "rgb_array":
            return None
        self._batch.check_started()
        simulation = self._batch.simulation
        rows = self._rows
        setup = simulation.setups[self._world]
        if self._renderer is None or self._drawn is not setup:
            from bulletswarm.viz.render.renderer import Renderer

            noses = simulation.stack.guidance.has_headings
            summit = float(setup.placement.slots[:, 2].max())
            backdrop = Backdrop(setup.roster, setup.environment, simulation.group, noses, summit)
            self._renderer = Renderer(backdrop, setup.scenario.name, (640, 480))
            self._drawn = setup
        moment = Moment(
            simulation.times[self._world],
            simulation.truth.positions[rows],
            simulation.truth.orientations[rows],
            simulation.stack.epochs[self._world][-1],
            self._batch.scorer.state.error[self._world],
            planned=simulation.stack.guidance.target[rows] if simulation.stack.plan else None,
            contacts=self._contacts,
        )
        return self._renderer.frame(moment)
