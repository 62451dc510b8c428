"""The compiled loop over elements.

With A an element's rest matrix, every built-in projection is s R A: `turns` frees the rotation R
and `resizes` frees the scale s within a band. A is I for a full element, the projector onto a flat
element's span, X for a target, 0 for the Dirichlet energy, and a state for a material.
"""

import numpy as np

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.control.laws.algebra import (
    IDENTITY,
    ZERO,
    add_to_row,
    added,
    added_outer,
    applied,
    cofactors,
    dot,
    inlined,
    inner,
    kernel,
    plus,
    product,
    read_matrix,
    read_row,
    scaled,
    times,
    times_transposed,
    transposed,
)
from bulletswarm.control.laws.blocks import (
    ALIGNED,
    DEFORMATION,
    DENSITY,
    LANES,
    POSE,
    RATE,
    REST,
    ROTATION,
    SCALE,
    load,
    store,
)
from bulletswarm.control.laws.polar import planar_rotations, spatial_rotations
from bulletswarm.control.laws.terms import Band, all_valid, sees_stencil


@inlined
def _gather(
    block: Floats, at: int, rows: Ints, members: int, first: int, vectors: Floats, slopes: Floats
) -> None:
    for lane in range(len(rows)):
        total = ZERO
        for other in range(members):
            row = rows[lane, other]
            if row >= 0:
                gradient = read_row(slopes, lane * members + other)
                total = added_outer(total, read_row(vectors, first + row), gradient)
        store(block, at + lane, total)


@inlined
def gather(
    block: Floats, at: int, rows: Ints, first_link: int, vectors: Floats, slopes: Floats
) -> None:
    """Σ_b x_b g_bᵀ for one block's rows and gradients: F from positions, Ḟ from velocities."""
    if rows.shape[1] == 4 and vectors.shape[1] == 3 and slopes.shape[1] == 3:
        _gather(block, at, rows, 4, first_link, vectors, slopes)  # unrolled for tetrahedra
    else:
        _gather(block, at, rows, rows.shape[1], first_link, vectors, slopes)


@inlined
def _scatter(
    block: Floats,
    mesh: tuple[Ints, Floats, Floats],
    chosen: tuple[int, int],
    first_robot: int,
    gains: tuple[Floats, Floats, bool],
    force: Floats,
) -> None:
    """Add each lane's force on the range of members `chosen`."""
    robots, slopes, weights = mesh
    stiffness, viscosity, damped = gains
    for lane in range(len(robots)):
        stress, rate = load(block, DEFORMATION + lane), load(block, RATE + lane)
        weight = -2.0 * weights[lane]
        for member in range(chosen[0], chosen[1]):
            robot = np.uint64(first_robot + robots[lane, member])
            gradient = read_row(slopes, lane * robots.shape[1] + member)
            pull = times(stiffness[robot], applied(stress, gradient))
            if damped:
                pull = plus(pull, viscosity[robot], applied(rate, gradient))
            add_to_row(force, robot, weight, pull)


@kernel
def fit_poses(
    block: Floats, lanes: int, plain: bool, planar: bool, turns: bool, resizes: bool
) -> None:
    """The ROTATION R, SCALE s and POSE R A that bring s R A nearest to F.

    `plain` says that every A is the 3 × 3 identity. Only the parts that are free are written.
    """
    if turns:
        if plain:
            for lane in range(lanes):
                store(block, ALIGNED + lane, load(block, DEFORMATION + lane))
        else:
            for lane in range(lanes):
                f, rest = load(block, DEFORMATION + lane), load(block, REST + lane)
                store(block, ALIGNED + lane, times_transposed(f, rest))
        if planar:
            planar_rotations(block, lanes)
        else:
            spatial_rotations(block, lanes)
        for lane in range(lanes):
            rotation, rest = load(block, ROTATION + lane), load(block, REST + lane)
            store(block, POSE + lane, product(rotation, rest))
    else:
        for lane in range(lanes):
            store(block, POSE + lane, load(block, REST + lane))
    if resizes:
        for lane in range(lanes):
            pose = load(block, POSE + lane)
            block[SCALE + lane] = inner(load(block, DEFORMATION + lane), pose) / inner(pose, pose)


@inlined
def held_scale(block: Floats, lane: int, resizes: bool, band: Band) -> float:
    return min(max(block[SCALE + lane], band[0]), band[1]) if resizes else 1.0


@kernel
def _residuals(block: Floats, lanes: int, resizes: bool, band: Band) -> None:
    """Ψ = ‖F − s R A‖². F − s R A takes the place of F."""
    for lane in range(lanes):
        scale = held_scale(block, lane, resizes, band)
        residual = added(load(block, DEFORMATION + lane), -scale, load(block, POSE + lane))
        block[DENSITY + lane] = inner(residual, residual)
        store(block, DEFORMATION + lane, residual)


@kernel
def _strain_rates(block: Floats, lanes: int, turns: bool, resizes: bool, band: Band) -> None:
    """Take from RATE its free parts: Ω M with Ω skew, and a multiple of M, where M is POSE."""
    if turns:
        for lane in range(lanes):
            rate, pose = load(block, RATE + lane), load(block, POSE + lane)
            m = times_transposed(rate, pose)
            moment = (m[2][1] - m[1][2], m[0][2] - m[2][0], m[1][0] - m[0][1])
            # A segment has no inertia about its own axis; the excess keeps the inverse finite.
            total = inner(pose, pose) * (1.0 + 1e-10)
            inertia = added(scaled(total, IDENTITY), -1.0, times_transposed(pose, pose))
            adjugate = cofactors(inertia)
            x, y, z = times(1.0 / dot(inertia[0], adjugate[0]), applied(adjugate, moment))
            spin = ((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0))
            store(block, RATE + lane, added(rate, -1.0, product(spin, pose)))
    if resizes:
        for lane in range(lanes):
            rate, pose = load(block, RATE + lane), load(block, POSE + lane)
            free = (band[0] < block[SCALE + lane]) & (block[SCALE + lane] < band[1])
            store(
                block,
                RATE + lane,
                added(rate, -(free * inner(rate, pose)) / inner(pose, pose), pose),
            )


@kernel
def _green_stresses(block: Floats, lanes: int) -> None:
    """Ψ = ‖G‖² with G = ½ (FᵀF − AᵀA). F G and F Ġ take the places of F and Ḟ."""
    for lane in range(lanes):
        f, rest = load(block, DEFORMATION + lane), load(block, REST + lane)
        strain = scaled(
            0.5, added(product(transposed(f), f), -1.0, product(transposed(rest), rest))
        )
        mixed = product(transposed(f), load(block, RATE + lane))
        block[DENSITY + lane] = inner(strain, strain)
        store(block, DEFORMATION + lane, product(f, strain))
        store(block, RATE + lane, product(f, scaled(0.5, added(mixed, 1.0, transposed(mixed)))))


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
    band: Band,
    gradients: Floats,
    weights: Floats,
    rests: Floats,
    turns: bool,
    resizes: bool,
    green: bool,
    block: Floats,
) -> float:
    """See `StencilTerm.accumulate`. `gradients` is (E n, 3).

    `rests` holds 3 × 3 matrices: one for all, one for each element, or one for each copy, member
    and element in that order.
    """
    count, members = robots.shape
    shared, planar = exact and all_valid(valid), force.shape[1] == 2
    plain = len(rests) == 1 and read_matrix(rests, 0) == IDENTITY
    damped = False
    for robot in range(len(viscosity)):
        damped |= viscosity[robot] != 0.0
    for lane in range(min(LANES, count)):
        store(block, REST + lane, read_matrix(rests, 0))
        store(block, RATE + lane, ZERO)
    energy, gains = 0.0, (stiffness, viscosity, damped)
    for copy in range(copies):
        first_link, first_robot = copy * (len(valid) // copies), copy * (len(force) // copies)
        for member in range(1 if shared else members):
            first_rest = (copy * members + member) * count if len(rests) > count else 0
            for start in range(0, count, LANES):
                lanes = min(LANES, count - start)
                links, slopes = rows[member, start : start + lanes], gradients[start * members :]
                gather(block, DEFORMATION, links, first_link, positions, slopes)
                if damped:
                    gather(block, RATE, links, first_link, velocities, slopes)
                if len(rests) > 1:
                    for lane in range(lanes):
                        store(block, REST + lane, read_matrix(rests, first_rest + start + lane))
                if green:
                    _green_stresses(block, lanes)
                else:
                    fit_poses(block, lanes, plain, planar, turns, resizes)
                    if damped:
                        _strain_rates(block, lanes, turns, resizes, band)
                    _residuals(block, lanes, resizes, band)
                mesh = robots[start : start + lanes], slopes, weights[start : start + lanes]
                for lane in range(lanes):
                    if shared:
                        energy += mesh[2][lane] * block[DENSITY + lane]
                    elif not sees_stencil(rows, member, start + lane, first_link, valid):
                        store(block, DEFORMATION + lane, ZERO)
                        store(block, RATE + lane, ZERO)
                if shared and members == 4 and force.shape[1] == 3 and slopes.shape[1] == 3:
                    _scatter(block, mesh, (0, 4), first_robot, gains, force)  # unrolled
                else:
                    chosen = (0, members) if shared else (member, member + 1)
                    _scatter(block, mesh, chosen, first_robot, gains, force)
    return energy
