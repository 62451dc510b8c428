"""The reports of both kinds of study fit a screen, and their tables fit a paper."""

import re
import shutil
import subprocess

import pytest
from browser import chromium
from made_up_findings import ODD_KEYS, awkward_study
from made_up_results import CRASH, run, study

from bulletswarm.studies.comparison import latex, report
from bulletswarm.studies.margins import outputs, report_tables

pytestmark = pytest.mark.slow

NAMES = [*ODD_KEYS, '*\\input{x}~^<|>"`?`-- [ß] 日本', "/long/path" * 9, *map(str, range(14))]
RUNS = [run(0.03, effort=123456.7)] * 3 + [run(0.3)] * 3 + [CRASH]
OUT_OF_VIEW = """
document.querySelectorAll("details").forEach(each => each.open = true);
const width = document.documentElement.clientWidth;
return [...document.querySelectorAll("h1, h2, p, pre, figure, img, th, td")]
  .filter(each => each.getBoundingClientRect().right > width
    || each.scrollWidth > each.clientWidth + 1)
  .map(each => each.textContent);
"""
# Of each chart: the pixels on the screen for one of its own.
MAGNIFICATIONS = """
const images = [...document.images];
return Promise.all(images.map(each => each.decode()))
  .then(() => images.map(each => each.width / each.naturalWidth));
"""


def comparison(names, conditions):
    return study(*[dict.fromkeys(names, RUNS)] * conditions)


def test_no_column_is_cut_off_on_a_phone_or_a_laptop(tmp_path, monkeypatch, unpainted):
    monkeypatch.setattr(report, "MOST_CHARTED", 1)
    (tmp_path / "comparison.html").write_text(report.report_html(comparison(NAMES[:8], 5)), "utf-8")
    outputs.write(tmp_path, *awkward_study())
    with chromium(1280, 800) as browser:
        for name in ("comparison.html", "report.html"):
            for width in (390, 1280):
                screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
                browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
                browser.get((tmp_path / name).as_uri())
                assert browser.execute_script(OUT_OF_VIEW) == []
                assert min(browser.execute_script(MAGNIFICATIONS)) > 0.95


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("name", ["comparison.tex", "margins.tex", "paper.tex"])
def test_the_tables_compile_alone_and_in_two_columns(name, tmp_path):
    (tmp_path / "comparison.tex").write_text(latex.table_tex(comparison(NAMES, 1)))
    (tmp_path / "margins.tex").write_text(report_tables.table_tex(awkward_study()[0]))
    (tmp_path / "paper.tex").write_text(
        r"\documentclass[twocolumn]{article}\begin{document}"
        r"\input{comparison}\input{margins}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", name]
    done = subprocess.run(command, capture_output=True, cwd=tmp_path)
    assert done.returncode == 0
    assert not re.search(rb"Overfull|too large", done.stdout)
