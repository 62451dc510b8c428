"""Gives back the memory that a client has filled in and may never use: 23 MB of its 24.

Linux makes such pages anew, as zeros, if they are touched. Two buffers hold only zeros anyway. Two
pools hold a list of their free places, which a zero ends, and Bullet then takes from the heap.
"""

import ctypes
import functools
import mmap
import sys
from weakref import WeakSet

import numpy as np

from bulletswarm.physics.backends.capi import CompiledClient
from bulletswarm.physics.backends.layout import (
    DATA,
    NEAR_STREAM,
    SEARCH,
    STREAM,
    Layout,
    Route,
    follow,
    peek,
    pointers,
)

_POOLS = (16, 32)  # bytes, to a collision configuration's two pointers
_POOL_MEMORY, _POOL_PLACES = 24, 4096  # bytes, to a pool's pointer; and its length
_KEPT = 2**15  # bytes of a pool
_PLUGINS = 2**10  # bytes; more than the size of the plugins' data
_routes: dict[str, Route] = {}  # from a server's data. What they lead to is checked at each use.
_trimmed: WeakSet[CompiledClient] = WeakSet()


def trim(layout: Layout, client: CompiledClient) -> None:
    """Call it after each `build`, before the first step."""
    if sys.platform != "linux":
        return
    server = follow(client.address, layout.server)
    if not _routes:
        _find_routes(layout, client)
    for offset in _POOLS:
        pool = follow(server, (*_routes["configuration"], offset))
        if size := _untouched_size(pool):
            _give_back(follow(pool, (_POOL_MEMORY,)) + _KEPT, size - _KEPT)
    world = follow(server, layout.bodies[:1])
    _, _, _, used, room = np.frombuffer(peek(world, 20), np.int32).tolist()  # its array of bodies
    _give_back(follow(server, layout.bodies) + 8 * used, 8 * (room - used))
    if client not in _trimmed:
        _trimmed.add(client)
        for owner in (client.address, follow(server, _routes["twin"])):
            start, size = follow(owner, (DATA,)) + NEAR_STREAM, STREAM - NEAR_STREAM
            buffer = (ctypes.c_int64 * (size // 8)).from_address(start)
            if follow(owner, layout.server) == server and not np.frombuffer(buffer, "i8").any():
                _give_back(start, size)


def _find_routes(layout: Layout, client: CompiledClient) -> None:
    """The plugins have a twin of the client, which leads to the same server."""
    server = follow(client.address, layout.server)
    held = list(pointers(server, 0, SEARCH))
    pools = ((at,) for at, owner in held if _untouched_size(follow(owner, _POOLS[:1])))
    twins = [
        (inner, at)
        for at, owner in held
        for inner, twin in pointers(owner, 0, _PLUGINS)
        if twin != client.address and follow(twin, layout.server) == server
    ]
    _routes.update(configuration=next(pools, ()), twin=min(twins, default=())[::-1])


def _untouched_size(pool: int) -> int:
    """In bytes; zero unless this is a pool from which nothing has been taken."""
    place, places, free = np.frombuffer(peek(pool, 12).ljust(12, b"\0"), np.int32).tolist()
    return place * places if places == free == _POOL_PLACES else 0


def _give_back(start: int, size: int) -> None:
    """The whole pages of a span."""
    first, last = -(-start // mmap.PAGESIZE), (start + size) // mmap.PAGESIZE
    pages = ctypes.c_void_p(first * mmap.PAGESIZE), ctypes.c_size_t((last - first) * mmap.PAGESIZE)
    if last > first:
        _libc().madvise(*pages, mmap.MADV_DONTNEED)


@functools.cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)
