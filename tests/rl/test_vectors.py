"""Many swarms at once, against Gymnasium's own `SyncVectorEnv` of single ones."""

from contextlib import closing
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import bulletswarm as bs

pytestmark = pytest.mark.slow

ID = "bulletswarm/Formation-v1"
STEPS = 32  # enough for each swarm to end an episode, and to begin another
PUSHED = {"environment.pushes": [{"time": 0.05}], "duration": 0.5}
RANGES = {
    "environment.wind": ([0, 0, 0], [3, 1, 0]),
    "environment.gust": (0, 1),
    "environment.pushes.0.force": ([-0.1, 0, 0], [0.1, 0, 0]),
    "robots.mass_spread": (0, 0.2),
    "start.noise": (0, 0.2),
}
FAULTS = {
    "sensing.noise": (0, 0.02),
    "sensing.bias": (0, 0.01),
    "sensing.delay": (0, 0.15),
    "sensing.dropout": (0, 0.3),
}
ACCELERATED = {"controller.name": "element-accelerated"}
# Each seed's legs have their own lengths, and its robots their own slots.
MORPH = {
    "formation": {"shape": "cube", "count": 8, "scale": 1.5},
    "start": {"layout": "ground", "noise": 0.1},
    "sensing": {"noise": 0.005, "delay": 0.05, "dropout": 0.1},
    "simulation": {"control_rate": 24},
    "mission": [
        {"action": "takeoff", "height": 0.5},
        {"action": "form", "speed": 3},
        {"action": "form", "speed": 3, "formation": {"shape": "sphere", "count": 8}},
        {"action": "land", "speed": 3},
    ],
}
ROUND_TRIP = MORPH | {"mission": [MORPH["mission"][k] for k in (0, 1, 3)]}
CROWDED_PATH = {"formation.scale": 0.5, "steering.path": [{"time": 1, "shift": [1, 0]}]}


def assert_alike(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in (key for key in theirs if key[0] != "_"):
            np.testing.assert_array_equal(mask := ours[f"_{key}"], theirs[f"_{key}"])
            whole = isinstance(theirs[key], dict)
            assert_alike(
                *(each[key] if whole else np.stack(each[key][mask]) for each in (ours, theirs))
            )
    else:
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("NextStep", {"overrides": PUSHED, "randomise": RANGES}),
        (
            "SameStep",
            {"scenario": "chase", "overrides": {"duration": 0.5}, "action_mode": "residual"},
        ),
        ("SameStep", {"scenario": "faults", "max_episode_steps": 24, "action_mode": "rates"}),
        (
            "NextStep",
            {
                "overrides": CROWDED_PATH,
                "randomise": FAULTS,
                "action_mode": "residual",
                "max_episode_steps": 20,
            },
        ),
        ("Disabled", {"scenario": "pillars", "max_episode_steps": 20}),
        ("SameStep", {"scenario": "clutter", "max_episode_steps": 20, "messages": 2}),
        ("NextStep", {"scenario": "heart-2d", "max_episode_steps": 9, "version": 0}),
        (
            "NextStep",
            {
                "overrides": ACCELERATED | {"duration": 0.5},
                "randomise": FAULTS | {"radio.dropout": (0, 0.5)},
                "action_mode": "residual",
            },
        ),
    ],
)
def test_one_loop_gives_what_single_environments_do(mode, options):
    with (
        closing(gym.make_vec(ID, 3, autoreset_mode=mode, **options)) as native,
        closing(
            SyncVectorEnv([lambda: gym.make(ID, **options)] * 3, autoreset_mode=mode)
        ) as singles,
    ):
        assert not isinstance(native, SyncVectorEnv)
        assert native.metadata["autoreset_mode"] is AutoresetMode(mode)
        assert_alike(native.reset(seed=4)[0], singles.reset(seed=4)[0])
        endings = 0
        for action in np.random.default_rng(0).uniform(
            -0.1, 0.1, (STEPS, *native.action_space.shape)
        ):
            ours, theirs = native.step(action), singles.step(action)
            for pair in zip(ours, theirs, strict=True):
                assert_alike(*pair)
            endings += (ended := ours[2] | ours[3]).sum()
            if mode == "Disabled" and ended.any():
                with pytest.raises(bs.InputError, match="reset_mask"):
                    native.step(action)
                assert_alike(
                    *(e.reset(options={"reset_mask": ended})[0] for e in (native, singles))
                )
        assert endings >= 3


@pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")
@pytest.mark.parametrize(
    ("scenario", "law", "version"),
    [(ROUND_TRIP, "element-accelerated", 0), (MORPH, "element-translation", 1)],
)
def test_missions_in_one_loop_keep_their_own_time(scenario, law, version):
    options = {"scenario": scenario, "overrides": {"controller.name": law}, "version": version}
    with (
        closing(gym.make_vec(ID, 3, **options)) as native,
        closing(SyncVectorEnv([lambda: gym.make(ID, **options)] * 3)) as singles,
    ):
        assert not isinstance(native, SyncVectorEnv)
        envs = native, singles
        policies = [bs.make_policy(env) for env in envs]
        seen = [env.reset(seed=1)[0] for env in envs]
        ends = []
        for step in range(450):
            actions = [policy(rows) for policy, rows in zip(policies, seen, strict=True)]
            assert_alike(*actions)
            ours, theirs = (env.step(actions[0]) for env in envs)
            for pair in zip(ours, theirs, strict=True):
                assert_alike(*pair)
            seen = ours[0], theirs[0]
            ends += [(step, ours[4]["is_success"][k]) for k in np.flatnonzero(ours[3])]
            if step == 60:  # one swarm then takes off while the others change their shape
                mask = {"reset_mask": np.array([False, True, False])}
                seen = [env.reset(options=dict(mask))[0] for env in envs]
        assert len(ends) >= 3
        assert all(success for _, success in ends)


@pytest.mark.parametrize("law", [None, "element-accelerated"])
def test_a_law_as_a_policy_is_designed_for_each_swarms_own_link_faults(law):
    options = {"randomise": FAULTS, "max_episode_steps": 5}
    with (
        closing(gym.make_vec(ID, 2, **options)) as native,
        closing(SyncVectorEnv([lambda: gym.make(ID, **options)] * 2)) as singles,
    ):
        envs = native, singles
        policies = [bs.make_policy(env, law) for env in envs]
        seen = [env.reset(seed=1)[0] for env in envs]
        for _ in range(9):
            actions = [policy(rows) for policy, rows in zip(policies, seen, strict=True)]
            assert_alike(*actions)
            seen = [env.step(action)[0] for env, action in zip(envs, actions, strict=True)]
        assert np.abs(actions[0]).max() > 1e-3


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"scenario": MORPH, "version": 0}, "its shape changes"),
        ({"overrides": {"failures": [{"time": 1}]}}, "failures"),
        ({"randomise": {"sensing.rate": (10, 20)}}, "sensing.rate is randomised"),
        (
            {"randomise": FAULTS, "overrides": {"sensing.measure": "range"}},
            "sensing.noise is randomised",
        ),
    ],
)
def test_swarms_that_cannot_share_a_loop_say_why(options, reason):
    with pytest.warns(UserWarning, match=reason):
        both = (
            gym.make_vec(ID, 2, max_episode_steps=1, **options),
            bs.robot_env(swarms=2, max_episode_steps=1, **options),
        )
    starts = [each.reset(seed=0)[0].ravel() for each in both]
    np.testing.assert_array_equal(*starts)
    for each in both:
        assert each.step(np.zeros(each.action_space.shape))[3].all()
        each.close()


@pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")
@pytest.mark.parametrize("name", ["bulletswarm/Formation-v0", ID])
def test_every_way_to_make_one_starts_on_the_files_pads(name):
    pads = {"scenario": str(Path(__file__).parents[2] / "examples/crazyflies.yaml")}
    drawn = gym.make(name, randomise={"sensing.delay": (0, 0.02)}, **pads)
    for env in (gym.make(name, **pads), gym.make_vec(name, 2, **pads), drawn):
        with closing(env):
            assert env.reset(seed=0)[1]["error"] == pytest.approx(0, abs=1e-9)


def test_each_robot_has_its_row_and_its_reward_in_swarms_of_several_sizes():
    with closing(bs.robot_env("chase/train", swarms=5)) as robots:
        assert robots.num_envs == 2 * 8 + 6 + 5 + 9
        law = bs.make_policy(robots, "linear")
        rows, rewards = robots.step(law(robots.reset(seed=10)[0]))[:2]
    with closing(bs.parallel_env("chase/train/sphere-6", version=1)) as third:
        start = third.reset(seed=12)[0]
        seen, earned = third.step(bs.make_policy(third, "linear")(start))[:2]
    np.testing.assert_allclose(rows[16:22], list(seen.values()), atol=1e-5)
    assert rewards[16:22] == pytest.approx(list(earned.values()), rel=1e-5)
    assert np.ptp(rewards[16:22]) > 0.01


def test_a_crash_terminates_its_robot_and_truncates_the_others_also_for_sb3():
    with closing(bs.sb3_env(swarms=2, overrides={"safety.enabled": False})) as envs:
        envs.seed(0)
        envs.set_options({"stagger": False})
        envs.reset()
        actions, dones = np.zeros((14, 3)), np.zeros(14, bool)
        actions[8, 2] = -1
        while not dones.any():
            rows, rewards, dones, infos = envs.step(actions)
    assert dones.tolist() == [False] * 7 + [True] * 7
    assert [info["TimeLimit.truncated"] for info in infos[7:]] == [True, False, *[True] * 5]
    assert rewards.argmin() == 8 and rewards[8] < -49
    lowest = bs.Task.layout["ranges"].stop - 1
    assert infos[8]["terminal_observation"][lowest] < 0.05 < rows[8, lowest]


def test_staggered_episodes_end_at_different_times():
    with closing(bs.robot_env("heart-2d", 8, overrides={"duration": 1})) as robots:
        robots.reset(seed=0, options={"stagger": True})
        ends = np.array([robots.step(np.zeros((48, 2)))[3][::6] for _ in range(48)])
    assert (ends.sum(axis=0) == 1).all() and len(set(ends.argmax(axis=0))) > 5


def test_the_suites_splits_share_no_shape():
    from bulletswarm.resources import suite_tasks
    from bulletswarm.scenario.loading.load import load_scenario
    from bulletswarm.scenario.loading.suite import SPLITS, scenarios_in

    assert len(suite_tasks()) == 9
    for task in suite_tasks():
        every = [load_scenario(name) for name in scenarios_in([f"{task}/{s}" for s in SPLITS])]
        assert len({repr(each.formation) for each in every}) == len(every) == 8
        assert all(s.robots.model == "crazyflie" and s.sensing.position != "exact" for s in every)
