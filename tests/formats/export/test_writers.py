"""Exports, read back as their consumers read them."""

import csv
import zipfile
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import yaml
from numpy.polynomial import polynomial

import bulletswarm as bs
from bulletswarm.formats.export.trajectories import Trajectories
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.preparation import resolve
from bulletswarm.sim.recording.record import write_record
from bulletswarm.studies.single_run import export_record

NAMES = ["cf7", "cf3", "cf12", "cf1", "cf2", "cf9", "cf4"]


@pytest.fixture(scope="module")
def run():
    mission = [{"action": "takeoff"}, {"action": "form"}, {"action": "move", "to": [2, 1]}]
    keys = {"start.layout": "ground", "mission": [*mission, {"action": "land"}]}
    return bs.simulate("heart-3d", keys)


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


@pytest.mark.slow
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


@pytest.mark.slow
def test_both_set_ups_match_the_trajectories_and_read_back(run, tmp_path):
    write(run, "crazyswarm", tmp_path, names=NAMES)
    robots = yaml.safe_load((tmp_path / "crazyflies.yaml").read_text())["robots"]
    assert list(robots) == NAMES
    assert robots["cf12"]["uri"].endswith("E7E7E7E70C")
    for name in ("crazyflies.yaml", "allCrazyflies.yaml"):
        points = bs.Formation.load(tmp_path / name).points
        np.testing.assert_allclose(points[:, :2], run.positions[0, :, :2], atol=1e-4)


def set_ups_in(folder):
    first = yaml.safe_load((folder / "allCrazyflies.yaml").read_text())["crazyflies"]
    return first, yaml.safe_load((folder / "crazyflies.yaml").read_text())


@pytest.mark.slow
@pytest.mark.parametrize(("count", "loads"), [(1, [1]), (15, [15]), (31, [11, 10, 10])])
def test_robots_are_spread_over_radios(tmp_path, count, loads):
    positions = np.tile(np.arange(count)[:, None] * [1.0, 0, 0], (2, 1, 1))
    export("crazyswarm", tmp_path, [0, 1], positions, 0 * positions)
    first, second = set_ups_in(tmp_path)
    radios = [tuple(robot["uri"].split("/")[2:4]) for robot in second["robots"].values()]
    assert Counter(radios) == {(str(k), str(80 + 10 * k)): n for k, n in enumerate(loads)}
    assert [str(robot["channel"]) for robot in first] == [channel for _, channel in radios]


def exported_with(set_up, run, folder):
    """The set-ups from a saved record of that input, whose robots have all changed slots."""
    (folder / "input.yaml").write_text(yaml.safe_dump(set_up, sort_keys=False))
    shape = resolve(load_scenario(folder / "input.yaml")).scenario.formation
    scenario = run.scenario.model_copy(update={"formation": shape})
    stages = tuple(replace(stage, names=tuple(shape.names[::-1])) for stage in run.stages)
    ends = {"time": run.time[:9], "positions": run.positions[:9], "velocities": run.velocities[:9]}
    write_record(replace(run, scenario=scenario, stages=stages), folder)
    record = replace(bs.Run.load(folder), **ends)
    notes = export_record(record, "crazyswarm", folder / "out", False)
    export_record(record, "crazyswarm", folder / "out", True)  # it knows its own files
    return " ".join(notes), *set_ups_in(folder / "out")


@pytest.mark.slow
def test_crazyswarm_1_channels_and_types_are_kept(run, tmp_path):
    given = [
        {
            "id": 20 - k,
            "channel": 35 + 60 * (k % 2),
            "initialPosition": [k, k % 2, 0],
            "type": "big",
        }
        for k in range(7)
    ]
    notes, first, second = exported_with({"crazyflies": given}, run, tmp_path)
    assert [robot | {"initialPosition": 0} for robot in first] == [
        robot | {"initialPosition": 0} for robot in given
    ]
    assert second["robots"]["cf19"]["uri"] == "radio://1/95/2M/E7E7E7E713"
    assert "placeholders" not in notes and "did not define its types (big)" in notes
    assert "`bulletswarm fly` streams" in notes


@pytest.mark.slow
def test_crazyswarm_2_addresses_are_kept_and_those_missing_stay_clear_of_them(run, tmp_path):
    uris = [f"radio://0/80/1M/ABCDEF01{k:02}" for k in range(5)] + [
        "radio://0/80/2M/E7E7E7E701",
        None,
    ]
    robots = {
        f"bee{k}": {"uri": uri, "initial_position": [k, k % 2, 0], "type": "own"}
        for k, uri in enumerate(uris)
    }
    types = {"own": {"battery": {"voltage_warning": 7.6}}}
    notes, first, second = exported_with({"robots": robots, "robot_types": types}, run, tmp_path)
    written = [second["robots"][name]["uri"] for name in robots]
    assert written == [*uris[:6], "radio://1/90/2M/E7E7E7E707"]
    assert second["robot_types"] == types and first[5]["id"] == 1
    assert "1 of the radio addresses" in notes and "Do not use allCrazyflies.yaml" in notes
    assert "own has no motion_capture.tracking" in notes and "firmware_params" in notes


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*does not choose the simulated robot")
def test_the_types_of_an_older_crazyswarm_2_get_the_key_that_its_launch_needs(run, tmp_path):
    marked = {"enabled": True, "marker": "deck"}
    types = {"a": {"motion_capture": marked}, "b": {"motion_capture": {"enabled": False}}}
    robots = {f"cf{k}": {"initial_position": [k, k % 2, 0], "type": "ab"[k % 2]} for k in range(7)}
    notes, _, second = exported_with({"robots": robots, "robot_types": types}, run, tmp_path)
    captures = [second["robot_types"][kind]["motion_capture"] for kind in "ab"]
    assert captures[0] == marked | {"tracking": "librigidbodytracker", "dynamics": "default"}
    assert captures[1]["tracking"] == "vendor" and "type a had no dynamics" in notes


@pytest.mark.slow
def test_a_flight_beyond_the_memory_is_cut_into_uploads(tmp_path):
    time = np.arange(0, 120, 1 / 24)
    phase = np.multiply.outer(time, [[2.0, 3.1, 1.3], [1.0, 0.7, 2.9]])
    positions = 0.5 * np.sin(phase) + [[0, 0, 1], [2, 0, 1]]
    velocities = np.gradient(positions, time, axis=0)
    notes = " ".join(export("crazyswarm", tmp_path, time, positions, velocities))
    assert "does not fit" in notes and "C++ backend" in notes
    assert "C++ backend" in (tmp_path / "upload-schedule.txt").read_text()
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_names_stay_text_and_stay_in_their_folder(run, tmp_path):
    names = ["=1+1", "../ड्रोन", 'a,"b"', "Zoë", "zoë", "CON", ""]
    for format, name in (("csv", "a.csv"), ("skybrush", "a.zip"), ("crazyswarm", "a")):
        write(run, format, tmp_path / "out" / name, names=names)
    with (tmp_path / "out/a.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows[:7]] == ["'=1+1", *names[1:]]
    read = np.array([[row[axis] for axis in "xyz"] for row in rows], dtype=float)
    np.testing.assert_allclose(read.reshape(run.positions.shape), run.positions, atol=1e-6)
    with zipfile.ZipFile(tmp_path / "out/a.zip") as archive:
        assert len({name.lower() for name in archive.namelist() if "/" not in name}) == 7
        assert "___ड्रोन.csv" in archive.namelist()
    assert (tmp_path / "out/a/cf7.csv").is_file()
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_run_in_the_air_comes_with_cautions(tmp_path):
    velocities = np.full((2, 1, 3), 0.5)
    positions = 1 + velocities.cumsum(axis=0)
    notes = " ".join(export("skybrush", tmp_path / "a.zip", [0, 1], positions, velocities))
    assert "does not start on the ground" in notes
    assert "not at rest" in notes


@pytest.mark.slow
def test_a_show_changes_colour_with_its_shape(tmp_path):
    blue = {"shape": "ring", "count": 7, "colors": [[0, 0, 1]] * 7}
    mission = [{"action": "hold", "duration": 1}, {"action": "form", "formation": blue}]
    keys = {"formation.colors": [[1, 0, 0]] * 7, "mission": mission, "duration": 2}
    export_record(bs.simulate("heart-3d", keys), "skybrush", tmp_path / "a.zip", False)
    for moment, color in ((0.5, [1, 0, 0]), (1.5, [0, 0, 1])):
        assert (bs.Formation.load(tmp_path / "a.zip", moment=moment).colors == color).all()
