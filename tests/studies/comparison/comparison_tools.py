"""Running `bulletswarm compare` and reading what it writes."""

import base64
import csv
import shutil
import time
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

from bulletswarm.cli.main import main

HERE = Path(__file__).parent
PATIENCE = 600  # s; it only keeps a fault from hanging the tests


def add_laws(folder, name="laws.py"):
    shutil.copy(HERE / "user_laws.py", folder / name)


def flags(flag, *values):
    return [word for value in values for word in (flag, value)]


def compare(*arguments):
    return main(["compare", *map(str, arguments)])


def read_rows(folder):
    with open(Path(folder, "results.csv"), newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def untimed(folder):
    return [
        [item for item in row.items() if item[0] != "real_time_factor"] for row in read_rows(folder)
    ]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


class Page(HTMLParser):
    """A report's elements, its text, the cells of its rows, and its charts."""

    def __init__(self, html):
        super().__init__()
        self.elements, self.rows, self.text, self._in_cell = [], [], "", False
        self.feed(html)
        images = [attributes["src"] for name, attributes in self.elements if name == "img"]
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
