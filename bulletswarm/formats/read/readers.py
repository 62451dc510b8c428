"""The entry to the readers, which chooses one by a file's suffix."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, get_args

from bulletswarm.errors import InputError
from bulletswarm.formats.read.arrays.archives import read_npy, read_npz
from bulletswarm.formats.read.arrays.matlab import read_variables
from bulletswarm.formats.read.documents.json_toml import SourceMap, read_json
from bulletswarm.formats.read.documents.repeats import read_despite_repeats
from bulletswarm.formats.read.documents.text import decode, excerpt, read_text
from bulletswarm.formats.read.documents.yaml_documents import read_yaml
from bulletswarm.formats.read.frames import read_notes, upright
from bulletswarm.formats.read.shows import is_show, read_show, show_slots
from bulletswarm.formats.read.slots import Frame, Slots, check_options
from bulletswarm.formats.read.structures import structure_slots
from bulletswarm.formats.read.tables.points import table_slots
from bulletswarm.formats.read.unused import warn_of_unused
from bulletswarm.geometry.settings import Axes, TimeUnit
from bulletswarm.limits import MAX_FILE_BYTES, MAX_TEXT_BYTES
from bulletswarm.storage.files import PathLike, read_bytes

DEFAULT_COUNT = 100  # of slots on a surface or a drawing
_SAMPLED = (".obj", ".stl", ".ply", ".gltf", ".glb", ".svg")
_WORKBOOKS = (".xlsx", ".xlsm", ".ods")
_CHOICES = (".json", ".yaml", ".yml", ".npz", ".mat", *_WORKBOOKS)
_CONVERT = {
    ".xls .xlsb .numbers": "Save it as XLSX, or the sheet as CSV",
    ".blend": "Export the show from Skybrush Studio as .skyc or zipped CSV, or a mesh as OBJ",
    ".fbx .dae .3mf .step .stp": "Export it as OBJ, STL, PLY or glTF",
    ".dxf .svgz .ai .eps .pdf": "Export it as plain SVG",
    ".pkl .pickle .pt": "It could run code; save the numbers with numpy.save or as CSV",
    ".toml .urdf .xml .html .m .py": "Give the numbers as CSV, JSON, YAML, .npy or .mat",
}


class TableText(NamedTuple):
    """The text of a table, not yet split into cells."""

    source: str
    text: str
    delimiter: str | None = None  # where it is known


class NestedData(NamedTuple):
    """A document, an array, or named variables."""

    data: Any
    source_map: SourceMap


def read_slots(
    path: PathLike,
    *,
    count: int | None = None,
    spacing: float | None = None,
    moment: float | None = None,
    encoding: str | None = None,
    axes: str | None = None,
    time_unit: str | None = None,
    select: str | None = None,
    default_count: int | None = None,
) -> Slots:
    """Read the slots of any formation file, as east, north and up in metres.

    The suffix decides the format, and a file with an unknown one is read as a text table.
    """
    path = Path(path)
    of_show = is_show(path)
    suffix = "" if of_show else path.suffix.lower()
    check_options(str(path), count, spacing)
    for key, value, kind in (("axes", axes, Axes), ("time_unit", time_unit, TimeUnit)):
        if value not in (None, *get_args(kind)):
            choices = ", ".join(get_args(kind))
            raise InputError(f"{path}: formation.{key} is {value!r}. Choose from: {choices}.")
    for key, given, applies, files in (
        ("moment", moment, of_show, "a Skybrush show (.skyc, ZIP or folder)"),
        ("time_unit", time_unit, of_show, "a Skybrush show (.skyc, ZIP or folder)"),
        ("select", select, suffix in _CHOICES, "JSON, YAML, .npz, .mat and workbooks"),
    ):
        if given is not None and not applies:
            raise InputError(f"{path}: formation.{key} applies only to {files}. Remove it.")
    if suffix in _SAMPLED:
        return _sampled_slots(path, count, default_count or DEFAULT_COUNT, spacing, encoding, axes)
    if spacing is not None:
        raise InputError(
            f"{path}: formation.spacing applies to meshes, text and named shapes, but this file "
            "gives its own points. Use formation.scale to resize them."
        )
    if of_show:
        show = read_show(path, axes=axes, time_unit=time_unit, encoding=encoding)
        slots = show_slots(path, show, moment)
    else:
        content = read_content(path, encoding, select)
        if isinstance(content, TableText):
            slots = table_slots(*content)
        else:
            read = partial(structure_slots, str(path), source_map=content.source_map, select=select)
            slots = read_despite_repeats(*content, read, _essence)
        points = upright(str(path), slots.points, slots.frame, axes)
        slots = replace(slots, points=points, frame=Frame())
    if count not in (None, len(slots.points)):
        raise InputError(
            f"{path}: formation.count is {count}, but the file lists {len(slots.points)} points. "
            "Remove formation.count, or use a file with that many."
        )
    return slots


def _essence(slots: Slots) -> object:
    """What decides the flight and the drones that fly it, in a form that can be compared."""
    hardware = slots.crazyswarm and (slots.crazyswarm.uris, slots.crazyswarm.types)
    return slots.points.tolist(), slots.frame.axes, slots.names, hardware


def _sampled_slots(
    path: Path,
    count: int | None,
    default_count: int,
    spacing: float | None,
    encoding: str | None,
    axes: str | None,
) -> Slots:
    """Sample a mesh, a cloud or a drawing. Their readers are slow to import, so that waits."""
    suffix = path.suffix.lower()
    if suffix == ".svg":
        from bulletswarm.formats.read.sampled.drawings import drawing_slots

        return drawing_slots(path, count or default_count, spacing, encoding, axes)
    from bulletswarm.formats.read.sampled import meshes

    if suffix in (".obj", ".stl"):
        surface = meshes.read_mesh(path, encoding)
    else:
        from bulletswarm.formats.read.sampled.models import read_gltf, read_ply

        whole = count is None and spacing is None
        surface = read_ply(path, encoding, whole) if suffix == ".ply" else read_gltf(path, whole)
        if suffix == ".ply":
            quote = read_notes(str(path), surface.notes, has_units=bool(len(surface.triangles)))
            surface = replace(surface, frame=Frame(quote=quote))
            warn_of_unused(path, "column", surface.unused, "A cloud has only places and colours.")
        whole |= count == len(surface.vertices) and spacing is None
        if whole and not len(surface.triangles):
            return meshes.cloud_slots(str(path), surface, axes)
    return meshes.surface_slots(str(path), surface, count, default_count, spacing, axes)


def read_content(
    path: Path,
    encoding: str | None = None,
    select: str | None = None,
    preferred: tuple[str, ...] = (),
) -> TableText | NestedData:
    """Read a file that lists numbers. Its sheet is `select`, or one with a `preferred` name."""
    source = str(path)
    suffix = path.suffix.lower()
    source_map = SourceMap()
    if suffix in (".json", ".yaml", ".yml"):
        read = read_json if suffix == ".json" else read_yaml
        return NestedData(read(path, encoding, source_map), source_map)
    if suffix in (".npy", ".npz"):
        arrays = read_npy(path) if suffix == ".npy" else read_npz(path, MAX_FILE_BYTES)
        return NestedData(arrays, source_map)
    if suffix in _WORKBOOKS:
        from bulletswarm.formats.read.tables.spreadsheets import read_sheet

        name, text = read_sheet(path, select, preferred)
        return TableText(f"{source}, sheet {excerpt(name)}", text, "\t" if "\t" in text else None)
    if suffix == ".mat":
        data = read_bytes(path, MAX_FILE_BYTES)
        if data.startswith(b"MATLAB") or 0 in data[:256] or len(data) > MAX_TEXT_BYTES:
            return NestedData(read_variables(source, data), source_map)
        text = decode(data, source, encoding)  # from `save -ascii`, or Octave's default
        names = re.findall(r"# name: *(\w*)", text)
        if len(names) > 1 or select not in (None, *names):
            raise InputError(
                f"{source}: a variable cannot be chosen from a text file. Save only the points, or "
                "use save('-v7', 'slots.mat', 'points')."
            )
        return TableText(source, text)
    for suffixes, remedy in _CONVERT.items():
        if suffix in suffixes.split():
            raise InputError(f"{path}: a {suffix} file is not read. {remedy}.")
    return TableText(source, read_text(path, encoding))
