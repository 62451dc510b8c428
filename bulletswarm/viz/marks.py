"""The marks that several kinds of picture share: the strained mesh, collisions and pushes."""

from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.viz.playback import Backdrop, Moment, edge_strain
from bulletswarm.viz.style import STRAIN_RANGE
from bulletswarm.viz.visibility import edge_opacity

ARROW_GAP = 1.1  # drawn radii from a pushed robot's centre to its arrow's tip
ARROW_LENGTH = 3.2  # drawn radii
FLASH_TIME = 0.7  # s, for which a collision is marked
_ARROW_TIME = 1.0  # s, for which an arrow outlasts its push, as a brief one would go unseen


class Edges(NamedTuple):
    """How to draw each of M edges."""

    strain: Floats  # (M,)
    emphasis: Floats  # (M,) from 0 if relaxed to 1 if clearly strained
    opacity: Floats  # (M,)


class Arrows(NamedTuple):
    """The arrows of K pushed robots."""

    robots: Ints  # (K,)
    directions: Floats  # (K, 3) unit vectors
    fresh: Floats  # (K,) 1 while the force acts, and then down to 0


def strain_of(backdrop: Backdrop, moment: Moment, edges: Ints) -> Floats:
    """The strain of each edge, (M,), against the plan if there is one."""
    reference = moment.mesh.reference
    if moment.at_rest is not None:
        reference = moment.at_rest[:, : reference.shape[1]]
    return np.nan_to_num(edge_strain(moment.positions, edges, reference, backdrop.group))


def edge_marks(backdrop: Backdrop, moment: Moment, edges: Ints) -> Edges:
    """Mark the edges, so that strained ones stand out and relaxed ones only hint at the shape."""
    strain = strain_of(backdrop, moment, edges)
    emphasis = np.clip((np.abs(strain) / STRAIN_RANGE - 0.12) / 0.45, 0, 1)
    opacity = edge_opacity(moment.positions[edges])
    return Edges(strain, emphasis, opacity + emphasis * (opacity**0.3 - opacity))


def widening(emphasis: Floats) -> Floats:
    """The factors on the edges' width, (M,). They are less if most edges are strained."""
    return 1 + 0.8 * emphasis * (1 - emphasis.mean()) ** 2


def trimmed(ends: Floats, radius: float) -> Floats:
    """Shorten segments (M, 2, 3) by `radius` at each end, which leaves the robots clear."""
    spans = ends[:, 1:] - ends[:, :1]
    shares = radius / np.maximum(np.linalg.norm(spans, axis=2, keepdims=True), 3 * radius)
    return ends + shares * spans * np.array([[1], [-1]])


def compressed(strain: Floats, emphasis: Floats) -> Bools:
    """Whether each edge is compressed enough to be dashed in print."""
    return (strain < 0) & (emphasis > 0.25)


def recent_contacts(moment: Moment) -> Floats:
    """The collisions that are still marked, as rows of a record's `contacts`."""
    return moment.contacts[moment.contacts[:, 0] > moment.time - FLASH_TIME]


def push_arrows(backdrop: Backdrop, time: float) -> Arrows:
    """Make an arrow for each robot that is being pushed, or just was, along the total force."""
    forces = np.zeros((backdrop.count, 3))
    fresh = np.zeros(backdrop.count)
    for push in backdrop.environment.pushes:
        age = (time - push.time - push.duration) / _ARROW_TIME
        if time >= push.time and age < 1:
            robots = slice(None) if push.robots is None else push.robots
            share = min(2.5 * (1 - age), 1.0)
            forces[robots] += share * np.array(push.force)
            fresh[robots] = np.maximum(fresh[robots], share)
    sizes = np.linalg.norm(forces, axis=1)
    pushed = np.flatnonzero(sizes > 0)
    return Arrows(pushed, forces[pushed] / sizes[pushed, None], fresh[pushed])
