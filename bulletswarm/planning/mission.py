"""The plan of a mission: where each robot should be, and face, at each time."""

import itertools
import math
from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np

from bulletswarm.control.guidance import Leg
from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.errors import InputError, warn
from bulletswarm.geometry.formation import Placement, is_level
from bulletswarm.geometry.neighbours import closest_pair
from bulletswarm.planning.detours import deconflict, find_conflict, passing_time
from bulletswarm.planning.leg_trajectory import LegTrajectory, turned
from bulletswarm.planning.navigation.free_space import BlockedError
from bulletswarm.planning.navigation.planner import Planner
from bulletswarm.planning.navigation.route import Route
from bulletswarm.planning.rooms import DEFAULT_ALTITUDE, landing_places, outside_arena
from bulletswarm.planning.settings import Heading, Phase
from bulletswarm.planning.starts import assign_slots, parking_grid
from bulletswarm.planning.turns import Turn, plan_turns
from bulletswarm.planning.workspace import Workspace
from bulletswarm.robots.yawing import top_yaw_acceleration

_PLANNED_SHARE = 0.3  # of the robot's acceleration; feedback has the rest
HOLD = 5.0  # s
_SHORTEST_LEG = 1.0  # s, unless a duration is given
_DESCENT_SPEED = 0.6  # m/s
_ELSEWHERE = 1.0  # m from the origin and from the swarm: a place that a shape was given on purpose
_NOTABLE_DESCENT = 0.5  # m
_SET_DOWN_ERROR = math.radians(5)  # of the heading of a real drone on its pad
# The parts of a leg's time in which drones may turn. Friction holds a nose that is on the floor.
_ALOFT, _LIFTING, _DESCENDING = (0.0, 1.0), (1 / 3, 1.0), (0.0, 2 / 3)
_TAKEN_BY = {
    "formation": ("form",),
    "to": ("move", "form", "navigate"),
    "turn": ("move", "form"),
    "assign": ("form",),
    "keep_height": ("form",),
    "home": ("land",),
    "at_least": ("hold",),
}


@dataclass(frozen=True)
class MissionLeg(Leg):
    """One leg of a mission, with its times and its trajectory. A phase has one or more."""

    phase: int
    action: str
    start: float  # s
    end: float  # s
    trajectory: LegTrajectory
    flown_in: float  # s; for the rest of the leg, the swarm waits at its goal
    turn: Turn | None  # None until a phase gives a heading
    turn_start: float  # s into the leg
    turned_in: float  # s
    planner: Planner | None  # of a leg that is `routed`


class Mission:
    """Legs of flight, one after another. The last is a hold for the rest of the run."""

    def __init__(
        self,
        workspace: Workspace,
        phases: list[Phase],
        placements: dict[int, Placement],
        positions: Floats,
        members: Ints,
        headings: Floats,
    ) -> None:
        """Plan every leg from the robots' starting `positions` and `headings`.

        `placements` has the shapes that phases bring, by the phase's number, and `members` has the
        robot in each slot.
        """
        self._workspace = workspace
        self._placements = placements
        self._shape = workspace.placement
        self._members = members
        slots = workspace.placement.slots
        self._is_landed = workspace.starts_on_ground and not workspace.planar
        self._centre = slots[:, :2].mean(axis=0)
        self._pads = positions
        self._positions = positions if workspace.starts_on_ground else slots[np.argsort(members)]
        self._ground, self._platforms = workspace.ground_below(self._positions)
        self._turners = np.isfinite(workspace.yaw_lags)  # the robots that follow a heading
        limits = workspace.roster.each(top_yaw_acceleration)
        self._yaw_limit = float(limits[self._turners].min(initial=np.inf))  # rad/s²
        self._headings = headings
        self._wanted_heading: Heading | None = None
        self._formation_turn = 0.0  # rad, from the way that its shape is drawn
        self.legs: list[MissionLeg] = []
        self.blocked: tuple[float, str] | None = None  # when and why the swarm gave up
        self.end = 0.0
        for number, phase in enumerate([*phases, Phase(duration=1.0)]):
            self._number = number
            self._action = phase.action
            if phase.heading is not None and self._turners.any():
                self._wanted_heading = phase.heading
            try:
                self._check(phase)
                getattr(self, f"_{phase.action}")(phase)
            except InputError as error:
                raise InputError(f"{self._label}: {error}") from None
        self._schedule(self.legs)

    def leg_at(self, time: float) -> MissionLeg:
        return self.legs[bisect_right(self._changes, time)]

    def positions(self, times: Floats) -> Floats:
        """The planned positions at these times, (T, N, 3)."""
        planned = np.empty((len(times), *self._positions.shape))
        numbers = np.searchsorted(self._changes, times, "right")
        for number in np.unique(numbers):
            leg = self.legs[number]
            rows = numbers == number
            parts = (times[rows] - leg.start) / leg.flown_in
            planned[rows] = leg.trajectory.at(parts if parts.min() < 1 else 1.0)  # it often waits
        return planned

    def headings(self, times: Floats) -> Floats | None:
        """The planned headings at these times, (T, N). They are NaN until a phase gives one."""
        if self._wanted_heading is None:
            return None
        planned = np.full((len(times), len(self._headings)), np.nan)
        for row, time in enumerate(times):
            leg = self.leg_at(time)
            if leg.turn:
                planned[row] = leg.turn.at((time - leg.start - leg.turn_start) / leg.turned_in)
        return planned

    def prolong(self, leg: MissionLeg, seconds: float) -> None:
        """Make the swarm wait at a leg's goal, and put off all the legs that follow."""
        self._change(leg, replace(leg, end=leg.end + seconds), seconds)

    def reroute(self, leg: MissionLeg, points: Floats) -> None:
        """Give a leg's route other control points, at the same pace, and move the later legs."""
        assert isinstance(leg.trajectory, Route)
        route = Route.through(points, leg.trajectory.period)
        seconds = leg.flown_in * route.spans / leg.trajectory.spans
        new = replace(leg, trajectory=route, flown_in=seconds, end=leg.start + seconds)
        self._change(leg, new, new.end - leg.end)

    def abandon(self, leg: MissionLeg, points: Floats, time: float, reason: str) -> None:
        """End a route on these control points. Each later leg becomes a second's wait there."""
        self.blocked = time, reason
        self.reroute(leg, points)
        last = replace(self.leg_at(time), planner=None)
        still = replace(last, trajectory=LegTrajectory(points[-1], points[-1]), turn=None)
        later = [each for each in self.legs if each.start > last.start]
        waits = [
            replace(still, phase=each.phase, action=each.action, start=start, end=start + 1.0)
            for each, start in zip(later, itertools.count(last.end))
        ]
        self._schedule([*self.legs[: -len(later) - 1], last, *waits])

    def _change(self, leg: MissionLeg, new: MissionLeg, seconds: float) -> None:
        """Put a leg in another's place, and put off those that follow by so many seconds."""
        legs = []
        for each in self.legs:
            if each is leg:
                each = new
            elif each.start >= leg.start:
                each = replace(each, start=each.start + seconds, end=each.end + seconds)
            legs.append(each)
        self._schedule(legs)

    def _schedule(self, legs: list[MissionLeg]) -> None:
        self.legs = legs
        self.end = legs[-1].start
        self._changes = [leg.start for leg in legs[1:]]  # s, from one leg to the next

    @property
    def _label(self) -> str:
        return f"mission.{self._number} ({self._action})"

    @property
    def _figure(self) -> Floats:
        """The positions of the robots that are in the shape, and do not wait beside it."""
        return self._positions[np.sort(self._members[: len(self._shape.figure)])]

    def _check(self, phase: Phase) -> None:
        """Refuse a phase that cannot follow those before it, or has another action's keys."""
        if self._workspace.planar and phase.action in ("takeoff", "land"):
            raise InputError("floor robots cannot fly. Remove the phase, or use quadrotor.")
        if self._is_landed and phase.action not in ("takeoff", "hold"):
            raise InputError("the robots are on the ground. Put a takeoff before it.")
        if phase.action == "takeoff" and not self._is_landed:
            raise InputError(
                "the robots are in the air. Set start.layout = 'ground', or land first."
            )
        if phase.action == "move" and phase.to is None and phase.turn is None:
            raise InputError("it has no goal. Add `to` or `turn`.")
        if phase.action == "navigate" and phase.to is None:
            raise InputError("it has no goal. Add `to`.")
        for key, actions in _TAKEN_BY.items():
            if getattr(phase, key) is not None and phase.action not in actions:
                raise InputError(f"`{key}` is only for {' and '.join(map(repr, actions))}.")
        if phase.keep_height and len(phase.to or ()) == 3:
            raise InputError("both `keep_height` and the z of `to` set its height. Keep one.")

    def _takeoff(self, phase: Phase) -> None:
        self._is_landed = False
        goal = self._at_height(self._positions, self._ground + phase.height)
        trajectory = LegTrajectory(self._positions, goal)
        _, turn = self._turns(trajectory)
        duration = self._duration(phase, trajectory, turn, _LIFTING)
        trajectory = trajectory.with_lift_off(duration, phase.speed)
        self._add(duration, trajectory, turn, _LIFTING, near_floor=True)

    def _form(self, phase: Phase) -> None:
        shape = self._placements.get(self._number, self._workspace.placement)
        centre = shape.figure[:, :2].mean(axis=0)
        if shape.fixed and phase.formation is not None:
            self._centre = centre
        elsewhere = min(np.linalg.norm([centre, centre - self._centre], axis=1)) > _ELSEWHERE
        if phase.formation is not None and phase.to is None and elsewhere:
            warn(
                f"{self._label}: the shape is formed where the swarm is. To keep its own "
                f"x and y, add to = [{centre[0]:.6g}, {centre[1]:.6g}]"
            )
        slots = shape.slots + np.append(self._centre - centre, self._rise(shape, phase))
        figure = slice(len(shape.figure))
        if phase.turn:
            slots = turned(slots, math.radians(phase.turn), slots[figure].mean(axis=0))
        slots = slots + self._shift(slots[figure], phase)
        self._shape = shape
        self._formation_turn = math.radians(phase.turn or 0.0)
        self._members = np.arange(len(slots))
        if phase.assign is not False:
            self._members = assign_slots(self._workspace, self._positions, slots)
        self._travel(phase, self._deconflicted(slots[np.argsort(self._members)]))

    def _move(self, phase: Phase) -> None:
        turn = math.radians(phase.turn or 0.0)
        self._formation_turn += turn
        figure = self._figure
        goal = turned(self._positions, turn, figure.mean(axis=0)) if turn else self._positions
        self._travel(phase, LegTrajectory(self._positions, goal + self._shift(figure, phase), turn))

    def _navigate(self, phase: Phase) -> None:
        workspace = self._workspace
        goal = self._positions + self._shift(self._figure, phase)
        self._check_height(goal)
        if fault := outside_arena(workspace, goal):
            raise InputError(f"{fault}.")
        planner = Planner(workspace, self._positions, goal, self._speed(phase))
        try:
            route = Route.through(planner.tracks(np.array([self._positions] * 3)), planner.period)
        except BlockedError as error:
            raise InputError(f"{error}. Move the goal or the obstacles.") from None
        self._travel(phase, route, planner)

    def _hold(self, phase: Phase) -> None:
        still = LegTrajectory(self._positions, self._positions)
        _, turn = self._turns(still)
        if turn and turn.angle > _SET_DOWN_ERROR and self._is_landed:
            raise InputError(
                "the robots are on the ground, where they cannot turn. Give the `heading` in a "
                "takeoff, or set start.headings."
            )
        turning = self._turning_time(phase.duration, turn)
        duration = phase.duration or max(phase.at_least or HOLD, turning)
        self._add(duration, still, turn, near_floor=self._is_landed)

    def _land(self, phase: Phase) -> None:
        """Land. If some robots are above others, all first spread out over a grid of pads."""
        workspace = self._workspace
        spread = None
        lowest = self._positions[~workspace.grounded, 2].min()
        nearest = closest_pair(self._positions[:, :2])[0]  # m, seen from above
        if phase.home:
            spread = self._at_height(self._pads, lowest)
        elif nearest < 2 * workspace.keep_out.distance and not is_level(self._positions):
            pads = self._at_height(parking_grid(workspace, self._centre), lowest)
            spread = pads[np.argsort(assign_slots(workspace, self._positions, pads))]
        if spread is not None:
            clear = workspace.ground_below(spread + np.array([0, 0, _NOTABLE_DESCENT]))[0].max()
            if phase.home:
                clear = max(clear, workspace.ground_below(self._pads)[0].max())
            climb = max(clear + _NOTABLE_DESCENT - lowest, 0.0) if clear else 0.0
            share = phase.duration and phase.duration / (3 if climb else 2)
            phase = phase.model_copy(update={"duration": share})
            if climb:  # first, or the way to a platform would lead through it
                raised = self._at_height(self._positions, self._positions[:, 2] + climb)
                self._travel(phase, LegTrajectory(self._positions, raised))
                spread = self._at_height(spread, lowest + climb)
            self._travel(phase, self._deconflicted(spread))
            self._centre = spread[:, :2].mean(axis=0) if phase.home else self._centre
        self._ground, self._platforms = landing_places(workspace, self._positions)
        goal = self._at_height(self._positions, self._ground + workspace.rest_heights)
        trajectory = LegTrajectory(self._positions, goal)
        descent = phase.model_copy(update={"speed": min(phase.speed, _DESCENT_SPEED)})
        _, turn = self._turns(trajectory)
        duration = self._duration(descent, trajectory, turn, _DESCENDING)
        self._add(duration, trajectory, turn, _DESCENDING, near_floor=True)
        self._is_landed = True

    def _rise(self, shape: Placement, phase: Phase) -> float:
        """The climb from the height of the shape's lowest slot to that at which it forms."""
        if self._workspace.grounded.any():
            return 0.0
        own = shape.slots[:, 2].min()
        now = self._positions[:, 2].min()
        if phase.keep_height:
            return now - own
        by_default = own == DEFAULT_ALTITUDE and not shape.fixed and len(phase.to or ()) < 3
        if by_default and now - own > _NOTABLE_DESCENT and phase.keep_height is None:
            warn(
                f"{self._label}: the swarm descends from {now:.3g} m to the shape's `altitude`, "
                f"{own:g} m. To form where it is, add keep_height = true"
            )
        return 0.0

    def _shift(self, figure: Floats, phase: Phase) -> Floats:
        """The shift that takes the figure's centre to the phase's goal, which is the new centre."""
        shift = np.zeros(3)
        if phase.to is not None:
            axes = 2 if self._workspace.grounded.any() else len(phase.to)
            shift[:axes] = np.array(phase.to[:axes]) - figure.mean(axis=0)[:axes]
            self._centre = np.array(phase.to[:2])
        return shift

    def _at_height(self, points: Floats, height: float | Floats) -> Floats:
        """Move points to a height, except those of floor robots."""
        return np.column_stack(
            [points[:, :2], np.where(self._workspace.grounded, points[:, 2], height)]
        )

    def _deconflicted(self, goal: Floats) -> LegTrajectory:
        """A trajectory to `goal` on which robots change places and keep apart."""
        trajectory = deconflict(self._workspace, LegTrajectory(self._positions, goal))
        if trajectory.bends is not None and (pair := find_conflict(self._workspace, trajectory)):
            warn(
                f"{self._label}: no paths were found that keep robots {pair[0]} and {pair[1]} "
                "apart, so the safety filter has to. Enlarge the shapes or the arena"
            )
        return trajectory

    def _check_height(self, goal: Floats) -> None:
        if (goal[:, 2] < self._workspace.rest_heights)[~self._workspace.grounded].any():
            raise InputError("it ends below the floor. `to` is the formation's centre; raise it.")

    def _travel(
        self, phase: Phase, trajectory: LegTrajectory, planner: Planner | None = None
    ) -> None:
        """Add a leg in the air, unless it would end below the floor."""
        self._check_height(trajectory.goal)
        first, turn = self._turns(trajectory)
        if first and turn:
            seconds = self._time_to_face(phase, first, trajectory, turn)
            self._add(seconds, LegTrajectory(self._positions, self._positions), first)
            left = phase.duration and phase.duration - seconds
            phase = phase.model_copy(update={"duration": left})
        self._add(self._duration(phase, trajectory, turn), trajectory, turn, planner=planner)

    def _turns(self, trajectory: LegTrajectory) -> tuple[Turn | None, Turn | None]:
        """Any turn on the spot before the next leg, and the one during it."""
        if self._wanted_heading is None:
            return None, None
        with_formation = self._workspace.start_headings + self._formation_turn
        return plan_turns(
            self._wanted_heading, self._headings, trajectory, with_formation, self._turners
        )

    def _time_to_face(
        self, phase: Phase, first: Turn, trajectory: LegTrajectory, turn: Turn
    ) -> float:
        """The seconds of a turn on the spot. It shares a `duration` with the leg that follows."""
        easy = max(first.easy_time(self._yaw_limit), _SHORTEST_LEG)
        if not phase.duration:
            return easy
        turning = first.least_time(self._yaw_limit)
        flying = max(trajectory.time_at(*self._top_pace), turn.least_time(self._yaw_limit))
        if phase.duration < turning + flying:
            raise InputError(
                f"these robots need {turning:.3g} s to turn by {math.degrees(first.angle):.3g}° to "
                f"face their way, and then {flying:.3g} s to go it, but its `duration` leaves "
                f"{phase.duration:g} s. Lengthen or remove it."
            )
        return min(easy, phase.duration * turning / (turning + flying))

    def _turning_time(
        self, duration: float | None, turn: Turn | None, window: tuple[float, float] = _ALOFT
    ) -> float:
        """The seconds of a leg that turns at ease in this window. Refuses too short a duration."""
        if turn is None:
            return 0.0
        share = window[1] - window[0]
        least = turn.least_time(self._yaw_limit) / share
        if duration and duration < least:
            where = "" if window == _ALOFT else " while clear of the floor"
            raise InputError(
                f"these robots need {least:.3g} s to turn by {math.degrees(turn.angle):.3g}°"
                f"{where}, and its `duration` leaves {duration:g} s. Lengthen or remove it."
            )
        return turn.easy_time(self._yaw_limit) / share

    @property
    def _top_pace(self) -> tuple[float, float]:
        """The speed and the acceleration that every robot can reach."""
        models = self._workspace.roster.models
        return min(each.max_speed for each in models), min(each.max_acceleration for each in models)

    def _speed(self, phase: Phase) -> float:
        """The phase's speed, or a lower one that leaves the robots some for feedback."""
        return min(phase.speed, 0.8 * self._top_pace[0])

    def _duration(
        self,
        phase: Phase,
        trajectory: LegTrajectory,
        turn: Turn | None,
        window: tuple[float, float] = _ALOFT,
    ) -> float:
        """The phase's own duration if the robots can meet it, or one for its speed and turn."""
        top_speed, top_acceleration = self._top_pace
        least = trajectory.time_at(top_speed, top_acceleration)
        if phase.duration and phase.duration < least:
            distance = np.linalg.norm(trajectory.goal - trajectory.origin, axis=1).max()
            raise InputError(
                f"these robots need {least:.3g} s for a leg of {distance:.3g} m, and its "
                f"`duration` leaves {phase.duration:g} s. Lengthen or remove it."
            )
        easy = trajectory.time_at(self._speed(phase), _PLANNED_SHARE * top_acceleration)
        if isinstance(trajectory, Route):  # it was planned at a pace
            easy = trajectory.spans * trajectory.period
        passes_others = trajectory.bends is not None or phase.home or phase.assign is False
        if passes_others and self._workspace.needs_room and not phase.duration:
            easy = max(easy, passing_time(self._workspace, trajectory))
        turning = self._turning_time(phase.duration, turn, window)
        return phase.duration or max(easy, turning, _SHORTEST_LEG)

    def _add(
        self,
        duration: float,
        trajectory: LegTrajectory,
        turn: Turn | None,
        window: tuple[float, float] = _ALOFT,
        near_floor: bool = False,
        planner: Planner | None = None,
    ) -> None:
        """Append a leg, and move the plan's time, positions and headings to its end."""
        turned_in = duration * (window[1] - window[0])
        if turn and not turn.in_step:
            turned_in = min(turned_in, max(turn.easy_time(self._yaw_limit), _SHORTEST_LEG))
        leg = MissionLeg(
            self._shape,
            self._members,
            near_floor=near_floor,
            parked=self._is_landed and self._action == "hold",
            descends=near_floor and self._action == "land",
            platforms=self._platforms if near_floor else (),
            phase=self._number,
            action=self._action,
            start=self.end,
            end=self.end + duration,
            trajectory=trajectory,
            flown_in=duration,
            turn=turn,
            turn_start=duration * window[0],
            turned_in=turned_in,
            routed=planner is not None,
            planner=planner,
        )
        self.legs.append(leg)
        self._positions = trajectory.goal
        self._headings = turn.goal if turn else self._headings
        self.end += duration
