"""Returns of a policy on given seeds, and the swarms that fly them."""

from collections.abc import Callable, Sequence

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.rl.batch import Swarms, shares_a_loop
from bulletswarm.scenario.setup import Setup

Actor = Callable[[Floats], Floats]  # observation rows to actions


def widest(setups: Sequence[Setup]) -> int | None:
    """The room for neighbours that these need, as padding costs time; None if a mesh changes."""
    if not all(setup.has_fixed_mesh for setup in setups):
        return None
    return max(setup.driver(setup.shape).links.degree for setup in setups)


def open_swarms(setup: Setup, mode: str, copies: int, width: int | None = None) -> list[Swarms]:
    """`copies` swarms in as few loops as can hold them."""
    together = copies if shares_a_loop(setup) else 1
    return [
        Swarms(setup.scenario, action_mode=mode, neighbours=width, copies=together)
        for _ in range(copies // together)
    ]


def episode_returns(setup: Setup, mode: str, actor: Actor | None, seeds: Sequence[int]) -> Floats:
    """The Gymnasium environment's return for each seed. With no actor, every action is zero."""
    returns, pending = [], iter(seeds)
    for swarms in open_swarms(setup, mode, len(seeds), widest([setup])):
        try:
            returns.append(_fly(swarms, actor, [next(pending) for _ in range(swarms.copies)]))
        finally:
            swarms.close()
    return np.concatenate(returns)


def _fly(swarms: Swarms, actor: Actor | None, seeds: Sequence[int]) -> Floats:
    for copy, seed in enumerate(seeds):
        swarms.reset(seed, copy)
    totals, running = np.zeros(swarms.copies), np.ones(swarms.copies, dtype=bool)
    idle = np.zeros((swarms.copies * swarms.count, swarms.action_size))
    while running.any():
        actions = actor(swarms.observe().reshape(len(idle), -1)) if actor else idle
        terms, terminated, truncated = swarms.step(actions)
        totals += running * terms.sum(axis=0).mean(axis=1)
        running &= ~(terminated | truncated)
        for copy in np.flatnonzero(terminated).tolist():  # it could break down, and stop the rest
            swarms.reset(seeds[copy], copy)
    return totals
