"""A show's yaw and lights, from its file to the flight, the record, the film and the exports."""

import zipfile
from dataclasses import replace

import numpy as np
import pytest
from formats_samples import table
from show_samples import hop, pack, program, skyc_members
from sim_helpers import missed

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.errors import InputError, ScenarioWarning
from bulletswarm.geometry.headings import headings_of
from bulletswarm.sim.recording.record import write_record
from bulletswarm.studies.single_run import export_record
from bulletswarm.viz.playback import Playback
from bulletswarm.viz.render.camera.pacing import Pace
from bulletswarm.viz.render.looks import LOOKS

pytestmark = pytest.mark.slow

SECONDS = np.arange(13)
HEIGHTS = np.interp(SECONDS, [0, 4, 8, 12], [0, 2, 2, 0])
COLORS = np.repeat([[255, 0, 0], [0, 0, 200], [0, 0, 0]], [4, 4, 5], axis=0)
YAW = 30 + 7.5 * SECONDS


def whole(path, **keys):
    return bs.simulate({"steering": {"show": {"file": path}}}, keys)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Three drones hop, turn a quarter clockwise, and go from red to blue to dark."""
    folder = tmp_path_factory.mktemp("turning")
    header = "Time [msec],x [m],y [m],z [m],Red,Green,Blue,Yaw [deg]"
    members = {}
    for drone, place in enumerate([(0, 0), (2, 2), (4, 0)]):
        rows = np.column_stack([1000 * SECONDS, [place] * 13, HEIGHTS, COLORS, YAW])
        members[f"d{drone}.csv"] = table(header, rows)
    show = pack(folder / "show.zip", members)
    assert main(["run", str(show), "--whole", "--strict", "--out", str(folder / "run")]) == 0
    return bs.Run.load(folder / "run")


def on_the_second(run, values):
    return values[np.searchsorted(run.time, SECONDS - 1e-9)]


def test_the_yaw_is_flown_and_judged(run):
    flown = on_the_second(run, np.degrees(headings_of(run.orientations)))
    assert np.abs(flown + YAW[:, None]).max() < 2
    assert 0 < run.summary["heading_error"] < 2


def test_the_record_and_the_film_keep_the_lights(run):
    assert np.abs(255 * on_the_second(run, run.lights) - COLORS[:, None]).max() < 1e-3
    playback = Playback(run)
    for time, color in ((2, [255, 0, 0]), (3.5, [127.5, 0, 100]), (10, [0, 0, 0])):
        for look in LOOKS.values():
            assert 255 * look.robot_colors(playback.at(time))[1] == pytest.approx(color, abs=0.01)


def test_a_film_does_not_hurry_past_changing_lights(run):
    still = replace(run, planned=None, positions=run.positions[[200] * len(run.time)])
    assert Pace([Playback(still)]).speed(7.5) == 1
    assert Pace([Playback(replace(still, lights=None))]).speed(7.5) > 1


def test_every_export_has_the_yaw_and_the_lights(run, tmp_path):
    for overwrite in (False, True):
        for format, name in (("csv", "a.csv"), ("skybrush", "a.zip"), ("crazyswarm", "swarm")):
            export_record(run, format, tmp_path / name, overwrite)
    tidy = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1, usecols=range(9, 13))
    assert on_the_second(run, tidy[1::3]) == pytest.approx(np.column_stack([-YAW, COLORS]), abs=2)
    header, *rows = zipfile.Path(tmp_path / "a.zip", "d1.csv").read_text("ascii").splitlines()
    assert header == "Time_msec,x [m],y [m],z [m],Red,Green,Blue,Yaw [deg]"
    exported = on_the_second(run, np.loadtxt(rows, delimiter=",")[:, 4:])
    assert exported == pytest.approx(np.column_stack([COLORS, YAW]), abs=2)
    pieces = np.loadtxt(tmp_path / "swarm" / "d1.csv", delimiter=",", skiprows=1)
    starts = np.cumsum(pieces[:, 0]) - pieces[:, 0]
    assert np.degrees(pieces[:, 25]) == pytest.approx(-np.interp(starts, SECONDS, YAW), abs=2)
    lights = np.loadtxt(tmp_path / "swarm" / "lights" / "d1.csv", delimiter=",", skiprows=1)
    assert (lights[np.searchsorted(lights[:, 0], SECONDS, "right") - 1, 1:] == COLORS).all()


def test_a_record_with_damaged_lights_is_refused(run, tmp_path):
    write_record(replace(run, lights=255 * run.lights), tmp_path)
    with pytest.raises(InputError, match="`lights` should hold colours from 0 to 1"):
        bs.Run.load(tmp_path)


def test_a_compiled_show_flies(tmp_path):
    spinning = hop("d1", 2, 2) | {"yawControl": {"setpoints": [[2, 0], [10, -400]]}}
    path = pack(tmp_path / "show.skyc", skyc_members([hop("d0", 0), spinning, hop("d2", 4)]))
    run = whole(path, **{"start.headings": [45, 0, 0]})
    assert run.summary["success"] and run.lights is None
    assert on_the_second(run, run.positions[:, 2, 2]) == pytest.approx(HEIGHTS, abs=0.1)
    flown = np.degrees(np.unwrap(headings_of(run.orientations), axis=0))
    assert flown[-1] == pytest.approx([45, 400, 0], abs=2)


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"robots.model": "ideal"}, "the show's yaw does nothing to 'ideal'"),
        ({"start.headings": [5, 5]}, "start.headings does nothing to drones whose yaw"),
        ({"simulation.record_rate": 1}, "lights flash between the record's samples, as at 0.40 s"),
    ],
)
def test_what_a_flight_cannot_keep_is_named(tmp_path, keys, warning):
    drone = hop("d0", 0) | {"yawControl": {"setpoints": [[0, 20]]}}
    drone["lights"] = program(6, 20, 7, 5, 6, 0)
    with pytest.warns(ScenarioWarning, match=warning):
        whole(pack(tmp_path / "a.skyc", skyc_members([drone, hop("d1", 2)])), duration=2, **keys)


def test_a_turn_on_the_ground_is_named_and_fails(tmp_path):
    drone = hop("d0", 0) | {"yawControl": {"setpoints": [[0, 0], [1, 90]]}}
    drone["trajectory"]["takeoffTime"] = 2
    with pytest.warns(ScenarioWarning, match="turns d0 on the ground, .* by 1 s"):
        run = whole(pack(tmp_path / "a.skyc", skyc_members([drone])), duration=2)
    assert "heading" in missed(run)


def test_an_export_has_a_yaw_that_nothing_asked_for(run, tmp_path):
    unasked = replace(run, summary=run.summary | {"heading_error": None}, lights=None)
    export_record(unasked, "csv", tmp_path / "run.csv", False)
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert table["heading"][-1] == pytest.approx(-120, abs=2)
