"""Swarms of physical robots, each copy in a PyBullet client of its own."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from bulletswarm.arrays import Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.physics.air import GUST_AXES
from bulletswarm.physics.backends import binding, compiled
from bulletswarm.physics.backends.capi import CompiledClient
from bulletswarm.physics.backends.layout import Layout, find_layout
from bulletswarm.physics.backends.window import WindowClient
from bulletswarm.physics.scene import FLOOR, ROBOT_FILTERS, Scene
from bulletswarm.physics.state import State
from bulletswarm.physics.tables import NEVER, make_tables, start_robots
from bulletswarm.robots.settings import Robots


def _choose_layout(engine: str, gui: bool) -> Layout | None:
    """The compiled engine's layout, or None for the binding."""
    if gui or engine == "binding":
        return None
    layout = find_layout()
    if isinstance(layout, Layout):
        return layout
    if engine == "compiled":
        raise InputError(
            f"simulation.engine: the compiled engine cannot use this pybullet ({layout}); "
            "set the key to 'auto' or 'binding'"
        )
    return None


class Dynamics:
    def __init__(
        self, scene: Scene, settings: Robots, copies: int, substeps: int, engine: str, gui: bool
    ) -> None:
        self._scene, self._settings = scene, settings
        self._tables = make_tables(scene.robot, settings, scene, copies, substeps)
        self._advance: Callable[..., bool]
        self.clients: list[Any]
        layout = _choose_layout(engine, gui)
        if layout:
            self.engine = "compiled"
            self.clients = [CompiledClient() for _ in range(copies)]
            links = compiled.make_links(self.clients, layout)
            self._advance = functools.partial(compiled.advance, links)
        else:
            self.engine = "binding"
            first = WindowClient() if gui else binding.BindingClient()
            self.clients = [first, *(binding.BindingClient() for _ in range(copies - 1))]
            self._advance = functools.partial(binding.advance, self.clients)

    def reset(self, copy: int, positions: Floats, seed: Any) -> None:
        """Rebuild one copy. Nothing less clears Bullet's contact caches and pair order."""
        scene, settings, tables = self._scene, self._settings, self._tables
        rows = slice(copy * scene.count, (copy + 1) * scene.count)
        robots, random = tables.robots[rows], np.random.default_rng(seed)
        widths = np.array([[settings.mass_spread], [settings.thrust_spread], [settings.lag_spread]])
        spreads = 1 + widths * random.uniform(-1, 1, (3, scene.count))
        start_robots(robots, scene.robot, positions, spreads, scene.dt)

        gusts = random.standard_normal((scene.count + 1, 3)) * GUST_AXES
        gusts *= scene.environment.gust * np.sqrt(0.5)
        robots["gust"] = gusts[1:]
        tables.copies[copy] = (0, random.integers(2**63), gusts[0])

        # A robot that starts on the floor has not collided with it.
        tables.touches[rows] = (FLOOR, NEVER)
        tables.touches["step"][rows, 0] = robots["last_floor"]
        self.clients[copy].build(scene.groups(positions, spreads[0]), scene.dt)

    def advance(self, state: State, commands: Floats, pairs: Ints) -> Floats | None:
        """The contacts that began in one period, or None if a command or a state is unsound."""
        tables = self._tables
        if not self._advance(tables, state, commands, pairs):
            return None
        contacts, regrouped = tables.tally.tolist()
        if regrouped:
            for row in tables.regrouped[:regrouped].tolist():
                copy, body = divmod(row, self._scene.count)
                near_floor = bool(tables.robots["near_floor"][row])
                self.clients[copy].set_filter(body, *ROBOT_FILTERS[near_floor])
        return tables.contacts[:contacts].copy()

    def close(self) -> None:
        for client in self.clients:
            client.close()
