"""Gymnasium and PettingZoo environments, their tasks, and training."""

import warnings
from collections.abc import Mapping
from typing import Any

from bulletswarm.errors import import_extra
from bulletswarm.resources import shipped_scenarios, suite_tasks


def register() -> None:
    """Register with Gymnasium, in each version, an id for any scenario and for each shipped one."""
    import gymnasium

    by_version = {0: shipped_scenarios(), 1: shipped_scenarios() + suite_tasks()}
    for version, names in by_version.items():
        shipped = {name: {"scenario": name} for name in names}
        for name, options in {"Formation": {}, **shipped}.items():
            if f"bulletswarm/{name}-v{version}" not in gymnasium.registry:
                gymnasium.register(
                    f"bulletswarm/{name}-v{version}",
                    entry_point="bulletswarm.rl.env:FormationEnv",
                    vector_entry_point="bulletswarm.rl.make_vector:make_vector_env",
                    kwargs=options | ({"version": version} if version else {}),
                )
    # Gymnasium calls a version out of date once there is a later one, but this one is kept.
    warnings.filterwarnings("ignore", r".*The environment bulletswarm/\S+-v0 is out of date")


def parallel_env(
    scenario: Any = "heart-3d",
    overrides: Mapping[str, Any] | None = None,
    action_mode: str = "direct",
    **options: Any,
) -> Any:
    """Make a PettingZoo environment, in which each robot is an agent. It needs the `rl` extra.

    Args:
        scenario: Any scenario that `simulate` takes, a list of them, or a split of the benchmark.
            Among K scenarios, the episode of seed n flies number n modulo K.
        overrides: Values for scenario keys, by their dotted names.
        action_mode: What an action means, as for `FormationEnv`.
        **options: The other arguments of `FormationEnv`, and `true_state`. With that, `state()`
            gives the true state, and not the observations. Give `version=1` for the observations
            and rewards of `bulletswarm/Formation-v1`. These two are the default for a list, for a
            split and where only leaders are `steering.informed` or there is a `limits.bonus`.

    Returns:
        ParallelEnv: An environment whose agents are `robot_0`, `robot_1` and so on. A robot that
            fails leaves it.
    """
    from bulletswarm.rl.parallel import FormationParallelEnv  # PettingZoo is optional

    return FormationParallelEnv(scenario, overrides, action_mode, **options)


def robot_env(scenario: Any = "heart-3d", swarms: int = 64, **options: Any) -> Any:
    """Make a Gymnasium vector environment with a row, and a reward, for each robot of each swarm.

    Args:
        scenario: Any scenario that `simulate` takes, a list of them, or a split of the benchmark
            such as `"chase/train"`.
        swarms: The number of swarms. They are shared out among the scenarios.
        **options: The other arguments of `FormationEnv` except `render_mode`, and Gymnasium's
            `max_episode_steps` and `autoreset_mode`. The version is 1 by default.

    Returns:
        VectorEnv: An environment whose `num_envs` is the number of robots. Its `swarm_of` gives the
            swarm of each row.
    """
    from bulletswarm.rl.make_vector import make_robot_env

    options.setdefault("version", 1)
    return make_robot_env(scenario, swarms, **options)


def sb3_env(scenario: Any = "heart-3d", swarms: int = 64, **options: Any) -> Any:
    """Make a `robot_env` for Stable-Baselines3. It needs the `rl` extra.

    Each swarm's first episode is cut short at random, so that a rollout holds every part of an
    episode.

    Args:
        scenario: One or more scenarios, as for `robot_env`.
        swarms: The number of swarms.
        **options: The other arguments of `robot_env`, except `autoreset_mode`.

    Returns:
        VecEnv: An environment with a row for each robot of each swarm.
    """
    import_extra("stable_baselines3", "rl", "sb3_env")
    from bulletswarm.rl.sb3 import RobotsVecEnv

    return RobotsVecEnv(robot_env(scenario, swarms, autoreset_mode="SameStep", **options))
