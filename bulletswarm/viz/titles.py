"""What to call runs that are shown together."""

from collections.abc import Sequence
from pathlib import Path

from bulletswarm.sim.record import Record


def run_titles(records: Sequence[Record]) -> list[str]:
    """What tells the runs apart, else the scenario's name."""
    traits: list[list[str]] = [
        [record.scenario.name for record in records],
        [str(record.summary.get("controller", "")) for record in records],
        [str(record.summary.get("robot", "")) for record in records],
        [record.scenario.robots.interface for record in records],
        [f"seed {record.scenario.seed}" for record in records],
    ]
    differing = [trait for trait in traits if len(set(trait)) > 1] or traits[:1]
    return [", ".join(words) for words in zip(*differing, strict=True)]


def run_subtitle(record: Record, title: str) -> str:
    robots = f"{record.positions.shape[1]} × {record.summary.get('robot', 'robot')}"
    controller = str(record.summary.get("controller", ""))
    facts = (record.scenario.name, controller != title and Path(controller).name, robots)
    return "  ·  ".join(fact for fact in facts if fact and fact != title)
