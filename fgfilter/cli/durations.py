"""Say how long some rows last, in the data's own unit of time."""

from __future__ import annotations

import pandas as pd

_UNITS = {
    "a week": pd.Timedelta(weeks=1),
    "a day": pd.Timedelta(days=1),
    "an hour": pd.Timedelta(hours=1),
    "a minute": pd.Timedelta(minutes=1),
    "a second": pd.Timedelta(seconds=1),
    "a millisecond": pd.Timedelta(milliseconds=1),
}

_MOST_SMALL_UNITS = 180
"""From this many minutes or seconds on, a length is rounded to a larger unit."""

_MONTH = pd.Timedelta(days=365.25 / 12)

_MONTH_SLACK = pd.Timedelta(days=1.5)
"""The commonest step of monthly, quarterly or yearly rows is this near to whole mean months."""


def duration(rows: int, step: pd.Timedelta | None) -> str:
    """Say how long some rows last, in the largest unit that measures them whole.

    Examples
    --------
    >>> duration(24, pd.Timedelta("1h")), duration(4, pd.Timedelta("7D")), duration(1, None)
    ('a day', '4 weeks', 'one time step')
    >>> duration(1, pd.Timedelta("31D")), duration(4, pd.Timedelta("92D"))
    ('a month', 'a year')
    """
    if step is None:
        return "one time step" if rows == 1 else f"{rows:,} time steps"
    months = round(step / _MONTH)
    if months and abs(step - months * _MONTH) < _MONTH_SLACK:
        years, rest = divmod(rows * months, 12)
        return _so_many(rows * months, "a month") if rest else _so_many(years, "a year")
    length = rows * step
    for name, unit in _UNITS.items():
        count, rest = divmod(length, unit)
        if not rest and (count < _MOST_SMALL_UNITS or unit >= _UNITS["an hour"]):
            return _so_many(count, name)
    # No unit measures it in a number that is easy to read.
    for name, unit in _UNITS.items():
        if length >= 2 * unit or abs(length / unit - 1) < 0.01:
            return f"about {_so_many(round(length / unit), name)}"
    return f"{length / _UNITS['a second']:.2g} seconds"


def _so_many(count: int, one: str) -> str:
    return one if count == 1 else f"{count:,} {one.split()[1]}s"
