"""Flying a margin study into its folder, and writing what it finds."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bulletswarm.errors import InputError, warn
from bulletswarm.scenario.loading.units import unit_of
from bulletswarm.sim.judging.summary import BREAKDOWN
from bulletswarm.sim.runner import Progress
from bulletswarm.storage.kinds import MARGINS
from bulletswarm.storage.places import staged
from bulletswarm.storage.results import check_folder
from bulletswarm.studies.margins import counterexample, outputs, resuming, saved
from bulletswarm.studies.margins.brackets import Line
from bulletswarm.studies.margins.factors import Factor
from bulletswarm.studies.margins.findings import Bracket, Findings, Flight, Margin, Nominal, Value
from bulletswarm.studies.margins.flying import FIGURES, BatchRunner, flight_of, verdict_of
from bulletswarm.studies.margins.ledger import Ledger, Trial
from bulletswarm.studies.margins.method import check_budget, investigate
from bulletswarm.studies.margins.request import DELAY, DelayModel, Request, delay_model
from bulletswarm.studies.margins.usual_ranges import usual_factors
from bulletswarm.studies.parallel.executor import Executor, open_executor
from bulletswarm.studies.parallel.results import RunResult
from bulletswarm.studies.parallel.store import Store, document_text, write_text
from bulletswarm.studies.reports.files import RESULTS, remove_outdated
from bulletswarm.studies.reports.sheets import csv_text

_MISHAPS = {"refused": "were refused", "crashed": "crashed", BREAKDOWN: "broke down"}
_EXTRAS = (counterexample.SCENARIO, counterexample.PAGE)


class Finished(NamedTuple):
    """A study's findings, and how many of its flights were saved before."""

    findings: Findings
    reused: int


def run_study(
    request: Request,
    folder: Path,
    processes: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress = lambda done, total: None,
) -> Finished:
    """Start or resume the study in a folder that the caller has claimed.

    Bad input changes no file.
    """
    with open_executor(processes, scheduler) as executor:
        if overwrite:
            with staged(folder, MARGINS, overwrite, _EXTRAS) as place:
                return _complete(request, Store(place, MARGINS), [], executor, progress)
        members = check_folder(folder, MARGINS, overwrite=True, extras=_EXTRAS)
        return _complete(request, Store(folder, MARGINS), members, executor, progress)


def _complete(
    request: Request, store: Store, members: list[str], executor: Executor, progress: Progress
) -> Finished:
    """Go through the whole study. As the same verdicts lead to the same trials, that resumes it.

    `members` are the files that the folder has from before.
    """
    seed = request.scenario.seed
    result = _fly_nominal(request, executor)
    nominal = flight_of(Trial("nominal", seed, {}), verdict_of(result))
    factors, left_out = _factors(request, result)
    lines = [Line(factor) for factor in factors]
    delay = next((factor for factor in factors if factor.key == DELAY), None)
    model = delay_model(request.setup) if delay else DelayModel()
    if delay and model.designed_gains:
        lines.append(Line(delay, fixed_gains=True))
    check_budget(request.budget, lines)
    ranges = [(factor.key, factor.low, factor.high) for factor in factors]
    study = resuming.Study(request.job.digests, ranges, request.budget, result)
    resuming.claim_for(store, study, request.job, executor)

    def advance(flown: int) -> None:
        progress(1 + flown, request.budget)

    runner = BatchRunner(request.job, store, executor, model.designed_gains, advance)
    ledger = Ledger(runner, request.budget, [nominal])
    evidence = investigate(ledger, lines, seed)
    caveats = evidence.caveats + _mishaps(ledger.flights) + _idle_factors(ledger.flights)
    quantity = request.setup.scenario.sensing.quantity
    with store.update() as draft:
        found = None
        if flight := evidence.counterexample:
            found = counterexample.write_counterexample(
                draft, request, factors, flight, runner.record
            )
            if counterexample.needs_python(request):
                caveats.append(counterexample.FROM_PYTHON)
        findings = Findings(
            command=request.command,
            scenario=request.scenario.name,
            controller=request.label,
            seed=seed,
            budget=request.budget,
            flights=len(ledger.flights),
            ranges={key: (low, high) for key, low, high in ranges},
            units={factor.key: unit_of(factor.key, quantity) for factor in factors},
            left_out=left_out,
            nominal=Nominal({f.key: f.nominal for f in factors}, nominal.success, nominal.reason),
            margins=_margins(lines, model),
            failure_probability=evidence.probability,
            sensitivity=evidence.sensitivity,
            counterexample=found,
            caveats=caveats,
        )
        if store.load(saved.FINDINGS, Findings) != findings:  # a crash may not have recurred
            remove_outdated(store.folder, MARGINS, members)
        write_text(draft / saved.FINDINGS, document_text(findings, indent=2))
        write_text(draft / saved.FLIGHTS, document_text(saved.SavedFlights(ledger.flights)))
        write_text(draft / RESULTS, _results_csv(findings.nominal.values, ledger.flights))
        outputs.write(draft, findings, ledger.flights)
    return Finished(findings, runner.reused)


def _fly_nominal(request: Request, executor: Executor) -> RunResult:
    """Fly the scenario as it stands, on this machine. Raises InputError if it is refused."""
    result = executor.pool.run(request.job)
    for message in result.warnings:
        warn(message)
    if result.status == "refused":
        raise InputError(result.reason)
    return result


def _factors(request: Request, nominal: RunResult) -> tuple[list[Factor], dict[str, str]]:
    """The factors to vary, and why any of the usual ones are left out."""
    if request.factors:
        return request.factors, {}
    uses_radio = "radio" in nominal.summary.get("used", ())
    factors, left_out = usual_factors(request.scenario, request.setup, uses_radio, request.set_keys)
    if not factors:
        reasons = ", and ".join(dict.fromkeys(left_out.values()))
        raise InputError(f"None of the usual factors can vary: {reasons}. Name one with --vary.")
    return factors, left_out


def _margins(lines: Sequence[Line], model: DelayModel) -> dict[str, Margin]:
    fixed = next((Bracket(line.holds, line.breaks) for line in lines if line.fixed_gains), None)
    margins = {}
    for line in lines:
        if not line.fixed_gains:
            linear = (model.predicted, fixed) if line.factor.key == DELAY else (None, None)
            margins[line.factor.key] = Margin(line.holds, line.breaks, line.reason, *linear)
    return margins


def _mishaps(flights: Sequence[Flight]) -> list[str]:
    """Warn of flights that were not flown to their ends."""
    caveats = []
    for status, verb in _MISHAPS.items():
        if reasons := [flight.reason for flight in flights if status in flight.missed]:
            caveats.append(
                f"{len(reasons)} of the flights {verb}, and count as failures. "
                f"The first: {reasons[0].rstrip('.')}."
            )
    return caveats


def _idle_factors(flights: Sequence[Flight]) -> list[str]:
    """Warn of factors whose values all gave the same flight."""
    outcomes: dict[str, set[tuple[str, ...]]] = defaultdict(set)
    for flight in flights:
        if flight.factor and not flight.fixed_gains:
            figures = (f"{each or 0:.6g}" for each in flight.figures.values())
            outcomes[flight.factor].add((*flight.missed, *figures))
    if idle := [key for key, found in outcomes.items() if len(found) == 1]:
        return [
            "By themselves these factors changed nothing in the flight, so they may be misspelt or "
            f"unused here: {', '.join(idle)}."
        ]
    return []


def _results_csv(nominal: dict[str, Value | None], flights: Sequence[Flight]) -> str:
    """A row for each flight. A key that a flight does not set has the scenario's value."""
    # `duration` is both a key and a figure.
    figures = [f"flown_{name}" if name in nominal else name for name in FIGURES]
    header = ["stage", "factor", "fixed_gains", "seed", *nominal, "success", *figures]
    rows = (
        [
            *(flight.stage, flight.factor, flight.fixed_gains, flight.seed),
            *(flight.values.get(key, value) for key, value in nominal.items()),
            flight.success,
            *map(flight.figures.get, FIGURES),
            *(" ".join(flight.missed), flight.reason),
        ]
        for flight in flights
    )
    return csv_text([*header, "missed", "reason"], rows)
