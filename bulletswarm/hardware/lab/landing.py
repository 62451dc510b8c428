"""Brings a swarm down with no controller, and leaves its drones fit for another flight."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bulletswarm.hardware.lab.arming import disarm
from bulletswarm.hardware.lab.descents import BlindDescent, Descent, PlannedDescent
from bulletswarm.hardware.lab.geofence import Geofence
from bulletswarm.hardware.lab.history import DOUBTED
from bulletswarm.hardware.lab.link import Link
from bulletswarm.hardware.lab.setpoints import stop_motors
from bulletswarm.hardware.lab.spreading import spread_places
from bulletswarm.hardware.lab.telemetry import ARMS_ITSELF, LATE
from bulletswarm.hardware.lab.world import Lab
from bulletswarm.hardware.radio import radio_of
from bulletswarm.scenario.setup import Setup

_SPREAD_SPEED = 0.6  # m/s, on average
_LEAST_SPREAD = 1.0  # s
_UNDER_FLOOR = 0.15  # m, that a landing aims at, as the motors stop when the planner gets there
_NEARLY_DOWN = 0.15  # m
_TICK = 0.1  # s
_FAREWELLS = 3  # times that the last request is sent, as a packet may get lost


def land(lab: Lab, setup: Setup, fence: Geofence, aborted: Callable[[], bool]) -> Iterator[None]:
    """Land and release the drones, and yield after each control period.

    Once `aborted` is true, the motors stop wherever the drones are.
    """
    lab.resynchronise()
    links = lab.links
    descents = _planned_descents(lab, setup, fence)
    for robot, link in enumerate(links):
        link.aloft = robot in descents
        if descents and not link.aloft:
            _release(link)
    while descents and not aborted():
        now = lab.clock.now()
        for robot, descent in list(descents.items()):
            if descent.is_over(now):
                del descents[robot]
                if descent.is_down(now):
                    _release(links[robot])
                continue
            if _has_to_go_blind(lab, setup, robot, descent):
                hover = lab.history.hover_thrust(robot)
                descent = BlindDescent(links[robot], hover, *_reckoned(lab, setup, robot), now)
                descents[robot] = descent
            descent.step(now)
        _spare_slow_radios(links)
        yield from _wait(lab)
    for _ in range(_FAREWELLS):
        for link in links:
            if aborted():
                link.aloft = False
                link.send(_emergency_stop)
            elif not link.aloft:
                _release(link)
        yield from _wait(lab)


def _wait(lab: Lab) -> Iterator[None]:
    until = lab.time + _TICK
    while lab.time < until:
        lab.wait()
        yield


def _planned_descents(lab: Lab, setup: Setup, fence: Geofence) -> dict[int, Descent]:
    """Plan the way down of each drone whose motors run, clear of those that cannot be steered."""
    flying = lab.running
    if not flying.any():
        return {}
    positions = lab.latest.positions.copy()
    velocities = lab.latest.velocities.copy()
    lost = list(lab.lost)
    velocities[lost] = lab.history.trusted.velocities[lost]
    positions[lost] = lab.history.trusted.positions[lost] + DOUBTED * velocities[lost]
    silent = np.array([lab.clock.now() > link.heard_at + LATE / 2 for link in lab.links])
    silent[lost] = True
    places = spread_places(setup, fence, positions, velocities, flying, silent)
    spread = max(np.linalg.norm(places - positions, axis=1).max() / _SPREAD_SPEED, _LEAST_SPREAD)
    floors = setup.ground_below(places)[0]
    floors = floors - setup.scenario.sensing.position_uncertainty - _UNDER_FLOOR
    poses = np.column_stack([places, lab.told_headings])
    arrival = lab.clock.now() + spread
    return {
        robot: PlannedDescent(lab.links[robot], poses[robot], floors[robot], arrival)
        for robot in np.flatnonzero(flying).tolist()
    }


def _reckoned(lab: Lab, setup: Setup, robot: int) -> tuple[float, float]:
    """A drone's height and rate of climb, from its last trusted estimate and its accelerometer."""
    position, velocity, inertial_climb, _ = (each[robot] for each in lab.history.trusted)
    climb = velocity[2] + lab.links[robot].telemetry.inertial_climb - inertial_climb
    height = position[2] - setup.ground_below(position[None])[0][0]
    return height + DOUBTED * (velocity[2] + climb) / 2, climb


def _has_to_go_blind(lab: Lab, setup: Setup, robot: int, descent: Descent) -> bool:
    """Whether a planner steers by a lost estimate, and has not as good as landed its drone."""
    if robot not in lab.lost or not isinstance(descent, PlannedDescent):
        return False
    return not (descent.is_landing and _reckoned(lab, setup, robot)[0] < _NEARLY_DOWN)


def _spare_slow_radios(links: list[Link]) -> None:
    """Thin the traffic of all drones on a radio that delivers estimates, but late."""
    radios = [radio_of(link.uri) or link.uri for link in links]
    delays = [link.telemetry.arrived_at - link.telemetry.estimated_at for link in links]
    slow = {radio for radio, delay in zip(radios, delays, strict=True) if delay > LATE / 2}
    for link, radio in zip(links, radios, strict=True):
        if radio in slow:
            link.thin()


def _release(link: Link) -> None:
    """Leave a drone that is down with its motors off, and not armed unless it arms itself."""
    link.aloft = False
    link.send(_idle)
    if not link.telemetry.bits & ARMS_ITSELF:
        link.send(disarm, "arming")


def _idle(drone: Any) -> None:
    """Stop the motors, and leave the idle planner in the lead.

    Its setpoints feed the watchdog, which would lock a drone that had flown in the last 2 s.
    """
    stop_motors(drone)
    drone.commander.send_notify_setpoint_stop()


def _emergency_stop(drone: Any) -> None:
    stop_motors(drone)
    drone.supervisor.send_emergency_stop()
