"""Make a long table of GTFS-ride's board_alight.txt, which has a row for each call of a trip."""

from __future__ import annotations

import datetime as dt
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.wall_clock import both_passes, on_clocks_of
from ...errors import FileFormatError
from ..tables.grid import Grid
from ..tables.numbers import is_missing, without_point_zero
from ..tables.words import TIME_ROLES, role_of
from .choices import Named
from .dates import is_date, read_stamps, spreadsheet_day
from .rows import TimeOptions
from .table import Table
from .timetable import FeedTable, Timetable, field_name, interpolated, table_with

_FLOWS = {"in": "boardings", "out": "alightings"}
_CLOCK_HEADING = "time of the call"
_CANCELLATION = 1
"""The record_use of a row that holds no counts."""
_DAY = pd.Timedelta(days=1)
_HALF_DAY = pd.Timedelta(hours=12)
_QUARTER_HOUR_SECONDS = 900


def find_calls(grid: Grid) -> Table | None:
    """Return the table if the file is GTFS-ride, or else None."""
    if (table := table_with(grid, {"trip_id", "stop_id"})) is None:
        return None
    fields = {field_name(heading) for heading in table.header}
    marked = fields & {"service_date", "record_use"} or "board_alight" in grid.source.lower()
    if not marked or fields.isdisjoint(_FLOWS.values()):
        return None
    if not len(table.body):
        raise FileFormatError(f"{grid.source} needs a header and at least one row of counts.")
    return table


def read_calls(
    table: Table, names: Named, clock: TimeOptions, timetable: Timetable, notes: list[str]
) -> tuple[Table, Named, TimeOptions]:
    """Return the calls with their dates and clock times, their columns, and how to read them."""
    header, place, body = table
    heading_of = {field_name(heading): heading for heading in header}
    body = _without_cancellations(FeedTable(header, body), notes)
    roles = {role_of(heading) for heading in header}
    if names.time or (roles & set(TIME_ROLES) and "service_date" not in heading_of):
        return Table(header, place, body), names, clock
    if "service_date" not in heading_of:
        raise FileFormatError(
            f"{place} is the header of GTFS-ride, but has no service_date, so nothing says on "
            "which day a trip ran. Add that column, or name another column of dates with time=."
        )
    if not names.flows and not names.counts:
        flows = {flow: heading_of[field] for flow, field in _FLOWS.items() if field in heading_of}
        names = names._replace(flows=flows)
    names = names._replace(station=names.station or heading_of["stop_id"])

    counted = _holds_counts(FeedTable(header, body), names)
    dates = _service_dates(FeedTable(header, body), counted, clock.dayfirst)
    body = body.rows(dates.notna())
    counted = counted[dates.notna()]
    dates = dates.dropna()
    days = dates.normalize()
    seconds, repeated = _times(FeedTable(header, body), days, counted, timetable, notes)

    untimed = np.isnan(seconds)
    whole_days = clock.step is None or not clock.step % _DAY
    # An export may have its clock times where the specification has none.
    timed_elsewhere = bool(roles & {"time", "hour"}) or (dates != days).any()
    if untimed.all() and (whole_days or timed_elsewhere):
        return Table(header, place, body), names, clock
    if clock.step is None:
        raise FileFormatError(
            f"{body.source} is GTFS-ride, with a row for each call of a trip. Add them up into "
            "steps, such as step='1h' with duplicates='sum'."
        )
    if whole_days:
        seconds[untimed] = _HALF_DAY.total_seconds()
    else:
        _leave_out_untimed(body, counted, untimed, repeated, notes)
    kept = ~np.isnan(seconds)
    body = body.rows(kept)
    times = _instants(days[kept], seconds[kept], timetable.zone() or clock.zone)
    if times.tz is not None and clock.zone is None:
        times = _on_local_clock(times, body, whole_days, notes)

    body = _with_times(body, header.index(heading_of["service_date"]), times, clock.step)
    names = names._replace(time=[heading_of["service_date"], _CLOCK_HEADING])
    return Table([*header, _CLOCK_HEADING], place, body), names, clock._replace(rounded="always")


def _without_cancellations(calls: FeedTable, notes: list[str]) -> Grid:
    """Return the rows that are records of ridership. A 0 in any other is no count of nobody."""
    cancelled = calls.numbers("record_use") == _CANCELLATION
    if cancelled.all():
        raise calls.body.fault(
            0,
            "has record_use 1, like every other row, so the file has cancellations and no counts.",
        )
    riders = (calls.numbers("boardings") > 0) | (calls.numbers("alightings") > 0)
    cause = "has counts, though its record_use 1 says that it only records a cancellation"
    calls.body.note_left_out(cancelled & riders, cause, notes)
    return calls.body.rows(~cancelled)


def _holds_counts(calls: FeedTable, names: Named) -> np.ndarray:
    """Return whether (R,) each row has a count. A record of the load alone needs no time."""
    counted = np.zeros(len(calls.body), dtype=bool)
    for heading in {*_FLOWS.values(), *names.flows.values(), names.counts or "boardings"}:
        texts, group, _ = calls.distinct(field_name(heading))
        counted |= np.array([not is_missing(text) for text in texts])[group]
    return counted


def _service_dates(
    calls: FeedTable, counted: np.ndarray, dayfirst: bool | None
) -> pd.DatetimeIndex:
    """Return each row's service_date (R,), which only a row without counts may lack."""
    texts, group, first = calls.distinct("service_date")
    dated = np.array([not is_missing(text) for text in texts])
    if (undated := counted & ~dated[group]).any() or not dated.any():
        raise calls.body.fault(
            int(undated.argmax()),
            "has no service_date, so nothing says on which day its trip ran. Fill it in, or remove "
            "the line.",
        )
    dates = [without_point_zero(texts[at]) for at in np.flatnonzero(dated)]
    rows = first[dated]
    epoch = calls.body.epoch
    labels = [date if is_date(date) else f"{spreadsheet_day(date, epoch)} 00:00" for date in dates]
    for date, label, row in zip(dates, labels, rows.tolist(), strict=True):
        if not is_date(label):
            raise calls.body.fault(
                row, f"has the service_date {date!r}, which is no date. Write it as 20240331."
            )
    stamps = read_stamps(labels, dayfirst, lambda at, cause: calls.body.fault(rows[at], cause))
    assert stamps is not None
    days = np.full(len(texts), np.datetime64("NaT", "us"))
    days[dated] = stamps.clock.astype("M8[us]")
    return pd.DatetimeIndex(days[group])


def _times(
    calls: FeedTable,
    days: pd.DatetimeIndex,
    counted: np.ndarray,
    timetable: Timetable,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the time (R,) of each call or NaN, and whether (R,) its trip runs repeatedly.

    It is the recorded time, or else the timetable's, or else between the recorded times around it.
    """
    source = calls.body.source
    arrivals = calls.times("service_arrival_time", otherwise="service_departure_time")
    seconds = arrivals.copy()
    if not (lacking := counted & np.isnan(seconds)).any():
        return seconds, lacking

    planned, repeated = timetable.planned(calls)
    seconds[lacking] = planned[lacking]
    if not np.isnan(planned[lacking]).all():
        notes.append(f"{source} lacks times of calls, so those of the timetable are used.")

    lacking = counted & np.isnan(seconds)
    sequence = calls.numbers("stop_sequence")
    runs = pd.MultiIndex.from_arrays([calls.texts("trip_id"), days]).factorize()[0]
    # Where a trip ran several times in a day, nothing says which rows belong together.
    again = pd.MultiIndex.from_arrays([runs, sequence]).duplicated()
    sequence[np.isin(runs, runs[again])] = np.nan
    departures = calls.times("service_departure_time", otherwise="service_arrival_time")
    between = interpolated(runs, sequence, arrivals, departures, np.full(len(runs), np.nan))
    seconds[lacking] = between[lacking]
    if not np.isnan(between[lacking]).all():
        notes.append(
            f"{source} lacks times of calls, so they are placed between the timed calls of their "
            "trips."
        )
    return seconds, repeated


def _leave_out_untimed(
    body: Grid, counted: np.ndarray, untimed: np.ndarray, repeated: np.ndarray, notes: list[str]
) -> None:
    """Warn of the counts that have no time, or refuse the file if that is all of them."""
    lost = counted & untimed
    causes = {
        "has counts but no time, and frequencies.txt runs its trip several times a day": repeated,
        "has counts but no time, and no stop_times.txt beside it gives one": ~repeated,
    }
    for cause, rows in causes.items():
        if (lost & rows).any() and not (counted & ~untimed).any():
            raise body.fault(
                int((lost & rows).argmax()),
                f"{cause}. Fill in service_arrival_time, name other columns with time=, or add up "
                "whole days with step='1D'.",
            )
        body.note_left_out(lost & rows, cause, notes)
    if untimed.all():
        raise FileFormatError(f"{body.source} needs a header and at least one row of counts.")


def _instants(
    days: pd.DatetimeIndex, seconds: np.ndarray, zone: dt.tzinfo | None
) -> pd.DatetimeIndex:
    """Return when the calls were. GTFS counts from noon minus twelve hours, not from midnight."""
    noons = on_clocks_of(days + _HALF_DAY, zone)
    return noons - _HALF_DAY + pd.to_timedelta(seconds, unit="s")


def _on_local_clock(
    times: pd.DatetimeIndex, body: Grid, whole_days: bool, notes: list[str]
) -> pd.DatetimeIndex:
    """Return the times without their zone, which merges the hour that comes twice in autumn."""
    local = times.tz_localize(None)
    first, last = both_passes(local, times.tz)
    twice = first != last
    if twice.any() and not whole_days:
        row = int(twice.argmax())
        notes.append(
            f"{body.place(row)} has a call at {local[row]}, which came twice in {times.tz}. The "
            f"two hours are read as one. To keep them apart, pass timezone='{times.tz}'."
        )
    return local


def _with_times(body: Grid, date_column: int, times: pd.DatetimeIndex, step: pd.Timedelta) -> Grid:
    """Return the rows with calendar dates in `date_column`, and clock times in a new last one."""
    suffix = ""
    if times.tz is not None:
        times = times.tz_convert(None)
        suffix = "Z"
    # Fewer distinct times are quicker to read. No call leaves its step, whatever the UTC offset.
    grain = pd.Timedelta(seconds=math.gcd(int(step.total_seconds()), _QUARTER_HOUR_SECONDS))
    if not step % grain and step >= grain:
        times = times.floor(grain)
    group, distinct = pd.factorize(times)
    texts = [*body.texts, *distinct.strftime("%Y-%m-%d"), *distinct.strftime(f"%H:%M:%S{suffix}")]
    codes = np.column_stack([body.codes, len(body.texts) + len(distinct) + group]).astype(np.int32)
    codes[:, date_column] = len(body.texts) + group
    return replace(body, codes=codes, texts=texts, lengths=np.full(len(body), codes.shape[1]))
