"""A viewer page for each condition, with every controller's worst run side by side.

A comparison keeps no trajectories, so these runs are flown again. A page is named by a digest of
its runs, which lets a resumed comparison keep the pages that still hold.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations, islice
from pathlib import Path
from typing import NamedTuple

from bulletswarm.errors import InputError, warn
from bulletswarm.sim.recording.record import with_warnings
from bulletswarm.storage.kinds import COMPARISON
from bulletswarm.storage.results import remove_members
from bulletswarm.studies.comparison.analysis import Analysis
from bulletswarm.studies.comparison.design import Design
from bulletswarm.studies.parallel.actions import fly_for_viewer
from bulletswarm.studies.parallel.digests import digest
from bulletswarm.studies.parallel.executor import Executor
from bulletswarm.studies.parallel.job import Job
from bulletswarm.studies.parallel.results import RecordedRun, RunResult
from bulletswarm.studies.parallel.store import Store, write_text
from bulletswarm.viz.viewer.page import SMALL_BUDGET, page_html
from bulletswarm.viz.viewer.scene import BYTES_A_SAMPLE, packed_scene

MOST_PAGES = 36  # each holds 2 MB of library
Links = dict[int, dict[str, str]]  # by the condition's number, and then by controller
_PAGES = "viewer/*.html"
_ENDING = b"</html>\n"
_MOST_SUBSETS = 256  # that are tried for a page which lacks some of its runs


class _WorstRun(NamedTuple):
    """A controller's worst run in one condition."""

    controller: str
    key: str  # of its entry
    seed: int
    saved: RunResult


def write_pages(
    analysis: Analysis, store: Store, job_of: Callable[[str, int], Job], executor: Executor
) -> Links:
    """Write the pages that the folder lacks. One that cannot be made is left out with a warning."""
    wanted = _wanted_pages(analysis)
    links = {n: _links(runs) for n, runs in wanted.items() if _is_whole(store.folder / _path(runs))}
    missing = {number: runs for number, runs in wanted.items() if number not in links}
    jobs = (
        ((number, place), _with_record(job_of(run.key, run.seed), _budget(runs)))
        for number, runs in missing.items()
        for place, run in enumerate(runs)
    )
    scenes: dict[int, dict[int, bytes | None]] = {number: {} for number in missing}
    try:
        for (number, place), again in executor.run_all(jobs):
            runs = missing[number]
            label = analysis.conditions[number].condition.label
            scenes[number][place] = _scene(runs[place], again, label, _budget(runs))
            if len(scenes[number]) == len(runs):
                made = {k: scene for k, scene in sorted(scenes.pop(number).items()) if scene}
                if shown := [runs[k] for k in made]:
                    page = page_html(f"Worst runs on {label}", list(made.values()))
                    with store.update() as draft:
                        write_text(draft / _path(shown), page)
                    links[number] = _links(shown)
    except Exception as error:  # a full disk or a lost cluster, say; the findings matter more
        warn(f"the report lacks some viewer pages, which the same command tries again: {error}")
    return links


def stored_links(analysis: Analysis, folder: Path, stored: Design | None = None) -> Links:
    """Find the pages that the folder has. `stored` is its design, if that has another order."""
    order = [entry.key for entry in (stored or analysis.design).entries]
    places = {key: place for place, key in enumerate(order)}
    present = {name for name in _pages_in(folder) if _is_whole(folder / name)}
    links = {}
    for number, runs in _worst_runs(analysis).items() if present else ():
        subsets = islice(_subsets(sorted(runs, key=lambda run: places[run.key])), _MOST_SUBSETS)
        if shown := next((each for each in subsets if _path(each) in present), None):
            links[number] = _links(shown)
    return links


def remove_others(folder: Path, links: Links) -> None:
    """Remove the pages that are not linked, as with more seeds other runs may be the worst."""
    linked = {link.partition("#")[0] for each in links.values() for link in each.values()}
    with suppress(InputError):
        remove_members(folder, COMPARISON, _pages_in(folder) - linked)


def _pages_in(folder: Path) -> set[str]:
    return {path.relative_to(folder).as_posix() for path in folder.glob(_PAGES)}


def _subsets(runs: list[_WorstRun]) -> Iterator[list[_WorstRun]]:
    """Each choice of these runs that a page may show, from the largest."""
    for size in range(len(runs), 0, -1):
        yield from map(list, combinations(runs, size))


def _worst_runs(analysis: Analysis) -> dict[int, list[_WorstRun]]:
    """Each controller's worst run, by the condition's number."""
    keys = {(entry.condition, entry.controller): entry.key for entry in analysis.design.entries}
    found = {}
    for number, results in enumerate(analysis.conditions):
        seeds = results.condition.seeds
        found[number] = [
            _WorstRun(each.controller, keys[number, each.controller], seeds[k], each.runs[k])
            for each in results.samples
            if (k := each.worst) is not None
        ]
    return found


def _wanted_pages(analysis: Analysis) -> dict[int, list[_WorstRun]]:
    """The worst runs of the `MOST_PAGES` conditions that have the most failures."""
    found = _worst_runs(analysis)
    failures = [sum(not run.success for run in each.runs) for each in analysis.conditions]
    flown = sorted((number for number in found if found[number]), key=lambda n: -failures[n])
    return {number: found[number] for number in flown[:MOST_PAGES]}


def _with_record(job: Job, budget: int) -> Job:
    return replace(job, action=partial(fly_for_viewer, samples=budget // BYTES_A_SAMPLE))


def _scene(run: _WorstRun, again: RunResult, label: str, budget: int) -> bytes | None:
    """Pack a run that was flown again. None, with a warning, if that fails."""
    title = f"{run.controller}, seed {run.seed}"
    fault = again.reason
    if isinstance(again, RecordedRun) and again.record:
        if not again.repeats(run.saved):
            warn(f"{run.controller} flew differently for the viewer than in the comparison")
            title += ", flown differently this time"
        try:
            return packed_scene(with_warnings(again.record, again.warnings), title, budget)
        except Exception as error:  # no drawing is worth hours of runs
            fault = f"{type(error).__name__}: {error}"
    warn(f"the viewer lacks the worst run of {run.controller} on {label}: {fault}")
    return None


def _budget(runs: list[_WorstRun]) -> int:
    """The bytes that each run of a page may take."""
    return SMALL_BUDGET // len(runs)


def _path(runs: list[_WorstRun]) -> str:
    """A page's path in the folder. Stored pages are found by it, so the formula must stay."""
    # The errors count, as a key does not cover the files that a controller loads.
    marks = [(run.key, run.seed, run.saved.status, run.saved.error) for run in runs]
    return _PAGES.replace("*", f"worst-{digest(marks)[:16]}")


def _links(runs: list[_WorstRun]) -> dict[str, str]:
    return {run.controller: f"{_path(runs)}#run={place}" for place, run in enumerate(runs)}


def _is_whole(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        file.seek(-len(_ENDING), 2)
        return file.read() == _ENDING
    return False
