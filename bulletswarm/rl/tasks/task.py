"""The task of the `-v1` environments, and the base of one's own."""

from typing import ClassVar

import numpy as np

from bulletswarm.control.policies.observation import LAYOUT
from bulletswarm.core.arrays import Bools, Floats
from bulletswarm.rl.tasks.state import State

_COLLISION = 50.0  # steps in perfect formation


class Task:
    """The observation, reward and ending of the `-v1` environments. Override any part of it.

    This one rewards holding the shape, in the right place and with calm commands.

    Attributes:
        weights: The weight of each term of the reward, by name. A term needs an entry only if its
            weight is not 1.
        layout: The slice of each part of the rows that `observe` is given, by name. Where robots
            send messages, `neighbours` runs on into the parts for those.
    """

    weights: ClassVar[dict[str, float]] = {}
    layout: ClassVar[dict[str, slice]] = LAYOUT

    def observe(self, rows: Floats) -> Floats:
        """Turn the usual observations into this task's own.

        It may be called more than once in a step, so it must keep no memory.

        Args:
            rows: The usual row of each of M robots, (M, size). Rows hold only what a robot
                measures, estimates or is told.

        Returns:
            A row for each of the same robots.
        """
        return rows

    def reset(self, state: State, swarm: int) -> None:
        """Begin an episode of one swarm. Override this if your task keeps a memory.

        Args:
            state: The true state of all swarms.
            swarm: The number of the swarm whose episode has begun.
        """

    def rewards(self, state: State) -> dict[str, Floats]:
        """Compute the terms of each robot's reward for one step.

        The shape earns the usual reward, and each charge then takes a share of what is left. No
        strategy can therefore make up for one charge elsewhere. Only a collision is worse than
        nothing, so there is no gain in ending early. Under `limits.bonus`, a success earns more in
        its last step than a failure can in all.

        Args:
            state: The true state of all swarms after the step.

        Returns:
            Each term by name, as an array (W, N) or anything that broadcasts to that. The names
            have to be the same in every step. A failed robot gets no reward.
        """
        costs = state.costs
        left = 1 / (1 + costs["shape"])
        terms = {"shape": left}
        for name in ("drift", "size", "effort", "jerk"):
            terms[name] = -left * costs[name] / (1 + costs[name])
            left = left + terms[name]
        bonus = np.broadcast_to(state.bonus[:, None], left.shape)
        return terms | {"collision": -_COLLISION * state.collided, "bonus": bonus}

    def terminated(self, state: State) -> Bools:
        """Decide which episodes have ended, other than by running out of time.

        The usual endings are too many collisions, `state.scattered` and `state.astray`.

        Args:
            state: The true state of all swarms after the step.

        Returns:
            Whether each swarm's episode has ended, (W,).
        """
        crashed = state.collisions > state.scenario.limits.collisions
        return crashed | state.scattered | state.astray
