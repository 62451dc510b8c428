import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from viz_records import HEART, make_record

from bulletswarm.viz.playback import edge_strain, mesh_edges

EDGES = mesh_edges(make_record().elements)
TURN = Rotation.from_rotvec([0.3, -0.5, 1.0]).as_matrix()
SHEAR = np.array([[1.5, 0.4, 0], [0, 0.8, 0.1], [0, 0, 1]])


def test_each_edge_is_listed_once():
    assert mesh_edges(np.array([[2, 0, 1], [1, 2, 3]])).tolist() == [
        [0, 1], [0, 2], [1, 2], [1, 3], [2, 3],
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("group", "matrix", "strain"),
    [
        ("translation", 1.1 * np.eye(3), 0.1),
        ("rotation", 0.8 * TURN, -0.2),
        ("scaling", 2 * np.eye(3), 0),
        ("similarity", 2 * TURN, 0),
        ("affine", SHEAR, 0),
    ],
)
def test_free_motions_are_not_strain(group, matrix, strain):
    assert edge_strain(HEART @ matrix.T + 3, EDGES, HEART, group) == pytest.approx(strain, abs=1e-9)


def test_a_robot_outside_the_mesh_does_not_bend_the_fit():
    fallen = 2 * HEART
    fallen[6] = (9, 9, 0)
    kept = EDGES[(EDGES != 6).all(axis=1)]
    assert edge_strain(fallen, kept, HEART, "similarity") == pytest.approx(0, abs=1e-9)
