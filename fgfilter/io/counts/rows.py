"""Label the rows of the result, and place each row of the file among them."""

from __future__ import annotations

import datetime as dt
import itertools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import FileFormatError
from ..tables.grid import Grid
from ..tables.numbers import is_missing, number, without_point_zero
from ..tables.words import words
from .dates import (
    DAY_ZERO,
    MICROSECONDS_PER_DAY,
    Fault,
    Stamps,
    numeric_stamps,
    read_stamps,
    spreadsheet_day,
)
from .steps import Step, step_labels
from .time_scale import even_numbers, even_times, instants

_MIDNIGHT = re.compile(r"[ T](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM)$", re.IGNORECASE)
_INTERVAL = re.compile(r"(\d\d?[:.]?\d\d)\s*(?:-|\u2013|~|to)\s*\d\d?[:.]?\d\d")
# A whole hour or a span of them, with "h" or another script's sign for it: "7-8", "7h-8h".
_HOUR = re.compile(r"(\d\d?) ?[hH\u2e80-\ud7ff]?(?: ?[-\u2013~] ?\d\d? ?[hH\u2e80-\ud7ff]*)?")
_OVERNIGHT = re.compile(r"(.* )(2[5-9]|3\d|4[0-7])(:\d\d(?::\d\d)?)")
_SPAN = re.compile(r"(.*\D\d\d?:\d\d)(\s*(?:-|\u2013|to)\s*)(\d\d?:\d\d)")
# pandas 2 counts nanoseconds, and pandas 3 microseconds.
_USUAL_UNIT = pd.date_range("2000-01-01", periods=1).unit


class TimeOptions(NamedTuple):
    """The options that say how to read times.

    `rounded` says when a time is moved back to the start of its step: "never", "always", or
    "uneven" if the times are not whole steps apart. `readings` says that counters were read then.
    """

    dayfirst: bool | None
    zone: dt.tzinfo | None
    step: Step | None
    rounded: str = "never"
    readings: bool = False


def place_rows(
    grid: Grid,
    columns: dict[str, int],
    header: list[str],
    series: np.ndarray | None,
    idle: np.ndarray,
    width: int,
    clock: TimeOptions,
    notes: list[str],
) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """Return the index, each row's position (R,) in it, and how far (R,) into its step it is.

    The position is -1 for a row to leave out, and the distance is a fraction of the step.
    `series` (R,) tells apart the stations of a long table. `idle` (R,) marks rows with no count.
    """
    lags = np.zeros(len(grid))
    if not columns:
        _refuse_options(clock, grid)
        return pd.RangeIndex(len(grid)), np.arange(len(grid)), lags
    cells, group, first = grid.distinct(list(columns.values()))
    fault = _fault_at(grid, first)
    for at, parts in enumerate(cells):
        if any(not part or (len(parts) > 1 and is_missing(part)) for part in parts):
            raise fault(at, "has no time, or only part of one. Fill it in, or remove the line.")
    name = (header[min(columns.values())] or None) if len(columns) == 1 else "time"
    texts = [_joined(dict(zip(columns, parts, strict=True)), grid.epoch) for parts in cells]
    numbers = _numbers(texts)
    texts, overnight = _within_a_day(texts) if len(columns) > 1 else (texts, 0)
    stamps = read_stamps(_starts(texts), clock.dayfirst, fault)
    if stamps is None and numbers is not None and columns.keys() <= {"date", "time"}:
        dated = bool(re.search("dat|stamp", words(name or "")))
        stamps = numeric_stamps(numbers, dated, grid.epoch)

    if stamps is not None:
        offsets = stamps.offsets
        if re.search(r"\b(utc|gmt)$", words(name or "")):
            offsets = np.nan_to_num(offsets)
        stations = np.zeros(len(grid), dtype=int) if series is None else series
        stamps = Stamps((stamps.clock + overnight)[group], offsets[group])
        zone = clock.zone or grid.zone_of(columns.values())
        times = instants(stamps, stations, idle, zone, grid, notes)
        if times.isna().all():
            raise grid.fault(0, f"has a time that the clocks of {zone} skipped.")
        if clock.step is not None and clock.rounded != "never":
            times, lags = step_labels(times, clock.step, always=clock.rounded == "always")
        group, distinct, fault = _in_order(times, grid)
        index, positions = even_times(distinct, clock.step, width, fault, clock.readings)
        rows = np.where(group < 0, -1, positions[group])
        return index.as_unit(_USUAL_UNIT).rename(name), rows, lags

    _refuse_options(clock, grid)
    labels = pd.Index([" ".join(parts) for parts in cells] if numbers is None else numbers)
    merged, labels = pd.factorize(labels)
    group = merged[group]
    if series is None and _is_cycle(group, len(labels)):
        return labels[group].rename(name), np.arange(len(grid)), lags
    if labels.dtype.kind == "i" and columns.keys() <= {"time", "year"} and not _is_clock(labels):
        group, distinct, fault = _in_order(labels[group], grid)
        index, positions = even_numbers(distinct, width, fault)
        return index.rename(name), positions[group], lags
    return labels.rename(name), group, lags


def _within_a_day(texts: list[str]) -> tuple[list[str], np.ndarray | int]:
    """Write 25:10, which ends a day of service, as 1:10. Also return the microseconds taken off."""
    late = [_OVERNIGHT.fullmatch(text) for text in texts]
    texts = [f"{m[1]}{int(m[2]) - 24}{m[3]}" if m else t for m, t in zip(late, texts, strict=True)]
    return texts, np.array([bool(match) for match in late]) * MICROSECONDS_PER_DAY


def _fault_at(grid: Grid, rows: np.ndarray) -> Fault:
    return lambda at, cause: grid.fault(int(rows[at]), cause)


def _in_order(times: pd.Index, grid: Grid) -> tuple[np.ndarray, pd.Index, Fault]:
    """Return each row's rank among the distinct times, those times, and a maker of their errors."""
    group, distinct = pd.factorize(times, sort=True)
    ranks, first = np.unique(group, return_index=True)
    return group, distinct, _fault_at(grid, first[ranks >= 0])


def _refuse_options(clock: TimeOptions, grid: Grid) -> None:
    if clock.zone is not None or clock.step is not None:
        option = "step" if clock.zone is None else "timezone"
        raise FileFormatError(
            f"{grid.place(0)} has no date, so the {option} option cannot apply. Leave it out, or "
            "label the rows as in 2024-03-31 08:00."
        )


def _joined(cells: dict[str, str], epoch: dt.date) -> str:
    """Return one text for a time that is spread over several columns."""
    parts = {role: without_point_zero(cell) for role, cell in cells.items()}
    if {"year", "month", "day"} <= parts.keys():
        date = "{year}-{month}-{day}".format(**parts)
    elif "month of year" in parts:
        year, month = parts["year"], parts["month of year"]
        return f"{year}-{month.zfill(2)}" if month.isdecimal() else f"{month} {year}"
    elif "day number" in parts:
        date = spreadsheet_day(parts["day number"], epoch)
    elif "date" in parts and len(parts) > 1:
        date = spreadsheet_day(_MIDNIGHT.sub("", parts["date"]), epoch)
    else:
        return " ".join(cells.values())
    time = DAY_ZERO.sub("", parts.get("time") or parts.get("hour", "0")).strip("()")
    if interval := _INTERVAL.fullmatch(time) or _HOUR.fullmatch(time):
        time = interval[1]
    if time.isdecimal():
        # Up to two digits are an hour. More are a clock time without its colons: 830 or 083000.
        minute = parts.get("minute", "").zfill(2)
        time = f"{time}:{minute}" if len(time) < 3 else re.sub(r"(?=(\d\d){1,2}$)(?<=.)", ":", time)
    return f"{date} {time}"


def _starts(texts: list[str]) -> list[str]:
    """Cut "08:00-09:00" after a date to its start, unless the end may be a UTC offset."""
    spans = list(itertools.takewhile(bool, map(_SPAN.fullmatch, texts)))
    parts = [span.groups() for span in spans if span]
    if len(parts) < len(texts):
        return texts
    # "-09:00" could be a UTC offset or the end of an interval. One place has at most two offsets,
    # whereas the end of an interval changes with its start.
    ends = {end for _, _, end in parts}
    clocks = {start[-5:] for start, _, _ in parts}
    moving = len(ends) > 2 or len(ends) == len(clocks) == 2
    return [start for start, _, _ in parts] if moving or parts[0][1].lstrip() != "-" else texts


def _numbers(texts: list[str]) -> np.ndarray | None:
    """Return the labels as numbers, unless one is text or has leading zeros to keep."""
    values = []
    for text in texts:
        value = number(text, ".")
        value = number(text, ",") if value is None else value
        if value is None or re.match(r"0\d", text):
            return None
        values.append(value)
    numbers = np.array(values)
    whole = all(text.lstrip("-").isdecimal() for text in texts) and abs(numbers).max() < 2**53
    return numbers.astype(np.int64) if whole else numbers


def _is_clock(numbers: pd.Index) -> bool:
    """Return whether numbers are clock times such as 850 and 900, which have nothing between."""
    hours, minutes = np.divmod(numbers.to_numpy(), 100)
    valid = hours.min() >= 0 and hours.max() <= 24 and 0 < minutes.max() < 60
    return bool(valid and hours.min() < hours.max() and not (minutes % 5).any())


def _is_cycle(group: np.ndarray, period: int) -> bool:
    """Return whether labels come round again in order, as days of the week do."""
    return 1 < period < len(group) - 1 and bool((group == np.arange(len(group)) % period).all())
