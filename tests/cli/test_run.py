"""`run`, `render`, `export` and `list`, as a user types them."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from importlib import metadata
from pathlib import Path
from threading import Barrier

import pytest

import bulletswarm as bs
from bulletswarm.cli import options, run
from bulletswarm.cli.main import main
from bulletswarm.storage.kinds import RECORD
from bulletswarm.storage.manifest import MANIFEST
from bulletswarm.studies import single_run
from bulletswarm.viz.render import video

pytestmark = pytest.mark.usefixtures("in_empty_folder")

STORED = Path(__file__).parents[1] / "stored"
BRIEF = ["run", "heart-2d", "--duration", "0.5"]
CONTROLLER = """
import signal

class Law:
    def __init__(self, task):
        print("chatter")

    def __call__(self, seen):
        if seen.time == 1:
            {fault}
        return -seen.velocities
"""


@pytest.fixture(autouse=True)
def _default_signals():
    """A background job starts with Ctrl-C ignored."""
    interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
    terminate = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGINT, interrupt)
    assert signal.signal(signal.SIGTERM, terminate) == signal.SIG_DFL


@pytest.fixture
def no_overview(monkeypatch):
    """Drawing it takes longer than a brief run."""
    target = "bulletswarm.viz.plots.overview.save_overview"
    monkeypatch.setattr(target, lambda _, path: path.write_text("plot"))


@pytest.fixture
def earlier(no_overview):
    """The files of a finished record in `run`."""
    bs.Run.load(STORED / "record-1").save("run")
    return contents("run")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def python(*arguments, **options):
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


@pytest.mark.slow
def test_a_run_prints_its_verdict_and_never_overwrites(capsys, tmp_path):
    assert main(["run", "heart-2d", "--duration", "6", "--strict"]) == 0
    assert "SUCCESS" in capsys.readouterr().out
    names = {path.name for path in (tmp_path / "runs/heart-2d").iterdir()}
    assert names == {*RECORD.files, MANIFEST}
    assert main([*BRIEF, "--out", "runs/heart-2d"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(BRIEF) == 0
    assert bs.Run.load("runs/heart-2d").time[-1] == pytest.approx(6)
    assert bs.Run.load("runs/heart-2d-2").time[-1] == pytest.approx(0.5)


def test_strict_turns_a_miss_into_exit_1(capsys, no_overview):
    assert main([*BRIEF, "--strict"]) == 1
    assert "at 0.50 s  the error is" in capsys.readouterr().out


def test_flags_stand_for_keys():
    flags = {"robot": "mass", "interface": "velocity", "seed": 4, "controller": "distance"}
    scenario = options.load("heart-2d", ["seed=1", "sensing.noise=0.01"], **flags)
    assert (scenario.robots.model, scenario.robots.interface) == ("mass", "velocity")
    assert (scenario.seed, scenario.controller.name) == (4, "distance")
    assert scenario.sensing.noise == 0.01


@pytest.mark.slow
def test_control_characters_reach_the_terminal_as_text(tmp_path, capsys):
    path = tmp_path / "a.toml"
    path.write_text('name = "a\\u001b[2J\\rb"\nduration = 0.1\n[formation]\nshape = "heart-2d"')
    assert main(["run", str(path), "--out", str(tmp_path / "run")]) == 0
    assert main(["run", str(path), "--set", "formation.file=\x1b[31m.csv"]) == 2
    printed, errors = capsys.readouterr()
    assert printed.startswith(r"a\x1b[2J\rb: 6 ×") and r"\x1b[31m.csv" in errors
    assert "\x1b" not in printed + errors


def test_json_is_all_of_stdout(capfd, tmp_path, no_overview):
    assert main([*BRIEF, "--seed", "4", "--ideal", "--json", "--out", "run"]) == 0
    summary = json.loads(capfd.readouterr().out)
    assert summary == json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["seed"] == 4
    physical, ideal = bs.Run.load("run"), bs.Run.load("run/ideal")
    assert (physical.positions[0] == ideal.positions[0]).all()
    assert 0.001 < summary["ideal"]["max_gap"] < 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hart-3d"], "Did you mean 'heart-3d'"),
        (["missing.toml"], "no such scenario or file"),
        (["heart-3d", "--controller", "element-rotaton"], "Did you mean 'element-rotation'"),
        (["heart-3d", "--controller", "rotation"], "Did you mean 'element-rotation'"),
        (["heart-3d", "--controller", "law.py"], "law.py:Law"),
        (["heart-3d", "--controller", "nowhere:Law"], "there is no module 'nowhere'"),
        (["heart-3d", "--robot", "quadroter"], "Did you mean 'quadrotor'"),
        (["heart-3d", "--robot", "omni"], "cannot hold a 3D shape"),
        (["heart-3d", "--interface", "torque"], "robots.interface"),
        (["heart-3d", "--duration", "-1"], "duration"),
        (["heart-3d", "--duration", "nan"], "duration"),
        (["heart-3d", "--duration", "1e7"], "limit"),
        (["heart-3d", "--seed", "-1"], "seed"),
        (["heart-3d", "--set", "sensing.nois=1"], "Did you mean 'noise'"),
        (["heart-3d", "--set", "noise"], "KEY=VALUE"),
        (["heart-3d", "--set", "mission.3.speed=1"], "no such table or list entry"),
        (["heart-3d", "--set", "formation.shape=cub"], "Did you mean 'cube'"),
        (["heart-3d", "--set", "formation.points=[[0,0],[1,0],[0,0]]"], "0 and 2"),
        (["heart-3d", "--set", "formation.points=[[0,0],[1,0],[nan,1]]"], "finite"),
        (["heart-3d", "--set", "formation.scale=0.05"], "formation.scale ="),
        (["heart-3d", "--set", "failures=[{robot=7}]"], "from 0 to 6"),
        (["cube-64", "--set", "start={layout='random',size=0.5}"], "no room"),
    ],
)
def test_bad_input_gives_exit_2_and_one_message(arguments, message, capfd, tmp_path):
    assert main(["run", *arguments]) == 2
    out, err = capfd.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "status", "cause"),
    [
        ("return seen.velocities * float('nan')", 1, "not finite"),
        ("signal.raise_signal(signal.SIGINT)", 130, "interrupted"),
        ("signal.raise_signal(signal.SIGTERM)", 130, "interrupted"),
    ],
)
def test_a_run_that_ends_early_is_saved(fault, status, cause, capsys, no_overview):
    Path("mine.py").write_text(CONTROLLER.format(fault=fault))
    command = ["run", "heart-3d", "--controller", "mine.py:Law", "--out", "run", "--json"]
    assert main(command) == status
    assert cause in json.loads(capsys.readouterr().out)["missed"][0]["message"]
    assert bs.Run.load("run").time[-1] == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_an_interrupted_run_spares_the_earlier_record(earlier, capsys):
    Path("mine.py").write_text(CONTROLLER.format(fault="signal.raise_signal(signal.SIGINT)"))
    command = ["run", "heart-3d", "--controller", "mine.py:Law", "--out", "run", "--overwrite"]
    assert main(command) == 130
    assert contents("run") == earlier
    assert "is kept, and the new one is in run-partial" in capsys.readouterr().err
    assert bs.Run.load("run-partial").time[-1] == pytest.approx(1, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("in_flight", [False, True])
@pytest.mark.parametrize(("flag", "flight"), [("--ideal", "run"), ("--ablate", "run_ablated")])
def test_an_interrupted_further_flight_spares_both_records(
    flag, flight, in_flight, earlier, monkeypatch
):
    fly = getattr(single_run, flight)

    def interrupt(*_):
        signal.raise_signal(signal.SIGINT)

    def interrupted(setup, *given, **keywords):
        if not (given or keywords.get("ideal")):
            return fly(setup, **keywords)
        if not in_flight:
            interrupt()
        return fly(setup, *given[:1], **keywords | {"progress": interrupt})

    monkeypatch.setattr(single_run, flight, interrupted)
    assert main([*BRIEF, flag, "--out", "run", "--overwrite"]) == 130
    assert contents("run") == earlier
    assert bs.Run.load("run-partial").time[-1] == pytest.approx(0.5)


@pytest.fixture
def encoders(monkeypatch):
    """The ffmpeg processes of a command, which gets SIGTERM when the first has started."""
    processes = []

    def terminate(process, frames):
        processes.append(process)
        with process.stdin:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(video, "_feed", terminate)
    return processes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "left"),
    [
        (["render", "run"], {"run"}),
        (["render", "run", "--out", "films/a.gif"], {"run"}),
        ([*BRIEF, "--video", "--out", "run", "--overwrite"], {"run", "run-partial"}),
    ],
)
def test_sigterm_while_filming_leaves_no_draft_and_no_ffmpeg(command, left, earlier, encoders):
    assert main(command) == 130
    assert contents("run") == earlier
    assert {path.name for path in Path().iterdir()} == left
    assert not list(Path().rglob(".partial-*"))
    assert [process.returncode is None for process in encoders] == [False]


def test_two_runs_at_once_give_two_records(monkeypatch):
    """Both have chosen their folder before either saves."""
    record = bs.Run.load(STORED / "record-1")
    both_flying = Barrier(2, timeout=600)

    def fly(*_, **__):
        both_flying.wait()
        return single_run.RunOutcome(record, None, None)

    monkeypatch.setattr(single_run, "run_scenario", fly)
    monkeypatch.setattr("bulletswarm.viz.plots.overview.save_overview", lambda *_: None)
    # These redirect the process's streams and warnings, which two threads cannot share.
    monkeypatch.setattr("bulletswarm.cli.run.progress_bar", lambda _: nullcontext())
    monkeypatch.setattr("bulletswarm.cli.run.print_verdict", lambda _: None)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run.command, ["heart-2d"] * 2))
    assert sorted(path.name for path in Path("runs").iterdir()) == ["heart-2d", "heart-2d-2"]
    assert all(len(bs.Run.load(path).time) == len(record.time) for path in Path("runs").iterdir())


@pytest.mark.slow
def test_a_record_is_filmed_and_exported(tmp_path, capsys, earlier):
    assert main([*BRIEF, "--video", "--out", "run", "--overwrite"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    assert main(["render", "run", "run", "--out", "two.gif", "--size", "320x180"]) == 0
    assert main(["export", "run", "--format", "csv", "--out", "run.csv"]) == 0
    assert (tmp_path / "run/video.mp4").read_bytes()[4:8] == b"ftyp"
    assert (tmp_path / "two.gif").read_bytes()[:3] == b"GIF"
    assert len((tmp_path / "run.csv").read_text().splitlines()) == 1 + 25 * 6
    assert main(["render", "run", "--size", "wide"]) == 2
    assert main(["render", "."]) == 2
    assert "not a run record" in capsys.readouterr().err


def test_list_names_what_ships(capsys):
    assert main(["list"]) == 0
    out = capsys.readouterr().out
    assert all(name in out for name in ("sphere-256", "element-similarity", "stress", "helix"))


def test_list_names_installed_parts(capsys, monkeypatch):
    def entry_points(group):
        return [metadata.EntryPoint(f"my-{group.split('.')[1]}", "mine:Part", group)]

    monkeypatch.setattr(metadata, "entry_points", entry_points)
    assert main(["list"]) == 0
    out = capsys.readouterr().out
    assert all(f"my-{kind}" in out for kind in ("controllers", "robots", "estimators"))


@pytest.mark.slow
def test_help_imports_nothing_heavy():
    code = (
        "import sys; from bulletswarm.cli.main import main; main(['--help']); print(*sys.modules)"
    )
    loaded = set(python("-c", code).stdout.split())
    assert "typer" in loaded
    assert not {"numba", "scipy", "matplotlib", "pybullet", "torch"} & loaded


@pytest.mark.slow
def test_a_second_run_compiles_nothing_and_imports_little(tmp_path):
    code = (
        "import sys; from numba.core import event; from bulletswarm.cli.main import main\n"
        "with event.install_recorder('numba:compile') as compiled:\n"
        "    main()\n"
        "print(*sys.modules, len(compiled.buffer))"
    )
    command = ["run", "heart-3d", "--duration", "0.5", "--out"]
    assert main([*command, "first"]) == 0
    second = python("-c", code, *command, "second")
    *loaded, compiled = second.stdout.splitlines()[-1].split()
    assert compiled == "0"
    assert "Compiling" not in second.stderr
    assert not {"gymnasium", "scipy.optimize", "scipy.interpolate", "rich"} & set(loaded)
    first, again = ((tmp_path / run / "overview.png").read_bytes() for run in ("first", "second"))
    assert first == again


@pytest.mark.slow
@pytest.mark.parametrize("modules", ["bulletswarm, gymnasium", "gymnasium, bulletswarm"])
def test_environments_are_registered_in_either_order_of_imports(modules):
    code = f"import {modules}; print(gymnasium.spec('bulletswarm/Formation-v1').id)"
    assert python("-c", code).stdout.strip() == "bulletswarm/Formation-v1"
