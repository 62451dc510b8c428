"""The plain sentences that open a margin study's report, and that the command prints."""

import shlex
from pathlib import Path

from bulletswarm.studies.margins.counterexample import FROM_PYTHON
from bulletswarm.studies.margins.findings import Bracket, Findings
from bulletswarm.studies.margins.method import UNREPEATABLE
from bulletswarm.studies.margins.report_data import (
    FactorFindings,
    by_sensitivity,
    factors_of,
    percent,
)
from bulletswarm.studies.reports.wording import counted, listed, short_name
from bulletswarm.viz.style import one_line

_REASON_LENGTH = 300


def answer(findings: Findings, folder: Path | None = None) -> list[str]:
    """Give the margins, the failure probability, the factors that matter and the counterexample.

    With the study's `folder`, the command that flies the counterexample works from here.
    """
    factors = factors_of(findings)
    return [
        _nominal(findings),
        *_margins(factors),
        *(_prediction(each) for each in factors if each.margin.predicted is not None),
        _probability(findings, factors),
        *_sensitivity(findings, factors),
        *_counterexample(findings, factors, folder),
    ]


def failure_probability(findings: Findings) -> str:
    """State the probability of failure as a clause. If all samples agree, it is only a bound."""
    found = findings.failure_probability
    samples = counted(found.samples, "uniform sample")
    tally = f"{found.failures:,} of {samples} failed"
    low, high = percent(found.low), percent(found.high)
    if not found.samples:
        size = "unknown, as no sample was flown"
    elif found.failures == 0:
        size = f"at most {high} (the upper end of its 95% interval; {tally})"
    elif found.failures == found.samples:
        size = f"at least {low} (the lower end of its 95% interval; {tally})"
    else:
        size = f"{percent(found.estimate)} (95% interval {low} to {high}; {tally})"
    return f"the probability of failure is {size}"


def _nominal(findings: Findings) -> str:
    controller = short_name(findings.controller)
    where = f"On {short_name(findings.scenario)} as it stands, with seed {findings.seed}"
    if findings.nominal.success:
        return f"{where}, {controller} succeeds."
    return f"{where}, {controller} already fails: {_reason(findings.nominal.reason)}."


def _margins(factors: list[FactorFindings]) -> list[str]:
    bounded, unbroken, never = [], [], []
    for factor in factors:
        holds, _ = factor.ends(factor.margin)
        if factor.margin.holds is None:
            never.append(f"{factor.name} = {factor.text(factor.easy)}")
        elif factor.margin.breaks is None:
            unbroken.append(f"{factor.name} = {holds}")
        else:
            bounded.append(f"{factor.name} = {holds}")
    sentences = []
    subject = "With one factor changed at a time, it" if factors[1:] else "It"
    for values, finding in (
        (bounded, "holds up to {}, and then breaks"),
        (unbroken, "holds as far as was tried, to {}"),
        (never, "has no margin and fails even at the easy end, at {}"),
    ):
        if values:
            sentences.append(f"{subject} {finding.format(listed(values))}.")
            subject = "It"
    return sentences


def _prediction(factor: FactorFindings) -> str:
    margin = factor.margin
    predicted = f"The linear model predicts instability at a delay of {factor.predicted}"
    if margin.fixed_gains is None:
        return f"{predicted}; in flight it {_measured(factor, margin)}."
    return (
        f"{predicted} with the scenario's gains; flown with those gains fixed, it "
        f"{_measured(factor, margin.fixed_gains)}. "
        "All other flights have gains designed anew."
    )


def _measured(factor: FactorFindings, bracket: Bracket) -> str:
    holds, breaks = factor.ends(bracket)
    if not holds:
        return f"fails even at {factor.text(factor.easy)}"
    if not breaks:
        return f"holds as far as was tried, to {holds}"
    return f"holds at {holds} and breaks at {breaks}"


def _probability(findings: Findings, factors: list[FactorFindings]) -> str:
    ranges = listed([f"{factor.name} from {factor.range}" for factor in factors])
    if len(factors) == 1:
        return f"With {ranges}, {failure_probability(findings)}."
    which = "both" if len(factors) == 2 else f"all {len(factors)}"
    return (
        f"With {which} factors varied together, {failure_probability(findings)}. "
        f"That is over {ranges}."
    )


def _sensitivity(findings: Findings, factors: list[FactorFindings]) -> list[str]:
    found = findings.failure_probability
    if len(factors) == 1 or found.failures in (0, found.samples):
        return []
    names = [factor.name for factor in by_sensitivity(factors) if factor.matters]
    if not names:
        return ["These samples cannot tell which factors matter; a larger budget may."]
    if len(names) == 1:
        return [f"Only {names[0]} is shown to matter."]
    return [f"The factors that are shown to matter are {listed(names)}, the strongest first."]


def _counterexample(
    findings: Findings, factors: list[FactorFindings], folder: Path | None
) -> list[str]:
    found = findings.counterexample
    if found is None:
        return [_no_counterexample(findings)]
    faults = [f"{f.name} = {f.text(found.values[f.key])}" for f in factors if f.key in found.values]
    if not faults:
        what = "It fails even with every factor at its easy end"
    elif len(faults) < len(factors):
        rest = "with the other factors at their easy ends"
        what = f"The mildest failure found needs only {listed(faults)}, {rest}"
    else:
        what = f"The mildest failure found has {listed(faults)}"
    failure = f"{what}, on seed {found.seed}: {_reason(found.reason)}."
    if FROM_PYTHON in findings.caveats:
        return [failure]
    path = shlex.quote(str((folder or Path()) / found.file))
    where = "" if folder else ", in the study's folder"
    return [
        failure,
        f"To fly this counterexample again{where}: bulletswarm run {one_line(path, 1000)}",
    ]


def _no_counterexample(findings: Findings) -> str:
    margins = findings.margins.values()
    if findings.failure_probability.failures or any(m.breaks is not None for m in margins):
        return "No counterexample could be made from these failures."
    # A failure that passed when it was flown again leaves no trace but a caveat.
    vanished = any(caveat.startswith(UNREPEATABLE) for caveat in findings.caveats)
    failure = "repeatable failure" if vanished else "failure"
    where = "anywhere in these ranges"
    if any(m.fixed_gains and m.fixed_gains.breaks is not None for m in margins):
        where += " other than with fixed gains"
    return f"No {failure} was found {where}, so there is no counterexample."


def _reason(text: str) -> str:
    return one_line(text, _REASON_LENGTH).rstrip(".")
