"""What `view` writes, and what it refuses."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from viewer_pages import scenes_in, unpack
from viz_records import HEART, awkward_records, make_record

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.errors import ScenarioWarning
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.viz.settings import settings_of
from bulletswarm.viz.titles import titles_of
from bulletswarm.viz.viewer import library
from bulletswarm.viz.viewer.scene import packed_scene

STORED = Path(__file__).parents[2] / "stored" / "record-1"


@pytest.fixture
def record(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "record"))


def view(*arguments):
    return main(["view", *map(str, arguments)])


def test_a_stored_record_keeps_its_samples_to_the_stated_precision(record):
    assert view(record) == 0
    (scene,), run = scenes_in(record / "view.html"), bs.Run.load(record)
    assert np.abs(scene["positions"] + scene["origin"] - run.positions).max() < 0.51e-4
    for name in ("velocities", "commands", "orientations"):
        assert np.abs(scene[name] - getattr(run, name)).max() < 0.51e-3
    assert np.abs(scene["errors"] - run.error).max() < 1e-6
    assert scene["estimateErrors"] is None
    assert len(scene["obstacles"][0]["path"]) == len(run.time)
    assert scene["warnings"] == []
    assert "this permission notice shall be included" in (record / "view.html").read_text("utf-8")


@pytest.mark.slow
def test_the_page_for_show_is_under_10_megabytes(tmp_path):
    run = bs.simulate("show", {"sensing.noise": 0.01, "sensing.delay": 0.06})
    assert run.summary["success"]
    page = run.view(tmp_path / "show.html")
    assert page.stat().st_size < 10e6
    (scene,) = scenes_in(page)
    assert len(scene["times"]) == len(run.time)
    holds = [phase["end"] - 1 for phase in run.summary["phases"] if phase["action"] == "hold"]
    formed = np.interp([0, *holds, run.time[-1]], scene["formedTimes"], scene["formed"])
    assert formed == pytest.approx([0, 1, 1, 1, 0])


@pytest.mark.slow
def test_noise_is_thinned_to_the_budget_but_keeps_its_end_and_its_peak():
    plain, random = make_record(duration=100), np.random.default_rng(0)
    names = ("positions", "velocities", "commands", "planned", "estimates")
    noise = {name: random.normal(0, 1e3, plain.positions.shape) for name in names}
    plain.error[1001] = 9.0
    packed = packed_scene(replace(plain, **noise), "", 60_000)
    scene = unpack(packed)
    assert 25_000 < len(packed) <= 60_000
    assert (scene["times"][-1], scene["errors"].max()) == pytest.approx((100, 9))
    assert np.isclose(scene["times"], plain.time[1001]).any()


@pytest.mark.filterwarnings("error")
def test_a_page_that_is_thinned_past_a_shows_flashes_says_so():
    plain = make_record()
    lights = np.zeros_like(plain.positions)
    lights[21:23, 2] = 1.0
    show = replace(plain, lights=lights)
    assert unpack(packed_scene(show, "", 10**6))["warnings"] == []
    with pytest.warns(ScenarioWarning, match=f"misses some flashes.*{plain.time[21]:.2f} s"):
        (warning,) = unpack(packed_scene(show, "", 1))["warnings"]
    assert "misses some flashes" in warning


def test_survey_coordinates_lose_no_precision():
    far = make_record(HEART + (5e5, 4e6, 300))  # noqa: RUF005
    scene = unpack(packed_scene(far, "", 10**6))
    assert np.abs(np.float32(scene["positions"]) + scene["origin"] - far.positions).max() < 1e-4


@pytest.mark.slow
def test_awkward_records_show_their_sound_samples():
    for name, record in awkward_records().items():
        scene = unpack(packed_scene(record, name, 10**6))
        lost = 5 if name in ("nan tail", "infinite tail", "huge tail") else 0
        assert len(scene["times"]) == len(record.time) - lost, name
        assert scene["framing"]["reach"] > 0 < scene["framing"]["size"] < 10, name


@pytest.mark.parametrize(
    ("points", "bearing", "elevation"),
    [
        (HEART[:6], -8, 55),  # level
        (HEART[:6, [0, 2, 1]] + np.array([0, 0, 2]), -12, 17),  # upright, and read from −y
        (HEART[:6, [2, 0, 1]] + np.array([0, 0, 2]), 78, 17),  # upright, and read from +x
        (HEART, -30, 28),  # solid
    ],
)
def test_the_first_view_suits_the_shape(points, bearing, elevation):
    framing = unpack(packed_scene(make_record(points, noise=0.0), "", 10**6))["framing"]
    assert (framing["bearing"], framing["elevation"]) == pytest.approx((bearing, elevation))


def test_titles_tell_what_differs():
    plain, late = make_record(duration=0), make_record(duration=0, sensing={"delay": 0.05})
    other = replace(plain, summary=plain.summary | {"controller": "distance"})
    assert titles_of([plain]) == ["made-up"]
    assert titles_of([plain, other]) == ["element-rotation", "distance"]
    assert titles_of([plain, late]) == ["sensing.delay = 0", "sensing.delay = 0.05"]
    assert titles_of([plain, plain]) == ["made-up (1)", "made-up (2)"]


def test_a_title_blames_no_single_setting_of_several():
    plain = make_record(duration=0)
    faults = {"sensing": {"delay": 0.4}, "controller": {"stiffness": 8}}
    faulty = make_record(duration=0, **faults)
    assert titles_of([plain, faulty])[1] == (
        "2 settings: sensing.delay = 0.4, controller.stiffness = 8"
    )
    other = replace(faulty, summary=plain.summary | {"controller": "distance"})
    assert titles_of([plain, other])[1] == "distance, sensing.delay = 0.4"
    air = {"wind": [1, 0, 0], "pushes": [{"time": 1}]}
    many = titles_of([plain, make_record(duration=0, environment=air, **faults)])
    assert all(title.startswith("4 settings: ") and title.endswith(", …") for title in many)


def test_settings_differ_wherever_the_scenarios_do():
    moved = HEART.copy()
    moved[-1, -1] += 1e-6
    first = settings_of(make_record(duration=0).scenario)
    second = settings_of(make_record(moved, duration=0, failures=[{"robot": 2}]).scenario)
    differing = {key for key in first | second if first.get(key) != second.get(key)}
    assert differing == {"formation.points", "failures.0"}
    assert second["failures.0"] == "{robot = 2, time = 0, mode = fall}"


def test_settings_leave_out_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").touch()
    for name in ("mine.py:Law", "sb3:runs/model.zip"):
        scenario = load_scenario("heart-3d", {"controller.name": name})
        assert str(tmp_path) in scenario.controller.name
        assert settings_of(scenario)["controller.name"] == name


def test_events_say_who_and_what_even_when_thinned():
    air = {
        "pushes": [{"time": 0.2, "force": [3, 4, 0], "robots": [1]}, {"time": 99}],
        "rotor_faults": [{"time": 0.3, "loss": 0.05, "rotor": 1, "robots": [2]}],
    }
    failures = [{"robot": 6, "time": 1.5, "mode": "stop"}]
    changes = {"environment": air, "failures": failures, "duration": 2}
    with pytest.warns(UserWarning, match="never happens"):
        run = bs.simulate("heart-3d", changes | {"limits": {"tilt": 5, "separation": 5}})
    scene = unpack(packed_scene(run, "", 1))
    assert len(scene["times"]) < len(run.time) / 3
    assert "environment.pushes.1" in scene["warnings"][0]
    told = [(each["kind"], each["robots"], each["what"]) for each in scene["events"]]
    assert [event for event in told if event[0] != "limit"] == [
        ("push", [1], "5 N for 0.2 s, as (3, 4, 0)"),
        ("fault", [2], "rotor 1 loses 5% of its thrust"),
        ("lost", [6], "leaves the formation: it brakes and stays"),
    ]
    near, tilted = (next(e for e in scene["events"] if w in e["what"]) for w in ("within", "tilts"))
    apart = np.linalg.norm(np.subtract(*run.positions[0, near["robots"]]))
    assert apart == pytest.approx(run.separation[0])
    turns = run.orientations[np.searchsorted(run.time, tilted["time"] - 1e-9), tilted["robots"]]
    assert Rotation.from_quat(turns).as_matrix()[0, 2, 2] < np.cos(np.radians(5))


def test_the_command_keeps_its_warnings_for_the_page(tmp_path, capsys):
    late = ["--duration", "0.1", "--set", "failures=[{time = 9}]"]
    assert main(["run", "heart-3d", *late, "--out", str(tmp_path / "run")]) == 0
    assert view(tmp_path / "run") == 0
    (scene,) = scenes_in(tmp_path / "run/view.html")
    assert scene["warnings"] == re.findall("warning: (.*)", capsys.readouterr().err) != []


@pytest.mark.parametrize(
    ("names", "titles"),
    [
        (["/home/a/law.py:Law", "distance"], ["law.py:Law", "distance"]),
        (["/home/a/policy.npz", "/home/b/policy.npz"], ["a/policy.npz", "b/policy.npz"]),
    ],
)
def test_titles_leave_out_folders_that_tell_nothing(names, titles):
    plain = make_record()
    runs = [replace(plain, summary=plain.summary | {"controller": name}) for name in names]
    assert titles_of(runs) == titles


@pytest.mark.slow
def test_only_its_own_page_is_replaced_and_only_when_told(record, capsys):
    page, mine = record / "view.html", record / "mine.html"
    mine.write_text("<!DOCTYPE html>")
    assert (view(record), view(record), view(record, "--overwrite")) == (0, 2, 0)
    assert view(record, "--out", mine, "--overwrite") == 2
    assert view(record, "--out", record / "page.png") == 2
    assert "should end in .html" in capsys.readouterr().err
    bs.Run.load(record).save(record, overwrite=True)  # the page would be of the earlier run
    assert (page.exists(), mine.read_text()) == (False, "<!DOCTYPE html>")


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("positions", lambda array: array * np.nan, "no sample with finite positions"),
        ("positions", lambda array: array[:-1], "`positions` should not be"),
        ("estimates", lambda _: np.zeros((3, 5, 3)), "`estimates` should not be"),
        ("stage0_elements", lambda array: array + 9, "stage 0 does not fit"),
        ("stage0_elements", lambda array: array[:, :1], "stage 0 does not fit"),
    ],
)
def test_a_damaged_record_gets_an_error_and_no_page(record, capsys, name, damage, cause):
    with np.load(record / "trajectory.npz") as stored:
        arrays = dict(stored)
    np.savez(record / "trajectory.npz", **arrays | {name: damage(arrays.get(name))})
    assert view(STORED, record, "--out", record / "page.html") == 2
    assert cause in capsys.readouterr().err
    assert not (record / "page.html").exists()


def test_figures_that_the_page_can_do_without_may_be_damaged(record):
    summary = json.loads((record / "summary.json").read_text()) | {"min_separation": "near"}
    (record / "summary.json").write_text(json.dumps(summary))
    assert view(record) == 0
    assert "Least separation" not in dict(scenes_in(record / "view.html")[0]["facts"])


def test_without_the_library_a_notebook_gets_the_plain_text(monkeypatch):
    monkeypatch.setattr("bulletswarm.viz.viewer.page.deck_gl", library.deck_gl.__wrapped__)
    run = bs.Run.load(STORED)
    monkeypatch.setattr(library.importlib.util, "find_spec", lambda _: None)
    with pytest.warns(UserWarning, match="pip install"):
        assert run._repr_html_() is None
