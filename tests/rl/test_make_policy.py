"""A controller flies through an environment as it does in `simulate`."""

from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest

import bulletswarm as bs
from bulletswarm.control import LAWS
from bulletswarm.resources import shipped_policies

BRIEF = {"duration": 2.0}
LED = ("element-affine", "element-dirichlet", "stress")


class Brake:
    """It has a memory, and a command that stays within the limit."""

    def __init__(self, task):
        self.calls = 0

    def __call__(self, seen):
        self.calls += 1
        return np.sin(self.calls / 10) - seen.velocities


def make(scenario, overrides=BRIEF, mode="direct", **options):
    name = f"bulletswarm/{scenario}-v0"
    return closing(gym.make(name, overrides=overrides, action_mode=mode, **options))


def fly(env, policy, seed=3):
    observation, done = env.reset(seed=seed)[0], False
    while not done:
        action = policy(observation)
        assert action in env.action_space
        observation, _, terminated, truncated, _ = env.step(action)
        done = terminated or truncated
    return env.unwrapped.batch.simulation.truth.positions.copy()


def assert_as_simulated(positions, scenario, overrides, **options):
    expected = bs.simulate(scenario, overrides, seed=3, **options).positions[-1]
    np.testing.assert_allclose(positions, expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")
@pytest.mark.parametrize("name", sorted({*LAWS, *shipped_policies()} - {"element-custom", *LED}))
def test_every_controller(name):
    with make("windy") as env:
        positions = fly(env, bs.make_policy(env, name))
    assert_as_simulated(positions, "windy", BRIEF | {"controller.name": name})


@pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")
@pytest.mark.parametrize("name", LED)
def test_laws_with_leaders(name):
    keys = BRIEF | {"controller.name": name}
    with make("affine-7", keys) as env:
        assert_as_simulated(fly(env, bs.make_policy(env)), "affine-7", keys)


@pytest.mark.parametrize(
    ("mode", "name"),
    [
        ("residual", "element-rotation"),
        ("residual", "distance"),
        ("residual", "ppo-residual"),
        ("gains", "element-rotation"),
    ],
)
def test_other_action_modes(mode, name):
    with make("heart-3d", mode=mode) as env:
        positions = fly(env, bs.make_policy(env, name))
    assert_as_simulated(positions, "heart-3d", BRIEF | {"controller.name": name})


def test_a_class_starts_afresh_in_each_episode():
    with make("heart-3d") as env:
        policy = bs.make_policy(env, Brake)
        fly(env, policy, seed=0)
        assert_as_simulated(fly(env, policy), "heart-3d", BRIEF, controller=Brake)


@pytest.mark.parametrize("robot", [2, 6])
def test_the_policy_follows_a_change_of_mesh(robot):
    keys = BRIEF | {"failures": [{"robot": robot, "time": 1.0, "mode": "stop"}]}
    with make("heart-3d", keys) as env:
        assert_as_simulated(fly(env, bs.make_policy(env, "element-rotation")), "heart-3d", keys)


@pytest.mark.parametrize("controller", ["distance", Brake])
@pytest.mark.parametrize("how", ["vector_entry_point", "sync"])
def test_vector_environments(how, controller):
    with closing(gym.make_vec("bulletswarm/heart-3d-v0", 2, how)) as envs, make("heart-3d") as env:
        batch, single = envs.reset(seed=2)[0], env.reset(seed=3)[0]
        actions = bs.make_policy(envs, controller)(batch)
        assert actions in envs.action_space
        np.testing.assert_allclose(actions[1], bs.make_policy(env, controller)(single), atol=1e-6)


def test_a_law_that_the_reward_would_punish_gets_a_warning():
    with make("heart-3d") as env, pytest.warns(UserWarning, match="controller.group"):
        bs.make_policy(env, "element-similarity")


def test_pettingzoo():
    with closing(bs.parallel_env("heart-2d", {"duration": 8})) as env:
        policy, observations = bs.make_policy(env, "element-rotation"), env.reset(seed=0)[0]
        while env.agents:
            observations, _, _, _, infos = env.step(policy(observations))
    assert infos["robot_0"]["error"] < 0.005


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("element-affine", {}, "does not measure|needs leaders"),
        ("distance", {"mode": "gains"}, "action_mode='direct'"),
        ("distance", {"neighbours": 3}, "neighbours=6"),
        ("distanse", {}, "Did you mean 'distance'"),
        (3, {}, "name or class"),
    ],
)
def test_what_cannot_act_in_an_environment_is_refused(name, options, message):
    with make("heart-3d", **options) as env, pytest.raises(bs.InputError, match=message):
        bs.make_policy(env, name)
