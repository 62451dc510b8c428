"""What happens on the way counts too, and a verdict tells it as it happened."""

import numpy as np
import pytest
from scipy.signal import argrelmax
from sim_helpers import PAIR, drive_at, missed

import bulletswarm as bs
from bulletswarm.cli.verdict import print_verdict

pytestmark = pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")

RING = {
    "formation": {"shape": "ring", "count": 8, "spacing": 0.8, "leaders": [0, 3]},
    "robots": {"model": "ideal", "interface": "velocity"},
    "start": {"noise": 0, "turn": 0, "scale": 1},
    "safety": {"enabled": False},
}
PATH = [{"time": 1}, {"time": 9, "shift": [6, 0]}]
MOVE = [{"action": "move", "to": [6, 0], "duration": 9}, {"action": "hold"}]


def detour(offsets):
    """A controller that takes the followers out by `offsets(points)` from 3 s, and back by 7 s."""

    class Detour:
        def __init__(self, context):
            self.offsets = offsets(context.formation.points)

        def __call__(self, seen):
            step = round(seen.time * 48)
            way = (3 * 48 <= step < 5 * 48) - (5 * 48 <= step < 7 * 48)
            return way * self.offsets / 2

    return Detour


def aside(metres):
    return detour(lambda points: np.tile([0.0, metres], (len(points), 1)))


def test_a_path_that_is_cut_short_is_unfinished():
    (miss,) = bs.simulate(RING, {"steering.path": PATH, "duration": 3}).summary["missed"]
    assert miss["message"] == "the path takes 9.0 s and is unfinished"


@pytest.mark.parametrize("controller", [aside(1.0), detour(lambda p: p.mean(axis=0) - p)])
def test_a_swarm_that_leaves_its_path_between_keyframes_fails(controller):
    run = bs.simulate(RING, {"steering.path": PATH, "duration": 12}, controller=controller)
    (miss,) = run.summary["missed"]
    assert "leaves its path" in miss["message"] and 4 < miss["time"] < 5
    assert run.summary["final_error"] < 1e-3


def test_a_swarm_may_stray_within_the_limit_and_may_lag_beyond_it():
    keys = {"steering.path": PATH, "duration": 16}
    assert bs.simulate(RING, keys, controller=aside(0.5)).summary["success"]
    late = bs.simulate(RING, keys | {"steering.feedforward": "none"}, controller="displacement")
    assert np.sqrt(((late.positions - late.planned) ** 2).sum(axis=2).mean(axis=1)).max() > 0.8
    assert late.summary["success"]


def test_a_swarm_that_loses_its_shape_in_a_move_fails():
    turned_inside_out = detour(lambda points: 2 * (points.mean(axis=0) - points))
    keys = {"mission": MOVE, "controller.group": "translation"}
    (miss,) = bs.simulate(RING, keys, controller=turned_inside_out).summary["missed"]
    assert "loses its shape" in miss["message"] and "phase 0 (move)" in miss["message"]
    assert bs.simulate(RING, keys, controller=aside(1.0)).summary["success"]


@pytest.mark.slow
def test_drones_that_stay_on_the_ground_miss_their_hold():
    phases = [{"action": "takeoff"}, {"action": "hold", "duration": 2}, {"action": "land"}]
    keys = {"start.layout": "ground", "mission": phases}
    keys["environment.pushes"] = [{"duration": 60, "force": [0, 0, -1]}]
    run = bs.simulate("heart-3d", keys | {"duration": None})
    assert run.positions[..., 2].max() < 0.1
    hold = [each for each in run.summary["missed"] if "after phase 1 (hold)" in each["message"]]
    assert [each["limit"] for each in hold] == ["tracking"]


@pytest.mark.parametrize(
    "failure",
    [
        {"limits.separation": 5},
        {"limits.settling_time": 3},
        {"mission": [{"action": "hold", "duration": 1}, {"action": "hold"}]},
    ],
)
def test_a_run_that_has_failed_is_not_extended(failure):
    slow = {"duration": None, "controller.stiffness": 0.07, "robots.interface": "velocity"}
    sound = {"mission": failure["mission"][1:]} if "mission" in failure else {}
    assert bs.simulate("heart-2d", slow | sound).summary["extended"]
    summary = bs.simulate("heart-2d", slow | failure).summary
    assert not summary["success"] and not summary["extended"]


def test_collisions_are_counted_the_first_is_named_and_misses_are_in_order():
    places = [[0, 0], [3, 0], [3.6, 0.05], [0, 1.5]]
    scenario = {"formation": {"points": places}, "safety": {"enabled": False}, "duration": 4}
    keys = {"start": {"positions": places, "assign": False}, "robots.interface": "velocity"}
    head_on = drive_at([[0, 0.3], [0.3, 0], [-0.3, 0], [0, -0.3]])
    run = bs.simulate(scenario, keys | {"limits.settling_time": 3}, controller=head_on)
    count, first = len(run.contacts), run.contacts[:, 0].min()
    told = f"{count} collisions, the first at {first:.2f} s, robots 1 and 2"
    assert run.summary["missed"][0] == {"limit": "collisions", "time": first, "message": told}
    times = [each["time"] for each in run.summary["missed"]]
    assert len(set(times)) > 2 and times == sorted(times)


def test_an_error_that_has_grown_is_not_said_to_be_still_falling():
    """With a delay, this law swings ever wider, so its error falls for a part of each swing."""
    keys = {"robots.model": "ideal", "safety.enabled": False, "sensing.delay": 0.5}
    gains = {"stiffness": 0.3, "damping": 0, "consensus": 0, "viscosity": 0}
    keys["controller"] = {"name": "displacement", **gains}
    whole = bs.simulate(PAIR, keys | {"duration": 12, "start.scale": 1.2})
    run = bs.simulate(whole.scenario, {"duration": whole.time[argrelmax(whole.error)[0][1]] + 1})
    assert (np.diff(run.error[run.time >= 0.9 * run.time[-1]]) < 0).all()
    assert run.error[-1] > run.error[0]
    assert "falling" not in missed(run)["error"]["message"]


def test_the_summary_has_the_mean_error_and_what_was_drawn():
    ranges = {"environment.gust": [0.1, 0.2], "environment.wind": [[0, 0, 0], [1, 1, 0]]}
    run = bs.simulate("heart-3d", {"duration": 1, "randomise": ranges}, seed=3)
    air = run.scenario.environment
    assert run.summary["drawn"] == {"environment.gust": air.gust, "environment.wind": [*air.wind]}
    assert run.summary["mean_error"] == pytest.approx(run.error.mean())


@pytest.mark.parametrize(("apex", "inverted"), [(0.5, 0), (-0.5, 1)])
def test_the_summary_counts_the_elements_that_are_inside_out(apex, inverted):
    base = [[0, 0, 2], [1, 0, 2], [0, 1, 2]]
    scenario = {"formation": {"points": [*base, [0, 0, 3]]}, "robots": {"model": "ideal"}}
    start = {"positions": [*base, [0, 0, 2 + apex]], "assign": False}
    run = bs.simulate(scenario, {"start": start, "controller.name": "zero", "duration": 0.1})
    assert run.summary["inverted"] == inverted


def test_messages_are_counted_per_robot_and_second():
    class Talker:
        """Half of the robots send, in every fourth step."""

        def __init__(self, context):
            self.outbox = np.zeros((8, 1))
            self.sending = np.zeros(8, dtype=bool)

        def __call__(self, seen):
            self.sending = (np.arange(8) < 4) & (round(seen.time * 24) % 4 == 0)
            return 0 * seen.velocities

    keys = {"duration": 2, "simulation.control_rate": 24}
    assert bs.simulate(RING, keys, controller=Talker).summary["messages"] == 24 / 4 / 2
    assert bs.simulate(RING, {"duration": 2}).summary["messages"] == 0


@pytest.mark.parametrize(("told", "used"), [("all", ["plan"]), ("leaders", [])])
def test_followers_that_are_told_the_plan_are_said_to_use_it(told, used, capsys):
    steering = {"path": PATH, "feedforward": told}
    summary = bs.simulate(RING, {"steering": steering, "duration": 10}, controller="zero").summary
    assert summary["used"] == used and summary["success"] == bool(used)
    print_verdict(summary)
    assert ("the plan, which followers" in capsys.readouterr().out) == bool(used)
