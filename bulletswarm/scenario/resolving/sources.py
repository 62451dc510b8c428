"""Reads the slots of a `[formation]` table, whatever their source."""

from dataclasses import replace
from typing import Any

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.frames import upright
from bulletswarm.formats.read.slots import Frame, Slots
from bulletswarm.geometry.settings import FILE_KEYS, FormationSettings
from bulletswarm.geometry.shapes import named_shape


def read_shape(settings: FormationSettings, count: int | None = None) -> Slots:
    """Read the slots from their source, and scale them. `count` is the default number."""
    count = settings.count or count
    spacing = settings.spacing
    if settings.count == 0:
        raise InputError("formation.count is 0, but a formation needs a robot or more.")
    if settings.file is None:
        unread = FILE_KEYS if settings.points is not None else (*FILE_KEYS, "axes")
        for key in (key for key in unread if getattr(settings, key) is not None):
            warn(f"formation.{key} says how to read a file, so it does nothing to this shape")
    if settings.file is not None:
        from bulletswarm.formats.read.readers import read_slots

        options = settings.model_dump(include={*FILE_KEYS, "axes", "count", "spacing"})
        slots = read_slots(settings.file, default_count=count, **options)
    elif settings.text is not None:
        from bulletswarm.formats.read.sampled.lettering import text_slots

        slots = text_slots(settings.text, count, spacing)
    elif settings.constraints is not None:
        from bulletswarm.geometry.constraints import points_from_constraints

        points = points_from_constraints(**settings.constraints.model_dump(), spacing=spacing)
        slots = Slots(points)
    elif settings.points is not None:
        if settings.count not in (None, len(settings.points)) or spacing is not None:
            raise InputError(
                "formation.count and formation.spacing do not apply to formation.points. "
                "Remove them; formation.scale resizes the points."
            )
        points = as_points(settings.points, "formation.points")
        slots = Slots(upright("formation.points", points, Frame(), settings.axes))
    else:
        slots = Slots(named_shape(settings.shape or "heart-3d", settings.count, spacing, count))
    hardware = settings.crazyswarm or slots.crazyswarm
    size = len(slots.points)
    if hardware and {len(hardware.uris), len(hardware.types)} - {0, size}:
        raise InputError(
            f"formation.crazyswarm: `uris` and `types` should each have an entry for each of the "
            f"{size} robots, or none."
        )
    return replace(
        slots,
        points=slots.points * settings.scale,
        names=settings.names or slots.names,
        colors=slots.colors if settings.colors is None else np.array(settings.colors),
        crazyswarm=hardware,
        placed=slots.placed and (settings.file is not None or settings.points is not None),
    )


def labels_of(slots: Slots) -> dict[str, Any]:
    """The keys that keep, in a resolved scenario, what the source said of each slot."""
    return {
        "names": None if slots.names is None else list(slots.names),
        "colors": None if slots.colors is None else [tuple(row) for row in slots.colors.tolist()],
        "crazyswarm": slots.crazyswarm,
    }


def as_points(rows: list[list[float]], key: str) -> Floats:
    """Convert the rows of a scenario's key to points, (N, 2) or (N, 3)."""
    widths = {len(row) for row in rows}
    if len(rows) in (2, 3) and len(widths) == 1 and max(widths) > 3:  # a row for each axis
        return np.array(rows, dtype=float).T.copy()
    if widths not in ({2}, {3}):
        raise InputError(f"{key} should be rows of [x, y] or of [x, y, z], all of one length.")
    return np.array(rows, dtype=float)
