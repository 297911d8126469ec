"""Holidays and other days off, and the day of the week that a season treats each day as."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.calendars import DAY, WEEK
from ..data.observations import Observations
from ..data.timeline import zone_name
from ..errors import ModelError, described
from .public_calendars import (
    SATURDAY,
    SUNDAY,
    Calendar,
    Weekend,
    calendar_of,
    is_calendar,
    read_calendar,
)
from .season import Clock, Season, local_times
from .stored import check_fields
from .zones import is_utc

_MIDWEEK_FIRST = (2, 1, 3, 0, 4, 5, 6)
"""A day that is worked out of turn is treated as the first of these that is not a weekend day."""

_CALENDAR_FIELDS = [field.name for field in fields(Calendar)]

Occasion = tuple[str, str]
"""A kind of day ("holiday", "weekend holiday" or "working weekend"), and the holiday's name."""


class Days(NamedTuple):
    """What a calendar says of some days.

    Attributes
    ----------
    weekdays : the day of the week that each is treated as.
    occasions : by its position, each day that is a holiday or a working weekend day.
    """

    weekdays: np.ndarray
    occasions: dict[int, Occasion]


@dataclass(frozen=True)
class Holidays:
    """The days off of a model.

    Attributes
    ----------
    source : a country's code, whose calendar is looked up when needed, or dates, or a calendar.
    weekend : the weekend of the week that the seasons describe, if `fit` has settled it.
    """

    source: str | tuple[dt.date, ...] | Calendar
    weekend: Weekend | None = None

    def __bool__(self) -> bool:
        return bool(self.source)

    @property
    def listed(self) -> str | tuple[dt.date, ...]:
        """The country's code, or else the dates."""
        return self.source.dates if isinstance(self.source, Calendar) else self.source

    @property
    def has_calendar(self) -> bool:
        """Whether more is known than a list of dates."""
        return not isinstance(self.source, tuple)

    @property
    def argument(self) -> Any:
        """Plain data from which `read_holidays` makes the same source."""
        if isinstance(self.source, Calendar):
            return {name: getattr(self.source, name) for name in _CALENDAR_FIELDS}
        return self.source

    @cached_property
    def zone(self) -> str | None:
        """The time zone of the place, if it is known."""
        return self._calendar(np.array(["2001-01-01"], "datetime64[D]")).zone

    def local(self, clock: Clock) -> Clock:
        """Return a clock that keeps the place's own time, in place of one that keeps UTC."""
        if splits_utc_days(clock) and self.zone:
            return clock._replace(zone=self.zone)
        return clock

    def usual_weekend(self, days: np.ndarray) -> Weekend:
        """Return the weekend that the calendar gives to most of some days."""
        calendar = self._calendar(days)
        return calendar.weekends[np.bincount(calendar.eras(days)).argmax()][1] or (SUNDAY,)

    def describe(self, days: np.ndarray) -> Days:
        """Return what the calendar says of some days, which are datetime64[D]."""
        weekdays = weekdays_of(days)
        treated = weekdays.copy()
        occasions: dict[int, Occasion] = {}
        if not len(days):
            return Days(treated, occasions)
        calendar = self._calendar(days)
        weekends = [weekend for _, weekend in calendar.weekends]
        weekends = weekends or [self.weekend or (SATURDAY, SUNDAY)]
        eras = calendar.eras(days)
        is_marked = np.isin(days, calendar.marked_days)
        for era in np.unique(eras):
            weekend = weekends[era]
            modelled = self.weekend or weekend or (SUNDAY,)
            in_era = eras == era
            treated[in_era] = _matching_weekdays(weekend, modelled)[weekdays[in_era]]
            for at in np.flatnonzero(in_era & is_marked).tolist():
                name = calendar.marked[days[at].item()]
                if name is None:
                    treated[at] = _midweek(modelled)
                    occasions[at] = ("working weekend", "")
                else:
                    treated[at] = modelled[-1]
                    kind = "weekend holiday" if weekdays[at] in weekend else "holiday"
                    occasions[at] = (kind, name)
        return Days(treated, occasions)

    def as_data(self) -> dict[str, Any] | None:
        """Return what must be stored beside `listed`, if anything."""
        details = self.argument if isinstance(self.source, Calendar) else {}
        details.pop("dates", None)
        if self.weekend is not None:
            details["weekend"] = self.weekend
        return details or None

    @classmethod
    def from_data(cls, listed: Any, details: Any) -> Holidays | None:
        """Return the holidays that `listed` and `as_data` described, or raise a ValueError."""
        if listed is None:
            return None
        details = dict(details or {})
        weekend = details.pop("weekend", None)
        if weekend is not None and not _checked_weekend(weekend):
            raise ValueError("the weekend of its calendar has no days")
        if details:
            return cls(_checked_calendar(details | {"dates": listed}), weekend)
        return cls(read_holidays(listed).source, weekend)

    def _calendar(self, days: np.ndarray) -> Calendar:
        if isinstance(self.source, str):
            return calendar_of(self.source, days.min().item().year, days.max().item().year)
        return self.source if isinstance(self.source, Calendar) else self._of_dates

    @cached_property
    def _of_dates(self) -> Calendar:
        """A calendar in which the same date of different years is the same holiday."""
        assert isinstance(self.source, tuple)
        return Calendar(self.source, tuple(f"{day:%m-%d}" for day in self.source))


def read_holidays(given: Any) -> Holidays:
    """Check a country code such as "CN" or "GB-ENG", a calendar of `holidays`, or some dates."""
    if isinstance(given, Holidays):
        return given
    if isinstance(given, str) and not given.strip()[:1].isdigit():
        code = given.strip().upper().replace("_", "-")
        calendar_of(code, 2001, 2001)  # Any year serves to check the code.
        return Holidays(code)
    if is_calendar(given):
        return Holidays(read_calendar(given))
    if isinstance(given, dict) and given.keys() == set(_CALENDAR_FIELDS):
        return Holidays(_checked_calendar(given))
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return Holidays(tuple(sorted(set(map(_date, given if several else [given])))))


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


def _checked_calendar(data: dict[str, Any]) -> Calendar:
    check_fields("calendar", data, _CALENDAR_FIELDS)
    calendar = Calendar(
        tuple(data["dates"]),
        tuple(map(str, data["names"])),
        tuple(data["working"]),
        tuple((start, _checked_weekend(days)) for start, days in data["weekends"]),
        Season(np.ones(1), timezone=data["zone"]).timezone,  # A season checks its zone.
    )
    dates = (*calendar.dates, *calendar.working, *(start for start, _ in calendar.weekends))
    complete = calendar.weekends and len(calendar.dates) == len(calendar.names)
    if not (complete and all(type(day) is dt.date for day in dates)):
        raise ValueError("a calendar needs dates, a name for each holiday, and a weekend")
    return calendar


def _checked_weekend(days: Any) -> Weekend:
    if not (isinstance(days, tuple) and all(type(day) is int and 0 <= day < 7 for day in days)):
        raise ValueError("a weekend must be a tuple of weekdays, from 0 to 6")
    return days


def _midweek(weekend: Weekend) -> int:
    return min(_MIDWEEK_FIRST, key=weekend.__contains__)


def _matching_weekdays(weekend: Weekend, modelled: Weekend) -> np.ndarray:
    """Return, for each day of a week with one weekend, its like in a week with another."""
    matching = np.arange(7)
    if weekend != modelled:
        matching[list(modelled)] = _midweek(modelled)
        matching[list(weekend)] = modelled[0]
        matching[list(weekend[-1:])] = modelled[-1]
    return matching


def splits_utc_days(clock: Clock) -> bool:
    """Whether a clock keeps UTC and has several rows a day. A daily row's label is its date."""
    return is_utc(clock.zone) and clock.pace is not None and clock.pace < DAY


def weekdays_of(days: np.ndarray) -> np.ndarray:
    """Return the day of the week of some datetime64[D], with Monday as 0."""
    return (days.astype(np.int64) + 3) % 7  # Day 0, 1 January 1970, was a Thursday.


def local_days(clock: Clock, rows: Observations, holidays: Holidays) -> np.ndarray:
    """Return the date of each row where the holidays are kept, as datetime64[D]."""
    clock = holidays.local(clock._replace(zone=clock.zone or zone_name(rows.index)))
    return local_times(rows.index, WEEK, clock.zone).to_numpy().astype("datetime64[D]")


def phases(clock: Clock, rows: Observations, holidays: Any) -> np.ndarray:
    """Return the phase of each row. In a weekly cycle, it is that of the day it is treated as.

    `holidays` is None, or anything that `read_holidays` takes.
    """
    in_cycle = clock.ticks(rows) % clock.length
    if not holidays or clock.period != WEEK:
        return in_cycle
    holidays = read_holidays(holidays)
    days, day_of_row = np.unique(local_days(clock, rows, holidays), return_inverse=True)
    shifts = holidays.describe(days).weekdays - weekdays_of(days)
    return (in_cycle + shifts[day_of_row] * clock.length // 7) % clock.length
