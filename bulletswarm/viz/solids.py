"""Boxes, cylinders and spheres as triangles."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from bulletswarm.core.arrays import Floats, Ints, Row
from bulletswarm.geometry.solids import shape_of
from bulletswarm.physics.settings import Arena
from bulletswarm.robots.urdf import Primitive


@dataclass(frozen=True)
class Solid:
    """A triangle mesh with normals and sharp edges."""

    vertices: Floats  # (V, 3) m
    normals: Floats  # (V, 3), outward
    faces: Ints  # (F, 3), anticlockwise seen from outside
    outline: Ints  # (L, 2) sharp edges

    def placed(self, position: ArrayLike, rotation: Floats | None = None) -> "Solid":
        """A copy that is turned about the origin, and then moved."""
        turn = np.eye(3) if rotation is None else rotation
        vertices = self.vertices @ turn.T + np.asarray(position)
        return replace(self, vertices=vertices, normals=self.normals @ turn.T)


def box(size: ArrayLike) -> Solid:
    """A box with these sides, about the origin."""
    square = np.array([[1.0, -1, -1], [1, 1, -1], [1, 1, 1], [1, -1, 1]])
    sides = [np.roll(square[::sign] * (sign, 1, 1), k, 1) for k, sign in product(range(3), (1, -1))]
    normals = np.repeat(np.mean(sides, axis=1), 4, axis=0)
    first = 4 * np.arange(6)[:, None, None]
    faces = (first + np.array([[0, 1, 2], [0, 2, 3]])).reshape(-1, 3)
    vertices = np.concatenate(sides)
    rims = (first + np.array([[0, 1], [1, 2], [2, 3], [3, 0]])).reshape(-1, 2)
    # Two sides run along each edge, in opposite directions.
    outline = rims[(vertices[rims[:, 1]] - vertices[rims[:, 0]]).sum(axis=1) > 0]
    return Solid(vertices * np.asarray(size) / 2, normals, faces, outline)


def cylinder(radius: float, height: float, sides: int) -> Solid:
    """A cylinder about the z axis."""
    top = height / 2
    profile = [(0, -top), (radius, -top), (radius, -top), (radius, top), (radius, top), (0, top)]
    normals = [(0, -1), (0, -1), (1, 0), (1, 0), (0, 1), (0, 1)]
    return _revolved(np.array(profile), np.array(normals), sides, rims=(2, 3))


def disc(radius: float, sides: int) -> Solid:
    """A level, two-sided disc."""
    profile = np.array([(0, 0), (radius, 0), (radius, 0), (0, 0)])
    return _revolved(profile, np.array([(0, -1), (0, -1), (0, 1), (0, 1)]), sides)


def ring(inner: float, outer: float, height: float, sides: int) -> Solid:
    """A ring about the z axis, with a diamond cross-section that is shaded as if round."""
    normals = np.array([[0.0, -1], [1, 0], [0, 1], [-1, 0], [0, -1]])
    profile = ((inner + outer) / 2, 0) + normals * ((outer - inner) / 2, height / 2)
    return _revolved(profile, normals, sides)


def sphere(radius: float, sides: int) -> Solid:
    """A sphere about the origin."""
    latitude = np.linspace(-np.pi / 2, np.pi / 2, sides // 2 + 1)
    normals = np.column_stack([np.cos(latitude).round(12), np.sin(latitude)])
    return _revolved(radius * normals, normals, sides)


def arrow(sides: int) -> Solid:
    """An arrow of unit length along z, with its tip at the origin."""
    neck = -0.42
    shaft = 0.075
    head = 0.2
    profile = [(0, -1), (shaft, -1), (shaft, -1), (shaft, neck), (shaft, neck), (head, neck)]
    normals = [(0, -1), (0, -1), (1, 0), (1, 0), (0, -1), (0, -1), (0.9, 0.43), (0.9, 0.43)]
    return _revolved(np.array([*profile, (head, neck), (0, 0)]), np.array(normals), sides)


def primitive(kind: str, size: tuple[float, ...], sides: int = 24) -> Solid:
    """A box, cylinder or sphere about the origin, with its size as a URDF gives it."""
    if kind == "box":
        return box(size)
    return cylinder(size[0], size[1], sides) if kind == "cylinder" else sphere(size[0], sides)


def obstacle_solid(obstacle: Row, sides: int = 24) -> Solid:
    """The mesh of an obstacle's row, in its place."""
    return primitive(*shape_of(obstacle), sides).placed(obstacle["centre"], obstacle["rotation"])


def joined(parts: list[Solid]) -> Solid:
    """Several meshes as one."""
    firsts = np.cumsum([0, *(len(part.vertices) for part in parts)])
    return Solid(
        np.concatenate([part.vertices for part in parts]),
        np.concatenate([part.normals for part in parts]),
        np.concatenate([part.faces + firsts[k] for k, part in enumerate(parts)]),
        np.concatenate([part.outline + firsts[k] for k, part in enumerate(parts)]),
    )


def half_sides(obstacle: Row, heading: float = 0.0) -> Floats:
    """The half sides of the upright box round an obstacle, turned `heading` radians from x."""
    cosine, sine = np.cos(heading), np.sin(heading)
    shape = Primitive("", *shape_of(obstacle), np.zeros(3), obstacle["rotation"])
    return shape.reach(np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]))


def arena_solid(arena: Arena) -> Solid:
    """The arena's box, in its place."""
    low, high = np.array(arena.low), np.array(arena.high)
    return box(high - low).placed((low + high) / 2)


def _revolved(profile: Floats, normals: Floats, sides: int, rims: tuple[int, ...] = ()) -> Solid:
    """Turn a profile of (radius, z) rows, listed from the bottom up, about the z axis."""
    angle = 2 * np.pi * np.arange(sides) / sides
    sweep = np.column_stack([np.cos(angle), np.sin(angle), np.ones(sides)])
    vertices = (profile[:, None, [0, 0, 1]] * sweep).reshape(-1, 3)
    here = np.arange(len(vertices)).reshape(-1, sides)
    beside = np.roll(here, -1, axis=1)
    apart = np.diff(profile, axis=0).any(axis=1)
    lower = np.stack([here[:-1], beside[:-1], beside[1:]], -1)[apart & (profile[:-1, 0] > 0)]
    upper = np.stack([here[:-1], beside[1:], here[1:]], -1)[apart & (profile[1:, 0] > 0)]
    return Solid(
        vertices,
        (normals[:, None, [0, 0, 1]] * sweep).reshape(-1, 3),
        np.concatenate([lower, upper]).reshape(-1, 3),
        np.stack([here, beside], -1)[list(rims)].reshape(-1, 2),
    )
