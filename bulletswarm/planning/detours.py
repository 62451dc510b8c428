"""Finds where robots' paths come too close, and bends a leg's paths apart."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.geometry.neighbours import squashed
from bulletswarm.planning.leg_trajectory import LegTrajectory, sine_basis
from bulletswarm.planning.workspace import Workspace

_TARGET_SEPARATION = 1.7  # keep-out distances; at this, the safety filter stays idle
_ATTEMPTS = ((4, 3e-3), (8, 3e-4), (12, 3e-5), (20, 3e-6))  # waves in a path, and their cost
_MAX_SAMPLES = 240
_BRAKING_HORIZON = 1.5  # s; the safety filter brakes robots that would meet sooner


def encounters(paths: Iterable[Floats], within: float) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Find the pairs that come within a distance on `paths` (S, N, 3), flown straight.

    For each step that has any, it yields the pairs, how near they come, and when, in steps from the
    start.
    """
    for step, (before, after) in enumerate(pairwise(paths)):
        moves = after - before
        reach = within + np.linalg.norm(moves - moves.mean(axis=0), axis=1).max()
        pairs = cKDTree((before + after) / 2).query_pairs(reach, output_type="ndarray")
        apart, closing = (x[pairs[:, 0]] - x[pairs[:, 1]] for x in (before, moves))
        squares = np.maximum((closing**2).sum(axis=1), 1e-30)
        part = np.clip(-(apart * closing).sum(axis=1) / squares, 0, 1)
        distances = np.linalg.norm(apart + part[:, None] * closing, axis=1)
        if (near := distances < within).any():
            yield pairs[near], distances[near], step + part[near]


def find_conflict(workspace: Workspace, trajectory: LegTrajectory) -> tuple[int, int] | None:
    """Find two robots that enter each other's keep-out zone further than they are at either end."""
    zone = workspace.keep_out
    stops = trajectory.stops(zone.distance / (1 if trajectory.bends is None else 3))
    ends = squashed(trajectory.along(stops[[0, -1]]), zone.stretch)
    paths = (squashed(trajectory.along(done), zone.stretch) for done in stops)
    for pairs, distances, _ in encounters(paths, zone.distance):
        if (crossing := distances < 0.99 * _end_distances(ends, pairs)).any():
            first, second = pairs[crossing.argmax()].tolist()
            return first, second
    return None


def deconflict(workspace: Workspace, trajectory: LegTrajectory) -> LegTrajectory:
    """Bend the paths until none conflict, or as well as can be. Clear paths stay as they are."""
    random = np.random.default_rng(0)
    for waves, cost in _ATTEMPTS:
        if not (workspace.needs_room and find_conflict(workspace, trajectory)):
            break
        guess = np.zeros((waves, workspace.count, 3))
        if trajectory.bends is None:  # all keep right, which settles who passes where
            x, y, z = (trajectory.goal - trajectory.origin).T
            right = np.column_stack([y + z, -x, 0 * z])
            lengths = np.maximum(np.linalg.norm(right, axis=1, keepdims=True), 1.0)
            guess[0] = workspace.keep_out.distance * right / lengths
        else:
            guess[: len(trajectory.bends)] = trajectory.bends
        guess += random.normal(0, workspace.keep_out.distance / 20, guess.shape)
        trajectory = replace(trajectory, bends=_optimise_bends(workspace, trajectory, guess, cost))
    return trajectory


def passing_time(workspace: Workspace, trajectory: LegTrajectory) -> float:
    """The least time for this leg in which robots pass without the safety filter braking them."""
    zone = workspace.keep_out
    least = 0.0
    parts = np.linspace(0, 1, _MAX_SAMPLES)
    for before, after in pairwise(squashed(trajectory.at(part), zone.stretch) for part in parts):
        first, second = cKDTree(after).query_pairs(4 * zone.distance, output_type="ndarray").T
        was, now = (np.linalg.norm(x[first] - x[second], axis=1) for x in (before, after))
        gaps = np.maximum(now - zone.distance, (_TARGET_SEPARATION - 1) * zone.distance / 2)
        least = max(least, _BRAKING_HORIZON * ((was - now) / parts[1] / gaps).max(initial=0.0))
    return least


def _end_distances(ends: Floats, pairs: Ints) -> Floats:
    """The smaller of each pair's distances at the start and at the goal."""
    return np.linalg.norm(ends[:, pairs[:, 0]] - ends[:, pairs[:, 1]], axis=2).min(axis=0)


def _optimise_bends(
    workspace: Workspace, trajectory: LegTrajectory, guess: Floats, cost: float
) -> Floats:
    """Find the bends that minimise the squared overlaps of robots and walls + `cost` × bending."""
    zone = workspace.keep_out
    unbent = replace(trajectory, bends=None)
    straight = unbent.along(unbent.stops(zone.distance / 2, _MAX_SAMPLES))
    samples, count = straight.shape[:2]
    shapes = sine_basis(np.linspace(0, 1, samples), len(guess))
    stiffness = cost * samples * np.arange(1, len(guess) + 1)[:, None, None] ** 2
    free = np.column_stack([np.ones((count, 2)), ~workspace.grounded])
    low, high = workspace.bounds(zone.distance / 2)
    low, high = np.minimum(low, straight), np.maximum(high, straight)
    ends = squashed(straight[[0, -1]], zone.stretch)
    target = _TARGET_SEPARATION * zone.distance
    # A fourth coordinate keeps the samples apart, so that one search serves them all.
    moment = 2 * target * np.arange(samples).repeat(count)

    def energy(flat: Floats) -> tuple[float, Floats]:
        bends = flat.reshape(guess.shape) * free
        paths = straight + np.tensordot(shapes, bends, 1)
        points = squashed(paths, zone.stretch).reshape(-1, 3)
        tree = cKDTree(np.column_stack([points, moment]), balanced_tree=False, compact_nodes=False)
        pairs = tree.query_pairs(target, output_type="ndarray")
        apart = points[pairs[:, 0]] - points[pairs[:, 1]]
        distances = np.maximum(np.linalg.norm(apart, axis=1), 1e-9)
        overlaps = np.maximum(
            np.minimum(target, _end_distances(ends, pairs % count)) - distances, 0
        )
        pushes = squashed(apart * (overlaps / distances)[:, None], zone.stretch)
        outside = paths - np.clip(paths, low, high)
        slope = 4 * outside.reshape(-1, 3)
        np.subtract.at(slope, pairs[:, 0], pushes)
        np.add.at(slope, pairs[:, 1], pushes)
        value = overlaps @ overlaps + 4 * (outside**2).sum() + (stiffness * bends**2).sum()
        gradient = np.tensordot(shapes.T, slope.reshape(paths.shape), 1) + stiffness * bends
        return value / 2, (gradient * free).ravel()

    from scipy.optimize import minimize  # slow to import

    options = {"maxiter": 150, "ftol": 1e-4}
    best = minimize(energy, guess.ravel(), jac=True, method="L-BFGS-B", options=options)
    return best.x.reshape(guess.shape) * free
