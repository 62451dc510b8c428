"""Turns readings into what a law sees, and its messages into what the radio sends."""

import math
from typing import Any

import numpy as np

from bulletswarm.control.guidance import Guidance, unplanned_velocities
from bulletswarm.control.law import Law
from bulletswarm.control.local_maps import LocalMaps
from bulletswarm.control.surroundings import Surroundings
from bulletswarm.core.arrays import Floats, Ints, Rows
from bulletswarm.geometry import vectors
from bulletswarm.geometry.solids import solid_gap
from bulletswarm.geometry.vectors import matvec, read_matrix, read_row
from bulletswarm.jit.kernels import monomorphic
from bulletswarm.sensing.link_filter import LinkFilter
from bulletswarm.sensing.readings import (
    NOT_GIVEN,
    LinkRequest,
    Links,
    LinkSamples,
    Measurements,
    Messages,
    Outbox,
    OwnState,
    Readings,
    Restarted,
    share_of,
    shares_of,
    unit_rows,
)
from bulletswarm.sensing.relative_position import RelativePositionEstimator


class Perception:
    """Feeds a law: fills in its `Measurements`, and gathers its messages for the radio."""

    request: LinkRequest
    seen: Measurements
    readings: Readings  # the last, in the layout that kernels take
    outbox: Outbox | None  # of the law; None while there is nothing to send along `request`
    odometry: Outbox | None  # of the estimator of relative positions, likewise

    def __init__(
        self,
        measure: str,
        estimator: LinkFilter | RelativePositionEstimator | None,
        guidance: Guidance,
        surroundings: Surroundings,
        *,
        exact: bool,
        mapped: bool = True,
    ) -> None:
        """With no `estimator`, samples are passed on as they are. `exact` is as in `seen`.

        Unless the obstacles are `mapped`, each robot knows only those that its rays have met.
        """
        self.known = surroundings if mapped else LocalMaps(surroundings)
        self.near_floor = np.zeros(len(guidance.target), dtype=bool)  # to take off or to land
        self._measure = measure
        self._estimator = estimator
        self.exact = exact
        self._guidance = guidance
        self.surroundings = surroundings
        self.relative_estimator = (
            estimator if isinstance(estimator, RelativePositionEstimator) else None
        )
        self._gives_positions = self.relative_estimator is not None or measure == "position"
        self._facing_x = np.tile([0.0, 0.0, 0.0, 1.0], (len(guidance.target), 1))
        self.messages: Floats | None = None  # (M, m), of a policy, which speaks in the law's place
        self.used: set[str] = set()  # what the laws had beyond their links and velocities

    @property
    def orientations(self) -> Floats:
        given = self.readings.orientations
        return self._facing_x if given is None else np.ascontiguousarray(given, float)

    @property
    def angular_velocities(self) -> Floats:
        given = self.readings.angular_velocities
        return np.zeros_like(self._guidance.target) if given is None else np.asarray(given, float)

    def connect(self, law: Law, members: Ints) -> None:
        """Serve a new law, whose slots the robots' rows `members` hold until they are assigned."""
        self._law = law
        self._members = members
        self._worlds = len(self.surroundings.table)
        dimension = law.context.formation.dimension
        links = law.links.tiled(self._worlds)
        self.request = LinkRequest(members[links.observer], members[links.neighbour], dimension)
        self.seen = self._blank_measurements(links)
        self.outbox = self.odometry = None
        self.used |= law.needs & {"position", "obstacles"}
        if law.has_reference:
            self.used.add("reference")
        if isinstance(self._estimator, LinkFilter):
            self._estimator.connect(len(links), dimension)

    def assign(self, world: int, members: Ints) -> None:
        """Measure one world's links between the robots that now hold its slots."""
        self._members = members
        request = self.request
        law = self._law
        links = share_of(world, self._worlds, len(request.observer))
        request.observer[links] = members[self.seen.observer[links]]
        request.neighbour[links] = members[self.seen.neighbour[links]]
        for outbox in filter(None, (self.outbox, self.odometry)):  # it was meant for other links
            outbox.sending[share_of(world, self._worlds, len(outbox.sending))] = False
        self.forget(world)
        if self.relative_estimator:
            grounded = self.surroundings.grounded
            observer, neighbour = (ends[links] % len(grounded) for ends in request[:2])
            level = (grounded[observer] & grounded[neighbour]) | (request.dimension == 2)
            slots = law.links.differences(law.context.formation.points)
            self.relative_estimator.connect(request, links, slots, level)

    def forget(self, world: int) -> None:
        """Start the filters of one world's links anew."""
        if isinstance(self._estimator, LinkFilter):
            self._estimator.forget(share_of(world, self._worlds, len(self.request.observer)))

    def vary(self, world: int, noise: float) -> None:
        if isinstance(self._estimator, LinkFilter):
            self._estimator.vary(world, noise)

    def observe(
        self, readings: Readings, times: Floats, planned: bool, restarted: Restarted
    ) -> None:
        """Update `seen`. If `planned`, guidance has motion to take out of it."""
        own = _plain(readings.own)
        seen = self.seen
        members = self._members
        self.readings = readings._replace(own=own)
        seen.times = times
        links = self._estimate(_plain(readings.links), planned, restarted)
        if readings.linked is not None:
            links.valid[:] &= readings.linked
        seen.valid = links.valid
        if self._gives_positions:
            seen.relative_positions = links.positions
            seen.relative_velocities = links.velocities
        elif self._measure == "bearing":
            seen.only_bearings = unit_rows(links.positions)
            seen.only_rates = links.velocities
        else:
            seen.only_ranges = np.abs(links.positions[:, 0])
        if readings.messages and self._law.outbox is not None and self.messages is None:
            seen.inbox, seen.received, seen.fresh = readings.messages
        unplanned_velocities(own, members, self._guidance.told_velocity, seen.velocities)
        if seen.applied is not NOT_GIVEN:
            seen.applied[:] = self._applied(own)[members, : self.request.dimension]
        if seen.headings is not NOT_GIVEN:
            _read_headings(self.orientations, own, members, seen.headings)
        if seen.positions is not NOT_GIVEN:
            seen.positions[:] = own.positions[members, : self.request.dimension]
        if seen.deformations is not NOT_GIVEN:
            axes = slice(self.request.dimension)
            seen.deformations = self._guidance.deformations(members)[:, axes, axes]
        if isinstance(self.known, LocalMaps) and readings.hits is not None:
            for rows in shares_of(restarted, len(times), len(self._facing_x)):
                self.known.forget(rows)
            self.known.update(times, own.positions, readings.hits, self.near_floor)
        if seen.obstacles is not NOT_GIVEN:
            _read_obstacles(self.known.table, own, members, seen.obstacles)

    def post(self) -> None:
        """Fill `outbox` and `odometry`."""
        law = self._law
        robots = len(self._facing_x)
        self.outbox = None
        if self.messages is not None:
            self.outbox = Outbox(self.messages, np.zeros(robots, bool))
            self.outbox.sending[self._members] = True
        elif law.outbox is not None:
            self.outbox = Outbox(np.zeros((robots, law.outbox.shape[1])), np.zeros(robots, bool))
            self.outbox.rows[self._members] = law.outbox
            self.outbox.sending[self._members] = True if law.sending is None else law.sending
        if self.relative_estimator:
            self.odometry = Outbox(self.relative_estimator.outbox, np.zeros(robots, bool))
            self.odometry.sending[self._members] = True
        if self.odometry or (self.outbox and self.outbox.sending.any()):
            self.used.add("radio")

    def _applied(self, own: OwnState) -> Floats:
        """The commands that were last flown, (M, 3), as the law would have given them."""
        if self._law.context.interface == "twist":
            return self._guidance.applied
        return np.einsum("mij,mj->mi", own.frames, self._guidance.applied)

    def _estimate(self, links: LinkSamples, planned: bool, restarted: Restarted) -> LinkSamples:
        """Estimate the links from samples, less the plan's motion where they are whole vectors."""
        readings, estimator, times = self.readings, self._estimator, self.seen.times
        if isinstance(estimator, RelativePositionEstimator):
            links = estimator.update(links, readings.own, readings.odometry, times, restarted)
        if planned and self._gives_positions:
            restart = shares_of(restarted, len(times), len(self._facing_x))
            links = self._guidance.unplanned_links(self.request, links, restart)
        if isinstance(estimator, LinkFilter):
            samples = links
            count = len(links.valid)
            for chosen in shares_of(restarted, len(times), count) or [slice(0, count)]:
                links = estimator.update(samples, chosen)
        return links

    def _blank_measurements(self, links: Links) -> Measurements:
        """Make measurements with an array for each thing that the law is given."""
        law = self._law
        rows = (links.count, self.request.dimension)
        apart, rates, valid = LinkSamples.zeros(len(links), rows[1])
        if not self._gives_positions:
            apart = rates = NOT_GIVEN
        seen = Measurements(links.observer, links.neighbour, apart, rates, valid, np.zeros(rows))
        seen.exact = self.exact
        width = 0 if law.outbox is None else law.outbox.shape[1]
        seen.inbox, seen.received, seen.fresh = Messages.nothing(len(links), width)
        if law.context.interface == "twist" or law.reads_headings:
            seen.headings = np.zeros(links.count)
            seen.applied = np.zeros(rows)
        if "position" in law.needs:
            seen.positions = np.zeros(rows)
        if "obstacles" in law.needs:
            seen.obstacles = np.zeros((links.count, self.known.obstacles, rows[1]))
        if "deformation" in law.needs:
            seen.deformations = np.zeros((*rows, rows[1]))
        return seen


@monomorphic
def _read_headings(orientations: Floats, own: OwnState, members: Ints, headings: Floats) -> None:
    """Fill in each slot's heading, in its robot's frame."""
    for row, robot in enumerate(members):
        x, y, _ = matvec(read_matrix(own.frames, robot), vectors.axes_of(orientations[robot])[0])
        headings[row] = math.atan2(y, x)


@monomorphic
def _read_obstacles(solids: Rows, own: OwnState, members: Ints, ways: Floats) -> None:
    """Fill `ways` (slots, K, d) from the first K `solids` of each world, or of each robot."""
    count = len(own.positions) // len(solids)
    for row, robot in enumerate(members):
        frame = read_matrix(own.frames, robot)
        position = read_row(own.positions, robot)
        for k in range(ways.shape[1]):
            gap, toward, _ = solid_gap(solids[robot // count, k], position, ways.shape[2] == 2)
            vectors.write_row(ways[row], k, matvec(frame, vectors.scale(gap, toward)))


def _plain(arrays: Any) -> Any:
    """A NamedTuple's arrays in the one layout that the kernels take."""
    for each in arrays:
        if not (each.flags.c_contiguous and each.dtype.char in "d?"):
            plain = (np.ascontiguousarray(a, bool if a.dtype == bool else float) for a in arrays)
            return arrays._make(plain)
    return arrays
