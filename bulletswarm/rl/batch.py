"""Episodes on the simulation loop. Every environment and the trainer are thin layers on this."""

import logging
import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from bulletswarm.arrays import Bools, Floats
from bulletswarm.control.laws.gradient import GradientLaw
from bulletswarm.control.policies.encoding import action_size, checked_mode, commands_for
from bulletswarm.errors import InputError, suggest
from bulletswarm.rl.tasks import DEFAULT_TASK, TASKS
from bulletswarm.rl.tasks.task import Episodes, Task
from bulletswarm.scenario.loading import Source, load_scenario
from bulletswarm.scenario.preparation import prepare
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.metrics import shape_error
from bulletswarm.sim.simulation import Simulation

Ranges = Mapping[str, tuple[Any, Any]]  # dotted key: lowest and highest value, numbers or vectors


class Randomisation:
    def __init__(self, ranges: Ranges) -> None:
        self._ranges = {}
        for key, ends in ranges.items():
            try:
                low, high = np.array(ends, dtype=float)
                sound = bool(np.isfinite([low, high]).all() and np.all(low <= high))
            except (TypeError, ValueError):
                sound = False
            if not sound:
                raise InputError(
                    f"randomise[{key!r}] is {ends!r}; give (lowest, highest), two numbers or two "
                    "vectors of one length."
                )
            self._ranges[key] = (low, high)

    def ends(self) -> list[dict[str, Any]]:
        """Every key at its lowest, and every key at its highest."""
        return [{key: ends[side] for key, ends in self._ranges.items()} for side in (0, 1)]

    def draw(self, seed: int) -> dict[str, Any]:
        rng = np.random.default_rng([seed, 0xD7A3])
        return {key: rng.uniform(low, high) for key, (low, high) in sorted(self._ranges.items())}


class Transition(NamedTuple):
    terms: Floats  # (terms, worlds, N), weighted; a robot's reward is their sum
    terminated: Bools  # (worlds,)
    truncated: Bools  # (worlds,)


class BatchedEnv:
    """A task in several worlds, each in an episode of its own."""

    def __init__(
        self,
        scenario: Source = "heart-3d",
        overrides: Mapping[str, Any] | None = None,
        action_mode: str = "direct",
        *,
        neighbours: int | None = None,
        reward_weights: Mapping[str, float] | None = None,
        randomise: Ranges | None = None,
        task: str = DEFAULT_TASK,
        worlds: int = 1,
        window: bool = False,
    ) -> None:
        self.mode, self.worlds = checked_mode(action_mode), worlds
        if task not in TASKS:
            raise InputError(f"There is no task {task!r}. {suggest(str(task), TASKS)}")
        self.weights = _checked_weights(TASKS[task].weights, reward_weights or {})
        self._scenario = load_scenario(scenario, overrides)
        self._randomisation = Randomisation(randomise) if randomise else None
        setup = prepare(self._scenario, for_any_law=True)
        if setup.count == 1:
            raise InputError("An environment needs a formation of at least 2 robots.")
        if setup.scenario.robots.interface == "twist":
            raise InputError(
                "An action is no twist. Set robots.interface to 'force' or 'velocity'."
            )
        if setup.scenario.sensing.measure != "position" and not setup.locates:
            raise InputError(
                "An observation holds relative positions, which are estimated from ranges or "
                "bearings only for a shipped law. Set controller.name to an element law."
            )
        self._form = _form_of(setup)
        self.count, self.dimension = self._form[:2]
        for changes in self._randomisation.ends() if self._randomisation else ():
            self._varied(changes)
        self._window = window
        self.episodes = Episodes(
            self._open(setup),
            self.dimension,
            errors=np.zeros(worlds),
            deviations=np.zeros((worlds, self.count)),
            collisions=np.zeros(worlds, dtype=np.int64),
            contacts=np.empty((0, 6)),
        )
        if self.mode == "gains" and not isinstance(self.simulation.stack.law, GradientLaw):
            raise InputError(
                f"Action mode 'gains' needs a law with gains, and {setup.scenario.controller.name} "
                "has none. Set controller.name to an element law or a baseline."
            )
        self.task: Task = TASKS[task](self.episodes, _checked_width(neighbours))
        self.action_size = action_size(self.mode, self.dimension, setup.scenario.robots.interface)
        self.row_size = self.task.row_size
        self._started = np.zeros(worlds, dtype=bool)
        self._last_step = np.zeros(worlds, dtype=np.int64)

    @property
    def simulation(self) -> Simulation:
        return self.episodes.simulation

    def spaces(self, robots: int) -> tuple[Box, Box]:
        """Observations and actions of this many robots, one after another."""
        bound = np.float32(self.task.bound)
        return (
            Box(-bound, bound, (robots * self.row_size,), np.float32),
            Box(-1.0, 1.0, (robots * self.action_size,), np.float32),
        )

    def reset(self, seed: int, world: int = 0) -> None:
        episodes = self.episodes
        if self._randomisation:
            setup = self._varied(self._randomisation.draw(seed))
            self.close()
            episodes.simulation = self._open(setup)
        simulation = episodes.simulation
        simulation.reset(seed, world)
        self._last_step[world] = max(round(simulation.duration / simulation.setup.period), 1)
        self._started[world], episodes.collisions[world] = True, 0
        episodes.contacts = np.empty((0, 6))
        self._measure_errors()
        self.task.reset(world)

    def check_started(self) -> None:
        if not self._started.all():
            raise ResetNeeded("Call reset() first.")

    def observe(self) -> Floats:
        """(worlds, N, row size) float32, a new array."""
        rows, bound = self.task.observe(), self.task.bound
        return rows.clip(-bound, bound, out=rows).reshape(self.worlds, self.count, -1)

    def step(self, actions: ArrayLike) -> Transition:
        """One control period. Actions beyond ±1 are clipped."""
        self.check_started()
        episodes, simulation, stack = self.episodes, self.simulation, self.simulation.stack
        by_slot = self._checked(actions)[stack.members]
        episodes.contacts = simulation.step(commands_for(by_slot, self.mode, stack.law, stack.seen))
        np.add.at(episodes.collisions, episodes.contacts[:, 1].astype(int) // self.count, 1)
        self._measure_errors()
        rewards, terminated = self.task.rewards(), self.task.terminated()
        terms = np.array([weight * rewards[name] for name, weight in self.weights.items()])
        terms = (terms * stack.active).reshape(-1, self.worlds, self.count)
        return Transition(terms, terminated, (simulation.steps >= self._last_step) & ~terminated)

    def info(self, terms: Floats | None = None) -> dict[str, Any]:
        """Arrays (worlds,). `terms` (terms, worlds) are those of the reward; zero after a reset."""
        errors, collisions = self.episodes.errors, self.episodes.collisions
        limits = self.simulation.scenario.limits
        terms = np.zeros((len(self.weights), self.worlds)) if terms is None else terms
        return {
            "time": self.simulation.times,
            "error": errors.copy(),
            "collisions": collisions.copy(),
            "is_success": (errors <= limits.error) & (collisions <= limits.collisions),
            **{f"reward_{name}": values for name, values in zip(self.weights, terms, strict=True)},
        }

    def close(self) -> None:
        self.simulation.close()

    def _measure_errors(self) -> None:
        self.episodes.deviations = deviations = shape_error(self.simulation).by_slot
        self.episodes.errors = np.sqrt((deviations**2).mean(axis=1))

    def _checked(self, actions: ArrayLike) -> Floats:
        shape = (self.worlds * self.count, self.action_size)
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
        setup = prepare(load_scenario(self._scenario, changes), for_any_law=True)
        if _form_of(setup) != self._form:
            raise InputError(
                "randomise changes the number of robots, the dimension or the control rate, "
                "which all episodes share. Leave that key out."
            )
        return setup

    def _open(self, setup: Setup) -> Simulation:
        if not self._window:
            return Simulation(setup, self.worlds)
        try:
            return Simulation(setup, self.worlds, gui=True)
        except InputError as refusal:
            # Gymnasium's checker tries every render mode, also where there is no display.
            simulation, self._window = Simulation(setup, self.worlds), False
            logging.getLogger(__name__).warning("Going on without a window. %s", refusal)
            return simulation


def _form_of(setup: Setup) -> tuple[int, int, float]:
    shapes = (setup.placement, *setup.phase_placements.values())
    return setup.count, max(shape.formation.dimension for shape in shapes), setup.period


def _checked_width(given: Any) -> int | None:
    whole = isinstance(given, Integral) and not isinstance(given, bool)
    if given is not None and not (whole and 1 <= given <= 1000):
        raise InputError(f"neighbours is {given!r}; give a whole number from 1 to 1000.")
    return given and int(given)


def _checked_weights(usual: dict[str, float], given: Mapping[str, float]) -> dict[str, float]:
    for name, weight in given.items():
        if name not in usual:
            raise InputError(f"There is no reward term {name!r}. {suggest(str(name), usual)}")
        if not (isinstance(weight, Real) and math.isfinite(weight)):
            raise InputError(f"reward_weights[{name!r}] is {weight!r}; give a finite number.")
    return {**usual, **given}
