"""A Dask node on 127.0.0.1: a scheduler, or a worker of the scheduler whose address is given.

It prints its address once it is ready.
"""

import asyncio
import sys

from distributed import Scheduler, Worker

LOCAL = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}


def stay_local(event, arguments):
    """Dask may look for this machine's outward address by connecting a socket."""
    address = arguments[1] if event in ("socket.connect", "socket.bind") else None
    if isinstance(address, tuple) and address[0] != "127.0.0.1":
        raise OSError(f"{address} is not on this machine")


async def serve(address=None):
    node = Worker(address, nthreads=1, memory_limit=0, **LOCAL) if address else Scheduler(**LOCAL)
    async with node:
        print(node.address, flush=True)
        await node.finished()


if __name__ == "__main__":
    sys.addaudithook(stay_local)
    asyncio.run(serve(*sys.argv[1:]))
