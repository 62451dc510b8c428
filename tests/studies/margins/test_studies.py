"""Margin studies of real flights."""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from comparison_tools import STORED, contents, dask_cluster, flags, read_rows

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.studies.margins import outputs
from bulletswarm.studies.margins.request import make_request
from bulletswarm.studies.margins.running import run_study

pytestmark = pytest.mark.slow
WRITE_REPORT = outputs.write
A = "controller.options.a"
FRAGILE = ["triangle.toml", "--controller", "laws:Fragile", "--vary", f"{A}=0:1"]
SMALL = [*FRAGILE, "--vary", "sensing.noise=0:0.1", "--budget", "40"]
GRAPHS = {
    "path": [(0, 1), (1, 2), (2, 3), (3, 4)],
    "star": [(0, 1), (0, 2), (0, 3), (0, 4)],
    "ring with a chord": [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2)],
}


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    """Its charts are slow to draw, and it has tests of its own."""
    monkeypatch.setattr(outputs, "write", lambda *_: None)


def margins(*arguments, out="out"):
    assert main(["margins", *arguments, "--out", out]) == 0
    return json.loads(Path(out, "margins.json").read_text())


@pytest.mark.parametrize("edges", GRAPHS.values(), ids=GRAPHS)
def test_the_delay_margin_of_linear_consensus_is_the_closed_form(edges):
    """Olfati-Saber and Murray: consensus is stable just for delays below π / (2 k λ_max)."""
    incidence = np.array([np.eye(5)[i] - np.eye(5)[j] for i, j in edges])
    gain = 1.0
    closed_form = np.pi / (2 * gain * np.linalg.eigvalsh(incidence.T @ incidence).max())
    keys = {
        "duration": 20,
        "formation.points": [[0, 0], [1, 0], [2, 1], [1, 2], [0, 1]],
        "sensing.graph": [*edges, *(edge[::-1] for edge in edges)],
        "simulation": {"control_rate": 48, "physics_rate": 48},
        "controller.options.gain": gain,
    }
    ranges = {"sensing.delay": (0.1, 0.7)}
    found = bs.margins(
        "triangle.toml", ranges, controller="laws:Consensus", overrides=keys, budget=21, out="out"
    )
    margin = found["margins"]["sensing.delay"]
    assert [margin["holds"], margin["breaks"]] == pytest.approx([closed_form] * 2, rel=0.1)


def test_a_shipped_law_has_its_predicted_margin_and_run_agrees_with_each_bracket():
    keys = {"duration": 15, "controller.name": "element-translation"}
    found = bs.margins(
        "triangle.toml", {"sensing.delay": (0, 8)}, overrides=keys, budget=60, out="out"
    )
    margin = found["margins"]["sensing.delay"]
    assert margin["fixed_gains"]["breaks"] == pytest.approx(margin["predicted"], rel=0.1)
    stiffness = bs.simulate("triangle.toml", keys).summary["gains"]["stiffness"]
    for bracket, gains in (
        (margin, {}),
        (margin["fixed_gains"], {"controller.stiffness": stiffness}),
    ):
        for end in ("holds", "breaks"):
            run = bs.simulate("triangle.toml", keys | gains | {"sensing.delay": bracket[end]})
            assert run.summary["success"] == (end == "holds")


def test_a_planted_probability_is_covered(capsys):
    found = margins(*FRAGILE, "--budget", "100", "--json")
    assert json.loads(capsys.readouterr().out) == found
    probability = found["failure_probability"]
    assert 0.1 < probability["low"] < 0.3 < probability["high"] < 0.5
    assert found["margins"][A]["holds"] <= 0.7 < found["margins"][A]["breaks"] < 0.73
    rows = read_rows("out")
    assert len(rows) == found["flights"] <= 100
    assert all((row["success"] == "false") == (float(row[A] or 0) > 0.7) for row in rows)


def test_a_planted_pair_of_faults_is_found_and_fails_under_run_from_elsewhere(
    here, capsys, monkeypatch, unpainted
):
    monkeypatch.setattr(outputs, "write", WRITE_REPORT)
    ranges = [f"controller.options.{name}=0:1" for name in "abcdef"]
    found = margins(
        "triangle.toml",
        "--controller",
        "laws:Cornered",
        *flags("--vary", *ranges),
        "--budget",
        "70",
    )
    assert list(found["counterexample"]["values"]) == [
        f"controller.options.{name}" for name in "be"
    ]
    assert "The mildest failure found needs only" in capsys.readouterr().out
    page = found["counterexample"]["page"]
    assert (here / "out" / page).is_file()
    assert f'href="{page}"' in (here / "out/report.html").read_text("utf-8")
    (here / "elsewhere").mkdir()
    with chdir("elsewhere"):
        assert main(["run", "../out/counterexample.toml", "--strict"]) == 1
    assert "FAILED" in capsys.readouterr().out


def test_a_class_from_a_notebook_is_studied_and_a_change_in_it_is_noticed():
    def idle(speed):
        class Idle:
            def __init__(self, context):
                pass

            def __call__(self, seen):
                return np.full_like(seen.velocities, speed)

        return Idle

    found = bs.margins("triangle.toml", controller=idle(0), budget=20, out="out")
    assert 'simulate("counterexample.toml", controller=' in found["caveats"][-1]
    assert found["counterexample"]["values"] == {}
    assert not found["nominal"]["success"]
    assert found["left_out"]["environment.wind"] == "ideal robots have no body"
    assert not bs.simulate("out/counterexample.toml", controller=idle(0)).summary["success"]
    with pytest.raises(bs.InputError, match="the controller now behaves differently"):
        bs.margins("triangle.toml", controller=idle(1), budget=20, out="out")


def test_a_crash_fails_only_its_own_flight():
    found = margins(
        "triangle.toml", "--controller", "laws:Exits", "--vary", f"{A}=0:0.9", "--budget", "20"
    )
    for row in read_rows("out"):
        assert row["missed"] == ("crashed" if float(row[A] or 0) > 0.7 else "")
    assert any("crashed, and count as failures" in text for text in found["caveats"])
    assert found["counterexample"]["page"] is None


def test_breakdowns_are_counted_in_a_caveat():
    found = margins(
        "triangle.toml", "--controller", "laws:Raises", "--vary", f"{A}=0:0.9", "--budget", "20"
    )
    for row in read_rows("out"):
        assert ("breakdown" in row["missed"]) == (float(row[A] or 0) > 0.7)
    assert any("broke down, and count as failures" in text for text in found["caveats"])


def test_a_factor_that_changes_nothing_is_named():
    found = margins(*FRAGILE, "--vary", "controller.options.gian=0:1", "--budget", "20")
    assert found["caveats"][-1].endswith("unused here: controller.options.gian.")


def test_an_interrupted_study_resumes_and_another_is_refused(here, capsys):
    whole = margins(*SMALL, out="whole")

    def interrupt(done, total):
        if done > 20:
            raise KeyboardInterrupt

    ranges = {A: (0, 1), "sensing.noise": (0, 0.1)}
    request = make_request("triangle.toml", ranges, "laws:Fragile", {}, 40, "")
    with pytest.raises(KeyboardInterrupt):
        run_study(request, here / "out", progress=interrupt)
    damaged, *intact = here.glob("out/flights/*")
    damaged.write_text('{"format": 1, "status": "finished", "summary": {"flights": [7]}}')
    before = [path.stat().st_ino for path in intact]  # a rerun would put a new file in its place
    assert margins(*SMALL) == whole
    assert [path.stat().st_ino for path in intact] == before
    assert "flights were there already" in capsys.readouterr().err

    kept = contents("out")
    other = ["triangle.toml", "--vary", "sensing.noise=0:0.001", "--budget", "8"]
    for arguments, cause in (
        ([*SMALL, "--budget", "41"], "its budget is 40"),
        ([*FRAGILE, "--budget", "40"], "it has other ranges"),
        ([*SMALL, "--set", "seed=1"], "the scenario has changed"),
        ([*other, "--budget", "7", "--overwrite"], "too small"),
    ):
        assert main(["margins", *arguments, "--out", "out"]) == 2
        assert cause in capsys.readouterr().err
    assert contents("out") == kept
    assert (
        margins(*other, "--controller", "laws:Consensus", "--overwrite")["counterexample"] is None
    )
    assert not (here / "out/counterexample.toml").exists()


def test_one_worker_two_and_dask_give_the_same_files(tmp_path_factory):
    margins(*SMALL, "--jobs", "1", out="one")
    margins(*SMALL, "--jobs", "2", out="two")
    with dask_cluster(tmp_path_factory.mktemp("cluster")) as (address, _):
        margins(*SMALL, "--scheduler", address, out="dask")
    for name in ("margins.json", "results.csv", "counterexample.toml"):
        assert len({Path(out, name).read_bytes() for out in ("one", "two", "dask")}) == 1


def test_a_stored_study_is_reported_and_is_not_mixed_with_new_flights(here, capsys):
    shutil.copytree(STORED / "margins-1", "out")
    stored = json.loads(Path("out/margins.json").read_text())
    assert main(["report", "out"]) == 0
    probability = stored["failure_probability"]
    assert (
        f"{probability['failures']} of {probability['samples']} uniform" in capsys.readouterr().out
    )
    assert main(["margins", "triangle.toml", "--out", "out"]) == 2
    assert "bulletswarm itself has changed since" in capsys.readouterr().err
    assert not bs.simulate("out/counterexample.toml").summary["success"]
