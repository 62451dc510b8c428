"""Turns the file that an obstacle names into boxes, so that a record needs no other file."""

from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.spatial.transform import Rotation

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.frames import read_notes, upright
from bulletswarm.formats.read.rooms import sampling
from bulletswarm.formats.read.rooms.occupancy import read_occupancy_map
from bulletswarm.formats.read.rooms.surfaces import read_surface, too_many_points
from bulletswarm.geometry.covering import Box, cover
from bulletswarm.geometry.solids import clustered_order
from bulletswarm.limits import MAX_ROOM_HEIGHT, MAX_ROOM_POINTS, MAX_ROOM_SIDE, MAX_SOLIDS
from bulletswarm.physics.obstacles import FULL_HEIGHT
from bulletswarm.physics.settings import Room

_RESOLUTION = 0.05  # m
_COARSEST = 0.5  # m, of a map's pixels or a cloud's gaps, unless `resolution` allows more
_SMALLEST = 0.1  # m, of a whole room
_THINNEST = 0.01  # m, of a box
_FLOOR_OF_MESH, _FLOOR_OF_CLOUD = 0.03, 0.1  # m, up to which a surface is taken to be the floor
_CLOUD_SLACK = 1.6  # resolutions; the widest hole that chance leaves among a scan's points
_SUNKEN = 0.5  # m under the floor, past which a room seems misplaced
_DISTANT = 1000.0  # m from the origin, likewise


def read_boxes(room: Room, ceiling: float) -> list[tuple[float, ...]]:
    """Read a room's file, and return its `boxes`. A map's walls reach at least the `ceiling`."""
    path = Path(str(room.file))
    is_map = path.suffix.lower() in (".yaml", ".yml")
    for key in ("axes",) if is_map else ("height", "unknown"):
        if getattr(room, key) is not None:
            kind = "a mesh or a point cloud" if is_map else "an occupancy map"
            raise InputError(f"{path}: `{key}` applies only to {kind}. Remove it.")
    boxes = _map_boxes(path, room, ceiling) if is_map else _surface_boxes(path, room)
    axes, lows, highs = (np.array(each) for each in zip(*boxes, strict=True))
    centres = np.array([box.centre for box in boxes])
    distance = np.linalg.norm(centres @ room.rotation.T + room.position, axis=1).min()
    if distance > _DISTANT:
        warn(f"{path}: it is {distance:,.0f} m from the origin. `position` can bring it nearer.")
    turns = Rotation.from_matrix(axes).as_rotvec(degrees=True)
    rows = np.hstack([centres, np.maximum(highs - lows, _THINNEST), turns]).round(4) + 0.0
    return list(map(tuple, rows[clustered_order(centres)].tolist()))


def _surface_boxes(path: Path, room: Room) -> list[Box]:
    """Cover what a mesh or a cloud has above the floor."""
    surface = read_surface(path)
    source = str(path)
    quote = read_notes(source, surface.notes, has_units=room.scale is not None, key="`scale`")
    frame = surface.frame
    if (quote := quote or frame.quote) and not (room.axes or frame.axes):
        warn(f"{source}: {quote} was left out, and z was taken to point up. Set `axes` if not.")
    axes = room.axes or frame.axes or "enu"
    vertices = upright(source, surface.vertices, replace(frame, quote=""), axes)
    # Its heading and its place on the floor are left out, so that they do not change the boxes.
    tilt = Rotation.from_euler("xy", room.angles[:2], degrees=True).as_matrix().round(15)
    vertices = (room.scale or 1.0) * vertices @ tilt.T
    _check_size(path, np.ptp(vertices, axis=0))
    ground = -room.position[2]
    if (depth := ground - vertices[:, 2].min()) > _SUNKEN:
        warn(
            f"{path}: it reaches {depth:.3g} m under the floor, and that part was left out. If it "
            "should stand on the floor, raise `position`, or set `axes`."
        )
    is_mesh = bool(len(surface.triangles))
    floor = ground + (_FLOOR_OF_MESH if is_mesh else _FLOOR_OF_CLOUD)
    cell = room.resolution or _RESOLUTION
    points = vertices
    if is_mesh:
        points = sampling.mesh_points(source, replace(surface, vertices=vertices), cell / 2, floor)
    elif len(points) > MAX_ROOM_POINTS:
        raise too_many_points(path, len(points))
    points = points[points[:, 2] > floor]
    if not len(points):
        raise InputError(f"{path}: it has nothing above the floor. Check `position` and `axes`.")
    if not (is_mesh or room.resolution):
        cell = _cell_for(path, "its points are", sampling.widest_gap(np.unique(points, axis=0)))
    boxes = []
    for box in _covered(path, points, cell, floor + cell, 1.0 if is_mesh else _CLOUD_SLACK):
        if box.axes[2, 2] == 1 and box.low[2] <= floor + cell:
            box.low[2] = ground
        boxes.append(box._replace(axes=tilt.T @ box.axes))
    return boxes


def _map_boxes(path: Path, room: Room, ceiling: float) -> list[Box]:
    """Cover the solid pixels of an occupancy map, and raise them into walls."""
    grid = read_occupancy_map(path)
    scale = room.scale or 1.0
    pixel = scale * grid.pixel
    if not grid.free.any():
        raise InputError(f"{path}: no pixel is free. Check `negate` and the thresholds.")
    known = grid.occupied | grid.free
    spans = [np.flatnonzero(known.any(axis=axis))[[0, -1]] for axis in (1, 0)]
    _check_size(path, np.array([*(pixel * (last - first + 1) for first, last in spans), 0.0]))
    cell = room.resolution or _cell_for(path, "its pixels are", pixel)
    solid = grid.occupied
    if room.unknown != "free":  # what lies far beyond all that is known can never be reached
        within = np.zeros_like(known)
        within[tuple(slice(first, last + 1) for first, last in spans)] = True
        solid = ~grid.free & binary_dilation(within, np.ones((5, 5), dtype=bool))
    if room.unknown is None and not known.all():
        warn(
            f"{path}: {np.count_nonzero(~known):,} pixels are unknown, and were taken to be solid. "
            'Set `unknown` to "solid" or "free".'
        )
    if not solid.any():
        raise InputError(f"{path}: no pixel is occupied. Check `negate` and the thresholds.")
    points = sampling.pixel_points(str(path), solid, pixel, cell / 2)
    turn = Rotation.from_euler("z", grid.yaw).as_matrix()
    origin = scale * np.array([*grid.origin, 0.0])
    top = np.array([0, 0, room.height or max(FULL_HEIGHT, ceiling)])
    boxes = []
    for box in _covered(path, points, cell, 0.0, 1.0):
        axes = turn @ box.axes
        boxes.append(Box(axes, box.low + origin @ axes, box.high + origin @ axes + top))
    return boxes


def _covered(path: Path, points: Floats, cell: float, floor: float, slack: float) -> list[Box]:
    boxes = list(islice(cover(points, cell, floor, slack), MAX_SOLIDS + 1))
    if len(boxes) > MAX_SOLIDS:
        raise InputError(
            f"{path}: at a resolution of {cell:.2g} m it takes over {MAX_SOLIDS:,} boxes, which is "
            "the limit. Raise `resolution`, or crop it and remove stray points."
        )
    return boxes


def _cell_for(path: Path, subject: str, gap: float) -> float:
    """The default resolution of a file that has no finer detail than `gap`."""
    if gap > _COARSEST:
        raise InputError(
            f"{path}: {subject} {gap:.3g} m apart, which is too coarse to show a door. If it is "
            "not in metres, set `scale`. If it is, set `resolution` to that."
        )
    return max(gap, _RESOLUTION)


def _check_size(path: Path, sides: Floats) -> None:
    """Refuse a room whose size suggests another unit than metres."""
    size = " × ".join(f"{side:.4g}" for side in (sides if sides[2] else sides[:2]))
    if sides.max() > MAX_ROOM_SIDE or sides[2] > MAX_ROOM_HEIGHT:
        raise InputError(
            f"{path}: it measures {size} m, which is over the limit of {MAX_ROOM_SIDE:g} m across "
            f"and {MAX_ROOM_HEIGHT:g} m high. If its unit is not the metre, set `scale`: 0.001 for "
            "millimetres, 0.01 for centimetres, 0.0254 for inches. Otherwise crop it."
        )
    if sides.max() < _SMALLEST:
        raise InputError(
            f"{path}: it measures only {size} m. Set `scale` to the metres in one of its units."
        )
