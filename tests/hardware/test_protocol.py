"""The packets that cflib makes, given to the simulated drones without a socket or a clock."""

import struct
from contextlib import closing

import numpy as np
import pytest
from cflib.crazyflie.mem import CompressedSegment, CompressedStart, Poly4D
from cflib.utils import encoding
from numba.core.event import install_recorder
from scipy.interpolate import BPoly
from scipy.spatial.transform import Rotation
from served_bench import PADS, UP, Bench

from bulletswarm.hardware import quaternions
from bulletswarm.hardware.server import packets
from bulletswarm.hardware.server.variables import LOGGED
from bulletswarm.jit.threads import POOL
from bulletswarm.scenario.loading.load import load_scenario

pytestmark = pytest.mark.slow


@pytest.fixture
def bench():
    with closing(Bench()) as bench:
        yield bench


@pytest.mark.parametrize(
    ("kind", "controller"), [("position", 1), ("full state", 2), ("planner", 5), ("planner", 1)]
)
def test_each_controller_flies_to_a_pose(bench, kind, controller):
    drone, goal = bench.drones[0], PADS[0] + [-0.3, 0.2, 0.6]
    facing = Rotation.from_euler("z", 40, degrees=True).as_quat()
    bench.set("stabilizer.controller", controller)
    bench.take_off(0.5)
    if kind == "planner":
        drone.high_level_commander.go_to(-0.3, 0.2, 0.1, np.radians(40), 2.0, relative=True)
        bench.wait(5)
    elif kind == "position":
        bench.wait(5, lambda: drone.commander.send_position_setpoint(*goal, 40))
    else:
        state = goal, [0] * 3, [0] * 3, facing, 0, 0, 0
        bench.wait(5, lambda: drone.commander.send_full_state_setpoint(*state))
    assert np.linalg.norm(bench.truth.positions[0] - goal) < 0.05
    assert bench.angles()[2] == pytest.approx(40, abs=2)
    assert bench.swarm.simulation.physics.onboard["controller"][0] == controller
    assert np.allclose(bench.truth.positions[1], PADS[1], atol=0.02) and not bench.said


def test_velocities_are_in_the_room_and_hovering_is_along_the_heading(bench):
    commander = bench.drones[0].commander
    bench.take_off()
    bench.wait(3, lambda: commander.send_velocity_world_setpoint(-0.3, 0, 0.2, 30))
    assert bench.truth.velocities[0] == pytest.approx([-0.3, 0, 0.2], abs=0.05)
    bench.wait(4, lambda: commander.send_hover_setpoint(0.3, 0, 0, 1.0))
    assert bench.angles()[2] == pytest.approx(90, abs=3)
    assert bench.truth.velocities[0] == pytest.approx([0, 0.3, 0], abs=0.05)
    assert bench.truth.positions[0, 2] == pytest.approx(1.0, abs=0.06)


def test_sticks_and_logged_angles_have_the_firmware_signs(bench):
    commander = bench.drones[0].commander
    bench.wait(0.5, lambda: commander.send_setpoint(0, 0, 0, 48000))
    assert bench.truth.positions[0, 2] < 0.02 and "locked" in bench.said[0]
    commander.send_setpoint(0, 0, 0, 0)
    bench.wait(0.6, lambda: commander.send_setpoint(0, 0, 0, 48000))
    bench.wait(0.7, lambda: commander.send_setpoint(5, 8, 20, 44000))  # right, ahead, clockwise
    (ahead, left, _), names = bench.truth.velocities[0], ("roll", "pitch", "yaw")
    assert ahead > 0.3 and left < -0.2
    angles = bench.logged(*(f"stabilizer.{name}" for name in names))
    assert angles[:2] == pytest.approx([5, -8], abs=2) and -14 < angles[2] < -7
    bench.wait(0.7, lambda: commander.send_zdistance_setpoint(-5, 8, 0, 1.5))
    assert bench.logged("stabilizer.roll", "stabilizer.pitch") == pytest.approx([-5, 8], abs=2)
    for axis in ("Roll", "Pitch"):
        bench.set(f"flightmode.stabMode{axis}", 0)
    bench.wait(0.6, lambda: commander.send_setpoint(20, 30, 40, 44000))
    assert bench.logged("gyro.x", "gyro.y", "gyro.z") == pytest.approx([20, 30, -40], abs=5)


def test_the_planner_climbs_on_the_smooth_step_of_degree_7_and_ends_a_landing(bench):
    planner, start = bench.drones[0].high_level_commander, bench.planner.goal[0, 2]
    planner.set_group_mask(0b01)
    planner.takeoff(2.0, 1.0, group_mask=0b10)
    planner.takeoff(1.0, 2.0, group_mask=0b11)
    bench.wait(0.6)
    step = 35 * 0.3**4 - 84 * 0.3**5 + 70 * 0.3**6 - 20 * 0.3**7
    assert bench.logged("ctrltarget.z")[0] == pytest.approx(start + (1 - start) * step)
    assert {"Is flying", "HL control is active"} <= bench.states()
    bench.wait(2)
    planner.land(0.0, 2.0)
    bench.wait(3)
    assert "HL control is active" not in bench.states() and bench.truth.positions[0, 2] < 0.02
    assert bench.summary()["success"]


def test_a_streamed_setpoint_outranks_the_planner_and_leaves_it_idle(bench):
    drone, place = bench.drones[0], PADS[0] + UP
    bench.take_off()
    drone.commander.send_position_setpoint(*place, 0)
    drone.high_level_commander.go_to(*place + UP, 0, 0.2)
    bench.wait(0.4)
    assert bench.logged("ctrltarget.z") == 1
    drone.commander.send_notify_setpoint_stop()
    bench.wait(3)
    assert bench.logged("ctrltarget.z") == 2 and not bench.said
    drone.commander.send_position_setpoint(*place + UP, 0)
    drone.commander.send_notify_setpoint_stop()
    high = bench.truth.positions[0, 2]
    bench.wait(0.4)
    assert not bench.logged("motor.m1") and 0.5 < high - bench.truth.positions[0, 2] < 0.8
    assert "planner idle" in bench.said[0]


def test_a_take_off_after_streamed_setpoints_waits_only_for_their_end(bench):
    drone = bench.drones[0]
    drone.commander.send_stop_setpoint()
    drone.high_level_commander.takeoff(0.5, 1.0)
    bench.wait(1)
    assert bench.truth.positions[0, 2] < 0.02 and "outranked" in bench.said[0]
    drone.commander.send_stop_setpoint()
    drone.commander.send_notify_setpoint_stop()
    drone.high_level_commander.takeoff(0.5, 1.0)
    bench.wait(2)
    assert bench.truth.positions[0, 2] > 0.4


@pytest.mark.parametrize(("sideways", "centre"), [(False, [0, -0.5]), (True, [0.5, 0])])
def test_a_clockwise_spiral_keeps_to_its_circle(bench, sideways, centre):
    bench.take_off()
    centre = bench.planner.goal[0, :2] + centre
    bench.drones[0].high_level_commander.spiral(np.pi / 2, 0.5, 0.5, 0.2, 2, sideways, True)
    for _ in range(5):
        bench.wait(0.4)
        assert np.linalg.norm(bench.planner.goal[0, :2] - centre) == pytest.approx(0.5, abs=0.005)
    assert bench.planner.goal[0, 2:] == pytest.approx([1.2, -np.pi / 2])


def test_trajectories_are_scaled_reversed_and_turned(bench):
    planner, rng = bench.drones[0].high_level_commander, np.random.default_rng(1)
    pieces = 0.02 * rng.normal(size=(2, 4, 8)).astype("f4")
    bench.upload(Poly4D(1.5, *map(Poly4D.Poly, piece)) for piece in pieces)
    planner.define_trajectory(3, 132, 1)
    planner.takeoff(1.0, 1.0, yaw=1.0)
    bench.wait(2)
    here = bench.planner.goal[0].copy()
    planner.start_trajectory(3, 2.0, relative_position=True, relative_yaw=True, reversed=True)
    bench.wait(1)
    curves = [np.polynomial.Polynomial(axis) for axis in pieces[1]]
    first, now = (np.array([curve(time) for curve in curves]) for time in (1.5, 1.0))
    turn = Rotation.from_euler("z", 1.0 - first[3])
    assert bench.planner.goal[0, :3] == pytest.approx(here[:3] + turn.apply((now - first)[:3]))
    velocity = turn.apply([-curve.deriv()(1.0) / 2 for curve in curves[:3]])
    assert bench.planner.goal[1, :3] == pytest.approx(velocity, abs=1e-6)


def test_a_compressed_trajectory_is_its_bezier_curves(bench):
    x, z = [20.0, 20.25, 20.5, 20.0], [0.0, 0.0, 0.0, 0.25, 0.5, 1.0, 1.0, 1.0]
    first, second = (
        CompressedSegment(2, [], [], z[1:], []),
        CompressedSegment(1, x[1:], [-9], [], []),
    )
    bench.upload([CompressedStart(20, -10, 0, 0), first, second])
    bench.drones[0].high_level_commander.define_trajectory(0, 0, 2, type=1)
    bench.drones[0].high_level_commander.start_trajectory(0)
    bench.wait(0.8)
    assert bench.planner.goal[0, :3] == pytest.approx(
        [20, -10, float(BPoly(np.c_[z], [0, 2])(0.8))]
    )
    bench.wait(1.6)
    assert bench.planner.goal[0, :3] == pytest.approx(
        [float(BPoly(np.c_[x], [0, 1])(0.4)), -9.6, 1]
    )


def test_drones_feel_each_others_wakes_and_bodies(bench):
    upper = bench.drones[1].high_level_commander
    upper.takeoff(1.4, 2.0)
    bench.take_off()
    alone, below = [], []
    bench.wait(1, lambda: alone.append(bench.logged("stabilizer.thrust")))
    upper.go_to(*PADS[0] + 1.4 * UP, 0, 2.0)
    bench.wait(5)
    bench.wait(1, lambda: below.append(bench.logged("stabilizer.thrust")))
    assert np.mean(below) > 1.05 * np.mean(alone) and bench.summary()["success"]
    upper.go_to(*PADS[0] + 0.5 * UP, 0, 1.0)
    bench.wait(2)
    assert bench.swarm.record(1.0, None).contacts[0, 1:3].tolist() == [0, 1]


def test_nothing_is_left_to_compile_once_the_clock_runs(monkeypatch):
    """A kernel's first call, and its first on several threads, would stop the clock for seconds."""
    monkeypatch.setattr(POOL, "size", 2)
    crowd = load_scenario("lab-heart", {"formation.shape": "cube", "formation.count": 50})
    with closing(Bench(crowd)) as bench:
        jobs = POOL.jobs
        for robot in range(50):
            bench.client(robot).high_level_commander.takeoff(1.0, 1.0)
        with install_recorder("numba:compile") as compilations:
            bench.wait(1.5)
        assert bench.truth.positions[:, 2].min() > 0.5
    assert not compilations.buffer and POOL.jobs == jobs and POOL.size == 2


def test_quaternions_are_compressed_as_cflib_does():
    for quaternion in Rotation.random(200, 3).as_quat():
        bits = quaternions.compress_quaternion(quaternion.tolist())
        assert bits == encoding.compress_quaternion(quaternion)
        theirs = encoding.decompress_quaternion(bits)
        assert quaternions.decompress_quaternion(bits) == pytest.approx(theirs)


def test_log_blocks_keep_to_the_firmware_limits(bench):
    entry = struct.pack("<BH", 7, 0)
    assert bench.ask(5, 1, b"\6\0" + 7 * entry)[2] == packets.TOO_BIG
    assert bench.ask(5, 1, b"\6\0")[2] == packets.EXISTS
    assert bench.ask(5, 1, b"\7\x63" + entry)[2] == packets.NO_ENTRY
    answers = [bench.ask(5, 1, bytes([6, block]) + entry + b"\7")[2] for block in range(1, 17)]
    assert answers == [0] * 15 + [packets.NO_MEMORY]
    bench.ask(5, 1, b"\3\1\5")
    stamps = []
    for _ in range(11):
        bench.step()
        stamps += [datagram[2] for _, datagram, _ in bench.swarm.logs()]
    assert np.diff(stamps).tolist() == [50, 50]


@pytest.mark.filterwarnings("error")
def test_no_packet_crashes_or_hangs_a_drone(bench):
    """Random bytes seldom pass a check of length, so most are made to each command's layout."""
    rng = np.random.default_rng(0)
    swarm = bench.swarm
    layouts = [(key, layout) for key, (layout, _) in swarm.drones[0].handlers.items()]
    floats = [0, 1, -1, 0.3, 1e-30, 1e-4, 9999, -9999, 3e38, np.inf, np.nan]
    planned = {0: "B", 3: "B", 4: "BB5f", 5: "BBBBf", 6: "BBBIB", 11: "BBB5f", 13: "5Bf"}
    planned |= {7: "BffBf", 8: "BffBf", 12: "BBB5f"}

    def filled(layout):
        blank = struct.unpack("<" + layout, bytes(struct.calcsize("<" + layout)))
        small = [rng.choice(floats if isinstance(v, float) else [0, 0, 1, 2]) for v in blank]
        return struct.pack("<" + layout, *small)

    answered = 0
    for number in range(8000):
        key, layout = layouts[rng.integers(len(layouts))]
        layout = planned[key[2]] if key[0] == 8 else layout
        data = filled(layout.rstrip("*")) + rng.bytes(rng.integers(25) * layout.endswith("*"))
        if key[:2] == (5, 1) and key[2] in (6, 7):
            data = data[:1] + struct.pack("<BH", rng.integers(10), rng.integers(len(LOGGED) + 1))
        data = rng.bytes(len(data)) if rng.random() < 0.2 else data
        datagram = packets.framed(*key[:2], bytes(key[2:]) + data)
        datagram = rng.bytes(rng.integers(40)) if rng.random() < 0.2 else datagram
        answer = swarm.receive(0, datagram, "client")
        answered += answer is not None
        if number % 8 == 0:
            if not swarm.drones[0].supervisor.can_fly:
                swarm.drones[0].boot()
            bench.step()
            assert all(len(datagram) <= 31 for _, datagram, _ in swarm.logs())
        assert len(answer or "") <= 31
    counts = bench.summary()["packets"]
    assert (
        counts["received"] == 8000
        and min(counts["malformed"], counts["unsupported"], answered) > 500
    )
    assert np.isfinite(bench.truth.positions).all() and len(bench.said) < 40
