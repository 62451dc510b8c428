"""What the robots are told of the plan, and how it joins the controller's commands."""

import math

import numpy as np
from numba import njit

from bulletswarm.arrays import Floats, Ints
from bulletswarm.control.gains import tracking_gains
from bulletswarm.planning.mission import Mission
from bulletswarm.planning.path import Path
from bulletswarm.scenario.setup import Setup


class Guidance:
    """Arrays with a row for every robot of every copy, in the world frame.

    Leaders follow `target` with their own position. Followers never see their position: they
    subtract `offset` and `told_velocity` from what they measure, so that any controller sees a
    fixed shape at rest, and add the planned motion to its command.
    """

    def __init__(self, setup: Setup, copies: int) -> None:
        rows, scenario, response = copies * setup.count, setup.scenario, setup.response
        self.target, self.offset = np.zeros((rows, 3)), np.zeros((rows, 3))
        self._velocity, self._feedforward = np.zeros((rows, 3)), np.zeros((rows, 3))
        told = "all" if setup.mission else scenario.steering.feedforward
        self._tells_leaders = told != "none"
        self._tells_followers = told == "all" and scenario.sensing.compass
        self.told_velocity = self._velocity if self._tells_followers else np.zeros((rows, 3))
        self._on_force, self._period = response.interface == "force", setup.period
        # The plan is read ahead by the robot's lag, so that its motion arrives on time.
        around = setup.period * np.array([-1.0, 0.0, 1.0])
        self._times = np.concatenate([around, around + response.onboard().total_lag])
        gains = tracking_gains(response)
        self.damping = gains.damping
        given = scenario.robots.max_acceleration if self._on_force else scenario.robots.max_speed
        limit = math.inf if setup.robot.kind == "ideal" and given is None else response.limit
        self._constants = (gains.stiffness, gains.damping, limit, setup.planar)

    def hold(self, rows: Ints | slice, positions: Floats) -> None:
        self.target[rows] = positions
        self.halt(rows)

    def halt(self, rows: Ints | slice) -> None:
        self.offset[rows] = self._velocity[rows] = self._feedforward[rows] = 0.0

    def follow(self, plan: Mission | Path, time: float, members: Ints, slots: Floats) -> None:
        """Update the rows `members` of one copy, whose robots hold `slots`."""
        planned = plan.positions(time + self._times)
        before, now, after, behind, ahead, beyond = planned[:, members % planned.shape[1]]
        self.target[members] = now
        if isinstance(plan, Mission):  # on a path, the followers' law has to do the work itself
            self.offset[members] = now - slots
        if self._tells_leaders:
            self._velocity[members] = (after - before) / (2 * self._period)
            self._feedforward[members] = (
                (beyond - 2 * ahead + behind) / self._period**2
                if self._on_force
                else (beyond - behind) / (2 * self._period)
            )

    def command(
        self,
        wanted: Floats,
        followers: Ints,
        frames: Floats,
        positions: Floats,
        velocities: Floats,
        commands: Floats,
    ) -> None:
        """Fill `commands` (M, 3). Robot i follows row followers[i] of `wanted`, or none if −1."""
        plan = (self.target, self._velocity, self._feedforward, self._tells_followers)
        _command(
            wanted, followers, frames, positions, velocities, commands, *plan, *self._constants
        )


@njit(cache=True)
def _command(
    wanted: Floats,
    followers: Ints,
    frames: Floats,
    positions: Floats,
    velocities: Floats,
    commands: Floats,
    target: Floats,
    planned_velocity: Floats,
    feedforward: Floats,
    tells_followers: bool,
    stiffness: float,
    damping: float,
    limit: float,
    planar: bool,
) -> None:
    dimension = wanted.shape[1]
    for i in range(len(commands)):
        row, square = followers[i], 0.0
        for axis in range(3):
            if planar and axis == 2:
                value = 0.0
            elif row >= 0 and axis < dimension:
                value = feedforward[i, axis] if tells_followers else 0.0
                for own in range(dimension):
                    value += frames[i, own, axis] * wanted[row, own]
            else:  # a leader, or the height of a robot in a flat shape
                value = feedforward[i, axis] + stiffness * (target[i, axis] - positions[i, axis])
                value += damping * (planned_velocity[i, axis] - velocities[i, axis])
            commands[i, axis] = value
            square += value * value
        if square > limit * limit:
            for axis in range(3):
                commands[i, axis] *= limit / math.sqrt(square)
