"""The robots and their room, which starts and plans have to fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bulletswarm.control.surroundings import FLOOR_CLEARANCE, KeepOut, Surroundings
from bulletswarm.core.arrays import Bools, Floats
from bulletswarm.geometry.formation import Placement
from bulletswarm.physics.settings import Environment
from bulletswarm.planning.settings import Start
from bulletswarm.robots.roster import RobotRoster
from bulletswarm.robots.yawing import why_no_heading, yaw_lag

PLACING_ERROR = 0.03  # m per axis, of a robot set down on its pad


@dataclass(frozen=True)
class Workspace(ABC):
    """The robots, their first shape and their surroundings: what a plan has to fit."""

    roster: RobotRoster
    placement: Placement
    keep_out: KeepOut
    grounded: Bools  # (N,) the robots that stay on the floor, and their slots
    needs_room: bool  # false for bare points with no safety filter
    start: Start
    environment: Environment

    @property
    def count(self) -> int:
        return self.placement.formation.count

    @cached_property
    def planar(self) -> bool:
        """Whether every robot stays on the floor."""
        return bool(self.grounded.all())

    @cached_property
    def rest_heights(self) -> Floats:
        """The height of each robot's centre when it stands on the floor, (N,), in metres."""
        return self.roster.each(lambda robot: robot.rest_height)

    @property
    def start_headings(self) -> Floats:
        """Where each robot faces at the start, (N,), in radians."""
        given = self.start.headings
        return np.zeros(self.count) if given is None else np.radians(given)

    @cached_property
    def yaw_lags(self) -> Floats:
        """Each robot's lag behind a heading, (N,), in seconds. NaN if it does not follow one."""
        return self.roster.each(lambda robot: np.nan if why_no_heading(robot) else yaw_lag(robot))

    @property
    @abstractmethod
    def has_map(self) -> bool:
        """Whether the robots know the obstacles from the start."""

    @property
    def has_bodies(self) -> bool:
        return self.roster.models[0].type.has_body

    @cached_property
    def starts_on_ground(self) -> bool:
        """Whether the robots start on the floor or on platforms."""
        if (rows := self.start.positions) is None:
            return self.start.layout == "ground"
        if self.planar or {len(row) for row in rows} != {3}:
            return False
        heights = np.array(rows)[:, 2] - self.ground_below(np.array(rows))[0]
        return bool((heights <= 2 * self.rest_heights.max()).all())

    def surroundings(self, worlds: int = 1) -> Surroundings:
        return Surroundings(self.environment, self.grounded, worlds)

    def ground_below(self, points: Floats) -> tuple[Floats, tuple[int, ...]]:
        """The height (n,) of what is under each point, and the rows of the solids among those."""
        heights, _, numbers = self.surroundings().ground_below(points)
        under = heights <= points[:, 2] + PLACING_ERROR  # and not round it
        return heights * under, tuple(np.unique(numbers[under & (numbers >= 0)]).tolist())

    def bounds(self, spare: float = 0.0) -> tuple[Floats, Floats]:
        """The corners of the box in which centres are `spare` beyond the safety filter's reach."""
        arena = self.environment.arena
        room = self.keep_out.radius + self.keep_out.margin + spare
        low, high = np.array([arena.low, arena.high] if arena else [[-np.inf] * 3, [np.inf] * 3])
        return np.append(low[:2], FLOOR_CLEARANCE) + room, high - room

    def within_walls(self, points: Floats, spare: float = 0.0) -> Floats:
        """The points, shifted sideways as little as takes them inside the arena."""
        low, high = self.bounds(spare)
        shift = np.zeros(3)
        shift[:2] = (np.maximum(low - points.min(0), 0) + np.minimum(high - points.max(0), 0))[:2]
        return points + shift
