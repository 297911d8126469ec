"""The step between rows, which is a length of time or goes by the calendar, as months do."""

from __future__ import annotations

import re
import warnings
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from ...data.calendars import DAY, HOUR
from ...data.periods import parse_period
from ...data.wall_clock import on_clocks_of, scheduled_times, wall_times
from ...errors import FileFormatError

Step: TypeAlias = pd.Timedelta | pd.offsets.BaseOffset

_STARTS = (
    pd.offsets.SemiMonthBegin,
    pd.offsets.MonthBegin,
    pd.offsets.QuarterBegin,
    pd.offsets.YearBegin,
)
"""Steps that are labelled by their first day."""
_ENDS = (
    pd.offsets.Week,
    pd.offsets.SemiMonthEnd,
    pd.offsets.MonthEnd,
    pd.offsets.QuarterEnd,
    pd.offsets.YearEnd,
)
"""Steps that are labelled by their last day, as pandas labels them."""
_BUSINESS = (
    pd.offsets.BusinessDay,
    *(pd.offsets.BMonthBegin, pd.offsets.BQuarterBegin, pd.offsets.BYearBegin),
    *(pd.offsets.BMonthEnd, pd.offsets.BQuarterEnd, pd.offsets.BYearEnd),
)
"""Steps that are single days, so that a time on any other day is out of step."""

# Spellings that only some versions of pandas know, and what all of them call the same step.
_ALIASES = {"T": "min", "S": "s", "L": "ms", "M": "ME", "Q": "QE", "Y": "YE", "A": "YE"}
_ALIASES |= {"AS": "YS", "BM": "BME", "BQ": "BQE", "SM": "SME"}
_ALIASES |= {"month": "MS", "mo": "MS", "quarter": "QS", "year": "YS"}
_ALIASES |= {"months": "MS", "quarters": "QS", "years": "YS"}
_MOST_MULTIPLE = 100
_FREQUENCY = re.compile(r"(?P<multiple>\d*) ?(?P<unit>[A-Za-z]+)(?P<anchor>-\w+)?")
_ISO_MONTHS = re.compile(r"P(\d+)([MY])")


def read_step(step: object) -> Step | None:
    """Return the step that the option names.

    Examples
    --------
    >>> read_step("MS"), read_step("P3M"), str(read_step("15T"))
    (<MonthBegin>, <3 * MonthBegins>, '0 days 00:15:00')
    """
    if step is None:
        return None
    spelt = _in_pandas_words(step.strip()) if isinstance(step, str) else step
    if (offset := _calendar_step(spelt)) is not None:
        if not 1 <= offset.n <= _MOST_MULTIPLE:
            raise FileFormatError(f"The step {step!r} must be 1 to {_MOST_MULTIPLE} of its unit.")
        return offset
    length = parse_period(spelt)
    if length is None or length < pd.Timedelta(milliseconds=1):
        raise FileFormatError(
            f"{step!r} is not a length of time. Pass one with its unit, such as step='15min', or "
            "step='MS' for calendar months."
        )
    return length


def _in_pandas_words(text: str) -> str:
    if iso := _ISO_MONTHS.fullmatch(text):
        return f"{iso[1]}{iso[2]}S"
    parts = _FREQUENCY.fullmatch(text)
    if not parts:
        return text
    multiple, unit, anchor = parts.groups("")
    if unit == "M" and multiple not in ("", "1"):
        raise FileFormatError(
            f"The step {text!r} may be minutes or months. Pass step='{multiple}min', or "
            f"step='{multiple}MS' for months."
        )
    return f"{multiple}{_ALIASES.get(unit, unit)}{anchor}"


def _calendar_step(step: object) -> pd.offsets.BaseOffset | None:
    """Return the offset of a step that goes by the calendar, or None for any other."""
    # "ms" is a millisecond, and a week with no weekday is just seven days.
    if isinstance(step, str) and step.isupper() and not step.endswith("W"):
        try:
            with warnings.catch_warnings(action="ignore"):
                step = to_offset(step)
        except (OverflowError, ValueError):
            return None
    if isinstance(step, pd.offsets.BaseOffset) and step.kwds.keys() == {"months"}:
        step = pd.offsets.MonthBegin(step.n * step.months)
    if not isinstance(step, _STARTS + _ENDS + _BUSINESS):
        return None
    if isinstance(step, pd.offsets.Week) and step.weekday is None:
        return None
    return step


def is_within_a_day(step: Step) -> bool:
    """Return whether a step is shorter than a day."""
    return isinstance(step, pd.Timedelta) and step < DAY


def step_labels(
    times: pd.DatetimeIndex, step: Step, always: bool
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Return the label of each time's step, and how far after it the time is, in steps.

    Unless `always`, times that are whole steps apart are their own labels.
    """
    if isinstance(step, pd.Timedelta):
        labels = _starts_of_steps(times, step, always)
        length = step
    else:
        labels = _calendar_labels(times, step, always)
        length = (labels.min().tz_localize(None) + step) - labels.min().tz_localize(None)
    return labels, np.nan_to_num(np.asarray((times - labels) / length))


def _starts_of_steps(times: pd.DatetimeIndex, step: pd.Timedelta, always: bool) -> pd.DatetimeIndex:
    """Return the start of each time's step, counted on the local clock from the first midnight."""
    local = wall_times(times)
    lags = (local - local.min().normalize()) % step
    elapsed = (times - times.min()) % step
    if not always and 1 in (lags.nunique(), elapsed.nunique()):
        return times
    if times.tz is None or step <= HOUR:
        return (times - lags).as_unit("us")
    return on_clocks_of(local - lags, times.tz).as_unit("us")


def _calendar_labels(
    times: pd.DatetimeIndex, step: pd.offsets.BaseOffset, always: bool
) -> pd.DatetimeIndex:
    """Return the day that labels each time's week, month, quarter or year."""
    known = times.dropna()
    if not always and (calendar_scale(scheduled_times(known.unique()), step)[1] >= 0).all():
        return times
    dates = wall_times(times).normalize()
    if isinstance(step, _STARTS):
        firsts = pd.date_range(step.rollback(dates.min()), dates.max(), freq=step)
        dates = firsts[firsts.searchsorted(dates, side="right") - 1].where(dates.notna())
    elif isinstance(step, _ENDS):
        lasts = pd.date_range(step.rollforward(dates.min()), dates.max() + step, freq=step)
        steps = lasts.searchsorted(dates.fillna(dates.min()))
        dates = lasts[steps].where(dates.notna())
    return on_clocks_of(dates, times.tz).as_unit("us")


def calendar_scale(
    wall: pd.DatetimeIndex, step: pd.offsets.BaseOffset
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Return the labels that span some wall times, and each time's position among them or -1."""
    scale = pd.date_range(wall.min(), wall.max(), freq=step).as_unit("us")
    return scale, scale.get_indexer(wall)
