"""Gives back the memory that a client has filled in and may never use: 23 MB of its 24.

Linux makes such pages anew, as zeros, if they are touched. Two buffers hold only zeros anyway. Two
pools hold a list of their free places, which a zero ends, and Bullet then takes from the heap.

The pools are found by following pointers, and a wrong guess would zero live memory. So only builds
on which this has been tested are trimmed, and `BULLETSWARM_TRIM_MEMORY=0` turns it off.
"""

import ctypes
import functools
import importlib.metadata
import mmap
import os
import platform
import sys
from collections.abc import Callable
from itertools import chain
from weakref import WeakSet

import numpy as np

from bulletswarm.physics.backends.capi import CompiledClient
from bulletswarm.physics.backends.layout import (
    DATA,
    NEAR_STREAM,
    SEARCH,
    MemoryLayout,
    Route,
    follow,
    peek,
    pointers,
)

_TESTED_VERSIONS = ("3.2.5", "3.2.6", "3.2.7")  # on Linux for x86-64
_POOLS = (16, 32)  # bytes, to a collision configuration's two pointers
_POOL_MEMORY = 24  # bytes, to a pool's pointer
_POOL_PLACES = 4096
_KEPT = 2**15  # bytes of a pool
_MOST_KEEPERS = 16  # clients that keep their pools, of 6 MB each
_PLUGINS = 2**10  # bytes; more than the size of the plugins' data
_routes: dict[str, Route] = {}  # from a server's data, as they were last found
_trimmed: WeakSet[CompiledClient] = WeakSet()


@functools.cache
def is_tested_build() -> bool:
    """Whether trimming is known to be safe with this pybullet on this system."""
    try:
        version = importlib.metadata.version("pybullet")
    except importlib.metadata.PackageNotFoundError:
        return False
    return (sys.platform, platform.machine()) == ("linux", "x86_64") and version in _TESTED_VERSIONS


def trim(layout: MemoryLayout, client: CompiledClient, short_lived: bool) -> None:
    """Give back a client's unused memory. Call it after each `build`, before the first step.

    Every build fills in the pools anew, which takes milliseconds if their pages have been given
    back. So a few clients of `short_lived` worlds keep them.
    """
    if os.environ.get("BULLETSWARM_TRIM_MEMORY") == "0" or not is_tested_build():
        return
    server = follow(client.address, layout.server)
    keepers = sum(other.keeps_pools for other in _trimmed if other is not client)
    client.keeps_pools = short_lived and keepers < _MOST_KEEPERS
    if not client.keeps_pools:
        _trim_pools(layout, server)
    if client not in _trimmed:
        _trim_buffers(layout, client, server)
        _trimmed.add(client)


def _trim_pools(layout: MemoryLayout, server: int) -> None:
    """Give back most of a world's two pools, and the spare room in its array of bodies."""
    owner = _find("pools", server, lambda found: _untouched_size(follow(found, _POOLS[:1])) > 0)
    for pool in (follow(owner, (offset,)) for offset in _POOLS):
        _give_back(follow(pool, (_POOL_MEMORY,)) + _KEPT, _untouched_size(pool) - _KEPT)
    world = follow(server, layout.bodies[:1])
    *_, used, room = np.frombuffer(peek(world, 20), np.int32).tolist()  # of its array of bodies
    _give_back(follow(server, layout.bodies) + 8 * used, 8 * (room - used))


def _trim_buffers(layout: MemoryLayout, client: CompiledClient, server: int) -> None:
    """Give back the two buffers that hold only zeros. No build touches them."""

    def is_twin(found: int) -> bool:
        """Whether this is the plugins' own client, which has the same server."""
        return found != client.address and follow(found, layout.server) == server

    for owner in filter(None, (client.address, _find("twin", server, is_twin))):
        start = follow(owner, (DATA,)) + NEAR_STREAM
        size = layout.stream_size - NEAR_STREAM
        if not np.ctypeslib.as_array((ctypes.c_int64 * (size // 8)).from_address(start)).any():
            _give_back(start, size)


def _find(name: str, server: int, is_right: Callable[[int], bool]) -> int:
    """Find an object one or two pointers from the server. Returns zero if there is none.

    A route may have worked only by the luck of the heap, so it is tried at each use.
    """
    if name in _routes and is_right(found := follow(server, _routes[name])):
        return found
    near = [((at,), found) for at, found in pointers(server, 0, SEARCH)]
    far = (
        ((*route, at), found) for route, held in near for at, found in pointers(held, 0, _PLUGINS)
    )
    for route, found in chain(near, far):
        if is_right(found):
            _routes[name] = route
            return found
    return 0


def _untouched_size(pool: int) -> int:
    """A pool's size in bytes, or zero unless it is a pool from which nothing has been taken."""
    place, places, free = np.frombuffer(peek(pool, 12).ljust(12, b"\0"), np.int32).tolist()
    return place * places if places == free == _POOL_PLACES else 0


def _give_back(start: int, size: int) -> None:
    """Return the whole pages within a span to the system."""
    first, last = -(-start // mmap.PAGESIZE), (start + size) // mmap.PAGESIZE
    pages = ctypes.c_void_p(first * mmap.PAGESIZE), ctypes.c_size_t((last - first) * mmap.PAGESIZE)
    if last > first:
        _libc().madvise(*pages, mmap.MADV_DONTNEED)


@functools.cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)
