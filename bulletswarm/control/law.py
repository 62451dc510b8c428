"""The one interface of everything that commands a swarm: laws, policies and users' classes."""

import traceback
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol, get_args, runtime_checkable

import numpy as np

from bulletswarm.arrays import Floats, Group, Interface
from bulletswarm.control.gains import Gains, PlantModel, Spectrum, design_gains
from bulletswarm.control.laws.elements.energy import Energy
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.errors import BreakdownError, InputError, suggest, warn
from bulletswarm.geometry.formation import Formation
from bulletswarm.sensing.readings import Links, Measurements

NEEDS = (
    "compass",  # one frame for all robots, as it compares directions with the reference's
    "leaders",  # robots that follow the plan; some are chosen if the scenario names none
)


@dataclass(frozen=True)
class Context:
    """The shape to hold and the robots that hold it. Robots are numbered by their slots."""

    formation: Formation
    settings: ControllerSettings
    plant: PlantModel
    period: float  # s between control steps
    leaders: tuple[int, ...] = ()  # these follow their own path, whatever they are commanded
    scale_band: tuple[float, float] | None = None
    designs_weights: bool = False  # the formation's are placeholders for a law that can
    worlds: int = 1  # independent swarms, one after another in every array

    @property
    def interface(self) -> Interface:
        return self.plant.interface

    @property
    def limit(self) -> float:
        """The largest command that a robot follows, in m/s or m/s²."""
        return self.plant.limit

    @property
    def options(self) -> dict[str, Any]:
        return self.settings.options

    def design_gains(self, softest: float, stiffest: float) -> Gains:
        """For an energy whose Hessian has these extreme eigenvalues, free motions aside."""
        if not 0 <= softest <= stiffest < np.inf or not stiffest:
            raise InputError(f"design_gains needs 0 ≤ {softest} ≤ {stiffest}, the latter above 0")
        return design_gains(Spectrum(softest, stiffest), self.plant, self.settings)


@runtime_checkable
class Controller(Protocol):
    """A control law of your own, run as `module:Class`.

    It is built anew at each reset, and whenever the shape or the set of robots changes. Two class
    attributes are optional. `group` names the motions that it leaves free, which do not count as
    error: "translation" (the default), "rotation", "scaling", "similarity" or "affine". `needs`
    is a set that may hold "compass" and "leaders".
    """

    def __init__(self, context: Context) -> None: ...

    def __call__(self, seen: Measurements) -> Floats:
        """(N, d) commands in each robot's own frame: m/s, or N/kg on the force interface."""
        ...


class Law:
    """A `Controller` for several worlds at once, with a default for all that the stack asks.

    This one commands nothing. `links`, `energy` and `shape` describe one world.
    """

    group: Group = "translation"
    needs: frozenset[str] = frozenset()
    reads: ClassVar[frozenset[str]] = frozenset()  # its optional keys of `[controller]`
    shares_loop: ClassVar[bool] = True  # a vector environment may step its swarms together
    gains: Gains | None = None

    def __init__(self, context: Context) -> None:
        self.context = context

    @classmethod
    def needs_leaders(cls, settings: ControllerSettings) -> bool:
        """Asked before the law is built, as leaders are part of its context."""
        return "leaders" in cls.needs

    def __call__(self, seen: Measurements) -> Floats:
        """(worlds × N, d) commands. Call once for each control step: a law may have memory."""
        return np.zeros_like(seen.velocities)

    @cached_property
    def links(self) -> Links:
        return Links.from_pairs(self.context.formation.count, self.context.formation.edges)

    def energy(self, positions: Floats) -> float:
        """Of true positions (N, d), for the record. By default, its group's element energy."""
        return self._group_energy.value(positions)

    def shape(self) -> Floats:
        """(N, d): the shape that it now aims for, up to its group."""
        return self.context.formation.points

    def reset(self, world: int) -> None:
        """Forget what one world has been through."""

    @cached_property
    def _group_energy(self) -> Energy:
        return Energy(self.context.formation, self.context.settings.group or self.group)


class Brake(Law):
    """Stops every robot: the last resort when the shape that is left cannot be held."""

    def __init__(self, context: Context, damping: float) -> None:
        self.context, self._damping = context, damping

    def __call__(self, seen: Measurements) -> Floats:
        return -self._damping * seen.velocities


class ControllerAdapter(Law):
    """Runs one instance of a user's `Controller` in each world, and explains its faults."""

    wrapped: ClassVar[Any]

    @classmethod
    def of(cls, controller: Any) -> type[Law]:
        if isinstance(controller, type) and issubclass(controller, Law):
            return controller
        # A class that declares nothing keeps the separate environments of the first release.
        members = {"wrapped": staticmethod(controller), "shares_loop": hasattr(controller, "needs")}
        return type(cls.__name__, (cls,), members)

    @classmethod
    def needs_leaders(cls, settings: ControllerSettings) -> bool:
        return "leaders" in _needs_of(cls.wrapped)

    def __init__(self, context: Context) -> None:
        self.context, self._name = context, context.settings.name
        self._instances = [self._build() for _ in range(context.worlds)]
        first = self._instances[0]
        self.group, self.needs = getattr(first, "group", Law.group), _needs_of(first)
        if self.group not in get_args(Group):
            raise InputError(self._unknown("group", self.group, get_args(Group)))
        for need in sorted(self.needs.difference(NEEDS)):  # the class may mean something else
            warn(self._unknown("need", need, NEEDS))

    def __call__(self, seen: Measurements) -> Floats:
        if len(self._instances) == 1:
            return self._ask(self._instances[0], seen)
        parts = enumerate(self._instances)
        return np.concatenate([self._ask(each, seen.in_world(k, self.links)) for k, each in parts])

    def reset(self, world: int) -> None:
        self._instances[world] = self._build()

    def _unknown(self, what: str, name: object, known: tuple[str, ...]) -> str:
        hint = suggest(str(name), known)
        return f"controller {self._name} has the unknown {what} {name!r}. {hint}"

    def _build(self) -> Controller:
        try:
            instance = self.wrapped(self.context)
        except Exception as error:
            raise InputError(
                f"controller {self._name} could not be built as Class(context): {_describe(error)}"
            ) from error
        if not callable(instance):
            raise InputError(f"controller {self._name} needs a method __call__(self, seen).")
        return instance

    def _ask(self, instance: Controller, seen: Measurements) -> Floats:
        try:
            commands = np.asarray(instance(seen), dtype=float)
        except Exception as error:
            raise BreakdownError(f"controller {self._name} raised {_describe(error)}") from error
        if commands.shape != seen.velocities.shape:
            raise InputError(
                f"controller {self._name} returned shape {commands.shape}; it should return "
                f"{seen.velocities.shape}, one row for each robot."
            )
        return commands


def _needs_of(controller: Any) -> frozenset[str]:
    """Only words declare a need; any other `needs` is the controller's own business."""
    needs = getattr(controller, "needs", ())
    needs = [needs] if isinstance(needs, str) else needs
    listed = isinstance(needs, set | frozenset | list | tuple)
    return frozenset(need for need in needs if isinstance(need, str)) if listed else frozenset()


def _describe(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
