"""Robots and obstacles as painted triangles, ready to draw."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bulletswarm.arrays import Floats, Ints
from bulletswarm.physics.settings import Obstacle
from bulletswarm.robots.model import RobotModel, load_robot
from bulletswarm.robots.settings import Robots
from bulletswarm.robots.urdf import Primitive
from bulletswarm.viz import solids

_TINTED = (0.0, 0.0, 0.0, 1.0)
_CROWD = 300  # more robots than this are each too small for fine parts to show


@dataclass(frozen=True)
class Body:
    vertices: Floats  # (V, 3) m
    normals: Floats  # (V, 3)
    faces: Ints  # (F, 5): three vertices, a row of `paints`, and 1, or 2 if half transparent
    paints: Floats  # (P, 4): red, green and blue, then how much of each copy's own colour to add
    contrast: float  # share of the brightness that depends on the lamp


class _Part(NamedTuple):
    solid: solids.Solid
    paint: tuple[float, ...]
    translucent: bool = False


def robot_body(robot: RobotModel, count: int) -> Body:
    """The URDF's visual primitives, with the main one in each robot's own colour.

    A URDF that has only meshes is drawn as the shipped robot of its kind, at its own size.
    """
    shapes = robot.body.visuals
    if not shapes:
        shipped = load_robot(Robots(model=robot.kind))
        body, size = robot_body(shipped, count), robot.radius / shipped.radius
        lift = (0, 0, size * shipped.rest_height - robot.rest_height)
        return replace(body, vertices=size * body.vertices + lift)
    sides = 28 if count <= 20 else 16 if count <= _CROWD else 8
    main = max(shapes, key=lambda shape: (shape.name == "body", _volume(shape)))
    parts = []
    for shape in shapes:
        if robot.kind == "quadrotor" and _is_rotor(shape):
            pieces = _rotor(shape.size[0], sides, plain=count > _CROWD)
        elif count <= _CROWD or shape.kind == "box" or shape.size[0] > 0.1 * robot.radius:
            paint = _TINTED if shape is main else (*shape.color[:3], 0.0)
            pieces = [_Part(_primitive(shape, sides, robot.radius), paint, shape.color[3] < 0.75)]
        else:
            continue
        parts += [p._replace(solid=p.solid.placed(shape.position, shape.rotation)) for p in pieces]
    return _join(parts or [_Part(solids.sphere(robot.radius, sides), _TINTED)], contrast=0.3)


def obstacle_body(obstacle: Obstacle) -> Body:
    return _join([_Part(solids.obstacle_solid(obstacle, sides=48), _TINTED)], contrast=0.2)


def _volume(shape: Primitive) -> float:
    if shape.kind == "box":
        return float(np.prod(shape.size))
    length = shape.size[1] if shape.kind == "cylinder" else 4 / 3 * shape.size[0]
    return np.pi * shape.size[0] ** 2 * length


def _is_rotor(shape: Primitive) -> bool:
    """A thin, level disc beside the centre."""
    if shape.kind != "cylinder":
        return False
    radius, length = shape.size
    beside = np.hypot(*shape.position[:2]) > radius
    return bool(beside and length < 0.25 * radius and abs(shape.rotation[2, 2]) > 0.9)


def _rotor(radius: float, sides: int, plain: bool) -> list[_Part]:
    """Spinning blades blur into a disc that one can see through."""
    if plain:
        return [_Part(solids.cylinder(radius, 0.2 * radius, sides), _TINTED)]
    return [
        _Part(solids.disc(0.94 * radius, sides), (0.08, 0.08, 0.08, 0.92), translucent=True),
        _Part(solids.ring(0.85 * radius, radius, 0.18 * radius, sides), _TINTED),
    ]


def _primitive(shape: Primitive, sides: int, robot_radius: float) -> solids.Solid:
    if shape.kind == "box":
        return solids.box(shape.size)
    sides = sides if shape.size[0] > 0.15 * robot_radius else min(sides, 8)
    if shape.kind == "cylinder":
        return solids.cylinder(shape.size[0], shape.size[1], sides)
    return solids.sphere(shape.size[0], sides)


def _join(parts: list[_Part], contrast: float) -> Body:
    faces, first = [], 0
    for number, (solid, _, translucent) in enumerate(parts):
        look = np.tile([number, 1 + translucent], (len(solid.faces), 1))
        faces.append(np.hstack([solid.faces + first, look]))
        first += len(solid.vertices)
    return Body(
        np.concatenate([part.solid.vertices for part in parts]),
        np.concatenate([part.solid.normals for part in parts]),
        np.concatenate(faces).astype(np.int64),
        np.array([part.paint for part in parts]),
        contrast,
    )
