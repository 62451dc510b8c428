"""The one interface of everything that commands a swarm: laws, policies and users' classes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np

from bulletswarm.control.gains import Gains, PlantModel, Spectrum, design_gains
from bulletswarm.control.laws.elements.energy import Energy
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.control.surroundings import KeepOut
from bulletswarm.core.arrays import Bools, Floats, Group, Interface
from bulletswarm.errors import InputError, warn
from bulletswarm.geometry.formation import Formation
from bulletswarm.geometry.graphs import Graph
from bulletswarm.sensing.readings import Links, Measurements
from bulletswarm.sensing.settings import RadioSettings

NEEDS = (
    "compass",  # one frame for all robots, as it compares directions with the reference's
    "leaders",  # robots that follow the plan; some are chosen if the scenario names none
    "position",  # each robot's estimate of its own
    "obstacles",  # where they are from each robot
    "deformation",  # that the plan asks of the shape, for the robots that are told of it
)


class MotionLimits(NamedTuple):
    """What a law that plans its own motion has to keep to. A mixed swarm has the tightest."""

    keep_out: KeepOut
    low: Floats  # (3,) m, a corner of the box for robots' centres; infinite where there is no wall
    high: Floats
    speed: float  # m/s
    acceleration: float  # m/s²


@dataclass(frozen=True)
class Context:
    """The shape to hold and the robots that hold it, which a controller is built with.

    Robots are numbered by their slots.

    Attributes:
        formation: The shape to hold, with its mesh.
        interface: What a command means, which is `"force"`, `"velocity"` or `"twist"`.
        limit: The largest command that a robot follows, in N/kg or m/s.
        period: The time between calls of the controller, in seconds.
        leaders: The robots that follow the plan, whatever they are commanded.
        options: The scenario's `controller.options`.
        robot: The instance's own slot if its class has `per_robot = True`, and otherwise None.
    """

    formation: Formation
    settings: ControllerSettings
    plant: PlantModel
    period: float
    leaders: tuple[int, ...] = ()
    scale_band: tuple[float, float] | None = None
    designs_weights: bool = False  # the formation's are placeholders for a law that can
    worlds: int = 1  # independent swarms, one after another in every array
    graph: Graph | None = None  # None: the law's own mesh
    grounded: tuple[int, ...] = ()  # robots that stay on the floor, whatever they are commanded
    radio: RadioSettings = field(default_factory=RadioSettings)
    compass: bool = True  # all robots measure and act in one frame
    headings_drift: bool = False  # their frames part slowly, even with a compass
    # The last gains that were designed, if any, for tuning to start from
    designed: list[Gains] = field(default_factory=list, repr=False, compare=False)
    robot: int | None = None
    motion_limits: MotionLimits | None = field(default=None, repr=False, compare=False)

    @property
    def interface(self) -> Interface:
        return self.plant.interface

    @property
    def limit(self) -> float:
        return self.plant.limit

    @property
    def options(self) -> dict[str, Any]:
        return self.settings.options

    @property
    def radio_delay(self) -> float:
        """The mean age of a message beyond the one step that it always takes, in seconds."""
        return self.radio.lateness(self.period)

    @property
    def held(self) -> Bools:
        """The coordinates that no command moves, (N, d)."""
        held = np.zeros(self.formation.points.shape, dtype=bool)
        held[list(self.leaders)] = held[list(self.grounded), 2:] = True
        return held

    def design_gains(self, softest: float, stiffest: float) -> Gains:
        """Design gains for your own energy, by the rule that the shipped laws use.

        Gains that the scenario sets are kept, and the others are designed round them.

        Args:
            softest: The least eigenvalue of the energy's Hessian in formation, leaving out the
                motions that the law leaves free.
            stiffest: The greatest eigenvalue, which has to be above 0.

        Returns:
            An object with the attributes `stiffness`, `damping` and `viscosity`.

        Raises:
            InputError: If the eigenvalues are negative, infinite or out of order.
        """
        if not 0 <= softest <= stiffest < np.inf or not stiffest:
            raise InputError(f"design_gains needs 0 ≤ {softest} ≤ {stiffest}, the latter above 0")
        gains = design_gains(Spectrum(softest, stiffest), self.plant, self.settings)
        self.designed[:] = [gains]
        return gains


@runtime_checkable
class Controller(Protocol):
    """The protocol that a control law of your own follows. You need not inherit from it.

    Give the class to `simulate` as `controller`, or name it as `module:Class`. It is built anew at
    each reset, and whenever the shape or the set of robots changes. All the attributes are
    optional.

    The shapes below are those of a class that commands the whole swarm. With `per_robot`, an
    instance is called with `RobotMeasurements`, and its command, `outbox` and `reference` are its
    own robot's row.

    Args:
        context: The shape to hold and the robots that hold it.

    Attributes:
        per_robot (bool): A class attribute. If it is True, each robot has an instance, which is
            given only that robot's data.
        group (str): The motions that the law leaves free, which do not count as error. It is
            `"translation"` by default, or `"rotation"`, `"scaling"`, `"similarity"` or `"affine"`.
        needs (set[str]): A class attribute that may hold `"compass"`, `"leaders"`, `"position"`,
            `"obstacles"` and `"deformation"`. The first refuses a scenario with no compass, the
            second has leaders chosen, and the others add to the measurements.
        outbox (Floats): An array (N, m). After each call, the radio sends row i from robot i.
            None is silence.
        sending (Bools): An array (N,), which is false for the robots that do not send their row.
        log (dict): Numbers or arrays by name, which are copied into the run's `signals` after each
            call.
        reference (Callable): A method that takes the time and returns the shape, (N, d), to judge
            the swarm against in place of the formation.
    """

    def __init__(self, context: Context) -> None: ...

    def __call__(self, seen: Measurements) -> Floats:
        """Compute the commands for one control step.

        Args:
            seen: What the robots measure and hear in this step.

        Returns:
            The commands, (N, d), each in its robot's own frame. They are in N/kg on the `force`
            interface and in m/s on `velocity`. On `twist` they are (N, 2), with a speed in m/s and
            a turn rate in rad/s.
        """
        ...


class Law:
    """A `Controller` for several worlds at once, with a default for all that the stack asks.

    This one commands nothing. `links`, `energy` and `shape` describe one world.
    """

    group: Group = "translation"
    needs: frozenset[str] = frozenset()
    reads: ClassVar[frozenset[str]] = frozenset()  # its optional keys of `[controller]`
    shares_loop: ClassVar[bool] = True  # a vector environment may step its swarms together
    redesigns: ClassVar[bool] = False  # one instance then serves worlds whose link faults differ
    # The robots that guidance steers along the plan. Unless that is "some", each robot has a path
    # of its own, and `controller.stiffness` and `damping` are the gains with which it follows it.
    guided: ClassVar[Literal["some", "all", "none"]] = "some"
    preview: Floats | None = None  # s from now, at which `seen.planned` has each robot's plan
    gains: Gains | None = None
    tunable_options: Mapping[str, float] = {}  # of `controller.options`, at their present values
    outbox: Floats | None = None  # (worlds × N, m), sent after each call
    sending: Bools | None = None  # (worlds × N,), the robots that send their row; None: all
    signals: Mapping[str, Floats] = {}  # what the first world logged in the last call
    on_any_graph = True  # its links are the graph's, where there is one, and not the mesh's
    reads_headings = False  # it is given them on every interface, and not only on `twist`
    has_reference = False  # it is judged against `references`, not `shape`

    def __init__(self, context: Context) -> None:
        self.context = context

    @classmethod
    def needs_leaders(cls, settings: ControllerSettings) -> bool:
        """Whether it needs leaders. This is asked first, as they are part of its context."""
        return "leaders" in cls.needs

    @classmethod
    def works_on(cls, measure: str, settings: ControllerSettings) -> bool:
        """Whether it takes this measure. If not, relative positions are estimated for it."""
        return measure == "position"

    def __call__(self, seen: Measurements) -> Floats:
        """Compute the commands (worlds × N, d), once in each step, as a law may have memory."""
        return np.zeros_like(seen.velocities)

    @cached_property
    def links(self) -> Links:
        """The links that it measures in one world."""
        formation, graph = self.context.formation, self.context.graph
        if graph:
            return Links(graph.count, *np.ascontiguousarray(graph.edges.T))
        return Links.from_pairs(formation.count, formation.edges)

    def energy(self, positions: Floats) -> float:
        """The energy of true positions (N, d), for the record: by default, that of its group."""
        return self._group_energy.value(positions)

    def shape(self) -> Floats:
        """The shape that it now aims for, (N, d), up to its group."""
        return self.context.formation.points

    def references(self, times: Floats) -> Floats:
        """The shapes to judge it by, (worlds, N, d), at each world's time."""
        raise NotImplementedError

    def reshaping(self, times: Floats) -> Floats | None:
        """The shape that it is judged by less its formation's, for each world or all; or None."""
        points = self.context.formation.points
        shape = self.references(times) if self.has_reference else self.shape()
        return None if shape is points else shape - points

    def gains_of(self, world: int) -> Gains | None:
        """One world's gains, which differ from `gains` once it has been redesigned."""
        return self.gains

    def redesign(self, world: int, plant: PlantModel) -> None:
        """Give one world the gains for another plant."""

    def reset(self, world: int) -> None:
        """Forget what one world has been through."""

    def warn_about_unread_keys(self) -> None:
        """Warn of keys that this law ignores. They are allowed, so one scenario serves all laws."""
        settings = self.context.settings
        if unread := [key for key in settings.optional_keys() if key not in self.reads]:
            keys = " and ".join(f"controller.{key}" for key in unread)
            warn(f"{settings.name} does not use {keys}.")

    @cached_property
    def _group_energy(self) -> Energy:
        return Energy(self.context.formation, self.context.settings.group or self.group)


class Brake(Law):
    """Stops every robot: the last resort when the shape that is left cannot be held."""

    def __init__(self, context: Context, damping: float) -> None:
        self.context = context
        self._damping = damping

    def __call__(self, seen: Measurements) -> Floats:
        return -self._damping * seen.velocities
