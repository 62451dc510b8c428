"""The actor and the critic that all robots share.

The actor's command is a weighted sum of the vectors that its robot measures, and a network chooses
the weights from numbers that do not change when the scene turns about z. So what it learns in one
direction holds in all, and a linear law is among the first things that it can find.
"""

import math
from collections.abc import Mapping

import torch
from torch import Tensor, nn

from bulletswarm.rl.training.version_1.features import (
    LEVEL_BEAMS,
    RANGE_NUMBERS,
    Features,
    features_of,
)

_WIDTH, _LINK_WIDTH, _BEAM_WIDTH = 64, 24, 16
_FOCUS = 6.0  # of a choice of heading on the course; about 1 / its variance in radians
_MIXES = 8  # of a robot's vectors; their lengths can make up the value of a linear law


class _Dense(nn.Linear):
    """A linear layer along the first axis."""

    def forward(self, inputs: Tensor) -> Tensor:
        outputs = torch.addmm(self.bias[:, None], self.weight, inputs.flatten(1))
        return outputs.reshape(self.out_features, *inputs.shape[1:])

    def scaled(self, factor: float) -> "_Dense":
        """Scale its first weights, and begin with no bias."""
        self.weight.data *= factor
        self.bias.data.zero_()
        return self


class _Encoder(nn.Module):
    """A layer for each link and for each beam, and two layers for their means and the robot."""

    def __init__(self, sample: Features) -> None:
        super().__init__()
        self.mixes = nn.Parameter(0.3 * torch.randn(_MIXES, sample.own_vectors.shape[1]))
        self.link = _Dense(len(sample.links), _LINK_WIDTH)
        self.beam = _Dense(len(sample.beams), _BEAM_WIDTH) if len(sample.beams) else None
        inputs = len(sample.own) + _LINK_WIDTH + (_BEAM_WIDTH if self.beam else 0) + 2 * _MIXES
        self.robot = nn.Sequential(
            _Dense(inputs, _WIDTH), nn.SiLU(), _Dense(_WIDTH, _WIDTH), nn.SiLU()
        )
        for layer in self.modules():
            if isinstance(layer, _Dense):
                layer.weight.data *= math.sqrt(3)

    def forward(self, seen: Features) -> tuple[Tensor, Tensor, Tensor | None]:
        links = self.link(seen.links).relu()
        beams = self.beam(seen.beams).relu() if self.beam else None
        pooled = [(links * seen.shares).sum(1), *([] if beams is None else [2 * beams.mean(1)])]
        x, y, z = self.mixes @ seen.own_vectors
        lengths = (torch.cat([x * x + y * y, z * z]) + 1e-4).sqrt()
        return self.robot(torch.cat([seen.own, *pooled, torch.log1p(5 * lengths)])), links, beams


class _Weights(nn.Module):
    """Chooses weights for each link or beam, from its own layer and the robot's."""

    def __init__(self, width: int, outputs: int) -> None:
        super().__init__()
        self.own = _Dense(width, width)
        self.robot = _Dense(_WIDTH, width)
        self.out = _Dense(width, outputs).scaled(0.0)

    def forward(self, items: Tensor, robot: Tensor) -> Tensor:
        return self.out((self.own(items) + self.robot(robot)[:, None]).relu())


class _Steering(nn.Module):
    """Pushes along and across each beam, and turns the course to the beams that it scores high."""

    def __init__(self) -> None:
        super().__init__()
        self.weights = _Weights(_BEAM_WIDTH, 3)
        self.shortcut = _Dense(RANGE_NUMBERS, 1).scaled(0.0)

    def forward(self, seen: Features, beams: Tensor, robot: Tensor) -> Tensor:
        along, across, scores = self.weights(beams, robot)
        left = LEVEL_BEAMS.roll(-len(LEVEL_BEAMS) // 4, 0)
        push = (LEVEL_BEAMS.T @ along + left.T @ across) / 6
        # Scores have to reach several units, and the factors let small steps take them there.
        scores = 3 * scores + 30 * self.shortcut(seen.beams[:RANGE_NUMBERS])[0]
        speed = ((seen.course * seen.course).sum(0) + 1e-6).sqrt()
        straight = _FOCUS * (LEVEL_BEAMS @ seen.course) / speed
        turned = (straight + scores).softmax(0) - straight.softmax(0)
        return push + speed * (LEVEL_BEAMS.T @ turned)


class _Radio(nn.Module):
    """An informed robot sends a code of what it is told, and the others pass on what they hear."""

    def __init__(self, sample: Features) -> None:
        super().__init__()
        size = len(sample.inbox) - 1
        self.encode = nn.Parameter(0.3 * torch.randn(size, len(sample.told)))
        self.encode.data[:, 9:] = 0.0  # at first, only the deformation
        self.decode = nn.Parameter(torch.zeros(12, size))

    def code(self, seen: Features) -> Tensor:
        return torch.tanh(self.encode @ seen.told)

    def heard(self, seen: Features) -> Tensor:
        """The mean of the inbox, in which louder messages count for more, and silence for none."""
        messages = seen.inbox[1:]
        loudness = (messages * messages).sum(0).detach()
        return (1 - seen.informed) * (messages * loudness).sum(1) / (loudness.sum(0) + 1e-9)

    def forward(self, seen: Features) -> tuple[Tensor, Tensor]:
        """Decode the inbox into a change of each link's slot, (3, K, B), and a vector, (3, B)."""
        decoded = self.decode @ self.heard(seen)
        return (decoded[:9].reshape(3, 3, 1, -1) * seen.slots).sum(1), decoded[9:]


class Actor(nn.Module):
    """The policy, from rows (B, size) to actions (B, action size)."""

    def __init__(
        self, layout: Mapping[str, slice], uses_beams: bool, mode: str, command_size: int
    ) -> None:
        super().__init__()
        self._layout = layout
        self._uses_beams = uses_beams
        self._mode = mode
        self._command_size = command_size
        sample = self.features(torch.zeros(1, max(p.stop for p in layout.values())))
        self.encoder = _Encoder(sample)
        # Each vector has one weight for x and y, and another for z.
        self.own = _Dense(_WIDTH, 2 * sample.own_vectors.shape[1]).scaled(0.0)
        self.links = _Weights(_LINK_WIDTH, 2 * sample.link_vectors.shape[1])
        self.beams = _Steering() if uses_beams else None
        self.radio = _Radio(sample) if len(sample.inbox) else None
        self.scalars = _Dense(_WIDTH, command_size).scaled(0.0) if mode == "gains" else None

    def features(self, rows: Tensor) -> Features:
        return features_of(rows, self._layout, self._uses_beams)

    def forward(self, rows: Tensor) -> Tensor:
        seen = self.features(rows)
        return torch.cat([self.commands(seen), *self.messages(seen)]).T

    def messages(self, seen: Features) -> list[Tensor]:
        """The messages (m, B) in a list, which is empty if there is no radio."""
        return [self.radio.code(seen) + self.radio.heard(seen)] if self.radio else []

    def commands(self, seen: Features) -> Tensor:
        """The actions without their messages, (command size, B)."""
        robot, links, beams = self.encoder(seen)
        if self.scalars:
            return self.scalars(robot)
        link_weights = self.links(links, robot) * seen.shares
        vector = _weighted(self.own(robot), seen.own_vectors)
        vector = vector + _weighted(link_weights, seen.link_vectors).sum(1)
        if self.beams:
            vector = vector + self.beams(seen, beams, robot)
        if self.radio:
            changes, hint = self.radio(seen)
            error_weights = link_weights[:: len(link_weights) // 2]
            vector = vector + hint - _weighted(error_weights, changes[:, None]).sum(1)
        if self._mode != "rates":
            return vector[: self._command_size]
        forward, left, up = (seen.axes * vector).sum(1)
        return torch.stack([up, -left, forward, 0 * up])  # thrust, and the rates that tilt that way


def _weighted(weights: Tensor, vectors: Tensor) -> Tensor:
    """Sum vectors (3, V, ...) with level and then vertical weights, (2 V, ...)."""
    level, vertical = weights.chunk(2)
    return torch.cat([(level * vectors[:2]).sum(1), (vertical * vectors[2:]).sum(1)])


class Critic(nn.Module):
    """The value of each robot, from its features."""

    def __init__(self, sample: Features) -> None:
        super().__init__()
        self.encoder = _Encoder(sample)
        self.value = _Dense(_WIDTH, 1).scaled(0.1)

    def forward(self, seen: Features) -> Tensor:
        return self.value(self.encoder(seen)[0])[0]
