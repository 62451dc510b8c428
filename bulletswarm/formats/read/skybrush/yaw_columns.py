"""The column of yaw in a show's CSV. As everywhere in Skybrush, yaw is clockwise from x."""

import re
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.skybrush.tracks import Keyframes
from bulletswarm.formats.read.tables.numerals import TextRow
from bulletswarm.formats.read.units import DEGREE

_RADIANS = {
    **dict.fromkeys(("deg", "degree", "degrees", "°"), DEGREE),
    **dict.fromkeys(("rad", "radian", "radians"), 1.0),
}
_SIGNS = {
    **dict.fromkeys(("cw", "clockwise"), -1.0),
    **dict.fromkeys(("ccw", "anticlockwise", "counterclockwise"), 1.0),
}
_FILLERS = ("angle", "in")
_FASTEST = np.pi  # rad/s; a step between rows that is faster can only be a wrap


class YawColumn(NamedTuple):
    """Where a table's yaw stands, and what its header says of it."""

    number: int  # from 0
    radians: float | None  # in one of its units; None if the header gives no unit
    sign: float  # 1 if it is anticlockwise

    def headings(self, time: Floats, yaw: Floats) -> tuple[Keyframes, list[str]]:
        """Convert the column to headings with no jumps. Also returns any warnings."""
        doubts = []
        if self.radians is None and 0 < np.abs(yaw).max() <= 2 * np.pi + 0.01:
            doubts.append(
                "the yaw has no unit, and was read as degrees. Head its column Yaw [deg] or "
                "Yaw [rad]."
            )
        headings = self.sign * (self.radians or DEGREE) * yaw
        if np.ptp(headings) <= 2 * np.pi + 1e-3:  # or else it was never wrapped
            steps = np.abs(np.diff(headings))
            if ((steps > np.pi + 1e-3) & (steps < _FASTEST * np.diff(time))).any():
                doubts.append(
                    "the yaw changes by over half a turn between two rows, and was taken the "
                    "short way round. For the long way, add a row between them."
                )
            headings = np.unwrap(headings, discont=np.pi + 1e-3)
        return Keyframes(time, headings[:, None]), doubts


def find_yaw_column(source: str, header: TextRow) -> YawColumn | None:
    """Find a column such as `Yaw [deg]`, `yaw_rad` or `Yaw [deg ccw]`."""
    found = []
    for column, cell in enumerate(header.cells):
        plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell[:100]).casefold()
        first, *words = re.findall(r"[^\W_]+|[°/]", plain) or [""]
        if first == "yaw" and all(word in (*_RADIANS, *_SIGNS, *_FILLERS) for word in words):
            radians = next((_RADIANS[word] for word in words if word in _RADIANS), None)
            sign = next((_SIGNS[word] for word in words if word in _SIGNS), -1.0)
            found.append(YawColumn(column, radians, sign))
    if len(found) > 1:
        first, second = (excerpt(header.cells[each.number]) for each in found[:2])
        raise InputError(
            f"{source}, {header.place}: {first} and {second} are both the yaw. Remove one."
        )
    return found[0] if found else None
