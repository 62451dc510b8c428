"""A drone show, whichever file it came from: each drone's path, lights and heading over time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import muted
from bulletswarm.formats.read.frames import upright
from bulletswarm.formats.read.slots import Frame


class Keyframes(NamedTuple):
    """Values at increasing times, which straight lines join. The first and the last hold."""

    time: Floats  # (T,) s
    values: Floats  # (T, k)

    def at(self, times: Floats) -> Floats:
        """The values at these times, (len(times), k)."""
        return np.column_stack([np.interp(times, self.time, column) for column in self.values.T])


@dataclass(frozen=True)
class Track:
    """One drone's part in a show."""

    path: Keyframes  # x, y, z in m
    lights: Keyframes | None = None  # red, green and blue in 0..1
    heading: Keyframes | None = None  # rad, anticlockwise from x, with no jumps


@dataclass(frozen=True)
class Show:
    """The names of a show's drones, and the track of each."""

    names: list[str]
    tracks: list[Track]
    sampled: bool = True  # its paths are rows at some rate, and not the designer's own segments

    @property
    def end(self) -> float:
        """The time of its last keyframe, in seconds."""
        parts = (part for t in self.tracks for part in (t.path, t.lights, t.heading) if part)
        return max(float(part.time[-1]) for part in parts)

    def positions_at(self, times: Floats) -> Floats:
        """The drones' positions, (T, N, 3)."""
        return np.stack([track.path.at(times) for track in self.tracks], axis=1)

    def lights_at(self, times: Floats) -> Floats | None:
        """The drones' colours, (T, N, 3), or None if none has lights. One without is white."""
        if not any(track.lights for track in self.tracks):
            return None
        lights = np.ones((len(times), len(self.tracks), 3))
        for drone, track in enumerate(self.tracks):
            if track.lights:
                lights[:, drone] = track.lights.at(times).clip(0, 1)
        return lights

    def headings_at(self, times: Floats) -> Floats | None:
        """The drones' headings, (T, N), or None if none has any. One without has NaN."""
        if not any(track.heading for track in self.tracks):
            return None
        free = np.full((len(times), 1), np.nan)
        return np.hstack([t.heading.at(times) if t.heading else free for t in self.tracks])


def upright_tracks(source: str, tracks: list[Track], frame: Frame, axes: str | None) -> list[Track]:
    """Turn tracks from a file's axes to east, north and up."""
    points = upright(source, np.vstack([track.path.values for track in tracks]), frame, axes)
    ends = np.cumsum([len(track.path.time) for track in tracks])
    with muted():
        x, y, _ = upright(source, np.eye(3), frame, axes)[0]
    turn = np.arctan2(y, x)  # of the file's x axis, from which its yaw is measured
    return [
        Track(
            Keyframes(track.path.time, own),
            track.lights,
            Keyframes(track.heading.time, track.heading.values + turn) if track.heading else None,
        )
        for track, own in zip(tracks, np.split(points, ends[:-1]), strict=True)
    ]
