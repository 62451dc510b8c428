"""The kernels that sample links.

Every random number is a hash of the seed, the two robots and the step. So a link has the same
noise and losses whichever controller flies, and whichever other links exist.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from scipy.special import ndtri

from bulletswarm.arrays import Bools, Floats, Ints

STATE_COLUMNS = 12  # position, velocity, planned offset, planned velocity
_NEVER = -1  # the step under which a link's constant bias is drawn
_LOSS, _POSITION, _VELOCITY = range(3)  # channels
# A table of quantiles, which ends at 4σ, is several times faster than the Box–Muller transform.
_BITS = 14
_QUANTILES = ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS).astype(np.float32)

Vector = tuple[float, float, float]


class Faults(NamedTuple):
    noise: float  # m
    velocity_noise: float  # m/s
    bias: float  # m
    dropout: float
    range: float  # m
    samples_per_step: float
    period: float  # s


@njit(cache=True)
def _mix(state: Any, value: int) -> Any:
    """One round of SplitMix64."""
    z = state + np.uint64(value + 2) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@njit(cache=True)
def _normals(state: Any, channel: int, size: float) -> Vector:
    """Three independent draws with the standard deviation `size`."""
    bits, mask, width = _mix(state, channel), np.uint64(2**_BITS - 1), np.uint64(_BITS)
    x, y, z = bits & mask, bits >> width & mask, bits >> width >> width & mask
    return size * _QUANTILES[x], size * _QUANTILES[y], size * _QUANTILES[z]


@njit(cache=True)
def _arrives(link: Any, step: int, faults: Faults) -> bool:
    rate = faults.samples_per_step
    due = math.floor(step * rate + 1e-9) > math.floor((step - 1) * rate + 1e-9)
    return due and float(_mix(_mix(link, step), _LOSS) >> np.uint64(11)) / 2**53 >= faults.dropout


@njit(cache=True)
def _position_error(link: Any, step: int, faults: Faults) -> Vector:
    x, y, z = _normals(_mix(link, step), _POSITION, faults.noise)
    if faults.bias > 0:
        a, b, c = _normals(_mix(link, _NEVER), _POSITION, faults.bias)
        return x + a, y + b, z + c
    return x, y, z


@njit(cache=True)
def _in_range(x: float, y: float, z: float, faults: Faults) -> bool:
    return x * x + y * y + z * z <= faults.range**2


@njit(cache=True)
def sample_links(
    start: int,
    stop: int,
    observer: Ints,
    neighbour: Ints,
    state: Floats,
    frames: Floats,
    steps: Ints,
    keys: Ints,
    faults: Faults,
    received: Bools,
    positions: Floats,
    velocities: Floats,
) -> None:
    count, dimension = len(state) // len(keys), positions.shape[1]
    for row in range(start, stop):
        i, j = observer[row], neighbour[row]
        link, step = _mix(_mix(keys[i // count], i % count), j % count), steps[i // count]
        x, y, z = state[j, 0] - state[i, 0], state[j, 1] - state[i, 1], state[j, 2] - state[i, 2]
        received[row] = _arrives(link, step, faults) and _in_range(x, y, z, faults)
        error = _position_error(link, step, faults)
        for own in range(dimension if received[row] else 0):
            position, velocity = error[own], 0.0
            for axis in range(dimension):
                apart = state[j, axis] - state[j, 6 + axis] - state[i, axis] + state[i, 6 + axis]
                rate = state[j, 3 + axis] - state[j, 9 + axis]
                rate -= state[i, 3 + axis] - state[i, 9 + axis]
                position += frames[i, own, axis] * apart
                velocity += frames[i, own, axis] * rate
            positions[row, own], velocities[row, own] = position, velocity


@njit(cache=True)
def sample_proximity(
    first: Ints,
    others: Ints,
    relative: Floats,
    history: Floats,
    newest: int,
    patience: int,
    steps: Ints,
    keys: Ints,
    faults: Faults,
) -> None:
    """The last sample that arrived, carried forward. Velocity is as noisy as a filtered link's."""
    count = history.shape[1] // len(keys)
    for i in range(history.shape[1]):
        step, own_key = steps[i // count], _mix(keys[i // count], i % count)
        first_robot = i - i % count
        for row in range(first[i], first[i + 1]):
            j, age = others[row], 0
            link = _mix(own_key, j - first_robot)
            while age <= patience and not _arrives(link, step - age, faults):
                age += 1
            then = (newest - age) % len(history)
            for column in range(6):
                relative[row, column] = history[then, j, column] - history[then, i, column]
            heard = _in_range(relative[row, 0], relative[row, 1], relative[row, 2], faults)
            lost = 0.0 if heard and age <= patience else np.nan
            error = _position_error(link, step - age, faults)
            rate_error = _normals(_mix(link, step - age), _VELOCITY, faults.velocity_noise)
            for axis in range(3):
                relative[row, 3 + axis] += rate_error[axis] + lost
                relative[row, axis] += error[axis] + age * faults.period * relative[row, 3 + axis]


@njit(cache=True)
def exact_links(
    observer: Ints,
    neighbour: Ints,
    positions: Floats,
    offset: Floats,
    velocities: Floats,
    told: Floats,
    apart: Floats,
    rates: Floats,
) -> None:
    for row in range(len(observer)):
        i, j = observer[row], neighbour[row]
        for k in range(apart.shape[1]):
            apart[row, k] = (positions[j, k] - offset[j, k]) - (positions[i, k] - offset[i, k])
            rates[row, k] = (velocities[j, k] - told[j, k]) - (velocities[i, k] - told[i, k])


@njit(cache=True)
def exact_proximity(
    first: Ints, others: Ints, relative: Floats, positions: Floats, velocities: Floats
) -> None:
    for i in range(len(positions)):
        for row in range(first[i], first[i + 1]):
            j = others[row]
            for axis in range(3):
                relative[row, axis] = positions[j, axis] - positions[i, axis]
                relative[row, 3 + axis] = velocities[j, axis] - velocities[i, axis]


@njit(cache=True)
def own_velocities(
    members: Ints, velocities: Floats, told: Floats, frames: Floats, measured: Floats
) -> None:
    for row, i in enumerate(members):
        for own in range(measured.shape[1]):
            value = 0.0
            for axis in range(measured.shape[1]):
                value += frames[i, own, axis] * (velocities[i, axis] - told[i, axis])
            measured[row, own] = value
