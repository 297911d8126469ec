"""Each format is read back by something that did not write it, and compared with the library."""

import csv
import datetime as dt
import io
import json
import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fgfilter as fg
from fgfilter.cli import table_files, workbook

PLACES = {
    "007": (-0.09, 51.51),
    "=1+1": (-0.03, 51.52),
    "#N/A": (0.01, 51.54),
    'Zürich; "HB"\x01_x0041_': (8.54, 47.38),
}
FORMATS = ["csv", "xlsx", "parquet", "geojson"]
SHEET = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"


def save_town(places=PLACES, geographic=True, zone="Europe/London", graph=nx.Graph):
    """Write a model and counts whose last hours repeat as the clocks go back, and return them."""
    network = nx.path_graph(places, graph)
    network.graph["geographic"] = geographic
    nx.set_node_attributes(network, {name: at for name, at in places.items() if at}, "pos")
    G = fg.transport_graph(network, [1, 1.2], fg.Poisson(50.0))
    y = fg.simulate(G, 30, seed=0).observations
    y.index = pd.date_range("2024-10-25 20:00", periods=30, freq="h", tz=zone, name="time")
    y.iloc[10:16, 1] = 0
    y.to_csv("counts.csv")
    fg.save(G, "model.json")
    return G, y


def rows_of_a_sheet(path):
    """Read a workbook's XML as ECMA-376 describes it. Text is a str, and a number a float."""
    with zipfile.ZipFile(path) as book:
        sheet = ElementTree.fromstring(book.read("xl/worksheets/sheet1.xml"))
    assert sheet.find(f".//{SHEET}f") is None, "there is a formula"
    for row in sheet.iter(f"{SHEET}row"):
        values = {}
        for cell in row:
            text = "".join(cell.itertext())
            column = ord(cell.get("r")[0]) - ord("A")
            if cell.get("t") == "inlineStr":
                values[column] = re.sub("_x([0-9A-F]{4})_", lambda m: chr(int(m[1], 16)), text)
            else:
                values[column] = float(text)
        yield [values.get(column) for column in range(max(values) + 1)]


def features(path):
    collection = json.loads(Path(path).read_bytes().decode("utf-8"), parse_constant=pytest.fail)
    assert set(collection) == {"type", "features"}
    assert collection["type"] == "FeatureCollection"
    assert all(feature["type"] == "Feature" for feature in collection["features"])
    return collection["features"]


def read_back(path):
    """Return a file's columns, as lists."""
    if path.endswith(".parquet"):
        return pytest.importorskip("polars").read_parquet(path).to_dict(as_series=False)
    if path.endswith(".geojson"):
        rows = [feature["properties"] for feature in features(path)]
        return {name: [row[name] for row in rows] for name in rows[0]}
    if path.endswith(".xlsx"):
        header, *rows = rows_of_a_sheet(path)
    else:
        with open(path, encoding="utf-8", newline="") as file:
            fields = list(csv.reader(file))
        assert not any(re.match(r"[\s\x00-\x1f]*[=+@]", text) for row in fields for text in row)
        header, *rows = [[text.removeprefix("'") for text in row] for row in fields]
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))


def clock_and_offset(times):
    return [pd.Timestamp(time).isoformat() for time in times]


def assert_same_numbers(written, expected):
    np.testing.assert_allclose(np.array(written, float), np.asarray(expected, float), rtol=1e-15)


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_long_forecast_keeps_its_names_times_and_numbers(run, suffix):
    G, y = save_town()
    line = "forecast model.json counts.csv --steps 3 --level 0.9 --timezone Europe/London --long"
    assert run(f"{line} -o next.{suffix}").status == 0
    table = read_back(f"next.{suffix}")
    ahead = fg.forecast(G, y, 3)
    assert list(table) == ["time", "factor", "station", "flow", "mean", "lower", "upper"]
    assert table["factor"] == list(y.columns) * 3
    assert table["station"] == list(PLACES) * 6
    assert table["flow"] == (["in"] * 4 + ["out"] * 4) * 3
    assert clock_and_offset(table["time"]) == clock_and_offset(ahead.mean.index.repeat(8))
    lower, upper = ahead.interval(0.9)
    for name, values in {"mean": ahead.mean, "lower": lower, "upper": upper}.items():
        assert_same_numbers(table[name], values.stack())


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_wide_table_has_a_column_for_each_segment_and_both_repeated_hours(run, suffix):
    G, y = save_town()
    y = y.shift(3, freq="h")
    y.to_csv("counts.csv")
    run(f"smooth model.json counts.csv --timezone Europe/London -o states.{suffix}")
    table = read_back(f"states.{suffix}")
    times = table.pop("time")
    assert clock_and_offset(times) == clock_and_offset(y.index)
    assert {"2024-10-27T01:00:00+01:00", "2024-10-27T01:00:00+00:00"} < {*clock_and_offset(times)}
    if suffix == "parquet":
        assert str(times[0].tzinfo) == "Europe/London"
    expected = fg.smooth(G, y).mean()
    assert list(table) == list(expected.columns)
    assert_same_numbers(list(table.values()), expected.T)


@pytest.mark.parametrize("suffix", FORMATS)
def test_anomalies_are_those_of_the_library(run, suffix):
    G, y = save_town()
    line = "anomalies model.json counts.csv --timezone Europe/London --rate 0.05 --long"
    assert run(f"{line} -o odd.{suffix}").status == 0
    table = read_back(f"odd.{suffix}")
    episodes = fg.anomalies(G, y, rate=0.05)
    assert len(episodes) > len(fg.anomalies(G, y))
    assert [table[name][0] for name in ("station", "flow", "kind")] == ["=1+1", "in", "low"]
    assert table["factor"] == list(episodes["factor"])
    for name in ("start", "end"):
        assert clock_and_offset(table[name]) == clock_and_offset(episodes[name])
    for name in ("observed", "expected", "probability", "surprise", "importance"):
        assert_same_numbers(table[name], episodes[name])


def test_no_anomaly_gives_a_table_with_no_rows(run):
    G, y = save_town()
    y.iloc[:8].to_csv("counts.csv")
    header = list(fg.anomalies(G, y).columns)
    line = "anomalies model.json counts.csv --rate 1e-9"
    assert run(line).out == ",".join(header) + "\n"
    for suffix in FORMATS[1:]:
        assert run(f"{line} -o none.{suffix}").status == 0
    assert list(rows_of_a_sheet("none.xlsx")) == [header]
    assert read_back("none.parquet") == {name: [] for name in header}
    assert features("none.geojson") == []


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_long_scores_have_a_row_for_each(run, suffix):
    G, y = save_town()
    run(f"evaluate model.json counts.csv --start 26 --horizons 1 2 --long -o scores.{suffix}")
    scores = fg.evaluate(G, y, 26, horizons=[1, 2])
    if suffix == "xlsx":
        header, *rows = rows_of_a_sheet("scores.xlsx")
    else:
        table = read_back(f"scores.{suffix}")
        header, rows = list(table), list(zip(*table.values(), strict=True))
    assert header == ["method", "horizon", "score", "value"]
    assert len(rows) == scores.size
    for method, horizon, score, *value in rows:
        written = np.nan if value in ([], [""], [None]) else value[0]
        assert_same_numbers(written, scores.loc[(method, int(horizon)), score])


def test_a_wide_map_has_a_point_for_each_factor_and_a_property_for_each_time(run):
    G, y = save_town(zone=None)
    run("forecast model.json counts.csv --steps 2 --level 0.9 -o next.GeoJSON")
    ahead = fg.forecast(G, y, 2)
    for feature, factor in zip(features("next.GeoJSON"), y.columns, strict=True):
        properties = feature["properties"]
        place = list(PLACES[properties["station"]])
        assert feature["geometry"] == {"type": "Point", "coordinates": place}
        assert properties["2024-10-27T03:00:00"] == ahead.mean[factor].iloc[1]
        assert properties["2024-10-27T02:00:00 upper"] == ahead.interval(0.9)[1][factor].iloc[0]


@pytest.mark.parametrize("command", ["smooth", "diagnose"])
def test_segments_are_lines_and_what_has_no_position_is_named(run, command):
    places = {"A": (178.0, -17.0), "B": (179.0, -16.0), "C": (-177.0, -12.0), "D": None}
    save_town(places, graph=nx.DiGraph)
    ending = run(f"{command} model.json counts.csv -o map.geojson -q")
    shapes = {each["properties"]["segment"]: each["geometry"] for each in features("map.geojson")}
    assert shapes["A->B"] == {"type": "LineString", "coordinates": [[178, -17], [179, -16]]}
    halves = [[[179, -16], [180, -15]], [[-180, -15], [-177, -12]]]
    assert shapes["B->C"] == {"type": "MultiLineString", "coordinates": halves}
    assert shapes["->A"] == {"type": "Point", "coordinates": [178, -17]}
    assert shapes["C->D"] is None
    assert re.search("warning: .*no position.*'C->D'", ending.err)


def test_a_group_is_its_stations_and_an_added_link_breaks_nothing(run):
    save_town()
    line = "forecast model.json counts.csv --steps 1 --add 007 '#N/A'"
    run(f"{line} --group =west '007:*' =1+1:in -o total.geojson")
    [feature] = features("total.geojson")
    assert feature["properties"]["group"] == "=west"
    points = [list(PLACES["007"]), list(PLACES["=1+1"])]
    assert feature["geometry"] == {"type": "MultiPoint", "coordinates": points}


@pytest.mark.parametrize(
    ("geographic", "words"), [(False, "a plain x and y"), (True, "has the position (53")]
)
def test_positions_that_are_not_degrees_are_refused_before_the_work(run, geographic, words):
    save_town({"A": (530000, 180000), "B": (531000, 181000)}, geographic)
    ending = run("predict model.json counts.csv -o next.geojson")
    [message] = ending.err.splitlines()
    assert ending.status == 1
    assert words in message


def test_a_workbook_has_real_dates_and_keeps_any_text():
    texts = [" a ", "a\r\nb\tc", "\x00=1", "_x000D_", "_x0041\x01", "1e5", "TRUE", "-3", "\uffff"]
    table = pd.DataFrame({"=name": texts, "time": dt.datetime(2024, 1, 1, 12), "score": -np.inf})
    file = io.BytesIO()
    workbook.write_workbook(table, file, "sheet")
    assert list(rows_of_a_sheet(file)) == [list(table), *([t, 45292.5, "-inf"] for t in texts)]


def test_what_a_format_cannot_hold_is_refused_and_the_old_file_stays(run, monkeypatch):
    save_town()
    for name in ("old.xlsx", "old.parquet"):
        Path(name).write_text("old")
    monkeypatch.setattr(workbook, "_MOST_ROWS", 30)
    assert "this table has 31" in run("predict model.json counts.csv -o old.xlsx").err
    line = "forecast model.json counts.csv --steps 1 --group time '*' -o old.parquet"
    assert "two columns called 'time'. Add --long" in run(line).err
    monkeypatch.setattr(table_files, "find_spec", lambda name: None)
    assert "fgfilter[parquet]" in run("predict absent.json counts.csv -o old.parquet").err
    assert Path("old.xlsx").read_text() == Path("old.parquet").read_text() == "old"


def test_any_other_suffix_gives_csv_with_a_warning_if_it_misleads(run, town):
    printed = run("predict model.json counts.csv").out
    assert run("predict model.json counts.csv -o out.txt -q").err == ""
    assert "out.json will hold CSV" in run("predict model.json counts.csv -o out.json -q").err
    assert Path("out.txt").read_text("utf-8") == Path("out.json").read_text("utf-8") == printed


def test_seed_and_sweeps_reach_the_sampler(run, town):
    G, y = town
    table = run("smooth model.json counts.csv --method gibbs --sweeps 8 --seed 5").table
    assert np.array_equal(table, fg.smooth(G, y, method="gibbs", sweeps=8, seed=5).mean())
    assert not np.array_equal(table, fg.smooth(G, y, method="gibbs", sweeps=8).mean())


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("graph", "log-likelihood"),
        ("gibbs", "log density with the sampled paths"),
        ("structured", "lower bound on the log-likelihood"),
    ],
)
def test_the_history_of_a_fit_is_called_what_it_is(run, town, method, name):
    said = run(f"fit net.graphml counts.csv -o m.json --method {method} --max-iter 2").err
    assert f"at iteration 2, {name} -" in said
    result = fg.fit(*town, method=method, max_iter=2)
    label = fg.plot.history(result, ax=Figure().subplots()).get_ylabel()
    assert label == name.capitalize()
