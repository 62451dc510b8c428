"""Point sets that are hard to mesh, and checks of a mesh that share no code with the mesher."""

import math
from collections import defaultdict
from itertools import combinations, product

import numpy as np
from scipy import linalg
from scipy.spatial.transform import Rotation


def exact_grid(*sides):
    return np.array(list(product(*map(range, sides))), dtype=float)


def exact_ring(count):
    angle = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angle), np.sin(angle)])


def globe(parallels, meridians):
    """Every point is on one sphere, and every cell's four corners are on one circle."""
    polar = np.pi * np.arange(1, parallels + 1) / (parallels + 1)
    rings = [lifted(np.sin(a) * exact_ring(meridians), np.cos(a)) for a in polar]
    return np.vstack([*rings, [[0, 0, 1], [0, 0, -1]]])


def lifted(points, height=0.0):
    return np.column_stack([points, np.broadcast_to(height, len(points))])


def random_turn(dimension, random):
    if dimension == 3:
        return Rotation.from_quat(random.standard_normal(4)).as_matrix()
    return Rotation.from_euler("z", random.uniform(-np.pi, np.pi)).as_matrix()[:2, :2]


def spaced_cloud(count, sides, gap, random):
    """Uniform in a box, with no two points nearer than `gap`."""
    points = [random.random(len(sides)) * sides]
    while len(points) < count:
        point = random.random(len(sides)) * sides
        if np.linalg.norm(np.array(points) - point, axis=1).min() >= gap:
            points.append(point)
    return np.array(points)


def assert_meets_both_assumptions(formation):
    points, elements = formation.points, formation.elements
    assert set(elements.ravel()) == set(range(len(points))), "a robot is in no element"
    assert len({frozenset(row) for row in elements.tolist()}) == len(elements)

    stretches = np.linalg.svd(points[elements[:, 1:]] - points[elements[:, :1]], compute_uv=False)
    assert (stretches[:, -1] > 1e-7 * stretches[:, 0]).all(), "Assumption 1: an element is flat"

    owners = defaultdict(list)
    faces = [list(combinations(sorted(row), len(row) - 1)) for row in elements.tolist()]
    for element, own in enumerate(faces):
        for face in own:
            owners[face].append(element)
    reached, frontier = {0}, [0]
    while frontier:
        for face in faces[frontier.pop()]:
            fresh = set(owners.pop(face, ())) - reached
            reached |= fresh
            frontier += fresh
    assert len(reached) == len(elements), "Assumption 2: the dual graph is in pieces"


def shape_gradients(points, element):
    """(rank + 1, d): the gradients of the barycentric coordinates, as the paper defines them."""
    rows = np.linalg.pinv((points[element[1:]] - points[element[0]]).T)
    return np.vstack([-rows.sum(axis=0), rows])


def rotation_stiffness(formation):
    """(N d, N d): Σ w ‖sym δF‖², the rotation energy to second order."""
    dimension = formation.dimension
    unit = np.eye(dimension)
    matrix = np.zeros((formation.points.size,) * 2)
    for element, weight in zip(formation.elements, formation.weights, strict=True):
        change = np.einsum("ik,aj->ijak", unit, shape_gradients(formation.points, element))
        strain = (change + change.transpose(1, 0, 2, 3)).reshape(dimension**2, -1) / 2
        rows = (dimension * element[:, None] + np.arange(dimension)).ravel()
        matrix[np.ix_(rows, rows)] += weight * strain.T @ strain
    return matrix


def condition_number(formation):
    """Of the law that a bare formation gets: rotation if it fills its space, else translation."""
    if formation.rank < formation.dimension:
        values = linalg.eigvalsh(formation.laplacian())[1:]
    else:
        free = math.comb(formation.dimension + 1, 2)
        values = linalg.eigvalsh(rotation_stiffness(formation))[free:]
    assert values[0] > 0
    return values[-1] / values[0]
