"""A worker's process: it reads jobs from its parent and answers each with a result."""

import copy
import multiprocessing
import os
import pickle
import queue
import random
import shutil
import sys
import tempfile
import threading
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bulletswarm.control.spec import SB3
from bulletswarm.core.user_code import describe_fault
from bulletswarm.errors import InputError
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.loading.references import part_references
from bulletswarm.studies.parallel.actions import dry_run
from bulletswarm.studies.parallel.bundles import Bundle, find_bundle
from bulletswarm.studies.parallel.digests import data_digests, simulator_digest
from bulletswarm.studies.parallel.job import Job, Pickled
from bulletswarm.studies.parallel.results import RunResult

_copies: dict[tuple[str, str], str] = {}  # by a bundle's root and digest: where it was unpacked


def serve() -> None:
    """Answer the jobs that come on stdin, on stdout, until the parent ends."""
    # The pipes move out of the way of a controller that prints or reads.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
    reply: RunResult | InputError | None = None  # the first says that this process has started
    while True:
        sys.stdout.flush()
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except OSError:
            _leave()
        try:
            reply = _answer(jobs.get())
        except InputError as unfit:
            reply = unfit


def _listen(requests: BinaryIO, jobs: "queue.SimpleQueue[Job]") -> None:
    """Queue the parent's jobs, and end when it does, even in the middle of a run."""
    try:
        while True:
            jobs.put(pickle.load(requests))
    finally:
        _leave()


def _leave() -> None:
    """End this process, and any pool that a controller has started in it."""
    for child in multiprocessing.active_children():
        child.kill()
    for folder in list(_copies.values()):
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def _answer(job: Job) -> RunResult:
    """Do a job. Raises InputError for this machine's own fault, which is no failure of the run."""
    document = _localise(job)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("ignore", ResourceWarning)
        result = _attempt(document, job)
    if job.remote and result.status == "refused":
        # The command's own machine has passed this dry run.
        plain = replace(job, seed=document["seed"], overrides={}, action=dry_run)
        built = _attempt(document, plain)
        if not built.finished:
            raise InputError(f"it cannot build what this machine can: {built.reason}")
    reason = result.reason
    for (root, _), folder in _copies.items():
        reason = reason.replace(folder, root)
    messages = list(dict.fromkeys(str(warning.message) for warning in caught))
    return replace(result, reason=reason, warnings=messages)


def _attempt(document: dict[str, Any], job: Job) -> RunResult:
    """Call the job's action, and turn whatever it raises into a result."""
    try:
        controller = _unpickled(job.controller)
        task = _unpickled(job.task)
        # A controller that draws from the global generators then acts alike in every process.
        random.seed(job.seed)
        np.random.seed(job.seed % 2**32)
        if "torch" in sys.modules:
            sys.modules["torch"].manual_seed(job.seed)
        scenario = load_scenario(document | {"seed": job.seed}, job.overrides)
        return job.action(scenario, controller, task)
    except InputError as error:
        return RunResult("refused", str(error))
    except (Exception, SystemExit) as error:
        return RunResult("crashed", f"the run raised {type(error).__name__}: {error}")


def _unpickled(thing: Pickled | None) -> Any:
    """Rebuild an object for one run, so that no run finds what another has left in it."""
    try:
        return thing and pickle.loads(thing.data)
    except Exception as error:
        raise InputError(
            f"it cannot be rebuilt in another process: {describe_fault(error)}"
        ) from None


def _localise(job: Job) -> dict[str, Any]:
    """The job's scenario, naming files that this machine has."""
    if job.remote and job.digests["simulator"] != simulator_digest():
        raise InputError("its bulletswarm differs from this one. Install the same one on both.")
    with suppress(OSError):
        os.chdir(job.folder)
    document = copy.deepcopy(job.scenario)
    if job.remote:
        here = data_digests(document)
        for key, expected in job.data_digests.items():
            if here.get(key) != expected:
                raise InputError(
                    f"the file that {key} names is missing there, or differs. "
                    "Copy it to the same path on every worker."
                )
    for key, (table, name) in part_references(document).items():
        if key in job.bundles:
            table[name] = _provide(table[name], job.bundles[key])
    return document


def _provide(reference: str, bundle: Bundle) -> str:
    """Point a reference at the user's files where they are at hand, or else at the job's copies."""
    if reference.startswith(SB3 + bundle.root):
        return SB3 + _provide(reference.removeprefix(SB3), bundle)
    if bundle.installed and not reference.startswith(bundle.root):
        here = find_bundle(reference)
        if here is None or here.digest != bundle.digest:
            raise InputError(f"the package of {reference} is missing or differs. Install it anew.")
        return reference
    known = bundle.root, bundle.digest
    if known not in _copies and not bundle.is_in_place():
        _copies[known] = os.path.realpath(tempfile.mkdtemp(prefix="bulletswarm-"))
        bundle.unpack(Path(_copies[known]))
    root = _copies.get(known, bundle.root)
    if reference.startswith(bundle.root):
        return os.path.join(root, reference.removeprefix(bundle.root).lstrip(os.sep))
    if root not in sys.path:
        sys.path.insert(0 if known in _copies else len(sys.path), root)
    return reference
