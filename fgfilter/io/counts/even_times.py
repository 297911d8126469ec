"""Put times on an even scale, so that an absent time becomes a row."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...data.calendars import on_clocks_of
from .dates import MICROSECONDS_PER_DAY, Fault
from .grid import MAX_CELLS


def even_times(
    times: pd.DatetimeIndex, step: pd.Timedelta | None, width: int, fault: Fault, readings: bool
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Return every time from the first to the last, and the positions of `times` among them.

    `times` are distinct and sorted. `width` is the number of columns that the table will have.
    `readings` says that the numbers are those of counters, which cannot be added up.
    """
    clock = times.tz_localize(None)
    if step is None and len(times) > 1 and (months := _monthly(clock)) is not None:
        positions, size = _positions(months, None, times, width, fault, months=True)
        kind = pd.offsets.MonthEnd if clock.is_month_end.all() else pd.offsets.MonthBegin
        shift = pd.Timedelta(days=0 if kind is pd.offsets.MonthEnd else clock[0].day - 1)
        scale = pd.date_range(clock[0] - shift, periods=positions[-1] + 1, freq=kind(size)) + shift
        return _in_zone(scale, times, positions), positions

    given = None if step is None else step // pd.Timedelta(microseconds=1)
    by_clock = times.tz is not None and _follows_clock(clock.asi8, times.asi8, given)
    ticks = clock.asi8 if by_clock else times.asi8
    positions, size = _positions(ticks, given, times, width, fault, readings=readings)
    scale = pd.DatetimeIndex((ticks[0] + size * np.arange(positions[-1] + 1)).astype("M8[us]"))
    if by_clock:
        scale = _in_zone(scale, times, positions)
    elif times.tz is not None:
        scale = scale.tz_localize("UTC").tz_convert(times.tz)
    if step is not None and len(scale) == 1:
        # One row shows no step, and a forecast needs one to label its rows.
        scale = pd.DatetimeIndex(scale, freq=step)
    return scale, positions


def even_numbers(numbers: pd.Index, width: int, fault: Fault) -> tuple[pd.Index, np.ndarray]:
    """Return what `even_times` does, for times that are whole numbers."""
    ticks = numbers.to_numpy()
    size = int(np.gcd.reduce(np.diff(ticks))) if len(ticks) > 1 else 1
    positions = (ticks - ticks[0]) // size
    _check_gaps(positions, numbers, width, fault, remedy="Correct or remove it.", trusted=False)
    return pd.Index(ticks[0] + size * np.arange(positions[-1] + 1)), positions


def _monthly(clock: pd.DatetimeIndex) -> np.ndarray | None:
    """Return the month of each time, if they all fall at the same point of their months."""
    same_day = (clock.day == clock[0].day).all() and clock[0].day <= 28
    if (same_day or clock.is_month_end.all()) and len(
        np.unique(clock.asi8 % MICROSECONDS_PER_DAY)
    ) == 1:
        months = np.asarray(clock.year * 12 + clock.month, dtype=np.int64)
        return months if np.diff(months).all() else None
    return None


def _follows_clock(clock: np.ndarray, utc: np.ndarray, step: int | None) -> bool:
    """Return whether rows keep to the local clock, as days do, though summer time shifts it."""
    gaps = np.diff(clock)
    if not len(gaps) or gaps.min() <= 0:
        return False
    size = step or int(gaps.min())
    whole_days = size % MICROSECONDS_PER_DAY == 0
    return not (gaps % size).any() and (whole_days or bool((np.diff(utc) % size).any()))


def _in_zone(
    scale: pd.DatetimeIndex, times: pd.DatetimeIndex, positions: np.ndarray
) -> pd.DatetimeIndex:
    scale = pd.DatetimeIndex(scale.as_unit("us"), freq=None)
    if times.tz is None:
        return scale
    utc = on_clocks_of(scale, times.tz).asi8.copy()
    utc[positions] = times.asi8
    return pd.DatetimeIndex(utc.astype("M8[us]")).tz_localize("UTC").tz_convert(times.tz)


def _positions(
    ticks: np.ndarray,
    step: int | None,
    times: pd.Index,
    width: int,
    fault: Fault,
    months: bool = False,
    readings: bool = False,
) -> tuple[np.ndarray, int]:
    """Return how many steps each time is after the first, and the step."""
    if len(ticks) == 1:
        return np.zeros(1, dtype=np.int64), 1
    size = step or _step(np.diff(ticks))
    phases = (ticks - ticks[0]) % size
    if phases.any():
        values, uses = np.unique(phases, return_counts=True)
        at = int((phases != values[uses.argmax()]).argmax())
        near = times[at - 1] if at else times[1]
        fitting = pd.Timedelta(microseconds=int(np.gcd.reduce(np.diff(times.asi8))))
        advice = (
            f"Correct it, or pass a step that fits every time, such as step='{_spelt(fitting)}'. "
            "To add events up, pass a longer step and duplicates='sum'."
        )
        if readings:
            advice = "Pass the usual time between one counter's readings, such as step='4h'."
        raise fault(
            at,
            f"has {times[at]}, which is out of step with the other times, such as {near}. {advice}",
        )
    positions = (ticks - ticks[0]) // size
    remedy = "Correct or remove it."
    if not months:
        keep = _spelt(pd.Timedelta(microseconds=size))
        remedy = f"Correct or remove it, or pass step='{keep}' to keep the gap."
    _check_gaps(positions, times, width, fault, remedy, trusted=step is not None)
    return positions, size


def _step(gaps: np.ndarray) -> int:
    """Return the shortest gap, unless it is so rare that it is more likely a mistyped time."""
    sizes, uses = np.unique(gaps, return_counts=True)
    plausible = 4 * uses[0] >= uses.max() and not (sizes % sizes[0]).any()
    return int(sizes[0] if plausible else sizes[uses.argmax()])


def _spelt(step: pd.Timedelta) -> str:
    units = ("D", "h", "min", "s", "ms", "us")
    unit = next(unit for unit in units if not step % pd.Timedelta(1, unit))
    return f"{step // pd.Timedelta(1, unit)}{unit}"


def _check_gaps(
    positions: np.ndarray, times: pd.Index, width: int, fault: Fault, remedy: str, trusted: bool
) -> None:
    """Refuse a stray time that would make the table mostly empty rows.

    If the step is `trusted`, because the caller gave it, only a far emptier table is refused.
    """
    if len(positions) == 1:
        return
    rows, given = int(positions[-1]) + 1, len(positions)
    before = int(np.diff(positions).argmax())
    gap = int(positions[before + 1] - positions[before])
    apart = min(before + 1, given - before - 1)
    # A few times at one end lie further from the rest than the rest span.
    stray = gap > max(100, rows - gap) and apart <= max(1, given // 50)
    sparse = rows > max(10_000, 100 * given)
    very_sparse = rows > max(100_000, 1000 * given)
    too_large = rows * width > MAX_CELLS
    if too_large or very_sparse or ((stray or sparse) and not trusted):
        at, near = (before, before + 1) if apart == before + 1 < given - 1 else (before + 1, before)
        if too_large or very_sparse:
            remedy = "Correct or remove it, or split the file."
        limit = f", past the limit of {MAX_CELLS:,} cells" if too_large else ""
        raise fault(
            at,
            f"has {times[at]}, which is {gap:,} steps from {times[near]}, so {given:,} times "
            f"would make {rows:,} rows{limit}. {remedy}",
        )
