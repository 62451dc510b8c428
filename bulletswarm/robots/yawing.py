"""Which robots turn to a heading on request, how far they lag behind it, and how fast they can."""

import math

from bulletswarm.robots.model import RobotModel

TOP_YAW_RATE = math.radians(120)  # rad/s, that a plan may ask of any robot
# For each firmware controller, in seconds: its lag in a steady turn, and its response time. The
# lag is its yaw damping over its stiffness, less what its integrator takes out during a turn: a
# quarter for `pid`, and all for `lee`.
_FIRMWARE = {"pid": (0.17, 0.225), "mellinger": (0.1, 0.1), "lee": (0.0, 0.42)}
# The `observer` autopilots' lag in yaw, in multiples of the lag of their acceleration
_ROTORS, _WHEELS, _THRUSTER = 1 / 0.3, 8.0, 2.0
# rad: the yaw acceleration times the square of the response time. A nose is off by half as much.
_TOP_SWING = 0.25
_TORQUE_SHARE = 0.5  # of the rotors' yaw torque in a hover; feedback has the rest


def why_no_heading(robot: RobotModel) -> str | None:
    """Why a robot does not turn to a heading that a plan gives it. None if it does."""
    if not robot.type.has_body:
        return "has no body to turn"
    if robot.type.steers:
        return "faces where it drives"
    if robot.user_type or robot.user_autopilot:
        return "is flown by a class that is not told the heading"
    if robot.firmware:
        return "takes its heading from a cflib script"
    return None


def yaw_lag(robot: RobotModel) -> float:
    """The seconds by which a robot's nose trails a heading that turns steadily."""
    if robot.autopilot in _FIRMWARE:
        return _FIRMWARE[robot.autopilot][0]
    multiple = _ROTORS if robot.has_rotors else _THRUSTER if robot.flies else _WHEELS
    return multiple * sum(robot.envelope.lags)


def top_yaw_acceleration(robot: RobotModel) -> float:
    """The yaw acceleration, in rad/s², up to which a nose stays within about 7° of its plan."""
    response = _FIRMWARE[robot.autopilot][1] if robot.autopilot in _FIRMWARE else yaw_lag(robot)
    by_autopilot = _TOP_SWING / max(response, 0.1) ** 2
    if not robot.has_rotors:
        return by_autopilot
    rotors = robot.parameters
    hover = robot.hover_thrust
    torque = 4 * rotors.yaw_torque * min(hover, rotors.max_thrust - hover)
    return min(by_autopilot, _TORQUE_SHARE * torque / robot.body.inertia[2])
