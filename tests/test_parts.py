"""A package outside the checkout, which holds the manual's part of each kind."""

import shutil
import sys
import tomllib

import numpy as np
import pytest
import tomli_w
from comparison_tools import compare_quickly
from manual_pages import LESSONS, blocks
from manual_reader import install
from sim_helpers import missed, started
from user_parts import named, part

import bulletswarm as bs
from bulletswarm.cli.main import main

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("unpainted")]

PARTS = {  # by entry point: its group, its key, and the manual's file and name
    "grow": ("controllers", "controller.name", "grow:Grow"),
    "springs": ("controllers", "controller.name", "log_springs:LogSprings"),
    "hovercraft": ("robots", "robots.model", "hovercraft:Hovercraft"),
    "cascade": ("autopilots", "robots.autopilot", "cascade:Cascade"),
    "barometer": ("estimators", "sensing.position", "barometer:Barometer"),
    "cameras": ("link_sensors", "sensing.measure", "cameras:LevelCameras"),
    "apart": ("safety_filters", "safety.filter", "keep_apart:KeepApart"),
    "crown": ("shapes", "formation.shape", "crown:crown"),
}
BASE = {"robots.model": "quadrotor", "robots.interface": "velocity", "duration": 0.5}
TOGETHER = BASE | {PARTS[name][1]: name for name in PARTS.keys() - {"grow", "hovercraft"}}


def forget_package():
    for module in [module for module in sys.modules if module.partition(".")[0] == "outside"]:
        del sys.modules[module]


@pytest.fixture
def package(tmp_path, monkeypatch):
    files = {block.title: block.text for page in LESSONS for block in blocks(page)}
    project = tmp_path / "site"
    (project / "outside").mkdir(parents=True)
    (project / "outside/__init__.py").touch()
    groups = {}
    for name, (group, _, target) in PARTS.items():
        file = f"{target.partition(':')[0]}.py"
        assert len(files[file].splitlines()) < 40
        (project / "outside" / file).write_text(files[file], "utf-8")
        groups.setdefault(f"bulletswarm.{group}", {})[name] = f"outside.{target}"
    about = {"name": "outside", "version": "1.0", "entry-points": groups}
    (project / "pyproject.toml").write_text(tomli_w.dumps({"project": about}), "utf-8")
    install(project, monkeypatch)
    yield project
    forget_package()


@pytest.mark.parametrize("name", PARTS)
def test_each_part_flies_by_its_entry_point_and_changes_the_flight(package, name):
    # The barometer shows in the height that guidance holds a level shape at.
    shape = "heart-2d" if name in ("hovercraft", "barometer") else "heart-3d"
    keys = BASE | {"formation.count": 6 if shape == "heart-2d" else 7, "start.scale": 2.0}
    usual = bs.simulate(shape, keys)
    changed = bs.simulate(shape, keys | {PARTS[name][1]: name})
    assert changed.time[-1] == 0.5
    assert np.abs(changed.positions - usual.positions).max() > 1e-3


def test_a_record_names_its_parts_repeats_and_opens_without_them(package, tmp_path):
    kinds = [{"model": "hovercraft", "members": [0, 2, 4, 6]}]
    run = bs.simulate("heart-3d", TOGETHER | {"robots.types": kinds}, seed=3)
    folder = run.save(tmp_path / "run")
    saved = tomllib.loads((folder / "scenario.toml").read_text("utf-8"))
    for name in ("springs", "cascade", "barometer", "cameras", "apart"):
        table, key = PARTS[name][1].split(".")
        assert saved[table][key] == f"outside.{PARTS[name][2]}"
    assert saved["robots"]["types"][0]["model"] == "outside.hovercraft:Hovercraft"
    np.testing.assert_array_equal(bs.simulate(folder).positions, run.positions)

    forget_package()
    shutil.rmtree(package)
    again = bs.Run.load(folder)
    assert again.render(tmp_path / "a.gif", (160, 90), fps=1).stat().st_size
    assert main(["export", str(folder), "--format", "csv", "--out", str(tmp_path / "a.csv")]) == 0
    assert again.view(tmp_path / "a.html").stat().st_size
    again.save(tmp_path / "copy")
    assert (tmp_path / "a.csv").stat().st_size
    with pytest.raises(bs.InputError, match="there is no module 'outside"):
        bs.simulate(folder)


def test_parts_reach_the_workers_of_a_comparison_and_its_digests(package, tmp_path, monkeypatch):
    keys = TOGETHER | {"safety.filter": f"{package / 'outside/keep_apart.py'}:KeepApart"}
    del keys["controller.name"]
    study = {"seeds": 2, "out": tmp_path / "out", "overrides": keys}
    compare_quickly(monkeypatch)
    rows = bs.compare(["heart-3d"], {"mine": "springs"}, **study)
    alone = [bs.simulate("heart-3d", keys, seed, controller="springs") for seed in range(2)]
    assert [row["final_error"] for row in rows] == pytest.approx(
        [run.summary["final_error"] for run in alone], rel=1e-9
    )
    estimator = package / "outside/barometer.py"
    estimator.write_text(estimator.read_text("utf-8").replace("0.2", "0.3"), "utf-8")
    with pytest.raises(bs.InputError, match="overwrite"):
        bs.compare(["heart-3d"], {"mine": "springs"}, **study)


def test_list_names_the_installed_parts(package, capsys):
    assert main(["list"]) == 0
    assert set(PARTS) <= set(capsys.readouterr().out.replace(",", " ").split())


def test_files_are_found_beside_their_scenario(package):
    document = {"duration": 0.1, "mission": [{"action": "form", "formation": {}}]}
    for _, key, target in (PARTS[name] for name in PARTS.keys() - {"grow", "hovercraft"}):
        table, key = key.split(".")
        document.setdefault(table, {})[key] = target.replace(":", ".py:")
    document["mission"][0]["formation"] = document["formation"]
    (package / "outside/beside.toml").write_text(tomli_w.dumps(document), "utf-8")
    scenario = bs.simulate(package / "outside/beside.toml").scenario
    assert scenario.safety.filter == f"{package / 'outside/keep_apart.py'}:KeepApart"
    assert len(scenario.mission[0].formation.points) == 8


@pytest.mark.filterwarnings("ignore:robots.autopilot")
@pytest.mark.parametrize("model", ["quadrotor", "ideal"])
def test_worlds_that_share_a_loop_fly_as_they_would_alone(package, model):
    keys = TOGETHER | {"robots.model": model}
    with started("heart-3d", keys, worlds=2) as simulation:
        for step in range(30):
            if step == 6:
                simulation.reset(7, world=1)
            simulation.step()
        alone = bs.simulate("heart-3d", keys, seed=7)
        np.testing.assert_allclose(simulation.truth.positions[8:], alone.positions[-1], atol=1e-9)


@pytest.mark.parametrize("name", list(PARTS)[2:])
def test_a_typo_is_answered_with_the_installed_names(package, name):
    with pytest.raises(bs.InputError, match=rf"{name}x.*\b{name}\b"):
        bs.simulate("heart-3d", {PARTS[name][1]: f"{name}x"})


# By key: a right answer, from the arguments of a call
ANSWERS = {
    "robots.autopilot": lambda estimate, commands: np.zeros((7, 4)),
    "sensing.position": lambda truth: truth,
    "sensing.measure": lambda truth: (truth.relative_positions, truth.observer >= 0),
    "safety.filter": lambda seen, commands: commands,
}


def spoilt(answer, change):
    return (change(answer[0]), *answer[1:]) if isinstance(answer, tuple) else change(answer)


@pytest.mark.parametrize("key", ANSWERS)
def test_a_part_that_breaks_its_contract_is_refused_by_name(key):
    right = ANSWERS[key]
    faulty = {
        named(type("Mute", (), {})): "needs a method `__call__`",
        named(right): "should be a class",
        named(type("Bare", (), {"__call__": right})): "could not be built",
        part(lambda *_: None): "should return .* returned None",
        part(lambda _, *given: spoilt(right(*given), np.ravel)): "should return .* of shape",
        part(lambda _, *given: spoilt(right(*given), lambda a: 1j * a)): "should return .* real",
        part(right, lag="slow", noise=-1, reach=np.nan): "needs a .* number",
    }
    for name, message in faulty.items():
        with pytest.raises(bs.InputError, match=f"{key}: {name} {message}"):
            bs.simulate("heart-3d", {key: name, "duration": 0.1})
    with pytest.raises(bs.InputError, match=f"{key}: .*Did you mean 'named'"):
        bs.simulate("heart-3d", {key: "user_parts:namd"})


@pytest.mark.parametrize("key", ANSWERS)
@pytest.mark.parametrize(
    ("change", "message"),
    [(lambda array: np.nan * array, "returned NaN"), (lambda _: 1 / 0, "raised ZeroDivisionError")],
)
def test_a_fault_in_flight_is_a_breakdown_that_names_the_part(key, change, message):
    def call(self, *given):
        self.time = getattr(self, "time", 0.0) + self.context.period
        answer = ANSWERS[key](*given)
        return spoilt(answer, change) if self.time > 0.1 else answer

    name = part(call)
    run = bs.simulate("heart-3d", {key: name, "duration": 0.5})
    assert f"{key}: {name} {message}" in missed(run)["breakdown"]["message"]
    assert 0 < run.time[-1] < 0.2
