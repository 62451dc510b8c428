"""The interface of a task."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.sim.simulation import Simulation


@dataclass
class Episodes:
    """The state of one episode in each world, kept up to date for the task."""

    simulation: Simulation  # replaced at a reset if keys are randomised
    dimension: int  # the most that any of its shapes has
    errors: Floats  # (worlds,) m, from the shape in force
    deviations: Floats  # (worlds, n) m, by slot; `errors` is their RMS
    collisions: Ints  # (worlds,) so far
    contacts: Floats  # (K, 6), the collisions that began in the last step


class Task(ABC):
    """Observation, reward and ending. Arrays have a row for each of the M robots of all worlds.

    Only `observe` is bound to what the robots measure; the others may use the truth.
    """

    weights: ClassVar[dict[str, float]]  # of the reward's terms, unless the user gives others
    row_size: int  # of one robot's observation
    bound: float  # observations are clipped to ± this

    def __init__(self, episodes: Episodes, neighbours: int | None) -> None:
        """`neighbours` is the most that the user wants in one robot's observation."""
        self.episodes, self.neighbours = episodes, neighbours

    def reset(self, world: int) -> None:  # noqa: B027 - a task need have no memory
        """An episode has begun."""

    @abstractmethod
    def observe(self) -> Floats:
        """(M, row_size) float32, a new array."""

    @abstractmethod
    def rewards(self) -> dict[str, Floats]:
        """Each term (M,), by name, before its weight. A robot that has failed is paid nothing."""

    @abstractmethod
    def terminated(self) -> Bools:
        """(worlds,). Running out of time is not the task's to judge."""
