"""What is settled before any drone is contacted: the setup, its simulation, and the refusals."""

from dataclasses import replace

import numpy as np

from bulletswarm.errors import InputError
from bulletswarm.hardware.lab.drone_list import DroneList
from bulletswarm.hardware.lab.geofence import Geofence
from bulletswarm.hardware.lab.positioning import is_simulated
from bulletswarm.hardware.lab.setpoints import SETPOINT_RANGE
from bulletswarm.hardware.pads import Notify, not_for_cflib, on_pads
from bulletswarm.robots.crazyflie.firmware import NUMBERS
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.scenario.resolving.preparation import prepare
from bulletswarm.scenario.resolving.sources import read_shape
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.recording.record import Record
from bulletswarm.sim.runner import run

_COARSE = "flow", "uwb"  # positioning that may be further off than the usual limit of the error


def flyable_setup(scenario: Scenario, drones: DroneList, notify: Notify) -> Setup:
    """Resolve a scenario for these drones, and refuse what real ones cannot fly."""
    if not scenario.steering.show:
        count = len(read_shape(scenario.formation).points)
        if count != len(drones.uris):
            raise InputError(
                f"{scenario.name} has {count} robots, and --drones names {len(drones.uris)}."
            )
        if drones.pads is not None:
            pads = {"start.positions": drones.pads.tolist(), "start.layout": "ground"}
            scenario = load_scenario(scenario, pads)
    setup = prepare(on_pads(scenario, notify))
    if setup.count != len(drones.uris):
        raise InputError(
            f"The show has {setup.count} drones, and --drones names {len(drones.uris)}."
        )
    if setup.show and any(track.lights for track in setup.show.tracks):
        notify("The show's lights are not sent to the drones. The record keeps them.")
    if any(robot.autopilot not in NUMBERS for robot in setup.roster.models):
        raise not_for_cflib(setup)
    if not setup.has_map:
        raise InputError(
            "sensing.obstacles = 'ranges' needs rays that real drones do not send. Use 'map'."
        )
    if any(failure.mode == "fall" for failure in scenario.failures):
        raise InputError("`failures` would stop a real drone's motors. Give them mode = 'stop'.")
    return setup


def check_mocap(setup: Setup, drones: DroneList, forwarded: bool) -> None:
    """Refuse motion capture that is needed but not forwarded, or that has no bodies to look for."""
    real = not all(map(is_simulated, drones.uris))
    sensing = setup.scenario.sensing
    if "mocap" in (sensing.position, *sensing.systems) and real and not forwarded:
        raise InputError(
            "sensing.position is 'mocap', but nothing would send these drones their poses. Give "
            "--mocap SYSTEM:HOST, or name the system that their decks use."
        )
    if forwarded and drones.names is None:
        raise InputError(
            "--mocap needs the name of each drone's rigid body. Write it after each URI in the "
            "file of --drones."
        )


def simulated_flight(setup: Setup, notify: Notify) -> tuple[Record, Geofence]:
    """Fly a setup in simulation, and refuse it unless it succeeds. Also returns its geofence."""
    record = run(replace(setup, roster=setup.roster.as_flown()))
    if missed := record.summary["missed"]:
        is_off = any(entry["limit"] == "error" for entry in missed)
        coarse = is_off and setup.scenario.sensing.position in _COARSE
        hint = " The positioning alone may be that far off; see limits.error." if coarse else ""
        raise InputError(
            f"{setup.scenario.name} fails in simulation, so it is not flown: at "
            f"{missed[0]['time']:.2f} s, {missed[0]['message']}. `bulletswarm run` shows more."
            + hint
        )
    fence = Geofence.around(record.positions, setup)
    all_pid = all(model.autopilot == "pid" for model in setup.roster.models)
    if np.abs(fence).max() > SETPOINT_RANGE and not all_pid:
        raise InputError(
            f"Only pid takes setpoints over {SETPOINT_RANGE:g} m from the origin. Move it nearer."
        )
    notify(f"The simulation succeeds, in {record.time[-1]:.1f} s.")
    return record, fence
