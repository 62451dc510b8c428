"""`bulletswarm schema`, under a real validator."""

import io
import json
import tomllib
from contextlib import redirect_stdout

import pytest
from jsonschema import Draft7Validator
from manual_pages import PAGES, ROOT, blocks

from bulletswarm.cli.main import main
from bulletswarm.errors import InputError
from bulletswarm.resources import suite_tasks
from bulletswarm.scenario.loading import suite
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.loading.overrides import set_key


@pytest.fixture(scope="module")
def validator():
    with redirect_stdout(io.StringIO()) as printed:
        assert main(["schema"]) == 0
    schema = json.loads(printed.getvalue())
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def scenarios():
    """Yield each scenario that is shipped, stored or shown in the manual, with its name."""
    for pattern in ("envs/*.toml", "examples/**/*.toml", "tests/stored/**/*.toml"):
        for path in ROOT.glob(pattern):
            yield path, tomllib.loads(path.read_text("utf-8"))
    splits = [f"{task}/{split}" for task in suite_tasks() for split in suite.SPLITS]
    for name in suite.scenarios_in(splits):
        document, changes = suite.read(name)
        for key, value in changes.items():
            set_key(document, key, value)
        yield name, document
    for page in PAGES:
        for block in blocks(page):
            is_other = block.title.endswith("pyproject.toml") or "envs/suite/" in block.title
            if block.language == "toml" and not is_other:
                yield page, tomllib.loads(block.text)


def test_every_scenario_is_valid(validator):
    found = list(scenarios())
    assert len(found) > 100
    faults = [
        (name, fault.json_path, fault.message)
        for name, document in found
        for fault in validator.iter_errors(document)
    ]
    assert faults == []


@pytest.mark.parametrize(
    "text",
    [
        "environment.wind = [1, 0]",
        "environment.obstacles = [{ position = [1, 0, 1] }, { file = 'hall.obj', turn = 90 }]",
        "controller.stress = 'stress.csv'",
        "controller.name = 'mine.py:Law'",
        "sensing.position = { noise = 0.01 }",
        "sensing.graph = [[0, 1], [1, 0]]",
    ],
)
def test_each_way_to_write_a_key_is_valid(validator, text):
    validator.validate(tomllib.loads(text))


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("durration = 3", "$"),
        ("duration = 0", "$.duration"),
        ("seed = true", "$.seed"),
        ("format = 2", "$.format"),
        ("environment.wind = [1, 0, 0, 0]", "$.environment.wind"),
        ("environment.wind = ['east', 0]", "$.environment.wind[0]"),
        ("environment.obstacles = [{ shape = 'cone' }]", "$.environment.obstacles[0]"),
        ("environment.obstacles = [{ shape = 'forest' }]", "$.environment.obstacles[0]"),
        ("environment.obstacles = [{ scale = 2 }]", "$.environment.obstacles[0]"),
        ("start.scale = 0.5", "$.start.scale"),
        ("robots.actuators.max_tilt = 81", "$.robots.actuators.max_tilt"),
        ("robots.actuators.kind = 'boat'", "$.robots.actuators.kind"),
        ("robots.types = [{ model = 'omni' }]", "$.robots.types[0]"),
        ("sensing.graph = [[0, 1, 2]]", "$.sensing.graph"),
        ("mission = [{ action = 'dance' }]", "$.mission[0].action"),
        ("randomise = { duration = 3 }", "$.randomise.duration"),
    ],
)
def test_a_fault_that_the_loader_refuses_is_found_in_its_place(validator, text, place):
    document = tomllib.loads(text)
    assert [fault.json_path for fault in validator.iter_errors(document)] == [place]
    with pytest.raises(InputError):
        load_scenario(document)


def test_an_editor_gets_descriptions_and_names(validator):
    robots = validator.schema["properties"]["robots"]["properties"]
    assert "N/kg" in robots["interface"]["description"]
    assert "crazyflie" in robots["model"]["anyOf"][-1]["enum"]
