"""Forced landings: their places, their packets, and their start."""

import numpy as np
import pytest
from lab_flights import (
    ALOFT,
    ARMING,
    PAIR,
    TOWER,
    fly,
    fly_in,
    landing_began,
    lose_positioning,
    oldest_estimate,
    press_ctrl_c,
    stall_in_landing,
    steered_by_estimate,
    touchdown_speeds,
    watch_ages,
    watched_lab,
)
from scipy.spatial.distance import pdist

from bulletswarm.hardware.lab.geofence import Geofence
from bulletswarm.hardware.lab.spreading import spread_places
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.preparation import prepare

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("short_wait")]


@pytest.mark.parametrize(("shape", "count"), [("cube", 27), ("sphere", 20), ("helix", 12)])
def test_places_to_land_are_apart_and_so_are_the_ways_there(shape, count):
    keys = {"formation": {"shape": shape, "count": count, "spacing": 0.6}, "mission": []}
    setup = prepare(load_scenario("lab-heart", keys))
    rng = np.random.default_rng(count)
    for noise in (0.0, 0.02, 0.05):
        positions = setup.placement.slots + rng.normal(0, noise, (count, 3))
        fence = Geofence.around(positions[None], setup)
        silent = np.arange(count) == rng.integers(count)
        places = spread_places(setup, fence, positions, 0 * positions, np.ones(count, bool), silent)
        ways = [positions + share * (places - positions) for share in np.linspace(0, 1, 30)]
        assert pdist(places[:, :2]).min() > 0.3 and min(pdist(way).min() for way in ways) > 0.2
        assert np.linalg.norm((places - positions)[silent]) < 0.1
        assert (places > fence.low).all() and (places < fence.high).all()


def test_no_motor_stops_in_the_air_behind_whichever_packet_a_link_stalls():
    def provoke(lab):
        for robot, seconds in enumerate((1.2, 1.2, 6.0, 1.2)):
            stall_in_landing(lab, robot, packets=robot + 1, seconds=seconds)
        press_ctrl_c(lab)

    flown = fly(TOWER, provoke, when=2.0)
    assert flown.truth.positions[..., 2].max(axis=0).min() > 0.3
    assert flown.lab.stopped_at.max() < ALOFT and not flown.locked
    assert flown.truth.positions[-1, :, 2].max() < 0.03


def test_a_radio_that_slows_lands_the_swarm_before_an_estimate_is_old():
    slowed = []

    def slow_down():
        lab.poll_rate = 110  # of the 140 that it needs
        slowed.append(lab.now())

    with watched_lab(PAIR) as lab:
        seen = watch_ages(lab)
        lab.after_arming(ARMING + 2.0, slow_down)
        flown = fly_in(lab, PAIR)
    assert flown.fault["limit"] == "estimate" and "its radio lags" in flown.fault["message"]
    assert 0.15 < oldest_estimate(seen, slowed[0], landing_began(lab, slowed[0])) < 0.3
    assert lab.stopped_at.max() < ALOFT and not flown.locked


def test_a_drone_that_loses_its_positioning_is_landed_without_it():
    lost_at = []

    def provoke(lab):
        lose_positioning(lab, 1)
        lost_at.append(lab.now())

    flown = fly(load_scenario(PAIR, {"sensing.position": "lighthouse"}), provoke, when=3.0)
    assert "robot 1" in flown.fault["message"] and "lost its positioning" in flown.fault["message"]
    began = landing_began(flown.lab, lost_at[0])
    assert began < lost_at[0] + 1
    assert steered_by_estimate(flown.lab, 0, began) and not steered_by_estimate(flown.lab, 1, began)
    assert flown.lab.stopped_at.max() < ALOFT and not flown.locked
    assert touchdown_speeds(flown.truth).max() < 1.5 and not flown.truth.summary["collisions"]


def test_a_flight_that_ends_as_its_motors_stop_leaves_no_drone_locked():
    mission = [{"action": "takeoff", "height": 0.5, "duration": 1.8}, {"action": "land"}]
    flown = fly(load_scenario(TOWER, {"mission": mission, "duration": 4.6, "limits.speed": 0.5}))
    assert flown.fault is None and not flown.locked
