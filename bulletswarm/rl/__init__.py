"""Gymnasium and PettingZoo environments, their tasks, and training."""

import warnings
from collections.abc import Mapping
from typing import Any

from bulletswarm.errors import import_extra
from bulletswarm.resources import shipped_scenarios, suite_tasks


def register() -> None:
    """In each version, an id for any scenario and one for each shipped scenario."""
    import gymnasium

    for version, names in enumerate([shipped_scenarios(), shipped_scenarios() + suite_tasks()]):
        for name, options in [("Formation", {}), *((name, {"scenario": name}) for name in names)]:
            if f"bulletswarm/{name}-v{version}" not in gymnasium.registry:
                gymnasium.register(
                    f"bulletswarm/{name}-v{version}",
                    entry_point="bulletswarm.rl.env:FormationEnv",
                    vector_entry_point="bulletswarm.rl.vector:make_vector_env",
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
    """A PettingZoo environment, with the arguments of `bulletswarm/Formation-v0`.

    With `version=1`, it has the observations and rewards of `bulletswarm/Formation-v1`.
    """
    from bulletswarm.rl.parallel import FormationParallelEnv  # PettingZoo is optional

    return FormationParallelEnv(scenario, overrides, action_mode, **options)


def robot_env(scenario: Any = "heart-3d", swarms: int = 64, **options: Any) -> Any:
    """A Gymnasium vector environment with a row, and a reward, for each robot of each swarm.

    `scenario` may be a list, or a split of the suite; the swarms are shared out among them. The
    other arguments are those of `gymnasium.make_vec` for `bulletswarm/Formation-v1`.
    """
    from bulletswarm.rl.vector import make_robot_env

    options.setdefault("version", 1)
    return make_robot_env(scenario, swarms, **options)


def sb3_env(scenario: Any = "heart-3d", swarms: int = 64, **options: Any) -> Any:
    """`robot_env` as a `VecEnv` of Stable-Baselines3."""
    import_extra("stable_baselines3", "rl", "sb3_env")
    from bulletswarm.rl.sb3 import RobotsVecEnv

    return RobotsVecEnv(robot_env(scenario, swarms, autoreset_mode="SameStep", **options))
