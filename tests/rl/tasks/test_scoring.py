"""The returns of episodes that share a loop."""

import numpy as np
import pytest

import bulletswarm as bs
from bulletswarm.rl.tasks.scoring import fly_episodes
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.variations import Variations

pytestmark = pytest.mark.slow

SEEDS = range(6)


class Fickle:
    """It brakes, but from about half of the starts it does what `misbehave` says."""

    needs = ()

    def __init__(self, context):
        self.steps = 0

    def __call__(self, seen):
        if not self.steps:
            self.misbehaves = seen.relative_positions.ravel()[0] * 1e4 % 1 > 0.5
        self.steps += 1
        return self.misbehave(seen) if self.misbehaves else -seen.velocities


class RunsAway(Fickle):
    def misbehave(self, seen):
        return np.full_like(seen.velocities, 500.0 if self.steps < 30 else np.nan)


class Raises(Fickle):
    def misbehave(self, seen):
        return 0 * seen.velocities * (1 / (5 - self.steps))


@pytest.mark.parametrize("controller", [RunsAway, Raises])
def test_a_world_that_ends_badly_costs_the_others_nothing(controller):
    scenario = load_scenario("heart-3d", {"duration": 1, "robots.model": "ideal"})
    variations = Variations(scenario, controller)
    alone = np.concatenate([fly_episodes(variations, bs.Task, [seed]).returns for seed in SEEDS])
    assert alone.min() < alone.max() / 3
    np.testing.assert_allclose(fly_episodes(variations, bs.Task, SEEDS).returns, alone)
