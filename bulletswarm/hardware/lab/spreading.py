"""Where each drone goes before a forced landing, so that none comes down on another."""

from typing import Any

import numpy as np

from bulletswarm.core.arrays import Bools, Floats
from bulletswarm.geometry.neighbours import squashed
from bulletswarm.hardware.lab.geofence import Geofence
from bulletswarm.planning.workspace import Workspace

_BRAKING = 0.4  # s of its velocity that a drone travels while it stops
_DRIFTS = (0.5, 1.0, 1.5, 2.0)  # s, likewise, for one that is not steered until it is down
_ROUNDS = 200


def spread_places(
    workspace: Workspace,
    fence: Geofence,
    positions: Floats,
    velocities: Floats,
    flying: Bools,
    silent: Bools,
) -> Floats:
    """Find places (N, 3) at the drones' own heights, from which none comes down on another.

    The straight ways there keep clear too. A silent drone cannot be steered, so the others make
    room.
    """
    count = len(positions)
    keep_out = workspace.keep_out
    solids = workspace.surroundings()
    solids.allow_floor(True)
    low = fence.low + keep_out.radius
    high = fence.high - keep_out.radius
    stops = positions + _BRAKING * velocities * flying[:, None]
    lost = silent & flying
    drifts = np.vstack([(positions + time * velocities)[lost] for time in _DRIFTS])
    # Drones that are exactly in line have to be told apart.
    jitter = 1e-3 * np.random.default_rng(0).normal(size=(count, 3)) * (1, 1, 0)
    places = stops + jitter
    mobility = np.where(silent, 0.01, 1.0) * flying + 1e-9
    weights = mobility[:, None] / (mobility[:, None] + mobility) * ~np.eye(count, dtype=bool)
    start = np.linalg.norm(squashed(positions[:, None] - positions, keep_out.stretch), axis=2)
    room = np.minimum(0.95 * start, keep_out.distance)  # m between two drones on their ways
    column = 2 * keep_out.distance  # m between two descents
    for _ in range(_ROUNDS):
        push = _repulsion(places[:, None, :2] - places[:, :2], column, weights)
        push += _repulsion(
            places[:, None, :2] - drifts[:, :2], column, ~silent[:, None] / len(_DRIFTS)
        )
        for share in (0.25, 0.5, 0.75):
            on_way = squashed(positions + share * (places - positions), keep_out.stretch)
            push += _repulsion(on_way[:, None] - on_way, room, weights)
        moved = places + np.pad(push, ((0, 0), (0, 1))) * flying[:, None]
        moved[:, :2] = moved[:, :2].clip(low[:2], high[:2])
        moved[:, 2] = np.minimum(moved[:, 2], high[2])
        if workspace.environment.obstacles:
            blocked = solids.gaps(moved) < np.minimum(solids.gaps(places), keep_out.distance)
            moved[blocked] = places[blocked]
        change = np.abs(moved - places).max()
        places = moved
        if change < 1e-4:
            break
    return places


def _repulsion(apart: Floats, wanted: Any, weights: Any) -> Floats:
    """The level steps (N, 2) that lengthen offsets (N, K, d) toward `wanted`."""
    lacking = np.maximum(wanted - np.linalg.norm(apart, axis=2), 0.0)
    level = np.linalg.norm(apart[..., :2], axis=2) + 1e-9
    return 0.7 * ((lacking * weights / level)[..., None] * apart[..., :2]).sum(axis=1)
