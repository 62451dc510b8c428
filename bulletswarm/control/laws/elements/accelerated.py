"""The element law on a virtual swarm that has no lag, which the bodies then follow.

Each robot keeps how far its virtual twin has moved, and how far it has moved itself, and sends
both. A virtual link is the measured one, less the bodies' travel, plus the twins'.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bulletswarm.control.gains import Gains, PlantModel, design_gains, tracking_gains
from bulletswarm.control.law import Context
from bulletswarm.control.laws.elements.laws import ElementLaw
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.jit.kernels import monomorphic
from bulletswarm.sensing.link_filter import TIMEOUT
from bulletswarm.sensing.readings import LinkSamples, Measurements, Messages, share_of

# Times the geometric mean of the plain law's shortest and longest time constants
_HORIZONS = {"velocity": 4.5, "force": 4.0}
_LONGEST_HORIZON = 120.0  # s
_LEAST_SPEED = 0.03  # m/s; a short way does not take the whole of a designed horizon
_ANCHORING = 0.25  # the rate at which measurements correct the travel, times the total lag
_YIELDING = 0.15  # the rate at which a twin gives way to its body, times the total lag
_TRANSIENT = 12.0  # times 1 / c₀: six time constants of the twins' softest mode
_JITTER = 2.0  # lost messages are designed for as this many times their mean cost in age


class _Anchors(NamedTuple):
    """The estimate of each link before anyone moved, averaged over the measurements."""

    places: Floats  # (L, d) m
    weights: Floats  # (L,) measurements in the average
    most_weight: float


class ElementAccelerated(ElementLaw):
    """The accelerated law. Its `gains` and `plant` are those of the virtual swarm."""

    needs = frozenset({"compass"})  # the messages are vectors
    reads = frozenset({"coupling", "target", "horizon"})
    redesigns = False  # its horizon and its memories depend on the plant too
    outbox: Floats  # (worlds × N, 3 d + 1): the twin's travel and velocity, its own, and the step

    def __init__(self, context: Context) -> None:
        if context.settings.relay:
            raise InputError(
                f"{context.settings.name} has another use for the radio. Set controller.relay = "
                "false, or use element-matching."
            )
        formation = context.formation
        period = context.period
        body = context.plant
        turns = formation.rank == formation.dimension and context.settings.group != "translation"
        self.group = "rotation" if turns else "translation"
        super().__init__(context)
        plain = design_gains(self.spectrum, body, ControllerSettings())
        rate = plain.stiffness * math.sqrt(self.spectrum.softest * self.spectrum.stiffest)
        rate = math.sqrt(rate) if body.interface == "force" else rate
        lengths = _HORIZONS.get(body.interface, 1.0)  # a twist is refused
        self.horizon = context.settings.horizon or 1 / max(rate / lengths, 1 / _LONGEST_HORIZON)
        self._transient, self._least_share = self._relaxation(plain)
        self._tracking = tracking_gains(body)
        damping = self.gains.damping
        self._tie = damping * min(_YIELDING / body.total_lag, damping / 4)  # 1/s²

        rows = context.worlds * formation.count
        d = formation.dimension
        self._pinned = np.tile(context.held, (context.worlds, 1))
        self._state = np.zeros((rows, 3 * d + 1))
        self._last_velocities = np.zeros((rows, d))
        self.outbox = self._state
        self._sent = np.zeros((math.ceil((self.plant.delay + TIMEOUT) / period), rows, 3 * d + 1))
        links = context.worlds * len(self.links)
        self._virtual = LinkSamples.zeros(links, d)
        memory = (body.total_lag + context.radio_delay) / _ANCHORING
        self._anchors = _Anchors(np.zeros((links, d)), np.zeros(links), 1 + memory / period)

    def design_plant(self) -> PlantModel:
        period = self.context.period
        late = self.context.radio_delay
        delay = late + (_JITTER - 1) * (late % period)
        return PlantModel("force", math.inf, (), hold=period / 2, delay=delay)

    def __call__(
        self, seen: Measurements, stiffer: Floats | None = None, more_damped: Floats | None = None
    ) -> Floats:
        dt = self.context.period
        state = self._state
        twin, speed, travel = np.split(state[:, :-1], 3, axis=1)
        travel += dt / 2 * (self._last_velocities + seen.velocities) * (state[:, -1:] > 0)
        self._last_velocities[:] = seen.velocities

        measured = LinkSamples(seen.relative_positions, seen.relative_velocities, seen.valid)
        heard = Messages(np.ascontiguousarray(seen.inbox), seen.received, seen.fresh)
        ends = (seen.observer, seen.neighbour)
        fresh = _link_twins(ends, measured, heard, state, self._sent, self._anchors, self._virtual)
        virtual = replace(seen, velocities=speed, exact=seen.exact and fresh)
        virtual.relative_positions, virtual.relative_velocities, virtual.valid = self._virtual
        time = dt * state[:, -1]
        share = np.maximum(
            (self._transient / np.maximum(time, self._transient)) ** 2, self._least_share
        )
        # A body that is long overdue must be blocked, and holds its twin back.
        tie = self._tie * (time[:, None] > 2 * self.horizon)
        change = dt * (super().__call__(virtual, share) + tie * (travel - twin))
        twin += dt * (speed + change / 2)
        speed += change
        np.copyto(twin, travel, where=self._pinned)
        np.copyto(speed, seen.velocities, where=self._pinned)
        pull, drag = self._follow(twin - travel, self.horizon - time)
        state[:, -1] += 1
        self._sent[state[:, -1].astype(int) % len(self._sent), np.arange(len(state))] = state
        if stiffer is not None:
            pull = pull * stiffer
        if more_damped is not None:
            drag = drag * more_damped
        return pull[:, None] * (twin - travel) - drag[:, None] * seen.velocities

    def reset(self, world: int) -> None:
        super().reset(world)
        for array in (self._state, self._anchors.weights):
            array[share_of(world, self.context.worlds, len(array))] = 0.0

    def _relaxation(self, plain: Gains) -> tuple[float, float]:
        """The time for which the twins keep their whole stiffness, and the share that they fall to.

        Biased links push a swarm with no leaders along, as fast as its law is stiff. So once the
        twins have settled, they become as slow as the plain law.
        """
        own = self.gains
        context = self.context
        anchored = len(context.leaders) >= (
            context.formation.rank if self.group == "rotation" else 1
        )
        if anchored or not (own.damping and own.stiffness):
            return 1.0, 1.0
        mobility = plain.stiffness / (plain.damping or 1.0)
        transient = _TRANSIENT / own.damping + context.radio_delay
        return transient, min(mobility * own.damping / own.stiffness, 1.0)

    def _follow(self, errors: Floats, left: Floats) -> tuple[Floats, Floats]:
        """The gains that arrive in the time `left` with the least effort, up to a leader's."""
        most = self._tracking
        if self.context.settings.horizon is None:
            left = np.minimum(left, np.linalg.norm(errors, axis=1) / _LEAST_SPEED)
        if self.context.interface != "force":
            return 1 / np.maximum(left, 1 / most.stiffness), np.zeros(len(errors))
        left = np.maximum(left, math.sqrt(6 / most.stiffness))
        return 6 / left**2, np.minimum(4 / left, most.damping)


@monomorphic
def _link_twins(
    ends: tuple[Ints, Ints],
    measured: LinkSamples,
    messages: Messages,
    state: Floats,
    sent: Floats,
    anchors: _Anchors,
    virtual: LinkSamples,
) -> bool:
    """Fill `virtual`, and tell whether every message is of the last step.

    A message is compared with the robot's own of the same step, so that a late one is only late:
    it puts no drag on the motions that the energy leaves free.
    """
    d = virtual.positions.shape[1]
    fresh = True
    for link, robot in enumerate(ends[0]):
        theirs = messages.inbox[link]
        age = state[robot, -1] - theirs[-1]
        virtual.valid[link] = measured.valid[link] and messages.received[link] and age < len(sent)
        fresh &= age == 0
        if virtual.valid[link]:
            own = sent[int(theirs[-1]) % len(sent), robot]
            weight = anchors.weights[link] = min(anchors.weights[link] + 1, anchors.most_weight)
            for a in range(d):
                place = measured.positions[link, a] - (theirs[2 * d + a] - own[2 * d + a])
                anchors.places[link, a] += (place - anchors.places[link, a]) / weight
                virtual.positions[link, a] = anchors.places[link, a] + (theirs[a] - own[a])
                virtual.velocities[link, a] = theirs[d + a] - own[d + a]
    return fresh
