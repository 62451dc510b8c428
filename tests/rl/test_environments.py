"""The Gymnasium, vector and PettingZoo environments."""

import copy
import warnings
from contextlib import closing
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import bulletswarm as bs
from bulletswarm.control.policies.observation_v0 import split

pytestmark = pytest.mark.slow

IDS = sorted(name for name in gym.registry if name.startswith("bulletswarm/"))
MODES = ["direct", "residual", "gains"]
BRIEF = {"duration": 0.5}


def make(scenario="heart-3d", overrides=None, **options):
    env = gym.make("bulletswarm/Formation-v0", scenario=scenario, overrides=overrides, **options)
    return closing(env)


def rollout(env, seed, steps=20):
    actions = np.random.default_rng(0).uniform(-1, 1, (steps, *env.action_space.shape))
    return [env.reset(seed=seed)[0], *(env.step(action)[0] for action in actions)]


def test_every_shipped_scenario_has_an_id():
    shipped = len(list(Path(bs.__file__).parents[1].glob("envs/*.toml")))
    assert len(IDS) == 2 * (1 + shipped) + 9 == 41


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("Formation-v0", "direct"),
        ("affine-7-v0", "residual"),
        ("gate-v0", "gains"),
        ("heart-2d-v1", "gains"),
        ("lab-heart-v1", "direct"),
        ("pillars-v1", "residual"),
        ("chase-v1", "rates"),
        ("relay-v1", "direct"),
    ],
)
def test_both_checkers_pass_without_a_warning(name, mode):
    from stable_baselines3.common import env_checker  # slow

    with (
        closing(gym.make(f"bulletswarm/{name}", action_mode=mode)) as env,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=True)
        env_checker.check_env(env.unwrapped)
        assert env.observation_space.is_bounded()


def test_the_checker_passes_with_rendering(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    with make(render_mode="rgb_array") as env, warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped)
        env.reset(seed=0)
        assert env.render().std() > 5


@pytest.mark.parametrize(("mode", "version"), [("gains", 0), ("residual", 1), ("rates", 1)])
def test_pettingzoos_checks_pass(mode, version):
    from pettingzoo.test import parallel_api_test, parallel_seed_test  # slow

    keys = BRIEF | {"failures": [{"robot": 2, "time": 0.2}]}
    with (
        closing(bs.parallel_env("windy", keys, mode, version=version)) as env,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error")
        parallel_api_test(env, num_cycles=60)
        assert env.agents == []
    parallel_seed_test(partial(bs.parallel_env, "windy", BRIEF, mode, version=version))


def test_a_row_holds_what_its_robot_measures():
    with make(neighbours=8) as env:
        parts = split(env.reset(seed=1)[0].reshape(7, -1), 3)
        simulation = env.unwrapped.batch.simulation
        positions, slots = simulation.truth.positions, simulation.setup.placement.slots
        assert parts.present.sum(axis=1).tolist() == [6, 4, 4, 4, 4, 4, 6]
        for robot, rank in np.argwhere(parts.present):
            other = np.abs(slots - slots[robot] - parts.slots[robot, rank]).sum(axis=1).argmin()
            apart = positions[other] - positions[robot]
            np.testing.assert_allclose(parts.positions[robot, rank], apart, atol=1e-6)
        assert not parts.positions[parts.present == 0].any()


def test_rows_have_one_length_in_any_swarm():
    lengths = set()
    for scenario in ("heart-3d", "cube-64"):
        with make(scenario) as env:
            lengths.add(env.observation_space.shape[0] / env.unwrapped.count)
    assert lengths == {4 + 24 * 10}


def test_the_reward_is_its_documented_terms():
    with make("heart-2d", {"controller.group": "translation", "safety.enabled": False}) as env:
        env.reset(seed=0)
        _, reward, _, _, info = env.step(np.tile([0.5, 0.0], 6))
        simulation = env.unwrapped.batch.simulation
        off = (simulation.truth.positions - simulation.setup.placement.slots)[:, :2]
        distances = np.linalg.norm(off - off.mean(axis=0), axis=1)
    assert info["reward_shape"] == pytest.approx((1 / (1 + distances / 0.05)).mean())
    assert info["reward_effort"] == pytest.approx(-0.05 * 0.5**2)
    assert reward == pytest.approx(sum(v for key, v in info.items() if key.startswith("reward_")))


def test_time_truncates():
    with make(overrides=BRIEF) as env:
        env.reset(seed=0)
        endings = [env.step(np.zeros(21))[2:4] for _ in range(24)]
    assert endings == [(False, False)] * 23 + [(False, True)]


def test_a_crash_terminates_and_the_next_episode_is_a_fresh_one():
    keys = {"safety.enabled": False}
    with make("windy", keys) as env, make("windy", keys) as fresh:
        env.reset(seed=0)
        for _ in range(200):
            _, _, terminated, truncated, info = env.step(np.tile([0.0, 0.0, -1.0], 7))
            if terminated:
                break
        assert (terminated, truncated, info["is_success"]) == (True, False, False)
        assert info["reward_collision"] < 0
        np.testing.assert_array_equal(rollout(env, 5), rollout(fresh, 5))


def test_closing_twice_leaves_another_working_and_a_copy_has_its_own_world():
    with make() as env:
        expected = rollout(env, 3)
        twin = copy.deepcopy(env)
        np.testing.assert_array_equal(rollout(twin, 3), expected)
        twin.close()
        twin.close()
        np.testing.assert_array_equal(rollout(env, 3), expected)


def test_randomised_keys_follow_the_seed():
    with make(randomise={"environment.wind": ([0, 0, 0], [3, 0, 0])}) as env:
        winds = []
        for seed in (0, 1, 0):
            env.reset(seed=seed)
            winds.append(env.unwrapped.batch.simulation.scenario.environment.wind[0])
    assert winds[0] == winds[2] != winds[1]
    assert 0 < min(winds) < max(winds) < 3


@pytest.mark.filterwarnings("ignore:each swarm gets a loop")
@pytest.mark.parametrize(
    ("scenario", "mode", "keys"),
    [
        *(("windy", mode, {}) for mode in MODES),
        ("windy", "residual", {"controller.name": "released_flights:Springs"}),
        ("heart-2d", "residual", {"controller.name": "released_flights:Springs"}),
        ("affine-7", "residual", {}),
        ("gate", "direct", {}),
    ],
)
def test_the_vector_environment_equals_single_ones(scenario, mode, keys, monkeypatch):
    if scenario == "windy":  # a class that declares its needs shares the loop
        monkeypatch.setattr("released_flights.Springs.needs", {"compass"}, raising=False)
    options = {"overrides": {"duration": 0.25} | keys, "action_mode": mode}
    name = f"bulletswarm/{scenario}-v0"
    with (
        closing(gym.make_vec(name, 3, **options)) as native,
        closing(gym.make_vec(name, 3, vectorization_mode="sync", **options)) as singles,
    ):
        assert isinstance(native, gym.vector.SyncVectorEnv) == (scenario == "heart-2d")
        np.testing.assert_array_equal(native.reset(seed=4)[0], singles.reset(seed=4)[0])
        for action in np.random.default_rng(0).uniform(-1, 1, (16, *native.action_space.shape)):
            for ours, theirs in zip(native.step(action)[:4], singles.step(action), strict=False):
                np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)


def test_a_spawned_worker_gives_the_same_start():
    build = partial(gym.make, "bulletswarm:bulletswarm/heart-3d-v0")
    with closing(build()) as env:
        expected = rollout(env, 7, steps=0)[0]
    with closing(gym.vector.AsyncVectorEnv([build], context="spawn")) as envs:
        np.testing.assert_array_equal(envs.reset(seed=7)[0][0], expected)
        assert envs.step(np.zeros((1, 21)))[1].min() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"action_mode": "residal"}, "Did you mean 'residual'"),
        ({"action_mode": "gains", "overrides": {"controller.name": "zero"}}, "needs a law with"),
        ({"reward_weights": {"efort": 1}}, "Did you mean 'effort'"),
        ({"randomise": {"sensing.noise": (1, 0)}}, "lowest, highest"),
        ({"neighbours": 0}, "whole number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bs.InputError, match=message):
        make(**options)


@pytest.mark.parametrize("action", [np.zeros(20), np.full(21, np.nan), "up"])
def test_a_bad_action_moves_nothing(action):
    with make() as env:
        env.reset(seed=0)
        with pytest.raises(bs.InputError, match="action"):
            env.unwrapped.step(action)
        assert env.step(np.zeros(21))[4]["time"] == 1 / 48
