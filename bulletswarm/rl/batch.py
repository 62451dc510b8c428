"""Episodes on the simulation loop. Every environment and the trainer are thin layers on this."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from bulletswarm.control.policies import onnx_sb3
from bulletswarm.control.policies.observation_v0 import ObservationV0
from bulletswarm.control.policies.runner import EnvSpec, PolicySpec
from bulletswarm.core.arrays import Floats
from bulletswarm.core.user_code import reference_to
from bulletswarm.errors import InputError
from bulletswarm.rl.released import load_as_released
from bulletswarm.rl.tasks.scoring import Scorer, Transition, custom_observe, make_task
from bulletswarm.rl.tasks.success import SuccessV0, SuccessV1
from bulletswarm.scenario.loading.load import Source, load_scenario
from bulletswarm.scenario.loading.ranges import Ranges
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
    ) -> None:
        self.task = make_task(task, version)
        self.weights = reward_weights
        self.env_spec = EnvSpec(version, action_mode, neighbours, custom_observe(self.task))
        loaded = load_as_released(scenario, overrides)
        if randomise:
            loaded = load_scenario(loaded, {"randomise": randomise})
        self.variations = Variations(loaded, PolicySpec(_ENVIRONMENT, self.env_spec))


class BatchedEnv:
    """A task in several worlds, each in an episode of its own."""

    def __init__(self, config: EnvConfig, worlds: int = 1, window: bool = False) -> None:
        variations = config.variations
        self.config = config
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
        setattr(actions, onnx_sb3.NOTE, onnx_sb3.note_of(self.runner, task))
        return Box(-bound, bound, (robots * self.row_size,), np.float32), actions

    def reset(self, seeds: Mapping[int, int]) -> None:
        """Begin an episode in each of these worlds, with its seed."""
        if self.config.variations.varies:
            for world, seed in seeds.items():
                self._randomise(world, seed)
        self.simulation.restart(seeds)
        fresh = list(seeds)
        self._started[fresh] = True
        self.contacts = np.empty((0, 6))
        self.scorer.begin(fresh)
        self._success.begin(fresh, self.scorer.state)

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
        ended = transition.terminated | transition.truncated
        self._success.after_step(self.contacts, self.scorer.state, ended)
        return transition

    def info(self, terms: Floats | None = None) -> dict[str, Any]:
        """The `info` of all worlds, as arrays, with the reward's `terms`, or zeros for those."""
        state = self.scorer.state
        names = self.scorer.weights
        terms = np.zeros((len(names), self.worlds)) if terms is None else terms
        return {
            "time": state.time,
            "error": state.error.copy(),
            "collisions": state.collisions.copy(),
            "is_success": self._success.by_world(state),
            **{f"reward_{name}": values for name, values in zip(names, terms, strict=True)},
        }

    def close(self) -> None:
        self.simulation.close()

    def _randomise(self, world: int, seed: int) -> None:
        """Give a world what the seed draws. A single world is rebuilt, so any key may change."""
        setup = self.config.variations.drawn(seed)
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
        self.scorer = Scorer(simulation, self.task, self.config.weights)
        self._success = SuccessV1(simulation) if self.version else SuccessV0()


def open_batches(config: EnvConfig, swarms: int) -> list[BatchedEnv]:
    """Group the swarms into as few loops as possible."""
    together = 1 if config.variations.reason_not_to_batch() else swarms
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
