"""Many swarms in one call, for `gymnasium.make_vec`."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space

from bulletswarm.arrays import Bools, Floats
from bulletswarm.errors import InputError
from bulletswarm.limits import MAX_ROBOTS
from bulletswarm.rl.batch import BatchedEnv
from bulletswarm.rl.env import Display, FormationEnv, check_render_mode, episode_seed
from bulletswarm.scenario.loading import Source, load_scenario
from bulletswarm.scenario.preparation import prepare

_RENDER_MODES = ["rgb_array"]


def make_vector_env(
    num_envs: int = 1,
    scenario: Source = "heart-3d",
    overrides: Mapping[str, Any] | None = None,
    render_mode: str | None = None,
    **options: Any,
) -> VectorEnv:
    """One loop for all swarms where they can share it, and otherwise one each."""
    check_render_mode(render_mode, _RENDER_MODES)
    loaded = load_scenario(scenario, overrides)
    setup = prepare(loaded, for_any_law=True)
    most = max(MAX_ROBOTS // setup.count, 1)
    if not isinstance(num_envs, Integral) or not 1 <= num_envs <= most:
        raise InputError(f"num_envs is {num_envs!r}; give a whole number from 1 to {most}.")
    if setup.has_fixed_mesh and setup.law_class.shares_loop and not options.get("randomise"):
        return FormationVectorEnv(BatchedEnv(loaded, worlds=num_envs, **options), render_mode)
    single = partial(FormationEnv, loaded, render_mode=render_mode, **options)
    return SyncVectorEnv([single] * num_envs)


class FormationVectorEnv(VectorEnv):
    """Gives what `SyncVectorEnv` would: a swarm whose episode has ended resets on the next step."""

    def __init__(self, batch: BatchedEnv, render_mode: str | None = None) -> None:
        self.batch, self.num_envs, self.count = batch, batch.worlds, batch.count
        self.single_observation_space, self.single_action_space = batch.spaces(batch.count)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        self.metadata = {
            "render_modes": _RENDER_MODES,
            "render_fps": batch.simulation.scenario.simulation.control_rate,
            "autoreset_mode": AutoresetMode.NEXT_STEP,
        }
        worlds = range(self.num_envs)
        self._displays = [Display(batch, render_mode, world) for world in worlds if render_mode]
        self._rngs = [seeding.np_random()[0] for _ in worlds]
        self._ended = np.zeros(self.num_envs, dtype=bool)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats, dict[str, Any]]:
        """One seed n stands for n, n + 1 and so on. `options["reset_mask"]` picks the swarms."""
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + world for world in range(self.num_envs)]
        chosen = np.asarray((options or {}).get("reset_mask", [True] * self.num_envs), dtype=bool)
        if len(seed) != self.num_envs or chosen.shape != (self.num_envs,):
            raise InputError(f"Give seeds and a reset_mask for each of the {self.num_envs} swarms.")
        for world in np.flatnonzero(chosen).tolist():
            self._restart(world, seed[world])
        self._ended &= ~chosen
        return self.batch.observe().reshape(self.num_envs, -1), self._info()

    def step(self, actions: Floats) -> tuple[Floats, Floats, Bools, Bools, dict[str, Any]]:
        terms, terminated, truncated = self.batch.step(actions)
        shared = terms.mean(axis=2)
        for display in self._displays:
            display.after_step()
        for world in np.flatnonzero(self._ended).tolist():
            self._restart(world)
            shared[:, world], terminated[world], truncated[world] = 0.0, False, False
        self._ended = terminated | truncated
        observations = self.batch.observe().reshape(self.num_envs, -1)
        return observations, shared.sum(axis=0), terminated, truncated, self._info(shared)

    def render(self) -> tuple[Any, ...] | None:
        return tuple(display.frame() for display in self._displays) or None

    def close_extras(self, **kwargs: Any) -> None:
        self.batch.close()

    def _restart(self, world: int, seed: int | None = None) -> None:
        if seed is not None:
            self._rngs[world] = seeding.np_random(seed)[0]
        self.batch.reset(episode_seed(seed, self._rngs[world]), world)
        if self._displays:
            self._displays[world].after_reset()

    def _info(self, terms: Floats | None = None) -> dict[str, Any]:
        info = self.batch.info(terms)
        return info | {f"_{key}": np.ones(self.num_envs, dtype=bool) for key in info}
