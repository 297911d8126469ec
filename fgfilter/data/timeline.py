"""The times of the rows: their order, their gaps, their subjects, and the labels that follow."""

from __future__ import annotations

import datetime as dt
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import ObservationError, listing, warn
from .calendars import DAY, HOUR, WEEK, Even, gaps, next_times, timetable_of
from .observations import BY_ROW, Observations, names_index, numbered
from .panels import doubt_about_sequence, time_level

_RECENT = 8
"""How many labels a stream keeps to learn its timetable, where the times are evenly spaced."""
_MOST_RECENT = 4096
"""The most that it keeps where they are not."""

_DAY_CHANGE = 3 * HOUR
"""The time of night that parts one day of service from the next."""

_MONDAY = 0
_FRIDAY = 4
_SATURDAY = 5


def times_of(index: pd.Index) -> pd.DatetimeIndex | None:
    """Return the time of each row, if the labels are times, dates or periods of any type."""
    if isinstance(index, pd.MultiIndex):
        level = _time_level(index)
        if level is None:
            return None
        return times_of(index.get_level_values(level))
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index
    if len(index) and isinstance(index[0], dt.date):
        with suppress(TypeError, ValueError):
            return pd.DatetimeIndex(index)
        with suppress(TypeError, ValueError):
            # Times with different offsets from UTC take that of the last.
            return pd.to_datetime(index, utc=True).tz_convert(index[-1].tzinfo)
    return None


def zone_name(index: pd.Index) -> str | None:
    """Return a name for the time zone of some labels, if they have one."""
    times = times_of(index)
    if times is None or times.tz is None:
        return None
    zone = times.tz
    # zoneinfo calls the name `key`, pytz calls it `zone`, and dateutil knows only its file.
    file = getattr(zone, "_filename", "").partition("zoneinfo/")[2]
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or file
    if name:
        return name
    offset = zone.utcoffset(None)
    if offset is None:
        return None
    return str(dt.timezone(offset))


def counts_from(index: pd.Index, first: int) -> bool:
    """Return whether some labels are just the whole numbers from `first` on."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(first, first + len(index)))


def require_comparable(given: pd.Index, wanted: pd.Index, what: str) -> None:
    """Raise if only one has a time zone, of the observations and the table called `what`."""
    timed = isinstance(given, pd.DatetimeIndex) and isinstance(wanted, pd.DatetimeIndex)
    if timed and (given.tz is None) != (wanted.tz is None):
        raise ObservationError(
            f"Of the {what} and the observations, one has a time zone and the other has none. "
            "Give both the same, with tz_localize."
        )


def _time_level(index: pd.MultiIndex) -> int | None:
    """Return which level of a (subject, time) index is the time, or None if it is not one."""
    return time_level(index, _timed_levels(index))


def _timed_levels(index: pd.MultiIndex) -> list[bool]:
    return [times_of(level) is not None or level.dtype.kind == "m" for level in index.levels]


def time_ordered(rows: Observations) -> list[Observations]:
    """Return each subject's rows in order of time, and warn of what is odd about their times."""
    index = rows.index
    if isinstance(index, pd.RangeIndex):
        return [rows]
    if not isinstance(index, pd.MultiIndex):
        return _ordered([rows], None)
    level = _time_level(index)
    if level is None:
        if doubt := doubt_about_sequence(index, _timed_levels(index)):
            warn(doubt)
        return _ordered([rows], None)
    subjects, _ = pd.factorize(index.droplevel(level), use_na_sentinel=False)
    ends = np.cumsum(np.bincount(subjects))
    by_subject = np.split(np.argsort(subjects, kind="stable"), ends[:-1])
    return _ordered([_taken(rows, places) for places in by_subject], level)


def only_sequence(sequences: list[Observations]) -> Observations:
    """Return the one sequence, or raise if there are several subjects."""
    if len(sequences) > 1:
        raise ObservationError(
            f"The index holds {len(sequences)} subjects, whose rows begin at "
            f"{listing((rows.index[0] for rows in sequences), 2)}. This call takes one subject "
            "at a time: select it with y.xs or y.loc."
        )
    return sequences[0]


def _taken(rows: Observations, places: np.ndarray) -> Observations:
    parts = {name: array[places] for name, array in rows.arrays(BY_ROW).items()}
    parts["given_at"] = rows.positions[places]
    return replace(rows, **parts, labels=rows.index[places], offset=0)


def _ordered(sequences: list[Observations], level: int | None) -> list[Observations]:
    """Sort each sequence. Each kind of warning is given for the first sequence that earns it."""
    ordered = []
    warnings: dict[str, str] = {}
    for sequence in sequences:
        rows, notes = _sorted_by_time(sequence, level)
        ordered.append(rows)
        for kind, note in notes.items():
            warnings.setdefault(kind, note)
    for note in warnings.values():
        warn(note)
    return ordered


def _sorted_by_time(rows: Observations, level: int | None) -> tuple[Observations, dict[str, str]]:
    """Return one sequence in order of time, and the warnings that it earns, by their kind."""
    keys = rows.index if level is None else rows.index.get_level_values(level)
    times = times_of(keys)
    if times is not None:
        keys = times
    timed = times is not None or level is not None or keys.dtype.kind == "m"
    if len(keys) < 2 or not timed:
        return rows, {}
    notes = {}
    if keys.hasnans:
        row = rows.row_name(int(keys.isna().argmax()))
        notes["none"] = f"There is no time in {row}, so the rows are taken in the order given."
        return rows, notes
    if not keys.is_monotonic_increasing:
        notes["order"] = "The rows were not in order of time, and have been put in order."
        order = keys.argsort(kind="stable")
        rows = _taken(rows, order)
        keys = keys[order]
    return rows, notes | _oddities(rows, keys)


def _oddities(rows: Observations, keys: pd.Index) -> dict[str, str]:
    """Return the warnings about repeats and gaps among some sorted times, by their kind."""
    notes = {}
    if not keys.is_unique:
        notes["repeat"] = (
            f"The time of {rows.row_name(int(keys.duplicated().argmax()))} is repeated, and each "
            "repeat counts as one more step. Keep one row for each time, for example with "
            "y.groupby(level=0).sum()."
        )
    times = pd.Timestamp(0) + keys if keys.dtype.kind == "m" else keys
    # Times that have a frequency have no gaps.
    if not isinstance(times, pd.DatetimeIndex) or times.freq is not None:
        return notes
    timetable = timetable_of(times)
    if timetable is None:
        return notes
    steps = times[1:] - times[:-1]
    if isinstance(timetable, Even) and (steps == timetable.step).mean() <= 0.25:
        # Where times jitter even the commonest step is rare, so gaps are judged by the median.
        median = steps.sort_values()[(len(steps) - 1) // 2]
        timetable = timetable._replace(step=max(median, timetable.step))
    after_gaps = gaps(times, timetable)
    if len(after_gaps):
        row = after_gaps[0]
        notes["gap"] = _gap_note(rows.index[row - 1], rows.index[row], len(after_gaps) - 1)
    return notes


def _gap_note(before: Hashable, after: Hashable, other_gaps: int = 0) -> str:
    more = f", and {other_gaps} more" if other_gaps else ""
    return (
        f"There is a gap in the times between {before} and {after}{more}. A gap counts as one "
        "step, however long it is. Fill it with rows of NaN, for example with y.asfreq or "
        "y.reindex."
    )


def as_labels(label: Hashable) -> pd.Index:
    """Return the label of one row as an index. pandas is slow to infer its type."""
    if type(label) is int and abs(label) < 2**62:
        return numbered(label, label + 1)
    if isinstance(label, pd.Timestamp):
        return pd.DatetimeIndex([label])
    return names_index([label])


def joined_labels(labels: pd.Index, new: pd.Index) -> pd.Index:
    """Return some labels and then the `new` ones, all in the time zone of those."""
    if not len(labels):
        return new
    timed = isinstance(labels, pd.DatetimeIndex) and isinstance(new, pd.DatetimeIndex)
    if timed and labels.tz and new.tz and labels.dtype != new.dtype:
        labels = labels.tz_convert(new.tz)
    return labels.append(new)


def with_labels(labels: pd.Index, new: pd.Index, least: int) -> pd.Index:
    """Return the labels that a stream keeps after some more, and warn if they do not follow on.

    It keeps `least` and a few more or, where the times are not evenly spaced, those of a fortnight.
    They are the same whether the labels come together or one by one.
    """
    few = least + _RECENT
    if _counts_by_one(labels) and _counts_by_one(new) and labels.stop == new.start:
        return numbered(max(labels.start, new.stop - few), new.stop)
    joined = joined_labels(labels, new)
    times = times_of(joined)
    if times is not None and not times.hasnans:
        return joined[_first_kept(joined, times, len(labels), few) :]
    if len(new) > 1 and times_of(new) is not None:
        # The labels that are not times may be forgotten part of the way through.
        half = len(new) // 2
        return with_labels(with_labels(labels, new[:half], least), new[half:], least)
    return joined[-few:]


def _counts_by_one(labels: pd.Index) -> bool:
    return isinstance(labels, pd.RangeIndex) and labels.step == 1 and labels.name is None


def _first_kept(labels: pd.Index, times: pd.DatetimeIndex, old: int, few: int) -> int:
    """Take in the times after the `old` ones in turn, and return where those that are kept begin.

    Each kind of warning is given for the first time that earns it.
    """
    ticks = times.asi8
    steps = ticks[1:] - ticks[:-1]
    if not len(steps) or (steps[0] > 0 and not np.count_nonzero(steps != steps[0])):
        return max(len(times) - few, 0)
    fortnight = (2 * WEEK + DAY) // pd.Timedelta(1, times.unit)
    # For each step, the first of the equal steps that lead up to it.
    changes = np.append(False, steps[1:] != steps[:-1])
    even_from = np.maximum.accumulate(changes * np.arange(len(steps))).tolist()
    in_order = steps.min() > 0
    fortnight_from = ticks.searchsorted(ticks - fortnight, "right").tolist()
    long_step = 1.5 * max(steps.min(), 0)
    warnings: dict[str, str] = {}
    first = 0
    start = max(old, 1)
    for row, step in enumerate(steps[start - 1 :].tolist(), start):
        if step > 0 and even_from[row - 1] <= first:
            first = max(first, row + 1 - few)
            continue
        if step <= 0:
            if "order" not in warnings:
                warnings["order"] = _disorder_note(labels[row], repeated=not step)
        elif step > long_step and "gap" not in warnings:
            shortest = steps[first:row].min()
            if 0 < 1.5 * shortest < step and _ends_in_gap(times[first : row + 1]):
                warnings["gap"] = _gap_note(labels[row - 1], labels[row])
        if in_order:
            recent = row + 1 - fortnight_from[row]
        else:
            recent = int(np.count_nonzero(ticks[first : row + 1] > ticks[row] - fortnight))
        first = max(first, row + 1 - max(min(recent, _MOST_RECENT), few))
    for note in warnings.values():
        warn(note)
    return first


def _disorder_note(label: Hashable, repeated: bool) -> str:
    fault = "repeated from" if repeated else "before that of"
    return (
        f"The time {label} is {fault} the last row. A stream cannot put rows in order, so it "
        "counts as one more step."
    )


def _ends_in_gap(times: pd.DatetimeIndex) -> bool:
    """Whether the last step, which is a long one, is out of keeping with the timetable."""
    if _is_closing(times):
        return False
    timetable = timetable_of(times)
    return bool(timetable and len(times) - 1 in gaps(times, timetable))


def _is_closing(times: pd.DatetimeIndex) -> bool:
    """Whether the last step spans a night or a weekend, which a new stream has yet to learn of."""
    before, after = times[-2:].tz_localize(None) - _DAY_CHANGE
    night = after - before < DAY and after.date() > before.date()
    weekend = times[-2].day_of_week in (_FRIDAY, _SATURDAY) and times[-1].day_of_week == _MONDAY
    return night or (weekend and after - before < 4 * DAY)


def following(index: pd.Index, steps: int, first: int, pace: pd.Timedelta | None) -> pd.Index:
    """Return labels for the `steps` rows after `index`, the first of which has position `first`.

    Times and periods go on by their own timetable, and evenly spaced numbers at their pace. After
    other labels, such as text, a row is labelled by its position. `pace` serves for times that show
    none of their own.
    """
    if _counts_by_one(index) and len(index):
        return numbered(index.stop, index.stop + steps)
    positions = numbered(first, first + steps)
    if len(index) == 0:
        return positions
    if isinstance(index, pd.MultiIndex) and (level := _time_level(index)) is not None:
        # The last subject goes on.
        arrays: list = [[name] * steps for name in index[-1]]
        arrays[level] = following(index.get_level_values(level), steps, first, pace)
        return pd.MultiIndex.from_arrays(arrays, names=index.names)
    labels = _following_periods(index, steps)
    if labels is None:
        labels = _following_times(index, steps, pace)
    if labels is None:
        labels = _following_numbers(index, steps)
    return positions if labels is None else labels


def _following_periods(index: pd.Index, steps: int) -> pd.Index | None:
    """Continue periods that are evenly spaced. Return None for any other labels."""
    if not isinstance(index, pd.PeriodIndex):
        return None
    jumps = np.diff(index.asi8).tolist()
    if len(set(jumps)) > 1:
        return None
    jump = max(jumps[0] // index.freq.n, 1) if jumps else 1
    return pd.PeriodIndex([index[-1] + jump * k for k in range(1, steps + 1)], name=index.name)


def _following_times(index: pd.Index, steps: int, pace: pd.Timedelta | None) -> pd.Index | None:
    """Continue times, dates or periods by their timetable, in labels of the same type."""
    times = times_of(index)
    if times is None:
        return None
    ahead = _later(times, steps, pace)
    if ahead is None:
        return None
    if isinstance(index, pd.PeriodIndex):
        return ahead.to_period(index.freq).rename(index.name)
    # A datetime is a date too, so isinstance would not tell them apart.
    if type(index[0]) is dt.date:
        return pd.Index(ahead.date, name=index.name)
    return pd.Index(ahead, name=index.name)


def _following_numbers(index: pd.Index, steps: int) -> pd.Index | None:
    """Continue numbers or durations that are evenly spaced. Return None for any other labels."""
    if isinstance(index, pd.RangeIndex):
        start = index[-1] + index.step
        return pd.RangeIndex(start, start + steps * index.step, index.step, name=index.name)
    if index.dtype.kind in "iufm" and len(index) > 1:
        jumps = np.diff(index.to_numpy())
    elif index.dtype.kind in "iu":
        jumps = np.ones(1, dtype=int)
    else:
        return None
    if not (jumps[0] and np.allclose(jumps / jumps[0], 1)):
        return None
    labels = index.to_numpy()[-1] + jumps[0] * np.arange(1, steps + 1)
    return pd.Index(labels, name=index.name)


def _later(
    times: pd.DatetimeIndex, steps: int, pace: pd.Timedelta | None
) -> pd.DatetimeIndex | None:
    if times.hasnans:
        return None
    if not times.is_monotonic_increasing:
        times = times.sort_values()
    timetable = timetable_of(times)
    if timetable is None:
        if not pace:
            return None
        timetable = Even(times[-1], pace, local=pace > HOUR)
    try:
        return next_times(timetable, times, steps)
    except (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
        raise ObservationError(
            f"{steps:,} rows after {times[-1]} is later than pandas' last time."
        ) from None
