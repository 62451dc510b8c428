"""The documents in a margin study's folder."""

from dataclasses import dataclass

from bulletswarm.errors import InputError
from bulletswarm.studies.margins.findings import Findings, Flight
from bulletswarm.studies.parallel.store import Store

FINDINGS = "margins.json"
FLIGHTS = "flights.json"


@dataclass(frozen=True)
class SavedFlights:
    """The contents of flights.json: every flight of a finished study, in order."""

    flights: list[Flight]


def read_study(store: Store) -> tuple[Findings, list[Flight]]:
    """Read a finished study. Raises InputError if it is unfinished or damaged."""
    findings = store.load(FINDINGS, Findings)
    saved = store.load(FLIGHTS, SavedFlights)
    if findings is None or saved is None:
        name = FINDINGS if findings is None else FLIGHTS
        raise InputError(
            f"The study is unfinished, or {store.folder / name} is damaged. Repeat the "
            "`bulletswarm margins` command, which flies only what the folder lacks."
        )
    return findings, saved.flights
