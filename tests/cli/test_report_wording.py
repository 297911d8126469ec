"""What a report says of time: durations, days that were never seen, and days of rest."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg
from fgfilter.cli.durations import duration
from fgfilter.cli.report.days_off import days_of_rest, days_off
from fgfilter.cli.report.sentences import row_labels, span, verdict
from fgfilter.cli.seasons import season_in_words, unseen_days
from fgfilter.data.periods import parse_period
from fgfilter.data.wall_clock import on_clocks_of
from tests.gain.cities import city


@pytest.mark.parametrize(
    ("rows", "step", "words"),
    [
        (1, "10min", "10 minutes"),
        (144, "10min", "a day"),
        (9, "10min", "90 minutes"),
        (1, "28D", "4 weeks"),
        (4, "31D", "4 months"),
        (1, "91D", "3 months"),
        (4, "365D", "4 years"),
        (1, "20ms", "20 milliseconds"),
        (1, "617s", "about 10 minutes"),
        (206, "7min", "about a day"),
    ],
)
def test_a_duration_is_in_the_datas_own_unit(rows, step, words):
    assert duration(rows, pd.Timedelta(step)) == words


@pytest.mark.parametrize("months", ["MS", "3MS", "P1M", "P1M2D"])
def test_months_are_neither_milliseconds_nor_minutes(months):
    assert parse_period(months) is None
    assert parse_period("PT1M") == pd.Timedelta(minutes=1)


def test_days_are_labelled_by_their_dates_though_one_has_no_midnight():
    days = on_clocks_of(pd.date_range("2024-09-07", periods=2), "America/Santiago")
    assert row_labels(days) == ["Sat 2024-09-07", "Sun 2024-09-08"]
    assert span(days) == "Sat 2024-09-07 to Sun 2024-09-08"
    assert span(pd.date_range("2024-01-01", periods=3, freq="MS")) == "2024-01-01 to 2024-03-01"


def test_errors_that_read_the_same_are_not_called_a_win():
    scores = pd.DataFrame({"rmse": [26.641, 26.643]}, ["model", "profile"])
    wins, sentence = verdict(scores, "a day ahead")
    assert not wins
    assert "equals the model" in sentence


def hours(count):
    return pd.DataFrame({"a": 1.0}, pd.date_range("2024-03-04", periods=count, freq="h"))


def test_nothing_is_claimed_of_days_that_were_not_seen():
    G = nx.Graph()
    G.add_node("a", emission=fg.Poisson(1.0, season=fg.Season([1, 1, 1, 2, 3, 3, 3], "7D")))
    found = "Found a weekly pattern, in which Monday to Wednesday are alike"
    assert season_in_words(G, hours(96)) == f"{found}."
    assert season_in_words(G, hours(168)) == f"{found}, as are Friday to Sunday."
    assert next(unseen_days(hours(96))).startswith(
        "No Friday was seen, nor any Saturday or Sunday."
    )
    assert next(unseen_days(hours(123))).startswith("Only part of a Saturday was seen. No Sunday")
    assert list(unseen_days(hours(96), among=[0])) == list(unseen_days(hours(168))) == []


@pytest.mark.parametrize("days", [12, 28])
@pytest.mark.parametrize(("earlier", "rest"), [(0, [5, 6]), (1, [4, 5]), (2, [3, 4])])
def test_days_off_are_like_the_days_of_rest_that_the_counts_show(days, earlier, rest):
    _, y, _ = city(days, sundays=["2024-04-08"])
    y.loc["2024-04-10"] *= 0.02
    y.index -= pd.Timedelta(days=earlier)
    assert days_of_rest(y) == rest
    assert days_off(y) == [f"2024-04-0{8 - earlier}"]


def test_one_day_of_rest_is_found_in_daily_counts_across_a_skipped_midnight():
    dates = pd.date_range("2024-04-01", periods=42)
    is_off = (dates.day_of_week == 4) | (dates == "2024-05-01")
    counts = np.random.default_rng(0).poisson(np.where(is_off, 400, 1000))
    y = pd.DataFrame({"a": counts}, on_clocks_of(dates, "Africa/Cairo"))
    assert days_of_rest(y) == [4]
    assert days_off(y) == ["2024-05-01"]
