"""The best fit of a reference shape to a swarm, and the error that is left."""

import math
from typing import NamedTuple, get_args

import numpy as np
from numba import njit

from bulletswarm.arrays import Floats, Group
from bulletswarm.errors import InputError, suggest
from bulletswarm.geometry.mesh.meshing import THIN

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
    if reference.ndim > 2:
        reference, positions = np.broadcast_arrays(reference, positions)
    # Copies, so that the kernel has one signature whether or not the input is read-only.
    fitted = positions.copy()
    figures = np.empty((2, *positions.shape[:-2]))
    _fit_in_place(
        reference.copy().reshape(-1, *shape),
        fitted.reshape(-1, *shape),
        figures.reshape(2, -1),
        *_TURNS_AND_SCALES[group],
    )
    return Fit(figures[0], figures[1], fitted)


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
    scale = np.where(thick, allowed, np.inf).min(axis=(-2, -1))

    fitted = centre + basis @ np.swapaxes(image, -1, -2)
    error = np.sqrt(((positions - fitted) ** 2).sum(axis=(-2, -1)) / positions.shape[-2])
    return Fit(error / scale, scale, fitted)


@njit(cache=True)
def _diagonalise(matrix: Floats, vectors: Floats) -> None:
    """Jacobi's method on a symmetric 4 × 4 matrix. The eigenvectors are columns."""
    size = 0.0
    for i in range(4):
        for j in range(4):
            vectors[i, j] = 1.0 if i == j else 0.0
            size += abs(matrix[i, j])
    for _ in range(16):
        settled = True
        for i in range(3):
            for j in range(i + 1, 4):
                if not abs(matrix[i, j]) > 1e-17 * size:
                    continue
                settled = False
                cotangent = (matrix[j, j] - matrix[i, i]) / (2 * matrix[i, j])
                tangent = 1 / (cotangent + math.copysign(math.sqrt(cotangent**2 + 1), cotangent))
                cos = 1 / math.sqrt(tangent**2 + 1)
                sin = tangent * cos
                for k in range(4):
                    a, b = matrix[k, i], matrix[k, j]
                    matrix[k, i], matrix[k, j] = cos * a - sin * b, sin * a + cos * b
                    a, b = vectors[k, i], vectors[k, j]
                    vectors[k, i], vectors[k, j] = cos * a - sin * b, sin * a + cos * b
                for k in range(4):
                    a, b = matrix[i, k], matrix[j, k]
                    matrix[i, k], matrix[j, k] = cos * a - sin * b, sin * a + cos * b
                matrix[i, j] = matrix[j, i] = 0.0
        if settled:
            break


@njit(cache=True)
def _best_rotation(moment: Floats, dimension: int, rotation: Floats, scratch: Floats) -> None:
    """The proper rotation R that maximises tr(R moment), for moment = Σ q pᵀ.

    In 3D its quaternion is the top eigenvector of a 4 × 4 matrix (Horn, 1987).
    """
    if dimension == 2:
        angle = math.atan2(moment[0, 1] - moment[1, 0], moment[0, 0] + moment[1, 1])
        rotation[0, 0] = rotation[1, 1] = math.cos(angle)
        rotation[1, 0] = math.sin(angle)
        rotation[0, 1] = -rotation[1, 0]
        return
    horn, vectors = scratch[0], scratch[1]
    trace = moment[0, 0] + moment[1, 1] + moment[2, 2]
    horn[3, 3] = trace
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        horn[i, i] = 2 * moment[i, i] - trace
        horn[i, j] = horn[j, i] = moment[i, j] + moment[j, i]
        horn[i, 3] = horn[3, i] = moment[j, k] - moment[k, j]
    _diagonalise(horn, vectors)
    top = 3
    for i in range(3):
        if horn[i, i] > horn[top, top]:
            top = i
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        x, y, z, w = vectors[i, top], vectors[j, top], vectors[k, top], vectors[3, top]
        rotation[i, i] = 1 - 2 * (y * y + z * z)
        rotation[i, j] = 2 * (x * y - z * w)
        rotation[j, i] = 2 * (x * y + z * w)


@njit(cache=True)
def _fit_in_place(
    references: Floats, swarms: Floats, figures: Floats, turns: bool, scales: bool
) -> None:
    """Replace each swarm (T, N, d) by its fit, and write its error and scale to figures (2, T).

    There is one reference for all, or one each. They are left centred.
    """
    frames, count, dimension = swarms.shape
    centre, moment, rotation = np.empty(3), np.empty((3, 3)), np.empty((3, 3))
    scratch = np.empty((2, 4, 4))
    spread = 0.0
    for frame in range(frames):
        q, p = references[min(frame, len(references) - 1)], swarms[frame]
        if frame < len(references):
            spread = 0.0
            for a in range(dimension):
                mean = 0.0
                for i in range(count):
                    mean += q[i, a]
                for i in range(count):
                    q[i, a] -= mean / count
                    spread += q[i, a] ** 2
        for b in range(dimension):
            centre[b] = 0.0
            for i in range(count):
                centre[b] += p[i, b]
            centre[b] /= count
            for a in range(dimension):
                total = 0.0
                for i in range(count):
                    total += q[i, a] * (p[i, b] - centre[b])
                moment[a, b] = total
                rotation[a, b] = 1.0 if a == b else 0.0
        if turns:
            _best_rotation(moment, dimension, rotation, scratch)
        scale = 1.0
        if scales and spread > 0:
            overlap = 0.0
            for a in range(dimension):
                for b in range(dimension):
                    overlap += rotation[b, a] * moment[a, b]
            scale = max(overlap / spread, SMALLEST_SCALE)
        squares = 0.0
        for i in range(count):
            for b in range(dimension):
                offset = 0.0
                for a in range(dimension):
                    offset += scale * rotation[b, a] * q[i, a]
                squares += (p[i, b] - centre[b] - offset) ** 2
                p[i, b] = centre[b] + offset
        figures[0, frame] = math.sqrt(squares / count) / scale
        figures[1, frame] = scale
