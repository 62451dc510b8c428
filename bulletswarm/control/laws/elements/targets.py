"""A target X that the robots learn from the leading element by consensus."""

import math
from typing import NamedTuple

import numpy as np

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.control.laws.elements.kernel import element_forces
from bulletswarm.control.laws.elements.terms import TO_REST, Elements, ElementTerm, padded
from bulletswarm.control.laws.terms import ForceQuery
from bulletswarm.geometry.vectors import (
    ZERO_MATRIX,
    add_matrix,
    matmul,
    read_matrix,
    scale_matrix,
    write_matrix,
)
from bulletswarm.kernels import kernel
from bulletswarm.sensing.links import Links

_HOP_TIME = 0.05  # s, the time constant with which a robot follows its neighbours' estimates
_UNINFORMED = 2**40  # hops from the leading element
_AGREED = 1e-12


class _Beliefs(NamedTuple):
    hops: Ints  # (N,) from the leading element
    estimates: Floats  # (N, 3, 3) of X


@kernel
def _exchange(
    first: Ints, neighbour: Ints, valid: Bools, told: _Beliefs, new: _Beliefs, rate: float
) -> None:
    """One round in one world.

    Each robot moves towards the mean of the neighbours that are fewer hops from the leading
    element. Averaging over all neighbours would take a time quadratic in the mesh's diameter.
    """
    hops, told_hops = new.hops, told.hops
    for robot in range(len(hops)):
        total, heard = ZERO_MATRIX, 0
        for link in range(first[robot], first[robot + 1]):
            other = neighbour[link]
            if valid[link] and told_hops[other] < _UNINFORMED:
                hops[robot] = min(hops[robot], told_hops[other] + 1)
                if told_hops[other] < told_hops[robot]:
                    total, heard = (
                        add_matrix(total, 1.0, read_matrix(told.estimates, other)),
                        heard + 1,
                    )
        if heard:
            kept = scale_matrix(1.0 - rate, read_matrix(told.estimates, robot))
            write_matrix(new.estimates, robot, add_matrix(kept, rate / heard, total))


@kernel
def _map_rests(robots: Ints, estimates: Floats, original: Floats, rests: Floats) -> None:
    """Each member's rest matrix becomes its estimate of X times the original."""
    count, members = robots.shape
    for member in range(members):
        for element in range(count):
            rest = read_matrix(original, element if len(original) > 1 else 0)
            estimate = read_matrix(estimates, robots[element, member])
            write_matrix(rests, member * count + element, matmul(estimate, rest))


class SpreadTargetTerm(ElementTerm):
    """Σ_e w_e ‖F_e − X‖², where each robot uses its own estimate of X, at first I."""

    def __init__(self, elements: Elements, matrix: Floats, leading: int, period: float) -> None:
        super().__init__(elements.mapped(matrix), TO_REST)
        self.original = padded(elements.rests)
        self.target = padded(matrix[None])
        self.identity = padded(np.eye(len(matrix)))
        self.informed = self.stencils[leading]
        self.rate = -math.expm1(-period / _HOP_TIME)

    def connect(self, links: Links, worlds: int) -> None:
        super().connect(links, worlds)
        self.links = links
        self.believed, self._believed_mesh = self.own_rests(worlds)
        self.estimates = np.empty((worlds, links.count, 3, 3))
        self.hops = np.empty((worlds, links.count), dtype=np.int64)
        self.learning: set[int] = set()  # the worlds that do not agree yet
        for world in range(worlds):
            self.reset(world)

    def reset(self, world: int) -> None:
        self.estimates[world], self.hops[world] = self.identity, _UNINFORMED
        self.estimates[world, self.informed], self.hops[world, self.informed] = self.target, 0
        self.learning.add(world)

    def add_force(self, query: ForceQuery) -> None:
        if not self.learning:
            super().add_force(query)
            return
        links, valid = self.links, query.valid.reshape(len(self.hops), -1)
        for world in sorted(self.learning):
            new = _Beliefs(self.hops[world], self.estimates[world])
            told = _Beliefs(new.hops.copy(), new.estimates.copy())
            _exchange(links.first, links.neighbour, valid[world], told, new, self.rate)
            if np.linalg.norm(new.estimates - self.target, axis=(1, 2)).max() < _AGREED:
                new.estimates[:] = self.target
                self.learning.remove(world)
            rests = self.believed[world].reshape(-1, 3, 3)
            _map_rests(self.stencils, new.estimates, self.original, rests)
        element_forces(self.linked, query._replace(exact=False), self._believed_mesh)
