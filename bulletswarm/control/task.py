"""What a controller is told once, and the protocol for a user's own."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from bulletswarm.arrays import Floats, Interface
from bulletswarm.control.gains import Response
from bulletswarm.control.measurements import Measurements
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.geometry.formation import Formation


@dataclass(frozen=True)
class Task:
    """The shape to hold and the robots that hold it. Robots are numbered by their slots."""

    formation: Formation
    settings: ControllerSettings
    response: Response
    period: float  # s between control steps
    leaders: tuple[int, ...] = ()  # these follow their own path, whatever they are commanded
    scale_band: tuple[float, float] | None = None
    copies: int = 1  # independent swarms, one after another in every array

    @property
    def interface(self) -> Interface:
        return self.response.interface

    @property
    def limit(self) -> float:
        """The largest command that a robot follows, in m/s or m/s²."""
        return self.response.limit

    @property
    def options(self) -> dict[str, Any]:
        return self.settings.options


@runtime_checkable
class Controller(Protocol):
    """A control law of your own, run as `module:Class`.

    It is built anew at each reset, and whenever the shape or the set of robots changes. An
    optional `group` attribute names the motions that do not count as error: "translation" (the
    default), "rotation", "scaling", "similarity" or "affine".
    """

    def __init__(self, task: Task) -> None: ...

    def __call__(self, seen: Measurements) -> Floats:
        """(N, d) commands in each robot's own frame: m/s, or N/kg on the force interface."""
        ...
