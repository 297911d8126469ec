"""Tell which level of an index is the time, and so which levels name the subjects."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

_CALENDAR_WORDS = {"year", "quarter", "month", "week", "day", "date", "hour", "minute"}
"""A level of numbers with such a name, as in (year, month), is a unit of the calendar."""

_TIME_NAME = re.compile(
    "(?:half|quarter|week|iso|epi|settlement|time)?"
    "(?:year|quarter|month|week|day|date|hour|minute|second|time|stamp|period|step|slot|interval"
    "|bin|tick|shift|wave|row|t|h|hh|hr|min|sec|yr|qtr|wk|dow|doy|tod|hod|hhmm"
    "|stunde|heure|hora|ora|uur|minuto|jahr|monat|mois|mes)s?"
)
_ID_NAME = re.compile(r"\w*id|code|key|subject|station|stop|site|sensor")
_CLOCK = re.compile(r"\d\d?:\d\d(?!\d)")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_HOURS = 24


def time_level(index: pd.MultiIndex, timed: Sequence[bool]) -> int | None:
    """Return the level that is the time of each subject, or None if the index is one sequence.

    `timed` says which levels hold times, dates, periods or durations.
    """
    last = index.nlevels - 1
    if sum(timed) > 1:
        return None
    if timed[last]:
        return last
    if any(timed):
        level = list(timed).index(True)
        return None if _divides_time(index) else level
    named = [
        level
        for level, name in enumerate(index.names)
        if _holds_numbers(index, level) and _names_time(name)
    ]
    if len(named) == 1 and named[0] < last and not _divides_time(index):
        # (year, region)
        return named[0]
    # (subject, number of the row) has subjects, but (year, month) is one sequence.
    named_as_date = str(index.names[0]).lower().removesuffix("s") in _CALENDAR_WORDS
    if last and _holds_numbers(index, last) and not named_as_date:
        return last
    return None


def doubt_about_sequence(index: pd.MultiIndex, timed: Sequence[bool]) -> str | None:
    """Return a warning if an index that is taken as one sequence may hold several subjects."""
    last = index.nlevels - 1
    if not any(timed):
        return None
    for level, name in enumerate(index.names[:last]):
        if not (timed[level] or _names_time(name)) and len(index.unique(level)) > 1:
            return (
                f"The rows are taken as one sequence, though level {name or level!r} of the index "
                "may name subjects. If it does, join the levels of time into one level of "
                "timestamps."
            )
    name = index.names[last]
    count = len(index.levels[last])
    is_whole_day = name is None and count >= _HOURS
    if _holds_numbers(index, last) and count > 1 and not (_names_time(name) or is_whole_day):
        return (
            "The last level of the index is taken as the time of day, but its numbers may be those "
            "of subjects. Say which with rename_axis: ['date', 'hour'] is one sequence, and "
            "['date', 'id'] has a sequence for each id."
        )
    return None


def _divides_time(index: pd.MultiIndex) -> bool:
    """Whether the last level is a finer unit of time, as in (date, hour), and not a subject."""
    labels = index.levels[-1]
    name = index.names[-1]
    if not _holds_numbers(index, -1):
        return all(_CLOCK.match(str(label)) for label in labels)
    if _has_word(name, _ID_NAME):
        # "time_id" and "slot_id" number the times.
        return _names_time(name)
    numbers = np.sort(labels.to_numpy(dtype=float))
    if name is not None:
        return _names_time(name) or _fill_a_day(numbers)
    are_hours = (numbers >= 0) & (numbers <= _HOURS)
    # Clock times are also written 830 and 1745.
    are_clock_times = (numbers <= 2400) & (numbers % 100 < 60) & (numbers % 5 == 0)
    return bool(are_hours.all() or are_clock_times.all() or _fill_a_day(numbers))


def _fill_a_day(numbers: np.ndarray) -> bool:
    """Whether sorted numbers count equal parts of a day, of an hour or less each."""
    if len(numbers) % _HOURS or not len(numbers):
        return False
    steps = np.diff(numbers)
    return bool(numbers[0] <= steps[0] and np.allclose(steps, steps[0]))


def _holds_numbers(index: pd.MultiIndex, level: int) -> bool:
    return index.levels[level].dtype.kind in "iuf"


def _names_time(name: Hashable) -> bool:
    """Whether a level's name has a word of time, as "hour_of_day" and "timeStep" do."""
    return _has_word(name, _TIME_NAME)


def _has_word(name: Hashable, words: re.Pattern[str]) -> bool:
    return any(words.fullmatch(word.lower()) for word in _WORD.findall(str(name)))
