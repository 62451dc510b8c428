"""The engine that drives PyBullet through its Python binding."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bulletswarm.arrays import Rows
from bulletswarm.physics.backends.quiet import pybullet
from bulletswarm.physics.contacts import ContactLog, ContactPoint, note_point
from bulletswarm.physics.scene import CONTACT_THRESHOLD, WIDE_THRESHOLD, WIDEN_EVERY, BodyGroup
from bulletswarm.robots.model import GRAVITY
from bulletswarm.robots.urdf import Primitive

_GEOMETRY = {
    "box": pybullet.GEOM_BOX,
    "cylinder": pybullet.GEOM_CYLINDER,
    "sphere": pybullet.GEOM_SPHERE,
    "plane": pybullet.GEOM_PLANE,
}


def shape_arguments(shapes: tuple[Primitive, ...], frame: str) -> dict[str, Any]:
    """Keywords for createCollisionShapeArray (`frame` "collision") or createVisualShapeArray."""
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
                mass, shape, visual, position, useMaximalCoordinates=True, physicsClientId=self.id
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

    def step(self, loads: Rows, bodies: Rows, tick: int) -> list[ContactPoint]:
        """Apply the loads, make one physics step, and read back the states and contacts."""
        client, frame = self.id, pybullet.WORLD_FRAME
        rows = loads.view(np.float64).reshape(-1, 3, 3).tolist()
        for body, (force, point, torque) in enumerate(rows):
            pybullet.applyExternalForce(body, -1, force, point, frame, client)
            pybullet.applyExternalTorque(body, -1, torque, frame, client)
        widen = (tick + 1) % WIDEN_EVERY == 0
        if widen:
            self._set_threshold(WIDE_THRESHOLD)
        try:
            pybullet.stepSimulation(client)
        finally:
            if widen:
                self._set_threshold(CONTACT_THRESHOLD)

        robots = range(len(bodies))
        poses = [pybullet.getBasePositionAndOrientation(body, client) for body in robots]
        motions = [pybullet.getBaseVelocity(body, client) for body in robots]
        bodies["position"], bodies["orientation"] = zip(*poses, strict=True)
        bodies["velocity"], bodies["angular_velocity"] = zip(*motions, strict=True)
        return [
            ContactPoint(p[1], p[2], distance=p[8], force=p[9], position=p[5])
            for p in pybullet.getContactPoints(physicsClientId=client)
        ]

    def _set_threshold(self, value: float) -> None:
        pybullet.setPhysicsEngineParameter(contactBreakingThreshold=value, physicsClientId=self.id)

    def close(self) -> None:
        if pybullet.isConnected(self.id):
            pybullet.disconnect(self.id)


@dataclass(frozen=True)
class BindingStep:
    clients: list[BindingClient]
    loads: Rows
    contacts: ContactLog

    def step(self, world: int, tick: int) -> None:
        points = self.clients[world].step(self.loads, self.contacts.bodies[world], tick)
        for point in points:
            note_point(self.contacts, world, tick + 1, point)
