"""Obstacles as they are drawn. A forest or a room is cut off above the swarm, which then shows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Rows
from bulletswarm.geometry.solids import half_sides, nearest_solids
from bulletswarm.physics.obstacles import ObstacleTable
from bulletswarm.physics.settings import Environment, Forest, Obstacle
from bulletswarm.viz import solids
from bulletswarm.viz.visibility import drawable

_HEADROOM = 0.8  # m above the swarm, at which walls and trunks are cut
_UNEVEN_CEILING = 0.1  # m; its smaller pieces may hang this much lower
_CEILING = 0.5  # m; what is wider than this both ways, and overhead, is left out
_STEP = 0.05  # m, in which an edge of a room is drawn or not
_JOINED = 0.025  # m; a surface this near to another continues in it
_SHORTEST = 0.25  # m, of an edge worth drawing


@dataclass(frozen=True)
class Prop:
    """One of the scenario's obstacles, where it starts."""

    rows: Rows  # its solids that are shown
    pieces: list[solids.Solid]  # a mesh for each
    edges: Floats  # (L, 2, 3) m
    is_forest: bool = False
    is_room: bool = False  # its pieces are one surface, whose seams should not show
    mover: Obstacle | None = None

    @cached_property
    def solid(self) -> solids.Solid:
        return solids.joined(self.pieces)

    def shift(self, time: float) -> Floats:
        """How far it has moved by this time, (3,)."""
        return self.mover.motion(time)[0] - self.mover.position if self.mover else np.zeros(3)

    def pieces_at(self, height: float) -> list[solids.Solid]:
        """The pieces that a level plane cuts, which leaves out a door's lintel."""
        is_cut = np.abs(self.rows["centre"][:, 2] - height) <= half_sides(self.rows)[:, 2]
        return [self.pieces[k] for k in np.flatnonzero(is_cut)]


def props_of(environment: Environment, summit: float) -> list[Prop]:
    """Make the props of a seeded environment, for a swarm that flies no higher than `summit`."""
    table = ObstacleTable.of(environment)
    sides = 48 if len(table.solids) <= 100 else 16
    top = summit + _HEADROOM
    props = []
    for number, obstacle in enumerate(environment.obstacles):
        rows = table.solids[table.numbers == number]
        if isinstance(obstacle, Obstacle):
            whole = solids.obstacle_solid(rows[0], sides)
            edges = whole.vertices[whole.outline]
            props.append(Prop(rows, [whole], edges, mover=obstacle if obstacle.moves else None))
        elif len(rows := rows[_in_sight(rows, summit)]):
            pieces = [_cut_at(solids.obstacle_solid(row, sides), top) for row in rows]
            edges = np.concatenate([piece.vertices[piece.outline] for piece in pieces])
            if isinstance(obstacle, Forest):
                props.append(Prop(rows, pieces, edges, is_forest=True))
            else:
                props.append(Prop(rows, pieces, _creases(rows, edges, top), is_room=True))
    return props


def is_cluttered(environment: Environment) -> bool:
    """Whether there is a forest or a room, whose gaps only a plan or a wide view shows."""
    return not all(isinstance(each, Obstacle) for each in environment.obstacles)


def summit_of(positions: Floats) -> float:
    """The greatest height among positions (..., 3), of those that can be drawn."""
    return float(np.max(positions[..., 2], initial=0.0, where=drawable(positions)))


def _in_sight(rows: Rows, summit: float) -> Bools:
    """Which solids are neither above the cut nor a ceiling."""
    bottoms = rows["centre"][:, 2] - half_sides(rows)[:, 2]
    level_sides = 2 * rows["extent"] * np.hypot(rows["rotation"][:, 0], rows["rotation"][:, 1])
    is_wide = np.sort(level_sides, axis=1)[:, 1] > _CEILING
    ceiling = bottoms[is_wide & (bottoms >= summit)].min(initial=np.inf)
    return bottoms < min(summit + _HEADROOM, ceiling - _UNEVEN_CEILING)


def _cut_at(solid: solids.Solid, top: float) -> solids.Solid:
    return replace(solid, vertices=np.minimum(solid.vertices, (np.inf, np.inf, top)))


def _creases(rows: Rows, edges: Floats, top: float) -> Floats:
    """The parts of boxes' edges (12 K, 2, 3) past which no other box carries a face on."""
    lengths = np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1)
    unit = solids.box((2, 2, 2))
    middles = unit.vertices[unit.outline].mean(axis=1)  # each is the sum of its faces' normals
    normals = np.array([np.diag(middle)[middle != 0] for middle in middles])
    normals = np.einsum("kij,efj->kefi", rows["rotation"], normals).reshape(-1, 2, 3)
    long = lengths >= _SHORTEST
    edges, normals = edges[long], normals[long]
    counts = np.ceil(lengths[long] / _STEP).astype(int)
    owners = np.repeat(np.arange(len(edges)), counts)
    steps = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]

    def along(chosen: Bools | slice, share: float) -> Floats:
        first, second = edges[owners[chosen]].swapaxes(0, 1)
        return first + ((steps[chosen] + share) / counts[owners[chosen]])[:, None] * (
            second - first
        )

    shown = np.ones(len(owners), dtype=bool)
    for face in range(2):
        probes = along(slice(None), 0.5) + 2.4 * _JOINED * normals[owners, face]
        shown &= (probes[:, 2] > top + _JOINED) | (nearest_solids(rows, probes, _JOINED)[1] < 0)
    begins = shown & ((steps == 0) | ~np.roll(shown, 1))
    ends = shown & ((steps == counts[owners] - 1) | ~np.roll(shown, -1))
    creases = np.stack([along(begins, 0.0), along(ends, 1.0)], axis=1)
    return creases[np.linalg.norm(creases[:, 1] - creases[:, 0], axis=1) >= _SHORTEST]
