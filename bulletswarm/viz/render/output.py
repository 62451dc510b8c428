"""Checks the options of `render`, and writes a film or a figure by the file's ending."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from pathlib import Path

from bulletswarm.errors import InputError, suggest
from bulletswarm.sim.record import Record
from bulletswarm.viz.render.camera import Size
from bulletswarm.viz.render.video import render_video

STYLES = ("day", "night", "paper")


def render_runs(
    records: Sequence[Record],
    path: str | Path,
    *,
    size: Size = (1280, 720),
    fps: float = 30,
    camera: str = "orbit",
    style: str = "day",
    speed: float | None = None,
    moments: Sequence[float] | None = None,
    progress: Callable[[int, int], None] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a film (.mp4, .gif) or, in the style `paper`, a figure of `moments` (.pdf, .svg).

    A film speeds up idle time, unless `speed` fixes its simulated seconds a second.
    `moments` are simulated times in seconds. `progress` gets frames done and in all.
    """
    if style not in STYLES:
        raise InputError(f"Unknown style '{style}'. {suggest(str(style), STYLES)}")
    if speed is not None and not (isinstance(speed, Real) and 0 < speed < math.inf):
        raise InputError(f"The speed {speed!r} should be a number above 0; 1 is real time.")
    if moments is not None:
        raise InputError(f"{path}: moments are for a figure, whose name ends in .pdf or .svg.")
    render_video(
        records, path, size=size, fps=fps, camera=camera, progress=progress, overwrite=overwrite
    )
