"""The examples, and the commands and code of the pages that are not lessons."""

import re
import runpy
import shutil
import tomllib
from itertools import islice, pairwise
from pathlib import Path

import pytest
from comparison_tools import compare_quickly
from manual_pages import LESSONS, PAGES, ROOT, lines_of, texts, words_of

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.rl.training.version_1 import recipe
from bulletswarm.studies.flights import fitting
from bulletswarm.viz.render import video

EXAMPLES = ROOT / "examples"
# tests/rl runs the first, and benchmarks/marl_clients.py the second.
TRAINERS = {"plain_sb3.py", "benchmarl_mappo.py"}
OTHER_PAGES = [page for page in PAGES if page not in LESSONS]


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in OTHER_PAGES if texts(page, language)]


@pytest.fixture(autouse=True)
def _beside_the_examples(tmp_path, monkeypatch, unpainted):
    """Comparisons, plots, films, trainings and fits are cut short. They have their own tests."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    encode = video._encode
    monkeypatch.setattr(video, "_encode", lambda frames, *rest: encode(islice(frames, 1), *rest))
    monkeypatch.setattr(recipe, "_ROBOTS", 6)
    monkeypatch.setattr(recipe, "_VALIDATION_SEEDS", [0])
    monkeypatch.setattr(recipe, "_TEST_SEEDS", [0])
    monkeypatch.setattr(fitting, "_MAX_EVALUATIONS", 1)
    compare_quickly(monkeypatch)


def printed_by(name, capsys):
    runpy.run_path(f"examples/{name}", run_name="__main__")
    return capsys.readouterr().out


def numbers_after(words, printed):
    return [float(number) for number in re.findall(rf"{words} (-?\d[\d.e+-]*)", printed)]


def is_rising(values):
    return len(values) > 1 and all(low < high for low, high in pairwise(values))


def law_beats_zero(printed):
    zero, *others = numbers_after("return", printed)
    return len(others) == 3 and min(others) > zero


# What each example has to show, as a test of what it prints
CLAIMS = {
    "custom_projection.py": lambda printed: numbers_after("level to", printed)[0] < 0.005,
    "delay_sweep.py": lambda printed: is_rising(numbers_after("stiffness", printed)[::-1]),
    "film_a_word.py": lambda printed: (
        numbers_after("error:", printed)[0] < 0.05 and Path("runs/word/word.gif").is_file()
    ),
    "gym_loop.py": law_beats_zero,
    "own_bodies.py": lambda printed: 0 < numbers_after("lands on robot 6 at", printed)[0] < 0.5,
}


def succeeds(printed):
    return "success: True" in printed and "success: False" not in printed


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({path.name for path in EXAMPLES.glob("*.py")} - TRAINERS))
def test_an_example_script_shows_what_it_claims(name, capsys):
    printed = printed_by(name, capsys)
    assert CLAIMS.get(name, succeeds)(printed), printed


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("laws/*.py")))
def test_an_example_law_reports_a_finite_result_for_two_robots(name, capsys, monkeypatch):
    """test_published_laws.py flies these to their ends."""
    simulate = bs.simulate
    brief = {"duration": 0.25}
    monkeypatch.setattr(bs, "simulate", lambda s, keys, **more: simulate(s, keys | brief, **more))
    printed = printed_by(f"laws/{name}", capsys)
    assert re.fullmatch(r"ideal: .*\d.*\n\w+: .*\d.*\n", printed)
    assert not re.search(r"\b(nan|inf)\b", printed)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.toml")))
def test_an_example_scenario_succeeds(name):
    assert bs.simulate(f"examples/{name}").summary["missed"] == []


@pytest.mark.slow
def test_the_example_controller_flies_by_its_name():
    keys = {"controller.name": "examples/own_controller.py:Springs", "duration": 10}
    assert bs.simulate("heart-3d", keys).summary["success"]


def commands_of(page):
    """`paper`, `serve`, `fly` and clusters have tests of their own, and CI runs `make demo`."""
    tested = re.compile(r"bulletswarm (?!paper|serve|fly|run demo --video *(#|$)|.*--scheduler)")
    return [
        words_of(line)[1:] for line in lines_of("".join(texts(page, "sh"))) if tested.match(line)
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in OTHER_PAGES if commands_of(page)], ids=lambda p: p.name
)
def test_commands_work_and_their_flights_succeed(page):
    shorter = {
        "compare": ["--seeds", "1", "--set", "duration=0.25"],
        "margins": ["--budget", "44", "--set", "duration=0.25"],
        "train": ["--steps", "1", "--set", "duration=0.25"],
    }
    for command in commands_of(page):
        untrained = command[-1].endswith("policy.onnx")
        judged = ["--strict"] if command[0] == "run" else []
        if untrained:
            judged = ["--duration", "0.25"]
        trials = ["--tune", "2"] if "--tune" in command else []
        code = 1 if judged and command[-1] == "runs/failed" else 0  # a failure that is shown
        assert main([*command, *judged, *trials, *shorter.get(command[0], [])]) == code, command


def test_no_command_hides_in_a_text_block():
    shown = "".join(text for page in PAGES for text in texts(page, "text"))
    assert not re.findall(r"(?m)^[$ ]*bulletswarm .*", shown)


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("python"))
@pytest.mark.filterwarnings("error::bulletswarm.errors.ScenarioWarning")
def test_python_blocks_run_with_no_warning_breakdown_or_failure(page, capsys):
    names = {"__name__": "manual"}
    for block in texts(page, "python"):
        exec(compile(block, page.name, "exec"), names)
        for run in [value for value in names.values() if isinstance(value, bs.Run)]:
            assert "breakdown" not in [miss["limit"] for miss in run.summary["missed"]]
    assert not re.search(r"\b(False|nan)\b", capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("toml"))
def test_scenario_blocks_fly(page):
    for block in texts(page, "toml"):
        run = bs.simulate(tomllib.loads(block), {"duration": 0.5})
        assert run.time[-1] == 0.5


def test_the_links_of_the_readme_lead_somewhere():
    """The strict build of the site checks those of the manual."""
    readme = ROOT / "README.md"
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", readme.read_text("utf-8"))
    assert links
    for target, anchor in links:
        linked = ROOT / target if target else readme
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
