"""Totals by day and by week, where a day has no midnight, or two."""

import pandas as pd
import pytest

from fgfilter.forecasting.totals.periods import periods_of
from tests.test_wall_clock import CHANGES, around, first_of_each


@pytest.mark.parametrize(("zone", "date"), CHANGES)
def test_a_day_holds_the_rows_of_its_date(zone, date):
    instants = around(zone, date, "30min", 2, 4)
    starts = first_of_each(instants, "D")
    for first, end in zip(starts[:3], starts[2:5], strict=True):
        times = instants[(instants >= first) & (instants < end)]
        days = periods_of(times, "1D")
        assert list(days.labels) == list(first_of_each(times, "D"))
        assert list(days.sizes) == list(pd.Series(times.date).value_counts(sort=False))
        assert days.whole.all()
        assert periods_of(times, "6h").labels[0] == first


def test_a_week_of_daily_rows_is_whole_though_its_last_day_is_long():
    days = first_of_each(around("America/Havana", "2024-11-03", "h", 6, 1), "D")
    week = periods_of(days, "W")
    assert (list(week.labels), list(week.sizes), list(week.whole)) == ([days[-1]], [7], [True])
