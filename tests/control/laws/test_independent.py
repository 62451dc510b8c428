"""Under `independent`, each robot follows its own path as a leader does."""

import numpy as np
import pytest
from sim_helpers import PAIR, setup_of, started

import bulletswarm as bs
from bulletswarm.studies.comparison.tuning import designed_gains

NAMED = {"controller.name": "independent", "robots.model": "ideal"}
TOUR = {
    "formation": {"shape": "ring", "count": 5},
    "mission": [{"action": "move", "to": [2.0, 1.0]}],
}


def test_the_gains_are_those_of_a_damped_spring_to_the_slot():
    keys = NAMED | {"controller.stiffness": 1.0, "controller.damping": 2.0, "duration": 5}
    keys |= {"start.positions": [[-1.5, 0], [0.5, 0]], "simulation.control_rate": 240}
    run = bs.simulate(PAIR, keys | {"robots.interface": "force", "safety.enabled": False})
    critically_damped = (1 + run.time) * np.exp(-run.time)
    np.testing.assert_allclose(run.positions[:, 0, 0], -0.5 - critically_damped, atol=3e-3)
    np.testing.assert_allclose(run.positions[:, 1, 0], 0.5)
    assert (run.summary["gains"]["stiffness"], run.summary["gains"]["damping"]) == (1.0, 2.0)
    assert run.summary["used"] == ["position"]


def test_it_flies_a_mission_with_no_links_and_says_what_it_used():
    deaf = {"sensing.dropout": 1.0, "safety.enabled": False, "formation.leaders": [1]}
    summary = bs.simulate(TOUR, NAMED | deaf).summary
    assert summary["success"]
    assert summary["leaders"] == [0, 1, 2, 3, 4]
    assert (summary["used"], summary["messages"]) == (["plan", "position"], 0)
    with started(TOUR, NAMED) as simulation:
        assert not len(simulation.stack.seen.observer)


def test_the_others_carry_on_when_a_robot_fails():
    failures = [{"robot": 2, "time": 1.0, "mode": "stop"}]
    summary = bs.simulate(TOUR, NAMED | {"failures": failures, "mission.0.to": [0.1, 0]}).summary
    assert summary["leaders"] == [0, 1, 3, 4]
    assert summary["tracking_error"] < 0.01


@pytest.mark.parametrize(
    ("interface", "gains"), [("force", ["stiffness", "damping"]), ("velocity", ["stiffness"])]
)
def test_only_the_gains_that_it_reads_are_tuned(interface, gains):
    setup = setup_of(TOUR, NAMED | {"robots.interface": interface})
    assert list(designed_gains(setup)) == [f"controller.{gain}" for gain in gains]
