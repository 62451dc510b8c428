"""The PettingZoo environment."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import EzPickle, seeding

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, import_extra, muted
from bulletswarm.rl.attributes import CopiedByArguments
from bulletswarm.rl.batch import BatchedEnv, check_same_spaces, configs_of
from bulletswarm.rl.display import Display
from bulletswarm.rl.env import (
    RENDER_MODES,
    check_options,
    check_render_mode,
    episode_seed,
    info_of_row,
)
from bulletswarm.rl.tasks.truth import STATE_SIZE
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.loading.suite import scenarios_in

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = import_extra("pettingzoo", "rl", "parallel_env").ParallelEnv

Infos = dict[str, dict[str, Any]]


class FormationParallelEnv(CopiedByArguments, ParallelEnv):
    """An environment in which each robot is an agent, until it fails.

    Each episode flies one of its scenarios, whose loop is then `batch`.
    """

    def __init__(
        self,
        scenario: Any,
        overrides: Mapping[str, Any] | None,
        action_mode: str,
        render_mode: str | None = None,
        true_state: bool | None = None,
        **options: Any,
    ) -> None:
        EzPickle.__init__(
            self, scenario, overrides, action_mode, render_mode, true_state, **options
        )
        check_render_mode(render_mode)
        is_version_1 = _defaults_to_version_1(scenario, overrides)
        options.setdefault("version", 1 if is_version_1 else 0)
        self._has_true_state = is_version_1 if true_state is None else true_state
        configs = configs_of(scenario, overrides, action_mode, **options)
        if render_mode == "human" and len(configs) > 1:
            raise InputError("The live window shows one scenario. Give one, or use 'rgb_array'.")
        self.batches = [BatchedEnv(config, window=render_mode == "human") for config in configs]
        check_same_spaces(self.batches)
        self.swarms = [(batch, 0) for batch in self.batches]
        self.batch = self.batches[0]
        count = max(batch.count for batch in self.batches)
        self._rows = {f"robot_{row}": row for row in range(count)}
        self.possible_agents = list(self._rows)
        self.agents: list[str] = []
        widest = max(self.batches, key=lambda batch: batch.runner.bound)
        self._spaces = {agent: widest.spaces(1) for agent in self._rows}
        self.state_space = widest.spaces(count)[0]
        if self._has_true_state:
            self.state_space = Box(-np.inf, np.inf, (count * STATE_SIZE,), np.float32)
        self.render_mode = render_mode
        self.metadata = {
            "name": f"bulletswarm_formation_v{self.batch.version}",
            "render_modes": RENDER_MODES,
            "render_fps": self.batch.simulation.scenario.simulation.control_rate,
        }
        self._displays = {batch: Display(batch, render_mode) for batch in self.batches}
        self._rng = seeding.np_random()[0]

    def observation_space(self, agent: str) -> Box:
        return self._spaces[agent][0]

    def action_space(self, agent: str) -> Box:
        return self._spaces[agent][1]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats], Infos]:
        given = dict(options or {})
        given.pop("options", None)  # PettingZoo's own checker passes an option of this name
        check_options(given, self.batch.version)
        if seed is not None:
            self._rng = seeding.np_random(seed)[0]
        seed = episode_seed(seed, self._rng)
        self.batch = self.batches[seed % len(self.batches)]
        self.batch.reset({0: seed})
        self._displays[self.batch].after_reset()
        self.agents = self.possible_agents[: self.batch.count]
        terms = np.zeros((len(self.batch.scorer.weights), self.batch.count))
        observations = self._by_agent(self.batch.observe()[0])
        infos = self._infos(terms)
        if absent := self.possible_agents[self.batch.count :]:
            observations |= {agent: np.zeros(self.batch.row_size, np.float32) for agent in absent}
            # TorchRL looks up their infos too, but PettingZoo's wrappers take no keys for them.
            blank = {key: 0 * each for key, each in infos["robot_0"].items()}
            if "neighbours" in blank:
                blank["neighbours"] -= 1
            infos = defaultdict(blank.copy, infos)
        return observations, infos

    def step(
        self, actions: Mapping[str, Floats]
    ) -> tuple[dict[str, Floats], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        self.batch.check_started()
        if not self.agents:
            return {}, {}, {}, {}, {}
        rows = np.zeros((self.batch.count, self.batch.action_size))
        for agent in self.agents:
            rows[self._rows[agent]] = _action_of(agent, actions, self.batch.action_size)
        terms, terminated, truncated = self.batch.step(rows)
        self._displays[self.batch].after_step()
        stopped = terminated | ~self.batch.simulation.stack.active
        results = (
            self._by_agent(self.batch.observe()[0]),
            self._by_agent(terms[:, 0].sum(axis=0).tolist()),
            self._by_agent(stopped.tolist()),
            self._by_agent((truncated & ~stopped).tolist()),
            self._infos(terms[:, 0]),
        )
        ended = stopped | truncated
        self.agents = [agent for agent in self.agents if not ended[self._rows[agent]]]
        return results

    def state(self) -> Floats:
        """The true or the observed rows of all robots, for a critic. Absent robots' are zero."""
        self.batch.check_started()
        rows = self.batch.true_state() if self._has_true_state else self.batch.observe()
        return np.pad(rows.ravel(), (0, self.state_space.shape[0] - rows.size))

    def render(self) -> Any:
        return self._displays[self.batch].frame()

    def close(self) -> None:
        for batch in self.batches:
            batch.close()

    def _by_agent(self, values: Any) -> dict[str, Any]:
        return {agent: values[self._rows[agent]] for agent in self.agents}

    def _infos(self, terms: Floats) -> Infos:
        """The `info` of each agent, with the reward's `terms`, (terms, N)."""
        info = self.batch.info(per_robot=True) | self.batch.reward_info(terms)
        return {agent: info_of_row(info, self._rows[agent]) for agent in self.agents}


def _action_of(agent: str, actions: Mapping[str, Floats], size: int) -> Floats:
    """Take an agent's action, and refuse one that is missing or is not `size` numbers."""
    with suppress(LookupError, TypeError, ValueError):
        action = np.asarray(actions[agent], dtype=float)
        if action.shape == (size,):
            return action
    raise InputError(f"Give {agent} an action of shape {(size,)}, in a dictionary by agent.")


def _defaults_to_version_1(scenario: Any, overrides: Mapping[str, Any] | None) -> bool:
    """Whether version 1 is the default, which it is for what earlier releases did not take."""
    sources = scenarios_in(scenario)
    if len(sources) != 1 or sources[0] is not scenario:
        return True
    with muted():  # it is loaded again
        loaded = load_scenario(scenario, overrides)
    return loaded.steering.informed != "all" or loaded.limits.bonus
