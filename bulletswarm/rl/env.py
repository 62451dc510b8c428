"""The Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import EzPickle

from bulletswarm.arrays import Floats
from bulletswarm.rl.batch import BatchedEnv
from bulletswarm.rl.display import RENDER_MODES, Display, check_render_mode
from bulletswarm.rl.randomisation import Ranges
from bulletswarm.rl.tasks import DEFAULT_TASK
from bulletswarm.scenario.loading import Source


def episode_seed(given: int | None, rng: np.random.Generator) -> int:
    """A given seed starts the episode that `simulate` flies with it. Later ones are drawn."""
    return int(rng.integers(2**63)) if given is None else given


class FormationEnv(gymnasium.Env[Any, Any], EzPickle):
    """One swarm as one agent. Observation and action hold the robots' rows, one after another.

    A copy or a pickle of the environment is a new one with the same arguments; reset it.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 48}  # noqa: RUF012 - Gymnasium's

    def __init__(
        self,
        scenario: Source = "heart-3d",
        overrides: Mapping[str, Any] | None = None,
        action_mode: str = "direct",
        render_mode: str | None = None,
        neighbours: int | None = None,
        reward_weights: Mapping[str, float] | None = None,
        randomise: Ranges | None = None,
        task: str = DEFAULT_TASK,
    ) -> None:
        EzPickle.__init__(
            self,
            scenario,
            overrides,
            action_mode,
            render_mode,
            neighbours,
            reward_weights,
            randomise,
            task,
        )
        check_render_mode(render_mode)
        self.batch = BatchedEnv(
            scenario,
            overrides,
            action_mode,
            task=task,
            neighbours=neighbours,
            reward_weights=reward_weights,
            randomise=randomise,
            window=render_mode == "human",
        )
        self.count = self.batch.count
        self.observation_space, self.action_space = self.batch.spaces(self.count)
        rate = self.batch.simulation.scenario.simulation.control_rate
        self.metadata, self.render_mode = {**self.metadata, "render_fps": rate}, render_mode
        self._display = Display(self.batch, render_mode)

    @property
    def client(self) -> int:
        """PyBullet's `physicsClientId`, on the binding engine. Each reset empties its world."""
        return self.batch.simulation.physics.client

    @property
    def bodies(self) -> list[int]:
        """The robots' body ids in `client`."""
        return list(range(self.count))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self.batch.reset(episode_seed(seed, self.np_random))
        self._display.after_reset()
        return self.batch.observe().ravel(), self._info()

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        terms, terminated, truncated = self.batch.step(action)
        self._display.after_step()
        shared = terms.mean(axis=2)
        observation, reward = self.batch.observe().ravel(), float(shared.sum())
        return observation, reward, bool(terminated[0]), bool(truncated[0]), self._info(shared)

    def render(self) -> Any:
        return self._display.frame()

    def close(self) -> None:
        self.batch.close()

    def _info(self, terms: Floats | None = None) -> dict[str, Any]:
        return {key: values.item() for key, values in self.batch.info(terms).items()}
