"""What a comparison is made of: its conditions, its controllers and their seeds."""

import json
import tomllib
from dataclasses import dataclass
from itertools import product
from typing import Any

from bulletswarm.studies.parallel.results import RunResult

RunId = tuple[str, int]  # an entry's key, and a seed
RunResults = dict[RunId, RunResult]


@dataclass(frozen=True)
class Condition:
    """A scenario with one value of each swept key."""

    scenario: str
    swept: dict[str, Any]
    seeds: list[int]
    error_limit: float | None = None  # m
    settings: str = ""  # TOML: the keys that are not at their defaults

    @property
    def link_sensor(self) -> str:
        """The value of `sensing.measure`."""
        return tomllib.loads(self.settings).get("sensing", {}).get("measure", "position")

    @property
    def label(self) -> str:
        values = (f"{key} = {value_text(value)}" for key, value in self.swept.items())
        return ", ".join([self.scenario, *values])


@dataclass(frozen=True)
class Entry:
    """One controller in one condition."""

    condition: int  # its number in the design
    controller: str
    key: str  # a digest of the labels and of `digests`, which names its runs' files
    digests: dict[str, str]  # of everything but the seed that a run depends on


@dataclass(frozen=True)
class Design:
    """Every run that a comparison asks for, as comparison.json holds it."""

    command: str
    controllers: list[str]  # the first is the reference of the paired differences
    sweeps: dict[str, list[Any]]
    conditions: list[Condition]
    entries: list[Entry]
    trials: int = 0  # for tuning each law in each condition

    def runs(self) -> list[tuple[Entry, int]]:
        """Each entry with each of its seeds, in the order of results.csv."""
        return [(e, seed) for e in self.entries for seed in self.conditions[e.condition].seeds]

    def describe(self, entry: Entry, seed: int) -> str:
        """Name one run, for a message."""
        return f"{entry.controller} on {self.conditions[entry.condition].label} with seed {seed}"

    def by_label(self) -> dict[tuple[str, str], Entry]:
        """Each entry by its controller and its condition, which no release names differently."""
        names = [
            json.dumps([each.scenario, each.swept], sort_keys=True) for each in self.conditions
        ]
        return {(entry.controller, names[entry.condition]): entry for entry in self.entries}

    def is_consistent(self) -> bool:
        """Whether it has runs, and an entry for every controller in every condition."""
        grid = list(product(range(len(self.conditions)), self.controllers))
        return (
            bool(grid)
            and grid == [(entry.condition, entry.controller) for entry in self.entries]
            and all(
                each.seeds and list(each.swept) == list(self.sweeps) for each in self.conditions
            )
            and all(entry.key.isalnum() for entry in self.entries)
        )


def value_text(value: Any) -> str:
    """A swept value, as labels show it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
