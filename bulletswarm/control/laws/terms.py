"""A law is a sum of terms, and most terms are sums over small groups of robots."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.geometry.mesh.simplices import assemble
from bulletswarm.geometry.vectors import ZERO, add_scaled, add_to_row, read_row
from bulletswarm.jit.kernels import inlined, kernel
from bulletswarm.sensing.readings import Links

Band = tuple[float, float]  # smallest and largest scale
ANY_SCALE: Band = (-np.inf, np.inf)


class ForceQuery(NamedTuple):
    """Asks each term to add its −k ∇V − c D v to `force`."""

    positions: Floats  # (L, d), as in `Measurements`
    velocities: Floats
    valid: Bools
    exact: bool  # if all is valid too, member 0 computes for its whole stencil
    stiffness: Floats  # (N,) k
    viscosity: Floats  # (N,) c
    force: Floats  # (N, d)


class Stencils(NamedTuple):
    """S groups of n robots, in each of several worlds."""

    # (n, S, n): the link on which member a of stencil s finds member b, or −1 for itself
    rows: Ints
    robots: Ints  # (S, n) each member's row of the force
    worlds: int
    band: Band


class Term(ABC):
    """One part of an energy. `value` and `hessian` describe one world."""

    @abstractmethod
    def pairs(self) -> Ints:
        """The pairs of robots that have to measure each other, (M, 2)."""

    @abstractmethod
    def connect(self, links: Links, worlds: int) -> None:
        """Learn where this term's measurements will be."""

    @abstractmethod
    def add_force(self, query: ForceQuery) -> None: ...

    @abstractmethod
    def value(self, positions: Floats) -> float: ...

    @abstractmethod
    def hessian(self, shape: Floats) -> sparse.csr_array:
        """The Hessian at `shape`, where the term vanishes, and with no scale band."""

    def reset(self, world: int) -> None:  # noqa: B027 - most terms have no memory
        """Forget what one world has been through."""


def hessian_of(terms: list[Term], shape: Floats) -> sparse.csr_array:
    """The sum of the terms' Hessians."""
    first, *others = (term.hessian(shape) for term in terms)
    return sparse.csr_array(sum(others, first))


class StencilTerm(Term):
    """A sum over stencils: groups of n robots, such as edges or elements, that see each other."""

    def __init__(self, stencils: Ints, band: Band | None = ANY_SCALE) -> None:
        """With no `band` at all, the scale is fixed at 1."""
        self.stencils = np.array(stencils, dtype=np.int64, order="C")  # (S, n)
        self.band = (1.0, 1.0) if band is None else (float(band[0]), float(band[1]))
        self._band_of_hessian = self.band if band is None else ANY_SCALE

    @abstractmethod
    def accumulate(self, stencils: Stencils, query: ForceQuery) -> float:
        """Answer the query. Returns V if it is exact."""

    def pairs(self) -> Ints:
        first, second = np.triu_indices(self.stencils.shape[1], 1)
        return np.column_stack([self.stencils[:, first].ravel(), self.stencils[:, second].ravel()])

    def connect(self, links: Links, worlds: int) -> None:
        rows = np.ascontiguousarray(links.index(self.stencils.T[:, :, None], self.stencils))
        self.linked = Stencils(rows, self.stencils, worlds, self.band)

    def add_force(self, query: ForceQuery) -> None:
        self.accumulate(self.linked, query)

    def value(self, positions: Floats) -> float:
        return self.value_and_gradient(positions, factor=0.0)[0]

    def value_and_gradient(self, positions: Floats, factor: float = 1.0) -> tuple[float, Floats]:
        """Compute V, and its gradient times `factor`."""
        nearby = np.subtract(positions, positions[0], dtype=np.float64, order="C")
        stencils = Stencils(self.stencils[None], self.stencils, 1, self.band)
        query = _query(nearby, nearby, stiffness=factor, viscosity=0.0)
        return self.accumulate(stencils, query), query.force

    def hessian(self, shape: Floats) -> sparse.csr_array:
        # Where V vanishes the Hessian is D. With the stencils pulled apart, one evaluation gives
        # the same column of every stencil's block.
        count, members = self.stencils.shape
        dimension = shape.shape[1]
        size = members * dimension
        apart = np.arange(count * members).reshape(count, members)
        positions = (shape[self.stencils] - shape[self.stencils[:, :1]]).reshape(-1, dimension)
        blocks = np.empty((count, size, size))
        for column, unit in enumerate(np.eye(size)):
            velocities = np.tile(unit, count).reshape(-1, dimension)
            query = _query(positions, velocities, stiffness=0.0, viscosity=1.0)
            self.accumulate(Stencils(apart[None], apart, 1, self._band_of_hessian), query)
            blocks[:, :, column] = query.force.reshape(count, size)
        places = (self.stencils[:, :, None] * dimension + np.arange(dimension)).reshape(-1, size)
        matrix = assemble(blocks, places, shape.size)
        return sparse.csr_array((matrix + matrix.T) / 2)


def _query(positions: Floats, velocities: Floats, stiffness: float, viscosity: float) -> ForceQuery:
    """Make a query for k ∇V + c D v, with the robots' own motion in place of links."""
    valid, k, c = _uniform(len(positions), -stiffness, -viscosity)
    return ForceQuery(positions, velocities, valid, True, k, c, force=np.zeros(positions.shape))


@lru_cache(maxsize=8)  # the record asks for the energy at every step
def _uniform(count: int, stiffness: float, viscosity: float) -> tuple[Bools, Floats, Floats]:
    return np.ones(count, dtype=bool), np.full(count, stiffness), np.full(count, viscosity)


@inlined
def is_whole(query: ForceQuery) -> bool:
    """Whether every link is valid."""
    missing = 0
    for link in range(len(query.valid)):
        missing += not query.valid[link]
    return missing == 0


@inlined
def is_shared(query: ForceQuery) -> bool:
    """Whether all members of a stencil would compute the same."""
    return query.exact and is_whole(query)


@inlined
def sees_stencil(rows: Ints, member: int, stencil: int, first_link: int, valid: Bools) -> bool:
    """Whether a member has valid links to all the others of its stencil."""
    seen = True
    for other in range(rows.shape[2]):
        row = rows[member, stencil, other]
        seen &= row < 0 or valid[first_link + row]
    return seen


@kernel
def _row_forces(first: Ints, entries: Floats, query: ForceQuery) -> None:
    """Add the force of each robot's row of the matrix, whose `entries` are by link."""
    positions, velocities, valid, _, stiffness, viscosity, force = query
    count = len(first) - 1
    for robot in range(len(force)):
        first_link = robot // count * len(entries)
        row = robot % count
        total = ZERO
        complete = True
        for link in range(first[row], first[row + 1]):
            entry = entries[link]
            place = first_link + link
            if entry != 0.0:
                complete &= valid[place]
                total = add_scaled(total, entry * stiffness[robot], read_row(positions, place))
                total = add_scaled(total, entry * viscosity[robot], read_row(velocities, place))
        if complete:  # part of a row is not in balance, and would pull the robot out of formation
            add_to_row(force, robot, -2.0, total)


class MatrixTerm(Term):
    """The energy tr(pᵀ M p), for a symmetric M whose rows sum to zero."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix
        self.active = matrix  # the rows that robots act on

    def pairs(self) -> Ints:
        return np.column_stack(self.matrix.nonzero())

    def connect(self, links: Links, worlds: int) -> None:
        self.first = links.first
        self.entries = np.asarray(self.active[links.observer, links.neighbour], dtype=np.float64)

    def add_force(self, query: ForceQuery) -> None:
        _row_forces(self.first, self.entries, query)

    def value(self, positions: Floats) -> float:
        centred = positions - positions.mean(axis=0)
        return max(float(np.vdot(centred, self.matrix @ centred)), 0.0)

    def hessian(self, shape: Floats) -> sparse.csr_array:
        return on_each_axis(2 * self.matrix, shape.shape[1])


def on_each_axis(matrix: sparse.csr_array, dimension: int) -> sparse.csr_array:
    """Expand a matrix (N, N) to one (N d, N d) that acts on each axis alike."""
    return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(dimension)))
