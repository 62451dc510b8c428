"""Checks the arguments of a vector environment, and shares its swarms out among loops."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any

from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.wrappers import TimeLimit

from bulletswarm.errors import InputError, warn
from bulletswarm.limits import MAX_ROBOTS
from bulletswarm.rl.batch import BatchedEnv, EnvConfig, check_same_spaces, configs_of, open_batches
from bulletswarm.rl.env import FormationEnv, check_render_mode
from bulletswarm.rl.released import load_as_released
from bulletswarm.rl.vector import RENDER_MODES, RobotVectorEnv, SwarmVectorEnv
from bulletswarm.scenario.loading.load import Source


def make_vector_env(
    num_envs: int = 1,
    scenario: Source = "heart-3d",
    overrides: Mapping[str, Any] | None = None,
    render_mode: str | None = None,
    max_episode_steps: int | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    **options: Any,
) -> VectorEnv:
    """Make the environment of `gymnasium.make_vec`, with one loop for all swarms if possible."""
    check_render_mode(render_mode, RENDER_MODES)
    mode = _checked_mode(autoreset_mode)
    limit = _checked_limit(max_episode_steps)
    loaded = load_as_released(scenario, overrides)
    config = EnvConfig(loaded, **options)
    _check_swarms("num_envs", num_envs, config.variations.setup.count)
    reason = config.variations.why_episodes_fly_apart()
    if config.variations.ranges and not config.env_spec.version:
        reason = reason or "only version 1 shares a loop under `randomise`"
    if not reason:
        return SwarmVectorEnv([BatchedEnv(config, num_envs)], mode, limit, render_mode)
    _warn_not_batched(reason, num_envs)
    single = partial(FormationEnv, loaded, render_mode=render_mode, **options)
    limited = (lambda: TimeLimit(single(), limit)) if limit else single
    return SyncVectorEnv([limited] * num_envs, autoreset_mode=mode)


def make_robot_env(
    scenario: Source | Sequence[Source],
    swarms: int,
    max_episode_steps: int | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    **options: Any,
) -> RobotVectorEnv:
    """Make the environment of `robot_env`, with the swarms shared out among the scenarios."""
    mode = _checked_mode(autoreset_mode)
    limit = _checked_limit(max_episode_steps)
    configs = configs_of(scenario, **options)
    counts = [each.variations.setup.count for each in configs]
    _check_swarms("swarms", swarms, max(counts), least=len(configs))
    batches = []
    for number, config in enumerate(configs):
        share = len(range(number, swarms, len(configs)))
        if reason := config.variations.why_episodes_fly_apart():
            _warn_not_batched(reason, share)
        batches += open_batches(config, share)
    check_same_spaces(batches)
    return RobotVectorEnv(batches, mode, limit)


def _check_swarms(name: str, given: Any, robots: int, least: int = 1) -> None:
    """Refuse a number of swarms that is too small, or too large for swarms of `robots`."""
    most = max(MAX_ROBOTS // robots, 1)
    if not isinstance(given, Integral) or not least <= int(given) <= most:
        each = ", so that each scenario has one" if least > 1 else ""
        raise InputError(f"{name} is {given!r}; give a whole number from {least} to {most}{each}.")


def _checked_mode(given: Any) -> AutoresetMode:
    try:
        return AutoresetMode(given)
    except ValueError:
        known = ", ".join(repr(mode.value) for mode in AutoresetMode)
        raise InputError(f"autoreset_mode is {given!r}; give one of {known}.") from None


def _checked_limit(given: Any) -> int | None:
    if given in (None, -1):  # as gymnasium.make takes it
        return None
    if not isinstance(given, Integral) or given < 1:
        raise InputError(f"max_episode_steps is {given!r}; give a whole number from 1.")
    return int(given)


def _warn_not_batched(reason: str, swarms: int) -> None:
    if swarms > 1:
        warn(f"each swarm gets a loop of its own, which is several times slower, as {reason}")
