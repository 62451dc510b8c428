"""The compiled engine's worlds, and the moving of robots between them.

A robot that can touch nothing is stepped in an open cell: a world with no collisions, which it
shares with a run of other rows, of its own swarm or of others. Once it may touch something it moves
to its swarm's own world, which has the scenery and is built when it is first needed. It has a body
in both, and the one that is not in use sleeps.
"""

import ctypes
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints, Rows
from bulletswarm.physics.backends.capi import CompiledClient
from bulletswarm.physics.backends.compiled import PLACE, CompiledStep, restart_bodies, widen_boxes
from bulletswarm.physics.backends.layout import VECTOR, MemoryLayout, body_addresses
from bulletswarm.physics.backends.trimming import trim
from bulletswarm.physics.broad_phase import BroadPhase
from bulletswarm.physics.contacts import ContactLog
from bulletswarm.physics.scene import (
    MEETS_ALL,
    MEETS_NOTHING,
    MEETS_SCENERY,
    BodyGroup,
    Scene,
    floor,
    robot_groups,
)
from bulletswarm.physics.tunnelling import StepDivider


def cell_bounds(rows: int) -> Ints:
    """The first row of each open cell, and then the number of rows.

    There are enough for the cores and for a core's cache, but few, as each takes time to make. They
    do not depend on the number of threads: wheels would then rest a little differently.
    """
    cells = 2 ** int(math.log2(max(math.sqrt(rows) / 2, 1)))
    return np.arange(cells + 1) * rows // cells


class CompiledBackend:
    """The `Backend` that is stepped from a kernel. A negative cell is a swarm's own world."""

    engine = "compiled"
    client_id = None

    def __init__(
        self,
        layout: MemoryLayout,
        scene: Scene,
        log: ContactLog,
        divider: StepDivider,
        broad_phase: BroadPhase,
    ) -> None:
        """Unless the broad phase splits swarms, robots never leave their swarm's own world."""
        worlds, count = log.bodies.shape
        self._layout = layout
        self._count = count
        self._dt = scene.dt
        self._robots = [*scene.robots] * worlds
        self._has_wheels = not all(robot.flies for robot in scene.robots)
        # Cells with wheels keep contacts with the floor, so they serve one swarm, and are rebuilt.
        span = count if self._has_wheels else worlds * count
        firsts = np.add.outer(np.arange(0, worlds * count, span), cell_bounds(span)[:-1])
        bounds = [*firsts.ravel().tolist(), worlds * count]
        self._bounds = bounds if broad_phase.splits_swarms else []
        self._homes = np.searchsorted(self._bounds, np.arange(worlds * count), "right") - 1
        self.cells = self._homes.copy()
        self._places, self._open_places, self._own_places = np.zeros((3, worlds * count), PLACE)
        self._open: dict[int, CompiledClient] = {}  # by cell
        self._own: dict[int, CompiledClient] = {}  # by swarm
        self._plans: dict[int, tuple[Scene, list[BodyGroup]]] = {}  # by swarm
        movers = np.zeros((worlds, len(scene.movers)), np.int64)
        robots = log.bodies.ravel(), self._places, broad_phase.near
        self.stage = CompiledStep(*robots, movers, layout.functions, layout.offsets, log, divider)

    def reset(self, world: int, scene: Scene, positions: Floats, mass_factors: Floats) -> None:
        rows = range(world * self._count, (world + 1) * self._count)
        groups = robot_groups(scene.robots, positions, mass_factors)
        self._plans[world] = scene, groups
        if world in self._own:  # nothing less than a new one clears Bullet's contacts
            self._own.pop(world).release()
        if not self._bounds:
            self._build_own(world)
            self._enter(rows, own=True)
            return
        for cell in range(self._homes[rows[0]], self._homes[rows[-1]] + 1):
            if self._has_wheels or cell not in self._open:
                self._build_open(cell)
        self._enter(rows, own=False)
        api, offsets = self._layout.functions, self._layout.offsets
        first = rows.start
        for group in groups:
            places = self._places[first : first + len(group.positions)]
            starts = np.ascontiguousarray(group.positions)
            restart_bodies(api, offsets, places, starts, group.inertias)
            widen_boxes(api, places)
            first += len(places)

    def launch(self, row: int, position: Floats, orientation: Floats, velocity: Floats) -> None:
        client, body = self._body(row, own=self.cells[row] < 0)
        client.launch(body, position, orientation, velocity)

    def move(self, rows: Sequence[int], near: Bools) -> None:
        """Take those that have come `near` to their swarm's world, and the others back."""
        offsets = self._layout.offsets
        for row in rows:
            world = row // self._count
            own = bool(near[row])
            if world not in self._own:
                self._build_own(world)
            old_client, old = self._body(row, not own)
            client, body = self._body(row, own)
            source = int(self._places[row]["body"])
            self._enter(range(row, row + 1), own)
            target = int(self._places[row]["body"])
            for offset, vectors in ((offsets.basis, 4), (offsets.tensor, 5)):
                ctypes.memmove(target + offset, source + offset, vectors * VECTOR)
            old_client.set_awake(old, False)
            client.set_awake(body, True)
            self._own[world].set_filter(row % self._count, MEETS_ALL if own else MEETS_NOTHING)
        if clear := [row for row in rows if not near[row]]:
            widen_boxes(self._layout.functions, self._places[clear])

    def pause(self, world: int) -> None:
        for row in range(world * self._count, (world + 1) * self._count):
            client, body = self._body(row, own=self.cells[row] < 0)
            client.set_awake(body, False)

    def draw_lines(self, lines: Floats) -> None:
        """Do nothing, as this engine has no window."""

    def close(self) -> None:
        for clients in (self._open, self._own):
            while clients:
                clients.popitem()[1].release()

    def _body(self, row: int, own: bool) -> tuple[CompiledClient, int]:
        """A robot's client and body id, in its swarm's `own` world or in its open cell."""
        if own:
            return self._own[row // self._count], row % self._count
        cell = self._homes[row]
        return self._open[cell], row - self._bounds[cell]

    def _enter(self, rows: range, own: bool) -> None:
        """Step these robots in their swarm's `own` world from now on, or in their open cells."""
        span = slice(rows.start, rows.stop)
        self._places[span] = (self._own_places if own else self._open_places)[span]
        worlds = len(self.cells) // self._count
        self.cells[span] = rows[0] // self._count - worlds if own else self._homes[span]

    def _build(
        self, client: CompiledClient, groups: list[BodyGroup], places: Rows, *, short_lived: bool
    ) -> Ints:
        """Build a world, and fill in its first bodies' `places`. Returns every body's address."""
        client.build(groups, self._dt)
        if client.should_trim:
            trim(self._layout, client, short_lived)
        bodies = body_addresses(self._layout, client, sum(len(each.positions) for each in groups))
        places["body"], places["client"] = bodies[: len(places)], client.address
        places["id"] = np.arange(len(places))
        return bodies

    def _build_open(self, cell: int) -> None:
        first, last = self._bounds[cell : cell + 2]
        robots = self._robots[first:last]
        # They stand apart until their reset, as bodies in one place would make pairs when added.
        apart = np.cumsum([[2 * robot.body.bound + 1, 0, 0] for robot in robots], axis=0)
        meets = MEETS_SCENERY if self._has_wheels else MEETS_NOTHING
        groups = [
            replace(group, filter=meets, swept_radius=0.0)
            for group in robot_groups(robots, apart, np.ones(len(robots)))
        ]
        client = self._open[cell] = self._open.get(cell) or CompiledClient.take()
        scenery = [floor()] if self._has_wheels else []
        self._build(client, groups + scenery, self._open_places[first:last], short_lived=False)
        if self._has_wheels:
            client.tune_for_resting_contacts()

    def _build_own(self, world: int) -> None:
        scene, groups = self._plans[world]
        count = self._count
        if self._bounds:
            groups = [replace(group, filter=MEETS_NOTHING) for group in groups]
        client = self._own[world] = CompiledClient.take()
        places = self._own_places[world * count : (world + 1) * count]
        bodies = self._build(client, groups + scene.scenery, places, short_lived=True)
        places["contacts"] = ctypes.addressof(client.contacts)
        self.stage.movers[world] = bodies[count : count + len(scene.movers)]
        if self._bounds:
            client.sort_pairs()
            for body in range(count):
                client.set_awake(body, False)
