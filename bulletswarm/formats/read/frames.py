"""The turn from a file's own axes to east, north and up, and the hints in a file's notes."""

import re
from collections.abc import Iterable

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import warn
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.slots import Frame
from bulletswarm.formats.read.units import METRES

# "in" is left out: in a title it is nearly always the preposition.
OTHER_UNIT = re.compile(
    rf"(?<![^\W_])(?<!\d )({'|'.join(u for u in METRES if METRES[u] != 1 and u != 'in')})"
    r"\b(?![-/.:]\w)",
    re.I,
)
_NAMED_UNIT = re.compile(r"units?[\"']?\s*[:=,;\t][\s\"']*+(?!(?:m|met(?:er|re)s?|si)\b)\w", re.I)
_OTHER_FRAME = re.compile(
    r"(?<![a-z])(ned|nwu|frd|ecef|north\W+east\W+down|left\W?handed"
    r"|[xy]\W{0,3}((axis|is|points|pointing)\W+){0,2}(up|down|north|vertical)(?<!y north)"
    r"|z\W{0,3}((axis|is|points|pointing|positive)\W+){0,2}down(wards?)?"
    r"|up\W{0,3}(axis\W{0,3})?[xy])(?![a-z])",
    re.I,
)
_FRAME_NAMES = {
    "enu": "(local)?enu|eastnorthup|z|zup|xyz|flu|world|map|odom|local|global|mocap|cartesian",
    "ned": "(mavframe)?(local|world|map|odom)?ned|northeastdown",
    "y-up": "y|yup",
}
_SET_AXES = 'Set formation.axes to "enu", "ned" or "y-up".'
_BELOW = 0.05  # m; a pad may be measured a little under the floor


def declared_frame(place: str, value: str) -> Frame:
    """The frame that an entry such as `frame: NED` names."""
    word = re.sub(r"[\s_,/+]|(?<=.)-", "", value.casefold())
    axes = next((axes for axes, names in _FRAME_NAMES.items() if re.fullmatch(names, word)), None)
    return Frame(axes, f"{place} {excerpt(value)}")


def read_notes(
    source: str,
    notes: Iterable[tuple[str, str]],
    has_units: bool = False,
    key: str = "formation.scale",
) -> str:
    """Warn of a unit in titles or comments, given as (place, words), and quote any other axes.

    Prose is never applied: "converted from NED" would turn the shape over. `key` sets the unit.
    """
    quote = ""
    for place, words in notes:
        plain = words[:1000].replace("_", " ")
        if not has_units and (OTHER_UNIT.search(plain) or _NAMED_UNIT.search(plain)):
            has_units = True
            warn(
                f"{source}, {place}: {excerpt(words)} may give a unit, but the points were read as "
                f"metres. If they are not, set {key}."
            )
        if not quote and _OTHER_FRAME.search(plain):
            quote = f"{place} {excerpt(words)}"
    return quote


def upright(source: str, points: Floats, frame: Frame, axes: str | None) -> Floats:
    """Turn points (N, 2 or 3) to east, north and up. The scenario's `axes` outrank the file's."""
    if axes and frame.quote and frame.axes not in (None, axes):
        warn(f'{source}: {frame.quote} was left out, as formation.axes is "{axes}".')
    axes = axes or frame.axes
    if axes == "ned":
        order = [0, 1, 2] if frame.compass else [1, 0, 2]
        signs = np.array([1, 1, 1 if frame.vertical else -1])
        size = points.shape[1]
        return points[:, order[:size]] * signs[:size] + 0.0  # adding turns −0 into 0
    if axes == "y-up" and (frame.compass or frame.vertical):
        warn(f'{source}: "y-up" was left out, as the names of the columns give their directions.')
    elif axes == "y-up":  # a quarter turn about x
        return np.pad(points, ((0, 0), (0, 1)))[:, [0, 2, 1]] * [1, -1, 1] + 0.0
    elif axes is None and frame.quote and not (frame.compass and frame.vertical):
        warn(f"{source}: {frame.quote} was left out, and z was taken to point up. {_SET_AXES}")
    elif axes is None and not frame.vertical and points.shape[1] == 3:
        lowest, highest = points[:, 2].min(), points[:, 2].max()
        if lowest < -_BELOW and highest <= _BELOW:
            warn(
                f"{source}: z is negative, down to {lowest:g} m, so it may point down; it was "
                'taken to point up. Set formation.axes = "ned" for north, east, down, or "enu" '
                "if z is up."
            )
    return points
