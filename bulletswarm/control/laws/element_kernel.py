"""The compiled loop over elements.

With A an element's rest matrix, every built-in projection is s R A: `turns` frees the rotation R
and `resizes` frees the scale s within a band. A is I for a full element, the projector onto a flat
element's span, X for a target, 0 for the Dirichlet energy, and a state for a material.
"""

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.control.laws.algebra import (
    IDENTITY,
    TINY,
    ZERO,
    Mat,
    add_to_row,
    added,
    added_outer,
    applied,
    cofactors,
    dot,
    inlined,
    inner,
    kernel,
    product,
    read_matrix,
    read_row,
    scaled,
    times_transposed,
    transposed,
)
from bulletswarm.control.laws.polar import planar_rotation, spatial_rotation
from bulletswarm.control.laws.terms import all_valid, sees_stencil


@inlined
def deformation(
    rows: Ints, member: int, element: int, first_link: int, vectors: Floats, gradients: Floats
) -> Mat:
    """Σ_b x_b g_bᵀ as one member sees it: F from positions, Ḟ from velocities."""
    total = ZERO
    members = rows.shape[2]
    for other in range(members):
        row = rows[member, element, other]
        if row >= 0:
            gradient = read_row(gradients, element * members + other)
            total = added_outer(total, read_row(vectors, first_link + row), gradient)
    return total


@inlined
def nearest_pose(
    f: Mat, rest: Mat, plain: bool, planar: bool, turns: bool, resizes: bool
) -> tuple[Mat, float]:
    """The R and s that bring s R A nearest to F. `plain` says that A is the 3 × 3 identity."""
    rotation, scale = IDENTITY, 1.0
    aligned = f if plain else times_transposed(f, rest)
    if turns:
        rotation = planar_rotation(aligned) if planar else spatial_rotation(aligned)
    if resizes:
        scale = inner(rotation, aligned) / inner(rest, rest)
    return rotation, scale


@inlined
def _without_spin(rate: Mat, pose: Mat, plain: bool) -> Mat:
    """Ḟ − Ω M for the skew Ω that leaves least, where M = R A."""
    moment = times_transposed(rate, pose)
    spin = (moment[2][1] - moment[1][2], moment[0][2] - moment[2][0], moment[1][0] - moment[0][1])
    size = 0.5
    if not plain:
        # A segment has no inertia about its own axis; the excess keeps the inverse finite.
        total = inner(pose, pose) * (1.0 + 1e-9)
        inertia = added(scaled(total, IDENTITY), -1.0, times_transposed(pose, pose))
        adjugate = cofactors(inertia)
        spin, size = applied(adjugate, spin), 1.0 / (dot(inertia[0], adjugate[0]) + TINY)
    skew = ((0.0, -spin[2], spin[1]), (spin[2], 0.0, -spin[0]), (-spin[1], spin[0], 0.0))
    return added(rate, -size, product(skew, pose))


@kernel
def _green_response(f: Mat, rate: Mat, rest: Mat) -> tuple[float, Mat, Mat]:
    """Ψ = ‖G‖² with G = ½ (FᵀF − AᵀA), half its stress, and half its viscous stress."""
    flipped = transposed(f)
    strain = scaled(0.5, added(product(flipped, f), -1.0, product(transposed(rest), rest)))
    mixed = product(flipped, rate)
    strain_rate = scaled(0.5, added(mixed, 1.0, transposed(mixed)))
    return inner(strain, strain), product(f, strain), product(f, strain_rate)


@kernel
def element_forces(
    rows: Ints,
    robots: Ints,
    copies: int,
    positions: Floats,
    velocities: Floats,
    valid: Bools,
    exact: bool,
    stiffness: Floats,
    viscosity: Floats,
    force: Floats,
    band: tuple[float, float],
    gradients: Floats,
    weights: Floats,
    rests: Floats,
    turns: bool,
    resizes: bool,
    green: bool,
) -> float:
    """See `StencilTerm.accumulate`. `gradients` is (E n, 3).

    `rests` holds 3 × 3 matrices: one for all, one for each element, or one for each copy, member
    and element in that order.
    """
    count, members = robots.shape
    shared = exact and all_valid(valid)
    planar = force.shape[1] == 2
    rest = read_matrix(rests, 0)
    plain = len(rests) == 1 and rest == IDENTITY
    damped = False
    for robot in range(len(viscosity)):
        damped |= viscosity[robot] != 0.0
    energy = 0.0
    for copy in range(copies):
        first_link, first_robot = copy * (len(valid) // copies), copy * (len(force) // copies)
        for member in range(1 if shared else members):
            first_rest = (copy * members + member) * count if len(rests) > count else 0
            for element in range(count):
                if not (shared or sees_stencil(rows, member, element, first_link, valid)):
                    continue
                if len(rests) > 1:
                    rest = read_matrix(rests, first_rest + element)
                f = deformation(rows, member, element, first_link, positions, gradients)
                rate = ZERO
                if damped:
                    rate = deformation(rows, member, element, first_link, velocities, gradients)
                if green:
                    density, stress, rate = _green_response(f, rate, rest)
                else:
                    rotation, scale = nearest_pose(f, rest, plain, planar, turns, resizes)
                    pose = rotation if plain else product(rotation, rest)
                    held = min(max(scale, band[0]), band[1]) if resizes else 1.0
                    stress = added(f, -held, pose)
                    density = inner(stress, stress)
                    if damped and turns:
                        rate = _without_spin(rate, pose, plain)
                    if damped and resizes and band[0] < scale < band[1]:
                        rate = added(rate, -inner(rate, pose) / inner(pose, pose), pose)
                weight = weights[element]
                energy += weight * density
                for other in range(0 if shared else member, members if shared else member + 1):
                    robot = first_robot + robots[element, other]
                    total = added(scaled(stiffness[robot], stress), viscosity[robot], rate)
                    gradient = read_row(gradients, element * members + other)
                    add_to_row(force, robot, -2.0 * weight, applied(total, gradient))
    return energy
