"""A learned policy: one small network for every robot, with any number of neighbours."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from bulletswarm.arrays import Floats, Group, Interface
from bulletswarm.control.policies.encoding import ActionMode, split
from bulletswarm.schema import Index, Table

LINK_VECTORS = 3  # offset, stretch, relative velocity
LAYERS = ("link", "robot", "action")


class Training(Table):
    """What a policy was trained for."""

    action_mode: ActionMode
    dimension: Literal[2, 3]
    interface: Interface
    group: Group  # in which its reward was measured
    control_rate: Annotated[Index, Field(ge=1)]
    controller: dict[str, Any]  # the law that gives it its links, and that it adds to or tunes
    command: str = ""


class Features(NamedTuple):
    """Of R robots with room for K neighbours. In formation and at rest, only `present` is not 0."""

    velocity: Floats  # (R, d)
    present: Floats  # (R, K)
    links: Floats  # (R, K, 3 d)


def features(rows: Floats, dimension: int) -> Features:
    """From observation rows. With p and q a neighbour's place and slot, a link has p − q, the
    stretch (|p| − |q|) p / |p|, and ṗ."""
    parts = split(rows, dimension)
    length, wanted = (
        np.sqrt((v * v).sum(2, keepdims=True)) for v in (parts.positions, parts.slots)
    )
    stretch = (1 - wanted / np.maximum(length, 1e-6)) * parts.positions
    links = np.concatenate([parts.positions - parts.slots, stretch, parts.velocities], axis=2)
    return Features(parts.velocity, parts.present, links)


def normalised(raw: Features, scales: Floats) -> Features:
    """`scales` (4,) holds the usual size of the own velocity and of each link vector."""
    by_link = np.repeat(scales[1:], raw.velocity.shape[1])
    return Features(raw.velocity / scales[0], raw.present, raw.links / by_link)


@dataclass(frozen=True)
class Policy:
    training: Training
    scales: Floats
    layers: dict[str, tuple[Floats, Floats]]  # weight (out, in) and bias, for each of `LAYERS`

    def act(self, rows: Floats) -> Floats:
        """(R, action size) within ±1, for observation rows of any width."""
        velocity, present, links = normalised(features(rows, self.training.dimension), self.scales)
        shares = present / np.maximum(present.sum(axis=1, keepdims=True), 1.0)
        messages = np.tanh(self._layer("link", links.reshape(-1, links.shape[2])))
        mean = (shares[:, None] @ messages.reshape(*present.shape, -1))[:, 0]
        hidden = np.tanh(self._layer("robot", np.concatenate([mean, velocity], axis=1)))
        return self._layer("action", hidden).clip(-1.0, 1.0)

    def _layer(self, name: str, inputs: Floats) -> Floats:
        weight, bias = self.layers[name]
        return inputs @ weight.T + bias
