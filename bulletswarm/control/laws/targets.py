"""A target X that the robots learn from the leading element by consensus."""

import math

import numpy as np

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.control.laws.algebra import (
    ZERO,
    added,
    inner,
    kernel,
    product,
    read_matrix,
    scaled,
    write_matrix,
)
from bulletswarm.control.laws.elements import TO_REST, Elements, ElementTerm, padded
from bulletswarm.control.measurements import Measurements
from bulletswarm.sensing.links import Links

_HOP_TIME = 0.05  # s, the time constant with which a robot follows its neighbours' estimates
_UNINFORMED = 2**40  # hops from the leading element
_AGREED = 1e-12


@kernel
def _exchange(
    first: Ints,
    neighbour: Ints,
    valid: Bools,
    told_hops: Ints,
    told: Floats,
    hops: Ints,
    estimates: Floats,
    target: Floats,
    rate: float,
) -> float:
    """One round for one copy. Returns the largest distance of an estimate from the target.

    Each robot moves towards the mean of the neighbours that are fewer hops from the leading
    element. Averaging over all neighbours would take a time quadratic in the mesh's diameter.
    """
    worst = 0.0
    for robot in range(len(hops)):
        total, heard = ZERO, 0
        for link in range(first[robot], first[robot + 1]):
            other = neighbour[link]
            if valid[link] and told_hops[other] < _UNINFORMED:
                hops[robot] = min(hops[robot], told_hops[other] + 1)
                if told_hops[other] < told_hops[robot]:
                    total, heard = added(total, 1.0, read_matrix(told, other)), heard + 1
        estimate = read_matrix(told, robot)
        if heard:
            estimate = added(scaled(1.0 - rate, estimate), rate / heard, total)
            write_matrix(estimates, robot, estimate)
        error = added(estimate, -1.0, read_matrix(target, 0))
        worst = max(worst, inner(error, error))
    return math.sqrt(worst)


@kernel
def _map_rests(robots: Ints, estimates: Floats, original: Floats, rests: Floats) -> None:
    """Each member's rest matrix becomes its estimate of X times the original."""
    count, members = robots.shape
    for member in range(members):
        for element in range(count):
            rest = read_matrix(original, element if len(original) > 1 else 0)
            estimate = read_matrix(estimates, robots[element, member])
            write_matrix(rests, member * count + element, product(estimate, rest))


class SpreadTargetTerm(ElementTerm):
    """Σ_e w_e ‖F_e − X‖², where each robot uses its own estimate of X, at first I."""

    def __init__(self, elements: Elements, matrix: Floats, leading: int, period: float) -> None:
        super().__init__(elements.mapped(matrix), TO_REST)
        self.original = padded(elements.rests)
        self.target = padded(matrix[None])
        self.identity = padded(np.eye(len(matrix)))
        self.informed = self.stencils[leading]
        self.rate = -math.expm1(-period / _HOP_TIME)

    def connect(self, links: Links, copies: int) -> None:
        super().connect(links, copies)
        self.links = links
        self.believed = self.own_rests(copies)
        self.estimates = np.empty((copies, links.count, 3, 3))
        self.hops = np.empty((copies, links.count), dtype=np.int64)
        self.learning: set[int] = set()  # the copies that do not agree yet
        for copy in range(copies):
            self.reset(copy)

    def reset(self, copy: int) -> None:
        self.estimates[copy], self.hops[copy] = self.identity, _UNINFORMED
        self.estimates[copy, self.informed], self.hops[copy, self.informed] = self.target, 0
        self.learning.add(copy)

    def add_force(
        self, seen: Measurements, stiffness: Floats, viscosity: Floats, force: Floats
    ) -> None:
        if not self.learning:
            super().add_force(seen, stiffness, viscosity, force)
            return
        links, valid = self.links, seen.valid.reshape(self.copies, -1)
        for copy in sorted(self.learning):
            estimates = self.estimates[copy]
            hops = self.hops[copy]
            state = hops.copy(), estimates.copy(), hops, estimates, self.target, self.rate
            if _exchange(links.first, links.neighbour, valid[copy], *state) < _AGREED:
                estimates[:] = self.target
                self.learning.remove(copy)
            rests = self.believed[copy].reshape(-1, 3, 3)
            _map_rests(self.stencils, estimates, self.original, rests)
        self.add_own_force(seen, False, stiffness, viscosity, force, self.believed)
