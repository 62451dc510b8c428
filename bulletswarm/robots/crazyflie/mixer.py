"""Shares a thrust and three moments among the motors, and what gives way when that is too much.

The firmware turns each motor's counts into a voltage, and lowers all four voltages alike until the
pack can supply the highest. Scenarios lower the counts alike, as released. That costs far more
thrust: asked for a hard turn and tilt on the floor, a robot is left with one motor running.
"""

import math

from bulletswarm.core.arrays import Floats, Row
from bulletswarm.geometry.vectors import Vec, clip
from bulletswarm.jit.kernels import inlined, kernel
from bulletswarm.robots.battery import FULL_VOLTAGE
from bulletswarm.robots.crazyflie.platforms import FULL_SCALE


@inlined
def is_as_flown(robot: Row, model: Row) -> bool:
    """Whether the robot stands for a real drone: it is served, replayed, or about to be flown."""
    return robot.external or model.as_flown


@inlined
def mix(robot: Row, model: Row, thrust: float, turning: Vec) -> None:
    """Write each motor's output, for a thrust and moments that are all in counts."""
    roll, pitch, yaw = turning
    counts = roll - pitch + yaw, roll + pitch - yaw, pitch - roll + yaw, -roll - pitch - yaw
    level = min(thrust, FULL_SCALE - max(counts))
    robot.saturated |= level < thrust or level + min(counts) < 0
    if level < thrust and is_as_flown(robot, model):
        _cap_voltages(robot, model, thrust, counts)
        return
    for rotor in range(4):
        robot.outputs[rotor] = model.max_thrust / FULL_SCALE * max(level + counts[rotor], 0.0)


@kernel
def _cap_voltages(robot: Row, model: Row, thrust: float, counts: tuple[float, ...]) -> None:
    """Write the outputs when a motor is asked for more than full scale.

    The pack is taken to sag in proportion to its load, so far that it just drives four motors at
    full scale. While some draw less, the others can pass it.
    """
    curve = model.thrust_curve
    load = 0.0
    for rotor in range(4):
        load += clip((thrust + counts[rotor]) / FULL_SCALE, 0.0, 1.0) / 4
    supply = FULL_VOLTAGE - load * (FULL_VOLTAGE - _voltage_for(curve, 1.0))
    excess = max(_voltage_for(curve, (thrust + max(counts)) / FULL_SCALE) - supply, 0.0)
    for rotor in range(4):
        volts = min(_voltage_for(curve, (thrust + counts[rotor]) / FULL_SCALE) - excess, supply)
        share = curve[0] + volts * (curve[1] + volts * (curve[2] + volts * curve[3]))
        robot.outputs[rotor] = model.max_thrust * max(share, 0.0)


@inlined
def _voltage_for(curve: Floats, share: float) -> float:
    """The one real root, in V, at which a rising cubic gives this share of full scale."""
    middle = -curve[2] / (3 * curve[3])  # its point of inflection
    slope = curve[1] + curve[2] * middle
    rise = share - curve[0] - middle * (curve[1] + 2 / 3 * curve[2] * middle)
    width = 2 * math.sqrt(slope / (3 * curve[3]))
    return middle + width * math.sinh(math.asinh(3 * rise / (slope * width)) / 3)
