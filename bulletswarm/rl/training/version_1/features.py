"""The network's inputs: the vectors of a row, and numbers that a turn about z leaves unchanged.

The B robots are on the last axis of every tensor, which makes PyTorch several times faster on
vectors of three numbers. K is the number of neighbours in a row.
"""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from bulletswarm.control.policies.observation import NEIGHBOUR_SIZE
from bulletswarm.rl.tasks.truth import STATE_LAYOUT
from bulletswarm.sensing.scanner import BEAM_REACH, BEAMS

LEVEL_BEAMS = torch.tensor(BEAMS[:-2], dtype=torch.float32)  # (24, 3)
_WINDOW = 5  # beams on either side whose hits may lie in a beam's lane
_WINDOW_SINES = BEAM_REACH * LEVEL_BEAMS.roll(_WINDOW, 0)[: 2 * _WINDOW + 1, 1, None, None].abs()
RANGE_NUMBERS = 6  # the first of a beam's numbers, which depend on the ranges alone
_NEAR = 0.8  # m, within which a neighbour may be dodged
_LANES = 0.25, 0.45  # m on either side of a beam
_FINE = 0.1  # m or m/s, the scale of an error that matters
_PER_ACCELERATION = 0.25  # s²/m; brings accelerations to about the size of actions


class Features(NamedTuple):
    """The inputs for B robots."""

    own: Tensor  # (numbers, B)
    own_vectors: Tensor  # (3, vectors, B)
    links: Tensor  # (numbers, K, B)
    link_vectors: Tensor  # (3, vectors, K, B); the first is the error of displacement
    slots: Tensor  # (3, K, B) m
    shares: Tensor  # (K, B), equal among the neighbours that are present
    beams: Tensor  # (numbers, 24, B), or with no beams if they are not used
    course: Tensor  # (3, B) m/s, level: the velocity that would take it to its goal
    axes: Tensor  # (3, 3, B), the robot's x, y and z axes
    told: Tensor  # (18, B): the deformation, goal, planned velocity and feed-forward
    informed: Tensor  # (B,), 1 or 0
    inbox: Tensor  # (1 + m, K, B), or with no numbers if there is no radio


def features_of(rows: Tensor, layout: Mapping[str, slice], uses_beams: bool) -> Features:
    """Compute the features of rows (B, size)."""
    columns = rows.T.contiguous()
    parts = {name: columns[part] for name, part in layout.items()}
    goal, planned, velocity = parts["goal"], parts["goal_velocity"], parts["velocity"]
    informed = (_dot(goal, goal) + _dot(planned, planned) > 0).float()
    lag = planned - velocity
    course = _limited(-_sideways(_sideways(planned + 2 * goal)), 2.0)
    way = _limited(course, 0.3) / 0.3
    axes = parts["attitude"].reshape(3, 3, -1)
    up = torch.stack([0 * informed, 0 * informed, 0 * informed + 1])
    width = (layout["neighbours"].stop - layout["neighbours"].start) // NEIGHBOUR_SIZE
    neighbours = parts["neighbours"].reshape(width, NEIGHBOUR_SIZE, -1).transpose(0, 1)
    shares = neighbours[0] / neighbours[0].sum(0).clamp(min=1.0)
    links, link_vectors = _link_features(neighbours, way)
    closeness = 1 - parts["ranges"] / BEAM_REACH
    own = [
        *(informed, parts["obeys"][0], closeness[-2] ** 4, closeness[-1] ** 4),
        *(_size(each, scale) for each in (goal, lag) for scale in (_FINE, 1.0)),
        *(_size(planned, 1.0), _dot(way, lag)),
    ]
    own_vectors = [
        *(_limited(goal, 1.0), lag, planned, _sideways(planned), up),
        *(_PER_ACCELERATION * parts[name] for name in ("feedforward", "acceleration")),
        2.5 * (axes[2] - up),
        0.25 * (parts["rates"][1] * axes[0] - parts["rates"][0] * axes[1]),  # the rate of tilting
    ]
    has_radio = "inbox" in layout
    deformation = parts["deformation"] if has_radio else 0 * parts["attitude"]
    size = (layout["inbox"].stop - layout["inbox"].start) // width if has_radio else 0
    return Features(
        torch.stack(own),
        torch.cat([torch.stack(own_vectors, 1), (shares * link_vectors[:, :3]).sum(2)], 1),
        links,
        link_vectors,
        neighbours[7:],
        shares,
        _beam_features(closeness[:-2], way, goal, velocity) if uses_beams else torch.empty(0),
        course,
        axes,
        torch.cat([deformation, goal, planned, parts["feedforward"]]),
        informed,
        parts["inbox"].reshape(width, size, -1).transpose(0, 1) if has_radio else torch.empty(0),
    )


def with_true_state(seen: Features, states: Tensor, swarm_of: Tensor) -> Features:
    """Add what a central critic knows: each robot's true state (B, size), and its swarm's mean."""
    parts = {name: states.T[part] for name, part in STATE_LAYOUT.items()}
    goal, lag = parts["goal"], parts["goal_velocity"] - parts["velocity"]
    sizes = goal, lag, parts["deviation"], parts["clearance"], parts["estimate_error"]
    numbers = torch.stack([_size(each, scale) for each in sizes for scale in (_FINE, 1.0)])
    vectors = torch.stack([goal, lag], 1)
    common = swarm_means(vectors, swarm_of)
    return seen._replace(
        own=torch.cat([seen.own, numbers, swarm_means(numbers, swarm_of), parts["elapsed"]]),
        own_vectors=torch.cat([seen.own_vectors, vectors - common, common], 1),
    )


def swarm_means(values: Tensor, swarm_of: Tensor) -> Tensor:
    """Replace each robot's values (..., B) by the means over its swarm."""
    counts = torch.bincount(swarm_of)
    sums = values.new_zeros(*values.shape[:-1], len(counts)).index_add_(-1, swarm_of, values)
    return (sums / counts)[..., swarm_of]


def _link_features(neighbours: Tensor, way: Tensor) -> tuple[Tensor, Tensor]:
    place, velocity, slot = neighbours[1:4], neighbours[4:7], neighbours[7:]
    length = _length(place)
    along = place / length
    error = place - slot
    stretch = length - _length(slot)
    parting = _dot(velocity, along)
    nearness = (1 - length / _NEAR).clamp(min=0.0)
    way = way[:, None]
    numbers = [
        *(nearness, nearness**4, length / (1 + length), torch.tanh(stretch / (2 * _FINE))),
        *(_size(error, _FINE), _size(velocity, 0.5), torch.tanh(parting), along[2]),
        *(_dot(along, way), _dot(along, _sideways(way)), _dot(velocity, _sideways(along))),
    ]
    vectors = [
        *(error, stretch * along, velocity, parting * along),
        *(nearness * along, nearness * _sideways(along)),
    ]
    return torch.stack(numbers), torch.stack(vectors, 1)


def _beam_features(closeness: Tensor, way: Tensor, goal: Tensor, velocity: Tensor) -> Tensor:
    around = torch.cat([closeness[-_WINDOW:], closeness, closeness[:_WINDOW]])
    window = torch.stack([around[k : k + len(LEVEL_BEAMS)] for k in range(2 * _WINDOW + 1)])
    # How near the things are that would block a lane along the beam
    aside = (1 - window) * _WINDOW_SINES
    blocked = [(window * (2 - aside / (lane / 2)).clamp(0.0, 1.0)).amax(0) for lane in _LANES]
    vectors = way, _sideways(way), _limited(goal, 1.0), velocity, _sideways(velocity)
    numbers = [closeness, closeness**8, *blocked, *(each**4 for each in blocked)]
    return torch.stack([*numbers, *(LEVEL_BEAMS @ each for each in vectors)])


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(0)


def _length(vector: Tensor) -> Tensor:
    return (_dot(vector, vector) + 1e-12).sqrt()


def _size(vector: Tensor, scale: float) -> Tensor:
    """A length as a number from 0 to 1, which is a half at this scale."""
    length = _length(vector)
    return length / (length + scale)


def _limited(vector: Tensor, most: float) -> Tensor:
    """A vector that is smoothly shortened to under this length."""
    return vector / (1 + _dot(vector, vector) / most**2).sqrt()


def _sideways(vector: Tensor) -> Tensor:
    """The cross product of z with a vector."""
    return torch.stack([-vector[1], vector[0], 0 * vector[2]])
