"""What the `-v1` environments observe, reward and judge."""

import itertools
from contextlib import closing

import gymnasium as gym
import numpy as np
import pybullet
import pytest
from rl_episodes import fly
from scipy.spatial.transform import Rotation

import bulletswarm as bs
from bulletswarm.sensing.scanner import BEAM_REACH, BEAMS

pytestmark = pytest.mark.slow

PARTS = bs.Task.layout


def make(scenario="heart-3d", overrides=None, **options):
    env = gym.make("bulletswarm/Formation-v1", scenario=scenario, overrides=overrides, **options)
    return closing(env)


def rows_of(env, observation):
    return observation.reshape(env.unwrapped.count, -1)


def test_a_row_holds_the_goal_the_motion_and_the_nearest_neighbours_raw():
    """In a morph far from the origin, where a law is shown the links less the plan."""
    points = np.random.default_rng(0).uniform(0, 3, (9, 3)) + np.array([400, -300, 2])
    mission = [{"action": "form", "formation": {"shape": "helix"}}]
    scenario = {
        "formation": {"points": points},
        "mission": mission,
        "sensing": {"graph": "complete"},
    }
    with make(scenario, {"controller.name": "displacement"}, neighbours=4) as env:
        env.reset(seed=0)
        simulation, action = env.unwrapped.batch.simulation, np.tile([0.1, 0, -0.05], 9)
        truth = simulation.truth
        for _ in range(60):
            before = truth.velocities.copy()
            rows = rows_of(env, env.step(action)[0])
        goals, turns = simulation.stack.guidance.target, Rotation.from_quat(truth.orientations)
        assert np.abs(simulation.stack.guidance.offset).max() > 0.1
        expected = {
            "goal": goals - truth.positions,
            "velocity": truth.velocities,
            "acceleration": 48 * (truth.velocities - before),
            "attitude": turns.inv().as_matrix().reshape(9, 9),
            "rates": turns.inv().apply(truth.angular_velocities),
            "last_action": np.tile([0.1, 0, -0.05, 0], (9, 1)),
        }
        for name, values in expected.items():
            np.testing.assert_allclose(rows[:, PARTS[name]], values, atol=1e-5, err_msg=name)
        for robot, neighbours in enumerate(rows[:, PARTS["neighbours"]].reshape(9, 4, 10)):
            apart = [each - each[robot] for each in (truth.positions, truth.velocities, goals)]
            nearest = np.argsort(np.linalg.norm(apart[0], axis=1))[1:5]
            whole = np.hstack([np.ones((9, 1)), *apart])[nearest]
            np.testing.assert_allclose(neighbours, whole, atol=1e-5)


def test_neighbours_that_are_not_heard_are_masked_and_the_goal_is_an_estimate():
    keys = {"sensing": {"range": 1.25, "position": "uwb"}, "robots.model": "crazyflie"}
    with pytest.warns(UserWarning, match="beyond sensing.range"), make("heart-3d", keys) as env:
        rows, simulation = rows_of(env, env.reset(seed=0)[0]), env.unwrapped.batch.simulation
        neighbours = rows[:, PARTS["neighbours"]].reshape(-1, 10)
        assert 0 < neighbours[:, 0].sum() == simulation.stack.seen.valid.sum() < 30
        assert not neighbours[neighbours[:, 0] == 0].any()
        believed = rows[:, PARTS["goal"]] + simulation.physics.estimate.positions
        assert np.ptp(believed - simulation.setup.placement.slots, axis=0).max() < 1e-6
        assert (
            np.abs(simulation.physics.estimate.positions - simulation.truth.positions).max() > 0.03
        )


@pytest.mark.parametrize("seed", range(3))
def test_range_readings_are_those_of_pybullets_rays(seed):
    rng, obstacles = np.random.default_rng(seed), []
    for number, shape in enumerate(["box", "cylinder", "sphere"] * 2):
        place = [2.3 * np.cos(number), 2.3 * np.sin(number), rng.uniform(0.8, 1.6)]
        obstacles.append({"shape": shape, "position": place, "turn": rng.uniform(-90, 90, 3)})
    room = {"obstacles": obstacles, "arena": {"low": [-3, -3, 0], "high": [3, 3, 3.2]}}
    with make(overrides={"environment": room, "simulation.engine": "binding"}) as env:
        ranges = rows_of(env, env.reset(seed=seed)[0])[:, PARTS["ranges"]]
        places, client = env.unwrapped.batch.simulation.truth.positions, env.unwrapped.client
        for body in env.unwrapped.bodies:
            pybullet.removeBody(body, client)
        starts = places.repeat(len(BEAMS), axis=0)
        ends = starts + BEAM_REACH * np.tile(BEAMS, (len(places), 1))
        hits = pybullet.rayTestBatch(starts, ends, physicsClientId=client)
    assert (ranges[:, :-2] < BEAM_REACH).sum() > 20
    misses = np.abs(ranges.ravel() - [BEAM_REACH * hit[2] for hit in hits])
    assert np.quantile(misses, 0.98) < 0.01  # Bullet rounds edges, which a grazing ray can tell


def away(rows, step):
    return [0.3, 0.0, 0.0]


def outward(rows, step):
    inward = rows[:, PARTS["neighbours"]].reshape(len(rows), -1, 10)[..., 7:].sum(axis=1)
    return -0.01 * inward


def down(rows, step):
    return [0.0, 0.0, -1.0 * (step > 150)]


def chatter(rows, step):
    return 0.5 * (-1) ** step


def noise(rows, step):
    return np.random.default_rng(step).uniform(-0.5, 0.5, (len(rows), 3))


@pytest.mark.parametrize(
    ("scenario", "keys", "tricks"),
    [
        ("heart-3d", {}, (away, noise)),
        ("heart-3d", {"safety.enabled": False}, (down,)),
        ("windy", {"controller.name": "element-similarity"}, (outward,)),
        ("heart-2d", {"robots.interface": "velocity"}, (chatter,)),
        ("faults", {"safety.enabled": False}, (away, chatter)),
    ],
)
def test_no_trick_on_top_of_the_law_keeps_70_percent_of_its_lead(scenario, keys, tricks):
    brief = {} if scenario == "faults" else {"duration": 12}
    with make(scenario, keys | brief) as env:
        zero = fly(env, lambda _: np.zeros(env.action_space.shape)).total
        law, count = bs.make_policy(env), env.unwrapped.count
        honest, info, _ = fly(env, law)
        assert info["is_success"] and honest > 2 * zero
        for trick in tricks:
            steps = itertools.count()

            def tricky(observation, trick=trick, steps=steps):
                step = next(steps)
                actions = law(observation).reshape(count, -1)
                extra = np.broadcast_to(trick(rows_of(env, observation), step), (count, 3))
                return actions + extra[:, : actions.shape[1]]

            total, info, _ = fly(env, tricky)
            assert total - zero < 0.7 * (honest - zero), trick.__name__
            assert not (trick in (away, down) and info["is_success"])


def test_the_reward_is_its_documented_product():
    keys = {"controller.group": "similarity", "start.scale": 4, "safety.enabled": False}
    with make("heart-2d", keys) as env:
        env.reset(seed=2)
        simulation = env.unwrapped.batch.simulation
        start = simulation.truth.positions.mean(axis=0)
        for _ in range(20):
            env.step(np.tile([0.5, 0.0], 6))
        _, reward, _, _, info = env.step(np.tile([0.25, 0.0], 6))
        positions, slots = simulation.truth.positions, simulation.setup.placement.slots
        size = np.sqrt(positions.var(axis=0).sum() / slots.var(axis=0).sum())
        left = 1 / (1 + env.unwrapped.batch.scorer.state.deviations[0] / 0.05)
        left /= 1 + np.linalg.norm(positions.mean(axis=0) - start) / 0.5
        left /= 1 + (abs(np.log(size)) - np.log(2) / 2) / 0.1
        left /= 1 + 0.25 / 2 + np.sqrt(simulation.physics.exertion)
        left /= 1 + 0.25 * 48 / 24
    assert reward == pytest.approx(left.mean()) and info["reward_size"] < 0
    assert reward == pytest.approx(sum(v for key, v in info.items() if key.startswith("reward_")))


@pytest.mark.parametrize(
    ("scenario", "keys", "push", "miss"),
    [
        ("heart-3d", {}, 0.0, None),
        ("heart-3d", {}, 0.05, "speed"),
        ("heart-3d", {"limits.tilt": 2}, 0.0, "tilt"),
        ("heart-3d", {"limits.separation": 1.5}, 0.0, "separation"),
        ("chase", {"limits.tracking": 0.02}, 0.0, "tracking"),
        ("lab-heart", {"duration": 30}, 0.0, None),
    ],
)
def test_success_is_the_verdict_of_run(scenario, keys, push, miss):
    keys, policy = {"duration": 8} | keys, lambda rows: np.tile([push, 0, 0], (len(rows), 1))
    with make(scenario, keys, action_mode="residual") as env:
        info = fly(env, lambda observation: policy(rows_of(env, observation)), seed=1).info
    policy = bs.as_controller(policy, "residual", per_robot=True)
    summary = bs.simulate(scenario, keys, seed=1, controller=policy).summary
    assert {each["limit"] for each in summary["missed"]} == {miss} - {None}
    assert info["is_success"] == summary["success"]
    assert info["error"] == pytest.approx(summary["final_error"]) and info["error"] < 0.05


@pytest.mark.parametrize("autopilot", ["pid", "mellinger", "lee", "observer"])
def test_thrust_and_body_rates_are_followed(autopilot):
    robots = {"model": "crazyflie", "autopilot": autopilot, "actuators": {"turbulence": 0}}
    keys = {"robots": robots, "formation": {"shape": "ring", "count": 3, "altitude": 9}}
    with make(overrides=keys, action_mode="rates") as env:
        env.reset(seed=0)
        wanted = np.array([[0.2, 0, 0, 0.3], [0, 0.2, 0, 0], [0, 0, -0.2, 0]])
        steps = [rows_of(env, env.step(wanted)[0]) for _ in range(30)]
    np.testing.assert_allclose(steps[-1][:, PARTS["rates"]], 3 * wanted[:, 1:], atol=0.12)
    assert steps[15][0, PARTS["acceleration"]][2] == pytest.approx(0.2 * 9.81, abs=0.45)


def test_a_rotor_fault_gives_the_torque_and_the_sinking_of_the_lost_thrust():
    fault = {"time": 0.5, "loss": 0.2, "rotor": 1, "robots": [2]}
    keys = {"formation": {"shape": "ring", "count": 3, "altitude": 9}, "start.noise": 0}
    keys |= {"environment.rotor_faults": [fault], "simulation.control_rate": 240}
    with make(overrides=keys, action_mode="rates") as env:
        env.reset(seed=0)
        steps = [rows_of(env, env.step(np.zeros((3, 4)))[0]) for _ in range(121)]
        robot = env.unwrapped.batch.simulation.setup.roster.models[0]
    change = 240 * (steps[120] - steps[119])[:, PARTS["rates"]]
    lost, lever = 0.2 * robot.mass * 9.81 / 4, robot.parameters.arm / np.sqrt(2)
    torque = lost * np.array([-lever, -lever, robot.parameters.yaw_torque])  # at the rear left
    np.testing.assert_allclose(change, [[0] * 3, [0] * 3, torque / robot.body.inertia], 0.01, 0.01)
    assert steps[120][2, PARTS["acceleration"]][2] == pytest.approx(-0.05 * 9.81, rel=0.01)


class Climb(bs.Task):
    weights = {"height": 3.0}  # noqa: RUF012

    def observe(self, rows):
        return rows[:, self.layout["goal"]][:, 2:]

    def rewards(self, state):
        return {"height": state.positions[..., 2], "time": -1.0}

    def terminated(self, state):
        return state.positions[..., 2].min(axis=1) > 2


def test_a_task_decides_observation_reward_and_ending():
    with make(task=Climb, reward_weights={"time": 2}) as env:
        assert env.observation_space.shape == (7,)
        info = fly(env, lambda _: np.tile([0, 0, 1.0], 7)).info
        heights = env.unwrapped.batch.simulation.truth.positions[:, 2]
        assert 2 < heights.min() < 2.1
        assert (info["reward_height"], info["reward_time"]) == pytest.approx(
            (3 * heights.mean(), -2)
        )
    holder = bs.as_controller(lambda below: np.outer(below + 1, [0, 0, 0.1]), task=Climb)
    run = bs.simulate("heart-3d", {"duration": 1}, controller=holder)
    assert run.positions[-1, :, 2].mean() > run.positions[0, :, 2].mean() + 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"task": "Climb"}, "subclass of bulletswarm.Task"),
        ({"action_mode": "rates", "scenario": "heart-2d"}, "for quadrotors"),
        ({"action_mode": "rates", "version": 0}, "needs version 1"),
        ({"overrides": {"sensing.compass": False}}, "one frame"),
        ({"scenario": "wake/test"}, "several scenarios. Give one: wake/test/"),
        ({"scenario": "wake/tset/tower-12"}, "Did you mean 'wake/test/tower-12'"),
        ({"reward_weights": {"jrk": 1}}, "Did you mean 'jerk'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bs.InputError, match=message):
        make(**options)


def test_an_unknown_reset_option_is_an_error_and_in_version_0_a_warning():
    with make() as env, pytest.raises(bs.InputError, match="no option 'wind'"):
        env.reset(options={"wind": 3})
    with make(version=0) as env, pytest.warns(UserWarning, match="ignores the option 'wind'"):
        env.reset(options={"wind": 3})
