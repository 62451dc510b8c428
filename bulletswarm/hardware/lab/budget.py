"""How many radios a flight needs."""

import math
from collections import Counter

from bulletswarm.errors import InputError
from bulletswarm.hardware.lab.link import PING_RATE
from bulletswarm.hardware.lab.mocap import POSE_RATE
from bulletswarm.hardware.lab.telemetry import log_blocks
from bulletswarm.hardware.radio import POLL_RATE, radio_of

# The rest is left for polls that have to be repeated. This gives seven drones under a policy three
# radios, which is what Crazyswarm found that streaming to seven takes.
_USABLE = round(0.8 * POLL_RATE)  # polls/s


def polls_per_drone(control_rate: int, with_gyro: bool, with_poses: bool) -> int:
    """The polls a second that one drone needs. Each carries one packet in each direction."""
    up = control_rate + (POSE_RATE if with_poses else 0)
    down = sum(1000 // block.period for block in log_blocks(with_gyro))
    return max(up, down) + PING_RATE


def radio_budget(uris: list[str], polls: int) -> str:
    """Describe the radios that drones need at so many `polls` each, and refuse too few."""
    most = _USABLE // polls
    if most:
        needed = math.ceil(len(uris) / most)
        budget = (
            f"Each drone needs {polls} packets a second, and a radio is trusted with {_USABLE}. "
            f"So this flight needs {_counted(needed, 'radio')}, with at most "
            f"{_counted(most, 'drone')} on each."
        )
    else:
        budget = (
            f"Each drone needs {polls} packets a second, but a radio is trusted with only "
            f"{_USABLE}. Lower simulation.control_rate."
        )
    loads = Counter(radio for uri in uris if (radio := radio_of(uri)) is not None)
    for radio, count in loads.most_common():
        if count > most:
            remedy = " Give each radio its own number and channel in the URIs." if most else ""
            load = _counted(count, "drone")
            raise InputError(f"Radio {radio} is overloaded with {load}. {budget}{remedy}")
    return budget


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
