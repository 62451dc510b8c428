"""Energies of each element's deformation gradient F = Σ_a p_a g_aᵀ: built in, or in NumPy."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bulletswarm.control.laws.elements.kernel import ElementMesh, element_forces
from bulletswarm.control.laws.terms import ANY_SCALE, Band, ForceQuery, Stencils, StencilTerm
from bulletswarm.core.arrays import Floats, Group, Ints
from bulletswarm.core.user_code import load_object
from bulletswarm.errors import InputError, suggest
from bulletswarm.geometry.formation import Formation
from bulletswarm.geometry.mesh.simplices import balanced_weights

Projection = Callable[[Floats], Floats]  # a stack of F (E, d, d) to the nearest allowed matrices

_STEP = 1e-5  # of the central difference that differentiates a projection
_TOLERANCE = 1e-6
_CONTRACT = "It should map a stack of matrices (E, d, d) to the nearest allowed ones."


@dataclass(frozen=True)
class Density:
    """An energy density Ψ(F). By default it is the squared distance to the group's matrices."""

    group: Group
    projection: Projection | None = None  # Ψ = ‖F − projection(F)‖², evaluated in NumPy
    green: bool = False  # Ψ = ‖½ (FᵀF − I)‖²
    hookean: bool = False  # the stable neo-Hookean Ψ of Smith, de Goes and Kim; full elements only

    @property
    def turns(self) -> bool:
        return self.group in ("rotation", "similarity")

    @property
    def resizes(self) -> bool:
        return self.group in ("scaling", "similarity")


TO_REST = Density("translation")  # Ψ = ‖F − A‖²
DENSITIES = {
    "translation": TO_REST,
    "rotation": Density("rotation"),
    "scaling": Density("scaling"),
    "similarity": Density("similarity"),
    "green-strain": Density("rotation", green=True),
    "neo-hookean": Density("rotation", hookean=True),
}
ENERGY_NAMES = (*DENSITIES, "affine", "dirichlet")


@dataclass(frozen=True)
class Elements:
    """The arrays of a mesh that an energy needs."""

    robots: Ints  # (E, n)
    gradients: Floats  # (E, n, d) 1/m
    weights: Floats  # (E,)
    rests: Floats  # (E, d, d), or (1, d, d) if all are alike: F in formation

    @classmethod
    def of(cls, formation: Formation) -> "Elements":
        robots = formation.elements
        gradients = formation.gradients
        rests = np.eye(formation.dimension)[None]
        if formation.rank < formation.dimension:
            corners = formation.points[robots] - formation.points[robots[:, :1]]
            rests = np.einsum("eai,eaj->eij", corners, gradients)
        return cls(robots, gradients, formation.weights, rests)

    def mapped(self, matrix: Floats) -> "Elements":
        """The same elements, at rest where F is `matrix`."""
        return replace(self, rests=matrix @ self.rests)

    def only(self, element: int) -> "Elements":
        chosen = slice(element, element + 1)
        rests = self.rests[chosen] if len(self.rests) > 1 else self.rests
        return Elements(self.robots[chosen], self.gradients[chosen], self.weights[chosen], rests)

    def differences(self, pairs: Ints, balanced: bool) -> "Elements":
        """Make stencils whose F is F_e − F_e′, for these pairs of elements that share a face.

        `balanced` makes each as stiff as the mean of its two elements. Otherwise its weight is 1.
        """
        first, second = pairs.T
        same = self.robots[first][:, :, None] == self.robots[second][:, None, :]
        apex = np.argmin(same.any(axis=1), axis=1)  # of the second element, off the shared face
        robots = np.column_stack([self.robots[first], self.robots[second, apex]])
        inside = self.gradients[first] - same @ self.gradients[second]
        gradients = np.concatenate([inside, -self.gradients[second, apex][:, None]], axis=1)
        jumps = Elements(robots, gradients, np.ones(len(pairs)), np.zeros_like(self.rests[:1]))
        if not balanced:
            return jumps
        stiffness = self.weights / balanced_weights(self.gradients)
        return replace(jumps, weights=stiffness[pairs].mean(axis=1) * balanced_weights(gradients))


def padded(matrices: Floats) -> Floats:
    """Pad matrices (..., d, d) with zeros to (..., 3, 3), as the kernels take them."""
    dimension = matrices.shape[-1]
    result = np.zeros((*matrices.shape[:-2], 3, 3))
    result[..., :dimension, :dimension] = matrices
    return result


class ElementTerm(StencilTerm):
    """The energy Σ_e w_e Ψ(F_e) for a built-in density."""

    def __init__(self, elements: Elements, density: Density, band: Band = ANY_SCALE) -> None:
        super().__init__(elements.robots, band)
        dimension = elements.gradients.shape[2]
        if density.hookean and elements.robots.shape[1] <= dimension:
            raise InputError(
                "The neo-Hookean energy needs elements with a volume, and this shape is a line or "
                "a flat sheet. Use element-translation, or give a horizontal shape as 2D points."
            )
        gradients = np.zeros((self.stencils.size, 3))
        gradients[:, :dimension] = elements.gradients.reshape(-1, dimension)
        self.mesh = ElementMesh(
            gradients,
            weights=np.array(elements.weights, dtype=np.float64),
            rests=padded(elements.rests),
            turns=density.turns,
            resizes=density.resizes,
            green=density.green,
            hookean=density.hookean,
        )

    def accumulate(self, stencils: Stencils, query: ForceQuery) -> float:
        return element_forces(stencils, query, self.mesh)

    def own_rests(self, worlds: int) -> tuple[Floats, ElementMesh]:
        """Copy the rest matrices for each member, (worlds, n, E, 3, 3), and make a mesh on them."""
        count, members = self.stencils.shape
        rests = np.broadcast_to(self.mesh.rests, (worlds, members, count, 3, 3)).copy()
        return rests, self.mesh._replace(rests=rests.reshape(-1, 3, 3))


def project(projection: Projection, stack: Floats) -> Floats:
    """Call the user's function, which may change its argument, and check the answer."""
    name = getattr(projection, "__name__", repr(projection))
    try:
        result = np.asarray(projection(stack.copy()), dtype=np.float64)
    except Exception as error:
        raise InputError(
            f"The projection {name} raised {type(error).__name__}: {error}. {_CONTRACT}"
        ) from error
    if result.shape != stack.shape:
        raise InputError(
            f"The projection {name} returned shape {result.shape} for {stack.shape}. {_CONTRACT}"
        )
    if not np.isfinite(result).all() and np.isfinite(stack).all():
        raise InputError(
            f"The projection {name} returned NaN or infinity. It has to be finite for every "
            "matrix, singular and inverted ones included."
        )
    return result


def _along_set(projection: Projection, nearest: Floats, rates: Floats) -> Floats:
    """The part of `rates` that is tangent to the allowed set at `nearest`."""
    step = _STEP / np.maximum(np.linalg.norm(rates, axis=(1, 2), keepdims=True), 1e-30)
    ahead, behind = (project(projection, nearest + side * step * rates) for side in (1, -1))
    return (ahead - behind) / (2 * step)


class ProjectionTerm(StencilTerm):
    """The energy Σ_e w_e ‖F_e − projection(F_e)‖², in NumPy."""

    def __init__(self, elements: Elements, projection: Projection) -> None:
        super().__init__(elements.robots)
        self.elements = elements
        self.projection = projection

    def accumulate(self, stencils: Stencils, query: ForceQuery) -> float:
        worlds = stencils.worlds
        valid = query.valid
        force = query.force
        rows = stencils.rows[:1] if query.exact and valid.all() else stencils.rows
        world = np.arange(worlds)[:, None, None, None]
        links = np.maximum(rows, 0) + world * (len(valid) // worlds)  # (worlds, observers, E, n)
        complete = np.asarray((valid[links] | (rows < 0)).all(axis=3))
        used = ((rows >= 0) & complete[..., None])[..., None]
        gradients = self.elements.gradients
        dimension = force.shape[1]

        def deformation(vectors: Floats) -> Floats:
            stack = np.where(used, vectors[links], 0.0).swapaxes(3, 4) @ gradients
            return stack.reshape(-1, dimension, dimension)

        def pull(stresses: Floats) -> Floats:
            """Compute 2 w P g_a, (worlds, E, n, d), with P as member a knows it."""
            stresses = stresses.reshape(*complete.shape, dimension, dimension).swapaxes(1, 2)
            weights = 2 * (complete * self.elements.weights).swapaxes(1, 2)[..., None]
            return weights * (stresses @ gradients[..., None])[..., 0]

        f = deformation(query.positions)
        f[~complete.ravel()] = np.eye(dimension)
        nearest = project(self.projection, f)
        targets = stencils.robots + world[..., 0] * (len(force) // worlds)
        pulls = query.stiffness[targets, None] * pull(f - nearest)
        if query.viscosity.any():
            rates = deformation(query.velocities)
            strain_rates = rates - _along_set(self.projection, nearest, rates)
            pulls += query.viscosity[targets, None] * pull(strain_rates)
        for axis in range(dimension):
            force[:, axis] -= np.bincount(targets.ravel(), pulls[..., axis].ravel(), len(force))
        densities = ((f - nearest) ** 2).sum(axis=(1, 2)).reshape(complete.shape)
        return float((densities * self.elements.weights).sum())


def probe(projection: Projection, dimension: int) -> tuple[Group, bool]:
    """Find the group of a projection's energy, and whether its law needs a compass."""
    identity = np.eye(dimension)[None]
    if np.abs(project(projection, identity) - identity).max() > _TOLERANCE:
        raise InputError(
            "controller.projection moves the identity matrix, so the formation would not be at "
            "rest. Its set of allowed matrices has to contain I."
        )
    random = np.random.default_rng(0)
    samples = identity + 0.2 * random.normal(size=(8, dimension, dimension))
    nearest = project(projection, samples)
    # The gradient 2 (F − Proj F) is right only if the residual is normal to the set.
    tangents = _along_set(projection, samples, random.normal(size=samples.shape))
    if np.abs(((samples - nearest) * tangents).sum(axis=(1, 2))).max() > _TOLERANCE:
        raise InputError(
            "controller.projection does not return the nearest allowed matrix in the Frobenius "
            "norm: F less its projection is not normal to the set. The law would not be a "
            "gradient. Return the nearest matrix."
        )
    turns = np.linalg.qr(random.normal(size=samples.shape))[0]
    turns[:, :, 0] *= np.linalg.det(turns)[:, None]
    frame_error = np.abs(project(projection, turns @ samples) - turns @ nearest).max()

    units = np.eye(dimension**2).reshape(-1, dimension, dimension)
    free = _along_set(projection, identity, units)
    size = np.trace(free, axis1=1, axis2=2)[:, None, None] * identity / dimension
    skew = (free - free.swapaxes(1, 2)) / 2
    turning, resizing, shearing = (
        bool(np.abs(part).max() > 1e-3) for part in (skew, size, free - size - skew)
    )
    needs_compass = bool(frame_error > _TOLERANCE)
    if shearing:
        return "affine", needs_compass
    if turning:
        return "similarity" if resizing else "rotation", needs_compass
    return "scaling" if resizing else "translation", needs_compass


def density_term(elements: Elements, density: Density, band: Band = ANY_SCALE) -> StencilTerm:
    """Make the term for a density: compiled if it is built in, and otherwise in NumPy."""
    if density.projection is None:
        return ElementTerm(elements, density, band)
    return ProjectionTerm(elements, density.projection)


class Energy:
    """The paper's energy V of a formation, with no gain and no scale band.

    It is `V(p) = Σ_e w_e Ψ(F_e) + coupling Σ ‖F_e − F_e′‖²`. The first sum is over the elements,
    each with its weight w and deformation gradient F. The second is over the pairs of elements that
    share a face.

    Args:
        formation: The shape, its mesh and its weights.
        name_or_projection: The density Ψ. A name is one of `"translation"`, `"rotation"`,
            `"scaling"`, `"similarity"`, `"green-strain"`, `"neo-hookean"`, `"dirichlet"` and
            `"affine"`, the last of which is the second sum alone. A projection gives
            `Ψ = ‖F − projection(F)‖²`. It is a function, or its name as `"module:function"`, that
            maps a stack of matrices (E, d, d) to the nearest allowed ones.
        coupling: The weight of the second sum.
    """

    def __init__(
        self, formation: Formation, name_or_projection: str | Projection, *, coupling: float = 0.0
    ) -> None:
        if not isinstance(formation, Formation):
            raise InputError("Energy needs a Formation. Wrap the points: Formation(points).")
        if not (isinstance(coupling, int | float | np.number) and 0 <= coupling < np.inf):
            raise InputError(f"`coupling` is {coupling!r}. It should be a number, 0 or more.")
        self.formation = formation
        elements = Elements.of(formation)
        self._terms: list[tuple[float, StencilTerm]] = []
        if name_or_projection == "affine":
            coupling += 1.0
        else:
            self._terms.append((1.0, _main_term(elements, name_or_projection)))
        if coupling:
            jumps = elements.differences(formation.adjacent_elements, balanced=False)
            self._terms.append((coupling, ElementTerm(jumps, TO_REST)))

    def value(self, positions: ArrayLike) -> float:
        """Compute the energy V.

        Args:
            positions: The robots' positions, (N, d), in metres.
        """
        checked = self._checked(positions)
        return float(sum(weight * term.value(checked) for weight, term in self._terms))

    def gradient(self, positions: ArrayLike) -> Floats:
        """Compute the gradient ∂V/∂p, as an array (N, d).

        Args:
            positions: The robots' positions, (N, d), in metres.
        """
        checked = self._checked(positions)
        first, *others = (w * term.value_and_gradient(checked)[1] for w, term in self._terms)
        return sum(others, first)

    def _checked(self, positions: ArrayLike) -> Floats:
        wanted = self.formation.points.shape
        try:
            array = np.asarray(positions, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"The positions should be numbers of shape {wanted}.") from error
        if array.shape != wanted:
            raise InputError(
                f"The positions have shape {array.shape}. Give one row for each robot: {wanted}."
            )
        if not np.isfinite(array).all():
            raise InputError("The positions contain NaN or infinity. Give finite numbers.")
        return array


def _main_term(elements: Elements, energy: str | Projection) -> StencilTerm:
    if energy == "dirichlet":
        return ElementTerm(elements.mapped(np.zeros(elements.rests.shape[1:])), TO_REST)
    if isinstance(energy, str) and energy in DENSITIES:
        return density_term(elements, DENSITIES[energy])
    projection = load_object(energy) if isinstance(energy, str) and ":" in energy else energy
    if not callable(projection):
        raise InputError(
            f"'{energy}' is neither an energy nor a function. {suggest(str(energy), ENERGY_NAMES)}"
        )
    return ProjectionTerm(elements, projection)
