"""The scenario's `[sensing]` and `[radio]` tables."""

import math
from collections import Counter
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

from pydantic import AfterValidator, Field, TypeAdapter, field_validator, model_validator

from bulletswarm.core.parts import UserPart
from bulletswarm.core.table import Fraction, Index, NonNegative, Positive, Table
from bulletswarm.errors import InputError, suggest
from bulletswarm.sensing import ESTIMATORS, LINK_SENSORS

# rad/s. Fitted to the gap between the velocity that Crazyflies estimate under motion capture and
# the derivative of their position.
_FILTER_POLE = 3.6
_TRUSTED_NOISE = 0.015  # m; noisier fixes are filtered harder
_MOST_SHARE = 0.2  # the pole, times the mean time between fixes


class Positioning(Table):
    """The fixes of its own position that a robot gets."""

    noise: Annotated[NonNegative, Field(le=10)] = 0.0
    """The standard deviation of a fix's error, in metres on each axis."""
    correlation: NonNegative = 0.0
    """The time for which that error lasts, in seconds, or 0 for a new error in each fix."""
    drift: Annotated[NonNegative, Field(le=10)] = 0.0
    """The strength of the position's random walk, in m/√s on each horizontal axis."""
    heading_drift: Annotated[NonNegative, Field(le=90)] = 0.0
    """The strength of the heading's random walk, in degrees/√s."""
    path_drift: Annotated[NonNegative, Field(le=0.5)] = 0.0
    """The drift of wheel odometry, for floor robots: the mean error after 10 m, as a share of that
    path. The heading drifts with it."""
    latency: Annotated[NonNegative, Field(le=1)] = 0.0
    """The age of a fix when it arrives, in seconds."""
    rate: Positive = 100.0
    """The rate of fixes, in Hz."""
    dropout: Fraction = 0.0
    """The probability that a fix is lost."""

    @classmethod
    def worst_of(cls, systems: "list[Positioning]") -> Self:
        """The system that has the greatest of each fault of these, and their least rate."""
        worst = {key: max(getattr(each, key) for each in systems) for key in cls.model_fields}
        return cls(**worst | {"rate": min(each.rate for each in systems)})

    @property
    def relative(self) -> bool:
        """Whether it measures motion and not place, so that its frame can shift and turn."""
        return bool(self.drift or self.heading_drift or self.path_drift)

    @property
    def gives_heading(self) -> bool:
        """Whether its fixes correct the heading of a robot at rest."""
        return not self.relative

    @property
    def steered_path_drift(self) -> float:
        """The `path_drift` of a robot that steers."""
        return self.path_drift

    def gap(self, dt: float) -> float:
        """The mean time between the fixes that arrive, in seconds, at a physics step of `dt`."""
        return max(1 / self.rate, dt) / (1 - min(self.dropout, 0.9))

    def bandwidth(self, dt: float) -> float:
        """The triple pole of the filter that takes these fixes, in rad/s."""
        trust = (_TRUSTED_NOISE / max(self.noise, _TRUSTED_NOISE)) ** (1 / 3)
        return min(_FILTER_POLE * trust, _MOST_SHARE / self.gap(dt))


class Outage(Table):
    """A time in which robots get no fixes of their own positions. Nothing tells the controller."""

    time: NonNegative = 0.0
    """When the fixes stop, in seconds from the start."""
    duration: Positive | None = None
    """For how long they stop, in seconds. Default: for good."""
    robots: list[Index] | None = None
    """The numbers of the robots that lose them. Default: all."""


Quantity = Literal["position", "bearing", "range"]


class LinkSensor(NamedTuple):
    """What a link sensor measures, and the faults that it has beside those of the scenario."""

    quantity: Quantity
    noise: float = 0.0  # m, or degrees for bearings
    delay: float = 0.0  # s
    part: UserPart | None = None  # the user's class, which has declared the rest


Edges = list[tuple[Index, Index]]  # observer, neighbour


class Nearest(Table):
    """A graph in which each robot measures its nearest robots."""

    nearest: Annotated[Index, Field(ge=1)]
    """How many of its nearest robots each robot measures, chosen anew at each step."""


class GraphStage(Table):
    """The edges that a switching graph has from one time on."""

    time: NonNegative = 0.0
    """The time from which these edges hold, in seconds: 0 for the first stage, and then
    increasing."""
    edges: Edges
    """The directed edges, as rows of `[observer, neighbour]`."""


def as_stages(rows: list[Any]) -> list[GraphStage]:
    """Convert a graph that is given as stages, or as the edges of one, to a list of stages."""
    return rows if rows and isinstance(rows[0], GraphStage) else [GraphStage(edges=rows)]


class RadioSettings(Table):
    """The scenario's `[radio]` table."""

    delay: Annotated[NonNegative, Field(le=10)] = 0.0
    """The time that a message takes, in seconds, and at least one control step."""
    dropout: Fraction = 0.0
    """The probability that one robot misses one message."""
    size: Annotated[Index, Field(ge=1)] | None = None
    """The most numbers in one message. Default: no limit."""

    def transit(self, period: float) -> int:
        """The number of control steps from sending to arrival."""
        return max(math.ceil(self.delay / period - 1e-9), 1)

    def lateness(self, period: float) -> float:
        """The mean time by which the last message is older than one step, in seconds."""
        return period * (self.transit(period) - 2 + 1 / (1 - min(self.dropout, 0.9)))


class Sensing(Table):
    """The scenario's `[sensing]` table."""

    graph: Literal["mesh", "complete", "ring"] | Nearest | Edges | list[GraphStage] = "mesh"
    """Which robots measure and hear which: `mesh` for the links that the law needs, `complete` for
    all, `ring` for the slots before and after, the nearest robots, directed rows of `[observer,
    neighbour]`, or stages that switch."""
    measure: Annotated[str, AfterValidator(LINK_SENSORS.check)] = "position"
    """What a robot measures of a neighbour: its relative `position`, only its `bearing`, or only
    its `range`. Or your own link sensor, as `file.py:Class`, `module:Class` or an installed
    name."""
    raw: bool = False
    """Whether samples reach the controller unfiltered."""
    noise: NonNegative = 0.0
    """The standard deviation of each sample's error on each axis, in metres, or in degrees for
    bearings."""
    bias: NonNegative = 0.0
    """The standard deviation of each link's constant offset, in the same unit as `noise`."""
    delay: Annotated[NonNegative, Field(le=10)] = 0.0
    """The age of a sample when it arrives, in seconds."""
    dropout: Fraction = 0.0
    """The probability that a link's sample is lost."""
    range: Positive | None = None
    """The distance beyond which a robot can neither measure nor hear another, in metres. Default:
    no limit."""
    rate: Positive | None = None
    """The rate at which links are sampled, in Hz. Default: every control step."""
    compass: bool = True
    """Whether all robots share one frame. If false, each robot measures and acts in an unknown
    frame of its own."""
    position: str | Positioning = "exact"
    """How a robot knows its own position: `exact`, `mocap`, `lighthouse`, `uwb`, `flow`, for floor
    robots `odometry`, or a table that describes another system. Or your own estimator, as
    `file.py:Class`, `module:Class` or an installed name."""
    systems: dict[str, list[Index]] = Field(default_factory=dict)
    """The robots that have another system than `position`, as in `{ lighthouse = [0, 3] }`. Only
    for shipped systems other than `exact`, though `position` may be a table."""
    outages: list[Outage] = Field(default_factory=list)
    """The times in which robots lose their positioning, and go on by inertial sensors alone. Only
    for a table, or a shipped system other than `exact`."""
    neighbours: Literal["measured", "shared"] = "measured"
    """`measured` if robots measure each other directly, or `shared` if they send each other their
    own position estimates."""
    obstacles: Literal["map", "ranges"] = "map"
    """What the robots know of obstacles: the whole `map`, or only the `ranges` that their rays have
    met. The floor and the arena are always known."""

    @field_validator("position", mode="before")
    @classmethod
    def _name_or_table(cls, value: Any) -> Any:
        """Validate it as either a name or a table, so that a fault is not told twice."""
        return (
            ESTIMATORS.check(value) if isinstance(value, str) else Positioning.model_validate(value)
        )

    @field_validator("graph", mode="before")
    @classmethod
    def _one_kind_of_graph(cls, value: Any) -> Any:
        """Validate it as the one kind of graph that it looks like, for a short message."""
        if isinstance(value, dict | Nearest):
            return Nearest.model_validate(value)
        if not isinstance(value, list):
            if value not in ("mesh", "complete", "ring"):
                raise ValueError(
                    "should be 'mesh', 'complete', 'ring', { nearest = k }, rows [observer, "
                    "neighbour], or tables { time, edges }"
                )
            return value
        if any(isinstance(row, dict | GraphStage) for row in value):
            value = TypeAdapter(list[GraphStage]).validate_python(value)
        elif all(isinstance(row, list | tuple) and len(row) == 2 for row in value):
            value = TypeAdapter(Edges).validate_python(value)
        else:
            raise ValueError("each row should be [observer, neighbour]")
        given = as_stages(value)
        if given[0].time or any(a.time >= b.time for a, b in pairwise(given)):
            raise ValueError("its times should begin at 0 and increase")
        if any(i == j for stage in given for i, j in stage.edges):
            raise ValueError("no robot should be its own neighbour")
        return value

    @model_validator(mode="after")
    def _link_sensor_is_used(self) -> Self:
        if self.neighbours == "shared" and self.measure not in LINK_SENSORS:
            raise ValueError(
                f"the link sensor {self.measure} would measure nothing, as `neighbours` is "
                "'shared'; set sensing.neighbours = 'measured'"
            )
        return self

    @model_validator(mode="after")
    def _has_fixes_to_lose(self) -> Self:
        name = self.position
        if self.outages and isinstance(name, str) and (name == "exact" or name not in ESTIMATORS):
            raise ValueError(
                f"`outages` stop the fixes of a positioning system, and '{name}' has none; set "
                "sensing.position to a system such as 'lighthouse'"
            )
        return self

    @model_validator(mode="after")
    def _systems_can_mix(self) -> Self:
        if not self.systems:
            return self
        known = [name for name in ESTIMATORS if name != "exact"]
        for name in self.systems:
            if name not in known:
                raise ValueError(f"`systems` cannot give robots '{name}'. {suggest(name, known)}")
        if isinstance(self.position, str) and self.position not in known:
            raise ValueError(
                f"`systems` cannot mix with '{self.position}'; set sensing.position to the system "
                "of the other robots, such as 'mocap' or 'flow'"
            )
        named = Counter(robot for robots in self.systems.values() for robot in set(robots))
        if twice := [robot for robot, count in named.items() if count > 1]:
            raise ValueError(f"`systems` gives robot {min(twice)} two systems; keep one")
        return self

    def of_robot(self, robot: int) -> Self:
        """These settings as if all robots had the positioning system that this one has."""
        names = (name for name, robots in self.systems.items() if robot in robots)
        return self.model_copy(update={"position": next(names, self.position), "systems": {}})

    # A user's class is imported by the properties below, and never by the validation above.

    @property
    def link_sensor(self) -> LinkSensor:
        """The sensor that `measure` names."""
        if self.measure in LINK_SENSORS:
            return LINK_SENSORS[self.measure]
        part = UserPart.load(LINK_SENSORS, "sensing.measure", self.measure, "__call__")
        quantity: Any = getattr(part.code, "quantity", "position")
        if quantity not in get_args(Quantity):
            hint = suggest(str(quantity), get_args(Quantity))
            raise InputError(f"{part} has the unknown `quantity` {quantity!r}. {hint}")
        return LinkSensor(quantity, part.number("noise", 0.0), part.number("delay", 0.0), part)

    @property
    def quantity(self) -> Quantity:
        """What the link sensor measures of a neighbour."""
        return self.link_sensor.quantity

    @property
    def link_noise(self) -> float:
        """The noise of a link's sample in m or rad, with that which a user's sensor declares."""
        return self.unit * math.hypot(self.noise, self.link_sensor.noise)

    @property
    def link_delay(self) -> float:
        """The age of a link's sample in s, with that which a user's sensor declares."""
        return self.delay + self.link_sensor.delay

    @property
    def unit(self) -> float:
        """The unit of `noise` and `bias`, in m or rad."""
        return math.radians(1) if self.quantity == "bearing" else 1.0

    @property
    def estimator(self) -> Any:
        """What `position` names: a `Positioning`, the class of a stage, or a `UserPart`."""
        if not isinstance(self.position, str):
            return self.position
        if self.position in ESTIMATORS:
            return ESTIMATORS[self.position]
        return UserPart.load(ESTIMATORS, "sensing.position", self.position, "__call__")

    @property
    def estimators(self) -> list[Any]:
        """The `estimator`, and then the `Positioning` of each of `systems`."""
        return [self.estimator, *(ESTIMATORS[name] for name in self.systems)]

    @property
    def positioning(self) -> Positioning | None:
        """The faults of a robot's own position that gains and margins allow for, if any.

        Among several systems, each fault is the worst that any has.
        """
        if self.systems:
            return Positioning.worst_of(self.estimators)
        estimator = self.estimator
        if not isinstance(estimator, UserPart):
            return estimator if isinstance(estimator, Positioning) else None
        noise = estimator.number("noise", 0.0)
        delay = estimator.number("delay", 0.0)
        if not (noise or delay):
            return None
        return Positioning.model_construct(noise=noise, latency=delay, rate=math.inf)

    @property
    def position_uncertainty(self) -> float:
        """The uncertainty of a robot's own position, in m: three standard deviations."""
        return 3.0 * self.positioning.noise if self.positioning else 0.0

    @property
    def headings_drift(self) -> bool:
        """Whether each robot measures its neighbours in a frame that drifts with its heading."""
        own = self.positioning
        drifts = own is not None and bool(own.heading_drift or own.path_drift)
        return drifts and self.neighbours == "measured"

    @property
    def links_are_exact(self) -> bool:
        """Whether every link gives the true relative position, at once and in one frame."""
        faults = (self.noise, self.bias, self.delay, self.dropout, self.range, self.rate)
        whole = self.compass and self.measure == "position"
        return whole and not any(faults) and not self.headings_drift

    def interval(self, period: float) -> float:
        """The time between a link's samples, in seconds, at this control period."""
        return max(1 / (self.rate or math.inf), period)
