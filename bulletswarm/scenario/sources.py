"""From a `[formation]` table to its slots, whatever their source."""

from dataclasses import replace
from typing import Any

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.formats.read.slots import Slots
from bulletswarm.geometry.settings import FormationSettings
from bulletswarm.geometry.shapes import named_shape


def read_shape(settings: FormationSettings, count: int | None = None) -> Slots:
    """The scaled slots as their source gives them. `count` is the default number."""
    count, spacing = settings.count or count, settings.spacing
    if settings.count == 0:
        raise InputError("formation.count is 0, but a formation needs at least 2 robots.")
    if settings.file is not None:
        from bulletswarm.formats.read.readers import read_slots

        options: dict[str, Any] = {"moment": settings.moment, "encoding": settings.encoding}
        slots = read_slots(settings.file, count=settings.count, spacing=spacing, **options)
    elif settings.text is not None:
        from bulletswarm.formats.read.sampled.lettering import text_slots

        slots = text_slots(settings.text, count, spacing)
    elif settings.constraints is not None:
        from bulletswarm.geometry.constraints import points_from_constraints

        points = points_from_constraints(**settings.constraints.model_dump(), spacing=spacing)
        slots = Slots(points, None, None, False)
    elif settings.points is not None:
        if settings.count not in (None, len(settings.points)) or spacing is not None:
            raise InputError(
                "formation.count and formation.spacing do not apply to formation.points. "
                "Remove them; formation.scale resizes the points."
            )
        slots = Slots(as_points(settings.points, "formation.points"), None, None, False)
    else:
        slots = Slots(named_shape(settings.shape or "heart-3d", count, spacing), None, None, False)
    if len(slots.points) < 2:
        raise InputError(
            f"{settings.file or 'formation.points'}: too few points ({len(slots.points)}). "
            "A formation needs at least 2."
        )
    return replace(
        slots,
        points=slots.points * settings.scale,
        names=settings.names or slots.names,
        colors=slots.colors if settings.colors is None else np.array(settings.colors),
    )


def labels_of(slots: Slots) -> dict[str, Any]:
    """The keys that keep, in a resolved scenario, what the source said of each slot."""
    return {
        "names": None if slots.names is None else list(slots.names),
        "colors": None if slots.colors is None else [tuple(row) for row in slots.colors.tolist()],
    }


def as_points(rows: list[list[float]], key: str) -> Floats:
    widths = {len(row) for row in rows}
    if len(rows) in (2, 3) and len(widths) == 1 and max(widths) > 3:  # a row for each axis
        return np.array(rows, dtype=float).T.copy()
    if widths not in ({2}, {3}):
        raise InputError(f"{key} should be rows of [x, y] or of [x, y, z], all of one length.")
    return np.array(rows, dtype=float)
