"""Estimates where each neighbour is from ranges alone or bearings alone.

Robots tell each other over the radio how far they have moved. A link is then a constant c plus the
known difference Δ of two such displacements, and a Kalman filter on each link finds c as Δ varies.
"""

import math
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Row, Rows
from bulletswarm.geometry import vectors
from bulletswarm.geometry.vectors import (
    IDENTITY,
    Vec,
    add,
    add_scaled,
    clip,
    cross,
    dot,
    norm,
    read,
    read_row,
    scale,
    sub,
    write,
)
from bulletswarm.jit.kernels import inlined, monomorphic
from bulletswarm.sensing.delay_line import DelayLine
from bulletswarm.sensing.link_filter import TIMEOUT
from bulletswarm.sensing.readings import (
    LinkRequest,
    LinkSamples,
    Messages,
    OwnState,
    Restarted,
    shares_of,
)
from bulletswarm.sensing.settings import Positioning, RadioSettings, Sensing

# A message: the time, the displacement and the velocity now, and both as they were when the samples
# that arrive now were taken.
_NOW = 1
_THEN = 7
WIDTH = 13
USABLE = 0.15  # uncertainty, as a share of the link's length, under which a law gets the estimate
_LEAST_NOISE = 0.004  # m or rad; it covers the error of carrying a message forward
_LEAST_PROCESS_NOISE = 1e-6  # m²/s
_GUESS = 0.7  # uncertainty of a first range that is taken from the slots, as a share of it
_LINK = np.dtype(
    [
        ("state", "f8", 4),  # c, and for ranges |c|²
        ("covariance", "f8", (4, 4)),
        ("scratch", "f8", 4),
        ("silence", "f8"),  # s since the last sample
        ("initialised", "?"),
        ("slot", "f8", 3),  # the link in formation, as a first guess
        ("level", "?"),  # its height is known
    ],
    align=True,
)


class _Tuning(NamedTuple):
    on_ranges: bool
    variance: float  # of a sample, m² or rad²
    odometry_variance: float  # m², that the displacements' passing errors add to it
    process_noise: float  # m²/s, of c on each axis, as the displacements drift
    dt: float  # s
    timeout: float  # s, for a sample
    stale: float  # s, the age past which a message is of no use


class _Estimates(NamedTuple):
    links: LinkSamples
    uncertainties: Floats  # (M,) each robot's greatest, as a share of the link's length


class RelativePositionEstimator:
    """Estimates each link's relative position, and fills the `outbox` that this needs.

    `uncertainties` (M,) has the greatest among each robot's links, as a share of their length.
    """

    def __init__(self, sensing: Sensing, radio: RadioSettings, period: float, rows: int) -> None:
        fixes = sensing.positioning or Positioning()
        # An error of the displacements that lasts counts in every sample that it lasts for.
        repeats = 1 + 2 * fixes.correlation / sensing.interval(period)
        self._tuning = _Tuning(
            on_ranges=sensing.quantity == "range",
            variance=sensing.link_noise**2 + _LEAST_NOISE**2,
            odometry_variance=2 * fixes.noise**2 * repeats,
            process_noise=2 * fixes.drift**2 + _LEAST_PROCESS_NOISE,
            dt=period,
            timeout=sensing.interval(period) + TIMEOUT,
            stale=radio.transit(period) * period + TIMEOUT,
        )
        self.outbox = np.zeros((rows, WIDTH))
        self.uncertainties = np.zeros(rows)
        self._origins = np.zeros((rows, 3))
        self._past = DelayLine(sensing.link_delay / period, rows)
        none = np.zeros(0, np.int64)
        self._request = LinkRequest(none, none, 3)
        self._keys = none
        self._memory = np.zeros(0, _LINK)

    def connect(self, request: LinkRequest, links: slice, slots: Floats, level: Bools) -> None:
        """Serve one world's new `links`, which are `slots` (L, d) in formation.

        A link that goes on keeps its estimate.
        """
        keys = request.observer[links] * len(self.outbox) + request.neighbour[links]
        memory = np.zeros(len(keys), _LINK)
        _, new, old = np.intersect1d(keys, self._keys, return_indices=True)
        if request.dimension == self._request.dimension:
            memory[new] = self._memory[old]
        memory["slot"][:, : request.dimension] = slots
        memory["level"] = level
        if request is not self._request:
            count = len(request.observer)
            self._request = request
            self._keys = np.full(count, -1)
            self._memory = np.zeros(count, _LINK)
            samples = LinkSamples.zeros(count, request.dimension)
            self._estimates = _Estimates(samples, self.uncertainties)
        self._keys[links], self._memory[links] = keys, memory
        for array in self._estimates.links:
            array[links] = 0

    def update(
        self,
        samples: LinkSamples,
        own: OwnState,
        messages: Messages | None,
        times: Floats,
        restarted: Restarted,
    ) -> LinkSamples:
        """Advance all worlds by one control step, or start some. This also fills `outbox`."""
        rows, links = (shares_of(restarted, len(times), len(x)) for x in (self.outbox, self._keys))
        for robots, theirs in zip(rows, links, strict=True):
            self._origins[robots] = own.positions[robots]
            self._memory["initialised"][theirs] = False
        motion = own.positions - self._origins, own.velocities
        self.outbox[:, 0] = times.repeat(len(self.outbox) // len(times))
        self.outbox[:, _NOW:_THEN] = np.hstack(motion)
        self.outbox[:, _THEN:] = self._past.push(*motion, rows)
        for robots in rows or [slice(None)]:
            self.uncertainties[robots] = 0.0
        heard = messages or Messages.nothing(len(self._keys), WIDTH)
        given = samples, self.outbox, heard, self._tuning, self._memory, self._estimates
        for span in links or [slice(0, len(self._keys))]:
            _update(self._request, (span.start, span.stop), *given)
        return self._estimates.links


@inlined
def _relative_displacement(own: Floats, message: Floats, at: int, flat: bool) -> Vec:
    """The neighbour's displacement, carried forward from when it was sent, less the robot's own."""
    theirs = add_scaled(read(message[at:]), own[0] - message[0], read(message[at + 3 :]))
    x, y, z = sub(theirs, read(own[at:]))
    return x, y, 0.0 if flat else z


@inlined
def _variance_along(link: Row, direction: Vec) -> float:
    """The variance of c along a unit vector."""
    p = link.covariance
    return dot(direction, vectors.matvec((read(p[0]), read(p[1]), read(p[2])), direction))


@inlined
def _correct(link: Row, slope: tuple[float, ...], innovation: float, variance: float) -> None:
    """The Kalman update for one number."""
    state = link.state
    p = link.covariance
    column = link.scratch
    for a in range(4):
        column[a] = (
            p[a, 0] * slope[0] + p[a, 1] * slope[1] + p[a, 2] * slope[2] + p[a, 3] * slope[3]
        )
        variance += slope[a] * column[a]
    for a in range(4):
        state[a] += column[a] * innovation / variance
        for b in range(4):
            p[a, b] -= column[a] * column[b] / variance


@inlined
def _initialise(link: Row, sample: Vec, moved: Vec, tuning: _Tuning) -> None:
    """Start a link's filter. What its first sample does not tell is guessed from the slots."""
    slot = read(link.slot)
    p = link.covariance
    length = max(sample[0], _LEAST_NOISE) if tuning.on_ranges else norm(slot)
    along = scale(1 / norm(slot), slot) if tuning.on_ranges else sample
    guess = scale(length, along)
    start = sub((guess[0], guess[1], slot[2] if link.level else guess[2]), moved)
    write(link.state, start)
    link.state[3] = dot(start, start)
    link.initialised = True
    p[:] = 0.0
    axes = 2 if link.level else 3
    for a in range(axes):
        for b in range(axes):
            p[a, b] = 0.0 if tuning.on_ranges else (_GUESS * length) ** 2 * along[a] * along[b]
        p[a, a] += (
            length**2 * (1.0 if tuning.on_ranges else tuning.variance) + tuning.odometry_variance
        )
    if tuning.on_ranges:
        p[3, 3] = 4 * (length + norm(moved)) ** 4


@inlined
def _add_process_noise(link: Row, tuning: _Tuning) -> None:
    """Let the covariance grow by one step's drift of the displacements."""
    p = link.covariance
    step = tuning.process_noise * tuning.dt
    for a in range(2 if link.level else 3):
        slope = 2 * link.state[a] if tuning.on_ranges else 0.0  # of |c|²
        p[a, a] += step
        p[a, 3] += step * slope
        p[3, a] += step * slope
        p[3, 3] += step * slope**2


@inlined
def _squared_length(link: Row, moved: Vec) -> float:
    """The estimate of a link's squared length."""
    return max(link.state[3] + 2 * dot(moved, read(link.state)) + dot(moved, moved), 0.0)


@inlined
def _take_range(link: Row, length: float, moved: Vec, tuning: _Tuning) -> None:
    """Correct a link by a range.

    A squared range is linear in c and |c|², so this filter converges from any guess.
    """
    expected = _squared_length(link, moved)
    variance = tuning.variance + tuning.odometry_variance
    slope = 2 * moved[0], 2 * moved[1], 2 * moved[2], 1.0
    _correct(
        link,
        slope,
        length**2 - tuning.variance - expected,
        (4 * expected + 2 * variance) * variance,
    )


@inlined
def _take_bearing(link: Row, bearing: Vec, moved: Vec, tuning: _Tuning) -> None:
    """Correct a link by a bearing."""
    before = add(read(link.state), moved)
    length = norm(before)
    along = scale(1 / length, before)
    side = cross(IDENTITY[2] if abs(along[2]) < 0.9 else IDENTITY[0], along)
    side = scale(1 / norm(side), side)
    for axis in (side, cross(along, side)):
        innovation = dot(axis, sub(scale(length, bearing), add(read(link.state), moved)))
        _correct(
            link,
            (axis[0], axis[1], axis[2], 0.0),
            innovation,
            length**2 * tuning.variance + tuning.odometry_variance,
        )
    # The update is read as one of direction and inverse range, in which parallax is linear. The
    # covariance follows, or noise would pass for parallax and settle the range too early.
    after = add(read(link.state), moved)
    growth = 1 / clip(2 - dot(after, along) / length, 0.5, 2.0)
    ahead = add_scaled(after, length - dot(after, along), along)
    ahead = scale(1 / norm(ahead), ahead)
    write(link.state, sub(scale(growth * length, ahead), moved))
    both = add(along, ahead)
    p = link.covariance
    turn = vectors.add_outer(IDENTITY, scale(1 + growth, ahead), along)
    turn = vectors.add_outer(turn, scale(-1 / (1 + dot(along, ahead)), both), both)
    turned = vectors.matmul(turn, (read(p[0]), read(p[1]), read(p[2])))
    for a, row in enumerate(vectors.matmul_transposed(turned, turn)):
        write(p[a], scale(growth**2, row))


@monomorphic
def _update(
    request: LinkRequest,
    span: tuple[int, int],
    samples: LinkSamples,
    outbox: Floats,
    messages: Messages,
    tuning: _Tuning,
    memory: Rows,
    estimates: _Estimates,
) -> None:
    """Advance the filters of the links in `span`, and write their estimates."""
    flat = request.dimension == 2
    for row in range(span[0], span[1]):
        link = memory[row]
        robot = request.observer[row]
        message = messages.inbox[row]
        own = outbox[robot]
        estimates.links.valid[row] = False
        link.silence += tuning.dt
        _add_process_noise(link, tuning)
        if not messages.received[row] or own[0] - message[0] > tuning.stale:
            continue
        if samples.valid[row]:
            sample = read_row(samples.positions, row)
            moved = _relative_displacement(own, message, _THEN, flat)
            behind = not (tuning.on_ranges or dot(sample, add(read(link.state), moved)) > 0)
            if behind or not link.initialised:
                _initialise(link, sample, moved, tuning)
            elif tuning.on_ranges:
                _take_range(link, sample[0], moved, tuning)
            else:
                _take_bearing(link, sample, moved, tuning)
            link.silence = 0.0
        if not link.initialised or link.silence > tuning.timeout:
            continue
        moved = _relative_displacement(own, message, _NOW, flat)
        apart = add(read(link.state), moved)
        p = link.covariance
        length = max(norm(apart), vectors.TINY)
        uncertainty = p[0, 0] + p[1, 1] + p[2, 2]
        if tuning.on_ranges:  # the length is known far better than the direction
            along = scale(1 / length, apart)
            length = math.sqrt(_squared_length(link, moved))
            uncertainty = uncertainty - _variance_along(link, along)
            apart = scale(length, along)
        uncertainty = math.sqrt(max(uncertainty, 0.0)) / max(length, norm(read(link.slot)))
        estimates.uncertainties[robot] = max(estimates.uncertainties[robot], uncertainty)
        estimates.links.valid[row] = uncertainty < USABLE
        vectors.write_row(estimates.links.positions, row, apart)
        rate = sub(read(message[_NOW + 3 :]), read(own[_NOW + 3 :]))
        vectors.write_row(estimates.links.velocities, row, rate)
