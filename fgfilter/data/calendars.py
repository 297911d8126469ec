"""The timetable that some rows keep to: an even step, opening hours, or days of the month.

A timetable numbers its times, so that a gap is a jump in the numbers, and the next rows are the
next numbers.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .wall_clock import (
    both_passes,
    local_dates,
    on_clocks_of,
    scheduled_times,
    skips_before,
    time_of_day,
    wall_times,
)

ORIGIN = pd.Timestamp("2001-01-01")
"""Midnight at the start of a Monday."""

HOUR = pd.Timedelta(hours=1)
DAY = 24 * HOUR
WEEK = 7 * DAY

_LEAST_FILLED = 0.7
"""A timetable is believed only if the rows fill this share of it."""

_LONGEST_HOLIDAY = 3
"""In a timetable with closed days, up to this many absent days in a row are not called a gap."""

_MOST_SLOTS = 100_000
"""No weekly timetable is looked for if a week holds more steps than this."""

_LONG_WEEKEND = 4 * DAY
"""Rows that are further apart than this may go by the month."""


class Even(NamedTuple):
    """A time every `step`, on the wall clock if it is `local`."""

    start: pd.Timestamp
    step: pd.Timedelta
    local: bool

    def numbers(self, times: pd.DatetimeIndex) -> np.ndarray:
        """Return the number of each time."""
        if self.local:
            times = scheduled_times(times)
        return np.asarray((times - self.start) / self.step)

    def after(self, times: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
        """Return the times that follow the last of some."""
        if self.local:
            times = scheduled_times(times)
        if times.tz is None:
            return pd.date_range(times[-1], periods=steps + 1, freq=self.step)[1:]
        # In a zone, pandas 2 takes a step of 24 hours for a day on the wall clock.
        last = times[-1].tz_convert("UTC")
        return pd.date_range(last, periods=steps + 1, freq=self.step)[1:].tz_convert(times.tz)


class Weekly(NamedTuple):
    """The same `slots` in every week, as times since its start: business days, or opening hours."""

    slots: pd.TimedeltaIndex

    def numbers(self, times: pd.DatetimeIndex) -> np.ndarray:
        """Return the number of each time."""
        weeks, within = divmod(scheduled_times(times) - ORIGIN, WEEK)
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
        last = scheduled_times(times)[-1:]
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
        if self.local:
            times = scheduled_times(times)
        return pd.date_range(times[-1], periods=steps + 1, freq=self.offset)[1:]


Timetable = Even | Weekly | Monthly | Offset


def timetable_of(times: pd.DatetimeIndex) -> Timetable | None:
    """Return the timetable of times that are in order, if there are two that differ."""
    if times.freq is None and (short := _short_even_step(times)) is not None:
        return Even(times[0], short, local=False)
    wall = scheduled_times(times)
    same_time_daily = (
        times.tz is not None and wall.nunique() > 1 and time_of_day(wall).nunique() == 1
    )
    if times.freq is not None:
        return Offset(times.freq, same_time_daily or goes_by_dates(times.freq))
    times = times.unique()
    wall = wall.unique()
    even = _even(times, wall, same_time_daily)
    if even is None:
        return None
    sparse = even.step > _LONG_WEEKEND
    if sparse and (monthly := _monthly(wall)) is not None:
        return monthly
    if np.allclose(np.diff(even.numbers(times)), 1):
        return even
    if sparse and len(times) > 2 and (frequency := pd.DatetimeIndex(wall, freq="infer").freq):
        return Offset(frequency, True)
    return _weekly(wall, even.step) or even


def goes_by_dates(offset: pd.offsets.BaseOffset) -> bool:
    """Whether a frequency counts days, weeks or months on the wall clock, and not elapsed time."""
    return isinstance(offset, pd.offsets.Day) or not isinstance(offset, pd.offsets.Tick)


def next_times(timetable: Timetable, times: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
    """Return the times that follow the last of some on their timetable, in their zone."""
    ahead = timetable.after(times, steps).as_unit(times.unit)
    if times.tz is None or ahead.tz is not None:
        return ahead
    start = times
    if isinstance(timetable, Weekly):
        # If the clocks are about to go back, some slots that have passed will come again.
        start = wall_times(times[-1:]) - DAY
    count = steps + 2
    while True:
        wall = timetable.after(start, count).as_unit(times.unit)
        ahead = _rows_at(wall, times.tz)
        ahead = ahead[(ahead > times[-1]) & (ahead <= on_clocks_of(wall[-1:], times.tz)[0])]
        if len(ahead) >= steps:
            return ahead[:steps]
        count *= 2


def _rows_at(wall: pd.DatetimeIndex, zone: dt.tzinfo) -> pd.DatetimeIndex:
    """Return the instants of a timetable's wall times, in order.

    A change of the clocks by a whole step or more takes rows away, or repeats them. A smaller one
    only makes a row shorter or longer.
    """
    step = (wall[1:] - wall[:-1]).min()
    first, last = both_passes(wall, zone)
    instants = on_clocks_of(wall, zone)
    is_lost = first.isna() & (skips_before(instants) >= step)
    is_repeated = last - first >= step
    return instants[~is_lost].append(last[is_repeated]).unique().sort_values()


def _short_even_step(times: pd.DatetimeIndex) -> pd.Timedelta | None:
    """Return the one step between all the times, if it is too short to go by a clock or a month."""
    steps = np.diff(times.asi8)
    if not len(steps) or steps[0] <= 0 or (steps != steps[0]).any():
        return None
    step = pd.Timedelta(np.timedelta64(steps[0], times.unit))
    longest = _LONG_WEEKEND if times.tz is None else HOUR
    return step if step <= longest else None


def _even(times: pd.DatetimeIndex, wall: pd.DatetimeIndex, same_time_daily: bool) -> Even | None:
    """Return the even step that suits distinct times best, in elapsed time or on the wall clock."""
    step = commonest_step([times])
    if step is None:
        return None
    if times.tz is not None and step > HOUR and len(wall) > 1:
        wall_step = commonest_step([wall]) or step
        wall_misses = _misses(wall - wall[0], wall_step)
        elapsed_misses = _misses(times - times[0], step)
        # Where the two tie, rows on round times of the local day keep to the wall clock.
        on_round_times = same_time_daily or not _misses(time_of_day(wall), wall_step)
        if wall_misses < elapsed_misses or (wall_misses == elapsed_misses and on_round_times):
            return Even(wall[0], wall_step, local=True)
    return Even(times[0], step, local=False)


def _misses(durations: pd.TimedeltaIndex, step: pd.Timedelta) -> int:
    """Return how many durations are not a whole number of steps."""
    return int((durations % step > pd.Timedelta(0)).sum())


def gaps(times: pd.DatetimeIndex, timetable: Timetable) -> np.ndarray:
    """Return the positions of the times that come after one or more absent rows."""
    numbers = timetable.numbers(times)
    after = np.flatnonzero(np.diff(numbers) > 1.5) + 1
    after = after[~_are_skips(times, after, timetable)]
    if not (isinstance(timetable, Weekly) and len(after)):
        return after
    open_days = timetable.slots.days.nunique()
    if open_days == 7:
        return after
    # Where some days are always closed, a few whole days more are holidays.
    before = after - 1
    first_absent = timetable.at(numbers[before] + 1).normalize()
    last_absent = timetable.at(numbers[after] - 1).normalize()
    dates = local_dates(times)
    whole_days = (first_absent > dates[before]) & (last_absent < dates[after])
    absent_rows = numbers[after] - numbers[before] - 1
    short = absent_rows <= _LONGEST_HOLIDAY * len(timetable.slots) / open_days
    return after[~(whole_days & short)]


def _are_skips(times: pd.DatetimeIndex, after: np.ndarray, timetable: Timetable) -> np.ndarray:
    """Return whether the clocks skipped all the rows that are absent before each position."""
    are_skips = np.zeros(len(after), dtype=bool)
    if times.tz is None or not len(after):
        return are_skips
    earlier = times[after - 1]
    later = times[after]
    clocks_went_forward = wall_times(later) - wall_times(earlier) > later - earlier
    for gap in np.flatnonzero(clocks_went_forward):
        are_skips[gap] = next_times(timetable, times[: after[gap]], 1)[0] >= later[gap]
    return are_skips


def commonest_step(sequences: Iterable[pd.DatetimeIndex]) -> pd.Timedelta | None:
    """Return the commonest step forward from one time to the next, if there is any."""
    steps = pd.concat([pd.Series(times[1:] - times[:-1]) for times in sequences])
    steps = steps[steps > pd.Timedelta(0)]
    return steps.mode().iloc[0] if len(steps) else None


def _month(times: pd.DatetimeIndex) -> np.ndarray:
    """Return the months since January 1970."""
    return wall_times(times).to_numpy().astype("datetime64[M]").astype(np.int64)


def _monthly(wall: pd.DatetimeIndex) -> Monthly | Offset | None:
    """Return the days of the month that some times keep to, if they keep to any."""
    months = np.unique(_month(wall))
    if len(months) < 2 or time_of_day(wall).nunique() > 1:
        return None
    step = int(pd.Series(np.diff(months)).mode().iloc[0])
    # A month's last day counts as the 31st, unless a day that short months lack explains it.
    inner = np.unique(wall.day[~wall.is_month_end])
    explained = (wall.day[wall.is_month_end] <= inner.max(initial=0)).all()
    days = inner if explained and len(inner) else np.append(inner, 31)
    monthly = Monthly(step, days)
    numbers = monthly.numbers(wall)
    filled = len(wall) >= _LEAST_FILLED * (np.ptp(numbers) + 1)
    if filled and len(wall) >= 2 * len(days) and (len(days) == 1 or len(months) > 2):
        return monthly
    for kind in (pd.offsets.BMonthEnd, pd.offsets.BMonthBegin):
        if all(map(kind().is_on_offset, wall)):
            return Offset(kind(step), True)
    return None


def _weekly(wall: pd.DatetimeIndex, step: pd.Timedelta) -> Weekly | None:
    """Return the timetable whose closed days and hours are those that are absent every time."""
    if step < WEEK:
        step = min(step, DAY)
    if DAY % step or WEEK / step > _MOST_SLOTS or ((wall - wall[0]) % step).max():
        return None
    # A tick counts steps since the origin, and a slot is a tick's place in its week.
    per_day = DAY // step
    per_week = 7 * per_day
    ticks = np.asarray((wall - ORIGIN) // step)
    slots = np.arange(per_week)
    # Both are (7, per_day): whether a row fell in each slot, and how often the slot came round.
    seen = (np.bincount(ticks % per_week, minlength=per_week) > 0).reshape(7, -1)
    occasions = (ticks.max() - slots) // per_week - (ticks.min() - 1 - slots) // per_week
    occasions = occasions.reshape(7, -1)
    closed = _closed_slots(seen, occasions, ticks[0] % per_day, ticks[-1] % per_day)
    if not closed.any() or len(wall) < _LEAST_FILLED * occasions[~closed].sum():
        return None
    shift = (wall[0] - ORIGIN) % step
    return Weekly(pd.TimedeltaIndex(slots[~closed.ravel()] * step + shift))


def _closed_slots(seen: np.ndarray, occasions: np.ndarray, first: int, last: int) -> np.ndarray:
    """Return which slots (7, per day) were absent often enough to be called closed.

    It takes two absences to close a day or an hour, and three to close one slot: one fewer at a
    weekend. `first` and `last` are the places in their days of the first row and the last.
    """
    weekend = np.arange(7)[:, None] >= 5
    closed_days = ~seen.any(axis=1, keepdims=True)
    closed_days &= occasions.min(axis=1, keepdims=True) >= 2 - weekend

    open_hours = seen.any(axis=0)
    hour_occasions = (occasions * ~closed_days).sum(axis=0)
    # One night is enough to tell, if the rows begin at opening time and end at closing time.
    opening, closing = np.flatnonzero(open_hours)[[0, -1]]
    whole_days = first == opening and last == closing
    hours = np.arange(seen.shape[1])
    night = (hours < first) | (hours > last)
    closed_hours = ~open_hours & (hour_occasions >= 2 - (whole_days & night))

    return closed_days | closed_hours | (~seen & (occasions >= 3 - weekend))
