"""Find the working days that look like a day of rest, for a report that was given no holidays."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...data.wall_clock import local_dates, scheduled_times, time_of_day
from ...gain.public_calendars import SATURDAY

_LEAST_WORKING_DAYS = 5

_NEARER = 2.0
"""A day off is this many times nearer to a day of rest than to a working day."""

_USUAL_WEEKEND_FAVOUR = 1.5
"""Another weekend must stand this many times as far apart as Saturday and Sunday do."""

_HABIT = 3
"""From this many examples on, a day of the week that stands apart is no run of holidays."""


def days_off(y: pd.DataFrame) -> list[str]:
    """Return the dates of the working days that have the shape of one of the `days_of_rest`.

    A day of rest counts only if it stands far from the working days, by the scatter among those.
    """
    rest = days_of_rest(y)
    if not rest:
        return []
    days = _whole_days(y)
    working = days[~days.index.day_of_week.isin(rest)]
    if len(working) < _LEAST_WORKING_DAYS:
        return []
    to_work = _distances(working, working.median())
    is_off = np.zeros(len(working), dtype=bool)
    for weekday in rest:
        to_rest = _distances(working, days[days.index.day_of_week == weekday].median())
        if to_rest.median() > _NEARER**2 * to_work.median():
            is_off |= (_NEARER * to_rest < to_work).to_numpy()
    return list(working.index[is_off].strftime("%Y-%m-%d"))


def days_of_rest(y: pd.DataFrame) -> list[int]:
    """Return the days of the week, with Monday as 0, that differ most from the usual day.

    A day that was seen once or twice may have been a holiday or a strike. It counts only as part of
    the weekend, which is the two days in a row that differ most.
    """
    if not isinstance(y.index, pd.DatetimeIndex):
        return []
    days = _whole_days(y)
    # Each day is compared with the four weeks on either side, which takes out trends.
    usual = days.rolling("57D", center=True).median()
    by_weekday = _distances(days, usual).groupby(days.index.day_of_week)
    # A day of rest stands apart in three weeks out of four.
    apart = by_weekday.quantile(0.25, interpolation="lower").reindex(range(7)).fillna(0).to_numpy()
    with_next_day = apart + np.roll(apart, -1)
    with_next_day[SATURDAY] *= _USUAL_WEEKEND_FAVOUR
    first = with_next_day.argmax()
    in_weekend = np.isin(range(7), [first, (first + 1) % 7])
    is_habit = by_weekday.size().reindex(range(7), fill_value=0).to_numpy() >= _HABIT
    candidates = np.where(in_weekend | is_habit, apart, 0.0)
    return np.flatnonzero(_NEARER * candidates > candidates.max()).tolist()


def _whole_days(y: pd.DataFrame) -> pd.DataFrame:
    """Return the root of the mean count, with a row for each date and a column for each time."""
    times = scheduled_times(y.index)
    levels = np.sqrt(y.mean(axis=1).clip(lower=0))
    days = levels.groupby([local_dates(times), time_of_day(times)]).mean().unstack()
    return days[days.count(axis=1) >= 0.9 * days.count(axis=1).max()]


def _distances(days: pd.DataFrame, usual: pd.Series | pd.DataFrame) -> pd.Series:
    return np.sqrt(((days - usual) ** 2).mean(axis=1))
