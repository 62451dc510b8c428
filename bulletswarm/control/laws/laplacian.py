"""Laws that are one constant matrix: the Dirichlet energy and the stress baseline."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.control.laws.algebra import ORIGIN, add_to_row, kernel, plus, read_row
from bulletswarm.control.laws.terms import Term
from bulletswarm.control.measurements import Measurements
from bulletswarm.errors import InputError
from bulletswarm.geometry.formation import Formation
from bulletswarm.sensing.links import Links

# How far from a line or a plane, as a share of the spacing, slots still count as lying in it.
FLATNESS = 1e-3


def affine_basis(formation: Formation) -> Floats:
    """(N, rank + 1), orthonormal: its span holds each coordinate of every affine image."""
    centred = formation.points - formation.points.mean(axis=0)
    axes = np.linalg.svd(centred, full_matrices=False)[0][:, : formation.rank]
    return np.column_stack([axes, np.full(formation.count, formation.count**-0.5)])


def is_affinely_exact(formation: Formation) -> bool:
    """False for a shape that is meshed as a line or a sheet but is bent."""
    centred, basis = formation.points - formation.points.mean(axis=0), affine_basis(formation)
    return bool(np.abs(centred - basis @ (basis.T @ centred)).max() <= FLATNESS * formation.spacing)


def followers_of(formation: Formation, leaders: Sequence[int], user: str) -> Ints:
    """The other robots, once it is clear that the leaders fix an affine map of the shape."""
    chosen = sorted(set(leaders))
    if chosen and not 0 <= chosen[0] <= chosen[-1] < formation.count:
        raise InputError(
            f"formation.leaders is {list(leaders)}, but the robots are numbered 0 to "
            f"{formation.count - 1}. Choose among those."
        )
    needed = formation.rank + 1
    if (
        len(chosen) < needed
        or np.linalg.matrix_rank(affine_basis(formation)[chosen], 1e-7) < needed
    ):
        spread = ("", " that are not on one line", " that are not in one plane")[needed - 2]
        raise InputError(
            f"{user} needs at least {needed} leaders{spread}, since only they fix the shape's "
            f"affine map; it has {chosen or 'none'}. Set formation.leaders."
        )
    if len(chosen) == formation.count:
        raise InputError(
            f"{user} has no robot to control, since all {formation.count} are leaders. Use fewer "
            "leaders, more robots, or element-translation."
        )
    return np.setdiff1d(np.arange(formation.count), chosen)


def factor_if_positive(matrix: sparse.csr_array, followers: Ints) -> SuperLU | None:
    """The factors of the follower block, or None unless it is positive definite."""
    block = sparse.csc_array(matrix[followers][:, followers])
    try:  # without row exchanges, the pivots have the signs of the eigenvalues
        factors = splu(block, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    symmetric = np.array_equal(factors.perm_r, factors.perm_c)
    return factors if symmetric and factors.U.diagonal().min() > 1e-11 * abs(block).max() else None


@kernel
def _row_forces(
    first: Ints,
    entries: Floats,
    positions: Floats,
    velocities: Floats,
    valid: Bools,
    stiffness: Floats,
    viscosity: Floats,
    force: Floats,
) -> None:
    count = len(first) - 1
    for robot in range(len(force)):
        first_link, row = robot // count * len(entries), robot % count
        total, complete = ORIGIN, True
        for link in range(first[row], first[row + 1]):
            entry, place = entries[link], first_link + link
            if entry != 0.0:
                complete &= valid[place]
                total = plus(total, entry * stiffness[robot], read_row(positions, place))
                total = plus(total, entry * viscosity[robot], read_row(velocities, place))
        if complete:  # part of a row is not in balance, and would pull the robot out of formation
            add_to_row(force, robot, -2.0, total)


class MatrixTerm(Term):
    """tr(pᵀ M p) for a symmetric M whose rows sum to zero."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix
        self.active = matrix  # the rows that robots act on

    def pairs(self) -> Ints:
        return np.column_stack(self.matrix.nonzero())

    def connect(self, links: Links, copies: int) -> None:
        self.first = links.first
        self.entries = np.asarray(self.active[links.observer, links.neighbour], dtype=np.float64)

    def add_force(
        self, seen: Measurements, stiffness: Floats, viscosity: Floats, force: Floats
    ) -> None:
        measured = seen.relative_positions, seen.relative_velocities, seen.valid
        _row_forces(self.first, self.entries, *measured, stiffness, viscosity, force)

    def value(self, positions: Floats) -> float:
        centred = positions - positions.mean(axis=0)
        return max(float(np.vdot(centred, self.matrix @ centred)), 0.0)

    def hessian(self, shape: Floats) -> sparse.csr_array:
        return _on_each_axis(2 * self.matrix, shape.shape[1])


class DirichletTerm(MatrixTerm):
    """tr(pᵀ L p) less its least value for these leaders: tr(rᵀ L_FF⁻¹ r) with r = L_F p.

    The followers' gradient is the paper's. The leaders get no force.
    """

    def __init__(self, formation: Formation, leaders: Sequence[int]) -> None:
        super().__init__(sparse.csr_array(formation.sparse_laplacian()))
        self.followers = followers_of(formation, leaders, "element-dirichlet")
        follows = np.isin(np.arange(formation.count), self.followers)
        self.leaders = np.flatnonzero(~follows)
        self.active = sparse.csr_array(sparse.diags_array(follows.astype(float)) @ self.matrix)
        self.follower_rows = self.matrix[self.followers]
        self._edges = formation.edges
        remedy = 'Set formation.weights = "sdp" to design weights that do.'
        factors = factor_if_positive(self.matrix, self.followers)
        if factors is None:
            raise InputError(
                "element-dirichlet: these weights do not make the followers' block of the "
                f"Laplacian positive definite, so the followers would not settle. {remedy}"
            )
        self.factors = factors
        offsets = np.linalg.norm(factors.solve(self._residual(formation.points)), axis=1)
        if offsets.max() > 10 * FLATNESS * formation.spacing:
            raise InputError(
                "element-dirichlet: these weights do not balance the followers (L_F q ≠ 0): "
                f"robot {self.followers[offsets.argmax()]} would rest {offsets.max():.3g} m from "
                f"its slot. {remedy}"
            )

    def pairs(self) -> Ints:
        return self._edges

    def value(self, positions: Floats) -> float:
        residual = self._residual(positions)
        return float(np.vdot(residual, self.factors.solve(residual)))

    def hessian(self, shape: Floats) -> sparse.csr_array:
        leaders, count = self.leaders, len(shape)
        cross = self.follower_rows[:, leaders].toarray()
        change = cross.T @ self.factors.solve(cross) - self.matrix[leaders][:, leaders].toarray()
        where = np.repeat(leaders, len(leaders)), np.tile(leaders, len(leaders))
        change = sparse.csr_array((change.ravel(), where), shape=(count, count))
        return _on_each_axis(2 * (self.matrix + change), shape.shape[1])

    def _residual(self, positions: Floats) -> Floats:
        return self.follower_rows @ (positions - positions[0])


def _on_each_axis(matrix: sparse.csr_array, dimension: int) -> sparse.csr_array:
    return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(dimension)))
