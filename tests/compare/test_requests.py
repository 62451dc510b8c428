"""Bad input, folders that are in use, and the stored format."""

import json
import shutil
from pathlib import Path

import pytest
from compare_tools import TESTS, Page, add_laws, compare, read_rows

from bulletswarm.errors import InputError
from bulletswarm.studies.comparison import store
from bulletswarm.studies.comparison.analysis import analyse
from bulletswarm.studies.comparison.csv_table import write_results
from bulletswarm.studies.comparison.plan import make_plan
from bulletswarm.studies.comparison.report import write_report
from bulletswarm.studies.comparison.results import Outcome
from bulletswarm.studies.comparison.sweeps import parse_sweeps

STORED = TESTS / "stored" / "comparison-1"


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


def test_a_folder_of_other_files_is_left_alone(capsys):
    Path("out").mkdir()
    Path("out/results.csv").write_text("mine")
    assert compare("heart-2d", "--controller", "zero", "--out", "out") == 2
    assert "--overwrite" in capsys.readouterr().err
    assert Path("out/results.csv").read_text() == "mine"


def design(controllers=("laws:Spring",), seeds=2, **overrides):
    return make_plan(["heart-2d"], controllers, {}, overrides, seeds).design


@pytest.fixture
def used():
    folder, first = Path("out"), design()
    store.begin(folder, first, overwrite=False)
    for entry, seed in first.runs():
        store.save_outcome(folder, entry.key, seed, Outcome("finished"))
    return folder


def test_more_seeds_and_controllers_reuse_the_saved_runs(used):
    larger = design(["zero", "laws:Spring"], seeds=5)
    store.check_folder(used, larger, overwrite=False)
    assert len(store.read_outcomes(used, larger)) == 2


def test_runs_of_another_comparison_are_never_mixed_in(used):
    with pytest.raises(InputError, match="the scenario has changed"):
        store.check_folder(used, design(duration=3.0), overwrite=False)
    with pytest.raises(InputError, match="this command leaves it out"):
        store.check_folder(used, design(seeds=1), overwrite=False)
    Path("laws.py").write_text(Path("laws.py").read_text().replace("2 *", "3 *"))
    with pytest.raises(InputError, match="source or file has changed"):
        store.check_folder(used, design(), overwrite=False)


def test_overwrite_removes_only_what_a_comparison_wrote(used):
    (used / "flights/notes.json").write_text("mine")
    store.begin(used, design(), overwrite=True)
    assert [path.name for path in (used / "flights").iterdir()] == ["notes.json"]


def test_format_1_still_opens():
    stored = store.read_design(STORED)
    outcomes = store.read_outcomes(STORED, stored)
    write_results(Path("results.csv"), stored, outcomes)
    assert read_rows(".") == read_rows(STORED)
    write_report(Path("report.html"), analyse(stored, outcomes))
    assert "2 runs: 2 controllers × 1 condition × 1 seed" in Page("report.html").text


def test_a_later_format_and_a_damaged_design_are_refused():
    folder = Path(shutil.copytree(STORED, "out"))
    document = json.loads((folder / store.DESIGN).read_text())
    for change, message in (({"format": 2}, "Upgrade"), ({"conditions": []}, "is damaged")):
        (folder / store.DESIGN).write_text(json.dumps(document | change))
        with pytest.raises(InputError, match=message):
            store.read_design(folder)
