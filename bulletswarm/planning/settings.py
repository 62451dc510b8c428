"""The scenario's tables that say where the robots start and where they go."""

from typing import Annotated, Literal

from pydantic import Field

from bulletswarm.core.table import Matrix, NonNegative, Number, Positive, Table, Vector
from bulletswarm.geometry.settings import FormationSettings

Action = Literal["takeoff", "form", "move", "navigate", "hold", "land"]
Heading = Number | Literal["travel", "formation"]


class Start(Table):
    """Where the robots are when the run begins."""

    layout: Literal["perturbed", "random", "ground"] = "perturbed"
    """`perturbed` for the shape turned, scaled and with noise, `random` for a uniform spread in a
    box, or `ground` for a grid of pads."""
    positions: Matrix | None = None
    """A row of `[x, y]` or `[x, y, z]` for each robot, in metres, in place of the layout."""
    headings: list[Number] | None = None
    """The heading of each robot, in degrees anticlockwise from the x axis. A robot that can turn on
    request keeps it until a phase gives another. Default: 0."""
    noise: NonNegative | None = None
    """The standard deviation of each robot's offset from the layout, in metres on each axis.
    Default: a fifth of the slot spacing, or 0.03 m on pads."""
    turn: Annotated[NonNegative, Field(le=180)] = 45.0
    """The largest turn of the `perturbed` layout about z, in degrees. The turn is at least half of
    this, either way."""
    scale: Annotated[Number, Field(ge=1, le=100)] = 1.3
    """The largest factor by which the `perturbed` layout grows or shrinks the shape. The factor is
    at least its square root."""
    size: Positive | None = None
    """The side of the `random` box or of the grid of pads, in metres. Default: fitted to the
    swarm."""
    assign: bool | None = None
    """Whether robots are matched to slots for the least sum of squared distances. Default: true for
    `random` and `ground`."""

    @property
    def matches(self) -> bool:
        """Whether robots are matched to slots, by `assign` or by the layout's default."""
        return self.layout != "perturbed" if self.assign is None else self.assign


class Keyframe(Table):
    """The formation's pose at one time, about its centre and relative to the reference."""

    time: NonNegative = 0.0
    """When the formation has this pose, in seconds from the start."""
    shift: Vector = (0.0, 0.0, 0.0)
    """How far the formation's centre has moved, in metres."""
    turn: Vector | Number = 0.0
    """The rotation in degrees, either about z or as `[roll, pitch, yaw]`."""
    scale: tuple[Number, Number] | tuple[Number, Number, Number] | Number = 1.0
    """One factor for the size, or one for each axis."""
    shear: Number = 0.0
    """The shear in the horizontal plane: each x gains this multiple of y."""


class Steering(Table):
    """A path or a show for the swarm to follow."""

    path: list[Keyframe] = Field(default_factory=list)
    """The poses that the leaders pass through. The followers are left to their law."""
    feedforward: Literal["all", "leaders", "none"] = "all"
    """Which robots are told the planned motion of a path. Followers are never told without a
    compass, or if they are not `informed`."""
    informed: Literal["all", "leaders"] = "all"
    """Which robots know where they should be. With `leaders`, a follower knows the shape as drawn
    and nothing of a path, and its policy observes no goal."""
    show: FormationSettings | None = None
    """A Skybrush show to fly from its first row to its last: `file`, and any of `axes`,
    `time_unit`, `scale` and `encoding`."""


class Phase(Table):
    """One step of a mission."""

    action: Action = "hold"
    """What the swarm does: climb straight up, fly to a shape's slots, move as one body, find its
    way through obstacles, stay in place, or descend and stop its motors."""
    duration: Positive | None = None
    """The length of the phase, in seconds. Refused if the robots cannot meet it. Default: by
    `at_least` for a `hold`, and otherwise by `speed`."""
    speed: Positive = 1.0
    """The largest speed that the plan asks of any robot, in m/s, if the phase has no `duration`."""
    height: Positive = 1.0
    """For `takeoff`, the height to climb to, in metres above what the robots stand on."""
    to: tuple[Number, Number] | tuple[Number, Number, Number] | None = None
    """For `move`, `navigate` and `form`, the goal of the swarm's centre, as `[x, y]` or
    `[x, y, z]` in metres."""
    separation: Positive | None = None
    """The least distance between the centres of any two robots, in metres, as a limit for this
    phase alone."""
    formation: FormationSettings | None = None
    """For `form`, the shape to take. Default: the scenario's own."""
    assign: bool | None = None
    """For `form`, whether robots are matched to slots for the least sum of squared distances, or
    robot i keeps slot i. Default: matched."""
    keep_height: bool | None = None
    """For `form`, whether the shape forms at the swarm's present height. Default: at the shape's
    `altitude`."""
    turn: Number | None = None
    """An angle about z, in degrees, by which a `move` turns the swarm, or a `form` turns the shape
    from the way that it is drawn."""
    heading: Heading | None = None
    """Where the robots face, until a later phase changes it: degrees anticlockwise from the x axis,
    `travel` for the way that each goes, or `formation` for its start heading plus the formation's
    turn."""
    home: bool | None = None
    """For `land`, whether each robot first flies back over its start."""
    at_least: Positive | None = None
    """The least length of a `hold` with no `duration`, in seconds. The hold goes on while an error
    over its limit is still falling. Default: 5."""
