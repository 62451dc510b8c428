"""Flights through clutter, with a map and with rays alone."""

import gymnasium as gym
import numpy as np
import pytest
from sim_helpers import missed, setup_of, started, watch

import bulletswarm as bs
from bulletswarm.control.localisation import believed_positions
from bulletswarm.errors import ScenarioWarning
from bulletswarm.geometry.headings import headings_of
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.sensing import scanner
from bulletswarm.sim.flights import Case, fly_cases
from bulletswarm.viz.marks import strain_of
from bulletswarm.viz.playback import Playback

RANGES = {"sensing.obstacles": "ranges"}


def block(x, y):
    """A wall from the floor to the ceiling, between these limits."""
    return {"position": [np.mean(x), np.mean(y), 1.0], "size": [np.ptp(x), np.ptp(y), 2.0]}


DOOR = [block((2.5, 2.6), (-2, 0.7)), block((2.5, 2.6), (1.4, 2))]
WIDE = {"environment.obstacles": DOOR[:1]}  # for floor robots
SWARM = {
    "formation": {"shape": "grid", "count": 4, "altitude": 1.0},
    "robots": {"model": "crazyflie"},
    "start": {"noise": 0.02, "turn": 0, "scale": 1},
    "environment": {"arena": {"low": [-1.5, -2, 0], "high": [10, 2, 2]}, "obstacles": DOOR},
    "mission": [{"action": "navigate", "to": [4.5, 0]}, {"action": "hold"}],
    "limits": {"tracking": 0.1},
}


@pytest.mark.parametrize("name", ["doorway", "forest", "corridor"])
def test_a_shipped_swarm_is_squeezed_and_comes_back(name):
    run = bs.simulate(name)
    assert run.summary["success"], run.summary["missed"]
    assert (run.summary["controller"], run.summary["inverted"]) == ("element-matching", 0)
    playback = Playback(run)
    moments = [playback.at(time) for time in np.linspace(0, run.time[-1], 30)]
    strains = [np.abs(strain_of(playback.backdrop, m, playback.edges(m))).mean() for m in moments]
    assert strains[-1] < 0.06 < 0.15 < max(strains)


def test_followers_need_their_neighbours():
    assert not bs.simulate("corridor", {"controller.name": "zero"}).summary["success"]


@pytest.mark.parametrize(
    "changes",
    [
        {"robots.model": "unicycle", "formation.altitude": None} | WIDE,
        {"robots.interface": "velocity", "sensing.position": "lighthouse"} | RANGES,
        {"robots.model": "ideal", "formation.count": 1},
        {"robots.types": [{"model": "omni", "members": [0]}]} | WIDE,
    ],
)
def test_other_robots_get_through(changes):
    summary = bs.simulate(SWARM, changes).summary
    assert summary["success"], summary["missed"]


def test_a_swarm_without_a_map_backs_out_of_a_dead_end_that_a_map_would_have_spared_it():
    pocket = [block((1.5, 7), (-2, -1)), block((1.5, 7), (0.9, 1)), block((7, 7.1), (-2, 1))]
    changes = {"environment.obstacles": pocket, "mission.0.to": [8.7, 0]}
    depths = []
    for known in ({}, RANGES):
        run = bs.simulate(SWARM, changes | known)
        assert run.summary["success"], run.summary["missed"]
        x, y, _ = run.positions.T
        depths.append(x[(y < 0.9) & (x < 7)].max())
    assert depths[0] < 2 < 3 < depths[1]


def test_a_swarm_without_a_map_stops_and_says_where_it_is_blocked():
    wall = {"environment.obstacles": [block((2.5, 2.6), (-2, 2))]}
    mission = {"mission": [*SWARM["mission"], {"action": "land"}]}
    run = bs.simulate(SWARM, wall | mission | RANGES)
    assert "in phase 0 (navigate): the way is blocked at (2." in missed(run)["mission"]["message"]
    assert run.summary["collisions"] == 0
    assert run.summary["final_speed"] < 0.05
    assert run.positions[-1, :, 2].min() > 0.2  # it has not landed where it was not told to


def test_a_follower_that_is_pushed_behind_a_wall_gets_a_new_path():
    setup = setup_of(SWARM)
    follower = min(set(range(4)) - set(setup.leaders(setup.placement)))
    push = {"time": 2.5, "duration": 1.0, "force": [-0.1, -0.15, 0], "robots": [follower]}
    calm, pushed = (bs.simulate(SWARM, {"environment.pushes": each}) for each in ([], [push]))
    assert pushed.summary["success"], pushed.summary["missed"]
    jumps = [np.abs(np.diff(run.planned[:, follower], axis=0)).max() for run in (calm, pushed)]
    assert jumps[0] < 0.05 < 0.2 < jumps[1]


def test_the_swarm_places_drifting_followers_by_their_links():
    with started(SWARM, {"formation.leaders": [0]}) as simulation:
        for _ in range(100):
            simulation.step()
        simulation.physics.estimate.positions[1:, :2] += 0.5
        believed = believed_positions(simulation.stack, 0)
        assert believed == pytest.approx(simulation.truth.positions, abs=0.01)


@pytest.mark.parametrize("interface", ["force", "velocity"])
def test_the_filter_lets_a_route_past_door_posts_but_not_into_an_unplanned_wall(interface):
    alone = {"formation.count": 1, "robots.interface": interface}
    assert bs.simulate(SWARM, alone).summary["worst_tracking_error"] < 0.1
    shutter = block((2.5, 2.6), (0.7, 1.4)) | {"velocity": [0, 1e-6, 0]}
    with pytest.warns(ScenarioWarning, match="no way is planned round obstacle 2, as it moves"):
        shut = bs.simulate(SWARM, alone | {"environment.obstacles": [*DOOR, shutter]})
    assert shut.summary["collisions"] == 0
    assert "robot 0 keeps leaving its path, at (2." in missed(shut)["mission"]["message"]


def test_noses_follow_the_course():
    run = bs.simulate("corridor", {"mission.0.heading": "travel"})
    assert run.summary["success"], run.summary["missed"]
    halfway = np.argmax(run.positions[..., 1].mean(axis=1) > 1.5)
    assert np.degrees(headings_of(run.orientations[halfway])).min() > 45


def test_rays_meet_only_the_near_side_of_what_is_in_reach():
    ball = {"shape": "sphere", "position": [2.0, 0.0, 1.0], "radius": 0.5}
    hidden = {"shape": "sphere", "position": [3.0, 0.0, 1.0], "radius": 0.2}
    far = block((4.1, 4.2), (-2, 2))
    alone = {"formation.count": 1, "mission": [], "start.noise": 0}
    with started(SWARM, {"environment.obstacles": [ball, hidden, far]} | alone | RANGES) as loop:
        hits = []
        for _ in range(200):
            loop.step()
            hits.append(loop.stack.perception.readings.hits[0] + loop.truth.positions[0])
    hits = np.concatenate(hits)
    met = hits[np.isfinite(hits[:, 0])]
    assert np.linalg.norm(met - ball["position"], axis=1) == pytest.approx(
        0.5, abs=4 * scanner.NOISE
    )
    assert met[:, 0].max() < 2
    cap = (1 - np.cos(np.arcsin(0.5 / 2))) / 2  # of all directions
    assert len(met) / len(hits) == pytest.approx(cap, rel=0.15)


def test_a_controller_without_a_map_is_told_only_of_what_rays_have_met():
    changes = {"environment.obstacles": [block((1, 1.1), (-2, 2)), block((1.5, 1.6), (-2, 2))]}
    changes |= {"formation.count": 1, "mission": [], "duration": 1, "start.noise": 0}
    _, seen = watch(SWARM, changes | RANGES, "obstacles", needs={"obstacles"})
    ways = seen.obstacles[-1].reshape(-1, 2)
    met = ways[(ways[:, 0] > 0.5) & (ways[:, 0] < scanner.REACH)]
    assert len(met) > 5
    assert met[:, 0] == pytest.approx(1.0, abs=0.2)


def test_the_filter_stops_a_blind_move_by_rays_alone():
    move = {"mission.0.action": "move", "environment.obstacles": [block((2.5, 2.6), (-2, 2))]}
    with pytest.warns(ScenarioWarning, match="runs through obstacle 0"):
        run = bs.simulate(SWARM, move | RANGES | {"duration": 10})
    assert run.summary["collisions"] == 0
    assert run.positions[..., 0].max() > 2.2


def test_worlds_that_share_a_loop_replan_as_they_would_alone():
    scenario = load_scenario(SWARM, RANGES | {"sensing.noise": 0.005})
    for seed, (summary, _) in enumerate(fly_cases(scenario, None, [Case(0, {}), Case(1, {})])):
        alone = bs.simulate(scenario, seed=seed).summary
        assert summary["duration"] == alone["duration"]
        assert summary["effort"] == pytest.approx(alone["effort"], rel=1e-6)


def test_an_episode_lasts_as_long_as_its_new_plan():
    scenario = load_scenario(SWARM, RANGES | {"environment.obstacles.0.position": [2.5, -0.45, 1]})
    env = gym.make("bulletswarm/Formation-v1", scenario=scenario)
    policy = bs.make_policy(env, "displacement")
    observation, _ = env.reset(seed=0)
    simulation = env.unwrapped.batch.simulation
    first_end, over = simulation.stack.plan.end, False
    while not over:
        observation, _, terminated, truncated, _ = env.step(policy(observation))
        over = terminated or truncated
    assert not terminated
    assert simulation.times[0] > simulation.stack.plan.end > first_end + 1
    env.close()
