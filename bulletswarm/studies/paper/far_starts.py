"""Theorem 1 from starts that are nothing like the shape."""

from typing import Any

import numpy as np

from bulletswarm.geometry.formation import Formation
from bulletswarm.geometry.shapes import named_shape
from bulletswarm.studies.paper.descent import descend, field_of
from bulletswarm.studies.paper.hearts import ENERGIES

_STARTS = 100
_FALL = 1e10


def far_start_numbers(heart: str, seed: int) -> dict[str, dict[str, Any]]:
    """Starts are uniform in a box 3 m wide. Sizes are relative to the start's."""
    formation = Formation(named_shape(heart), weights="volume")
    starts = np.random.default_rng(seed).uniform(-1.5, 1.5, (_STARTS, *formation.points.shape))
    starts -= starts.mean(axis=1, keepdims=True)
    numbers = {}
    for energy in ENERGIES:
        field = field_of(energy, formation)
        descents = [descend(field, start, [_FALL]) for start in starts]
        arrived = np.array([np.isfinite(each.variation[0]) for each in descents])
        ends = np.array([each.positions for each in descents])[arrived]
        sizes = np.linalg.norm(ends, axis=(1, 2)) / np.linalg.norm(starts[arrived], axis=(1, 2))
        numbers[energy] = {
            "starts": _STARTS,
            "reach_zero_energy": int(arrived.sum()),
            "median_size": float(np.median(sizes)),
            "least_size": float(sizes.min()),
        }
        if energy == "scaling":
            negative = (ends * formation.points).sum(axis=(1, 2)) < 0
            numbers[energy]["negative_scale"] = int(negative.sum())
    return numbers
