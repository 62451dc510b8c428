"""`element-accelerated` beside the plain law."""

import numpy as np
import pytest
from sim_helpers import setup_of

import bulletswarm as bs
from bulletswarm.control.gains import slowest_decay

pytestmark = pytest.mark.slow

FAST = {"controller.name": "element-accelerated"}
LOSSY = {"radio": {"delay": 0.04, "dropout": 0.1}}


@pytest.mark.parametrize("interface", ["velocity", "force"])
def test_it_settles_in_half_the_time_for_less_effort_and_bears_a_poor_radio(interface):
    ring = {"shape": "ring", "count": 60, "altitude": 1}
    scenario = {"formation": ring, "robots": {"model": "mass", "interface": interface}}
    scenario["simulation"] = {"physics_rate": 96}
    plain, fast, lossy = (
        bs.simulate(scenario, keys | {"duration": 45, "simulation.record_rate": 8}, 5).summary
        for keys in ({"controller.name": "element-rotation"}, FAST, FAST | LOSSY)
    )
    assert fast["settling_time"] < 0.5 * plain["settling_time"]
    assert fast["effort"] < plain["effort"]
    assert lossy["success"]
    assert lossy["settling_time"] < plain["settling_time"]


@pytest.mark.parametrize(("interface", "factor"), [("velocity", 1), ("force", 12 / 8**2)])
def test_its_effort_is_the_least_that_arrives_at_the_horizon(interface, factor):
    keys = FAST | {"robots": {"model": "ideal", "interface": interface}, "controller.horizon": 8}
    run = bs.simulate(
        {"formation": {"shape": "line", "count": 14}}, keys | {"safety.enabled": False}
    )
    assert run.summary["effort"] == pytest.approx(factor * run.error[0] ** 2 / 8, rel=0.1)
    assert 7 < run.summary["settling_time"] < 8.5


@pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")
@pytest.mark.parametrize("share", [0.7, 1.4])
def test_the_twins_are_stable_as_far_as_the_stated_condition_says(share):
    keys = {"robots.model": "ideal", "radio.delay": 3 / 48, "formation.leaders": [0]}
    keys |= FAST | {"controller.group": "translation", "safety.enabled": False, "duration": 20}
    law = setup_of("heart-3d", keys).law()
    lag = 2.5 / 48
    stiffest = law.spectrum.stiffest
    limit = (2 + 0.5 * stiffest) / (lag * stiffest)
    keys |= {"controller": {"stiffness": share * limit, "damping": 2, "viscosity": 0.5}}
    law = setup_of("heart-3d", keys).law()
    run = bs.simulate("heart-3d", keys)
    assert (slowest_decay(law.spectrum, 6, law.gains, law.plant) > 0) == (share < 1)
    assert run.summary["success"] == (share < 1)


def test_it_needs_its_radio_and_a_compass():
    run = bs.simulate("heart-3d", FAST | {"radio.dropout": 1, "duration": 10})
    assert run.error[-1] > 0.9 * run.error[0]
    with pytest.raises(bs.InputError, match=r"sensing\.compass"):
        bs.simulate("heart-3d", FAST | {"sensing.compass": False})


def test_biased_links_carry_it_off_no_faster_than_the_plain_law_in_the_end():
    def late_speed(keys):
        centres = bs.simulate("heart-3d", keys | {"sensing.bias": 0.005}).positions.mean(axis=1)
        return np.linalg.norm(centres[-1] - centres[-481]) / 10

    assert late_speed(FAST) < 1.5 * late_speed({})


def test_the_others_make_way_for_a_robot_that_is_blocked():
    keys = {"start": {"noise": 0, "turn": 0, "scale": 1}, "duration": 60}
    ram = {"shape": "sphere", "position": [0, 0, 3.5], "travel": [0, 0, -1.3], "period": 120}
    run = bs.simulate("heart-3d", FAST | keys | {"environment.obstacles": [ram]})
    assert (run.positions[0, :6, 2] - run.positions[-1, :6, 2]).min() > 0.15  # only 6 is touched
    assert run.error[-1] < 0.9 * run.error.max()
    assert run.summary["collisions"] == 0
