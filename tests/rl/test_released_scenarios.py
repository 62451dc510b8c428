"""Shipped scenarios combine their wakes, but their released environments keep the sum."""

from contextlib import closing

import gymnasium as gym
import pytest

import bulletswarm as bs
from bulletswarm.resources import SCENARIO_DIR, shipped_scenarios, suite_tasks
from bulletswarm.rl.released import load_as_released
from bulletswarm.scenario.loading.load import load_scenario

MAKERS = {
    "v0": lambda **options: gym.make("bulletswarm/lab-flow-v0", **options),
    "v1": lambda **options: gym.make("bulletswarm/Formation-v1", scenario="lab-flow", **options),
    "vector": lambda **options: gym.make_vec("bulletswarm/lab-flow-v1", 1, **options),
    "robots": lambda **options: bs.robot_env(["lab-flow"], 1, **options),
    "parallel": lambda **options: bs.parallel_env("lab-flow", **options),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_an_environment_sums_its_wakes_unless_it_is_told_otherwise(kind):
    for overrides in ({}, {"environment": {"wakes": "combined"}}):
        with closing(MAKERS[kind](overrides=overrides)) as env:
            assert env.unwrapped.batch.simulation.simulated.air.combines == bool(overrides)


def test_only_the_shipped_crazyflie_scenarios_combine_their_wakes():
    for name in shipped_scenarios() + suite_tasks():
        scenario = load_scenario(name)
        is_cooperative = scenario.limits.bonus  # and so never had a released environment
        combines = scenario.robots.model == "crazyflie" and name not in suite_tasks()
        combines |= is_cooperative
        assert scenario.environment.wakes == ("combined" if combines else "sum")
        assert load_as_released(name).environment.wakes == "sum" or is_cooperative
    assert load_as_released(SCENARIO_DIR / "demo.toml").environment.wakes == "combined"
