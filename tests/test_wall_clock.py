"""Local days that lack a midnight, or an hour, or that have one twice."""

import networkx as nx
import pandas as pd
import pytest

import fgfilter as fg
from fgfilter.data.timeline import following
from fgfilter.data.wall_clock import day_starts, on_clocks_of

CHANGES = [
    ("Europe/Berlin", "2024-03-31"),
    ("Europe/Dublin", "2024-10-27"),
    ("America/Santiago", "2024-09-08"),
    ("America/Santiago", "2024-04-07"),
    ("Africa/Cairo", "2024-04-26"),
    ("America/Havana", "2024-11-03"),
    ("Australia/Lord_Howe", "2024-10-06"),
    ("Australia/Lord_Howe", "2024-04-07"),
    ("Antarctica/Troll", "2024-03-31"),
    ("Pacific/Apia", "2011-12-30"),
]


def around(zone, date, step, before, after):
    """Return every instant, a step apart, from some days before a date until some days after."""
    start = (pd.Timestamp(date) - pd.Timedelta(days=before)).tz_localize(zone).tz_convert("UTC")
    end = start + pd.Timedelta(days=before + after)
    return pd.DatetimeIndex(pd.date_range(start, end, freq=step).tz_convert(zone), freq=None)


@pytest.mark.parametrize(("zone", "date"), CHANGES)
def test_a_wall_time_is_the_first_instant_that_reaches_it(zone, date):
    instants = around(zone, date, "10min", 2, 3)
    shown = instants.tz_localize(None)
    wall = pd.date_range(shown[0], shown[-1], freq="10min")
    assert list(on_clocks_of(wall, zone)) == [instants[(shown >= time).argmax()] for time in wall]


@pytest.mark.parametrize(("zone", "date"), CHANGES)
def test_a_day_starts_at_its_first_instant(zone, date):
    instants = around(zone, date, "30min", 2, 3)
    firsts = pd.Series(instants).groupby(instants.date).transform("min")
    assert list(day_starts(instants)) == list(firsts)


def first_of_each(instants, period):
    periods = instants.tz_localize(None).to_period(period)
    return instants[~periods.duplicated()]


TIMETABLES = {
    "days": lambda instants: first_of_each(instants, "D"),
    "six days a week": lambda instants: first_of_each(instants[instants.day_of_week != 2], "D"),
    "noons": lambda instants: first_of_each(instants[instants.hour == 12], "D"),
    "shut at 3": lambda instants: instants[instants.hour != 3],
    "shut at 4": lambda instants: instants[instants.hour != 4],
    "six hours": lambda instants: instants[~instants.tz_localize(None).floor("6h").duplicated()],
}


def model():
    return fg.edge_factors(
        nx.path_graph(2), fg.Poisson(5.0), states=2, transition=[[0.9, 0.1], [0.1, 0.9]]
    )


@pytest.mark.parametrize("timetable", TIMETABLES)
@pytest.mark.parametrize(("zone", "date"), CHANGES)
def test_labels_go_on_as_the_rows_would_have(zone, date, timetable):
    times = TIMETABLES[timetable](around(zone, date, "30min", 22, 8))
    change = (times.tz_localize(None) < date).sum()
    for cut in range(change - 1, change + 7, 2):
        ahead = times[cut : cut + 8]
        if len(ahead):
            assert list(following(times[:cut], len(ahead), cut, None)) == list(ahead)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("timetable", ["days", "six days a week", "shut at 4"])
@pytest.mark.parametrize(("zone", "date"), CHANGES)
def test_a_change_of_the_clocks_is_no_gap(zone, date, timetable):
    times = TIMETABLES[timetable](around(zone, date, "30min", 22, 3))
    assert fg.filter(model(), pd.DataFrame({"0--1": 4}, times)).index.equals(times)


def test_a_month_may_start_without_a_midnight():
    months = first_of_each(around("America/Asuncion", "2023-10-01", "h", 122, 95), "M")
    assert months[4].hour == 1
    for cut in (4, 5, 6):
        assert list(following(months[:cut], 2, cut, None)) == list(months[cut : cut + 2])


def test_one_daily_row_goes_on_by_its_frequency():
    day = pd.date_range("2024-09-07", periods=1, freq="D", tz="America/Santiago")
    assert list(following(day, 2, 1, None).strftime("%d %H")) == ["08 01", "09 00"]
