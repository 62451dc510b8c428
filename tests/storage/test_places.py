"""Several commands at once, interrupted ones, and the drafts of killed ones."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from bulletswarm.errors import InputError
from bulletswarm.storage import places
from bulletswarm.storage.drafts import clear_stale, draft_in
from bulletswarm.storage.kinds import RECORD
from bulletswarm.storage.places import claimed, result_path, staged
from bulletswarm.storage.results import atomic_folder, check_folder

pytestmark = pytest.mark.usefixtures("in_empty_folder")

WRITER = """
from pathlib import Path
from bulletswarm.storage.drafts import draft_in

with draft_in(Path()) as draft:
    (draft / "half.mp4").write_text("half")
    print(draft, flush=True)
    input()
"""


def save(folder, text):
    with atomic_folder(folder, RECORD, overwrite=True) as draft:
        (draft / "summary.json").write_text(text)


def summaries():
    return {path.parent.as_posix(): path.read_text() for path in Path().rglob("summary.json")}


@pytest.mark.parametrize("ending", ["", "-mesh.png"])
def test_a_name_that_is_in_use_is_not_chosen_again(ending):
    with result_path(None, "a b", ending) as first, result_path(None, "a b", ending) as second:
        assert [first, second] == [Path(f"runs/a-b{ending}"), Path(f"runs/a-b-2{ending}")]
    assert os.listdir() == []  # nothing was saved


def test_a_given_path_is_refused_while_another_command_has_it(monkeypatch):
    monkeypatch.setattr(places, "_PATIENCE", 0)
    os.symlink("out", "link")
    with claimed(Path("out")):
        save(Path("out"), "first")
        for path in ("out", "link"):
            with pytest.raises(InputError, match="Another command"), result_path(Path(path), ""):
                save(Path(path), "second")
    with claimed(Path("out")):
        assert summaries() == {"out": "first"}


def test_a_staged_result_replaces_the_earlier_one_only_when_it_is_finished():
    out = Path("out")
    with staged(out, RECORD, overwrite=True) as place:
        save(place, "first")
    (out / "notes.txt").write_text("mine")
    for text in ("second", "third"):
        with (
            pytest.warns(UserWarning, match="is kept"),
            pytest.raises(KeyboardInterrupt),
            staged(out, RECORD, overwrite=True) as place,
        ):
            save(place, text)
            raise KeyboardInterrupt
    partial = {"out-partial": "second", "out-partial-2": "third"}
    assert summaries() == {"out": "first"} | partial
    with staged(out, RECORD, overwrite=True) as place:
        save(place, "fourth")
    assert summaries() == {"out": "fourth"} | partial
    assert sorted(os.listdir()) == ["out", *partial]
    assert check_folder(out, RECORD, overwrite=True) == ["summary.json"]
    assert (out / "notes.txt").read_text() == "mine"


def test_a_block_that_saves_nothing_replaces_nothing():
    save(Path("out"), "first")
    with staged(Path("out"), RECORD, overwrite=True):
        pass
    assert summaries() == {"out": "first"}


def test_the_partial_result_stays_on_a_mounted_disk(monkeypatch):
    save(Path("out"), "first")
    monkeypatch.setattr(os.path, "ismount", lambda path: path.name == "out")
    with staged(Path("out"), RECORD, overwrite=True) as place:
        save(place, "second")
        assert summaries() == {"out": "first", "out/out-partial": "second"}
    assert summaries() == {"out": "second"}


@pytest.mark.slow
def test_a_draft_is_cleared_only_once_its_process_has_ended():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER], text=True, **pipes) as writer:
        draft = Path(writer.stdout.readline().strip())
        save(Path("first"), "")
        assert (draft / "half.mp4").exists()
        writer.kill()
    assert draft.exists()
    save(Path("second"), "")
    assert sorted(os.listdir()) == ["first", "second"]


def test_an_unlocked_draft_of_an_earlier_release_is_cleared_only_when_old():
    old, fresh, mine = ".partial-0123456789ab.mp4", ".partial-ba9876543210.mp4", ".partial-notes"
    for name in (old, fresh, mine):
        Path(name).write_text("half")
    for name in (old, mine):
        os.utime(name, (0, 0))
    with draft_in(Path()) as live:
        clear_stale(Path())
        assert set(os.listdir()) == {fresh, mine, live.name}
