"""Refuses a setup that cannot fly, and warns of one that will not do as meant."""

import math
from dataclasses import replace

import numpy as np

from bulletswarm.control.surroundings import KeepOut
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.slots import GROUND_HEIGHT
from bulletswarm.geometry import graphs
from bulletswarm.geometry.formation import Placement
from bulletswarm.geometry.neighbours import closest_pair, squashed
from bulletswarm.robots.yawing import why_no_heading
from bulletswarm.scenario.resolving.sources import as_points
from bulletswarm.scenario.setup import Setup

_STRONG_WIND = 8.0  # m/s


def check_setup(setup: Setup) -> None:
    """Refuse a setup that cannot fly, and warn of what will not do as meant."""
    _check_policy(setup)
    _check_shapes(setup)
    _check_robot_numbers(setup)
    _check_start(setup)
    _check_bodies(setup)
    _check_graph(setup)
    _check_plan(setup)
    _check_knowledge(setup)
    _warn_about_headings(setup)
    _warn_about_turns_on_the_ground(setup)
    _warn_about_heights(setup)
    _warn_about_the_air(setup)
    if setup.scenario.robots.battery and not setup.roster.has_batteries:
        warn(f"robots.battery does nothing to {setup.roster.name}: only quadrotors have one")


def _check_policy(setup: Setup) -> None:
    """Refuse a setup that cannot give a policy its observations, or take its actions."""
    if setup.policy is None:
        return
    env_spec = setup.policy.env_spec
    sensing = setup.scenario.sensing
    interface = setup.plant.interface
    if setup.count == 1 and not env_spec.version:
        raise InputError("An environment of version 0 needs a formation of at least 2 robots.")
    if interface == "twist":
        raise InputError("An action is no twist. Set robots.interface to 'force' or 'velocity'.")
    if sensing.quantity != "position" and not setup.estimates_positions:
        raise InputError(
            "An observation holds relative positions, which are estimated from ranges or "
            "bearings only for a shipped law. Set controller.name to an element law."
        )
    if (env_spec.messages or 0) > (size := setup.scenario.radio.size or math.inf):
        raise InputError(
            f"messages is {env_spec.messages}, and radio.size allows {size}. Change one of them."
        )
    if env_spec.version and not sensing.compass:
        raise InputError(
            "An observation of version 1 holds a goal, so all robots need one frame. Set "
            "sensing.compass = true, or use version 0."
        )
    on_rotors = all(robot.has_rotors for robot in setup.roster.models)
    if setup.on_rates and not (on_rotors and interface == "force"):
        raise InputError(
            "Action mode 'rates' is for quadrotors. Set robots.model to 'crazyflie' or "
            "'quadrotor', and robots.interface to 'force'."
        )


def _check_shapes(setup: Setup) -> None:
    """Refuse slots that are too close, and warn of links beyond the sensing range."""
    if setup.count == 1 or setup.show:
        return
    named = {setup.source: setup.placement} | {
        f"mission.{number}.formation": shape for number, shape in setup.phase_placements.items()
    }
    sensing = setup.scenario.sensing
    keep_out = setup.keep_out
    if not setup.scenario.safety.enabled:
        keep_out = replace(keep_out, margin=0.0, stretch=1.0)
    for key, shape in named.items():
        if setup.needs_room:
            _check_spacing(shape, keep_out, key)
        lengths = np.linalg.norm(np.diff(shape.slots[shape.formation.edges], axis=1), axis=2)
        if sensing.range and sensing.graph == "mesh" and lengths.max() > sensing.range:
            warn(
                f"{key}: {int((lengths > sensing.range).sum())} links, up to {lengths.max():.2f} m "
                f"long, are beyond sensing.range = {sensing.range:g}; the shape may not form"
            )


def _check_robot_numbers(setup: Setup) -> None:
    """Refuse events that name a robot that does not exist."""
    scenario = setup.scenario
    count = setup.count
    named = {f"failures.{k}.robot": [f.robot] for k, f in enumerate(scenario.failures)}
    for k, push in enumerate(scenario.environment.pushes):
        named[f"environment.pushes.{k}.robots"] = push.robots or []
    for k, fault in enumerate(scenario.environment.rotor_faults):
        named[f"environment.rotor_faults.{k}.robots"] = fault.robots or []
    for key, robots in named.items():
        if max(robots, default=0) >= count:
            raise InputError(f"{key} names robot {max(robots)}; they run from 0 to {count - 1}.")
    for k, fault in enumerate(scenario.environment.rotor_faults):
        for robot in range(count) if fault.robots is None else fault.robots:
            if not (model := setup.roster.robots[robot]).has_rotors:
                warn(f"environment.rotor_faults.{k} does nothing to '{model.name}', with no rotors")
                break


def _check_start(setup: Setup) -> None:
    """Refuse start positions or headings that are not one for each robot."""
    count = setup.count
    positions = setup.scenario.start.positions
    if positions is not None and len(as_points(positions, "start.positions")) != count:
        raise InputError(
            f"start.positions has {len(positions)} rows, but there are {count} robots. "
            "Give one row for each."
        )
    headings = setup.scenario.start.headings
    if headings is not None and len(headings) != count:
        raise InputError(
            f"start.headings has {len(headings)} numbers; give one for each of {count}."
        )


def _warn_about_headings(setup: Setup) -> None:
    """Warn of robots that will not turn to the heading that a phase or a show gives."""
    asking = [number for number, phase in enumerate(setup.mission) if phase.heading is not None]
    if asking:
        key = f"mission.{asking[0]}.heading"
    elif setup.show and any(track.heading for track in setup.show.tracks):
        key = "the show's yaw"
    else:
        return
    if setup.on_rates:
        warn(f"{key} does nothing, as the policy commands body rates and is not told the heading")
    for robot in setup.roster.models:
        if why := why_no_heading(robot):
            warn(f"{key} does nothing to '{robot.name}', which {why}")


def _warn_about_turns_on_the_ground(setup: Setup) -> None:
    """Warn of the first drone that a show turns while it stands, as friction holds it there."""
    if not setup.show:
        return
    for robot, track in enumerate(setup.show.tracks):
        if not track.heading or setup.grounded[robot] or np.isnan(setup.yaw_lags[robot]):
            continue
        times = np.union1d(track.path.time, track.heading.time)
        stands = track.path.at(times)[:, 2] <= setup.rest_heights[robot]
        turns = np.diff(track.heading.at(times)[:, 0]) * (stands[:-1] & stands[1:])
        too_far = np.abs(turns.cumsum()) > math.radians(setup.scenario.limits.heading)
        if too_far.any():
            warn(
                f"the show turns {setup.show.names[robot]} on the ground, where it cannot turn, "
                f"by {times[1:][too_far][0]:g} s. Change its yaw only in the air."
            )
            return


def _warn_about_heights(setup: Setup) -> None:
    """Warn of the z of a goal or a start that floor robots keep the swarm from."""
    if not setup.grounded.any():
        return
    centre = setup.placement.slots[:, 2].mean()
    for number, phase in enumerate(setup.mission):
        if phase.to and len(phase.to) == 3 and abs(phase.to[2] - centre) > GROUND_HEIGHT:
            warn(
                f"mission.{number}.to: z = {phase.to[2]:g} does nothing, as floor robots keep the "
                "swarm at its height. Give [x, y]"
            )
    if (rows := setup.scenario.start.positions) is not None:
        heights = as_points(rows, "start.positions")[:, 2:]
        if (np.abs(heights - setup.rest_heights[:, None])[setup.grounded] > GROUND_HEIGHT).any():
            warn("start.positions: z does nothing to floor robots, which start on the floor")


def _check_bodies(setup: Setup) -> None:
    if len({robot.type.has_body for robot in setup.roster.models}) > 1:
        raise InputError(
            "robots.types: 'ideal' robots have no bodies, so they cannot mix with others."
        )


def _check_graph(setup: Setup) -> None:
    """Warn of a sensing graph on which the swarm cannot agree on a shape."""
    if (graph := setup.graph(setup.placement)) is None:
        return
    leaders = setup.placement.leaders  # those that are chosen for the user suit the graph
    groups = graphs.sources(graph.formed(setup.placement.formation.points), graph.count)
    if leaders and (unled := [group for group in groups if not np.isin(group, leaders).any()]):
        warn(
            f"on this sensing.graph, robot {unled[0][0]} hears no leader, even through others. "
            "Add it to formation.leaders"
        )
    elif len(groups) > 1 and not leaders:
        warn(
            f"sensing.graph has no spanning tree in formation: robots {groups[0][0]} and "
            f"{groups[1][0]} never hear of each other, even through others"
        )


def _check_plan(setup: Setup) -> None:
    """Refuse a mission, a show or a path that cannot be planned."""
    scenario = setup.scenario
    if (setup.mission or setup.show) and not scenario.sensing.compass:
        raise InputError(
            "sensing.compass = false: a mission, also a take-off from the ground, is planned in "
            "one shared frame. Use a compass, or no mission and start.layout = 'perturbed'."
        )
    if setup.mission and scenario.steering.path:
        raise InputError(
            "steering.path cannot start on the ground, as every flight in a lab does. Use a "
            "mission instead, or in a simulation another start.layout."
        )
    times = [keyframe.time for keyframe in scenario.steering.path]
    if np.any(np.diff(times) <= 0):
        raise InputError(f"steering.path has the times {times}; they should increase.")


def _check_knowledge(setup: Setup) -> None:
    """Refuse what needs every robot to be told the plan, where only leaders are to know it."""
    scenario = setup.scenario
    if scenario.controller.relay and (setup.mission or setup.show):
        raise InputError(
            "controller.relay passes on the deformation of a steering.path, and a mission or a "
            "show tells every robot its place. Remove the key."
        )
    if setup.informs_all:
        return
    if setup.mission or setup.show:
        raise InputError(
            "steering.informed = 'leaders': a mission, also a take-off from the ground, and a show "
            "tell every robot its place. Use a steering.path, or inform all."
        )
    if scenario.steering.path and setup.law_class.guided != "some":
        raise InputError(
            f"controller {setup.law_settings.name} gives every robot a path of its own, and only "
            "the leaders are steering.informed. Use a law that follows them, or inform all."
        )


def _warn_about_the_air(setup: Setup) -> None:
    """Warn of disturbances that are not modelled, or not well."""
    air = setup.scenario.environment
    robots = setup.scenario.robots
    spread = robots.mass_spread or robots.thrust_spread or robots.lag_spread
    if not setup.has_bodies:
        if any(air.wind) or air.gust or air.pushes or spread or robots.mass_error:
            warn(
                "ideal robots have no body, so wind, pushes, masses and spreads do nothing to them"
            )
    elif math.hypot(*air.wind) > _STRONG_WIND:
        warn(f"drag is linear in airspeed, which understates a wind over {_STRONG_WIND:g} m/s")


def _check_spacing(shape: Placement, keep_out: KeepOut, label: str) -> None:
    """Refuse a shape whose closest slots are too close, and offer a scale that fits."""
    distance, first, second = closest_pair(squashed(shape.slots, keep_out.stretch))
    if distance < keep_out.distance * (1 - 1e-9):
        gap = np.linalg.norm(shape.slots[first] - shape.slots[second])
        factor = math.ceil(110 * keep_out.distance / distance) / 100
        needed = gap * keep_out.distance / distance
        digits = next(n for n in range(3, 13) if f"{gap:.{n}g}" != f"{needed:.{n}g}")
        raise InputError(
            f"{label}: slots {first} and {second} are {gap:.{digits}g} m apart, but these "
            f"robots need {needed:.{digits}g} m in that direction. Enlarge the shape "
            f"{factor:g} times, with formation.scale = {factor:g} if it is now 1."
        )
