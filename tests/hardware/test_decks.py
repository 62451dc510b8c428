"""What a served drone senses and can be told: its positioning, ranges, battery and gains."""

import math
import struct
from contextlib import closing

import numpy as np
import pytest
from cflib.utils.encoding import compress_quaternion
from scipy.spatial.transform import Rotation
from served_bench import PADS, PAIR, Bench

pytestmark = pytest.mark.slow

ESTIMATE = "stateEstimate.x", "stateEstimate.y", "stateEstimate.yaw"
RANGES = [f"range.{name}" for name in ("front", "back", "left", "right", "up", "zrange")]


def bench_with(position, **more):
    return closing(Bench(PAIR | {"sensing": {"position": position, **more}}))


def test_a_flow_deck_flies_from_the_origin_that_it_is_told():
    with bench_with("flow") as bench:
        bench.wait(0.1)
        assert bench.logged(*ESTIMATE) == pytest.approx([0, 0, 0], abs=0.2)
        for name, value in (("X", 2.0), ("Y", 3.0), ("Yaw", math.pi / 2)):
            bench.set(f"kalman.initial{name}", value)
        bench.set("kalman.resetEstimation", 1)
        bench.wait(0.2)
        assert bench.logged(*ESTIMATE) == pytest.approx([2, 3, 90], rel=0.02)
        assert bench.logged("kalman.varX", "kalman.varY").tolist() == [100, 100]
        bench.drones[0].high_level_commander.go_to(2, 4, 0.5, math.pi / 2, 2.0)
        bench.wait(3.5)
        assert bench.truth.positions[0] - PADS[0] == pytest.approx([1, 0, 0.5], abs=0.15)


def test_an_outage_shows_in_the_lighthouse_status_and_then_in_the_variance():
    outage = {"robots": [0], "time": 1.0, "duration": 3.0}
    names = "lighthouse.status", "lighthouse.bsActive", "kalman.varX"
    with bench_with("lighthouse", outages=[outage]) as bench:
        for seconds, status, stations, variances in (
            (0.9, 2, 3, (0, 1e-3)),
            (0.55, 0, 0, (0, 1e-3)),
            (2.5, 0, 0, (0.01, 0.2)),
            (1.0, 2, 3, (0, 1e-3)),
        ):
            bench.wait(seconds)
            *seen, variance = bench.logged(*names)
            assert seen == [status, stations] and variances[0] < variance < variances[1]


def test_fixes_from_outside_steer_a_drone_once_it_runs_the_kalman_filter():
    with bench_with("mocap") as bench:
        drone, shift = bench.drones[0], np.array([0.4, 0, 0])

        def forward(seconds):
            for _ in range(round(50 * seconds)):
                drone.extpos.send_extpose(
                    *bench.truth.positions[0] + shift, *bench.truth.orientations[0]
                )
                bench.step(2)

        forward(0.2)
        assert bench.logged("stateEstimate.x") == pytest.approx(PADS[0, 0], abs=0.05)
        assert "stabilizer.estimator" in bench.said[0]
        bench.set("stabilizer.estimator", 2)
        forward(0.2)
        drone.high_level_commander.go_to(*PADS[0, :2], 0.5, 0, 1.5)
        forward(3)
        assert bench.truth.positions[0, :2] == pytest.approx((PADS[0] - shift)[:2], abs=0.05)


def test_a_drone_takes_only_its_own_part_of_a_packed_fix():
    turned = compress_quaternion(Rotation.from_euler("z", 30, degrees=True).as_quat())
    positions = struct.pack("<B3hB3h", 1, 0, 0, 0, 0, 1500, -2500, 12)
    poses = b"\x09" + struct.pack("<B3hIB3hI", 0, 1500, -2500, 12, turned, 1, 0, 0, 0, 0)
    with bench_with("mocap") as bench:
        bench.set("stabilizer.estimator", 2)
        for channel, data, yaw in ((2, positions, 0), (1, poses, 30)):
            bench.wait(0.6, lambda: bench.tell(6, channel, data))  # noqa: B023
            assert bench.logged(*ESTIMATE) == pytest.approx([1.5, -2.5, yaw], rel=0.02, abs=0.05)


def test_the_rangers_see_walls_a_moving_obstacle_and_the_floor_from_a_turned_drone():
    room = {
        "arena": {"low": [15.5, -13, 0], "high": [23, -8, 2.5]},
        "obstacles": [
            {"shape": "box", "position": [22.5, -10, 1], "size": [0.4, 0.4, 1]}
            | {"velocity": [-0.1, 0, 0]}
        ],
    }
    with closing(Bench(PAIR | {"environment": room})) as bench:
        assert bench.logged(*RANGES) == pytest.approx([3000, 32766, 2000, 3000, 2488, 12], abs=3)
        bench.drones[0].high_level_commander.takeoff(1.0, 2.0, yaw=math.pi / 2)
        bench.wait(4)
        x, y, z = bench.truth.positions[0]
        box = 22.3 - 0.1 * bench.swarm.time
        expected = 1000 * np.array([-8 - y, y + 13, 32.766, box - x, 2.5 - z, z])
        assert bench.logged(*RANGES) == pytest.approx(expected, abs=15)


def test_the_battery_is_low_only_after_five_seconds_under_its_limit():
    names = "pm.state", "pm.batteryLevel", "pm.vbat"
    with bench_with("mocap") as bench:
        bench.set("pm.lowVoltage", 4.3)
        bench.wait(4.8)
        assert bench.logged(*names) == pytest.approx([0, 90, 4.1], abs=0.05)
        bench.wait(0.4)
        assert bench.logged("pm.state") == 3 and "battery is low" in bench.said[0]
        bench.served.board.onboard["voltage"] = 3.8
        assert bench.logged("pm.batteryLevel") == 20


def test_gains_act_on_one_drone_and_only_stored_parameters_outlast_a_power_cycle():
    with bench_with("mocap") as bench:
        bench.set("posCtlPid.zVelMax", 0.2)
        bench.set("ctrlMel.kR_xy", 80000.0)
        bench.set("pid_attitude.pitch_kd", 0.125)
        bench.set("posCtlPid.zKp", math.nan)
        for drone in bench.drones:
            drone.high_level_commander.takeoff(3.0, 0.5)
        bench.wait(2.5)
        assert bench.truth.velocities[:, 2] == pytest.approx([0.22, 1.1], abs=0.1)
        assert bench.served.board.gains["ctrlMel.kR_xy"] == 80000 and "finite" in bench.said[0]
        assert bench.served.board.gains["pid_attitude.pitch_kd"] == 0.125
        bench.set("ring.effect", 7)
        number = struct.pack("<H", list(bench.served.parameters.values).index("ring.effect"))
        assert bench.ask(2, 3, b"\3" + number)[3] == 0
        bench.ask(15, 3, b"\xfe\xf0\1")
        assert bench.ask(2, 3, b"\4" + number)[3:] == b"\1\0\7"
        assert bench.served.parameters.values["ring.effect"] == 7
        assert bench.served.board.gains["posCtlPid.zVelMax"] == 1


def test_lee_and_mellinger_misread_a_hover_setpoint_as_on_a_real_drone():
    near_origin = {"start": {"positions": [[0.6, -0.3, 0], [2, 0, 0]]}}
    with closing(Bench(PAIR | near_origin)) as bench:
        for drone, controller in zip(bench.drones, (5, 2), strict=True):
            drone.param.set_value_raw("stabilizer.controller", 8, controller)
            drone.high_level_commander.takeoff(0.5, 1.2)
        bench.wait(1.5)
        for _ in range(4):
            for drone in bench.drones:
                drone.commander.send_hover_setpoint(0.5, 0, 0, 0.5)
            bench.wait(0.1)
        lee, mellinger = bench.truth.velocities
        assert lee[0] < -0.6 and lee[1] > 0.3 and abs(mellinger[0]) < 0.1
        assert "x = y = 0" in bench.said[0] and "drifts" in bench.said[1]
