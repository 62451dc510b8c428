"""Element energies from a projection written in NumPy."""

import numpy as np

from bulletswarm.arrays import Floats, Group
from bulletswarm.control.laws.elements.terms import Elements, Projection
from bulletswarm.control.laws.terms import ForceQuery, Stencils, StencilTerm
from bulletswarm.errors import InputError

_STEP = 1e-5  # of the central difference that differentiates a projection
_TOLERANCE = 1e-6
_CONTRACT = "It should map a stack of matrices (E, d, d) to the nearest allowed ones."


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
    """Σ_e w_e ‖F_e − projection(F_e)‖²."""

    def __init__(self, elements: Elements, projection: Projection) -> None:
        super().__init__(elements.robots)
        self.elements = elements
        self.projection = projection

    def accumulate(self, stencils: Stencils, query: ForceQuery) -> float:
        worlds, valid, force = stencils.worlds, query.valid, query.force
        rows = stencils.rows[:1] if query.exact and valid.all() else stencils.rows
        world = np.arange(worlds)[:, None, None, None]
        links = np.maximum(rows, 0) + world * (len(valid) // worlds)  # (worlds, observers, E, n)
        complete = np.asarray((valid[links] | (rows < 0)).all(axis=3))
        used = ((rows >= 0) & complete[..., None])[..., None]
        gradients, dimension = self.elements.gradients, force.shape[1]

        def deformation(vectors: Floats) -> Floats:
            stack = np.where(used, vectors[links], 0.0).swapaxes(3, 4) @ gradients
            return stack.reshape(-1, dimension, dimension)

        def pull(stresses: Floats) -> Floats:
            """(worlds, E, n, d): 2 w P g_a, with P as member a knows it."""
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
    """The group of a projection's energy, and whether the law needs a compass."""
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
    groups: tuple[Group, ...] = ("translation", "rotation", "scaling", "similarity")
    return "affine" if shearing else groups[turning + 2 * resizing], bool(frame_error > _TOLERANCE)
