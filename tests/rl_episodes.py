"""One episode of an environment, flown by a policy."""

from typing import NamedTuple

import numpy as np


class Episode(NamedTuple):
    total: float  # the return
    info: dict  # of the last step
    positions: np.ndarray  # at the end


def fly(env, policy, seed=0) -> Episode:
    observation, _ = env.reset(seed=seed)
    total = 0.0
    ended = False
    while not ended:
        observation, reward, terminated, truncated, info = env.step(policy(observation))
        total += reward
        ended = terminated or truncated
    return Episode(total, info, env.unwrapped.batch.simulation.truth.positions.copy())
