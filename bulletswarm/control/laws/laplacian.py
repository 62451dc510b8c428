"""What the affine laws share: a constant matrix, and leaders that fix the affine map."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bulletswarm.arrays import Floats, Ints
from bulletswarm.control.laws.terms import ForceQuery, Term
from bulletswarm.errors import InputError
from bulletswarm.geometry.formation import Formation
from bulletswarm.geometry.vectors import (
    ZERO,
    add_scaled,
    add_to_row,
    read_row,
)
from bulletswarm.kernels import kernel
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


@kernel
def _row_forces(first: Ints, entries: Floats, query: ForceQuery) -> None:
    positions, velocities, valid, _, stiffness, viscosity, force = query
    count = len(first) - 1
    for robot in range(len(force)):
        first_link, row = robot // count * len(entries), robot % count
        total, complete = ZERO, True
        for link in range(first[row], first[row + 1]):
            entry, place = entries[link], first_link + link
            if entry != 0.0:
                complete &= valid[place]
                total = add_scaled(total, entry * stiffness[robot], read_row(positions, place))
                total = add_scaled(total, entry * viscosity[robot], read_row(velocities, place))
        if complete:  # part of a row is not in balance, and would pull the robot out of formation
            add_to_row(force, robot, -2.0, total)


class MatrixTerm(Term):
    """tr(pᵀ M p) for a symmetric M whose rows sum to zero."""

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
    return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(dimension)))
