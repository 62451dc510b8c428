"""The arrays that the kernels work on. Vectors are in the world frame unless marked."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.physics.scene import Scene
from bulletswarm.physics.settings import Environment
from bulletswarm.robots.model import GRAVITY, ROBOT_NAMES, Drive, RobotModel
from bulletswarm.robots.settings import Robots

Record = Any  # one row of a structured array; numba reads its fields as attributes
Records = NDArray[Any]

OMNI, MASS, QUADROTOR = (ROBOT_NAMES.index(kind) for kind in ("omni", "mass", "quadrotor"))
NEVER = -(2**40)  # the step of something that has not happened
_TOUCHES = 8  # bodies whose contact a robot remembers at once

ROBOT = np.dtype(
    [
        # PyBullet's state
        ("position", "f8", 3),
        ("orientation", "f8", 4),
        ("velocity", "f8", 3),
        ("spin", "f8", 3),
        # The truth, which the autopilot does not read
        ("mass", "f8"),
        ("strength", "f8"),  # actual force per nominal force
        ("motor_blend", "f8"),  # share of the way to its command that a motor goes in one step
        ("motors", "f8", 4),  # nominal N: rotors, wheels, or the components of the force
        ("downwash", "f8"),  # N
        ("gust", "f8", 3),
        # The autopilot
        ("command", "f8", 3),
        ("plan", "f8", (4, 3)),  # the commanded velocity, then the same after each lag
        ("shortfall", "f8", 3),  # m, planned minus actual travel
        ("expected_motors", "f8", 4),
        ("expected_velocity", "f8", 3),
        ("disturbance", "f8", 3),  # m/s², the acceleration that the nominal model misses
        ("last_touch", "i8"),  # step of the latest contact, other than wheels on the floor
        ("last_floor", "i8"),
        ("saturated", "?"),
        ("near_floor", "?"),
    ],
    align=True,
)
COPY = np.dtype([("step", "i8"), ("random", "u8"), ("gust", "f8", 3)])
TOUCH = np.dtype([("other", "i8"), ("step", "i8")])
PUSH = np.dtype([("start", "f8"), ("end", "f8"), ("force", "f8", 3)])
MOVER = np.dtype(
    [("position", "f8", 3), ("velocity", "f8", 3), ("travel", "f8", 3), ("period", "f8")]
)
LOAD = np.dtype([("force", "f8", 3), ("point", "f8", 3), ("torque", "f8", 3)])
MODEL = np.dtype(
    [
        *((name, "f8") for name in Drive._fields),
        ("kind", "i8"),
        ("count", "i8"),  # robots in one copy
        ("substeps", "i8"),
        ("dt", "f8"),
        ("mass", "f8"),
        ("inertia", "f8", 3),
        ("rest_height", "f8"),
        ("bound", "f8"),  # m, radius of a sphere that holds the robot
        ("max_speed", "f8"),
        ("max_acceleration", "f8"),
        ("tilt_slope", "f8"),  # tangent of max_tilt
        ("motor_blend", "f8"),
        ("velocity_lag", "f8"),  # s; 0 on the force interface
        ("order", "i8"),  # lags from commanded to actual acceleration
        ("pole", "f8"),  # rad/s, of each of those lags
        ("plan_blend", "f8"),
        ("bandwidth", "f8"),  # rad/s, sets the feedback gains
        ("wind", "f8", 3),
        ("gust", "f8"),
        ("gust_memory", "f8"),  # correlation from one period to the next
        ("wake_scale", "f8"),  # 0 without downwash
        ("ground_effect", "?"),
    ],
    align=True,
)


class Tables(NamedTuple):
    model: Records  # (1,)
    robots: Records  # (M,)
    copies: Records  # (copies,)
    touches: Records  # (M, _TOUCHES)
    pushes: Records  # (P,)
    pushed: Bools  # (P, count)
    movers: Records  # the moving obstacles, whose body ids follow the robots'
    scenery: Ints  # a contact's `other` for each body id after the robots'
    loads: Records  # (count + movers,) for the step in hand, by body id
    contacts: Floats  # (room, 6), those that began in this period
    regrouped: Ints  # (M,) rows whose near_floor changed in this period
    tally: Ints  # (2,) entries in use in `contacts` and `regrouped`


def blend(lag: Any, dt: float) -> Any:
    """The gain of a backward Euler step, whose mean delay is exactly `lag` at any rate."""
    return dt / (lag + dt)


def make_tables(
    robot: RobotModel, settings: Robots, scene: Scene, copies: int, substeps: int
) -> Tables:
    count, environment = scene.count, scene.environment
    rows = copies * count
    pushed = np.zeros((len(environment.pushes), count), dtype=bool)
    for mask, push in zip(pushed, environment.pushes, strict=True):
        mask[slice(None) if push.robots is None else push.robots] = True
    movers = [(o.position, o.velocity, o.travel, o.period) for o in scene.movers]
    return Tables(
        model=_model(robot, settings, environment, count, scene.dt, substeps),
        robots=np.zeros(rows, ROBOT),
        copies=np.zeros(copies, COPY),
        touches=np.zeros((rows, _TOUCHES), TOUCH),
        pushes=np.array([(p.time, p.time + p.duration, p.force) for p in environment.pushes], PUSH),
        pushed=pushed,
        movers=np.array(movers, MOVER),
        scenery=np.array(scene.codes, np.int64),
        loads=np.zeros(count + len(movers), LOAD),
        contacts=np.zeros((rows * _TOUCHES, 6)),
        regrouped=np.zeros(rows, np.int64),
        tally=np.zeros(2, np.int64),
    )


def _model(
    robot: RobotModel, settings: Robots, air: Environment, count: int, dt: float, substeps: int
) -> Records:
    lags = robot.force_lags
    values = robot.drive._asdict() | {
        "kind": ROBOT_NAMES.index(robot.kind),
        "count": count,
        "substeps": substeps,
        "dt": dt,
        "mass": robot.mass,
        "inertia": robot.body.inertia,
        "rest_height": robot.rest_height,
        "bound": np.hypot(robot.radius, robot.half_height),
        "max_speed": robot.max_speed,
        "max_acceleration": robot.max_acceleration,
        "tilt_slope": np.tan(np.radians(robot.drive.max_tilt)),
        "motor_blend": blend(robot.drive.lag, dt),
        "velocity_lag": robot.lags("velocity")[0] if settings.interface == "velocity" else 0.0,
        "order": len(lags),
        "pole": 1 / lags[0],
        "plan_blend": blend(lags[0], dt),
        "bandwidth": 1 / max(sum(lags), 0.05, 6 * dt),
        "wind": air.wind,
        "gust": air.gust,
        "gust_memory": np.exp(-dt * substeps / air.gust_time),
        "wake_scale": robot.wake_scale if air.downwash and robot.makes_downwash else 0.0,
        "ground_effect": air.ground_effect,
    }
    return np.array([tuple(values[name] for name in MODEL.names or ())], MODEL)


def start_robots(
    robots: Records, robot: RobotModel, positions: Floats, spreads: Floats, dt: float
) -> None:
    """Put robots at rest. `spreads` (3, count) multiplies their mass, thrust and lag."""
    robots[:] = np.zeros((), ROBOT)
    robots["position"] = positions
    robots["orientation"][:, 3] = 1.0
    robots["mass"] = robot.mass * spreads[0]
    robots["strength"] = spreads[1]
    robots["motor_blend"] = blend(robot.drive.lag * spreads[2], dt)
    robots["near_floor"] = True
    hovering = robot.flies & (positions[:, 2] > robot.rest_height + 1e-3)
    robots["last_touch"] = robots["last_floor"] = np.where(hovering | (not robot.flies), NEVER, 0)
    # A hovering robot has been aloft long enough for its autopilot to have found the trim.
    shares = np.array([0.25] * 4 if robot.kind == "quadrotor" else [0.0, 0.0, 1.0, 0.0])
    thrust = hovering * robots["mass"] * GRAVITY / robots["strength"]
    trim = np.minimum(np.outer(thrust, shares), robot.drive.max_thrust)
    robots["motors"] = robots["expected_motors"] = trim
    robots["disturbance"][:, 2] = hovering * GRAVITY - thrust / robot.mass
    robots["expected_velocity"] = -dt * robots["disturbance"]
