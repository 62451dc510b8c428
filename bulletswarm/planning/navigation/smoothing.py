"""Smooths the tracks of a flow, and keeps them clear of obstacles and of each other."""

import numpy as np
from scipy.spatial import cKDTree

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.geometry.vectors import add_scaled, add_to_row, dot, read, write
from bulletswarm.jit.kernels import kernel
from bulletswarm.planning.leg_trajectory import progress
from bulletswarm.planning.navigation.distance_field import (
    DistanceField,
    distance_at,
    distances_at,
    inside,
)
from bulletswarm.planning.navigation.flow import Rules, gap_between

_ROUNDS = 24
_FREE_ROUNDS = 3  # at the end, to take out the kinks that the pushes leave
_WATCHED = 1.5  # separations; pairs that are further apart cannot come too near
_WIDER = 0.35  # share of a berth by which a track may be moved away from an obstacle
_PUSH = 0.5  # share of a shortfall that one round makes up
_EASING = 10  # rows over which the smoothing sets in, or the fixed ones would end in a kink
_AT_REST = 13  # rows that are added at the end, into which the stop can spread


def smoothed(field: DistanceField, rules: Rules, tracks: Floats) -> Floats:
    """Diffuse `tracks` (T, N, 3) in time. The first three rows stay, and the last three agree."""
    tracks = np.concatenate([tracks, np.repeat(tracks[-1:], _AT_REST, axis=0)])
    points = tracks[3:-3].reshape(-1, 3)
    ends = distances_at(field, tracks[-1])
    rough = tracks[3 : 3 + _EASING].copy()
    berths = np.minimum(distances_at(field, points) + _WIDER * rules.berth, rules.berth)
    berths = np.minimum(
        berths, np.tile(np.where(ends < rules.berth, ends, np.inf), len(tracks) - 6)
    )
    scaled = points * [1, 1, np.sqrt(rules.squash)]
    watched = _WATCHED * rules.separation
    moments = 2 * watched * (np.arange(len(points)) // tracks.shape[1])  # keep the rows apart
    tree = cKDTree(np.column_stack([scaled, moments]), balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(watched, output_type="ndarray")
    apart = np.linalg.norm(scaled[pairs[:, 0]] - scaled[pairs[:, 1]], axis=1)
    separations = np.clip(apart, rules.least_separation, rules.separation)
    for left in reversed(range(_ROUNDS)):
        tracks[3:-3] = (tracks[2:-4] + 2 * tracks[3:-3] + tracks[4:-2]) / 4
        if left >= _FREE_ROUNDS:
            steps = (tracks[4:-2] - tracks[2:-4]).reshape(-1, 3)
            _push_clear(field, rules, points, steps, berths, pairs, separations)
    easing = progress(np.arange(1, _EASING + 1) / _EASING)[:, None, None]
    tracks[3 : 3 + _EASING] = rough + easing * (tracks[3 : 3 + _EASING] - rough)
    return tracks


@kernel
def _push_clear(
    field: DistanceField,
    rules: Rules,
    points: Floats,
    steps: Floats,
    berths: Floats,
    pairs: Ints,
    separations: Floats,
) -> None:
    """Move points toward their `berths` from obstacles, and pairs toward their `separations`.

    Obstacles push only across a point's `steps`, or it would be hurried through each narrow place.
    """
    for row in range(len(pairs)):
        i, j = pairs[row, 0], pairs[row, 1]
        gap, toward = gap_between(rules, read(points[i]), read(points[j]), separations[row])
        if -separations[row] < gap < 0:
            add_to_row(points, i, _PUSH * gap / 2, toward)
            add_to_row(points, j, -_PUSH * gap / 2, toward)
    for i in range(len(points)):
        distance, slope = distance_at(field, read(points[i]))
        step = read(steps[i])
        slope = add_scaled(slope, -dot(slope, step) / (dot(step, step) + 1e-8), step)
        pushed = add_scaled(read(points[i]), _PUSH * max(berths[i] - distance, 0.0), slope)
        write(points[i], inside(field, pushed))
