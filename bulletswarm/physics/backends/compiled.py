"""The engine that steps PyBullet from a kernel, through its C API and its command's memory."""

import ctypes
from typing import Any, NamedTuple, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bulletswarm.arrays import Row, Rows
from bulletswarm.kernels import inlined, kernel
from bulletswarm.physics.backends.capi import CompiledClient, ContactData, ContactList
from bulletswarm.physics.backends.layout import Layout, command_address
from bulletswarm.physics.contacts import ContactLog, ContactPoint, note_point
from bulletswarm.physics.scene import CONTACT_THRESHOLD, WIDE_THRESHOLD, WIDEN_EVERY

_POINT_SIZE, _LIST_POINTS = ctypes.sizeof(ContactData), ContactList.points.offset
_BODIES, _ON_A = ContactData.bodies.offset, ContactData.on_a.offset
_DISTANCE, _FORCE = ContactData.distance.offset, ContactData.force.offset
# Addresses come as integers, so that the kernels can be cached.
_API = np.dtype([(name, "i8") for name in (*Layout._fields, "client", "command", "contact_list")])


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
def _set_threshold(api: Row, value: float) -> None:
    _invoke(api.set_threshold, (_invoke(api.begin_parameters, (api.client,)), value))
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

    @classmethod
    def of(
        cls, clients: list[CompiledClient], layout: Layout, loads: Rows, log: ContactLog
    ) -> Self:
        rows = [
            (*layout, each.handle.value, command_address(each), ctypes.addressof(each.contacts))
            for each in clients
        ]
        return cls(np.array(rows, _API), loads, log)

    @kernel
    def step(self, world: int, tick: int) -> None:
        api, widen = self.apis[world], (tick + 1) % WIDEN_EVERY == 0
        _apply_loads(api, self.loads)
        if widen:
            _set_threshold(api, WIDE_THRESHOLD)
        _submit(api, _invoke(api.begin_step, (api.client,)))
        if widen:
            _set_threshold(api, CONTACT_THRESHOLD)
        _read_states(api, self.contacts.bodies[world])
        _read_contacts(api, self.contacts, world, tick + 1)
