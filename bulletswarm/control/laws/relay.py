"""Passes the leaders' planned deformation on by radio, so that a law holds the deformed shape."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from bulletswarm.control.law import Context
from bulletswarm.sensing.readings import Links, Measurements, share_of


class Relay:
    """Each robot's knowledge of F − I, where F is the deformation gradient of the plan.

    If the radio is too narrow for the matrix, its parts go out in turn, and the clock tells which
    has come. A robot believes only those that are fewer hops from a leader, or old values would
    circle.
    """

    def __init__(self, context: Context, links: Links) -> None:
        d, worlds = context.formation.dimension, context.worlds
        size = min(context.radio.size or d * d, d * d)
        self._parts = math.ceil(d * d / size)
        # The diagonal goes first, and the last part is filled up from the start.
        entries = [row * d + (row + offset) % d for offset in range(d) for row in range(d)]
        self._entries = np.resize(entries, (self._parts, size))
        self._period = context.period
        self._transit = context.radio.transit(context.period)
        hears = sparse.csr_array((np.ones(len(links)), links.edges.T), (links.count,) * 2)
        hops = dijkstra(hears.T, indices=context.leaders, min_only=True)
        self._upstream = np.tile(hops[links.neighbour] < hops[links.observer], worlds)
        self._slots = np.tile(links.differences(context.formation.points), (worlds, 1))
        self._worlds = worlds
        self._count = links.count
        self._changes = np.zeros((worlds * links.count, d * d))
        self._known = np.zeros((len(self._changes), self._parts), dtype=bool)
        self.outbox = np.zeros((len(self._changes), size))
        self.sending = np.zeros(len(self._changes), dtype=bool)

    def undeformed(self, seen: Measurements) -> Measurements:
        """Exchange messages, and take what each robot knows of the deformation out of its links."""
        d = self._slots.shape[1]
        steps = np.rint(seen.times / self._period).astype(int).repeat(self._count)
        if len(heard := np.flatnonzero(seen.fresh & self._upstream)):
            robots = seen.observer[heard]
            parts = (steps[robots] - self._transit) % self._parts
            self._changes[robots[:, None], self._entries[parts]] = seen.inbox[heard]
            self._known[robots, parts] = True
        told = np.isfinite(seen.deformations[:, 0, 0])
        self._changes[told] = (seen.deformations[told] - np.eye(d)).reshape(-1, d * d)
        self._known[told] = True
        parts = steps % self._parts
        self.outbox[:] = np.take_along_axis(self._changes, self._entries[parts], axis=1)
        self.sending[:] = self._known[np.arange(len(parts)), parts]
        changes = self._changes[seen.observer].reshape(-1, d, d)
        apart = seen.relative_positions - np.einsum("lij,lj->li", changes, self._slots)
        return replace(seen, relative_positions=apart, exact=False)

    def reset(self, world: int) -> None:
        rows = share_of(world, self._worlds, len(self._changes))
        self._changes[rows] = 0.0
        self._known[rows] = self.sending[rows] = False
