"""Turn clock times into instants on an even scale, so that an absent time becomes a row."""

from __future__ import annotations

import datetime as dt
import zoneinfo

import numpy as np
import pandas as pd

from ...data.calendars import HOUR
from ...data.wall_clock import both_passes, on_clocks_of, scheduled_times, wall_times
from ..tables.grid import MAX_CELLS, Grid
from .dates import MICROSECONDS_PER_DAY, Fault, Stamps
from .steps import Step, calendar_scale

# Tried first, so that a zone found from offsets is one that people know.
_COMMON_ZONES = (
    "Europe/London",
    "Europe/Paris",
    "Europe/Athens",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def instants(
    stamps: Stamps,
    series: np.ndarray,
    idle: np.ndarray,
    zone: dt.tzinfo | None,
    grid: Grid,
    notes: list[str],
) -> pd.DatetimeIndex:
    """Return the time of each row, or NaT for a row of a skipped hour that holds no count.

    `series` (R,) tells apart the stations of a long table. `idle` (R,) marks rows with no count.
    """
    clock = _index(stamps.clock)
    local = np.isnan(stamps.offsets)
    if zone is None and local.all():
        return clock
    utc = stamps.clock - np.nan_to_num(stamps.offsets).astype(np.int64) * 1_000_000
    if zone is None:
        if local.any():
            raise grid.fault(
                int(local.argmax()),
                "has a time with no UTC offset, but other lines have one. Name its zone, such as "
                "timezone='Europe/London'.",
            )
        zone = _zone_with(utc, stamps.offsets)
        if zone is None:
            notes.append(
                f"No time zone has the UTC offsets of {grid.source}, so its times are given in "
                "UTC. For seasons by the local clock, name one, such as timezone='Europe/London'."
            )
    elif local.any():
        utc[local] = _localised(
            clock[local], series[local], idle[local], zone, grid.rows(local), notes
        )
    return _index(utc).tz_localize("UTC").tz_convert(zone or "UTC")


def _index(microseconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(microseconds.astype("datetime64[us]"))


def _zone_with(utc: np.ndarray, offsets: np.ndarray) -> dt.tzinfo | None:
    """Return a zone with these offsets at these instants: an index cannot mix offsets."""
    if (offsets == offsets[0]).all():
        return dt.timezone(dt.timedelta(seconds=offsets[0]))
    order = np.argsort(utc, kind="stable")
    utc = utc[order]
    offsets = offsets[order]
    change = int(np.diff(offsets).astype(bool).argmax())
    epoch = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
    probes = [
        (epoch + dt.timedelta(microseconds=int(utc[at])), dt.timedelta(seconds=offsets[at]))
        for at in (0, change, change + 1, -1)
    ]
    times = _index(utc).tz_localize("UTC")
    # Listing every zone is slow, so that is left until the common ones have failed.
    for names in (lambda: _COMMON_ZONES, lambda: sorted(zoneinfo.available_timezones())):
        for zone in map(zoneinfo.ZoneInfo, names()):
            if all(time.astimezone(zone).utcoffset() == offset for time, offset in probes):
                clock = times.tz_convert(zone).tz_localize(None).asi8
                if (clock - utc == offsets * 1e6).all():
                    return zone
    return None


def _localised(
    clock: pd.DatetimeIndex,
    series: np.ndarray,
    idle: np.ndarray,
    zone: dt.tzinfo,
    grid: Grid,
    notes: list[str],
) -> np.ndarray:
    """Return UTC microseconds. The order of the rows tells the two passes of a repeated hour."""
    group, distinct = pd.factorize(clock)
    first, last = both_passes(distinct, zone)
    # A date, or a label of several hours, names a span that exists though its start was skipped
    # or came twice. It begins at the first instant that it has.
    span = pd.Timedelta(
        microseconds=int(np.gcd.reduce(distinct.asi8, initial=MICROSECONDS_PER_DAY))
    )
    are_spans = span > HOUR
    if are_spans:
        starts = on_clocks_of(distinct, zone)
        starts = starts.where(wall_times(starts) < distinct + span)
        last = last.where(first.notna(), starts)
        first = starts
    if (skipped := first.isna()[group] & ~idle).any():
        row = int(skipped.argmax())
        raise grid.fault(
            row,
            f"has counts at {clock[row]}, a time that the clocks of {zone} skipped. Check "
            f"timezone='{zone}', or leave it out if the file ignores summer time.",
        )
    early = first.asi8[group]
    late = last.asi8[group]
    rows = np.flatnonzero(early != late)
    if not len(rows):
        return early

    moves = np.sign(pd.Series(clock.asi8).groupby(series).diff().dropna().to_numpy())
    forwards = int((moves > 0).sum())
    backwards = int((moves < 0).sum())
    passes = pd.Series(rows).groupby([series[rows], group[rows]])
    twice = passes.transform("size").to_numpy() > 1
    # When summer time ends, each series goes back in clock time once, even if its rows are sorted.
    allowed = len(set(zip(series[rows], clock[rows].date, strict=True)))
    if twice.any() and min(forwards, backwards) > allowed + len(moves) // 20:
        row = int(rows[twice.argmax()])
        raise grid.fault(
            row,
            f"has {clock[row]}, which came twice in {zone}, and the rows are in no order that "
            "tells which is which. Sort them by time, or write the UTC offsets.",
        )
    second = rows[passes.cumcount(ascending=forwards >= backwards).to_numpy() > 0]
    early[second] = late[second]
    if not twice.all() and not are_spans:
        row = int(rows[twice.argmin()])
        notes.append(
            f"{grid.place(row)} has {clock[row]}, which came twice in {zone} but is given once. "
            "It is read as the first, and the second is missing."
        )
    return early


def even_times(
    times: pd.DatetimeIndex, step: Step | None, width: int, fault: Fault, readings: bool
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Return every time from the first to the last, and the positions of `times` among them.

    `times` are distinct and sorted. `width` is the number of columns that the table will have.
    `readings` says that the numbers are those of counters, which cannot be added up.
    """
    clock = scheduled_times(times)
    if isinstance(step, pd.offsets.BaseOffset):
        return _on_calendar(times, clock, step, width, fault)
    if step is None and len(times) > 1 and (months := _monthly(clock)) is not None:
        positions, size = _positions(months, None, times, width, fault, months=True)
        kind = pd.offsets.MonthEnd if clock.is_month_end.all() else pd.offsets.MonthBegin
        shift = pd.Timedelta(days=0 if kind is pd.offsets.MonthEnd else clock[0].day - 1)
        scale = pd.date_range(clock[0] - shift, periods=positions[-1] + 1, freq=kind(size)) + shift
        return _in_zone(scale, times, positions)

    given = None if step is None else step // pd.Timedelta(microseconds=1)
    by_clock = times.tz is not None and _follows_clock(clock.asi8, times.asi8, given)
    ticks = clock.asi8 if by_clock else times.asi8
    positions, size = _positions(ticks, given, times, width, fault, readings=readings)
    scale = pd.DatetimeIndex((ticks[0] + size * np.arange(positions[-1] + 1)).astype("M8[us]"))
    if by_clock:
        scale, positions = _in_zone(scale, times, positions)
    elif times.tz is not None:
        scale = scale.tz_localize("UTC").tz_convert(times.tz)
    if step is not None and len(scale) == 1:
        # One row shows no step, and a forecast needs one to label its rows.
        scale = pd.DatetimeIndex(scale, freq=step)
    return scale, positions


def _on_calendar(
    times: pd.DatetimeIndex,
    clock: pd.DatetimeIndex,
    step: pd.offsets.BaseOffset,
    width: int,
    fault: Fault,
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Return what `even_times` does, for a step such as a month. `clock` has the wall times."""
    scale, positions = calendar_scale(clock, step)
    if (positions < 0).any():
        at = int(positions.argmin())
        raise fault(
            at,
            f"has {times[at]}, which is out of step with {step.freqstr!r}. Correct it, or pass "
            "another step: 'MS' is the first of each month, and 'ME' the last. To add up the "
            "rows of each month, also pass duplicates='sum'.",
        )
    _check_gaps(positions, times, width, fault, remedy="Correct or remove it.", trusted=True)
    if times.tz is None:
        return scale, positions
    scale, positions = _in_zone(scale, times, positions)
    # One row shows no step, and a forecast needs one to label its rows.
    return pd.DatetimeIndex(scale, freq=step if len(scale) == 1 else None), positions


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
    same_clock_time = len(np.unique(clock.asi8 % MICROSECONDS_PER_DAY)) == 1
    if (same_day or clock.is_month_end.all()) and same_clock_time:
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
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Give a scale of wall times the zone of `times`, and return it with their positions."""
    scale = pd.DatetimeIndex(scale.as_unit("us"), freq=None)
    if times.tz is None:
        return scale, positions
    utc = on_clocks_of(scale, times.tz).asi8.copy()
    utc[positions] = times.asi8
    # A step that the clocks skipped whole begins with the next, and gets no row.
    utc, rows = np.unique(utc, return_inverse=True)
    return _index(utc).tz_localize("UTC").tz_convert(times.tz), rows[positions]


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
            "To add events up, pass a longer step and duplicates='sum'. For readings of a level, "
            "such as occupancy, pass duplicates='last' or duplicates='mean' with the step."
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
    rows = int(positions[-1]) + 1
    given = len(positions)
    before = int(np.diff(positions).argmax())
    gap = int(positions[before + 1] - positions[before])
    apart = min(before + 1, given - before - 1)
    # A few times at one end lie further from the rest than the rest span.
    stray = gap > max(100, rows - gap) and apart <= max(1, given // 50)
    sparse = rows > max(10_000, 100 * given)
    very_sparse = rows > max(100_000, 1000 * given)
    too_large = rows * width > MAX_CELLS
    if too_large or very_sparse or ((stray or sparse) and not trusted):
        # Blame the side of the gap that has fewer times.
        if apart == before + 1 < given - 1:
            at, near = before, before + 1
        else:
            at, near = before + 1, before
        if too_large or very_sparse:
            remedy = "Correct or remove it, or split the file."
        limit = f", past the limit of {MAX_CELLS:,} cells" if too_large else ""
        raise fault(
            at,
            f"has {times[at]}, which is {gap:,} steps from {times[near]}, so {given:,} times "
            f"would make {rows:,} rows{limit}. {remedy}",
        )
