"""The page in a real browser with no network, used with the mouse and the keyboard."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from browser import PATIENCE, chromium
from PIL import Image
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.sim.recording.record import write_record
from bulletswarm.viz.playback import edge_strain, mesh_edges
from bulletswarm.viz.viewer.page import write_page

pytestmark = pytest.mark.slow

MARKUP = '</script><img src=x onerror="alert(1)">&amp;'
CLIPBOARD = ["clipboardReadWrite", "clipboardSanitizedWrite"]
SCENARIO = {
    "name": f"{MARKUP} scenario",
    "duration": 4,
    "formation": {"shape": "heart-3d", "names": [f"{k}{MARKUP}" for k in range(7)]},
    "controller": {"name": "element-similarity"},
    "environment": {"obstacles": [{"position": [0, 3, 0.5], "turn": 30, "travel": [1, 0, 0]}]},
}


@pytest.fixture(scope="module")
def run():
    flown = bs.simulate(SCENARIO)
    flown.summary["controller"] = "<b>law"
    errors = np.random.default_rng(0).normal(0, 0.05, flown.positions.shape)
    return replace(flown, estimates=flown.positions + errors)


@pytest.fixture(scope="module")
def session():
    with chromium(800, 560) as browser:
        yield browser


@pytest.fixture
def browser(session):
    """Every test also finds no complaint, no request and no element made from a name."""
    yield session
    assert find_all(session, "img, .pane b:not(.status b)") == []
    logged = session.get_log("browser")
    assert [entry["message"] for entry in logged if entry["level"] == "SEVERE"] == []
    events = [json.loads(entry["message"])["message"] for entry in session.get_log("performance")]
    asked = [e["params"]["request"]["url"] for e in events if e["method"].endswith("WillBeSent")]
    assert len({url for url in asked if not url.startswith(("data:", "about:"))}) == 1  # the page


def find(browser, selector):
    return browser.find_element(By.CSS_SELECTOR, selector)


def find_all(browser, selector):
    return browser.find_elements(By.CSS_SELECTOR, selector)


def wait(browser, condition):
    WebDriverWait(browser, PATIENCE, 0.3).until(lambda _: condition())


def wait_until_drawn(browser):
    wait(browser, lambda: find(browser, "body").get_attribute("data-state") != "loading")
    assert find(browser, "body").get_attribute("data-state") == "ready"
    settle(browser)


def settle(browser):
    """The page draws on the frame after an event, and deck.gl on the one after that."""
    script = "const next = (n) => n ? requestAnimationFrame(() => next(n - 1)) : arguments[0]();"
    browser.execute_async_script(f"{script} next(3);")


def press(browser, *keys):
    ActionChains(browser).send_keys(*keys).perform()
    settle(browser)


def numbers(text):
    return [float(each) for each in re.findall(r"-?[\d.]+", text.replace("−", "-"))]


def clock(browser):
    return numbers(find(browser, "#clock").text)[0]


def metres(text):
    return numbers(text)[0] * {"mm": 1e-3, "cm": 1e-2, "m": 1}[text.split()[-1]]


def figures(browser):
    lines = find(browser, "#figures").text.splitlines()
    return dict(zip(lines[::2], lines[1::2], strict=True))


def centre(element):
    box = element.rect
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def scene_pixels(browser):
    """Of the canvas alone, without the text that lies over it."""
    hide = "for (const id of ['panes', 'legend']) byId(id).style.opacity = arguments[0]"
    browser.execute_script(hide, 0)
    png = find(browser, "#canvas").screenshot_as_png
    browser.execute_script(hide, 1)
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), dtype=int)


def changed(first, second):
    return int((np.abs(first - second).max(axis=2) > 40).sum())


def test_runs_are_played_scrubbed_picked_and_turned(browser, run, tmp_path):
    """All on one page, as loading it is what costs."""
    other = replace(run, summary=run.summary | {"controller": "other", "success": False})
    for name, each in (("a", other), ("b", run)):
        (tmp_path / name).mkdir()
        write_record(each, tmp_path / name)
    assert main(["view", str(tmp_path / "a"), str(tmp_path / "b")]) == 0
    browser.get((tmp_path / "a/side-by-side.html").as_uri() + "#run=1&t=0")
    wait_until_drawn(browser)
    assert browser.title.startswith(SCENARIO["name"])
    assert [title.text for title in find_all(browser, ".title")] == ["other", "<b>law"]
    assert find(browser, "#runs .chosen button").text == "<b>law"
    assert {label.text for label in find_all(browser, ".label")} == set(run.stages[0].names)
    row, pixels = play_and_scrub(browser, run)
    pick(browser, run, row, pixels, robot=4)
    turn_and_zoom(browser)
    pan_by_key(browser)


def play_and_scrub(browser, run):
    """Returns the sample at which it stops, and the scene near there."""
    start = scene_pixels(browser)

    find(browser, "#play").click()
    wait(browser, lambda: clock(browser) > 0.2)
    press(browser, Keys.HOME)
    assert (clock(browser), changed(start, scene_pixels(browser))) == (0, 0)

    find(browser, "#scrub").click()  # on its middle
    settle(browser)
    assert clock(browser) == pytest.approx(2, abs=0.05)
    middle = scene_pixels(browser)
    assert changed(start, middle) > 200
    press(browser, Keys.HOME, Keys.RIGHT, Keys.RIGHT, ",")
    row = int(np.searchsorted(run.time, 2 - 1e-9)) - 1
    assert clock(browser) == pytest.approx(run.time[row], abs=0.005)
    assert metres(find(browser, ".error").text) == pytest.approx(run.error[row], abs=6e-4)
    assert centre(find(browser, "#chart circle"))[0] == pytest.approx(
        centre(find(browser, "#scrub"))[0], abs=6
    )
    return row, middle


def pick(browser, run, row, pixels, robot):
    """The list tells where the robot is, for a click on it."""
    Select(find(browser, "#robot")).select_by_value(str(robot))
    settle(browser)
    x, y = centre(find(browser, ".chosen .ring")).round().astype(int).tolist()
    patch = pixels[y - 5 : y + 6, x - 5 : x + 6]
    assert patch.min() < 120  # a robot is drawn there, on the pale sky
    press(browser, Keys.ESCAPE)
    assert figures(browser) == {}
    mouse = ActionChains(browser)
    mouse.w3c_actions.pointer_action.move_to_location(x, y).click()
    mouse.perform()
    settle(browser)

    shown, stage, positions = figures(browser), run.stages[0], run.positions[row]
    edges = mesh_edges(stage.elements)
    shape = stage.reference if run.planned is None else run.planned[row]
    strain = edge_strain(positions, edges, shape, "similarity")[(edges == robot).any(axis=1)]
    missed = np.linalg.norm(run.estimates[row, robot] - positions[robot])
    assert shown["Name"] == stage.names[robot]
    assert numbers(shown["Position"]) == pytest.approx(positions[robot], abs=6e-4)
    speed = np.linalg.norm(run.velocities[row, robot])
    assert numbers(shown["Speed"]) == pytest.approx([speed], abs=1.5e-3)
    assert numbers(shown["Command"]) == pytest.approx(run.commands[row, robot], abs=6e-3)
    assert metres(shown["Estimate error"]) == pytest.approx(missed, abs=7e-4)
    worst = 100 * max(strain, key=abs)
    assert numbers(shown["Worst strain"]) == pytest.approx([worst, len(strain)], abs=0.08)


def places(browser):
    """(2, N, 2): of the names in each pane."""
    script = """return [...document.querySelectorAll(".pane")].map((pane) =>
        [...pane.querySelectorAll(".label")].map((label) => label.style.transform))"""
    return np.array([list(map(numbers, pane)) for pane in browser.execute_script(script)])[..., :2]


def turn_and_zoom(browser):
    """In one pane, and the other follows."""
    press(browser, Keys.ESCAPE)
    before, mouse = places(browser), ActionChains(browser, duration=0)
    mouse.move_to_element(find(browser, ".pane")).click_and_hold()
    mouse.move_by_offset(30, 0).move_by_offset(30, 10).release().perform()
    settle(browser)
    turned = places(browser)
    mouse.scroll_by_amount(0, -200).perform()
    wait(browser, lambda: np.ptp(places(browser)[1, :, 0]) > 1.2 * np.ptp(turned[1, :, 0]))
    assert np.abs(turned - before).max() > 10
    np.testing.assert_allclose(*turned, atol=0.01)


def pan_by_key(browser):
    """The view goes right and up, so the swarm goes left and down."""
    browser.execute_script("byId('play').focus()")
    before = places(browser)
    keys = ActionChains(browser).key_down(Keys.SHIFT).send_keys(Keys.TAB, "d", Keys.UP)
    keys.key_up(Keys.SHIFT).perform()
    settle(browser)
    assert browser.switch_to.active_element.accessible_name.startswith("3D scene of")
    assert find(browser, "#panes").value_of_css_property("outline-style") == "solid"
    right, down = (places(browser) - before).mean(axis=(0, 1))
    assert down == pytest.approx(-right, rel=0.15) and down > 10


def test_a_collision_is_found_again_by_its_address(browser, tmp_path):
    faults = {"sensing.delay": 0.4, "controller.stiffness": 8, "safety.enabled": False}
    with pytest.warns(UserWarning, match="look unstable"):
        failed = bs.simulate("heart-3d", faults | {"duration": 6})
    write_page([bs.simulate("heart-3d", {"duration": 1}), failed], tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri() + "#t=0")
    wait_until_drawn(browser)
    find_all(browser, "#runs button")[1].click()
    settle(browser)
    assert {key.text for key in find_all(browser, "#differences dt")} >= set(faults)
    assert "look unstable" in find(browser, "#warnings").text

    def moment():
        selectors = ("#clock", ".chosen .status", ".chosen .caption", "#events [aria-current=true]")
        return [find(browser, selector).text for selector in selectors], figures(browser)

    time, robot, other = failed.contacts[0, :3]
    find(browser, "#events .collision").click()
    wait(browser, lambda: "event=" in browser.current_url)
    address, seen = browser.current_url, moment()
    words = f"{time:.2f} s Collision robot {robot:.0f} hits the floor"
    assert (other, seen[0]) == (-1, [f"{time:.2f} s", "1 collision", words, words])
    assert seen[1]["Name"] == f"robot {robot:.0f}"
    browser.execute_cdp_cmd("Browser.grantPermissions", {"permissions": CLIPBOARD})
    find(browser, "#copy").click()
    wait(browser, lambda: find(browser, "#copy").text == "Copied")
    assert browser.execute_script("return navigator.clipboard.readText()") == address

    browser.get("about:blank")
    browser.get(address)
    wait_until_drawn(browser)
    assert moment() == seen
    printed_times_and_keys(browser, failed.contacts[:, 0])


def printed_times_and_keys(browser, times):
    """`times` are those of the collisions."""
    number = next(k for k, time in enumerate(times) if round(time, 2) < time - 1e-3)
    browser.execute_script(f"location.hash = 'run=1&t={times[number]:.2f}'")
    wait(browser, lambda: f"t={times[number]:.6f}".rstrip("0") in browser.current_url)
    assert numbers(find(browser, ".chosen .status").text) == [number + 1]

    kinds = find(browser, "#kind")
    Select(kinds).select_by_value("collision")
    browser.execute_script("arguments[0].focus()", kinds)
    press(browser, Keys.HOME, "n", "n", "n", "p")
    wait(browser, lambda: browser.current_url.endswith("event=collision-2"))
    press(browser, Keys.LEFT)
    wait(browser, lambda: "event" not in browser.current_url)
    assert clock(browser) == pytest.approx(times[1] - 1, abs=0.006)
    assert kinds.get_attribute("value") == "collision"


def test_a_notebook_shows_the_figures_even_without_webgl(browser, run, tmp_path):
    hits = [[k / 100, 1, -3 if k else 2, 0, 0, 1] for k in range(250)]
    run = replace(run, contacts=np.array(hits), summary=run.summary | {"warnings": [MARKUP]})
    notebook = tmp_path / "notebook.html"
    notebook.write_text(f'<meta charset="utf-8">{run._repr_html_()}', "utf-8")
    script = {"source": "HTMLCanvasElement.prototype.getContext = () => null"}
    added = browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", script)
    browser.get(notebook.as_uri())
    browser.execute_cdp_cmd("Page.removeScriptToEvaluateOnNewDocument", added)
    assert find_all(browser, "img") == []
    browser.switch_to.frame(0)
    wait_until_drawn(browser)
    assert "no WebGL" in find(browser, "#notice").text
    Select(find(browser, "#robot")).select_by_value("2")
    settle(browser)
    names = run.stages[0].names
    assert figures(browser)["Name"] == names[2]
    assert find(browser, "#warnings").text == MARKUP
    assert not find(browser, "#copy").is_displayed()
    assert find(browser, "#events .collision").text.endswith(f"{names[1]} and {names[2]}")
    find(browser, "#events .turn").click()
    later = find(browser, "#events .collision")
    assert later.text == f"2.00 s Collision {names[1]} hits obstacle 0 (box)"


def test_robots_show_a_shows_lights_as_they_change(browser, run, tmp_path):
    magenta, green = [1.0, 0.0, 1.0], [0.0, 1.0, 0.0]
    lights = np.where(run.time[:, None, None] < 2, magenta, green) * np.ones_like(run.positions)
    write_record(replace(run, lights=lights, estimates=None), tmp_path)
    assert main(["view", str(tmp_path)]) == 0
    browser.get((tmp_path / "view.html").as_uri() + "#t=0")
    wait_until_drawn(browser)
    for key, sign in ((Keys.HOME, -1), (Keys.END, 1)):
        press(browser, key)
        pixels = scene_pixels(browser)
        greenness = sign * (pixels[..., 1, None] - pixels[..., ::2])
        assert (greenness > 80).all(axis=2).sum() > 50
        assert not (greenness < -80).all(axis=2).any()
