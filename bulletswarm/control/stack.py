"""Guidance, a law and the safety filter as one object: readings in, commands out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.control.guidance import Guidance, Leg, Plan, unplanned_velocities
from bulletswarm.control.law import Brake, Law
from bulletswarm.control.safety import SafetyFilter
from bulletswarm.errors import InputError
from bulletswarm.geometry.formation import Placement
from bulletswarm.sensing.link_filter import LinkFilter
from bulletswarm.sensing.readings import LinkRequest, LinkSamples, Measurements, Readings, share_of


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
    `request`, then `command()`. A robot that fails says so, through `drop`.

    Readings and commands have a row for each robot. The law's arrays have one for each slot.
    """

    members: Ints  # the robot's row for each of the law's
    request: LinkRequest
    seen: Measurements

    def __init__(
        self,
        placements: Sequence[Placement],
        make_law: Callable[[Placement, int], Law],
        make_plan: Callable[[Floats, Ints], Plan | None],
        *,
        guidance: Guidance,
        link_filter: LinkFilter | None,
        safety: SafetyFilter | None,
        worlds: int = 1,
    ) -> None:
        """The first placement is the start's. `link_filter` is None for exact links."""
        self.guidance, self._link_filter, self.safety = guidance, link_filter, safety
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

    def reset(self, positions: Floats, members: Ints, world: int = 0) -> None:
        """Start one world's robots from `positions` (N, 3), with robot members[k] on slot k."""
        rows = share_of(world, self.worlds, len(self.commands))
        self.commands[rows], self.filtered[rows] = 0.0, False
        self.active[rows] = self.powered[rows] = True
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
        if self.safety:
            self.safety.surroundings.update(times)
        if plan is None:
            return
        if (leg := plan.leg_at(times[0])) and leg is not self.leg:
            self._begin(leg, float(times[0]))
        if self.lost_shape is None:
            for time, members in zip(times, self.members.reshape(self.worlds, -1), strict=True):
                self.guidance.follow(plan, time, members, self.held.slots if leg else None)

    def observe(self, readings: Readings, restarted: int | None = None) -> None:
        """Take in a new step of all worlds, or the first of one, and update `seen`."""
        own, links = _plain(readings.own), _plain(readings.links)
        self._readings, seen = Readings(own, links, readings.nearby), self.seen
        if self.plan is not None:
            rows = None if restarted is None else share_of(restarted, self.worlds, len(self.active))
            links = self.guidance.unplanned_links(self.request, links, rows)
        if self._link_filter:
            chosen = share_of(restarted, self.worlds, len(links.valid))
            links = self._link_filter.update(links, chosen, afresh=restarted is not None)
        seen.relative_positions, seen.relative_velocities, seen.valid = links
        seen.times = self._times
        unplanned_velocities(own, self.members, self.guidance.told_velocity, seen.velocities)

    def command(self, wanted: Floats | None = None) -> Floats:
        """(M, 3) commands in the world frame. `wanted`, by slot, stands in for the law's."""
        wanted = np.ascontiguousarray(self.law(self.seen) if wanted is None else wanted, float)
        self.guidance.command(wanted, self._followers, self._readings.own, self.commands)
        if self.safety:
            self.safety(self.commands, self._readings, self.active, self.powered, self.filtered)
        return self.commands

    def shape_in_force(self) -> Floats:
        """(worlds, n, 3): where the working robots should be, up to the group's motions."""
        shape = self.guidance.target.take(self.members, axis=0).reshape(self.worlds, -1, 3)
        reshaped, points = self.law.shape(), self.law.context.formation.points
        if reshaped is not points:
            shape[..., : points.shape[1]] += reshaped - points
        return shape

    def _begin(self, leg: Leg, time: float) -> None:
        self.leg = leg
        if self.safety:
            self.safety.surroundings.allow_floor(leg.near_floor)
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
            elements=working[self.law.context.formation.elements],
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
        apart, rates, valid = LinkSamples.zeros(len(links), dimension)  # until samples come
        own = np.zeros((links.count, dimension))
        self.seen = Measurements(
            links.observer, links.neighbour, apart, rates, valid, own, exact=not self._link_filter
        )
        if self._link_filter:
            self._link_filter.connect(len(links), dimension)

    def _give_up(self, reason: str, working: Ints) -> None:
        self.lost_shape = reason
        context = replace(self.law.context, formation=self.held.formation, leaders=())
        self.law = Brake(context, self.guidance.damping)
        self.guidance.halt(working)


def _plain(arrays: Any) -> Any:
    """A NamedTuple's arrays in the one layout that the kernels take."""
    return arrays._make(np.ascontiguousarray(a, bool if a.dtype == bool else float) for a in arrays)
