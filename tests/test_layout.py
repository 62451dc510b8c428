"""Imports run one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["formats", "geometry", "control", "physics", "sim", "viz", "api", "rl", "studies", "cli"]


@pytest.fixture(scope="module")
def imports():
    """All that each module imports, inside functions too."""
    files = [path for path in ROOT.glob("bulletswarm/**/*.py") if not path.name.startswith("__")]
    graph = {}
    for path in files:
        names = graph[".".join(path.relative_to(ROOT).with_suffix("").parts)] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                names.update([node.module, *(f"{node.module}.{a.name}" for a in node.names)])
    return graph


def layer(module):
    package = module.split(".")[1]
    return LAYERS.index(package) if package in LAYERS else -1


def test_there_is_no_cycle(imports):
    assert set(TopologicalSorter(imports).static_order()) >= set(imports)


def test_no_layer_imports_a_later_one(imports):
    pairs = [(module, name) for module, names in imports.items() for name in names & imports.keys()]
    assert len(pairs) > 100
    assert [(module, name) for module, name in pairs if layer(name) > layer(module)] == []


def test_only_physics_imports_pybullet(imports):
    users = {module.split(".")[1] for module, names in imports.items() if "pybullet" in names}
    assert users <= {"physics"}
