"""The timetable that some rows keep to: an even step, opening hours, or days of the month.

A calendar numbers its times, so that a gap is a jump in the numbers, and the next rows are the next
numbers.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

ORIGIN = pd.Timestamp("2001-01-01")
"""Midnight at the start of a Monday."""

HOUR, DAY, WEEK = (pd.Timedelta(hours=hours) for hours in (1, 24, 168))

_LEAST_FILLED = 0.7
"""A timetable is believed only if the rows fill this share of it."""

_LONGEST_HOLIDAY = 3
"""In a timetable with closed days, up to this many absent days in a row are not called a gap."""

_MOST_SLOTS = 100_000
"""No weekly timetable is looked for if a week holds more steps than this."""


class Even(NamedTuple):
    """A time every `step`, on the wall clock if it is `local`."""

    start: pd.Timestamp
    step: pd.Timedelta
    local: bool

    def numbers(self, times: pd.DatetimeIndex) -> np.ndarray:
        """Return the number of each time."""
        return np.asarray(((_wall(times) if self.local else times) - self.start) / self.step)

    def after(self, times: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
        """Return the times that follow the last of some."""
        last = (_wall(times) if self.local else times)[-1]
        return pd.date_range(last, periods=steps + 1, freq=self.step)[1:]


class Weekly(NamedTuple):
    """The same `slots` in every week, as times since its start: business days, or opening hours."""

    slots: pd.TimedeltaIndex

    def numbers(self, times: pd.DatetimeIndex) -> np.ndarray:
        """Return the number of each time."""
        weeks, within = divmod(_wall(times) - ORIGIN, WEEK)
        return np.asarray(weeks) * len(self.slots) + self.slots.searchsorted(within, "right") - 1

    def at(self, numbers: np.ndarray) -> pd.DatetimeIndex:
        """Return the times of some numbers."""
        weeks, slots = np.divmod(numbers, len(self.slots))
        return ORIGIN + pd.to_timedelta(7 * weeks, "D") + self.slots[slots]

    def after(self, times: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
        """Return the times that follow the last of some."""
        return self.at(self.numbers(times[-1:]) + np.arange(1, steps + 1))


class Monthly(NamedTuple):
    """Some `days` of every so many months. Past a month's length a day stands for its last."""

    months: int
    days: np.ndarray

    def numbers(self, times: pd.DatetimeIndex) -> np.ndarray:
        """Return the number of each time."""
        slots = np.minimum(self.days.searchsorted(times.day), len(self.days) - 1)
        return _month(times) // self.months * len(self.days) + slots

    def after(self, times: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
        """Return the times that follow the last of some."""
        last = _wall(times[-1:])
        rounds, slots = np.divmod(self.numbers(last) + np.arange(1, steps + 1), len(self.days))
        months = rounds * self.months + _month(last) % self.months
        firsts = pd.DatetimeIndex(months.astype("datetime64[M]").astype("datetime64[s]"))
        days = np.minimum(self.days[slots], firsts.days_in_month) - 1
        return firsts + pd.to_timedelta(days, "D") + (last[0] - last[0].normalize())


class Offset(NamedTuple):
    """One of pandas' own frequencies, such as the last business day of each month."""

    offset: pd.DateOffset
    local: bool

    def numbers(self, times: pd.DatetimeIndex) -> np.ndarray:
        """Return the number of each time. Only a monthly frequency is recognised with gaps."""
        monthly = len(times) > 1 and (times[1:] - times[:-1]).min() > 3 * WEEK
        if not monthly:
            return np.arange(len(times))
        return _month(times) // max(np.diff(_month(times)).min(), 1)

    def after(self, times: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
        """Return the times that follow the last of some."""
        last = (_wall(times) if self.local else times)[-1]
        return pd.date_range(last, periods=steps + 1, freq=self.offset)[1:]


Calendar = Even | Weekly | Monthly | Offset


def calendar_of(times: pd.DatetimeIndex) -> Calendar | None:
    """Return the calendar of times that are in order, if there are two that differ."""
    wall = _wall(times)
    same_time_daily = (
        times.tz is not None and wall.nunique() > 1 and _time_of_day(wall).nunique() == 1
    )
    if times.freq is not None:
        return Offset(times.freq, same_time_daily)
    times, wall = times.unique(), wall.unique()
    if (step := commonest_step([times])) is None:
        return None
    # Rows that are hours apart, on round times of the local day, keep to the wall clock.
    local = times.tz is not None and step > HOUR and len(wall) > 1
    if local:
        on_wall = commonest_step([wall]) or step
        wall_misses, misses = (
            (own - own[0]) % pace > pd.Timedelta(0)
            for own, pace in ((wall, on_wall), (times, step))
        )
        aligned = same_time_daily or not (_time_of_day(wall) % on_wall > pd.Timedelta(0)).any()
        local = wall_misses.sum() < misses.sum() + aligned
        step = on_wall if local else step
    even = Even(wall[0] if local else times[0], step, local)
    if step > 4 * DAY and (monthly := _monthly(wall)) is not None:
        return monthly
    if np.allclose(np.diff(even.numbers(times)), 1):
        return even
    if len(times) > 2 and step > 4 * DAY and (named := pd.DatetimeIndex(wall, freq="infer").freq):
        return Offset(named, True)
    return _weekly(wall, step) or even


def gaps(times: pd.DatetimeIndex, calendar: Calendar) -> np.ndarray:
    """Return the positions of the times that come after one or more absent rows."""
    numbers = calendar.numbers(times)
    found = np.flatnonzero(np.diff(numbers) > 1.5) + 1
    if not (isinstance(calendar, Weekly) and len(found)):
        return found
    open_days = calendar.slots.days.nunique()
    # Where some days are always closed, a few whole days more are holidays.
    first, last = calendar.at(numbers[found - 1] + 1), calendar.at(numbers[found] - 1)
    wall = _wall(times).normalize()
    whole = (first.normalize() > wall[found - 1]) & (last.normalize() < wall[found])
    short = np.diff(numbers)[found - 1] - 1 <= _LONGEST_HOLIDAY * len(calendar.slots) / open_days
    return found[~(whole & short & (open_days < 7))]


def commonest_step(sequences: Iterable[pd.DatetimeIndex]) -> pd.Timedelta | None:
    """Return the commonest step forward from one time to the next, if there is any."""
    steps = pd.concat([pd.Series(times[1:] - times[:-1]) for times in sequences])
    steps = steps[steps > pd.Timedelta(0)]
    return steps.mode().iloc[0] if len(steps) else None


def on_clocks_of(wall: pd.DatetimeIndex, zone: dt.tzinfo) -> pd.DatetimeIndex:
    """Give wall times a zone. One that comes twice is the first, and a skipped one moves later."""
    summer = np.ones(len(wall), dtype=bool)
    return wall.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")


def _wall(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return times.tz_localize(None)


def _time_of_day(wall: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    return wall - wall.normalize()


def _month(times: pd.DatetimeIndex) -> np.ndarray:
    return _wall(times).to_numpy().astype("datetime64[M]").astype(np.int64)


def _monthly(wall: pd.DatetimeIndex) -> Monthly | Offset | None:
    months = np.unique(_month(wall))
    if len(months) < 2 or _time_of_day(wall).nunique() > 1:
        return None
    step = int(pd.Series(np.diff(months)).mode().iloc[0])
    # A month's last day counts as the 31st, unless a day that short months lack explains it.
    inner = np.unique(wall.day[~wall.is_month_end])
    explained = (wall.day[wall.is_month_end] <= inner.max(initial=0)).all()
    days = inner if explained and len(inner) else np.append(inner, 31)
    found = Monthly(step, days)
    numbers = found.numbers(wall)
    filled = len(wall) >= _LEAST_FILLED * (np.ptp(numbers) + 1)
    if filled and len(wall) >= 2 * len(days) and (len(days) == 1 or len(months) > 2):
        return found
    for kind in (pd.offsets.BMonthEnd, pd.offsets.BMonthBegin):
        if all(map(kind().is_on_offset, wall)):
            return Offset(kind(step), True)
    return None


def _weekly(wall: pd.DatetimeIndex, step: pd.Timedelta) -> Weekly | None:
    """Return the timetable whose closed days and hours are those that are absent every time."""
    step = min(step, DAY) if step < WEEK else step
    if DAY % step or WEEK / step > _MOST_SLOTS or ((wall - wall[0]) % step).max():
        return None
    per_day, shift = DAY // step, (wall[0] - ORIGIN) % step
    ticks = np.asarray((wall - ORIGIN) // step)
    slots = np.arange(7 * per_day)
    seen = (np.bincount(ticks % len(slots), minlength=len(slots)) > 0).reshape(7, -1)
    # How often each slot of the week came round between the first row and the last. It takes two
    # absences to close a day or an hour, and three to close one slot: one fewer at a weekend.
    occasions = (
        (ticks.max() - slots) // len(slots) - (ticks.min() - 1 - slots) // len(slots)
    ).reshape(7, -1)
    weekend = np.arange(7)[:, None] >= 5
    closed_days = ~seen.any(axis=1, keepdims=True)
    closed_days &= occasions.min(axis=1, keepdims=True) >= 2 - weekend
    hours, hour_occasions = seen.any(axis=0), (occasions * ~closed_days).sum(axis=0)
    # One night is enough to tell, if the rows begin at opening time and end at closing time.
    whole_days = (ticks[[0, -1]] % per_day == np.flatnonzero(hours)[[0, -1]]).all()
    outside = (np.arange(per_day) < ticks[0] % per_day) | (np.arange(per_day) > ticks[-1] % per_day)
    closed_hours = ~hours & (hour_occasions >= 2 - (whole_days & outside))
    closed = closed_days | closed_hours | (~seen & (occasions >= 3 - weekend))
    if not closed.any() or len(wall) < _LEAST_FILLED * occasions[~closed].sum():
        return None
    return Weekly(pd.TimedeltaIndex(slots[~closed.ravel()] * step + shift))
