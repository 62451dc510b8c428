"""What has to hold of the drones' estimates and states before they are armed."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.geometry.headings import headings_of, shortest_turn
from bulletswarm.hardware.clock import Clock
from bulletswarm.hardware.lab import telemetry
from bulletswarm.hardware.lab.equipment import refuse
from bulletswarm.hardware.lab.link import Link
from bulletswarm.hardware.lab.placing import Placing, format_heading, format_point, may_change_pads
from bulletswarm.hardware.lab.positioning import PositioningSystems
from bulletswarm.hardware.lab.telemetry import POSITION, QUATERNION, VARIANCE, Sample
from bulletswarm.hardware.pads import Notify
from bulletswarm.hardware.quaternions import decompress_quaternion, uprightness
from bulletswarm.planning.assignment import assign
from bulletswarm.robots.battery import FULL_VOLTAGE
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.recording.record import Record

_CHARGED = 3.7  # V, at rest
_LIFTED = 0.02  # m
_LANDING_TIME = 10.0  # s, kept in reserve for a forced landing
_ON_CHARGER = 1, 2  # of `pm.state`
_MOST_DELAY = 0.1  # s, of the median sample
# As in cflib's own wait, the velocity's variance has to stay within this band for this long.
_STEADY_VARIANCE = 0.001  # m²/s²
_STEADY_TIME = 5.0  # s
_STILL_SAMPLES = 10  # for which the pose has to hold still, so a second
_STILL_POSITION = 0.05  # m, between its least and its most, beyond the positioning's noise
_STILL_HEADING = np.radians(5)
_TIMEOUT = 15.0  # s
_CHECK_PERIOD = 0.2  # s
_ON_PAD = 0.2  # m, beyond that noise
_FACING = np.radians(20)
_UPRIGHT = 0.95  # of `uprightness`


class _Stance(NamedTuple):
    """How a drone stands, by its latest estimates."""

    position: Floats
    heading: float
    delay: float  # s, that a sample takes to arrive
    steady: bool

    @classmethod
    def of(cls, link: Link, since: float, uncertainty: float) -> Self:
        """Judge the samples of one drone, whose estimator was reset at the time `since`."""
        samples = link.telemetry.recent(round(_STEADY_TIME * _STILL_SAMPLES) + 2)
        still = samples[-_STILL_SAMPLES:]
        positions = _series(still, POSITION)
        turns = [decompress_quaternion(int(sample.values[QUATERNION])) for sample in still]
        headings = np.unwrap(headings_of(np.array(turns)))
        steady = (
            since <= samples[0].time
            and samples[-1].stamp - samples[0].stamp >= _STEADY_TIME
            and np.ptp(_series(samples, VARIANCE), axis=0).max() < _STEADY_VARIANCE
            and np.ptp(positions, axis=0).max() < _STILL_POSITION + 2 * uncertainty
            and np.ptp(headings) < _STILL_HEADING
        )
        delay = float(np.median([sample.delay for sample in still]))
        return cls(positions.mean(axis=0), headings.mean(), delay, bool(steady))


class Preflight:
    """The checks of a swarm whose estimators have just been reset."""

    def __init__(
        self,
        links: list[Link],
        systems: PositioningSystems,
        setup: Setup,
        simulated: Record,
        clock: Clock,
    ) -> None:
        self._links = links
        self._systems = systems
        self._setup = setup
        self._placing = Placing.of(simulated)
        aloft = simulated.positions[:-1, :, 2] > self._placing.pads[:, 2] + _LIFTED
        self._flight_times = np.diff(simulated.time) @ aloft + _LANDING_TIME  # s, of each drone
        self._clock = clock
        self._reset_at = clock.now()
        self._uncertainty = setup.scenario.sensing.position_uncertainty

    def checked_pads(self, notify: Notify) -> Floats:
        """Where the drones stand, (N, 3). Raises `InputError` with all that forbids a flight."""
        stances = self._converged_stances()
        positions = np.array([stance.position for stance in stances])
        pads = self._placing.pads
        free = may_change_pads(self._setup, self._systems)
        taken = assign(pads, positions) if free else np.arange(len(pads))
        refuse(
            [
                (link, problem)
                for robot, link in enumerate(self._links)
                for problem in (
                    *self._estimate_problems(robot, stances[robot], taken[robot]),
                    *self._battery_problems(robot),
                    *_supervisor_problems(link),
                )
            ]
        )
        if moved := [f"{robot} on {pad}'s" for robot, pad in enumerate(taken) if robot != pad]:
            notify(f"Some robots stand on others' pads, and start from there: {', '.join(moved)}.")
        return np.column_stack([positions[:, :2], pads[taken, 2]])

    def _converged_stances(self) -> list[_Stance]:
        """Wait for the estimates to hold still, unless it is clear that they will not serve."""
        deadline = self._clock.now() + _TIMEOUT
        while True:
            self._clock.sleep(_CHECK_PERIOD)
            stances = [_Stance.of(link, self._reset_at, self._uncertainty) for link in self._links]
            if all(stance.steady for stance in stances) or self._clock.now() > deadline:
                return stances

    def _estimate_problems(self, robot: int, stance: _Stance, pad: int) -> Iterator[str]:
        link = self._links[robot]
        pads, headings = self._placing
        distances = np.linalg.norm(pads - stance.position, axis=1)
        reach = _ON_PAD + self._uncertainty
        nearest = distances.argmin()
        turn = abs(shortest_turn(headings[robot], np.array(stance.heading)))
        if stance.delay > _MOST_DELAY:
            yield (
                f"its estimates arrive {stance.delay:.2f} s late; put fewer drones on its radio, "
                "or use a quieter channel"
            )
        elif link.error or link.telemetry.age > telemetry.LATE:
            yield "it has stopped sending its estimate"
        elif why := self._systems.why_lost(robot):
            yield f"it has no positioning, as {why}"
        elif not stance.steady:
            yield f"its estimate has not converged in {_TIMEOUT:g} s; check the positioning system"
        elif distances[pad] > reach or nearest != pad:
            swapped = distances[nearest] <= reach
            remedy = (
                f"that is robot {nearest}'s, so swap them" if swapped else "move it, or the pad"
            )
            whose = "its pad" if pad == robot else "the pad that is left for it"
            yield (
                f"it stands at {format_point(stance.position)}, {distances[pad]:.2f} m from "
                f"{whose} at {format_point(pads[pad])}; {remedy}"
            )
        elif self._systems.tells_facing(robot) and turn > _FACING:
            yield (
                f"it faces {format_heading(stance.heading)}, and not "
                f"{format_heading(headings[robot])}; turn it, or set start.headings"
            )

    def _battery_problems(self, robot: int) -> Iterator[str]:
        values = self._links[robot].telemetry.values
        voltage = values[telemetry.VOLTAGE]
        # At rest, the voltage falls about evenly with the charge that a flight can use.
        charge = min((voltage - _CHARGED) / (FULL_VOLTAGE - _CHARGED), 1.0)
        left = charge * self._setup.roster.robots[robot].parameters.endurance
        if values[telemetry.POWER_STATE] in _ON_CHARGER:
            yield "it is on its charger; unplug it"
        elif voltage < _CHARGED:
            yield f"its battery has {voltage:.2f} V, under {_CHARGED:g} V; charge it"
        elif left < (needed := self._flight_times[robot]):
            yield (
                f"its battery has {voltage:.2f} V, which lasts about {left:.0f} s, but the flight "
                f"takes {needed:.0f} s with a reserve; charge it, or set robots.actuators.endurance"
            )


def _supervisor_problems(link: Link) -> Iterator[str]:
    bits = link.telemetry.bits
    if uprightness(decompress_quaternion(int(link.telemetry.values[QUATERNION]))) < _UPRIGHT:
        yield "it does not stand upright"
    elif bits & telemetry.UNFIT:
        yield "it is locked or has crashed; switch it off and on"
    elif bits & telemetry.DECK_FAULT:
        yield "one of its decks has failed; seat it again, and switch the drone off and on"


def _series(samples: list[Sample], names: tuple[str, ...]) -> Floats:
    return np.array([[sample.values[name] for name in names] for sample in samples])
