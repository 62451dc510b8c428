"""Finds where this build of pybullet keeps its bodies in memory.

The C API takes longer to read a state and apply a force than Bullet takes to integrate them, and
it rounds a pose that is moved to another world. So the compiled engine goes to the bodies. It finds
them by sending marked values through the API and looking for those, by reads that fail rather than
crash. A build that is laid out otherwise is left to the binding.
"""

import ctypes
import functools
import os
import sys
from collections.abc import Iterator
from ctypes import byref
from typing import Any, NamedTuple

import numpy as np

from bulletswarm.core.arrays import Ints
from bulletswarm.jit.native import address_of
from bulletswarm.physics.backends.capi import CompiledClient, call, function
from bulletswarm.physics.backends.quiet import pybullet
from bulletswarm.physics.scene import BodyGroup
from bulletswarm.robots.urdf import Primitive

_API_VERSION = 202010061  # the function signatures in use here are this version's
_PAGE = 4096  # bytes
_LOWEST, _HIGHEST = 2**16, 2**57  # addresses
_PLACES = np.array([[1.2345, 2.3456, 3.4567], [4.0, 5.0, 6.0], [0.0, 0.0, 0.4]])

# What Bullet's headers fix, in bytes. A vector has four doubles, and a matrix is three of them.
VECTOR = 32
DATA = 8  # an object's pointer to its private data
_OBJECTS = 24  # a world's pointer to its array of bodies
# The size of a buffer in a client's data, before its pointer to the server: on macOS and elsewhere.
# The smaller is tried first, so that a search never starts beyond the end of the data.
_STREAM_SIZES = (2**20, 8 * 2**20)
SEARCH = 2**13  # more than a body's size, or that of a server's data
NEAR_STREAM = 2**17  # more than all else in a client's data


class Offsets(NamedTuple):
    """The offsets of a btRigidBody's members, in bytes."""

    basis: int  # the rotation's rows, and then the position
    tensor: int  # the inverse inertia in the world frame, then velocity and angular velocity
    moments: int  # the inverse moments of inertia, then force and torque


class Functions(NamedTuple):
    """The C functions that kernels call. Their addresses are integers, so kernels can be cached."""

    b3SubmitClientCommand: int
    b3InitStepSimulationCommand: int
    b3InitRequestContactPointInformation: int
    b3GetContactPointInformation: int
    b3InitPhysicsParamCommand: int
    b3PhysicsParamSetTimeStep: int
    b3PhysicsParamSetContactBreakingThreshold: int
    b3InitRequestPhysicsParamCommand: int
    b3SubmitClientCommandAndWaitStatus: int
    b3GetStatusPhysicsSimulationParameters: int
    b3CreatePoseCommandInit: int
    b3CreatePoseCommandSetBasePosition: int
    b3CreatePoseCommandSetBaseOrientation: int
    b3InitChangeDynamicsInfo: int
    b3ChangeDynamicsInfoSetMass: int
    b3ChangeDynamicsInfoSetLocalInertiaDiagonal: int
    b3ChangeDynamicsInfoSetActivationState: int


Route = tuple[int, ...]  # from an address, the offsets of one pointer after another


class MemoryLayout(NamedTuple):
    """All that the compiled engine has to know of one build of pybullet."""

    functions: Functions
    offsets: Offsets
    server: Route  # from a client to its server's data
    bodies: Route  # from there to the array of bodies
    stream_size: int  # bytes


class UnsupportedError(Exception):
    """This build of pybullet is not laid out as the compiled engine needs."""


def peek(address: int, size: int) -> bytes:
    """Read memory as far as it is readable. It goes through a pipe, which reports a bad address."""
    found = b""
    reader, writer = os.pipe()
    try:
        while _LOWEST < address < _HIGHEST and len(found) < size:
            start = address + len(found)
            length = min(size - len(found), _PAGE - start % _PAGE)
            written = os.write(writer, (ctypes.c_char * length).from_address(start))
            found += os.read(reader, written)
    except OSError:
        pass
    finally:
        os.close(reader)
        os.close(writer)
    return found


def follow(address: int, route: Route) -> int:
    """Follow a route of pointers. Returns zero if it leads nowhere."""
    for offset in route:
        address = int.from_bytes(peek(address + offset, 8), sys.byteorder) if address else 0
    return address


def pointers(address: int, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Yield the offset and value of each word that could be a pointer."""
    memory = peek(address + start, stop - start)
    words = np.frombuffer(memory, np.uint64, len(memory) // 8)
    for index in np.flatnonzero((words > _LOWEST) & (words < _HIGHEST) & (words % 8 == 0)).tolist():
        yield start + 8 * index, int(words[index])


def _find(memory: bytes, marker: Any) -> int:
    if (offset := memory.find(np.asarray(marker, float).tobytes())) < 0:
        raise UnsupportedError("a marked value was not found")
    return offset


def _find_routes(client: int) -> tuple[Route, Route, int]:
    """Search from a client's address for the first ball. Returns the end of a `MemoryLayout`."""
    data = follow(client, (DATA,))
    for stream_size in _STREAM_SIZES:
        for to_server, server in pointers(data, stream_size, stream_size + NEAR_STREAM):
            for to_world, world in pointers(follow(server, (DATA,)), 0, SEARCH):
                if _PLACES[0].tobytes() in peek(follow(world, (_OBJECTS, 0)), 5 * VECTOR):
                    return (DATA, to_server, DATA), (to_world, _OBJECTS), stream_size
    raise UnsupportedError("the bodies were not found")


def _find_offsets(client: CompiledClient, body: int) -> Offsets:
    """Find a body's members by marking the first ball's. It is turned 120° about the diagonal."""
    velocity, force, torque = [7.7, 8.8, 9.9], [1.1, 2.2, 3.3], [4.4, 5.5, 6.6]
    client.launch(0, _PLACES[0].tolist(), [0.5] * 4, velocity)
    for name, *load in (("Force", force, _PLACES[0].tolist()), ("Torque", torque)):
        command = client.command("b3ApplyExternalForceCommandInit")
        call(f"b3ApplyExternal{name}", command, 0, -1, *load, pybullet.WORLD_FRAME)
        client.send(command)
    memory = peek(body, SEARCH)
    offsets = Offsets(
        basis=_find(memory, _PLACES[0]) - 3 * VECTOR,
        tensor=_find(memory, velocity) - 3 * VECTOR,
        moments=_find(memory, force) - VECTOR,
    )
    expected: Any = np.eye(3)[[2, 0, 1]], [*(10 * np.eye(3)), velocity], [[10] * 3, force, torque]
    for offset, vectors in zip(offsets, expected, strict=True):
        found = np.frombuffer(memory, np.float64, 4 * len(vectors), offset).reshape(-1, 4)
        if not np.allclose(found[:, :3], vectors):
            raise UnsupportedError("a body's parts are not in the order expected")
    return offsets


def _check_step(client: CompiledClient, layout: MemoryLayout) -> None:
    """Check that a step makes the second ball fall, and that the third touches both floors."""
    client.send(client.command("b3InitStepSimulationCommand"))
    ball = body_addresses(layout, client, 2)[1] + layout.offsets.basis
    if not 0 < _PLACES[1, 2] - np.frombuffer(peek(int(ball) + 3 * VECTOR, 24))[2] < 0.01:
        raise UnsupportedError("a body did not move as it should")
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
def find_layout() -> MemoryLayout | str:
    """The layout of this build of pybullet, or the reason why the compiled engine cannot run."""
    if pybullet.getAPIVersion() != _API_VERSION or ctypes.sizeof(ctypes.c_void_p) != 8:
        return "it is another version of the C API, or not a 64-bit build"
    client = None
    try:
        functions = Functions(*(address_of(function(name)) for name in Functions._fields))
        client = CompiledClient.take()
        client.build(_test_scene(), 0.01)
        server, bodies, stream_size = _find_routes(client.address)
        offsets = _find_offsets(client, follow(client.address, (*server, *bodies, 0)))
        layout = MemoryLayout(functions, offsets, server, bodies, stream_size)
        _check_step(client, layout)
    except (UnsupportedError, OSError, AttributeError, ValueError) as error:
        return str(error)
    finally:
        if client:
            client.release()
    return layout


def body_addresses(layout: MemoryLayout, client: CompiledClient, count: int) -> Ints:
    """The addresses of the first bodies, by id. They hold until the client's next `build`."""
    array = follow(client.address, (*layout.server, *layout.bodies))
    return np.frombuffer(peek(array, 8 * count), np.int64)
