"""Missions, paths and lost robots."""

import numpy as np
import pytest
from sim_helpers import missed, setup_of

import bulletswarm as bs
from bulletswarm.errors import ScenarioWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*the swarm descends from")

TOUR = {
    "formation": {"shape": "ring", "count": 8},
    "robots": {"model": "quadrotor"},
    "start": {"layout": "ground"},
    "mission": [
        {"action": "takeoff"},
        {"action": "form"},
        {"action": "move", "to": [2.0, 1.0, 2.0]},
        {"action": "hold", "duration": 2.0},
        {"action": "form", "formation": {"shape": "cube"}},
        {"action": "hold", "duration": 3.0},
        {"action": "land"},
    ],
}


def positions_at(run, time):
    return run.positions[np.searchsorted(run.time, time) - 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("controller", "interface"), [("element-rotation", "force"), ("displacement", "velocity")]
)
def test_a_tour_goes_from_ground_to_ground(controller, interface):
    # Followers fly the plan's motion by themselves. Only a law brings them back from a shove.
    shove = {"time": 3.0, "duration": 0.3, "force": [0.3, 0, 0], "robots": [1, 2, 5]}
    keys = {"robots.interface": interface, "environment.pushes": [shove]}
    assert "error" in missed(bs.simulate(TOUR, keys | {"controller.name": "zero"}))
    run = bs.simulate(TOUR, keys | {"controller.name": controller})
    ends = [phase["end"] for phase in run.summary["phases"]]
    ring, cube = positions_at(run, ends[3]), positions_at(run, ends[5])
    assert run.summary["success"]
    assert run.positions[[0, -1], :, 2].max() < 0.03
    np.testing.assert_allclose(ring.mean(axis=0), [2, 1, 2], atol=0.03)
    assert np.linalg.norm(ring - ring.mean(axis=0), axis=1).std() < 0.01
    np.testing.assert_allclose(np.abs(cube - cube.mean(axis=0)), 0.4, atol=0.03)
    # The error is against the planned shape at each moment, so it stays small during the morph.
    assert run.error[run.time > ends[3]].max() < 0.15


@pytest.mark.slow
def test_the_gate_is_narrower_than_the_swarm_that_passes_it():
    run = bs.simulate("gate", {"sensing.noise": 0.01, "sensing.delay": 0.06})
    in_gap = np.abs(run.positions[..., 0] - 3.5) < 0.15
    assert run.summary["success"]
    assert in_gap.any(axis=0).all()
    assert np.abs(run.positions[in_gap, 1]).max() < 0.6 < np.abs(run.positions[-1, :, 1]).max()


@pytest.mark.slow
def test_the_show_succeeds():
    run = bs.simulate("show")
    assert run.summary["success"]
    assert len(run.stages) >= 3
    assert run.positions[-1, :, 2].max() < 0.03


@pytest.mark.slow
def test_followers_go_where_a_path_takes_the_leaders():
    path = [{"time": 3.0}, {"time": 12.0, "shift": [2.0, 1.0], "turn": 90.0, "scale": 1.5}]
    keys = {"controller.name": "element-similarity", "steering.path": path, "duration": 20}
    x, y = setup_of("heart-2d").placement.formation.points.T
    expected = 1.5 * np.column_stack([-y, x]) + [2, 1]
    np.testing.assert_allclose(
        bs.simulate("heart-2d", keys).positions[-1, :, :2], expected, atol=0.01
    )


@pytest.mark.slow
def test_feedforward_cuts_the_lag_behind_a_path():
    def lag(told):
        steering = {"path": [{"time": 6.0}, {"time": 12.0, "shift": [4, 0]}], "feedforward": told}
        run = bs.simulate("heart-2d", {"steering": steering, "duration": 12})
        return np.abs(run.positions - run.planned)[run.time > 6].max()

    assert lag("all") < 0.3 * lag("leaders") < 0.3 * lag("none")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("robot", "mode"),  # robots 4 and 5 are the mirror images of 3 and 2
    [(robot, "fall") for robot in (0, 1, 2, 3, 6)] + [(robot, "stop") for robot in (0, 1, 4, 5, 6)],
)
def test_the_heart_survives_any_one_loss(robot, mode):
    failure = {"robot": robot, "time": 5.0, "mode": mode}
    run = bs.simulate("heart-3d", {"failures": [failure], "duration": 15})
    assert run.summary["failed_robots"] == [robot]
    assert run.summary["final_error"] <= 0.05
    assert robot not in run.elements
    assert (run.positions[-1, robot, 2] < 0.1) == (mode == "fall")


@pytest.mark.slow
def test_the_summary_says_why_what_remains_cannot_be_held():
    points = [[0, 0], [1, 0], [2, 0], [1, 1]]
    failure = {"robot": 3, "time": 2.0, "mode": "stop"}
    scenario = {"formation": {"points": points}, "failures": [failure], "duration": 6}
    assert "shape" not in missed(bs.simulate(scenario))
    run = bs.simulate(scenario, controller="element-rotation")
    assert missed(run)["shape"]["time"] == 2.0
    assert "line" in missed(run)["shape"]["message"]
    assert np.abs(run.velocities[-1]).max() < 0.01


@pytest.mark.parametrize(
    ("scenario", "mission", "message"),
    [
        ("heart-2d", [{"action": "takeoff"}], "floor robots cannot fly"),
        ("heart-3d", [{"action": "takeoff"}], "in the air"),
        ("heart-3d", [{"action": "move"}], "no goal"),
        ("heart-3d", [{"action": "move", "to": [0, 0, 0]}], "below the floor"),
        ("heart-3d", [{"action": "land"}, {"action": "form"}], "on the ground"),
        ("heart-2d", [{"action": "form", "formation": {"shape": "heart-3d"}}], "only 6 robots"),
    ],
)
def test_an_impossible_mission_is_refused(scenario, mission, message):
    with pytest.raises(bs.InputError, match=message):
        bs.simulate(scenario, {"mission": mission})


def hover_then(*phases):
    keys = {"formation": {"shape": "ring", "altitude": 6}, "robots": {"model": "quadrotor"}}
    return keys | {"mission": [{"action": "hold"}, *phases]}


def test_a_leg_that_the_robots_cannot_fly_in_time_is_refused():
    with pytest.raises(bs.InputError, match=r"mission.1 \(land\): these robots need 3.7"):
        bs.simulate(hover_then({"action": "land", "duration": 2}))


@pytest.mark.slow
def test_robots_that_drop_when_the_motors_stop_have_collided():
    held_up = [{"time": 5, "duration": 19, "force": [0, 0, 0.3]}]
    run = bs.simulate(
        hover_then({"action": "land"}), {"environment.pushes": held_up, "duration": 30}
    )
    assert run.summary["collisions"] >= 8
    assert (run.contacts[:, 2] == -1).any()


@pytest.mark.slow
def test_a_shape_with_a_place_of_its_own_is_moved_only_with_a_warning():
    tilted = [[20 + x, y, 1 + x] for x in range(4) for y in range(2)]
    phases = ({"action": "form", "formation": {"points": tilted}}, {"action": "land"})
    keys = {"controller.name": "element-translation"}
    with pytest.warns(ScenarioWarning, match=r"to = \[21.5, 0.5\]"):
        bs.simulate(hover_then(*phases), keys | {"duration": 0.1})
    run = bs.simulate(
        hover_then(*phases), keys | {"mission.1.to": [21.5, 0.5], "mission.1.speed": 2}
    )
    pads = sorted(run.positions[-1, :, :2].round(1).tolist())
    assert pads == [point[:2] for point in tilted]  # none is above another, so all land in place


@pytest.mark.slow
def test_an_ideal_robot_that_fails_overhead_is_not_fled_for_ever():
    keys = {"robots.model": "ideal", "failures": [{"robot": 6, "time": 8}]}
    assert bs.simulate("heart-3d", keys | {"start.layout": "ground"}).summary["success"]
