"""Keeps a study's flights within its budget. Any function of trials may fly them."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from bulletswarm.studies.margins.findings import Figures, Flight, Stage, Value


class Trial(NamedTuple):
    """A flight that is asked for. The fields are those of `Flight`."""

    stage: Stage
    seed: int
    values: Mapping[str, Value]
    factor: str = ""
    fixed_gains: bool = False

    def flown(self, missed: list[str], reason: str, figures: Figures) -> Flight:
        """The flight that this trial became. It is a success if it missed nothing."""
        return Flight(
            stage=self.stage,
            factor=self.factor,
            seed=self.seed,
            values=dict(self.values),
            success=not missed,
            missed=missed,
            reason=reason,
            figures=figures,
            fixed_gains=self.fixed_gains,
        )


Fly = Callable[[Sequence[Trial]], list[Flight]]


class Ledger:
    """Flies trials in rounds, and keeps every flight. A trial is flown only once."""

    def __init__(self, fly: Fly, budget: int, flown: Sequence[Flight] = ()) -> None:
        self.flights = list(flown)
        self._fly = fly
        self._budget = budget
        self._known: dict[str, Flight] = {}

    @property
    def left(self) -> int:
        """The flights that the budget still allows."""
        return self._budget - len(self.flights)

    def fly(self, trials: Sequence[Trial]) -> list[Flight]:
        """Fly one round. The caller sees to it that the budget allows it."""
        keys = [_identity(trial) for trial in trials]
        new = {key: t for key, t in zip(keys, trials, strict=True) if key not in self._known}
        assert len(new) <= self.left
        flights = self._fly(list(new.values()))
        self.flights += flights
        self._known.update(zip(new, flights, strict=True))
        return [self._known[key] for key in keys]


def _identity(trial: Trial) -> str:
    """What makes two trials the same flight. A confirmation repeats one on purpose."""
    return json.dumps([trial.seed, trial.values, trial.fixed_gains, trial.stage == "confirm"])
