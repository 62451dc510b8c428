"""What `fly` refuses, asks and prints before it arms a drone."""

import json
import struct
from functools import partial

import numpy as np
import pytest
from cflib.crtp.crtpstack import CRTPPacket
from lab_flights import (
    ARMING,
    PAIR,
    TOP,
    TOWER,
    Cameras,
    armed_at,
    command,
    fly_in,
    landing_began,
    lose_positioning,
    parameters,
    press_ctrl_c,
    steered_by_estimate,
    watched_lab,
)
from show_samples import hop, pack, program, skyc_members
from simulated_lab import is_log
from user_parts import part

from bulletswarm.cli.main import main
from bulletswarm.errors import InputError
from bulletswarm.geometry.headings import headings_of
from bulletswarm.hardware.lab.drone_list import DroneList
from bulletswarm.hardware.lab.preparation import flyable_setup
from bulletswarm.scenario.loading.load import load_scenario

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("unpainted")]


def test_seven_drones_on_one_radio_are_refused_with_the_radios_that_they_need(in_folder, capsys):
    with watched_lab("lab-heart") as lab:
        for arguments, radios in ((["--controller", "ppo-wake"], 3), ([], 2)):
            assert command(lab, "lab-heart", "--yes", *arguments) == 2
            assert f"this flight needs {radios} radios" in capsys.readouterr().err
        assert not any(lab.sent)


def test_nothing_is_armed_unless_all_is_well(in_folder, capsys):
    def refusal(uris, *more):
        pads = TOWER["start"]["positions"]
        robots = {f"cf{k}": {"uri": uri, "initial_position": pads[k]} for k, uri in enumerate(uris)}
        (in_folder / "drones.yaml").write_text(json.dumps({"robots": robots}))
        arguments = ["tower.toml", "--drones", "drones.yaml", "--out", "flown", "--yes", *more]
        assert main(["fly", *arguments]) == 2 and not (in_folder / "flown").exists()
        return capsys.readouterr().err.partition("error:")[2]

    def worn_out(datagram):
        """Spoil a variance, the voltage and a deck, in the log block that has them."""
        if is_log(datagram) and datagram[1] == 2:
            return (
                datagram[:13] + struct.pack("<2fbH", lab.now() % 1, 3.4, 0, 1 << 11) + datagram[24:]
            )
        return datagram

    with watched_lab(load_scenario(TOWER, {"start.headings": [0, 0, 90, 0]})) as lab:
        uris = lab.uris
        lab.channels[TOP].down = worn_out
        first, second, turned, *last = refusal([uris[1], uris[0], *uris[2:]]).splitlines()[1:]
        assert "0.90 m from its pad" in first and "that is robot 0's" in second
        assert "it faces +y, and not +x" in turned
        for line, words in zip(last, ("not converged", "has 3.40 V", "decks has"), strict=True):
            assert words in line
        failing = "--controller", "zero", "--set", "limits.error=1e-4"
        assert "fails in simulation" in refusal(uris, *failing)
        assert "has 4 robots, and --drones names 3" in refusal(uris[:3])
        assert "2 times" in refusal([*uris[:3], uris[0]])
        assert "cf3: '127.0.0.1' is no drone's URI" in refusal([*uris[:3], "127.0.0.1"])
        assert "speaks only to a crazyflie" in refusal(uris, "--robot", "quadrotor")
        own = part(lambda self, estimate, commands: np.zeros((4, 4)))
        assert f"crazyflie under {own}, but" in refusal(uris, "--set", f"robots.autopilot={own}")
        assert "Give SYSTEM:HOST" in refusal(
            [f"udp://127.0.0.1:{k}" for k in range(4)], "--mocap", "vicon"
        )
        assert "Give --mocap" in refusal([f"radio://0/80/2M/E7E7E7E70{k}" for k in range(4)])
        lab.channels[0].stalled = True
        assert f"{uris[0]}: it does not answer" in refusal(uris)
        assert all(armed_at(lab, robot) is None for robot in range(4))


@pytest.mark.parametrize("lights", [{}, {"lights": program(4, 255, 0, 0, 100)}])
def test_a_shows_lights_are_said_not_to_be_sent(lights, tmp_path):
    path = pack(tmp_path / "a.skyc", skyc_members([hop("ant", 0) | lights, hop("bee", 2)]))
    show = {"steering": {"show": {"file": str(path)}}, "robots": {"model": "crazyflie"}}
    said = []
    drones = DroneList([f"udp://127.0.0.1:{19850 + k}" for k in range(2)])
    flyable_setup(load_scenario(show), drones, said.append)
    assert any("lights are not sent" in words for words in said) == bool(lights)


def test_other_equipment_than_the_simulated_is_refused():
    other = {"robots.model": "crazyflie-brushless", "sensing.position": "lighthouse"}
    with watched_lab(PAIR) as lab:
        with pytest.raises(
            InputError, match=r"a Crazyflie 2.1, but .* Brushless .*\n.*no Lighthouse"
        ):
            fly_in(lab, load_scenario(PAIR, other))
        with pytest.raises(InputError, match=r"does not see the body 'bee'.* had 'ant', 'cat'"):
            cameras = partial(Cameras, lab, ["ant", "cat"])
            fly_in(lab, PAIR, {"names": ["ant", "bee"]}, mocap=cameras)


def test_a_queue_that_is_full_from_the_first_sample_is_seen():
    """Every log and echo is held back for the same 0.5 s, so their rate tells nothing."""
    with watched_lab(PAIR) as lab:
        channel = lab.channels[1]

        def hold(datagram):
            if not is_log(datagram) and datagram[0] & 0xF3 != 0xF0:
                return datagram
            lab.after(0.5, partial(channel.inbox.put, CRTPPacket(datagram[0], datagram[1:])))
            return None

        channel.down = hold
        with pytest.raises(InputError, match=r"armed.\n  robot 1 .* arrive 0.5\d s late"):
            fly_in(lab, PAIR)


def test_drones_on_a_layout_are_found_swapped_under_motion_capture():
    scenario = load_scenario(PAIR | {"start": {"layout": "ground"}}, {"robots.autopilot": "lee"})
    with watched_lab(PAIR | {"start": {"layout": "ground"}}) as lab:
        before = parameters(lab, 0)
        listed = {"uris": lab.uris[::-1], "names": ["bee", "ant"]}
        with pytest.raises(InputError, match=r"robot 1's, so swap them\n.*robot 0's"):
            fly_in(lab, scenario, listed, mocap=partial(Cameras, lab, ["ant", "bee"]))
        assert parameters(lab, 0) == before and armed_at(lab) is None


@pytest.mark.usefixtures("short_wait")
def test_flow_decks_are_told_the_plan_that_the_user_confirms():
    """The drones then turn under `pid`, and one loses sight of the floor."""
    mission = [*PAIR["mission"], {"action": "hold", "duration": 2.5, "heading": 150.0}]
    keys = {"sensing.position": "flow", "start.headings": [90, 180], "mission": mission}
    scenario = load_scenario(PAIR, keys | {"duration": 6.5})
    questions = []
    seen = {}

    def blind():
        truth = lab.swarm.simulation.truth
        seen.update(time=lab.now(), places=truth.positions.copy(), turns=truth.orientations.copy())
        lose_positioning(lab, 1)

    with watched_lab(scenario) as lab:
        lab.after_arming(ARMING + 5.0, blind)
        flown = fly_in(lab, scenario, confirm=lambda question: not questions.append(question))
    assert len(questions) == 1 and "stand and face as printed" in questions[0]
    assert any("at (1.00, 2.00, 0.02), facing +y" in message for message in flown.said)
    assert seen["places"][:, :2] == pytest.approx(np.array([[1, 2], [2, 2]]), abs=0.15)
    assert np.degrees(headings_of(seen["turns"])) == pytest.approx([150, 150], abs=5)
    began = landing_began(lab, seen["time"])
    assert "lost its positioning" in flown.fault["message"] and began < seen["time"] + 1
    assert not steered_by_estimate(lab, 1, began)


@pytest.mark.usefixtures("short_wait")
def test_the_battery_has_to_last_and_a_low_one_lands_the_swarm():
    voltages = [3.71]

    def drained(datagram):
        if is_log(datagram) and datagram[1] == 2:
            return datagram[:17] + struct.pack("<f", voltages[-1]) + datagram[21:]
        return datagram

    with watched_lab(PAIR) as lab:
        lab.channels[1].down = drained
        with pytest.raises(
            InputError, match=r"3.71 V, which lasts about \d+ s, but .* takes 1\d s"
        ):
            fly_in(lab, PAIR)
        voltages.append(4.1)
        lab.after_arming(ARMING + 1.0, partial(voltages.append, 3.15))
        assert fly_in(lab, PAIR).fault["limit"] == "battery"


def test_ctrl_c_while_the_estimates_settle_leaves_the_parameters_as_they_were():
    with watched_lab(PAIR) as lab:
        before = parameters(lab, 1)
        changed = []
        lab.after(2.0, lambda: changed.append(parameters(lab, 1) != before))
        lab.after(2.0, partial(press_ctrl_c, lab))
        with pytest.raises(KeyboardInterrupt):
            fly_in(lab, load_scenario(PAIR, {"robots.autopilot": "mellinger"}))
        assert changed == [True] and parameters(lab, 1) == before
