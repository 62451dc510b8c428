"""A PyBullet world reached through the C API that the pybullet module exports."""

import ctypes
import functools
from collections.abc import Sequence
from ctypes import c_char_p, c_double, c_int, c_void_p
from typing import Any, ClassVar

import numpy as np

from bulletswarm.physics.backends.quiet import pybullet
from bulletswarm.physics.scene import BodyGroup
from bulletswarm.robots.model import GRAVITY
from bulletswarm.robots.urdf import Primitive

_ORIGIN, _UPRIGHT = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)
_UNTRIMMED = 4  # clients that keep all their memory
_MOST_IDLE = 32
_SOLVED_TOGETHER = 128  # pairs of shapes
STAY_AWAKE, _SLEEP = 2, 8  # activation states


class ContactData(ctypes.Structure):
    """One contact point: b3ContactPointData, from Bullet's public header."""

    _fields_ = (
        ("flags", c_int),
        ("bodies", c_int * 2),
        ("links", c_int * 2),
        ("on_a", c_double * 3),
        ("on_b", c_double * 3),
        ("normal", c_double * 3),
        ("distance", c_double),
        ("force", c_double),
        ("friction", c_double * 8),
    )


class ContactList(ctypes.Structure):
    """The answer to a contact query: b3ContactInformation."""

    _fields_ = (("count", c_int), ("points", ctypes.POINTER(ContactData)))


@functools.cache
def function(name: str, returns: Any = c_void_p) -> Any:
    """Look up a function of the C API."""
    # PyDLL keeps the interpreter lock, as the binding does: Bullet has global state.
    found = ctypes.PyDLL(pybullet.__file__)[name]
    found.restype = returns
    return found


def _to_c(value: Any) -> Any:
    if isinstance(value, float):
        return c_double(value)
    if isinstance(value, tuple | list):
        return (c_double * len(value))(*value)
    return value


def call(name: str, *arguments: Any, returns: Any = c_int) -> Any:
    """Call a C function. Floats go as doubles, ints as ints, sequences as arrays of doubles."""
    return function(name, returns)(*map(_to_c, arguments))


class CompiledClient:
    """One PyBullet world. The Python binding cannot see it.

    Connecting fills in 24 MB, so those that are released wait for the next `take`.
    """

    _idle: ClassVar[list["CompiledClient"]] = []
    _connected = 0

    def __init__(self) -> None:
        self.address: int = function("b3ConnectPhysicsDirect")()
        self.handle = c_void_p(self.address)
        self.contacts = ContactList()  # receives the answer to a contact query
        CompiledClient._connected += 1
        self.should_trim = self._connected > _UNTRIMMED
        self.keeps_pools = not self.should_trim  # which makes it quick to build
        self._drop_renderer()

    @classmethod
    def take(cls) -> "CompiledClient":
        """Take an idle client, or connect a new one. It may hold any world until its `build`."""
        try:
            return cls._idle.pop()
        except IndexError:
            return cls()

    def release(self) -> None:
        """Keep this client for the next `take`, or disconnect it if enough are idle."""
        if not self.keeps_pools and len(self._idle) >= _MOST_IDLE:
            call("b3DisconnectSharedMemory", self.handle)
        else:
            self._idle.insert(len(self._idle) if self.keeps_pools else 0, self)

    def command(self, name: str, *arguments: Any) -> c_void_p:
        """Begin a command. A client has room for one at a time."""
        return c_void_p(call(name, self.handle, *arguments, returns=c_void_p))

    def send(self, command: c_void_p) -> None:
        """Run a command, without the cost of unpacking its answer."""
        call("b3SubmitClientCommand", self.handle, command)

    def ask(self, command: c_void_p) -> c_void_p:
        """Run a command and return its status."""
        return self.command("b3SubmitClientCommandAndWaitStatus", command)

    def _drop_renderer(self) -> None:
        """Unload the renderer, which would make a mesh of every body, though nothing is drawn."""
        command = self.command("b3CreateCustomCommand")
        call("b3CustomCommandLoadPlugin", command, c_char_p(b"tinyRendererPlugin"))
        plugin = call("b3GetStatusPluginUniqueId", self.ask(command))
        if plugin >= 0:
            command = self.command("b3CreateCustomCommand")
            call("b3CustomCommandUnloadPlugin", command, plugin)
            self.ask(command)

    def build(self, groups: Sequence[BodyGroup], dt: float) -> None:
        """Replace everything in the world."""
        self.ask(self.command("b3InitResetSimulationCommand"))
        command = self.command("b3InitPhysicsParamCommand")
        call("b3PhysicsParamSetGravity", command, 0.0, 0.0, -GRAVITY)
        call("b3PhysicsParamSetTimeStep", command, dt)
        call("b3PhysicsParamSetCollisionFilterMode", command, 0)
        self.send(command)
        first = 0
        for group in groups:
            self._add(group, first)
            first += len(group.positions)

    def _add(self, group: BodyGroup, first: int) -> None:
        shape = self._shape(group.shapes)
        positions = np.ascontiguousarray(group.positions, dtype=np.float64)
        command = self.command("b3CreateMultiBodyCommandInit")
        batch = c_void_p(positions.ctypes.data)
        call("b3CreateMultiBodySetBatchPositions", self.handle, command, batch, len(positions))
        mass = float(group.inertias[0, 0])
        pose = _ORIGIN, group.orientation
        inertial_frame = _ORIGIN, _UPRIGHT
        call("b3CreateMultiBodyBase", command, mass, shape, -1, *pose, *inertial_frame)
        call("b3CreateMultiBodyUseMaximalCoordinates", command)
        self.send(command)
        for body, inertia in enumerate(group.inertias.tolist(), first):
            command = self.command("b3InitChangeDynamicsInfo")
            call("b3ChangeDynamicsInfoSetLateralFriction", command, body, -1, group.friction)
            radius = float(group.swept_radius)
            call("b3ChangeDynamicsInfoSetCcdSweptSphereRadius", command, body, -1, radius)
            self.send(command)
            if mass:
                self._set_inertia(body, *inertia)
            if group.filter:
                self.set_filter(body, group.filter)

    def _shape(self, shapes: tuple[Primitive, ...]) -> int:
        command = self.command("b3CreateCollisionShapeCommandInit")
        for shape in shapes:
            size: list[Any] = [float(side) for side in shape.size]
            if shape.kind == "box":
                size = [[side / 2 for side in size]]
            elif shape.kind == "plane":
                size = [(0.0, 0.0, 1.0), 0.0]
            child = call(f"b3CreateCollisionShapeAdd{shape.kind.title()}", command, *size)
            position, turn = shape.position.tolist(), shape.quaternion
            call("b3CreateCollisionShapeSetChildTransform", command, child, position, turn)
        return call("b3GetStatusCollisionShapeUniqueId", self.ask(command))

    def set_filter(self, body: int, collides: tuple[int, int]) -> None:
        group, mask = collides
        command = self.command("b3CollisionFilterCommandInit")
        call("b3SetCollisionFilterGroupMask", command, body, -1, group, mask)
        self.send(command)

    def launch(self, body: int, position: Any, orientation: Any, velocity: Any) -> None:
        command = self.command("b3CreatePoseCommandInit", body)
        call("b3CreatePoseCommandSetBasePosition", command, *position)
        call("b3CreatePoseCommandSetBaseOrientation", command, *orientation)
        call("b3CreatePoseCommandSetBaseLinearVelocity", command, velocity)
        self.send(command)

    def sort_pairs(self) -> None:
        """Solve contacts in an order that does not depend on where the bodies have been."""
        command = self.command("b3InitPhysicsParamCommand")
        call("b3PhysicsParameterSetDeterministicOverlappingPairs", command, 1)
        self.send(command)

    def tune_for_resting_contacts(self) -> None:
        """Solve many bodies' contacts together, from their last forces, so that one pass does."""
        command = self.command("b3InitPhysicsParamCommand")
        call("b3PhysicsParamSetWarmStartingFactor", command, 1.0)
        call("b3PhysicsParameterSetMinimumSolverIslandSize", command, _SOLVED_TOGETHER)
        self.send(command)

    def _set_inertia(self, body: int, mass: float, *moments: float) -> None:
        command = self.command("b3InitChangeDynamicsInfo")
        call("b3ChangeDynamicsInfoSetMass", command, body, -1, mass)
        call("b3ChangeDynamicsInfoSetLocalInertiaDiagonal", command, body, -1, moments)
        self.send(command)

    def set_awake(self, body: int, awake: bool) -> None:
        command = self.command("b3InitChangeDynamicsInfo")
        state = STAY_AWAKE if awake else _SLEEP
        call("b3ChangeDynamicsInfoSetActivationState", command, body, state)
        self.send(command)
