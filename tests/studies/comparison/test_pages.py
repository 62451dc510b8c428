"""The report links each controller's worst run to a viewer page."""

from dataclasses import replace

import pytest
from comparison_tools import Page
from viewer_pages import scenes_in

import bulletswarm as bs
from bulletswarm.studies.comparison import pages, report, running
from bulletswarm.studies.comparison.analysis import Sample
from bulletswarm.studies.comparison.pools import WorkerPool
from bulletswarm.studies.comparison.store import RunResult


class Drifts:
    def __init__(self, context):
        self.commands = [[0.1, 0.0]] * context.formation.count

    def __call__(self, seen):
        return self.commands


def links_in(folder):
    elements = Page((folder / "report.html").read_text("utf-8")).elements
    return [attributes["href"].split("#run=") for tag, attributes in elements if tag == "a"]


def test_pages_hold_the_worst_runs_and_follow_a_comparison_that_resumes(tmp_path, monkeypatch):
    shown, pool, out = [], WorkerPool(), tmp_path / "out"
    run, close = pool.run, pool.close
    monkeypatch.setattr(pool, "run", lambda job: (shown.append(bool(job.shown)), run(job))[1])
    monkeypatch.setattr(pool, "close", lambda: None)  # one process serves every call
    monkeypatch.setattr(running, "WorkerPool", lambda: pool)
    monkeypatch.setattr(report, "_MOST_CHARTED", 0)

    def compare(seeds):
        shown.clear()
        controllers, keys = {"law": "distance", "mine": Drifts}, {"duration": 0.5}
        return bs.compare("heart-2d", controllers, seeds, out=out, overrides=keys, jobs=1)

    try:
        with monkeypatch.context() as patch, pytest.warns(UserWarning, match="viewer lacks"):
            patch.setattr(pages, "packed_scene", lambda *_: 1 / 0)
            assert (len(compare(1)), links_in(out)) == (2, [])
        compare(1)
        (first,) = out.glob("viewer/*")
        compare(1)
        assert (sum(shown), len(links_in(out))) == (0, 2)
        (out / "viewer/mine.html").write_bytes(first.read_bytes())
        rows = compare(4)
    finally:
        close()
    assert sum(shown) == 2
    for label, (name, place) in zip(("law", "mine"), links_in(out), strict=True):
        worst = max((r for r in rows if r["controller"] == label), key=lambda r: r["final_error"])
        scene = scenes_in(out / name)[int(place)]
        assert scene["title"] == f"{label}, seed {worst['seed']}"
        assert scene["errors"][-1] == pytest.approx(worst["final_error"], abs=1e-6)
    assert set(out.glob("viewer/*")) == {out / name, out / "viewer/mine.html"}
    assert not first.exists()


def test_a_breakdown_is_worse_than_a_failure_and_that_than_any_success():
    def flown(success, error):
        return RunResult("finished", summary={"success": success, "final_error": error})

    runs = [RunResult("crashed"), flown(True, 0.04), flown(False, 0.01), flown(False, 0.02)]
    runs.append(replace(flown(False, 0.001), status="breakdown"))
    assert [Sample("", runs[:count]).worst for count in range(1, 6)] == [None, 1, 2, 3, 4]
