"""The paper's experiments."""

import json

import numpy as np
import pytest
from scipy.integrate import quad

from bulletswarm.cli.main import main
from bulletswarm.storage.kinds import PAPER
from bulletswarm.storage.results import check_folder
from bulletswarm.studies.paper import descent, repeat
from bulletswarm.studies.paper.descent import descend
from bulletswarm.viz import style


@pytest.mark.parametrize("gain", [0.1, 30.0])
def test_the_cov_matches_a_closed_form_at_any_gain(gain):
    rates = np.array([1.0, 6.0])

    def slope(t):
        parts = rates * np.exp(-2 * rates * t)
        return 2 * rates @ parts / parts.sum()

    end = np.log(1e6 / 7) / 2  # V has fallen 10⁶ times; the fast mode is long gone
    mean, square = (quad(lambda t, n=n: slope(t) ** n, 0, end)[0] / end for n in (1, 2))
    found = descend(
        lambda p: (gain * rates @ p[0] ** 2 / 2, gain * rates * p), np.ones((1, 2)), [1e6]
    )
    assert found.variation[0] == pytest.approx(np.sqrt(square - mean**2) / mean, rel=1e-3)


def test_a_descent_into_a_local_minimum_has_no_cov():
    found = descend(lambda p: (1 + np.sum(p**2), 2 * p), np.ones((1, 2)), [1e3])
    assert np.isnan(found.variation).all()


def test_ctrl_c_in_a_flight_ends_the_command_and_saves_nothing(tmp_path, monkeypatch):
    def interrupt_once(simulation):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr("bulletswarm.sim.simulation.Simulation.step", interrupt_once)
    assert main(["paper", "--out", str(tmp_path / "out")]) == 130
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_the_command_writes_figures_and_numbers(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(repeat, "CELL", 0.4)
    monkeypatch.setattr(descent, "_FAR_STARTS", 3)
    rates = {"physics_rate": 100, "control_rate": 100, "record_rate": 10}
    monkeypatch.setitem(repeat._IDEAL, "simulation", rates)
    monkeypatch.setitem(style._STYLE, "figure.dpi", 40)
    assert main(["paper", "--out", str(tmp_path)]) == 0
    assert "element-rotation" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.pdf"))) == 7
    numbers = json.loads((tmp_path / "numbers.json").read_text())
    for heart in ("heart-2d", "heart-3d"):
        ideal = numbers[heart]["ideal"]
        for runs in (ideal, numbers[heart]["pybullet"]):
            assert max(run["final_error"] for run in runs.values()) < 1e-3
        assert max(run["centroid_drift"] for run in ideal.values()) < 1e-12
        assert ideal["rotation"]["gap_to_shared_frame"] < 1e-12
        assert ideal["rotation"]["final_size"] == pytest.approx(1, abs=1e-3)
        assert ideal["scaling"]["final_turn_degrees"] < 0.01
        assert ideal["similarity"]["final_turn_degrees"] > 10
    with np.load(tmp_path / "cov.npz") as maps:
        assert (maps["x_edges"][[0, -1]].tolist(), maps["ratio"].shape) == ([0, 1.2], (2, 5, 3))
        median = numbers["cov"]["fall_1e6"]["ratio"]["median"]
        assert np.nanmedian(maps["ratio"][1]) == pytest.approx(median)
    assert main(["paper", "--out", str(tmp_path)]) == 2
    assert check_folder(tmp_path, PAPER, overwrite=True) == sorted(PAPER.files)
    (tmp_path / "cov.png").write_text("mine")
    assert main(["paper", "--out", str(tmp_path), "--overwrite"]) == 2
    assert (tmp_path / "cov.png").read_text() == "mine"
