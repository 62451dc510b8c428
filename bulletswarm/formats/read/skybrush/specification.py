"""A drone's JSON in a .skyc file, as Skybrush's `show-format` package and its server read it."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field

from bulletswarm.limits import MAX_COORDINATE

_LATEST = MAX_COORDINATE / 1000  # s, as for the milliseconds of a CSV

Time = Annotated[float, Field(ge=-_LATEST, le=_LATEST)]  # s
Number = Annotated[float, Field(ge=-MAX_COORDINATE, le=MAX_COORDINATE)]
Point = tuple[Number, Number, Number]  # m


def _with_controls(keypoint: Any) -> Any:
    """Complete a keypoint that leaves out its empty list of control points."""
    return [*keypoint, []] if isinstance(keypoint, list) and len(keypoint) == 2 else keypoint


# A time, a position, and the inner control points of the Bézier curve that ends there. The drones'
# own format has curves of up to degree 7.
Keypoint = Annotated[
    tuple[Time, Point, Annotated[list[Point], Field(max_length=6)]], BeforeValidator(_with_controls)
]


class Part(BaseModel, extra="allow", allow_inf_nan=False, defer_build=True):
    """An object of the file. Keys that are not flown are kept, so that they can be named."""


class Trajectory(Part):
    """A drone's path. Its times count from the take-off."""

    version: Literal[1] = 1
    points: list[Keypoint]
    takeoff_time: Time = Field(0.0, alias="takeoffTime")


class YawControl(Part):
    """A drone's yaw, in degrees clockwise from x, at times of the show. It is never wrapped."""

    version: Literal[1] = 1
    setpoints: list[tuple[Time, Number]] = []


class DroneSettings(Part):
    """All that one drone does."""

    name: str | int | None = None
    home: Point | None = None
    land_at: Point | None = Field(None, alias="landAt")
    trajectory: Trajectory
    lights: Any = None  # checked as it is played, since the show can fly without it
    yaw_control: YawControl | None = Field(None, alias="yawControl")
