"""The PyBullet worlds of a batch, on either engine."""

import warnings
from typing import Any

import numpy as np

from bulletswarm.arrays import Bools, Floats, Ints, Rows
from bulletswarm.errors import InputError
from bulletswarm.kernels import kernel
from bulletswarm.physics.backends.binding import BindingClient, BindingStep, WindowClient
from bulletswarm.physics.backends.capi import CompiledClient
from bulletswarm.physics.backends.compiled import CompiledStep, Layout, find_layout
from bulletswarm.physics.contacts import ContactLog
from bulletswarm.physics.scene import ROBOT_FILTERS, Scene
from bulletswarm.physics.tunnelling import StepDivider
from bulletswarm.robots.model import GRAVITY

_FLOOR_MARGIN = 0.1  # m


def _choose_layout(engine: str) -> Layout | None:
    """The compiled engine's layout, or None for the binding."""
    layout = None if engine == "binding" else find_layout()
    if not isinstance(layout, str):
        return layout
    cause = f"simulation.engine: the compiled engine cannot use this pybullet ({layout})"
    if engine == "compiled":
        raise InputError(f"{cause}; set the key to 'auto' or 'binding'")
    remedy = "Install pybullet 3.2.5 to 3.2.7, or set the key to 'binding' to accept that"
    warnings.warn(
        f"{cause}, so the binding flies, several times slower. {remedy}.",
        RuntimeWarning,
        stacklevel=2,
    )
    return None


class Backend:
    """A client for each world. Its `stage` applies `loads`, steps, and reads back `bodies`."""

    def __init__(self, scene: Scene, bodies: Rows, loads: Rows, engine: str, gui: bool) -> None:
        self._bodies = bodies
        self.contacts = ContactLog.of(scene, bodies)
        self._bounds = np.array([np.hypot(r.radius, r.half_height) for r in scene.robots])
        self._near_floor = np.ones(bodies.shape, dtype=bool)
        self._changed = np.zeros((bodies.size, 2), np.int64)
        self.clients: list[Any]
        self.stage: Any
        self.divider = divider = StepDivider.of(scene, len(bodies))
        if layout := _choose_layout("binding" if gui else engine):
            self.engine, self.clients = "compiled", [CompiledClient() for _ in bodies]
            self.stage = CompiledStep.of(self.clients, layout, loads, self.contacts, divider)
        else:
            first = WindowClient() if gui else BindingClient()
            self.engine, self.clients = "binding", [first, *(BindingClient() for _ in bodies[1:])]
            self.stage = BindingStep(self.clients, loads, self.contacts, divider)

    def reset(self, world: int, scene: Scene, positions: Floats, mass_factors: Floats) -> None:
        """Rebuild one world. Nothing less clears Bullet's contact caches and pair order."""
        self._near_floor[world] = True
        self.contacts.reset(world)
        self.clients[world].build(scene.groups(positions, mass_factors), scene.dt)

    def update_filters(self, period: float) -> None:
        """Let the floor collide with those robots that may reach it in the next period."""
        near, changed = self._near_floor, self._changed
        if count := _find_changes(self._bodies, self._bounds, period, near, changed):
            for world, robot in changed[:count].tolist():
                self.clients[world].set_filter(robot, ROBOT_FILTERS[bool(near[world, robot])])

    def close(self) -> None:
        for client in self.clients:
            client.close()


@kernel
def _find_changes(bodies: Rows, bounds: Floats, period: float, near: Bools, changed: Ints) -> int:
    count = 0
    for world in range(len(bodies)):
        for robot, body in enumerate(bodies[world]):
            drop = period * (2 * GRAVITY * period - min(body.velocity[2], 0.0))
            margin = 2 * _FLOOR_MARGIN if near[world, robot] else _FLOOR_MARGIN
            if (body.position[2] - drop < bounds[robot] + margin) != near[world, robot]:
                near[world, robot] = not near[world, robot]
                changed[count, 0], changed[count, 1] = world, robot
                count += 1
    return count
