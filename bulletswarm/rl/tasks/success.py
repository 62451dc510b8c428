"""The `is_success` of an episode, in each version of the environments."""

from typing import Protocol

import numpy as np

from bulletswarm.core.arrays import Bools, Floats
from bulletswarm.rl.tasks.state import State
from bulletswarm.sim.judging.figures import figures_of
from bulletswarm.sim.judging.monitor import Monitor
from bulletswarm.sim.judging.verdict import judge
from bulletswarm.sim.simulation import Simulation


class Success(Protocol):
    """Follows the episodes of a simulation's worlds, and says which are a success."""

    def begin(self, worlds: list[int], state: State) -> None:
        """Begin an episode in each of these worlds."""

    def after_step(self, contacts: Floats, state: State) -> None:
        """Follow a step."""

    def end(self, worlds: Bools) -> None:
        """Note that these worlds' episodes have ended with that step."""

    def by_world(self, state: State) -> Bools:
        """Whether each world's episode is a success now, as a new array (worlds,)."""


class SuccessV0(Success):
    """Success in any step in which the error and the collisions are within their limits."""

    def begin(self, worlds: list[int], state: State) -> None:
        """Do nothing, as only the present state counts."""

    def after_step(self, contacts: Floats, state: State) -> None:
        """Do nothing, as only the present state counts."""

    def end(self, worlds: Bools) -> None:
        """Do nothing, as every step is judged."""

    def by_world(self, state: State) -> Bools:
        return _within_limits(state)


class SuccessV1(Success):
    """Success in an episode's last step, if `run` would pass a flight that ended there."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._monitor = Monitor(simulation)
        self._passed = np.zeros(simulation.worlds, dtype=bool)
        self._unjudged = np.zeros(simulation.worlds, dtype=bool)

    def begin(self, worlds: list[int], state: State) -> None:
        self._passed[worlds] = False
        self._unjudged[worlds] = False
        self._monitor.begin(worlds, state.shape_error)

    def after_step(self, contacts: Floats, state: State) -> None:
        self._monitor.after_step(contacts, state.shape_error)

    def end(self, worlds: Bools) -> None:
        self._unjudged |= worlds

    def by_world(self, state: State) -> Bools:
        # A verdict takes milliseconds, so it is given only on request and if it may be a pass.
        for world in np.flatnonzero(self._unjudged).tolist():
            self._passed[world] = _within_limits(state)[world] and self._verdict(world)
            self._unjudged[world] = False
        return self._passed.copy()

    def _verdict(self, world: int) -> bool:
        figures = figures_of(self._simulation, self._monitor.gathered(world))
        return judge(figures, self._simulation.setups[world])["success"]


def _within_limits(state: State) -> Bools:
    limits = state.scenario.limits
    return (state.error <= limits.error) & (state.collisions <= limits.collisions)
