"""A law is a sum of terms, and most terms are sums over small groups of robots."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from bulletswarm.arrays import Bools, Floats, Group, Ints
from bulletswarm.control.law import Law
from bulletswarm.control.laws.algebra import inlined
from bulletswarm.control.measurements import Measurements
from bulletswarm.sensing.links import Links

Band = tuple[float, float]  # smallest and largest scale
ANY_SCALE: Band = (-np.inf, np.inf)


class Term(ABC):
    """One part of an energy. The methods mean what those of `Law` do."""

    @abstractmethod
    def pairs(self) -> Ints:
        """(M, 2): the robots that have to measure each other."""

    @abstractmethod
    def connect(self, links: Links, copies: int) -> None:
        """Learn where this term's measurements will be."""

    @abstractmethod
    def add_force(
        self, seen: Measurements, stiffness: Floats, viscosity: Floats, force: Floats
    ) -> None: ...

    @abstractmethod
    def value(self, positions: Floats) -> float: ...

    @abstractmethod
    def hessian(self, shape: Floats) -> sparse.csr_array:
        """At `shape`, where the term vanishes, and with no scale band."""

    def reset(self, copy: int) -> None:  # noqa: B027 - most terms have no memory
        """Forget what one copy has been through."""


class StencilTerm(Term):
    """A sum over stencils: groups of n robots, such as edges or elements, that see each other."""

    def __init__(self, stencils: Ints, band: Band | None = ANY_SCALE) -> None:
        """With no `band` at all, the scale is fixed at 1."""
        self.stencils = np.array(stencils, dtype=np.int64, order="C")  # (S, n)
        self.band = (1.0, 1.0) if band is None else (float(band[0]), float(band[1]))
        self._band_of_hessian = self.band if band is None else ANY_SCALE

    @abstractmethod
    def accumulate(self, *arguments: Any) -> float:
        """Add −k ∇V − c D v to `force`. Returns V if `exact`.

        The arguments are rows, robots, copies, positions, velocities, valid, exact, stiffness,
        viscosity, force and band: the first ones of every kernel.

        rows[a, s, b] is the row of `positions`, `velocities` and `valid` in which member a of
        stencil s finds member b, or −1 for itself; robots[s, b] is that member's row of `force`.
        If `exact` and all is valid, member 0 computes for the whole stencil.
        """

    def pairs(self) -> Ints:
        first, second = np.triu_indices(self.stencils.shape[1], 1)
        return np.column_stack([self.stencils[:, first].ravel(), self.stencils[:, second].ravel()])

    def connect(self, links: Links, copies: int) -> None:
        self.copies = copies
        self.rows = np.ascontiguousarray(links.index(self.stencils.T[:, :, None], self.stencils))

    def add_force(
        self, seen: Measurements, stiffness: Floats, viscosity: Floats, force: Floats
    ) -> None:
        self.accumulate(
            self.rows,
            self.stencils,
            self.copies,
            seen.relative_positions,
            seen.relative_velocities,
            seen.valid,
            seen.exact,
            stiffness,
            viscosity,
            force,
            self.band,
        )

    def value(self, positions: Floats) -> float:
        return self.value_and_gradient(positions)[0]

    def value_and_gradient(self, positions: Floats) -> tuple[float, Floats]:
        nearby = np.subtract(positions, positions[0], dtype=np.float64, order="C")
        return self._evaluate(self.stencils, nearby, nearby, 1.0, 0.0, self.band)

    def hessian(self, shape: Floats) -> sparse.csr_array:
        # Where V vanishes the Hessian is D. With the stencils pulled apart, one evaluation gives
        # the same column of every stencil's block.
        (count, members), dimension = self.stencils.shape, shape.shape[1]
        size = members * dimension
        apart = np.arange(count * members).reshape(count, members)
        positions = (shape[self.stencils] - shape[self.stencils[:, :1]]).reshape(-1, dimension)
        blocks = np.empty((count, size, size))
        for column, unit in enumerate(np.eye(size)):
            velocities = np.tile(unit, count).reshape(-1, dimension)
            _, response = self._evaluate(
                apart, positions, velocities, 0.0, 1.0, self._band_of_hessian
            )
            blocks[:, :, column] = response.reshape(count, size)
        places = (self.stencils[:, :, None] * dimension + np.arange(dimension)).reshape(-1, size)
        where = np.repeat(places, size, axis=1).ravel(), np.tile(places, size).ravel()
        matrix = sparse.csr_array((blocks.ravel(), where), shape=(shape.size, shape.size))
        return sparse.csr_array((matrix + matrix.T) / 2)

    def _evaluate(
        self,
        stencils: Ints,
        positions: Floats,
        velocities: Floats,
        stiffness: float,
        viscosity: float,
        band: Band,
    ) -> tuple[float, Floats]:
        """V and k ∇V + c D v from absolute positions and velocities."""
        count = len(positions)
        result = np.zeros(positions.shape)
        gains = np.full(count, -stiffness), np.full(count, -viscosity)
        seen = positions, velocities, np.ones(count, dtype=bool), True
        return self.accumulate(stencils[None], stencils, 1, *seen, *gains, result, band), result


@inlined
def all_valid(valid: Bools) -> bool:
    missing = 0
    for link in range(len(valid)):
        missing += not valid[link]
    return missing == 0


@inlined
def sees_stencil(rows: Ints, member: int, stencil: int, first_link: int, valid: Bools) -> bool:
    seen = True
    for other in range(rows.shape[2]):
        row = rows[member, stencil, other]
        seen &= row < 0 or valid[first_link + row]
    return seen


class SumLaw(Law):
    """The law whose energy is the sum of `terms`, all of which vanish at `points`."""

    def __init__(
        self, terms: Sequence[Term], points: Floats, group: Group, needs_compass: bool, copies: int
    ) -> None:
        self.terms = tuple(terms)
        self.points = points
        self.group = group
        self.needs_compass = needs_compass
        self.links = Links.from_pairs(len(points), np.concatenate([t.pairs() for t in terms]))
        self._force_shape = (copies * len(points), points.shape[1])
        for term in terms:
            term.connect(self.links, copies)

    def force(self, seen: Measurements, stiffness: Floats, viscosity: Floats) -> Floats:
        force = np.zeros(self._force_shape)
        for term in self.terms:
            term.add_force(seen, stiffness, viscosity, force)
        return force

    def value(self, positions: Floats) -> float:
        return sum(term.value(positions) for term in self.terms)

    def hessian(self) -> sparse.csr_array:
        first, *others = (term.hessian(self.points) for term in self.terms)
        return sparse.csr_array(sum(others, first))

    def shape(self) -> Floats:
        return self.points

    def reset(self, copy: int) -> None:
        for term in self.terms:
            term.reset(copy)
