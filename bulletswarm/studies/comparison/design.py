"""What a comparison is made of."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal

FORMAT = 1
RESUME = "Finished runs are saved, and the same command resumes."


@dataclass(frozen=True)
class Condition:
    """A scenario with one value of each swept key."""

    scenario: str
    swept: dict[str, Any]
    seeds: list[int]
    error_limit: float | None = None  # m
    settings: str = ""  # TOML: the keys that are not at their defaults

    @property
    def label(self) -> str:
        return ", ".join(
            [self.scenario, *(f"{k} = {value_text(v)}" for k, v in self.swept.items())]
        )


@dataclass(frozen=True)
class Entry:
    """One controller in one condition."""

    condition: int  # its number in the design
    controller: str
    key: str  # a digest of the labels and of `digests`
    digests: dict[str, str]  # of everything but the seed that a run depends on


@dataclass(frozen=True)
class Design:
    command: str
    controllers: list[str]  # the first is the reference of the paired differences
    sweeps: dict[str, list[Any]]
    conditions: list[Condition]
    entries: list[Entry]

    def runs(self) -> list[tuple[Entry, int]]:
        """Each entry with each of its seeds, in the order of results.csv."""
        return [(e, seed) for e in self.entries for seed in self.conditions[e.condition].seeds]


@dataclass(frozen=True)
class RunResult:
    """How one run went. Only a run that finished or broke down has a summary and a curve."""

    status: Literal["finished", "breakdown", "refused", "crashed"]
    reason: str = ""  # why it is no success
    summary: dict[str, Any] = field(default_factory=dict)
    time: list[float] = field(default_factory=list)  # s
    error: list[float] = field(default_factory=list)  # m
    warnings: list[str] = field(default_factory=list)

    @property
    def finished(self) -> bool:
        return self.status == "finished"

    @property
    def success(self) -> bool:
        return self.finished and bool(self.summary["success"])

    @property
    def missed(self) -> list[str]:
        """The limits that it missed, or else how it ended early."""
        if not self.finished:
            return [self.status]
        return list(dict.fromkeys(miss["limit"] for miss in self.summary["missed"]))


RunResults = dict[tuple[str, int], RunResult]  # by the entry's key and the seed


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
