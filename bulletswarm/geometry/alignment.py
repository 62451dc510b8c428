"""The best fit of a reference shape to a swarm, and the error that is left."""

import math
from typing import NamedTuple, get_args

import numpy as np

from bulletswarm.arrays import Floats, Group
from bulletswarm.errors import InputError, suggest
from bulletswarm.geometry.mesh.meshing import THIN
from bulletswarm.geometry.rotations import nearest_rotation, nearest_yaw
from bulletswarm.geometry.vectors import (
    IDENTITY,
    ZERO,
    ZERO_MATRIX,
    Vec,
    add,
    add_outer,
    dot,
    inner,
    matvec,
    read_row,
    scale,
    sub,
    write_row,
)
from bulletswarm.kernels import inlined, kernel, monomorphic

# A fit may not shrink the reference further than this, so a collapsed swarm is never a good fit.
SMALLEST_SCALE = 1e-3
# Nor may an affine fit squash one axis to less than this share of another.
SMALLEST_ASPECT = 0.05

_TURNS_AND_SCALES = {
    "translation": (False, False),
    "rotation": (True, False),
    "scaling": (False, True),
    "similarity": (True, True),
}


class Fit(NamedTuple):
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
    if group not in _TURNS_AND_SCALES:
        raise InputError(f"Unknown group '{group}'. {suggest(group, get_args(Group))}")
    if reference.ndim > 2 and reference.shape != positions.shape:
        reference, positions = np.broadcast_arrays(reference, positions)
    # Copies, so that the kernel has one signature whether or not the input is read-only.
    references, swarms = reference.copy().reshape(-1, *shape), positions.copy().reshape(-1, *shape)
    errors, scales = np.empty((2, len(swarms)))
    turns, resizes = _TURNS_AND_SCALES[group]
    _fit_frames(references, swarms, turns, resizes, Fit(errors, scales, fitted=swarms))
    batch = positions.shape[:-2]
    return Fit(
        errors.reshape(batch)[()], scales.reshape(batch)[()], swarms.reshape(positions.shape)
    )


def _affine_fit(reference: Floats, positions: Floats) -> Fit:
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


@inlined
def _mean(points: Floats) -> Vec:
    total = ZERO
    for i in range(len(points)):
        total = add(total, read_row(points, i))
    return total[0] / len(points), total[1] / len(points), total[2] / len(points)


@monomorphic
@kernel
def _fit_frames(references: Floats, swarms: Floats, turns: bool, resizes: bool, fit: Fit) -> None:
    """Fill in the fit of each swarm (T, N, d). There is one reference for all, or one each."""
    frames, count, dimension = swarms.shape
    for frame in range(frames):
        q, p = references[min(frame, len(references) - 1)], swarms[frame]
        origin, centre = _mean(q), _mean(p)
        moment, spread = ZERO_MATRIX, 0.0
        for i in range(count):
            slot = sub(read_row(q, i), origin)
            moment = add_outer(moment, sub(read_row(p, i), centre), slot)
            spread += dot(slot, slot)
        rotation, size, squares = IDENTITY, 1.0, 0.0
        if turns:
            rotation = nearest_yaw(moment) if dimension == 2 else nearest_rotation(moment)
        if resizes and spread > 0:
            size = max(inner(rotation, moment) / spread, SMALLEST_SCALE)
        for i in range(count):
            offset = scale(size, matvec(rotation, sub(read_row(q, i), origin)))
            miss = sub(sub(read_row(p, i), centre), offset)
            squares += dot(miss, miss)
            write_row(fit.fitted[frame], i, add(centre, offset))
        fit.error[frame], fit.scale[frame] = math.sqrt(squares / count) / size, size
