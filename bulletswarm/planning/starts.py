"""Where the robots begin, which robot takes which slot, and which slots lead."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.control.safety import FLOOR_CLEARANCE, KeepOut, Surroundings
from bulletswarm.errors import InputError
from bulletswarm.geometry.formation import Placement
from bulletswarm.geometry.mesh.repair import largest_element
from bulletswarm.geometry.neighbours import closest_pair, squashed
from bulletswarm.geometry.shapes import nearest_gaps
from bulletswarm.physics.settings import Environment
from bulletswarm.planning.assignment import assign
from bulletswarm.planning.courses import turned
from bulletswarm.planning.settings import Start
from bulletswarm.robots.mix import Mix

_ROUNDS = 200
_ROOM = 1.25  # keep-out distances between robots at the start
_PLACING_ERROR = 0.03  # m per axis, of a robot set down on its pad


@dataclass(frozen=True)
class Site:
    """The robots, their first shape and their surroundings: what a plan has to fit."""

    mix: Mix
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
        return bool(self.grounded.all())

    @cached_property
    def rest_heights(self) -> Floats:
        """(N,) m."""
        return self.mix.each(lambda robot: robot.rest_height)

    @property
    def has_bodies(self) -> bool:
        return self.mix.models[0].type.has_body

    @cached_property
    def starts_on_ground(self) -> bool:
        """On the floor, or on platforms."""
        if (rows := self.start.positions) is None:
            return self.start.layout == "ground"
        if self.planar or {len(row) for row in rows} != {3}:
            return False
        heights = np.array(rows)[:, 2] - self.ground_below(np.array(rows))[0]
        return bool((heights <= 2 * self.rest_heights.max()).all())

    def surroundings(self, worlds: int = 1) -> Surroundings:
        return Surroundings(self.environment, self.grounded, worlds)

    def ground_below(self, points: Floats) -> tuple[Floats, tuple[int, ...]]:
        """The height (n,) of what is under each point, and the obstacles among those."""
        heights, _, numbers = self.surroundings().ground_below(points)
        under = heights <= points[:, 2] + _PLACING_ERROR  # and not round it
        return heights * under, tuple(np.unique(numbers[under & (numbers >= 0)]).tolist())

    def bounds(self, spare: float = 0.0) -> tuple[Floats, Floats]:
        """The corners of the box in which centres are `spare` beyond the safety filter's reach."""
        arena, room = self.environment.arena, self.keep_out.radius + self.keep_out.margin + spare
        low, high = np.array([arena.low, arena.high] if arena else [[-np.inf] * 3, [np.inf] * 3])
        return np.append(low[:2], FLOOR_CLEARANCE) + room, high - room

    def within_walls(self, points: Floats, spare: float = 0.0) -> Floats:
        """The points, shifted sideways as little as takes them inside the arena."""
        (low, high), shift = self.bounds(spare), np.zeros(3)
        shift[:2] = (np.maximum(low - points.min(0), 0) + np.minimum(high - points.max(0), 0))[:2]
        return points + shift


def start_positions(site: Site, seed: int) -> tuple[Floats, Ints]:
    """Positions (N, 3), and the robot that takes each slot.

    Robots of a kind are alike, so those of a drawn layout are simply numbered after their slots.
    """
    start, identity = site.start, np.arange(site.count)
    surroundings = site.surroundings()
    surroundings.allow_floor(site.starts_on_ground)
    if start.positions is not None:
        positions = _given(site, surroundings)
    else:
        layout = {"perturbed": _perturbed, "random": _random, "ground": _ground}[start.layout]
        positions = layout(site, surroundings, np.random.default_rng([seed, 0x57A7]))
    if not start.matches:
        return positions, identity
    members = assign_slots(site, positions, site.placement.slots)
    return (positions, members) if start.positions is not None else (positions[members], identity)


def assign_slots(site: Site, positions: Floats, slots: Floats) -> Ints:
    """Match each kind in the metric of the keep-out zone, which straight flights respect best."""
    stretch, members = site.keep_out.stretch, np.arange(site.count)
    for kind in range(len(site.mix.models)):
        own = np.flatnonzero(site.mix.kinds == kind)
        members[own] = own[assign(squashed(positions[own], stretch), squashed(slots[own], stretch))]
    return members


def parking_grid(site: Site, centre: Floats) -> Floats:
    """(N, 3): pads on the floor round `centre`."""
    columns = math.ceil(math.sqrt(site.count))
    size, gaps = site.start.size, max(columns - 1, 1)
    low, high = site.bounds(_PLACING_ERROR)
    widest = max((high - low)[:2].min() / gaps, _ROOM * site.keep_out.distance)  # in a small room
    spacing = size / gaps if size else min(max(3 * site.keep_out.distance, 0.5), widest)
    pads = spacing * np.stack(np.divmod(np.arange(site.count), columns), axis=1)
    pads = pads - pads.mean(axis=0) + centre[:2]
    return site.within_walls(np.column_stack([pads, site.rest_heights]))


def _given(site: Site, surroundings: Surroundings) -> Floats:
    given, positions = np.array(site.start.positions), site.placement.slots.copy()
    positions[:, : given.shape[1]] = given
    standing = site.grounded | site.starts_on_ground
    ground, platforms = site.ground_below(positions)
    positions[standing, 2] = (site.rest_heights + ground * ~site.grounded)[standing]
    surroundings.allow_floor(True, platforms if site.starts_on_ground else ())
    if not site.has_bodies:
        return positions
    robot = max(site.mix.models, key=lambda model: model.radius)
    positions[:, 2] = np.maximum(positions[:, 2], site.rest_heights)
    flatness = robot.half_height / robot.radius
    distance, first, second = closest_pair(squashed(positions, flatness))
    if distance < 2 * robot.radius:
        raise InputError(
            f"start.positions: no room for robots {first} and {second}, whose bodies overlap. "
            f"Keep them at least {2 * robot.radius:.3g} m apart."
        )
    gaps = surroundings.gaps(positions)
    if gaps.min() < robot.radius:
        raise InputError(
            f"start.positions: no room for robot {np.argmin(gaps)}, which is in an obstacle or "
            "outside the arena. Move it."
        )
    return positions


def _perturbed(site: Site, surroundings: Surroundings, rng: np.random.Generator) -> Floats:
    start, slots, keep_out = site.start, site.placement.slots, site.keep_out
    angle = math.radians(start.turn) * rng.uniform(0.5, 1.0) * rng.choice([-1, 1])
    scale = start.scale ** (rng.uniform(0.5, 1.0) * rng.choice([-1, 1]))
    tightest = closest_pair(squashed(slots, keep_out.stretch))[0]
    scale = max(scale, min(1.0, _ROOM * keep_out.distance / tightest))
    noise = site.placement.formation.spacing / 5 if start.noise is None else start.noise
    centre = slots.mean(axis=0)

    def scattered(share: float) -> Floats:
        base = turned(centre + scale**share * (slots - centre), share * angle, centre)
        if not site.planar:
            flies = ~site.grounded
            base[:, 2] += max(slots[flies, 2].min() - base[flies, 2].min(), 0.0)
        room = min(_ROOM * keep_out.distance, 0.95 * scale**share * tightest)
        draw = _noisy(
            site, base if share == 1 else site.within_walls(base), noise, 3 - site.planar, rng
        )
        return _scatter(site, surroundings, draw, room)

    for share in (1.0, 0.5, 0.25):  # a tight room leaves less of the turn and the growth
        with suppress(InputError):
            return scattered(share)
    return scattered(0.0)


def _ground(site: Site, surroundings: Surroundings, rng: np.random.Generator) -> Floats:
    pads = parking_grid(site, site.placement.slots.mean(axis=0))
    noise = _PLACING_ERROR if site.start.noise is None else site.start.noise
    return _scatter(site, surroundings, _noisy(site, pads, noise, 2, rng), site.keep_out.distance)


def _random(site: Site, surroundings: Surroundings, rng: np.random.Generator) -> Floats:
    slots, axes, room = site.placement.slots, 3 - site.planar, _ROOM * site.keep_out.distance
    side = site.start.size or 1.5 * max(
        np.ptp(slots, axis=0).max(), 2 * room * site.count ** (1 / axes)
    )
    low = np.append(
        slots[:, :2].mean(axis=0) - side / 2, slots[site.grounded == site.planar, 2].min()
    )
    high = low + side * (np.arange(3) < axes)
    if arena := site.environment.arena:
        low, high = np.clip([low, high], arena.low, arena.high)

    def draw(robots: Ints, round_: int) -> Floats:
        return rng.uniform(low, high, (len(robots), 3))

    return _scatter(site, surroundings, draw, room)


def _noisy(
    site: Site, base: Floats, noise: float, axes: int, rng: np.random.Generator
) -> Callable[[Ints, int], Floats]:
    def draw(robots: Ints, round_: int) -> Floats:
        easing = np.clip(2 - 2 * round_ / (_ROUNDS - 1), 0, 1)  # less noise where there is no room
        offsets = rng.normal(0.0, noise * easing, (len(robots), 3)) * (np.arange(3) < axes)
        return base[robots] + offsets

    return draw


def _scatter(
    site: Site, surroundings: Surroundings, draw: Callable[[Ints, int], Floats], room: float
) -> Floats:
    """Draw positions, and draw again for the robots that have no room."""
    keep_out = site.keep_out
    positions, crowded = np.zeros((site.count, 3)), np.arange(site.count)
    for round_ in range(2 * _ROUNDS):
        positions[crowded] = draw(crowded, round_)
        positions[site.grounded, 2] = site.rest_heights[site.grounded]
        if not site.needs_room:
            return positions
        points = squashed(positions, keep_out.stretch)
        too_near = nearest_gaps(points) < room
        blocked = surroundings.gaps(positions) < keep_out.radius + keep_out.margin
        again = np.flatnonzero(too_near | blocked)
        # In a crowd, a newcomer must not drive off those that have a place.
        crowded = again if round_ < _ROUNDS else np.intersect1d(again, crowded)
        if not len(crowded):
            return positions
    cause = "an obstacle, a wall or the floor" if blocked.any() else f"others ({room:.2g} m)"
    raise InputError(
        f"start: no room for {len(crowded)} of the {site.count} robots, which stay too near "
        f"{cause}. Enlarge start.size or the arena, move obstacles, or give start.positions."
    )


def spanning_slots(points: Floats, rank: int, count: int) -> list[int]:
    """`count` slots far apart, of which the first rank + 1 span the shape."""
    chosen = largest_element(points, min(rank, count - 1)).tolist()
    distance = cdist(points, points[chosen]).min(axis=1)
    while len(chosen) < count:
        chosen.append(int(np.argmax(distance)))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return sorted(chosen)
