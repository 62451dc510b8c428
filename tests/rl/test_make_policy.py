"""A controller flies through an environment as it does in `simulate`."""

from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest
from rl_episodes import fly

import bulletswarm as bs
from bulletswarm.control import LAWS
from bulletswarm.resources import shipped_policies

BRIEF = {"duration": 0.75}
LED = ("element-affine", "element-dirichlet", "stress")
PLACED = ("independent", "dmpc")
LEFT_OUT = {"element-custom", *LED, *PLACED}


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


def final_positions(env, policy, seed=3):
    """Fly an episode, in which every action has to lie in the environment's space."""

    def checked(observation):
        action = policy(observation)
        assert action in env.action_space
        return action

    return fly(env, checked, seed).positions


def assert_as_simulated(positions, scenario, overrides, **options):
    expected = bs.simulate(scenario, overrides, seed=3, **options).positions[-1]
    np.testing.assert_allclose(positions, expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")
@pytest.mark.parametrize("name", sorted({*LAWS, *shipped_policies()} - LEFT_OUT))
def test_every_controller(name):
    with make("windy") as env:
        positions = final_positions(env, bs.make_policy(env, name))
    assert_as_simulated(positions, "windy", BRIEF | {"controller.name": name})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")
@pytest.mark.parametrize("name", LED)
def test_laws_with_leaders(name):
    keys = BRIEF | {"controller.name": name}
    with make("affine-7", keys) as env:
        assert_as_simulated(final_positions(env, bs.make_policy(env)), "affine-7", keys)


@pytest.mark.parametrize("name", PLACED)
def test_laws_that_steer_by_position_are_refused(name):
    with make("windy") as env, pytest.raises(bs.InputError, match=f"{name} needs"):
        final_positions(env, bs.make_policy(env, name))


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
        positions = final_positions(env, bs.make_policy(env, name))
    assert_as_simulated(positions, "heart-3d", BRIEF | {"controller.name": name})


def test_a_class_starts_afresh_in_each_episode():
    with make("heart-3d") as env:
        policy = bs.make_policy(env, Brake)
        final_positions(env, policy, seed=0)
        assert_as_simulated(final_positions(env, policy), "heart-3d", BRIEF, controller=Brake)


@pytest.mark.parametrize("robot", [2, 6])
def test_the_policy_follows_a_change_of_mesh(robot):
    keys = BRIEF | {"failures": [{"robot": robot, "time": 0.4, "mode": "stop"}]}
    with make("heart-3d", keys) as env:
        positions = final_positions(env, bs.make_policy(env, "element-rotation"))
    assert_as_simulated(positions, "heart-3d", keys, controller="element-rotation")


@pytest.mark.parametrize("mode", ["residual", "gains"])
@pytest.mark.parametrize("name", ["element-matching", "distance[precondition=true]"])
def test_an_environment_builds_on_a_preconditioned_law(name, mode):
    keys = BRIEF | {"controller.name": name}
    with make("heart-3d", keys, mode) as env:
        positions = final_positions(env, lambda _: np.zeros(env.action_space.shape, np.float32))
    assert_as_simulated(positions, "heart-3d", keys)


@pytest.mark.slow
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


@pytest.mark.slow
def test_pettingzoo():
    with closing(bs.parallel_env("heart-2d", {"duration": 8})) as env:
        policy, observations = bs.make_policy(env, "element-rotation"), env.reset(seed=0)[0]
        while env.agents:
            observations, _, _, _, infos = env.step(policy(observations))
    assert infos["robot_0"]["error"] < 0.005


@pytest.mark.slow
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


class Gossip:
    """Its command depends on the headings, and on which messages have come."""

    needs = ()

    def __init__(self, context):
        self.outbox = np.arange(context.formation.count, dtype=float)[:, None]

    def __call__(self, seen):
        commands = -seen.velocities
        commands[:, 0] += 0.2 * np.cos(seen.headings)
        np.add.at(commands[:, 1], seen.observer, 0.05 * seen.received * seen.inbox[:, 0])
        return commands


@pytest.mark.slow
@pytest.mark.parametrize("version", [0, 1])
def test_a_class_gets_the_headings_and_loses_the_messages_that_it_would_in_a_run(version):
    keys = {"duration": 0.5, "radio": {"dropout": 0.5, "delay": 0.05}, "sensing.dropout": 0.2}
    with closing(gym.make_vec(f"bulletswarm/heart-3d-v{version}", 2, overrides=keys)) as envs:
        policy = bs.make_policy(envs, Gossip)
        for seed in (3, 8):
            observations = envs.reset(seed=seed)[0]
            for _ in range(24):
                observations = envs.step(policy(observations))[0]
            flown = envs.unwrapped.batch.simulation.truth.positions.reshape(2, -1, 3)
            for world, positions in enumerate(flown):
                run = bs.simulate("heart-3d", keys, seed + world, controller=Gossip)
                np.testing.assert_allclose(positions, run.positions[-1], atol=1e-5)


class Integrator:
    def reset(self):
        self.sum = 0.0

    def __call__(self, observation):
        goals = np.reshape(observation, (-1, 118))[:, bs.Task.layout["goal"]]
        self.sum = self.sum + goals / 20
        return (goals + self.sum).clip(-1, 1)


def integrating_function():
    memory = Integrator()

    def policy(observation):
        return memory(observation)

    policy.reset = memory.reset
    return policy


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:each swarm gets a loop")
@pytest.mark.parametrize(
    ("make_memory", "per_robot", "keys", "options"),
    [
        (Integrator, False, {}, {}),
        (Integrator, True, {}, {}),
        (integrating_function, False, {}, {}),
        (Integrator, False, {}, {"vectorization_mode": "sync"}),
        (Integrator, False, {"failures": [{"robot": 1, "time": 0.1, "mode": "stop"}]}, {}),
    ],
)
def test_each_swarm_has_a_memory_of_its_own(make_memory, per_robot, keys, options):
    def returns(env, seed):
        policy = bs.make_policy(env, bs.as_controller(make_memory(), per_robot=per_robot))
        observation, total = env.reset(seed=seed)[0], 0.0
        for _ in range(24):
            observation, reward, *_ = env.step(policy(observation).reshape(env.action_space.shape))
            total = total + reward
        env.close()
        return total

    name, overrides = "bulletswarm/heart-3d-v1", keys | {"duration": 0.5}
    alone = [returns(gym.make(name, overrides=overrides), seed) for seed in range(3)]
    together = returns(gym.make_vec(name, 3, overrides=overrides, **options), 0)
    np.testing.assert_allclose(together, alone, rtol=1e-6)


@pytest.mark.slow
def test_a_memory_is_cleared_for_the_swarm_that_restarts_and_for_no_other():
    with closing(gym.make_vec("bulletswarm/heart-3d-v1", 2)) as envs:
        policy = bs.make_policy(envs, bs.as_controller(Integrator()))
        observations = envs.reset(seed=0)[0]
        first = policy(observations)
        for _ in range(5):
            observations = envs.step(policy(observations))[0]
        observations = envs.reset(seed=0, options={"reset_mask": np.array([True, False])})[0]
        afresh = Integrator()
        afresh.reset()
        actions = policy(observations)
    np.testing.assert_array_equal(actions[0], first[0])
    assert np.abs(actions[1] - afresh(observations[1]).ravel()).max() > 0.01


@pytest.mark.slow
def test_a_law_that_reads_one_environment_is_refused_anywhere_else():
    with closing(gym.make("bulletswarm/heart-3d-v1")) as env:
        policy = bs.make_policy(env, "element-rotation")
        observation = env.reset(seed=0)[0]
        with pytest.raises(bs.InputError, match="environment that it was made for"):
            bs.as_controller(policy)
        with pytest.raises(bs.InputError, match="give element-rotation itself"):
            bs.simulate("heart-3d", controller=bs.as_controller(lambda seen: policy(seen)))
        np.testing.assert_array_equal(policy(observation.astype(np.float16)), policy(observation))
