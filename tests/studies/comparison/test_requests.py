"""Bad input, folders that are in use, and the stored format."""

import errno
import json
import os
import shutil
from pathlib import Path

import pytest
from comparison_tools import HERE, Page, add_laws, compare

from bulletswarm.cli.compare import parse_sweeps
from bulletswarm.errors import InputError
from bulletswarm.studies.comparison import sources, store
from bulletswarm.studies.comparison.analysis import analyse
from bulletswarm.studies.comparison.report import report_html
from bulletswarm.studies.comparison.store import RunResult
from bulletswarm.studies.comparison.workload import make_workload

STORED = HERE.parents[1] / "stored" / "comparison-1"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    add_laws(tmp_path)
    monkeypatch.chdir(tmp_path)


def test_sweeps_split_outside_brackets_and_quotes():
    texts = [
        "environment.wind=[0,0,0], [2,0,0]",
        "robots.model=mass,omni",
        'formation.text="A,B",7',
    ]
    assert parse_sweeps(texts) == {
        "environment.wind": [[0, 0, 0], [2, 0, 0]],
        "robots.model": ["mass", "omni"],
        "formation.text": ["A,B", "7"],
    }


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("heart-3e", "Did you mean 'heart-3d'"),
        ("heart-2d", "scenario heart-2d is given twice"),
        ("--controller zero", "controller zero is given twice"),
        ("--controller distanse --jobs 1", "Did you mean 'distance'"),
        ("--controller laws:WrongShape --jobs 1", "one row for each robot"),
        ("--controller missing.npz", "missing.npz"),
        ("--sweep sensing.noise", "give KEY=V1,V2"),
        ("--sweep sensing.noise=0,,1", "give KEY=V1,V2"),
        ("--sweep sensing.nois=0,1", "Did you mean 'noise'"),
        ("--sweep sensing.noise=0,-1", "sensing.noise is '-1'"),
        ("--sweep sensing.noise=0,nan", "not finite"),
        ("--sweep sensing.noise=0,0.0", "twice"),
        ("--sweep sensing.noise=0,1 --set sensing.noise=2", "both set and swept"),
        ("--sweep seed=1,2", "Use --seeds"),
        ("--sweep controller.name=zero,distance", "Give --controller"),
        ("--seeds 0", "at least 1"),
        ("--seeds 2000000", "past the limit"),
        ("--jobs 0", "at least 1"),
        ("--jobs 1 --scheduler tcp://127.0.0.1:0", "Keep one"),
    ],
)
def test_bad_input_gives_one_message_and_writes_nothing(words, message, capsys):
    assert compare("heart-2d", *words.split(), "--controller", "zero", "--out", "out") == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert not Path("out").exists()


def design(controllers=("laws:Spring",), seeds=2, **overrides):
    return make_workload(["heart-2d"], controllers, {}, overrides, seeds).design


@pytest.fixture
def used():
    folder, first = Path("out"), design()
    store.begin(folder, first, overwrite=False)
    for entry, seed in first.runs():
        store.save_result(folder, entry.key, seed, RunResult("finished"))
    return folder


def test_more_seeds_and_controllers_reuse_the_saved_runs(used):
    larger = design(["zero", "laws:Spring"], seeds=5)
    store.check_resumable(used, larger)
    assert len(store.read_results(used, larger)) == 2


def test_runs_of_another_comparison_are_never_mixed_in(used):
    with pytest.raises(InputError, match="the scenario has changed"):
        store.check_resumable(used, design(duration=3.0))
    with pytest.raises(InputError, match="this command leaves it out"):
        store.check_resumable(used, design(seeds=1))
    Path("laws.py").write_text(Path("laws.py").read_text().replace("2 *", "3 *"))
    with pytest.raises(InputError, match="source or file has changed"):
        store.check_resumable(used, design())


def test_a_change_to_a_robots_class_is_noticed():
    robot = Path(shutil.copy(Path(__file__).parents[3] / "examples/own_robot.py", "."))
    keys = {"robots.types": [{"model": "own_robot.py:Blimp", "members": [0]}]}
    first = design(**keys)
    store.begin(Path("out"), first, overwrite=False)
    store.save_result(Path("out"), first.entries[0].key, 0, RunResult("finished"))
    robot.write_text(robot.read_text().replace("0.3, 1.0", "0.6, 1.0"))
    with pytest.raises(InputError, match="the scenario has changed"):
        store.check_resumable(Path("out"), design(**keys))


def test_a_disk_that_fills_keeps_the_finished_runs_and_says_so(used, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"disk is full.*Finished runs are saved") as refusal:
        store.save_result(used, "0" * 16, 0, RunResult("finished"))
    assert "Nothing was changed" not in str(refusal.value)
    assert len(store.read_results(used, design())) == 2


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("new_folder/law.py", True),
        ("kernels.py", True),
        ("viz/a.py", False),
        ("__pycache__/a", False),
    ],
)
def test_the_simulators_digest_covers_all_but_what_cannot_affect_a_run(name, counts, monkeypatch):
    monkeypatch.setattr(sources, "_PACKAGE", Path("package"))
    before = sources.simulator_digest.__wrapped__()
    path = Path("package", name)
    path.parent.mkdir(parents=True)
    path.write_text("GAIN = 2")
    assert (sources.simulator_digest.__wrapped__() != before) == counts


def test_format_1_still_opens():
    stored = store.read_design(STORED)
    results = store.read_results(STORED, stored)
    assert (
        store.results_csv(stored, results).splitlines()
        == (STORED / "results.csv").read_text().splitlines()
    )
    page = Page(report_html(analyse(stored, results)))
    assert "2 runs: 2 controllers × 1 condition × 1 seed" in page.text


def test_a_later_format_and_a_damaged_design_are_refused():
    folder = Path(shutil.copytree(STORED, "out"))
    document = json.loads((folder / store.DESIGN).read_text())
    for change, message in (({"format": 2}, "Upgrade"), ({"conditions": []}, "is damaged")):
        (folder / store.DESIGN).write_text(json.dumps(document | change))
        with pytest.raises(InputError, match=message):
            store.read_design(folder)
