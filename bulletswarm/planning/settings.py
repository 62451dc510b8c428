"""The scenario's tables that say where the robots start and where they go."""

from typing import Annotated, Literal

from pydantic import Field

from bulletswarm.geometry.settings import FormationSettings
from bulletswarm.schema import Matrix, NonNegative, Number, Positive, Table, Vector


class Start(Table):
    layout: Literal["perturbed", "random", "ground"] = "perturbed"
    positions: Matrix | None = None  # m; replaces the layout
    headings: list[Number] | None = None  # degrees from x, for robots that steer; default: 0
    noise: NonNegative | None = None  # m per axis; default: a fifth of the slot spacing
    turn: Annotated[NonNegative, Field(le=180)] = 45.0  # degrees; half of this to all of it
    scale: Annotated[Number, Field(ge=1, le=100)] = 1.3  # grown or shrunk by up to this factor
    size: Positive | None = None  # m, side of the region for `random` and `ground`
    assign: bool | None = None  # match robots to slots; default: for `random` and `ground`

    @property
    def matches(self) -> bool:
        return self.layout != "perturbed" if self.assign is None else self.assign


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
    show: FormationSettings | None = None  # a Skybrush show, flown whole


class Phase(Table):
    """One step of a mission."""

    action: Literal["takeoff", "form", "move", "hold", "land"] = "hold"
    duration: Positive | None = None  # s; default: as `speed` allows, and 5 for `hold`
    speed: Positive = 1.0  # m/s, the most that any robot is asked for
    height: Positive = 1.0  # m, for `takeoff`
    to: tuple[Number, Number] | tuple[Number, Number, Number] | None = None  # m, the centre's goal
    separation: Positive | None = None  # m; a limit for this phase alone
    formation: FormationSettings | None = None  # for `form`; default: the scenario's
    assign: bool | None = None  # for `form`; false: robot i takes slot i
    keep_height: bool | None = None  # for `form`: at the swarm's height, not at `altitude`
    turn: Number | None = None  # degrees about z, of the swarm in `move` or the shape in `form`
    home: bool | None = None  # for `land`: each robot on the pad that it left
    at_least: Positive | None = None  # s, for a `hold` that may go on; default: 5
