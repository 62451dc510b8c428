"""The public entrances that are not Gymnasium's."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bulletswarm.scenario.loading import Source

if TYPE_CHECKING:
    from bulletswarm.rl.parallel import FormationParallelEnv


def parallel_env(
    scenario: Source = "heart-3d",
    overrides: Mapping[str, Any] | None = None,
    action_mode: str = "direct",
    **options: Any,
) -> "FormationParallelEnv":
    """A PettingZoo environment, with the arguments of `bulletswarm/Formation-v0`."""
    from bulletswarm.rl.parallel import FormationParallelEnv  # PettingZoo is optional

    return FormationParallelEnv(scenario, overrides, action_mode, **options)
