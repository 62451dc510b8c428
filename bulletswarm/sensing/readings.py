"""What sensors give the control stack, and what the stack gives its controller."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints, Row, Rows
from bulletswarm.jit.kernels import inlined

# The worlds that have just been reset, while the others stand still; none in an ordinary step
Restarted = Sequence[int]
NOT_GIVEN: Any = None  # what a controller finds in the place of an array that it cannot have
ALERT = np.dtype(  # where other robots have to be sensed
    [
        ("distance", "f8"),  # m, at rest
        ("reaction", "f8"),  # s
        ("braking", "f8"),  # s²/m
        ("squash", "f8"),  # weight of a squared height in a squared distance
        ("plumb", "f8"),  # m from the robot's plumb line, at any height
    ]
)


@dataclass(frozen=True)
class Links:
    """Directed links, sorted by observer and then by neighbour."""

    count: int  # robots
    observer: Ints  # (L,)
    neighbour: Ints  # (L,)

    @classmethod
    def from_pairs(cls, count: int, pairs: Ints) -> "Links":
        """Make a link in each direction for each pair, without repeats."""
        first, second = np.asarray(pairs, dtype=np.int64).reshape(-1, 2).T
        keys = np.unique(np.concatenate([first * count + second, second * count + first]))
        keys = keys[keys // count != keys % count]
        return cls(count, keys // count, keys % count)

    def __len__(self) -> int:
        return len(self.observer)

    @cached_property
    def edges(self) -> Ints:
        """The observer and the neighbour of each link, (L, 2)."""
        return np.column_stack([self.observer, self.neighbour])

    @cached_property
    def first(self) -> Ints:
        """Where each robot's links begin, (N + 1,): those of i are first[i] to first[i + 1]."""
        return np.searchsorted(self.observer, np.arange(self.count + 1))

    @property
    def degree(self) -> int:
        """The most links that any robot has."""
        return int(np.diff(self.first).max())

    def index(self, observer: Ints, neighbour: Ints) -> Ints:
        """Find the rows of existing links; −1 where observer and neighbour are one robot."""
        keys = self.observer * self.count + self.neighbour
        found = np.searchsorted(keys, np.asarray(observer, np.int64) * self.count + neighbour)
        return np.where(observer == neighbour, -1, found)

    def differences(self, values: Floats) -> Floats:
        """The neighbour's value minus the observer's, (L, d)."""
        return values[self.neighbour] - values[self.observer]

    def tiled(self, worlds: int) -> "Links":
        """The links of several independent swarms, one after another."""
        shift = np.repeat(np.arange(worlds) * self.count, len(self))
        return Links(
            self.count * worlds,
            np.tile(self.observer, worlds) + shift,
            np.tile(self.neighbour, worlds) + shift,
        )


class LinkRequest(NamedTuple):
    """The links to measure, by the robots' rows."""

    observer: Ints  # (L,)
    neighbour: Ints  # (L,)
    dimension: int


class OwnState(NamedTuple):
    """The estimates that M robots have of their own motion."""

    positions: Floats  # (M, 3) m
    velocities: Floats  # (M, 3) m/s
    frames: Floats  # (M, 3, 3): the axes, as rows, along which it measures its links


class LinkSamples(NamedTuple):
    """The neighbour's motion minus the observer's, in the observer's frame, for each link.

    Sensors that measure less give a unit vector instead, or a range in the first column, and its
    rate of change.
    """

    positions: Floats  # (L, d) m
    velocities: Floats  # (L, d) m/s
    valid: Bools  # (L,)

    @classmethod
    def zeros(cls, links: int, dimension: int) -> "LinkSamples":
        positions, velocities = np.zeros((2, links, dimension))
        return cls(positions, velocities, np.zeros(links, dtype=bool))


class Proximity(NamedTuple):
    """The robots near each robot i, linked or not, in rows first[i] to last[i]."""

    first: Ints
    last: Ints  # (M,)
    others: Ints  # (R,)
    relative: Floats  # (R, 6) position and velocity, other minus own

    @classmethod
    def nothing(cls, robots: int) -> "Proximity":
        none = np.zeros(robots, np.int64)
        return cls(none, none, np.zeros(0, np.int64), np.zeros((0, 6)))


@inlined
def alert_distance(alert: Row, speed: float) -> float:
    """The distance at which another robot has to be sensed, at this speed between the two."""
    return speed * (alert.reaction + speed * alert.braking) + alert.distance


class Messages(NamedTuple):
    """The messages that have come along each link."""

    inbox: Floats  # (L, m), the last that the observer has from the neighbour
    received: Bools  # (L,) one has come, and the link has been in the graph since
    fresh: Bools  # (L,) one has come in this step

    @classmethod
    def nothing(cls, links: int, width: int) -> "Messages":
        return cls(np.zeros((links, width)), *np.zeros((2, links), dtype=bool))


class Outbox(NamedTuple):
    """What M robots hand to the radio in one step."""

    rows: Floats  # (M, m)
    sending: Bools  # (M,) false for a robot that is silent


class Readings(NamedTuple):
    """All that sensors and radio give the control stack in one step."""

    own: OwnState
    links: LinkSamples
    nearby: Proximity | None = None  # None: nothing is sensed nearby
    linked: Bools | None = None  # (L,) the links that are in the graph now; None: all
    messages: Messages | None = None  # of the law; None: nothing has been sent
    orientations: Floats | None = None  # (M, 4), as each robot believes; None: all face along x
    angular_velocities: Floats | None = None  # (M, 3) rad/s, likewise; None: none turns
    odometry: Messages | None = None  # of the estimator of relative positions
    hits: Floats | None = None  # (M, rays, 3) m, to where each ray met an obstacle, or NaN
    ranges: Floats | None = None  # (M, beams) m, to the obstacles along a policy's beams


@dataclass(slots=True)
class Measurements:
    """All that a controller sees in one step, each in the frame of the robot that measured it.

    There are L links. Row l of a link's array is what robot `observer[l]` knows of robot
    `neighbour[l]`. Anything that the scenario does not give is None. The arrays are reused, so copy
    what you keep.

    Attributes:
        observer: The robot that measures each link, (L,).
        neighbour: The robot that it measures, (L,).
        valid: Whether each link can be used, (L,). It is false while the neighbour is lost, or
            while the edge is out of the graph.
        relative_positions: The neighbour's position minus the observer's, (L, d), in metres. It is
            given if `sensing.measure` is `position`.
        relative_velocities: The same for their velocities, (L, d), in m/s.
        bearings: The unit vector toward the neighbour, (L, d). It is given unless `sensing.measure`
            is `range`.
        ranges: The distance to the neighbour, (L,), in metres. It is given unless `sensing.measure`
            is `bearing`.
        inbox: The last message from the neighbour, (L, m). With no `outbox`, m is 0.
        received: Whether a message has come since the edge joined the graph, (L,).
        fresh: Whether a message came in this step, (L,).
        applied: The command that each robot last flew, after its limit and the safety filter, and
            without the plan's share. It has the form of a command, and is zero at the start.
        velocities: Each robot's own velocity, (N, d), in m/s.
        headings: The angle of each robot's nose from its frame's x axis, (N,), in radians.
        positions: Each robot's estimate of its own position in the world, (N, d), in metres. It is
            given if the controller's `needs` has `"position"`.
        obstacles: The vector from each robot to the nearest point of each of the K obstacles,
            (N, K, d), in metres. Each trunk of a forest and each box of a room counts as one; with
            no map, each of 54 sectors does. It is given if `needs` has `"obstacles"`.
        deformations: The deformation gradient F that the plan asks of the shape now, (N, d, d). It
            is NaN for a robot that is not `steering.informed`, and is given if `needs` has
            `"deformation"`.
        time: The time since the start, in seconds.
    """

    observer: Ints
    neighbour: Ints
    relative_positions: Floats
    relative_velocities: Floats
    valid: Bools
    velocities: Floats
    times: Floats = field(default_factory=lambda: np.zeros(1))  # s, in each world
    # True when all robots share one frame and measure without error, so that the robots of an
    # element would all compute the same stress, and it may be computed once.
    exact: bool = False
    inbox: Floats = NOT_GIVEN
    received: Bools = NOT_GIVEN
    fresh: Bools = NOT_GIVEN
    applied: Floats = NOT_GIVEN
    headings: Floats = NOT_GIVEN
    positions: Floats = NOT_GIVEN
    obstacles: Floats = NOT_GIVEN
    deformations: Floats = NOT_GIVEN
    # A law with a `preview` also gets these.
    planned: Floats = NOT_GIVEN  # (N, T, 3) m, each robot's own planned places at those times
    solids: Rows = NOT_GIVEN  # (maps, K), those that `obstacles` point to
    viewers: Ints = NOT_GIVEN  # (N,) each robot's row of `solids`
    only_bearings: Floats = NOT_GIVEN  # where they stand in for the relative positions
    only_ranges: Floats = NOT_GIVEN
    only_rates: Floats = NOT_GIVEN  # (L, d) of `only_bearings`

    @property
    def ranges(self) -> Floats:
        if self.relative_positions is NOT_GIVEN:
            return self.only_ranges
        return np.linalg.norm(self.relative_positions, axis=1)

    @property
    def bearings(self) -> Floats:
        if self.relative_positions is NOT_GIVEN:
            return self.only_bearings
        return unit_rows(self.relative_positions)

    @property
    def time(self) -> float:
        return float(self.times[0])

    def in_world(self, world: int, links: Links, rows: Ints | None = None) -> "Measurements":
        """Cut out one world's part. Its `links` are in these `rows`, or else every world's."""
        by_link = slice(world * len(links), (world + 1) * len(links)) if rows is None else rows
        by_robot = slice(world * links.count, (world + 1) * links.count)
        parts: dict[str, Any] = {"times": self.times[world : world + 1], "solids": self.solids}
        for names, chosen in ((_BY_LINK, by_link), (_BY_ROBOT, by_robot)):
            for name in names:
                whole = getattr(self, name)
                parts[name] = whole if whole is None else whole[chosen]
        return Measurements(links.observer, links.neighbour, exact=self.exact, **parts)


_BY_ROBOT = (
    *("velocities", "applied", "headings", "positions"),
    *("obstacles", "deformations", "planned", "viewers"),
)
_BY_LINK = (
    *("relative_positions", "relative_velocities", "valid"),
    *("inbox", "received", "fresh", "only_bearings", "only_ranges", "only_rates"),
)


def unit_rows(vectors: Floats) -> Floats:
    """Scale each row to unit length. A zero row stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-100)


def share_of(world: int | None, worlds: int, length: int) -> slice:
    """The slice of one world in an array that holds all worlds in turn; of all for None."""
    size = length // worlds
    return slice(0, length) if world is None else slice(world * size, (world + 1) * size)


def shares_of(restarted: Restarted, worlds: int, length: int) -> list[slice]:
    """The slice of each restarted world in such an array."""
    return [share_of(world, worlds, length) for world in restarted]
