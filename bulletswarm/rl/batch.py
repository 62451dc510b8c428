"""Episodes on the simulation loop. Every environment and the trainer are thin layers on this."""

import copy
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from bulletswarm.control.policies.networks import NOTE
from bulletswarm.control.policies.observation_v0 import ObservationV0
from bulletswarm.control.policies.onnx_sb3 import note_of
from bulletswarm.control.policies.runner import EnvSpec, PolicySpec
from bulletswarm.core.arrays import Floats
from bulletswarm.core.user_code import reference_to
from bulletswarm.errors import InputError
from bulletswarm.rl.released import load_as_released
from bulletswarm.rl.tasks.scoring import Scorer, Transition, custom_observe, make_task
from bulletswarm.rl.tasks.state import COSTS
from bulletswarm.rl.tasks.success import SuccessV0, SuccessV1
from bulletswarm.rl.tasks.truth import STATE_LAYOUT, TrueState
from bulletswarm.scenario.loading.load import Source, load_scenario
from bulletswarm.scenario.loading.overrides import plain_copy
from bulletswarm.scenario.loading.ranges import Ranges
from bulletswarm.scenario.loading.suite import scenarios_in
from bulletswarm.scenario.resolving.variations import Variations
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.simulation import Simulation

_ENVIRONMENT = "the environment"  # as a policy's name


class EnvConfig:
    """The checked arguments of an environment, which are those of `FormationEnv`."""

    def __init__(
        self,
        scenario: Source = "heart-3d",
        overrides: Mapping[str, Any] | None = None,
        action_mode: str = "direct",
        *,
        neighbours: int | None = None,
        reward_weights: Mapping[str, float] | None = None,
        randomise: Ranges | None = None,
        task: Any = None,
        version: int = 0,
        messages: int | None = None,
    ) -> None:
        self.task = make_task(task, version)
        self.weights = reward_weights
        observe = custom_observe(self.task)
        self.env_spec = EnvSpec(version, action_mode, neighbours, observe, messages=messages)
        self._scenario = load_as_released(scenario, overrides)
        self._add_ranges(randomise)

    def with_ranges(self, randomise: Ranges | None) -> "EnvConfig":
        """A copy with another argument `randomise`."""
        config = copy.copy(self)
        config._add_ranges(randomise)
        return config

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments that make an equal environment."""
        spec = self.env_spec
        return {
            "scenario": self._scenario,
            "action_mode": spec.action_mode,
            "neighbours": spec.neighbours,
            "reward_weights": self.weights,
            "randomise": self.randomise,
            "task": self.task,
            "version": spec.version,
            "messages": spec.messages,
        }

    def _add_ranges(self, randomise: Ranges | None) -> None:
        loaded = self._scenario
        if randomise:
            loaded = load_scenario(loaded, {"randomise": randomise})
        self.variations = Variations(loaded, PolicySpec(_ENVIRONMENT, self.env_spec))
        self.randomise = plain_copy(randomise or {})


class BatchedEnv:
    """A task in several worlds, each in an episode of its own."""

    def __init__(self, config: EnvConfig, worlds: int = 1, window: bool = False) -> None:
        variations = config.variations
        self.config = config
        self.configs = [config] * worlds  # for each world's next episode; they differ in ranges
        self.worlds = worlds
        self.mode = config.env_spec.action_mode
        self.version = config.env_spec.version
        self.count = variations.setup.count
        self.dimension = variations.setup.dimension
        self.task = make_task(config.task)
        self._window = window
        self._open(variations.for_loop if worlds > 1 else variations.setup)
        self.row_size = self.runner.row_size
        self.action_size = self.runner.action_size
        # Rows keep their size and their bound, whatever mesh a randomised shape has.
        self._env_spec = replace(
            config.env_spec, neighbours=self.runner.width, bound=self.runner.bound
        )
        self.latest = np.zeros((worlds * self.count, self.row_size), np.float32)  # observed
        self._costs = np.zeros((len(COSTS), worlds, self.count))
        self._started = np.zeros(worlds, dtype=bool)
        self.contacts: Floats = np.empty((0, 6))  # the collisions that began in the last step

    @property
    def rows_hold_links(self) -> bool:
        """Whether a law can read all of its measurements from the observation."""
        return isinstance(self.runner.observation, ObservationV0)

    def spaces(self, robots: int) -> tuple[Box, Box]:
        """The spaces of the observations and the actions of this many robots, in a row."""
        bound = np.float32(self.runner.bound)
        task = reference_to(type(self.task)) if self.runner.env_spec.observe else None
        actions = Box(-1.0, 1.0, (robots * self.action_size,), np.float32)
        setattr(actions, NOTE, note_of(self.runner, task))
        return Box(-bound, bound, (robots * self.row_size,), np.float32), actions

    def reset(self, seeds: Mapping[int, int]) -> None:
        """Begin an episode in each of these worlds, with its seed."""
        for world, seed in seeds.items():
            if self.configs[world].variations.varies or self.configs[world] is not self.config:
                self._randomise(world, seed)
        self.simulation.restart(seeds)
        fresh = list(seeds)
        self._started[fresh] = True
        self.contacts = np.empty((0, 6))
        self.scorer.begin(fresh)
        self._note_costs(fresh)

    def config_for(self, randomise: Ranges | None) -> EnvConfig:
        """Make an entry for `configs`, and refuse ranges that the loop was not built for."""
        config = self.config.with_ranges(randomise)
        if self.worlds > 1 and (key := config.variations.key_beyond(self.simulation.setup)):
            raise InputError(
                f"These swarms share a loop that was not built for this range of {key}. Make the "
                "environment with the widest ranges as its `randomise`, and narrow them afterwards."
            )
        return config

    def check_started(self) -> None:
        """Refuse to go on unless every world has been reset."""
        if not self._started.all():
            raise ResetNeeded("Call reset() first.")

    def observe(self) -> Floats:
        """The observation as a new float32 array, (worlds, N, row size)."""
        self.latest = self.runner.observe()
        return self.latest.reshape(self.worlds, self.count, -1)

    def step(self, actions: ArrayLike) -> Transition:
        """Fly one control period. Actions beyond ±1 are clipped."""
        self.check_started()
        robots = self.worlds * self.count
        return self.advance(checked_actions(actions, robots, self.action_size, self.count))

    def advance(self, rows: Floats) -> Transition:
        """Fly one control period, on rows from `checked_actions`."""
        self.check_started()
        self.contacts = self.simulation.step(self.runner.commands(rows))
        transition = self.scorer.after_step(self.contacts)
        self._note_costs(slice(None))
        return transition

    def info(self, per_robot: bool) -> dict[str, Any]:
        """The `info` but for the reward's terms, with a row for each world, or for each robot.

        Call it after `observe`. Neighbours are numbered as the robots of one world are.
        """
        state = self.scorer.state
        info = {
            "time": state.time,
            "error": state.error,
            "collisions": state.collisions,
            "is_success": self.scorer.success.by_world(state),
        }
        info = {key: each.repeat(self.count if per_robot else 1) for key, each in info.items()}
        if not self.version:
            return info
        costs = by_agent(self._costs.copy(), per_robot)
        info |= {f"cost_{name}": each for name, each in zip(COSTS, costs, strict=True)}
        rows = self.true_state()
        clearances = rows[..., STATE_LAYOUT["clearance"].start].astype(float)
        neighbours = self.runner.neighbours()
        if per_robot:
            rows = rows.reshape(len(neighbours), -1)
            clearances = clearances.ravel()
        else:
            neighbours = neighbours.reshape(*clearances.shape, -1)
            clearances = clearances.min(1)
        return info | {"clearance": clearances, "neighbours": neighbours, "state": rows}

    def reward_info(self, terms: Floats) -> dict[str, Floats]:
        """The reward's terms (terms, agents) under their keys in `info`."""
        names = self.scorer.weights
        return {f"reward_{name}": values for name, values in zip(names, terms, strict=True)}

    def true_state(self) -> Floats:
        """The true state as a new float32 array, (worlds, N, state size)."""
        return self._true_state.rows(self.scorer.state, self.scorer.last_steps)

    def close(self) -> None:
        self.simulation.close()

    def _note_costs(self, worlds: list[int] | slice) -> None:
        """Keep these worlds' costs, as a reset of another would clear their jerk and collisions."""
        if self.version:
            for kept, name in zip(self._costs, COSTS, strict=True):
                kept[worlds] = self.scorer.state.costs[name][worlds]

    def _randomise(self, world: int, seed: int) -> None:
        """Give a world what the seed draws. A single world is rebuilt, so any key may change."""
        setup = self.configs[world].variations.drawn(seed)
        if self.worlds > 1:
            self.simulation.vary(world, setup)
        else:
            self.close()
            self._open(replace(setup, policy=PolicySpec(_ENVIRONMENT, self._env_spec)))

    def _open(self, setup: Setup) -> None:
        """Build the simulation of a setup, and all that follows it."""
        try:
            simulation = Simulation(setup, self.worlds, gui=self._window)
        except InputError as refusal:
            if not self._window:
                raise
            # Gymnasium's checker tries every render mode, also where there is no display.
            self._window = False
            simulation = Simulation(setup, self.worlds)
            logging.getLogger(__name__).warning("Going on without a window. %s", refusal)
        assert simulation.runner is not None
        self.simulation = simulation
        self.runner = simulation.runner
        success = SuccessV1(simulation) if self.version else SuccessV0()
        self.scorer = Scorer(simulation, self.task, success, self.config.weights)
        self._true_state = TrueState(simulation)


def by_agent(values: Floats, per_robot: bool) -> Floats:
    """Turn values (K, worlds, N) into those of each robot, or each world's mean, (K, agents)."""
    if per_robot:
        return values.reshape(len(values), -1)
    return np.einsum("kwn->kw", values) / values.shape[2]


def configs_of(scenario: Source | Sequence[Source], *more: Any, **options: Any) -> list[EnvConfig]:
    """Check the arguments for a scenario, or for each of a list or a split."""
    if not (scenarios := scenarios_in(scenario)):
        raise InputError("The list of scenarios is empty.")
    return [EnvConfig(each, *more, **options) for each in scenarios]


def check_same_spaces(batches: Sequence[BatchedEnv]) -> None:
    """Refuse scenarios that one policy for all robots cannot serve."""
    if len({(batch.row_size, batch.action_size) for batch in batches}) > 1:
        raise InputError(
            "These scenarios differ in the size of a robot's observation or action. Leave out the "
            "2D or the 3D shapes, give `messages` if only some have a radio.size, and in version "
            "0, `neighbours`."
        )


def open_batches(config: EnvConfig, swarms: int) -> list[BatchedEnv]:
    """Group the swarms into as few loops as possible."""
    together = 1 if config.variations.why_episodes_fly_apart() else swarms
    return [BatchedEnv(config, together) for _ in range(swarms // together)]


def checked_actions(actions: ArrayLike, robots: int, size: int, swarm_size: int) -> Floats:
    """Refuse actions that are misshapen or not finite, and clip them to rows (robots, size)."""
    try:
        rows = np.asarray(actions, dtype=float)
    except (TypeError, ValueError):
        raise InputError("An action should be an array of numbers.") from None
    if rows.size != robots * size or rows.shape[-1] not in (size, swarm_size * size):
        raise InputError(
            f"The action has shape {rows.shape}; give {size} numbers for each of {robots} robots, "
            "as in action_space."
        )
    if not np.isfinite(rows).all():
        raise InputError("The action is not finite. Check the policy; nothing has moved.")
    return rows.reshape(robots, size).clip(-1.0, 1.0)
