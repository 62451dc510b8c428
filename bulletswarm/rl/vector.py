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
from bulletswarm.rl.batch import Swarms, shares_a_loop
from bulletswarm.rl.display import Display, check_render_mode
from bulletswarm.rl.env import FormationEnv, episode_seed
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
    setup = prepare(loaded)
    most = max(MAX_ROBOTS // setup.count, 1)
    if not isinstance(num_envs, Integral) or not 1 <= num_envs <= most:
        raise InputError(f"num_envs is {num_envs!r}; give a whole number from 1 to {most}.")
    if shares_a_loop(setup) and not options.get("randomise"):
        return FormationVectorEnv(Swarms(loaded, copies=num_envs, **options), render_mode)
    single = partial(FormationEnv, loaded, render_mode=render_mode, **options)
    return SyncVectorEnv([single] * num_envs)


class FormationVectorEnv(VectorEnv):
    """Gives what `SyncVectorEnv` would: a swarm whose episode has ended resets on the next step."""

    def __init__(self, swarms: Swarms, render_mode: str | None = None) -> None:
        self.swarms, self.num_envs, self.count = swarms, swarms.copies, swarms.count
        self.single_observation_space, self.single_action_space = swarms.spaces(swarms.count)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        self.metadata = {
            "render_modes": _RENDER_MODES,
            "render_fps": swarms.simulation.setup.scenario.simulation.control_rate,
            "autoreset_mode": AutoresetMode.NEXT_STEP,
        }
        copies = range(self.num_envs)
        self._displays = [Display(swarms, render_mode, copy) for copy in copies if render_mode]
        self._rngs = [seeding.np_random()[0] for _ in copies]
        self._ended = np.zeros(self.num_envs, dtype=bool)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats, dict[str, Any]]:
        """One seed n stands for n, n + 1 and so on. `options["reset_mask"]` picks the swarms."""
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + copy for copy in range(self.num_envs)]
        chosen = np.asarray((options or {}).get("reset_mask", [True] * self.num_envs), dtype=bool)
        if len(seed) != self.num_envs or chosen.shape != (self.num_envs,):
            raise InputError(f"Give seeds and a reset_mask for each of the {self.num_envs} swarms.")
        for copy in np.flatnonzero(chosen).tolist():
            self._restart(copy, seed[copy])
        self._ended &= ~chosen
        return self.swarms.observe().reshape(self.num_envs, -1), self._info()

    def step(self, actions: Floats) -> tuple[Floats, Floats, Bools, Bools, dict[str, Any]]:
        terms, terminated, truncated = self.swarms.step(actions)
        shared = terms.mean(axis=2)
        for display in self._displays:
            display.after_step()
        for copy in np.flatnonzero(self._ended).tolist():
            self._restart(copy)
            shared[:, copy], terminated[copy], truncated[copy] = 0.0, False, False
        self._ended = terminated | truncated
        observations = self.swarms.observe().reshape(self.num_envs, -1)
        return observations, shared.sum(axis=0), terminated, truncated, self._info(shared)

    def render(self) -> tuple[Any, ...] | None:
        return tuple(display.frame() for display in self._displays) or None

    def close_extras(self, **kwargs: Any) -> None:
        self.swarms.close()

    def _restart(self, copy: int, seed: int | None = None) -> None:
        if seed is not None:
            self._rngs[copy] = seeding.np_random(seed)[0]
        self.swarms.reset(episode_seed(seed, self._rngs[copy]), copy)
        if self._displays:
            self._displays[copy].after_reset()

    def _info(self, terms: Floats | None = None) -> dict[str, Any]:
        info = self.swarms.info(terms)
        return info | {f"_{key}": np.ones(self.num_envs, dtype=bool) for key in info}
