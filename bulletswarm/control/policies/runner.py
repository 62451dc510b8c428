"""Runs a function from observations to actions on a control stack.

The environments and `run` share this, so a policy meets the same numbers in both. The scenario's
law stays in the stack, and gives the policy its links, its group and any commands that it adds to.
"""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from bulletswarm.control.law import Law
from bulletswarm.control.laws.gradient import GradientLaw
from bulletswarm.control.policies import actions as action_modes
from bulletswarm.control.policies.observation import ObservationV1
from bulletswarm.control.policies.observation_v0 import ObservationV0
from bulletswarm.control.stack import ControlStack
from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.core.user_code import describe_fault
from bulletswarm.errors import BreakdownError, InputError, suggest
from bulletswarm.robots.model import GRAVITY
from bulletswarm.sensing.readings import Restarted

MOST_RATE = 3.0  # rad/s, of an action of 1
_BOUND = 100.0  # m and m/s; more for a shape whose links are that long


@dataclass(frozen=True)
class EnvSpec:
    """The arguments of an environment that decide what its numbers mean."""

    version: int = 1
    action_mode: str = "direct"
    neighbours: int | None = None
    observe: Callable[[Floats], ArrayLike] | None = None  # a task's own rows, from the usual ones
    bound: float | None = None  # on every observed number; by default, one that suits the shape
    messages: int | None = None  # numbers in each; by default `radio.size`, unless the law flies

    def __post_init__(self) -> None:
        if self.version not in (0, 1):
            raise InputError(f"version is {self.version!r}; give 0 or 1.")
        modes = [*action_modes.ACTION_MODES, *(["rates"] if self.version else [])]
        if self.action_mode not in modes:
            newer = self.action_mode == "rates"
            hint = "It needs version 1." if newer else suggest(str(self.action_mode), modes)
            raise InputError(f"There is no action mode {self.action_mode!r} here. {hint}")
        for name, least in (("neighbours", 1), ("messages", 0)):
            given = getattr(self, name)
            whole = isinstance(given, Integral) and not isinstance(given, bool)
            if given is not None and not (whole and least <= given <= 1000):
                raise InputError(f"{name} is {given!r}; give a whole number from {least} to 1000.")
        if self.messages and not self.version:
            raise InputError("Robots send no messages in version 0. Give version=1.")

    @property
    def commands_all(self) -> bool:
        """Whether the leaders obey their actions too, as each robot is told its goal."""
        return self.version == 1 and self.action_mode in ("direct", "rates")


@dataclass(frozen=True)
class Actor:
    """A policy that is ready to act in the swarms of one stack."""

    act: Callable[[Floats], ArrayLike]  # from the rows (M, row size) of all swarms
    reset: Callable[[int], None] | None = None  # clears the memory of one swarm


@dataclass(frozen=True)
class PolicySpec:
    """A policy as a controller. Without `make_actor`, an environment brings the actions."""

    name: str
    env_spec: EnvSpec
    make_actor: "Callable[[PolicyRunner], Actor] | None" = None
    law: str | None = None  # that it was trained beside


class Observation(Protocol):
    """The usual observation of one version of the environments."""

    width: int  # the most neighbours in a row
    size: int  # of a row

    def update(self, restarted: Restarted, actions: Floats) -> None:
        """Follow the stack after it has observed, with the actions (M, 4) that were last flown."""

    def fill(self, bound: float, rows: Floats) -> None:
        """Write each working robot's row, with no number beyond ±`bound`."""


class PolicyRunner:
    """Encodes a stack's observations and decodes actions, with a row for each of its M robots."""

    def __init__(
        self, stack: ControlStack, policy: PolicySpec, dimension: int, *, only_user: bool = True
    ) -> None:
        """`dimension` is the greatest of the scenario's shapes.

        Unless this is the policy's `only_user`, other runners fly it at the same time.
        """
        self.stack = stack
        self.policy = policy
        self.dimension = dimension
        self.flies_one_swarm = only_user and stack.worlds == 1
        self.env_spec = spec = policy.env_spec
        law = stack.law_of(0)
        robots = len(stack.active)
        if spec.action_mode == "gains" and not isinstance(law, GradientLaw):
            raise InputError(
                f"Action mode 'gains' needs a law with gains, and {law.context.settings.name} "
                "has none. Set controller.name to an element law or a baseline."
            )
        interface = law.context.interface
        self.command_size = action_modes.action_size(spec.action_mode, dimension, interface)
        self.messages = _message_size(spec, law)
        self.action_size = self.command_size + self.messages
        self.observation: Observation = (
            ObservationV1(stack, spec.neighbours, self.messages)
            if spec.version
            else ObservationV0(stack, spec.neighbours, dimension)
        )
        self.width = self.observation.width
        longest = np.abs(law.links.differences(law.shape())).max(initial=0.0)
        self.bound = spec.bound or max(_BOUND, 4 * longest)
        blank = np.zeros((robots, self.observation.size), np.float32)
        self.row_size = (self._task_rows(blank) if spec.observe else blank).shape[1]
        self._last_actions = np.zeros((robots, 4))
        self._actor = policy.make_actor(self) if policy.make_actor else None

    def reset_policy(self, worlds: Restarted) -> None:
        """Let a policy that has a memory clear it, for these swarms."""
        if self._actor and self._actor.reset:
            for world in worlds:
                self._actor.reset(world)

    def update(self, restarted: Restarted) -> None:
        """Follow the stack, after it has observed a step of all worlds or the start of some."""
        self.reset_policy(restarted)
        self.observation.update(restarted, self._last_actions)

    def observe(self) -> Floats:
        """The observation as a new float32 array (M, row size). A failed robot's row is zero."""
        active = self.stack.active
        has_task = self.env_spec.observe is not None
        rows = np.empty((len(active), self.observation.size), np.float32)
        self.observation.fill(float(np.inf if has_task else self.bound), rows)
        if not active.all():
            rows[~active] = 0.0
        return self._task_rows(rows).clip(-self.bound, self.bound) if has_task else rows

    def neighbours(self) -> Ints:
        """The number in its swarm of each neighbour that was last observed, (M, width), or −1."""
        assert isinstance(self.observation, ObservationV1)
        return self.observation.neighbours()

    def act(self, rows: Floats) -> Floats:
        """Ask the policy for its actions, (M, action size) within ±1."""
        assert self._actor is not None
        name = self.policy.name
        shape = (len(rows), self.action_size)
        try:
            actions = np.asarray(self._actor.act(rows), dtype=float)
        except InputError:
            raise
        except Exception as error:
            raise BreakdownError(f"the policy {name} raised {describe_fault(error)}") from error
        if actions.size != shape[0] * shape[1]:
            raise InputError(
                f"The policy {name} returned shape {actions.shape}; in action mode "
                f"'{self.env_spec.action_mode}' it should return {shape[1]} numbers for each of "
                f"{shape[0]} robots."
            )
        if not np.isfinite(actions).all():
            raise BreakdownError(f"the action of the policy {name} is not finite")
        return actions.reshape(shape).clip(-1.0, 1.0)

    def commands(self, actions: Floats) -> Floats:
        """Turn actions (M, action size) within ±1 into commands by slot, and post any messages."""
        stack, mode = self.stack, self.env_spec.action_mode
        if self.messages:
            stack.perception.messages = actions[:, self.command_size :].copy()
            actions = actions[:, : self.command_size]
        self._last_actions[:, : self.command_size] = actions
        if self.env_spec.version and stack.lost_shape:
            stack.rates[:] = np.nan
            return stack.law(stack.seen)
        if mode != "rates":
            by_slot = actions.take(stack.members, axis=0)
            return action_modes.commands_for(by_slot, mode, stack.law, stack.seen)
        stack.rates[:] = actions * [GRAVITY, *[MOST_RATE] * 3] + [GRAVITY, 0, 0, 0]
        stack.rates[~stack.active] = np.nan
        return np.zeros_like(stack.seen.velocities)

    def decide(self) -> Floats:
        """Observe, act, and return the commands by slot."""
        return self.commands(self.act(self.observe()))

    def _task_rows(self, usual: Floats) -> Floats:
        assert self.env_spec.observe is not None
        rows = np.array(self.env_spec.observe(usual), dtype=np.float32)
        if rows.ndim != 2 or len(rows) != len(usual):
            raise InputError(
                f"The task's observe() returned shape {rows.shape}; it should return a row for "
                f"each of the {len(usual)} that it is given."
            )
        return rows


def _message_size(spec: EnvSpec, law: Law) -> int:
    """The numbers that each robot sends. The radio serves either the policy or the law."""
    if spec.messages is None:
        return (law.context.radio.size or 0) if spec.commands_all else 0
    if spec.messages and law.outbox is not None and not spec.commands_all:
        raise InputError(
            f"In action mode '{spec.action_mode}' the radio carries the messages of "
            f"{law.context.settings.name}. Use action_mode='direct', or messages=0."
        )
    return int(spec.messages)
