"""Robots, obstacles and the arena as the page's meshes."""

from typing import Any

import numpy as np

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.physics.settings import Environment
from bulletswarm.robots.roster import RobotRoster
from bulletswarm.viz import solids
from bulletswarm.viz.render.raster.appearance import painted_robot
from bulletswarm.viz.scenery import Prop
from bulletswarm.viz.viewer.packing import Rounded

_FINE = 1e-5  # m
_GLASS, _LAYERED_GLASS = 105, 42  # alphas of 255; many walls or trunks may stand before a robot


def robot_kinds(roster: RobotRoster, noses: bool) -> list[dict[str, Any]]:
    """Describe each kind of robot by up to four meshes: tinted or not, and clear or opaque."""
    kinds = []
    for kind, robot in enumerate(roster.models):
        solid = painted_robot(robot, len(roster.kinds), noses)
        paints = solid.paints[solid.parts]
        clear = solid.translucent[solid.parts]
        tinted = paints[:, 3] > 0.5
        colors = (paints[:, :3] + paints[:, 3:] * tinted[:, None]).clip(0, 1)
        meshes = [
            _mesh(solid.vertices, solid.normals, solid.faces[own], colors[own])
            | {"tinted": is_tinted, "clear": is_clear}
            for is_clear in (False, True)
            for is_tinted in (False, True)
            if (own := (clear == is_clear) & (tinted == is_tinted)).any()
        ]
        members = np.flatnonzero(roster.kinds == kind).tolist()
        sizes = {"radius": float(robot.radius), "restHeight": float(robot.rest_height)}
        kinds.append({"name": robot.name, "members": members, "meshes": meshes, **sizes})
    return kinds


def obstacle_groups(props: list[Prop], times: Floats, origin: Floats) -> list[dict[str, Any]]:
    """Group the still obstacles as one. Each that moves is a group, with its path."""
    still = [prop for prop in props if not prop.mover]
    groups = [_group(still, origin)] if still else []
    for prop in props:
        if prop.mover:
            start = np.array(prop.mover.position)
            path = start - origin + [prop.shift(time) for time in times]
            groups.append(_group([prop], start) | {"path": Rounded(path, 1e-4, 2)})
    return groups


def arena_outline(environment: Environment, origin: Floats) -> Rounded | None:
    """The arena's edges, (12, 2, 3), if there is an arena."""
    if environment.arena is None:
        return None
    frame = solids.arena_solid(environment.arena)
    return Rounded(frame.vertices[frame.outline] - origin, _FINE)


def _group(props: list[Prop], origin: Floats) -> dict[str, Any]:
    solid = solids.joined([prop.solid for prop in props])
    mesh = _mesh(solid.vertices - origin, solid.normals, solid.faces, np.ones(solid.faces.shape))
    outline = np.concatenate([prop.edges for prop in props]) - origin
    is_layered = any(prop.is_room or prop.is_forest for prop in props)
    alpha = _LAYERED_GLASS if is_layered else _GLASS
    return {"mesh": mesh, "outline": Rounded(outline, _FINE), "alpha": alpha}


def _mesh(vertices: Floats, normals: Floats, faces: Ints, colors: Floats) -> dict[str, Any]:
    """Make a mesh of these faces alone, with a colour for each."""
    used, corners = np.unique(faces.ravel(), return_inverse=True)
    painted = np.empty((len(used), 3))
    painted[corners] = colors.repeat(3, axis=0)
    return {
        "positions": Rounded(vertices[used], _FINE),
        "normals": Rounded(normals[used], 1e-3),
        "colors": Rounded(painted, 1e-3),
        "indices": Rounded(corners),
    }
