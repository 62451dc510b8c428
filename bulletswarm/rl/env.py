"""The Gymnasium environment."""

from collections.abc import Collection, Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import EzPickle

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, suggest, warn
from bulletswarm.rl.attributes import CopiedByArguments, is_setting, refuse_to_set
from bulletswarm.rl.batch import BatchedEnv, EnvConfig, by_agent
from bulletswarm.rl.display import Display
from bulletswarm.scenario.loading.load import Source
from bulletswarm.scenario.loading.ranges import Ranges

RENDER_MODES = ["rgb_array", "human"]


def episode_seed(given: int | None, rng: np.random.Generator) -> int:
    """The seed of the next episode: the given one, as in `simulate`, or else a drawn one."""
    return int(rng.integers(2**63)) if given is None else given


class FormationEnv(CopiedByArguments, gymnasium.Env[Any, Any]):
    """One swarm as one agent. Observation and action hold the robots' rows, one after another.

    A copy or a pickle of the environment is a new one with the same arguments, so reset it.

    Args:
        scenario: Any scenario that `simulate` takes.
        overrides: Values for scenario keys, by their dotted names.
        action_mode: What an action means. A `"direct"` action is the command, a `"residual"` one is
            added to the scenario's law, and `"gains"` scales that law's gains. In version 1,
            `"rates"` gives thrust and body rates.
        render_mode: `"rgb_array"` for images, or `"human"` for PyBullet's window.
        neighbours: The most neighbours in one robot's observation. In version 1 it is 6 by default,
            and the nearest come first.
        reward_weights: Factors for the terms of the reward, by name. Each is 1 by default in
            version 1.
        randomise: More entries for the scenario's `randomise` table, such as
            `{"environment.gust": (0, 1)}`. A curriculum can assign others to the attribute.
        task: A subclass of `Task`, or an instance of one, with your own observation, reward and
            ending.
        version: The version of the observation and the reward. The id that you give to
            `gymnasium.make` sets it.
        messages: The numbers that each robot sends by radio, at the end of its action. By default
            they are as many as `radio.size`, or none if that is not set or the law flies too.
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
        task: Any = None,
        version: int = 0,
        messages: int | None = None,
    ) -> None:
        options: dict[str, Any] = {
            "scenario": scenario,
            "overrides": overrides,
            "action_mode": action_mode,
            "neighbours": neighbours,
            "reward_weights": reward_weights,
            "randomise": randomise,
            "task": task,
            "version": version,
            "messages": messages,
        }
        EzPickle.__init__(self, render_mode=render_mode, **options)
        check_render_mode(render_mode)
        self.batch = BatchedEnv(EnvConfig(**options), window=render_mode == "human")
        self.swarms = [(self.batch, 0)]
        self.count = self.batch.count
        self.observation_space, self.action_space = self.batch.spaces(self.count)
        rate = self.batch.simulation.scenario.simulation.control_rate
        self.metadata = {**self.metadata, "render_fps": rate}
        self.render_mode = render_mode
        self._display = Display(self.batch, render_mode)

    @property
    def client(self) -> int:
        """PyBullet's `physicsClientId`, on the binding engine. Each reset empties its world."""
        return self.batch.simulation.simulated.client

    @property
    def bodies(self) -> list[int]:
        """The robots' body ids in `client`."""
        return list(range(self.count))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        check_options(options or {}, self.batch.version)
        super().reset(seed=seed)
        self.batch.reset({0: episode_seed(seed, self.np_random)})
        self._display.after_reset()
        no_terms = np.zeros((len(self.batch.scorer.weights), 1))
        return self.batch.observe().ravel(), self._info(no_terms)

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        terms, terminated, truncated = self.batch.step(action)
        self._display.after_step()
        means = by_agent(terms, per_robot=False)
        observation = self.batch.observe().ravel()
        reward = float(means.sum())
        return observation, reward, bool(terminated[0]), bool(truncated[0]), self._info(means)

    def render(self) -> Any:
        return self._display.frame()

    def close(self) -> None:
        self.batch.close()

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Set `randomise`. Any other name is refused, unless a wrapper may still take it."""
        if (force or is_setting(name)) and not hasattr(self, name):
            raise refuse_to_set(name)
        return super().set_wrapper_attr(name, value, force=force)

    def _info(self, terms: Floats) -> dict[str, Any]:
        return info_of_row(self.batch.info(per_robot=False) | self.batch.reward_info(terms), 0)


def info_of_row(info: Mapping[str, Any], row: int) -> dict[str, Any]:
    """Take one agent's `info` from arrays with a row for each. A number becomes Python's own."""
    return {key: each[row] if each.ndim > 1 else each[row].item() for key, each in info.items()}


def check_options(options: Mapping[str, Any], version: int, known: Collection[str] = ()) -> None:
    """Refuse unknown reset options. Version 0 only warns, as programs may rely on that."""
    for key in options.keys() - set(known):
        hint = (
            suggest(str(key), known)
            if known
            else "Give scenario keys to the environment, as `overrides` or `randomise`."
        )
        if version:
            raise InputError(f"reset has no option {key!r}. {hint}")
        warn(f"reset ignores the option {key!r}. {hint}")


def check_render_mode(mode: Any, known: list[str] = RENDER_MODES) -> None:
    if mode is not None and mode not in known:
        raise InputError(f"There is no render mode {mode!r} here. {suggest(str(mode), known)}")
