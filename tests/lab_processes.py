"""`serve` and its clients as processes, on 127.0.0.1 and on ports that the system gives."""

import os
import selectors
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import bulletswarm as bs

ROOT = Path(__file__).parents[1]
PATIENCE = 240  # s; the first process may have to compile


@contextmanager
def process(*arguments, folder, **options):
    """It is killed if it takes too long, which ends any wait for its output."""
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, cwd=folder, env=variables, text=True, **streams | options) as p:
        timer = threading.Timer(PATIENCE, p.kill)
        timer.start()
        try:
            yield p
        finally:
            timer.cancel()
            p.kill()


@contextmanager
def served(scenario, count, folder, *arguments):
    """Gives the `uris`, and afterwards the `run` and what it `said`."""
    command = "-m", "bulletswarm", "serve", scenario, "--host", "127.0.0.1", "--port", 0
    with process(*command, "--out", "served", *arguments, folder=folder) as server:
        lab = SimpleNamespace(uris=[server.stdout.readline().strip() for _ in range(count)])
        assert all(uri.startswith("udp://127.0.0.1:") for uri in lab.uris), server.stderr.read()
        lab.process = server
        yield lab
        server.terminate()
        printed, lab.said = server.communicate()
        assert (server.returncode, printed) == (0, ""), lab.said
        lab.run = bs.Run.load(folder / "served")


def address_of(uri):
    return "127.0.0.1", int(uri.rpartition(":")[2])


@contextmanager
def relay(uri):
    """Stands between a client and one drone. Its `change` may alter a datagram, or drop it."""
    with ExitStack() as stack:
        near, far = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
        selector, done = stack.enter_context(selectors.DefaultSelector()), threading.Event()
        for end in (near, far):
            end.bind(("127.0.0.1", 0))
            selector.register(end, selectors.EVENT_READ)
        link = SimpleNamespace(uri=f"udp://127.0.0.1:{near.getsockname()[1]}", change=bytes)

        def carry():
            goals = {far: address_of(uri)}
            while not done.is_set():
                for key, _ in selector.select(0.1):
                    datagram, goals[key.fileobj] = key.fileobj.recvfrom(64)
                    other = far if key.fileobj is near else near
                    if datagram := link.change(datagram):
                        other.sendto(datagram, goals[other])

        thread = threading.Thread(target=carry)
        thread.start()
        stack.callback(thread.join)
        stack.callback(done.set)
        yield link
