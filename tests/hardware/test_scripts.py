"""Plain cflib scripts against `serve`, in real time."""

import json
import signal
import socket
import time
from contextlib import ExitStack

import numpy as np
import pytest
import tomli_w
from lab_processes import ROOT, address_of, process, served

import bulletswarm as bs
from bulletswarm.cli.main import main

PADS = [[0.0, 0.0, 0.0], [0.8, 0.0, 0.0], [0.4, 0.7, 0.0], [-3.0, 0.0, 0.0], [0.0, -3.0, 0.0]]
LAB = {"robots": {"model": "crazyflie"}, "sensing": {"position": "mocap"}}
MISSION = [
    {"action": "takeoff"},
    {"action": "move", "to": [1.5, 1.0], "turn": 60.0},
    {"action": "land"},
]


def on_pads(pads):
    return LAB | {"formation": {"points": [p[:2] for p in pads]}, "start": {"positions": pads}}


def test_scripts_end_where_they_send_their_drones(tmp_path):
    flown = bs.simulate(on_pads(PADS[:3]) | {"mission": MISSION}, {"formation.altitude": 0.8})
    flown.save(tmp_path / "run")
    export = ["export", tmp_path / "run", "--format", "crazyswarm", "--out", tmp_path / "paths"]
    assert main(list(map(str, export))) == 0
    (tmp_path / "lab.toml").write_text(tomli_w.dumps(on_pads(PADS)))
    with served("lab.toml", 5, tmp_path) as lab, ExitStack() as stack:
        scripts = [
            stack.enter_context(process(ROOT / "examples/lab" / name, *given, folder=tmp_path))
            for name, *given in (
                ("motion_commander.py", lab.uris[3]),
                ("position_commander.py", lab.uris[4], 1.0, -3.5),
                ("swarm_trajectories.py", "paths", *lab.uris[:3]),
            )
        ]
        with socket.socket(type=socket.SOCK_DGRAM) as stranger:
            stranger.bind(("127.0.0.1", 0))
            for datagram in (b"", b"\x70\x07\x00", b"\xa0\x01", bytes(999), b"\xff"):
                time.sleep(1)
                stranger.sendto(datagram, address_of(lab.uris[3]))
        outputs = [script.communicate() for script in scripts]
        assert not any(s.returncode for s in scripts) and "Traceback" not in str(outputs), outputs
    run, sent = lab.run, [*flown.positions[-1], [-2.5, 0.5, 0.0], [1.0, -3.5, 0.0]]
    assert np.linalg.norm(run.positions[-1] - sent, axis=1).max() < 0.05
    assert np.linalg.norm(run.positions[0] - sent, axis=1).min() > 0.5  # doing nothing would fail
    assert np.linalg.norm(np.subtract(json.loads(outputs[0][0]), [-2.5, 0.5, 0.5])) < 0.05
    assert run.positions[:, :3, 2].max() == pytest.approx(flown.positions[..., 2].max(), abs=0.05)
    assert run.summary["success"] and run.summary["controller"] == "cflib"
    assert "3 malformed, 1 unsupported" in lab.said and "unsupported: packet 10:0" in lab.said


def test_it_says_when_it_falls_behind(tmp_path):
    with served("heart-3d", 7, tmp_path, "--robot", "crazyflie") as lab:
        for number in (signal.SIGCONT, signal.SIGSTOP, signal.SIGCONT):
            lab.process.send_signal(number)
            time.sleep(0.6)
    assert "behind real time" in lab.said and lab.run.summary["time_lost"] > 0.5
    assert "put on pads" in lab.said and lab.run.positions[..., 2].max() < 0.02


def test_bad_input_is_refused_before_anything_is_served(tmp_path, capsys):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        port = str(taken.getsockname()[1])
        for arguments, words in (
            (["--port", port], f"port {port} on 127.0.0.1 is in use"),
            (["--port", "70000"], "no port 70000"),
            (["--port", "0", "--duration", "nan"], "--duration is nan"),
            (["--port", "0", "--robot", "quadrotor"], "has no crazyflie"),
        ):
            assert main(["serve", "lab-heart", "--out", str(tmp_path / "out"), *arguments]) == 2
            printed, said = capsys.readouterr()
            assert words in said and not printed and not (tmp_path / "out").exists()
