"""The supervisor, against the firmware's states and times: alone, and then over a served drone."""

import itertools
from contextlib import closing

import pytest
from served_bench import PAIR, Bench

from bulletswarm.hardware.server import packets
from bulletswarm.hardware.server.supervisor import PERIOD, SETTINGS, Conditions, Supervisor

CAN_ARM, ARMED, AUTO_ARMED, CAN_FLY, FLYING, TUMBLED, LOCKED, CRASHED = (1 << k for k in range(8))
READY = ARMED | AUTO_ARMED | CAN_FLY
AT_REST = Conditions(force=(0, 0, 1), thrusting=False, silence=0, weakest=1)


def switched_on(brushless=False):
    settings = {name: value for name, (_, value) in SETTINGS.items()}
    return Supervisor(brushless, settings, lambda _: None)


def after(supervisor, seconds, **seen):
    """The bits after so long under the same conditions."""
    for _ in range(round(1000 * seconds / PERIOD)):
        supervisor.update(AT_REST._replace(**seen))
    return supervisor.bits


def in_flight(brushless=False):
    supervisor = switched_on(brushless)
    supervisor.arm(True)
    assert after(supervisor, 1, thrusting=True) & FLYING
    return supervisor


def fall_silent(supervisor):
    for silence in range(0, 4000, PERIOD):
        supervisor.update(AT_REST._replace(silence=silence))


def test_a_brushed_drone_arms_itself_again():
    supervisor = switched_on()
    assert after(supervisor, 1) == READY  # as Bitcraze's issue 1297 shows it, 0b1110
    assert supervisor.arm(False) == (True, False)
    assert after(supervisor, 0.04) == AUTO_ARMED and supervisor.arm(True) == (False, False)
    assert after(supervisor, 0.12) == READY


@pytest.mark.parametrize(("stops", "locks"), [(0, True), (1.4, True), (1.6, False)])
def test_setpoints_that_end_soon_after_the_last_thrust_lock_it(stops, locks):
    supervisor = in_flight()
    after(supervisor, stops)
    fall_silent(supervisor)
    assert supervisor.locked == locks


def test_disarming_saves_a_brushless_from_that_lock_but_a_brushed_drone_only_by_luck():
    locks = {False: [], True: []}
    for brushless, phase in itertools.product(locks, range(0, PERIOD, 2)):
        supervisor = in_flight(brushless)
        for time in range(300):  # ms
            if time % 105 == 0:
                supervisor.arm(False)
            if time % PERIOD == phase:
                supervisor.update(AT_REST)
        fall_silent(supervisor)
        locks[brushless].append(supervisor.locked)
    assert any(locks[False]) and not all(locks[False]) and not any(locks[True])


@pytest.mark.parametrize(
    ("force", "borne", "too_long"), [((1, 0, 0), 0.96, 1.12), ((0, 0, -1), 0.08, 0.2)]
)
def test_it_tumbles_by_the_accelerometer_and_recovers_only_upright(force, borne, too_long):
    supervisor = in_flight()
    assert after(supervisor, 3, force=(0, 0, 0.05), thrusting=True) == READY | FLYING  # free fall
    assert after(supervisor, borne, force=force) == READY | FLYING
    assert after(supervisor, too_long - borne, force=force) == AUTO_ARMED | TUMBLED | CRASHED
    assert supervisor.recover() == (False, False)
    assert after(supervisor, 3) == AUTO_ARMED | CRASHED
    assert supervisor.recover() == (True, True) and after(supervisor, 0.2) == READY


def test_a_brushless_disarms_when_it_waits_and_after_it_lands():
    supervisor = switched_on(brushless=True)
    assert after(supervisor, 1) == CAN_ARM
    supervisor.arm(True)
    assert after(supervisor, 0.2) == ARMED
    assert after(supervisor, 30) == ARMED | CAN_FLY and after(supervisor, 1) == CAN_ARM
    supervisor = in_flight(brushless=True)
    assert after(supervisor, 4.9) == ARMED | CAN_FLY and after(supervisor, 0.3) == CAN_ARM


@pytest.mark.parametrize(("weakest", "bits"), [(0.26, ARMED | CAN_FLY), (0.2, CAN_ARM)])
def test_a_slow_rotor_delays_arming_or_ends_it(weakest, bits):
    supervisor = switched_on(brushless=True)
    supervisor.arm(True)
    assert after(supervisor, 1.2, weakest=weakest) == ARMED
    assert after(supervisor, 1, weakest=weakest) == bits


@pytest.mark.slow
def test_the_watchdog_levels_out_and_then_locks_until_a_power_cycle():
    with closing(Bench()) as bench:
        drone = bench.drones[0]
        bench.take_off()
        bench.wait(1, lambda: drone.commander.send_zdistance_setpoint(0, 10, 0, 1.0))
        bench.wait(0.35)
        assert bench.logged("stabilizer.pitch") > 9
        bench.wait(1.4)
        assert abs(bench.logged("stabilizer.pitch")) < 1 and bench.truth.positions[0, 2] > 0.9
        bench.wait(2)
        bench.ask(15, 1, b"\0")  # a new connection
        assert bench.ask(8, 0, packets.pack("BBff?f", 7, 0, 1, 0, True, 1))[3] == packets.BUSY
        assert "Is locked" in bench.states() and bench.truth.positions[0, 2] < 0.07
        summary = bench.summary()
        assert [entry["limit"] for entry in summary["missed"]] == ["supervisor"]
        assert summary["failed_robots"] == [0]
        bench.ask(15, 3, b"\xfe\2")
        assert bench.tell(15, 1, b"\0") is None
        bench.ask(15, 3, b"\xfe\3")
        assert "Can fly" in bench.states()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["stop", "parameter", "unfed"])
def test_the_emergency_stop_drops_a_drone_and_locks_it(how):
    with closing(Bench()) as bench:
        supervisor = bench.drones[0].supervisor
        bench.drones[0].high_level_commander.takeoff(1.0, 1.0)
        bench.wait(2, supervisor.send_emergency_stop_watchdog if how == "unfed" else lambda: None)
        assert bench.truth.positions[0, 2] > 0.8
        if how == "stop":
            supervisor.send_emergency_stop()
        if how == "parameter":
            bench.set("stabilizer.stop", 1)
        bench.wait(1.8)
        assert bench.truth.positions[0, 2] < 0.07 and not bench.summary()["success"]
        assert "Is locked" in bench.states()


@pytest.mark.slow
def test_closing_the_link_after_a_landing_locks_nothing_but_a_stop_setpoint_does():
    with closing(Bench()) as bench:
        for drone in bench.drones:
            drone.high_level_commander.takeoff(0.2, 0.5)
        bench.wait(0.5)
        for drone in bench.drones:
            drone.high_level_commander.land(0.0, 0.5)
        bench.wait(0.6)
        bench.drones[0].commander.send_setpoint(0, 0, 0, 0)  # as `close_link` does
        bench.drones[1].commander.send_stop_setpoint()
        bench.wait(2.3, lambda: bench.ask(15, 0, b"ping"))
        assert [each.supervisor.locked for each in bench.swarm.drones.values()] == [False, True]


@pytest.mark.slow
def test_a_brushless_takes_commands_only_once_all_its_rotors_have_spun_up():
    fault = {"robots": [1], "loss": 0.9}
    changes = {"robots": {"model": "crazyflie-brushless"}, "environment": {"rotor_faults": [fault]}}
    with closing(Bench(PAIR | changes)) as bench:
        assert bench.ask(13, 1, b"\2") == b"\2Crazyflie 2.1 Brushless"
        for seconds in (1.0, 1.5):
            for drone in bench.drones:
                drone.supervisor.send_arming_request(True)
                drone.high_level_commander.takeoff(0.5, 0.5)
            assert bench.truth.positions[:, 2].max() < 0.03
            bench.wait(seconds)
        assert (bench.truth.positions[:, 2] > 0.3).tolist() == [True, False]
        assert bench.swarm.drones[1].supervisor.bits == CAN_ARM
        assert "idle speed" in bench.said[-1]
