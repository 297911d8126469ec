"""Holidays, which a weekly season treats as Sundays."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from functools import lru_cache
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from ..data.calendars import WEEK
from ..data.observations import Observations
from ..errors import ModelError, described, suggestion
from .season import Clock, local_times

Holidays = str | tuple[dt.date, ...]

SUNDAY = 6


def read_holidays(given: Any) -> Holidays:
    """Return a checked country code, such as "CN" or "GB-ENG", or some dates in order."""
    if isinstance(given, str) and not given.strip()[:1].isdigit():
        code = given.strip().upper().replace("_", "-")
        _of_country(code, 2001)  # Any year serves to check the code.
        return code
    if (country := getattr(given, "country", None)) and not len(given):
        # A calendar of the holidays package lists only the years that it has been asked about.
        return read_holidays("-".join(filter(None, (country, given.subdiv))))
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(sorted(set(map(_date, given if several else [given]))))


def _date(given: Any) -> dt.date:
    try:
        if isinstance(given, str):
            return pd.to_datetime(given.strip(), format="ISO8601").date()
        if not (isinstance(given, Number) or pd.isna(given)):
            return pd.Timestamp(getattr(given, "start_time", given)).date()
    except (TypeError, ValueError):
        pass
    raise ModelError(
        f"holidays holds {described(given)}, which is not a date. Give dates such as '2024-12-25', "
        "or one country code such as 'GB-ENG'."
    )


@lru_cache(maxsize=256)
def _of_country(code: str, year: int) -> tuple[dt.date, ...]:
    import holidays

    country, _, region = code.partition("-")
    countries = holidays.list_supported_countries()
    if country not in countries:
        raise ModelError(
            f"holidays={code!r} is no country code. Give an ISO 3166 code such as 'CN' or "
            f"'GB-ENG', or a list of dates.{suggestion(country, countries)}"
        )
    regions = {name.upper(): name for name in countries[country]}
    if region and region not in regions:
        raise ModelError(
            f"The holidays of {country} have no region {region!r}. "
            f"It has {', '.join(regions.values()) or 'none'}."
        )
    return tuple(holidays.country_holidays(country, regions.get(region), years=year))


def on_holiday(holidays: Holidays, times: pd.DatetimeIndex) -> np.ndarray:
    """Return whether each local time falls on a holiday."""
    if isinstance(holidays, str):
        holidays = tuple(day for year in set(times.year) for day in _of_country(holidays, year))
    return np.isin(times.to_numpy().astype("datetime64[D]"), np.array(holidays, "datetime64[D]"))


def phases(clock: Clock, rows: Observations, holidays: Holidays | None) -> np.ndarray:
    """Return the phase of each row. In a weekly cycle, a holiday has those of a Sunday."""
    found = clock.ticks(rows) % clock.length
    if holidays and clock.period == WEEK:
        times = local_times(rows.index, WEEK, clock.zone)
        days = (SUNDAY - times.day_of_week.to_numpy()) * on_holiday(holidays, times)
        found = np.minimum(found + days * clock.length // 7, clock.length - 1)
    return found
