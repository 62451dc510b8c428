"""A formation's Laplacian, weights and checks of its input, and the named shapes."""

import copy
import pickle

import igl
import numpy as np
import pytest
from geometry_shapes import exact_grid, lifted, random_turn, shape_gradients
from scipy.spatial.distance import pdist

from bulletswarm import Formation, InputError
from bulletswarm.geometry.shapes import SHAPES, named_shape

RANDOM = np.random.default_rng(0)
SQUARE = [[0, 0], [1, 0], [0, 1], [1, 1]]
MESHED = {
    "heart-2d": named_shape("heart-2d"),
    "heart-3d": named_shape("heart-3d"),
    "ring": named_shape("ring", 30),
    "cube": named_shape("cube", 64),
    "sphere": named_shape("sphere", 64),
    "cloud-2d": RANDOM.random((60, 2)),
    "cloud-3d": RANDOM.random((60, 3)),
    "tilted sheet": lifted(RANDOM.random((30, 2))) @ random_turn(3, RANDOM),
}


@pytest.mark.parametrize("name", MESHED)
def test_the_volume_laplacian_is_libigls(name):
    formation = Formation(MESHED[name], weights="volume")
    points = lifted(formation.points) if formation.dimension == 2 else formation.points.copy()
    truth = -igl.cotmatrix(points, formation.elements.copy()).toarray()
    np.testing.assert_allclose(formation.laplacian(), truth, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", MESHED)
def test_gradients_and_balanced_weights_follow_their_definitions(name):
    formation = Formation(MESHED[name])
    truth = np.array([shape_gradients(formation.points, row) for row in formation.elements])
    np.testing.assert_allclose(formation.gradients, truth, atol=1e-9)
    np.testing.assert_allclose(formation.weights * (truth**2).sum(axis=(1, 2)), 1)


def test_a_line_has_the_laplacian_of_a_chain_of_springs():
    formation = Formation([[0, 0], [3, 4], [9, 12]], weights="volume")
    truth = [[0.2, -0.2, 0], [-0.2, 0.3, -0.1], [0, -0.1, 0.1]]
    np.testing.assert_allclose(formation.laplacian(), truth, atol=1e-15)


def test_given_elements_and_weights_are_kept():
    formation = Formation(SQUARE, [[3, 1, 0], [0, 2, 3]], [2.0, 5.0])
    assert formation.elements.tolist() == [[3, 1, 0], [0, 2, 3]]
    assert formation.weights.tolist() == [2, 5]
    assert formation.edges.tolist() == [[0, 1], [0, 2], [0, 3], [1, 3], [2, 3]]
    assert formation.adjacent_elements.tolist() == [[0, 1]]
    np.testing.assert_allclose(formation.quality, np.sqrt(3) / 2)


def test_regular_elements_have_quality_one():
    assert Formation(np.eye(3)).quality == pytest.approx([1])
    assert Formation([*np.eye(3), [1, 1, 1]]).quality == pytest.approx([1])


def test_permuting_renumbers_the_robots_and_keeps_the_mesh():
    formation = Formation(named_shape("heart-3d"), names=["a", "b", "c", "d", "e", "f", "g"])
    order = [3, 0, 6, 1, 5, 2, 4]
    permuted = formation.permuted(order)
    assert permuted.names == list("dagbfce")
    np.testing.assert_allclose(permuted.laplacian(), formation.laplacian()[np.ix_(order, order)])
    with pytest.raises(InputError, match="each number from 0 to 6 once"):
        formation.permuted([0] * 7)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))])
def test_a_formation_and_its_copies_are_immutable(clone):
    points = exact_grid(3, 3)
    original = Formation(points)
    points[0] = 9
    for formation in (original, clone(original)):
        assert np.array_equal(formation.points, exact_grid(3, 3))
        with pytest.raises(ValueError, match="read-only"):
            formation.points[0] = 1
        with pytest.raises(AttributeError, match="immutable"):
            formation.weights = None


def test_a_file_loads_and_its_faults_name_it(tmp_path):
    path = tmp_path / "slots.csv"
    path.write_text("x,y\n0,0\n1,0\n0,1\n")
    assert Formation.load(path).points.tolist() == SQUARE[:3]
    path.write_text("x,y\n0,0\n1,0\n1,0\n")
    with pytest.raises(InputError, match=r"slots\.csv.*duplicate"):
        Formation.load(path)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([], "too few points.* has none"),
        ([*SQUARE, [1, 0]], r"duplicate points: rows 1 and 4 .* at \(1, 0\)"),
        ([*SQUARE, [1, 1e-12]], "duplicate points: rows 1 and 4"),
        ([[0.0, 0], [-0.0, 0]], "duplicate points: rows 0 and 1"),
        (np.zeros((20_000, 3)), "19998 more rows"),
        ([*SQUARE, [np.nan, 0]], "NaN or infinity in row 4"),
        ([*SQUARE, [0, -np.inf]], "NaN or infinity in row 4"),
        ([*SQUARE, [1e300, 0]], "beyond the limit"),
        ([*SQUARE, [1, 2, 3]], "row 4 has 3 values but row 0 has 2"),
        ([*SQUARE, ["x", 2]], "row 4 should hold real numbers"),
        ([[0, 0], [1j, 0]], "row 1 should hold real numbers"),
        (np.arange(15).reshape(3, 5), "transpose it"),
        ([1, 2, 3], r"shape \(3,\)"),
        ("heart-2d", "array of numbers, not str"),
        (exact_grid(200, 101), "over the limit"),
    ],
)
def test_bad_points_are_refused_with_the_cause(points, message):
    with pytest.raises(InputError, match=message):
        Formation(points)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"elements": []}, "rows of 3 robot numbers"),
        ({"elements": [[0, 1], [1, 2]]}, "rows of 3 robot numbers"),
        ({"elements": [[0, 1, 5]]}, "names no robot"),
        ({"elements": [[0, 1, -1]]}, "names no robot"),
        ({"elements": [[0, 1, 2.5]]}, "names no robot"),
        ({"elements": [[0, 1, 1]]}, "repeats a robot"),
        ({"elements": [[0, 1, 2], [2, 1, 0]]}, "repeats an earlier element"),
        ({"elements": [[0, 1, 2], [0, 1, 4]]}, "row 1 .* Assumption 1"),
        ({"elements": [[0, 1, 2], [1, 2, 3]]}, "leaves out robot 4"),
        ({"elements": [[0, 1, 2], [1, 3, 4]]}, "row 1 .* Assumption 2"),
        ({"weights": "volumes"}, "Did you mean 'volume'"),
        ({"weights": [1]}, "there are 3 elements"),
        ({"weights": [1, np.nan, 1]}, "NaN or infinity for element 1"),
        ({"weights": [0, 0, 0]}, "all zero"),
        ({"names": ["a"]}, "one name for each"),
        ({"colors": np.full((5, 3), 255)}, "from 0 to 1"),
    ],
)
def test_bad_options_are_refused_with_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        Formation([*SQUARE, [2, 0]], **options)


@pytest.mark.parametrize("name", SHAPES)
def test_named_shapes_are_centred_and_spaced(name):
    for count in [None] if name.startswith(("heart", "affine")) else [2, 3, 10, 101]:
        points = named_shape(name, count, spacing=1.7)
        assert count in (None, len(points))
        assert pdist(points).min() == pytest.approx(1.7)
        np.testing.assert_allclose(points[:, :2].mean(axis=0), 0, atol=1e-12)
        assert points.shape[1] == 2 or points[:, 2].min() == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("shpere",), "Did you mean 'sphere'"),
        (("heart-2d", 9), "has 6 robots, not 9"),
        (("ring", 0), "at least 1"),
        (("ring", 2.5), "whole number"),
        (("ring", 10**9), "at most"),
        (("ring", 5, 0), "positive"),
        (("ring", 5, np.nan), "positive"),
    ],
)
def test_bad_shape_requests_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        named_shape(*arguments)
