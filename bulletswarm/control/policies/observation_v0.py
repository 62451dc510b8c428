"""The observations of the `-v0` environments and their policy files.

A robot's observation is one row, of the same length in any swarm.
"""

from typing import NamedTuple

import numpy as np

from bulletswarm.control.law import Law
from bulletswarm.control.stack import ControlStack
from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.geometry.vectors import clip
from bulletswarm.jit.threads import threaded
from bulletswarm.sensing.readings import Links, LinkSamples, Measurements, Restarted

USUAL_NEIGHBOURS = {2: 12, 3: 24}  # by dimension


class Parts(NamedTuple):
    """Views into R rows with room for K neighbours. The place of a missing one is all zero."""

    obeys: Floats  # (R,) 1, or 0 for a leader, which ignores its action
    velocity: Floats  # (R, d) m/s, the robot's own
    present: Floats  # (R, K) 1 while the neighbour is measured
    positions: Floats  # (R, K, d) m, neighbour minus robot
    velocities: Floats  # (R, K, d) m/s, likewise
    slots: Floats  # (R, K, d) m, the neighbour's slot minus the robot's, in the reference


def row_size(dimension: int, width: int) -> int:
    return 1 + dimension + width * (1 + 3 * dimension)


def split(rows: Floats, dimension: int) -> Parts:
    d = dimension
    links = rows[:, 1 + d :].reshape(len(rows), -1, 1 + 3 * d)
    positions, velocities, slots = (links[..., 1 + k * d : 1 + (k + 1) * d] for k in range(3))
    return Parts(rows[:, 0], rows[:, 1 : 1 + d], links[..., 0], positions, velocities, slots)


class _Layout(NamedTuple):
    """Where the links of one world stand in the rows."""

    first: Ints  # as in `Links`
    ranks: Ints  # (L,) where each link stands in its observer's row
    slots: Floats  # (L, d)
    obeys: Bools  # (N,)
    dimension: int


@threaded(128)
def _fill(
    start: int,
    stop: int,
    layout: _Layout,
    links: LinkSamples,
    velocities: Floats,
    places: Ints,
    bound: float,
    rows: Floats,
) -> None:
    d = layout.dimension
    axes = velocities.shape[1]
    for slot in range(start, stop):
        world, robot = divmod(slot, len(layout.obeys))
        row = rows[places[slot]]
        for k in range(len(row)):
            row[k] = 0.0
        row[0] = layout.obeys[robot]
        for axis in range(axes):
            row[1 + axis] = clip(velocities[slot, axis], -bound, bound)
        for own in range(layout.first[robot], layout.first[robot + 1]):
            link = world * len(layout.ranks) + own
            at = 1 + d + layout.ranks[own] * (1 + 3 * d)
            if at < len(row) and links.valid[link]:
                row[at] = 1.0
                for axis in range(axes):
                    row[at + 1 + axis] = clip(links.positions[link, axis], -bound, bound)
                    row[at + 1 + d + axis] = clip(links.velocities[link, axis], -bound, bound)
                    row[at + 1 + 2 * d + axis] = clip(layout.slots[own, axis], -bound, bound)


class ObservationEncoder:
    """Lays out what a law's robots measure: a row for each slot, nearest neighbours first.

    A row has room for `width` neighbours and `dimension` axes; by default, for those of the mesh.
    """

    def __init__(self, law: Law, width: int | None = None, dimension: int | None = None) -> None:
        context, links = law.context, law.links
        self._axes = context.formation.dimension
        self.width = width or max(links.degree, 1)
        self.dimension = dimension or self._axes
        slots = links.differences(law.shape())
        # Rounding keeps equally long links in the order of their numbers on every machine.
        order = np.lexsort((np.linalg.norm(slots, axis=1).round(9), links.observer))
        self.ranks = np.argsort(order) - links.first[links.observer]
        obeys = ~np.isin(np.arange(links.count), context.leaders)
        self._layout = _Layout(links.first, self.ranks, slots, obeys, self.dimension)

    def encode(self, seen: Measurements) -> Floats:
        """The rows as a new float32 array, (worlds × N, row size)."""
        size = row_size(self.dimension, self.width)
        rows = np.empty((len(seen.velocities), size), np.float32)
        self.fill(seen, np.arange(len(rows)), np.inf, rows)
        return rows

    def fill(self, seen: Measurements, places: Ints, bound: float, rows: Floats) -> None:
        """Write each slot's row at its place in `rows`, with no number beyond ±`bound`."""
        links = LinkSamples(seen.relative_positions, seen.relative_velocities, seen.valid)
        velocities = np.ascontiguousarray(seen.velocities)
        _fill(len(places), self._layout, links, velocities, places, bound, rows)

    def decode(self, rows: Floats, links: Links, places: Ints) -> tuple[Floats, LinkSamples]:
        """Read the robots' velocities from their rows, and the samples of some links.

        `places` has the number of each of those `links` among the encoder's, tiled alike.
        """
        parts = split(rows.astype(float), self.dimension)
        axes = self._axes
        at = links.observer, self.ranks[places % len(self.ranks)]
        positions, velocities = parts.positions[at][:, :axes], parts.velocities[at][:, :axes]
        return parts.velocity[:, :axes], LinkSamples(positions, velocities, parts.present[at] > 0.5)


class ObservationV0:
    """The rows of a control stack's robots, whose mesh may change."""

    def __init__(self, stack: ControlStack, neighbours: int | None, dimension: int) -> None:
        self._stack = stack
        self._dimension = dimension
        self.width = int(neighbours or max(stack.law.links.degree, USUAL_NEIGHBOURS[dimension]))
        self.size = row_size(dimension, self.width)
        self._law: Law | None = None

    @property
    def encoder(self) -> ObservationEncoder:
        """The encoder of the current mesh."""
        if self._stack.law is not self._law:
            self._law = self._stack.law
            self._encoder = ObservationEncoder(self._law, self.width, self._dimension)
        return self._encoder

    def update(self, restarted: Restarted, actions: Floats) -> None:
        """Do nothing, as these rows hold nothing of the past."""

    def fill(self, bound: float, rows: Floats) -> None:
        self.encoder.fill(self._stack.seen, self._stack.members, bound, rows)
