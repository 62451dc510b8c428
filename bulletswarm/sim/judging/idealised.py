"""What a scenario makes easier than a lab would."""

from bulletswarm.scenario.setup import Setup


def idealised(setup: Setup, used: set[str]) -> list[str]:
    """List what the scenario makes easier than a lab would. `used` is as in the summary."""
    scenario, models, has_body = setup.scenario, setup.roster.models, setup.has_bodies
    sensing, air, robots = scenario.sensing, scenario.environment, scenario.robots
    in_air = has_body and not setup.planar
    rotors = any(robot.wake_scale for robot in models)
    exact = sensing.position == "exact"
    filtered = scenario.safety.enabled
    own_sensor = sensing.link_sensor.part is not None
    flawless = not (own_sensor or sensing.noise or sensing.bias or sensing.delay or sensing.dropout)
    partial_links = own_sensor or sensing.quantity != "position"
    clear = "radio" in used and not (scenario.radio.delay or scenario.radio.dropout)
    unmatched = has_body and not all(robot.type.matched for robot in models)
    cancels = any(robot.autopilot == "observer" for robot in models)
    reads_map = filtered or setup.navigates or "obstacles" in used
    mapped = setup.has_map and ((filtered and air.arena) or (air.obstacles and reads_map))
    phrases = {
        "robots without bodies": not has_body,
        "a robot model that is not matched to real flights": unmatched,
        "an autopilot that cancels every steady force": cancels,
        "exact knowledge of one's own position": exact,
        "exact sensing of neighbours": flawless and (exact or sensing.neighbours == "measured"),
        "a radio with no delay or loss": clear or (flawless and sensing.neighbours == "shared"),
        "a safety filter that senses whole positions": filtered and partial_links,
        "identical robots": not (robots.mass_spread or robots.thrust_spread or robots.lag_spread),
        "no wind": in_air and not (any(air.wind) or air.gust),
        "no downwash": rotors and not air.downwash,
        "no ground effect": rotors and not air.ground_effect,
        "an exact map of obstacles": mapped,
        "a planner that hears every robot at once": setup.navigates,
        "failures that are announced at once": bool(scenario.failures),
        "batteries that never sag": has_body and not setup.roster.has_batteries,
    }
    return [phrase for phrase, holds in phrases.items() if holds]
