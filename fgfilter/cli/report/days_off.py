"""Find the working days whose counts look like a Sunday's, for a report that has no holidays."""

from __future__ import annotations

import numpy as np
import pandas as pd

_LEAST_WORKING_DAYS = 5

_NEARER = 2.0
"""A day off is this many times nearer to a Sunday than to a working day."""


def days_off(y: pd.DataFrame) -> list[str]:
    """Return the dates, from Monday to Friday, that have the shape of a Sunday.

    Days are compared by the mean over all the columns at each time of day. Nothing is found
    unless the usual Sunday stands far from the working days, by the scatter among those.
    """
    if not isinstance(y.index, pd.DatetimeIndex):
        return []
    times = y.index.tz_localize(None)
    levels = np.sqrt(y.mean(axis=1).clip(lower=0))
    days = levels.groupby([times.normalize(), times - times.normalize()]).mean().unstack()
    days = days[days.count(axis=1) >= 0.9 * days.count(axis=1).max()]
    working, sundays = days[days.index.day_of_week < 5], days[days.index.day_of_week == 6]
    if len(working) < _LEAST_WORKING_DAYS or sundays.empty:
        return []
    to_work, to_rest = (
        np.sqrt(((working - usual.median()) ** 2).mean(axis=1)) for usual in (working, sundays)
    )
    if not to_rest.median() > _NEARER**2 * to_work.median():
        return []
    return list(working.index[_NEARER * to_rest < to_work].strftime("%Y-%m-%d"))
