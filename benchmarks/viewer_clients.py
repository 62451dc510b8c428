"""Checks the viewer in Firefox, as a file and in JupyterLab. It exits non-zero if a check fails.

It needs `firefox` and `geckodriver` on the PATH, and the packages selenium and jupyterlab. Without
a display, Firefox may have no WebGL, so run it under `xvfb-run`. An argument names a folder for
screenshots. Jupyter listens on 127.0.0.1 alone, and Firefox can look up no host.
"""

import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.remote.webelement import WebElement
from selenium.webdriver.support.ui import Select, WebDriverWait

import bulletswarm as bs

FAULTS = {"sensing.delay": 0.4, "controller.stiffness": 8, "safety.enabled": False, "duration": 6}
CELL = 'import bulletswarm as bs\nbs.Run.load("run")'
PATIENCE = 180  # s
PREFERENCES: dict[str, Any] = {
    "app.normandy.enabled": False,
    "app.update.auto": False,
    "app.update.disabledForTesting": True,
    "datareporting.healthreport.uploadEnabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "datareporting.usage.uploadEnabled": False,
    "extensions.update.enabled": False,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "toolkit.telemetry.enabled": False,
    "toolkit.telemetry.unified": False,
    "ui.prefersReducedMotion": 1,  # the page opens paused, which spares a software renderer
    "webgl.force-enabled": True,
}
JUPYTER_FLAGS = (
    "--no-browser",
    "--allow-root",
    "--expose-app-in-browser",
    "--ServerApp.ip=127.0.0.1",
    "--ServerApp.port=0",
    "--ServerApp.log_level=ERROR",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.extension_manager=readonly",
    "--LabApp.log_level=ERROR",
    "--LabApp.news_url=None",
)


class Tab:
    """A browser's page or frame, and the steps that a user takes in the viewer."""

    def __init__(self, browser: webdriver.Firefox) -> None:
        self.browser = browser

    def wait(self, what: str, condition: Callable[[], Any]) -> Any:
        """Wait until something holds, and print that it does."""
        found = WebDriverWait(self.browser, PATIENCE).until(lambda _: condition(), what)
        print(f"ok      {what}", flush=True)
        return found

    def find(self, selector: str) -> WebElement:
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def press(self, *keys: str) -> None:
        ActionChains(self.browser).send_keys(*keys).perform()

    def moment(self) -> list[str]:
        """What the page says of the time, the collisions, the event and the robot."""
        return [self.find(each).text for each in ("#clock", ".status", ".caption", "#figures")]

    def check_drawn(self) -> None:
        self.wait("the page loads", lambda: self.find("body:not([data-state=loading])"))
        notice = self.find("#notice").text
        assert not notice, notice
        assert "look unstable" in self.find("#warnings").text, "The run's warning is missing."

    def go_to_collision(self, run: bs.Run) -> None:
        time, robot = run.contacts[0, :2]
        self.find("#events .collision").click()
        words = f"{time:.2f} s Collision robot {robot:.0f}"
        self.wait("a click goes to a collision", lambda: self.moment()[2].startswith(words))

    def check_keys(self) -> None:
        """From a list, which browsers are apt to give the keys as well."""
        robots = self.find("#robot")
        Select(robots).select_by_value("2")
        robots.send_keys(Keys.HOME, Keys.RIGHT, Keys.RIGHT)
        self.wait("keys work from a list", lambda: self.moment()[0] == "2.00 s")
        assert robots.get_attribute("value") == "2", "The keys also changed the list."
        before = self.find(".ring").rect["x"]
        ActionChains(self.browser).key_down(Keys.SHIFT).send_keys("d").key_up(Keys.SHIFT).perform()
        self.wait("keys pan", lambda: self.find(".ring").rect["x"] < before - 10)
        self.press(Keys.SPACE)
        self.wait("the space bar plays", lambda: self.moment()[0] == "6.00 s")


@contextmanager
def firefox() -> Iterator[webdriver.Firefox]:
    """Both programs are given by path, so Selenium downloads none."""
    browser, driver = shutil.which("firefox"), shutil.which("geckodriver")
    if not (browser and driver):
        sys.exit("This check needs firefox and geckodriver on the PATH.")
    options = webdriver.FirefoxOptions()
    options.binary_location = browser
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        options.add_argument("-headless")
    for name, value in PREFERENCES.items():
        options.set_preference(name, value)
    os.environ["no_proxy"] = "127.0.0.1,localhost"
    with webdriver.Firefox(options, webdriver.FirefoxService(driver)) as session:
        session.set_window_size(1280, 900)
        yield session


@contextmanager
def jupyter(folder: Path) -> Iterator[str]:
    """Serve a folder with none of the user's settings. Yields its notebook's address."""
    state, token = folder / ".jupyter", secrets.token_hex()
    places = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    variables = os.environ | dict.fromkeys(places, str(state)) | {"JUPYTER_TOKEN": token}
    settings = state / "lab/user-settings/@jupyterlab/apputils-extension"
    settings.mkdir(parents=True)
    (settings / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    command = [sys.executable, "-m", "jupyterlab", *JUPYTER_FLAGS]
    with subprocess.Popen(command, cwd=folder, env=variables) as server:
        try:
            while not list(state.glob("jpserver-*-open.html")):  # it follows the JSON file
                if server.poll() is not None:
                    sys.exit("JupyterLab did not start.")
                time.sleep(0.5)
            port = json.loads(next(state.glob("jpserver-*.json")).read_text())["port"]
            yield f"http://127.0.0.1:{port}/lab/tree/run.ipynb?token={token}"
        finally:
            server.terminate()


def check_file(tab: Tab, run: bs.Run, folder: Path) -> None:
    browser = tab.browser
    browser.get(run.view(folder / "view.html").as_uri())
    tab.check_drawn()
    tab.check_keys()
    tab.go_to_collision(run)
    tab.find("#copy").click()
    tab.wait("the link is copied", lambda: tab.find("#copy").text == "Copied")
    address, seen = browser.current_url, tab.moment()
    browser.get("about:blank")
    browser.get(address)
    tab.check_drawn()
    tab.wait("the link opens the same moment", lambda: tab.moment() == seen)


def check_notebook(tab: Tab, run: bs.Run, folder: Path) -> None:
    import nbformat

    run.save(folder / "run")
    kernel = {"name": "python3", "display_name": "Python 3"}
    cells = [nbformat.v4.new_code_cell(CELL)]
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, folder / "run.ipynb")
    browser = tab.browser
    with jupyter(folder) as address:
        browser.get(address)
        tab.wait("the kernel starts", lambda: ") | Idle" in tab.find("#jp-main-statusbar").text)
        browser.execute_script("jupyterapp.commands.execute('notebook:run-all-cells')")
        frame = tab.wait("the cell shows a frame", lambda: tab.find(".jp-OutputArea iframe"))
        browser.switch_to.frame(frame)
        tab.check_drawn()
        tab.check_keys()
        tab.go_to_collision(run)
        browser.switch_to.default_content()
        assert "event=" not in browser.current_url, "The frame changed the notebook's address."


def main(pictures: Path | None) -> None:
    run = bs.simulate("heart-3d", FAULTS)
    with tempfile.TemporaryDirectory() as folder, firefox() as browser:
        clients = f"JupyterLab {version('jupyterlab')}"
        print(f"Firefox {browser.capabilities['browserVersion']}, {clients}")
        for check in (check_file, check_notebook):
            try:
                check(Tab(browser), run, Path(folder))
            finally:
                if pictures:
                    pictures.mkdir(parents=True, exist_ok=True)
                    browser.save_screenshot(pictures / f"{check.__name__}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
