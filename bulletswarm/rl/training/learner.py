"""Stable-Baselines3's PPO, advanced one batch at a time, with its state as plain arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO

from bulletswarm.control.policies.network import Policy, Training
from bulletswarm.rl.batch import BatchedEnv
from bulletswarm.rl.training.network import SwarmPolicy
from bulletswarm.rl.training.robots_env import REWARD_SCALE, RobotsEnv

_ROLLOUT = 64  # control steps between updates
_MINIBATCHES = 12
_LEARNING_RATE = 3e-3  # at the start; it falls to zero
_HORIZON = 1.5  # s, of the discount


class Learner:
    def __init__(
        self, groups: Sequence[BatchedEnv], training: Training, seed: int, done: int = 0
    ) -> None:
        """`done` is the number of steps taken before; a resumed training meets new episodes."""
        torch.set_num_threads(1)  # the network is too small to gain from more
        self._training, self._rate, self._started = training, _LEARNING_RATE, False
        self._env = RobotsEnv(groups, (seed, done))
        self.batch = _ROLLOUT * self._env.num_envs
        self.model = PPO(
            SwarmPolicy,
            self._env,
            learning_rate=lambda _: self._rate,
            n_steps=_ROLLOUT,
            batch_size=self.batch // np.gcd(self.batch, _MINIBATCHES),
            n_epochs=4,
            gamma=1 - 1 / max(_HORIZON * training.control_rate, 2),
            policy_kwargs={
                "dimension": training.dimension,
                "actor_bias": training.action_mode == "gains",
                "log_std_init": -1.2,
            },
            seed=int(np.random.SeedSequence([seed, done]).generate_state(1)[0] // 2),
            device="cpu",
        )
        if not done:
            self._env.scales = self._env.measure_scales()

    def learn(self, share_left: float) -> float:
        """Collect one batch and learn from it. Returns its mean reward."""
        self._rate = _LEARNING_RATE * share_left
        self.model.learn(self.batch, log_interval=None, reset_num_timesteps=not self._started)
        self._started = True
        buffer = self.model.rollout_buffer
        # An episode's last reward also holds the value of what was cut off.
        return float(buffer.rewards[:-1][buffer.episode_starts[1:] == 0].mean() / REWARD_SCALE)

    def policy(self) -> Policy:
        return Policy(self._training, self._env.scales, self.model.policy.actor_layers())

    def state(self) -> dict[str, Any]:
        network = self.model.policy
        arrays = {f"net.{name}": value for name, value in network.state_dict().items()}
        for number, moments in network.optimizer.state_dict()["state"].items():
            arrays |= {f"adam.{number}.{name}": value for name, value in moments.items()}
        copied = {name: np.array(value.numpy()) for name, value in arrays.items()}
        return {"scales": self._env.scales} | copied

    def restore(self, arrays: Mapping[str, Any]) -> None:
        network = self.model.policy
        weights: dict[str, Any] = {}
        moments: dict[int, dict[str, Any]] = {}
        for key, array in arrays.items():
            kind, _, rest = key.partition(".")
            if kind == "net":
                weights[rest] = torch.tensor(array)
            elif kind == "adam":
                number, _, name = rest.partition(".")
                moments.setdefault(int(number), {})[name] = torch.tensor(array)
        network.load_state_dict(weights)
        network.optimizer.load_state_dict(network.optimizer.state_dict() | {"state": moments})
        self._env.scales = arrays["scales"]
