"""Replaces the collision meshes of a URDF by primitives that enclose them."""

import os
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.frames import upright
from bulletswarm.formats.read.rooms.surfaces import read_surface
from bulletswarm.formats.read.slots import Frame
from bulletswarm.formats.read.urdf.elements import numbers, origin_pose, parse_robot

_SUFFIXES = (".obj", ".stl", ".ply", ".gltf", ".glb")
_THINNEST = 0.002  # m
_LARGEST = 10.0  # m; a larger robot was drawn in another unit
_BY_HAND = "or put a box, cylinder or sphere in its place"


def with_hulls(text: str, path: Path) -> str:
    """The text of the URDF at `path`, which then needs no other file."""
    try:
        robot = parse_robot(text)
        hulls = [
            _enclose(collision, mesh, path.absolute().parent)
            for collision in robot.findall("link/collision")
            if (mesh := collision.find("geometry/mesh")) is not None
        ]
    except InputError as error:
        raise InputError(f"{path}: {str(error).rstrip('.')}") from None
    if not hulls:
        return text
    warn(
        f"{path}: a mesh collides as a primitive around it ({'; '.join(hulls)}). For a closer "
        "fit, put boxes, cylinders and spheres in its <collision>."
    )
    return ElementTree.tostring(robot, encoding="unicode")


def _enclose(collision: Element, mesh: Element, folder: Path) -> str:
    """Turn a <collision> into the smaller of a box and a cylinder along z, and describe that."""
    name = mesh.get("filename", "")
    pose = origin_pose(collision)
    scale = numbers(mesh, "scale", 3, "1 1 1")
    vertices = (_vertices(name, folder) * scale) @ pose[:3, :3].T + pose[:3, 3]
    sides = np.maximum(np.ptp(vertices, axis=0), _THINNEST)
    if sides.max() > _LARGEST:
        raise InputError(
            f"the mesh {excerpt(name)} is {sides.max():.4g} m across; if it is in millimetres, "
            'give its <mesh> scale="0.001 0.001 0.001"'
        )
    centre = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
    radius = max(np.linalg.norm((vertices - centre)[:, :2], axis=1).max(), _THINNEST)
    collision[:] = [each for each in collision if each.tag not in ("origin", "geometry")]
    SubElement(collision, "origin", xyz=_spelled(*centre))
    geometry = SubElement(collision, "geometry")
    if np.pi * radius**2 < sides[0] * sides[1]:
        SubElement(geometry, "cylinder", radius=_spelled(radius), length=_spelled(sides[2]))
        return f"{excerpt(name)} as a cylinder {2 * radius:.3g} m across and {sides[2]:.3g} m high"
    SubElement(geometry, "box", size=_spelled(*sides))
    return f"{excerpt(name)} as a box of {' × '.join(f'{side:.3g}' for side in sides)} m"


def _vertices(name: str, folder: Path) -> Floats:
    """Read the vertices of a mesh, with z up."""
    if not name.lower().endswith(_SUFFIXES):
        raise InputError(
            f"the mesh {excerpt(name)} is of a kind that is not read; export it as OBJ, STL, PLY "
            f"or glTF, {_BY_HAND}"
        )
    path = next(filter(os.path.isfile, _places(name, folder)), None)
    if path is None:
        raise InputError(
            f"the mesh {excerpt(name)} is not there; give its path from the URDF, {_BY_HAND}"
        )
    surface = read_surface(path)
    return upright(str(path), surface.vertices, Frame(), surface.frame.axes or "enu")


def _places(name: str, folder: Path) -> list[Path]:
    """Where a mesh may be. A ROS package is one of the folders round the URDF, or lies in one."""
    scheme, is_uri, rest = name.replace("\\", "/").rpartition("://")
    if not is_uri or scheme == "file":
        return [folder / (unquote(rest) if is_uri else rest)]
    within = rest.partition("/")[2]
    return [each / tail for tail in (rest, within) for each in (folder, *folder.parents)]


def _spelled(*values: float) -> str:
    return " ".join(f"{value:.6g}" for value in values)
