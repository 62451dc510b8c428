"""Headings: planned, flown, judged and exported."""

import numpy as np
import pytest
from numpy.polynomial import polynomial
from scipy.spatial.transform import Rotation
from sim_helpers import missed, setup_of, started

import bulletswarm as bs
from bulletswarm.control.policies.observation import LAYOUT
from bulletswarm.control.policies.runner import EnvSpec, PolicyRunner, PolicySpec
from bulletswarm.errors import ScenarioWarning
from bulletswarm.formats.read.shows import read_show
from bulletswarm.planning.starts import start_positions
from bulletswarm.studies.single_run import export_record

TAKEOFF, FORM, MOVE, HOLD, LAND = (
    {"action": each} for each in ("takeoff", "form", "move", "hold", "land")
)
V = {"formation": {"shape": "v", "count": 3}, "robots": {"model": "crazyflie"}}
GROUND = {"start.layout": "ground"}
STEP = 0.02  # s


def planned(mission, keys=None, orientations=None):
    """The plan, and its times, places and headings in degrees."""
    setup = setup_of(V, {"mission": mission} | (keys or {}))
    plan = setup.plan(*start_positions(setup, 0), orientations)
    times = np.arange(0, plan.end + 1, STEP)
    return plan, times, plan.positions(times), np.degrees(plan.headings(times))


def yaws(orientations):
    """The Euler yaws, in degrees, of quaternions (..., 4)."""
    angles = Rotation.from_quat(orientations.reshape(-1, 4)).as_euler("ZYX", degrees=True)
    return angles[:, 0].reshape(orientations.shape[:-1])


def apart(first, second):
    return np.abs((first - second + 180) % 360 - 180)


def test_a_turn_is_smooth_goes_the_short_way_and_is_kept():
    mission = [MOVE | {"to": [0.1, 0], "heading": -170}, MOVE | {"to": [1, 0]}]
    plan, times, _, headings = planned(mission, {"start.headings": [170, -100, 10]})
    assert headings[0] == pytest.approx([170, -100, 10])
    assert headings[times >= plan.legs[0].end] - [190, -170, 190] == pytest.approx(0, abs=1e-3)
    rates = np.diff(headings, axis=0) / STEP
    assert np.abs(rates).max() == pytest.approx(60, rel=0.01)
    assert np.abs(np.diff(rates, axis=0)).max() < 1


def test_a_first_turn_is_from_where_real_drones_are_found_to_face():
    found = Rotation.from_euler("z", [[30], [-40], [0]], degrees=True).as_quat()
    plan, times, _, headings = planned([HOLD, HOLD | {"heading": 0}], orientations=found)
    asked = times >= plan.legs[1].start
    assert np.isnan(headings[~asked]).all()
    assert headings[asked][[0, -1]] - [[30, -40, 0], [0, 0, 0]] == pytest.approx(0, abs=0.01)


def test_noses_turn_with_the_formation_as_one_body():
    mission = [MOVE | {"to": [1, 1], "turn": 270, "heading": "formation"}, FORM | {"turn": -60}]
    plan, times, places, headings = planned(mission, {"start.headings": [0, 45, 200]})
    moving = times <= plan.legs[0].end
    side = np.degrees(np.unwrap(np.angle((places[:, 1] - places[:, 0])[:, :2] @ [1, 1j])))
    turned = (side - side[0])[moving, None]
    assert headings[moving] - turned - [0, 45, 200] == pytest.approx(0, abs=1e-3)
    assert headings[-1] == pytest.approx([300, 345, 500])


@pytest.mark.parametrize(
    ("phase", "within"),
    [({"to": [-2, 1, 2]}, 0.01), ({"turn": -200}, 0.5), ({"to": [6, 0], "turn": 120}, 3)],
)
def test_travelling_robots_face_their_way_whenever_they_move(phase, within):
    mission = [TAKEOFF | {"heading": "travel"}, FORM, MOVE | phase, HOLD, LAND]
    plan, times, places, headings = planned(mission, GROUND | {"start.headings": [20] * 3})
    ways = np.gradient(places[..., :2] @ [1, 1j], STEP, axis=0)
    legs = [plan.leg_at(time).action for time in times]
    moving = (np.abs(ways) > 0.05) & np.equal(legs, "move")[:, None]
    assert moving.any(axis=0).all()
    assert apart(headings, np.angle(ways, deg=True))[moving].max() < within
    assert headings[np.equal(legs, "takeoff")] == pytest.approx(20)
    assert np.ptp(headings[legs.index("hold") :], axis=0) == pytest.approx(0, abs=1e-6)
    assert np.abs(np.diff(headings, axis=0)).max() / STEP < 61


def test_drones_turn_only_when_clear_of_the_floor():
    mission = [TAKEOFF | {"heading": 180}, LAND | {"heading": 0}]
    _, _, places, headings = planned(mission, GROUND)
    turning = np.abs(np.diff(headings[:, 0])) > 1e-9
    assert places[1:, 0, 2][turning].min() > 0.15
    assert (headings[:, 0].max(), headings[-1, 0]) == pytest.approx((360, 360))


@pytest.mark.parametrize(
    ("mission", "message"),
    [
        ([HOLD | {"heading": 90}], r"mission.0 \(hold\).*on the ground, where they cannot turn"),
        ([TAKEOFF | {"heading": 180, "duration": 3}], "4.22 s to turn by 180° while clear of"),
        ([TAKEOFF, HOLD | {"heading": 90, "duration": 1}], "turn by 90°, and its `duration`"),
        (
            [TAKEOFF, MOVE | {"to": [-2, 0], "heading": "travel", "duration": 3}],
            "to face their way, and then",
        ),
        ([TAKEOFF | {"heading": "north"}], "mission.0.heading is 'north'.*'travel' or 'formation'"),
    ],
)
def test_a_turn_that_cannot_be_flown_is_refused(mission, message):
    with pytest.raises(bs.InputError, match=message):
        planned(mission, GROUND)


@pytest.mark.slow
def test_unicycles_are_warned_of_and_drive_as_they_did():
    def drive(**heading):
        keys = {"robots.model": "unicycle", "start.headings": [10, 80, -60], "duration": 1}
        return bs.simulate(V, keys | {"mission": [MOVE | {"to": [0.2, 0]} | heading]})

    with pytest.warns(ScenarioWarning, match="does nothing to 'unicycle', which faces where it"):
        asked = drive(heading=180)
    assert asked.summary["heading_error"] is None
    np.testing.assert_array_equal(asked.orientations, drive().orientations)


def test_each_world_starts_turned_and_a_script_keeps_its_own_heading():
    with started(V, {"start.headings": [90, -135, 180]}, worlds=2) as simulation:
        onboard = simulation.simulated.onboard
        onboard["external"][0], onboard["heading"][0] = True, 0.5
        simulation.step()
        assert np.degrees(onboard["heading"][1:]) == pytest.approx([-135, 180, 90, -135, 180])
        assert onboard["heading"][0] == 0.5
        simulation.reset(1, 0)
        for state in (simulation.truth, simulation.physics.estimate):
            assert apart(yaws(state.orientations), [90, -135, 180] * 2).max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("robots", "seconds"),
    [
        ({"autopilot": "pid"}, 2.9),
        ({"autopilot": "mellinger"}, 2.9),
        ({"autopilot": "lee"}, 3.6),
        ({"model": "quadrotor"}, 3.9),
        ({"model": "mass"}, 2.9),
        ({"model": "omni"}, 3.5),
    ],
    ids=str,
)
def test_a_hurried_turn_is_followed(robots, seconds):
    scenario = V | {"robots": V["robots"] | robots}
    mission = [HOLD | {"heading": -90, "duration": seconds}]
    run = bs.simulate(scenario, {"start.headings": [90, 170, -90], "mission": mission})
    flown = np.unwrap(yaws(run.orientations), period=360, axis=0)
    part = np.minimum(run.time / seconds, 1)[:, None]
    done = part**3 * (10 - 15 * part + 6 * part**2)
    ideal = np.add([90, 170, -90], done * [180, 100, 0])
    assert run.summary["heading_error"] == pytest.approx(np.abs(flown - ideal).max(), abs=0.01)
    assert run.summary["heading_error"] < 10
    assert "heading" not in missed(run)


def test_a_policy_sees_a_drone_that_turns_as_planned_as_one_that_faces_along_x():
    keys = {"start.headings": [90, -135, 180], "robots.autopilot": "mellinger"}
    with started(V, keys | {"mission": [MOVE | {"to": [2, 0], "heading": 0}]}) as simulation:
        for _ in range(100):
            simulation.step()
        runner = PolicyRunner(simulation.stack, PolicySpec("", EnvSpec()), 2)
        rows, truth = runner.observe(), simulation.truth
    axes = rows[:, LAYOUT["attitude"]].reshape(3, 3, 3)
    up = Rotation.from_quat(truth.orientations).apply([0, 0, 1])
    assert axes[:, 2] == pytest.approx(up, abs=1e-6)
    assert np.abs(axes[:, 0, 1]).max() < 0.02 and axes[:, 0, 0].min() > 0.9
    assert np.abs(truth.angular_velocities[:, 2]).min() > 0.3
    assert np.abs(rows[:, LAYOUT["rates"]][:, 2]).max() < 0.03


@pytest.fixture(scope="module")
def spin():
    """A full turn and a quarter, in which robot 1 loses some of a rotor at 0.5 s."""
    mission = [MOVE | {"turn": 450, "heading": "formation", "speed": 2}]
    keys = {"start": {"headings": [170, 0, -90], "noise": 0, "turn": 0, "scale": 1}}
    keys |= {"environment.rotor_faults": [{"robots": [1], "rotor": 0, "loss": 0.25, "time": 0.5}]}
    keys |= {"robots.autopilot": "mellinger", "limits.heading": 2, "mission": mission}
    return bs.simulate(V, keys)


@pytest.mark.slow
def test_a_miss_names_the_robot_and_the_time_whatever_is_recorded(spin):
    miss = missed(spin)["heading"]
    assert miss["message"].startswith("robot 1 faces")
    assert miss["message"].endswith("off its heading, over 2°, in phase 0 (move)")
    assert miss["time"] > 0.5
    thin = bs.simulate(spin.scenario, {"simulation.record_rate": 1})
    assert missed(thin)["heading"] == miss


@pytest.mark.slow
def test_exports_follow_the_flown_headings_without_jumps(spin, tmp_path):
    flown = np.unwrap(yaws(spin.orientations), period=360, axis=0)
    assert flown[-1] - flown[0] == pytest.approx(450, abs=10)
    notes = export_record(spin, "crazyswarm", tmp_path / "swarm", False)
    assert any("cf1 170°, cf2 0°, cf3 -90°" in note for note in notes)
    for robot in range(3):
        table = np.loadtxt(tmp_path / "swarm" / f"cf{robot + 1}.csv", delimiter=",", skiprows=1)
        starts = np.cumsum(table[:, 0]) - table[:, 0]
        piece = np.searchsorted(starts, spin.time, "right") - 1
        terms = table[piece, 1:].reshape(-1, 4, 8).T
        *position, yaw = polynomial.polyval(spin.time - starts[piece], terms, tensor=False)
        assert np.abs(np.degrees(yaw) - flown[:, robot]).max() < 1
        assert np.linalg.norm(position - spin.positions[:, robot].T, axis=0).max() < 0.01
    for overwrite in (False, True):
        export_record(spin, "csv", tmp_path / "run.csv", overwrite)
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert table["heading"] == pytest.approx(flown.ravel(), abs=1e-5)
    export_record(spin, "skybrush", tmp_path / "show.zip", False)
    exported = read_show(tmp_path / "show.zip").headings_at(spin.time)
    assert np.degrees(exported) == pytest.approx(flown, abs=1e-3)
