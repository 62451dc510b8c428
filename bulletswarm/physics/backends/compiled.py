"""The engine that runs a whole control period in numba, over PyBullet's C API."""

import ctypes

import numpy as np

from bulletswarm.arrays import Floats, Ints
from bulletswarm.physics.backends.capi import CompiledClient, ContactList, ContactPoint
from bulletswarm.physics.backends.layout import Layout, command_address
from bulletswarm.physics.contacts import note_point
from bulletswarm.physics.native import invoke, pointer
from bulletswarm.physics.period import (
    CONTACT_THRESHOLD,
    WIDE_THRESHOLD,
    WIDEN_EVERY,
    begin_period,
    compute_loads,
    end_period,
)
from bulletswarm.physics.state import State
from bulletswarm.physics.tables import Record, Records, Tables
from bulletswarm.physics.vectors import kernel, routine

_POINT_SIZE, _LIST_POINTS = ctypes.sizeof(ContactPoint), ContactList.points.offset
_BODIES, _ON_A = ContactPoint.bodies.offset, ContactPoint.on_a.offset
_DISTANCE, _FORCE = ContactPoint.distance.offset, ContactPoint.force.offset
_LINK = np.dtype([(name, "i8") for name in (*Layout._fields, "client", "command", "contact_list")])


def make_links(clients: list[CompiledClient], layout: Layout) -> Records:
    """What the kernel needs to know of each client."""
    rows = [
        (*layout, client.handle.value, command_address(client), ctypes.addressof(client.contacts))
        for client in clients
    ]
    return np.array(rows, _LINK)


@routine
def _apply_loads(link: Record, loads: Records) -> None:
    bodies = pointer(link.command + link.bodies, np.int32)
    links = pointer(link.command + link.links, np.int32)
    flags = pointer(link.command + link.flags, np.int32)
    vectors = pointer(link.command + link.vectors, np.float64)
    points = pointer(link.command + link.points, np.float64)
    batch = link.capacity // 2
    for first in range(0, len(loads), batch):
        size = min(batch, len(loads) - first)
        invoke(link.begin_forces, (link.client,))
        pointer(link.command + link.entries, np.int32)[0] = 2 * size
        for k in range(size):
            load = loads[first + k]
            bodies[2 * k] = bodies[2 * k + 1] = first + k
            links[2 * k] = links[2 * k + 1] = -1
            flags[2 * k], flags[2 * k + 1] = link.force_flag, link.torque_flag
            for axis in range(3):
                vectors[6 * k + axis] = load.force[axis]
                vectors[6 * k + 3 + axis] = load.torque[axis]
                points[6 * k + axis] = load.point[axis]
        invoke(link.submit, (link.client, link.command))


@routine
def _set_threshold(link: Record, value: float) -> None:
    invoke(link.set_threshold, (invoke(link.begin_parameters, (link.client,)), value))
    invoke(link.submit, (link.client, link.command))


@routine
def _read_states(link: Record, robots: Records) -> None:
    pose = pointer(link.command + link.pose, np.float64)
    motion = pointer(link.command + link.motion, np.float64)
    for body, robot in enumerate(robots):
        invoke(link.submit, (link.client, invoke(link.begin_state, (link.client, np.int32(body)))))
        for axis in range(3):
            robot.position[axis] = pose[axis]
            robot.velocity[axis] = motion[axis]
            robot.spin[axis] = motion[3 + axis]
        for axis in range(4):
            robot.orientation[axis] = pose[3 + axis]


@routine
def _read_contacts(link: Record, tables: Tables, copy: int) -> None:
    invoke(link.submit, (link.client, invoke(link.begin_contacts, (link.client,))))
    invoke(link.get_contacts, (link.client, link.contact_list))
    first = pointer(link.contact_list + _LIST_POINTS, np.int64)[0]
    for k in range(pointer(link.contact_list, np.int32)[0]):
        point = first + k * _POINT_SIZE
        bodies, place = pointer(point + _BODIES, np.int32), pointer(point + _ON_A, np.float64)
        distance = pointer(point + _DISTANCE, np.float64)[0]
        force = pointer(point + _FORCE, np.float64)[0]
        a, b = np.int64(bodies[0]), np.int64(bodies[1])
        note_point(tables, copy, a, b, distance, force, (place[0], place[1], place[2]))


@kernel
def advance(links: Records, tables: Tables, state: State, commands: Floats, pairs: Ints) -> bool:
    """One control period of every copy. False if a command or a state is unsound."""
    if not begin_period(tables, state, commands, pairs):
        return False
    model = tables.model[0]
    for copy, link in enumerate(links):
        for _ in range(model.substeps):
            compute_loads(tables, state.powered, copy)
            _apply_loads(link, tables.loads)
            widen = tables.copies[copy].step % WIDEN_EVERY == 0
            if widen:
                _set_threshold(link, WIDE_THRESHOLD)
            invoke(link.submit, (link.client, invoke(link.begin_step, (link.client,))))
            if widen:
                _set_threshold(link, CONTACT_THRESHOLD)
            _read_states(link, tables.robots[copy * model.count : (copy + 1) * model.count])
            _read_contacts(link, tables, copy)
    return end_period(tables, state)
