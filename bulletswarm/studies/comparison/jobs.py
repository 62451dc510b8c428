"""What is sent to a process that flies, on this machine or another."""

from dataclasses import dataclass
from typing import Any

from bulletswarm.studies.comparison.sources import Bundle


@dataclass(frozen=True)
class Job:
    scenario: dict[str, Any]  # resolved: the points and a robot's URDF are inline
    bundles: dict[str, Bundle]  # by the key of the controller's table that refers to each
    option_digests: list[str]
    folder: str  # the command's working folder
    seed: int = 0
    rehearsal: bool = False  # only build the controller and the world, and take one step
    simulator: str | None = None  # for another machine: the digest that its bulletswarm must have
