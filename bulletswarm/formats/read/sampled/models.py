"""Surfaces and clouds of points from PLY and glTF, measured before trimesh reads them."""

import io
import json
import re
import struct
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from trimesh.exchange import gltf, ply

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, temporary_filters, warn
from bulletswarm.formats.read.documents.text import decode, excerpt
from bulletswarm.formats.read.sampled.meshes import Surface, check_cloud
from bulletswarm.formats.read.slots import Frame
from bulletswarm.limits import MAX_FILE_BYTES, MAX_ROBOTS, MAX_TEXT_BYTES
from bulletswarm.storage.files import check_size, read_bytes

_BINARY_PLY = re.compile(rb"ply\s+format binary.*?\nend_header[ \r]*\n", re.S)
_HEAD = 2**16  # bytes in which a binary file's header ends
_VERTEX_BYTES = 24  # in memory
_PART_BYTES = 4096  # in memory, of a node or a primitive
_MODES = (0, 4, 5)  # points, triangles and strips
_OF_APPEARANCE = re.compile("materials|texture|lights")


@contextmanager
def refusing_damage(path: Path, remedy: str) -> Iterator[None]:
    """Turn whatever a damaged file makes the library raise into an `InputError`."""
    try:
        with temporary_filters(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DeprecationWarning)  # NumPy 1 on text that is no number
            yield
    except InputError:
        raise
    except Exception as error:  # whichever size or name is wrong, the remedy is the same
        raise InputError(
            f"{path}: it is cut short, damaged or of another kind ({excerpt(error)}). {remedy}."
        ) from error


def read_ply(path: Path, encoding: str | None, every_point: bool) -> Surface:
    """Read a PLY file. With `every_point`, a cloud has to be within the limit of robots."""
    data = read_bytes(path, MAX_FILE_BYTES)
    head = data[:_HEAD].partition(b"end_header")[0]
    counts = dict(re.findall(rb"element\s+(vertex|face)\s+(\d{1,20})", head))
    if every_point and not int(counts.get(b"face", 0)):
        check_cloud(path, int(counts.get(b"vertex", 0)))
    with refusing_damage(path, "Export it again as PLY, with triangles for faces"):
        if binary := _BINARY_PLY.match(data[:_HEAD]):
            header = binary[0].decode("latin-1")
            body = data[binary.end() :]
        else:
            check_size(path, len(data), MAX_TEXT_BYTES)
            text = decode(data, str(path), encoding, words_matter=False)
            header, rows = re.split(r"(?m)^\s*end_header\s*$", text, maxsplit=1)
            body = _ply_rows(path, header, rows)
        lines = [line.strip() for line in header.split("\n")]
        notes = [("a comment", line) for line in lines if line.startswith(("comment", "obj_info"))]
        kept = [line for line in lines if line.startswith(("ply", "format", "element", "property"))]
        # Under their own name, edges would be traced into paths.
        header = "\n".join([*kept, "end_header\n"]).replace("element edge", "element link")
        stream = io.BytesIO(header.encode() + body)
        surface = _surface(ply.load_ply(stream, fix_texture=False, skip_materials=True))
    return replace(surface, notes=tuple(notes), unused=_unused_properties(header, surface))


def _unused_properties(header: str, surface: Surface) -> tuple[str, ...]:
    """What a PLY cloud gives of its points besides places and colours."""
    vertex = re.search(r"(?ms)^element\s+vertex\b(.*?)(?=^element|\Z)", header)
    if vertex is None or len(surface.triangles):  # a mesh's normals and texture are its looks
        return ()
    used = ["x", "y", "z"]
    if surface.colors is not None:
        used += ["red", "green", "blue", "alpha"]
    names = [line.split()[-1] for line in vertex[1].split("\n") if line.startswith("property")]
    return tuple(name for name in names if name not in used)


def _ply_rows(path: Path, header: str, text: str) -> bytes:
    """Check a text PLY's rows against its header, which the library trusts, and return them."""
    rows = [row for row in text.replace(",", ".").replace("−", "-").split("\n") if row.strip()]
    elements = re.findall(r"(?ms)^\s*element\s+\S+\s+(\d+)(.*?)(?=^\s*element|\Z)", header)
    if len(rows) != (declared := sum(int(count) for count, _ in elements)):
        raise InputError(
            f"{path}: it has {len(rows):,} rows, but its header declares {declared:,}. "
            "Correct the counts, or export it again."
        )
    start = 0
    for count, properties in elements:
        kinds = re.findall(r"(?m)^\s*property\s+(\S+)", properties)
        for row in rows[start : start + int(count)] if "list" not in kinds else ():
            if len(row.split()) != len(kinds):
                raise InputError(
                    f"{path}: the row {excerpt(row)} should have {len(kinds)} numbers between "
                    "spaces, as its header declares. Correct it."
                )
        start += int(count)
    return "\n".join(rows).encode()


def read_gltf(path: Path, every_point: bool) -> Surface:
    """Read a glTF or GLB scene as one surface. `every_point` is as in `read_ply`."""
    data = read_bytes(path, MAX_FILE_BYTES)
    with refusing_damage(path, "Export it again as glTF 2"):
        if is_binary := data.startswith(b"glTF"):
            (size,) = struct.unpack_from("<I", data, 12)
            check_size(path, size, MAX_TEXT_BYTES)
            tree = json.loads(data[20 : 20 + size])
        else:
            check_size(path, len(data), MAX_TEXT_BYTES)
            data = decode(data, str(path), words_matter=False).encode()
            tree = json.loads(data)
        _check_gltf(path, tree)
        primitives = [part for mesh in tree.get("meshes", []) for part in mesh["primitives"]]
        if every_point and all(part.get("mode") == 0 for part in primitives):
            sizes = (tree["accessors"][p["attributes"]["POSITION"]]["count"] for p in primitives)
            check_cloud(path, sum(sizes))
        load: Any = gltf.load_glb if is_binary else gltf.load_gltf
        scene = load(io.BytesIO(data), resolver=_buffers(path, tree), skip_materials=True)
        poses = {scene["base_frame"]: np.eye(4)}
        parts = []
        for edge in scene["graph"]:  # a parent comes before its children
            pose = poses[edge["frame_to"]] = poses[edge["frame_from"]] @ edge["matrix"]
            shape = scene["geometry"].get(edge.get("geometry"))
            if shape is not None and "entities" not in shape:
                part = _surface(shape)
                parts.append(replace(part, vertices=part.vertices @ pose[:3, :3].T + pose[:3, 3]))
        return replace(_joined(path, parts), frame=Frame("y-up"))


def _check_gltf(path: Path, tree: dict[str, Any]) -> None:
    """Refuse a model that is too large or needs an extension, and warn of what is left out."""
    needed = [x for x in tree.get("extensionsRequired", []) if not _OF_APPEARANCE.search(x)]
    needed += [name for name in tree.get("extensionsUsed", []) if "instancing" in name]
    accessors = tree.get("accessors", [])
    nodes = tree.get("nodes", [])
    sizes = []
    for mesh in tree.get("meshes", []):
        sizes.append(0)
        for part in mesh["primitives"]:
            used = [
                accessors[k]
                for k in (part["attributes"]["POSITION"], part.get("indices"))
                if k is not None
            ]
            sizes[-1] += _PART_BYTES + _VERTEX_BYTES * sum(abs(each["count"]) for each in used)
            if any("sparse" in each or "bufferView" not in each for each in used):
                needed.append("sparse or compressed vertices")
    if needed:
        raise InputError(f"{path}: it needs {needed[0]}, which is not read. Export it without.")
    unpacked = (
        sum(abs(view["byteLength"]) for view in tree.get("bufferViews", [])),
        sum(4 * abs(each["count"]) * (16 if "MAT" in each["type"] else 3) for each in accessors),
        sum(sizes),
        sum(_PART_BYTES + (sizes[node["mesh"]] if "mesh" in node else 0) for node in nodes),
    )
    check_size(f"{path}, unpacked", max(unpacked), MAX_FILE_BYTES)
    parents = Counter(child for node in nodes for child in node.get("children", []))
    if max(parents.values(), default=0) > 1:
        raise ValueError("a node has two parents")
    if any(p.get("mode", 4) not in _MODES for m in tree.get("meshes", []) for p in m["primitives"]):
        warn(f"{path}: its lines and triangle fans were left out. Export them as triangles.")
    if len(tree.get("scenes", [])) > 1:
        warn(f"{path}: only its default scene was read. Export another on its own.")


def _buffers(path: Path, tree: dict[str, Any]) -> dict[str, bytes]:
    """Read the buffers that are files of their own, which have to lie beside the model."""
    found: dict[str, bytes] = {}
    for uri in {each["uri"] for each in tree.get("buffers", []) if "uri" in each}:
        if uri.startswith("data:"):
            continue
        name = unquote(uri).removeprefix("./")
        if re.search(r"[/\\:]", name):
            raise InputError(
                f"{path}: its data are at {excerpt(uri)}, and only files beside it are read. "
                "Export it as one .glb file."
            )
        found[uri] = read_bytes(path.parent / name, MAX_FILE_BYTES)
        check_size(f"{path}, with its buffers", sum(map(len, found.values())), MAX_FILE_BYTES)
    return found


def _surface(shape: dict[str, Any]) -> Surface:
    """Make a surface from the arguments that trimesh would build a mesh or a cloud of."""
    vertices = np.asarray(shape.get("vertices", np.empty((0, 3))))
    if vertices.dtype == np.float32 and len(vertices) <= MAX_ROBOTS:
        vertices = vertices.astype(str)  # so that 0.1 stays 0.1
    vertices = vertices.astype(float).reshape(-1, 3)
    faces = np.asarray(shape.get("faces", np.empty((0, 3))), np.int64)
    if faces.size and not 0 <= faces.min() <= faces.max() < len(vertices):
        raise ValueError("a face uses a vertex that is not there")
    fan = [[0, corner - 1, corner] for corner in range(2, faces.shape[1])]
    polygons = np.arange(len(faces)).repeat(len(fan))
    return Surface(vertices, faces[:, fan].reshape(-1, 3), polygons, _colors(shape))


def _colors(shape: dict[str, Any]) -> Floats | None:
    """The vertices' colours from 0 to 1, whichever range the file has them in."""
    if shape.get("vertex_colors") is None:
        return None
    colors = np.asarray(shape["vertex_colors"])[:, :3]
    is_whole = colors.dtype.kind in "iu" or colors.max() > 1.5
    full = 65535 if colors.dtype == np.uint16 else 255 if is_whole else 1
    return np.nan_to_num(colors / full).astype(float).clip(0, 1)


def _joined(path: Path, parts: list[Surface]) -> Surface:
    """Join the parts of a scene: its meshes or, if it has none, its clouds."""
    meshes = [part for part in parts if len(part.triangles)]
    if 0 < len(meshes) < len(parts):
        warn(f"{path}: its loose points were left out, as it has a surface too. Export them alone.")
    parts = meshes or parts or [_surface({})]
    starts = np.cumsum([0, *(len(part.vertices) for part in parts)])
    triangles = np.vstack([part.triangles + at for part, at in zip(parts, starts, strict=False)])
    colors = None
    if any(part.colors is not None for part in parts):
        colors = np.vstack(
            [np.ones_like(p.vertices) if p.colors is None else p.colors for p in parts]
        )
    vertices = np.vstack([part.vertices for part in parts])
    return Surface(vertices, triangles, np.arange(len(triangles)), colors)
