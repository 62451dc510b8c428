"""The network of `control.policy` in PyTorch, with a critic of the same form."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

from bulletswarm.arrays import Floats
from bulletswarm.control.policies.network import LAYERS, LINK_VECTORS

_LINK_WIDTH, _ROBOT_WIDTH = 32, 64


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


class _Towers(nn.Module):
    latent_dim_pi = latent_dim_vf = _ROBOT_WIDTH

    def __init__(self, dimension: int, actor_bias: bool) -> None:
        super().__init__()
        self.forward_actor = _Pooling(dimension, actor_bias)
        self.forward_critic = _Pooling(dimension, True)

    def forward(self, inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(inputs), self.forward_critic(inputs)


class SwarmPolicy(ActorCriticPolicy):
    """Without `actor_bias`, a robot that is in formation and at rest commands exactly nothing."""

    def __init__(self, *arguments: Any, dimension: int, actor_bias: bool, **options: Any) -> None:
        self._form = (dimension, actor_bias)
        super().__init__(*arguments, **options)
        self.action_net.bias.requires_grad_(actor_bias)  # it starts at zero
        self.init_weights(self.mlp_extractor.forward_actor.link, gain=0.5)  # clear of saturation

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _Towers(*self._form)

    def actor_layers(self) -> dict[str, tuple[Floats, Floats]]:
        def arrays(layer: nn.Linear) -> tuple[Floats, Floats]:
            bias = torch.zeros(layer.out_features) if layer.bias is None else layer.bias
            return np.array(layer.weight.detach().numpy()), np.array(bias.detach().numpy())

        actor = self.mlp_extractor.forward_actor
        layers = map(arrays, (actor.link, actor.robot, self.action_net))
        return dict(zip(LAYERS, layers, strict=True))
