"""Each tutorial and each page on adding a part is followed as written, in an empty folder.

The reader compares the output that a page shows. The tests here assert what its prose claims.
"""

import csv
import json
import re
import sys
import zipfile
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
from comparison_tools import compare_quickly
from manual_pages import LESSONS, ROOT
from manual_reader import Reader, assert_shows
from viewer_pages import scenes_in

import bulletswarm as bs
from bulletswarm import resources
from bulletswarm.cli.main import main
from bulletswarm.rl.training import session
from bulletswarm.rl.training.version_1 import recipe
from bulletswarm.scenario.loading import suite
from bulletswarm.studies.parallel import executor


@pytest.fixture
def follow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # as `python script.py` does
    monkeypatch.setattr(executor, "_cores", lambda: 1)  # each worker takes seconds to start
    yield lambda page, **options: Reader(monkeypatch).follow(ROOT / f"docs/{page}.md", **options)
    for script in tmp_path.glob("*.py"):
        sys.modules.pop(script.stem, None)


def runs_of(folder, controller, **swept):
    with open(f"{folder}/results.csv", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["controller"] == controller]
    return [row for row in rows if all(float(row[f"sensing.{k}"]) == v for k, v in swept.items())]


def median(rows, key):
    return np.median([float(row[key]) for row in rows])


def frames_of(path):
    frames = imageio_ffmpeg.read_frames(path)
    width, height = next(frames)["size"]
    return np.array([np.frombuffer(each, np.uint8).reshape(height, width, 3) for each in frames])


@pytest.mark.slow
def test_validate(follow, monkeypatch):
    monkeypatch.setattr("bulletswarm.studies.comparison.report.MOST_CHARTED", 0)
    assert follow("tutorials/validate").extras == set()
    first = bs.Run.load("runs/first")
    late = bs.Run.load("runs/late")
    assert np.diff(first.time) == pytest.approx(1 / 48)
    assert first.error[0] > 0.3 and first.error[first.time > 3].max() < 0.05
    assert np.ptp(late.error[late.time > 6]) > 0.1 and late.error.min() > 0.05
    peaks = (late.error[1:-1] > late.error[:-2]) & (late.error[1:-1] > late.error[2:])
    assert peaks.sum() >= 6
    assert Path("runs/first/overview.png").read_bytes().startswith(b"\x89PNG")

    names = "designed", "fixed", "element-matching"
    designed, fixed, baseline = (runs_of("runs/versus", name, delay=0.3) for name in names)
    assert median(fixed, "effort") > 10 * median(designed, "effort")
    assert bs.simulate("lab.toml", {"sensing.delay": 0.3}).summary["controller"] == names[2]
    assert [row["success"].lower() for row in designed + baseline] == ["true"] * 12
    for delay in (0.04, 0.3):
        springs, default = (runs_of("runs/versus", name, delay=delay) for name in names[::2])
        assert median(default, "settling_time") < 1.2 * median(springs, "settling_time")

    report = Path("runs/versus/report.html").read_text("utf-8")
    links = re.findall(r'href="(viewer/[^"#]*)#run=1"', report)  # of `fixed`, for each delay
    worst = scenes_in(Path("runs/versus", links[-1]))
    assert [scene["title"].split(",")[0] for scene in worst] == list(names)
    errors = [float(row["final_error"]) for row in fixed]
    assert worst[1]["errors"][-1] == pytest.approx(max(errors), abs=1e-3)
    both = scenes_in(Path("before-and-after.html"))
    assert [scene["success"] for scene in both] == [False, True]


@pytest.mark.slow
def test_train(follow, monkeypatch):
    """The training makes one update, so the figures of its policy are not compared."""
    monkeypatch.setattr(
        session, "train", lambda r, _, *more, train=session.train: train(r, 1, *more)
    )
    monkeypatch.setattr(recipe, "_ROBOTS", 7)
    compare_quickly(monkeypatch)

    def depends_on_training(command, line):
        trained = ("the policy", "policy", "final error", "SUCCESS")
        return "runs/mine" in command and line.startswith(trained)

    with pytest.warns(UserWarning, match="look unstable"):
        assert follow("tutorials/train", skips=depends_on_training).extras == {"rl"}
    assert Path("runs/mine/learning_curve.png").read_bytes().startswith(b"\x89PNG")
    assert bs.Run.load("runs/cube").summary["effort"] > 0
    assert len(runs_of("runs/versus", "policy")) == 7


@pytest.mark.slow
def test_film(follow):
    assert follow("tutorials/film").extras == set()
    assert Path("mesh.png").read_bytes().startswith(b"\x89PNG")
    run = bs.Run.load("runs/star")
    hold = run.summary["phases"][2]
    assert hold["start"] < 21 < hold["end"] and hold["error"] < 0.05  # the figure's last panel
    assert run.positions[[0, -1], :, 2].max() < 0.05
    across, depth, up = run.positions[np.searchsorted(run.time, 21)].T
    radii = np.sort(np.hypot(across - across.mean(), up - up.mean()))
    assert np.ptp(depth) < 0.3 and radii[-5] > 1.15 * radii[-6] > 2 * radii[4]  # five points

    day = frames_of("day.mp4")
    night = frames_of("night.mp4")
    for film in (day, night):
        assert film.shape[1:] == (360, 640, 3)
        assert len(film) == pytest.approx(10 * run.time[-1] / 4, abs=2)
        scenes = film[:-15:10, 70:-30].astype(int)  # without the captions, whose clock changes
        assert (np.abs(np.diff(scenes, axis=0)).max(axis=3) > 40).sum(axis=(1, 2)).min() > 200
    lights = night[len(night) // 2, 70:-30]
    assert np.median(day) > 180 and np.median(night) < 40
    assert (np.ptp(lights, axis=2) > 100).sum() > 30 * 10  # coloured pixels

    figure = Path("figure.pdf").read_bytes()
    assert figure.startswith(b"%PDF") and b"/Font" in figure
    assert not re.search(rb"/Subtype\s*/Image", figure)

    [scene] = scenes_in(Path("star.html"))
    np.testing.assert_allclose(
        scene["positions"][-1] + scene["origin"], run.positions[-1], atol=0.01
    )

    with zipfile.ZipFile("star.zip") as show:
        assert [show.read(name)[:9] for name in show.namelist()] == [b"Time_msec"] * 30
    assert len(list(Path("crazyswarm").glob("*.csv"))) == 30
    assert Path("crazyswarm/crazyflies.yaml").read_text("utf-8").count("radio://") == 30

    points = np.loadtxt("kite.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3), comments=None)
    np.testing.assert_allclose(bs.Run.load("runs/kite").positions[-1], points, atol=0.05)
    grounded = re.sub(r"(?m)^(count|spacing) .*", "", Path("star.toml").read_text("utf-8"))
    Path("kite.toml").write_text(grounded.replace("star.svg", "kite.csv"), "utf-8")
    assert bs.simulate("kite.toml").summary["success"]


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
def test_add_a_law(follow, capsys):
    run = follow("how-to/add-a-law").names["run"]
    usual = bs.simulate("heart-2d", {"duration": 0.1}).reference
    size = np.sqrt(run.positions[-1].var(axis=0).sum() / usual.var(axis=0).sum())
    assert size == pytest.approx(2.0, rel=0.02)
    predicted = []
    for name in ("log_springs.py:LogSprings", "distance"):  # alike to second order
        assert main(["check", "heart-3d", "--controller", name, "--json", "--overwrite"]) == 0
        predicted.append(json.loads(capsys.readouterr().out)["predicted_settling_time"])
    assert predicted[0] == pytest.approx(predicted[1])


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
def test_add_a_robot(follow):
    follow("how-to/add-a-robot")
    np.testing.assert_allclose(bs.Run.load("runs/class").positions[..., 2], 0.05, atol=2e-3)
    assert bs.Run.load("runs/cascade").summary["autopilot"].endswith("cascade.py:Cascade")


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
def test_add_a_sensor(follow):
    blind = follow("how-to/add-a-sensor").names["run"]
    away = blind.positions[-1] - blind.reference
    away = np.linalg.norm(away - np.median(away, axis=0), axis=1)
    apex = blind.reference[:, 2].argmax()
    assert away[apex] > 0.2 and np.delete(away, apex).max() < 0.1

    biased = bs.Run.load("runs/barometer")
    x, y, z = np.abs(biased.estimates - biased.positions).max(axis=(0, 1))
    assert max(x, y) < 1e-6 and 0.1 < z < 0.8


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
def test_add_a_safety_filter(follow):
    run = follow("how-to/add-a-safety-filter").names["run"]
    assert run.summary["filter_activity"] > 0.3
    assert run.separation[-1] < 0.6 * run.separation[0]


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
def test_add_a_shape(follow):
    follow("how-to/add-a-shape")
    x, y, z = bs.Run.load("runs/crown").reference.T
    np.testing.assert_allclose(np.hypot(x, y), 1.2)
    assert np.ptp(z) == pytest.approx(0.6)


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
def test_add_a_package(follow):
    follow("how-to/add-a-package")
    del sys.modules["mylab"]
    assert np.ptp(bs.Run.load("runs/kite").reference, axis=0) == pytest.approx([2.6, 1.2])


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
def test_add_a_task(follow, monkeypatch):
    for module in (resources, suite):  # in the place of the package's folder
        monkeypatch.setattr(module, "SUITE_DIR", Path("envs/suite").absolute())
    names = follow("how-to/add-a-task").names
    assert names["observation"].shape == (7 * 58,) and not names["truncated"]
    assert suite.scenarios_in("breeze/train") == ["breeze/train/heart"]


def test_every_lesson_has_its_test():
    assert [
        page for page in LESSONS if f"test_{page.stem.replace('-', '_')}" not in globals()
    ] == []


@pytest.mark.parametrize(
    "printed",
    [
        "error 2.8 cm\nSUCCESS",
        "error 2.36 mm\nSUCCESS",
        "error 2.36 cm\nFAILED",
        "error 2.36 cm",
        "error 2.36 cm\nSUCCESS\nwarning: more",
    ],
)
def test_other_output_than_a_page_shows_is_noticed(printed):
    shown = "error 2.36 cm\n...\nSUCCESS"
    assert_shows("error   24 mm\nspeed 3\nSUCCESS", shown)
    with pytest.raises(AssertionError, match="The page shows"):
        assert_shows(printed, shown)
