"""Where the robots begin."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from bulletswarm.arrays import Floats, Ints
from bulletswarm.control.surroundings import Surroundings
from bulletswarm.errors import InputError
from bulletswarm.geometry.neighbours import closest_pair, squashed
from bulletswarm.planning.assignment import assign
from bulletswarm.scenario.setup import Setup

_ROUNDS = 200
_ROOM = 1.25  # keep-out distances between robots at the start
_PLACING_ERROR = 0.03  # m per axis, of a robot set down on its pad


def start_positions(setup: Setup, seed: int) -> tuple[Floats, Ints]:
    """Positions (N, 3), and the robot that takes each slot.

    Robots are alike, so those of a drawn layout are simply numbered after their slots.
    """
    start, identity = setup.scenario.start, np.arange(setup.count)
    surroundings = Surroundings(setup.scenario.environment, setup.planar)
    surroundings.allow_floor(setup.starts_on_ground or start.positions is not None)
    if start.positions is not None:
        positions = _given(setup, surroundings)
    else:
        layout = {"perturbed": _perturbed, "random": _random, "ground": _ground}[start.layout]
        positions = layout(setup, surroundings, np.random.default_rng([seed, 0x57A7]))
    if not setup.assigns_slots:
        return positions, identity
    members = assign_slots(setup, positions, setup.shape.slots)
    return (positions, members) if start.positions is not None else (positions[members], identity)


def assign_slots(setup: Setup, positions: Floats, slots: Floats) -> Ints:
    """Match in the metric of the keep-out zone, which straight flights then respect best."""
    stretch = setup.keep_out.stretch
    return assign(squashed(positions, stretch), squashed(slots, stretch))


def parking_grid(setup: Setup, centre: Floats) -> Floats:
    """(N, 3): pads on the floor round `centre`."""
    columns = math.ceil(math.sqrt(setup.count))
    size = setup.scenario.start.size
    spacing = size / (columns - 1) if size else max(3 * setup.keep_out.distance, 0.5)
    pads = spacing * np.stack(np.divmod(np.arange(setup.count), columns), axis=1)
    pads = pads - pads.mean(axis=0) + centre[:2]
    return np.column_stack([pads, np.full(setup.count, setup.robot.rest_height)])


def _given(setup: Setup, surroundings: Surroundings) -> Floats:
    given, positions = np.array(setup.scenario.start.positions), setup.shape.slots.copy()
    columns = 2 if setup.planar else given.shape[1]
    positions[:, :columns] = given[:, :columns]
    if setup.starts_on_ground:
        positions[:, 2] = setup.robot.rest_height
    if setup.robot.kind == "ideal":
        return positions
    robot = setup.robot
    positions[:, 2] = np.maximum(positions[:, 2], robot.rest_height)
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


def _perturbed(setup: Setup, surroundings: Surroundings, rng: np.random.Generator) -> Floats:
    start, slots, keep_out = setup.scenario.start, setup.shape.slots, setup.keep_out
    angle = math.radians(start.turn) * rng.uniform(0.5, 1.0) * rng.choice([-1, 1])
    scale = start.scale ** (rng.uniform(0.5, 1.0) * rng.choice([-1, 1]))
    tightest = closest_pair(squashed(slots, keep_out.stretch))[0]
    scale = max(scale, min(1.0, _ROOM * keep_out.distance / tightest))
    cos, sin = math.cos(angle), math.sin(angle)
    centre = slots.mean(axis=0)
    base = centre + scale * (slots - centre) @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    base[:, 2] += max(slots[:, 2].min() - base[:, 2].min(), 0.0)
    noise = setup.shape.formation.spacing / 5 if start.noise is None else start.noise
    room = min(_ROOM * keep_out.distance, 0.95 * scale * tightest)
    return _scatter(setup, surroundings, _noisy(setup, base, noise, 3 - setup.planar, rng), room)


def _ground(setup: Setup, surroundings: Surroundings, rng: np.random.Generator) -> Floats:
    pads = parking_grid(setup, setup.shape.slots.mean(axis=0))
    noise = _PLACING_ERROR if setup.scenario.start.noise is None else setup.scenario.start.noise
    return _scatter(
        setup, surroundings, _noisy(setup, pads, noise, 2, rng), setup.keep_out.distance
    )


def _random(setup: Setup, surroundings: Surroundings, rng: np.random.Generator) -> Floats:
    slots, axes, room = setup.shape.slots, 3 - setup.planar, _ROOM * setup.keep_out.distance
    side = setup.scenario.start.size or 1.5 * max(
        np.ptp(slots, axis=0).max(), 2 * room * setup.count ** (1 / axes)
    )
    low = np.append(slots[:, :2].mean(axis=0) - side / 2, slots[:, 2].min())
    high = low + side * (np.arange(3) < axes)
    if arena := setup.scenario.environment.arena:
        low, high = np.clip([low, high], arena.low, arena.high)

    def draw(robots: Ints, round_: int) -> Floats:
        return rng.uniform(low, high, (len(robots), 3))

    return _scatter(setup, surroundings, draw, room)


def _noisy(
    setup: Setup, base: Floats, noise: float, axes: int, rng: np.random.Generator
) -> Callable[[Ints, int], Floats]:
    def draw(robots: Ints, round_: int) -> Floats:
        easing = min(1.0, 2 - 2 * round_ / (_ROUNDS - 1))  # less noise where there is no room
        offsets = rng.normal(0.0, noise * easing, (len(robots), 3)) * (np.arange(3) < axes)
        return base[robots] + offsets

    return draw


def _scatter(
    setup: Setup, surroundings: Surroundings, draw: Callable[[Ints, int], Floats], room: float
) -> Floats:
    """Draw positions, and draw again for the robots that have no room."""
    keep_out = setup.keep_out
    positions, crowded = np.zeros((setup.count, 3)), np.arange(setup.count)
    for round_ in range(_ROUNDS):
        positions[crowded] = draw(crowded, round_)
        if setup.robot.kind == "ideal" and not setup.scenario.safety.enabled:
            return positions  # points need no room
        points = squashed(positions, keep_out.stretch)
        too_near = cKDTree(points).query(points, k=2)[0][:, 1] < room
        blocked = surroundings.gaps(positions) < keep_out.radius + keep_out.margin
        crowded = np.flatnonzero(too_near | blocked)
        if not len(crowded):
            return positions
    cause = "an obstacle, a wall or the floor" if blocked.any() else f"others ({room:.2g} m)"
    raise InputError(
        f"start: no room for {len(crowded)} of the {setup.count} robots, which stay too near "
        f"{cause}. Enlarge start.size or the arena, move obstacles, or give start.positions."
    )
