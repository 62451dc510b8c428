"""Elements whose rest matrices creep under load: viscoelastic and plastic swarms."""

import math
from collections.abc import Sequence
from copy import copy as shallow_copy

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.control.laws.elements.blocks import DEFORMATION, LANES, REST, ROTATION, load, store
from bulletswarm.control.laws.elements.kernel import (
    ElementMesh,
    Lanes,
    element_forces,
    fit_poses,
    gather,
    held_scale,
)
from bulletswarm.control.laws.elements.terms import Density, Elements, ElementTerm
from bulletswarm.control.laws.terms import (
    Band,
    ForceQuery,
    Stencils,
    StencilTerm,
    is_shared,
    sees_stencil,
)
from bulletswarm.control.settings import Material
from bulletswarm.geometry.vectors import (
    IDENTITY,
    Mat,
    Vec,
    add_matrix,
    inner,
    matmul,
    read_matrix,
    scale_matrix,
    transposed,
    write_matrix,
)
from bulletswarm.kernels import inlined, kernel
from bulletswarm.sensing.links import Links

# ‖A − A₀‖ stays under this. Below 1, no rest shape can become flat or inverted.
LARGEST_CREEP = 0.7


@inlined
def _crept(block: Floats, lane: int, factor: float, home: Mat, rates: Vec) -> Mat:
    """One lane's next rest matrix. With a scale of zero there is no strain to go by."""
    flow, recovery, yield_strain = rates
    rest = load(block, REST + lane)
    creep = scale_matrix(1.0 - recovery, add_matrix(rest, -1.0, home))
    if abs(factor) > 1e-9:
        # The elastic strain Rᵀ F / s − A is the same in every robot's frame.
        stretch = matmul(transposed(load(block, ROTATION + lane)), load(block, DEFORMATION + lane))
        strain = add_matrix(scale_matrix(1.0 / factor, stretch), -1.0, rest)
        size = math.sqrt(inner(strain, strain))
        if size > yield_strain:
            creep = add_matrix(creep, flow * (1.0 - yield_strain / size), strain)
    return add_matrix(
        home, LARGEST_CREEP / max(math.sqrt(inner(creep, creep)), LARGEST_CREEP), creep
    )


@kernel
def _creep(
    stencils: Stencils, query: ForceQuery, mesh: ElementMesh, original: Floats, rates: Vec
) -> None:
    """Advance each robot's rest matrices, which are `mesh.rests`, by one control step."""
    rows, valid, block = stencils.rows, query.valid, mesh.block
    members, count, _ = rows.shape
    shared, planar = is_shared(query), query.force.shape[1] == 2
    for world in range(stencils.worlds):
        first_link = world * (len(valid) // stencils.worlds)
        for member in range(1 if shared else members):
            for start in range(0, count, LANES):
                used, first = min(LANES, count - start), (world * members + member) * count + start
                slopes = mesh.gradients[start * members :]
                lanes = Lanes(rows[member, start : start + used], first_link, slopes)
                gather(block, DEFORMATION, lanes, query.positions)
                for lane in range(used):
                    store(block, REST + lane, read_matrix(mesh.rests, first + lane))
                    store(block, ROTATION + lane, IDENTITY)
                fit_poses(block, used, False, planar, mesh.turns, mesh.resizes)
                for lane in range(used):
                    home = read_matrix(original, start + lane if len(original) > 1 else 0)
                    seen = shared or sees_stencil(rows, member, start + lane, first_link, valid)
                    factor = held_scale(block, lane, mesh.resizes, stencils.band) if seen else 0.0
                    rest = _crept(block, lane, factor, home, rates)
                    for other in range(members if shared else 1):
                        write_matrix(mesh.rests, first + lane + other * count, rest)


class MaterialTerm(ElementTerm):
    """Its forces use the crept rest matrices; `value` and `hessian` use the original ones."""

    def __init__(
        self, elements: Elements, density: Density, band: Band, material: Material, period: float
    ) -> None:
        super().__init__(elements, density, band)
        recovery = 0.0 if material.plastic else -math.expm1(-period / material.recovery)
        self.rates = (-math.expm1(-period / material.relaxation), recovery, material.yield_strain)

    def connect(self, links: Links, worlds: int) -> None:
        super().connect(links, worlds)
        self.crept, self._crept_mesh = self.own_rests(worlds)

    def reset(self, world: int) -> None:
        self.crept[world] = self.mesh.rests

    def add_force(self, query: ForceQuery) -> None:
        element_forces(self.linked, query, self._crept_mesh)
        _creep(self.linked, query, self._crept_mesh, self.mesh.rests, self.rates)


class PlasticShape:
    """The equilibrium of the first world's present rest matrices."""

    def __init__(self, body: MaterialTerm, others: Sequence[StencilTerm], points: Floats) -> None:
        self._body, self.points = body, points
        # Rest matrices that do not fit together pull a free size down, to the band's lower edge.
        self._frozen = shallow_copy(body)
        self._frozen.band = (1.0, np.inf)
        self._others = tuple(others)
        self._solved_for: Floats = np.empty(0)
        self._shape = points

    def shape(self) -> Floats:
        crept = self._body.crept[0]
        if not np.array_equal(crept, self._solved_for):
            self._solved_for = crept.copy()
            self._frozen.mesh = self._body.mesh._replace(rests=crept.mean(axis=0))
            unchanged = (crept == self._body.mesh.rests).all()
            self._shape = self.points if unchanged else self._equilibrium()
        return self._shape

    def value(self, positions: Floats) -> float:
        """The energy above that which stays locked into the reshaped formation."""
        shape = self.shape()
        floor = self._energy(shape)[0]
        if not self._body.mesh.resizes:
            return max(self._energy(positions)[0] - floor, 0.0)
        size = float(np.linalg.norm(positions.std(axis=0)) / np.linalg.norm(shape.std(axis=0)))
        size = max(min(max(size, self._body.band[0]), self._body.band[1]), 1e-9)
        return float(size**2 * max(self._energy(positions / size)[0] - floor, 0.0))

    def _energy(self, positions: Floats) -> tuple[float, Floats]:
        parts = [term.value_and_gradient(positions) for term in (self._frozen, *self._others)]
        return sum(value for value, _ in parts), np.sum([slope for _, slope in parts], axis=0)

    def _equilibrium(self) -> Floats:
        from scipy.optimize import minimize  # slow to import, and rarely needed

        unit = self._body.mesh.weights.sum()  # makes the objective a mean squared strain

        def objective(shift: Floats) -> tuple[float, Floats]:
            value, gradient = self._energy(self._shape + shift.reshape(self.points.shape))
            return value / unit, gradient.ravel() / unit

        options = {"ftol": 1e-13, "gtol": 0.0, "maxiter": 1000}
        start = np.zeros(self.points.size)
        found = minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
        return self._shape + found.x.reshape(self.points.shape)
