"""The mesh or the point cloud of a room, from any of the files that can hold one."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.arrays.archives import read_npy
from bulletswarm.formats.read.documents.text import decode, excerpt, read_text
from bulletswarm.formats.read.frames import OTHER_UNIT
from bulletswarm.formats.read.sampled.meshes import Surface, read_mesh
from bulletswarm.formats.read.sampled.models import read_gltf, read_ply, refusing_damage
from bulletswarm.formats.read.tables.columns import unnamed_columns
from bulletswarm.formats.read.tables.points import checked_columns, read_points
from bulletswarm.formats.read.tables.sections import find_table
from bulletswarm.formats.read.unused import unused_columns, warn_of_unused
from bulletswarm.limits import MAX_FILE_BYTES, MAX_ROOM_POINTS
from bulletswarm.storage.files import check_size, read_bytes

_BINARY_PCD = re.compile(rb"^DATA\s+binary", re.M)
_PCD_FIELDS = ("x", "y", "z", "_")  # the last is padding
_HEAD = 2**16  # bytes in which a header ends


def read_surface(path: Path) -> Surface:
    """Read a mesh or a cloud, in the file's own unit and axes. The suffix decides the format."""
    match path.suffix.lower():
        case ".obj" | ".stl":
            surface = read_mesh(path, None)
        case ".ply":
            surface = read_ply(path, None, every_point=False)
        case ".gltf" | ".glb":
            surface = read_gltf(path, every_point=False)
        case ".pcd":
            surface = _read_pcd(path)
        case ".xyz":
            surface = _read_xyz(path)
        case ".csv" | ".tsv" | ".txt":
            surface = _read_table(path)
        case ".npy":
            surface = _cloud(_read_array(path))
        case ".pgm" | ".png":
            raise InputError(f"{path}: an image has no scale. Give the YAML file of its ROS map.")
        case _:
            raise InputError(
                f"{path}: this kind of file is not read. Export a mesh as OBJ, STL, PLY or glTF, "
                "or a point cloud as PLY, PCD, XYZ, CSV or .npy, or give a ROS map's YAML file."
            )
    finite = (np.abs(surface.vertices) < 1e30).all(axis=-1)
    if not (surface.vertices.size and finite.any()):
        raise InputError(f"{path}: it holds no points. Export it again.")
    has_colors = surface.colors is not None and not len(surface.triangles)
    unused = [*surface.unused, *(("red", "green", "blue") if has_colors else ())]
    warn_of_unused(path, "column", unused, "A room's cloud has only x, y and z.")
    if finite.all():
        return surface
    if len(surface.triangles):
        raise InputError(f"{path}: a vertex is NaN or infinite. Export the mesh again.")
    warn(f"{path}: {np.count_nonzero(~finite):,} points are NaN or infinite, and were left out.")
    return replace(surface, vertices=surface.vertices[finite], colors=None)


def _cloud(points: Floats) -> Surface:
    return Surface(points.astype(float), np.zeros((0, 3), np.int64), np.zeros(0, np.int64))


def _read_pcd(path: Path) -> Surface:
    """Read the points of a PCD file, whose size is checked before they are unpacked."""
    from pypcd4 import MetaData, PointCloud

    data = read_bytes(path, MAX_FILE_BYTES)
    if not _BINARY_PCD.search(data[:_HEAD]):
        rows = decode(data, str(path), words_matter=False).split("\n")
        data = "\n".join(" ".join(row.split()) for row in rows).encode()
    with refusing_damage(path, "Export it again as PCD 0.7, with the fields x, y and z"):
        head = data[:_HEAD].partition(b"\nDATA")[0].decode("latin-1")
        header = MetaData.parse_header(head.split("\n"))
        if header.points > MAX_ROOM_POINTS:
            raise too_many_points(path, header.points)
        width = int(np.dot(header.size, header.count))
        check_size(f"{path}, unpacked", header.points * width, MAX_FILE_BYTES)
        stream: Any = io.BytesIO(data)
        cloud = np.atleast_1d(PointCloud.from_fileobj(stream).pc_data)
        points = np.column_stack([cloud[axis] for axis in "xyz"])
    if len(points) != header.points:
        raise InputError(
            f"{path}: it has {len(points):,} points, but its header declares {header.points:,}. "
            "Copy or export it again."
        )
    if header.viewpoint != (0, 0, 0, 1, 0, 0, 0):
        warn(f"{path}: its VIEWPOINT was left out. Use `position` and `turn` to move the points.")
    unused = tuple(name for name in header.fields if name not in _PCD_FIELDS)
    return replace(_cloud(points), unused=unused)


def _read_xyz(path: Path) -> Surface:
    """Read rows that begin with x, y and z, between spaces."""
    text = read_text(path).replace("−", "-")
    rows = [row for row in text.split("\n") if row.strip()[:1] not in ("", "#", "/")]
    try:
        points = np.loadtxt(rows, usecols=(0, 1, 2), ndmin=2) if rows else np.zeros((0, 3))
    except ValueError as error:
        raise InputError(
            f"{path}: each row should begin with x, y and z, with decimal points and between "
            f"spaces ({excerpt(error)}). Begin any other row with #, or name the file .csv."
        ) from None
    comments = re.findall(r"(?m)^[ \t]*[#/].*", text[:_HEAD])
    notes = tuple(("a comment", words) for words in comments)
    width = len(rows[0].partition("#")[0].split()) if rows else 0
    return replace(_cloud(points), notes=notes, unused=tuple(range(4, width + 1)))


def _read_table(path: Path) -> Surface:
    """Read a table with a point in each row."""
    source = str(path)
    table = find_table(source, read_text(path))
    rows = table.rows
    if table.header is None:
        rows, columns = unnamed_columns(source, rows, table.delimiter)
    else:
        columns = checked_columns(source, table.header, rows)
    if len(columns.axes) < 3:
        raise InputError(f"{path}: its points have no z. Give a cloud the columns x, y and z.")
    points = read_points(source, rows, columns, table.delimiter)
    notes = tuple((title.place, " ".join(title.cells)) for title in table.titles)
    if columns.has_units:
        notes = tuple(note for note in notes if not OTHER_UNIT.search(note[1]))
    unused = tuple(unused_columns(table.header, rows, columns.of_places))
    return replace(_cloud(points), frame=columns.frame, notes=notes, unused=unused)


def _read_array(path: Path) -> Floats:
    array = read_npy(path)
    if array.dtype.kind not in "iuf" or array.shape[1:] != (3,):
        raise InputError(
            f"{path}: it holds {array.dtype} of shape {array.shape}. Save N × 3 numbers."
        )
    return array


def too_many_points(path: Path, count: int) -> InputError:
    return InputError(
        f"{path}: its {count:,} points are over the limit of {MAX_ROOM_POINTS:,}. Crop or thin it."
    )
