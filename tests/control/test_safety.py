"""The safety filter, judged by PyBullet's contacts."""

import numpy as np
import pytest
from scipy.optimize import minimize
from sim_helpers import PAIR, drive_at, missed

import bulletswarm as bs
from bulletswarm.control.barrier_constraints import CONSTRAINT
from bulletswarm.control.barriers import _nearest_allowed

pytestmark = pytest.mark.slow

ROBOTS = ["omni", "mass", "quadrotor"]
INTERFACES = ["force", "velocity"]


def swap(robot, interface, enabled):
    """Two robots start on each other's side, exactly in line."""
    keys = {"robots": {"model": robot, "interface": interface}, "safety.enabled": enabled}
    start = {"start.positions": [[2.0, 0.0], [-2.0, 0.0]], "duration": 15}
    return bs.simulate(PAIR, keys | start)


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("robot", ROBOTS)
def test_a_head_on_crossing_collides_without_the_filter(robot, interface):
    run = swap(robot, interface, enabled=False)
    assert run.contacts[0, 1:3].tolist() == [0, 1]
    assert missed(run)["collisions"]["time"] == run.contacts[0, 0]
    assert run.summary["filter_activity"] == 0


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("robot", ROBOTS)
def test_with_the_filter_they_pass_each_other(robot, interface):
    summary = swap(robot, interface, enabled=True).summary
    assert summary["success"]
    assert summary["filter_activity"] > 0


SOLIDS = {
    "box": {"obstacles": [{"shape": "box", "position": [3, 0, 1], "size": [1, 30, 4]}]},
    "cylinder": {"obstacles": [{"shape": "cylinder", "position": [3, 0, 1], "height": 4}]},
    "sphere": {"obstacles": [{"shape": "sphere", "position": [4, 0, 0.5], "radius": 1.0}]},
    "oncoming": {
        "obstacles": [
            {"shape": "cylinder", "position": [6, 0, 1], "height": 4, "velocity": [-0.5, 0, 0]}
        ]
    },
    "arena": {"arena": {"low": [-3, -3, 0], "high": [3, 3, 3]}},
}


@pytest.mark.parametrize(("robot", "interface"), [("omni", "velocity"), ("quadrotor", "force")])
@pytest.mark.parametrize("solid", SOLIDS)
def test_robots_driven_at_a_solid_hit_it_only_without_the_filter(solid, robot, interface):
    keys = {
        "robots": {"model": robot, "interface": interface},
        "environment": SOLIDS[solid],
        "start.positions": [[-0.5, 0.0], [0.5, 0.0]],
        "duration": 5,
    }
    charge = drive_at([1.5, 0.0])
    filtered = bs.simulate(PAIR, keys, controller=charge)
    bare = bs.simulate(PAIR, keys | {"safety.enabled": False}, controller=charge)
    assert filtered.summary["collisions"] == 0
    assert bare.contacts[0, 2] == (-2 if solid == "arena" else -3)


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_dive_stops_above_the_floor(interface):
    keys = {"robots.interface": interface, "duration": 5}
    dive = drive_at([0.0, 0.0, -2.0])
    assert bs.simulate("heart-3d", keys, controller=dive).summary["collisions"] == 0
    bare = bs.simulate("heart-3d", keys | {"safety.enabled": False}, controller=dive)
    assert bare.contacts[0, 2] == -1


@pytest.mark.parametrize("assign", [True, False])
@pytest.mark.parametrize("scenario", ["heart-2d", "heart-3d"])
def test_random_starts_do_not_collide(scenario, assign):
    keys = {"start": {"layout": "random", "assign": assign}, "duration": 15}
    for seed in range(2):
        summary = bs.simulate(scenario, keys, seed=seed).summary
        assert summary["collisions"] == 0
        assert summary["success"] or not assign


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_swarm_that_piles_into_its_centre_does_not_collide(interface):
    keys = {"start": {"layout": "random", "assign": False}, "robots.interface": interface}
    keys |= {"controller.name": "element-rotation", "duration": 5}
    for seed in range(3):
        summary = bs.simulate("cube-64", keys, seed=seed).summary
        assert summary["filter_activity"] > 0.2
        assert summary["collisions"] == 0


def test_the_projection_is_the_nearest_allowed_command():
    rng = np.random.default_rng(0)
    for _ in range(20):
        rows = np.zeros(4, CONSTRAINT)
        wanted = rng.normal(0, 3, 3)
        normals = rng.normal(size=(4, 3))
        rows["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        rows["bound"] = rng.uniform(0.1, 1.5, 4)
        allowed = [
            {"type": "ineq", "fun": lambda u, rows=rows: rows["bound"] - rows["normal"] @ u},
            {"type": "ineq", "fun": lambda u: 4 - u @ u},
        ]
        best = minimize(lambda u, w=wanted: (u - w) @ (u - w), np.zeros(3), constraints=allowed)
        np.testing.assert_allclose(
            _nearest_allowed(tuple(wanted), rows, 2.0, False), best.x, atol=0.03
        )
