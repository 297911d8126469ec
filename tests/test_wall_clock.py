"""Local days that lack a midnight, or an hour, or that have one twice."""

import pandas as pd
import pytest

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
