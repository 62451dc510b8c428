"""Guidance, a law and the safety filter as one object: readings in, commands out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.control import senses
from bulletswarm.control.adapter import ControllerAdapter
from bulletswarm.control.guidance import Guidance, Leg, Plan, unplanned_velocities
from bulletswarm.control.law import Brake, Law
from bulletswarm.control.probing import Probing
from bulletswarm.control.safety import SafetyFilter, Surroundings
from bulletswarm.errors import InputError
from bulletswarm.geometry import graphs
from bulletswarm.geometry.formation import Placement
from bulletswarm.sensing.link_filter import LinkFilter
from bulletswarm.sensing.locator import Locator
from bulletswarm.sensing.readings import (
    NOT_GIVEN,
    LinkRequest,
    Links,
    LinkSamples,
    Measurements,
    Messages,
    Readings,
    share_of,
    unit_rows,
)


@dataclass(frozen=True)
class MeshStage:
    """The mesh in force from `time` on. A morph or a lost robot begins a new one."""

    time: float  # s
    reference: Floats  # (N, d) m, row i is robot i's slot
    elements: Ints  # (E, 2 to 4) robot numbers
    active: Bools  # (N,) false for robots that have failed
    leaders: tuple[int, ...] = ()  # robot numbers
    colors: Floats | None = None  # (N, 3) in 0 to 1, of the slot that each robot holds
    names: tuple[str, ...] | None = None  # likewise


class ControlStack:
    """Commands the robots of one world, or of several that share one mesh.

    After `reset`, each control step is `guide(times)`, then `observe(readings)` of the links in
    `request`, then `command()`, after which the radio sends `outbox`. A robot that fails says so,
    through `drop`.

    Readings and commands have a row for each robot. The law's arrays have one for each slot.
    """

    members: Ints  # the robot's row for each of the law's
    request: LinkRequest
    seen: Measurements
    outbox: Floats | None  # (M, m); None while there is nothing to send along `request`
    imposed_shape: Callable[[Floats], Floats] | None = None  # (worlds, N, 3) by robot, from times

    def __init__(
        self,
        placements: Sequence[Placement],
        make_law: Callable[[Placement, int], Law],
        make_plan: Callable[[Floats, Ints], Plan | None],
        *,
        guidance: Guidance,
        measure: str,
        link_filter: LinkFilter | Locator | None,
        surroundings: Surroundings,
        safety: SafetyFilter | None,
        worlds: int = 1,
    ) -> None:
        """The first placement is the start's. `link_filter` is None for exact links."""
        self.guidance, self._link_filter, self.safety = guidance, link_filter, safety
        self._measure, self._surroundings = measure, surroundings
        self._locator = link_filter if isinstance(link_filter, Locator) else None
        self._make_law, self._make_plan, self._first = make_law, make_plan, placements[0]
        self._laws = {id(placement): make_law(placement, worlds) for placement in placements}
        self.held = self._first  # the placement in force, less the slots of failed robots
        self.law = self._laws[id(self.held)]
        self.count, self.worlds = self.held.formation.count, worlds
        rows = worlds * self.count
        self.commands = np.zeros((rows, 3))  # world frame, after the safety filter
        self.powered = np.ones(rows, dtype=bool)  # whose motors should run
        self.filtered = np.zeros(rows, dtype=bool)  # the safety filter changed the command
        self.active = np.ones(rows, dtype=bool)  # false once a robot has failed
        self.stages: list[MeshStage] = []
        self.plan: Plan | None = None
        self.leg: Leg | None = None
        self.lost_shape: str | None = None  # why the robots that remain cannot hold theirs
        self._times: Floats = np.zeros(worlds)
        self._on_twist = self.law.context.interface == "twist"
        self._facing_x = np.tile([0.0, 0.0, 0.0, 1.0], (rows, 1))
        self._probing = Probing(
            self.count, worlds, self.law.context.period, self.law.context.interface
        )
        self.used: set[str] = set()  # what the laws had beyond their links and velocities

    def reset(self, positions: Floats, members: Ints, world: int = 0) -> None:
        """Start one world's robots from `positions` (N, 3), with robot members[k] on slot k."""
        rows = share_of(world, self.worlds, len(self.commands))
        self.commands[rows], self.filtered[rows] = 0.0, False
        self.active[rows] = self.powered[rows] = True
        self._probing.reset(rows)
        self.guidance.hold(members + rows.start, self._first.slots)
        if self.worlds > 1 and self.stages:
            self.law.reset(world)
            return
        self.stages, self.leg, self.lost_shape = [], None, None
        self.plan = self._make_plan(positions, members)
        self._enter(self._first, members, time=0.0)

    def drop(self, robot: int, falls: bool, time: float, positions: Floats) -> None:
        """A robot has failed: its motors are off if it `falls`, and otherwise it stays put."""
        self.active[robot] = False
        self.powered[robot] &= not falls
        self.guidance.hold(np.array([robot]), positions[robot])
        dimension = self.held.formation.dimension
        self._enter(self._whole, self._all_members, time)
        if self.held.formation.dimension < dimension and self.plan is None:
            height = positions[self.members, 2].mean()  # a flattened swarm stays where it is
            self.guidance.target[self.members, 2] = max(height, self.held.slots[0, 2])

    def guide(self, times: Floats) -> None:
        """Follow the plan to each world's time. This may change `request`."""
        self._times, plan = times, self.plan
        self._surroundings.update(times)
        if plan is None:
            return
        if (leg := plan.leg_at(times[0])) and leg is not self.leg:
            self._begin(leg, float(times[0]))
        if self.lost_shape is None:
            for time, members in zip(times, self.members.reshape(self.worlds, -1), strict=True):
                self.guidance.follow(plan, time, members, self.held.slots if leg else None)

    def observe(self, readings: Readings, restarted: int | None = None) -> None:
        """Take in a new step of all worlds, or the first of one, and update `seen`."""
        own, seen = _plain(readings.own), self.seen
        self._readings = readings = readings._replace(own=own)
        links = self._estimate(_plain(readings.links), restarted)
        if readings.linked is not None:
            links.valid[:] &= readings.linked
        if self._locator or self._measure == "position":
            seen.relative_positions, seen.relative_velocities, seen.valid = links
        elif self._measure == "bearing":
            seen.only_bearings, seen.only_rates, seen.valid = unit_rows(links[0]), *links[1:]
        else:
            seen.only_ranges, seen.valid = np.abs(links.positions[:, 0]), links.valid
        if readings.messages and self.law.outbox is not None:
            inbox, seen.received = readings.messages
            seen.inbox = inbox[:, : self.law.outbox.shape[1]]
        seen.times = self._times
        unplanned_velocities(own, self.members, self.guidance.told_velocity, seen.velocities)
        if seen.headings is not NOT_GIVEN:
            senses.read_headings(self._orientations, own, self.members, seen.headings)
        if seen.positions is not NOT_GIVEN:
            seen.positions[:] = own.positions[self.members, : self.request.dimension]
        if seen.obstacles is not NOT_GIVEN:
            senses.read_obstacles(self._surroundings.table, own, self.members, seen.obstacles)

    def command(self, wanted: Floats | None = None) -> Floats:
        """(M, 3) commands in the world frame, or twists. `wanted`, by slot, replaces the law's."""
        wanted = np.ascontiguousarray(self.law(self.seen) if wanted is None else wanted, float)
        if self._on_twist:
            wanted = senses.point_velocities(wanted, self.seen.headings)
        if self._locator and type(self.law) not in (Law, Brake):
            doubts = self._locator.doubts * (not (self.leg and self.leg.near_floor))
            loops = self._probing.commands(doubts, self._times, self.held.formation.spacing)
            wanted = wanted + loops[self.members, : wanted.shape[1]]
        self.guidance.command(wanted, self._followers, self._readings.own, self.commands)
        if self.safety:
            self.safety(self.commands, self._readings, self.active, self.powered, self.filtered)
        if self._on_twist:
            self.commands[:, :2] = senses.twists_of(self.commands, self._orientations)
        if self._locator or self.outbox is not None or self.law.outbox is not None:
            self._post()
        return self.commands

    def shape_in_force(self) -> Floats:
        """(worlds, n, 3): where the working robots should be, up to the group's motions."""
        if self.imposed_shape:
            return self.imposed_shape(self._times)[:, self.members]
        shape = self.guidance.target.take(self.members, axis=0).reshape(self.worlds, -1, 3)
        law, points = self.law, self.law.context.formation.points
        reshaped = law.references(self._times) if law.has_reference else law.shape()
        if reshaped is not points:
            shape[..., : points.shape[1]] += reshaped - points
        return shape

    def elements(self, places: Floats) -> Ints:
        """By robot: the mesh in force, or the pairs that the law's graph joins at these places."""
        law, graph = self.law, self.law.context.graph
        pairs = graphs.undirected(graph.formed(places)) if graph and law.on_any_graph else None
        return self.members[law.context.formation.elements if pairs is None else pairs]

    @property
    def _orientations(self) -> Floats:
        given = self._readings.orientations
        return self._facing_x if given is None else np.ascontiguousarray(given, float)

    def _estimate(self, links: LinkSamples, restarted: int | None) -> LinkSamples:
        """From samples. A plan's motion can be taken only out of whole relative positions."""
        readings, estimator = self._readings, self._link_filter
        if isinstance(estimator, Locator):
            links = estimator.update(links, readings.own, readings.messages, self._times, restarted)
        if self.plan is not None and (self._locator or self._measure == "position"):
            rows = None if restarted is None else share_of(restarted, self.worlds, len(self.active))
            links = self.guidance.unplanned_links(self.request, links, rows)
        if isinstance(estimator, LinkFilter):
            chosen = share_of(restarted, self.worlds, len(links.valid))
            links = estimator.update(links, chosen, afresh=restarted is not None)
        return links

    def _post(self) -> None:
        """The law's messages come first, and the estimator's last."""
        parts = [self._locator.outbox] if self._locator else []
        if self.law.outbox is not None:
            parts.insert(0, np.zeros((len(self.active), self.law.outbox.shape[1])))
            parts[0][self.members] = self.law.outbox
        self.outbox = np.hstack(parts) if parts else None
        self.used |= {"radio"} if parts else set()

    def _begin(self, leg: Leg, time: float) -> None:
        self.leg = leg
        self._surroundings.allow_floor(leg.near_floor)
        self.powered[self.active] = not (leg.parked and self.lost_shape is None)
        if leg.placement is not self._whole or not np.array_equal(leg.members, self._all_members):
            self._enter(leg.placement, leg.members, time)

    def _enter(self, placement: Placement, members: Ints, time: float) -> None:
        """Give the law this placement, less the slots of the robots that have failed."""
        self._whole, self._all_members = placement, members
        lost, working = ~self.active[members], members[self.active[members]]
        if not lost.any():
            self.held, self.law = placement, self._laws[id(placement)]
            self.law.reset(0)
        elif len(working) < 2:
            working = self.members
            self._give_up("fewer than two robots are left", working)
        else:
            self.held = placement.without(lost)
            try:
                self.law = self._make_law(self.held, 1)
            except InputError as error:
                self._give_up(str(error), working)
        leaders = working[list(self.law.context.leaders)]
        self._connect(working, leaders)
        formation, slots = placement.formation, np.argsort(members)
        stage = MeshStage(
            time,
            reference=formation.points[slots],
            elements=self.elements(self.law.context.formation.points),
            active=self.active[: self.count].copy(),
            leaders=tuple(leaders.tolist()),
            colors=None if formation.colors is None else formation.colors[slots],
            names=(formation.names and tuple(formation.names[slot] for slot in slots)) or None,
        )
        self.stages = [*(earlier for earlier in self.stages if earlier.time < time), stage]

    def _connect(self, working: Ints, leaders: Ints) -> None:
        self.members = (working + self.count * np.arange(self.worlds)[:, None]).ravel()
        self._followers = np.full(len(self.active), -1)
        self._followers[self.members] = np.arange(len(self.members))
        self._followers.reshape(self.worlds, -1)[:, leaders] = -1
        self._followers[~self.active] = -1
        links, dimension = self.law.links.tiled(self.worlds), self.held.formation.dimension
        observer, neighbour = self.members[links.observer], self.members[links.neighbour]
        self.request = LinkRequest(observer, neighbour, dimension)
        self.seen, self.outbox = self._blank_measurements(links), None
        self.used |= self.law.needs & {"position", "obstacles"}
        self.used |= {"reference"} if self.law.has_reference else set()
        if isinstance(self._link_filter, LinkFilter):
            self._link_filter.connect(len(links), dimension)
        elif self._locator:
            slots = self.law.links.differences(self.law.context.formation.points)
            on_floor = np.tile(self._surroundings.grounded, self.worlds)
            level = (on_floor[observer] & on_floor[neighbour]) | (dimension == 2)
            self._locator.connect(self.request, np.tile(slots, (self.worlds, 1)), level)

    def _blank_measurements(self, links: Links) -> Measurements:
        """With an array for each thing that the law is given."""
        law, rows = self.law, (links.count, self.request.dimension)
        apart, rates, valid = LinkSamples.zeros(len(links), rows[1])
        if not (self._locator or self._measure == "position"):
            apart = rates = NOT_GIVEN
        seen = Measurements(links.observer, links.neighbour, apart, rates, valid, np.zeros(rows))
        seen.exact, width = not self._link_filter, 0 if law.outbox is None else law.outbox.shape[1]
        seen.inbox, seen.received = Messages.nothing(len(links), width)
        if self._on_twist or isinstance(law, ControllerAdapter):
            seen.headings = np.zeros(links.count)
        if "position" in law.needs:
            seen.positions = np.zeros(rows)
        if "obstacles" in law.needs:
            seen.obstacles = np.zeros((links.count, self._surroundings.obstacles, rows[1]))
        return seen

    def _give_up(self, reason: str, working: Ints) -> None:
        self.lost_shape = reason
        context = replace(
            self.law.context, formation=self.held.formation, leaders=(), graph=None, grounded=()
        )
        self.law = Brake(context, self.guidance.damping)
        self.guidance.halt(working)


def _plain(arrays: Any) -> Any:
    """A NamedTuple's arrays in the one layout that the kernels take."""
    return arrays._make(np.ascontiguousarray(a, bool if a.dtype == bool else float) for a in arrays)
