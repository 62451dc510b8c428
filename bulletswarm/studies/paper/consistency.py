"""The paper's third experiment: how evenly each law converges as the heart is distorted."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from bulletswarm.arrays import Floats
from bulletswarm.geometry.formation import Formation
from bulletswarm.geometry.shapes import HEART_TOP_RIGHT, named_shape
from bulletswarm.studies.paper.descent import descend, field_of

RIVALS = {"rotation": "distance", "scaling": "bearing", "similarity": "ratio"}
REGION = ((0.0, 1.2), (-0.4, 1.5))  # m, for the top-right slot
FALLS = (1e3, 1e6)  # of V: two ends for the "active transient", which the paper leaves open
_STARTS = 3
_TURN, _SCALE, _NOISE = math.radians(30), 1.2, 0.05  # of the starts; the noise is in m


def cell_edges(cell: float) -> list[Floats]:
    return [np.linspace(low, high, max(round((high - low) / cell), 1) + 1) for low, high in REGION]


def variation_maps(cell: float, seed: int, advance: Callable[[float], None]) -> dict[str, Floats]:
    """For each law (falls, y, x): the median CoV over the starts; NaN if most of them stall.

    The slot takes the centre of each cell, as the corners include other robots' slots.
    """
    xs, ys = ((edges[1:] + edges[:-1]) / 2 for edges in cell_edges(cell))
    points = named_shape("heart-2d")
    noises = np.random.default_rng(seed).normal(0, _NOISE, (_STARTS, *points.shape))
    cos, sin = math.cos(_TURN), math.sin(_TURN)
    similarity = _SCALE * np.array([[cos, sin], [-sin, cos]])
    laws = (*RIVALS, *RIVALS.values())
    maps: dict[str, Floats] = {law: np.empty((len(FALLS), len(ys), len(xs))) for law in laws}
    for row, column in np.ndindex(len(ys), len(xs)):
        points[HEART_TOP_RIGHT] = xs[column], ys[row]
        formation = Formation(points, Delaunay(points).simplices, "volume")
        for law in laws:
            field = field_of(law, formation)
            found = [descend(field, points @ similarity + n, FALLS).variation for n in noises]
            middle = np.median(np.nan_to_num(found, nan=np.inf), axis=0)
            maps[law][:, row, column] = np.where(np.isfinite(middle), middle, np.nan)
        advance((row * len(xs) + column + 1) / (len(xs) * len(ys)))
    return maps


def variation_numbers(maps: dict[str, Floats]) -> dict[str, Any]:
    numbers: dict[str, Any] = {}
    for k, fall in enumerate(FALLS):
        by_law = numbers[f"fall_{fall:.0e}".replace("+0", "")] = {
            law: _spread(values[k]) for law, values in maps.items()
        }
        for law, rival in RIVALS.items():
            ours, theirs = (np.nan_to_num(maps[name][k], nan=np.inf) for name in (law, rival))
            by_law[law]["share_below_rival"] = float((ours < theirs).mean())
    return numbers


def _spread(values: Floats) -> dict[str, Any]:
    found = values[np.isfinite(values)]
    levels = np.quantile(found, [0.5, 0.9, 1.0]).tolist() if len(found) else [None] * 3
    spread = dict(zip(("median", "p90", "worst"), levels, strict=True))
    return spread | {"cells": values.size, "stalled": values.size - len(found)}
