"""Elements whose rest matrices creep under load: viscoelastic and plastic swarms."""

import math
from collections.abc import Sequence
from copy import copy as shallow_copy

import numpy as np

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.control.laws.algebra import (
    IDENTITY,
    Mat,
    Vec,
    added,
    inlined,
    inner,
    kernel,
    product,
    read_matrix,
    scaled,
    transposed,
    write_matrix,
)
from bulletswarm.control.laws.blocks import DEFORMATION, LANES, REST, ROTATION, load, store
from bulletswarm.control.laws.element_kernel import fit_poses, gather, held_scale
from bulletswarm.control.laws.elements import Density, Elements, ElementTerm
from bulletswarm.control.laws.terms import Band, StencilTerm, SumLaw, all_valid, sees_stencil
from bulletswarm.control.measurements import Measurements
from bulletswarm.control.settings import Material
from bulletswarm.sensing.links import Links

# ‖A − A₀‖ stays under this. Below 1, no rest shape can become flat or inverted.
LARGEST_CREEP = 0.7


@inlined
def _crept(block: Floats, lane: int, scale: float, home: Mat, rates: Vec) -> Mat:
    """One lane's next rest matrix. With a scale of zero there is no strain to go by."""
    flow, recovery, yield_strain = rates
    rest = load(block, REST + lane)
    creep = scaled(1.0 - recovery, added(rest, -1.0, home))
    if abs(scale) > 1e-9:
        # The elastic strain Rᵀ F / s − A is the same in every robot's frame.
        stretch = product(transposed(load(block, ROTATION + lane)), load(block, DEFORMATION + lane))
        strain = added(scaled(1.0 / scale, stretch), -1.0, rest)
        size = math.sqrt(inner(strain, strain))
        if size > yield_strain:
            creep = added(creep, flow * (1.0 - yield_strain / size), strain)
    return added(home, LARGEST_CREEP / max(math.sqrt(inner(creep, creep)), LARGEST_CREEP), creep)


@kernel
def _creep(
    rows: Ints,
    copies: int,
    positions: Floats,
    valid: Bools,
    exact: bool,
    band: Band,
    gradients: Floats,
    original: Floats,
    rests: Floats,
    turns: bool,
    resizes: bool,
    rates: Vec,
    block: Floats,
) -> None:
    """Advance each robot's rest matrices by one control step."""
    members, count, _ = rows.shape
    shared, planar = exact and all_valid(valid), positions.shape[1] == 2
    for copy in range(copies):
        first_link = copy * (len(valid) // copies)
        for member in range(1 if shared else members):
            for start in range(0, count, LANES):
                lanes, first = min(LANES, count - start), (copy * members + member) * count + start
                links, slopes = rows[member, start : start + lanes], gradients[start * members :]
                gather(block, DEFORMATION, links, first_link, positions, slopes)
                for lane in range(lanes):
                    store(block, REST + lane, read_matrix(rests, first + lane))
                    store(block, ROTATION + lane, IDENTITY)
                fit_poses(block, lanes, False, planar, turns, resizes)
                for lane in range(lanes):
                    home = read_matrix(original, start + lane if len(original) > 1 else 0)
                    seen = shared or sees_stencil(rows, member, start + lane, first_link, valid)
                    scale = held_scale(block, lane, resizes, band) if seen else 0.0
                    rest = _crept(block, lane, scale, home, rates)
                    for other in range(members if shared else 1):
                        write_matrix(rests, first + lane + other * count, rest)


class MaterialTerm(ElementTerm):
    """Its forces use the crept rest matrices; `value` and `hessian` use the original ones."""

    def __init__(
        self, elements: Elements, density: Density, band: Band, material: Material, period: float
    ) -> None:
        super().__init__(elements, density, band)
        self.density = density
        recovery = 0.0 if material.plastic else -math.expm1(-period / material.recovery)
        self.rates = (-math.expm1(-period / material.relaxation), recovery, material.yield_strain)

    def connect(self, links: Links, copies: int) -> None:
        super().connect(links, copies)
        self.crept = self.own_rests(copies)

    def reset(self, copy: int) -> None:
        self.crept[copy] = self.rests

    def add_force(
        self, seen: Measurements, stiffness: Floats, viscosity: Floats, force: Floats
    ) -> None:
        self.add_own_force(seen, seen.exact, stiffness, viscosity, force, self.crept)
        measured = self.rows, self.copies, seen.relative_positions, seen.valid, seen.exact
        mesh = self.gradients, self.rests, self.crept.reshape(-1, 3, 3)
        turns, resizes, _, block = self.setup
        _creep(*measured, self.band, *mesh, turns, resizes, self.rates, block)


class PlasticLaw(SumLaw):
    """Its shape is the equilibrium of the first copy's present rest matrices."""

    def __init__(
        self, body: MaterialTerm, others: Sequence[StencilTerm], points: Floats, copies: int
    ) -> None:
        super().__init__(
            [body, *others], points, body.density.group, not body.density.turns, copies
        )
        self._body = body
        # Rest matrices that do not fit together pull a free size down, to the band's lower edge.
        self._frozen = shallow_copy(body)
        self._frozen.band = (1.0, np.inf)
        self._others = tuple(others)
        self._solved_for = body.crept[0].copy()
        self._shape = points

    def shape(self) -> Floats:
        crept = self._body.crept[0]
        if not np.array_equal(crept, self._solved_for):
            self._solved_for = crept.copy()
            self._frozen.rests = crept.mean(axis=0)
            self._shape = self.points if (crept == self._body.rests).all() else self._equilibrium()
        return self._shape

    def value(self, positions: Floats) -> float:
        """The energy above that which stays locked into the reshaped formation."""
        shape = self.shape()
        floor = self._energy(shape)[0]
        if not self._body.density.resizes:
            return max(self._energy(positions)[0] - floor, 0.0)
        size = float(np.linalg.norm(positions.std(axis=0)) / np.linalg.norm(shape.std(axis=0)))
        size = max(min(max(size, self._body.band[0]), self._body.band[1]), 1e-9)
        return float(size**2 * max(self._energy(positions / size)[0] - floor, 0.0))

    def _energy(self, positions: Floats) -> tuple[float, Floats]:
        parts = [term.value_and_gradient(positions) for term in (self._frozen, *self._others)]
        return sum(value for value, _ in parts), np.sum([slope for _, slope in parts], axis=0)

    def _equilibrium(self) -> Floats:
        from scipy.optimize import minimize  # slow to import, and rarely needed

        unit = self._body.weights.sum()  # makes the objective a mean squared strain

        def objective(shift: Floats) -> tuple[float, Floats]:
            value, gradient = self._energy(self._shape + shift.reshape(self.points.shape))
            return value / unit, gradient.ravel() / unit

        options = {"ftol": 1e-13, "gtol": 0.0, "maxiter": 1000}
        start = np.zeros(self.points.size)
        found = minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
        return self._shape + found.x.reshape(self.points.shape)
