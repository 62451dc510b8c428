"""The scenario's `[formation]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bulletswarm.core.table import Fraction, Index, Matrix, NonNegative, Number, Positive, Table
from bulletswarm.limits import MAX_ROBOTS

SHAPE_SOURCES = ("shape", "file", "text", "points", "constraints")
FILE_KEYS = ("moment", "time_unit", "encoding", "select")  # those that say how to read `file`

Axes = Literal["enu", "ned", "y-up"]
TimeUnit = Literal["s", "ms"]


class Constraints(Table):
    """The constraints that a shape is computed from: rows of robot numbers, and then a value."""

    dimension: Literal[2, 3] = 2
    """Whether the shape is in 2D or in 3D."""
    distances: Matrix = Field(default_factory=list)
    """Rows of `[i, j, length]`: the distance between robots i and j, in metres."""
    displacements: Matrix = Field(default_factory=list)
    """Rows of i, j and the position of robot j minus that of robot i, in metres."""
    bearings: Matrix = Field(default_factory=list)
    """Rows of i, j and a vector from robot i toward robot j."""
    angles: Matrix = Field(default_factory=list)
    """Rows of `[i, j, k, angle]`: the angle at robot i between robots j and k, in degrees."""
    ratios: Matrix = Field(default_factory=list)
    """Rows of `[i, j, k, ratio]`: the distance from i to j divided by that from i to k."""


class Crazyswarm(Table):
    """The hardware of each robot, as a Crazyswarm set-up gives it, for exports."""

    uris: list[str] = Field(default_factory=list)
    """The radio address of each robot, or an empty string if unknown."""
    types: list[str] = Field(default_factory=list)
    """The name of each robot's type, or an empty string if unknown."""
    robot_types: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """The definition of each type, in the form of Crazyswarm 2's `robot_types`."""


class FormationSettings(Table):
    """The scenario's `[formation]` table."""

    shape: str | None = None
    """A shape from `bulletswarm list`, or your own function as `file.py:name` or `module:name`.
    Default: `heart-3d`, if no key gives a shape."""
    file: str | None = None
    """The path of a table, workbook, array, Crazyswarm set-up, Skybrush show, drawing or 3D model
    that holds the shape."""
    text: str | None = None
    """A line of text for the robots to spell."""
    points: Matrix | None = None
    """The slots, as rows of `[x, y]` or `[x, y, z]` in metres."""
    constraints: Constraints | None = None
    """Distances, bearings and other constraints, from which the slots are computed."""
    count: Annotated[Index, Field(le=MAX_ROBOTS)] | None = None
    """The number of slots. Default: the shape's own."""
    spacing: Positive | None = None
    """The distance between the two nearest slots, in metres. Default: the shape's own."""
    moment: NonNegative | None = None
    """The time in a Skybrush show at which its shape is taken, in seconds. Default: its longest
    hold."""
    time_unit: TimeUnit | None = None
    """The unit of time in a Skybrush show whose header gives none. Default: milliseconds."""
    encoding: str | None = None
    """The text encoding of `file`, for when it cannot be told from the bytes."""
    select: str | None = None
    """The key, variable or sheet to read, if `file` holds several shapes."""
    axes: Axes | None = None
    """The axes of `file` or `points`: `enu` is east, north and up, `ned` is north, east and down,
    and `y-up` has y upward. Default: what the file says, or else `enu`."""
    scale: Positive = 1.0
    """A factor that multiplies the points."""
    altitude: Positive | None = None
    """The height of the lowest slot of flying robots, in metres. Default: the shape's own if that
    is high enough (0.5 m in a free pose), or else 1 m."""
    pose: Literal["fixed", "free"] | None = None
    """`fixed` to end at the points' own coordinates, or `free` to allow a turn and a shift.
    Default: `fixed` for one robot, and for a `file` with no controller named; otherwise `free`."""
    weights: Literal["balanced", "volume", "sdp"] | list[Number] = "balanced"
    """The weight of each element in the energy: `balanced` for equal stiffness, `volume` as in the
    paper, `sdp` for a design that suits `element-dirichlet`, or a number for each."""
    elements: list[list[Index]] | None = None
    """The mesh, as a row of robot numbers for each element. Default: meshed from the slots."""
    leaders: list[Index] = Field(default_factory=list)
    """The slots whose robots steer by their own position and follow the plan. Default: chosen where
    the scenario needs them."""
    names: list[str] | None = None
    """A name for each slot. Default: from the file."""
    colors: list[tuple[Fraction, Fraction, Fraction]] | None = None
    """A colour for each slot, as `[red, green, blue]`. Default: from the file."""
    crazyswarm: Crazyswarm | None = None
    """The hardware of each robot, which only exports read. Default: from the file."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        given = [key for key in SHAPE_SOURCES if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"has both `{given[0]}` and `{given[1]}`; keep one")
        return self
