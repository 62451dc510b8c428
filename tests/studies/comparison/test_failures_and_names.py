"""One comparison with runs that fail in every way, under names that would run if they could."""

import csv
import re
from contextlib import chdir

import pytest
from comparison_tools import Page, add_laws, compare, compare_quickly, flags, read_rows

from bulletswarm.studies.comparison import pages, report

pytestmark = pytest.mark.slow

SCENARIO = '=HYPERLINK("x");+1 <img src=x onerror=alert(1)> $\\frac$'
FILE = "@<b>&amp;$x$.py"
CONTROLLERS = ["element-rotation", "displacement"] + [
    f"{FILE}:{name}" for name in ("Raises", "NotFinite")
]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("failures")
    add_laws(folder, FILE)
    settings = ("duration=8", f"name={SCENARIO}", "description=</pre><script>alert(2)</script>")
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        compare_quickly(patch)
        patch.setattr(report, "MOST_CHARTED", 1)
        patch.setattr(pages, "MOST_PAGES", 1)
        status = compare(
            "heart-2d",
            *flags("--controller", *CONTROLLERS),
            *flags("--set", *settings),
            *("--sweep", "sensing.compass=true,false", "--seeds", 2, "--jobs", 1, "--out", "out"),
        )
    assert status == 0
    return folder / "out"


def test_every_failed_run_keeps_its_row(out):
    rows = read_rows(out)
    assert [(row["status"], row["success"]) for row in rows[::2]] == [
        *[("finished", "true")] * 2,
        *[("breakdown", "false")] * 2,
        ("finished", "true"),
        ("refused", "false"),
        *[("breakdown", "false")] * 2,
    ]
    assert len(rows) == 16
    assert all(row["reason"] for row in rows if row["success"] == "false")
    assert "sensing.compass = true" in rows[10]["reason"]


def test_the_report_counts_failures_and_names_groups(out):
    page = Page((out / "report.html").read_text("utf-8"))
    assert "10 of 16 runs did not finish (breakdown: 8, refused: 2)" in page.text
    assert "different invariance groups (rotation: element-rotation; translation:" in page.text
    assert ["displacement", "100 [34, 100]", "0 [0, 66]"] in page.rows
    assert ["displacement", "true", "false"] in [row[:3] for row in page.rows]
    assert [CONTROLLERS[2], "translation", "0 [0, 66]", "no result"] in [r[:4] for r in page.rows]


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula(out, delimiter):
    with open(out / "results.csv", newline="", encoding="utf-8") as file:
        cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
    assert [cell for cell in cells if re.match(r'[ "]*[-=+@]', cell)] == []


def test_the_names_can_still_be_read_in_the_csv(out):
    row = read_rows(out)[4]
    assert row["scenario"].replace("'", "") == SCENARIO
    assert row["controller"] == f"'{CONTROLLERS[2]}"


def test_names_stay_text_in_the_report(out):
    page = Page((out / "report.html").read_text("utf-8"))
    for text in (SCENARIO, *CONTROLLERS, "<script>alert(1)</script>", "</pre><script>alert(2)"):
        assert text in page.text
    assert not {"script", "b"} & {name for name, _ in page.elements}
    assert len(page.charts) == 2 * 4  # wide and narrow
    for chart in page.charts:
        assert CONTROLLERS[2] in "".join(each.strip() for each in chart.itertext())


def test_the_report_refers_to_nothing_but_its_viewer_pages(out):
    page = Page((out / "report.html").read_text("utf-8"))
    used = {key for _, attributes in page.elements for key in attributes}
    assert used <= {
        "lang",
        "media",
        "srcset",
        "charset",
        "http-equiv",
        "name",
        "content",
        "class",
        "style",
        "src",
        "alt",
        "href",
        "data-label",
    }
    pages = [each["href"].partition("#")[0] for _, each in page.elements if "href" in each]
    assert {out / name for name in pages} == set(out.glob("viewer/*"))
    assert all(each["src"].startswith("data:") for _, each in page.elements if "src" in each)
    assert "url(" not in page.text
    links = [v for c in page.charts for e in c.iter() for k, v in e.items() if k.endswith("href")]
    assert all(link.startswith("#") for link in links)
