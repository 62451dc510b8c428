"""The examples, the README's commands, and the manual's code, links and keys."""

import re
import runpy
import shlex
import shutil
import tomllib
import typing
from pathlib import Path

import pytest
from pydantic import BaseModel

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.scenario.schema import Scenario

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.fixture(autouse=True)
def _beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_an_example_script_runs_and_reports(name, capsys):
    runpy.run_path(f"examples/{name}", run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.toml")))
def test_an_example_scenario_succeeds(name):
    assert bs.simulate(f"examples/{name}").summary["missed"] == []


def test_the_example_controller_is_short_and_works():
    name = "examples/own_controller.py"
    assert len(Path(name).read_text().splitlines()) < 30
    assert bs.simulate("heart-3d", {"controller.name": f"{name}:Springs"}).summary["success"]


def test_the_readmes_commands_work():
    lines = "".join(blocks(ROOT / "README.md", "sh")).splitlines()
    commands = [
        shlex.split(line, comments=True) for line in lines if line.startswith("bulletswarm")
    ]
    assert len(commands) >= 8
    for command in commands:
        assert main(command[1:]) == 0, command


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_blocks_run(page):
    names = {"__name__": "manual"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert len(names) > 2


@pytest.mark.parametrize("page", pages_with("toml"))
def test_scenario_blocks_fly(page):
    for block in blocks(page, "toml"):
        run = bs.simulate(tomllib.loads(block), {"duration": 0.5})
        assert run.time[-1] == 0.5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield name
            yield from keys_of(field.annotation)
    for inner in typing.get_args(annotation):
        yield from keys_of(inner)


def test_every_scenario_key_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert {key for key in keys_of(Scenario) if not re.search(rf"[`.#] ?{key}\b", manual)} == set()
