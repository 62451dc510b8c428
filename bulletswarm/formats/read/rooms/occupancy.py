"""The occupancy maps of ROS's map_server: a YAML file, and the image that it names."""

import io
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from PIL import Image
from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from bulletswarm.core.arrays import Bools, Floats
from bulletswarm.core.table import Fraction, Number, Positive
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.documents.json_toml import SourceMap
from bulletswarm.formats.read.documents.repeats import read_despite_repeats
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.documents.yaml_documents import read_yaml
from bulletswarm.formats.read.sampled.models import refusing_damage
from bulletswarm.limits import MAX_FILE_BYTES, MAX_MAP_PIXELS
from bulletswarm.storage.files import read_bytes

_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")  # Pillow's PPM includes PGM


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


class _Metadata(BaseModel, allow_inf_nan=False, defer_build=True):
    """The keys of a map's YAML file."""

    image: Annotated[str, Field(min_length=1)]
    resolution: Positive
    origin: tuple[Number, Number, Number]
    negate: bool
    occupied_thresh: Fraction
    free_thresh: Fraction
    mode: Annotated[Literal["trinary", "scale", "raw"], BeforeValidator(_lower_case)] = "trinary"


class OccupancyMap(NamedTuple):
    """A grid of square pixels, indexed by x and then y. Those that are neither are unknown."""

    occupied: Bools
    free: Bools
    pixel: float  # m
    origin: tuple[float, float]  # m, of the first pixel's outer corner
    yaw: float  # rad, about that corner


def read_occupancy_map(path: Path) -> OccupancyMap:
    """Read a map, and sort its pixels by its thresholds."""
    source_map = SourceMap()
    document = read_yaml(path, None, source_map)
    metadata = read_despite_repeats(document, source_map, partial(_metadata, path), dict)
    image = path.parent / metadata.image
    if not image.is_file():
        raise InputError(
            f"{path}: its image, {image}, is not there. Copy it too, or correct `image`."
        )
    occupancy = _occupancy(image, metadata)[::-1].T
    x, y, yaw = metadata.origin
    if abs(yaw) > 2 * np.pi + 0.01:
        raise InputError(f"{path}: the yaw in `origin` is {yaw:g}, over a full turn. Use radians.")
    occupied, free = occupancy > metadata.occupied_thresh, occupancy < metadata.free_thresh
    return OccupancyMap(occupied, free, metadata.resolution, (x, y), yaw)


def _metadata(path: Path, document: Any) -> _Metadata:
    if not isinstance(document, dict):
        document = {}
    try:
        metadata = _Metadata.model_validate(document)
    except ValidationError as error:
        fault = error.errors()[0]
        key = str(fault["loc"][0])
        if key not in document:
            raise InputError(
                f"{path}: it has no `{key}`. A ROS map needs image, resolution, origin, negate, "
                "occupied_thresh and free_thresh."
            ) from None
        cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
        cause = "should be [x, y, yaw]" if key == "origin" else cause
        raise InputError(f"{path}: `{key}` is {excerpt(document[key])}, but {cause}.") from None
    if metadata.free_thresh > metadata.occupied_thresh:
        raise InputError(f"{path}: `free_thresh` is above `occupied_thresh`. Swap them.")
    if others := [excerpt(key) for key in document if key not in _Metadata.model_fields]:
        warn(f"{path}: {', '.join(others)} was left out, as a ROS map has no such key.")
    if metadata.mode == "raw" and metadata.negate:
        warn(f"{path}: `negate` was left out, as the pixels of a raw map are percentages.")
    return metadata


def _occupancy(path: Path, metadata: _Metadata) -> Floats:
    """The chance that each pixel is occupied, as map_server finds it. NaN where it is unknown."""
    data = read_bytes(path, MAX_FILE_BYTES)
    with refusing_damage(path, "Save it again as PGM or PNG"):
        image = Image.open(io.BytesIO(data), formats=_FORMATS)
        if image.width * image.height > MAX_MAP_PIXELS:
            raise InputError(
                f"{path}: its {image.width:,} × {image.height:,} pixels are over the limit of "
                f"{MAX_MAP_PIXELS:,}. Crop it, or save it at a coarser resolution."
            )
        if image.mode.startswith("I"):  # 16 bits of grey
            shades, alphas = np.asarray(image) / 65535, np.ones(1)
        else:
            channels = np.asarray(image.convert("RGBA"))
            used = 4 if image.has_transparency_data and metadata.mode == "trinary" else 3
            shades, alphas = channels[..., :used].mean(axis=2) / 255, channels[..., 3] // 255
    if metadata.mode == "raw":
        percentages = np.round(255 * shades)
        return np.where(percentages <= 100, percentages / 100, np.nan)
    occupancy = shades if metadata.negate else 1 - shades
    return np.where(alphas == 1, occupancy, np.nan) if metadata.mode == "scale" else occupancy
