"""Where each robot should be at each time: a mission's legs, or a path of affine poses."""

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.spatial.transform import Rotation

from bulletswarm.arrays import Floats, Ints
from bulletswarm.control.guidance import Leg
from bulletswarm.errors import InputError, warn
from bulletswarm.geometry.formation import Placement, is_level
from bulletswarm.geometry.neighbours import closest_pair
from bulletswarm.planning.settings import Keyframe, Phase
from bulletswarm.planning.starts import Site, assign_slots, parking_grid

# A minimum-jerk move over distance D in time T peaks at these multiples of D/T and D/T².
_PEAK_SPEED, _PEAK_ACCELERATION = 1.875, 5.774
_PLANNED_SHARE = 0.3  # of the robot's acceleration; feedback has the rest
_HOLD = 5.0  # s
_DESCENT_SPEED = 0.6  # m/s
_ELSEWHERE = 1.0  # m from the origin and from the swarm: a place that a shape was given on purpose


@dataclass(frozen=True)
class StraightLeg(Leg):
    phase: int
    action: str
    start: float  # s
    end: float  # s
    origin: Floats  # (N, 3) m, by robot
    goal: Floats


class Mission:
    """Legs of straight flight, in step, from rest to rest."""

    def __init__(
        self,
        site: Site,
        phases: list[Phase],
        placements: dict[int, Placement],
        positions: Floats,
        members: Ints,
    ) -> None:
        """`placements` are those that phases bring, by their numbers."""
        self._site, self._placements = site, placements
        self._shape, self._members, slots = site.placement, members, site.placement.slots
        self._grounded = site.starts_on_ground and not site.planar
        self._home = slots[:, :2].mean(axis=0)
        self._at = positions if site.starts_on_ground else slots[np.argsort(members)]
        self.legs: list[StraightLeg] = []
        self.end = 0.0
        for number, phase in enumerate(phases):
            self._check(number, phase)
            getattr(self, f"_{phase.action}")(number, phase)
        self._hold(len(phases), Phase(duration=1.0))  # lasts for the rest of the run
        self.end = self.legs[-1].start
        self._starts = [leg.start for leg in self.legs]

    def leg_at(self, time: float) -> StraightLeg:
        return self.legs[max(bisect_right(self._starts, time) - 1, 0)]

    def positions(self, times: Floats) -> Floats:
        """(T, N, 3)."""
        planned = np.empty((len(times), *self._at.shape))
        for row, time in enumerate(times):
            leg = self.leg_at(time)
            part = min(max((time - leg.start) / (leg.end - leg.start), 0.0), 1.0)
            done = part**3 * (10 - 15 * part + 6 * part**2)
            planned[row] = leg.origin + done * (leg.goal - leg.origin)
        return planned

    def _check(self, number: int, phase: Phase) -> None:
        fault = None
        if self._site.planar and phase.action in ("takeoff", "land"):
            fault = "floor robots cannot fly. Remove the phase, or use quadrotor"
        elif self._grounded and phase.action not in ("takeoff", "hold"):
            fault = "the robots are on the ground. Put a takeoff before it"
        elif phase.action == "takeoff" and not self._grounded:
            fault = "the robots are in the air. Set start.layout = 'ground', or land first"
        elif phase.action == "move" and phase.to is None:
            fault = "it has no goal. Add `to`"
        elif phase.formation is not None and phase.action != "form":
            fault = "only action = 'form' takes a formation"
        elif phase.to is not None and phase.action not in ("move", "form"):
            fault = "only 'move' and 'form' take `to`"
        if fault:
            raise InputError(f"mission.{number} ({phase.action}): {fault}.")

    def _takeoff(self, number: int, phase: Phase) -> None:
        self._grounded = False
        self._travel(number, phase, self._at_height(self._at, phase.height), near_floor=True)

    def _form(self, number: int, phase: Phase) -> None:
        shape = self._placements.get(number, self._site.placement)
        centre = shape.slots[:, :2].mean(axis=0)
        has_own_place = min(np.linalg.norm([centre, centre - self._home], axis=1)) > _ELSEWHERE
        if phase.formation is not None and phase.to is None and has_own_place:
            warn(
                f"mission.{number} (form): the shape is formed where the swarm is. To keep its own "
                f"x and y, add to = [{centre[0]:.6g}, {centre[1]:.6g}]"
            )
        slots = self._moved(shape.slots + np.append(self._home - centre, 0.0), phase)
        members = assign_slots(self._site, self._at, slots)
        self._shape, self._members = shape, members
        self._travel(number, phase, slots[np.argsort(members)])

    def _move(self, number: int, phase: Phase) -> None:
        self._travel(number, phase, self._moved(self._at, phase))

    def _hold(self, number: int, phase: Phase) -> None:
        self._add(number, "hold", phase.duration or _HOLD, self._at, self._grounded)

    def _land(self, number: int, phase: Phase) -> None:
        """If some robots are above others, all first spread out over a grid of pads."""
        descent = phase.model_copy(update={"speed": min(phase.speed, _DESCENT_SPEED)})
        stacked = closest_pair(self._at[:, :2])[0] < 2 * self._site.keep_out.distance
        if stacked and not is_level(self._at):
            half = {"duration": phase.duration and phase.duration / 2}
            descent = descent.model_copy(update=half)
            lowest = self._at[~self._site.grounded, 2].min()
            pads = self._at_height(parking_grid(self._site, self._home), lowest)
            order = np.argsort(assign_slots(self._site, self._at, pads))
            self._travel(number, phase.model_copy(update=half), pads[order])
        goal = self._at_height(self._at, self._site.rest_heights)
        self._travel(number, descent, goal, near_floor=True)
        self._grounded = True

    def _moved(self, slots: Floats, phase: Phase) -> Floats:
        if phase.to is None:
            return slots
        axes = 2 if self._site.grounded.any() else len(phase.to)
        shift = np.zeros(3)
        shift[:axes] = np.array(phase.to[:axes]) - slots.mean(axis=0)[:axes]
        self._home = np.array(phase.to[:2])
        return slots + shift

    def _at_height(self, points: Floats, height: float | Floats) -> Floats:
        """Floor robots stay at theirs."""
        return np.column_stack([points[:, :2], np.where(self._site.grounded, points[:, 2], height)])

    def _travel(self, number: int, phase: Phase, goal: Floats, near_floor: bool = False) -> None:
        site = self._site
        top_speed = min(robot.max_speed for robot in site.mix.models)
        top_acceleration = min(robot.max_acceleration for robot in site.mix.models)
        if not near_floor and (goal[:, 2] < site.rest_heights)[~site.grounded].any():
            raise InputError(
                f"mission.{number} ({phase.action}): it ends below the floor. `to` is the "
                "formation's centre; raise it."
            )
        distance = float(np.linalg.norm(goal - self._at, axis=1).max())

        def time_at(speed: float, acceleration: float) -> float:
            by_speed = _PEAK_SPEED * distance / speed
            return max(by_speed, math.sqrt(_PEAK_ACCELERATION * distance / acceleration))

        least = time_at(top_speed, top_acceleration)
        if phase.duration and phase.duration < least:
            raise InputError(
                f"mission.{number} ({phase.action}): these robots need {least:.3g} s for a leg of "
                f"{distance:.3g} m, and its `duration` leaves {phase.duration:g} s. Lengthen or "
                "remove it."
            )
        easy = time_at(min(phase.speed, 0.8 * top_speed), _PLANNED_SHARE * top_acceleration)
        self._add(number, phase.action, phase.duration or max(easy, 1.0), goal, near_floor)

    def _add(self, number: int, action: str, duration: float, goal: Floats, low: bool) -> None:
        leg = StraightLeg(
            self._shape,
            self._members,
            near_floor=low,
            parked=self._grounded and action == "hold",
            phase=number,
            action=action,
            start=self.end,
            end=self.end + duration,
            origin=self._at,
            goal=goal,
        )
        self.legs.append(leg)
        self._at, self.end = goal, self.end + duration


class Path:
    """Smooth between keyframes, without overshoot, and at rest before and after them."""

    def __init__(self, keyframes: list[Keyframe], slots: Floats, level: bool, planar: bool) -> None:
        """`planar` if any robot stays on the floor; heights then scale from there."""
        if keyframes[0].time > 0:
            keyframes = [Keyframe(), *keyframes]
        self.end = keyframes[-1].time
        poses = np.array([_pose(keyframe) for keyframe in keyframes])
        if level and poses[:, 3:5].any():
            raise InputError("steering.path: a level shape cannot roll or pitch. Turn it about z.")
        if planar and poses[:, 2:5].any():
            raise InputError(
                "steering.path: floor robots cannot climb. Shift them in x and y, and turn about z."
            )
        times = [-1.0, *(keyframe.time for keyframe in keyframes), self.end + 1]
        self._poses = PchipInterpolator(times, np.pad(poses, ((1, 1), (0, 0)), mode="edge"))
        self._centre = slots.mean(axis=0)
        if planar:
            self._centre[2] = slots[:, 2].min()
        self._offsets = slots - self._centre

    def leg_at(self, time: float) -> None:
        return None

    def positions(self, times: Floats) -> Floats:
        """(T, N, 3): scale first, then shear, turn and shift."""
        poses = self._poses(np.clip(times, 0.0, self.end))
        maps = poses[:, None, 6:9] * np.eye(3)
        maps[:, 0, 1] = poses[:, 9] * poses[:, 7]
        maps = Rotation.from_euler("xyz", poses[:, 3:6], degrees=True).as_matrix() @ maps
        return self._offsets @ maps.transpose(0, 2, 1) + (self._centre + poses[:, :3])[:, None]


def _pose(keyframe: Keyframe) -> list[float]:
    turn, scale = keyframe.turn, keyframe.scale
    angles = turn if isinstance(turn, tuple) else (0.0, 0.0, turn)
    sizes = (*scale, 1.0)[:3] if isinstance(scale, tuple) else (scale,) * 3
    return [*keyframe.shift, *angles, *sizes, keyframe.shear]
