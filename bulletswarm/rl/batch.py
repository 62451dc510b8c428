"""Episodes on the simulation loop. Every environment and the trainer are thin layers on this."""

import logging
import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from bulletswarm.arrays import Bools, Floats
from bulletswarm.control.drivers import Driver, LawDriver
from bulletswarm.control.policies.actions import action_size, checked_mode, commands_for
from bulletswarm.control.policies.observation import Observer, row_size
from bulletswarm.errors import InputError
from bulletswarm.rl.randomisation import Ranges, Variation
from bulletswarm.rl.rewards import WEIGHTS, checked_weights, reward_terms
from bulletswarm.scenario.loading import Source, load_scenario
from bulletswarm.scenario.preparation import prepare
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.simulation import Simulation

_USUAL_NEIGHBOURS = {2: 12, 3: 24}  # by dimension
_BOUND = 100.0  # m and m/s, on observations; more for a shape whose links are that long
_RUNAWAY_SPEED = 50.0  # m/s; the engine breaks down near twice this


class Outcome(NamedTuple):
    terms: Floats  # (terms, copies, N), weighted; a robot's reward is their sum
    terminated: Bools  # (copies,)
    truncated: Bools  # (copies,)


def shares_a_loop(setup: Setup) -> bool:
    """Whether one simulation can hold several copies. A user's controller expects one swarm."""
    return setup.has_fixed_mesh and ":" not in setup.law


class Swarms:
    """`copies` swarms, each in an episode of its own. Arrays have a row for each robot."""

    def __init__(
        self,
        scenario: Source = "heart-3d",
        overrides: Mapping[str, Any] | None = None,
        action_mode: str = "direct",
        *,
        neighbours: int | None = None,
        reward_weights: Mapping[str, float] | None = None,
        randomise: Ranges | None = None,
        copies: int = 1,
        window: bool = False,
    ) -> None:
        self.mode, self.copies = checked_mode(action_mode), copies
        self._weights = checked_weights(reward_weights)
        self._scenario = load_scenario(scenario, overrides)
        self._variation = Variation(randomise) if randomise else None
        setup = prepare(self._scenario)
        self._form = _form_of(setup)
        self.count, self.dimension = self._form[:2]
        for changes in self._variation.ends() if self._variation else ():
            self._varied(changes)
        self._window = window
        self.simulation = self._open(setup)
        driver = self.simulation.driver
        if self.mode == "gains" and not isinstance(driver, LawDriver):
            raise InputError(
                f"Action mode 'gains' needs a law with gains, and {driver.task.settings.name} has "
                "none. Set controller.name to an element law or a baseline."
            )
        self.width = _checked_width(neighbours, driver.links.degree, self.dimension)
        self._bound = max(_BOUND, 4 * np.abs(driver.links.differences(driver.shape())).max())
        self.action_size = action_size(self.mode, self.dimension, driver.task.interface)
        self.row_size = row_size(self.dimension, self.width)
        self._observed: Driver | None = None
        self._started = np.zeros(copies, dtype=bool)
        self._last_step = np.zeros(copies, dtype=np.int64)
        self._collisions = np.zeros(copies, dtype=np.int64)
        self._scattered = np.zeros(copies)  # m, the error that ends an episode
        self.errors = np.zeros(copies)  # m
        self.contacts: Floats = np.empty((0, 6))  # those that began in the last step

    def spaces(self, robots: int) -> tuple[Box, Box]:
        """Observations and actions of this many robots, one after another."""
        bound = np.float32(self._bound)
        return (
            Box(-bound, bound, (robots * self.row_size,), np.float32),
            Box(-1.0, 1.0, (robots * self.action_size,), np.float32),
        )

    @property
    def observer(self) -> Observer:
        """Of the mesh in force."""
        if self._observed is not self.simulation.driver:
            self._observed = self.simulation.driver
            self._observer = Observer(self._observed, self.width, self.dimension)
        return self._observer

    def reset(self, seed: int, copy: int = 0) -> None:
        if self._variation:
            setup = self._varied(self._variation.draw(seed))
            self.simulation.close()
            self.simulation = self._open(setup)
        simulation = self.simulation
        simulation.reset(seed, copy)
        self._last_step[copy] = max(round(simulation.duration / simulation.setup.period), 1)
        self._started[copy], self._collisions[copy] = True, 0
        self.errors[copy] = simulation.errors()[0][copy]
        slots = simulation.setup.shape.slots
        self._scattered[copy] = 2 * (self.errors[copy] + math.sqrt(slots.var(axis=0).sum()))
        self.contacts = np.empty((0, 6))

    def check_started(self) -> None:
        if not self._started.all():
            raise ResetNeeded("Call reset() first.")

    def observe(self) -> Floats:
        """(copies, N, row size) float32, a new array. A failed robot's row is zero."""
        simulation = self.simulation
        rows = np.zeros((self.copies * self.count, self.row_size), np.float32)
        rows[simulation.members] = self.observer.encode(simulation.seen)
        if simulation.lost_shape:
            rows[~simulation.active] = 0.0
        rows.clip(-self._bound, self._bound, out=rows)
        return rows.reshape(self.copies, self.count, -1)

    def step(self, actions: ArrayLike) -> Outcome:
        """One control period. Actions beyond ±1 are clipped."""
        self.check_started()
        simulation = self.simulation
        by_slot = self._checked(actions)[simulation.members]
        wanted = commands_for(by_slot, self.mode, simulation.driver, simulation.seen)
        self.contacts = simulation.step(wanted)
        np.add.at(self._collisions, self.contacts[:, 1].astype(int) // self.count, 1)
        deviations = simulation.deviations()
        self.errors = np.sqrt((deviations**2).mean(axis=1))
        terms = reward_terms(simulation, deviations, self.contacts, self._weights)
        speeds = np.abs(simulation.world.velocities[simulation.members]).reshape(self.copies, -1)
        terminated = (
            (self._collisions > simulation.setup.scenario.limits.collisions)
            | (self.errors > self._scattered)
            | (speeds.max(axis=1) > _RUNAWAY_SPEED)
            | (simulation.lost_shape is not None)
        )
        truncated = (simulation.steps >= self._last_step) & ~terminated
        return Outcome(terms.reshape(-1, self.copies, self.count), terminated, truncated)

    def info(self, terms: Floats | None = None) -> dict[str, Any]:
        """Arrays (copies,). `terms` (terms, copies) are those of the reward; zero after a reset."""
        limits = self.simulation.setup.scenario.limits
        terms = np.zeros((len(WEIGHTS), self.copies)) if terms is None else terms
        return {
            "time": self.simulation.times,
            "error": self.errors.copy(),
            "collisions": self._collisions.copy(),
            "is_success": (self.errors <= limits.error) & (self._collisions <= limits.collisions),
            **{f"reward_{name}": values for name, values in zip(WEIGHTS, terms, strict=True)},
        }

    def close(self) -> None:
        self.simulation.close()

    def _checked(self, actions: ArrayLike) -> Floats:
        shape = (self.copies * self.count, self.action_size)
        try:
            rows = np.asarray(actions, dtype=float)
        except (TypeError, ValueError):
            raise InputError("An action should be an array of numbers.") from None
        if rows.size != math.prod(shape) or rows.shape[-1] not in (shape[1], self.count * shape[1]):
            raise InputError(
                f"The action has shape {rows.shape}; give {shape[1]} numbers for each of "
                f"{shape[0]} robots, as in action_space."
            )
        if not np.isfinite(rows).all():
            raise InputError("The action is not finite. Check the policy; nothing has moved.")
        return rows.reshape(shape).clip(-1.0, 1.0)

    def _varied(self, changes: Mapping[str, Any]) -> Setup:
        setup = prepare(load_scenario(self._scenario, changes))
        if _form_of(setup) != self._form:
            raise InputError(
                "randomise changes the number of robots, the dimension or the control rate, "
                "which all episodes share. Leave that key out."
            )
        return setup

    def _open(self, setup: Setup) -> Simulation:
        if not self._window:
            return Simulation(setup, self.copies)
        try:
            return Simulation(setup, self.copies, gui=True)
        except InputError as refusal:
            # Gymnasium's checker tries every render mode, also where there is no display.
            simulation, self._window = Simulation(setup, self.copies), False
            logging.getLogger(__name__).warning("Going on without a window. %s", refusal)
            return simulation


def _form_of(setup: Setup) -> tuple[int, int, float]:
    shapes = (setup.shape, *setup.phase_shapes.values())
    return setup.count, max(shape.formation.dimension for shape in shapes), setup.period


def _checked_width(given: object, needed: int, dimension: int) -> int:
    if given is None:
        return max(needed, _USUAL_NEIGHBOURS[dimension])
    if isinstance(given, bool) or not isinstance(given, Integral) or not 1 <= int(given) <= 1000:
        raise InputError(f"neighbours is {given!r}; give a whole number from 1 to 1000.")
    return int(given)
