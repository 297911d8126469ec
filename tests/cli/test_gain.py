"""Seasons, memory, holidays, covariates, exposure and scores, from the command line."""

import datetime as dt
import io
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fgfilter as fg

FIT = "fit net.graphml counts.csv -o model.json --max-iter 2"
KNOWN = "--covariates weather.csv --exposure gates.csv"
RAIN = -0.2


@pytest.fixture
def city(run):
    """Write two weeks of hourly counts, and the rain and the gates for a day longer."""
    rng = np.random.default_rng(0)
    nx.write_graphml(nx.path_graph(["Bank", "Bow", "Oval"]), "net.graphml")
    G = fg.transport_graph(fg.read_network("net.graphml"))
    times = pd.date_range("2024-03-04", periods=15 * 24, freq="h", name="time")
    weather = pd.DataFrame({"rain": rng.normal(size=len(times)).round(2)}, times)
    gates = pd.DataFrame({"Bow:in": rng.choice([0.5, 1.0], len(times))}, times)
    usual = 60 - 50 * np.cos(2 * np.pi * times.hour.to_numpy() / 24)
    factors = [node for node, emission in G.nodes(data="emission") if emission]
    means = pd.DataFrame(dict.fromkeys(factors, usual * np.exp(RAIN * weather["rain"])))
    means["Bow:in"] *= gates["Bow:in"]
    y = pd.DataFrame(rng.poisson(means), times, factors).iloc[:-24]
    for name, table in {"counts": y, "weather": weather, "gates": gates}.items():
        table.to_csv(f"{name}.csv")
    return G, y, {"covariates": weather, "exposure": gates}


def test_every_command_gives_the_numbers_that_python_does(run, city):
    G, y, known = city
    ending = run(f"{FIT} --season auto --memory --holidays 2024-03-08 {KNOWN}")
    assert ending.status == 0, ending.err
    options = {"season": "auto", "memory": True, "holidays": ["2024-03-08"], "max_iter": 2}
    G = fg.fit(G, y, **options, **known).model
    assert fg.load("model.json").graph["gain"] == G.graph["gain"]
    files = f"model.json counts.csv {KNOWN}"
    assert_array_equal(run(f"predict {files}").table, fg.predict(G, y, **known).mean)
    assert_array_equal(run(f"smooth {files}").table, fg.smooth(G, y, **known).mean())
    ahead = fg.forecast(G, y, 24, **known).mean
    assert_array_equal(run(f"forecast {files} --steps 24").table, ahead)

    expected = fg.evaluate(G, y, 12 * 24, (1, 3), 0.8, **known)
    for start in ("2024-03-16", "288"):
        out = run(f"evaluate {files} --start {start} --horizons 1 3 --level 0.8").out
        assert out.startswith("method,horizon,rmse,mae,coverage,log_score\nmodel,1,")
        scores = pd.read_csv(io.StringIO(out), index_col=[0, 1])
        assert list(scores.index) == list(expected.index)
        assert_allclose(scores, expected, rtol=1e-12)


def test_fit_tells_the_season_and_the_effect_of_rain(run, city):
    err = run(f"{FIT} --season auto {KNOWN}").err
    assert "Found a daily pattern" in err
    median = re.search(r"Covariate 'rain': median coefficient (\S+)", err)[1]
    assert float(median) == pytest.approx(RAIN, abs=0.02)


def test_fit_tells_when_there_is_no_cycle(run, town):
    assert "Found no cycle" in run(f"{FIT} --season auto").err


def test_a_daily_cycle_without_a_season_is_warned_of_with_the_flag(run, city):
    [line] = run(f"{FIT} --tol 0 -q").err.splitlines()
    assert line.startswith("fgfilter: warning: ")
    assert "--season auto" in line


@pytest.mark.parametrize(
    ("flags", "days"),
    [
        ("--holidays 2024-03-08,2024-03-11", [8, 11]),
        ("--holidays feasts.txt --dayfirst", [5, 6]),
        ("--holidays feasts.txt --dayfirst --holidays 2024-03-08", [5, 6, 8]),
        ("--holidays gb-eng", None),
    ],
)
def test_the_model_keeps_its_holidays(run, city, flags, days):
    Path("feasts.txt").write_text("05/03/2024\n06/03/2024\n")
    assert run(f"{FIT} --season auto {flags}").status == 0
    expected = tuple(dt.date(2024, 3, day) for day in days) if days else "GB-ENG"
    assert fg.load("model.json").graph["gain"].holidays == expected


def test_nights_may_be_left_out_of_every_file(run, city):
    _, y, known = city
    tables = {"counts": y, "weather": known["covariates"], "gates": known["exposure"]}
    for name, table in tables.items():
        table[table.index.hour >= 5].to_csv(f"{name}.csv")
    ending = run(f"{FIT} --season auto {KNOWN} --timezone Europe/Paris")
    assert ending.status == 0, ending.err
    learnt = fg.load("model.json").graph["gain"].coefficients["rain"]
    assert learnt.to_numpy() == pytest.approx(RAIN, abs=0.03)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"forecast model.json counts.csv {KNOWN} --steps 25", "2024-03-19 00:00"),
        ("predict model.json counts.csv --exposure gates.csv", "--covariates"),
        ("predict model.json counts.csv --covariates weather.csv", "--exposure"),
        (f"predict model.json counts.csv {KNOWN} -o weather.csv", "is an input"),
        (f"evaluate model.json counts.csv {KNOWN} --start 2025-01-01", "Give --start a time"),
        (f"{FIT} --season auto --holidays feasts.csv", "no file 'feasts.csv'"),
        (f"{FIT} --season auto --holidays 08/03/2024", "written as 2024-12-25"),
        (f"{FIT} --season auto --holidays XX", "--holidays XX is no country"),
        (f"{FIT} --season auto --holidays CN --holidays 2024-03-08", "alone"),
    ],
)
def test_a_mistake_gives_one_line(run, city, line, words):
    run(f"{FIT} --season auto {KNOWN}")
    status, out, err = run(f"{line} -q")
    [message] = err.splitlines()
    assert (status, out) == (1, "")
    assert words in message


def test_a_fit_says_whether_it_reached_a_plateau_or_the_last_iteration(run, city):
    assert "Reached --max-iter at iteration 2" in run(f"{FIT} --season auto").err
    assert "Reached a plateau" in run(f"{FIT} --season auto --max-iter 100").err
