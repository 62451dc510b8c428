"""Guidance, a law and the safety filter as one object: readings in, commands out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bulletswarm.control import twists
from bulletswarm.control.excitation import PersistentExcitation
from bulletswarm.control.gains import PlantModel
from bulletswarm.control.guidance import Guidance, Leg, Plan
from bulletswarm.control.law import Brake, Law
from bulletswarm.control.per_world import PerWorldLaw
from bulletswarm.control.perception import Perception
from bulletswarm.control.safety import SafetyFilter
from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.geometry import graphs, vectors
from bulletswarm.geometry.formation import Placement
from bulletswarm.jit.kernels import monomorphic
from bulletswarm.robots.model import GRAVITY
from bulletswarm.sensing.readings import LinkRequest, Measurements, Readings, Restarted, share_of
from bulletswarm.sensing.settings import Sensing

_FORESIGHT = 0.1  # s; a command of body rates counts as the tilt that it gives after this


@dataclass(frozen=True)
class MeshEpoch:
    """The mesh that holds from `time` on. A morph or a lost robot begins a new one."""

    time: float  # s
    reference: Floats  # (N, d) m, row i is robot i's slot
    elements: Ints  # (E, 2 to 4) robot numbers
    active: Bools  # (N,) false for robots that have failed
    leaders: tuple[int, ...] = ()  # robot numbers
    colors: Floats | None = None  # (N, 3) in 0 to 1, of the slot that each robot holds
    names: tuple[str, ...] | None = None  # likewise


class ControlStack:
    """Commands the robots of one world, or of several, each on its own plan.

    After `reset`, each control step is `guide(times)`, then `observe(readings)` of the links in
    `request`, then `command()`, after which the radio sends `perception.outbox`. A robot that
    fails says so, through `drop`.

    Readings and commands have a row for each robot. The law's arrays have one for each slot.
    """

    law: Law
    members: Ints  # the robot's row for each of the law's
    request: LinkRequest
    seen: Measurements

    def __init__(
        self,
        placements: Sequence[Placement],
        make_law: Callable[[Placement, int], Law],
        *,
        guidance: Guidance,
        perception: Perception,
        safety: SafetyFilter | None,
        worlds: int = 1,
        per_world: bool = False,
        leaders_obey: bool = False,
        on_rates: bool = False,
        imposed_shape: Callable[[Floats], Floats] | None = None,
    ) -> None:
        """Build the laws of the placements, of which the first is the start's.

        With `per_world`, each world has a law of its own, and otherwise they share one mesh. With
        `leaders_obey`, no robot follows the plan by itself. With `on_rates`, the caller fills
        `rates` before each command. `imposed_shape` gives, from each world's time, the places
        (worlds, N, 3) to judge the robots by instead of the law's shape.
        """
        self._leaders_obey = leaders_obey
        self._on_rates = on_rates
        self.imposed_shape = imposed_shape
        self.guidance = guidance
        self.perception = perception
        self.safety = safety
        self._surroundings = perception.surroundings
        self._relative_estimator = perception.relative_estimator
        self._make_laws = [make_law] * worlds
        self._first = placements[0]
        laws = [make_law(placement, 1 if per_world else worlds) for placement in placements]
        self._laws = {(0, id(each)): law for each, law in zip(placements, laws, strict=True)}
        self.held = self._first  # the current placement, less the slots of failed robots
        self.count = self.held.formation.count
        self.worlds = worlds
        rows = worlds * self.count
        self.commands = np.zeros((rows, 3))  # world frame, after the safety filter
        self.rates = np.full((rows, 4), np.nan)  # or thrust in N/kg and body rates, unfiltered
        self.powered = np.ones(rows, dtype=bool)  # whose motors should run
        self.filtered = np.zeros(rows, dtype=bool)  # the safety filter changed the command
        self.active = np.ones(rows, dtype=bool)  # false once a robot has failed
        self.followers = np.full(rows, -1)  # the law's row for each robot that obeys it
        self.near_floor = perception.near_floor
        self.epochs: list[list[MeshEpoch]] = [[] for _ in range(worlds)]
        self.plans: list[Plan | None] = [None] * worlds
        self.legs: dict[int, Leg | None] = {}  # the present one of each world whose plan has legs
        self.reassigned: set[int] = set()  # the worlds with a new epoch since the last command
        self._turning: set[int] = set()  # the worlds whose plans have headings
        # Each world's placement and the robot in each of its slots, failed or not
        self._assignments: list[tuple[Placement, Ints]]
        self._assignments = [(self._first, np.arange(self.count))] * worlds
        self.lost_shape: str | None = None  # why the robots that remain cannot hold theirs
        self._times: Floats = np.zeros(worlds)
        self._connect(PerWorldLaw(laws, worlds) if per_world else laws[0])
        context = self.law.context
        self._on_twist = context.interface == "twist"
        self._excitation = PersistentExcitation(
            self.count, worlds, context.period, context.interface
        )

    @property
    def plan(self) -> Plan | None:
        """The plan of the first world that has begun. The others' are of the same kind."""
        return next(filter(None, self.plans), None)

    @property
    def working(self) -> Ints:
        """The numbers of the robots that hold a slot, which are the same in every world."""
        return self.members[: len(self.members) // self.worlds]

    @property
    def is_led(self) -> bool:
        """Whether the swarm has a place to be at, and not only a shape."""
        return bool(self.law.context.leaders) or self.law.preview is not None

    def reset(
        self, members: Ints, plan: Plan | None, world: int = 0, headings: Floats | None = None
    ) -> None:
        """Start one world on its plan, with robot members[k] on slot k.

        The robots keep any `headings`, (N,) in radians, until the plan gives others.
        """
        rows = share_of(world, self.worlds, len(self.commands))
        self.commands[rows] = self.guidance.applied[rows] = 0.0
        self.filtered[rows] = self.near_floor[rows] = False
        self.active[rows] = self.powered[rows] = True
        self._excitation.reset(rows)
        self.guidance.hold(members + rows.start, self._first.slots)
        self.guidance.face(rows, headings)
        self.plans[world] = plan
        self._turning.discard(world)
        if plan and plan.headings(np.zeros(1)) is not None:
            self._turning.add(world)
        if plan and plan.leg_at(0.0):
            self.legs[world] = None
        self.epochs[world] = []
        self.lost_shape = None
        self._enter(world, self._first, members, time=0.0)

    def redesign(
        self,
        world: int,
        plant: PlantModel,
        sensing: Sensing,
        make_law: Callable[[Placement, int], Law],
    ) -> None:
        """Design one world for its own link faults. It takes `per_world`, or `Law.redesigns`."""
        self.guidance.vary(share_of(world, self.worlds, len(self.commands)), sensing.link_delay)
        self.perception.vary(world, sensing.link_noise)
        self.law.redesign(world, plant)
        if isinstance(self.law, PerWorldLaw):
            self._make_laws[world] = make_law
            self._laws = {key: law for key, law in self._laws.items() if key[0] != world}
        if self.safety:
            self.safety.redesign(world, plant)

    def pause(self, world: int) -> None:
        """Stop one world's motors and plan, and any law of its own, until its reset."""
        self.powered[share_of(world, self.worlds, len(self.commands))] = False
        self.legs.pop(world, None)
        if isinstance(self.law, PerWorldLaw):
            self.law.give(world, Law(self.law_of(world).context))

    def drop(self, robot: int, falls: bool, time: float, positions: Floats) -> None:
        """Take a failed robot out. Its motors are off if it `falls`; otherwise it stays put."""
        self.active[robot] = False
        self.powered[robot] &= not falls
        self.guidance.hold(np.array([robot]), positions[robot])
        dimension = self.held.formation.dimension
        self._enter(0, *self._assignments[0], time)
        if self.held.formation.dimension < dimension and self.plan is None:
            height = positions[self.members, 2].mean()  # a flattened swarm stays where it is
            self.guidance.target[self.members, 2] = max(height, self.held.slots[0, 2])

    def guide(self, times: Floats) -> None:
        """Follow the plan to each world's time. This may change `request`."""
        self._times = times
        plan = self.plan
        self._surroundings.update(times)
        if plan is None:
            return
        for world, present in self.legs.items():
            time = float(times[world])
            if (leg := (self.plans[world] or plan).leg_at(time)) and leg is not present:
                self._begin(world, leg, time)
        if self.lost_shape is not None:
            return
        self.guidance.follow(self.plans, times, self.members, bool(self.legs))
        for world, leg in self.legs.items():
            if self.safety and leg and leg.routed:
                own = self.plans[world] or plan
                self.safety.preview(world, own, times[world], self.guidance.setpoints, self.active)
        for world in self._turning:
            rows = share_of(world, self.worlds, len(self.commands))
            self.guidance.turn(self.plans[world] or plan, times[world], rows, self.active)

    def rejoin(self, world: int) -> None:
        """Go over to one world's plan, which has been made anew from where its robots are."""
        self.guide(self._times)
        self.guidance.forget(share_of(world, self.worlds, len(self.commands)))
        self.perception.forget(world)
        self._show_what_is_ahead()
        if self.law.preview is not None:  # what it has planned is a departure from the old plan
            self.law.reset(world)

    def observe(self, readings: Readings, restarted: Restarted = ()) -> None:
        """Take in a new step of all worlds, or the first of some, and update `seen`."""
        self.perception.observe(readings, self._times, self.plan is not None, restarted)
        self._show_what_is_ahead()

    def command(self, wanted: Floats | None = None) -> Floats:
        """Compute the commands (M, 3), world-frame or twists. `wanted` replaces the law's."""
        self.reassigned.clear()
        if wanted is None:
            wanted = self.law(self.seen)
        wanted = np.require(wanted, float, ("C", "WRITEABLE"))  # the one type that kernels take
        if self._on_twist:
            wanted = twists.point_velocities(wanted, self.seen.headings)
        if self._relative_estimator and type(self.law) not in (Law, Brake):
            # Near the floor there is no room for loops.
            uncertainties = np.where(self.near_floor, 0.0, self._relative_estimator.uncertainties)
            loops = self._excitation.commands(
                uncertainties, self._times, self.held.formation.spacing
            )
            wanted = wanted + loops[self.members, : wanted.shape[1]]
        readings = self.perception.readings
        self.guidance.command(wanted, self.followers, readings.own, self.commands)
        if self.safety:
            self.safety(self.commands, readings, self.active, self.powered, self.filtered)
        applied = self.guidance.applied
        np.subtract(self.commands, self.guidance.told_feedforward, out=applied)
        if self._on_twist:
            for commands in (self.commands, applied):
                commands[:, :2] = twists.twists_of(commands, self.perception.orientations)
        if self._on_rates:
            _as_accelerations(self.rates, self.perception.orientations, self.commands)
        self.perception.post()
        return self.commands

    def current_shape(self) -> Floats:
        """The places (worlds, n, 3) of the working robots, up to the group's motions."""
        if self.imposed_shape:
            return self.imposed_shape(self._times)[:, self.members]
        shape = self.guidance.target.take(self.members, axis=0).reshape(self.worlds, -1, 3)
        if (change := self.law.reshaping(self._times)) is not None:
            shape[..., : change.shape[-1]] += change
        return shape

    def law_of(self, world: int) -> Law:
        """The law that flies one world."""
        return self.law.laws[world] if isinstance(self.law, PerWorldLaw) else self.law

    def placement_of(self, world: int) -> Placement:
        """One world's placement, with the slots of any failed robots."""
        return self._assignments[world][0]

    def elements(self, places: Floats, world: int = 0) -> Ints:
        """The current mesh by robot numbers, or the pairs that the graph joins at these places."""
        law = self.law_of(world)
        graph = self.law.context.graph
        pairs = graphs.undirected(graph.formed(places)) if graph and law.on_any_graph else None
        robots = self.members.reshape(self.worlds, -1)[world] - world * self.count
        return robots[law.context.formation.elements if pairs is None else pairs]

    def _show_what_is_ahead(self) -> None:
        """Give a law with a `preview` each robot's planned path, and the solids that it knows."""
        if (ahead := self.law.preview) is None:
            return
        seen, known = self.seen, self.perception.known
        seen.planned = self.guidance.preview(self.plans, self._times, ahead)[self.members]
        seen.solids = known.table[:, : known.obstacles]
        seen.viewers = self.members * len(known.table) // len(self.commands)

    def _begin(self, world: int, leg: Leg, time: float) -> None:
        """Start one world on a leg, or go on with one that has been prolonged."""
        rows = share_of(world, self.worlds, len(self.commands))
        self.legs[world] = leg
        self.near_floor[rows] = leg.near_floor
        if self.safety:
            self.safety.previews[rows] = 0
        self.guidance.begin(world, leg)
        self._surroundings.allow_floor(leg.near_floor, leg.platforms, world)
        self.powered[rows][self.active[rows]] = not (leg.parked and self.lost_shape is None)
        placement, members = self._assignments[world]
        if leg.placement is not placement or not np.array_equal(leg.members, members):
            self._enter(world, leg.placement, leg.members, time)

    def _enter(self, world: int, placement: Placement, members: Ints, time: float) -> None:
        """Give one world this placement, less the slots of the robots that have failed."""
        self._assignments[world] = placement, members
        active = self.active.reshape(self.worlds, -1)[world]
        lost = ~active[members]
        working = members[active[members]]
        if not lost.any():
            self.held = placement
            law = self._law_for(world, placement)
            law.reset(world)
        elif len(working) < 2:
            working = self.members
            law = self._brake("fewer than two robots are left", working)
        else:
            self.held = placement.without(lost)
            try:
                law = self._make_laws[world](self.held, 1)
            except InputError as error:
                law = self._brake(str(error), working)
        if law is not self.law:
            self._connect(law)
        context = self.law_of(world).context
        leaders = working[:0] if self._leaders_obey else working[list(context.leaders)]
        self._assign(world, working, leaders)
        formation, slots = placement.formation, np.argsort(members)
        epoch = MeshEpoch(
            time,
            reference=formation.points[slots],
            elements=self.elements(context.formation.points, world),
            active=active.copy(),
            leaders=tuple(leaders.tolist()),
            colors=None if formation.colors is None else formation.colors[slots],
            names=tuple(formation.names[slot] for slot in slots) if formation.names else None,
        )
        self.epochs[world] = [*(each for each in self.epochs[world] if each.time < time), epoch]

    def _law_for(self, world: int, placement: Placement) -> Law:
        """The loop's law, once it flies this placement in one world."""
        if not isinstance(self.law, PerWorldLaw):
            return self._laws[0, id(placement)]
        if (key := (world, id(placement))) not in self._laws:
            self._laws[key] = self._make_laws[world](placement, 1)
        self.law.give(world, self._laws[key])
        return self.law

    def _connect(self, law: Law) -> None:
        """Fly another law, whose slots are then to be assigned."""
        slots = np.arange(self.held.formation.count)
        self.law = law
        self.members = (slots + self.count * np.arange(self.worlds)[:, None]).ravel()
        self.leading = np.zeros(len(self.members), dtype=bool)  # the law's rows of its leaders
        self.perception.connect(law, self.members)
        self.request = self.perception.request
        self.seen = self.perception.seen

    def _assign(self, world: int, working: Ints, leaders: Ints) -> None:
        """Put one world's robot working[k] on slot k."""
        rows = share_of(world, self.worlds, len(self.commands))
        slots = share_of(world, self.worlds, len(self.members))
        self.members = self.members.copy()  # others keep the old one
        self.members[slots] = rows.start + working
        self.leading[slots] = self.law_of(world).context.held.all(axis=1)
        self.guidance.assign(self.members[slots], self.held.slots, self.leading[slots])
        followers = self.followers[rows]
        followers[:] = -1
        followers[working] = np.arange(slots.start, slots.stop)
        followers[leaders] = followers[~self.active[rows]] = -1
        self.perception.assign(world, self.members)
        self.reassigned.add(world)

    def _brake(self, reason: str, working: Ints) -> Law:
        self.lost_shape = reason
        context = replace(
            self.law.context, formation=self.held.formation, leaders=(), graph=None, grounded=()
        )
        self.guidance.halt(working)
        return Brake(context, self.guidance.damping)


@monomorphic
def _as_accelerations(rates: Floats, orientations: Floats, commands: Floats) -> None:
    """Express thrust and body rates as commands, so that effort means one thing in every mode."""
    for i, wanted in enumerate(rates):
        if wanted[0] >= 0:
            soon = _FORESIGHT * wanted[2], -_FORESIGHT * wanted[1], 1.0
            up = vectors.vecmat(soon, vectors.axes_of(orientations[i]))
            thrust = wanted[0] / vectors.norm(up)
            vectors.write_row(commands, i, vectors.add_scaled((0.0, 0.0, -GRAVITY), thrust, up))
