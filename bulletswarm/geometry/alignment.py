"""The best fit of a reference shape to a swarm, and the error that is left."""

import math
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import FREEDOMS, Floats, Group
from bulletswarm.errors import InputError, suggest
from bulletswarm.geometry.mesh.meshing import THIN
from bulletswarm.geometry.vectors import (
    IDENTITY,
    TINY,
    ZERO_MATRIX,
    Mat,
    Vec,
    add,
    add_outer,
    add_scaled,
    cross,
    dot,
    inner,
    matvec,
    mean_row,
    read_row,
    scale,
    scale_matrix,
    sub,
    transposed,
    write_row,
)
from bulletswarm.jit.kernels import inlined, kernel
from bulletswarm.jit.threads import threaded

# A fit may not shrink the reference further than this, so a collapsed swarm is never a good fit.
SMALLEST_SCALE = 1e-3
# Nor may an affine fit squash one axis to less than this share of another.
SMALLEST_ASPECT = 0.05


class Fit(NamedTuple):
    """The best fit of a reference to a swarm, or to each swarm of a batch."""

    error: Floats  # (...): m, the RMS distance to `fitted`, divided by `scale`
    scale: Floats  # (...): positive; for an affine fit, its smallest stretch
    fitted: Floats  # (..., N, d): the reference, moved onto the swarm


def best_fit(reference: Floats, positions: Floats, group: Group) -> Fit:
    """Fit the reference (N, d) or (..., N, d) to positions (..., N, d) within a group of motions.

    Rotations are proper and scales positive, so a mirror image fits only under "affine".
    """
    reference = np.asarray(reference, dtype=np.float64)
    positions = np.asarray(positions, dtype=np.float64)
    shape = positions.shape[-2:]
    if reference.shape[-2:] != shape or shape[1:] not in ((2,), (3,)):
        raise InputError(
            f"positions of shape {positions.shape} do not match a reference of shape "
            f"{reference.shape}; both should end in (robots, 2) or (robots, 3)"
        )
    if group == "affine":
        return _affine_fit(reference, positions)
    if group not in FREEDOMS:
        raise InputError(f"Unknown group '{group}'. {suggest(group, FREEDOMS)}")
    if reference.ndim > 2 and reference.shape != positions.shape:
        reference, positions = np.broadcast_arrays(reference, positions)
    # Copies, so that the kernel has one signature whether or not the input is read-only.
    references = reference.copy().reshape(-1, *shape)
    swarms = positions.copy().reshape(-1, *shape)
    errors, scales = np.empty((2, len(swarms)))
    turns = "turn" in FREEDOMS[group]
    resizes = "resize" in FREEDOMS[group]
    _fit_frames(len(swarms), references, swarms, turns, resizes, Fit(errors, scales, fitted=swarms))
    batch = positions.shape[:-2]
    fitted = swarms.reshape(positions.shape)
    return Fit(errors.reshape(batch)[()], scales.reshape(batch)[()], fitted)


def best_rotation(reference: Floats, positions: Floats) -> Floats:
    """The proper rotation, (d, d), that best lays the reference (N, d) on the positions."""
    moment = (positions - positions.mean(axis=0)).T @ (reference - reference.mean(axis=0))
    # A little of the identity settles the roll of a line, which no fit can see.
    left, _, right = np.linalg.svd(moment + 1e-9 * np.abs(moment).max() * np.eye(len(moment)))
    left[:, -1] *= np.linalg.det(left @ right)
    return left @ right


def _affine_fit(reference: Floats, positions: Floats) -> Fit:
    """Fit by least squares over affine maps, with their smallest stretch bounded from below."""
    centre = positions.mean(axis=-2, keepdims=True)
    basis, extents, _ = np.linalg.svd(
        reference - reference.mean(axis=-2, keepdims=True), full_matrices=False
    )
    extents = extents[..., None, :]
    basis = basis * (extents > 1e-9 * extents[..., :1])
    image = np.swapaxes(positions - centre, -1, -2) @ basis  # (..., d, k): of each principal axis

    # Stretch is judged along the axes on which the reference is not thin; on others it is noise.
    thick = extents > THIN * extents[..., :1]
    linear = np.where(thick & np.isfinite(image), image, 0) / np.where(thick, extents, 1)
    left, stretch, right = np.linalg.svd(linear, full_matrices=False)
    stretch = stretch[..., None, :]
    least = np.maximum(SMALLEST_ASPECT * stretch[..., :1], SMALLEST_SCALE)
    allowed = np.maximum(stretch, least)
    image = image + ((left * (allowed - stretch)) @ right) * extents * thick
    smallest = np.where(thick, allowed, np.inf).min(axis=(-2, -1))

    fitted = centre + basis @ np.swapaxes(image, -1, -2)
    error = np.sqrt(((positions - fitted) ** 2).sum(axis=(-2, -1)) / positions.shape[-2])
    return Fit(error / smallest, smallest, fitted)


@threaded(16)
def _fit_frames(
    start: int, stop: int, references: Floats, swarms: Floats, turns: bool, resizes: bool, fit: Fit
) -> None:
    """Fill in the fit of each swarm (T, N, d). There is one reference for all, or one each."""
    _, count, dimension = swarms.shape
    for frame in range(start, stop):
        q, p = references[min(frame, len(references) - 1)], swarms[frame]
        origin = mean_row(q)
        centre = mean_row(p)
        moment = ZERO_MATRIX
        spread = 0.0
        for i in range(count):
            slot = sub(read_row(q, i), origin)
            moment = add_outer(moment, sub(read_row(p, i), centre), slot)
            spread += dot(slot, slot)
        rotation = IDENTITY
        size = 1.0
        squares = 0.0
        if turns:
            rotation = nearest_yaw(moment) if dimension == 2 else nearest_rotation(moment)
        if resizes and spread > 0:
            size = max(inner(rotation, moment) / spread, SMALLEST_SCALE)
        for i in range(count):
            offset = scale(size, matvec(rotation, sub(read_row(q, i), origin)))
            miss = sub(sub(read_row(p, i), centre), offset)
            squares += dot(miss, miss)
            write_row(fit.fitted[frame], i, add(centre, offset))
        fit.error[frame] = math.sqrt(squares / count) / size
        fit.scale[frame] = size


@inlined
def nearest_yaw(f: Mat) -> Mat:
    """The rotation about z that is nearest to F, in the Frobenius norm."""
    cosine, sine = f[0][0] + f[1][1] + TINY, f[1][0] - f[0][1]
    size = 1.0 / math.sqrt(cosine * cosine + sine * sine)
    return (cosine * size, -sine * size, 0.0), (sine * size, cosine * size, 0.0), IDENTITY[2]


@inlined
def _orthogonalised(a: Vec, b: Vec, u: Vec, v: Vec) -> tuple[Vec, Vec, Vec, Vec]:
    """Apply a Jacobi rotation that makes a and b orthogonal, with a the longer, also to (u, v)."""
    twice = 2.0 * dot(a, b)
    excess = dot(a, a) - dot(b, b)
    lead = abs(excess) + math.sqrt(excess * excess + twice * twice)
    if lead < TINY:
        return a, b, u, v
    cosine, sine = (lead, twice) if excess >= 0.0 else (twice, lead)
    size = 1.0 / math.sqrt(lead * lead + twice * twice)
    cosine, sine = cosine * size, sine * size
    return (
        add_scaled(scale(cosine, a), sine, b),
        add_scaled(scale(cosine, b), -sine, a),
        add_scaled(scale(cosine, u), sine, v),
        add_scaled(scale(cosine, v), -sine, u),
    )


@kernel
def nearest_rotation(f: Mat) -> Mat:
    """The proper rotation that is nearest to F, in the Frobenius norm.

    It is found by a one-sided Jacobi SVD, which also serves an F with many nearest rotations.
    """
    size = inner(f, f)
    if size < TINY:
        return IDENTITY
    a, b, c = transposed(scale_matrix(1.0 / math.sqrt(size), f))
    u, v, w = IDENTITY
    for _ in range(12):
        a, b, u, v = _orthogonalised(a, b, u, v)
        a, c, u, w = _orthogonalised(a, c, u, w)
        b, c, v, w = _orthogonalised(b, c, v, w)
        if abs(dot(a, b)) + abs(dot(a, c)) < 1e-15:
            break
    a = scale(1.0 / math.sqrt(dot(a, a)), a)
    b = add_scaled(b, -dot(a, b), a)
    if dot(b, b) < 1e-28:  # rank one: any perpendicular serves
        b = cross(a, IDENTITY[0] if abs(a[0]) < 0.7 else IDENTITY[1])
    b = scale(1.0 / math.sqrt(dot(b, b)), b)
    # Completing both frames by cross products flips the weakest direction of an inverted F.
    return add_outer(add_outer(add_outer(ZERO_MATRIX, a, u), b, v), cross(a, b), cross(u, v))
