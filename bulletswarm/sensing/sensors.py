"""The sensors that measure other robots, with their noise, delay and losses.

Every random number is a hash of the seed, the two robots and the step. So a link has the same noise
and losses whichever controller flies, and whichever other links exist.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from bulletswarm.core.arrays import Bools, Floats, Ints, Row, Rows
from bulletswarm.geometry import vectors
from bulletswarm.geometry.neighbours import NeighbourList, spread
from bulletswarm.geometry.vectors import (
    Vec,
    add,
    add_scaled,
    between_rows,
    dot,
    matvec,
    sub,
    write,
)
from bulletswarm.jit.kernels import inlined, monomorphic
from bulletswarm.jit.threads import threaded
from bulletswarm.physics.noise import mix, normals, uniform
from bulletswarm.physics.protocol import World
from bulletswarm.physics.stepping import Motion
from bulletswarm.sensing import link_filter
from bulletswarm.sensing.delay_line import DelayLine
from bulletswarm.sensing.readings import (
    LinkRequest,
    LinkSamples,
    Proximity,
    Restarted,
    alert_distance,
    share_of,
    shares_of,
)
from bulletswarm.sensing.settings import Sensing
from bulletswarm.sensing.user_link_sensor import UserLinkSensor

_NEVER = -1  # the step under which a link's constant bias is drawn
_MAX_DEVIATIONS = 4.0  # standard deviations, where the noise ends
_TINY = np.float32(1e-30)  # keeps 0 / 0 finite
_LOSS, _POSITION, _VELOCITY = range(3)  # channels
_FAULTS = np.dtype(
    [
        ("noise", "f8"),  # m, or rad; the safety filter's sensor takes an angle at 1 m
        ("velocity_noise", "f8"),  # m/s
        ("bias", "f8"),  # as `noise`
        ("dropout", "f8"),
        ("delay_steps", "i8"),  # the delay, in whole steps
    ]
)


class SensorNoise(NamedTuple):
    """What the kernels need to know of the sensors and their faults."""

    gives_bearings: bool
    gives_ranges: bool
    faults: Rows  # (worlds,)
    range: float  # m
    samples_per_step: float
    period: float  # s
    timeout: int  # steps for which a silent neighbour is carried forward
    keys: Ints  # (worlds,) from each one's seed
    steps: Ints  # (worlds,) each one's control step
    heading_errors: Floats  # (M,) rad; what a robot measures is turned by its own


class Sensors:
    """Samples the links and the nearby robots.

    It reads the live arrays of `physics` and `steps`, and reuses the arrays that it returns.
    """

    request: LinkRequest | None = None

    def __init__(
        self, settings: Sensing, period: float, physics: World, steps: Ints, dimension: int
    ) -> None:
        truth = physics.estimate if settings.neighbours == "shared" else physics.truth
        self._settings = settings
        self._truth = truth
        self._dimension = dimension
        self._exact = settings.links_are_exact
        rows = len(truth.positions)
        self.frames = np.tile(np.eye(3), (rows, 1, 1))
        interval = settings.interval(period)
        sensor = settings.link_sensor
        self._noise = SensorNoise(
            gives_bearings=sensor.quantity == "bearing",
            gives_ranges=sensor.quantity == "range",
            faults=np.zeros(len(steps), _FAULTS),
            range=settings.range or math.inf,
            samples_per_step=period / interval,
            period=period,
            timeout=math.ceil((link_filter.TIMEOUT + min(interval, 10.0)) / period),
            keys=np.zeros(len(steps), dtype=np.uint64),
            steps=steps,
            heading_errors=physics.heading_errors if settings.headings_drift else np.zeros(rows),
        )
        spare = 0 if self._exact else self._noise.timeout
        self._past = DelayLine(settings.delay / period, rows, spare)
        self._near = Proximity.nothing(rows)
        self._user_sensor: UserLinkSensor | None = None
        if sensor.part:
            self._user_sensor = UserLinkSensor(
                sensor.part, sensor.quantity, period, truth.orientations, self.frames, len(steps)
            )
        self.vary(None, settings)

    def vary(self, world: int | None, settings: Sensing) -> None:
        """Give one world, or all, other noise, bias and dropout, or a shorter delay."""
        faults = self._noise.faults
        period = self._noise.period
        noise = settings.unit * settings.noise
        delay = settings.delay / period
        faults[share_of(world, len(faults), len(faults))] = (
            noise,
            link_filter.velocity_noise(noise, settings.interval(period)),
            settings.unit * settings.bias,
            settings.dropout,
            math.ceil(delay - 1e-9),
        )
        self._past.delays[share_of(world, len(faults), len(self.frames))] = delay

    def reset(self, world: int, seed: int) -> None:
        """Seed one world's faults, and draw its robots' frames if they have no compass."""
        random = np.random.default_rng([seed, 0x5E45])
        keys = self._noise.keys
        keys[world] = random.integers(2**63)
        if not self._settings.compass:
            frames = Rotation.random(len(self.frames) // len(keys), random).as_matrix()
            rows = share_of(world, len(keys), len(self.frames))
            self.frames[rows] = frames if self._dimension == 3 else _level(frames)
        if self._user_sensor:
            self._user_sensor.reset(world, random.spawn(1)[0])

    def forget(self, world: int) -> None:
        """Start anew in a world whose links have changed."""
        if self._user_sensor:
            self._user_sensor.forget(world)

    def links(
        self, request: LinkRequest, linked: Bools | None, restarted: Restarted
    ) -> LinkSamples:
        """Sample the links for a new step in all worlds, or for the first in those `restarted`.

        Only the links that are `linked` have any; None stands for all.
        """
        samples = self._sample(request, restarted)
        if linked is not None:
            samples.valid[:] = linked if self._exact else linked & samples.valid
            samples.positions[:] *= linked[:, None]
            samples.velocities[:] *= linked[:, None]
        return samples

    def _sample(self, request: LinkRequest, restarted: Restarted) -> LinkSamples:
        if request is not self.request:
            self.request = request
            self._samples = LinkSamples.zeros(len(request.observer), request.dimension)
            self._samples.valid[:] = self._exact
            if request.dimension < self._dimension and not self._settings.compass:
                self.frames[:] = _level(self.frames)
        if self._exact:
            _exact_links(len(request.observer), request, self._truth, self._samples)
            return self._samples
        worlds = len(self._noise.keys)
        links = len(request.observer)
        state = self._past.push(*self._truth[:2], shares_of(restarted, worlds, len(self.frames)))
        for own in shares_of(restarted, worlds, links) or [slice(0, links)]:
            count = own.stop - own.start
            first = own.start
            _sample_links(count, first, request, state, self.frames, self._noise, self._samples)
        if self._user_sensor:
            for world in restarted or range(worlds):
                step = int(self._noise.steps[world])
                self._user_sensor.distort(world, step, request, state, self._samples)
        return self._samples

    def nearby(self, neighbours: NeighbourList, alerts: Rows) -> Proximity:
        """Sense the robots that are within each one's `alerts` (worlds, N), in the world frame.

        Call it after `links`.
        """
        rows = len(self.frames)
        near = self._near
        listed = neighbours.others
        if len(near.others) < len(listed) or near.first is not neighbours.first:
            room = np.zeros(2 * len(listed), np.int64), np.zeros((2 * len(listed), 6))
            near = self._near = Proximity(neighbours.first, np.zeros(rows, np.int64), *room)
        if self._exact:
            _exact_proximity(rows, self._truth, listed, alerts, near)
        else:
            past = self._past.history, self._past.head
            _sample_proximity(rows, *past, self._noise, listed, alerts, near)
        return near


@monomorphic
def find_reaches(velocities: Floats, alerts: Rows, reaches: Floats) -> None:
    """Fill `reaches` with the distance within which each world's robots have to be sensed."""
    count = alerts.shape[1]
    for world in range(len(alerts)):
        own = velocities[world * count : (world + 1) * count]
        reaches[world] = alert_distance(alerts[world, 0], 2 * spread(own, own, 0.0))


def _level(frames: Floats) -> Floats:
    """Level the frames for a flat shape: each keeps its heading, and has z up."""
    heading = np.arctan2(frames[:, 0, 1], frames[:, 0, 0])
    return Rotation.from_euler("z", -heading[:, None]).as_matrix()


@inlined
def _is_due(step: int, noise: SensorNoise) -> bool:
    """Whether the sensors take a sample in this control step."""
    rate = noise.samples_per_step
    return math.floor(step * rate + 1e-9) > math.floor((step - 1) * rate + 1e-9)


@inlined
def _is_kept(link: Any, step: int, faults: Row) -> bool:
    """Whether a link's sample of this step escapes dropout."""
    return uniform(mix(mix(link, step), _LOSS)) >= faults.dropout


@inlined
def _position_error(link: Any, step: int, faults: Row) -> Vec:
    """The noise and the bias of a link's sample."""
    error = normals(mix(mix(link, step), _POSITION), faults.noise)
    if faults.bias > 0:
        return add(error, normals(mix(mix(link, _NEVER), _POSITION), faults.bias))
    return error


@inlined
def _between(state: Floats, i: int, j: int, noise: SensorNoise) -> tuple[Vec, Vec]:
    """The position and velocity of row j less those of row i in `state` (M, 6), as i sees them."""
    apart = sub(vectors.read(state[j]), vectors.read(state[i]))
    rate = sub(vectors.read(state[j, 3:]), vectors.read(state[i, 3:]))
    turn = noise.heading_errors[i]
    if turn != 0:
        apart = vectors.turned(apart, turn)
        rate = vectors.turned(rate, turn)
    return apart, rate


@inlined
def _polar(apart: Vec, rate: Vec, error: Vec, dimension: int, bearing: bool) -> tuple[Vec, Vec]:
    """The bearing or the range, with its error, and its true rate."""
    if dimension == 2:
        apart = (apart[0], apart[1], 0.0)
        error = (error[0], error[1], 0.0)
    length = max(vectors.norm(apart), vectors.TINY)
    along = vectors.scale(1 / length, apart)
    if not bearing:
        return (max(length + error[0], 0.0), 0.0, 0.0), (dot(along, rate), 0.0, 0.0)
    across = add_scaled(error, -dot(error, along), along)
    angle = max(vectors.norm(across), vectors.TINY)
    turned = add_scaled(vectors.scale(math.cos(angle), along), math.sin(angle) / angle, across)
    return turned, vectors.scale(1 / length, add_scaled(rate, -dot(rate, along), along))


@threaded(512)
def _sample_links(
    start: int,
    stop: int,
    first: int,
    request: LinkRequest,
    state: Floats,
    frames: Floats,
    noise: SensorNoise,
    samples: LinkSamples,
) -> None:
    """Fill in the samples of the links from `first + start` to `first + stop`."""
    count = len(state) // len(noise.keys)
    last = -1
    for row in range(first + start, first + stop):
        i, j = request.observer[row], request.neighbour[row]
        if i != last:  # a robot's links mostly come together
            last = i
            world, robot = divmod(i, count)
            step = noise.steps[world]
            faults = noise.faults[world]
            own_key = mix(noise.keys[world], robot)
            due = _is_due(step, noise)
        link = mix(own_key, j - i + robot)
        apart, rate = _between(state, i, j, noise)
        arrives = due and _is_kept(link, step, faults)
        samples.valid[row] = arrives and dot(apart, apart) <= noise.range**2
        if samples.valid[row]:  # a flat shape's frames are level, so its heights drop out
            frame = vectors.read_matrix(frames, i)
            apart = matvec(frame, apart)
            rate = matvec(frame, rate)
            error = _position_error(link, step, faults)
            if noise.gives_bearings or noise.gives_ranges:
                apart, rate = _polar(apart, rate, error, request.dimension, noise.gives_bearings)
            else:
                apart = add(apart, error)
            vectors.write_row(samples.positions, row, apart)
            vectors.write_row(samples.velocities, row, rate)


@inlined
def _pick_near(
    i: int,
    motion: tuple[Floats, Floats],
    listed: Ints,
    alert: Row,
    errors: tuple[float, float],
    near: Proximity,
) -> int:
    """Keep those listed for robot i that these errors, in m and m/s, could bring within its alert.

    Returns its last row. Most are not kept, and a branch on that would be mispredicted.
    """
    positions, velocities = motion
    last = near.first[i]
    place = vectors.read(positions[i])
    velocity = vectors.read(velocities[i])
    # Locals stay in registers, which a write to an array would not let the fields do.
    distance = alert.distance + errors[0]
    plumb = (alert.plumb + errors[0]) ** 2
    reaction = alert.reaction
    squash = alert.squash
    braking = 2 * alert.braking  # as it may have to brake alone
    for row in range(last, near.first[i + 1]):
        j = np.uint64(listed[np.uint64(row)])
        x, y, z = sub(vectors.read(positions[j]), place)
        rate = sub(vectors.read(velocities[j]), velocity)
        level = x * x + y * y
        height = squash * z
        length = np.sqrt(np.float32(level + height * height) + _TINY)  # single is twice as fast
        closing = max(errors[1] - np.float32(dot((x, y, height), rate)) / length, 0.0)
        far = distance + closing * (reaction + closing * braking)
        near.others[np.uint64(last)] = j
        last += (level + height * z < far * far) | (level < plumb)
    return last


@threaded(48)
def _sample_proximity(
    start: int,
    stop: int,
    history: Floats,
    head: int,
    noise: SensorNoise,
    listed: Ints,
    alerts: Rows,
    near: Proximity,
) -> None:
    """Sense nearby robots by the last sample that arrived, carried forward.

    Their velocity is as noisy as a filtered link's.
    """
    count = history.shape[1] // len(noise.keys)
    for i in range(start, stop):
        world, robot = divmod(i, count)
        step = noise.steps[world]
        own_key = mix(noise.keys[world], robot)
        faults = noise.faults[world]
        last = near.first[i]
        due = _is_due(step, noise)
        newest = (head - faults.delay_steps) % len(history)
        motion = history[newest, :, :3], history[newest, :, 3:]
        errors = (
            _MAX_DEVIATIONS * (faults.noise + faults.bias),
            _MAX_DEVIATIONS * faults.velocity_noise,
        )
        for row in range(last, _pick_near(i, motion, listed, alerts[world, robot], errors, near)):
            j = near.others[row]
            age = 0
            link = mix(own_key, j - i + robot)
            arrived = due and _is_kept(link, step, faults)
            while not arrived and age < noise.timeout:
                age += 1
                arrived = _is_due(step - age, noise) and _is_kept(link, step - age, faults)
            if not arrived:
                continue
            apart, rate = _between(history[newest - age], i, j, noise)
            if dot(apart, apart) <= noise.range**2:
                error = normals(mix(mix(link, step - age), _VELOCITY), faults.velocity_noise)
                apart = add(apart, _position_error(link, step - age, faults))
                rate = add(rate, error)
                write(near.relative[last], add_scaled(apart, age * noise.period, rate))
                write(near.relative[last, 3:], rate)
                near.others[last] = j
                last = last + 1
        near.last[i] = last


@threaded(2048)
def _exact_links(
    start: int, stop: int, request: LinkRequest, truth: Motion, samples: LinkSamples
) -> None:
    for row in range(start, stop):
        i, j = request.observer[row], request.neighbour[row]
        vectors.write_row(samples.positions, row, between_rows(truth.positions, i, j))
        vectors.write_row(samples.velocities, row, between_rows(truth.velocities, i, j))


@threaded(64)
def _exact_proximity(
    start: int, stop: int, truth: Motion, listed: Ints, alerts: Rows, near: Proximity
) -> None:
    motion = truth.positions, truth.velocities
    for i in range(start, stop):
        alert = alerts[divmod(i, alerts.shape[1])]
        near.last[i] = _pick_near(i, motion, listed, alert, (0.0, 0.0), near)
        for row in range(near.first[i], near.last[i]):
            write(near.relative[row], between_rows(truth.positions, i, near.others[row]))
            write(near.relative[row, 3:], between_rows(truth.velocities, i, near.others[row]))
