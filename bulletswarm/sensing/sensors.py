"""From the true state to what each robot measures."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from bulletswarm.arrays import Floats, Ints
from bulletswarm.control.guidance import Guidance
from bulletswarm.control.measurements import Measurements
from bulletswarm.control.safety import Proximity
from bulletswarm.geometry.neighbours import NeighbourList
from bulletswarm.scenario.schema import Sensing
from bulletswarm.scenario.setup import Setup
from bulletswarm.sensing import link_filter, sampling
from bulletswarm.sensing.links import Links


class Sensors:
    """Reads the live arrays `positions`, `velocities` and `steps`, and fills `seen` in place."""

    seen: Measurements

    def __init__(
        self, setup: Setup, positions: Floats, velocities: Floats, steps: Ints, guidance: Guidance
    ) -> None:
        sensing = self._settings = setup.scenario.sensing
        self._count, self._period, self._interval = setup.count, setup.period, setup.sample_interval
        self._positions, self._velocities, self._guidance = positions, velocities, guidance
        self._steps, self._keys = steps, np.zeros(len(steps), dtype=np.uint64)
        self._flawless = sensing.model_dump() == Sensing().model_dump()
        self._dimension = setup.shape.formation.dimension
        # Each row of a robot's frame is one of its own axes, in the world frame.
        self.frames = np.tile(np.eye(3), (len(positions), 1, 1))
        self._delay = sensing.delay / self._period  # in control steps
        patience = math.ceil((link_filter.TIMEOUT + min(self._interval, 10.0)) / self._period)
        depth = 0 if self._flawless else math.ceil(self._delay) + patience + 2
        self._history = np.zeros((depth, len(positions), sampling.STATE_COLUMNS))
        self._head = 0
        self._near = np.zeros((0, 6))
        self._faults = sampling.Faults(
            sensing.noise,
            link_filter.velocity_noise(sensing.noise, self._interval),
            sensing.bias,
            sensing.dropout,
            sensing.range or math.inf,
            self._period / self._interval,
            self._period,
        )
        self._patience = patience

    def connect(self, links: Links, members: Ints, dimension: int) -> None:
        """Measure these links from now on. They number slots; `members` gives each one's robot."""
        self._members = members
        self._ends = (members[links.observer], members[links.neighbour])
        self._filter = link_filter.LinkFilter(
            len(links), dimension, self._settings.noise, self._period, self._interval
        )
        self._filter.valid[:] = self._flawless
        self._samples = np.zeros((2, len(links), dimension))
        self._received = np.zeros(len(links), dtype=bool)
        self.seen = Measurements(
            links.observer,
            links.neighbour,
            self._filter.positions,
            self._filter.velocities,
            self._filter.valid,
            np.zeros((len(members), dimension)),
            exact=self._flawless,
        )
        if dimension < self._dimension and not self._settings.compass:
            self.frames[:] = _level(self.frames)

    def reset(self, copy: int, seed: int) -> None:
        rng = np.random.default_rng([seed, 0x5E45])
        self._keys[copy] = rng.integers(2**63)
        rows = slice(copy * self._count, (copy + 1) * self._count)
        if not self._settings.compass:
            frames = Rotation.random(self._count, rng).as_matrix()
            self.frames[rows] = frames if self._dimension == 3 else _level(frames)
        if not self._flawless:
            self._history[:, rows] = self._state()[rows]
            self._filter.valid[slice(*self._link_range(copy))] = False
        self._measure(*self._link_range(copy))

    def advance(self) -> None:
        """Take the samples of a new control step."""
        if not self._flawless:
            self._head = (self._head + 1) % len(self._history)
            self._history[self._head] = self._state()
        self._measure(0, len(self._received))

    def proximity(self, neighbours: NeighbourList) -> Proximity:
        """What the robots sense of all others nearby, linked or not, in the world frame."""
        if len(self._near) < len(neighbours.others):
            self._near = np.zeros((2 * len(neighbours.others), 6))
        near = Proximity(neighbours.first, neighbours.others, self._near)
        if self._flawless:
            sampling.exact_proximity(*near, self._positions, self._velocities)
        else:
            past = (self._history, self._head - math.ceil(self._delay - 1e-9), self._patience)
            sampling.sample_proximity(*near, *past, self._steps, self._keys, self._faults)
        return near

    def _measure(self, start: int, stop: int) -> None:
        guidance, seen = self._guidance, self.seen
        own = (self._members, self._velocities, guidance.told_velocity)
        sampling.own_velocities(*own, self.frames, seen.velocities)
        if self._flawless:
            state = (self._positions, guidance.offset, self._velocities, guidance.told_velocity)
            sampling.exact_links(
                *self._ends, *state, seen.relative_positions, seen.relative_velocities
            )
            return
        whole, part = divmod(self._delay, 1.0)
        newer, older = (self._history[self._head - int(whole) - back] for back in (0, 1))
        state_then = newer + part * (older - newer)
        clocks = (self._steps, self._keys, self._faults)
        outputs = (self._received, self._samples[0], self._samples[1])
        sampling.sample_links(start, stop, *self._ends, state_then, self.frames, *clocks, *outputs)
        self._filter.update(start, stop, *outputs)

    def _state(self) -> Floats:
        plan = self._guidance
        return np.hstack([self._positions, self._velocities, plan.offset, plan.told_velocity])

    def _link_range(self, copy: int) -> tuple[int, int]:
        size = len(self._received) // len(self._keys)
        return copy * size, (copy + 1) * size


def _level(frames: Floats) -> Floats:
    """Frames with the same heading and z up, for a flat shape."""
    heading = np.arctan2(frames[:, 0, 1], frames[:, 0, 0])
    level = np.tile(np.eye(3), (len(frames), 1, 1))
    level[:, 0, 0] = level[:, 1, 1] = np.cos(heading)
    level[:, 0, 1], level[:, 1, 0] = np.sin(heading), -np.sin(heading)
    return level
