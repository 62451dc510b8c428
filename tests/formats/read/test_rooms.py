"""Meshes, point clouds and occupancy maps as obstacles: what is read, named and refused."""

import numpy as np
import pytest
import trimesh
from PIL import Image
from pypcd4 import Encoding, PointCloud
from room_files import block, scan, solids_of, write_map

from bulletswarm.errors import InputError, ScenarioWarning
from bulletswarm.formats.read.rooms.occupancy import read_occupancy_map
from bulletswarm.formats.read.rooms.surfaces import read_surface
from bulletswarm.geometry import solids

pytestmark = pytest.mark.filterwarnings("error::bulletswarm.errors.ScenarioWarning")

CRATE = block((0.4, 0.6, 0.8), (2, 1, 1))
CORNERS = CRATE.bounds
POINTS = scan(CRATE, noise=0)
Y_UP = trimesh.transformations.rotation_matrix(-np.pi / 2, (1, 0, 0))
SPOT = np.full((20, 40), 254, np.uint8)
SPOT[:4, 30:] = 0  # the top right corner


def corners_of(path, **keys):
    rows = solids_of(path, **keys)
    half = solids.half_sides(rows)
    return np.array([(rows["centre"] - half).min(axis=0), (rows["centre"] + half).max(axis=0)])


def write_pcd(path, points=POINTS, encoding=Encoding.ASCII):
    PointCloud.from_xyz_points(points.astype(np.float32)).save(path, encoding)
    return path


@pytest.mark.parametrize("suffix", ["obj", "stl", "ply", "glb"])
def test_a_mesh_is_where_its_file_puts_it(suffix, tmp_path):
    path = tmp_path / f"crate.{suffix}"
    (CRATE.copy().apply_transform(Y_UP) if suffix == "glb" else CRATE).export(path)
    np.testing.assert_allclose(corners_of(path), CORNERS, atol=1e-3)


@pytest.mark.parametrize("kind", ["ply", "xyz", "npy", "ascii", "binary", "binary_compressed"])
def test_a_cloud_is_where_its_file_puts_it(kind, tmp_path):
    path = tmp_path / f"crate.{kind}"
    if kind == "npy":
        np.save(path, POINTS)
    elif kind in ("ply", "xyz"):
        trimesh.PointCloud(POINTS).export(path)
    else:
        path = write_pcd(tmp_path / "crate.pcd", encoding=Encoding(kind))
    np.testing.assert_allclose(corners_of(path), CORNERS, atol=0.01)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("", POINTS),
        ("//X,Y,Z", POINTS),
        ("north [mm],east [mm],down [mm]", 1000 * POINTS[:, [1, 0, 2]] * [1, 1, -1]),
    ],
    ids=range(3),
)
def test_a_cloud_may_be_a_table(header, columns, tmp_path):
    np.savetxt(tmp_path / "a.csv", columns, "%.4f", ",", header=header, comments="")
    np.testing.assert_allclose(read_surface(tmp_path / "a.csv").vertices, POINTS, atol=1e-4)


@pytest.mark.parametrize("turn", [40.0, (90, 0, 0), (20, -30, 110)])
def test_a_file_is_scaled_then_turned_then_placed(turn, tmp_path):
    CRATE.copy().apply_scale(1000).apply_transform(Y_UP).export(tmp_path / "crate.obj")
    angles = np.radians(turn if isinstance(turn, tuple) else (0, 0, turn))
    placed = CRATE.copy().apply_transform(trimesh.transformations.euler_matrix(*angles))
    keys = {"scale": 0.001, "axes": "y-up", "turn": turn, "position": (1, -2, 3)}
    found = corners_of(tmp_path / "crate.obj", **keys)
    np.testing.assert_allclose(found, np.add(placed.bounds, (1, -2, 3)), atol=0.05)


def test_a_wall_that_is_one_concave_polygon_keeps_its_door(tmp_path):
    outline = [(-1, 0), (-0.3, 0), (-0.3, 2), (0.3, 2), (0.3, 0), (1, 0), (1, 3), (-1, 3)]
    text = "".join(f"v 0 {y} {z}\n" for y, z in outline) + "f 1 2 3 4 5 6 7 8\n"
    (tmp_path / "wall.obj").write_text(text)
    places = np.array([[0, 0, 1.0], [0, 0, 2.5], [0, 0.6, 1], [0, -0.6, 1]])
    gaps = solids.least_gaps(solids_of(tmp_path / "wall.obj"), places)
    assert gaps == pytest.approx([0.3, 0, 0, 0], abs=0.03)


def test_a_maps_origin_is_its_lower_left_corner_and_its_yaw_turns_it(tmp_path):
    level = corners_of(write_map(tmp_path, SPOT, origin=[1, 2, 0]), height=3)
    np.testing.assert_allclose(level, [[2.5, 2.8, 0], [3, 3, 3]], atol=1e-3)
    turned = corners_of(write_map(tmp_path, SPOT, origin=[1, 2, np.pi / 2]), scale=2)
    np.testing.assert_allclose(turned, [[0, 7, 0], [0.4, 8, 20]], atol=1e-3)


@pytest.mark.parametrize(
    ("pixels", "keys", "expected"),
    [
        ([0, 89, 90, 205, 206, 255], {}, "##??.."),
        ([0, 49, 50, 165, 166, 255], {"negate": 1}, "..??##"),
        ([0, 89, 205], {"occupied_thresh": 0.9, "free_thresh": 0.25}, "#?."),
        ([0, 19, 50, 66, 100, 255], {"mode": "raw"}, "..?##?"),
        ([(255, 0, 0), (0, 255, 255), (255, 255, 200)], {}, "#?."),
        ([(0, 255), (255, 255), (255, 0), (0, 128)], {"mode": "Scale"}, "#.??"),
        ([(0, 255), (205, 255), (255, 0)], {}, "#.?"),  # map_server averages the alpha in
    ],
)
def test_pixels_are_sorted_as_map_server_sorts_them(pixels, keys, expected, tmp_path):
    path = write_map(tmp_path, np.array([pixels], np.uint8), "map.png", **keys)
    grid = read_occupancy_map(path)
    assert "".join(np.where(grid.occupied, "#", np.where(grid.free, ".", "?"))[:, 0]) == expected


def test_a_map_may_have_16_bits(tmp_path):
    grid = read_occupancy_map(write_map(tmp_path, SPOT.astype(np.uint16) * 257, "map.png"))
    assert np.array_equal(grid.occupied, SPOT[::-1].T == 0)
    assert np.array_equal(grid.free, ~grid.occupied)


def test_unknown_pixels_are_solid_unless_they_are_called_free(tmp_path):
    pixels = SPOT.copy()
    pixels[8:12, 18:22] = 205
    path = write_map(tmp_path, pixels)
    centre = np.array([[0, 0, 1.0]])
    with pytest.warns(ScenarioWarning, match="16 pixels are unknown"):
        assert solids.least_gaps(solids_of(path), centre) < 0
    assert solids.least_gaps(solids_of(path, unknown="solid"), centre) < 0
    assert solids.least_gaps(solids_of(path, unknown="free"), centre) > 0.5


@pytest.mark.parametrize(
    ("metadata", "keys", "message"),
    [
        ({"resolution": 50}, {}, "measures 2000 × 1000 m.*set `scale`"),
        ({"resolution": 5}, {}, "pixels are 5 m apart.*set `scale`"),
        ({"resolution": 5e-5}, {}, "measures only"),
        ({"resolution": -1}, {}, "`resolution` is .*greater than 0"),
        ({"resolution": None}, {}, "has no `resolution`"),
        ({"origin": [0, 0]}, {}, r"should be \[x, y, yaw\]"),
        ({"origin": [0, 0, 90]}, {}, "Use radians"),
        ({"mode": "binary"}, {}, "'trinary', 'scale' or 'raw'"),
        ({"free_thresh": 0.9}, {}, "Swap them"),
        ({"free_thresh": 0.0}, {}, "no pixel is free"),
        ({"occupied_thresh": 1.0}, {"unknown": "free"}, "no pixel is occupied"),
        ({}, {"axes": "ned"}, "`axes` applies only to a mesh"),
    ],
)
def test_a_wrong_map_is_refused(metadata, keys, message, tmp_path):
    with pytest.raises(InputError, match=f"environment.obstacles.0: .*map.yaml: .*{message}"):
        solids_of(write_map(tmp_path, SPOT, **metadata), **keys)


def test_a_maps_image_has_to_be_there_whole_and_not_too_large(tmp_path):
    path, image = write_map(tmp_path, SPOT), tmp_path / "map.pgm"
    image.write_bytes(image.read_bytes()[:-100])
    with pytest.raises(InputError, match=r"map\.pgm: it is cut short"):
        solids_of(path)
    Image.new("1", (6000, 6000)).save(image, "PNG")
    with pytest.raises(InputError, match="6,000 × 6,000 pixels are over the limit"):
        solids_of(path)
    image.unlink()
    with pytest.raises(InputError, match="is not there"):
        solids_of(path)


@pytest.mark.parametrize(
    ("scale", "keys", "message"),
    [
        (1000, {}, "measures 400 × 600 × 800 m.*0.001 for millimetres"),
        (100, {}, "50 m high"),
        (0.001, {}, "measures only"),
        (60, {"resolution": 0.02}, "over the limit of 10,000,000. Raise `resolution`"),
        (0.2, {"position": (0, 0, -0.3)}, "nothing above the floor"),
        (1, {"height": 2}, "`height` applies only to an occupancy map"),
        (1, {"velocity": (1, 0, 0)}, "unknown key 'environment.obstacles.0.velocity'"),
    ],
)
def test_a_wrong_mesh_is_refused(scale, keys, message, tmp_path):
    CRATE.copy().apply_scale(scale).export(tmp_path / "crate.stl")
    with pytest.raises(InputError, match=message):
        solids_of(tmp_path / "crate.stl", **keys)


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
@pytest.mark.parametrize("lost", [12, 1001])
def test_a_pcd_file_that_is_cut_short_is_refused(encoding, lost, tmp_path):
    path = write_pcd(tmp_path / "crate.pcd", encoding=Encoding(encoding))
    path.write_bytes(path.read_bytes()[: -lost - 12])
    with pytest.raises(InputError, match=r"cut short|header declares"):
        solids_of(path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.obj", "# nothing\n", "holds no points"),
        ("a.xyz", "", "holds no points"),
        ("a.xyz", "1,5 2 3\n", "decimal points"),
        ("a.xyz", "0 0 1\n5 0 1\n0 5 1\n", "points are .* m apart"),
        ("a.csv", "x,y\n0,1\n5,0\n", "have no z"),
        ("a.dae", "", "this kind of file is not read"),
        ("a.pgm", "", "YAML file of its ROS map"),
        ("a.yaml", "- 1\n", "has no `image`"),
        (
            "a.pcd",
            "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 1\n"
            "POINTS 20000000\nDATA binary\n",
            "20,000,000 points are over the limit",
        ),
    ],
)
def test_a_file_that_holds_no_room_is_refused(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        solids_of(tmp_path / name)


@pytest.mark.parametrize(
    ("before", "keys", "message"),
    [
        ("# File units = feet\n", {}, "may give a unit.*set `scale`"),
        ("# Y up\n", {}, "z was taken to point up"),
        ("l 1 2\n", {}, "lines were left out"),
        ("", {"position": (0, 0, -1.2)}, "0.6 m under the floor"),
        ("", {"position": (5e5, 0, 0)}, "from the origin"),
    ],
)
def test_what_a_mesh_says_and_is_not_used_is_named(before, keys, message, tmp_path):
    (tmp_path / "crate.obj").write_text(before + CRATE.export(file_type="obj"))
    with pytest.warns(ScenarioWarning, match=message):
        solids_of(tmp_path / "crate.obj", **keys)


def test_a_tables_frame_turns_its_cloud_and_a_unit_in_its_title_is_named(tmp_path):
    ned = POINTS[:, [1, 0, 2]] * [1, 1, -1]
    np.savetxt(tmp_path / "a.csv", ned, "%.4f", ",", header="Units: px\nx_ned,y_ned,z_ned")
    with pytest.warns(ScenarioWarning, match="may give a unit.*`scale`"):
        np.testing.assert_allclose(corners_of(tmp_path / "a.csv"), CORNERS, atol=0.01)


PLY = "ply\nformat ascii 1.0\nelement vertex 2\n{}end_header\n"
PCD = (
    "VERSION 0.7\nFIELDS x y z time\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 1\nWIDTH 2\nHEIGHT 1\n"
)


@pytest.mark.parametrize(
    ("suffix", "header", "named"),
    [
        ("csv", "x y z time\n", "'time'"),
        ("xyz", "", "4"),
        ("ply", PLY.format("".join(f"property float {k}\n" for k in (*"xyz", "time"))), "'time'"),
        ("pcd", f"{PCD}POINTS 2\nDATA ascii\n", "'time'"),
    ],
    ids=range(4),
)
def test_a_clouds_other_columns_are_named(suffix, header, named, tmp_path):
    (path := tmp_path / f"a.{suffix}").write_text(f"{header}0 0 1 0.5\n1 0 2 0.7\n")
    with pytest.warns(ScenarioWarning, match=f"column {named} was left out"):
        assert read_surface(path).vertices.tolist() == [[0, 0, 1], [1, 0, 2]]


def test_what_a_cloud_or_a_map_says_and_is_not_used_is_named(tmp_path):
    path = write_pcd(tmp_path / "crate.pcd", np.vstack([POINTS, np.full((3, 3), np.nan)]))
    with pytest.warns(ScenarioWarning, match="3 points are NaN"):
        np.testing.assert_allclose(corners_of(path), CORNERS, atol=0.01)
    path.write_text(write_pcd(path).read_text().replace("VIEWPOINT 0.0", "VIEWPOINT 2.0"))
    with pytest.warns(ScenarioWarning, match="VIEWPOINT was left out"):
        solids_of(path)
    with pytest.warns(ScenarioWarning, match="'units' was left out"):
        solids_of(write_map(tmp_path, SPOT, units="cm"))
