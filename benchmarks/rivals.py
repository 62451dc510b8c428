"""The element law beside its rivals under `navigate`, each tuned by the same search and budget.

In the first table all robots are on Lighthouse. In the second only the element law's leaders are,
and the others are on flow decks, under every controller. The radio has the links' delay and losses.
Each flight is kept in --out, so the same command resumes, unless the package has changed.
"""

import argparse
import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import layouts
import numpy as np
from tables import machine, print_table

from bulletswarm.errors import InputError, muted
from bulletswarm.geometry.alignment import best_fit
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.preparation import prepare
from bulletswarm.scenario.resolving.settling import settling_time
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.driver import Observer
from bulletswarm.sim.judging.metrics import rms_distance
from bulletswarm.sim.recording.record import Record
from bulletswarm.sim.runner import run
from bulletswarm.sim.simulation import Simulation
from bulletswarm.studies.comparison.statistics import holm, proportion, sign_test
from bulletswarm.studies.comparison.tuning import designed_gains, search
from bulletswarm.studies.parallel.digests import digest, simulator_digest

Figures = dict[str, Any]  # of one flight; a figure that it lacks is left out

OURS, DULL = "element-matching", "zero"
FORMS: dict[str, list[dict[str, Any]]] = {  # among which the search first chooses
    OURS: [{"controller.precondition": True}, {"controller.precondition": False}],
    "displacement": [{"controller.precondition": True}, {"controller.precondition": False}],
    "independent": [{}],
    "dmpc": [{"safety.enabled": True}, {"safety.enabled": False}],  # it avoids collisions itself
}
TITLES = {False: "All on Lighthouse", True: "Leaders on Lighthouse, followers on flow decks"}
TUNING_SEED, FRESH_SEED = 1_000_000, 2_000_000  # the first of each; no part was built on them
EFFORT_WEIGHT, FAILURE_COST = 0.25, 3.0
NO_FLIGHT_COST = 10.0
MEDIANS = {  # less is better in each
    "time": "Time (s)",
    "shape_error": "Shape error on the way (m)",
    "plan_error": "Error from the planned shape (m)",
    "final_error": "Final error (m)",
    "effort": "Effort (m²/s³)",
    "messages": "Messages (per robot and s)",
    "computing": "Computing time (ratio)",
}
LEGEND = f"""
Figures are medians over the layouts, from the true positions, and success has its 95% interval.
A swarm is through if it succeeds, or misses only the limits on its shape.
Time lasts until the swarm stays at its goal and in shape, and counts only successes.
Shape error on the way is the distance from the best rigid fit of the undeformed shape, averaged
along the planned path of the centre.
The error from the planned shape is the whole flight's mean, and leaves out the planned deformation.
Computing time is the CPU time of guidance, perception, the law and the safety filter in a second
of flight, over that of {OURS} on the same layout.
The search minimises the mean of ln(error from the planned shape) + {EFFORT_WEIGHT} ln(effort),
plus {FAILURE_COST:g} for a failure. Leaders keep their designed gains under the laws on links."""


class Layout(NamedTuple):
    kind: str
    seed: int
    drifts: bool


class Entry(NamedTuple):
    """A controller with its settings."""

    name: str
    form: dict[str, Any]
    factors: dict[str, float]  # on each layout's designed gains, by dotted key


class Stopwatch(Observer):
    """Adds up the CPU time of a simulation's control stack."""

    seconds = 0.0

    def watch(self, simulation: Simulation) -> "Stopwatch":
        for stage in ("guide", "observe", "command"):
            setattr(simulation.stack, stage, partial(self._timed, getattr(simulation.stack, stage)))
        return self

    def _timed(self, stage: Callable[..., Any], *arguments: Any) -> Any:
        began = time.process_time()
        result = stage(*arguments)
        self.seconds += time.process_time() - began
        return result


def setup_of(layout: Layout, entry: Entry) -> Setup:
    scenario = layouts.scenario(layout.kind, layout.seed)
    keys = {f"radio.{fault}": scenario["sensing"][fault] for fault in ("delay", "dropout")}
    keys |= {"controller.group": "translation", "simulation.record_rate": 12}
    if layout.drifts:
        ours = prepare(load_scenario(scenario, {"controller.name": OURS}))
        leaders = list(ours.leaders(ours.placement))
        keys |= {"formation.leaders": leaders, "sensing.position": "flow"}
        keys |= {"sensing.systems": {"lighthouse": leaders}}
    keys |= {"controller.name": entry.name, **entry.form}
    if entry.factors:
        designed = designed_gains(prepare(load_scenario(scenario, keys)))
        keys |= {key: factor * designed[key] for key, factor in entry.factors.items()}
    return prepare(load_scenario(scenario, keys))


def figures_of(record: Record, setup: Setup, computing: float) -> Figures:
    summary, limits = record.summary, setup.scenario.limits
    missed = {miss["limit"] for miss in summary["missed"]}
    figures = {
        "success": summary["success"],
        "through": missed <= {"error", "inverted"},
        "clear": not summary["collisions"],
    }
    if not np.isfinite(record.positions).all():
        return figures
    errors = best_fit(setup.placement.slots, record.positions, "rotation").error
    # By distance and not by time, or a swarm that is stuck in shape would score well.
    centres = record.planned.mean(axis=1)
    covered = np.linalg.norm(np.diff(centres, axis=0), axis=1)
    figures |= {
        "shape_error": np.average(errors[1:], weights=covered),
        "plan_error": summary["mean_error"],
        "final_error": summary["final_error"],
        "effort": summary["effort"],
        "messages": summary["messages"],
        "computing": computing / summary["duration"],
    }
    if summary["success"]:
        away = rms_distance(record.positions, record.planned[-1])
        shares = np.maximum(away / limits.tracking, errors / limits.error)
        figures["time"] = settling_time(record.time, shares, 1.0) or summary["duration"]
    return figures


def fly(folder: Path, entries: Sequence[Entry], layout: Layout) -> list[Figures]:
    """Fly each entry through one layout, in one process, or read the flights that are kept."""
    drawn = layouts.scenario(layout.kind, layout.seed)
    flights = []
    for entry in entries:
        path = folder / f"{digest([simulator_digest(), drawn, layout, entry])[:24]}.json"
        if not path.exists():
            began, stopwatch = time.process_time(), Stopwatch()
            try:
                with muted():  # many trials look unstable, and are
                    setup = setup_of(layout, entry)
                    record = run(setup, watch=stopwatch.watch)
                figures = figures_of(record, setup, stopwatch.seconds)
                figures["missed"] = [miss["message"] for miss in record.summary["missed"]]
            except InputError as error:
                figures = {"success": False, "through": False, "clear": True, "refused": str(error)}
            figures |= {"layout": layout, "entry": entry, "cpu": time.process_time() - began}
            path.with_suffix(".part").write_text(json.dumps(figures))
            path.with_suffix(".part").replace(path)
        flights.append(json.loads(path.read_text()))
    return flights


def cost(flight: Figures) -> float:
    if "plan_error" not in flight:
        return NO_FLIGHT_COST
    flown = np.log(flight["plan_error"]) + EFFORT_WEIGHT * np.log(flight["effort"])
    return flown if flight["success"] else flown + FAILURE_COST


class Trials:
    """Flies entries through layouts on a pool, and adds up what the flights have cost."""

    def __init__(self, pool: Executor, folder: Path) -> None:
        self._pool, self._folder = pool, folder
        self.cpu: dict[str, float] = {}  # s, of each flight

    def fly(self, entries: Sequence[Entry], places: Sequence[Layout]) -> dict[str, list[Figures]]:
        """Each entry's flights, by its name, in the order of `places`."""
        rows = list(self._pool.map(partial(fly, self._folder, entries), places))
        for flight in (flight for row in rows for flight in row):
            self.cpu[repr((flight["layout"], flight["entry"]))] = flight["cpu"]
        return {entry.name: [row[k] for row in rows] for k, entry in enumerate(entries)}

    def tune(self, name: str, places: Sequence[Layout], budget: int) -> Entry:
        """Choose a form, and then its gains, in `budget` trials over all of `places`."""

        def score(form: dict[str, Any], factors: dict[str, float]) -> float:
            flights = self.fly([Entry(name, form, factors)], places)[name]
            return -float(np.mean([cost(flight) for flight in flights]))

        form = max(FORMS[name], key=lambda form: score(form, {}))
        with muted():
            start = dict.fromkeys(designed_gains(setup_of(places[0], Entry(name, form, {}))), 1.0)
        left = budget - len(FORMS[name]) + 1  # the search's first trial has just been flown
        factors, best = search(start, partial(score, form), left)
        print(f"{name}: cost {-score(form, {}):.3f}, tuned {-best:.3f}", file=sys.stderr)
        return Entry(name, form, factors)


def column(flights: Sequence[Figures], key: str) -> np.ndarray:
    return np.array([flight.get(key, np.nan) for flight in flights], dtype=float)


def row_of(name: str, flights: dict[str, list[Figures]]) -> list[object]:
    own = flights[name]
    share, low, high = (f"{100 * x:.0f}" for x in proportion(column(own, "success") > 0))
    row: list[object] = [f"`{name}`", f"{share} ({low} to {high})"]
    row += [f"{100 * column(own, key).mean():.0f}" for key in ("through", "clear")]
    for key in MEDIANS:
        values = column(own, key)
        if key == "computing":
            values /= column(flights[OURS], key)
        row.append(float(np.nanmedian(values)) if np.isfinite(values).any() else "none")
    return row


def findings(flights: dict[str, list[Figures]]) -> Iterator[str]:
    """Say where each rival beats the element law, and where it is beaten, by paired sign tests."""
    labels = {"success": "success", "through": "getting through", "clear": "collisions"}
    labels |= {key: heading.partition(" (")[0].lower() for key, heading in MEDIANS.items()}
    rivals = [name for name in FORMS if name != OURS]
    counts = {}
    for name in rivals:
        for key in labels:
            lead = column(flights[name], key) - column(flights[OURS], key)
            lead *= -1 if key in MEDIANS else 1
            counts[name, key] = int((lead > 0).sum()), int((lead < 0).sum())
    chances = dict(zip(counts, holm([sign_test(*each) for each in counts.values()]), strict=True))
    for name in rivals:
        verdicts: dict[str, list[str]] = {"wins": [], "loses": []}
        for key, label in labels.items():
            wins, losses = counts[name, key]
            if chances[name, key] < 0.05:
                verdicts["wins" if wins > losses else "loses"].append(f"{label} ({wins}:{losses})")
        wins_in, loses_in = (", ".join(each) or "nothing" for each in verdicts.values())
        yield f"- `{name}` beats `{OURS}` in {wins_in}. It is beaten in {loses_in}."


def report(entries: Sequence[Entry], flights: dict[str, list[Figures]]) -> None:
    headings = ["Controller", "Success (%)", "Through (%)", "No collision (%)", *MEDIANS.values()]
    print_table(headings, (row_of(name, flights) for name in flights))
    print("\nDifferences at 5% after Holm's correction, with the layouts won:lost by the rival:\n")
    print(*findings(flights), sep="\n")
    kinds = np.array([flight["layout"][0] for flight in flights[OURS]])
    successes = {name: column(own, "success") for name, own in flights.items()}
    rows = (
        [f"`{name}`", *(int(own[kinds == kind].sum()) for kind in layouts.KINDS)]
        for name, own in successes.items()
    )
    print_table([f"Successes in {len(kinds) // len(layouts.KINDS)}", *layouts.KINDS], rows)
    print()
    for name, form, factors in entries:
        settings = [f"{key} = {str(value).lower()}" for key, value in form.items()]
        settings += [f"{key.rpartition('.')[2]} × {factor:.3g}" for key, factor in factors.items()]
        print(f"- `{name}`: {', '.join(settings) or 'as designed'}")
    for name, own in flights.items():
        if refusals := [flight["refused"] for flight in own if "refused" in flight]:
            print(f"- `{name}` was refused {len(refusals)} times, which count as failures.")
            print(f"  The first: {refusals[0]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--layouts", type=int, default=20, help="fresh ones of each kind")
    parser.add_argument("--tuning-layouts", type=int, default=1, help="of each kind")
    parser.add_argument("--trials", type=int, default=24, help="for each controller and table")
    parser.add_argument("--first-seed", type=int, default=FRESH_SEED, help="of the fresh layouts")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--out", type=Path, default=Path("runs/rivals"))
    given = parser.parse_args()
    if min(given.layouts, given.tuning_layouts, given.jobs, given.trials - 1) < 1:
        parser.error("give at least 1 layout, 1 tuning layout, 1 job and 2 trials")
    given.out.mkdir(parents=True, exist_ok=True)
    os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # for the workers
    print(machine())
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:
        trials = Trials(pool, given.out)
        for drifts, title in TITLES.items():
            tuning = layouts_from(TUNING_SEED, given.tuning_layouts, drifts)
            fresh = layouts_from(given.first_seed, given.layouts, drifts)
            entries = [trials.tune(name, tuning, given.trials) for name in FORMS]
            flights = trials.fly([*entries, Entry(DULL, {}, {})], fresh)
            print(f"\n## {title}\n\n{len(fresh)} layouts, after {given.trials} trials on", end=" ")
            print(f"{len(tuning)} others.")
            report(entries, flights)
    print(LEGEND)
    print(
        f"\n{len(trials.cpu):,} flights took {sum(trials.cpu.values()) / 60:.1f} min of CPU time."
    )


def layouts_from(first_seed: int, count: int, drifts: bool) -> list[Layout]:
    """So many layouts of each kind."""
    seeds = range(first_seed, first_seed + count)
    return [Layout(kind, seed, drifts) for seed in seeds for kind in layouts.KINDS]


if __name__ == "__main__":
    main()
