"""The same jobs on a Dask cluster."""

import os
import socket
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from bulletswarm.errors import BreakdownError, InputError, import_extra
from bulletswarm.studies.comparison.crew import Crew, Tag
from bulletswarm.studies.comparison.jobs import Job
from bulletswarm.studies.comparison.results import Outcome
from bulletswarm.studies.comparison.sources import simulator_digest

_BACKLOG = 128  # jobs sent beyond the workers' threads; an adaptive cluster grows by these
_RESUME = "Finished runs are saved, and the same command resumes."
# On a worker. Each command has its own, as a process keeps the controllers that it has imported.
_crews: dict[str, Crew] = {}


class Cluster:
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

    def fly_all(self, jobs: Iterable[tuple[Tag, Job]]) -> Iterator[tuple[Tag, Outcome]]:
        """Outcomes as they come. The jobs of a worker that is lost go to the others."""
        try:
            yield from self._stream(iter(jobs))
        except (InputError, BreakdownError):
            raise
        except (Exception, CancelledError) as error:
            raise BreakdownError(
                f"The cluster at {self._address} failed: {type(error).__name__}: {error}. Check "
                f"that it runs, and that its scheduler and workers have bulletswarm. {_RESUME}"
            ) from error

    def _stream(self, waiting: Iterator[tuple[Tag, Job]]) -> Iterator[tuple[Tag, Outcome]]:
        client, flying = self._client, dict[Any, Tag]()
        if not client.nthreads():
            warnings.warn(f"{self._address} has no workers yet; waiting for one", stacklevel=1)
        arrivals = self._dask.as_completed(loop=client.loop)
        while True:
            room = _BACKLOG + sum(client.nthreads().values()) - len(flying)
            for tag, job in islice(waiting, max(room, 0)):
                sent = replace(job, simulator=simulator_digest())
                future = client.submit(_fly_on_worker, self._token, sent, pure=False)
                flying[future] = tag
                arrivals.add(future)
            if not flying:
                return
            for future in arrivals.next_batch():
                try:
                    outcome = future.result()
                except self._dask.KilledWorker:
                    outcome = Outcome("crashed", "every Dask worker that took it died")
                yield flying.pop(future), outcome

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(Exception):
                self._client.run(_dismiss, self._token, on_error="ignore")
        self._client.close()


def _fly_on_worker(token: str, job: Job) -> Outcome:
    if token not in _crews:
        for crew in list(_crews.values()):  # a command that was killed has left its own behind
            crew.rest()
    try:
        return _crews.setdefault(token, Crew()).fly(job)
    except InputError as error:
        worker = socket.gethostname()
        raise InputError(f"The Dask worker on {worker} is unfit: {error} {_RESUME}") from None


def _dismiss(token: str) -> None:
    _crews.setdefault(token, Crew()).close()  # it stays, to turn away jobs that are on their way
