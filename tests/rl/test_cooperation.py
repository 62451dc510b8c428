"""What robots are told, what they send, and what a multi-agent method can read and set."""

import pickle
import warnings
from contextlib import closing
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from comparison_tools import compare_quickly
from gymnasium.vector import SyncVectorEnv
from rl_episodes import fly
from scipy.spatial.distance import cdist

import bulletswarm as bs
from bulletswarm.rl.tasks.truth import STATE_LAYOUT

pytestmark = pytest.mark.slow

ID = "bulletswarm/Formation-v1"
GUSTS = {"environment.gust": (0.5, 1.0)}


def robots_of(scenario, swarms=1, **options):
    return closing(bs.robot_env(scenario, swarms, **options))


@pytest.mark.parametrize("task", ["carry", "relay"])
def test_a_followers_row_holds_nothing_of_the_path(task):
    """Two swarms differ only in their paths, and all robots are idle until the last step."""
    rows = []
    for pose in ({"shift": [1, 0, 0], "scale": 1.0}, {"turn": 40, "scale": [1.4, 0.8, 1.0]}):
        keys = {"steering.path": [{"time": 0.5, **pose}], "safety.enabled": False}
        with robots_of(task, overrides=keys) as robots:
            robots.reset(seed=1)
            for _ in range(12):
                seen = robots.step(np.zeros(robots.action_space.shape))[0]
            leading = robots.batch.simulation.stack.leading
        rows.append(seen)
    assert 0 < leading.sum() <= len(leading) / 2
    np.testing.assert_array_equal(*(each[~leading] for each in rows))
    assert not rows[0][~leading, robots.layout["goal"]].any()
    assert (np.abs(rows[0] - rows[1])[leading, robots.layout["goal"]].max(axis=1) > 0.05).all()


@pytest.mark.parametrize("task", ["drift", "carry", "clutter", "relay"])
def test_flying_over_round_or_away_fails_and_earns_less_than_the_law(task):
    with closing(gym.make(f"bulletswarm/{task}-v1", action_mode="residual")) as env:
        law, *escapes = (
            fly(env, lambda _, push=push: np.tile(push, env.unwrapped.count))
            for push in ([0, 0, 0], [0, 0, 0.5], [0, 0.5, 0], [-0.5, 0, 0])
        )
    for escape in escapes:
        assert not escape.info["is_success"]
        assert escape.total < law.total / 2


def test_a_class_is_told_the_deformation_only_for_its_leaders():
    told = {}

    class Listener:
        per_robot, needs = True, frozenset({"deformation"})

        def __init__(self, context):
            self.robot = context.robot

        def __call__(self, seen):
            told[self.robot] = seen.deformation
            return np.zeros(3)

    pose = {"time": 0, "turn": 90, "scale": [1.5, 1.0, 0.8]}
    bs.simulate("relay", {"steering.path": [pose], "duration": 0.1}, controller=Listener)
    np.testing.assert_allclose(told.pop(0), [[0, -1, 0], [1.5, 0, 0], [0, 0, 0.8]], atol=1e-6)
    assert np.isnan(list(told.values())).all()


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        ("relay/validation/helix-7", {"radio.size": 2, "controller.name": "element-translation"}),
        (
            {"formation": {"shape": "grid", "count": 9, "leaders": [8]}, "duration": 15},
            {
                "robots.interface": "velocity",
                "controller": {"name": "displacement", "relay": True},
                "radio": {"size": 1, "delay": 0.1, "dropout": 0.3},
                "steering.informed": "leaders",
                "steering.path": [{"time": 1, "scale": [1.5, 0.9], "shear": 0.3}],
            },
        ),
    ],
)
def test_a_law_takes_the_leaders_shape_only_if_the_radio_works(scenario, keys):
    heard, deaf = (bs.simulate(scenario, keys | more, 1) for more in ({}, {"radio.dropout": 1.0}))
    assert heard.summary["success"] and "radio" in heard.summary["used"]
    assert deaf.summary["final_error"] > 0.1


@pytest.mark.parametrize(
    ("scenario", "keys", "message"),
    [
        ("carry", {"controller.name": "independent"}, "only the leaders"),
        ("show", {"steering.informed": "leaders"}, "tell every robot its place"),
        ("show", {"controller.relay": True}, "tells every robot its place"),
        ("relay", {"controller.name": "element-accelerated"}, "another use for the radio"),
        ("windy", {"controller.name": "element-accelerated", "radio.size": 3}, "of 10 numbers"),
    ],
)
def test_what_would_tell_more_than_the_scenario_allows_is_refused(scenario, keys, message):
    with pytest.raises(bs.InputError, match=message):
        bs.simulate(scenario, keys)


def test_a_message_reaches_the_neighbours_late_and_not_always():
    keys = {"radio": {"delay": 0.06, "dropout": 0.4}, "sensing.dropout": 0.0}
    with robots_of(["relay", "relay/train/sphere-6"], 3, overrides=keys) as robots:
        robots.reset(seed=0)
        numbers = np.concatenate([np.arange(count) for count in np.bincount(robots.swarm_of)])
        actions, fresh = np.zeros(robots.action_space.shape), []
        for step in range(40):
            actions[:, 3:] = np.column_stack([numbers, robots.swarm_of, step + 0 * numbers]) / 50
            rows, *_, info = robots.step(actions)
            inbox = rows[:, robots.layout["inbox"]].reshape(len(rows), 6, 4)
            received, (senders, swarms, sent) = (
                inbox[..., 0] > 0,
                np.rint(50 * inbox.T[1:]).swapaxes(1, 2),
            )
            np.testing.assert_array_equal(senders[received], info["neighbours"][received])
            assert not (swarms != robots.swarm_of[:, None])[received].any()
            assert received.any() == (step >= 2) and (sent[received] <= step - 2).all()
            fresh += list((sent == step - 2)[received & (step > 10)])
    assert np.mean(fresh) == pytest.approx(0.6, abs=0.03)


def test_messages_have_to_fit_the_radio_and_leave_it_to_a_law_that_flies():
    with pytest.raises(bs.InputError, match=r"radio\.size allows 3"):
        bs.robot_env("relay", 1, messages=4)
    with pytest.raises(bs.InputError, match="carries the messages of displacement"):
        bs.robot_env("relay", 1, messages=2, action_mode="residual")
    with robots_of("heart-2d", messages=5) as robots:
        assert robots.single_action_space.shape == (7,)


def test_a_policy_with_messages_flies_as_in_its_environment():
    keys = {"duration": 0.7}
    with closing(gym.make("bulletswarm/relay-v1", overrides=keys)) as env:
        shape = (*env.action_space.shape, *env.observation_space.shape)
        matrix = np.random.default_rng(0).normal(0, 0.002, shape)
        fly(env, policy := lambda observation: matrix @ observation)
        positions = env.unwrapped.batch.simulation.truth.positions.copy()
    run = bs.simulate("relay", keys, controller=bs.as_controller(policy))
    np.testing.assert_array_equal(run.positions[-1], positions)
    assert run.summary["messages"] == pytest.approx(48)


def test_a_function_that_asks_for_edges_gets_those_of_the_environment():
    given = []

    def listen(rows, neighbours):
        given.append(neighbours)
        return np.zeros((len(rows), 3))

    controller = bs.as_controller(listen, per_robot=True, edges=True)
    with robots_of("drift", 2) as robots:
        rows, info = robots.reset(seed=0)
        bs.make_policy(robots, controller)(rows)
    bs.simulate("drift", {"duration": 0.02}, 1, controller=controller)
    np.testing.assert_array_equal(given, info["neighbours"].reshape(2, 8, 6)[[0, 1, 1]])


def test_info_has_the_edges_the_true_state_the_costs_and_the_clearance():
    room = {
        "arena": {"low": [-3, -1.6, 0], "high": [3, 3, 4]},
        "obstacles": [{"shape": "sphere", "position": [1.8, 0, 1], "radius": 0.3}],
    }
    keys = {"environment": room, "sensing.position": "uwb", "limits.error": 0.1}
    with robots_of("heart-3d", 2, overrides=keys, reward_weights={"shape": 3}) as robots:
        robots.reset(seed=4)
        rows, *_, info = robots.step(np.full((14, 3), 0.1))
        simulation = robots.batch.simulation
        truth, radius = simulation.truth.positions.copy(), simulation.setup.keep_out.radius
        wrong = simulation.physics.estimate.positions - truth
    state = {name: info["state"][:, part] for name, part in STATE_LAYOUT.items()}
    np.testing.assert_allclose(state["position"], truth, atol=1e-6)
    np.testing.assert_allclose(state["estimate_error"], wrong, atol=1e-6)
    np.testing.assert_allclose(info["cost_shape"], state["deviation"][:, 0] / 0.1, rtol=1e-5)
    np.testing.assert_allclose(info["reward_shape"], 3 / (1 + info["cost_shape"]))
    present = info["neighbours"] >= 0
    listed = rows[:, robots.layout["neighbours"]].reshape(14, 6, 10)
    apart = truth[info["neighbours"] + 7 * robots.swarm_of[:, None]] - truth[:, None]
    np.testing.assert_array_equal(present, listed[..., 0])
    np.testing.assert_allclose(listed[present][:, 1:4], apart[present], atol=1e-5)
    others = np.concatenate([np.sort(cdist(each, each))[:, 1] for each in np.split(truth, 2)])
    ball = np.linalg.norm(truth - [1.8, 0, 1], axis=1) - 0.3
    gaps = np.array([others - radius, ball, truth[:, 1] + 1.6, truth[:, 2]]) - radius
    assert len(set(gaps.argmin(axis=0))) > 1
    np.testing.assert_allclose(info["clearance"], gaps.min(axis=0).clip(max=1), atol=1e-6)


def test_a_robot_that_flies_alone_has_no_edges():
    with robots_of({"formation": {"points": [[0, 0, 1]]}}, 2) as robots:
        assert (robots.reset(seed=0)[1]["neighbours"] == -1).all()


def test_with_no_map_the_beams_are_measured_from_where_a_robot_truly_is():
    wall = {"position": [1.5, 0, 1.5], "size": [0.2, 5, 3]}
    keys = {"environment.obstacles": [wall], "sensing.position": {"noise": 0.1, "correlation": 9}}
    with robots_of("clutter", overrides=keys) as robots:
        rows, info = robots.reset(seed=0)
    state = {name: info["state"][:, part][:, 0] for name, part in STATE_LAYOUT.items()}
    misses = rows[:, robots.layout["ranges"]][:, 0] - (1.4 - state["position"])
    assert 0.002 < np.abs(misses).max() < 0.04 and np.abs(state["estimate_error"]).max() > 0.1


def test_only_a_success_earns_the_bonus_and_compare_pays_the_same(tmp_path, monkeypatch):
    compare_quickly(monkeypatch)
    keys = {"duration": 6, "limits.dwell": 1}
    with closing(gym.make("bulletswarm/drift-v1", overrides=keys)) as env:
        flown = {name: fly(env, bs.make_policy(env, name)) for name in ("displacement", "zero")}
    infos = [episode.info for episode in flown.values()]
    assert [(i["is_success"], i["reward_bonus"]) for i in infos] == [(1, 288), (0, 0)]
    assert flown["zero"].total < 288 < flown["displacement"].total
    [row] = bs.compare("drift", ["displacement"], 1, out=tmp_path, overrides=keys, jobs=1)
    assert row["return"] == pytest.approx(flown["displacement"].total, rel=1e-4)


def gusts_of(env):
    return [batch.simulation.setups[k].environment.gust for batch, k in env.unwrapped.swarms]


@pytest.mark.parametrize(
    "make",
    [
        partial(gym.make, ID, scenario="chase"),
        partial(gym.make_vec, ID, 2, scenario="chase"),
        partial(bs.robot_env, ["chase", "chase/train/helix-5"], 3),
        partial(bs.parallel_env, "chase"),
    ],
)
def test_new_ranges_hold_from_the_next_episode_beside_the_scenarios_own(make):
    with closing(make()) as env, closing(make(randomise=GUSTS)) as born:
        env.reset(seed=0)
        env.unwrapped.randomise = GUSTS
        assert set(gusts_of(env)) == {0.1}
        for each in (env, born):
            each.reset(seed=1)
        assert gusts_of(env) == gusts_of(born) and min(gusts_of(env)) > 0.5
        assert "steering.path.0.turn" in env.unwrapped.batch.simulation.setups[0].drawn
        with pytest.raises(bs.InputError, match="gust"):
            env.unwrapped.randomise = {"environment.gusts": (0, 1)}
        with pytest.raises(bs.InputError, match="in place"):
            env.unwrapped.randomise["environment.gust"] = (0, 2)
        assert pickle.loads(pickle.dumps(env.unwrapped.randomise)) == {
            "environment.gust": [0.5, 1.0]
        }
        env.unwrapped.randomise = None
        env.reset(seed=1)
        assert set(gusts_of(env)) == {0.1}


def test_a_shared_loop_narrows_its_link_faults_and_refuses_what_it_cannot_vary():
    narrow = {"sensing.delay": (0.01, 0.03)}
    with (
        closing(gym.make_vec(ID, 2, randomise={"sensing.delay": (0, 0.1)})) as envs,
        closing(gym.make(ID, randomise=narrow)) as single,
    ):
        envs.set_attr("randomise", [None, narrow])
        envs.reset(seed=0), single.reset(seed=1)
        for action in np.random.default_rng(0).uniform(-1, 1, (8, 2, 21)):
            rows, alone = envs.step(action)[0], single.step(action[1])[0]
        np.testing.assert_allclose(rows[1], alone, atol=1e-5)
        for wider in ({"sensing.delay": (0, 0.2)}, {"sensing.rate": (10, 20)}):
            with pytest.raises(bs.InputError, match="widest ranges"):
                envs.set_attr("randomise", wider)


def test_a_setter_that_would_do_nothing_raises():
    with (
        closing(gym.make(ID)) as env,
        closing(gym.make_vec(ID, 2)) as envs,
        closing(bs.sb3_env(swarms=2)) as sb3,
    ):
        for setter in (env.set_wrapper_attr, envs.set_attr, sb3.set_attr):
            for name in ("overrides", "environment.gust", "randomize"):
                with pytest.raises(bs.InputError, match="would do nothing"):
                    setter(name, 1)
        env.set_wrapper_attr("randomise", GUSTS)
        sb3.set_attr("randomise", GUSTS, indices=[7])
        env.reset(), sb3.reset()
        assert [gust > 0 for gust in gusts_of(env) + gusts_of(sb3.robots)] == [True, False, True]
        with pytest.raises(bs.InputError, match="equal ranges"):
            sb3.robots.set_attr("randomise", [GUSTS, *[None] * 13])
        sb3.randomise = GUSTS
        sb3.reset()
        assert min(gusts_of(sb3.robots)) > 0
        with pytest.raises(bs.InputError, match="would do nothing"):
            sb3.randomize = GUSTS


@pytest.mark.parametrize("make", [partial(gym.make, ID), bs.parallel_env])
def test_a_copy_keeps_the_ranges_that_a_curriculum_has_set(make):
    with closing(make().unwrapped) as env:
        env.randomise = GUSTS
        with closing(pickle.loads(pickle.dumps(env))) as copied:
            copied.reset(seed=0)
            assert gusts_of(copied)[0] > 0.5


def test_a_vector_environment_has_all_that_gymnasiums_own_has():
    with closing(gym.make_vec(ID, 2, scenario="drift", autoreset_mode="SameStep")) as ours:
        with closing(SyncVectorEnv(ours.env_fns, autoreset_mode="SameStep")) as theirs:
            np.testing.assert_allclose(ours.reset(seed=3)[0], theirs.reset(seed=3)[0], atol=1e-6)
            assert not [name for name in dir(theirs) if name[0] != "_" and not hasattr(ours, name)]
            for name in ("autoreset_mode", "np_random_seed", "copy", "observation_mode"):
                assert getattr(ours, name) == getattr(theirs, name)
            for name in ("action_space", "layout", "count"):
                assert ours.get_attr(name) == ours.call(name) == theirs.get_attr(name)
        with pytest.raises(bs.InputError, match="through their vector environment"):
            ours.envs[0].step(None)


def test_pettingzoo_flies_a_splits_scenarios_in_turn_and_gives_the_true_state():
    from pettingzoo.test import parallel_api_test, parallel_seed_test  # slow

    make = partial(bs.parallel_env, "relay/train", {"duration": 0.3})
    with closing(make()) as env, warnings.catch_warnings():
        policy, counts = bs.make_policy(env), []
        for seed in range(4):
            seen = env.reset(seed=seed)[0]
            infos = env.step(policy(seen))[4]
            counts.append(len(env.agents))
            state = env.state().reshape(12, -1)
            assert env.state_space.contains(state.ravel()) and not state[counts[-1] :].any()
            np.testing.assert_array_equal(state[: counts[-1]], [i["state"] for i in infos.values()])
        assert counts == [8, 6, 9, 12]
        warnings.filterwarnings("ignore", "No agents present")  # as smaller swarms lack some
        parallel_api_test(env, num_cycles=20)
    parallel_seed_test(make)


def test_pettingzoos_own_wrapper_gives_a_smaller_swarm_its_infos():
    from pettingzoo.utils import parallel_to_aec

    with closing(parallel_to_aec(bs.parallel_env("relay/train"))) as env:
        env.reset(seed=1)
        assert env.num_agents == 6 and env.last()[4]["state"].shape == (25,)
        assert (env.unwrapped.reset(seed=1)[1]["robot_11"]["neighbours"] == -1).all()
        for actions in (np.zeros((6, 6)), dict.fromkeys(env.agents, "up")):
            with pytest.raises(bs.InputError, match=r"robot_0 an action of shape \(6,\)"):
                env.unwrapped.step(actions)
