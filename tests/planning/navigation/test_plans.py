"""The plans of `navigate`, checked against the exact solids."""

import re

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sim_helpers import setup_of

import bulletswarm as bs
from bulletswarm.errors import ScenarioWarning
from bulletswarm.geometry import solids
from bulletswarm.geometry.neighbours import squashed
from bulletswarm.planning.navigation import free_space
from bulletswarm.planning.starts import start_positions
from bulletswarm.scenario.checks.clearance import check_clearance


def wall(door, x=3.0, y=0.0):
    """A wall across the hall, with a door of this width."""
    return [
        {"position": [x, y + side * (door / 2 + 5), 1.5], "size": [0.1, 10, 3]} for side in (-1, 1)
    ]


def hall(obstacles, **phase):
    return {
        "formation": {"shape": "cube", "count": 12},
        "robots": {"model": "crazyflie"},
        "controller": {"name": "displacement"},
        "environment": {"arena": {"low": [-2, -3, 0], "high": [9, 3, 3]}, "obstacles": obstacles},
        "mission": [{"action": "navigate", "to": [6.5, 0.5], **phase}],
    }


def planned(scenario, overrides=None):
    """The setup, and its plan's times and positions."""
    setup = setup_of(scenario, overrides)
    plan = setup.plan(*start_positions(setup, 0))
    times = np.arange(0, plan.end + 0.1, 0.02)
    return setup, times, plan.positions(times)


def clutter(seed):
    """Slabs at any angle, for any robot and shape, far from the origin."""
    rng = np.random.default_rng(seed)
    model = ["crazyflie", "omni", "quadrotor"][seed % 3]
    shape = str(rng.choice(["line", "ring", "grid"] + ["cube", "sphere"] * (model != "omni")))
    x, y = rng.uniform(-200, 200, 2)
    points = np.array(setup_of({"formation": {"shape": shape, "count": 9}}).placement.slots)
    slabs = [
        {
            "position": [x + rng.uniform(6, 11), y + rng.uniform(-5, 5), 2.0],
            "size": [rng.uniform(0.02, 0.5), rng.uniform(0.5, 3.0), 8.0],
            "turn": [0.0, rng.uniform(-15, 15), rng.uniform(0, 180)],
        }
        for _ in range(10)
    ]
    points[:, :2] += x, y
    return {
        "formation": {"points": points[:, : 2 if model == "omni" else 3].tolist()},
        "robots": {"model": model},
        "controller": {"name": "displacement"},
        "environment": {"obstacles": slabs},
        "mission": [{"action": "navigate", "to": [x + 17, y], "speed": rng.uniform(0.4, 1.2)}],
    }


@pytest.mark.parametrize("seed", range(9))
def test_a_plan_keeps_clear_and_apart_within_the_robots_limits(seed):
    scenario = clutter(seed)
    setup, _, paths = planned(scenario)
    zone, phase = setup.keep_out, scenario["mission"][0]
    surroundings = setup.surroundings()
    gaps = solids.least_gaps(surroundings.table[0, : surroundings.obstacles], paths.reshape(-1, 3))
    assert gaps.min() > 0.8 * (zone.radius + zone.margin)
    assert min(pdist(squashed(places, zone.stretch)).min() for places in paths[::5]) > zone.distance
    speed, acceleration = (
        np.linalg.norm(np.diff(paths, n, axis=0), axis=2).max() / 0.02**n for n in (1, 2)
    )
    assert speed < 1.05 * phase["speed"]
    assert acceleration < setup.roster.models[0].max_acceleration
    assert paths[-1].mean(axis=0)[:2] == pytest.approx(phase["to"])
    assert np.ptp(paths[-1] - paths[0], axis=0).max() < 1e-9


@pytest.mark.parametrize(
    "obstacles", [[], [{"shape": "cylinder", "position": [3, 0.2, 1.5], "height": 3}], wall(3, y=1)]
)
def test_a_shape_that_fits_is_kept(obstacles):
    _, _, paths = planned(hall(obstacles))
    assert np.ptp(paths - paths[0], axis=1).max() < 0.1


def test_a_level_swarm_takes_a_narrow_door_in_single_file():
    level = {"formation.shape": "grid", "formation.count": 9, "robots.model": "omni"}
    _, _, paths = planned(hall(wall(0.8)), level)
    in_door = np.abs(paths[..., 0] - 3.0) < 0.1
    assert in_door.any(axis=0).all()
    assert in_door.sum(axis=1).max() == 1


def test_paths_past_a_trunk_by_the_wall_stay_in_the_arena():
    trunk = {"shape": "cylinder", "position": [3, -2.45, 1.5], "radius": 0.2, "height": 3}
    _, _, paths = planned(hall([trunk, {"position": [3, 2, 1.5], "size": [0.1, 9, 3]}]))
    assert -2.88 < paths[..., 1].min() < -2.75


def test_a_slot_behind_a_screen_is_reached():
    screen = [{"position": [6.5, 0.72, 1.5], "size": [2.6, 0.05, 3]}]
    _, _, paths = planned(hall(screen), {"formation.spacing": 1.2, "mission.0.to": [6.5, 0.0]})
    assert np.ptp(paths[-1] - paths[0], axis=0).max() < 1e-9


def test_a_way_is_found_far_round_a_wall():
    fence = [{"position": [3, 0, 1], "size": [0.1, 24, 2]}]
    on_wheels = {"formation.shape": "ring", "formation.count": 5, "robots.model": "omni"}
    _, _, paths = planned(hall(fence), on_wheels | {"environment.arena": None})
    assert np.abs(paths[..., 1]).max(axis=0).min() > 12


def test_a_thin_wall_counts_on_a_coarse_grid_and_a_way_over_it_gets_a_warning(monkeypatch):
    monkeypatch.setattr(free_space, "_MOST_NODES", 20_000)
    fence = [{"position": [3, 0, 3], "size": [0.01, 200, 6]}]
    setup, _, paths = planned(hall(fence), {"environment.arena": None})
    assert paths[np.abs(paths[..., 0] - 3) < 0.1][:, 2].min() > 6.1
    with pytest.warns(ScenarioWarning, match="the way leads over the obstacles"):
        check_clearance(setup)


def test_a_duration_sets_the_pace():
    setup, times, _ = planned(hall(wall(0.8), duration=40.0))
    assert times[-1] == pytest.approx(40, abs=0.1)
    with pytest.raises(bs.InputError, match="Lengthen or remove it"):
        planned(setup.scenario, {"mission.0.duration": 3.0})


def test_a_door_that_is_too_narrow_is_named_before_the_flight():
    with pytest.raises(bs.InputError, match=r"mission.0 \(navigate\): the way is blocked") as error:
        bs.simulate(hall(wall(0.2, y=-1.5)))
    x, y, _, needed = map(float, re.findall(r"-?\d+\.\d+", str(error.value)))
    assert (x, y) == pytest.approx((3.0, -1.5), abs=0.11)
    assert len(planned(hall(wall(needed, y=-1.5)))[1])


@pytest.mark.parametrize(
    ("obstacles", "phase", "message"),
    [
        (wall(0.0), {}, r"blocked at \(3.0, [^)]*\)\. Move"),
        ([{"position": [6.5, 0.5, 1.5], "size": [2, 2, 3]}], {}, "would end in an obstacle"),
        ([], {"to": None}, "it has no goal"),
        ([], {"to": [9.0, 0.0]}, "the arena's walls"),
        ([], {"to": [5.0, 0.0, 0.0]}, "below the floor"),
        ([], {"turn": 90}, "`turn` is only for"),
    ],
)
def test_what_cannot_be_navigated_is_refused(obstacles, phase, message):
    with pytest.raises(bs.InputError, match=message):
        planned(hall(obstacles, **phase))
