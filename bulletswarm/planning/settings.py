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
    """With `perturbed` the robots start in the shape, turned, scaled and with noise. With `random`
    they are spread uniformly in a box. With `ground` they stand on a grid of pads."""
    positions: Matrix | None = None
    """A row of `[x, y]` or `[x, y, z]` for each robot, in metres. It replaces the layout."""
    headings: list[Number] | None = None
    """The heading of each robot, in degrees anticlockwise from the x axis. The default is 0. A
    robot that can turn on request keeps it until a phase gives another."""
    noise: NonNegative | None = None
    """The standard deviation of each robot's offset from the layout, in metres on each axis. By
    default it is a fifth of the slot spacing, or 0.03 m on pads."""
    turn: Annotated[NonNegative, Field(le=180)] = 45.0
    """The `perturbed` layout turns the shape about z, either way, by between half of this angle and
    all of it, in degrees."""
    scale: Annotated[Number, Field(ge=1, le=100)] = 1.3
    """The `perturbed` layout grows or shrinks the shape by a factor between this number's square
    root and the number itself."""
    size: Positive | None = None
    """The side of the `random` box or of the grid of pads, in metres. By default it is chosen to
    fit the swarm."""
    assign: bool | None = None
    """Whether robots are matched to slots for the least sum of squared distances. By default they
    are matched for `random` and `ground`, and not for `perturbed`."""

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
    """Which robots know where they should be. With `leaders`, a follower knows the shape as it is
    drawn, and nothing of a path. A policy then observes no goal, unless its robot is a leader."""
    show: FormationSettings | None = None
    """A Skybrush show to fly from its first row to its last. Give `file`, and any of `axes`,
    `time_unit`, `scale` and `encoding`."""


class Phase(Table):
    """One step of a mission."""

    action: Action = "hold"
    """What the swarm does: it climbs straight up, flies to the slots of a shape, moves as one body,
    finds its way through obstacles, stays where it is, or descends and stops its motors."""
    duration: Positive | None = None
    """The length of the phase, in seconds. A duration that the robots cannot meet is refused. By
    default a `hold` follows `at_least`, and other phases take as long as `speed` requires."""
    speed: Positive = 1.0
    """The largest speed that the plan asks of any robot, in m/s, if the phase has no `duration`."""
    height: Positive = 1.0
    """For `takeoff`, the height to climb to, in metres above what the robots stand on."""
    to: tuple[Number, Number] | tuple[Number, Number, Number] | None = None
    """For `move`, `navigate` and `form`, the goal of the swarm's centre, as `[x, y]` or
    `[x, y, z]` in metres."""
    separation: Positive | None = None
    """The least distance, in metres, between the centres of any two robots. It is a limit for this
    phase alone."""
    formation: FormationSettings | None = None
    """For `form`, the shape to take. By default it is the scenario's own."""
    assign: bool | None = None
    """For `form`, false keeps robot i on slot i. By default robots are matched to slots for the
    least sum of squared distances."""
    keep_height: bool | None = None
    """For `form`, true forms the shape at the swarm's present height. By default its lowest slot is
    at the shape's `altitude`."""
    turn: Number | None = None
    """An angle about z, in degrees. A `move` turns the swarm by it, and a `form` turns the shape by
    it from the way that it is drawn."""
    heading: Heading | None = None
    """Where the robots face, in this phase and in later ones until another is given. A number is in
    degrees anticlockwise from the x axis. With `travel` each faces the way that it goes, and with
    `formation` each turns from its start heading as far as the formation has turned."""
    home: bool | None = None
    """For `land`, true first flies each robot back over the place where it started."""
    at_least: Positive | None = None
    """For a `hold` with no `duration`, its least length in seconds, which is 5 by default. The hold
    goes on while an error that is over its limit is still falling."""
