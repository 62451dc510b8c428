"""The distance field and the cost to go, against exact distances and closed forms."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bulletswarm.geometry import solids
from bulletswarm.planning.navigation.distance_field import (
    add_solids,
    distances_at,
    empty_field,
    is_clear,
)
from bulletswarm.planning.navigation.marching import cost_to_go, descent, way_down

CELL = 0.05


def field_of(rows, heights=None):
    field = empty_field(np.zeros(3), np.array([4.0, 3.0, 2.0]), CELL, 0.5, 0.0, heights)
    add_solids(field, np.array(rows, solids.SOLID))
    return field


@pytest.mark.parametrize("seed", range(3))
def test_the_field_has_the_distances_and_the_sight_lines_of_its_solids(seed):
    rng = np.random.default_rng(seed)
    sizes = {"box": (0.9, 0.05, 0.6), "cylinder": (0.15, 1.0), "sphere": (0.2,)}
    rows = [
        solids.primitive(shape, size, rng.uniform(0, 2, 3), Rotation.random(rng=rng).as_matrix())
        for shape, size in sizes.items()
    ]
    field, rows = field_of(rows), np.array(rows)
    points = rng.uniform(0, 2, (400, 3))
    exact = np.minimum(solids.least_gaps(rows, points), 0.5)
    assert np.abs(distances_at(field, points) - exact).max() < CELL / 2
    for start, end in points.reshape(-1, 2, 3):
        least = solids.least_gaps(rows, np.linspace(start, end, 200)).min()
        if abs(least - 0.15) > CELL / 2:
            assert is_clear(field, tuple(start), tuple(end), 0.15) == (least > 0.15)


def test_the_cost_in_open_space_is_the_distance():
    field, goal = field_of([]), np.array([1.02, 1.01, 0.98])
    points = np.random.default_rng(0).uniform([2, 0, 0], [4, 3, 2], (50, 3))
    costs = cost_to_go(field, np.ones(field.distances.shape), goal, points)
    found = [CELL * descent(field, costs, tuple(point))[0] for point in points]
    assert found == pytest.approx(np.linalg.norm(points - goal, axis=1), rel=0.07)


def test_the_way_down_bends_by_snells_law():
    field = field_of([], heights=np.ones(1))
    slowness = np.ones(field.distances.shape)
    slowness[40:] = 2.0  # from x = 2 m on
    start, goal = np.array([3.8, 2.8, 1.0]), np.array([0.2, 0.2, 1.0])
    way, costs = way_down(field, cost_to_go(field, slowness, goal, start[None]), start)
    y = np.linspace(0, 3, 3001)
    totals = np.hypot(1.8, y - 0.2) + 2 * np.hypot(1.8, 2.8 - y)
    assert way[np.argmax(way[:, 0] < 2), 1] == pytest.approx(y[totals.argmin()], abs=1.5 * CELL)
    assert CELL * costs[0] == pytest.approx(totals.min(), rel=0.03)
