"""A distributed safety filter made of control barrier functions.

For a gap h that closes at speed w, the barrier is b = allowed(h) − w, where allowed(h) is the speed
from which the robots can still stop after a reaction time. Each robot finds the command nearest to
the one it was given that keeps all its barriers from falling faster than ḃ = −γ b. Two working
robots each take at least half of that duty, and the one that does the closing takes more, as the
other may have no room to give way.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.control.gains import Response
from bulletswarm.geometry.solids import SOLID_COLUMNS, solid_gap

# Near contact the barrier is a PD loop with poles γ and 1/reaction; these keep it stable.
_REACTION = 2.2  # times the total lag
_RECOVERY = 0.35  # γ times the total lag
_LEAST_LAG = 0.1  # s, so that an ideal robot is not asked for sudden stops
_ALERT = 0.45  # m beyond the stopping distance, from where a gap is watched
_SIDESTEP = 0.7  # share of a blocked command that is turned sideways
_FALLING = 0.02  # m/s; a robot that is switched off may also lie on something
_MOST_ROWS = 64  # constraints on one robot
_SOFTNESS = 1e-3  # lets conflicting constraints share the violation
_JAMMED = 0.01  # share of the limit; a larger violation means that no command meets all
_JAM_SOFTNESS = 0.05
_JAM_REACH = 0.1  # m; in a jam, a constraint with a wider gap than this counts for less


class Proximity(NamedTuple):
    """What robot i senses of the robots near it: rows first[i] to first[i + 1]."""

    first: Ints  # (N + 1,)
    others: Ints  # (R,)
    relative: Floats  # (R, 6) position and velocity, other minus own; NaN if not sensed


@dataclass(frozen=True)
class KeepOut:
    """The zone round a robot's centre that other centres should stay out of."""

    radius: float  # m, of the body
    margin: float  # m
    stretch: float  # height over width

    @property
    def distance(self) -> float:
        return 2 * self.radius + self.margin


class SafetyFilter:
    def __init__(
        self,
        keep_out: KeepOut,
        response: Response,
        max_acceleration: float,
        max_speed: float,
        planar: bool,
    ) -> None:
        lag = max(response.total_lag, _LEAST_LAG)
        self._reaction, self._braking = _REACTION * lag, max_acceleration
        self._keep_out = keep_out
        self._constants = (
            keep_out.distance,
            keep_out.radius + keep_out.margin,
            keep_out.stretch,
            self._reaction,
            _RECOVERY / lag,
            max_acceleration,
            max_speed,
            response.limit,
            response.interface == "force",
            planar,
        )

    def reach(self, closing: Floats) -> Floats:
        """The distance within which robots that close at these speeds matter."""
        stopping = closing * (self._reaction + closing / (2 * self._braking))
        return stopping + (self._keep_out.distance + _ALERT)

    def __call__(
        self,
        commands: Floats,
        positions: Floats,
        velocities: Floats,
        near: Proximity,
        yielding: Bools,
        powered: Bools,
        solids: Floats,
        acted: Bools,
    ) -> None:
        """Correct `commands` (N, 3) in place, and mark in `acted` those that changed.

        A robot uses its own position only to find its distance to the `solids`, which are
        (copies, K, SOLID_COLUMNS). Robots that are not `yielding` have failed.
        """
        robots = (commands, positions, velocities, yielding, powered, acted)
        _filter(*robots, *near, solids, *self._constants)


@njit(cache=True, inline="always")
def _bound(
    gap: float,
    closing: float,
    own_speed: float,
    share: float,
    braking: float,
    reaction: float,
    recovery: float,
    on_force: bool,
) -> float:
    """The most that a command may point toward something; infinite while it is far."""
    if gap > _ALERT + max(closing, 0.0) * (reaction + closing / (2 * braking)):
        return math.inf
    if gap > 0:
        root = math.sqrt(2 * braking * gap + (braking * reaction) ** 2)
        allowed, slope = root - braking * reaction, braking / root
    else:
        allowed, slope = gap / reaction, 1 / reaction
    spare = recovery * (allowed - closing) - slope * closing if on_force else allowed - closing
    if spare < 0 < closing:
        share = min(max(own_speed / closing, share), 1.0)
    return share * spare if on_force else own_speed + share * spare


@njit(cache=True)
def _add_row(
    rows: Floats,
    used: int,
    normal: tuple[float, float, float],
    bound: float,
    side: float,
    gap: float,
) -> int:
    """Store normal · command ≤ bound. Once the table is full, the loosest row gives way."""
    row = used
    if used == _MOST_ROWS:
        row = 0
        for other in range(used):
            if rows[other, 3] > rows[row, 3]:
                row = other
        if rows[row, 3] <= bound:
            return used
    rows[row, 0], rows[row, 1], rows[row, 2] = normal
    rows[row, 3], rows[row, 4], rows[row, 6] = bound, side, max(gap, 0.0)
    return min(used + 1, _MOST_ROWS)


@njit(cache=True)
def _nearest_allowed(
    x: float, y: float, z: float, rows: Floats, used: int, limit: float, jammed: bool
) -> tuple[float, float, float]:
    """Dykstra's projection onto the half-spaces and the ball; column 5 gets the multipliers."""
    for row in range(used):
        rows[row, 5] = 0.0
    ball_x = ball_y = ball_z = 0.0
    for _ in range(50):
        change = 0.0
        for row in range(used):
            excess = rows[row, 0] * x + rows[row, 1] * y + rows[row, 2] * z
            softness = _SOFTNESS + jammed * _JAM_SOFTNESS * (1 + (rows[row, 6] / _JAM_REACH) ** 2)
            excess -= max(rows[row, 3], -limit) + softness * rows[row, 5]
            step = max(excess / (1 + softness), -rows[row, 5])
            rows[row, 5] += step
            x, y, z = x - step * rows[row, 0], y - step * rows[row, 1], z - step * rows[row, 2]
            change = max(change, abs(step))
        x, y, z = x + ball_x, y + ball_y, z + ball_z
        over = 1 - limit / max(math.sqrt(x * x + y * y + z * z), limit)
        ball_x, ball_y, ball_z = over * x, over * y, over * z
        x, y, z = x - ball_x, y - ball_y, z - ball_z
        if change < 1e-6:
            break
    return x, y, z


@njit(cache=True)
def _correct(command: Floats, rows: Floats, used: int, limit: float) -> bool:
    wx, wy, wz = command[0], command[1], command[2]
    blocked = False
    for row in range(used):
        blocked |= rows[row, 0] * wx + rows[row, 1] * wy + rows[row, 2] * wz > rows[row, 3]
    if not blocked:
        return False
    x, y, z = _nearest_allowed(wx, wy, wz, rows, used, limit, False)
    for row in range(used):
        toward = rows[row, 0] * x + rows[row, 1] * y + rows[row, 2] * z
        if toward - max(rows[row, 3], -limit) > _JAMMED * limit:
            # Hemmed in: drop the controller's wish, and keep clear of what is nearest.
            x, y, z = _nearest_allowed(0.0, 0.0, 0.0, rows, used, limit, True)
            command[0], command[1], command[2] = x, y, z
            return True
    # A robot that pushes straight at something would wait there for ever, so it steps aside.
    wanted = math.sqrt(wx * wx + wy * wy + wz * wz)
    aside_x = aside_y = 0.0
    for row in range(used):
        nx, ny, nz = rows[row, 0], rows[row, 1], rows[row, 2]
        toward = nx * wx + ny * wy + nz * wz
        if rows[row, 5] > 0 and toward > 0:
            push = _SIDESTEP * rows[row, 4] * min(rows[row, 5], toward) * (toward / wanted) ** 2
            level = math.sqrt(nx * nx + ny * ny)
            if level > 0.1:
                aside_x, aside_y = aside_x + push * ny / level, aside_y - push * nx / level
            else:
                aside_x += push * nz
    if aside_x != 0 or aside_y != 0:
        x, y, z = _nearest_allowed(wx + aside_x, wy + aside_y, wz, rows, used, limit, False)
    command[0], command[1], command[2] = x, y, z
    return True


@njit(cache=True, error_model="numpy")
def _filter(
    commands: Floats,
    positions: Floats,
    velocities: Floats,
    yielding: Bools,
    powered: Bools,
    acted: Bools,
    first: Ints,
    others: Ints,
    relative: Floats,
    solids: Floats,
    distance: float,
    clearance: float,
    stretch: float,
    reaction: float,
    recovery: float,
    acceleration: float,
    max_speed: float,
    limit: float,
    on_force: bool,
    planar: bool,
) -> None:
    rows = np.empty((_MOST_ROWS, 7))  # normal, bound, side to pass on (1: right), multiplier, gap
    count = len(commands) // len(solids)
    squash = 0.0 if planar else 1 / stretch**2
    for i in range(len(commands)):
        acted[i] = False
        if not powered[i]:
            continue
        vx, vy, vz = velocities[i, 0], velocities[i, 1], velocities[i, 2]
        used = 0
        for link in range(first[i], first[i + 1]):
            x, y, z = relative[link, 0], relative[link, 1], relative[link, 2]
            ux, uy, uz = relative[link, 3], relative[link, 4], relative[link, 5]
            other = others[link]
            falls = not (planar or powered[other]) and vz + uz < -_FALLING
            if falls and z > 0 and x * x + y * y < (1.5 * distance) ** 2:
                # It is falling from above: no barrier can hold, so leave its way at full effort.
                level = math.sqrt(x * x + y * y)
                toward = (x / level, y / level, 0.0) if level > 1e-9 else (1.0, 0.0, 0.0)
                used = _add_row(rows, used, toward, -limit, 0.0, 0.0)
                continue
            square = x * x + y * y + squash * z * z
            speed = abs(ux) + abs(uy) + abs(uz)
            far = distance + _ALERT + speed * (reaction + speed / (2 * acceleration))
            if not 0 < square < far * far:  # also when it is not sensed
                continue
            scaled, length = math.sqrt(square), math.sqrt(x * x + y * y + (squash * z) ** 2)
            nx, ny, nz = x / length, y / length, squash * z / length
            gap = (scaled - distance) * scaled / length
            closing, own = -(nx * ux + ny * uy + nz * uz), nx * vx + ny * vy + nz * vz
            share = 0.5 if yielding[other] and yielding[i] else 1.0
            braking = acceleration / (2 * share)  # half of each robot's, the rest in reserve
            bound = _bound(gap, closing, own, share, braking, reaction, recovery, on_force)
            if bound < limit:
                used = _add_row(rows, used, (nx, ny, nz), bound, 1.0, gap)
        for solid in solids[i // count]:
            gap, nx, ny, nz, side = solid_gap(
                solid, positions[i, 0], positions[i, 1], positions[i, 2], planar
            )
            own = nx * vx + ny * vy + nz * vz
            moving = SOLID_COLUMNS - 3
            closing = own - (nx * solid[moving] + ny * solid[moving + 1] + nz * solid[moving + 2])
            gap -= clearance
            bound = _bound(gap, closing, own, 1.0, acceleration / 2, reaction, recovery, on_force)
            if bound < limit:
                used = _add_row(rows, used, (nx, ny, nz), bound, side, gap)
        speed = math.sqrt(vx * vx + vy * vy + vz * vz)
        if on_force and speed > 0 and recovery * (max_speed - speed) < limit:
            ahead = (vx / speed, vy / speed, 0.0 if planar else vz / speed)
            used = _add_row(rows, used, ahead, recovery * (max_speed - speed), 0.0, _ALERT)
        acted[i] = _correct(commands[i], rows, used, limit)
