"""Readers give the right points or a message, whatever the file."""

import io
import json
import zipfile

import numpy as np
import pytest
import yaml
from formats_samples import POINTS, labelled, save, table
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from bulletswarm.errors import InputError
from bulletswarm.formats.read.readers import read_slots

pytestmark = pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")
quick = settings(max_examples=250, deadline=None, derandomize=True, database=None)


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
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@quick
@given(data=st.data())
def test_any_spelling_of_any_points_is_read_rightly_or_refused(folder, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    dimension = pick(2, 3)
    point = st.tuples(*[st.integers(-99_999, 99_999)] * dimension)
    rows = data.draw(st.lists(point, min_size=4, max_size=9, unique=True))
    points = np.array(rows) / pick(1, 10, 1000)
    separator, mark = pick((",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", "."))
    header, order, factor = pick(True, False), list(range(dimension)), 1
    lines = [[f"{value:.10g}".replace(".", mark) for value in row] for row in points]
    if header:
        unit, factor = pick(("", 1), (" [cm]", 0.01), (" (mm)", 0.001))
        order = data.draw(st.permutations(order))
        lines = [[pick("xyz", "XYZ")[axis] + unit for axis in range(dimension)], *lines]
    lines = [[line[axis] for axis in order] for line in lines]
    if pick(True, False):
        labels = ["name"] * header + [f"drone{number}" for number in range(len(points))]
        lines = [[label, *line] for label, line in zip(labels, lines, strict=True)]
    end = pick("", separator) + pick("\n", "\r\n", "\r") * pick(1, 2)
    text = pick("", "The shape for our autumn show\n") + "".join(
        separator.join(line) + end for line in lines
    )
    path = save(folder / "a.csv", text.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    try:
        found = read_slots(path).points
    except InputError as error:
        assert "ambiguous" in str(error) or "whether it is an id" in str(error)
    else:
        np.testing.assert_allclose(found, factor * points, rtol=1e-12)


@pytest.mark.parametrize("suffix", SAMPLES)
@settings(quick, max_examples=120)
@given(data=st.data())
def test_a_damaged_file_gives_points_or_a_message(folder, suffix, data):
    content = bytearray(SAMPLES[suffix])
    scraps = st.binary(max_size=4) | st.sampled_from([b"-", b"9e9", b"\n", b",", b"[", b"nan"])
    for _ in range(data.draw(st.integers(1, 3))):
        at, scrap = data.draw(st.integers(0, len(content))), data.draw(scraps)
        content[at : at + data.draw(st.sampled_from([0, len(scrap), 1, 10**6]))] = scrap
    options = {"count": 4} if suffix in ("obj", "stl") else {}
    try:
        points = read_slots(save(folder / f"a.{suffix}", bytes(content)), **options).points
    except InputError as error:
        assert f"a.{suffix}" in str(error)
    else:
        assert np.isfinite(points).all()
        assert points.shape[1] in (2, 3)
