"""Where jobs run: in processes, so that a controller which kills one harms no other run."""

import os
import pickle
import socket
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar

from bulletswarm.errors import BreakdownError, InputError, import_extra
from bulletswarm.studies.comparison.sources import Job, simulator_digest
from bulletswarm.studies.comparison.store import RESUME, RunResult

Tag = TypeVar("Tag")
_ATTEMPTS = 2  # one death may be an accident, such as a kill from outside
# Threaded sums round differently, and the results must not depend on the machine's cores.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_BACKLOG = 128  # jobs sent beyond the workers' threads; an adaptive cluster grows by these
# On a Dask worker, one for each command, as a process keeps the controllers that it has imported.
_pools: dict[str, "WorkerPool"] = {}


class Worker:
    """One process. Not multiprocessing's: a Dask worker is a daemon, which may not have those."""

    def __init__(self) -> None:
        self.has_started = False
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={
                **os.environ,
                **_ONE_THREAD,
                "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            },
            start_new_session=True,  # Ctrl-C is for the command, which then closes the pool
        )

    def ask(self, job: Job) -> RunResult | InputError | None:
        """None if the process has died."""
        try:
            if not self.has_started:
                pickle.load(self.process.stdout)
                self.has_started = True
            pickle.dump(job, self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return None

    def stop(self) -> int:
        """Returns the exit status."""
        with suppress(OSError):
            self.process.stdin.close()
        if self.has_started:  # it leaves by itself, and clears its files away
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(2.0)
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()
        return self.process.returncode


class WorkerPool:
    """Keeps a process for each thread that calls `run` at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[Worker] = []
        self._busy: set[Worker] = set()
        self._closed = False

    def run(self, job: Job) -> RunResult:
        """Raises InputError if this machine lacks what the job needs."""
        for attempt in range(_ATTEMPTS):
            with self._lock:
                if self._closed:
                    raise BreakdownError("The comparison was stopped.")
                worker = self._idle.pop() if self._idle and not attempt else Worker()
                self._busy.add(worker)
            reply = worker.ask(job)
            with self._lock:
                self._busy.remove(worker)
                if reply is not None:
                    self._idle.append(worker)
            if isinstance(reply, InputError):
                raise reply
            if reply is not None:
                return reply
            status = worker.stop()
        if not worker.has_started:
            raise BreakdownError(f"A process for the runs could not start (exit status {status}).")
        cause = f"signal {-status}" if status < 0 else f"exit status {status}"
        return RunResult("crashed", f"its process died twice, with {cause}")

    def run_all(
        self, jobs: Iterable[tuple[Tag, Job]], size: int
    ) -> Iterator[tuple[Tag, RunResult]]:
        """Results as they come, from `size` processes."""
        waiting = iter(jobs)
        running: dict[Future[RunResult], Tag] = {}
        threads = ThreadPoolExecutor(size)
        try:
            while True:
                for tag, job in islice(waiting, 2 * size - len(running)):
                    running[threads.submit(self.run, job)] = tag
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def stop_idle(self) -> None:
        with self._lock:
            idle, self._idle = self._idle, []
        for worker in idle:
            worker.stop()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            busy = list(self._busy)
        self.stop_idle()
        for worker in busy:
            worker.stop()


class Cluster:
    """A pool on each worker of a Dask cluster."""

    def __init__(self, address: str) -> None:
        self._dask = import_extra("distributed", "cluster", "--scheduler")
        self._address, self._token = address, os.urandom(8).hex()
        if not address.strip():  # Dask would start a cluster of its own
            raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
        try:
            self._client = self._dask.Client(address, set_as_default=False)
        except Exception as error:
            raise InputError(
                f"--scheduler {address}: cannot connect ({error}). Check that `dask scheduler` "
                "runs there, and give its address as tcp://HOST:PORT."
            ) from error

    def run_all(self, jobs: Iterable[tuple[Tag, Job]]) -> Iterator[tuple[Tag, RunResult]]:
        """Results as they come. The jobs of a worker that is lost go to the others."""
        try:
            yield from self._stream(iter(jobs))
        except (InputError, BreakdownError):
            raise
        except (Exception, CancelledError) as error:
            raise BreakdownError(
                f"The cluster at {self._address} failed: {type(error).__name__}: {error}. Check "
                f"that it runs, and that its scheduler and workers have bulletswarm. {RESUME}"
            ) from error

    def _stream(self, waiting: Iterator[tuple[Tag, Job]]) -> Iterator[tuple[Tag, RunResult]]:
        client, running = self._client, dict[Any, Tag]()
        if not client.nthreads():
            warnings.warn(f"{self._address} has no workers yet; waiting for one", stacklevel=1)
        arrivals = self._dask.as_completed(loop=client.loop)
        while True:
            room = _BACKLOG + sum(client.nthreads().values()) - len(running)
            for tag, job in islice(waiting, max(room, 0)):
                sent = replace(job, simulator=simulator_digest())
                future = client.submit(_run_on_node, self._token, sent, pure=False)
                running[future] = tag
                arrivals.add(future)
            if not running:
                return
            for future in arrivals.next_batch():
                try:
                    result = future.result()
                except self._dask.KilledWorker:
                    result = RunResult("crashed", "every Dask worker that took it died")
                yield running.pop(future), result

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(Exception):
                self._client.run(_close_pool, self._token, on_error="ignore")
        self._client.close()


def _run_on_node(token: str, job: Job) -> RunResult:
    if token not in _pools:
        for pool in list(_pools.values()):  # a command that was killed has left its own behind
            pool.stop_idle()
    try:
        return _pools.setdefault(token, WorkerPool()).run(job)
    except InputError as error:
        host = socket.gethostname()
        raise InputError(f"The Dask worker on {host} is unfit: {error} {RESUME}") from None


def _close_pool(token: str) -> None:
    _pools.setdefault(token, WorkerPool()).close()  # it stays, to turn away late jobs
