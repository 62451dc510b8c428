"""The examples, and the commands and code of the pages that are not lessons."""

import re
import runpy
import shutil
import tomllib
from itertools import islice
from pathlib import Path

import pytest
from manual_pages import LESSONS, PAGES, ROOT, lines_of, texts, words_of

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.studies.comparison import pages, running
from bulletswarm.viz.render import video

EXAMPLES = ROOT / "examples"
TRAINERS = {"plain_sb3.py", "ppo.py"}  # tests/rl runs these, and checks what they leave
CLIENTS = {f"lab/{path.name}" for path in EXAMPLES.glob("lab/*.py")}  # and tests/hardware these
OTHER_PAGES = [page for page in PAGES if page not in LESSONS]


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in OTHER_PAGES if texts(page, language)]


@pytest.fixture(autouse=True)
def _beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(running, "_cores", lambda: 1)  # each worker takes seconds to start
    monkeypatch.setattr(pages, "MOST_PAGES", 0)  # a tutorial covers the pages of the worst runs


@pytest.mark.parametrize(
    "name",
    sorted({str(p.relative_to(EXAMPLES)) for p in EXAMPLES.rglob("*.py")} - TRAINERS - CLIENTS),
)
def test_an_example_script_runs_and_reports(name, capsys, monkeypatch):
    if name.startswith("laws/"):  # test_published_laws.py flies these to their ends
        simulate, brief = bs.simulate, {"duration": 1}
        monkeypatch.setattr(
            bs, "simulate", lambda s, keys, **more: simulate(s, keys | brief, **more)
        )
    runpy.run_path(f"examples/{name}", run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.toml")))
def test_an_example_scenario_succeeds(name):
    assert bs.simulate(f"examples/{name}").summary["missed"] == []


def test_the_example_controller_is_short_and_works():
    name = "examples/own_controller.py"
    assert len(Path(name).read_text().splitlines()) < 30
    assert bs.simulate("heart-3d", {"controller.name": f"{name}:Springs"}).summary["success"]


def commands_of(page):
    """`paper`, `serve`, `fly` and clusters have tests of their own, and CI runs `make demo`."""
    tested = re.compile(r"bulletswarm (?!paper|serve|fly|run demo --video *(#|$)|.*--scheduler)")
    return [
        words_of(line)[1:] for line in lines_of("".join(texts(page, "sh"))) if tested.match(line)
    ]


@pytest.mark.parametrize(
    "page", [page for page in OTHER_PAGES if commands_of(page)], ids=lambda p: p.name
)
def test_commands_work_and_their_flights_succeed(page, monkeypatch):
    encode = video._encode
    monkeypatch.setattr(video, "_encode", lambda frames, *rest: encode(islice(frames, 3), *rest))
    shorter = {"compare": ["--seeds", "1", "--set", "duration=1"], "train": ["--steps", "1"]}
    for command in commands_of(page):
        untrained = command[-1].endswith("policy.npz")
        strict = ["--strict"] if command[0] == "run" and not untrained else []
        trials = ["--tune", "2"] if "--tune" in command else []
        assert main([*command, *strict, *trials, *shorter.get(command[0], [])]) == 0, command


def test_no_command_hides_in_a_text_block():
    shown = "".join(text for page in PAGES for text in texts(page, "text"))
    assert not re.findall(r"(?m)^[$ ]*bulletswarm .*", shown)


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_blocks_run(page):
    names = {"__name__": "manual"}
    for block in texts(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert len(names) > 2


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
