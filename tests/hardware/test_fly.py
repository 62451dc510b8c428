"""`fly` against served drones, on a simulated clock. The truth is in the served swarm's record."""

import json
import signal
import struct
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from lab_flights import (
    ALOFT,
    ARMING,
    FORMED,
    PAIR,
    TOP,
    TOWER,
    Cameras,
    command,
    fly,
    fly_in,
    header,
    landing_began,
    locked,
    parameters,
    press_ctrl_c,
    steered_by_estimate,
    supervisor_bits,
    touchdown_speeds,
    watched_lab,
    write_rates_policy,
)
from lab_processes import PATIENCE
from simulated_lab import is_log, simulated_lab
from user_parts import part

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.formats.read.flights.logs import read_logs
from bulletswarm.geometry.alignment import best_fit
from bulletswarm.geometry.headings import headings_of
from bulletswarm.hardware.clock import Clock
from bulletswarm.hardware.signals import handling
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.sim.recording.record import write_record
from bulletswarm.studies.flights.gaps import figures
from bulletswarm.studies.flights.replay import lab_scenario, replay_log

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("short_wait")]


class Springs:
    """A law that passes in simulation. Once it has a `fault`, that gives its commands."""

    group = "translation"
    needs = frozenset({"position"})
    fault = None

    def __init__(self, context):
        self.slots = context.formation.points

    def __call__(self, seen):
        if Springs.fault:
            return Springs.fault(seen)
        commands = -4 * seen.velocities
        wanted = self.slots[seen.neighbour] - self.slots[seen.observer]
        np.add.at(commands, seen.observer, 3 * (seen.relative_positions - wanted))
        return commands


@pytest.fixture(autouse=True)
def sound_law():
    yield
    Springs.fault = None


def replayed(folder):
    """Replay a record's logs. Returns their autopilots, and the median gaps by name."""
    autopilots = set()
    found = []
    for log in read_logs([Path(folder)]):
        scenario = lab_scenario(log, {})
        autopilots.add(scenario.robots.autopilot)
        found.append(figures(log, replay_log(log, scenario).positions))
    gaps = "horizontal_gap", "vertical_gap"
    return autopilots, {gap: np.median([each[gap] for each in found]) for gap in gaps}


def test_lab_heart_flies_as_it_does_in_run(in_folder, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", SimpleNamespace(readline=lambda: "y\n"))
    with simulated_lab("lab-heart", radios=2) as lab:
        assert command(lab, "lab-heart", "--json") == 0
        lab.sleep(2.2)
        assert not locked(lab)
        truth = lab.swarm.record(1.0, None)
    printed, said = capsys.readouterr()
    record = bs.Run.load("runs/fly-lab-heart")
    summary = record.summary
    assert json.loads(printed) == summary and "warning" not in said
    assert "needs 2 radios" in said and said.count("facing +x") == 7
    assert summary["success"] and truth.summary["success"]
    landed = best_fit(record.planned[-1], truth.positions[-1], "rotation").error
    assert landed == pytest.approx(summary["simulated"]["final_error"], abs=0.02)
    # The last error is on the pads, so the heart itself is judged too.
    heart = record.planned[np.searchsorted(record.time, summary["phases"][2]["start"])]
    places = truth.positions[::20]
    errors = best_fit(np.broadcast_to(heart, places.shape).copy(), places, "rotation").error
    assert errors[0] > 0.3 and (errors < 0.05).sum() > 25  # for 5 s

    autopilots, median = replayed("runs/fly-lab-heart")
    # On velocities, each 5% by which a drone is heavier than its model leaves it 13 cm lower.
    assert autopilots == {"pid"} and median["vertical_gap"] < 0.3 and median["horizontal_gap"] < 0.1
    (in_folder / "served").mkdir()
    write_record(truth, in_folder / "served")
    assert main(["replay", "served"]) == 2
    assert "Only those of `fly`" in capsys.readouterr().err


TURNING = [*TOWER["mission"][:2], {"action": "hold", "duration": 4.0, "heading": 60.0}]


def test_a_scenario_that_ends_in_the_air_is_judged_there_and_then_landed(tmp_path):
    scenario = load_scenario(TOWER, {"robots.autopilot": "mellinger", "mission": TURNING})
    scenario = load_scenario(scenario, {"start.headings": [90, 90, 170, 0]})
    flown = fly(scenario)
    assert np.degrees(headings_of(flown.truth.orientations[-1])) == pytest.approx([60] * 4, abs=5)
    record = flown.record
    assert record.summary["heading_error"] < 10
    assert flown.fault is None and record.summary["success"] and flown.truth.summary["success"]
    assert record.positions[record.time <= record.summary["duration"]][-1, TOP, 2] > 1.0
    assert record.positions[-1] == pytest.approx(flown.truth.positions[-1], abs=0.02)
    assert record.positions[-1, :, 2].max() < 0.03
    simulated = bs.simulate(scenario).positions
    assert np.abs(record.positions[: len(simulated)] - simulated).max() < 0.1

    (tmp_path / "flown").mkdir()
    write_record(record, tmp_path / "flown")
    autopilots, median = replayed(tmp_path / "flown")
    assert autopilots == {"mellinger"}
    assert median["vertical_gap"] < 0.05 and median["horizontal_gap"] < 0.1


@pytest.mark.filterwarnings("error::bulletswarm.errors.ScenarioWarning")
def test_users_estimators_link_sensors_and_safety_filters_act_in_the_lab():
    """The served drones' estimates are too far east. The other two parts run on the ground."""
    east = np.array([0.1, 0.0, 0.0])
    measured = []
    armed = []

    def estimate(self, truth):
        return truth._replace(positions=truth.positions + east)

    def measure(self, truth):
        measured.append(truth.positions)
        return truth.relative_positions, truth.observer >= 0

    def hold_back(self, seen, commands):
        return 0 * commands if armed else commands

    keys = {
        "sensing.position": part(estimate),
        "sensing.measure": part(measure),
        "sensing.neighbours": "measured",
        "safety.filter": part(hold_back),
        "mission": [{"action": "takeoff", "duration": 2.2}],
        "duration": 4.0,
        "limits": {"error": 0.3, "tracking": 0.3},
    }
    flown = fly(load_scenario(TOWER, keys), armed.append, when=3.0)
    record = flown.record
    assert flown.fault is None and flown.truth.summary["success"]
    assert record.positions[0] == pytest.approx(flown.truth.positions[0] + east, abs=0.01)
    estimates = record.positions[record.time <= 4.0][-1]
    assert any(np.array_equal(positions, estimates) for positions in measured)
    commands = np.abs(record.commands).max(axis=(1, 2))
    assert commands[record.time < 2.9].max() > 0.1 and not commands[record.time > 3.1].any()


def stop_logs(lab):
    lab.channels[TOP].down = lambda datagram: None if is_log(datagram) else datagram


def cut_link(lab):
    channel = lab.channels[TOP]
    channel.up = channel.down = lambda datagram: None


def cut_link_for_a_second(lab):
    def restore():
        lab.channels[TOP].up = lab.channels[TOP].down = bytes

    cut_link(lab)
    lab.after(1.0, restore)


def run_away(lab):
    Springs.fault = lambda seen: [0.0, -2.0, 0.0] - 3 * seen.velocities


def raise_error(lab):
    Springs.fault = lambda seen: 1 / 0


def hang(lab):
    Springs.fault = lambda seen: lab.sleep(60)


@pytest.mark.parametrize(
    ("provoke", "limit", "words"),
    [
        (run_away, "geofence", "has left the geofence"),
        (stop_logs, "estimate", "no new estimate"),
        (cut_link_for_a_second, "link", "link to robot 3"),
        (cut_link, "link", "link to robot 3"),
    ],
)
def test_a_fault_ends_with_every_drone_down_and_no_collision(provoke, limit, words):
    # With few samples, the one at the verdict is taken only after the landing.
    keys = {"simulation.record_rate": 2}
    if provoke is run_away:
        keys["controller.name"] = f"{__name__}:Springs"
    flown = fly(load_scenario(TOWER, keys), provoke, served=TOWER)
    record, truth, fault = flown.record, flown.truth, flown.fault
    assert fault == record.summary["missed"][0] and not record.summary["success"]
    assert fault["limit"] == limit and words in fault["message"]
    assert any(message.endswith("Landing.") for message in flown.said)
    assert record.positions[record.time <= record.summary["duration"]][-1, TOP, 2] > 1.0
    stacked = record.positions[np.searchsorted(record.time, FORMED - 0.2)]
    assert np.linalg.norm(stacked[TOP, :2] - stacked[0, :2]) < 0.1  # straight down would collide
    assert truth.positions[-1, :, 2].max() < 0.07 and truth.summary["collisions"] == 0
    # No packet reaches a drone whose link stays dead, and its watchdog drops it.
    dropped = [TOP] if provoke is cut_link else []
    assert truth.summary["failed_robots"] == dropped
    assert np.delete(touchdown_speeds(truth), dropped).max() < 1.2
    assert np.delete(flown.lab.stopped_at, dropped).max() < ALOFT and flown.locked == dropped
    assert any("could not be restored" in message for message in flown.said) == bool(dropped)


@pytest.mark.parametrize(
    ("provoke", "words"), [(raise_error, "ZeroDivisionError"), (hang, "behind the clock")]
)
def test_a_controller_that_fails_lands_the_swarm(provoke, words):
    scenario = load_scenario(PAIR, {"controller.name": f"{__name__}:Springs"})
    flown = fly(scenario, provoke, when=1.2, served=PAIR)
    assert flown.fault["limit"] == "controller" and words in flown.fault["message"]
    heights = flown.truth.positions[..., 2]
    assert heights.max() > 0.2 and heights[-1].max() < 0.03 and flown.lab.stopped_at.max() < ALOFT


def test_a_second_ctrl_c_stops_the_motors(in_folder, unpainted):
    with watched_lab(PAIR) as lab:
        for seconds in (2.5, 2.8):
            lab.after_arming(ARMING + seconds, partial(press_ctrl_c, lab))
        assert command(lab, "pair.toml", "--yes", "--out", "flown") == 130
        lab.sleep(1.0)
        assert touchdown_speeds(lab.swarm.record(1.0, None)).min() > 2
    assert bs.Run.load("flown").summary["missed"][-1]["message"] == "the motors were stopped"


def test_a_fault_gives_a_record_and_status_1(in_folder, unpainted):
    with watched_lab(TOWER) as lab:
        lab.after_arming(0.0, partial(cut_link, lab))
        assert command(lab, "tower.toml", "--yes", "--out", "flown") == 1
    assert bs.Run.load("flown").summary["missed"][0]["limit"] == "link"


def test_a_flight_on_a_shared_radio_repeats_exactly(tmp_path, monkeypatch):
    def flown(cache):
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / cache))
        return fly(PAIR, press_ctrl_c, when=0.8, poll_rate=200)

    first, second = map(flown, "ab")
    # The second drone's tables come from the cache.
    assert [sum(header(each) == 0x50 for _, each in sent) > 9 for sent in first.lab.sent] == [1, 0]
    assert any(message.startswith("Connected to") for message in first.said)
    assert first.truth.positions[..., 2].max() > 0.05
    assert first.lab.sent == second.lab.sent
    np.testing.assert_array_equal(first.truth.positions, second.truth.positions)


def test_the_real_alarm_breaks_out_of_a_sleep():
    clock = Clock()
    with handling("SIGALRM", signal.default_int_handler), pytest.raises(KeyboardInterrupt):
        clock.set_alarm(0.01)
        clock.sleep(PATIENCE)


def test_a_system_with_no_alarm_is_warned_of_before_the_question(in_folder, monkeypatch, capsys):
    monkeypatch.delattr(signal, "setitimer")
    monkeypatch.setattr("sys.stdin", SimpleNamespace(readline=lambda: ""))
    with watched_lab(PAIR) as lab:
        before = parameters(lab, 0)
        assert command(lab, "pair.toml", "--set", "robots.autopilot=lee") == 1
        assert parameters(lab, 0) == before
        assert lab.swarm.record(1.0, None).positions[..., 2].max() < 0.02
    said = capsys.readouterr().err
    assert said.index("a controller that hangs cannot be interrupted") < said.index("Arm and fly?")
    assert "Nothing was armed" in said and not list(in_folder.glob("runs/*"))


def test_a_policy_on_rates_flies_and_leaves_no_drone_in_rate_mode(tmp_path):
    keys = {"controller.name": write_rates_policy(tmp_path / "policy.onnx"), "duration": 3.0}
    with watched_lab(PAIR) as lab:
        before = parameters(lab, 0)
        flown = fly_in(lab, load_scenario(PAIR, keys))
        assert parameters(lab, 0) == before
    assert flown.fault is None and flown.record.positions[..., 2].max() > 0.6
    assert lab.stopped_at.max() < ALOFT and not flown.locked


def test_forwarded_poses_fly_drones_until_a_body_is_hidden():
    scenario = load_scenario(PAIR, {"robots.autopilot": "lee"})
    names = ["ant", "bee"]
    given = {"ctrlLee.KR_z": 0.009, "stabilizer.controller": 2, "no.such": 1}
    seen = {}

    def hide():
        seen.update(parameters(lab, 1), time=lab.now())
        cameras.hidden.add("bee")

    with watched_lab(scenario) as lab:
        cameras = Cameras(lab, names)
        lab.swarm.receive(1, b"\x23\0ctrlLee\0mass\0\6" + struct.pack("<f", 0.05), None)
        before = parameters(lab, 1)
        lab.after_arming(ARMING + 3.2, hide)
        listed = {"names": names, "parameters": [given] * 2}
        flown = fly_in(lab, scenario, listed, mocap=lambda: cameras)
        assert parameters(lab, 1) == before
    assert (seen["stabilizer.controller"], seen["stabilizer.estimator"]) == (5, 2)
    assert seen["ctrlLee.KR_z"] == pytest.approx(0.009)
    assert seen["ctrlLee.mass"] < 0.035 < before["ctrlLee.mass"]
    assert any("no.such, stabilizer.controller" in message for message in flown.said)
    poses = [time for time, each in lab.sent[0] if each[0] >> 4 == 6]
    assert len(poses) / np.ptp(poses) == pytest.approx(50, abs=2)
    assert "does not see the body 'bee'" in flown.fault["message"]
    began = landing_began(lab, seen["time"])
    assert began < seen["time"] + 1 and not steered_by_estimate(lab, 1, began)
    assert lab.stopped_at.max() < ALOFT and touchdown_speeds(flown.truth).max() < 1.5


BRUSHLESS = load_scenario(PAIR, {"robots.model": "crazyflie-brushless"})


def test_a_brushless_that_fails_to_arm_keeps_the_swarm_down():
    stuck = {"environment.rotor_faults": [{"robots": [1], "loss": 0.95}]}
    flown = fly(BRUSHLESS, served=load_scenario(BRUSHLESS, stuck))
    assert "robot 1" in flown.fault["message"] and "did not arm" in flown.fault["message"]
    assert flown.truth.positions[..., 2].max() < 0.03 and not flown.locked


def test_a_brushless_is_armed_again_for_a_second_take_off():
    hop = {"action": "takeoff", "height": 0.4, "duration": 1.5}
    mission = [hop, {"action": "land"}, {"action": "hold", "duration": 5.5}, hop]
    with watched_lab(BRUSHLESS) as lab:
        flown = fly_in(
            lab,
            load_scenario(BRUSHLESS.model_copy(update={"duration": None}), {"mission": mission}),
        )
        assert not supervisor_bits(lab, 0) & 0b10  # armed
    record = flown.record
    second = record.positions[record.time > record.summary["phases"][3]["start"], :, 2]
    assert flown.fault is None and second.max(axis=0).min() > 0.3 and not flown.locked
