"""`sensing.systems` gives some robots another positioning system than the rest."""

import numpy as np
import pytest
from sim_helpers import setup_of, started

import bulletswarm as bs

RING = {"formation": {"shape": "ring", "count": 6}, "robots": {"model": "omni"}}
PLACED = [0, 4]
MIXED = {"sensing.position": "flow", "sensing.systems": {"lighthouse": PLACED}}


def errors_at_rest(keys, worlds=1):
    """The errors of the estimates of robots that stand for 2 s, (worlds, N, 3)."""
    keys = keys | {"controller.name": "zero", "safety.enabled": False}
    with started(RING, keys, worlds=worlds) as simulation:
        for _ in range(96):
            simulation.step()
        errors = simulation.physics.estimate.positions - simulation.truth.positions
    return errors.reshape(worlds, -1, 3)


@pytest.mark.slow
@pytest.mark.parametrize("system", ["lighthouse", "uwb", "odometry"])
def test_each_robot_errs_as_it_would_if_all_had_its_system(system):
    mixed = errors_at_rest(MIXED | {"sensing.systems": {system: PLACED}}, worlds=2)
    expected = errors_at_rest({"sensing.position": "flow"}, worlds=2)
    expected[:, PLACED] = errors_at_rest({"sensing.position": system}, worlds=2)[:, PLACED]
    np.testing.assert_allclose(mixed, expected, atol=1e-9)


@pytest.mark.slow
def test_links_hold_drifting_followers_and_their_own_positions_do_not():
    keys = MIXED | {"formation.leaders": PLACED, "duration": 60}
    linked, alone = (
        bs.simulate(RING, keys, controller=name).summary["tracking_error"]
        for name in ("displacement", "independent")
    )
    assert linked < 0.05 < 0.1 < alone


def test_margins_allow_for_the_worst_system():
    mixed, worst = (setup_of(RING, keys) for keys in (MIXED, {"sensing.position": "lighthouse"}))
    assert mixed.keep_out == worst.keep_out
    assert mixed.plant == worst.plant


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sensing.systems": {"lighthous": [0]}}, "Did you mean 'lighthouse'"),
        ({"sensing.systems": {"exact": [0]}}, "cannot give robots 'exact'"),
        ({"sensing.position": "exact"}, "set sensing.position to the system of the other robots"),
        ({"sensing.systems": {"uwb": [1, 2], "mocap": [2]}}, "gives robot 2 two systems"),
        ({"sensing.systems": {"uwb": [6]}}, "sensing.systems.uwb names robot 6"),
        (
            {"sensing.systems": {"odometry": [3]}, "robots.model": "crazyflie"},
            "sensing.systems: odometry counts the turns of wheels, but robot 3",
        ),
    ],
)
def test_bad_systems_are_refused(keys, words):
    with pytest.raises(bs.InputError, match=words):
        setup_of(RING, MIXED | keys)
