"""Flying a Skybrush show whole."""

import json

import numpy as np
import pytest
from sim_helpers import missed

import bulletswarm as bs
from bulletswarm.cli.main import main

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("unpainted")]

TIMES = np.arange(0, 16.1, 0.25)


def tracks():
    """Four drones rise from pads 2 m apart, sway in x, and land."""
    aloft = np.sin(np.pi * np.clip(TIMES - 1, 0, 14) / 14) ** 2
    places = np.zeros((4, len(TIMES), 3)) + np.arange(4)[:, None, None] * [0, 2, 0] + [50, 0, 0]
    places[..., 0] += aloft**2 * np.sin(TIMES / 2)
    places[..., 2] = 3 * aloft
    return places


def written(places, folder):
    (folder := folder / "show").mkdir()
    for number, track in enumerate(places):
        rows = np.column_stack([1000 * TIMES, track, np.tile([255, 0, 0], (len(TIMES), 1))])
        header = "Time [msec],x [m],y [m],z [m],Red,Green,Blue"
        np.savetxt(folder / f"d{number}.csv", rows, "%g", ",", header=header, comments="")
    return folder


def test_a_show_is_flown_from_its_pads_to_its_end(tmp_path, capsys):
    places, out = tracks(), tmp_path / "run"
    assert (
        main(["run", str(written(places, tmp_path)), "--whole", "--out", str(out), "--strict"]) == 0
    )
    run, printed = bs.Run.load(out), capsys.readouterr().out
    flown = run.positions[np.searchsorted(run.time, TIMES - 1e-9)]
    errors = np.linalg.norm(flown - places.transpose(1, 0, 2), axis=2).max(axis=0)
    show = json.loads((out / "summary.json").read_text())["show"]
    assert errors.max() < 0.1
    reported = [drone["worst_tracking_error"] for drone in show["drones"]]
    np.testing.assert_allclose(reported, errors, atol=0.015)
    assert show["planned_closest_approach"]["distance"] == pytest.approx(2)
    assert show["closest_approach"]["distance"] == pytest.approx(2, abs=0.01)
    assert "closest as flown" in printed and "d3" in printed
    np.testing.assert_array_equal(bs.simulate(out).positions, run.positions)


def test_a_near_miss_between_rows_and_an_overspeed_are_found(tmp_path):
    places = tracks()
    # Drone 2 passes 15 cm beside drone 1 and back. At the rows they are never within 25 cm.
    places[2, :, 1] -= 2.2 * np.interp(TIMES, [3, 5.75, 6.25, 9], [0, 1, 1, 0])
    places[2, :, 0] += 0.15
    places[3, TIMES > 11, 1] += 1.5
    run = bs.simulate({"steering": {"show": {"file": written(places, tmp_path)}}})
    show, faults = run.summary["show"], missed(run)
    assert show["near_misses"] == [show["planned_closest_approach"]]
    (miss,) = show["near_misses"]
    assert miss["drones"] == ["d1", "d2"]
    assert (miss["distance"], miss["time"]) == pytest.approx((0.15, 5.5), abs=0.01)
    assert show["closest_approach"]["drones"] == ["d1", "d2"]
    assert "d1 and d2 within 0.15 m" in faults["separation"]["message"]
    assert faults["overspeed"]["time"] == 11 and "d3 to 6.0" in faults["overspeed"]["message"]


def test_a_named_controller_flies_the_followers(tmp_path):
    keys = {"steering": {"show": {"file": written(tracks(), tmp_path)}}, "duration": 19}
    keys["environment"] = {"pushes": [{"time": 5, "force": [0.3, 0, 0], "robots": [1]}]}
    assert bs.simulate(keys, controller="displacement").summary["final_error"] < 0.05
    assert "tracking" in missed(bs.simulate(keys, controller="zero"))


def test_a_scenario_finds_its_show_beside_itself(tmp_path):
    written(tracks(), tmp_path)
    (tmp_path / "s.toml").write_text('[steering]\nshow = { file = "show" }\n')
    assert bs.simulate(tmp_path / "s.toml", {"duration": 0.5}).positions.shape[1] == 4


def test_only_a_show_can_be_flown_whole(capsys):
    assert main(["run", "heart-3d", "--whole"]) == 2
    assert "not a Skybrush show" in capsys.readouterr().err
