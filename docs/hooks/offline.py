"""Lets the site's search work from a folder on disk, with no network.

Browsers refuse to start a worker from a file:// address. The theme's remedy is a script from
another host. This one hands the browser the worker's text instead.
"""

import json
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig

SCRIPT = "assets/search-worker.js"
TEMPLATE = """if (location.protocol === "file:") {
  const address = URL.createObjectURL(new Blob([%s], { type: "text/javascript" }));
  window.Worker = class extends Worker {
    constructor() { super(address); }
  };
}
"""


def on_config(config: MkDocsConfig) -> None:
    config.extra["polyfills"] = [SCRIPT]


def on_post_build(config: MkDocsConfig) -> None:
    site = Path(config.site_dir)
    (worker,) = site.glob("assets/javascripts/workers/search.*.min.js")
    (site / SCRIPT).write_text(TEMPLATE % json.dumps(worker.read_text("utf-8")), "utf-8")
