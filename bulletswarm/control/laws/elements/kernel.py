"""The compiled loop over elements.

With A an element's rest matrix, every built-in projection is s R A: `turns` frees the rotation R
and `resizes` frees the scale s within a band. A is I for a full element, the projector onto a flat
element's span, X for a target, 0 for the Dirichlet energy, and a state for a material.

A block holds elements side by side, so that loops over them use SIMD. It is one flat array with
fixed offsets: only then can LLVM tell that its parts do not overlap.
"""

import math
from typing import NamedTuple

import numpy as np

from bulletswarm.control.laws.terms import Band, ForceQuery, Stencils, is_whole, sees_stencil
from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.geometry.alignment import nearest_rotation, nearest_yaw
from bulletswarm.geometry.vectors import (
    IDENTITY,
    TINY,
    ZERO_MATRIX,
    Mat,
    add_matrix,
    add_outer,
    add_scaled,
    add_to_row,
    cofactors,
    dot,
    inner,
    matmul,
    matmul_transposed,
    matvec,
    read_matrix,
    read_row,
    scale,
    scale_matrix,
    transposed,
)
from bulletswarm.jit.kernels import inlined, kernel
from bulletswarm.jit.native import scratch
from bulletswarm.jit.threads import threaded

LANES = 64  # elements in a block

# Where each 3 × 3 matrix starts, and then each number.
DEFORMATION, RATE, REST, ALIGNED, ROTATION, POSE = range(0, 54 * LANES, 9 * LANES)
SCALE, DENSITY, SQUARES, MINORS, VOLUME, TRACE, MARGIN, STEP = range(54 * LANES, 62 * LANES, LANES)
BLOCK_SIZE = STEP + LANES

# The closed form loses digits as the square of (σ₂ + σ₃) / σ₁. This gap keeps twelve of them.
_SMALLEST_GAP = 0.01
_CONVERGED = 1e-9  # a Newton step this small leaves an error below rounding
_NEWTON_STEPS = 10
_CHUNK = 256  # elements that are worth a thread
_MOST_CHUNKS = 8  # of one mesh
_BULK = 2.0  # at rest, the neo-Hookean Ψ is ‖ε‖² + ½ _BULK (tr ε)²


@inlined
def load(block: Floats, at: int) -> Mat:
    """Read one lane's matrix from a block."""
    return (
        (block[at], block[at + LANES], block[at + 2 * LANES]),
        (block[at + 3 * LANES], block[at + 4 * LANES], block[at + 5 * LANES]),
        (block[at + 6 * LANES], block[at + 7 * LANES], block[at + 8 * LANES]),
    )


@inlined
def store(block: Floats, at: int, a: Mat) -> None:
    """Write one lane's matrix into a block."""
    block[at], block[at + LANES], block[at + 2 * LANES] = a[0]
    block[at + 3 * LANES], block[at + 4 * LANES], block[at + 5 * LANES] = a[1]
    block[at + 6 * LANES], block[at + 7 * LANES], block[at + 8 * LANES] = a[2]


@kernel
def planar_rotations(block: Floats, lanes: int) -> None:
    """Set ROTATION to the turn about z that is nearest to ALIGNED."""
    for lane in range(lanes):
        store(block, ROTATION + lane, nearest_yaw(load(block, ALIGNED + lane)))


@kernel
def spatial_rotations(block: Floats, lanes: int) -> None:
    """Set ROTATION to the R in SO(3) that maximises t = tr(RᵀF), with F in ALIGNED.

    With σ₃ signed as det F, t = σ₁ + σ₂ + σ₃ is the largest root of a quartic in the invariants of
    F, and R = ∂t/∂F follows by implicit differentiation.
    """
    for lane in range(lanes):
        f = load(block, ALIGNED + lane)
        cofactor = cofactors(f)
        squares = inner(f, f)
        minors = inner(cofactor, cofactor)
        block[SQUARES + lane] = squares
        block[MINORS + lane] = minors
        block[VOLUME + lane] = dot(f[0], cofactor[0])
        # An upper bound, from which Newton's method is monotone.
        block[TRACE + lane] = math.sqrt(squares + 2.0 * math.sqrt(3.0 * minors))
        block[STEP + lane] = math.inf
    for _ in range(_NEWTON_STEPS):
        moving = 0
        for lane in range(lanes):
            trace = block[TRACE + lane]
            volume = block[VOLUME + lane]
            pairs = 0.5 * (trace * trace - block[SQUARES + lane])  # σ₁σ₂ + σ₂σ₃ + σ₃σ₁
            excess = pairs * pairs - block[MINORS + lane] - 2.0 * volume * trace
            step = 0.5 * excess / (pairs * trace - volume)
            # A lane that is done stands still, so its result does not depend on the others.
            step = step if block[STEP + lane] > _CONVERGED * trace else 0.0
            # Near rank one the step is rounding over rounding: of any size and either sign.
            block[TRACE + lane] = trace - step
            block[STEP + lane] = abs(step)
            moving += abs(step) > _CONVERGED * trace
        if not moving:
            break
    for lane in range(lanes):
        f = load(block, ALIGNED + lane)
        trace = block[TRACE + lane]
        squares = block[SQUARES + lane]
        pairs = 0.5 * (trace * trace - squares)
        gap = pairs * trace - block[VOLUME + lane]  # (σ₁ + σ₂)(σ₂ + σ₃)(σ₃ + σ₁)
        slope = add_matrix(scale_matrix(pairs + squares, f), trace, cofactors(f))
        slope = add_matrix(slope, -1.0, matmul(matmul_transposed(f, f), f))
        store(block, ROTATION + lane, scale_matrix(1.0 / gap, slope))
        block[MARGIN + lane] = gap - _SMALLEST_GAP * squares * trace
    for lane in range(lanes):
        converged = block[STEP + lane] <= _CONVERGED * block[TRACE + lane]
        if not (converged and block[MARGIN + lane] > TINY):
            store(block, ROTATION + lane, nearest_rotation(load(block, ALIGNED + lane)))


class ElementMesh(NamedTuple):
    """The elements and their density, as the kernels take them."""

    gradients: Floats  # (E n, 3)
    weights: Floats  # (E,)
    # 3 × 3 matrices: one for all, one for each element, or one for each world, member and element
    rests: Floats
    turns: bool
    resizes: bool
    green: bool
    hookean: bool


class Lanes(NamedTuple):
    """The elements in a block, as one of their members measures them."""

    rows: Ints  # (lanes, n) as in `Stencils`
    first_link: int  # of their world
    slopes: Floats  # gradients, from the first lane's on


@inlined
def _gather(block: Floats, at: int, lanes: Lanes, members: int, vectors: Floats) -> None:
    rows, first, slopes = lanes
    for lane in range(len(rows)):
        total = ZERO_MATRIX
        for other in range(members):
            row = rows[lane, other]
            if row >= 0:
                gradient = read_row(slopes, lane * members + other)
                total = add_outer(total, read_row(vectors, first + row), gradient)
        store(block, at + lane, total)


@inlined
def gather(block: Floats, at: int, lanes: Lanes, vectors: Floats) -> None:
    """Compute Σ_b x_b g_bᵀ for each lane: F from positions, and Ḟ from velocities."""
    if lanes.rows.shape[1] == 4 and vectors.shape[1] == 3 and lanes.slopes.shape[1] == 3:
        _gather(block, at, lanes, 4, vectors)  # unrolled for tetrahedra
    else:
        _gather(block, at, lanes, lanes.rows.shape[1], vectors)


class _Targets(NamedTuple):
    """The robots that a block's forces go to."""

    robots: Ints  # (lanes, n)
    first_robot: int  # of their world
    slopes: Floats
    weights: Floats  # (lanes,)
    damped: bool
    force: Floats


@inlined
def _scatter(block: Floats, targets: _Targets, start: int, stop: int, query: ForceQuery) -> None:
    """Add each lane's force on its members from `start` to `stop`."""
    robots = targets.robots
    for lane in range(len(robots)):
        stress = load(block, DEFORMATION + lane)
        rate = load(block, RATE + lane)
        weight = -2.0 * targets.weights[lane]
        for member in range(start, stop):
            robot = np.uint64(targets.first_robot + robots[lane, member])
            gradient = read_row(targets.slopes, lane * robots.shape[1] + member)
            pull = scale(query.stiffness[robot], matvec(stress, gradient))
            if targets.damped:
                pull = add_scaled(pull, query.viscosity[robot], matvec(rate, gradient))
            add_to_row(targets.force, robot, weight, pull)


@kernel
def fit_poses(
    block: Floats, lanes: int, plain: bool, planar: bool, turns: bool, resizes: bool
) -> None:
    """Find the ROTATION R, SCALE s and POSE R A that bring s R A nearest to F.

    `plain` says that every A is the 3 × 3 identity. Only the parts that are free are written.
    """
    if turns:
        if plain:
            for lane in range(lanes):
                store(block, ALIGNED + lane, load(block, DEFORMATION + lane))
        else:
            for lane in range(lanes):
                f = load(block, DEFORMATION + lane)
                rest = load(block, REST + lane)
                store(block, ALIGNED + lane, matmul_transposed(f, rest))
        if planar:
            planar_rotations(block, lanes)
        else:
            spatial_rotations(block, lanes)
        for lane in range(lanes):
            rotation = load(block, ROTATION + lane)
            rest = load(block, REST + lane)
            store(block, POSE + lane, matmul(rotation, rest))
    else:
        for lane in range(lanes):
            store(block, POSE + lane, load(block, REST + lane))
    if resizes:
        for lane in range(lanes):
            pose = load(block, POSE + lane)
            block[SCALE + lane] = inner(load(block, DEFORMATION + lane), pose) / inner(pose, pose)


@inlined
def held_scale(block: Floats, lane: int, resizes: bool, band: Band) -> float:
    """The scale of one lane, held within the band; 1 if the size is not free."""
    return min(max(block[SCALE + lane], band[0]), band[1]) if resizes else 1.0


@kernel
def _residuals(block: Floats, lanes: int, resizes: bool, band: Band) -> None:
    """Compute Ψ = ‖F − s R A‖², and put F − s R A in the place of F."""
    for lane in range(lanes):
        factor = held_scale(block, lane, resizes, band)
        residual = add_matrix(load(block, DEFORMATION + lane), -factor, load(block, POSE + lane))
        block[DENSITY + lane] = inner(residual, residual)
        store(block, DEFORMATION + lane, residual)


@kernel
def _strain_rates(block: Floats, lanes: int, turns: bool, resizes: bool, band: Band) -> None:
    """Take from RATE its free parts: Ω M with Ω skew, and a multiple of M, where M is POSE."""
    if turns:
        for lane in range(lanes):
            rate = load(block, RATE + lane)
            pose = load(block, POSE + lane)
            m = matmul_transposed(rate, pose)
            moment = (m[2][1] - m[1][2], m[0][2] - m[2][0], m[1][0] - m[0][1])
            # A segment has no inertia about its own axis; the excess keeps the inverse finite.
            total = inner(pose, pose) * (1.0 + 1e-10)
            inertia = add_matrix(scale_matrix(total, IDENTITY), -1.0, matmul_transposed(pose, pose))
            adjugate = cofactors(inertia)
            x, y, z = scale(1.0 / dot(inertia[0], adjugate[0]), matvec(adjugate, moment))
            turning = ((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0))
            store(block, RATE + lane, add_matrix(rate, -1.0, matmul(turning, pose)))
    if resizes:
        for lane in range(lanes):
            rate = load(block, RATE + lane)
            pose = load(block, POSE + lane)
            free = (band[0] < block[SCALE + lane]) & (block[SCALE + lane] < band[1])
            growth = free * inner(rate, pose) / inner(pose, pose)
            store(block, RATE + lane, add_matrix(rate, -growth, pose))


@kernel
def _green_stresses(block: Floats, lanes: int) -> None:
    """Compute Ψ = ‖G‖² with G = ½ (FᵀF − AᵀA), and put F G and F Ġ in the places of F and Ḟ."""
    for lane in range(lanes):
        f = load(block, DEFORMATION + lane)
        rest = load(block, REST + lane)
        stretch = add_matrix(matmul(transposed(f), f), -1.0, matmul(transposed(rest), rest))
        mixed = matmul(transposed(f), load(block, RATE + lane))
        strain = scale_matrix(0.5, stretch)
        strain_rate = scale_matrix(0.5, add_matrix(mixed, 1.0, transposed(mixed)))
        block[DENSITY + lane] = inner(strain, strain)
        store(block, DEFORMATION + lane, matmul(f, strain))
        store(block, RATE + lane, matmul(f, strain_rate))


@kernel
def _hookean_stresses(block: Floats, lanes: int, planar: bool) -> None:
    """Compute Ψ = μ/2 (‖F‖² − log(1 + ‖F‖²)) + λ/2 (det F − α)², less its value at rest.

    Half of ∂Ψ/∂F takes the place of F. RATE, free of spin, gains the rate of swelling along POSE.
    """
    d = 2.0 if planar else 3.0
    shear = (d + 1) / d
    bulk = _BULK + 1 - 2 * shear / (d + 1) ** 2
    alpha = 1 + 1 / bulk  # so that there is no stress at rest
    for lane in range(lanes):
        f = load(block, DEFORMATION + lane)
        pose = load(block, POSE + lane)
        squares = inner(f, f)
        cofactor = cofactors(f)
        if planar:
            cofactor = (f[1][1], -f[1][0], 0.0), (-f[0][1], f[0][0], 0.0), (0.0, 0.0, 0.0)
        volume = dot(f[0], cofactor[0])
        stretch = squares - d
        energy = shear * (stretch - math.log1p(stretch / (d + 1)))
        energy += bulk * (volume - 1) * (volume + 1 - 2 * alpha)
        block[DENSITY + lane] = max(0.5 * energy, 0.0)  # rounding must not take it below zero
        stress = scale_matrix(0.5 * shear * squares / (1 + squares), f)
        store(
            block, DEFORMATION + lane, add_matrix(stress, 0.5 * bulk * (volume - alpha), cofactor)
        )
        rate = load(block, RATE + lane)
        store(block, RATE + lane, add_matrix(rate, 0.5 * _BULK * inner(rate, pose), pose))


def element_forces(stencils: Stencils, query: ForceQuery, mesh: ElementMesh) -> float:
    """Answer a query for a mesh, and return V if the query is exact.

    A large mesh is cut into chunks that add up their own forces, for threads to take. The cuts
    depend on its size alone, and so does the rounding of the sum.
    """
    count, members = stencils.robots.shape
    work = count if query.exact else count * members
    chunks = 1
    while chunks < _MOST_CHUNKS and work >= 2 * chunks * _CHUNK:
        chunks *= 2
    forces = query.force[None] if chunks == 1 else np.zeros((chunks, *query.force.shape))
    energies = np.empty(chunks * stencils.worlds)
    _chunk_forces(len(energies), stencils, query, mesh, forces, energies)
    if chunks > 1:
        query.force[:] += forces.sum(axis=0)
    return sum(energies.tolist())


@threaded(1)
def _chunk_forces(
    first: int,
    last: int,
    stencils: Stencils,
    query: ForceQuery,
    mesh: ElementMesh,
    forces: Floats,
    energies: Floats,
) -> None:
    """Compute the forces and the energies of the chunks from `first` to `last`, over all worlds."""
    rows, robots, worlds, band = stencils
    block = scratch(BLOCK_SIZE, np.float64)
    rests = mesh.rests
    count, members = robots.shape
    whole = is_whole(query)
    planar = forces.shape[2] == 2
    shared = whole and query.exact  # all members of an element would compute the same
    plain = len(rests) == 1 and read_matrix(rests, 0) == IDENTITY
    pulled = damped = False
    for robot in range(len(query.force)):
        pulled |= query.stiffness[robot] != 0.0
        damped |= query.viscosity[robot] != 0.0
    for lane in range(min(LANES, count)):
        store(block, REST + lane, read_matrix(rests, 0))
        store(block, RATE + lane, ZERO_MATRIX)
    blocks = (count + LANES - 1) // LANES
    passes = blocks if shared else blocks * members  # each member has its own measurements
    for number in range(first, last):
        world, chunk = divmod(number, len(forces))
        first_link = world * (len(query.valid) // worlds)
        first_robot = world * (len(query.force) // worlds)
        energy = 0.0
        for turn in range(chunk * passes // len(forces), (chunk + 1) * passes // len(forces)):
            member = turn // blocks
            start = turn % blocks * LANES
            first_rest = (world * members + member) * count if len(rests) > count else 0
            used = min(LANES, count - start)
            slopes = mesh.gradients[start * members :]
            lanes = Lanes(rows[member, start : start + used], first_link, slopes)
            gather(block, DEFORMATION, lanes, query.positions)
            if damped:
                gather(block, RATE, lanes, query.velocities)
            if len(rests) > 1:
                for lane in range(used):
                    store(block, REST + lane, read_matrix(rests, first_rest + start + lane))
            if mesh.green:
                _green_stresses(block, used)
            else:
                fit_poses(block, used, plain, planar, mesh.turns, mesh.resizes)
                if damped:
                    _strain_rates(block, used, mesh.turns, mesh.resizes, band)
                if mesh.hookean:
                    _hookean_stresses(block, used, planar)
                else:
                    _residuals(block, used, mesh.resizes, band)
            weights = mesh.weights[start : start + used]
            for lane in range(used if shared or not whole else 0):
                if shared:
                    energy += weights[lane] * block[DENSITY + lane]
                elif not sees_stencil(rows, member, start + lane, first_link, query.valid):
                    store(block, DEFORMATION + lane, ZERO_MATRIX)
                    store(block, RATE + lane, ZERO_MATRIX)
            if not (pulled or damped):
                continue
            moved = robots[start : start + used]
            targets = _Targets(moved, first_robot, slopes, weights, damped, forces[chunk])
            if shared and members == 4 and not planar and slopes.shape[1] == 3:
                _scatter(block, targets, 0, 4, query)  # unrolled
            elif not (shared or planar) and slopes.shape[1] == 3:
                _scatter(block, targets, member, member + 1, query)  # likewise
            else:
                _scatter(block, targets, member, members if shared else member + 1, query)
        energies[number] = energy
