"""Reads the show that a scenario flies whole, and starts the swarm where the show does."""

from dataclasses import replace
from typing import Any

import numpy as np

from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.shows import is_show, read_show
from bulletswarm.formats.read.skybrush.tracks import Keyframes, Show, Track
from bulletswarm.geometry.headings import shortest_turn
from bulletswarm.geometry.settings import FormationSettings
from bulletswarm.scenario.loading.schema import Scenario

_READING_KEYS = {"axes", "time_unit", "encoding"}


def read_whole_show(settings: FormationSettings) -> Show:
    """Read every drone's track, and scale its path."""
    if settings.file is None or not is_show(settings.file):
        raise InputError(
            f"{settings.file or 'The formation'} is not a Skybrush show. Give a .skyc file, or a "
            "ZIP or a folder with a CSV of times and positions for each drone."
        )
    # With --whole these are the formation's settings, whose leaders are used.
    used = {*_READING_KEYS, "file", "scale", "leaders"}
    if unused := settings.model_dump(exclude=used, exclude_defaults=True):
        warn(f"{settings.file} is flown whole, so these keys do nothing: {', '.join(unused)}.")
    show = read_show(settings.file, **settings.model_dump(include=_READING_KEYS))
    tracks = [
        replace(track, path=Keyframes(track.path.time, settings.scale * track.path.values))
        for track in show.tracks
    ]
    return replace(show, tracks=tracks)


def at_start_of(show: Show, scenario: Scenario, unnamed: bool) -> Scenario:
    """Make a show's first moment the formation and the start.

    Unless a controller is named, each drone flies alone and unfiltered, as in a real show.
    """
    if scenario.mission or scenario.steering.path or (scenario.start.positions and unnamed):
        raise InputError(
            "A whole show has its own start and its own paths. Remove `mission`, `steering.path` "
            "and `start.positions`."
        )
    places = show.positions_at(np.zeros(1))[0].tolist()
    formation = FormationSettings(
        points=places,
        names=show.names,
        colors=list(map(_brightest, show.tracks)),
        leaders=list(range(len(places))) if unnamed else scenario.formation.leaders,
    )
    start: dict[str, Any] = {"positions": places, "assign": False}
    if headings := _start_headings(show, scenario.start.headings):
        start["headings"] = headings
    changes = {"formation": formation, "start": scenario.start.model_copy(update=start)}
    if unnamed:
        changes["controller"] = scenario.controller.model_copy(update={"name": "zero"})
        if not {"enabled", "filter"} & scenario.safety.model_fields_set:
            changes["safety"] = scenario.safety.model_copy(update={"enabled": False})
    return scenario.model_copy(update=changes)


def _brightest(track: Track) -> tuple[float, float, float]:
    """The one colour that stands for a drone in plots."""
    colors = track.lights.values if track.lights else np.ones((1, 3))
    red, green, blue = colors[colors.sum(axis=1).argmax()].tolist()
    return red, green, blue


def _start_headings(show: Show, given: list[float] | None) -> list[float] | None:
    """The show's first headings, in degrees. Those `given` are kept for drones with no yaw."""
    headings = show.headings_at(np.zeros(1))
    if headings is None or (given and len(given) != len(show.tracks)):  # which is refused later
        return given
    own = np.radians(given) if given else np.zeros(len(show.tracks))
    first = np.where(np.isnan(headings[0]), own, headings[0])
    if given and np.abs(shortest_turn(own, first)).max() > 1e-6:
        warn("start.headings does nothing to drones whose yaw the show gives")
    return (np.degrees(first) + 0.0).tolist()  # adding turns −0 into 0
