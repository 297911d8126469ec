"""Go between instants and what a zone's clocks show, though they skip some times and repeat others.

A wall time is a time without a zone. Do the arithmetic of days on wall times, and give the result
its zone with `on_clocks_of`. On times that have a zone, pandas' own `normalize`, `floor`,
`resample` and `date_range` raise where a midnight is skipped (Santiago) or repeated (Havana). Its
"shift_forward" takes every skip to last one hour, which is wrong on Lord Howe Island and in Apia.
"""

from __future__ import annotations

import datetime as dt

import numpy as np
import pandas as pd

_FURTHEST_FROM_UTC = 24 * 3600
"""No zone's clocks differ from UTC by this many seconds."""


def wall_times(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return times as the clock on the wall shows them, without their zone."""
    return times.tz_localize(None)


def local_dates(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the local date of each time, as a midnight without a zone."""
    return wall_times(times).normalize()


def time_of_day(times: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """Return the hours and minutes that the clock shows at each time."""
    return wall_times(times) - local_dates(times)


def day_starts(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the first instant of each time's local day.

    Examples
    --------
    >>> day_starts(pd.DatetimeIndex(["2024-09-08 12:00"], tz="America/Santiago"))[0].isoformat()
    '2024-09-08T01:00:00-03:00'
    """
    return on_clocks_of(local_dates(times), times.tz)


def on_clocks_of(wall: pd.DatetimeIndex, zone: dt.tzinfo | str | None) -> pd.DatetimeIndex:
    """Return the first instant at which a zone's clocks show each wall time, or a later one.

    So a time that comes twice is the first of the two, and a skipped time is the end of the skip.
    With no zone, the times stay as they are.

    Examples
    --------
    >>> on_clocks_of(pd.DatetimeIndex(["2024-10-06 02:10"]), "Australia/Lord_Howe")[0].isoformat()
    '2024-10-06T02:30:00+11:00'
    """
    if zone is None:
        return wall
    first, _ = both_passes(wall, zone)
    skipped = first.isna() & wall.notna()
    if not skipped.any():
        return first
    utc = first.tz_convert(None).to_numpy(copy=True)
    utc[skipped] = _ends_of_skips(wall[skipped], zone)
    return _in_zone(utc, zone).rename(wall.name)


def both_passes(
    wall: pd.DatetimeIndex, zone: dt.tzinfo | str
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Return the first and the last instant at which a zone's clocks show each wall time.

    The two differ where the clocks went back, and are NaT where the clocks skipped the time.
    """
    summer, winter = (
        wall.tz_localize(zone, ambiguous=np.full(len(wall), is_summer), nonexistent="NaT")
        for is_summer in (True, False)
    )
    in_order = summer <= winter
    return summer.where(in_order, winter), winter.where(in_order, summer)


def scheduled_times(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the wall times that some rows stand for, which undoes `on_clocks_of`.

    A row at the end of a skip stands for a skipped time if other rows are at that time of day,
    and none is at its own.

    Examples
    --------
    >>> days = pd.DatetimeIndex(["2024-09-07 00:00", "2024-09-08 01:00"], tz="America/Santiago")
    >>> str(scheduled_times(days)[1])
    '2024-09-08 00:00:00'
    """
    wall = wall_times(times)
    if times.tz is None:
        return wall
    skips = skips_before(times)
    ends_skip = skips > pd.Timedelta(0)
    if not ends_skip.any():
        return wall
    usual = time_of_day(wall[~ends_skip]).unique()
    scheduled = wall.to_numpy(copy=True)
    for row in np.flatnonzero(ends_skip):
        # How long ago the clock last showed, or would have shown, a usual time of day.
        delay = ((wall[row] - wall[row].normalize() - usual) % pd.Timedelta(days=1)).min()
        if delay <= skips[row]:
            scheduled[row] = (wall[row] - delay).to_datetime64()
    return pd.DatetimeIndex(scheduled, name=times.name)


def skips_before(times: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """Return how far the clocks jumped forward at each time, which is nearly always not at all."""
    second = np.timedelta64(1, "s")
    return wall_times(times) - wall_times(times - second) - second


def _ends_of_skips(skipped: pd.DatetimeIndex, zone: dt.tzinfo | str) -> np.ndarray:
    """Return the second, in UTC, at which the clocks jumped over each wall time, by bisection."""
    wall = skipped.to_numpy()
    before = wall.astype("datetime64[s]") - np.timedelta64(_FURTHEST_FROM_UTC, "s")
    after = wall.astype("datetime64[s]") + np.timedelta64(_FURTHEST_FROM_UTC, "s")
    for _ in range((2 * _FURTHEST_FROM_UTC).bit_length()):
        middle = before + (after - before) // 2
        has_passed = wall_times(_in_zone(middle, zone)).to_numpy() > wall
        before = np.where(has_passed, before, middle)
        after = np.where(has_passed, middle, after)
    return after


def _in_zone(utc: np.ndarray, zone: dt.tzinfo | str) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone)
