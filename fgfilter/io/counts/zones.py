"""Turn clock times into instants, in a zone that keeps their local clock."""

from __future__ import annotations

import datetime as dt
import zoneinfo

import numpy as np
import pandas as pd

from .dates import Stamps
from .grid import Grid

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
    clock, local = _index(stamps.clock), np.isnan(stamps.offsets)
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
    utc, offsets = utc[order], offsets[order]
    change = int(np.diff(offsets).astype(bool).argmax())
    epoch = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
    probes = [
        (epoch + dt.timedelta(microseconds=int(utc[at])), dt.timedelta(seconds=offsets[at]))
        for at in (0, change, change + 1, -1)
    ]
    times = _index(utc).tz_localize("UTC")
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
    summer, winter = (
        distinct.tz_localize(zone, ambiguous=np.full(len(distinct), dst), nonexistent="NaT")
        for dst in (True, False)
    )
    if (skipped := summer.isna()[group] & ~idle).any():
        row = int(skipped.argmax())
        raise grid.fault(
            row,
            f"has counts at {clock[row]}, a time that the clocks of {zone} skipped. Check "
            f"timezone='{zone}', or leave it out if the file ignores summer time.",
        )
    early = np.minimum(summer.asi8, winter.asi8)[group]
    late = np.maximum(summer.asi8, winter.asi8)[group]
    rows = np.flatnonzero(early != late)
    if not len(rows):
        return early

    moves = np.sign(pd.Series(clock.asi8).groupby(series).diff().dropna().to_numpy())
    forwards, backwards = int((moves > 0).sum()), int((moves < 0).sum())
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
    if not twice.all():
        row = int(rows[twice.argmin()])
        notes.append(
            f"{grid.place(row)} has {clock[row]}, which came twice in {zone} but is given once. "
            "It is read as the first, and the second is missing."
        )
    return early
