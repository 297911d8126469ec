"""The pace of the data's row labels, and labels that go on at it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd


def following(index: pd.Index, steps: int, first: int, pace: pd.Timedelta | None) -> pd.Index:
    """Return labels for the `steps` rows after `index`, the first of which has position `first`.

    Evenly spaced times, periods and numbers go on at their pace. After other labels, such as text,
    a row is labelled by its position. `pace` serves for times that show none of their own.
    """
    if len(index) == 0:
        return pd.RangeIndex(first, first + steps)
    ahead = np.arange(1, steps + 1)
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        clock = index.tz_localize(None) if _whole_days_apart(index) else index
        if (step := index.freq or _pace(clock) or pace) is not None:
            times = pd.date_range(clock[-1], periods=steps + 1, freq=step, unit=index.unit)[1:]
            if times.tz is None and index.tz is not None:
                summer = np.ones(steps, dtype=bool)
                times = times.tz_localize(index.tz, ambiguous=summer, nonexistent="shift_forward")
            return times.rename(index.name)
    if isinstance(index, pd.RangeIndex):
        start = index[-1] + index.step
        return pd.RangeIndex(start, start + steps * index.step, index.step, name=index.name)
    if index.dtype.kind in "iu" or (index.dtype.kind in "fm" and len(index) > 1):
        gaps = np.diff(index.to_numpy()) if len(index) > 1 else np.ones(1, dtype=int)
        if gaps[0] and np.allclose(gaps / gaps[0], 1):
            return pd.Index(index.to_numpy()[-1] + gaps[0] * ahead, name=index.name)
    return pd.RangeIndex(first, first + steps)


def _whole_days_apart(times: pd.DatetimeIndex) -> bool:
    """Whether times keep to one hour of the local clock, whose days are not all equally long."""
    if times.tz is None:
        return False
    clock = times.tz_localize(None)
    return clock.nunique() > 1 and (clock - clock.normalize()).nunique() == 1


def _pace(times: pd.DatetimeIndex) -> pd.DateOffset | pd.Timedelta | None:
    """Return the frequency of some times or, where rows are absent, their commonest step."""
    if times.hasnans:
        return None
    if (frequency := pd.DatetimeIndex(times, freq="infer").freq) is not None:
        return frequency
    return commonest_step([times])


def commonest_step(sequences: Iterable[pd.DatetimeIndex]) -> pd.Timedelta | None:
    """Return the commonest step forward from one time to the next, if there is any."""
    gaps = pd.concat([pd.Series(times[1:] - times[:-1]) for times in sequences])
    gaps = gaps[gaps > pd.Timedelta(0)]
    return gaps.mode().iloc[0] if len(gaps) else None
