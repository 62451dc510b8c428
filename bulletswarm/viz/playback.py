"""What there is to draw: a record read at any time, and the strain of its mesh's edges."""

from dataclasses import dataclass, field

import numpy as np

from bulletswarm.arrays import Floats, Group, Ints
from bulletswarm.control.stack import MeshStage
from bulletswarm.errors import InputError
from bulletswarm.geometry.alignment import best_fit
from bulletswarm.geometry.mesh.simplices import distinct_faces
from bulletswarm.physics.settings import Environment
from bulletswarm.robots.mix import Mix, load_mix
from bulletswarm.sim.record import Record
from bulletswarm.viz.visibility import drawable


@dataclass(frozen=True)
class Backdrop:
    """What stays the same throughout a run."""

    mix: Mix
    environment: Environment
    group: Group  # the motions that the controller leaves free, which do not count as strain

    @property
    def count(self) -> int:
        return len(self.mix.kinds)

    @property
    def radius(self) -> float:
        """Of the largest robot, in m."""
        return max(robot.radius for robot in self.mix.models)


@dataclass(frozen=True)
class Moment:
    time: float  # s
    positions: Floats  # (N, 3) m, all finite
    orientations: Floats  # (N, 4) xyzw
    mesh: MeshStage
    error: float  # m
    planned: Floats | None = None  # (N, 3) m
    contacts: Floats = field(default_factory=lambda: np.zeros((0, 6)))  # so far, as in Record
    phase: str = ""

    @property
    def followed(self) -> Floats:
        """The robots that the camera keeps in view."""
        active = self.mesh.active
        return self.positions[active] if active.any() else self.positions


class Playback:
    """Interpolates a record, and holds its last sound sample from then on."""

    def __init__(self, record: Record) -> None:
        self.record, scenario = record, record.scenario
        count, group = record.positions.shape[1], record.summary.get("group", "rotation")
        mix = load_mix(scenario.robots, count, to_draw=True)
        self.backdrop = Backdrop(mix, scenario.environment, group)
        last = len(record.time) - 1
        while last >= 0 and not drawable(record.positions[last]).all():
            last -= 1
        if last < 0:
            raise InputError(
                f"The run of '{record.scenario.name}' has no sample with finite positions, so "
                "there is nothing to film. Its summary says why it broke down."
            )
        self.times = record.time[: last + 1].astype(float)
        self._contacts = record.contacts[np.argsort(record.contacts[:, 0], kind="stable")]

    def at(self, time: float) -> Moment:
        record, times = self.record, self.times
        time = float(np.clip(time, times[0], times[-1]))
        after = min(int(np.searchsorted(times, time, side="right")), len(times) - 1)
        before = max(after - 1, 0)
        share = (time - times[before]) / max(times[after] - times[before], 1e-12)

        def between(values: Floats) -> Floats:
            return (1 - share) * values[before].astype(float) + share * values[after]

        first, second = record.orientations[before], record.orientations[after]
        # q and −q are the same turn; blend along the shorter way.
        sign = np.where((first * second).sum(axis=1, keepdims=True) < 0, -1, 1)
        mesh, earlier, later = map(record.stage_at, (time, times[before], times[after]))
        # The plan and the error jump where the mesh changes, so take them from this mesh's side.
        jumps, side = earlier is not later, after if mesh is later else before
        planned = record.planned
        if planned is not None:
            planned = planned[side] if jumps else between(planned)
        errors = record.error[before : after + 1]
        smooth = not jumps and np.isfinite(errors).all()
        begun = [p["action"] for p in record.summary.get("phases") or [] if p["start"] <= time]
        return Moment(
            time=time,
            positions=between(record.positions),
            orientations=(1 - share) * first + share * sign * second,
            mesh=mesh,
            error=float(between(record.error) if smooth else record.error[side]),
            planned=planned,
            contacts=self._contacts[: np.searchsorted(self._contacts[:, 0], time, side="right")],
            phase=begun[-1] if begun else "",
        )


def mesh_edges(elements: Ints) -> Ints:
    """(M, 2): each pair of robots that share an element, once."""
    return distinct_faces(elements, 2) if len(elements) else np.zeros((0, 2), dtype=np.int64)


def edge_strain(positions: Floats, edges: Ints, reference: Floats, group: Group) -> Floats:
    """(M,) length / rest length − 1.

    Rest lengths are the reference's, after whatever change of size or shear `group` leaves free.
    """
    if not len(edges):
        return np.zeros(0)
    positions = positions[:, : reference.shape[1]]
    rest = reference
    if group not in ("translation", "rotation"):
        meshed = np.unique(edges)
        rest = np.array(reference, dtype=float)
        rest[meshed] = best_fit(rest[meshed], positions[meshed].astype(float), group).fitted
    length = np.linalg.norm(positions[edges[:, 0]] - positions[edges[:, 1]], axis=1)
    rest_length = np.linalg.norm(rest[edges[:, 0]] - rest[edges[:, 1]], axis=1)
    return length / np.maximum(rest_length, 1e-12) - 1
