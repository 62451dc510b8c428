"""Processes that fly jobs, so that a controller which kills one harms no other run."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

from bulletswarm.errors import BreakdownError, InputError
from bulletswarm.studies.comparison.jobs import Job
from bulletswarm.studies.comparison.results import Outcome

Tag = TypeVar("Tag")
_ATTEMPTS = 2  # one death may be an accident, such as a kill from outside
# Threaded sums round differently, and the results must not depend on the machine's cores.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


class _Pilot:
    """One process. Not multiprocessing's: a Dask worker is a daemon, which may not have those."""

    def __init__(self) -> None:
        self.has_started = False
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.flight"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={
                **os.environ,
                **_ONE_THREAD,
                "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            },
            start_new_session=True,  # Ctrl-C is for the command, which then dismisses the crew
        )

    def ask(self, job: Job) -> Outcome | InputError | None:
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

    def dismiss(self) -> int:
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


class Crew:
    """Keeps a process for each thread that calls `fly` at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Pilot] = []
        self._busy: set[_Pilot] = set()
        self._closed = False

    def fly(self, job: Job) -> Outcome:
        """Raises InputError if this machine lacks what the job needs."""
        for attempt in range(_ATTEMPTS):
            with self._lock:
                if self._closed:
                    raise BreakdownError("The comparison was stopped.")
                pilot = self._idle.pop() if self._idle and not attempt else _Pilot()
                self._busy.add(pilot)
            reply = pilot.ask(job)
            with self._lock:
                self._busy.remove(pilot)
                if reply is not None:
                    self._idle.append(pilot)
            if isinstance(reply, InputError):
                raise reply
            if reply is not None:
                return reply
            status = pilot.dismiss()
        if not pilot.has_started:
            raise BreakdownError(f"A process for the runs could not start (exit status {status}).")
        cause = f"signal {-status}" if status < 0 else f"exit status {status}"
        return Outcome("crashed", f"its process died twice, with {cause}")

    def fly_all(self, jobs: Iterable[tuple[Tag, Job]], size: int) -> Iterator[tuple[Tag, Outcome]]:
        """Outcomes as they come, from `size` processes."""
        waiting = iter(jobs)
        flying: dict[Future[Outcome], Tag] = {}
        threads = ThreadPoolExecutor(size)
        try:
            while True:
                for tag, job in islice(waiting, 2 * size - len(flying)):
                    flying[threads.submit(self.fly, job)] = tag
                if not flying:
                    return
                for future in wait(flying, return_when=FIRST_COMPLETED).done:
                    yield flying.pop(future), future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def rest(self) -> None:
        """End the processes that have nothing to do."""
        with self._lock:
            idle, self._idle = self._idle, []
        for pilot in idle:
            pilot.dismiss()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            busy = list(self._busy)
        self.rest()
        for pilot in busy:
            pilot.dismiss()
