"""Cut the rows of a forecast into the periods that are to be added up."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import timedelta
from numbers import Number
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...data.calendars import HOUR, commonest_step, goes_by_dates
from ...data.timeline import times_of
from ...data.wall_clock import day_starts, on_clocks_of, scheduled_times, wall_times
from ...errors import ModelError, described, whole_number

Every: TypeAlias = int | str | timedelta | pd.offsets.BaseOffset | None


class Periods(NamedTuple):
    """Runs of consecutive rows, which together hold every row.

    Attributes
    ----------
    labels : (P,) a label for each.
    sizes : (P,) how many rows each has.
    whole : (P,) False where the rows begin or end within the period.
    """

    labels: pd.Index
    sizes: np.ndarray
    whole: np.ndarray

    @property
    def firsts(self) -> np.ndarray:
        """The position of each period's first row."""
        return np.cumsum(self.sizes) - self.sizes


def periods_of(index: pd.Index, every: Every) -> Periods:
    """Return the periods of one subject's rows."""
    if every is None or (isinstance(every, Number) and not isinstance(every, np.timedelta64)):
        size = 1 if every is None else whole_number(every, "every", 1)
        sizes = np.diff([*range(0, len(index), size), len(index)])
        return Periods(index[::size], sizes, sizes == size)
    times = times_of(index)
    if times is None or times.hasnans:
        raise ModelError(
            f"every={described(every)} needs a time for each row. Give a number of rows instead."
        )
    sizes = _sizes(times, every)
    whole = np.ones(len(sizes), dtype=bool)
    if (step := commonest_step([times])) is not None:
        if len(sizes) == len(times) and _is_shorter(times[0], every, step):
            raise ModelError(
                f"every={described(every)} is shorter than the time between rows, which is {step}."
            )
        # Rows that are days apart keep to the wall clock, as their periods do.
        rows = scheduled_times(times) if step > HOUR and sizes.index.tz is None else times
        whole[0] = not _has_room(sizes.index[0], every, rows[0] - step)
        whole[-1] &= not _has_room(sizes.index[-1], every, rows[-1] + step)
        if len(sizes) > 2:
            # Where the nights have no rows, no day begins at midnight.
            whole |= sizes.to_numpy() >= sizes.iloc[1:-1].median()
    counts = sizes.to_numpy()
    labels = sizes.index if sizes.index.tz else on_clocks_of(sizes.index, times.tz)
    return Periods(_labels(index[np.cumsum(counts) - counts], labels), counts, whole)


def joined(parts: Sequence[Periods]) -> Periods:
    """Return the periods of one subject after those of another."""
    labels, sizes, whole = zip(*parts, strict=True)
    return Periods(labels[0].append(list(labels[1:])), np.concatenate(sizes), np.concatenate(whole))


def _sizes(times: pd.DatetimeIndex, every: Any) -> pd.Series:
    """Return the number of rows in each period that has any, as pandas cuts and labels them.

    Days and longer periods are labelled by wall times, since a day may have no midnight, or two.
    """
    offset = _offset(every)
    if goes_by_dates(offset):
        periods = pd.Series(0, wall_times(times)).resample(offset)
    else:
        periods = pd.Series(0, times).resample(offset, origin=day_starts(times).min())
    sizes = periods.size()
    return sizes[sizes > 0]


def _has_room(label: pd.Timestamp, every: Any, time: pd.Timestamp) -> bool:
    """Whether a time lies in the period that has a label."""
    offset = _offset(every)
    if label.tz is None:
        time = time.tz_localize(None)
    if pd.Grouper(freq=offset).closed == "right":  # type: ignore[attr-defined]
        # A week, or a month that is named by its end, takes in all of the day of its label.
        return bool(label - offset < time.normalize() <= label)
    return bool(label <= time < label + offset)


def _offset(every: Any) -> pd.offsets.BaseOffset:
    try:
        offset = pd.tseries.frequencies.to_offset(every)
    except (TypeError, ValueError):
        offset = None
    if offset is None or offset.n <= 0:
        raise ModelError(
            "every must be a number of rows, or a period such as '1h', '1D', 'W' or 'MS', not "
            f"{described(every)}."
        )
    return offset


def _is_shorter(time: pd.Timestamp, every: Any, step: pd.Timedelta) -> bool:
    """Whether three periods fit in two steps, which months and clock changes cannot bring about."""
    wall = time.tz_localize(None)
    offset = _offset(every)
    return bool(wall + 4 * offset <= wall + offset + 2 * step)


def _labels(firsts: pd.Index, times: pd.Index) -> pd.Index:
    """Return the labels of some rows with other times, and with the same subjects."""
    if not isinstance(firsts, pd.MultiIndex):
        return times.rename(firsts.name)
    levels = [firsts.get_level_values(level) for level in range(firsts.nlevels)]
    arrays = [level if times_of(level) is None else times for level in levels]
    return pd.MultiIndex.from_arrays(arrays, names=firsts.names)
