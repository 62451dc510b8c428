"""JSON, YAML, NumPy and MATLAB files, and Crazyswarm's set-ups."""

import json
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
import yaml
from formats_samples import (
    NAMES,
    NED,
    POINTS,
    Y_UP,
    assert_points,
    labelled,
    read,
    refusal,
    save,
    table,
)
from scipy.io import savemat
from scipy.sparse import csc_matrix

from bulletswarm.errors import ScenarioWarning
from bulletswarm.formats.read.readers import read_slots

ROWS = POINTS.tolist()
COLUMNS = dict(zip("xyz", POINTS.T.tolist(), strict=True))
RECORDS = [dict(zip(["name", *"xyz"], row, strict=True)) for row in labelled(NAMES)]

DOCUMENTS = {
    "rows": ROWS,
    "3 × N": POINTS.T.tolist(),
    "under a known name": {"name": "Kite", "Points": ROWS},
    "under any name": {"kite": ROWS},
    "nested": {"show": {"formation": {"slots": ROWS}}},
    "with a header": [["z", "x", "y"], *POINTS[:, [2, 0, 1]].tolist()],
    "with ids": labelled(range(5)),
    "columns": COLUMNS,
    "pandas columns": {key: dict(enumerate(values)) for key, values in COLUMNS.items()},
    "pandas split": {
        "columns": [*"zxy"],
        "index": [*range(5)],
        "data": POINTS[:, [2, 0, 1]].tolist(),
    },
    "records": RECORDS,
    "keys in any case and order": [{"Z": z, "x": x, "Y": y} for x, y, z in ROWS],
    "numbers as text": [list(map(str, row)) for row in ROWS],
    "unit in the keys": [{"x_cm": 100 * x, "y_cm": 100 * y, "z_cm": 100 * z} for x, y, z in ROWS],
    "unit beside the points": {"units": "mm", "points": (1000 * POINTS).tolist()},
    "unit beside the columns": {"unit": "cm"} | {k: [100 * x for x in COLUMNS[k]] for k in "xyz"},
    "positions": [{"id": number, "position": row} for number, row in enumerate(ROWS)],
    "position tables": [{"pos": dict(zip("xyz", row, strict=True))} for row in ROWS],
    "by name": dict(zip(NAMES, ROWS, strict=True)),
    "a list of one shape": [{"name": "kite", "points": ROWS}],
    "plural columns": dict(zip(["Xs", "Ys", "Zs"], COLUMNS.values(), strict=True)),
    "records with offsets": [{"offsetX": x, "offsetY": y, "offsetZ": z} for x, y, z in ROWS],
    "a frame and a unit": {"Frame": "NED", "length_unit": "cm", "p": (100 * NED).tolist()},
    "an up axis beside columns": {"up_axis": "Y"} | dict(zip("xyz", Y_UP.T.tolist(), strict=True)),
    "a frame in each record": [{"frame": "local_ned", "pos": row} for row in NED.tolist()],
    "units in the values": {"p": [[f"{100 * x} cm" for x in row] for row in ROWS]},
    "a frame of ROS": {"frame_id": "map", "points": ROWS},
}
REFUSED = {
    "a number": (3, "no list of points"),
    "two lists": ({"start": ROWS, "goal": ROWS}, "'start, goal' could each hold"),
    "ragged": ([*ROWS, [1, 2]], "this row has 2 cells"),
    "null": ([*ROWS, [1, None, 2]], "an empty cell"),
    "true": ([*ROWS, [1, True, 2]], "'True' is not a number"),
    "missing z": ([*RECORDS, {"x": 7, "y": 7}], "an empty cell"),
    "uneven columns": (COLUMNS | {"z": [1]}, "differ in length"),
    "degrees": ({"lat": [48.1, 48.2], "lon": [11.5, 11.6]}, "degrees"),
    "unknown unit": ({"unit": "px", "points": ROWS}, "not a known length"),
    "trajectory": ([ROWS, ROWS], "[...]"),
}
DUMPS = {"json": json.dumps, "yaml": lambda data: yaml.safe_dump(data, sort_keys=False)}


def cases(documents, *in_yaml):
    """List every document as JSON, and as YAML those for which its keys or scalars matter."""
    return [(name, "json") for name in documents] + [(name, "yaml") for name in in_yaml]


@pytest.mark.parametrize(
    ("layout", "suffix"),
    cases(DOCUMENTS, "rows", "nested", "pandas columns", "numbers as text", "by name"),
)
def test_document_gives_the_points(tmp_path, layout, suffix):
    assert_points(read(save(tmp_path / f"a.{suffix}", DUMPS[suffix](DOCUMENTS[layout]))))


@pytest.mark.parametrize(
    ("fault", "suffix"), cases(REFUSED, "a number", "two lists", "ragged", "null", "true")
)
def test_doubtful_document_is_refused(tmp_path, fault, suffix):
    document, cause = REFUSED[fault]
    assert cause in refusal(save(tmp_path / f"a.{suffix}", DUMPS[suffix](document)))


@pytest.mark.parametrize("suffix", ["json", "yml"])
@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8-sig", "\r"), ("utf-16-be", "\r\n")])
def test_documents_in_any_encoding_and_line_end(tmp_path, encoding, line_end, suffix):
    text = json.dumps(RECORDS, indent=1, ensure_ascii=False).replace("\n", line_end)
    slots = read(save(tmp_path / f"a.{suffix}", text.encode(encoding)))
    assert_points(slots)
    assert slots.names == NAMES


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.json", "[[0, 0],\n [1,5, 2]]", "line 2: '[1,5, 2]' seems to use decimal commas"),
        ("a.yaml", "- [0, 0]\n- [1,5, 2]", "line 2: '[1,5, 2]' seems to use decimal commas"),
        ("a.json", '{"a": [0, 0], "a": [1, 1]}', "'a' appears twice"),
        ("a.yaml", "a: [0, 0]\na: [1, 1]", "line 2: the key 'a' appears twice"),
        ("a.yaml", "unit: m\np: [[0, 1]]\nunit: cm", "line 3: the key 'unit' appears twice"),
        ("a.json", "[[0, 0],\n [1, 1]", "line 2"),
        ("a.json", "", "empty"),
        ("a.yaml", "points:\n\t- [0, 0]", "Indent with spaces"),
        ("a.json", "[[0, 0],\n [1, NaN]]", "line 2: the point (1, nan)"),
    ],
)
def test_mistyped_document_names_the_line_and_cause(tmp_path, name, text, cause):
    assert cause in refusal(save(tmp_path / name, text))


KEYED = {"uav1": ROWS[0], "uav2": ROWS[1], "uav3": ROWS[2]}
QUESTIONED = {
    "a setting": (KEYED | {"speed": 2}, "'speed' was left out"),
    "settings like points": (KEYED | {"wind": [1, 0, 0], "range": [0, 9]}, "'wind', 'range'"),
    "a centre": ({"goal": KEYED | {"centre": [12, 0, 1], "scale": 2}}, "'centre', 'scale' were"),
    "an odd name": ({"uav1": ROWS[0], "uav2": ROWS[1], "tree": ROWS[2]}, "'tree' was read as a"),
    "a switch": ([each | {"enabled": False} for each in RECORDS[:3]], "'enabled' was left out"),
    "a robot's key": ([*RECORDS[:2], RECORDS[2] | {"pack": {"mAh": 250}}], "key 'pack' was left"),
    "at two depths": (
        {"title": "A", "show": {"mesh": [[0, 1]], "points": ROWS[:3]}},
        "'title', 'mesh'",
    ),
    "too few names": ({"points": ROWS[:3], "names": NAMES[:2]}, "the names were left out"),
    "one colour": ({"points": ROWS[:3], "colour": "red"}, "'colour' was left out"),
    "links": (KEYED | {"links": [[1, 2], [2, 3]]}, "'links' was left out"),
    "a yaw": ({key: [*row, 1.57] for key, row in KEYED.items()}, "such as a yaw"),
    "other points": ({"points": ROWS[:3], "goal": ROWS}, "'goal' was left out"),
    "a scale": ({"points": ROWS[:3], "scale": 2}, "'scale' was left out"),
    "an unknown frame": ({"points": ROWS[:3], "frame": "NWU"}, "'NWU' was left out"),
    "a frame further in": ({"kite": ROWS[:3], "meta": {"frame": "NED"}}, "meta.frame: NED"),
    "a unit further in": ({"kite": ROWS[:3], "meta": {"units": "px"}}, "may give a unit"),
    "a comment": ("# in mm\n" + DUMPS["yaml"](ROWS[:3]), "may give a unit"),
}


@pytest.mark.parametrize("doubt", QUESTIONED)
def test_what_is_left_out_is_named(tmp_path, doubt):
    document, warning = QUESTIONED[doubt]
    text = document if isinstance(document, str) else DUMPS["yaml"](document)
    with pytest.warns(ScenarioWarning, match=warning):
        assert_points(read_slots(save(tmp_path / "a.yaml", text)), POINTS[:3])


@pytest.mark.parametrize("keys", [["xs", "ys", "zs"], ["x_values", "y_values", "z_values"], "enu"])
def test_three_columns_of_three_are_not_three_robots(tmp_path, keys):
    text = json.dumps(dict(zip(keys, POINTS[:3].T.tolist(), strict=True)))
    assert_points(read(save(tmp_path / "a.json", text)), POINTS[:3])


@pytest.mark.parametrize(
    ("document", "example", "select"),
    [
        ({"ring": ROWS[:3], "kite": ROWS}, "ring", "kite"),
        ({"shapes": {"ring": ROWS[:3], "kite": COLUMNS}}, "shapes.ring", "shapes.kite"),
        ([{"name": "ring", "points": ROWS[:3]}, {"name": "kite", "points": ROWS}], "ring", "kite"),
    ],
)
def test_a_key_chooses_among_shapes(tmp_path, document, example, select):
    path = save(tmp_path / "a.json", json.dumps(document))
    assert f'formation.select = "{example}"' in refusal(path)
    assert_points(read(path, select=select))
    assert "Did you mean 'kite'" in refusal(path, select="kyte")


def test_json_with_comments_and_trailing_commas(tmp_path):
    text = '// Kite\n{"names": ["a//b", "c,]",], // two\n "points": [[0, 1], [2.5, 3,],\n],}'
    slots = read(save(tmp_path / "a.json", text))
    assert (slots.names, slots.points.tolist()) == (["a//b", "c,]"], [[0, 1], [2.5, 3]])


def test_yaml_numbers_mean_what_they_look_like(tmp_path):
    slots = read(save(tmp_path / "a.yaml", "- [010, 1e2]\n- [-08, 2.5e-1]"))
    assert slots.points.tolist() == [[10, 100], [-8, 0.25]]


def test_names_and_colours_beside_the_points(tmp_path):
    document = {"points": ROWS[:2], "names": NAMES[:2], "colors": [[255, 0, 51], [0, 0, 255]]}
    slots = read(save(tmp_path / "a.json", json.dumps(document)))
    assert slots.names == NAMES[:2]
    np.testing.assert_allclose(slots.colors, [[1, 0, 0.2], [0, 0, 1]])
    assert (
        read(save(tmp_path / "a.json", json.dumps({"p": COLUMNS, "names": NAMES}))).names == NAMES
    )


def test_three_rows_that_could_begin_with_ids_are_not_transposed_silently(tmp_path):
    path = save(tmp_path / "a.json", json.dumps(labelled([1, 2, 3], POINTS[:3])))
    with pytest.warns(ScenarioWarning, match="4 points in columns"):
        read_slots(path)


def test_crazyswarm_1_with_gaps_in_ids_and_whole_numbers(tmp_path):
    text = """crazyflies:
  - {id: 2, channel: 80, initialPosition: [0, 1, 0], type: default}
  - {id: 11, channel: 90, initialPosition: [0.5, -1, 0.0], type: default}
"""
    slots = read(save(tmp_path / "a.yaml", text))
    assert slots.points.tolist() == [[0, 1, 0], [0.5, -1, 0]]
    assert (slots.names, slots.on_ground) == (["cf2", "cf11"], True)


@pytest.mark.parametrize("version", ["", "fileversion: 3\n"])
def test_crazyswarm_2_skips_disabled_robots(tmp_path, version):
    text = f"""{version}robots:
  ann: {{enabled: true, initial_position: [0.0, 1.0, 0.0], type: cf21}}
  bob: {{enabled: false, initial_position: [0.0, 1.0, 0.0], type: cf21}}
  cf9: {{enabled: true, initial_position: [2, 1, 0], type: cf21}}
robot_types:
  cf21: {{battery: {{voltage_warning: 3.8}}}}
"""
    slots = read(save(tmp_path / "a.yaml", text))
    assert slots.points.tolist() == [[0, 1, 0], [2, 1, 0]]
    assert (slots.names, slots.on_ground) == (["ann", "cf9"], True)
    assert "none of its 3" in refusal(save(tmp_path / "a.yaml", text.replace("true", "false")))


@pytest.mark.parametrize("suffix", ["json", "yaml"])
def test_a_repeated_key_that_changes_no_point_is_only_named(tmp_path, suffix):
    text = f'{{"ring": {{"effect": [7], "effect": 14}}, "points": {ROWS}}}'
    with pytest.warns(ScenarioWarning, match="the key 'effect' appears twice"):
        assert_points(read_slots(save(tmp_path / f"a.{suffix}", text)))


def test_crazyswarm_flies_no_tracked_object_and_names_keys_that_it_does_not_know(tmp_path):
    text = """robots:
  ant: {initial_position: [0, 0, 0], type: tiny, initial_yaw: 90}
  parcel: {initial_position: [1, 0, 0], type: tag, id: 200}
robot_types: {tiny: {connection: crazyflie}, tag: {connection: none}}
"""
    with pytest.warns(ScenarioWarning) as caught:
        slots = read_slots(save(tmp_path / "a.yaml", text))
    tracked, unknown = (str(each.message) for each in caught)
    assert "'parcel' was left out" in tracked and "'initial_yaw' was left out" in unknown
    assert (slots.names, list(slots.crazyswarm.robot_types)) == (["ant"], ["tiny"])


def test_crazyswarm_types_and_raised_pads_are_named_with_the_keys_that_fly_them(tmp_path):
    text = """robots:
  ant: {initial_position: [0, 0, 0.02], type: tiny}
  bee: {initial_position: [1, 0, 0.6], type: heavy}
"""
    with pytest.warns(ScenarioWarning) as caught:
        read_slots(save(tmp_path / "a.yaml", text))
    types, pads = (str(each.message) for each in caught)
    assert "heavy, tiny" in types and "robots.types" in types
    assert "(robot bee at 0.6 m)" in pads and "start.positions" in pads


ARRAYS = {
    "N × 3": POINTS,
    "3 × N": POINTS.T,
    "column-major": np.asfortranarray(POINTS),
    "single precision": POINTS.astype("f4"),
    "big-endian": POINTS.astype(">f8"),
    "1 × N × 3": POINTS[None],
    "fields": np.rec.fromarrays(POINTS.T[::-1], names="z,y,x"),
}


@pytest.mark.parametrize("layout", ARRAYS)
def test_npy(tmp_path, layout):
    np.save(tmp_path / "a.npy", ARRAYS[layout])
    assert_points(read(tmp_path / "a.npy"))


def test_npz_with_names(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", points=POINTS, names=NAMES, gain=2.0)
    with pytest.warns(ScenarioWarning, match="variable 'gain' was left out"):
        slots = read_slots(tmp_path / "a.npz")
    assert_points(slots)
    assert slots.names == NAMES


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (3, 2), (3, 3)])
def test_small_arrays_have_a_point_in_each_row(tmp_path, shape):
    points = POINTS[: shape[0], : shape[1]]
    np.save(tmp_path / "a.npy", points)
    assert_points(read(tmp_path / "a.npy"), points)


@pytest.mark.parametrize(
    "array", [np.ones(6), np.ones((5, 5)), np.ones((4, 5, 3)), np.ones((0, 3)), POINTS * 1j]
)
def test_array_that_is_not_points_is_refused(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    refusal(tmp_path / "a.npy")


VARIABLES = {
    "N × 3": {"P": POINTS},
    "3 × N": {"r": POINTS.T},
    "x, y and z": COLUMNS,
}


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        *((layout, {}) for layout in VARIABLES),
        ("3 × N", {"format": "4"}),
        ("x, y and z", {"format": "4"}),
        ("N × 3", {"do_compression": True}),
    ],
    ids=str,
)
def test_mat(tmp_path, layout, options):
    savemat(tmp_path / "a.mat", VARIABLES[layout], **options)
    assert_points(read(tmp_path / "a.mat"))


def test_mat_names_its_other_variables_of_any_class(tmp_path):
    others = {"L": np.eye(5), "gain": 2.0, "A": csc_matrix(np.eye(5)), "pole": 1j}
    savemat(tmp_path / "a.mat", others | {"points": POINTS})
    with pytest.warns(ScenarioWarning, match="variables 'L', 'gain', 'A', 'pole' were left out"):
        assert_points(read_slots(tmp_path / "a.mat"))


def test_mat_structs_and_cells(tmp_path):
    names = np.array(NAMES, object)
    drones = np.array(list(zip(NAMES, POINTS, strict=True)), [("name", "O"), ("position", "O")])
    for variables in ({"show": {"points": POINTS, "names": names}}, {"drones": drones}):
        savemat(tmp_path / "a.mat", variables)
        slots = read(tmp_path / "a.mat")
        assert_points(slots)
        assert slots.names == NAMES


def test_mat_as_text(tmp_path):
    octave = "# name: P\n# type: matrix\n# rows: 5\n# columns: 3\n" + table(None, separator=" ")
    assert_points(read(save(tmp_path / "a.mat", octave)))


def test_a_key_chooses_among_variables(tmp_path):
    savemat(tmp_path / "a.mat", {"A": 2 * POINTS, "B": POINTS})
    assert "'A, B' could each hold" in refusal(tmp_path / "a.mat")
    assert_points(read(tmp_path / "a.mat", select="B"))
    np.savez(tmp_path / "a.npz", A=POINTS)
    assert "no shape has that name" in refusal(tmp_path / "a.npz", select="B")


@contextmanager
def mat_73(path):
    """Yields the file, and a function that stores a value as MATLAB does."""

    def store(name, value, kind="double"):
        if isinstance(value, str):
            value, kind = np.frombuffer(value.encode("utf-16-le"), "<u2"), "char"
        file[name] = np.atleast_2d(value).T
        if kind:
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return file[name].ref

    with h5py.File(path, "w", userblock_size=512) as file:
        yield file, store
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file")


def test_mat_73_arrays_cells_and_structs(tmp_path):
    with mat_73(path := tmp_path / "a.mat") as (_, store):
        names = [store(f"#refs#/n{k}", name) for k, name in enumerate(NAMES[:3])]
        places = [store(f"#refs#/p{k}", point) for k, point in enumerate(POINTS[:3])]
        store("show/points", 100 * POINTS[:3])
        store("show/unit", "cm")
        store("show/names", np.array(names, h5py.ref_dtype), "cell")
        store("fleet/name", np.array(names, h5py.ref_dtype), None)
        store("fleet/position", np.array(places, h5py.ref_dtype), None)
    for select in ("show", "fleet"):
        slots = read(path, select=select)
        assert_points(slots, POINTS[:3])
        assert slots.names == NAMES[:3]


def test_mat_73_opens_no_other_file_and_no_huge_array(tmp_path):
    with mat_73(path := tmp_path / "a.mat") as (file, _):
        file["points"] = h5py.ExternalLink("other.mat", "points")
    assert "is a link" in refusal(path)
    with mat_73(path) as (file, _):
        file.create_dataset("points", (3, 4), "f8", external=[("other.bin", 0, 96)])
    assert "is a link" in refusal(path)
    with mat_73(path) as (file, _):
        file.create_dataset("points", (3, 10**10), "f8", chunks=(3, 100))
    assert "over the limit" in refusal(path)
    assert "cut short" in refusal(save(path, path.read_bytes()[:600]))


def test_other_formats_name_the_way_to_convert_them(tmp_path):
    assert "Save it as XLSX" in refusal(save(tmp_path / "a.xls", "1,2\n3,4\n"))


@pytest.mark.parametrize(
    "option",
    [{"moment": 1.0}, {"spacing": 1.0}, {"count": 9}, {"select": "a"}, {"axes": "up"}],
    ids=str,
)
def test_option_that_does_not_apply_is_refused(tmp_path, option):
    path = save(tmp_path / "a.csv", table("x,y,z"))
    assert f"formation.{next(iter(option))}" in refusal(path, **option)
