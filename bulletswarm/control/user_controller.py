"""A user's controller class as a law: what it sends, logs and aims for, and its faults."""

import inspect
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, ClassVar, get_args

import numpy as np

from bulletswarm.control.law import NEEDS, Context, Controller, Law
from bulletswarm.control.per_robot import (
    OWN_NAMES,
    MisuseError,
    RobotInstances,
    RobotMeasurements,
    as_numbers,
    is_per_robot,
)
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.core.arrays import Bools, Floats, Group
from bulletswarm.core.user_code import describe_fault, file_of
from bulletswarm.errors import BreakdownError, InputError, suggest, warn
from bulletswarm.sensing.readings import Measurements

# NumPy takes None for an array of objects with no dimensions.
_ABOUT_NONE = re.compile(r"None|dtype\('O'\)|array of dimension 0|zero-dimensional|has 0\b")
_ABOUT_NO_COLUMNS = re.compile(r"\(\d+, ?0\)|\(0,\)|axis 1 with size 0")
_WHOLE_LINKS = "Set sensing.measure = 'position'"
_REMEDIES = {  # for what `seen` may lack
    "relative_positions": _WHOLE_LINKS,
    "relative_velocities": _WHOLE_LINKS,
    "bearings": "Set sensing.measure = 'bearing' or 'position'",
    "ranges": "Set sensing.measure = 'range' or 'position'",
    "positions": "Give the class needs = {'position'}",
    "obstacles": "Give the class needs = {'obstacles'}",
    "deformations": "Give the class needs = {'deformation'}",
}


class ControllerAdapter(Law):
    """Runs one instance of a user's `Controller` in each world, or one for each robot.

    A class may have an `outbox`, a `sending`, a `log` or a `reference` for purposes of its own.
    They count only as a table of numbers, a bool for each robot, a dictionary and a method of one
    argument.
    """

    wrapped: ClassVar[Any]
    reads_headings = True

    @classmethod
    def of(cls, controller: Any) -> type[Law]:
        """Wrap a user's class. A subclass of `Law` is returned as it is."""
        if isinstance(controller, type) and issubclass(controller, Law):
            return controller
        # A class that declares nothing keeps the separate environments of the first release.
        shares_loop = hasattr(controller, "needs") or is_per_robot(controller)
        members = {"wrapped": staticmethod(controller), "shares_loop": shares_loop}
        return type(cls.__name__, (cls,), members)

    @classmethod
    def needs_leaders(cls, settings: ControllerSettings) -> bool:
        return "leaders" in _needs_of(cls.wrapped)

    @classmethod
    def works_on(cls, measure: str, settings: ControllerSettings) -> bool:
        return True

    def __init__(self, context: Context) -> None:
        self.context = context
        self._name = context.settings.name or ""
        self._instances = [self._build_world() for _ in range(context.worlds)]
        first = self._instances[0]
        if isinstance(first, RobotInstances):
            first = first.instances[0]
        file = file_of(first) or file_of(first.__call__)
        self._place = self._name if file in self._name else f"{self._name} ({file})"
        self.group = getattr(first, "group", Law.group)
        self.needs = _needs_of(first)
        if self.group not in get_args(Group):
            raise InputError(self._unknown("group", self.group, get_args(Group)))
        for need in sorted(self.needs.difference(NEEDS)):  # the class may mean something else
            warn(self._unknown("need", need, NEEDS))
        self.has_reference = _takes_one_argument(getattr(first, "reference", None))
        self._logged: dict[str, tuple[int, ...]] = {}
        self._left_out: set[object] = set()
        self._doubts_sending = False
        self._shapes: Floats | None = None
        self._fault: BreakdownError | None = None
        self._answered = False
        self._gather_messages()

    def __call__(self, seen: Measurements) -> Floats:
        if self._fault:
            raise self._fault
        if len(self._instances) == 1:
            commands = self._ask(self._instances[0], seen)
        else:
            parts = enumerate(self._instances)
            answers = [self._ask(each, seen.in_world(k, self.links)) for k, each in parts]
            commands = np.concatenate(answers)
        self._gather_messages()
        self.signals = self._copy_of_log()  # now, as it may hold arrays of `seen`
        return commands

    def reset(self, world: int) -> None:
        self._instances[world] = self._build_world()
        self._fault = None

    def references(self, times: Floats) -> Floats:
        """Ask for the references. A later fault is raised at the next call, to keep the record."""
        try:
            self._shapes = np.array(list(map(self._reference, self._instances, times.tolist())))
        except InputError as error:
            if self._shapes is None:
                raise
            self._fault = self._fault or BreakdownError(str(error))
        return self._shapes

    def energy(self, positions: Floats) -> float:
        return np.nan if self.has_reference else super().energy(positions)

    def _copy_of_log(self) -> dict[str, Floats]:
        log = getattr(self._instances[0], "log", None)
        signals = {}
        if isinstance(log, np.ndarray):
            self._leave_out(None, "`log` is an array; make it a dictionary of named arrays")
        for name, value in log.items() if isinstance(log, Mapping) else ():
            signal = None if name in self._left_out else as_numbers(value)
            if signal is None or not (isinstance(name, str) and name.isprintable()):
                self._leave_out(name, f"log[{name!r}] is not an array of numbers under a name")
            elif self._logged.setdefault(name, signal.shape) == signal.shape:
                signals[name] = signal
            elif isinstance(value, list):  # a history that the class keeps for itself
                self._leave_out(name, f"log[{name!r}] is a list that changes its length")
            else:
                raise InputError(
                    f"controller {self._place}: log[{name!r}] has shape {signal.shape}, after "
                    f"{self._logged[name]}. A signal keeps one shape; the record adds the time."
                )
        return signals

    def _leave_out(self, name: object, why: str) -> None:
        if name not in self._left_out:
            self._left_out.add(name)
            warn(f"controller {self._place}: {why}, so it is not recorded")

    def _gather_messages(self) -> None:
        """Fill `outbox` and `sending`. A world whose instance has no outbox is silent."""
        count = self.context.formation.count
        sending = np.zeros(len(self._instances) * count, dtype=bool)
        for world, instance in enumerate(self._instances):
            box: Any = getattr(instance, "outbox", None)
            if not (isinstance(box, np.ndarray) or _is_table(box, count)):
                continue
            known = self.outbox
            width = np.shape(box if known is None else known)[-1:]
            if np.shape(box) != (count, *width) or as_numbers(box) is None:
                raise InputError(
                    f"controller {self._place}: `outbox` has shape {np.shape(box)}. It should be "
                    f"real numbers of shape ({count}, {'m' if known is None else width[0]}), a "
                    "row for each robot, and keep that shape."
                )
            if self.outbox is None:
                self.outbox = np.zeros((len(sending), *width))
            rows = slice(world * count, (world + 1) * count)
            self.outbox[rows] = box
            sending[rows] = self._senders(instance)
        self.sending = sending

    def _senders(self, instance: Any) -> Bools | bool:
        """The robots that send their row of an instance's outbox."""
        sending = getattr(instance, "sending", None)
        count = self.context.formation.count
        if sending is None or callable(sending):
            return True
        with suppress(TypeError, ValueError):
            flags = np.asarray(sending)
            if flags.dtype == bool and flags.shape == (count,):
                return flags
        if not self._doubts_sending:
            self._doubts_sending = True
            warn(
                f"controller {self._place}: `sending` is not {count} bools, one for each robot, "
                "so all robots send"
            )
        return True

    def _reference(self, instance: Any, time: float) -> Floats:
        try:
            shape = np.asarray(instance.reference(time), dtype=float)
        except MisuseError as error:
            raise InputError(f"controller {self._place}: {error}") from None
        except Exception as error:
            raise InputError(
                f"controller {self._name}: reference({time:g}) raised {describe_fault(error)}"
                + ("" if time else ". It is first asked before the first call.")
            ) from error
        wanted = self.context.formation.points.shape
        if shape.shape != wanted or not np.isfinite(shape).all():
            raise InputError(
                f"controller {self._place}: reference({time:g}) has shape {shape.shape}. It should "
                f"be finite numbers of shape {wanted}, a row for each robot."
            )
        return shape

    def _unknown(self, what: str, name: object, known: tuple[str, ...]) -> str:
        hint = suggest(str(name), known)
        return f"controller {self._name} has the unknown {what} {name!r}. {hint}"

    def _build_world(self) -> Any:
        if not is_per_robot(self.wrapped):
            return self._build(self.context)
        try:
            return RobotInstances(self._build, self.context)
        except MisuseError as error:
            raise InputError(f"controller {self._name}: {error}") from None

    def _build(self, context: Context) -> Controller:
        try:
            instance = self.wrapped(context)
        except Exception as error:
            raise InputError(
                f"controller {self._name} could not be built as Class(context): "
                + describe_fault(error)
            ) from error
        if not callable(instance):
            raise InputError(f"controller {self._name} needs a method __call__(self, seen).")
        return instance

    def _ask(self, instance: Controller, seen: Measurements) -> Floats:
        try:
            commands = np.asarray(instance(seen), dtype=float)
        except MisuseError as error:
            raise InputError(f"controller {self._place}: {error}") from None
        except Exception as error:
            fault = f"controller {self._name} raised {describe_fault(error)}"
            lacks = _other_form(error) or _lacks(error, seen, is_per_robot(self.wrapped))
            if lacks and not self._answered:  # it could never have flown
                raise InputError(f"{fault}.{lacks}") from error
            raise BreakdownError(f"{fault}.{lacks}" if lacks else fault) from error
        self._answered = True
        if commands.shape != seen.velocities.shape:  # twists too, as their shapes are 2D
            raise InputError(
                f"controller {self._name} returned shape {commands.shape}; it should return "
                f"{seen.velocities.shape}, one row for each robot."
            )
        return commands


def _needs_of(controller: Any) -> frozenset[str]:
    """The declared needs. Only words count; any other `needs` is the controller's own business."""
    needs = getattr(controller, "needs", ())
    needs = [needs] if isinstance(needs, str) else needs
    listed = isinstance(needs, set | frozenset | list | tuple)
    return frozenset(need for need in needs if isinstance(need, str)) if listed else frozenset()


def _takes_one_argument(function: Any) -> bool:
    with suppress(TypeError, ValueError):
        inspect.signature(function).bind(0.0)
        return True
    return False


def _is_table(value: Any, rows: int) -> bool:
    numbers = as_numbers(value) if isinstance(value, list) and len(value) == rows else None
    return numbers is not None and numbers.ndim == 2 and numbers.size > 0


def _other_form(error: Exception) -> str:
    """Say what to read instead, if a class has read `seen` as one of the other form would."""
    if not isinstance(error, AttributeError):
        return ""
    if isinstance(error.obj, RobotMeasurements) and error.name in OWN_NAMES:
        own = OWN_NAMES[error.name]
        return (
            f" With per_robot = True, a robot has only its own: read seen.{own}. If the class "
            "commands the whole swarm, rename that attribute."
        )
    if isinstance(error.obj, Measurements) and error.name in OWN_NAMES.values():
        return " For an instance for each robot, give the class the attribute per_robot = True."
    return ""


def _lacks(error: Exception, seen: Measurements, per_robot: bool) -> str:
    """Name the parts of `seen` that are None or empty, if the error may come from reading one."""
    if per_robot and not seen.inbox.shape[1] and _ABOUT_NO_COLUMNS.search(str(error)):
        return (
            " Until some robot has had an outbox, seen.inbox has no columns. Give the length of a "
            "message in __init__, as self.outbox = np.zeros(m)."
        )
    if not _ABOUT_NONE.search(str(error)):
        return ""
    names = OWN_NAMES if per_robot else {}
    return "".join(
        f" It is not given seen.{names.get(name, name)}. {remedy}."
        for name, remedy in _REMEDIES.items()
        if getattr(seen, name) is None
    )
