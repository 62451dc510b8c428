"""A Stable-Baselines3 vector environment in which each robot is one environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv

from bulletswarm.arrays import Bools, Floats
from bulletswarm.control.policies.policy import LINK_VECTORS, features, normalised
from bulletswarm.rl.batch import BatchedEnv

REWARD_SCALE = 0.05  # keeps the values near 1
_FIRST_SEED = 2**32  # training never meets a seed that a user would type
_LEAST_SCALE = 0.05  # m or m/s


def network_input(rows: Floats, dimension: int, scales: Floats) -> Floats:
    """Normalised features, flat: the own velocity, then for each link its flag and vectors."""
    velocity, present, links = normalised(features(rows, dimension), scales)
    flagged = np.concatenate([present[..., None], links], axis=2)
    return np.concatenate([velocity, flagged.reshape(len(rows), -1)], axis=1, dtype=np.float32)


class RobotsEnv(VecEnv):
    """A robot's episode ends with its swarm's. Set `scales` before training."""

    def __init__(self, groups: Sequence[BatchedEnv], seed: Sequence[int]) -> None:
        self._groups, first = groups, groups[0]
        self._rng = np.random.default_rng(seed)
        self.dimension, self.scales = first.dimension, np.ones(1 + LINK_VECTORS, np.float32)
        sizes = [batch.worlds * batch.count for batch in groups]
        self._firsts = np.cumsum([0, *sizes]).tolist()  # each group's first robot
        self._width = max(batch.row_size for batch in groups)
        inputs = Box(-np.inf, np.inf, (self._width - 1,), np.float32)
        super().__init__(sum(sizes), inputs, first.spaces(1)[1])

    def measure_scales(self, steps: int = 96) -> Floats:
        """The RMS size of each feature, under random actions."""
        self.reset()
        squares = np.zeros(1 + LINK_VECTORS)
        for _ in range(steps):
            self.step(self._rng.uniform(-1, 1, (self.num_envs, self._groups[0].action_size)))
            velocity, present, links = features(self._rows(self._groups), self.dimension)
            vectors = links[present > 0].reshape(-1, LINK_VECTORS, self.dimension)
            by_vector = (vectors**2).sum(axis=(0, 2)) / max(vectors.size / LINK_VECTORS, 1)
            squares += [(velocity**2).mean(), *by_vector]
        return np.maximum(np.sqrt(squares / steps), _LEAST_SCALE).astype(np.float32)

    def reset(self) -> Floats:
        for batch in self._groups:
            self._restart(batch, np.ones(batch.worlds, dtype=bool))
        # First episodes are cut short at random, so that a batch holds every part of an episode.
        self._left = [
            self._rng.uniform(
                0, each.simulation.duration / each.simulation.setup.period, each.worlds
            )
            for each in self._groups
        ]
        return self._inputs(self._groups)

    def step_async(self, actions: Floats) -> None:
        self._actions = np.split(actions, self._firsts[1:-1])

    def step_wait(self) -> tuple[Floats, Floats, Bools, list[dict[str, Any]]]:
        rewards, dones = [], []
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        for number, batch in enumerate(self._groups):
            terms, terminated, truncated = batch.step(self._actions[number])
            self._left[number] -= 1
            ended = terminated | truncated | (self._left[number] <= 0)
            rewards.append(terms.sum(axis=0).ravel())
            dones.append(ended.repeat(batch.count))
            if ended.any():
                last = self._inputs([batch])
                for row in np.flatnonzero(dones[-1]):
                    infos[self._firsts[number] + row] = {
                        "terminal_observation": last[row],
                        "TimeLimit.truncated": not terminated[row // batch.count],
                    }
                self._left[number][ended] = np.inf
                self._restart(batch, ended)
        scaled = REWARD_SCALE * np.concatenate(rewards, dtype=np.float32)
        return self._inputs(self._groups), scaled, np.concatenate(dones), infos

    def close(self) -> None:
        for batch in self._groups:
            batch.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name, None)] * self.num_envs

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *_: Any, **__: Any) -> list[Any]:
        raise AttributeError(f"a single robot has no method {method_name}")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * self.num_envs

    def _restart(self, batch: BatchedEnv, chosen: Bools) -> None:
        for world in np.flatnonzero(chosen).tolist():
            batch.reset(int(self._rng.integers(_FIRST_SEED, 2**63)), world)

    def _rows(self, groups: Sequence[BatchedEnv]) -> Floats:
        """Rows with room for fewer neighbours are padded."""
        rows = [batch.observe().reshape(-1, batch.row_size) for batch in groups]
        return np.concatenate([np.pad(r, ((0, 0), (0, self._width - r.shape[1]))) for r in rows])

    def _inputs(self, groups: Sequence[BatchedEnv]) -> Floats:
        return network_input(self._rows(groups), self.dimension, self.scales)
