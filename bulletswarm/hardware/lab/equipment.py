"""Whether each drone is the vehicle that was simulated, with the deck that the scenario names."""

from collections.abc import Iterator
from typing import Any

from bulletswarm.errors import InputError
from bulletswarm.hardware.lab.link import Link
from bulletswarm.hardware.lab.positioning import DECKS, system_of
from bulletswarm.hardware.lab.telemetry import log_blocks
from bulletswarm.robots.crazyflie.platforms import Platform
from bulletswarm.robots.model import RobotModel
from bulletswarm.scenario.setup import Setup

_SAME_FIRMWARE = {"Crazyflie 2.0": "Crazyflie 2.1"}
_BUILT_MASS = "ctrlMel.mass"  # it begins as the mass that the firmware was built for
_MASS_TOLERANCE = 0.0005  # kg


def platform_of(robot: RobotModel) -> Platform:
    """The platform of a robot that is known to be a Crazyflie."""
    assert robot.type.platform is not None
    return robot.type.platform


def refuse(problems: list[tuple[Link, str]]) -> None:
    """Raise `InputError` with all of these problems, if there are any."""
    if problems:
        lines = (f"\n  {link.name}: {problem}" for link, problem in problems)
        raise InputError("The drones are not ready, and none was armed." + "".join(lines))


def checked_systems(links: list[Link], setup: Setup, forwarded: bool) -> list[str]:
    """Check the drones' equipment, and return the positioning system of each."""
    names = [setup.scenario.sensing.of_robot(robot).position for robot in range(len(links))]
    systems = [system_of(link, named, forwarded) for link, named in zip(links, names, strict=True)]
    drones = zip(links, setup.roster.robots, systems, names, strict=True)
    refuse(
        [
            (link, problem)
            for link, robot, system, named in drones
            for problem in _problems(link, platform_of(robot), system, named, setup.on_rates)
        ]
    )
    return [system for system in systems if system]


def _problems(
    link: Link, platform: Platform, system: str | None, named: Any, on_rates: bool
) -> Iterator[str]:
    mass = link.parameters.get(_BUILT_MASS)
    if _SAME_FIRMWARE.get(link.device, link.device) != platform.device:
        yield f"it is a {link.device}, but a {platform.device} was simulated; set robots.model"
    elif on_rates and mass is not None and abs(mass - platform.mass) > _MASS_TOLERANCE:
        # Nothing corrects a policy's thrust, and each build of the firmware has its own scale.
        yield (
            f"its {_BUILT_MASS} is {mass:.4f} kg and not {platform.mass:g}, so its firmware may "
            "scale thrust in another way than the policy expects; flash the standard build of "
            "2025.09 or later, and clear any stored value"
        )
    names = (name for block in log_blocks(with_gyro=True) for name in block.names)
    if missing := [name for name in names if not link.can_log(name)]:
        yield f"its firmware ({link.firmware}) does not log {', '.join(missing)}; update it"
    if system is None and isinstance(named, str) and named in DECKS:
        yield f"it has no {DECKS[named][0]} deck, but sensing.position is '{named}'"
    elif system is None:
        yield "it has no positioning deck; fit one, or give --mocap"
