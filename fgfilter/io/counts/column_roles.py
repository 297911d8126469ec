"""Tell what each column of a table holds, in a wide table or a long one."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ...errors import FileFormatError, listing, suggestion
from ..tables.grid import Grid
from ..tables.numbers import is_missing, is_number, without_point_zero
from ..tables.words import TIME_ROLES, flow_of, folded, is_summary, role_of, words
from .choices import Chosen
from .dates import DAY_ZERO, is_date, is_day, spreadsheet_day
from .factor_names import Factors
from .table import Table

_PAST_MIDNIGHT = re.compile(r"[ T](?!0?0:00|12:00(:00)? ?AM)\d\d?:\d", re.IGNORECASE)
_COORDINATES = re.compile(
    r"(?:point)?[\s(\[]*-?\d+\.\d+[\s,;]+-?\d+\.\d+[\s)\]]*|-?\d+\.\d{4,}", re.I
)
_USUAL_FLOWS = ("entries", "exits", "boardings", "alightings")


class Layout(NamedTuple):
    """Positions of columns.

    Attributes
    ----------
    times : the columns that label the rows, by their role, from the date down to the minute.
    values : the columns of counts.
    station : in a long table, the column of names.
    direction : in a long table with one column of counts, the column of flows.
    flows : in a long table with a column for each flow, the flow of each of `values`.
    directions : the flow that each value of `direction` means, folded, if the caller says so.
    counters : the columns that tell a station's counters apart.
    new_names : what the caller calls some of `values`, in a wide table.
    subtotals : whether a row whose station is "Total" or "Sum" is a subtotal, and not a station.
    """

    times: dict[str, int]
    values: list[int]
    station: int | None = None
    direction: int | None = None
    flows: Sequence[str | None] = ()
    directions: Mapping[str, str] = MappingProxyType({})
    counters: Sequence[int] = ()
    new_names: Mapping[int, str] = MappingProxyType({})
    subtotals: bool = True


def find_layout(table: Table, factors: Factors | None, chosen: Chosen | None = None) -> Layout:
    """Give roles to the columns that are not `chosen`. A column named for a factor has counts."""
    chosen = chosen or Chosen()
    if chosen.kept:
        return _kept_layout(table, factors, chosen)
    header, _, body = table
    used = np.count_nonzero(body.codes, axis=0)
    taken = chosen.columns
    columns = [at for at, name in enumerate(header) if (name or used[at]) and at not in taken]
    roles = _roles(table, columns, factors, long=chosen.station is not None)
    if chosen.names_counts:
        for flow in ("in", "out"):
            roles[flow] = [chosen.flows[flow]] if flow in chosen.flows else []
        roles["count"] = roles["count"] if chosen.count is None else [chosen.count]
        roles["direction"] = roles["direction"] if chosen.direction is None else [chosen.direction]
    columns = [at for at in columns if at not in roles["remark"]]
    station = chosen.station
    if station is None:
        station = _station(table, roles, columns, factors, timed=bool(chosen.times))
    times = _named_times(table, chosen.times) if chosen.times else {}
    times = times or _times(table, roles, [at for at in columns if at != station], factors)
    if station is not None:
        layout = _long(table, roles, columns, times, station, chosen)
    elif chosen.names_counts or chosen.tally:
        raise FileFormatError(f"{table.place} has no column of stations. Name it with station=.")
    else:
        # A weekday or a month beside the date only repeats it.
        labels = {*times.values(), *(at for role in TIME_ROLES for at in roles[role])}
        values = [at for at in columns if at not in labels]
        if factors or len(values) > len(roles["total"]) + 1:
            values = [at for at in values if at not in roles["total"]]
        layout = Layout(times, values)
        flows = roles["in"] + roles["out"]
        if factors and flows and len(flows) == len(values):
            raise FileFormatError(
                f"{table.place} has {header[flows[0]]!r} but no column of stations. Name it "
                "with station=."
            )
    # pandas and R write their row numbers in a first column with no name.
    spare = set(times.values())
    spare |= {
        at for at in columns[:1] if header[at] in ("", "Unnamed: 0") and at < min(spare or {0})
    }
    for at in columns:
        if not header[at] and at not in spare:
            row = int(body.codes[:, at].astype(bool).argmax())
            raise body.fault(
                row,
                f"has {body.row(row)[at]!r} in column {at + 1}, which has no name in the header. "
                "Name the column, or put quotes around any cell that holds the separator.",
            )
    values = [at for at in layout.values if at not in spare]
    layout = layout._replace(values=values, counters=chosen.counters)
    if not values and not chosen.tally:
        raise FileFormatError(
            f"{table.place} names no column of counts. Separate the columns with commas, "
            "semicolons or tabs."
        )
    return layout


def _kept_layout(table: Table, factors: Factors | None, chosen: Chosen) -> Layout:
    """Return the layout of a table whose columns of counts are listed. The rest may label them."""
    header, place, body = table
    if chosen.tally:
        raise FileFormatError("duplicates='count' counts rows, not columns. Leave out `columns`.")
    new_names = {at: new for at, new in chosen.kept.items() if new and new != header[at]}
    names = {at: new_names.get(at, header[at]) for at in chosen.kept if at not in chosen.columns}
    # A column with a new name holds counts, whatever its header says. Any other may be listed as
    # the column of times or of stations.
    columns = [at for at in range(len(header)) if at not in (*chosen.columns, *new_names)]
    roles = _roles(table, columns, factors, long=chosen.station is not None)
    for role in ("in", "out"):
        roles[role] = [at for at in names if role_of(names[at]) == role]
    roles["count"] = [at for at in names if role_of(names[at]) == "count"]
    station = chosen.station
    if station is None:
        station = _station(table, roles, columns, factors, timed=bool(chosen.times))
    if chosen.times:
        times = _named_times(table, chosen.times)
    else:
        times = _times(table, roles, [at for at in columns if at != station], factors)
    values = [at for at in names if at != station and at not in times.values()]
    if not values:
        raise FileFormatError(f"`columns` names no column of counts in {body.source}.")

    flows = [flow_of(names[at]) for at in values]
    if station is not None and times and all(flows):
        return Layout(times, values, station, flows=flows, counters=chosen.counters)
    if station is not None:
        counts = [at for at in values if holds_numbers(body, at)] or values
        if len(counts) == 1 and counts[0] not in new_names:
            roles.update({"in": [], "out": [], "count": counts})
            return _long(table, roles, columns, times, station, chosen)._replace(
                counters=chosen.counters
            )
        several = len(np.unique(body.codes[:, station][body.codes[:, station] > 0])) > 1
        if several or chosen.station is not None:
            raise FileFormatError(
                f"{place} has stations in {header[station]!r}, so `columns` must name one column "
                "of counts, or map each to 'in' or 'out'."
            )
        # A column that names the one site of the file only repeats what the new names say.
    return Layout(times, values, counters=chosen.counters, new_names=new_names)


def data_rows(table: Table, layout: Layout, factors: Factors | None, notes: list[str]) -> Grid:
    """Return the rows without the empty ones, the comments and the subtotals."""
    body = table.body
    keys = [*layout.times.values(), *layout.counters, layout.station or 0, layout.direction or 0]
    width = 1 + max(*layout.values, *keys)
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
                skip = layout.subtotals and role_of(text) == "total"
            else:
                skip = is_summary(text) or text.startswith("# ")
            if skip:
                keep &= body.codes[:, column] != code
    top = int(keep.argmax())
    if layout.times and _is_units(body.row(top), layout):
        keep[top] = False
    _check_lengths(body.rows(keep), 1 + max(keys), width, notes)
    if layout.station is not None:
        nameless = keep & (body.codes[:, layout.station] == 0)
        body.note_left_out(nameless, "has no station", notes)
        keep &= ~nameless
    if layout.direction is not None and layout.directions:
        codes = body.codes[:, layout.direction]
        used = np.unique(codes[keep]).tolist()
        other = [code for code in used if folded(body.texts[code]) not in layout.directions]
        cause = f"has a flow that is not named, of {listing(body.texts[code] for code in other)}"
        unnamed = keep & np.isin(codes, other)
        body.note_left_out(unnamed, cause, notes)
        keep &= ~unnamed
    if not keep.any():
        raise FileFormatError(f"{body.source} needs a header and at least one row of counts.")
    return body if keep.all() else body.rows(keep)


def _check_lengths(body: Grid, labels: int, width: int, notes: list[str]) -> None:
    """Let rows end early, unless one lacks its `labels` or the file seems to stop in mid-line."""
    short = body.lengths < width
    if not short.any():
        return
    cut = body.lengths < labels
    if short[-1] and body.codes[:, body.lengths[-1] : width].any():
        cut[-1] |= body.lengths[-1] not in body.lengths[:-1]
    row = int(cut.argmax() if cut.any() else short.argmax())
    cells = "1 cell" if body.lengths[row] == 1 else f"{body.lengths[row]} cells"
    cause = f"has {cells}, but the table needs {width}."
    if cut.any():
        raise body.fault(
            row,
            f"{cause} Add an empty cell for each missing value, and check that the file is not "
            "cut short.",
        )
    notes.append(
        f"{body.place(row)} {cause} The last cells of such rows are read as missing: "
        f"{short.sum():,} rows in all."
    )


def _is_units(cells: list[str], layout: Layout) -> bool:
    """Return whether a row has no time, and words such as "(people)" in place of its counts."""
    texts = [cells[at] for at in layout.values if cells[at]]
    timed = any(re.search(r"\d", cells[at]) for at in layout.times.values())
    labelled = any(cells[at][:1].isalpha() for at in layout.times.values())
    return bool(texts) and not (timed or labelled or any(map(is_number, texts)))


def _roles(
    table: Table, columns: list[int], factors: Factors | None, long: bool
) -> dict[str | None, list[int]]:
    """Return the columns that each role's words head. Those with no role are under None."""
    header, _, body = table
    named = {at: role_of(header[at]) for at in columns}
    places = [at for at, role in named.items() if role in ("station", "code")]
    among_counts = not (long or places)
    long = long or any(not factors or _share_known(body, at, factors) > 0.5 for at in places)
    roles: dict[str | None, list[int]] = defaultdict(list)
    for at, role in named.items():
        if header[at] in body.index and holds_numbers(body, at):
            role = role or _role_of_index(body, at, named)
        elif role and factors and factors.knows(header[at]) and not long:
            role = role if role in TIME_ROLES and _holds_dates(body, at) else None
        elif role in TIME_ROLES and among_counts and not re.search("time|date", words(header[at])):
            # Among columns of counts, numbers headed "t" or "Day" are counts too.
            among = any(header[n] and not _holds_text(body, n) for n in roles[None][:3])
            role = None if among and not _holds_text(body, at) else role
        elif role == "remark" and (len(columns) == 1 or holds_numbers(body, at)):
            role = None
        roles[role].append(at)
    return roles


def _role_of_index(body: Grid, column: int, named: Mapping[int, str | None]) -> str:
    """Return what the numbers of an index are, whose name does not tell. They are never counts."""
    if not any(role in TIME_ROLES or _holds_dates(body, at) for at, role in named.items()):
        return "time"
    repeats = len(np.unique(body.codes[:, column])) < len(body)
    has_stations = {"station", "code"} & set(named.values())
    return "station" if repeats and not has_stations else "remark"


def sample_of(body: Grid, column: int) -> list[str]:
    """Return the first few distinct cells of a column that are not missing."""
    codes = body.codes[:, column]
    texts = (body.texts[code] for code in dict.fromkeys(codes[codes > 0][:1000].tolist()))
    return [text for text in texts if not is_missing(text)][:50]


def _mostly(test: Callable[[str], object], body: Grid, column: int) -> bool:
    """Return whether more than half of a sample of a column's cells pass a test."""
    sample = sample_of(body, column)
    return 2 * sum(bool(test(text)) for text in sample) > len(sample)


def _holds_dates(body: Grid, column: int) -> bool:
    return _mostly(is_date, body, column)


def holds_days(body: Grid, column: int) -> bool:
    """Return whether a column holds dates, which may be written 20241225."""
    return _mostly(lambda text: is_day(without_point_zero(text)), body, column)


def _holds_day_numbers(body: Grid, column: int) -> bool:
    return _mostly(lambda text: spreadsheet_day(text, body.epoch) != text, body, column)


def _holds_coordinates(body: Grid, column: int) -> bool:
    return _mostly(_COORDINATES.fullmatch, body, column)


def _holds_text(body: Grid, column: int) -> bool:
    sample = sample_of(body, column)
    return bool(sample) and not any(map(is_number, sample))


def holds_numbers(body: Grid, column: int) -> bool:
    sample = sample_of(body, column)
    return bool(sample) and all(map(is_number, sample))


def _station(
    table: Table,
    roles: dict[str | None, list[int]],
    columns: list[int],
    factors: Factors | None,
    timed: bool,
) -> int | None:
    """Return the column of names if the table is long: the one that the model knows best."""
    counted = roles["in"] or roles["out"] or roles["count"] or roles["direction"]
    choices = roles["station"] + roles["code"]
    places = [at for at in choices if _holds_coordinates(table.body, at)]
    choices = [at for at in choices if at not in places]
    if places and counted and not choices and factors is None:
        raise FileFormatError(
            f"{table.place} has {table.header[places[0]]!r}, which holds coordinates and not "
            "names. Name the column of stations with station=."
        )
    if not counted:
        choices = [at for at in choices if len(columns) <= 4 or _holds_text(table.body, at)]
        choices = [at for at in choices if at in roles["station"] or at != columns[0]]
    elif not choices and (timed or any(roles[role] for role in TIME_ROLES)):
        texts = [at for at in roles[None][:20] if _holds_text(table.body, at)]
        texts = [at for at in texts if not _holds_coordinates(table.body, at)]
        choices = [at for at in texts if not _holds_dates(table.body, at)]
        choices = choices if factors or len(choices) == 1 else []
    if factors is None or len(choices) < 2:
        return next(iter(choices), None)
    return max(choices, key=lambda at: _share_known(table.body, at, factors))


def _share_known(body: Grid, column: int, factors: Factors) -> float:
    sample = sample_of(body, column)
    return sum(map(factors.knows, sample)) / max(len(sample), 1)


def _named_times(table: Table, columns: list[int]) -> dict[str, int]:
    """Give roles to a date with its clock, or to a year, month, day, hour and minute."""
    days = [at for at in columns if holds_days(table.body, at)]
    if len(columns) == 1:
        return {"time": columns[0]}
    if days:
        columns = [days[0], *(at for at in columns if at != days[0])]
        roles = ["date", "time"] if len(columns) == 2 else ["date", "hour", "minute"]
    elif len(columns) < 4 and _holds_day_numbers(table.body, columns[0]):
        roles = ["day number", "time"] if len(columns) == 2 else ["day number", "hour", "minute"]
    elif len(columns) == 2:
        first = sample_of(table.body, columns[0])
        yearly = all(re.fullmatch(r"(19|20)\d\d", text) for text in first)
        roles = ["year", "month of year"] if yearly else ["weekday", "time"]
    else:
        roles = ["year", "month", "day", "hour", "minute"]
    if len(columns) > len(roles):
        raise FileFormatError(f"`time` names too many columns. It takes the {', '.join(roles)}.")
    return dict(zip(roles, columns, strict=False))


def _times(
    table: Table, roles: dict[str | None, list[int]], columns: list[int], factors: Factors | None
) -> dict[str, int]:
    """Return the columns that label the rows, by role, from their headers or else their cells."""
    header, place, body = table
    column_of = {role: roles[role][0] for role in TIME_ROLES if roles[role]}
    for role in ("date", "time"):
        if len(roles[role]) > 1:
            # Beside full times, a column such as "period" or "step" only repeats them.
            dated = [at for at in roles[role] if _holds_dates(body, at)]
            if len(dated) != 1:
                names = listing(header[at] for at in roles[role])
                raise FileFormatError(
                    f"{place} has several columns of times: {names}. Choose with time=."
                )
            column_of[role] = dated[0]
    free = [at for at in columns[:8] if at in roles[None] or at in roles["code"]]
    free = [at for at in free if not (factors and header[at] and factors.knows(header[at]))]
    if "time" in column_of and _holds_dates(body, column_of["time"]):
        if "date" in column_of and DAY_ZERO.match(sample_of(body, column_of["time"])[0]):
            return {role: column_of[role] for role in ("date", "time")}
        if "hour" not in column_of or any(
            ":" in text for text in sample_of(body, column_of["time"])
        ):
            return {"time": column_of["time"]}
        column_of["date"] = column_of.pop("time")
    dates = [at for at in (*column_of.values(), *free) if _holds_dates(body, at)]
    if dates and "date" not in column_of:
        column_of = {"date": dates[0]} | {
            role: at for role, at in column_of.items() if at != dates[0]
        }
    if "date" in column_of:
        if any(map(_PAST_MIDNIGHT.search, sample_of(body, column_of["date"]))):
            return {"date": column_of["date"]}
        clock = ("time",) if "time" in column_of else ("hour", "minute")
        return {role: column_of[role] for role in ("date", *clock) if role in column_of}
    if column_of:
        return column_of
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
    chosen: Chosen,
) -> Layout:
    """Return the layout of a table that has a column of stations."""
    header, place, body = table
    if not times:
        once = len(np.unique(body.codes[:, station])) == len(body)
        single = " Each station has one row, so it may hold a single period, not a series." * once
        raise FileFormatError(f"{place} has a column of stations but none of times.{single}")
    if (roles["in"] or roles["out"]) and not chosen.tally:
        for flow in ("in", "out"):
            if len(roles[flow]) > 1:
                names = listing(header[at] for at in roles[flow])
                raise FileFormatError(f"{place} has several {flow!r} columns: {names}.")
        values = roles["in"] + roles["out"]
        unread = [at for at in roles[None] if at not in (station, *times.values()) and header[at]]
        unread = [at for at in unread if _is_near_flow(header[at]) and not _holds_text(body, at)]
        if len(values) == 1 and unread and not chosen.flows:
            raise FileFormatError(f"{place} has {header[unread[0]]!r}, which may be a flow.")
        flows = [flow for flow in ("in", "out") if roles[flow]]
        return Layout(times, values, station, flows=flows)

    others = [at for at in columns if at not in (station, *times.values()) and header[at]]
    samples = {at: sample_of(body, at) for at in others[:50]}
    directions = [at for at, sample in samples.items() if any(map(flow_of, sample))]
    directions = directions or [at for at in roles["direction"] if _holds_text(body, at)]
    direction = next(iter(directions), None) if chosen.direction is None else chosen.direction
    if chosen.tally:
        return Layout(times, [], station, direction, directions=chosen.directions)
    unnamed = [at for at in others if at in roles[None] or at in roles["direction"]]
    values = roles["count"] or roles["total"]
    values = values or [at for at in unnamed if at != direction and not _holds_text(body, at)]
    if len(values) != 1:
        raise FileFormatError(
            f"{place} has a column of stations, but it is not clear which of "
            f"{listing(header[at] for at in values or columns)} holds the counts. If they are "
            "hours, name the column of stations with station=. If each row is one passenger, pass "
            "duplicates='count' and a step."
        )
    return Layout(times, values, station, direction, directions=chosen.directions)


def _is_near_flow(header: str) -> bool:
    """Return whether a header has a flow among its words, or is a misspelling of one."""
    parts = words(header).split()
    return any(map(flow_of, parts)) or bool(suggestion(header, _USUAL_FLOWS))
