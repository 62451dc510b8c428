"""`bulletswarm compare`."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from bulletswarm.cli import options
from bulletswarm.cli.console import note, progress_bar
from bulletswarm.errors import InputError

if TYPE_CHECKING:
    from bulletswarm.studies.comparison.analysis import Analysis


def command(
    scenarios: options.Scenarios,
    controllers: Annotated[
        list[str],
        Option("--controller", metavar="NAME", help="Once for each. The first is the reference."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="For results.csv and report.html.")],
    sweeps: Annotated[
        list[str] | None,
        Option("--sweep", metavar="KEY=V1,V2", help="Values of a scenario key, easiest first."),
    ] = None,
    settings: options.Settings = None,
    seeds: Annotated[int, Option(metavar="N", help="Runs of each controller per condition.")] = 20,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Local processes; default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Fly on a Dask cluster that you trust.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare controllers on the same starts and disturbances. The same command resumes."""
    from bulletswarm.studies.comparison.analysis import analyse
    from bulletswarm.studies.comparison.csv_table import write_results
    from bulletswarm.studies.comparison.plan import make_plan
    from bulletswarm.studies.comparison.report import write_report
    from bulletswarm.studies.comparison.running import run_plan
    from bulletswarm.studies.comparison.store import REPORT, RESULTS
    from bulletswarm.studies.comparison.sweeps import parse_sweeps

    if jobs is not None and scheduler is not None:
        raise InputError("--jobs is for this machine and --scheduler for a cluster. Keep one.")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}; it should be at least 1.")
    words = ["bulletswarm", "compare", *scenarios]
    for flag, values in (("--controller", controllers), ("--sweep", sweeps), ("--set", settings)):
        words += [word for value in values or [] for word in (flag, value)]
    shown = shlex.join([*words, "--seeds", str(seeds), "--out", "DIR"])
    swept, changes = parse_sweeps(sweeps or []), options.overrides(settings)
    plan = make_plan(scenarios, controllers, swept, changes, seeds, shown)
    try:
        with progress_bar("Comparing") as progress:
            outcomes, reused = run_plan(
                plan,
                out,
                processes=jobs,
                scheduler=scheduler,
                overwrite=overwrite,
                progress=progress,
            )
    except KeyboardInterrupt:
        note("Interrupted. Finished runs are saved; the same command, less --overwrite, resumes.")
        raise Exit(130) from None
    analysis = analyse(plan.design, outcomes)
    write_results(out / RESULTS, plan.design, outcomes)
    write_report(out / REPORT, analysis)
    _print_findings(analysis)
    for caveat in analysis.caveats():
        note(f"warning: {caveat}")
    earlier = f" ({reused} of the {len(outcomes)} runs were there already)" if reused else ""
    note(f"Saved {RESULTS} and {REPORT} in {out}{earlier}")


def _print_findings(analysis: "Analysis") -> None:
    from bulletswarm.studies.comparison.measures import MEASURES
    from bulletswarm.studies.comparison.report import break_words

    print(f"{analysis.extent}. Shares and medians; the report has their intervals.")
    for contest in analysis.contests:
        rows = [
            [each.controller, each.group, *(m.text(m.estimate(each.runs))[0] for m in MEASURES)]
            for each in contest.samples
        ]
        titles = ["Controller", "Group", *(measure.title for measure in MEASURES)]
        units = ["", "", *(measure.unit for measure in MEASURES)]
        _print_table(contest.condition.label, [titles, units, *rows], words=2)
    for sweep in analysis.sweeps():
        rows = [[found.controller, *break_words(sweep, found)] for found in sweep.breaks()]
        titles = ["Controller", "Holds up to", "Breaks at", ""]
        _print_table(f"{sweep.key} on {sweep.label}", [titles, *rows], words=4)


def _print_table(title: str, rows: Sequence[Sequence[str]], words: int) -> None:
    """The first `words` columns hold words, and the others numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(f"\n{title}")
    for row in rows:
        cells = [
            text.ljust(width) if number < words else text.rjust(width)
            for number, (text, width) in enumerate(zip(row, widths, strict=True))
        ]
        print("  " + "  ".join(cells).rstrip())
