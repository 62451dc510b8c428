"""What a scenario gets when it names no controller and no duration."""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from sim_helpers import missed, setup_of

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.errors import ScenarioWarning
from bulletswarm.limits import MAX_EXTENSION
from bulletswarm.resources import shipped_scenarios
from bulletswarm.sim.recording import recorder
from bulletswarm.sim.runner import run_ablated

sys.path.append(str(Path(__file__).parents[3] / "benchmarks"))
import ordinary

pytestmark = pytest.mark.slow

TENT = np.add([[0, 0, 0.4], [2, 0, 0.4], [2, 2, 0.4], [0, 2, 0.4], [1, 1, 2]], [30, -8, 0])
SLOW = {"formation": {"shape": "line", "count": 24}, "robots": {"interface": "velocity"}}
SHIFT = [{"time": 5, "shift": [1, 0]}]
TURN = [{"time": 5, "turn": 90}]
PLAIN = {"controller.name": "element-translation"}


def file_of(points, folder):
    np.savetxt(folder / "points.csv", points, delimiter=",", header="x,y,z", comments="")
    return folder / "points.csv"


@pytest.mark.parametrize(
    "keys",
    [{}, {"start.layout": "ground"}, {"sensing.compass": False}, {"robots.interface": "velocity"}],
)
def test_a_file_ends_as_it_was_drawn(keys, tmp_path):
    run = bs.simulate(file_of(TENT, tmp_path), keys | {"duration": 12})
    assert run.summary["success"]
    np.testing.assert_allclose(run.positions[-1], TENT, atol=0.01)
    if not keys:
        assert not run_ablated(setup_of(run.scenario), run).summary["success"]


@pytest.mark.parametrize(
    "keys", [{"formation.pose": "free", "sensing.compass": False}, {"controller.name": "distance"}]
)
def test_a_free_pose_is_left_turned(keys, tmp_path):
    summary = bs.simulate(file_of(TENT, tmp_path), keys | {"duration": 12}).summary
    assert summary["success"] and summary["turn"] > 15 and not summary["leaders"]


def test_a_fixed_pose_makes_a_turn_count_for_any_law():
    run = bs.simulate("heart-2d", {"formation.pose": "fixed", "controller.name": "distance"})
    assert run.summary["group"] == "translation"
    np.testing.assert_allclose(run.positions[-1, :, :2], run.scenario.formation.points, atol=0.01)


def test_a_file_that_is_too_low_to_fly_is_raised_with_a_warning(tmp_path):
    with pytest.warns(ScenarioWarning, match="lowest point is at 0.1 m.*raised to 1 m"):
        setup_of(file_of(TENT - [0, 0, 0.3], tmp_path))


def test_one_drone_hovers_at_its_point(tmp_path):
    run = bs.simulate(file_of([[3, 0, 1.5]], tmp_path), {"duration": 6})
    assert run.summary["success"]
    np.testing.assert_allclose(run.positions[-1], [[3, 0, 1.5]], atol=0.005)
    lost = bs.simulate(run.scenario, {"sensing.position": {"drift": 0.1}})
    assert "error" in missed(lost)
    assert lost.error[-1] == pytest.approx(np.linalg.norm(lost.positions[-1] - [3, 0, 1.5]))
    assert main(["check", str(tmp_path / "points.csv"), "--out", str(tmp_path / "one.png")]) == 0
    with pytest.raises(bs.InputError, match="at least 2 robots"):
        gym.make("bulletswarm/Formation-v0", scenario=run.scenario)


def test_a_flat_shape_with_an_altitude_flies():
    keys = {"formation": {"shape": "ring", "altitude": 30}}
    assert setup_of(keys).roster.name == "quadrotor"
    assert (setup_of(keys).placement.slots[:, 2] == 30).all()
    with pytest.warns(ScenarioWarning, match="altitude does nothing, as robots.model is 'omni'"):
        setup_of(keys, {"robots.model": "omni"})


def test_environments_keep_the_base_law_a_free_pose_and_their_length(tmp_path):
    for scenario in (file_of(TENT, tmp_path), SLOW):
        simulation = gym.make(
            "bulletswarm/Formation-v0", scenario=scenario
        ).unwrapped.batch.simulation
        assert simulation.scenario.controller.name in ("element-rotation", "element-translation")
        assert not simulation.stack.law.context.leaders
    for name, seconds in {"gate": 43, "show": 55}.items():  # as released
        env = gym.make(f"bulletswarm/{name}-v0").unwrapped
        env.reset(seed=0)
        assert env.batch.simulation.duration == seconds


def test_shipped_scenarios_get_the_default_law_unless_they_ask_for_another():
    laws = {name: setup_of(name).scenario.controller.name for name in shipped_scenarios()}
    named = {"affine-7": "stress", "demo": "element-accelerated", "gate": "element-rotation"}
    assert laws == dict.fromkeys(laws, "element-matching") | named


@pytest.mark.parametrize(
    ("keys", "name", "group"),
    [
        ({"controller.stiffness": 1.0}, "element-matching", "translation"),
        ({"controller.precondition": False}, "element-matching", "translation"),
        ({"sensing.compass": False, "formation.shape": "line"}, "element-matching", "rotation"),
        ({"steering": {"path": SHIFT}}, "element-matching", "translation"),
        ({"steering": {"path": TURN}}, "element-matching", "rotation"),
        ({"controller.coupling": 1.0}, "element-rotation", "rotation"),
    ],
)
def test_the_default_law_suits_the_scenarios_other_keys(keys, name, group):
    run = bs.simulate("heart-2d", keys | {"duration": 15})
    assert (run.summary["controller"], run.summary["group"]) == (name, group)
    assert run.summary["success"]


def test_a_slow_shape_gets_a_law_that_settles_in_time():
    assert "error" in missed(bs.simulate(SLOW, PLAIN | {"duration": 30}))
    summary = bs.simulate(SLOW, {"duration": 30}).summary
    assert summary["success"] and summary["controller"] == "element-accelerated"


def test_a_run_goes_on_while_its_error_falls_and_its_record_repeats_it(monkeypatch):
    keys = PLAIN | {"robots.model": "ideal", "simulation.control_rate": 12}
    run = bs.simulate(SLOW, keys)
    (wait,) = run.summary["extended"]
    assert run.summary["success"]
    assert wait == {"phase": None, "by": run.time[-1] - 30}
    assert run.error[run.time <= 30][-1] > 0.05
    np.testing.assert_array_equal(bs.simulate(run.scenario).positions, run.positions)

    monkeypatch.setattr(recorder, "_BUDGET", 100 * 24 * 128)
    thinned = bs.simulate(SLOW, keys)
    assert len(thinned.time) < 300 < len(run.time)
    np.testing.assert_array_equal(thinned.positions[-1], run.positions[-1])
    assert thinned.summary["effort"] == pytest.approx(run.summary["effort"])


def test_a_hold_goes_on_unless_it_has_a_duration():
    phases = [{"action": "hold"}, {"action": "move", "to": [1, 0]}]
    keys = {"controller.stiffness": 0.3, "robots.interface": "velocity", "mission": phases}
    scenario = {"formation": {"shape": "heart-2d"}}
    run = bs.simulate(scenario, keys)
    assert run.summary["success"]
    assert run.summary["extended"] == [{"phase": 0, "by": run.summary["phases"][0]["end"] - 5}]
    timed = bs.simulate(scenario, keys | {"mission.0.duration": run.summary["phases"][0]["end"]})
    np.testing.assert_allclose(timed.positions, run.positions, atol=1e-9)
    assert "error" in missed(bs.simulate(scenario, keys | {"mission.0.duration": 5}))


def test_waiting_has_a_cap_and_does_not_help_a_law_that_does_nothing():
    keys = {"robots": {"model": "ideal", "interface": "velocity"}, "simulation.control_rate": 4}
    scenario = {"formation": {"shape": "heart-2d"}}
    idle = bs.simulate(scenario, keys | {"controller.name": "zero"})
    assert idle.time[-1] == 30 and not idle.summary["extended"]
    crawling = bs.simulate(scenario, keys | {"controller.stiffness": 0.002})
    assert crawling.time[-1] == 30 + MAX_EXTENSION and "error" in missed(crawling)


def test_ordinary_scenarios_succeed(tmp_path):
    """The first two whose robots other tests have compiled; the benchmark has all kinds."""
    models = {seed: ordinary.scenario(seed, tmp_path)["robots"]["model"] for seed in range(20)}
    seeds = [seed for seed, model in models.items() if model in ("quadrotor", "omni", "ideal")]
    assert [ordinary.fly(seed)["missed"] for seed in seeds[:2]] == [[]] * 2


def test_a_refusal_for_tight_slots_gives_numbers_that_differ():
    assert setup_of("cube-64", {"formation.spacing": 0.4}).count == 64
    with pytest.raises(bs.InputError, match=r"0\.39999 m apart, but these robots need 0\.4 m"):
        setup_of("cube-64", {"formation.spacing": 0.39999})
