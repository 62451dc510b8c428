"""The stage that steps one of Bullet's worlds from a kernel, and reads back what happened."""

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints, Row, Rows
from bulletswarm.geometry.vectors import Vec, cross, read, sub, write
from bulletswarm.jit.kernels import inlined, kernel, monomorphic
from bulletswarm.jit.native import doubles_at, int32s_at, invoke, scratch, words_at
from bulletswarm.physics.backends.capi import STAY_AWAKE, ContactData, ContactList
from bulletswarm.physics.backends.layout import Functions, Offsets
from bulletswarm.physics.contacts import ContactLog, ContactPoint, record_contact
from bulletswarm.physics.loads import drive_movers
from bulletswarm.physics.tunnelling import StepDivider, count_parts

_POINT_SIZE, _LIST_POINTS = ctypes.sizeof(ContactData), ContactList.points.offset
_BODIES, _ON_A = ContactData.bodies.offset, ContactData.on_a.offset
_DISTANCE, _FORCE = ContactData.distance.offset, ContactData.force.offset
# Indices of doubles, from each of the `Offsets`
_POSITION, _VELOCITY, _TURNING, _TOTAL_FORCE, _TOTAL_TORQUE = 12, 12, 16, 4, 8

_PARAMETERS = 64  # doubles in b3PhysicsSimulationParameters, with room to spare
_THRESHOLD = 10  # the index of contactBreakingThreshold among them
_WIDE_PAD = 1e5  # m
_BASE = np.int32(-1)  # in a link's place

PLACE = np.dtype(  # where a robot is stepped: three addresses, and its body's id in that client
    [("body", "i8"), ("client", "i8"), ("contacts", "i8"), ("id", "i4")], align=True
)


class CompiledStep(NamedTuple):
    """The stage that steps one client's world. It has to be given all of that client's rows."""

    bodies: Rows
    places: Rows  # (M,)
    near: Bools  # (M,) whether a robot may touch something, which is the same throughout a client
    movers: Ints  # (worlds, movers), their bodies' addresses
    functions: Functions
    offsets: Offsets
    contacts: ContactLog
    divider: StepDivider

    @kernel
    def step(self, rows: Ints, ticks: Ints) -> None:
        api = self.functions
        place = self.places[rows[0]]
        tick = ticks[rows[0]]
        near = self.near[rows[0]]
        world = rows[0] // self.contacts.bodies.shape[1]
        parts = 1
        obstacles = self.divider.obstacles
        if near:
            drive_movers(obstacles, world, tick)
            parts = count_parts(self.divider, world, self.bodies, rows)
        if parts > 1:
            _set_time_step(api, place.client, obstacles.dt / parts)
        for _ in range(parts):
            for row in rows:
                body = self.bodies[row]
                _set_loads(self.places[row].body, self.offsets, read(body.force), read(body.torque))
            for k in range(self.movers.shape[1] if near else 0):
                # At the place on its path, as the binding has to name a point
                mover = self.movers[world, k]
                force = read(obstacles.movers[world, k].force)
                centre = _vector(doubles_at(mover + self.offsets.basis), _POSITION)
                lever = sub(read(obstacles.solids[world, k].centre), centre)
                _set_loads(mover, self.offsets, force, cross(lever, force))
            _submit(api, place.client, invoke(api.b3InitStepSimulationCommand, (place.client,)))
            for row in rows:
                _read_state(self.places[row].body, self.offsets, self.bodies[row])
            if near:
                _read_contacts(api, place, self.contacts, world, tick + 1)
        if parts > 1:
            _set_time_step(api, place.client, obstacles.dt)


@monomorphic
def restart_bodies(
    api: Functions, offsets: Offsets, places: Rows, positions: Floats, inertias: Floats
) -> None:
    """Make bodies of one shape what a new world's would be: awake, upright and at rest.

    That includes a quirk of Bullet's. For one step, all keep the inertia that it derives from the
    shape and the first one's mass. `inertias` (K, 4) has each one's mass and moments.
    """
    _submit(api, places[0].client, _mass_command(api, places[0], inertias[0, 0]))
    derived = _vector(doubles_at(places[0].body + offsets.moments), 0)
    for k, place in enumerate(places):
        command = _mass_command(api, place, inertias[k, 0])
        moments = inertias[k, 1:].ctypes.data
        invoke(api.b3ChangeDynamicsInfoSetLocalInertiaDiagonal, (command, place.id, _BASE, moments))
        invoke(
            api.b3ChangeDynamicsInfoSetActivationState, (command, place.id, np.int32(STAY_AWAKE))
        )
        _submit(api, place.client, command)
        x, y, z = read(positions[k])
        command = invoke(api.b3CreatePoseCommandInit, (place.client, place.id))
        invoke(api.b3CreatePoseCommandSetBasePosition, (command, x, y, z))  # this also stops it
        invoke(api.b3CreatePoseCommandSetBaseOrientation, (command, 0.0, 0.0, 0.0, 1.0))
        _submit(api, place.client, command)
        tensor = doubles_at(place.body + offsets.tensor)
        for row in range(3):
            for column in range(3):
                tensor[4 * row + column] = derived[row] if row == column else 0.0


@inlined
def _mass_command(api: Functions, place: Row, mass: float) -> int:
    command = invoke(api.b3InitChangeDynamicsInfo, (place.client,))
    invoke(api.b3ChangeDynamicsInfoSetMass, (command, place.id, _BASE, mass))
    return command


@monomorphic
def widen_boxes(api: Functions, places: Rows) -> None:
    """Give these bodies such large bounding boxes that they are not sorted anew at each step.

    Bullet pads a box by `contactBreakingThreshold`, which all worlds in the process share. A kernel
    holds the interpreter lock throughout, so no other thread can step before the value is restored.
    """
    client = places[0].client
    parameters = scratch(_PARAMETERS, np.float64)
    request = invoke(api.b3InitRequestPhysicsParamCommand, (client,))
    status = invoke(api.b3SubmitClientCommandAndWaitStatus, (client, request))
    invoke(api.b3GetStatusPhysicsSimulationParameters, (status, parameters.ctypes.data))
    _set_threshold(api, client, _WIDE_PAD)
    for place in places:
        _submit(api, place.client, invoke(api.b3CreatePoseCommandInit, (place.client, place.id)))
    _set_threshold(api, client, parameters[_THRESHOLD])


@inlined
def _set_threshold(api: Functions, client: int, threshold: float) -> None:
    command = invoke(api.b3InitPhysicsParamCommand, (client,))
    invoke(api.b3PhysicsParamSetContactBreakingThreshold, (command, threshold))
    _submit(api, client, command)


@inlined
def _submit(api: Functions, client: int, command: int) -> None:
    invoke(api.b3SubmitClientCommand, (client, command))


@inlined
def _set_time_step(api: Functions, client: int, dt: float) -> None:
    command = invoke(api.b3InitPhysicsParamCommand, (client,))
    invoke(api.b3PhysicsParamSetTimeStep, (command, dt))
    _submit(api, client, command)


@inlined
def _vector(doubles: Any, at: int) -> Vec:
    return doubles[at], doubles[at + 1], doubles[at + 2]


@inlined
def _set_loads(body: int, offsets: Offsets, force: Vec, torque: Vec) -> None:
    """Set the loads at a centre of mass. Bullet adds gravity, and clears both after its step."""
    totals = doubles_at(body + offsets.moments)
    for axis in range(3):
        totals[_TOTAL_FORCE + axis], totals[_TOTAL_TORQUE + axis] = force[axis], torque[axis]


@inlined
def _read_state(address: int, offsets: Offsets, body: Row) -> None:
    """Read a body's state. Shepperd's method gives the binding's quaternion, to the bit."""
    m = doubles_at(address + offsets.basis)  # four doubles to a row
    motion = doubles_at(address + offsets.tensor)
    q = body.orientation
    write(body.position, _vector(m, _POSITION))
    write(body.velocity, _vector(motion, _VELOCITY))
    write(body.angular_velocity, _vector(motion, _TURNING))
    trace = m[0] + m[5] + m[10]
    if trace > 0:
        root = math.sqrt(trace + 1.0)
        share = 0.5 / root
        q[3] = root * 0.5
        write(q, ((m[9] - m[6]) * share, (m[2] - m[8]) * share, (m[4] - m[1]) * share))
    else:
        i = (2 if m[5] < m[10] else 1) if m[0] < m[5] else (2 if m[0] < m[10] else 0)
        j, k = (i + 1) % 3, (i + 2) % 3
        root = math.sqrt(m[5 * i] - m[5 * j] - m[5 * k] + 1.0)
        share = 0.5 / root
        q[i] = root * 0.5
        q[j], q[k] = (m[4 * j + i] + m[4 * i + j]) * share, (m[4 * k + i] + m[4 * i + k]) * share
        q[3] = (m[4 * k + j] - m[4 * j + k]) * share


@inlined
def _read_contacts(api: Functions, place: Row, log: ContactLog, world: int, tick: int) -> None:
    _submit(api, place.client, invoke(api.b3InitRequestContactPointInformation, (place.client,)))
    invoke(api.b3GetContactPointInformation, (place.client, place.contacts))
    first = words_at(place.contacts + _LIST_POINTS)[0]
    for k in range(int32s_at(place.contacts)[0]):
        data = first + k * _POINT_SIZE
        bodies = int32s_at(data + _BODIES)
        point = ContactPoint(
            body_a=np.int64(bodies[0]),
            body_b=np.int64(bodies[1]),
            distance=doubles_at(data + _DISTANCE)[0],
            force=doubles_at(data + _FORCE)[0],
            position=_vector(doubles_at(data + _ON_A), 0),
        )
        record_contact(log, world, tick, point)
