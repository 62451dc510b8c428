"""The summary's figures, its limits, and runs that end early."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sim_helpers import missed

import bulletswarm as bs

MIRRORED = [[0, 0], [0, -1.2], [-1, -0.1], [-0.55, 0.7], [0.55, 0.7], [1, -0.1]]


@pytest.fixture(scope="module")
def run():
    return bs.simulate("heart-3d", {"duration": 8})


def test_the_figures_follow_from_the_trajectory(run):
    summary = run.summary
    assert summary["min_separation"] == pytest.approx(min(pdist(p).min() for p in run.positions))
    assert summary["effort"] == pytest.approx((run.commands[:-1] ** 2).sum() / 48 / 7)
    settled = np.searchsorted(run.time, summary["settling_time"])
    assert run.error[settled - 1] > 0.05 >= run.error[settled:].max()


@pytest.mark.slow
def test_a_hold_is_judged_at_its_end_however_thin_the_record():
    keys = {"mission": [{"action": "hold", "duration": 3.9}], "duration": 4}
    full, thin = (bs.simulate("heart-3d", keys | {"simulation.record_rate": r}) for r in (48, 0.5))
    assert thin.summary["phases"][0]["error"] == full.error[full.time < 3.9][-1]


@pytest.mark.slow
def test_each_missed_limit_is_named_with_its_time(run):
    limits = {"error": 1e-12, "settling_time": 0.5, "separation": 5.0, "tilt": 1.0}
    strict = bs.simulate("heart-3d", {"duration": 8, "limits": limits})
    assert run.summary["success"]
    assert not strict.summary["success"]
    assert set(missed(strict)) == set(limits)
    assert missed(strict)["error"]["time"] == 8
    tilts = 2 * np.arcsin(np.linalg.norm(run.orientations[..., :2], axis=2)).max(axis=1)
    assert missed(strict)["tilt"]["time"] == run.time[np.argmax(np.degrees(tilts) > 1)]


def test_a_hard_push_saturates_the_motors():
    push = {"time": 2.0, "duration": 0.5, "force": [0, 0, -0.25], "robots": [6]}
    keys = {"duration": 4, "environment.pushes": [push], "limits.saturation": 0.002}
    assert 2.0 <= missed(bs.simulate("heart-3d", keys))["saturation"]["time"] < 3.0


@pytest.mark.slow
def test_a_collapsed_swarm_scores_badly():
    huddle = np.random.default_rng(0).normal(0, 1e-4, (7, 3)) + np.array([0, 0, 1])
    keys = {"robots.model": "ideal", "safety.enabled": False, "start.positions": huddle}
    controller = {"name": "zero", "group": "similarity"}
    run = bs.simulate("heart-3d", keys | {"controller": controller, "duration": 0.1})
    assert run.summary["final_error"] > 0.5


@pytest.mark.slow
def test_an_unfinished_mission_is_no_success():
    run = bs.simulate("heart-2d", {"mission": [{"action": "move", "to": [9, 0]}], "duration": 5})
    assert "unfinished" in missed(run)["mission"]["message"]


@pytest.mark.parametrize(
    ("fault", "cause"), [(lambda: np.nan, "is not finite"), (lambda: 1 / 0, "ZeroDivisionError")]
)
def test_a_breakdown_keeps_the_record_up_to_then(fault, cause):
    class Faulty:
        def __init__(self, task):
            pass

        def __call__(self, seen):
            return np.full_like(seen.velocities, fault() if seen.time >= 1 else 0.0)

    run = bs.simulate("heart-3d", controller=Faulty)
    assert missed(run)["breakdown"]["time"] == run.time[-1] == 1.0
    assert cause in missed(run)["breakdown"]["message"]
    assert np.isfinite(run.positions).all()


def test_a_controller_that_returns_the_wrong_shape_is_told_so():
    class Short:
        def __init__(self, task):
            pass

        def __call__(self, seen):
            return np.zeros(3)

    with pytest.raises(bs.InputError, match=r"should return \(7, 3\)"):
        bs.simulate("heart-3d", controller=Short)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"duration": 1}, "still falling"),
        ({"controller.name": "distance", "start.positions": MIRRORED}, "local minimum"),
    ],
)
def test_a_swarm_that_is_out_of_shape_is_told_why(keys, reason):
    assert reason in missed(bs.simulate("heart-2d", keys))["error"]["message"]
