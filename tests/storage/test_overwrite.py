"""--overwrite replaces what bulletswarm wrote, and never a user's file."""

import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import imageio_ffmpeg
import pytest
from matplotlib.figure import Figure

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.storage import legacy_signatures

pytestmark = pytest.mark.usefixtures("in_empty_folder")

STORED = Path(__file__).parents[1] / "stored"
RECORD, POLICY = STORED / "record-1", STORED / "training-1/policy.npz"
RUN = ["run", "heart-2d", "--duration", "0.1"]
RENDER = ["render", RECORD, "--size", "160x120", "--fps", "1"]
EXPORT = ["export", RECORD, "--format"]
CRAZYSWARM = [*EXPORT, "crazyswarm"]
COMPARE = ["compare", "heart-2d", "--controller", "zero", "--set", "duration=0.1", "--seeds", "1"]
TRAIN = ["train", "heart-2d", "--set", "duration=1", "--steps", "1"]


@pytest.fixture(autouse=True)
def _no_overview(monkeypatch):
    """Drawing it would take most of these tests' time."""
    target = "bulletswarm.viz.plots.overview.save_overview"
    monkeypatch.setattr(target, lambda _, path: path.write_text("plot"))


@pytest.fixture
def record():
    return Path(shutil.copytree(RECORD, "out"))


@pytest.fixture
def refused(capsys):
    def check(command, out, cause):
        """Check a refusal. A result on stdout would show that the long work was done first."""
        before = contents()
        capsys.readouterr()
        assert overwrite(command, out) == 2
        printed = capsys.readouterr()
        assert (printed.out, contents()) == ("", before)
        assert cause in printed.err
        assert "Choose another path" in printed.err

    return check


def overwrite(command, out):
    return main([*map(str, command), "--out", str(out), "--overwrite"])


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def add(*names, text="mine"):
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


def names_in(folder):
    return {path.relative_to(folder).as_posix() for path in Path(folder).rglob("*")}


def ffmpeg(*arguments):
    subprocess.run([imageio_ffmpeg.get_ffmpeg_exe(), *arguments], check=True, timeout=600)


def holiday_video(name):
    ffmpeg("-f", "lavfi", "-i", "mandelbrot=s=160x120", "-t", "0.2", name)


def own_plot(name):
    Figure().savefig(name, dpi=130)


def own_formation(name):
    add(name, text="x,y,z\n0,0,1\n1,0,1\n0,1,1\n")


def own_show(name):
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("a.csv", "Time_msec,x [m],y [m],z [m],Red,Green,Blue\n0,0,0,0,0,0,0\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "name", "make"),
    [
        (RENDER, "a.mp4", holiday_video),
        (RENDER, "a.gif", holiday_video),
        (["check", "heart-2d"], "a.png", own_plot),
        (["check", "heart-2d"], "a.pdf", own_plot),
        ([*EXPORT, "csv"], "a.csv", own_formation),
        ([*EXPORT, "skybrush"], "a.zip", own_show),
    ],
)
def test_a_file_is_replaced_only_if_bulletswarm_wrote_it(command, name, make, refused, monkeypatch):
    monkeypatch.setattr(legacy_signatures, "FILES", {})  # a new file is known by its tag alone
    make(name)
    refused(command, name, "not a file of this kind")
    os.symlink(name, f"link-{name}")
    refused(command, f"link-{name}", "not a file of this kind")
    add(name, text="")
    assert overwrite(command, name) == 0
    earlier = os.stat(name).st_ino
    assert overwrite(command, f"link-{name}") == 0
    assert os.stat(name).st_ino != earlier


@pytest.mark.parametrize(
    ("command", "mark"),
    [
        (["run", "work/scenario.toml"], "summary.json"),
        (CRAZYSWARM, "allCrazyflies.yaml"),
        (COMPARE, "comparison.json"),
        (TRAIN, "checkpoint.npz"),
        (["paper"], "numbers.json"),
    ],
)
def test_a_users_folder_is_refused(command, mark, refused):
    add("work/video.mp4", "work/policy.npz", "work/ideal/notes.txt")
    add("work/scenario.toml", text="# Mine\nduration = 0.1\n")
    refused(command, "work", f"it has no {mark}")
    add(f"work/{mark}", text='{\n  "format": 1,\n  "success": true\n}\n')
    refused(command, "work", f"it has no {mark}")


def test_python_refuses_the_same():
    add("work/summary.json", "holiday.mp4")
    run, before = bs.Run.load(RECORD), contents()
    with pytest.raises(bs.InputError, match="not a run record"):
        run.save("work", overwrite=True)
    with pytest.raises(bs.InputError, match="not a file of this kind"):
        run.render("holiday.mp4", overwrite=True)
    assert contents() == before


def test_an_export_never_replaces_its_input(record, refused):
    refused(["export", record, "--format", "csv"], record / "summary.json", "not a file")
    refused(["export", record, "--format", "crazyswarm"], record, "not a Crazyswarm export")


@pytest.mark.slow
def test_a_record_repeats_into_itself_and_then_loses_its_outdated_parts(monkeypatch):
    monkeypatch.setattr(legacy_signatures, "FOLDERS", {})  # a new record is known by its manifest
    monkeypatch.setattr(legacy_signatures, "FILES", {})
    assert overwrite([*RUN, "--controller", POLICY, "--ideal", "--video"], "out") == 0
    assert overwrite(["run", "out", "--ideal"], "out") == 0
    assert {"policy.npz", "ideal/policy.npz"} < names_in("out")
    assert overwrite(RUN, "out") == 0
    assert names_in("out") - {".bulletswarm.json"} == {
        "summary.json",
        "scenario.toml",
        "trajectory.npz",
        "overview.png",
    }


@pytest.mark.slow
def test_what_a_user_added_to_a_record_stays(record, refused):
    shutil.copytree(RECORD, "out/ideal")
    shutil.copy(POLICY, record)
    add("out/ideal/notes.txt", "out/ideal/overview.png")
    holiday_video("out/video.mp4")
    refused([*RUN, "--video"], record, "video.mp4 already exists")
    refused([*RUN, "--ideal"], record, "overview.png already exists")
    refused([*RUN, "--controller", "out/policy.npz"], record, "policy.npz already exists")
    assert overwrite(RUN, record) == 0
    assert bs.Run.load(record).summary["scenario"] == "heart-2d"
    assert names_in("out/ideal") == {"notes.txt", "overview.png"}
    assert {"video.mp4", "policy.npz"} < names_in(record)


def test_a_users_scenario_in_a_record_is_refused(record, refused):
    commented = "# Mine\n" + (record / "scenario.toml").read_text()
    for text in (commented, '[simulation]\nengine = "auto"\n'):
        add("out/scenario.toml", text=text)
        refused(["run", record], record, "scenario.toml already exists")


def test_a_record_whose_scenario_was_edited_flies_into_itself():
    assert overwrite([*RUN, "--seed", "4"], "out") == 0
    scenario = Path("out/scenario.toml")
    scenario.write_text(scenario.read_text().replace("seed = 4", "seed = 5"))
    assert overwrite(["run", "out"], "out") == 0
    assert '"seed": 5' in Path("out/summary.json").read_text()


def test_links_in_a_record_are_not_followed(record, refused):
    other = Path(shutil.copytree(RECORD, "other"))
    (record / "ideal").symlink_to(other.absolute())
    refused([*RUN, "--ideal"], record, "is a link")
    assert overwrite(RUN, record) == 0
    assert names_in("out/ideal") == names_in(RECORD)
    (record / "trajectory.npz").unlink()
    (record / "trajectory.npz").symlink_to(other.absolute() / "trajectory.npz")
    refused(RUN, record, "trajectory.npz already exists")
    (record / "video.mp4").symlink_to(Path("kept.mp4").absolute())
    assert main(["render", str(record), "--overwrite"]) == 2
    assert not Path("kept.mp4").exists()


@pytest.mark.slow
def test_a_crazyswarm_export_spares_other_trajectories_and_real_addresses(refused):
    assert main([*RUN, "--out", "six"]) == 0
    assert overwrite(["export", "six", "--format", "crazyswarm"], "out") == 0
    shutil.copy("out/cf6.csv", "out/figure8.csv")
    add("out/upload-01/notes.txt")
    assert overwrite(CRAZYSWARM, "out") == 0
    assert {"figure8.csv", "upload-01/notes.txt"} < names_in("out")
    assert "cf6.csv" not in names_in("out")
    setup = Path("out/crazyflies.yaml")
    written = setup.read_text()
    for placeholder, real in (("/80/", "/90/"), ("E7E7E7E701", "E7E7E7E742")):
        setup.write_text(written.replace(placeholder, real, 1))
        refused(CRAZYSWARM, "out", "crazyflies.yaml already exists")
    setup.write_text(written)
    assert overwrite(CRAZYSWARM, "out") == 0


def test_a_stored_comparison_or_training_is_refused_if_a_file_is_a_users(refused):
    shutil.copytree(STORED / "comparison-1", "comparison")
    add("comparison/report.html")
    refused(COMPARE, "comparison", "report.html already exists")
    shutil.copytree(STORED / "training-1", "training")
    add("training/policy.npz")
    refused(TRAIN, "training", "policy.npz already exists")
