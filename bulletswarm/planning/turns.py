"""The headings of a mission: the turn that each leg asks of the robots, and the time it takes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from bulletswarm.core.arrays import Bools, Floats
from bulletswarm.geometry.headings import shortest_turn
from bulletswarm.planning.leg_trajectory import LegTrajectory, progress
from bulletswarm.planning.navigation.route import Route
from bulletswarm.planning.settings import Heading
from bulletswarm.robots.yawing import TOP_YAW_RATE

_EASY_SHARE = 0.5  # of the top pace, for a turn that is given no duration
_LEAST_TRAVEL = 0.1  # m sideways; a shorter way has no direction worth facing
_UNDER_WAY = 0.2  # of its top speed; a slower swarm is gathering, and has no direction
_LEAST_TURN = 1e-6  # rad
_SAMPLES = 200
_MOST_DEGREE = 11
_PROGRESS = progress(np.linspace(0, 1, _SAMPLES + 1))


@dataclass(frozen=True)
class Turn:
    """The robots' headings through one leg, from rest to rest, in radians and not wrapped."""

    curve: Floats  # (K, N) ascending coefficients, in the part of the turn that is done
    in_step: bool = False  # it takes the whole leg, in step with the robots' way

    @classmethod
    def between(cls, start: Floats, goal: Floats) -> "Turn":
        """The turn from one heading to another, the short way round."""
        return cls(np.array([start, shortest_turn(start, goal)]))

    @property
    def goal(self) -> Floats:
        return self.curve.sum(axis=0)

    @property
    def angle(self) -> float:
        """The most that any robot turns, to and fro, in radians."""
        steps = np.diff(polynomial.polyval(_PROGRESS, self.curve))
        most = float(np.abs(steps).sum(axis=1).max())
        return most if most > _LEAST_TURN else 0.0

    def at(self, part: float) -> Floats:
        """The headings, (N,), at this part of the turn's time."""
        return progress(part) ** np.arange(len(self.curve)) @ self.curve

    def least_time(self, top_acceleration: float) -> float:
        """The fewest seconds for the turn, within a yaw acceleration in rad/s²."""
        if not self.angle:
            return 0.0
        headings = polynomial.polyval(_PROGRESS, self.curve)
        rate, acceleration = (np.abs(np.diff(headings, n)).max() * _SAMPLES**n for n in (1, 2))
        return float(max(rate / TOP_YAW_RATE, math.sqrt(acceleration / top_acceleration)))

    def easy_time(self, top_acceleration: float) -> float:
        """The seconds that the turn takes if nothing hurries it."""
        return self.least_time(top_acceleration) / _EASY_SHARE


def plan_turns(
    wanted: Heading, now: Floats, trajectory: LegTrajectory, with_formation: Floats, turners: Bools
) -> tuple[Turn | None, Turn]:
    """Plan a leg's headings: any turn on the spot before it, and the turn during it.

    `now` has the headings before the leg, and `with_formation` those that suit the formation as the
    leg leaves it. Only the `turners` turn. All three are (N,).
    """
    if wanted == "travel":
        return _facing_the_way(now, trajectory, turners)
    if wanted != "formation":
        return None, Turn.between(now, np.where(turners, math.radians(wanted % 360), now))
    change = shortest_turn(now, with_formation - trajectory.turn) + trajectory.turn
    return None, Turn(np.array([now, change * turners]), in_step=bool(trajectory.turn))


def _facing_the_way(
    now: Floats, trajectory: LegTrajectory, turners: Bools
) -> tuple[Turn | None, Turn]:
    """Turn each robot to its way before it sets off. Detours do not swing its nose."""
    if isinstance(trajectory, Route):
        curve, lengths = _course(trajectory)
    elif trajectory.turn:
        curve, lengths = _tangents(trajectory)
    else:
        ways = (trajectory.goal - trajectory.origin)[:, :2] @ [1, 1j]
        curve, lengths = np.angle(ways)[None], np.abs(ways)
    travels = turners & (lengths >= _LEAST_TRAVEL)
    first = Turn.between(now, np.where(travels, curve[0], now))
    during = Turn(np.vstack([first.goal, curve[1:] * travels]), in_step=len(curve) > 1)
    return first if first.angle else None, during


def _course(route: Route) -> tuple[Floats, Floats]:
    """Fit the direction in which a routed swarm's centre goes, for all robots, as `_tangents`."""
    centres = route.at(np.linspace(0, 1, _SAMPLES + 1)).mean(axis=1)
    steps = np.diff(centres[:, :2] @ [1, 1j])
    under_way = np.abs(steps) >= _UNDER_WAY * np.abs(steps).max()
    directions = np.unwrap(np.angle(steps[under_way]))
    directions = np.interp(range(_SAMPLES), np.flatnonzero(under_way), directions)
    curve = polynomial.polyfit(_PROGRESS[1:], directions, _MOST_DEGREE)
    robots = np.ones(len(route.goal))
    return np.outer(curve, robots), np.abs(steps).sum() * robots


def _tangents(trajectory: LegTrajectory) -> tuple[Floats, Floats]:
    """Fit the directions of curved ways, as in `Turn.curve`. Also returns their lengths, (N,).

    A robot in a swarm that turns as it moves may stop and reverse. The fit rounds that corner.
    """
    stops = np.linspace(0, 1, _SAMPLES + 1)
    steps = np.diff(trajectory.along(stops)[..., :2] @ [1, 1j], axis=0)
    directions = np.unwrap(np.angle(steps), axis=0)
    degree = min(3 + 2 * int(abs(trajectory.turn) / math.pi), _MOST_DEGREE)
    curve = polynomial.polyfit((stops[1:] + stops[:-1]) / 2, directions, degree)
    return curve, np.abs(steps).sum(axis=0)
