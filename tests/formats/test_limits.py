"""Oversized and code-bearing files are refused, and failed writes damage nothing."""

import errno
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from formats_samples import refusal, save, snapshot

import bulletswarm as bs
from bulletswarm import limits
from bulletswarm.cli.main import main
from bulletswarm.formats.read.documents import json_toml
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.sources import read_shape

pytestmark = pytest.mark.usefixtures("in_empty_folder", "unpainted")

RECORD = Path(__file__).parents[1] / "stored" / "record-1"
WRITERS = {
    "run": ["run", "heart-2d", "--duration", "0.1", "--out", "out"],
    "csv": ["export", str(RECORD), "--format", "csv", "--out", "out/a.csv"],
    "crazyswarm": ["export", str(RECORD), "--format", "crazyswarm", "--out", "out"],
    "skybrush": ["export", str(RECORD), "--format", "skybrush", "--out", "out/a.zip"],
    "video": ["render", str(RECORD), "--size", "160x120", "--fps", "1", "--out", "out/a.mp4"],
}


@pytest.mark.parametrize("name", ["a.csv", "a.json", "a.npy", "a.stl", "a.mat"])
def test_a_huge_file_is_refused_unread(name):
    with open(name, "wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert "over the limit" in refusal(Path(name))


def test_too_many_robots():
    np.save("a.npy", np.arange(3.0 * (limits.MAX_ROBOTS + 1)).reshape(-1, 3))
    assert "20,000" in refusal(Path("a.npy"))


LISTS = {
    "a.json": ('{"unit": "m", "points": [', "[%d, 0.5],\n", "]}"),
    "a.toml": ("[formation]\npoints = [\n", "  [%d, 0.5],\n", "]"),
    "list.yaml": ("points:\n", "- - %d\n  - 0.5\n", "unit: m\n"),
    "fleet.yaml": ("robots:\n", "  cf%d:\n    type: a\n", "all: {}\n"),
}


@pytest.mark.parametrize("name", LISTS)
def test_a_list_of_too_many_robots_is_refused_before_it_is_parsed(name, monkeypatch):
    def parse(_):
        raise InterruptedError

    monkeypatch.setattr(json_toml, "straighten", parse)
    head, entry, tail = LISTS[name]
    for extra, outcome in ((0, InterruptedError), (1, bs.InputError)):
        save(Path(name), head + "".join(entry % k for k in range(limits.MAX_ROBOTS + extra)) + tail)
        with pytest.raises(outcome):
            read_shape(load_scenario(name).formation)


def test_a_table_of_too_many_robots_is_refused_before_it_is_split():
    assert "20,000 robots" in refusal(save(Path("a.csv"), '"\n' + "1,2\n" * 30_000))


@pytest.mark.parametrize("name", ["a.json", "a.yaml"])
def test_deep_nesting(name):
    assert re.search("nest|deep", refusal(save(Path(name), "[" * 5000 + "]" * 5000)))


def test_yaml_aliases_that_multiply():
    levels = "".join(f"k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * 9)}]\n" for n in range(1, 12))
    assert "limit" in refusal(save(Path("a.yaml"), "k0: &k0 [1, 2]\n" + levels))


def test_a_zip_that_unpacks_too_large():
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("1.csv", b"0" * (limits.MAX_TEXT_BYTES + 1))
    assert "over the limit" in refusal(Path("a.zip"))


class Marker:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def test_files_never_run_code():
    np.save("a.npy", np.array([Marker()]))
    assert "pickled" in refusal(Path("a.npy"))
    refusal(save(Path("a.yaml"), "points: !!python/object/apply:os.mkdir [ran]"))
    assert not Path("ran").exists()


@pytest.mark.slow
def test_opening_a_record_does_not_import_its_controller():
    Path("mine.py").write_text("import os\nos.mkdir('ran')\n")
    folder = bs.Run.load(RECORD).save("run")
    scenario = folder / "scenario.toml"
    scenario.write_text(scenario.read_text().replace("element-similarity", "../mine.py:Law"))
    assert bs.Run.load(folder).scenario.controller.name.endswith("mine.py:Law")
    assert main(["render", "run", "--size", "160x120", "--fps", "1"]) == 0
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
@pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")
def test_scenarios_as_people_save_them(encoding, end):
    text = 'description = "Zoë"\nduration = 0.1\n[formation]\nshape = “ring”\n'.replace("\n", end)
    scenario = load_scenario(save(Path("a.toml"), text.encode(encoding)))
    assert (scenario.description, scenario.formation.shape) == ("Zoë", "ring")


@pytest.mark.slow
@pytest.mark.parametrize("writer", WRITERS)
def test_a_full_disk_leaves_the_earlier_result(writer, monkeypatch, tmp_path, capsys):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert main(WRITERS[writer]) == 0
    files = [path for path in Path("out").rglob("*") if path.is_file()]
    for path in files:
        os.utime(path, (0, 0))  # so that a replacement with the same bytes would show
    before = snapshot(tmp_path)
    monkeypatch.setattr(os, "fsync", full)
    assert main([*WRITERS[writer], "--overwrite"]) == 2
    assert "the disk is full" in capsys.readouterr().err
    assert snapshot(tmp_path) == before
    assert files and not any(path.stat().st_mtime for path in files)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_place_that_cannot_be_written(writer, capsys):
    Path("out").write_text("mine")
    assert main([*WRITERS[writer], "--overwrite"]) == 2
    assert "Cannot write" in capsys.readouterr().err
    assert Path("out").read_text() == "mine"


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() == 0, reason="root writes anywhere")
def test_a_read_only_folder(capsys):
    Path("out").mkdir(0o500)
    assert main(WRITERS["run"]) == 2
    assert "Permission denied" in capsys.readouterr().err
