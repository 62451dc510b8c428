"""The reference is current, complete and right."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import yaml

import bulletswarm as bs
from bulletswarm.resources import shipped_scenarios
from bulletswarm.sim.recording.record import write_record
from docs.generator import commands, keys, names
from docs.generator.markdown import BLOCK
from docs.generator.pages import PAGES, regenerated

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / f"docs/reference/{name}.md").read_text("utf-8")


def row_names(text):
    """The code in the first column of its tables."""
    return set(re.findall(r"`([^`]+)`", "".join(re.findall(r"(?m)^\|[^|]*", text))))


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_a_generated_page_is_current(path):
    assert path.read_text("utf-8") == regenerated(path), "Run `make reference`."


@pytest.mark.parametrize(
    ("name", "fill", "subject"),
    [
        ("commands", commands.fill, "export"),
        ("scenarios", keys.fill, "Push"),
        ("python", names.fill, "to_minari"),
    ],
)
def test_a_page_that_leaves_something_out_is_refused(name, fill, subject):
    without = BLOCK.sub(lambda found: "" if found[1] == subject else found[0], page(name))
    with pytest.raises(ValueError, match=f"Add `<!-- generated: {subject} -->`"):
        fill(without)


def test_the_attributes_that_docstrings_list_exist():
    package = names.load_package()
    paths = {subject.partition(":")[0] for subject in BLOCK.findall(page("python"))}
    listed = [
        (path, attribute.name)
        for path in paths - {names.INDEX, "Controller"}  # a protocol's attributes are optional
        for section in package[path].docstring.parse("google", warnings=False)
        if section.kind.value == "attributes"
        for attribute in section.value
    ]
    assert ("control.law.Context", "period") in listed
    assert [(path, key) for path, key in listed if key not in package[path].all_members] == []


def test_the_shipped_scenarios_are_listed():
    section = page("scenarios").partition("## Shipped scenarios")[2].partition("\n## ")[0]
    assert row_names(section) == set(shipped_scenarios())


@pytest.mark.slow
def test_all_that_a_record_holds_is_described(tmp_path):
    run = bs.simulate("lab-heart", {"duration": 0.5})
    write_record(run, tmp_path)
    with np.load(tmp_path / "trajectory.npz") as arrays:
        held = {*run.summary, *arrays, *(path.name for path in tmp_path.iterdir())}
    assert held - row_names(page("records")) == set()


@pytest.mark.parametrize(
    ("key", "kind", "default"),
    [
        ("environment.wind", "2 or 3 numbers", "`[0, 0, 0]`"),
        ("start.scale", "number from 1 to 100", "`1.3`"),
        ("robots.actuators.max_tilt", "number > 0 and ≤ 80", ""),
        ("formation.elements", "list of rows of integers ≥ 0", "meshed from the slots"),
        ("steering.path.N.turn", "2 or 3 numbers, or number", "`0`"),
        ("failures.N.mode", '`"fall"`, `"stop"`', '`"fall"`'),
        ("environment.pushes", "list of [tables](#environmentpushes)", ""),
        ("environment.obstacles.N.count", "integer from 1 to 20,000", "required"),
    ],
)
def test_a_search_for_a_key_finds_its_type_bounds_and_default(key, kind, default):
    text = page("scenarios").replace("\N{NO-BREAK SPACE}", " ")
    assert f"\n| `{key}` | {kind} | {default} | " in text


def test_a_key_with_no_description_is_refused():
    with pytest.raises(ValueError, match=r"limits\.collisions has no description"):
        keys.key_table("limits.", {"properties": {"collisions": {"type": "integer"}}}, {})


def test_a_command_is_given_its_usage_and_defaults():
    text = page("commands")
    assert "`bulletswarm compare SCENARIO... --controller NAME --out DIR [OPTIONS]`" in text
    assert re.search(r"\| `--seeds N` \| .* \(default `20`\) \|", text)
    assert re.search(r"\| `--set KEY=VALUE` \| .*`sensing.noise=0.01` \(repeatable\) \|", text)


def test_a_function_is_given_its_signature():
    assert "\nsimulate(scenario, overrides=None, seed=None, *, controller=None)\n" in page("python")


def test_the_citation_is_of_this_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == project["version"]
