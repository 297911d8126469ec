"""The report's page, as Chromium runs it for a mouse, a keyboard, a finger and a printer."""

import io
import json
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

import fgfilter as fg
from tests.browser import chromium
from tests.cli.reports import ODD, STATIONS, TIMES, network, report, simulated

LONG = "Llanfairpwllgwyngyll" * 5
# Mile End's entries and Oval's exits are those of the segment between them.
BUSY = slice("2024-03-11 02:00", "2024-03-11 11:00")
SPIKES = TIMES[30:270:12]


def counts():
    y = simulated()
    y.loc[BUSY, "Oval:out"] *= 2
    y.loc[BUSY, "Mile End:in"] = y.loc[BUSY, "Mile End:in"] * 4 // 3
    for number, time in enumerate(SPIKES):
        y.loc[time, y.columns[[1, 3, 5, 6, 8][number % 5]]] *= 3
    return y


def stations():
    G = network()
    G.add_node(LONG, x=4.0, y=1.5)
    G.add_edge("Stratford", LONG)
    return G


@pytest.fixture(scope="module")
def browser():
    if (opened := chromium("--window-size=1280,900", "--disable-gpu")) is None:
        pytest.skip("Chromium and chromedriver are not installed")
    with opened:
        yield opened


@pytest.fixture(scope="module")
def town_file(browser, tmp_path_factory):
    """Two flows on a network, in which the station with a long name has no counts."""
    folder = tmp_path_factory.mktemp("town")
    nx.write_graphml(stations(), folder / "network.graphml")
    return report(folder, counts(), "--network", str(folder / "network.graphml"))


@pytest.fixture(scope="module")
def lone_file(browser, tmp_path_factory):
    """One flow and no network, over the night on which London's clocks go back."""
    times = pd.date_range("2024-10-21", periods=200, freq="h", tz="Europe/London", name="time")
    means = np.outer(1.2 + np.sin(times.hour / 24 * 2 * np.pi), [100, 300])
    means[170:182, 0] *= 2
    y = pd.DataFrame(np.random.default_rng(0).poisson(means), times, [LONG, ODD])
    return report(tmp_path_factory.mktemp("lone"), y, "--timezone", "Europe/London")


class Page:
    """What a reader does and sees."""

    def __init__(self, browser, file, phone=False):
        self.browser = browser
        self.run = browser.execute_script
        self.command = browser.execute_cdp_cmd
        screen = {"width": 360 if phone else 1280, "height": 760, "deviceScaleFactor": 1}
        self.command("Emulation.setDeviceMetricsOverride", screen | {"mobile": phone})
        self.command("Emulation.setTouchEmulationEnabled", {"enabled": phone})
        if browser.current_url.startswith(file.as_uri()):
            # To load plotly.js again would take most of the time of these tests.
            self.run("choose(firstChoices())")
        else:
            browser.get(file.as_uri())

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def each(self, selector, expression="node.textContent"):
        nodes = "[...document.querySelectorAll(arguments[0])]"
        return self.run(f"return {nodes}.map((node) => {expression})", selector)

    def select(self, selector, text):
        Select(self.find(selector)).select_by_visible_text(text)

    def go_to(self, day, rows):
        self.select("#period", day)
        self.find("#time").send_keys(Keys.HOME, *[Keys.RIGHT] * rows)

    def trace(self, name):
        return self.run("return series.data.find(({name}) => name === arguments[0])", name)

    def axis(self, name):
        return self.run(f"return series.layout.{name}.range")

    def wait_for(self, condition):
        WebDriverWait(self.browser, 10, 0.05).until(lambda _: condition())

    def centre_of(self, selector):
        self.run("arguments[0].scrollIntoView({block: 'center'})", self.find(selector))
        box = self.each(selector, "node.getBoundingClientRect().toJSON()")[0]
        return {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}

    def touch(self, first, *moves):
        events = [("touchStart", [first]), *(("touchMove", [at]) for at in moves), ("touchEnd", [])]
        for kind, points in events:
            self.command("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    def cut_off(self, selector):
        """Return the texts of the shown elements that pass the right edge of the window."""
        beyond = "node.getBoundingClientRect().right > document.documentElement.clientWidth"
        return list(filter(None, self.each(selector, f"{beyond} && node.textContent")))


@pytest.fixture(autouse=True)
def no_errors_in_the_console(browser):
    yield
    assert browser.get_log("browser") == []


def test_the_page_works_offline_and_keeps_names_as_text(browser, town_file):
    browser.get("about:blank")
    page = Page(browser, town_file)
    for station in ("Bank", ODD):
        page.select("#station", station)
        assert page.trace("Counted")["y"] == counts()[f"{station}:in"].tolist()
    assert ODD in page.each("#map text")
    assert ODD in page.each("#anomalies td.name")
    assert page.find("#station-values").text.startswith(ODD)
    assert page.each("b") == []

    events = (json.loads(line["message"])["message"] for line in browser.get_log("performance"))
    asked = [e["params"]["request"]["url"] for e in events if "request" in e["params"]]
    assert town_file.as_uri() in asked
    assert [url for url in asked if re.match(r"(https?|wss?|ftp):", url)] == []


def test_a_busy_spell_colours_its_segment_and_heads_the_list(browser, town_file):
    page = Page(browser, town_file)

    def colour(segment):
        fills = page.each("#map .segment", "[node.textContent, getComputedStyle(node).fill]")
        return next(fill for title, fill in fills if title.startswith(segment))

    swatch = "getComputedStyle(node.firstChild).backgroundColor"
    legend = dict(page.each("#legend li", f"[node.textContent.split(' (')[0], {swatch}]"))
    page.go_to("Mon 2024-03-11", 8)
    first = page.each("#unusual-segments li")[0]
    assert first.startswith("Mile End → Oval: much busier than expected (state ")
    assert colour("Mile End → Oval") == legend["much busier"]
    assert colour(f"{LONG} → Stratford") != legend["much busier"]

    row = counts().loc["2024-03-11 08:00"]
    ranked = sorted(STATIONS, key=lambda name: -row[f"{name}:in"] - row[f"{name}:out"])
    assert page.each("#busiest li") == [
        f"{name}: entries {row[f'{name}:in']:,}, exits {row[f'{name}:out']:,}" for name in ranked
    ]
    page.select("#period", "Fri 2024-03-15")
    assert page.find("#when").text == "Fri 2024-03-15 08:00, counted"
    assert colour("Mile End → Oval") == legend["as expected"]


def test_a_chosen_segment_stands_out_and_names_its_neighbourhood(browser, town_file):
    page = Page(browser, town_file)
    G = fg.transport_graph(stations())
    page.select("#segment", "Mile End → Oval")
    for radius in range(3):
        page.select("#radius", str(radius))
        near = fg.neighbourhood(G, "Mile End->Oval", radius)
        factors = nx.get_node_attributes(near, "emission")
        others = {name.replace("->", " → ") for name in near if name not in factors}
        others.remove("Mile End → Oval")
        assert set(page.find("#near-segments").text.split("; ")) == others
        assert page.find("#reach").text == f"{len(factors)} counts and {len(others) + 1} segments"
        assert len(page.each("#map .near")) == len(others)
    assert page.each("#map .segment", "node.classList.contains('chosen')")[-1]


def test_back_restores_the_chart_of_the_chosen_station(browser, town_file):
    page = Page(browser, town_file)
    # This listener keeps the page out of the cache, so that Back runs its script again.
    page.run("addEventListener('unload', () => {})")
    page.select("#station", "Bank")
    page.go_to("Tue 2024-03-05", 3)
    page.find("nav a").click()
    browser.get("about:blank")
    browser.back()
    assert Select(page.find("#station")).first_selected_option.text == "Bank"
    assert page.trace("Counted")["y"] == counts()["Bank:in"].tolist()
    assert page.find("#when").text == "Tue 2024-03-05 03:00, counted"


def test_a_keyboard_reaches_the_forecast_the_names_and_the_time(browser, town_file):
    page = Page(browser, town_file)
    page.find("#station").send_keys("Bank")
    page.find("summary").send_keys(Keys.ENTER)
    time, entries, _ = (
        cell.text for cell in browser.find_elements("css selector", "#values td")[:3]
    )
    mean, lower, upper = map(float, re.findall(r"[\d.]+", entries))
    assert time == "Sat 2024-03-16 00:00"
    assert lower < 160 * 1.2 < upper
    assert mean == pytest.approx(page.trace("Forecast")["y"][0], abs=0.5)

    page.go_to("Fri 2024-03-15", 23)
    page.find("#later").send_keys(Keys.ENTER)
    assert page.find("#time").get_attribute("aria-valuetext") == f"{time}, forecast"
    assert page.find("#station-values").text.startswith(f"Bank: entries {mean:.0f}, exits")
    page.find("#busiest a").send_keys(Keys.ENTER)
    assert page.find("#station-values").text.startswith("Oval: ")
    assert page.each("#map .dot.chosen", "node.parentNode.textContent")[0].startswith("Oval: ")


def test_a_drag_and_a_double_click_fit_both_panels(browser, town_file):
    page = Page(browser, town_file)
    page.select("#station", "Stratford")
    latest = page.axis("xaxis")
    panel = page.find("#series .nsewdrag")
    ActionChains(browser).click_and_hold(panel).move_by_offset(90, 0).release().perform()
    page.wait_for(lambda: page.axis("xaxis") != latest)
    ActionChains(browser).pause(0.4).double_click(page.find("#series .nsewdrag")).perform()
    page.wait_for(lambda: page.axis("xaxis")[0].startswith("2024-03-04"))
    for axis, factor in (("yaxis", "Stratford:in"), ("yaxis2", "Stratford:out")):
        assert 1 <= page.axis(axis)[1] / counts()[factor].max() < 1.1


def test_a_station_with_no_counts_has_a_note_beside_its_forecast(browser, town_file):
    page = Page(browser, town_file)
    assert page.find("#chart-notes").text == ""
    assert sum(LONG[:20] in note for note in page.each(".note")) == 1
    page.select("#station", LONG)
    assert page.find("#chart-notes").text.startswith(f"{LONG} has no counts.")
    page.select("#period", "Sat 2024-03-16, forecast")
    assert "entries never counted" in page.find("#station-values").text


def test_every_anomaly_can_be_seen_printed_saved_and_opened(browser, town_file):
    page = Page(browser, town_file)

    def shown():
        return sum(page.each("#anomalies tbody tr", "node.checkVisibility()"))

    saved = pd.read_csv(io.StringIO(page.run("return data.anomaliesCsv")))
    assert len(saved) > shown() == 15
    page.command("Emulation.setEmulatedMedia", {"media": "print"})
    printed = shown()
    page.command("Emulation.setEmulatedMedia", {"media": ""})
    page.find("#all-anomalies").click()
    assert printed == shown() == len(saved)

    number = saved["factor"].tolist().index(f"{ODD}:in")
    browser.find_elements("css selector", "#anomalies a")[number].click()
    line = page.trace("Expected")
    expected = pd.Series(line["y"], pd.to_datetime(line["x"])).dropna().sort_index()
    expected = expected["2024-03-14 05:00":"2024-03-14 08:00"]
    truth = 120 * (1.2 + np.sin(np.arange(5, 9) / 24 * 2 * np.pi))
    assert expected.to_numpy() == pytest.approx(truth, rel=0.25)
    assert expected.sum() == pytest.approx(saved["expected"][number], rel=1e-3)
    assert page.find("#chart-notes").text.startswith(f"{ODD} (entries), 2024-03-14 05:00 (Thu) to")


def test_on_a_phone_all_is_in_view_a_tap_stays_and_a_swipe_scrolls(browser, town_file):
    page = Page(browser, town_file, phone=True)
    page.select("#segment", f"Stratford → {LONG}")
    assert page.run("return document.documentElement.scrollWidth") == 360
    assert page.cut_off("td, select, button") == []
    assert page.each("#time", "node.max - node.min < node.clientWidth") == [True]

    bank = page.centre_of("#map [data-station='1']")
    scrolled = page.run("return scrollY")
    page.touch(bank)
    page.wait_for(lambda: page.find("#station-values").text.startswith("Bank: "))
    assert page.run("return scrollY") == scrolled

    start = page.centre_of("#series .nsewdrag")
    scrolled = page.run("return scrollY")
    times = page.axis("xaxis")
    page.touch(start, *({"x": start["x"] + step / 2, "y": start["y"] - step} for step in (30, 90)))
    page.wait_for(lambda: page.run("return scrollY") > scrolled)
    assert page.axis("xaxis") == times


def test_one_flow_with_no_network_keeps_its_states_and_its_repeated_hour(browser, lone_file):
    page = Page(browser, lone_file, phone=True)
    assert not page.find("#map").is_displayed()
    assert page.run("return document.documentElement.scrollWidth") == 360
    assert "Europe/London" in page.find("#forecast").text
    page.go_to("Sun 2024-10-27", 1)
    assert page.find("#when").text == "Sun 2024-10-27 01:00 +0100, counted"
    page.find("#later").click()
    assert page.find("#when").text == "Sun 2024-10-27 01:00 +0000, counted"

    page.go_to("Mon 2024-10-28", 6)
    assert page.each("#unusual-segments li")[0].startswith(f"{LONG} (count): much busier")
    page.find("#unusual-segments a").click()
    assert Select(page.find("#station")).first_selected_option.text == LONG
