"""A verdict says something about the controller: swarms that go wrong fail, and so do idlers."""

import json

import numpy as np
import pytest
from dead_reckoner import DeadReckoner
from scipy.spatial.transform import Rotation
from sim_helpers import drive_at, missed

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.errors import ScenarioWarning

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("unpainted")]

PYRAMID = np.array([[0, 0, 1], [2, 0, 1], [2, 2, 1], [0, 2, 1], [1, 1, 2.5]])
IN_SHAPE = {
    "formation": {"points": PYRAMID},
    "start": {"positions": PYRAMID},
    "robots": {"model": "mass", "interface": "velocity"},
    "duration": 10,
}
SQUARE = {
    "formation": {"shape": "ring", "count": 4, "spacing": 2.0},
    "robots": {"model": "quadrotor"},
    "start": {"positions": [[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0], [0.5, 0.5, 0]]},
    "mission": [{"action": "takeoff"}, {"action": "form"}, {"action": "hold"}],
}

# With exact sensors and still air, the plan alone carries these robots to their slots.
PLANNED = """
formation = { shape = "ring", count = 4 }
robots = { model = "quadrotor" }
start = { layout = "ground" }
mission = [{ action = "takeoff" }, { action = "form" }, { action = "land" }]
"""


def successes(scenario, seeds, **options):
    return sum(bs.simulate(scenario, seed=s, **options).summary["success"] for s in range(seeds))


@pytest.mark.parametrize(("controller", "passes"), [(None, 1), ("zero", 0), (DeadReckoner, 0)])
def test_only_a_controller_that_keeps_looking_passes_on_flow_decks(controller, passes):
    """benchmarks/validation.py flies 20 seeds."""
    assert successes("lab-flow", 1, controller=controller) == passes


def test_dead_reckoning_is_no_straw_man():
    keys = {"sensing.position": "exact"}
    assert successes("lab-flow", 1, overrides=keys, controller=DeadReckoner) == 1


def test_the_lab_heart_forms_and_lands():
    assert successes("lab-heart", 2) == 2


def test_the_demo_springs_back_from_each_push_only_with_its_law():
    run = bs.simulate("demo", seed=1)
    idle = bs.simulate("demo", {"simulation.record_rate": 1}, seed=1, controller="zero")
    assert run.summary["success"] and not idle.summary["success"]
    for push in run.scenario.environment.pushes:
        before, bent = np.interp([push.time, push.time + 1], run.time, run.error)
        assert before < 0.05 and bent > 0.2  # the verdict has the error after the last


@pytest.mark.parametrize(("scenario", "is_needed"), [("lab-heart", True), ("planned.toml", False)])
def test_ablation_tells_whether_a_controller_is_needed(
    scenario, is_needed, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "planned.toml").write_text(PLANNED)
    flags = ["--interface", "velocity", "--ablate", "--strict", "--out", "run"]
    assert main(["run", scenario, *flags]) == 0
    told = capsys.readouterr().out
    assert ("does not need a controller" in told) != is_needed
    assert ("after phase 2 (hold)" in told) == is_needed
    ablated = json.loads((tmp_path / "run/summary.json").read_text())["ablated"]
    assert ablated["success"] != is_needed
    assert ablated["final_error"] < 0.05  # both end on the floor, so that alone would not tell


def test_a_swarm_that_flies_off_in_perfect_shape_fails():
    run = bs.simulate(IN_SHAPE, {"limits.drift": 2.0}, controller=drive_at([0.3, 0.4, 0]))
    assert set(missed(run)) == {"speed", "drift"}
    assert run.summary["final_speed"] == pytest.approx(0.5, abs=1e-3)
    assert run.summary["drift"] == pytest.approx(5, abs=0.25)
    assert bs.simulate(IN_SHAPE, controller="zero").summary["success"]


@pytest.mark.parametrize(("size", "limits"), [(1.8, set()), (5.0, {"size"}), (0.4, {"size"})])
def test_a_free_size_has_to_stay_in_its_band(size, limits):
    keys = {"start.positions": size * PYRAMID + [0, 0, 1], "controller.group": "similarity"}
    assert set(missed(bs.simulate(IN_SHAPE, keys, controller="zero"))) == limits


def test_a_missed_waypoint_is_named_although_the_swarm_comes_home():
    wall = {"shape": "box", "position": [3, 0, 5], "size": [0.2, 30, 10]}
    moves = [{"action": "move", "to": [x, 0, 1]} for x in (6, 0)]
    scenario = {
        "formation": {"points": [[0, -1], [0, 0], [0, 1]]},
        "robots": {"model": "quadrotor"},
        "start": {"positions": [[0, -1, 0], [0, 0, 0], [0, 1, 0]]},
        "environment": {"obstacles": [wall]},
        "mission": [{"action": "takeoff"}, *moves, {"action": "land"}],
    }
    summary = bs.simulate(scenario).summary
    (miss,) = summary["missed"]
    assert "phase 1 (move) by 3.2 m" in miss["message"]
    assert summary["tracking_error"] < 0.01 and summary["worst_tracking_error"] > 3.2


def test_followers_that_ignore_a_path_miss_its_keyframe():
    path = [{"time": 1}, {"time": 8, "shift": [3, 0]}, {"time": 15}]
    keys = {"steering": {"path": path, "feedforward": "leaders"}, "safety.enabled": False}
    run = bs.simulate("heart-2d", keys | {"robots.model": "ideal"}, controller="zero")
    assert any("keyframe 1" in miss["message"] for miss in run.summary["missed"])


def test_separation_is_given_and_judged_for_each_phase():
    run = bs.simulate(SQUARE, {"mission.2.separation": 1.9})
    assert run.summary["success"]
    nearest = [phase["separation"] for phase in run.summary["phases"]]
    np.testing.assert_allclose(nearest, [0.5, 0.5, 2.0], atol=0.03)
    too_near = missed(bs.simulate(SQUARE, {"mission.1.separation": 1.0}))["separation"]
    assert "phase 1 (form)" in too_near["message"]


@pytest.mark.parametrize("angles", [(0, 0, 40), (25, 0, 0), (10, -20, 130)])
def test_the_turn_and_the_tilt_are_those_of_the_swarm(angles):
    turn = Rotation.from_euler("xyz", angles, degrees=True)
    keys = {"start.positions": turn.apply(PYRAMID) + np.array([7, 0, 3]), "duration": 0.1}
    summary = bs.simulate(IN_SHAPE, keys | {"controller.name": "element-rotation"}).summary
    assert summary["turn"] == pytest.approx(np.degrees(turn.magnitude()), abs=0.01)
    tilt = np.degrees(np.arccos(turn.as_matrix()[2, 2].clip(max=1)))
    assert summary["tilt_of_shape"] == pytest.approx(tilt, abs=0.01)


def test_a_delay_shows_the_controller_no_jump_at_a_change_of_shape():
    shown = []

    class Probe:
        def __init__(self, context):
            self.points = context.formation.points

        def __call__(self, seen):
            wanted = self.points[seen.neighbour] - self.points[seen.observer]
            shown.append(np.abs(seen.relative_positions - wanted)[seen.valid].max(initial=0))
            return -2.0 * seen.velocities

    keys = {"sensing.delay": 0.1, "safety.enabled": False}
    run = bs.simulate(SQUARE, keys, controller=Probe)
    assert max(shown) < 4 * run.error.max() < 0.2


def test_an_event_after_the_end_gets_a_warning():
    with pytest.warns(ScenarioWarning, match="at 50 s, but the run ends at 1 s"):
        bs.simulate("heart-3d", {"duration": 1, "failures": [{"robot": 3, "time": 50}]})


def test_chatter_costs_actuator_effort():
    class Chatter:
        def __init__(self, context):
            pass

        def __call__(self, seen):
            return np.full_like(seen.velocities, np.sin(20 * seen.time))

    calm, busy = (bs.simulate(IN_SHAPE, controller=law).summary for law in ("zero", Chatter))
    assert busy["actuator_effort"] > 100 * calm["actuator_effort"] >= 0


def test_what_was_idealised_is_listed():
    plain, lab = (
        set(bs.simulate(name, {"duration": 0.1}).summary["idealised"])
        for name in ("heart-3d", "lab-flow")
    )
    assert {"exact knowledge of one's own position", "no wind"} < plain - lab
