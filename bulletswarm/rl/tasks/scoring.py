"""A task applied to a simulation. The environments and `compare` share it."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bulletswarm.core.arrays import Bools, Floats
from bulletswarm.errors import BreakdownError, InputError, suggest
from bulletswarm.rl.tasks.state import COSTS, EpisodeStart, State, lengths
from bulletswarm.rl.tasks.success import Success, SuccessV0, SuccessV1
from bulletswarm.rl.tasks.task import Task
from bulletswarm.rl.tasks.version_0 import TaskV0
from bulletswarm.scenario.resolving.variations import Variations
from bulletswarm.sim.driver import Observer, drive
from bulletswarm.sim.simulation import Simulation

_RUNAWAY_SPEED = 50.0  # m/s; the engine breaks down near twice this
_TERMS = {
    Task.rewards: [*COSTS, "bonus"],
    TaskV0.rewards: ["shape", "effort", "motion", "collision"],
}


class Transition(NamedTuple):
    """The rewards and the endings of one step."""

    terms: Floats  # (terms, worlds, N), weighted; a robot's reward is their sum
    terminated: Bools  # (worlds,)
    truncated: Bools  # (worlds,)


def make_task(given: Any, version: int = 1) -> Task:
    """Build a new task, so that no two environments share a task's memory."""
    if given is None:
        return Task() if version else TaskV0()
    if isinstance(given, type) and issubclass(given, Task):
        return given()
    if not isinstance(given, Task):
        raise InputError(f"task is {given!r}; give a subclass of bulletswarm.Task, or an instance.")
    return copy.deepcopy(given)


def custom_observe(task: Task) -> Any:
    """The task's `observe`, if it has one of its own."""
    return None if type(task).observe is Task.observe else task.observe


class Scorer:
    """Applies a task. Call `begin` after worlds are reset, and `after_step` after each step."""

    state: State

    def __init__(
        self,
        simulation: Simulation,
        task: Task,
        success: Success,
        weights: Mapping[str, float] | None = None,
    ) -> None:
        self.simulation = simulation
        self.task = task
        self.success = success
        self._given = dict(weights or {})
        self.weights: dict[str, float] = {}  # of each term; a user's terms are known once begun
        if type(task).rewards in _TERMS:  # a typing error then shows before the first reset
            self.weights = self._checked_weights(_TERMS[type(task).rewards])
        worlds = simulation.worlds
        count = simulation.setup.count
        self._swarms = (worlds, count)
        self.last_steps = np.zeros(worlds, dtype=np.int64)
        self._collisions = np.zeros(worlds, dtype=np.int64)
        self._timed_out = np.zeros(worlds, dtype=bool)
        self._start = EpisodeStart(np.zeros((worlds, count, 3)), *np.zeros((2, worlds)))
        self._last_commands = np.zeros((worlds * count, 3))

    def begin(self, worlds: Iterable[int]) -> None:
        """Begin an episode in each of these worlds."""
        simulation = self.simulation
        fresh = list(worlds)
        self.last_steps[fresh] = list(map(simulation.planned_steps, fresh))
        self._collisions[fresh] = 0
        self._timed_out[fresh] = False
        state = self._read_state(np.zeros(self._swarms, dtype=bool))
        radius = math.sqrt(simulation.setup.placement.slots.var(axis=0).sum())
        offsets = state.positions[fresh] - state.planned[fresh]
        self._start.offsets[fresh] = offsets
        self._start.farthest[fresh] = lengths(offsets).max(axis=1)
        self._start.scattered[fresh] = 2 * (state.error[fresh] + radius) if radius else math.inf
        self.success.begin(fresh, state)
        for world in fresh:
            self.task.reset(state, world)
        if not self.weights:
            with np.errstate(all="ignore"):  # other worlds may not have begun
                self.weights = self._checked_weights(list(copy.copy(self.task).rewards(state)))

    def after_step(self, contacts: Floats) -> Transition:
        """Compute the rewards and the endings of a step, in which these collisions began."""
        simulation = self.simulation
        stack = simulation.stack
        for world in simulation.replanned:
            self.last_steps[world] = simulation.planned_steps(world)
        collided = np.zeros(self._swarms, dtype=bool)
        if len(contacts):
            bodies = contacts[:, 1:3].astype(int)
            np.add.at(self._collisions, bodies[:, 0] // self._swarms[1], 1)
            collided.ravel()[bodies[bodies >= 0]] = True
        state = self._read_state(collided)
        self.success.after_step(contacts, state)
        timed_out = simulation.steps >= self.last_steps
        paid = timed_out & ~self._timed_out & simulation.scenario.limits.bonus
        self._timed_out |= timed_out
        if paid.any():
            self.success.end(paid)
            state.bonus[:] = paid * self.success.by_world(state) * self.last_steps
        rewards = self.task.rewards(state)
        ended = self.task.terminated(state)
        terms = np.empty((len(self.weights), *self._swarms))
        terminated = np.empty(simulation.worlds, dtype=bool)
        try:
            for term, (name, weight) in zip(terms, self.weights.items(), strict=True):
                term[:] = weight * np.asarray(rewards[name])
            terminated[:] = ended
        except (KeyError, ValueError) as error:
            raise InputError(
                f"The task should give the same terms in each step, each of shape {self._swarms}, "
                f"and an ending of shape {self._swarms[:1]}: {error}"
            ) from None
        terms *= state.active
        self._last_commands = stack.commands.copy()  # `state` keeps the earlier ones
        terminated |= stack.lost_shape is not None
        if np.abs(state.velocities).max() > _RUNAWAY_SPEED:
            speeds = np.abs(state.velocities[:, stack.working]).max(axis=(1, 2))
            terminated |= speeds > _RUNAWAY_SPEED
        self.success.end((terminated | timed_out) & ~paid)
        return Transition(terms, terminated, timed_out & ~terminated)

    def _read_state(self, collided: Bools) -> State:
        self.state = State(
            self.simulation, self._start, self._last_commands, self._collisions, collided
        )
        return self.state

    def _checked_weights(self, terms: list[str]) -> dict[str, float]:
        """The weight of each term: the given one, or else the task's, or else 1."""
        for name, weight in self._given.items():
            if name not in terms:
                raise InputError(f"There is no reward term {name!r}. {suggest(str(name), terms)}")
            if not (isinstance(weight, Real) and math.isfinite(weight)):
                raise InputError(f"reward_weights[{name!r}] is {weight!r}; give a finite number.")
        weights = {**self.task.weights, **self._given}
        return {name: weights.get(name, 1.0) for name in terms}


class Episodes(NamedTuple):
    """The outcome of each of some episodes."""

    returns: Floats
    successes: Bools  # false if they were not judged


class Returns(Observer):
    """Sums the rewards that each world's environment would give in its first episode."""

    def __init__(self, simulation: Simulation, task: Task, judged: bool = False) -> None:
        """Start counting, in a simulation whose worlds have all just been reset."""
        self._judged = judged or simulation.scenario.limits.bonus
        self.scorer = Scorer(
            simulation, task, SuccessV1(simulation) if self._judged else SuccessV0()
        )
        self.scorer.begin(range(simulation.worlds))
        self.totals = np.zeros(simulation.worlds)
        self.running = np.ones(simulation.worlds, bool)
        self.successes = np.zeros(simulation.worlds, bool)

    def after_step(self, contacts: Floats) -> None:
        if not self.running.any():
            return
        terms, terminated, truncated = self.scorer.after_step(contacts)
        self.totals += np.where(self.running, terms.sum(axis=0).mean(axis=1), 0.0)
        ended = self.running & (terminated | truncated)
        self.running &= ~ended
        if self._judged and ended.any():
            self.successes |= ended & self.scorer.success.by_world(self.scorer.state)
        if self.running.any():  # or a world that has ended could break down for all
            for world in np.flatnonzero(ended).tolist():
                self.scorer.simulation.pause(world)


def fly_episodes(
    variations: Variations, task: Any, seeds: Sequence[int], judged: bool = False
) -> Episodes:
    """Fly an episode for each seed, in one loop where possible.

    A flight that breaks down earns nothing more.
    """
    if len(seeds) > 1 and not variations.why_episodes_fly_apart():
        episodes, broke_down = _fly_together(variations, task, seeds, judged)
        if not broke_down:
            return episodes
    alone = [_fly_together(variations, task, [seed], judged)[0] for seed in seeds]
    return Episodes(*map(np.concatenate, zip(*alone, strict=True)))


def _fly_together(
    variations: Variations, task: Any, seeds: Sequence[int], judged: bool
) -> tuple[Episodes, bool]:
    """Fly episodes that share one loop, and tell whether a breakdown ended them all."""
    setups = list(map(variations.drawn, seeds))
    shared = variations.for_loop if len(seeds) > 1 else setups[0]
    with closing(Simulation(shared, len(seeds))) as simulation:
        for world, setup in enumerate(setups):
            simulation.vary(world, setup)
        simulation.restart(dict(enumerate(seeds)))
        returns = Returns(simulation, make_task(task), judged)
        with suppress(BreakdownError):
            drive(simulation, [returns], until=lambda: not returns.running.any())
        return Episodes(returns.totals, returns.successes), bool(returns.running.any())
