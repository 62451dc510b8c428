"""Puts a shape's slots in the room, and meshes them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bulletswarm.control.surroundings import FLOOR_CLEARANCE, KeepOut
from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.slots import GROUND_HEIGHT, Slots
from bulletswarm.geometry.formation import Formation, Placement, is_level
from bulletswarm.geometry.settings import FormationSettings
from bulletswarm.geometry.shapes import typical_gap
from bulletswarm.physics.settings import Arena
from bulletswarm.planning.rooms import DEFAULT_ALTITUDE
from bulletswarm.scenario.resolving.sources import labels_of

_LOWEST_ALTITUDE = 0.5  # m; a free shape whose lowest slot is below this has no altitude of its own
_UNEVEN = 0.05  # m, by which the slots of floor robots may differ in height
_LOWEST_FLIGHT = 0.35  # m, over floor robots; the safety filter keeps about this clear
_FAR = 1000.0  # m from the origin: survey coordinates, not a place in a lab
_UNLIT = 0.2  # the grey of a robot that waits


@dataclass(frozen=True)
class Placer:
    """Places shapes for one swarm in one room."""

    floor_heights: Floats  # (N,) m; NaN for robots that fly
    keep_out: KeepOut
    arena: Arena | None

    def laid_flat(self, slots: Slots, settings: FormationSettings) -> Slots:
        """Lay upright text or a drawing down, to be read from above, if no robot flies."""
        is_drawing = (settings.file or "").lower().endswith(".svg") and settings.axes is None
        if not ((settings.text or is_drawing) and np.isfinite(self.floor_heights).all()):
            return slots
        points = slots.points[:, [0, 2]]
        return replace(slots, points=points - (points.min(axis=0) + points.max(axis=0)) / 2)

    def first(
        self, slots: Slots, settings: FormationSettings, pads: Floats | None
    ) -> tuple[Placement, FormationSettings]:
        """Place the scenario's own shape. `pads` are where a mission is told to begin."""
        source = settings.file or "formation"
        points = slots.points.copy()
        centre = points[:, :2].mean(axis=0)
        radius = self.keep_out.radius
        over_pads = None if pads is None else pads[:, :2].mean(axis=0)
        if over_pads is not None and not slots.placed:
            points[:, :2] += over_pads - centre
        if self.arena and not (slots.placed and settings.pose == "fixed"):
            low, high = np.array([self.arena.low, self.arena.high])[:, :2]
            room = radius + (0.0 if slots.placed else self.keep_out.margin)
            if ((points[:, :2] < low + room) | (points[:, :2] > high - room)).any():
                middle = (points[:, :2].min(axis=0) + points[:, :2].max(axis=0)) / 2
                points[:, :2] += (low + high) / 2 - middle
                if slots.placed and not np.allclose(middle, (low + high) / 2):
                    warn(
                        f"{source}: the points reach beyond the arena, so they were moved to its "
                        "middle. To be refused instead, set formation.pose = 'fixed'"
                    )
        return self.place(replace(slots, points=points), settings)

    def place(
        self, slots: Slots, settings: FormationSettings
    ) -> tuple[Placement, FormationSettings]:
        """Place and mesh a shape. The settings come back resolved, with the points and the mesh."""
        figure = len(slots.points)
        source = settings.file or "formation"
        level = is_level(slots.points)
        flies = not np.isfinite(self.floor_heights).all()
        whole = self._with_waiting_places(slots)
        placed, altitude = self._at_height(whole.points, level, settings)
        try:
            formation = Formation(
                np.ascontiguousarray(placed[:, :2]) if level else placed,
                settings.elements,
                "balanced" if settings.weights == "sdp" else settings.weights,  # the law's to do
                names=whole.names,
                colors=whole.colors,
            )
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        _check_leaders(settings.leaders, formation.count)
        meshed = figure == formation.count > 1
        resolved = FormationSettings.model_construct(
            points=formation.points[:figure].tolist(),
            altitude=altitude if flies else settings.altitude,
            pose=settings.pose,
            weights=settings.weights,
            elements=formation.elements.tolist() if meshed else None,
            leaders=settings.leaders,
            **labels_of(slots),
        )
        rule = settings.weights if isinstance(settings.weights, str) else "balanced"
        placement = Placement(formation, placed, tuple(settings.leaders), rule)
        waiting = formation.count - figure
        fixed = settings.pose == "fixed"
        return replace(placement, waiting=waiting, fixed=fixed), resolved

    def _with_waiting_places(self, slots: Slots) -> Slots:
        """Add slots for spare robots, in rows along the figure's longer side and at its foot."""
        points = slots.points
        spare = len(self.floor_heights) - len(slots.points)
        if not spare:
            return slots
        gap = max(typical_gap(points), 2 * self.keep_out.distance)
        low = points.min(axis=0)
        high = points.max(axis=0)
        along = int((high - low)[1] > (high - low)[0] + 1e-6)
        sides = (high - low)[:2]
        width = max(int(sides[along] / gap) + 1, math.ceil(math.sqrt(spare)))
        if self.arena:  # as close as they must be, for a figure in the middle of the room
            room = np.subtract(self.arena.high, self.arena.low)[:2] - 4 * self.keep_out.distance
            along = int(np.argmin(room - sides + 1e-6 * (np.arange(2) != along)))
            width = max(int(room[along] / gap), 1)
            beside = (room - sides)[1 - along] / 2 / (math.ceil(spare / width) + 0.5)
            gap = max(min(gap, beside), 2 * self.keep_out.distance)
        width = min(width, spare)
        row, column = np.divmod(np.arange(spare), width)
        places = np.tile(low, (spare, 1))
        places[:, along] = (low + high)[along] / 2 + gap * (column - (width - 1) / 2)
        places[:, 1 - along] = high[1 - along] + gap * (row + 1.5)
        unlit = np.full((spare, 3), _UNLIT)
        return replace(
            slots,
            points=np.vstack([points, places]),
            names=slots.names and [*slots.names, *(f"waiting {k + 1}" for k in range(spare))],
            colors=None if slots.colors is None else np.vstack([slots.colors, unlit]),
        )

    def _at_height(
        self, points: Floats, level: bool, settings: FormationSettings
    ) -> tuple[Floats, float]:
        """Lift the points to their slots (N, 3). Also returns the lowest height in flight."""
        grounded = np.isfinite(self.floor_heights)
        fixed = settings.pose == "fixed"
        if grounded.all() and not level:
            raise InputError(
                "robots.model: a floor robot cannot hold a 3D shape. Use quadrotor, mass or ideal, "
                "or a flat horizontal shape."
            )
        placed = np.zeros((len(points), 3))
        placed[:, : points.shape[1]] = points
        centre = placed[:, :2].mean(axis=0)
        lowest = float(placed[:, 2].min())
        if np.abs(centre).max() > _FAR or lowest > _FAR:
            warn(f"the formation was moved from ({centre[0]:.0f}, {centre[1]:.0f}) to the origin")
            placed[:, :2] -= centre
            placed[:, 2] -= lowest
            lowest = 0.0
        clear = self.keep_out.radius + self.keep_out.margin + FLOOR_CLEARANCE
        least = clear if fixed else _LOWEST_ALTITUDE
        altitude = settings.altitude or (lowest if lowest >= least else DEFAULT_ALTITUDE)
        if fixed and 0 != lowest < least and not (settings.altitude or grounded.any()):
            warn(
                f"{settings.file or 'formation'}: its lowest point is at {lowest:.3g} m, under the "
                f"{least:.2g} m that these robots need, so it was raised to {altitude:g} m"
            )
        if grounded.all() and lowest > GROUND_HEIGHT and (settings.file or settings.points):
            warn(
                f"{settings.file or 'formation'}: its height of {lowest:.3g} m does nothing to "
                "floor robots"
            )
        if level:
            placed[:, 2] = np.where(grounded, self.floor_heights, altitude)
        elif grounded.any():
            placed[:, 2] = _standing(placed[:, 2], self.floor_heights)
        elif math.isclose(lowest, altitude, abs_tol=1e-12):
            placed[:, 2] = points[:, 2]  # placed before: rounding must not change a repeated run
        else:
            placed[:, 2] = placed[:, 2] - lowest + altitude
        return placed, altitude


def _standing(heights: Floats, floor_heights: Floats) -> Floats:
    """The heights of a solid shape that stands on its floor robots."""
    grounded = np.isfinite(floor_heights)
    slots = np.flatnonzero(grounded)
    gaps = (heights - floor_heights)[grounded]
    if np.ptp(gaps) > _UNEVEN:
        raise InputError(
            f"robots.types: slots {slots[gaps.argmin()]} and {slots[gaps.argmax()]} are for floor "
            f"robots, but {np.ptp(gaps):.3g} m apart in height. Give floor robots only the slots "
            "of the shape's lowest level."
        )
    heights = np.where(grounded, floor_heights, heights - gaps.mean())
    lowest = int(np.where(grounded, np.inf, heights).argmin())
    if heights[lowest] < _LOWEST_FLIGHT:
        raise InputError(
            f"robots.types: with the floor robots on the floor, slot {lowest} would fly at "
            f"{heights[lowest]:.2f} m, under {_LOWEST_FLIGHT:g} m. Raise it, or give it to a floor "
            "robot."
        )
    return heights


def _check_leaders(leaders: list[int], count: int) -> None:
    if len(set(leaders)) < len(leaders) or max(leaders, default=0) >= count:
        raise InputError(
            f"formation.leaders is {leaders}; it should list different slots from 0 to {count - 1}."
        )
