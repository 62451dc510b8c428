"""The one loop that steps a simulation, for runs, servers, real flights and studies."""

from collections.abc import Callable, Sequence

from bulletswarm.core.arrays import Floats
from bulletswarm.sim.simulation import Simulation


class Observer:
    """Something that acts before or after each control step. Raising ends the flight."""

    def before_step(self) -> None:
        """Act before the commands of a step are computed."""

    def after_step(self, contacts: Floats) -> None:
        """Act after a step, in which these collisions began, as in `Record.contacts`."""


def drive(simulation: Simulation, observers: Sequence[Observer], until: Callable[[], bool]) -> None:
    """Step a simulation that has been reset, with its observers in order, until told to stop."""
    while not until():
        for observer in observers:
            observer.before_step()
        contacts = simulation.step()
        for observer in observers:
            observer.after_step(contacts)
