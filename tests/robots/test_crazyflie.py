"""The Crazyflie beside figures from real flights; docs/results/real-flights.md credits them."""

import numpy as np
import pytest
from lab_trials import REAL_WAKE, correlation_time, dip, hover, simulated_log, wake_share
from physics_worlds import assert_same, fly, make_world, spaced, tilts
from sim_helpers import rms

import bulletswarm as bs
from bulletswarm.studies.flights.gaps import figures

pytestmark = pytest.mark.slow

AUTOPILOTS = ("pid", "mellinger", "lee")
CALM = {"actuators": {"turbulence": 0.0}}


@pytest.mark.parametrize("autopilot", AUTOPILOTS)
def test_hover_under_motion_capture_is_within_the_real_range(autopilot):
    true, _ = hover(autopilot)
    assert 0.007 < rms(true) < 0.020
    assert 0.3 < correlation_time(true[..., :2]) < 0.9


@pytest.mark.parametrize("below", REAL_WAKE)
def test_the_wake_is_within_a_twentieth_of_the_weight_of_the_real_one(below):
    shares = [wake_share(aside, below) for aside in (0.0, 0.105)]
    np.testing.assert_allclose(shares, REAL_WAKE[below], atol=0.05)


def test_the_wake_flutters_as_the_real_one_does():
    world = make_world("crazyflie", [[0, 0, 50], [0, 0, 49.7]], robots=CALM, substeps=1)
    starts = world.truth.positions.copy()
    shares = []
    for seed in range(300):
        world.reset(0, starts, seed)
        fly(world, 0.0, 0.15)
        shares.append(world.air.local["downwash"][1] / (0.029 * 9.81))
    assert np.std(shares) == pytest.approx(0.06, rel=0.2)


@pytest.mark.parametrize("autopilot", ["pid", "lee"])
def test_the_dip_under_a_passing_robot_is_within_the_real_range(autopilot):
    assert 0.091 > dip(autopilot, 0.5, 0.2) > dip(autopilot, 0.5, 0.6) > 0.052


def test_ground_effect_and_drag_are_the_measured_ones():
    world = make_world("crazyflie", [[0, 0, 0.045]], robots=CALM, substeps=1)
    assert fly(world, 0.0, 1 / 240).velocities[1, 0, 2] * 240 / 9.81 == pytest.approx(0.07, 0.05)
    world = make_world(
        "crazyflie", spaced("crazyflie"), "velocity", CALM | {"autopilot": "observer"}
    )
    lean = np.radians(tilts(fly(world, [1.0, 0, 0], 6.0))[-1, 0])
    assert 0.35 < 9.81 * np.tan(lean) < 0.45


@pytest.mark.parametrize(("speed", "error", "lag"), [(0.5, 0.25, 0.46), (1.0, 0.55, 0.56)])
def test_pid_trails_position_setpoints_as_in_nanobench(speed, error, lag):
    time = np.arange(0, 20, 0.02)
    circle = np.column_stack([np.cos(speed * time), np.sin(speed * time), 1 + 0 * time])
    log = simulated_log(time, circle, {})
    found = figures(log, log.positions)
    assert found["tracking_error"]["real"] == pytest.approx(error, rel=0.15)
    assert found["lag"]["real"] == pytest.approx(lag, rel=0.15)


def test_a_steady_force_leaves_lee_off_by_its_stiffness():
    push = {"pushes": [{"force": (0.029, 0, 0), "duration": 100}]}  # 1 m/s²
    robots = CALM | {"autopilot": "lee", "gains": {"lee": {"position_xy": 10.0}}}
    flight = fly(make_world("crazyflie", spaced("crazyflie"), "velocity", robots, push), 0.0, 8.0)
    assert flight.positions[-1, 0, 0] == pytest.approx(0.1, rel=0.03)


def test_pid_keeps_its_tilt_limit():
    world = make_world("crazyflie", spaced("crazyflie"), "velocity", CALM, {"wind": (7.9, 0, 0)})
    flight = fly(world, [-2.0, 0, 0], 10.0)
    assert tilts(flight)[-1, 0] == pytest.approx(20, abs=0.3) and flight.saturated[-1, 0]


@pytest.mark.parametrize(("autopilot", "interface"), [("mellinger", "force"), ("lee", "velocity")])
def test_a_ring_takes_off_forms_and_lands_far_from_the_origin(autopilot, interface):
    pads = [[200 + 0.8 * (k % 3), -90 + 0.8 * (k // 3), 0] for k in range(6)]
    scenario = {
        "formation": {"shape": "ring", "count": 6},
        "robots": {"model": "crazyflie", "autopilot": autopilot, "interface": interface},
        "start": {"positions": pads},
        "sensing": {"position": "mocap", "neighbours": "shared"},
        "mission": [{"action": action} for action in ("takeoff", "form", "hold", "land")],
    }
    run = bs.simulate(scenario)
    assert run.summary["missed"] == []
    assert run.positions[..., 2].max() > 0.9 and run.positions[-1, :, 2].max() < 0.03


def test_both_engines_fly_it_alike():
    worlds = [
        make_world("crazyflie", spaced("crazyflie", 2), "velocity", engine=engine)
        for engine in ("compiled", "binding")
    ]
    assert_same(*(fly(world, [0.5, 0, 0.2], 1.0) for world in worlds), 1e-9)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"robots.autopilot": "lee"}, "set robots.model = 'crazyflie'"),
        ({"robots.model": "crazyflie", "simulation.physics_rate": 96}, "physics_rate"),
    ],
)
def test_what_cannot_fly_is_refused(keys, cause):
    with pytest.raises(bs.InputError, match=cause):
        bs.simulate("heart-3d", keys)


@pytest.mark.parametrize("autopilot", ["mellinger", "lee"])
def test_the_return_from_a_hard_push_does_not_run_away(autopilot):
    push = {"pushes": [{"force": (0.12, 0, 0), "duration": 0.8}]}  # 4 m/s²
    robots = CALM | {"autopilot": autopilot}
    flight = fly(make_world("crazyflie", [[0, 0, 50]], "force", robots, push), 0.0, 4.0)
    assert flight.positions[:, 0, 0].max() > 0.4
    assert abs(flight.velocities[-1, 0, 0]) < 0.5
