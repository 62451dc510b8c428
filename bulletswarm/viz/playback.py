"""What there is to draw: a record read at any time, and the strain of its mesh's edges."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from bulletswarm.control.stack import MeshEpoch
from bulletswarm.core.arrays import Floats, Group, Ints
from bulletswarm.errors import InputError
from bulletswarm.geometry.alignment import best_fit
from bulletswarm.geometry.mesh.simplices import distinct_faces
from bulletswarm.physics.obstacles import ObstacleTable
from bulletswarm.physics.settings import Environment
from bulletswarm.robots.roster import RobotRoster, load_roster
from bulletswarm.sim.recording.record import Record, flown_headings
from bulletswarm.viz.scenery import Prop, props_of, summit_of
from bulletswarm.viz.visibility import drawable

_FADE_TIME = 0.6  # s
_ARRIVAL = 1.2  # s before a `form` ends; the robots are slowing down, and the shape stands
_TANGLE = (1.25, 1.5)  # of its tidiest, between which a mesh fades out


@dataclass(frozen=True)
class Backdrop:
    """The parts of a scene that stay the same throughout a run."""

    roster: RobotRoster
    environment: Environment
    group: Group  # the motions that the controller leaves free, which do not count as strain
    noses: bool = False  # the robots' headings matter, so each is drawn with an arrowhead
    summit: float = np.inf  # m, the highest that a robot flies

    @cached_property
    def obstacles(self) -> ObstacleTable:
        return ObstacleTable.of(self.environment)

    @cached_property
    def props(self) -> list[Prop]:
        return props_of(self.environment, self.summit)

    @property
    def count(self) -> int:
        return len(self.roster.kinds)

    @property
    def radius(self) -> float:
        """The radius of the largest robot, in m."""
        return max(robot.radius for robot in self.roster.models)


@dataclass(frozen=True)
class Moment:
    """The state of a run at one time, as it is drawn."""

    time: float  # s
    positions: Floats  # (N, 3) m, all finite
    orientations: Floats  # (N, 4) xyzw
    mesh: MeshEpoch
    error: float  # m
    planned: Floats | None = None  # (N, 3) m
    contacts: Floats = field(default_factory=lambda: np.zeros((0, 6)))  # so far, as in Record
    phase: str = ""
    at_rest: Floats | None = None  # (N, 3) m, the plan without any squeezing by obstacles
    lights: Floats | None = None  # (N, 3) in 0..1, of a show

    @property
    def followed(self) -> Floats:
        """The positions of the robots that the camera keeps in view."""
        active = self.mesh.active
        return self.positions[active] if active.any() else self.positions

    @property
    def leaders(self) -> list[int]:
        """The leaders worth marking: none if all lead, as in a show that each flies alone."""
        return list(self.mesh.leaders) if len(self.mesh.leaders) < self.mesh.active.sum() else []

    @property
    def attitudes(self) -> Floats:
        """The rotations from body to world, (N, 3, 3). A broken-down state is level."""
        sizes = np.abs(self.orientations).max(axis=1, keepdims=True)
        turns = np.where((sizes > 1e-6) & (sizes < 2), self.orientations, (0, 0, 0, 1))
        return Rotation.from_quat(turns).as_matrix()


class Mesh(NamedTuple):
    """A stage's edges, and the shape in which they are least tangled."""

    edges: Ints  # (M, 2)
    shape: Floats  # (N, d) m: the planned one that these edges suit best, so not the pads
    tangle: float  # of the edges, in that shape


class Playback:
    """Interpolates a record, and holds its last sound sample from then on."""

    def __init__(self, record: Record) -> None:
        self.record = record
        scenario = record.scenario
        count = record.positions.shape[1]
        group = record.summary.get("group", "rotation")
        roster = load_roster(scenario.robots, count, to_draw=True)
        noses = flown_headings(record) is not None
        environment = scenario.environment.seeded(scenario.seed)
        self.backdrop = Backdrop(roster, environment, group, noses, summit_of(record.positions))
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
        self.phases = record.summary["phases"]
        self._meshes: dict[float, Mesh] = {}  # by a stage's time

    def at(self, time: float) -> Moment:
        """Interpolate the record at a time, which is clipped to the run."""
        record = self.record
        times = self.times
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
        jumps = earlier is not later
        side = after if mesh is later else before
        positions = between(record.positions)
        planned = record.planned
        if planned is not None:  # a plan that stood still as the robots went on would show strain
            moved = positions - record.positions[side]
            planned = planned[side] + moved if jumps else between(planned)
        errors = record.error[before : after + 1]
        smooth = not jumps and np.isfinite(errors).all()
        begun = [p for p in self.phases if p["start"] <= time]
        at_rest = planned
        if record.planned is not None and begun and begun[-1]["action"] == "navigate":
            at_rest = record.planned[min(int(np.searchsorted(times, begun[-1]["start"])), after)]
        return Moment(
            time=time,
            positions=positions,
            orientations=(1 - share) * first + share * sign * second,
            mesh=mesh,
            error=float(between(record.error) if smooth else record.error[side]),
            planned=planned,
            contacts=self._contacts[: np.searchsorted(self._contacts[:, 0], time, side="right")],
            phase=begun[-1]["action"] if begun else "",
            at_rest=at_rest,
            lights=None if record.lights is None else between(record.lights).clip(0, 1),
        )

    def on_the_ground(self, moment: Moment) -> bool:
        """Whether these are flying robots, and most of them stand on the floor."""
        roster = self.backdrop.roster
        if not all(robot.flies and robot.type.has_body for robot in roster.models):
            return False
        clearances = moment.positions[:, 2] - roster.each(lambda robot: robot.rest_height)
        return moment.mesh.reference.shape[1] == 3 and bool(np.median(clearances) < 0.02)

    def formed(self, moment: Moment, fade: float = _FADE_TIME) -> float:
        """How far a shape is held: from 0 on pads or on the way to slots, up to 1.

        A mesh is worth drawing only then. At other times its edges are a tangle. `fade` is
        the seconds in which it comes or goes as a phase changes.
        """
        edges, _, tidiest = self.mesh_of(moment.mesh)
        if not len(edges) or self.on_the_ground(moment):
            return 0.0
        share = float(np.interp(_tangle(moment.positions, edges) / tidiest, _TANGLE, (1, 0)))
        if moment.phase == "navigate":  # the squeezed mesh is the thing to see
            share = 1.0
        for phase in self.phases:
            if phase["action"] not in ("hold", "move", "navigate"):
                end = phase["end"] - (_ARRIVAL if phase["action"] == "form" else 0.0)
                end = np.inf if phase is self.phases[-1] and phase["action"] == "land" else end
                share = min(share, max(phase["start"] - moment.time, moment.time - end) / fade)
        return max(share, 0.0)

    def edges(self, moment: Moment) -> Ints:
        """The edges of the mesh at a moment, (M, 2)."""
        return self.mesh_of(moment.mesh).edges

    def mesh_of(self, stage: MeshEpoch) -> Mesh:
        """Find a stage's edges, and the planned shape that suits them best."""
        if stage.time not in self._meshes:
            record = self.record
            edges = mesh_edges(stage.elements)
            shapes = [stage.reference]
            if record.planned is not None:  # the last reference is the shape at the very end
                later = [each.time for each in record.stages if each.time > stage.time]
                rows = np.flatnonzero(
                    (self.times >= stage.time) & (self.times < min(later, default=np.inf))
                )
                shapes += list(record.planned[rows[:: len(rows) // 40 + 1]])
            meshes = [Mesh(edges, shape, _tangle(shape, edges)) for shape in shapes if len(edges)]
            self._meshes[stage.time] = min(
                (mesh for mesh in meshes if mesh.tangle > 0),
                key=lambda mesh: mesh.tangle,
                default=Mesh(edges, stage.reference, np.inf),
            )
        return self._meshes[stage.time]


def _tangle(positions: Floats, edges: Ints) -> float:
    """The edges' mean length over the swarm's size. It is least when they join neighbours."""
    size = np.sqrt(positions[np.unique(edges)].var(axis=0).sum())
    lengths = np.linalg.norm(positions[edges[:, 0]] - positions[edges[:, 1]], axis=1)
    return float(lengths.mean() / max(size, 1e-9))


def mesh_edges(elements: Ints) -> Ints:
    """List once each pair of robots that share an element, (M, 2)."""
    return distinct_faces(elements, 2) if len(elements) else np.zeros((0, 2), dtype=np.int64)


def edge_strain(positions: Floats, edges: Ints, reference: Floats, group: Group) -> Floats:
    """The strain of each edge, (M,): its length over its rest length, less 1.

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
