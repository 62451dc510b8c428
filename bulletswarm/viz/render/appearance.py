"""Robots and obstacles as painted triangles, ready to draw."""

from typing import NamedTuple

import numpy as np

from bulletswarm.robots.model import RobotModel, load_robot
from bulletswarm.robots.settings import Robots
from bulletswarm.robots.urdf import Primitive
from bulletswarm.viz import solids
from bulletswarm.viz.render.raster import PaintedSolid

_TINTED = (0.0, 0.0, 0.0, 1.0)
_CROWD = 300  # more robots than this are each too small for fine parts to show


class _Part(NamedTuple):
    solid: solids.Solid
    paint: tuple[float, ...]
    translucent: bool = False


def painted_robot(robot: RobotModel, count: int) -> PaintedSolid:
    """The URDF's visual primitives, with the main one in each robot's own colour.

    A URDF that has only meshes is drawn as the shipped robot of its kind, at its own size.
    """
    visuals = robot.body.visuals
    if not visuals:
        shipped = load_robot(Robots(model=robot.kind))
        painted, size = painted_robot(shipped, count), robot.radius / shipped.radius
        lift = (0, 0, size * shipped.rest_height - robot.rest_height)
        return painted._replace(vertices=size * painted.vertices + lift)
    sides = 28 if count <= 20 else 16 if count <= _CROWD else 8
    main = max(visuals, key=lambda visual: (visual.name == "body", _volume(visual)))
    parts = []
    for visual in visuals:
        if robot.wake_scale and _is_rotor(visual):
            pieces = _rotor(visual.size[0], sides, plain=count > _CROWD)
        elif count <= _CROWD or visual.kind == "box" or visual.size[0] > 0.1 * robot.radius:
            paint = _TINTED if visual is main else (*visual.color[:3], 0.0)
            fine = sides if visual.size[0] > 0.15 * robot.radius else 8
            solid = solids.primitive(visual.kind, visual.size, fine)
            pieces = [_Part(solid, paint, visual.color[3] < 0.75)]
        else:
            continue
        parts += [
            p._replace(solid=p.solid.placed(visual.position, visual.rotation)) for p in pieces
        ]
    return _join(parts or [_Part(solids.sphere(robot.radius, sides), _TINTED)], contrast=0.3)


def tinted(solid: solids.Solid) -> PaintedSolid:
    """All in the colour of its instance, and softly lit."""
    return _join([_Part(solid, _TINTED)], contrast=0.2)


def _volume(visual: Primitive) -> float:
    if visual.kind == "box":
        return float(np.prod(visual.size))
    length = visual.size[1] if visual.kind == "cylinder" else 4 / 3 * visual.size[0]
    return np.pi * visual.size[0] ** 2 * length


def _is_rotor(visual: Primitive) -> bool:
    """A thin, level disc beside the centre."""
    if visual.kind != "cylinder":
        return False
    radius, length = visual.size
    beside = np.hypot(*visual.position[:2]) > radius
    return bool(beside and length < 0.25 * radius and abs(visual.rotation[2, 2]) > 0.9)


def _rotor(radius: float, sides: int, plain: bool) -> list[_Part]:
    """Spinning blades blur into a disc that one can see through."""
    if plain:
        return [_Part(solids.cylinder(radius, 0.2 * radius, sides), _TINTED)]
    return [
        _Part(solids.disc(0.94 * radius, sides), (0.08, 0.08, 0.08, 0.92), translucent=True),
        _Part(solids.ring(0.85 * radius, radius, 0.18 * radius, sides), _TINTED),
    ]


def _join(parts: list[_Part], contrast: float) -> PaintedSolid:
    pieces = [part.solid for part in parts]
    firsts = np.cumsum([0, *(len(piece.vertices) for piece in pieces)])
    return PaintedSolid(
        vertices=np.concatenate([piece.vertices for piece in pieces]),
        normals=np.concatenate([piece.normals for piece in pieces]),
        faces=np.concatenate([piece.faces + firsts[k] for k, piece in enumerate(pieces)]),
        parts=np.repeat(np.arange(len(pieces)), [len(piece.faces) for piece in pieces]),
        paints=np.array([part.paint for part in parts]),
        translucent=np.array([part.translucent for part in parts]),
        contrast=contrast,
    )
