"""A policy's network in PyTorch, with a critic of the same shape, under Stable-Baselines3's PPO."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

from bulletswarm.control.policies.policy import LAYERS, LINK_VECTORS, Policy, Training
from bulletswarm.core.arrays import Floats
from bulletswarm.rl.training.torch_state import arrays_of, load_arrays
from bulletswarm.rl.training.version_0.features import REWARD_SCALE, FeaturesEnv
from bulletswarm.rl.vector import RobotVectorEnv

_LINK_WIDTH = 32
_ROBOT_WIDTH = 64

_ROLLOUT = 64  # control steps between updates
_MINIBATCHES = 12
_LEARNING_RATE = 3e-3  # at the start; it falls to zero
_HORIZON = 1.5  # s, of the discount


class _Pooling(nn.Module):
    """One layer for each link, the mean over the neighbours, and one layer for the robot."""

    def __init__(self, dimension: int, bias: bool) -> None:
        super().__init__()
        self._dimension = dimension
        self.link = nn.Linear(LINK_VECTORS * dimension, _LINK_WIDTH, bias)
        self.robot = nn.Linear(_LINK_WIDTH + dimension, _ROBOT_WIDTH, bias)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        velocity = inputs[:, : self._dimension]
        links = inputs[:, self._dimension :].reshape(len(inputs), -1, self.link.in_features + 1)
        present = links[..., :1]
        shares = present / present.sum(dim=1, keepdim=True).clamp(min=1.0)
        mean = (shares * torch.tanh(self.link(links[..., 1:]))).sum(dim=1)
        return torch.tanh(self.robot(torch.cat([mean, velocity], dim=1)))


class _ActorAndCritic(nn.Module):
    """The two networks, as Stable-Baselines3's `mlp_extractor`."""

    latent_dim_pi = latent_dim_vf = _ROBOT_WIDTH

    def __init__(self, dimension: int, actor_bias: bool) -> None:
        super().__init__()
        self.forward_actor = _Pooling(dimension, actor_bias)
        self.forward_critic = _Pooling(dimension, True)

    def forward(self, inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(inputs), self.forward_critic(inputs)


class SwarmPolicy(ActorCriticPolicy):
    """The policy that all robots share, as Stable-Baselines3 trains it.

    Without `actor_bias`, a robot that is in formation and at rest commands exactly nothing.
    """

    def __init__(self, *arguments: Any, dimension: int, actor_bias: bool, **options: Any) -> None:
        self._dimension = dimension
        self._actor_bias = actor_bias
        super().__init__(*arguments, **options)
        self.action_net.bias.requires_grad_(actor_bias)  # it starts at zero
        self.init_weights(self.mlp_extractor.forward_actor.link, gain=0.5)  # clear of saturation

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _ActorAndCritic(self._dimension, self._actor_bias)

    def actor_layers(self) -> dict[str, tuple[Floats, Floats]]:
        """Copy the weights and the biases of the actor's layers, by name."""

        def arrays(layer: nn.Linear) -> tuple[Floats, Floats]:
            bias = torch.zeros(layer.out_features) if layer.bias is None else layer.bias
            return np.array(layer.weight.detach().numpy()), np.array(bias.detach().numpy())

        actor = self.mlp_extractor.forward_actor
        layers = map(arrays, (actor.link, actor.robot, self.action_net))
        return dict(zip(LAYERS, layers, strict=True))


class Learner:
    """PPO on the robots' environment, one update at a time."""

    def __init__(
        self, robots: RobotVectorEnv, training: Training, seed: int, done: int = 0
    ) -> None:
        """Build the networks. After `done` earlier steps, a training meets new episodes."""
        torch.set_num_threads(1)  # the network is too small to gain from more
        self._training = training
        self._rate = _LEARNING_RATE
        self._started = False
        self._env = FeaturesEnv(robots)
        self.steps_per_update = _ROLLOUT * self._env.num_envs
        self.model = PPO(
            SwarmPolicy,
            self._env,
            learning_rate=lambda _: self._rate,
            n_steps=_ROLLOUT,
            batch_size=self.steps_per_update // np.gcd(self.steps_per_update, _MINIBATCHES),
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
            self._env.scales = self._env.measure_scales((seed, done))

    def learn(self, share_left: float) -> float:
        """Collect one batch and learn from it. Returns its mean reward."""
        self._rate = _LEARNING_RATE * share_left
        self.model.learn(
            self.steps_per_update, log_interval=None, reset_num_timesteps=not self._started
        )
        self._started = True
        buffer = self.model.rollout_buffer
        # An episode's last reward also holds the value of what was cut off.
        return float(buffer.rewards[:-1][buffer.episode_starts[1:] == 0].mean() / REWARD_SCALE)

    def policy(self) -> Policy:
        """The current policy, on NumPy alone."""
        return Policy(self._training, self._env.scales, self.model.policy.actor_layers())

    def state(self) -> dict[str, Any]:
        """Copy the feature scales, the weights and the optimiser's moments, by name."""
        network = self.model.policy
        return {"scales": self._env.scales} | arrays_of(network, network.optimizer)

    def restore(self, arrays: Mapping[str, Any]) -> None:
        """Load what `state` returned."""
        load_arrays(arrays, self.model.policy, self.model.policy.optimizer)
        self._env.scales = arrays["scales"]
