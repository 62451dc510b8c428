"""The robots' environment, with the network's features in place of the observations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnvWrapper

from bulletswarm.control.policies.policy import LINK_VECTORS, features, normalised
from bulletswarm.core.arrays import Bools, Floats
from bulletswarm.rl.sb3 import RobotsVecEnv
from bulletswarm.rl.vector import RobotVectorEnv

REWARD_SCALE = 0.05  # keeps the values near 1
_LEAST_SCALE = 0.05  # m or m/s


def network_input(rows: Floats, dimension: int, scales: Floats) -> Floats:
    """The normalised features, flat: the robot's velocity, then each link's flag and vectors."""
    velocity, present, links = normalised(features(rows, dimension), scales)
    flagged = np.concatenate([present[..., None], links], axis=2)
    return np.concatenate([velocity, flagged.reshape(len(rows), -1)], axis=1, dtype=np.float32)


class FeaturesEnv(VecEnvWrapper):
    """Turns observations into the network's inputs, each feature divided by its `scales`."""

    def __init__(self, robots: RobotVectorEnv) -> None:
        self.dimension = robots.batch.dimension
        self.scales = np.ones(1 + LINK_VECTORS, np.float32)
        inputs = Box(-np.inf, np.inf, (robots.batch.row_size - 1,), np.float32)
        super().__init__(RobotsVecEnv(robots), observation_space=inputs)

    def measure_scales(self, seed: Sequence[int], steps: int = 96) -> Floats:
        """The RMS size of each feature, under random actions."""
        rng = np.random.default_rng(seed)
        squares = np.zeros(1 + LINK_VECTORS)
        self.venv.reset()
        for _ in range(steps):
            rows = self.venv.step(rng.uniform(-1, 1, (self.num_envs, *self.action_space.shape)))[0]
            velocity, present, links = features(rows, self.dimension)
            vectors = links[present > 0].reshape(-1, LINK_VECTORS, self.dimension)
            by_vector = (vectors**2).sum(axis=(0, 2)) / max(vectors.size / LINK_VECTORS, 1)
            squares += [(velocity**2).mean(), *by_vector]
        return np.maximum(np.sqrt(squares / steps), _LEAST_SCALE).astype(np.float32)

    def reset(self) -> Floats:
        return self._inputs(self.venv.reset())

    def step_wait(self) -> tuple[Floats, Floats, Bools, list[dict[str, Any]]]:
        rows, rewards, dones, infos = self.venv.step_wait()
        for info in (infos[row] for row in np.flatnonzero(dones)):
            info["terminal_observation"] = self._inputs(info["terminal_observation"][None])[0]
        return self._inputs(rows), REWARD_SCALE * rewards, dones, infos

    def _inputs(self, rows: Floats) -> Floats:
        return network_input(rows, self.dimension, self.scales)
