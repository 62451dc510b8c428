"""Evenly spaced slots on a surface, and the surfaces of OBJ and STL files."""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.documents.text import decode, excerpt
from bulletswarm.formats.read.frames import upright
from bulletswarm.formats.read.sampled.sampling import spread, standing
from bulletswarm.formats.read.slots import Frame, Slots, checked
from bulletswarm.limits import MAX_FILE_BYTES, MAX_ROBOTS
from bulletswarm.storage.files import read_bytes

_UNREAD = {"l": "lines", "curv": "curves", "surf": "free-form surfaces"}  # statements of OBJ
_STL_HEADER = 84
_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


@dataclass(frozen=True)
class Surface:
    """A triangle mesh or, with no triangles, a cloud of points."""

    vertices: Floats  # (V, 3)
    triangles: Ints  # (F, 3); a polygon is a fan of consecutive triangles
    polygons: Ints  # (F,) the face that each triangle came from, ascending
    colors: Floats | None = None  # (V, 3)
    frame: Frame = field(default_factory=Frame)
    notes: tuple[tuple[str, str], ...] = ()  # the place and the words of the opening comments
    unused: tuple[str | int, ...] = ()  # a cloud's columns that were not read, by name or number


def read_mesh(path: Path, encoding: str | None) -> Surface:
    """Read an OBJ or STL file."""
    read = _read_obj if path.suffix.lower() == ".obj" else _read_stl
    return read(str(path), read_bytes(path, MAX_FILE_BYTES), encoding)


def check_cloud(source: object, count: int) -> None:
    """Refuse a cloud with more points than the limit of robots."""
    if count > MAX_ROBOTS:
        raise InputError(
            f"{source}: its {count:,} points are over the limit of {MAX_ROBOTS:,} robots. "
            "Set formation.count to choose some of them."
        )


def cloud_slots(source: str, cloud: Surface, axes: str | None) -> Slots:
    """Take a cloud's own vertices as the slots."""
    checked(source, Slots(cloud.vertices))
    return Slots(upright(source, cloud.vertices, cloud.frame, axes), colors=cloud.colors)


def surface_slots(
    source: str,
    surface: Surface,
    count: int | None,
    default_count: int,
    spacing: float | None,
    axes: str | None,
) -> Slots:
    """Spread slots evenly over the faces or, without any, choose them from the vertices."""
    if not len(surface.vertices):
        raise InputError(f"{source}: it holds no vertices. Export the mesh again.")
    if not (np.abs(surface.vertices) < 1e30).all():
        raise InputError(f"{source}: a vertex is NaN or infinite. Export the mesh again.")
    if len(surface.triangles):
        count = count or default_count
        cloud, colors = _sample_surface(source, surface, int(np.clip(100 * count, 30_000, 400_000)))
    else:
        cloud = surface.vertices
        colors = surface.colors
    distinct = np.sort(np.unique(cloud.round(100), axis=0, return_index=True)[1])
    count = count or min(default_count, len(distinct))
    if len(distinct) < count:
        raise InputError(
            f"{source}: it has no surface and only {len(distinct)} distinct vertices. "
            "Export it with faces, or lower formation.count."
        )
    cloud = cloud[distinct] - cloud[0]
    chosen = spread(cloud / (np.abs(cloud).max() or 1.0), count)
    # A surface is moved in any case, so the sign of its heights says nothing.
    frame = Frame("enu") if surface.frame == Frame() else surface.frame
    points = standing(upright(source, cloud[chosen], frame, axes), spacing)
    colors = None if colors is None else colors[distinct][chosen]
    return checked(source, Slots(points, colors=colors, placed=False))


def _sample_surface(source: str, surface: Surface, count: int) -> tuple[Floats, Floats | None]:
    """Draw up to `count` points uniformly from the faces, with their colours."""
    corners = surface.vertices[surface.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    if not areas.sum() > 0:
        raise InputError(f"{source}: its faces have no area. Export the mesh again.")
    random = np.random.default_rng(0)
    faces = np.sort(random.choice(len(areas), count, p=areas / areas.sum()))
    weights = random.dirichlet(np.ones(3), count)
    # Relative to a corner, so that a flat face gives exactly flat slots.
    points = corners[faces, 0] + np.einsum(
        "sc,scd->sd", weights, corners[faces] - corners[faces, :1]
    )
    kept = inside_polygons(surface, normals, faces, points)
    if not kept.any():
        raise InputError(f"{source}: its faces cross themselves. Export the mesh as triangles.")
    if surface.colors is None:
        return points[kept], None
    colors = np.einsum("sc,scd->sd", weights, surface.colors[surface.triangles[faces]])
    return points[kept], colors[kept].clip(0, 1)


def inside_polygons(surface: Surface, normals: Floats, faces: Ints, points: Floats) -> Bools:
    """A mask of the points inside their polygons, as a concave one's fan covers more than it."""
    whole = np.zeros((surface.polygons[-1] + 1, 3))
    np.add.at(whole, surface.polygons, normals)
    flipped = np.einsum("fd,fd->f", normals, whole[surface.polygons]) < 0
    kept = np.ones(len(points), bool)
    owners = surface.polygons[faces]
    for polygon in np.intersect1d(surface.polygons[flipped], owners):
        from matplotlib.path import Path as Outline  # slow to import, and seldom needed

        fan = surface.triangles[slice(*np.searchsorted(surface.polygons, [polygon, polygon + 1]))]
        own = slice(*np.searchsorted(owners, [polygon, polygon + 1]))
        plane = np.argsort(np.abs(whole[polygon]))[:2]
        outline = surface.vertices[np.append(fan[0, :2], fan[:, 2])][:, plane]
        kept[own] = Outline(outline).contains_points(points[own][:, plane])
    return kept


def _read_obj(source: str, data: bytes, encoding: str | None) -> Surface:
    vertices: list[tuple[float, float, float]] = []
    colors = []
    triangles = []
    polygons = []
    notes = []
    unread = set()
    pending = ""
    for number, line in enumerate(io.StringIO(_mesh_text(source, data, encoding)), 1):
        if not vertices and line.startswith("#"):
            notes.append((f"line {number}", line.strip()))
        line = pending + line.partition("#")[0].rstrip()
        if line.endswith("\\") and line.startswith(("f ", "v ")):
            pending = line[:-1] + " "
            continue
        pending = ""
        kind, *words = line.split() or [""]
        try:
            if kind == "v":
                vertices.append(_vertex(words[:3]))
                if len(words) >= 6:
                    colors.append(_vertex(words[3:6]))
            elif kind == "f":
                given = [int(word.partition("/")[0]) for word in words]
                if len(given) < 3 or not all(i and -len(vertices) <= i < 2**31 for i in given):
                    raise ValueError(line)
                ring = [index - 1 if index > 0 else len(vertices) + index for index in given]
                triangles += [(ring[0], *ring[i : i + 2]) for i in range(1, len(ring) - 1)]
                polygons += [number] * (len(ring) - 2)
            elif kind in _UNREAD:
                unread.add(_UNREAD[kind])
        except ValueError:
            raise _bad_line(source, number, line) from None
    faces = np.array(triangles, np.int64).reshape(-1, 3)
    if (missing := (faces >= len(vertices)).any(axis=1)).any():
        raise InputError(
            f"{source}, line {polygons[int(missing.argmax())]}: the face uses a vertex past the "
            f"{len(vertices)} that there are. Export the mesh again."
        )
    shades = np.array(colors) if colors and len(colors) == len(vertices) else None
    if shades is not None:
        shades = (shades / (255 if shades.max() > 1.5 else 1)).clip(0, 1)
    if unread and triangles:
        warn(f"{source}: its {' and '.join(sorted(unread))} were left out. Export them as faces.")
    owners = np.unique(polygons, return_inverse=True)[1]
    return Surface(np.array(vertices), faces, owners, shades, notes=tuple(notes))


def _read_stl(source: str, data: bytes, encoding: str | None) -> Surface:
    # Binary files may begin with "solid" too, so the size decides.
    facets = int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little")
    if facets and 0 <= len(data) - _STL_HEADER - facets * _STL_FACET.itemsize < _STL_FACET.itemsize:
        with np.errstate(invalid="ignore"):
            corners = np.frombuffer(data, _STL_FACET, facets, _STL_HEADER)["corners"].astype(float)
    else:
        if b"endsolid" not in data[-1000:].replace(b"\0", b"").lower():
            raise InputError(f"{source}: it is cut short or not an STL file. Export it again.")
        text = _mesh_text(source, data, encoding)
        vertices = []
        for match in re.finditer(r"^[ \t]*+vertex\b(.*)", text, re.M | re.I):
            try:
                vertices.append(_vertex(match[1].split()))
            except ValueError:
                raise _bad_line(source, text.count("\n", 0, match.start()) + 1, match[0]) from None
        if len(vertices) != 3 * len(re.findall(r"^[ \t]*+endfacet", text, re.M | re.I)):
            raise InputError(f"{source}: a facet does not have three vertices. Export it again.")
        corners = np.array(vertices).reshape(-1, 3, 3)
    triangles = np.arange(3 * len(corners)).reshape(-1, 3)
    return Surface(corners.reshape(-1, 3), triangles, np.arange(len(corners)))


def _mesh_text(source: str, data: bytes, encoding: str | None) -> str:
    return decode(data, source, encoding, words_matter=False)


def _vertex(words: list[str]) -> tuple[float, float, float]:
    """Read three finite numbers, which some exporters write with the locale's decimal commas."""
    x, y, z = (float(word.replace(",", ".").replace("−", "-")) for word in words)
    if not abs(x) + abs(y) + abs(z) < 1e30:
        raise ValueError(words)
    return x, y, z


def _bad_line(source: str, number: int, line: str) -> InputError:
    return InputError(
        f"{source}, line {number}: {excerpt(line)} is not a vertex of three finite numbers or a "
        "face of existing vertices. Correct it, or export the mesh again."
    )
