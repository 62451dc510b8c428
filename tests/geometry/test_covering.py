"""The boxes that cover a room agree with libigl's distances to its mesh."""

import igl
import numpy as np
import pytest
import trimesh
from room_files import DOOR, axes, block, hall, plan, scan, solids_of, write_map

from bulletswarm.geometry import solids

pytestmark = pytest.mark.slow


def distances(mesh, points):
    return np.sqrt(igl.point_mesh_squared_distance(points, mesh.vertices, mesh.faces)[0])


def assert_covers(rows, mesh, tolerance):
    """The mesh is within the tolerance of the boxes, and so are their faces of the mesh."""
    surface = scan(mesh, 4000 / mesh.area, noise=0)
    assert solids.least_gaps(rows, surface[surface[:, 2] > 0.1]).max() < tolerance
    random = np.random.default_rng(0)
    boxes = rows[random.integers(len(rows), size=4000)]
    local = random.uniform(-1, 1, (4000, 3))
    local /= np.abs(local).max(axis=1, keepdims=True)
    faces = boxes["centre"] + np.einsum("kij,kj->ki", boxes["rotation"], local * boxes["extent"])
    assert distances(mesh, faces[faces[:, 2] > 0.1]).max() < 1.5 * tolerance


def door_width(rows, degrees):
    """The widest ball that passes through the middle of the door."""
    way = np.outer(np.linspace(-0.5, 0.5, 41), axes(degrees)[0])
    return 2 * solids.least_gaps(rows, way + np.array([0, 0, 1])).min()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["mesh", "cloud", "map"])
def test_a_door_stays_open_and_its_wall_shut_at_any_angle(kind, seed, tmp_path):
    random = np.random.default_rng(seed)
    degrees = random.uniform(0, 180)
    mesh = hall(3.0, degrees, thickness=random.uniform(0.02, 0.3))
    if kind == "map":
        rows = solids_of(write_map(tmp_path, plan(3.0, degrees)))
    else:
        shape = mesh if kind == "mesh" else trimesh.PointCloud(scan(mesh))
        shape.export(tmp_path / "hall.ply")
        rows = solids_of(tmp_path / "hall.ply")
        assert_covers(rows, mesh, 0.05)
    assert DOOR - (0.03 if kind == "mesh" else 0.08) < door_width(rows, degrees) < DOOR + 0.05
    assert len(rows) < 100
    # No ray from inside finds a crack.
    beams = random.normal(size=(3000, 3))
    beams[:, 2] = 0 if kind == "map" else np.abs(beams[:, 2])
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    eye = 0.8 * axes(degrees)[0] + (0, 0, 1)
    assert solids.ray_lengths(rows, solids.cluster_boxes(rows), eye, beams, 9.0).max() < 4


@pytest.mark.parametrize(
    "mesh",
    [
        trimesh.creation.icosphere(2, 0.5),
        trimesh.creation.torus(0.5, 0.05),
        trimesh.creation.cylinder(0.2, 1.5),
        trimesh.creation.cone(0.5, 1.0),
    ],
    ids=["ball", "hoop", "pillar", "cone"],
)
def test_curved_and_tilted_things_are_covered(mesh, tmp_path):
    pose = trimesh.transformations.euler_matrix(*np.random.default_rng(0).uniform(0, 3, 3))
    mesh = mesh.copy().apply_transform(pose).apply_translation((0, 0, 2))
    mesh.export(tmp_path / "thing.stl")
    assert_covers(solids_of(tmp_path / "thing.stl"), mesh, 0.05)


def test_a_crate_is_one_solid_box_and_a_room_is_hollow(tmp_path):
    block((1, 0.8, 1.5), (2, 0, 0.75), 25).export(tmp_path / "crate.stl")
    (crate,) = solids_of(tmp_path / "crate.stl")
    assert sorted(2 * crate["extent"]) == pytest.approx([0.8, 1, 1.5], abs=1e-3)
    block((3, 3, 2), (0, 0, 1)).export(tmp_path / "room.stl")
    rows = solids_of(tmp_path / "room.stl")
    assert len(rows) == 5  # its floor is the simulator's
    assert solids.least_gaps(rows, np.array([[0, 0, 1.0]])) == pytest.approx(1, abs=0.01)


def test_a_finer_resolution_follows_more_closely(tmp_path):
    mesh = trimesh.creation.cylinder(0.15, 0.5).apply_translation((0, 0, 1))
    mesh.export(tmp_path / "drum.stl")
    assert_covers(solids_of(tmp_path / "drum.stl", resolution=0.015), mesh, 0.015)
