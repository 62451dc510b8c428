"""The engine that steps PyBullet from a kernel, through its C API and its command's memory.

The C API's own accessors are too slow or wrong here: reading a state copies 30 kB, and a second
force in one command overwrites the first. No offset is assumed. Each is found by sending a marked
value through the API and looking for it, by reads that fail rather than crash.
"""

import ctypes
import functools
import tempfile
from ctypes import byref, c_void_p
from typing import Any, NamedTuple, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bulletswarm.arrays import Row, Rows
from bulletswarm.geometry.vectors import read, write
from bulletswarm.kernels import inlined, kernel
from bulletswarm.physics.backends.capi import (
    CompiledClient,
    ContactData,
    ContactList,
    call,
    function,
)
from bulletswarm.physics.backends.quiet import pybullet
from bulletswarm.physics.contacts import ContactLog, ContactPoint, note_point
from bulletswarm.physics.scene import CONTACT_THRESHOLD, WIDE_THRESHOLD, WIDEN_EVERY, BodyGroup
from bulletswarm.physics.tunnelling import StepDivider, count_parts
from bulletswarm.robots.model import GRAVITY
from bulletswarm.robots.urdf import Primitive

_API_VERSION = 202010061  # the function signatures in use here are this version's
_SEARCH = 2**18  # bytes
_DT = 0.01  # s
_PLACES = np.array([[1.2345, 2.3456, 3.4567], [4.0, 5.0, 6.0], [0.0, 0.0, 0.4]])

_POINT_SIZE, _LIST_POINTS = ctypes.sizeof(ContactData), ContactList.points.offset
_BODIES, _ON_A = ContactData.bodies.offset, ContactData.on_a.offset
_DISTANCE, _FORCE = ContactData.distance.offset, ContactData.force.offset


class Layout(NamedTuple):
    """Addresses of functions, then offsets in bytes from a client's command."""

    submit: int
    begin_forces: int
    begin_step: int
    begin_state: int
    begin_contacts: int
    get_contacts: int
    begin_parameters: int
    set_threshold: int
    set_time_step: int
    entries: int  # how many forces and torques the command holds
    bodies: int
    links: int
    vectors: int
    points: int
    flags: int
    pose: int  # of the last state read: position and quaternion
    motion: int  # velocity and angular velocity
    capacity: int  # most entries in one command
    force_flag: int
    torque_flag: int


# Addresses come as integers, so that the kernels can be cached.
_API = np.dtype([(name, "i8") for name in (*Layout._fields, "client", "command", "contact_list")])
_FUNCTIONS = {
    "submit": "b3SubmitClientCommand",
    "begin_forces": "b3ApplyExternalForceCommandInit",
    "begin_step": "b3InitStepSimulationCommand",
    "begin_state": "b3RequestActualStateCommandInit",
    "begin_contacts": "b3InitRequestContactPointInformation",
    "get_contacts": "b3GetContactPointInformation",
    "begin_parameters": "b3InitPhysicsParamCommand",
    "set_threshold": "b3PhysicsParamSetContactBreakingThreshold",
    "set_time_step": "b3PhysicsParamSetTimeStep",
}


class UnsupportedError(Exception):
    """This build of pybullet is not laid out as the compiled engine needs."""


def peek(address: int, size: int) -> bytes:
    """Read memory through the kernel, which reports a bad address instead of crashing."""
    with tempfile.TemporaryFile(buffering=0) as file:
        file.write((ctypes.c_char * size).from_address(address))
        file.seek(0)
        return file.read()


def command_address(client: CompiledClient) -> int:
    return client.command("b3InitStepSimulationCommand").value or 0


def _find(memory: bytes, marker: Any) -> int:
    pattern = np.asarray(marker).tobytes()
    if memory.count(pattern) != 1:
        raise UnsupportedError("a marked value was not found exactly once")
    return memory.index(pattern)


def _probe_forces(client: CompiledClient) -> dict[str, int]:
    """The commands are filled in but never sent."""
    body, link, frame = np.array([0x1234567, 0x2345678, 0x3456700], np.int32)
    vector, point = [1.1, 2.2, 3.3], [4.4, 5.5, 6.6]
    command = client.command("b3ApplyExternalForceCommandInit")
    base = command.value or 0
    call("b3ApplyExternalForce", command, int(body), int(link), vector, point, int(frame))
    filled = peek(base, _SEARCH)
    client.command("b3ApplyExternalForceCommandInit")
    emptied = peek(base, _SEARCH)
    words = np.frombuffer(filled, np.int32)
    (entries,) = np.flatnonzero(words != np.frombuffer(emptied, np.int32))
    (flags,) = np.flatnonzero(words >> 8 == frame >> 8)
    call("b3ApplyExternalTorque", command, 0, -1, vector, pybullet.WORLD_FRAME)
    found = {
        "entries": 4 * int(entries),
        "bodies": _find(filled, body),
        "links": _find(filled, link),
        "vectors": _find(filled, vector),
        "points": _find(filled, point),
        "flags": 4 * int(flags),
        "force_flag": int(words[flags] - frame) + pybullet.WORLD_FRAME,
        "torque_flag": int(np.frombuffer(peek(base, _SEARCH), np.int32)[flags]),
    }
    capacity = (found["links"] - found["bodies"]) // 4
    starts = [found[name] for name in ("links", "vectors", "points", "flags")]
    if capacity < 6 or (np.diff(starts) < capacity * np.array([4, 24, 24])).any():
        raise UnsupportedError("the force arrays are not packed as expected")
    return found | {"capacity": capacity}


def _probe_state(client: CompiledClient) -> dict[str, int]:
    velocity = [7.7, 8.8, 9.9]
    command = client.command("b3CreatePoseCommandInit", 0)
    call("b3CreatePoseCommandSetBaseLinearVelocity", command, velocity)
    client.send(command)
    client.send(client.command("b3RequestActualStateCommandInit", 0))
    memory = peek(command_address(client), _SEARCH)
    pose = _find(memory, [*_PLACES[0], 0.0, 0.0, 0.0, 1.0])
    return {"pose": pose, "motion": pose + _find(memory[pose:], velocity)}


def _check_layout(client: CompiledClient, layout: Layout) -> None:
    """Push two free balls in one command; compare with Newton's law and a known contact."""
    base = client.command("b3ApplyExternalForceCommandInit").value or 0
    loads = np.arange(1.0, 13.0).reshape(2, 2, 3)
    for offset, values in (
        (layout.entries, np.array(4, np.int32)),
        (layout.bodies, np.array([0, 0, 1, 1], np.int32)),
        (layout.links, np.full(4, -1, np.int32)),
        (layout.flags, np.array([layout.force_flag, layout.torque_flag] * 2, np.int32)),
        (layout.vectors, loads),
        (layout.points, np.repeat(_PLACES[:2], 2, axis=0)),
    ):
        ctypes.memmove(base + offset, values.tobytes(), values.nbytes)
    client.send(c_void_p(base))
    client.send(client.command("b3InitStepSimulationCommand"))
    for body in (0, 1):
        client.send(client.command("b3RequestActualStateCommandInit", body))
        position = np.frombuffer(peek(base + layout.pose, 24))
        velocity, turning = np.frombuffer(peek(base + layout.motion, 48)).reshape(2, 3)
        expected = _DT * (loads[body, 0] - (0, 0, GRAVITY))
        gaps = velocity - expected, position - _PLACES[body] - _DT * expected
        if not np.abs([*gaps, 0.1 * turning - _DT * loads[body, 1]]).max() < 1e-6:
            raise UnsupportedError("a pushed body did not move as it should")
    client.send(client.command("b3InitRequestContactPointInformation"))
    contacts = client.contacts
    call("b3GetContactPointInformation", client.handle, byref(contacts))
    points = [contacts.points[k] for k in range(2)] if contacts.count == 2 else []
    found = sorted((*sorted(point.bodies), round(point.distance, 6)) for point in points)
    if found != [(2, 3, -0.1), (2, 4, -0.1)]:
        raise UnsupportedError("two known contacts were not reported")


def _test_scene() -> list[BodyGroup]:
    """Two free balls, and a third that is sunk 0.1 m into each of two floors."""
    ball, plane = (
        (Primitive(kind, kind, size, np.zeros(3), np.eye(3)),)
        for kind, size in (("sphere", (0.5,)), ("plane", ()))
    )
    return [
        # The moments are those that Bullet gives such a ball, so they hold from the first step.
        BodyGroup(ball, _PLACES, np.tile([1.0, 0.1, 0.1, 0.1], (3, 1)), filter=None),
        BodyGroup(plane, np.zeros((2, 3)), np.zeros((2, 4))),
    ]


@functools.cache
def find_layout() -> Layout | str:
    """The layout of this build of pybullet, or the reason why the compiled engine cannot run."""
    if pybullet.getAPIVersion() != _API_VERSION or ctypes.sizeof(c_void_p) != 8:
        return "it is another version of the C API, or not a 64-bit build"
    client = None
    try:
        addresses = {
            field: ctypes.cast(function(name), c_void_p).value or 0
            for field, name in _FUNCTIONS.items()
        }
        client = CompiledClient()
        client.build(_test_scene(), _DT)
        offsets = _probe_state(client) | _probe_forces(client)
        layout = Layout(**addresses, **offsets)
        client.build(_test_scene(), _DT)
        _check_layout(client, layout)
    except (UnsupportedError, OSError, AttributeError, ValueError) as error:
        return str(error)
    finally:
        if client:
            client.close()
    return layout


@intrinsic
def _invoke(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call a C function on a tuple of arguments. The result means something only if a pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        prototype = ir.FunctionType(ir.IntType(64), [value.type for value in unpacked])
        return builder.call(builder.inttoptr(values[0], prototype.as_pointer()), unpacked)

    return types.int64(types.int64, arguments), generate


@intrinsic
def _pointer(typing_context: Any, address: Any, dtype: Any) -> Any:
    """An address as an indexable pointer to a NumPy scalar type."""
    result = types.CPointer(dtype.instance_type)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(result))

    return result(types.int64, dtype), generate


@inlined
def _submit(api: Row, command: int) -> None:
    _invoke(api.submit, (api.client, command))


@inlined
def _apply_loads(api: Row, loads: Rows) -> None:
    bodies = _pointer(api.command + api.bodies, np.int32)
    links = _pointer(api.command + api.links, np.int32)
    flags = _pointer(api.command + api.flags, np.int32)
    vectors = _pointer(api.command + api.vectors, np.float64)
    points = _pointer(api.command + api.points, np.float64)
    batch = api.capacity // 2
    for first in range(0, len(loads), batch):
        size = min(batch, len(loads) - first)
        _invoke(api.begin_forces, (api.client,))
        _pointer(api.command + api.entries, np.int32)[0] = 2 * size
        for k in range(size):
            load = loads[first + k]
            bodies[2 * k] = bodies[2 * k + 1] = first + k
            links[2 * k] = links[2 * k + 1] = -1
            flags[2 * k], flags[2 * k + 1] = api.force_flag, api.torque_flag
            for axis in range(3):
                vectors[6 * k + axis] = load.force[axis]
                vectors[6 * k + 3 + axis] = load.torque[axis]
                points[6 * k + axis] = load.point[axis]
        _submit(api, api.command)


@inlined
def _set_parameter(api: Row, setter: int, value: float) -> None:
    _invoke(setter, (_invoke(api.begin_parameters, (api.client,)), value))
    _submit(api, api.command)


@inlined
def _read_states(api: Row, bodies: Rows) -> None:
    pose = _pointer(api.command + api.pose, np.float64)
    motion = _pointer(api.command + api.motion, np.float64)
    for number, body in enumerate(bodies):
        _submit(api, _invoke(api.begin_state, (api.client, np.int32(number))))
        for axis in range(3):
            body.position[axis] = pose[axis]
            body.velocity[axis] = motion[axis]
            body.angular_velocity[axis] = motion[3 + axis]
        for axis in range(4):
            body.orientation[axis] = pose[3 + axis]


@inlined
def _read_contacts(api: Row, log: ContactLog, world: int, tick: int) -> None:
    _submit(api, _invoke(api.begin_contacts, (api.client,)))
    _invoke(api.get_contacts, (api.client, api.contact_list))
    first = _pointer(api.contact_list + _LIST_POINTS, np.int64)[0]
    for k in range(_pointer(api.contact_list, np.int32)[0]):
        data = first + k * _POINT_SIZE
        bodies, place = _pointer(data + _BODIES, np.int32), _pointer(data + _ON_A, np.float64)
        point = ContactPoint(
            body_a=np.int64(bodies[0]),
            body_b=np.int64(bodies[1]),
            distance=_pointer(data + _DISTANCE, np.float64)[0],
            force=_pointer(data + _FORCE, np.float64)[0],
            position=(place[0], place[1], place[2]),
        )
        note_point(log, world, tick, point)


class CompiledStep(NamedTuple):
    apis: Rows  # (worlds,)
    loads: Rows
    contacts: ContactLog
    divider: StepDivider

    @classmethod
    def of(
        cls,
        clients: list[CompiledClient],
        layout: Layout,
        loads: Rows,
        log: ContactLog,
        divider: StepDivider,
    ) -> Self:
        rows = [
            (*layout, each.handle.value, command_address(each), ctypes.addressof(each.contacts))
            for each in clients
        ]
        return cls(np.array(rows, _API), loads, log, divider)

    @kernel
    def step(self, world: int, tick: int) -> None:
        api, widen = self.apis[world], (tick + 1) % WIDEN_EVERY == 0
        bodies = self.contacts.bodies[world]
        parts = count_parts(self.divider, world, bodies, self.loads)
        if parts > 1:
            _set_parameter(api, api.set_time_step, self.divider.dt / parts)
        for part in range(parts):
            for robot in range(len(bodies) if part else 0):
                write(self.loads[robot].point, read(bodies[robot].position))
            _apply_loads(api, self.loads)
            if widen:
                _set_parameter(api, api.set_threshold, WIDE_THRESHOLD)
            _submit(api, _invoke(api.begin_step, (api.client,)))
            if widen:
                _set_parameter(api, api.set_threshold, CONTACT_THRESHOLD)
            _read_states(api, bodies)
            _read_contacts(api, self.contacts, world, tick + 1)
        if parts > 1:
            _set_parameter(api, api.set_time_step, self.divider.dt)
