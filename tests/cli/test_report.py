"""`fgfilter report`: what it chooses and says."""

import io
import json
import re
from html import unescape

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from fgfilter.cli.main import main
from fgfilter.cli.report.analysis import Recipe, _affordable, _around, _first_held_out
from fgfilter.cli.report.days_off import days_off
from tests.cli.reports import ODD, network, report, simulated
from tests.gain.cities import city


def anomalies_of(page):
    """Return the texts of the cells of each anomaly."""
    table = page.read_text(encoding="utf-8").partition('id="anomalies"')[2].partition("</table>")[0]
    rows = [re.findall("<td.*?>(.*?)</td>", row) for row in table.split("<tr")[2:]]
    return [[unescape(re.sub("<.*?>", "", cell)) for cell in row] for row in rows]


def text_of(page):
    return unescape(page.read_text(encoding="utf-8").partition('<script id="data"')[0])


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    nx.write_graphml(network(), folder / "network.graphml")
    return report(folder, simulated(), "--network", str(folder / "network.graphml"))


def test_the_forecast_is_a_table_that_a_spreadsheet_can_open(page):
    data = re.search(r'type="application/json">(.*?)</script>', page.read_text(encoding="utf-8"))
    table = pd.read_csv(io.StringIO(json.loads(data[1])["csv"]), index_col=0, parse_dates=True)
    assert table.index.equals(pd.date_range("2024-03-16", periods=24, freq="h"))
    truth = 160 * (1.2 + np.sin(np.arange(24) / 24 * 2 * np.pi))
    assert table["Bank:in"].to_numpy() == pytest.approx(truth, rel=0.15, abs=5)
    assert (table["Bank:in lower"] < table["Bank:in upper"]).all()


def test_the_page_says_what_it_read_tested_and_found(page):
    text = text_of(page)
    assert "288 rows of entries and exits" in text
    assert "Found a daily pattern" in text
    assert "The counts from Wed 2024-03-13 00:00 to Fri 2024-03-15 23:00 were kept out" in text
    times = ["2024-03-14 05:00 (Thu)", "2024-03-14 08:00 (Thu)"]
    episode = [ODD, "entries", *times, "high", "4 hours"]
    assert anomalies_of(page)[0][:6] == episode


def test_a_holiday_is_told_from_a_strike_and_from_noise():
    _, y, _ = city(sundays=["2024-04-10"])
    y.loc["2024-04-16"] *= 0.02
    assert days_off(y) == ["2024-04-10"]
    assert days_off(simulated()) == []


def test_without_a_network_stations_stand_alone_and_values_need_not_be_counts(tmp_path, capsys):
    values = np.random.default_rng(0).normal(50, 3, (60, 2))
    days = pd.date_range("2024-03-04", periods=60, name="date")
    text = text_of(report(tmp_path, pd.DataFrame(values, days, ["North", "South"])))
    assert "each station stands alone" in capsys.readouterr().err
    assert "each station stands alone" in text
    assert "a normal distribution" in text


@pytest.mark.parametrize(
    ("rows", "name", "cause"), [(5, "a.html", "at least 16 rows"), (50, "a.csv", "End it in .html")]
)
def test_a_mistake_is_named_and_writes_nothing(tmp_path, capsys, rows, name, cause):
    simulated()[:rows].to_csv(tmp_path / "counts.csv")
    assert main(["report", str(tmp_path / "counts.csv"), "-o", str(tmp_path / name)]) == 1
    assert cause in capsys.readouterr().err
    assert not (tmp_path / name).exists()


@pytest.mark.parametrize(
    ("freq", "horizons", "last"),
    [
        ("D", ["A day ahead", "A week ahead"], "Mon 2024-07-08"),
        ("7D", ["A week ahead", "4 weeks ahead"], "Mon 2026-07-13"),
    ],
)
def test_days_and_weeks_have_their_own_horizons_and_words(tmp_path, freq, horizons, last):
    times = pd.date_range("2024-03-04", periods=120, freq=freq, name="date")
    y = pd.DataFrame(np.random.default_rng(0).poisson(20000, (120, 2)), times, ["North", "South"])
    y.iloc[90:, 0] *= 2
    text = text_of(report(tmp_path, y))
    assert re.findall("<caption>(.*?)</caption>", text) == horizons
    assert f" to {last}.</p>" in text
    assert "120 rows of counts" in text
    assert "entries" not in text
    assert '<div id="atlas" hidden>' in text
    assert text.count("lasting rise") == 1


@pytest.mark.parametrize(
    ("step", "rows", "held_out"),
    [("1h", 8760, 672), ("1h", 648, 144), ("1D", 2922, 364), ("1D", 100, 21), ("7D", 416, 52)],
)
def test_whole_days_or_weeks_are_held_out(step, rows, held_out):
    assert _first_held_out(pd.DataFrame(np.ones(rows)), pd.Timedelta(step)) == rows - held_out


def test_bostons_closure_and_its_crowd_are_among_the_first_ten_anomalies(data, tmp_path):
    page = tmp_path / "report.html"
    files = [str(data / "boston/counts.csv"), "--network", str(data / "boston/links.csv")]
    assert main(["report", *files, "-o", str(page)]) == 0
    weekend = {
        name
        for name, _, start, end, *_ in anomalies_of(page)[:10]
        if start.split()[0] == "2014-02-22" and end.split()[0] > "2014-02-22"
    }
    assert weekend == {"Oak Grove", "Malden Center", "Wellington", "Sullivan Square"}


def test_express_links_make_the_report_choose_radius_0():
    def chosen(stations):
        recipe = _affordable(Recipe(stations, ("in", "out"), None, {}), rows=5000)
        return recipe.radius, recipe.states

    assert chosen(nx.path_graph(12)) == (1, 4)
    assert chosen(nx.circulant_graph(12, [1, 2, 3])) == (0, 4)


def test_nights_that_are_never_counted_are_said_to_be_guesses(page, tmp_path, capsys):
    y = simulated()[["Bank:in"]].between_time("05:00", "22:00")
    warning = "No day has a count from 00:00 to 04:00 or at 23:00."
    assert warning in text_of(report(tmp_path, y)).partition('id="network"')[0]
    assert warning in capsys.readouterr().err
    assert "No day has a count" not in text_of(page)


def test_the_trial_takes_equally_near_stations_in_the_order_of_the_network():
    names = [f"stop {number}" for number in range(40)]
    assert list(_around(nx.DiGraph(nx.star_graph(names)), "stop 0")) == names[:10]
