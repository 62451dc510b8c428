"""Gymnasium and PettingZoo environments, their tasks, and training."""

from collections.abc import Mapping
from typing import Any

import gymnasium

from bulletswarm.resources import shipped_scenarios
from bulletswarm.rl.tasks import TASKS


def register() -> None:
    """An id for each task, and one for each shipped scenario with the default task."""
    ids = {name: {"task": name} for name in TASKS}
    ids |= {f"{name}-v0": {"scenario": name} for name in shipped_scenarios()}
    for name, options in ids.items():
        if f"bulletswarm/{name}" not in gymnasium.registry:
            gymnasium.register(
                f"bulletswarm/{name}",
                entry_point="bulletswarm.rl.env:FormationEnv",
                vector_entry_point="bulletswarm.rl.vector:make_vector_env",
                kwargs=options,
            )


def parallel_env(
    scenario: Any = "heart-3d",
    overrides: Mapping[str, Any] | None = None,
    action_mode: str = "direct",
    **options: Any,
) -> Any:
    """A PettingZoo environment, with the arguments of `bulletswarm/Formation-v0`."""
    from bulletswarm.rl.parallel import FormationParallelEnv  # PettingZoo is optional

    return FormationParallelEnv(scenario, overrides, action_mode, **options)
