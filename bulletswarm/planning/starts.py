"""The robots' starting positions, and their assignment to slots."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from bulletswarm.control.surroundings import Surroundings
from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.geometry.neighbours import closest_pair, squashed
from bulletswarm.geometry.shapes import nearest_gaps
from bulletswarm.planning.assignment import assign
from bulletswarm.planning.leg_trajectory import turned
from bulletswarm.planning.workspace import PLACING_ERROR, Workspace

_ROUNDS = 200
_START_SEPARATION = 1.25  # keep-out distances between robots at the start


def start_positions(workspace: Workspace, seed: int) -> tuple[Floats, Ints]:
    """Lay out the start: the positions (N, 3), and the robot that takes each slot.

    Robots of a kind are alike, so those of a drawn layout are simply numbered after their slots.
    """
    start = workspace.start
    identity = np.arange(workspace.count)
    surroundings = workspace.surroundings()
    surroundings.allow_floor(workspace.starts_on_ground)
    if start.positions is not None:
        positions = _given(workspace, surroundings)
    else:
        layout = {"perturbed": _perturbed, "random": _random, "ground": _ground}[start.layout]
        positions = layout(workspace, surroundings, np.random.default_rng([seed, 0x57A7]))
    if not start.matches:
        return positions, identity
    members = assign_slots(workspace, positions, workspace.placement.slots)
    return (positions, members) if start.positions is not None else (positions[members], identity)


def assign_slots(workspace: Workspace, positions: Floats, slots: Floats) -> Ints:
    """Match each kind in the metric of the keep-out zone, which straight flights respect best."""
    stretch = workspace.keep_out.stretch
    members = np.arange(workspace.count)
    for kind in range(len(workspace.roster.models)):
        own = np.flatnonzero(workspace.roster.kinds == kind)
        members[own] = own[assign(squashed(positions[own], stretch), squashed(slots[own], stretch))]
    return members


def parking_grid(workspace: Workspace, centre: Floats) -> Floats:
    """A square grid of pads on the floor round `centre`, (N, 3)."""
    columns = math.ceil(math.sqrt(workspace.count))
    size = workspace.start.size
    gaps = max(columns - 1, 1)
    low, high = workspace.bounds(PLACING_ERROR)
    # A small room narrows the grid.
    widest = max((high - low)[:2].min() / gaps, _START_SEPARATION * workspace.keep_out.distance)
    spacing = size / gaps if size else min(max(3 * workspace.keep_out.distance, 0.5), widest)
    pads = spacing * np.stack(np.divmod(np.arange(workspace.count), columns), axis=1)
    pads = pads - pads.mean(axis=0) + centre[:2]
    return workspace.within_walls(np.column_stack([pads, workspace.rest_heights]))


def _given(workspace: Workspace, surroundings: Surroundings) -> Floats:
    """The scenario's own `start.positions` in 3D, if the robots have room there."""
    given = np.array(workspace.start.positions)
    positions = workspace.placement.slots.copy()
    positions[:, : given.shape[1]] = given
    standing = workspace.grounded | workspace.starts_on_ground
    ground, platforms = workspace.ground_below(positions)
    positions[standing, 2] = (workspace.rest_heights + ground * ~workspace.grounded)[standing]
    surroundings.allow_floor(True, platforms if workspace.starts_on_ground else ())
    if not workspace.has_bodies:
        return positions
    robot = max(workspace.roster.models, key=lambda model: model.radius)
    positions[:, 2] = np.maximum(positions[:, 2], workspace.rest_heights)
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


def _perturbed(
    workspace: Workspace, surroundings: Surroundings, rng: np.random.Generator
) -> Floats:
    """Start in the shape, turned, scaled and with noise."""
    start = workspace.start
    slots = workspace.placement.slots
    keep_out = workspace.keep_out
    angle = math.radians(start.turn) * _signed_share(rng)
    scale = start.scale ** _signed_share(rng)
    tightest = closest_pair(squashed(slots, keep_out.stretch))[0]
    scale = max(scale, min(1.0, _START_SEPARATION * keep_out.distance / tightest))
    noise = workspace.placement.formation.spacing / 5 if start.noise is None else start.noise
    centre = slots.mean(axis=0)

    def scattered(share: float) -> Floats:
        base = turned(centre + scale**share * (slots - centre), share * angle, centre)
        if not workspace.planar:
            flies = ~workspace.grounded
            base[:, 2] += max(slots[flies, 2].min() - base[flies, 2].min(), 0.0)
        room = min(_START_SEPARATION * keep_out.distance, 0.95 * scale**share * tightest)
        if share < 1:
            base = workspace.within_walls(base)
        draw = _noisy(base, noise, 2 if workspace.planar else 3, rng)
        return _scatter(workspace, surroundings, draw, room)

    for share in (1.0, 0.5, 0.25):  # a tight room leaves less of the turn and the growth
        with suppress(InputError):
            return scattered(share)
    return scattered(0.0)


def _signed_share(rng: np.random.Generator) -> float:
    """Draw a number between 0.5 and 1 in size, of either sign."""
    size = rng.uniform(0.5, 1.0)
    return size if rng.integers(2) else -size


def _ground(workspace: Workspace, surroundings: Surroundings, rng: np.random.Generator) -> Floats:
    """Start on a grid of pads, with the error of placing robots by hand."""
    pads = parking_grid(workspace, workspace.placement.slots.mean(axis=0))
    noise = PLACING_ERROR if workspace.start.noise is None else workspace.start.noise
    return _scatter(
        workspace, surroundings, _noisy(pads, noise, 2, rng), workspace.keep_out.distance
    )


def _random(workspace: Workspace, surroundings: Surroundings, rng: np.random.Generator) -> Floats:
    """Start uniformly spread in a box over the shape's centre."""
    slots = workspace.placement.slots
    axes = 2 if workspace.planar else 3
    room = _START_SEPARATION * workspace.keep_out.distance
    side = workspace.start.size or 1.5 * max(
        np.ptp(slots, axis=0).max(), 2 * room * workspace.count ** (1 / axes)
    )
    low = np.append(
        slots[:, :2].mean(axis=0) - side / 2, slots[workspace.grounded == workspace.planar, 2].min()
    )
    high = low + side * (np.arange(3) < axes)
    if arena := workspace.environment.arena:
        low, high = np.clip([low, high], arena.low, arena.high)

    def draw(robots: Ints, round_: int) -> Floats:
        return rng.uniform(low, high, (len(robots), 3))

    return _scatter(workspace, surroundings, draw, room)


def _noisy(
    base: Floats, noise: float, axes: int, rng: np.random.Generator
) -> Callable[[Ints, int], Floats]:
    """Make a `draw` for `_scatter` that adds Gaussian noise to `base` on its first `axes` axes."""

    def draw(robots: Ints, round_: int) -> Floats:
        spare = 2 - 2 * round_ / (_ROUNDS - 1)
        easing = min(max(spare, 0.0), 1.0)  # less noise where there is no room
        offsets = rng.normal(0.0, noise * easing, (len(robots), 3)) * (np.arange(3) < axes)
        return base[robots] + offsets

    return draw


def _scatter(
    workspace: Workspace,
    surroundings: Surroundings,
    draw: Callable[[Ints, int], Floats],
    room: float,
) -> Floats:
    """Draw positions, and draw again for the robots that have no room."""
    keep_out = workspace.keep_out
    positions = np.zeros((workspace.count, 3))
    crowded = np.arange(workspace.count)
    for round_ in range(2 * _ROUNDS):
        positions[crowded] = draw(crowded, round_)
        positions[workspace.grounded, 2] = workspace.rest_heights[workspace.grounded]
        if not workspace.needs_room:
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
        f"start: no room for {len(crowded)} of the {workspace.count} robots, which stay too near "
        f"{cause}. Enlarge start.size or the arena, move obstacles, or give start.positions."
    )
