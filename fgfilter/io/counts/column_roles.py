"""Tell what each column of a table holds, in a wide table or a long one."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...errors import FileFormatError, listing, suggestion
from .dates import DAY_ZERO, is_date
from .factor_names import Factors
from .grid import Grid
from .numbers import is_missing, is_number
from .table import Table
from .words import flow_of, is_summary, role_of, words

_TIME_ROLES = ("date", "year", "month", "day", "weekday", "time", "hour", "minute")
_PAST_MIDNIGHT = re.compile(r"[ T](?!0?0:00|12:00(:00)? ?AM)\d\d?:\d", re.IGNORECASE)
_USUAL_FLOWS = ("entries", "exits", "boardings", "alightings")


class Layout(NamedTuple):
    """Positions of columns.

    Attributes
    ----------
    times : the columns that label the rows, by their role, from the date down to the minute.
    values : the columns of counts.
    station : in a long table, the column of names.
    direction : in a long table with one column of counts, the column of flows.
    """

    times: dict[str, int]
    values: list[int]
    station: int | None = None
    direction: int | None = None


def find_layout(table: Table, factors: Factors | None) -> Layout:
    """Give the columns their roles. A header that names a factor is always that factor."""
    header, _, body = table
    used = np.count_nonzero(body.codes, axis=0)
    columns = [at for at, name in enumerate(header) if name or used[at]]
    roles = _roles(table, columns, factors)
    columns = [at for at in columns if at not in roles["remark"]]
    station = _station(table, roles, columns, factors)
    times = _times(table, roles, [at for at in columns if at != station], factors)
    if station is not None:
        layout = _long(table, roles, columns, times, station)
    else:
        # A weekday or a month beside the date only repeats it.
        labels = {*times.values(), *(at for role in _TIME_ROLES for at in roles[role])}
        values = [at for at in columns if at not in labels]
        if factors or len(values) > len(roles["total"]) + 1:
            values = [at for at in values if at not in roles["total"]]
        layout = Layout(times, values)
        flows = roles["in"] + roles["out"]
        if factors and flows and len(flows) == len(values):
            raise FileFormatError(
                f"{table.place} has {header[flows[0]]!r} but no column of stations. Head that "
                "column 'station'."
            )
    # pandas and R write their row numbers in a first column with no name.
    numbered = (
        times and header[columns[0]] in ("", "Unnamed: 0") and columns[0] < min(times.values())
    )
    spare = {*times.values(), *(columns[:1] if numbered else [])}
    for at in columns:
        if not header[at] and at not in spare:
            row = int(body.codes[:, at].astype(bool).argmax())
            raise body.fault(
                row,
                f"has {body.row(row)[at]!r} in column {at + 1}, which has no name in the header. "
                "Name the column, or put quotes around any cell that holds the separator.",
            )
    layout = layout._replace(values=[at for at in layout.values if at not in spare])
    if not layout.values:
        raise FileFormatError(
            f"{table.place} names no column of counts. Separate the columns with commas, "
            "semicolons or tabs."
        )
    return layout


def data_rows(table: Table, layout: Layout, factors: Factors | None, notes: list[str]) -> Grid:
    """Return the rows without the empty ones, the comments and the subtotals."""
    body = table.body
    width = 1 + max(
        *layout.values, *layout.times.values(), layout.station or 0, layout.direction or 0
    )
    keep = np.count_nonzero(body.codes, axis=1) > 0
    if not layout.times:
        # Without a column of times, dropping an empty row would shift all the later rows in time.
        if (blank := ~keep & (body.lengths >= width)).any():
            notes.append(
                f"{body.place(int(blank.argmax()))} is empty, and the table has no times, so it "
                "is read as a row of missing values."
            )
        keep |= blank
    for column in (*layout.times.values(), *([] if layout.station is None else [layout.station])):
        for code in np.unique(body.codes[:, column]).tolist():
            text = body.texts[code]
            if text[:1].isdigit() or (factors and factors.knows(text)):
                continue
            if column == layout.station:
                skip = role_of(text) == "total"
            else:
                skip = is_summary(text) or text.startswith("# ")
            if skip:
                keep &= body.codes[:, column] != code
    top = int(keep.argmax())
    if layout.times and _is_units(body.row(top), layout):
        keep[top] = False
    body = body if keep.all() else body.rows(keep)
    if not len(body):
        raise FileFormatError(f"{body.source} needs a header and at least one row of counts.")
    if (short := body.lengths < width).any():
        row = int(short.argmax())
        raise body.fault(
            row,
            f"has {body.lengths[row]} cells, but the table needs {width}. Add an empty cell for "
            "each missing value, and check that the file is not cut short.",
        )
    return body


def _is_units(cells: list[str], layout: Layout) -> bool:
    """Return whether a row has no time, and words such as "(people)" in place of its counts."""
    texts = [cells[at] for at in layout.values if cells[at]]
    timed = any(re.search(r"\d", cells[at]) for at in layout.times.values())
    labelled = any(cells[at][:1].isalpha() for at in layout.times.values())
    return bool(texts) and not (timed or labelled or any(map(is_number, texts)))


def _roles(
    table: Table, columns: list[int], factors: Factors | None
) -> dict[str | None, list[int]]:
    header, _, body = table
    named = {at: role_of(header[at]) for at in columns}
    places = [at for at, role in named.items() if role in ("station", "code")]
    long = any(not factors or _share_known(body, at, factors) > 0.5 for at in places)
    roles: dict[str | None, list[int]] = defaultdict(list)
    for at, role in named.items():
        if role and factors and factors.knows(header[at]) and not long:
            role = role if role in _TIME_ROLES and _holds_dates(body, at) else None
        elif role in _TIME_ROLES and not places and not re.search("time|date", words(header[at])):
            # Among columns of counts, numbers headed "t" or "Day" are counts too.
            among = any(header[n] and not _holds_text(body, n) for n in roles[None][:3])
            role = None if among and not _holds_text(body, at) else role
        elif role == "remark" and (len(columns) == 1 or _holds_numbers(body, at)):
            role = None
        roles[role].append(at)
    return roles


def _sample(body: Grid, column: int) -> list[str]:
    codes = body.codes[:, column]
    texts = (body.texts[code] for code in dict.fromkeys(codes[codes > 0][:1000].tolist()))
    return [text for text in texts if not is_missing(text)][:50]


def _holds_dates(body: Grid, column: int) -> bool:
    sample = _sample(body, column)
    return 2 * sum(map(is_date, sample)) > len(sample)


def _holds_text(body: Grid, column: int) -> bool:
    sample = _sample(body, column)
    return bool(sample) and not any(map(is_number, sample))


def _holds_numbers(body: Grid, column: int) -> bool:
    sample = _sample(body, column)
    return bool(sample) and all(map(is_number, sample))


def _station(
    table: Table, roles: dict[str | None, list[int]], columns: list[int], factors: Factors | None
) -> int | None:
    """Return the column of names if the table is long: the one that the model knows best."""
    counted = roles["in"] or roles["out"] or roles["count"] or roles["direction"]
    choices = roles["station"] + roles["code"]
    if not counted:
        choices = [at for at in choices if len(columns) <= 4 or _holds_text(table.body, at)]
        choices = [at for at in choices if at in roles["station"] or at != columns[0]]
    elif not choices and any(roles[role] for role in _TIME_ROLES):
        texts = [at for at in roles[None][:20] if _holds_text(table.body, at)]
        choices = [at for at in texts if not _holds_dates(table.body, at)]
        choices = choices if factors or len(choices) == 1 else []
    if factors is None or len(choices) < 2:
        return next(iter(choices), None)
    return max(choices, key=lambda at: _share_known(table.body, at, factors))


def _share_known(body: Grid, column: int, factors: Factors) -> float:
    sample = _sample(body, column)
    return sum(map(factors.knows, sample)) / max(len(sample), 1)


def _times(
    table: Table, roles: dict[str | None, list[int]], columns: list[int], factors: Factors | None
) -> dict[str, int]:
    header, place, body = table
    found = {role: roles[role][0] for role in _TIME_ROLES if roles[role]}
    for role in ("date", "time"):
        if len(roles[role]) > 1:
            # Beside full times, a column such as "period" or "step" only repeats them.
            dated = [at for at in roles[role] if _holds_dates(body, at)]
            if len(dated) != 1:
                names = listing(header[at] for at in roles[role])
                raise FileFormatError(f"{place} has several columns of times: {names}. Keep one.")
            found[role] = dated[0]
    free = [at for at in columns[:8] if at in roles[None] or at in roles["code"]]
    free = [at for at in free if not (factors and header[at] and factors.knows(header[at]))]
    if "time" in found and _holds_dates(body, found["time"]):
        if "date" in found and DAY_ZERO.match(_sample(body, found["time"])[0]):
            return {role: found[role] for role in ("date", "time")}
        if "hour" not in found or any(":" in text for text in _sample(body, found["time"])):
            return {"time": found["time"]}
        found["date"] = found.pop("time")
    dates = [at for at in (*found.values(), *free) if _holds_dates(body, at)]
    if dates and "date" not in found:
        found = {"date": dates[0]} | {role: at for role, at in found.items() if at != dates[0]}
    if "date" in found:
        if any(map(_PAST_MIDNIGHT.search, _sample(body, found["date"]))):
            return {"date": found["date"]}
        clock = ("time",) if "time" in found else ("hour", "minute")
        return {role: found[role] for role in ("date", *clock) if role in found}
    if found:
        return found
    first = columns[0] if columns else None
    if first is not None and first in free and (not header[first] or _holds_text(body, first)):
        return {"label": first}
    return {}


def _long(
    table: Table,
    roles: dict[str | None, list[int]],
    columns: list[int],
    times: dict[str, int],
    station: int,
) -> Layout:
    header, place, body = table
    if not times:
        raise FileFormatError(
            f"{place} has a column of stations but none of times. Head that column 'time'."
        )
    if roles["in"] or roles["out"]:
        for flow in ("in", "out"):
            if len(roles[flow]) > 1:
                names = listing(header[at] for at in roles[flow])
                raise FileFormatError(f"{place} has several {flow!r} columns: {names}. Keep one.")
        values = roles["in"] + roles["out"]
        unread = [at for at in roles[None] if at not in (station, *times.values()) and header[at]]
        unread = [at for at in unread if _is_near_flow(header[at]) and not _holds_text(body, at)]
        if len(values) == 1 and unread:
            raise FileFormatError(
                f"{place} has {header[unread[0]]!r}, which may be a flow. Head the columns of "
                "counts 'entries' and 'exits', and remove this one if it is neither."
            )
        return Layout(times, values, station)

    others = [at for at in columns if at not in (station, *times.values()) and header[at]]
    samples = {at: _sample(body, at) for at in others[:50]}
    flows = [at for at, sample in samples.items() if any(map(flow_of, sample))]
    direction = next(
        iter(flows or [at for at in roles["direction"] if _holds_text(body, at)]), None
    )
    unnamed = [at for at in others if at in roles[None] or at in roles["direction"]]
    values = roles["count"] or roles["total"]
    values = values or [at for at in unnamed if at != direction and not _holds_text(body, at)]
    if len(values) != 1:
        raise FileFormatError(
            f"{place} has a column of stations, but it is not clear which of "
            f"{listing(header[at] for at in values or columns)} holds the counts. Head the counts "
            "'entries' and 'exits', or 'count'."
        )
    return Layout(times, values, station, direction)


def _is_near_flow(header: str) -> bool:
    """Return whether a header has a flow among its words, or is a misspelling of one."""
    parts = words(header).split()
    return any(map(flow_of, parts)) or bool(suggestion(header, _USUAL_FLOWS))
