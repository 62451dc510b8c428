"""Readers give the right points or a message, whatever the file."""

import io
import json
import zipfile
from random import Random

import numpy as np
import pytest
import trimesh
import yaml
from formats_samples import POINTS, labelled, save, table
from room_files import write_map
from scipy.io import savemat

from bulletswarm.errors import InputError
from bulletswarm.formats.read.documents.text import read_text
from bulletswarm.formats.read.matrices import read_matrix
from bulletswarm.formats.read.readers import read_slots
from bulletswarm.formats.read.rooms.occupancy import read_occupancy_map
from bulletswarm.formats.read.rooms.surfaces import read_surface
from bulletswarm.hardware.lab.drone_list import read_drone_list
from bulletswarm.resources import URDF_DIR
from bulletswarm.robots.urdf import read_body
from bulletswarm.scenario.loading.load import load_scenario

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning"),
]


def saved(writer):
    stream = io.BytesIO()
    writer(stream)
    return stream.getvalue()


def show(stream):
    with zipfile.ZipFile(stream, "w") as archive:
        for number, point in enumerate(POINTS):
            rows = labelled([0, 250], np.array([point, point]))
            archive.writestr(zipfile.ZipInfo(f"{number}.csv"), table("Time_msec,x,y,z", rows))


FACET = "facet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\nendloop\n"
SAMPLES = {
    "csv": table("name,x,y,z", labelled("abcde")).encode(),
    "json": json.dumps({"points": POINTS.tolist(), "names": list("abcde")}).encode(),
    "yaml": yaml.safe_dump(
        {"crazyflies": [{"id": n, "initialPosition": p} for n, p in enumerate(POINTS.tolist())]}
    ).encode(),
    "npy": saved(lambda stream: np.save(stream, POINTS)),
    "mat": b"MATLAB 5.0".ljust(116) + saved(lambda stream: savemat(stream, {"p": POINTS}))[116:],
    "zip": saved(show),
    "obj": b"v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 2 3\nf 1 2 4\n",
    "stl": f"solid a\n{FACET}endfacet\nendsolid a\n".encode(),
    "ply": trimesh.creation.box().export(file_type="ply", encoding="ascii"),
    "glb": trimesh.PointCloud(POINTS).export(file_type="glb"),
    "svg": b'<svg><g transform="scale(2)"><path d="M0 0 V9 H5"/></g><circle r="3"/></svg>',
}


def random_table(random):
    """The bytes of a table in a random spelling, and its points in metres."""

    def pick(*choices):
        return random.choice(choices)

    dimension = pick(2, 3)
    count = random.randint(4, 9)
    reach = pick(2, 9, 999, 99_999)  # small whole numbers can pass for ids
    low = pick(0, -reach)
    rows = set()
    while len(rows) < count:
        rows.add(tuple(random.randint(low, reach) for _ in range(dimension)))
    points = np.array(sorted(rows) if pick(True, False) else list(rows)) / pick(1, 10, 1000)
    separator, mark = pick((",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", "."))
    lines = [[f"{value:.10g}".replace(".", mark) for value in row] for row in points]
    if pick(True, False):
        lines = [[cell.replace("-", "–") for cell in line] for line in lines]
    labels = [f"{pick('drone', 'Bär')}{number}" for number in range(count)]
    if pick(True, False):
        unit, factor = pick(("", 1), (" [cm]", 0.01), (" (mm)", 0.001))
        points = factor * points
        order = random.sample(range(dimension), dimension)
        header = [pick("xyz", "XYZ")[axis] + unit for axis in range(dimension)]
        lines = [[line[axis] for axis in order] for line in [header, *lines]]
        labels.insert(0, "name")
    if pick(True, False):
        lines = [[label, *line] for label, line in zip(labels, lines, strict=True)]
    end = pick("", separator) + pick("\n", "\r\n", "\r") * pick(1, 2)
    title = pick("", "The shape for our autumn show\n")
    text = title + "".join(separator.join(line) + end for line in lines)
    return text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")), points


def test_any_spelling_of_any_points_is_read_rightly_or_refused(tmp_path):
    refused = 0
    for seed in range(250):
        content, points = random_table(Random(seed))
        try:
            found = read_slots(save(tmp_path / "a.csv", content)).points
        except InputError as error:
            assert "ambiguous" in str(error), content
            refused += 1
        else:
            np.testing.assert_allclose(found, points, rtol=1e-12, err_msg=repr(content))
    assert refused < 25


def damaged(sample, random):
    """The sample with up to three stretches inserted, overwritten or cut off."""
    content = bytearray(sample)
    for _ in range(random.randint(1, 3)):
        at = random.randint(0, len(content))
        scrap = random.choice([b"-", b"9e9", b"\n", b",", b"[", b"nan"])
        if random.random() < 0.5:
            scrap = random.randbytes(random.randint(0, 4))
        content[at : at + random.choice([0, len(scrap), 1, 10**6])] = scrap
    return bytes(content)


@pytest.mark.filterwarnings("ignore:.*created on Python 2")  # NumPy, on one damaged header
@pytest.mark.parametrize("suffix", SAMPLES)
def test_a_damaged_file_gives_points_or_a_message(tmp_path, suffix):
    options = {"count": 4} if suffix in ("obj", "stl", "ply", "svg") else {}
    for seed in range(120):
        content = damaged(SAMPLES[suffix], Random(seed))
        try:
            points = read_slots(save(tmp_path / f"a.{suffix}", content), **options).points
        except InputError as error:
            assert f"a.{suffix}" in str(error), content
        else:
            assert np.isfinite(points).all() and points.shape[1] in (2, 3), content


def body_of(path):
    body = read_body(read_text(path), str(path))
    return [body.mass, body.bound, *body.inertia]


def cloud_of(path):
    return read_surface(path).vertices


PCD = "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 5\nPOINTS 5\nDATA ascii\n"
# For each file that holds no shape: its text, and a reader of some of its numbers.
OTHER_FILES = {
    "a.urdf": ((URDF_DIR / "mass.urdf").read_text(), body_of),
    "a.pcd": (PCD + table(None, separator=" "), cloud_of),
    "a.xyz": (table(None, separator=" "), cloud_of),
    "a.csv": (table("x [cm],y [cm],z [cm]"), cloud_of),
    "a.tsv": (table(",a,b,c", labelled("abc", POINTS[:3]), "\t"), lambda a: read_matrix(a, ("w",))),
    "a.yaml": (
        "image: map.pgm\nresolution: 0.05\norigin: [0, 1, 0]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.2\n",
        lambda path: read_occupancy_map(path).origin,
    ),
    "a.toml": (
        "name = “a”\n[formation]\npoints = [[0, −1.5], [2, 1]]\n[sensing]\nnoise = 0.01\n",
        lambda path: load_scenario(path).sensing.noise or 0,
    ),
    "a.txt": (
        "radio://0/80/2M/E7E7E7E701 ant # left\nudp://127.0.0.1:19850 bee\n",
        lambda path: len(read_drone_list(path).uris),
    ),
}


@pytest.mark.parametrize("name", OTHER_FILES)
def test_any_other_damaged_file_gives_numbers_or_a_message(tmp_path, name):
    write_map(tmp_path, np.zeros((2, 2), np.uint8))
    text, read = OTHER_FILES[name]
    assert np.isfinite(read(save(tmp_path / name, text))).all()
    for seed in range(80):
        content = damaged(text.encode(), Random(seed))
        try:
            assert np.isfinite(read(save(tmp_path / name, content))).all(), content
        except InputError as error:
            assert name in str(error), content


def test_any_list_of_drones_comes_back_however_it_is_typed(tmp_path):
    for seed in range(40):
        random = Random(seed)
        ids = random.sample(range(256), random.randint(1, 6))
        uris = [f"radio://{n % 3}/{n % 125}/2M/E7E7E7E7{n:02X}" for n in ids]
        names = random.choice([None, [f"Bär {n}" for n in ids]])
        lines = ["# Our drones"]
        for number, uri in enumerate(uris):
            words = random.choice([" ", "\t", "\u00a0"]).join([uri, names[number] if names else ""])
            lines.append(random.choice(["", "  ", "\n"]) + words + random.choice(["", " # spare"]))
        text = random.choice(["\n", "\r\n", "\r"]).join(lines)
        content = text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        drones = read_drone_list(save(tmp_path / "a.txt", content))
        assert (drones.uris, drones.names) == (uris, names), content
