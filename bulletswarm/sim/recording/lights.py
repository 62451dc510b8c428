"""A show's lights, at the times of a record's samples."""

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import warn
from bulletswarm.formats.read.skybrush.tracks import Keyframes, Show

_VISIBLE = 0.25  # of a colour's range


def recorded_lights(show: Show | None, times: Floats) -> Floats | None:
    """The lights (T, N, 3) of any show, with a warning if flashes fall between the samples."""
    if show is None or (lights := show.lights_at(times)) is None:
        return None
    for drone, track in enumerate(show.tracks):
        if track.lights and len(lost := lost_flashes(track.lights, times, lights[:, drone])):
            warn(
                f"the show's lights flash between the record's samples, as at {lost[0]:.2f} s, so "
                "films and exports miss some flashes. Raise simulation.record_rate, and if need "
                "be simulation.control_rate."
            )
            break
    return lights.astype(np.float32)


def lost_flashes(written: Keyframes, times: Floats, sampled: Floats) -> Floats:
    """The times of keyframes whose colour is far from any between the samples on either side."""
    inside = (written.time > times[0]) & (written.time < times[-1])
    after = np.searchsorted(times, written.time[inside])
    ends = np.stack([sampled[after - 1], sampled[after]])
    colors = written.values[inside]
    beyond = np.abs(colors - colors.clip(ends.min(axis=0), ends.max(axis=0)))
    return written.time[inside][(beyond > _VISIBLE).any(axis=1)]
