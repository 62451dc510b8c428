"""The engine that drives PyBullet through its Python binding."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints, Rows
from bulletswarm.physics.backends.quiet import pybullet
from bulletswarm.physics.contacts import ContactLog, ContactPoint, record_contact
from bulletswarm.physics.loads import drive_movers
from bulletswarm.physics.scene import MEETS_ALL, MEETS_ALL_BUT_FLOOR, BodyGroup, Scene, robot_groups
from bulletswarm.physics.tunnelling import StepDivider, count_parts
from bulletswarm.robots.model import GRAVITY
from bulletswarm.robots.urdf import Primitive

Loads = Sequence[Any]  # by body id: a force, the point at which it acts, and a torque

_GEOMETRY = {
    "box": pybullet.GEOM_BOX,
    "cylinder": pybullet.GEOM_CYLINDER,
    "sphere": pybullet.GEOM_SPHERE,
    "plane": pybullet.GEOM_PLANE,
}


def shape_arguments(shapes: tuple[Primitive, ...], frame: str) -> dict[str, Any]:
    """The keywords of createCollisionShapeArray (`frame` "collision") or its visual twin."""
    sizes = [(*shape.size, 0.0, 0.0, 0.0)[:3] for shape in shapes]
    return {
        "shapeTypes": [_GEOMETRY[shape.kind] for shape in shapes],
        "radii": [size[0] for size in sizes],
        "lengths": [size[1] for size in sizes],
        "halfExtents": [[side / 2 for side in size] for size in sizes],
        "planeNormals": [[0.0, 0.0, 1.0]] * len(shapes),
        f"{frame}FramePositions": [shape.position.tolist() for shape in shapes],
        f"{frame}FrameOrientations": [shape.quaternion for shape in shapes],
    }


class BindingClient:
    """One PyBullet world."""

    def __init__(self) -> None:
        self.id: int = pybullet.connect(pybullet.DIRECT)

    def build(self, groups: list[BodyGroup], dt: float) -> None:
        """Replace everything in the world."""
        pybullet.resetSimulation(physicsClientId=self.id)
        pybullet.setGravity(0, 0, -GRAVITY, physicsClientId=self.id)
        pybullet.setPhysicsEngineParameter(
            fixedTimeStep=dt, collisionFilterMode=0, physicsClientId=self.id
        )
        for group in groups:
            self._add(group)

    def _add(self, group: BodyGroup) -> None:
        arguments = shape_arguments(group.shapes, "collision")
        shape = pybullet.createCollisionShapeArray(**arguments, physicsClientId=self.id)
        visual = self._visual(group)
        # Bullet keeps the inertia that it derives from this mass for one step, whatever is set
        # later. The compiled engine creates a whole group with one mass, so this one does too.
        mass = group.inertias[0, 0]
        bodies = [
            pybullet.createMultiBody(
                mass,
                shape,
                visual,
                position,
                group.orientation,
                useMaximalCoordinates=True,
                physicsClientId=self.id,
            )
            for position in group.positions.tolist()
        ]
        for body, (mass, *moments) in zip(bodies, group.inertias.tolist(), strict=True):
            dynamics = {"mass": mass, "localInertiaDiagonal": moments} if mass else {}
            pybullet.changeDynamics(
                body,
                -1,
                lateralFriction=group.friction,
                ccdSweptSphereRadius=group.swept_radius,
                physicsClientId=self.id,
                **dynamics,
            )
            if group.filter:
                self.set_filter(body, group.filter)

    def _visual(self, group: BodyGroup) -> int:
        return -1

    def set_filter(self, body: int, collides: tuple[int, int]) -> None:
        group, mask = collides
        pybullet.setCollisionFilterGroupMask(body, -1, group, mask, self.id)

    def launch(self, body: int, position: Any, orientation: Any, velocity: Any) -> None:
        pybullet.resetBasePositionAndOrientation(body, position, orientation, self.id)
        pybullet.resetBaseVelocity(body, velocity, physicsClientId=self.id)

    def step(self, loads: Loads, bodies: Rows) -> list[ContactPoint]:
        """Apply the loads, make one physics step, and read back the states and contacts."""
        client = self.id
        frame = pybullet.WORLD_FRAME
        for body, (force, point, torque) in enumerate(loads):
            pybullet.applyExternalForce(body, -1, force, point, frame, client)
            pybullet.applyExternalTorque(body, -1, torque, frame, client)
        pybullet.stepSimulation(client)

        robots = range(len(bodies))
        poses = [pybullet.getBasePositionAndOrientation(body, client) for body in robots]
        motions = [pybullet.getBaseVelocity(body, client) for body in robots]
        bodies["position"], bodies["orientation"] = zip(*poses, strict=True)
        bodies["velocity"], bodies["angular_velocity"] = zip(*motions, strict=True)
        return [
            ContactPoint(p[1], p[2], distance=p[8], force=p[9], position=p[5])
            for p in pybullet.getContactPoints(physicsClientId=client)
        ]

    def draw_lines(self, lines: Floats) -> None:
        """Do nothing, as this client has no window."""

    def sort_pairs(self) -> None:
        """Solve contacts in an order that does not depend on where the bodies have been."""
        pybullet.setPhysicsEngineParameter(deterministicOverlappingPairs=1, physicsClientId=self.id)

    def set_time_step(self, dt: float) -> None:
        pybullet.setTimeStep(dt, self.id)

    def close(self) -> None:
        if pybullet.isConnected(self.id):
            pybullet.disconnect(self.id)


class BindingBackend:
    """The `Backend` that goes through the binding. It is its own stage.

    Each swarm has one world with all its robots, so that a user can add bodies for them to meet.
    """

    engine = "binding"

    def __init__(
        self, first: BindingClient, log: ContactLog, divider: StepDivider, split: bool
    ) -> None:
        """`first` is the first world's client, which may be the live window."""
        worlds, self._count = log.bodies.shape
        self.clients = [first, *(BindingClient() for _ in range(1, worlds))]
        self.cells = np.arange(worlds).repeat(self._count)
        self.stage = self
        self._log = log
        self._divider = divider
        self._split = split

    @property
    def client_id(self) -> int:
        return self.clients[0].id

    def reset(self, world: int, scene: Scene, positions: Floats, mass_factors: Floats) -> None:
        """Rebuild one world. Nothing less clears Bullet's contact caches and pair order."""
        groups = robot_groups(scene.robots, positions, mass_factors)
        self.clients[world].build(groups + scene.scenery, scene.dt)
        self._flies = [robot.flies for robot in scene.robots]
        if self._split:  # as the compiled engine does, so that the two agree
            self.clients[world].sort_pairs()
            for robot in range(self._count):
                self._set_filter(world * self._count + robot, near=False)

    def launch(self, row: int, position: Any, orientation: Any, velocity: Any) -> None:
        self.clients[row // self._count].launch(row % self._count, position, orientation, velocity)

    def move(self, rows: Sequence[int], near: Bools) -> None:
        for row in rows:
            self._set_filter(row, near[row])

    def pause(self, world: int) -> None:
        """Do nothing, as no other world shares its client."""

    def draw_lines(self, lines: Floats) -> None:
        self.clients[0].draw_lines(lines)

    def step(self, rows: Ints, ticks: Ints) -> None:
        """Make one physics step of the world that has these rows."""
        world = rows[0] // self._count
        tick = ticks[rows[0]]
        client = self.clients[world]
        bodies = self._log.bodies[world]
        obstacles = self._divider.obstacles
        parts = 1
        movers = []
        if len(self._divider.hulls):
            drive_movers(obstacles, world, tick)
            parts = count_parts(self._divider, world, self._log.bodies.ravel(), rows)
            driven = zip(obstacles.movers[world], obstacles.solids[world], strict=False)
            movers = [(mover["force"], solid["centre"], (0, 0, 0)) for mover, solid in driven]
        if parts > 1:
            client.set_time_step(obstacles.dt / parts)
        for _ in range(parts):
            loads = (bodies[name].tolist() for name in ("force", "position", "torque"))
            for point in client.step([*zip(*loads, strict=True), *movers], bodies):
                record_contact(self._log, world, tick + 1, point)
        if parts > 1:
            client.set_time_step(obstacles.dt)

    def close(self) -> None:
        for client in self.clients:
            client.close()

    def _set_filter(self, row: int, near: bool) -> None:
        world, robot = divmod(row, self._count)
        aloft = self._flies[robot] and not near
        self.clients[world].set_filter(robot, MEETS_ALL_BUT_FLOOR if aloft else MEETS_ALL)
