"""Returns of a policy on given seeds."""

from collections.abc import Callable, Sequence

import numpy as np

from bulletswarm.control.policies.observation_v0 import USUAL_NEIGHBOURS
from bulletswarm.control.policies.runner import Actor, EnvSpec, PolicyRunner, PolicySpec
from bulletswarm.core.arrays import Floats
from bulletswarm.rl.tasks.scoring import fly_episodes
from bulletswarm.rl.tasks.version_0 import TaskV0
from bulletswarm.scenario.resolving.variations import Variations
from bulletswarm.scenario.setup import Setup

Act = Callable[[Floats], Floats]  # observation rows to actions


def neighbours_needed(setups: Sequence[Setup]) -> int:
    """The fewest neighbours that a row needs room for in these setups, as padding costs time."""
    degree = max(setup.law().links.degree for setup in setups)
    fixed = all(setup.has_fixed_mesh for setup in setups)
    return degree if fixed else max(degree, USUAL_NEIGHBOURS[setups[0].dimension])


def policy_returns(setup: Setup, mode: str, act: Act | None, seeds: Sequence[int]) -> Floats:
    """The return of the version 0 environment for each seed. With no `act`, actions are zero."""

    def make_actor(runner: PolicyRunner) -> Actor:
        return Actor(act or (lambda rows: np.zeros((len(rows), runner.action_size))))

    policy = PolicySpec(
        "the trained policy", EnvSpec(0, mode, neighbours_needed([setup])), make_actor
    )
    return fly_episodes(Variations(setup.scenario, policy), TaskV0, seeds).returns
