"""The scenario's tables that say where the robots start, what they form and where they go."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bulletswarm.limits import MAX_ROBOTS
from bulletswarm.schema import Fraction, Index, Matrix, NonNegative, Number, Positive, Table, Vector

SHAPE_SOURCES = ("shape", "file", "text", "points", "constraints")


class Constraints(Table):
    """Rows of robot numbers, then the value that they should have."""

    dimension: Literal[2, 3] = 2
    distances: Matrix = Field(default_factory=list)  # i, j, m
    displacements: Matrix = Field(default_factory=list)  # i, j, then p_j − p_i
    bearings: Matrix = Field(default_factory=list)  # i, j, then the direction from i to j
    angles: Matrix = Field(default_factory=list)  # i, j, k, degrees at i between j and k
    ratios: Matrix = Field(default_factory=list)  # i, j, k, |ij| / |ik|


class FormationSettings(Table):
    shape: str | None = None
    file: str | None = None
    text: str | None = None
    points: Matrix | None = None
    constraints: Constraints | None = None
    count: Annotated[Index, Field(le=MAX_ROBOTS)] | None = None
    spacing: Positive | None = None  # m, between nearest slots
    moment: NonNegative | None = None  # s into a Skybrush show
    encoding: str | None = None  # of `file`, where it cannot be told from the bytes
    scale: Positive = 1.0
    altitude: Positive | None = None  # m, of the lowest slot of a flying formation
    weights: Literal["balanced", "volume", "sdp"] | list[Number] = "balanced"
    elements: list[list[Index]] | None = None
    leaders: list[Index] = Field(default_factory=list)
    names: list[str] | None = None
    colors: list[tuple[Fraction, Fraction, Fraction]] | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        given = [key for key in SHAPE_SOURCES if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"has both `{given[0]}` and `{given[1]}`; keep one")
        return self


class Start(Table):
    layout: Literal["perturbed", "random", "ground"] = "perturbed"
    positions: Matrix | None = None  # m; replaces the layout
    headings: list[Number] | None = None  # degrees from x, for robots that steer; default: 0
    noise: NonNegative | None = None  # m per axis; default: a fifth of the slot spacing
    turn: Annotated[NonNegative, Field(le=180)] = 45.0  # degrees; half of this to all of it
    scale: Annotated[Number, Field(ge=1, le=100)] = 1.3  # grown or shrunk by up to this factor
    size: Positive | None = None  # m, side of the region for `random` and `ground`
    assign: bool | None = None  # match robots to slots; default: for `random` and `ground`


class Keyframe(Table):
    """The formation's pose at one time, about its centre and relative to the reference."""

    time: NonNegative = 0.0  # s
    shift: Vector = (0.0, 0.0, 0.0)  # m
    turn: Vector | Number = 0.0  # degrees about z, or [roll, pitch, yaw]
    scale: tuple[Number, Number] | tuple[Number, Number, Number] | Number = 1.0
    shear: Number = 0.0  # x gains this much of y


class Steering(Table):
    path: list[Keyframe] = Field(default_factory=list)
    feedforward: Literal["all", "leaders", "none"] = "all"  # who is told the planned motion


class Phase(Table):
    """One step of a mission."""

    action: Literal["takeoff", "form", "move", "hold", "land"] = "hold"
    duration: Positive | None = None  # s; default: as `speed` allows, and 5 for `hold`
    speed: Positive = 1.0  # m/s, the most that any robot is asked for
    height: Positive = 1.0  # m, for `takeoff`
    to: tuple[Number, Number] | tuple[Number, Number, Number] | None = None  # m, the centre's goal
    separation: Positive | None = None  # m; a limit for this phase alone
    formation: FormationSettings | None = None  # for `form`; default: the scenario's
