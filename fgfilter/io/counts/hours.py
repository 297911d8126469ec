"""Read the times of day that head a table's columns."""

from __future__ import annotations

import re

import pandas as pd

from ...errors import FileFormatError
from .steps import Step

# The start of "6", "h06", "0615", "6:15 PM", "06:00~06:59" or "06-07", in any language.
_CLOCK = re.compile(
    r"(?P<before>\D{0,8}?)(?P<h>\d\d?)(?:[:.h]?(?P<m>[0-5]\d)(?::00)?)?(?!\d)"
    r"(?P<after>\D*)(?P<end>\d[\d:.h]*\D*)?",
    re.IGNORECASE,
)
_HALF = re.compile(r"(?<![a-z])([ap])\.?m\b", re.IGNORECASE)
_NUMBERED = re.compile(r"(?P<before>\D*)(?P<number>\d{1,4})(?P<after>\D*)")
_MINUTES_PER_DAY = 24 * 60
_MOST_HOURS = 48
"""A day of service ends before this hour."""

_PARTS_OF_A_DAY = (96, 144, 288, 1440)
"""So many numbered columns can only be the quarter hours, or other equal parts, of one day."""
_CALENDAR_RUNS = {7: "days", 12: "months", 28: "days", 29: "days", 30: "days"}
"""What else columns that are numbered from 1 to these may be."""


def column_times(
    labels: dict[int, str], place: str, step: Step | None, merged: bool, notes: list[str]
) -> dict[int, str]:
    """Return the time at which each column of times begins, which may be past 24:00.

    `merged` says that several columns may go into one `step`, which then does not tell how long
    each of them is.
    """
    numbers = _numbers(labels)
    run = sorted(set(numbers.values()))
    if len(run) > 1 and run[-1] - run[0] == len(run) - 1:
        label_of = {number: labels[at] for at, number in numbers.items()}
        said = f"{place} has columns numbered from {label_of[run[0]]!r} to {label_of[run[-1]]!r}"
        if len(run) >= _MOST_HOURS or run[-1] >= _MOST_HOURS:
            length = _minutes_in_column(run, said, None if merged else step, notes)
            first = 1 if run[0] == 1 else 0
            return {at: _spelt(length * (number - first)) for at, number in numbers.items()}
        if run[0] == 1 and step is None:
            _doubt_hours(run[-1], said, notes)
    padded = {}
    if 2 * sum(number >= 100 for number in run) > len(run):
        # Among 100 and 115, the columns 0 and 15 are 00:00 and 00:15.
        padded = {at: f"{number:04}" for at, number in numbers.items()}
    minutes = _clocks(labels | padded, place, notes)
    unread = [at for at in numbers if at not in minutes]
    if unread and len(numbers) - len(unread) > 1:
        raise FileFormatError(
            f"{place} has {labels[unread[0]]!r} among its times of day, but that is no time. Head "
            "the columns as in 06:15."
        )
    return {at: _spelt(start) for at, start in minutes.items()}


def _spelt(minutes: int) -> str:
    return "{:02}:{:02}".format(*divmod(minutes, 60))


def _numbers(labels: dict[int, str]) -> dict[int, int]:
    """Return the numbers in the most headers that differ by a number alone, as V00 and V01 do."""
    families: dict[tuple[str, str], dict[int, int]] = {}
    for at, label in labels.items():
        if match := _NUMBERED.fullmatch(label):
            families.setdefault((match["before"], match["after"]), {})[at] = int(match["number"])
    return max(families.values(), key=len, default={})


def _minutes_in_column(run: list[int], said: str, step: Step | None, notes: list[str]) -> int:
    """Return the length of columns whose numbers go too high for the hours of a day."""
    from_start = run[0] <= 1
    if from_start and len(run) in _PARTS_OF_A_DAY:
        return _MINUTES_PER_DAY // len(run)
    if isinstance(step, pd.Timedelta):
        minutes, rest = divmod(step, pd.Timedelta(minutes=1))
        if not rest and minutes * (run[-1] - (run[0] == 1)) < 60 * _MOST_HOURS:
            if not from_start:
                notes.append(f"{said}. They are read as steps from midnight, counted from 0.")
            return int(minutes)
    elif from_start and len(run) == 48:
        notes.append(
            f"{said}, which are read as the half hours of a day. To say how long each is, pass "
            "step='30min' or step='1h'."
        )
        return 30
    raise FileFormatError(
        f"{said}, which are not hours. If they are equal parts of a day, give their length, such "
        "as step='15min', without `duplicates`. Otherwise head them with dates or clock times."
    )


def _doubt_hours(last: int, said: str, notes: list[str]) -> None:
    """Question columns that are numbered from 1 to `last`, as days and months are."""
    advice = "If they are hours, pass step='1h'. Otherwise head them with their dates."
    if last == 31:
        raise FileFormatError(f"{said}, as the days of a month are. {advice}")
    if last in _CALENDAR_RUNS:
        notes.append(f"{said}. They are read as hours, but may be {_CALENDAR_RUNS[last]}. {advice}")


def _clocks(labels: dict[int, str], place: str, notes: list[str]) -> dict[int, int]:
    """Return the minutes from midnight to the start of each column that has a clock time."""
    matches = {at: match for at, label in labels.items() if (match := _CLOCK.fullmatch(label))}
    if not matches:
        return {}
    # A header such as "zone 1" among the hours is not spelt as they are.
    prefixes = [match["before"] for match in matches.values()]
    usual = max(dict.fromkeys(prefixes), key=prefixes.count)
    spans = [at for at, match in matches.items() if match["before"] == usual]
    # Spans such as "06-07" may be flanked by "before 06" and "after 24".
    are_spans = matches[spans[len(spans) // 2]]["end"]
    beside = (spans[0] - 1, spans[-1] + 1) if are_spans else ()
    starts = {}
    for at, match in matches.items():
        hour = int(match["h"])
        if half := _HALF.search(match["after"]):
            hour = hour % 12 + 12 * (half[1].lower() == "p")
        if hour < _MOST_HOURS and (match["before"] == usual or at in beside):
            starts[at] = 60 * hour + int(match["m"] or 0)

    order = list(dict.fromkeys(labels[at] for at in starts))
    minutes = {labels[at]: start for at, start in starts.items()}
    if len(order) > 2:
        first, second, third = (minutes[label] for label in order[:3])
        ends = {labels[at]: matches[at]["end"] for at in starts}
        if first == second and not ends[order[0]] and ends[order[1]] and 0 < third - first <= first:
            # "before 06" is followed by "06-07".
            minutes[order[0]] -= third - second
            notes.append(f"{place} has {order[0]!r}, which is read as the step before the next.")
        if [minutes[label] for label in order] == list(range(60, _MINUTES_PER_DAY + 1, 60)):
            notes.append(
                f"{place} has the hours 1 to 24. Each is read as the start of its hour, so 24 is "
                "midnight of the next day. If they are the ends, head them 0 to 23."
            )
    latest = 0
    for label in order:
        # A day of service goes on past midnight.
        if latest - minutes[label] > _MINUTES_PER_DAY // 2 and minutes[label] < minutes[order[0]]:
            minutes[label] += _MINUTES_PER_DAY
        latest = minutes[label]
    return {at: minutes[labels[at]] for at in starts}
