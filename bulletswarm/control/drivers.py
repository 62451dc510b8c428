"""Controllers as the simulation loop runs them."""

import traceback
import warnings
from abc import ABC, abstractmethod
from typing import get_args

import numpy as np

from bulletswarm.arrays import Floats, Group
from bulletswarm.control.gains import Gains, design_gains, law_spectrum
from bulletswarm.control.law import Law
from bulletswarm.control.laws.energy import Energy
from bulletswarm.control.measurements import Measurements
from bulletswarm.control.stability import slowest_decay
from bulletswarm.control.task import Controller, Task
from bulletswarm.errors import BreakdownError, InputError, ScenarioWarning, suggest
from bulletswarm.sensing.links import Links


class Driver(ABC):
    """A controller, with what the loop has to know in order to feed it and to score it."""

    links: Links  # of one copy
    group: Group
    needs_compass = False
    gains: Gains | None = None

    def __init__(self, task: Task) -> None:
        self.task = task

    @abstractmethod
    def __call__(self, seen: Measurements) -> Floats:
        """(copies × N, d) commands, each in its robot's frame."""

    @abstractmethod
    def energy(self, positions: Floats) -> float:
        """Of one copy's true positions; for the record only."""

    def shape(self) -> Floats:
        return self.task.formation.points

    def reset(self, copy: int) -> None:  # noqa: B027 - most have no memory
        """Forget what one copy has been through."""


class LawDriver(Driver):
    """Gradient descent on the velocity interface, and the damped law on the force interface."""

    gains: Gains

    def __init__(self, task: Task, law: Law) -> None:
        super().__init__(task)
        self.law, self.links = law, law.links
        self.group, self.needs_compass = law.group, law.needs_compass
        self.spectrum = law_spectrum(law, task.leaders)
        self.gains = design_gains(self.spectrum, task.response, task.settings)
        self.degree = self.links.degree
        rows = task.copies * task.formation.count
        self._stiffness = np.full(rows, self.gains.stiffness)
        self._viscosity = np.full(rows, self.gains.viscosity)
        self._warn_about_given_gains()

    def __call__(
        self, seen: Measurements, stiffer: Floats | None = None, more_damped: Floats | None = None
    ) -> Floats:
        """`stiffer` and `more_damped`, each (copies × N,), scale a robot's gains for this step."""
        stiffness = self._stiffness if stiffer is None else self._stiffness * stiffer
        viscosity = self._viscosity if more_damped is None else self._viscosity * more_damped
        commands = self.law.force(seen, stiffness, viscosity)
        drag = self.gains.damping * seen.velocities
        if self.gains.consensus:
            pull = self.gains.consensus * seen.relative_velocities[seen.valid]
            np.subtract.at(drag, seen.observer[seen.valid], pull)
        return commands - (drag if more_damped is None else drag * more_damped[:, None])

    def energy(self, positions: Floats) -> float:
        return self.law.value(positions)

    def shape(self) -> Floats:
        return self.law.shape()

    def reset(self, copy: int) -> None:
        self.law.reset(copy)

    def _warn_about_given_gains(self) -> None:
        settings, response = self.task.settings, self.task.response
        dampings = (settings.damping, settings.consensus, settings.viscosity)
        if response.interface == "velocity" and any(dampings):
            warnings.warn(
                "controller.damping, consensus and viscosity act on the force interface only",
                ScenarioWarning,
                stacklevel=2,
            )
        if all(gain is None for gain in (settings.stiffness, *dampings)):
            return
        decay = slowest_decay(self.spectrum, self.degree, self.gains, response)
        if decay < -1e-9:
            unset = dict.fromkeys(("stiffness", "damping", "consensus", "viscosity"))
            safe = design_gains(self.spectrum, response, settings.model_copy(update=unset))
            warnings.warn(
                f"the given gains look unstable: behind a lag of {response.total_lag:.2f} s, a "
                f"mode grows at {-decay:.2g}/s. The designed gains are stiffness "
                f"{safe.stiffness:.3g}, damping {safe.damping:.3g}, viscosity {safe.viscosity:.3g}",
                ScenarioWarning,
                stacklevel=2,
            )


class ZeroDriver(Driver):
    """Commands nothing. Its energy is the element energy of its group."""

    def __init__(self, task: Task, group: Group = "translation") -> None:
        super().__init__(task)
        self.links = Links.from_pairs(task.formation.count, task.formation.edges)
        self.group = group
        self._energy = Energy(task.formation, task.settings.group or group)

    def __call__(self, seen: Measurements) -> Floats:
        return np.zeros_like(seen.velocities)

    def energy(self, positions: Floats) -> float:
        return self._energy.value(positions)


class BrakeDriver(ZeroDriver):
    """Stops every robot: the last resort when the shape that is left cannot be held."""

    def __init__(self, task: Task, damping: float) -> None:
        super().__init__(task)
        self._damping = damping

    def __call__(self, seen: Measurements) -> Floats:
        return -self._damping * seen.velocities


class UserDriver(ZeroDriver):
    """Runs a user's `Controller`, and turns its faults into messages."""

    def __init__(self, task: Task, build: type[Controller]) -> None:
        self.task, self._build = task, build
        self._name = task.settings.name
        self.reset(0)
        group = getattr(self._controller, "group", "translation")
        if group not in get_args(Group):
            raise InputError(
                f"controller {self._name} has the unknown group {group!r}. "
                + suggest(str(group), get_args(Group))
            )
        super().__init__(task, group)  # type: ignore[arg-type]

    def reset(self, copy: int) -> None:
        try:
            self._controller = self._build(self.task)
        except Exception as error:
            raise InputError(
                f"controller {self._name} could not be built as Class(task): {_describe(error)}"
            ) from error
        if not callable(self._controller):
            raise InputError(f"controller {self._name} needs a method __call__(self, seen).")

    def __call__(self, seen: Measurements) -> Floats:
        try:
            commands = np.asarray(self._controller(seen), dtype=float)
        except Exception as error:
            raise BreakdownError(f"controller {self._name} raised {_describe(error)}") from error
        if commands.shape != seen.velocities.shape:
            raise InputError(
                f"controller {self._name} returned shape {commands.shape}; it should return "
                f"{seen.velocities.shape}, one row for each robot."
            )
        return commands


def _describe(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
