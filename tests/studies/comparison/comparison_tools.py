"""Running `bulletswarm compare` and reading what it writes."""

import base64
import csv
import os
import select
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

from bulletswarm.cli.main import main
from bulletswarm.studies.comparison import pages, report
from bulletswarm.studies.parallel import executor
from bulletswarm.studies.parallel.pool import WorkerPool

HERE = Path(__file__).parent
STORED = HERE.parents[1] / "stored"
PATIENCE = 600  # s; it only keeps a fault from hanging the tests


class _LastingPool(WorkerPool):
    """A worker takes seconds to start, so these stay until the tests' own process ends."""

    def close(self):
        pass

    def stop_idle(self):
        pass


POOL = _LastingPool()


def compare_quickly(patch):
    """Let comparisons share one worker, and leave out the charts and the viewer's pages.

    Pass the test's own `monkeypatch`. Two of them on one name can be undone in the wrong order.
    """
    patch.setattr(executor, "WorkerPool", lambda: POOL)
    patch.setattr(executor, "_cores", lambda: 1)
    patch.setattr(report, "MOST_CHARTED", 0)
    patch.setattr(pages, "MOST_PAGES", 0)


def add_laws(folder, name="laws.py"):
    shutil.copy(HERE / "user_laws.py", folder / name)


def flags(flag, *values):
    return [word for value in values for word in (flag, value)]


def compare(*arguments):
    return main(["compare", *map(str, arguments)])


def contents(folder):
    """The bytes of every file in a folder, by relative path."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def read_rows(folder, name="results.csv"):
    with open(Path(folder, name), newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def untimed(folder):
    """The rows of results.csv, less the one column that depends on the machine."""
    return [
        [item for item in row.items() if item[0] != "real_time_factor"] for row in read_rows(folder)
    ]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@contextmanager
def started(*arguments, **options):
    with subprocess.Popen([sys.executable, *arguments], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def first_line(process):
    assert select.select([process.stdout], [], [], PATIENCE)[0]
    return process.stdout.readline().strip()


@contextmanager
def dask_cluster(folder):
    """Yield the address of a scheduler on 127.0.0.1, and its two workers' processes by pid."""
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
    options = {"stdout": subprocess.PIPE, "cwd": folder, "env": environment}
    with ExitStack() as stack:

        def node(*arguments):
            return stack.enter_context(started(HERE / "dask_node.py", *arguments, **options))

        address = first_line(node())
        assert address.startswith("tcp://127.0.0.1:")
        workers = {worker.pid: worker for worker in (node(address), node(address))}
        assert all(first_line(worker) for worker in workers.values())
        yield address, workers


def links_in(folder):
    """The page and the number of the run behind each of a report's links."""
    elements = Page(Path(folder, "report.html").read_text("utf-8")).elements
    return [attributes["href"].split("#run=") for tag, attributes in elements if tag == "a"]


class Page(HTMLParser):
    """A report's elements, its text, the cells of its rows, and its charts."""

    def __init__(self, html):
        super().__init__()
        self.elements = []
        self.rows = []
        self.text = ""
        self._in_cell = False
        self.feed(html)
        images = [attributes["src"] for name, attributes in self.elements if name == "img"]
        images += [each["srcset"] for name, each in self.elements if name == "source"]
        encoded = [source.removeprefix("data:image/svg+xml;base64,") for source in images]
        self.charts = [ElementTree.fromstring(base64.b64decode(each)) for each in encoded]

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True
        elif tag == "small":
            self.handle_data(" ")

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data
