"""The examples, and the manual's commands, code, links and keys."""

import re
import runpy
import shutil
import tomllib
import typing
from itertools import islice
from pathlib import Path
from subprocess import check_output

import pytest
from pydantic import BaseModel

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.scenario.schema import Scenario
from bulletswarm.viz.render import video

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
TRAINERS = {"plain_sb3.py", "ppo.py"}  # tests/rl runs these, and checks what they leave
CLIENTS = {f"lab/{path.name}" for path in EXAMPLES.glob("lab/*.py")}  # and tests/hardware these
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.fixture(autouse=True)
def _beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "name",
    sorted({str(p.relative_to(EXAMPLES)) for p in EXAMPLES.rglob("*.py")} - TRAINERS - CLIENTS),
)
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


def commands_of(page):
    """As bash splits them. `paper`, `serve`, `fly` and clusters have tests of their own."""
    text = "".join(blocks(page, "sh")).replace("\\\n", "")
    lines = re.findall(r"(?m)^bulletswarm (?!paper|serve|fly|.*--scheduler)(.*)", text)
    scripts = [["bash", "-c", f"printf '%s\\n' {line}"] for line in lines]
    return [check_output(script, text=True, timeout=60).splitlines() for script in scripts]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands_of(page)], ids=lambda p: p.name
)
def test_commands_work_and_their_flights_succeed(page, monkeypatch):
    encode = video._encode
    monkeypatch.setattr(video, "_encode", lambda frames, *rest: encode(islice(frames, 3), *rest))
    shorter = {"compare": ["--seeds", "1", "--set", "duration=1"], "train": ["--steps", "1"]}
    for command in commands_of(page):
        untrained = command[-1].endswith("policy.npz")
        strict = ["--strict"] if command[0] == "run" and not untrained else []
        assert main([*command, *strict, *shorter.get(command[0], [])]) == 0, command


def test_no_command_hides_in_a_text_block():
    assert not [b for page in PAGES for b in blocks(page, "text") if "bulletswarm " in b]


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


def keys_of(annotation, path=()):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (*path, name)
            if not path or name not in ("formation", "show"):  # these have the formation's keys
                yield from keys_of(field.annotation, (*path, name))
    for inner in typing.get_args(annotation):
        yield from keys_of(inner, path)


def test_every_scenario_key_is_in_its_part_of_the_manual():
    keys, missions, robots = (
        (ROOT / f"docs/{name}.md").read_text("utf-8")
        for name in ("reference/scenarios", "how-to/missions", "concepts/robots")
    )
    homes = dict(section.split("\n", 1) for section in keys.split("\n## "))
    homes["robots"] += robots
    homes |= dict.fromkeys(("mission", "steering", "failures"), missions)

    def is_documented(table, *inner):
        if not inner:
            return table in homes or f"`{table}`" in homes["Top level"]
        return re.search(rf"`({table}\.)?{inner[-1]}`", homes[table])

    assert [".".join(key) for key in keys_of(Scenario) if not is_documented(*key)] == []
