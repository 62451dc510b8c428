"""Exports, read back as their consumers read them."""

import csv
import zipfile

import numpy as np
import pytest
import yaml
from numpy.polynomial import polynomial

import bulletswarm as bs
from bulletswarm.api import export_record
from bulletswarm.formats.export.trajectories import Trajectories

NAMES = ["cf7", "cf3", "cf12", "cf1", "cf2", "cf9", "cf4"]


@pytest.fixture(scope="module")
def run():
    mission = [{"action": "takeoff"}, {"action": "form"}, {"action": "move", "to": [2, 1]}]
    keys = {"start.layout": "ground", "mission": [*mission, {"action": "land"}]}
    return bs.simulate("windy", keys)


def export(format, path, time, positions, velocities, names=None, colors=1.0):
    colors = np.broadcast_to(colors, positions.shape)
    paths = Trajectories(np.array(time, float), positions, velocities, names, colors)
    return paths.export(format, path)


def write(run, format, path, **options):
    return " ".join(export(format, path, run.time, run.positions, run.velocities, **options))


def pieces_of(path):
    """Durations (P,), and coefficients (P, 4, 8) in the time since each piece began."""
    table = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(33))
    return table[:, 0], table[:, 1:].reshape(-1, 4, 8)


def evaluate(path, times):
    durations, coefficients = pieces_of(path)
    starts = np.cumsum(durations) - durations
    chosen = np.searchsorted(starts, times, side="right") - 1
    return np.array(
        [
            polynomial.polyval(t - starts[k], coefficients[k, :3].T)
            for t, k in zip(times, chosen, strict=True)
        ]
    )


def test_polynomials_follow_the_run_and_join_smoothly(run, tmp_path):
    assert "of the 31 pieces" in write(run, "crazyswarm", tmp_path, names=NAMES)
    for robot, name in enumerate(NAMES):
        path = tmp_path / f"{name}.csv"
        off = evaluate(path, run.time) - run.positions[:, robot]
        assert np.linalg.norm(off, axis=1).max() < 0.01
        durations, coefficients = pieces_of(path)
        assert len(durations) <= 31
        assert durations.sum() == pytest.approx(run.time[-1])
        for order in range(3):
            slopes = polynomial.polyder(coefficients, order, axis=2)
            ends = [polynomial.polyval(t, c.T) for t, c in zip(durations, slopes, strict=True)]
            np.testing.assert_allclose(ends[:-1], slopes[1:, :, 0], atol=1e-6)


def test_both_set_ups_match_the_trajectories_and_read_back(run, tmp_path):
    write(run, "crazyswarm", tmp_path, names=NAMES)
    robots = yaml.safe_load((tmp_path / "crazyflies.yaml").read_text())["robots"]
    assert list(robots) == NAMES
    assert robots["cf12"]["uri"].endswith("E7E7E7E70C")
    for name in ("crazyflies.yaml", "allCrazyflies.yaml"):
        points = bs.Formation.load(tmp_path / name).points
        np.testing.assert_allclose(points[:, :2], run.positions[0, :, :2], atol=1e-4)


def test_a_flight_beyond_the_memory_is_cut_into_uploads(tmp_path):
    time = np.arange(0, 120, 1 / 24)
    phase = np.multiply.outer(time, [[2.0, 3.1, 1.3], [1.0, 0.7, 2.9]])
    positions = 0.5 * np.sin(phase) + [[0, 0, 1], [2, 0, 1]]
    velocities = np.gradient(positions, time, axis=0)
    assert "does not fit" in " ".join(export("crazyswarm", tmp_path, time, positions, velocities))
    covered = 0
    for line in (tmp_path / "upload-schedule.txt").read_text().splitlines()[1:]:
        folder, start, duration, _, offset = line.split()
        during = (time >= float(start)) & (time < float(start) + float(duration))
        covered += during.sum()
        for robot in range(2):
            path = tmp_path / folder / f"cf{robot + 1}.csv"
            assert int(offset) + len(pieces_of(path)[0]) <= 31
            off = evaluate(path, time[during] - float(start)) - positions[during, robot]
            assert np.linalg.norm(off, axis=1).max() < 0.01
    assert covered >= len(time) - 1


def test_a_skybrush_show_reads_back(run, tmp_path):
    colors = np.linspace(0, 1, 21).reshape(7, 3)
    write(run, "skybrush", tmp_path / "show.zip", names=list("gfedcba"), colors=colors)
    with zipfile.ZipFile(tmp_path / "show.zip") as archive:
        assert archive.read("g.csv").decode("ascii").startswith("Time_msec,")
    for sample in (0, 101, -1):
        formation = bs.Formation.load(tmp_path / "show.zip", moment=run.time[sample])
        np.testing.assert_allclose(formation.points, run.positions[sample], atol=2e-6)
    assert formation.names == list("gfedcba")
    np.testing.assert_allclose(formation.colors, colors, atol=1 / 255)


def test_names_stay_text_and_stay_in_their_folder(run, tmp_path):
    names = ["=1+1", "../up", 'a,"b"', "Zoë", "zoë", "CON", ""]
    for format, name in (("csv", "a.csv"), ("skybrush", "a.zip"), ("crazyswarm", "a")):
        write(run, format, tmp_path / "out" / name, names=names)
    with (tmp_path / "out/a.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows[:7]] == ["'=1+1", *names[1:]]
    read = np.array([[row[axis] for axis in "xyz"] for row in rows], dtype=float)
    np.testing.assert_allclose(read.reshape(run.positions.shape), run.positions, atol=1e-6)
    with zipfile.ZipFile(tmp_path / "out/a.zip") as archive:
        assert len({name.lower() for name in archive.namelist() if "/" not in name}) == 7
    assert (tmp_path / "out/a/cf7.csv").is_file()
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_run_in_the_air_comes_with_cautions(tmp_path):
    velocities = np.full((2, 1, 3), 0.5)
    positions = 1 + velocities.cumsum(axis=0)
    notes = " ".join(export("skybrush", tmp_path / "a.zip", [0, 1], positions, velocities))
    assert "does not start on the ground" in notes
    assert "not at rest" in notes


def test_a_show_changes_colour_with_its_shape(tmp_path):
    blue = {"shape": "ring", "count": 7, "colors": [[0, 0, 1]] * 7}
    mission = [{"action": "hold", "duration": 1}, {"action": "form", "formation": blue}]
    keys = {"formation.colors": [[1, 0, 0]] * 7, "mission": mission, "duration": 2}
    export_record(bs.simulate("heart-3d", keys), "skybrush", tmp_path / "a.zip", False)
    for moment, color in ((0.5, [1, 0, 0]), (1.5, [0, 0, 1])):
        assert (bs.Formation.load(tmp_path / "a.zip", moment=moment).colors == color).all()
