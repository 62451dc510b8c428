"""Titles for runs side by side, which say what differs between them."""

from collections.abc import Sequence
from pathlib import Path

from bulletswarm.sim.recording.record import Record
from bulletswarm.viz.settings import settings_of
from bulletswarm.viz.style import one_line

_MOST_KEYS = 3  # in one title
_LONGEST_VALUE = 24  # characters
# These are named in other words, or follow from others.
_SKIPPED_KEYS = {
    *("name", "description", "seed", "duration"),
    *("controller.name", "robots.model", "robots.interface"),
}
# No choice of controller or robot brings other defaults for these.
_CONDITIONS = ("sensing.", "radio.", "environment.", "failures.", "safety.enabled")

Trait = list[str]  # the words for each run


def titles_of(records: Sequence[Record]) -> list[str]:
    """Give each run a title, so that no two are the same."""
    names = [record.scenario.name for record in records]
    parts: list[Trait] = [
        _without_folders([str(record.summary.get("controller", "")) for record in records]),
        _without_folders([str(record.summary.get("robot", "")) for record in records]),
        [record.scenario.robots.interface for record in records],
    ]
    seeds = [f"seed {record.scenario.seed}" for record in records]
    traits = [trait for trait in (names, *parts, seeds) if _differs(trait)]
    keys = _differing_keys(records)
    # Another scenario differs throughout, and another part in its defaults, which is no news.
    if _differs(names):
        keys = keys if _kinds(traits) < len(records) else {}
    elif any(map(_differs, parts)) and _kinds(traits) == len(records):
        keys = {key: trait for key, trait in keys.items() if key.startswith(_CONDITIONS)}
    if keys:
        traits.append(_listed(list(keys.values()), traits))
    titles = [", ".join(words) for words in zip(*traits or [names], strict=True)]
    return [f"{t} ({n})" if titles.count(t) > 1 else t for n, t in enumerate(titles, 1)]


def run_subtitle(record: Record, title: str) -> str:
    """Name a run's scenario, controller and robots, except what its title already says."""
    robots = f"{record.positions.shape[1]} × {record.summary.get('robot', 'robot')}"
    controller = str(record.summary.get("controller", ""))
    details = (record.scenario.name, Path(controller).name, robots)
    return "  ·  ".join(detail for detail in details if detail and detail != title)


def _without_folders(names: list[str]) -> list[str]:
    """Keep only as much of the end of each path as tells it from the others."""
    paths = [Path(name).parts for name in names]
    depth = 1
    while len({parts[-depth:] for parts in paths}) < len(set(paths)):
        depth += 1
    return ["/".join(parts[-depth:]) for parts in paths]


def _differs(trait: Trait) -> bool:
    return len(set(trait)) > 1


def _kinds(traits: list[Trait]) -> int:
    """How many runs these traits tell apart."""
    return len(set(zip(*traits, strict=True)))


def _differing_keys(records: Sequence[Record]) -> dict[str, Trait]:
    """Spell "key = value" for each run, for each scenario key whose values differ."""
    documents = [settings_of(record.scenario) for record in records]
    keys = dict.fromkeys(key for each in documents for key in each if key not in _SKIPPED_KEYS)
    differing = {}
    for key in sorted(keys, key=lambda key: not key.startswith(_CONDITIONS)):
        values = [document.get(key, "unset") for document in documents]
        if _differs(values):
            differing[key] = [f"{key} = {one_line(value, _LONGEST_VALUE)}" for value in values]
    return differing


def _listed(keys: list[Trait], traits: list[Trait]) -> Trait:
    """Name the keys, and first those that tell runs apart which the other traits do not.

    Several are counted in front, so that a title which is cut short does not blame the first.
    """
    telling: list[Trait] = []
    for key in keys:
        if _kinds([*traits, *telling, key]) > _kinds([*traits, *telling]):
            telling.append(key)
    named = [*telling, *(key for key in keys if key not in telling)][:_MOST_KEYS]
    count = f"{len(keys)} settings: " if len(keys) > 1 else ""
    rest = ", …" if len(keys) > len(named) else ""
    return [count + ", ".join(words) + rest for words in zip(*named, strict=True)]
