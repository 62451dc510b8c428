"""The scenario's `[formation]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bulletswarm.limits import MAX_ROBOTS
from bulletswarm.schema import Fraction, Index, Matrix, NonNegative, Number, Positive, Table

SHAPE_SOURCES = ("shape", "file", "text", "points", "constraints")
FILE_KEYS = ("moment", "time_unit", "encoding", "select")  # those that say how to read `file`

Axes = Literal["enu", "ned", "y-up"]
TimeUnit = Literal["s", "ms"]


class Constraints(Table):
    """Rows of robot numbers, then the value that they should have."""

    dimension: Literal[2, 3] = 2
    distances: Matrix = Field(default_factory=list)  # i, j, m
    displacements: Matrix = Field(default_factory=list)  # i, j, then p_j − p_i
    bearings: Matrix = Field(default_factory=list)  # i, j, then the direction from i to j
    angles: Matrix = Field(default_factory=list)  # i, j, k, degrees at i between j and k
    ratios: Matrix = Field(default_factory=list)  # i, j, k, |ij| / |ik|


class Crazyswarm(Table):
    """What a Crazyswarm set-up says of each robot's hardware, for exports. "" is unknown."""

    uris: list[str] = Field(default_factory=list)
    types: list[str] = Field(default_factory=list)
    robot_types: dict[str, dict[str, Any]] = Field(default_factory=dict)  # as Crazyswarm 2 has it


class FormationSettings(Table):
    shape: str | None = None
    file: str | None = None
    text: str | None = None
    points: Matrix | None = None
    constraints: Constraints | None = None
    count: Annotated[Index, Field(le=MAX_ROBOTS)] | None = None
    spacing: Positive | None = None  # m, between nearest slots
    moment: NonNegative | None = None  # s into a Skybrush show
    time_unit: TimeUnit | None = None  # of a show whose header gives none
    encoding: str | None = None  # of `file`, where it cannot be told from the bytes
    select: str | None = None  # the key, variable or sheet, where `file` holds several shapes
    axes: Axes | None = None  # of `file` or `points`; default: what the file says, or else enu
    scale: Positive = 1.0
    altitude: Positive | None = None  # m, of the lowest slot of a flying formation
    pose: Literal["fixed", "free"] | None = None  # default: fixed for a file, if no law is named
    weights: Literal["balanced", "volume", "sdp"] | list[Number] = "balanced"
    elements: list[list[Index]] | None = None
    leaders: list[Index] = Field(default_factory=list)
    names: list[str] | None = None
    colors: list[tuple[Fraction, Fraction, Fraction]] | None = None
    crazyswarm: Crazyswarm | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        given = [key for key in SHAPE_SOURCES if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"has both `{given[0]}` and `{given[1]}`; keep one")
        return self
