"""All that can change a run is in its job's digests, and users' parts reach the workers."""

import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from comparison_tools import HERE, POOL, add_laws

import bulletswarm as bs
from bulletswarm.resources import shipped_policies
from bulletswarm.scenario.loading import references
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.preparation import prepare
from bulletswarm.studies.parallel import digests
from bulletswarm.studies.parallel.job import make_job

# The lists in which a key that names code may stand, with one entry each.
LISTS = {
    "robots.types": [{"model": "omni", "members": [0]}],
    "mission": [{"action": "form", "formation": {"shape": "heart-2d"}}],
}
SPAWNS = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

def square(x):
    return x * x

class Law:
    def __init__(self, context):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            self.gain = pool.submit(square, 3).result()

    def __call__(self, seen):
        return 0.01 * self.gain + 0 * seen.velocities
"""
BLINKERED = """
import bulletswarm as bs
from factor import FACTOR

class Task(bs.Task):
    def observe(self, rows):
        return FACTOR * rows
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    add_laws(tmp_path)
    monkeypatch.chdir(tmp_path)


def job_for(controller, overrides=None, scenario="heart-2d"):
    loaded = load_scenario(scenario, {"duration": 0.5} | (overrides or {}))
    return make_job(loaded, prepare(loaded, for_any_law=True).scenario, controller)


def unprepared_job(overrides):
    """A job whose files are never opened as what they stand for."""
    loaded = load_scenario({"controller": {"name": "zero"}}, overrides)
    return make_job(loaded, loaded, loaded.controller.name)


@pytest.mark.parametrize("pattern", references.PART_KEYS)
def test_the_code_under_every_key_is_bundled_and_digested_by_content(pattern):
    def job_in(folder, gain):
        Path(folder).mkdir()
        Path(folder, "part.py").write_text("import helper")
        Path(folder, "helper.py").write_text(f"GAIN = {gain}")
        lists = {name: entries for name, entries in LISTS.items() if key.startswith(name)}
        return unprepared_job(lists | {key: f"{folder}/part.py:Part"})

    key = pattern.replace("*", "0")
    first, moved, edited = job_in("first", 1), job_in("moved", 1), job_in("edited", 2)
    assert set(first.bundles[key].files) == {"part.py", "helper.py"}
    assert first.runs_users_code
    assert first.digests == moved.digests != edited.digests


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("formation.file", "data/a.csv"),
        ("steering.show.file", "data"),
        ("controller.options.weights", ["data/a.csv"]),
    ],
)
def test_the_data_that_a_scenario_names_is_digested(key, value):
    Path("data").mkdir()
    Path("data/a.csv").write_text("1")
    before = unprepared_job({key: value}).digests
    assert unprepared_job({key: value}).digests == before
    Path("data/a.csv").write_text("2")
    assert unprepared_job({key: value}).digests != before


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("new_folder/law.py", True),
        ("studies/parallel/actions.py", True),
        ("viz/a.py", False),
        ("__pycache__/a", False),
    ],
)
def test_the_simulators_digest_covers_all_but_what_cannot_affect_a_run(name, counts, monkeypatch):
    monkeypatch.setattr(digests, "PACKAGE", Path("package"))
    before = digests.simulator_digest.__wrapped__()
    path = Path("package", name)
    path.parent.mkdir(parents=True)
    path.write_text("GAIN = 2")
    assert (digests.simulator_digest.__wrapped__() != before) == counts


def on_another_machine(job):
    """Fly a job after the working folder's files have gone."""
    for path in Path().glob("*.py"):
        path.unlink()
    return POOL.run(pickle.loads(pickle.dumps(replace(job, remote=True))))


@pytest.mark.slow
def test_a_machine_without_the_users_controller_and_robot_gets_copies():
    shutil.copy(HERE.parents[2] / "examples/own_robot.py", ".")
    keys = {"robots.model": "own_robot.py:Blimp", "duration": 0.2}
    job = job_for("laws:Spring", keys, "heart-3d")
    local = POOL.run(job)
    assert local.finished
    assert on_another_machine(job).repeats(local)


@pytest.mark.slow
def test_a_policys_task_is_sent_too():
    pytest.importorskip("onnxruntime")
    Path("blinkered.py").write_text(BLINKERED)
    Path("factor.py").write_text("FACTOR = 0.5")
    assert "ppo-chase" in shipped_policies(".onnx")
    plain = POOL.run(job_for("ppo-chase", scenario="chase"))
    sent = on_another_machine(job_for("ppo-chase[task=blinkered.py:Task]", scenario="chase"))
    assert plain.finished and sent.finished
    assert not sent.repeats(plain)


@pytest.mark.slow
def test_a_machine_with_other_data_or_another_bulletswarm_is_unfit():
    Path("weights.txt").write_text("1")
    job = job_for("laws:Idle[weights=weights.txt]")
    with pytest.raises(bs.InputError, match="bulletswarm differs"):
        on_another_machine(replace(job, digests={"simulator": "another"}))
    Path("weights.txt").write_text("2")
    with pytest.raises(bs.InputError, match=r"controller\.options\.weights names is missing"):
        on_another_machine(job)


@pytest.mark.slow
def test_a_controller_may_start_a_spawned_pool():
    Path("spawns.py").write_text(SPAWNS)
    result = on_another_machine(job_for("spawns.py:Law"))
    assert result.finished, result.reason
    assert result.summary["effort"] == pytest.approx(2 * 0.09**2 * 0.5)


@pytest.mark.slow
def test_a_controller_that_kills_its_process_harms_no_other():
    names = ("laws:Dies", "laws:Idle", "zero")
    jobs = [(name, job_for(name, {"sensing.noise": 0.02}, "windy")) for name in names]
    dead, idle, zero = map(dict(POOL.run_all(jobs, 1)).get, names)
    assert (dead.status, dead.success) == ("crashed", False)
    assert "exit status 7" in dead.reason
    # Two controllers that do nothing end alike only from the same start, in the same gusts.
    for name in ("min_separation", "max_tilt"):
        assert idle.summary[name] == zero.summary[name] > 0
