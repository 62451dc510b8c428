"""Reading what a comparison's folder holds, whichever release wrote it."""

from typing import Any

from pydantic import BaseModel, ValidationError

from bulletswarm.errors import InputError
from bulletswarm.studies.comparison import tuning
from bulletswarm.studies.comparison.design import Design, RunResults
from bulletswarm.studies.comparison.statistics import AVERAGED, MEASURES, OVERALL
from bulletswarm.studies.parallel.results import RunResult
from bulletswarm.studies.parallel.store import Store, run_file

DESIGN = "comparison.json"
TUNING_SEED = tuning.SEEDS[0]  # an entry's tuning is saved as its run of this seed
_FIGURES = {measure.name for measure in (*MEASURES, *AVERAGED, *OVERALL)}


class _Miss(BaseModel, strict=True):
    limit: str


class _Summary(BaseModel, strict=True):
    """The fields that every release has saved, and that a report cannot do without."""

    success: bool
    missed: list[_Miss]
    group: str
    leaders: list[int]
    collisions: int
    duration: float
    count: int
    robot: str
    interface: str
    used: list[str] = []
    versions: dict[str, str] = {}


class _Tuning(BaseModel, strict=True):
    gains: dict[str, float]


def read_design(store: Store) -> Design | None:
    """Read the design, if the folder has one. Raises InputError if it is damaged."""
    path = store.folder / DESIGN
    if not path.is_file():
        return None
    design = store.load(DESIGN, Design)
    if design is None or not design.is_consistent():
        raise InputError(
            f"{path} is damaged, or is not bulletswarm's. Restore it from a copy, or fly the "
            "comparison into another folder."
        )
    return design


def read_runs(store: Store, design: Design) -> RunResults:
    """Read the design's saved runs. One whose file is damaged counts as missing."""
    found = {(entry.key, seed): store.load_run(entry.key, seed) for entry, seed in design.runs()}
    return {run: result for run, result in found.items() if result and _is_sound(result)}


def read_tunings(store: Store, design: Design) -> dict[str, RunResult]:
    """Read the sound saved tunings, by the entry's key."""
    entries = design.entries if design.trials else []
    found = {entry.key: store.load_run(entry.key, TUNING_SEED) for entry in entries}
    return {
        key: result
        for key, result in found.items()
        if result and (not result.summary or _fits(_Tuning, result.summary))
    }


def check_tunings(
    store: Store, design: Design, results: RunResults, tunings: dict[str, RunResult]
) -> None:
    """Refuse runs whose tuning is lost, as a report would say that they were not tuned."""
    for (key, _), result in results.items():
        if design.trials and result.summary and key not in tunings:
            raise InputError(
                f"{store.folder / run_file(key, TUNING_SEED)}, which holds tuned gains, is missing "
                "or damaged. Restore it from a copy, or repeat the comparison."
            )


def _is_sound(result: RunResult) -> bool:
    if len(result.time) != len(result.error):
        return False
    if result.status in ("refused", "crashed"):
        return not result.summary
    figures = map(result.summary.get, _FIGURES)
    return _fits(_Summary, result.summary) and all(
        isinstance(each, int | float | None) for each in figures
    )


def _fits(model: type[BaseModel], summary: dict[str, Any]) -> bool:
    try:
        model.model_validate(summary)
    except ValidationError:
        return False
    return True
