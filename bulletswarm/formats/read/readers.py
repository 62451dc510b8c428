"""Slots from any formation file."""

from dataclasses import replace
from pathlib import Path
from typing import get_args

from bulletswarm.errors import InputError
from bulletswarm.files import PathLike, read_bytes
from bulletswarm.formats.read.archives import read_npy, read_npz
from bulletswarm.formats.read.documents import Lines, read_json, read_yaml
from bulletswarm.formats.read.frames import upright
from bulletswarm.formats.read.matlab import read_variables
from bulletswarm.formats.read.shows import is_show, read_show, show_slots
from bulletswarm.formats.read.slots import Frame, Slots, check_options
from bulletswarm.formats.read.structures import structure_slots
from bulletswarm.formats.read.tables.points import table_slots
from bulletswarm.formats.read.text import decode, read_text
from bulletswarm.geometry.settings import Axes, TimeUnit
from bulletswarm.limits import MAX_FILE_BYTES, MAX_TEXT_BYTES

_CONVERT = {
    ".xlsx .xlsm .xls .ods .numbers": "Save the sheet as CSV",
    ".skyc .blend": "Export the show from Skybrush Studio as zipped CSV, or a mesh as OBJ",
    ".ply .fbx .glb .gltf .dae .3mf .step .stp .svg .dxf": "Export it as OBJ or STL",
    ".pkl .pickle .pt": "It could run code; save the points with numpy.save or as CSV",
    ".toml .urdf .xml .html .m .py": "Give the points as CSV, JSON, YAML, .npy or .mat",
}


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
) -> Slots:
    """The suffix decides the format; a file with an unknown one is read as a text table."""
    path = Path(path)
    suffix = path.suffix.lower()
    check_options(str(path), count, spacing)
    for key, value, kind in (("axes", axes, Axes), ("time_unit", time_unit, TimeUnit)):
        if value not in (None, *get_args(kind)):
            choices = ", ".join(get_args(kind))
            raise InputError(f"{path}: formation.{key} is {value!r}. Choose from: {choices}.")
    for key, given in (("moment", moment), ("time_unit", time_unit)):
        if given is not None and not is_show(path):
            raise InputError(
                f"{path}: formation.{key} applies only to a Skybrush show (a ZIP or folder). "
                "Remove it."
            )
    if suffix in (".obj", ".stl") and not is_show(path):
        from bulletswarm.formats.read.sampled.meshes import mesh_slots  # SciPy is slow to import

        return mesh_slots(path, count, spacing, encoding)
    if spacing is not None:
        raise InputError(
            f"{path}: formation.spacing applies to meshes, text and named shapes, but this file "
            "gives its own points. Use formation.scale to resize them."
        )
    if is_show(path):
        show = read_show(path, axes=axes, time_unit=time_unit, encoding=encoding)
        slots = show_slots(path, show, moment)
    else:
        slots = _listed_slots(path, suffix, encoding)
        points = upright(str(path), slots.points, slots.frame, axes)
        slots = replace(slots, points=points, frame=Frame())
    if count not in (None, len(slots.points)):
        raise InputError(
            f"{path}: formation.count is {count}, but the file lists {len(slots.points)} points. "
            "Remove formation.count, or use a file with that many."
        )
    return slots


def _listed_slots(path: Path, suffix: str, encoding: str | None) -> Slots:
    source = str(path)
    if suffix in (".json", ".yaml", ".yml"):
        lines: Lines = {}
        document = (read_json if suffix == ".json" else read_yaml)(path, encoding, lines)
        return structure_slots(source, document, lines)
    if suffix in (".npy", ".npz"):
        arrays = read_npy(path) if suffix == ".npy" else read_npz(path, MAX_FILE_BYTES)
        return structure_slots(source, arrays)
    if suffix == ".mat":
        return _matlab_slots(source, read_bytes(path, MAX_FILE_BYTES), encoding)
    for suffixes, remedy in _CONVERT.items():
        if suffix in suffixes.split():
            raise InputError(f"{path}: a {suffix} file is not read as a formation. {remedy}.")
    return table_slots(source, read_text(path, encoding))


def _matlab_slots(source: str, data: bytes, encoding: str | None) -> Slots:
    if data.startswith(b"MATLAB") or 0 in data[:256] or len(data) > MAX_TEXT_BYTES:
        return structure_slots(source, read_variables(source, data))
    text = decode(data, source, encoding)  # from `save -ascii`, or Octave's default
    if text.count("# name:") > 1:
        raise InputError(
            f"{source}: this Octave text file holds several variables. Save only the points, or "
            "use save('-v7', 'slots.mat', 'points')."
        )
    return table_slots(source, text)
