"""report.html in Chromium, opened as a file and worked with the mouse."""

import dataclasses
import os
import re
import shutil

import numpy as np
import pytest
from replaying import InMemory

from ins_node.config.parameters import Config
from ins_node.measurements import GnssFix, ImuBlock
from ins_node.replay.run import replay

webdriver = pytest.importorskip("selenium.webdriver", reason="see requirements/browser.txt")
Keys, Actions = webdriver.Keys, webdriver.ActionChains
HOSTILE = '</script><img src=x onerror="document.title=1"><!--<script>'
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--window-size=1300,1000"),
]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (chromium and (driver := shutil.which("chromedriver"))):
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("it needs chromium and chromedriver: apt install chromium chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        opened.get("about:blank")  # else its own start page may still be loading, and be logged
        yield opened


@pytest.fixture(scope="module")
def report(simulated, tmp_path_factory):
    """Navigation begins 5 s in. A gyro leaps at 20 s of it, and the fixes stray from 40 to 48 s."""
    run = simulated(duration_s=65, block=50)
    start_ns = next(one for one in run if isinstance(one, ImuBlock)).stamp_ns[0] + 5 * 10**9
    for at, one in enumerate(run):
        time_s = (one.stamp_ns - start_ns) / 1e9
        if isinstance(one, ImuBlock):
            gyro = one.gyro + 60.0 * np.outer(time_s == 20, [0, 1, 0])
            run[at] = dataclasses.replace(one, gyro=gyro, frame_id=HOSTILE)
        elif isinstance(one, GnssFix) and 40 <= time_s < 48:
            run[at] = dataclasses.replace(one, latitude_deg=one.latitude_deg + 1e-3)
    folder = tmp_path_factory.mktemp("report")
    recording = InMemory(run, [folder / "<b>imu.csv"], {"imu": HOSTILE}, (HOSTILE,))
    replay(recording, Config.from_parameters({"imu.grade": "industrial"}), folder)
    return folder / "report.html"


@pytest.fixture
def page(browser, report):
    browser.get_log("performance")
    browser.get(report.as_uri())
    yield browser
    assert browser.get_log("browser") == []  # no error, and nothing that the policy refused


def drawn(page):
    page.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")


def figure(page, title):
    found = page.find_element("css selector", f'svg[aria-label^="{title}"]')
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", found)
    drawn(page)
    return found


def ticks(page, title, axis):
    """The middle of each label on the screen, and its number."""
    pairs = page.execute_script(
        """return Array.from(arguments[0].querySelectorAll(arguments[1]), (text) => {
            const box = text.getBoundingClientRect();
            return [box.left + box.width / 2, parseFloat(text.textContent)];
        })""",
        figure(page, title),
        f".{axis}-tick",
    )
    return np.array(pairs).T


def shown_s(page):
    text = page.find_element("css selector", "nav output").text
    return [*map(float, re.match(r"Showing (\S+) s to (\S+) s", text).groups())]


def point_at(page, title, time_s):
    across_px, times_s = ticks(page, title, "x")
    svg, x_px = figure(page, title), np.polyval(np.polyfit(times_s, across_px, 1), time_s)
    offset_px = round(x_px - svg.rect["x"] - svg.rect["width"] / 2)
    return Actions(page, duration=0).move_to_element_with_offset(svg, offset_px, 0)


def drag(page, title, from_s, to_s):
    point_at(page, title, from_s).click_and_hold().perform()
    point_at(page, title, to_s).release().perform()


def press(page, text):
    page.find_element("xpath", f'//button[.="{text}"]').click()


def test_every_plot_is_drawn_and_nothing_is_fetched(page, report):
    page.find_element("xpath", '//summary[contains(., "by its sigma")]').click()
    figure(page, "Sigma of the track")
    marks = page.execute_script(
        """return Array.from(document.querySelectorAll("figure"), (figure) => {
            const paths = figure.querySelectorAll(".line, .wide, .dots, .span, .area");
            return Math.max(0, ...Array.from(paths, (path) => path.getBBox().width));
        })"""
    )
    assert len(marks) > 15 and min(marks) > 0
    events = " ".join(entry["message"] for entry in page.get_log("performance"))
    assert set(re.findall(r'"url":"(\w+:[^"]+)"', events)) == {report.as_uri()}


def test_users_text_stays_text(page):
    assert page.title.endswith("<b>imu.csv")
    assert page.find_element("tag name", "body").text.count(HOSTILE) == 3
    assert page.find_elements("tag name", "img") == []


def test_dragging_zooms_every_plot_and_a_double_click_goes_back(page):
    assert ticks(page, "Gyros", "y")[1].max() >= 40  # the leap, which the navigator dropped
    whole_s, whole_m = shown_s(page), np.ptp(ticks(page, "Track", "y")[1])
    drag(page, "Roll", 25, 35)
    assert shown_s(page) == pytest.approx([25, 35], abs=0.2)
    across_px, times_s = ticks(page, "Roll", "x")
    assert 24.8 <= times_s[0] < times_s[-1] <= 35.2
    for title in ("Modes", "Gyros", "Accelerometers", "Test ratio of gnss", "Gyro bias"):
        assert ticks(page, title, "x") == pytest.approx(np.array([across_px, times_s]))
    assert ticks(page, "Gyros", "y")[1].max() < 1
    assert np.ptp(ticks(page, "Track", "y")[1]) < whole_m / 2
    point_at(page, "Gyros", 30).double_click().perform()
    assert shown_s(page) == whole_s


def test_panning_and_the_wheel_and_the_buttons(page):
    whole_s = shown_s(page)
    drag(page, "Gyros", 25, 35)
    Actions(page).key_down(Keys.SHIFT).perform()
    drag(page, "Gyros", 28, 32)
    Actions(page).key_up(Keys.SHIFT).perform()
    assert shown_s(page) == pytest.approx([21, 31], abs=0.3)
    press(page, "Zoom in")
    press(page, "Later")
    assert shown_s(page) == pytest.approx([26, 31], abs=0.3)
    origin = webdriver.common.actions.wheel_input.ScrollOrigin.from_element(figure(page, "Roll"))
    wheel = Actions(page).key_down(Keys.CONTROL).scroll_from_origin(origin, 0, -100)
    wheel.key_up(Keys.CONTROL).perform()
    drawn(page)
    assert 26.3 < shown_s(page)[0] < shown_s(page)[1] < 30.7
    for _ in range(6):
        press(page, "Zoom out")
    assert shown_s(page) == whole_s


def test_the_timeline_leads_to_the_source_that_strayed(page):
    assert "gnss_position was distrusted" in page.find_element("tag name", "body").text
    press(page, "Zoom to it")
    from_s, to_s = shown_s(page)
    assert 35 < from_s < 40 and 48 < to_s < 56
    across_px, times_s = ticks(page, "Modes", "x")
    red = figure(page, "Modes").find_element("css selector", ".span.red").rect
    red_s = np.interp([red["x"], red["x"] + red["width"]], across_px, times_s)
    assert red_s == pytest.approx([42.5, 48.5], abs=1.1)
    point_at(page, "Measured position", 44).perform()
    caption = figure(page, "Measured position").find_element("xpath", "../figcaption").text
    assert float(re.search(r"north (\S+)", caption)[1]) == pytest.approx(111, abs=3)


def test_a_click_in_the_legend_hides_a_line(page):
    figure(page, "Gyros").find_element("xpath", '../figcaption/span[@class="green"]').click()
    assert ticks(page, "Gyros", "y")[1].max() < 1


def test_the_counts_add_up(page):
    row = page.find_element("xpath", '//tr[td[1]="gnss_position"]').text
    received, *fates = map(int, row.split()[1:-1])
    assert received == sum(fates) == 66


def test_headings_about_north_are_labelled_from_0_to_360(browser, simulated, replayed):
    run = simulated("rest", duration_s=10, gnss_rate_hz=0)
    browser.get((replayed(run, {"initial.heading": 0.0})[0] / "report.html").as_uri())
    _, labels = ticks(browser, "Heading, °", "y")
    assert ((labels >= 0) & (labels < 10) | (labels > 350) & (labels < 360)).all()
    assert np.ptp(labels) > 350


def test_a_wide_sigma_does_not_flatten_the_line(browser, simulated, replayed):
    run = simulated(grade="consumer", gnss_rate_hz=0)
    folder, summary = replayed(run, {"imu.grade": "consumer"})
    browser.get((folder / "report.html").as_uri())
    assert np.ptp(ticks(browser, "Height", "y")[1]) < 20 < summary["end"]["sigma_position_ned"][2]
