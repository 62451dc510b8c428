"""A record with fewer samples, all of which can be drawn."""

import math
from dataclasses import replace

import numpy as np

from bulletswarm.errors import InputError
from bulletswarm.sim.recording.record import Record, sampled_arrays
from bulletswarm.viz.visibility import drawable

_MOST_SAMPLES = 30_000  # however few the robots


def thinned(record: Record, robot_samples: int) -> Record:
    """Keep every k-th sample, so that robots × samples is about `robot_samples` at most.

    The last sample stays, and so do the one with the largest error and those on either side of
    each change of mesh, of each missed limit and of the first collisions.
    """
    sound = np.flatnonzero(drawable(record.positions).all(axis=1))
    if not len(sound):
        raise InputError(
            f"The run of '{record.scenario.name}' has no sample with finite positions, so there is "
            "nothing to show. Its summary says why it broke down."
        )
    most = min(max(robot_samples // record.positions.shape[1], 2), _MOST_SAMPLES)
    regular = np.arange(0, len(sound), math.ceil(len(sound) / most))
    moments = [stage.time for stage in record.stages]
    moments += [miss["time"] for miss in record.summary.get("missed", ())]
    moments += record.contacts[: most // 16, 0].tolist()
    changes = np.searchsorted(record.time[sound], moments[:most])
    worst = np.nan_to_num(record.error[sound]).argmax()
    kept = np.concatenate([regular, changes - 1, changes, [worst, len(sound) - 1]])
    rows = sound[np.unique(kept.clip(0, len(sound) - 1))]
    arrays = {name: array[rows] for name, array in sampled_arrays(record).items()}
    return replace(record, signals={}, **arrays)  # type: ignore[arg-type]
