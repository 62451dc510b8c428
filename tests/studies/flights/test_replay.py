"""`replay`, as a user types it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from lab_trials import simulated_log, steps
from swarm_trials import RATE, crossing, follow

from bulletswarm.cli.main import main
from bulletswarm.errors import InputError, ScenarioWarning
from bulletswarm.formats.read.flights.logs import FlightLog, read_logs
from bulletswarm.robots.model import load_robot
from bulletswarm.studies.flights.gaps import figures
from bulletswarm.studies.flights.replay import lab_scenario, replay_log, replay_logs
from bulletswarm.studies.flights.timeline import check_one_flight, clock_offsets

pytestmark = pytest.mark.usefixtures("in_empty_folder")

HEADER = "time,x,y,z,setpoint_x,setpoint_y,setpoint_z"


def save(name, log):
    Path(name).parent.mkdir(exist_ok=True)
    table = np.column_stack([log.time, log.positions, log.setpoints])
    np.savetxt(name, table, "%.5f", ",", header=HEADER, comments="")


def replay(capsys, *arguments):
    assert main(["replay", *arguments, "--out", "out", "--json", "--overwrite"]) == 0
    return json.loads(capsys.readouterr().out)["logs"]


def test_the_figures_of_a_known_flight():
    time = np.arange(0, 20, 0.02)
    circles = [
        np.column_stack([np.cos(time - lag), np.sin(time - lag), 1 + 0 * time])
        for lag in (0, 0.3, 0.1)
    ]
    found = figures(FlightLog("", time, circles[1], circles[0]), circles[2])
    assert found["horizontal_gap"] == found["gap"] == pytest.approx(2 * np.sin(0.1))
    assert found["lag"] == pytest.approx({"real": 0.3, "simulated": 0.1}, abs=1e-3)
    assert found["tracking_error"]["real"] == pytest.approx(2 * np.sin(0.15))


@pytest.mark.slow
def test_a_replay_owes_nothing_to_the_real_path_after_its_start():
    log = simulated_log(*steps(0, 5), {})
    other = replace(log, positions=log.positions + log.time[:, None] / 10)
    flown = [replay_log(each, lab_scenario(each, {})).positions for each in (log, other)]
    np.testing.assert_array_equal(*flown)


@pytest.mark.slow
def test_each_flight_is_flown_and_each_row_is_answered(capsys):
    time, setpoints = steps(1, 12)
    time[300:] += 60
    setpoints[300:] += [30, 0, 0]
    log = simulated_log(time + 1.7e9, setpoints, {"seed": 4}, noise=0.0005)
    log.positions[:20, 2] = log.setpoints[:20, 2] = 0.0
    save("log.csv", log)
    (found,) = replay(capsys, "log.csv")
    assert (found["flights"], found["rows_judged"]) == (2, 580) and found["gap"] < 0.02
    written = np.genfromtxt("out/replay.csv", delimiter=",", names=True)
    assert written.dtype.names == ("time", "x", "y", "z")
    np.testing.assert_allclose(written["time"], log.time, rtol=0, atol=1e-5)
    np.testing.assert_allclose(written["x"], log.positions[:, 0], atol=0.04)


@pytest.mark.slow
def test_a_folder_is_replayed_with_the_autopilot_that_each_name_suggests(capsys):
    for name in ("lee", "pid"):
        save(f"logs/{name}-1.csv", simulated_log(*steps(2, 6), {"robots.autopilot": name}, 5e-4))
    found = replay(capsys, "logs")
    assert [log["autopilot"] for log in found] == ["lee", "pid"]
    assert Path("out/2-pid-1/replay.csv").exists() and Path("out/replay.png").exists()
    for wrong in (["--autopilot", "pid"], ["--robot", "quadrotor"]):
        assert replay(capsys, "logs/lee-1.csv", *wrong)[0]["gap"] > 2 * found[0]["gap"]
    assert {path.stem for path in Path("out").iterdir()} == {"replay", ".bulletswarm"}


def hovering(place, start=0.0, end=3.0, **more):
    time = np.arange(start, end, 0.02)
    places = place + np.zeros((len(time), 3))
    return FlightLog(f"from-{start:g}", time, places, places, **more)


@pytest.mark.slow
def test_a_crossing_dips_as_it_did_only_when_replayed_together(capsys):
    """The logs are on one clock, but they begin and end at different times."""
    setpoints = crossing(passes=1)
    setpoints[:, :, 1:] = 0.0
    setpoints[:, :, 0] += [40, -7, 0]
    time = 1.7e9 + np.arange(len(setpoints)) / RATE
    truth = follow(setpoints, "lee", seed=3)
    parts = slice(0, None), slice(20, None), slice(2, -20)
    for drone, rows in enumerate(parts):
        log = FlightLog("", time[rows], truth[rows, drone], setpoints[rows, drone, 0])
        save(f"logs/lee-{drone}.csv", log)
    together = replay(capsys, "logs", "--together")
    lowest = np.genfromtxt("out/1-lee-0/replay.csv", delimiter=",", names=True)
    np.testing.assert_allclose(lowest["time"], time, rtol=0, atol=1e-5)
    assert truth[:, 0, 2].min() < 0.42
    assert lowest["z"].min() == pytest.approx(truth[:, 0, 2].min(), abs=0.03)
    assert max(log["gap"] for log in together) < 0.025
    for log, found in zip(read_logs(["logs"])[:2], together, strict=False):
        alone = figures(log, replay_log(log, lab_scenario(log, {})).positions)
        assert alone["vertical_gap"] > 1.5 * found["vertical_gap"]


@pytest.mark.slow
def test_a_drone_rests_on_its_pad_until_its_log_takes_off():
    """Then it rises beside a hovering drone of another autopilot, crosses over it, and stays."""
    lower = hovering([0, 0, 0.5], end=8.0, autopilot="lee")
    time = np.arange(2, 6, 0.02)
    x, z = np.interp(time, [4, 5], [0.5, 0]), np.interp(time, [2, 4], [0.07, 0.8])
    path = np.column_stack([x, 0 * x, z])
    upper = FlightLog("upper", time, path, path, autopilot="mellinger")
    logs = [lower, upper]
    with pytest.warns(ScenarioWarning, match="upper does not cover 1.9 s"):
        below, above = replay_logs(logs, [lab_scenario(log, {}) for log in logs])
    assert above.positions[0, 2] < 0.02 and above.positions[-1, 2] > 0.7
    sunk = 0.5 - below.positions[:, 2]
    assert sunk[lower.time < 4.5].max() < 0.025 and sunk.max() > 0.08
    assert sunk.min() > -0.04  # it would spring up if the wake ended with the upper log


def test_logs_on_the_drones_own_clocks_begin_together():
    own = [hovering([k, 0, 1], start, start + 3, own_clock=True) for k, start in enumerate((9, 70))]
    assert clock_offsets(own) == [0, -61]
    assert clock_offsets([*own, hovering([5, 0, 1], 100, 103)]) == [91, 30, 0]


def test_logs_that_may_not_be_of_one_flight_are_refused_or_doubted():
    first = hovering([0, 0, 1])
    robot = load_robot(lab_scenario(first, {}).robots)
    restarted = replace(hovering([1, 0, 1], end=6), time=np.tile(first.time, 2))
    for other, cause in (
        (hovering([1, 0, 1], 3, 6), "from-0 flies from 0.0 to 3.0 s, when no other"),
        (hovering([0.05, 0, 1], 1, 4), "from-0 and from-1 pass through each other"),
        (restarted, "its clock starts again"),
    ):
        with pytest.raises(InputError, match=cause):
            check_one_flight([first, other], robot)
    passing = np.outer(first.time - 1.5, [1, 0, 0]) + np.array([0, 0, 1])
    for other, doubt in (
        (replace(first, positions=passing, setpoints=passing), "Unless they collided"),
        (hovering([1, 0, 1], 50, 58, own_clock=True), "from-0 is 5.0 s shorter"),
    ):
        with pytest.warns(ScenarioWarning, match=doubt):
            check_one_flight([first, other], robot)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["replay", "log.csv", "--robot", "omni"], "cannot fly"),
        (["replay", "log.csv", "log.csv", "--together"], "pass through each other"),
        (["replay", "log.csv", "--autopilot", "indi"], "mellinger"),
        (["replay", "log.csv", "--out", ".", "--overwrite"], "is not a replay"),
        (["calibrate", "log.csv", "--out", "robot.txt"], "*.toml"),
        (["calibrate", "log.csv", "--out", "mine.toml", "--overwrite"], "bulletswarm's own"),
        (["replay", "log.csv", "--robot", "mine.toml"], "only a [robots] table"),
        (["replay", "log.csv", "--robot", "typo.toml"], "Did you mean 'robots.model'"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(arguments, cause, capsys):
    time, setpoints = steps(0, 2)
    save("log.csv", FlightLog("", time, setpoints, setpoints))
    Path("mine.toml").write_text("duration = 3.0\n")
    Path("typo.toml").write_text('[robots]\nModel = "crazyflie"\n')
    assert main(arguments) == 2
    assert cause in capsys.readouterr().err
    assert len(list(Path().iterdir())) == 3
