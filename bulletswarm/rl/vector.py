"""Many swarms in one call: a row for each swarm from `make_vec`, or for each robot."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.rl.attributes import Swarm, SwarmAttributes, refuse_to_set, set_ranges
from bulletswarm.rl.batch import BatchedEnv, by_agent, checked_actions
from bulletswarm.rl.display import Display
from bulletswarm.rl.env import FormationEnv, check_options, episode_seed

RENDER_MODES = ["rgb_array"]
Info = dict[str, Any]


class SubEnv(SwarmAttributes, gymnasium.Env[Any, Any]):
    """One swarm of a vector environment. It has no loop of its own, so it cannot be stepped."""

    def __init__(self, vector: "SwarmVectorEnv", swarm: Swarm) -> None:
        self.swarms = [swarm]
        self.count = swarm[0].count
        self.observation_space = vector.single_observation_space
        self.action_space = vector.single_action_space
        self.metadata = vector.metadata
        self.render_mode = vector.render_mode
        self.display = Display(swarm[0], vector.render_mode, swarm[1])

    def reset(self, **_: Any) -> Any:
        raise InputError("Reset this swarm through its vector environment, with a reset_mask.")

    def step(self, action: Any) -> Any:
        raise InputError("The swarms share a loop, so step them through their vector environment.")

    def render(self) -> Any:
        return self.display.frame()

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        if name != "randomise":
            raise refuse_to_set(name)
        self.randomise = value
        return True

    def next_seed(self, seed: int | None) -> int:
        """The seed of its next episode. A given one also seeds those that follow."""
        super().reset(seed=seed)
        return episode_seed(seed, self.np_random)


class SwarmVectorEnv(SwarmAttributes, VectorEnv):
    """A row for each swarm. It gives what `SyncVectorEnv` would, in each autoreset mode."""

    per_robot = False
    copy, observation_mode = True, "same"  # each observation is a new array, of one space

    def __init__(
        self,
        batches: Sequence[BatchedEnv],
        autoreset: AutoresetMode,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.batches = batches
        self.batch = batches[0]
        self.count = self.batch.count
        self.swarms = [(batch, world) for batch in batches for world in range(batch.worlds)]
        self._rows = np.array([batch.count if self.per_robot else 1 for batch, _ in self.swarms])
        self.num_envs = int(self._rows.sum())
        spaces = self.batch.spaces(1 if self.per_robot else self.count)
        self.single_observation_space, self.single_action_space = spaces
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        self.autoreset_mode = autoreset
        self._max_episode_steps = max_episode_steps
        self.metadata = {
            "render_modes": [] if self.per_robot else RENDER_MODES,
            "render_fps": self.batch.simulation.scenario.simulation.control_rate,
            "autoreset_mode": autoreset,
        }
        self._sub_envs = [SubEnv(self, swarm) for swarm in self.swarms]
        self.envs = [self._sub_envs[number] for number in self.swarm_of]
        self._displays = [each.display for each in self._sub_envs if render_mode]
        self._ended = np.zeros(len(self.swarms), dtype=bool)
        self._steps_left = np.full(len(self.swarms), np.inf)
        self._first_robots = np.cumsum([0, *(batch.worlds * batch.count for batch in batches)])

    @property
    def swarm_of(self) -> Ints:
        """The number of each row's swarm. Swarms of one scenario stand together."""
        return np.arange(len(self._rows)).repeat(self._rows)

    @property
    def env_fns(self) -> list[Callable[[], FormationEnv]]:
        """For each row, a function that makes an environment of its swarm alone."""
        configs = (batch.configs[world] for env in self.envs for batch, world in env.swarms)
        return [partial(FormationEnv, render_mode=self.render_mode, **c.arguments) for c in configs]

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        return self.get_attr("np_random")

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.get_attr("np_random_seed")

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method of each row's swarm, or get an attribute."""
        found = (getattr(env, name) for env in self.envs)
        return tuple(each(*args, **kwargs) if callable(each) else each for each in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set `randomise`, to one dictionary for all rows or to a list with one for each."""
        if name != "randomise":
            raise refuse_to_set(name)
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"Give one value, or one for each of the {self.num_envs} rows.")
        set_ranges([env.swarms[0] for env in self.envs], values)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats, Info]:
        """Begin new episodes. One seed n stands for n, n + 1 and so on, one for each swarm.

        `options["reset_mask"]` picks the rows whose swarms begin anew. `options["stagger"]` cuts
        their first episodes short at random, so that a rollout holds every part of an episode.
        """
        options = options or {}
        swarms = len(self.swarms)
        check_options(options, self.batch.version, ("reset_mask", "stagger"))
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + number for number in range(swarms)]
        mask = np.asarray(options.get("reset_mask", [True] * self.num_envs), dtype=bool)
        if np.asarray(seed).shape != (swarms,) or mask.shape != (self.num_envs,):
            raise InputError(
                f"Give one whole seed, or seeds for each of the {swarms} swarms, and a reset_mask "
                f"for each of the {self.num_envs} rows."
            )
        chosen = np.logical_or.reduceat(mask, np.cumsum(self._rows) - self._rows)
        self._restart(chosen, seed)
        if options.get("stagger"):
            self._stagger(chosen)
        self._ended &= ~chosen
        no_terms = np.zeros((len(self.batch.scorer.weights), self.num_envs))
        return self._observe(), self._info(no_terms)

    def step(self, actions: Floats) -> tuple[Floats, Floats, Bools, Bools, Info]:
        if self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any():
            raise InputError("An episode has ended. Reset its swarm, with options['reset_mask'].")
        rows = checked_actions(actions, self._first_robots[-1], self.batch.action_size, self.count)
        parts = zip(self.batches, np.split(rows, self._first_robots[1:-1]), strict=True)
        steps = [batch.advance(part) for batch, part in parts]
        for display in self._displays:
            display.after_step()
        terms = np.concatenate([by_agent(step.terms, self.per_robot) for step in steps], axis=1)
        self._steps_left -= 1
        terminated = np.concatenate([step.terminated for step in steps])
        truncated = np.concatenate([step.truncated for step in steps]) | (self._steps_left <= 0)
        ended = terminated | truncated
        terminated, truncated = self._endings(terminated, truncated)
        final: Info = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            restarting = ended
            if ended.any():
                final = self._final(ended.repeat(self._rows), terms)
        else:
            restarting = self._ended
            self._ended = ended & ~restarting
        rewards = terms.sum(axis=0)
        fresh = restarting.repeat(self._rows)
        self._restart(restarting)
        terms[:, fresh] = 0.0
        if not final:
            rewards[fresh] = 0.0
            terminated[fresh] = False
            truncated[fresh] = False
        return self._observe(), rewards, terminated, truncated, self._info(terms) | final

    def render(self) -> tuple[Any, ...] | None:
        return tuple(display.frame() for display in self._displays) or None

    def close_extras(self, **kwargs: Any) -> None:
        for batch in self.batches:
            batch.close()

    def _endings(self, terminated: Bools, truncated: Bools) -> tuple[Bools, Bools]:
        """Turn the endings of each swarm into those of each row."""
        return terminated, truncated

    def _restart(self, chosen: Bools, seeds: Sequence[int | None] | None = None) -> None:
        """Begin an episode in each chosen swarm."""
        numbers = np.flatnonzero(chosen).tolist()
        drawn: dict[BatchedEnv, dict[int, int]] = {}
        for number in numbers:
            seed = self._sub_envs[number].next_seed(None if seeds is None else seeds[number])
            batch, world = self.swarms[number]
            drawn.setdefault(batch, {})[world] = seed
        for batch, seeds_by_world in drawn.items():
            batch.reset(seeds_by_world)
        self._steps_left[chosen] = self._max_episode_steps or np.inf
        if self._displays:
            for number in numbers:
                self._displays[number].after_reset()

    def _stagger(self, chosen: Bools) -> None:
        """Cut the episodes of the chosen swarms short at random."""
        for number in np.flatnonzero(chosen).tolist():
            batch, world = self.swarms[number]
            whole = min(batch.scorer.last_steps[world], self._steps_left[number])
            self._steps_left[number] = self._sub_envs[number].np_random.uniform(0, whole)

    def _observe(self) -> Floats:
        shape = (-1, *self.single_observation_space.shape)  # type: ignore[misc]
        parts = [batch.observe().reshape(shape) for batch in self.batches]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _info(self, terms: Floats, rows: Bools | None = None) -> Info:
        """The `info` in Gymnasium's form for vectors, in which it is valid for these `rows`."""
        each = [batch.info(self.per_robot) for batch in self.batches]
        info = each[0]
        if len(each) > 1:
            info = {key: np.concatenate([own[key] for own in each]) for key in info}
        info |= self.batch.reward_info(terms.copy())
        rows = np.ones(self.num_envs, dtype=bool) if rows is None else rows
        return info | {f"_{key}": rows.copy() for key in info}

    def _final(self, rows: Bools, terms: Floats) -> Info:
        """The last observation and `info` of these rows, before they are reset in the same step."""
        observations = self._observe()
        last = np.full(self.num_envs, None, dtype=object)
        for row in np.flatnonzero(rows):
            last[row] = observations[row]
        final = {"final_obs": last, "final_info": self._info(terms, rows)}
        return final | {f"_{key}": rows.copy() for key in final}


class RobotVectorEnv(SwarmVectorEnv):
    """A row for each robot, whose episode ends with its swarm's."""

    per_robot = True

    def _endings(self, terminated: Bools, truncated: Bools) -> tuple[Bools, Bools]:
        """Give each robot its swarm's ending, but only truncate it for the collisions of others."""
        hits = (batch.scorer.state.collided for batch in self.batches)
        spared = np.concatenate([(hit.any(axis=1, keepdims=True) & ~hit).ravel() for hit in hits])
        terminated = terminated.repeat(self._rows)
        truncated = truncated.repeat(self._rows)
        return terminated & ~spared, truncated | (terminated & spared)
