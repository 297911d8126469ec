"""The times of a GTFS feed: how they are written, and when its trips are planned to call.

A time is a number of seconds from noon minus twelve hours on the day of service. That is midnight,
except on the days when clocks change. NaN is a time that is not known.
"""

from __future__ import annotations

import re
import zoneinfo
from collections.abc import Callable

import numpy as np
import pandas as pd

from ...errors import FileFormatError
from ..tables.grid import Grid
from ..tables.numbers import is_missing, number
from ..tables.words import words
from .dates import DAY_ZERO, is_date, read_stamps
from .table import Table

_TIME = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?")
_ANY_DAY = "2000-01-01"
_HEADER_ROWS = 20
"""A header is looked for among this many of the first rows."""


def field_name(heading: str) -> str:
    """Return a heading as GTFS spells it, so that "Stop ID" is "stop_id"."""
    return words(heading).replace(" ", "_")


def table_with(grid: Grid, fields: set[str]) -> Table | None:
    """Return the rows under the header that has these fields, or None if there is no such header.

    No row is taken for a total or a note, since an id may be any text, such as "SUM-24" or "#7".
    """
    for top in range(min(len(grid), _HEADER_ROWS)):
        header = grid.row(top)
        if fields <= {field_name(heading) for heading in header[:100]}:
            body = grid.rows(slice(top + 1, None))
            # Files that were joined repeat the header.
            repeats = (body.codes == grid.codes[top]).all(axis=1)
            return Table(header, grid.place(top), body.rows(body.codes.any(axis=1) & ~repeats))
    return None


class FeedTable:
    """The rows of one of a feed's files. A field that the file lacks is empty in every row."""

    def __init__(self, header: list[str], body: Grid) -> None:
        self.fields = [field_name(heading) for heading in header]
        self.body = body

    def distinct(self, field: str) -> tuple[list[str], np.ndarray, np.ndarray]:
        """Return a field's distinct texts, each row's place among them, and their first rows."""
        if field not in self.fields:
            return [""], np.zeros(len(self.body), dtype=int), np.zeros(1, dtype=int)
        cells, group, first = self.body.distinct([self.fields.index(field)])
        return [text for [text] in cells], group, first

    def texts(self, field: str) -> np.ndarray:
        """Return the cells (R,) as they are written, which is how ids are compared."""
        texts, group, _ = self.distinct(field)
        return np.array(texts, dtype=object)[group]

    def numbers(self, field: str) -> np.ndarray:
        """Return the cells (R,) as numbers, with NaN for any that is not one."""
        texts, group, _ = self.distinct(field)
        # GTFS sets off no thousands, so a comma can only be a spreadsheet's decimal mark.
        values = [number(text.replace(",", "."), ".") for text in texts]
        return np.array(values, dtype=float)[group]

    def times(self, field: str, otherwise: str = "") -> np.ndarray:
        """Return the times (R,) of a field, or those of `otherwise` where it is empty."""
        texts, group, first = self.distinct(field)
        seconds = []
        for text, row in zip(texts, first.tolist(), strict=True):
            if (time := _seconds(text)) is None:
                raise self.body.fault(
                    row, f"has the {field} {text!r}, which is no time. Write it as 08:05:00."
                )
            seconds.append(time)
        times = np.array(seconds, dtype=float)[group]
        if otherwise:
            return np.where(np.isnan(times), self.times(otherwise), times)
        return times


def _seconds(text: str) -> float | None:
    """Return a time in seconds, NaN if it is missing, or None if the text is something else."""
    if match := _TIME.fullmatch(text):
        return 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3] or 0)
    if is_missing(text):
        return np.nan
    # A spreadsheet saves 18:05:00 in other ways, such as 6:05 PM.
    stamp = f"{_ANY_DAY} {DAY_ZERO.sub('', text)}"
    if not is_date(stamp):
        return None
    stamps = read_stamps([stamp], None, lambda _, cause: FileFormatError(cause))
    if stamps is None or not np.isnan(stamps.offsets[0]):
        return None
    since_midnight = stamps.clock.astype("M8[us]")[0] - np.datetime64(_ANY_DAY)
    return float(since_midnight / np.timedelta64(1, "s"))


def interpolated(
    trips: np.ndarray,
    sequence: np.ndarray,
    arrivals: np.ndarray,
    departures: np.ndarray,
    distances: np.ndarray,
) -> np.ndarray:
    """Return the arrivals (R,), with each untimed call placed between the timed ones around it.

    The vehicle keeps one speed from its last departure to its next arrival. Unless `distances`
    are known and rise along that stretch, its stops are taken as evenly spaced. `trips` has a
    number for each trip, and the rows may be in any order.
    """
    order = np.lexsort((sequence, trips))
    order = order[~np.isnan(sequence[order])]
    timed = ~np.isnan(arrivals[order])
    places = np.arange(len(order))
    previous = np.maximum.accumulate(np.where(timed, places, -1))
    following = np.minimum.accumulate(np.where(timed, places, len(order))[::-1])[::-1]
    between = ~timed & (previous >= 0) & (following < len(order))
    previous = previous[between]
    following = following[between]
    even_shares = (places[between] - previous) / (following - previous)

    start = order[previous]
    call = order[between]
    end = order[following]
    # A stretch is measured if the count of faulty hops is the same at both of its ends.
    faulty_hops = np.cumsum(~(np.diff(distances[order], prepend=np.nan) >= 0))
    lengths = distances[end] - distances[start]
    measured = (faulty_hops[previous] == faulty_hops[following]) & (lengths > 0)
    shares = np.divide(distances[call] - distances[start], lengths, even_shares, where=measured)

    durations = arrivals[end] - departures[start]
    usable = (trips[start] == trips[end]) & (durations >= 0)
    times = arrivals.copy()
    times[call[usable]] = np.round(departures[start] + shares * durations)[usable]
    return times


class Timetable:
    """The files of a feed that give times. `read` returns one by its name, or None."""

    def __init__(self, read: Callable[[str], Grid | None]) -> None:
        self._read = read

    def _table(self, name: str, field: str) -> FeedTable | None:
        """Return a file's rows, or None if the feed lacks the file, or the file lacks `field`."""
        grid = self._read(name)
        table = None if grid is None else table_with(grid, {field})
        if table is None or not len(table.body):
            return None
        return FeedTable(table.header, table.body)

    def zone(self) -> zoneinfo.ZoneInfo | None:
        """Return the agency's time zone, in which all of a feed's times are given."""
        if (agencies := self._table("agency.txt", "agency_timezone")) is None:
            return None
        names, _, first = agencies.distinct("agency_timezone")
        zone = None
        for name, row in zip(names, first.tolist(), strict=True):
            if not name:
                continue
            if zone is not None:
                raise agencies.body.fault(
                    row, f"has the agency_timezone {name!r}, after {zone.key!r}. A feed has one."
                )
            try:
                zone = zoneinfo.ZoneInfo(name)
            except (LookupError, OSError, ValueError):
                raise agencies.body.fault(
                    row,
                    f"has the agency_timezone {name!r}, which is not a time zone. Write an IANA "
                    "name, such as Europe/London.",
                ) from None
        return zone

    def planned(self, calls: FeedTable) -> tuple[np.ndarray, np.ndarray]:
        """Return the planned time (R,) of each call, and whether (R,) its trip runs repeatedly.

        A trip that frequencies.txt repeats has no one time at a stop, so its calls get NaN.
        """
        trips = calls.texts("trip_id")
        starts = self._only_starts()
        repeated = pd.Series(trips).isin(starts.index[starts.isna()]).to_numpy()
        if (stop_times := self._table("stop_times.txt", "trip_id")) is None:
            return np.full(len(trips), np.nan), repeated

        plan = pd.DataFrame(
            {
                "trip": stop_times.texts("trip_id"),
                "stop": stop_times.texts("stop_id"),
                "sequence": stop_times.numbers("stop_sequence"),
            }
        )
        departures = stop_times.times("departure_time", otherwise="arrival_time")
        plan["time"] = interpolated(
            pd.factorize(plan["trip"])[0],
            plan["sequence"].to_numpy(),
            stop_times.times("arrival_time", otherwise="departure_time"),
            departures,
            stop_times.numbers("shape_dist_traveled"),
        )
        # For a trip in frequencies.txt, only the time since it left its first stop has a meaning.
        first_departures = pd.Series(departures).groupby(plan["trip"]).transform("min")
        shifted = plan["time"] - first_departures + starts.reindex(plan["trip"]).to_numpy()
        plan["time"] = plan["time"].mask(plan["trip"].isin(starts.index), shifted)

        by_stop = _look_up(plan, "stop", trips, calls.texts("stop_id"))
        # A loop comes to a stop twice, and then only the sequence tells which visit is meant.
        by_sequence = _look_up(plan, "sequence", trips, calls.numbers("stop_sequence"))
        return np.where(np.isnan(by_stop), by_sequence, by_stop), repeated

    def _only_starts(self) -> pd.Series:
        """Return when each trip of frequencies.txt sets out, or NaN if it does so several times."""
        if (frequencies := self._table("frequencies.txt", "trip_id")) is None:
            return pd.Series(dtype=float, index=pd.Index([], dtype=object))
        trips = pd.Index(frequencies.texts("trip_id"))
        starts = frequencies.times("start_time")
        # No vehicle sets out at end_time itself.
        once = starts + frequencies.numbers("headway_secs") >= frequencies.times("end_time")
        once &= ~trips.duplicated(keep=False)
        return pd.Series(np.where(once, starts, np.nan), trips)[~trips.duplicated()]


def _look_up(plan: pd.DataFrame, key: str, trips: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the time of the one call of each trip that has a value of `key`, or else NaN."""
    unique = plan.dropna(subset=key).drop_duplicates(["trip", key], keep=False)
    times = unique.set_index(["trip", key])["time"]
    return times.reindex(pd.MultiIndex.from_arrays([trips, values])).to_numpy(dtype=float)
