"""Read a file of counts, from its cells to a DataFrame."""

from __future__ import annotations

import os
import zoneinfo
from collections.abc import Hashable, Mapping, Sequence
from datetime import timedelta
from numbers import Integral, Real
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ...data.observations import names_index
from ...data.periods import parse_period
from ...errors import (
    FileFormatError,
    ObservationError,
    described,
    listing,
    require_path,
    suggestion,
    warn,
)
from .board_alight import timed_calls
from .choices import choose, named
from .column_roles import Layout, data_rows, find_layout
from .columns import place_columns
from .factor_names import Factors
from .file import read_grid, read_timetable
from .giving_up import (
    HEADERLESS,
    explain,
    looks_like_data,
    refuse_matrix,
    refuse_single_period,
    unread_clock,
)
from .grid import MAX_CELLS, Grid, past_limit
from .numbers import read_numbers, without_marks
from .registers import differences, in_service, only_rise, totals
from .renaming import Naming, read_renames
from .rows import Clock, place_rows
from .table import Table, find_table, headless_table
from .unfolding import unfold


class NegativeCountError(FileFormatError, ObservationError):
    """The file has a negative number where the model takes counts."""


class _Rules(NamedTuple):
    """The options that say how cells become counts."""

    clock: Clock
    naming: Naming
    decimal: str | None
    missing: list[str]
    duplicates: str | None
    cumulative: bool


def read_counts(
    path: str | os.PathLike[str],
    G: nx.Graph | None = None,
    *,
    dayfirst: bool | None = None,
    duplicates: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    step: str | timedelta | None = None,
    time: str | int | Sequence[str | int] | None = None,
    station: str | int | None = None,
    entries: str | int | None = None,
    exits: str | int | None = None,
    count: str | int | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    header: bool | None = None,
    transpose: bool = False,
    cumulative: bool | str | int | Sequence[str | int] = False,
    rename: Mapping[Any, Hashable] | str | os.PathLike[str] | None = None,
    unknown: str = "error",
) -> pd.DataFrame:
    """Read a table of counts as a spreadsheet or a database exported it.

    A table is wide, with a column per factor, or long, with columns for the time, the station,
    and its entries and exits (or a direction and a count). Dates are sorted, and an absent time
    becomes a row of NaN. Other labels keep the file's order. The options are needed only where
    the file is ambiguous, and then the error names the one to pass.

    Parameters
    ----------
    path : str or path-like
        A CSV, TSV, xlsx or Parquet file, which may be gzipped or alone in a zip archive; or a
        GTFS-ride feed, as a zip or a folder.
    G : networkx.Graph, optional
        A model. Names are matched to its factors whatever their letter case and spacing, and
        to their `aliases`. The result has exactly those factors, in their order. Without a model,
        a column is called "STATION:in" or "STATION:out" if its flow is known.
    dayfirst : bool, optional
        Whether 03/04/2024 is in April (True) or in March (False). It is needed only if no date
        in the file has a day above 12.
    duplicates : {"sum", "first", "last", "count"}, optional
        What to do with several counts for one time and factor. Missing values are passed over.
        With `step`, "sum" adds up the events of each step, and "count" counts their rows.
    decimal : {".", ","}, optional
        The decimal mark. The other one sets off thousands. By default the numbers show it.
    sheet : str or int, optional
        The sheet of a workbook that has tables on several: its name, or its number from 0.
    encoding : str, optional
        The encoding of text with no byte-order mark. By default UTF-8, or else cp1252.
    timezone : str, optional
        An IANA name, such as "Europe/London". Times with no UTC offset are read as local to it,
        and times with one are converted to it.
    step : str or timedelta, optional
        The time between rows, such as "15min". By default it is found from the times.
    time : str, int or a list of them, optional
        The column of times, or several: date and clock time; date, hour and minute; or year, month
        and any of day, hour and minute. The date may be a spreadsheet's day number. Here and in
        `station`, `count` and `cumulative`, a column is its header or its number from 0.
    station : str or int, optional
        The column of stations. With it, hours or dates may run across the columns.
    entries : str, optional
        What the file calls entries: a column of counts; or else a value of some column, written
        "COLUMN=VALUE" if several have it; or else a word in the headers or in a row under them.
    exits : str, optional
        What the file calls exits, in any of the forms of `entries`.
    count : str or int, optional
        The column of counts, if another column has their flow or none does.
    missing : number, str or a list of them, optional
        Further marks of a missing count, such as -1.
    header : bool, optional
        False if no row names the columns. They are then called "0", "1" and so on. True if the
        header looks like data, as one of numbers does.
    transpose : bool, default False
        Whether to swap rows and columns first, for a file with a row per factor.
    cumulative : bool, str, int or a list of columns, default False
        True if the numbers are readings of counters, or the columns that tell a station's counters
        apart. Each difference belongs to the start of its interval. A reset, a jump and a
        difference across an absent reading are missing.
    rename : mapping or path, optional
        New names for the file's stations, or a CSV file of old and new names. Those that get the
        same name are added up.
    unknown : {"error", "ignore"}, default "error"
        Whether names that `G` lacks are an error, or are left out with a warning.

    Returns
    -------
    pandas.DataFrame
        Floats, with NaN where a value is missing: a valid `y`.

    Raises
    ------
    FileFormatError
        If the file is unreadable or ambiguous, has names that `G` lacks, or is past a limit:
        500 MB, packed or unpacked, 100 million cells, or 200,000 columns. It names the line.

    Warns
    -----
    UserWarning
        Once, naming them, if factors of `G` are not in the file. Their columns are NaN. Also for
        rows that are left out or cut short, resets of counters, and a table that looks misread.

    See Also
    --------
    fgfilter.read_network : Read the stations that the counts belong to.
    fgfilter.transport_graph : Make the model to pass as `G`.
    fgfilter.fit : Learn from the counts.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import fgfilter as fg
    >>> text = "Date;Station;Entries;Exits\\n31.03.2024;Bank;12;3\\n02.04.2024;Bank;9;5\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "counts.csv")
    ...     _ = path.write_text(text)
    ...     fg.read_counts(path, step="1D")  # doctest: +NORMALIZE_WHITESPACE
                Bank:in  Bank:out
    Date
    2024-03-31     12.0       3.0
    2024-04-01      NaN       NaN
    2024-04-02      9.0       5.0
    """
    _check_options(path, dayfirst, duplicates, decimal, sheet, encoding)
    names = named(time, station, entries, exits, count, cumulative)
    readings = cumulative is True or bool(names.counters)
    _check_layout_options(header, transpose, unknown, readings, duplicates)
    rounded = "uneven" if readings or duplicates == "sum" else "never"
    rounded = "always" if duplicates == "count" else rounded
    clock = Clock(dayfirst, _zone(timezone), _step(step), rounded, readings)
    naming = Naming(read_renames(rename, encoding), ignore=unknown == "ignore")
    rules = _Rules(clock, naming, decimal, _marks(missing), duplicates, readings)
    factors = None if G is None else Factors(G)
    notes: list[str] = []

    grid = read_grid(path, sheet, encoding, decimal)
    grid = grid.transposed() if transpose else grid
    if header is False:
        table = headless_table(grid)
    else:
        table = find_table(grid, factors, names.columns, names.flows)
        refuse_matrix(table)
    if calls := timed_calls(table, names, lambda: read_timetable(path, encoding), notes):
        table, names = calls
        if step is None:
            raise FileFormatError(
                f"{grid.source} is GTFS-ride, with a row for each call of a trip. Add them up into "
                "steps, such as step='1h' with duplicates='sum'."
            )
        rules = rules._replace(clock=clock._replace(rounded="always"))

    layout = None
    try:
        table, chosen = choose(table, names)
        chosen.tally = duplicates == "count"
        table, chosen = unfold(table, chosen, notes)
        layout = find_layout(table, factors, chosen)
        if header is False and factors:
            table = _in_order_of(factors, table, layout, rename is None)
        counts = _counts(table, layout, factors, rules, notes)
    except NegativeCountError:
        raise
    except FileFormatError as error:
        refuse_single_period(table)
        explain(error, table, layout)
        raise
    if names.time and len(counts) == 1:
        refuse_single_period(table)
    if header is None and factors is None and looks_like_data(table.header):
        notes.append(
            f"{table.place} is taken as the header, but it looks like data. {HEADERLESS} If it is "
            "the header, pass header=True."
        )
    if naming.unused:
        notes.append(
            f"`rename` changes nothing: {grid.source} has none of {listing(naming.unused)}. The "
            "names in the counts come first, and the new ones second."
        )
    # Without a step, `duplicates` merges the hours of each day whether or not that was meant.
    hourly = duplicates is not None if clock.step is None else clock.step < pd.Timedelta(days=1)
    if hourly and (unread := unread_clock(table, layout)):
        notes.append(
            f"The times of {grid.source} are dates alone, though {unread!r} holds clock times. To "
            "use them, give `time` both columns."
        )
    if not readings and only_rise(counts.to_numpy()):
        notes.append(
            f"The counts in {grid.source} only ever rise. If they are readings of counters, pass "
            "cumulative=True, or the columns that tell a station's counters apart."
        )
    for note in notes:
        warn(note)
    return counts


def _in_order_of(factors: Factors, table: Table, layout: Layout, numbered: bool) -> Table:
    """Head a wide table with the model's factors, if it has a column for each and no names."""
    header = list(table.header)
    fits = layout.station is None and len(layout.values) == len(factors.nodes)
    if (
        numbered
        and fits
        and not all(len(factors.candidates(header[at], None)) == 1 for at in layout.values)
    ):
        for at, name in zip(layout.values, factors.nodes, strict=True):
            header[at] = name
    return table._replace(header=header)


def _counts(
    table: Table, layout: Layout, factors: Factors | None, rules: _Rules, notes: list[str]
) -> pd.DataFrame:
    """Return the result, once the columns have their roles."""
    body = data_rows(table, layout, factors, notes)
    names, owners, parts, series = place_columns(table, body, layout, factors, notes, rules.naming)
    # What is left out need not hold numbers or times.
    kept, wanted = parts.max(axis=1) >= 0, (parts >= 0).any(axis=0)
    if series is not None and not kept.all():
        body, parts, series = body.rows(kept), parts[kept], series[kept]
    parts = parts[:, wanted]
    if layout.values:
        values = _values(
            table, body, np.array(layout.values)[wanted].tolist(), factors, rules, notes
        )
    else:
        values = np.ones((len(body), 1))
    idle = ~(np.abs(values) > 0).any(axis=1)
    index, rows, lags = place_rows(
        body, layout.times, table.header, series, idle, len(names), rules.clock, notes
    )
    if len(index) * max(len(names), len(owners)) > MAX_CELLS:
        raise past_limit(f"The table in {body.source}", MAX_CELLS, "cells")
    cells = rows[:, None] * len(owners) + parts
    if series is not None or (rows < 0).any():
        cells[(rows[:, None] < 0) | (parts < 0)] = -1
    part_names = [names[at] for at in owners.tolist()]
    if rules.duplicates is None:
        _refuse_duplicates(cells, lags if rules.cumulative else None, index, part_names, body)

    if rules.cumulative:
        last = rules.duplicates == "last"
        filled, serving = differences(
            cells, values, lags, index, part_names, last, body.source, notes
        )
        index = index[:-1] if len(index) > 2 else _first_of(index)
    else:
        filled = _filled(cells, values, len(index) * len(owners), rules.duplicates)
        filled, serving = filled.reshape(len(index), -1), None
    if len(np.unique(owners)) == len(owners):
        counts = np.full((len(index), len(names)), np.nan)
        counts[:, owners] = filled
    else:
        serving = in_service(filled) if serving is None else serving
        counts, lost = totals(filled, serving & (rules.duplicates != "sum"), owners, len(names))
        if lost:
            remedy = "" if rules.cumulative else " To add up the rest, pass duplicates='sum'."
            notes.append(
                f"In {body.source}, {lost:,} totals of a station's counters or platforms lack one "
                f"of them, and are read as missing.{remedy}"
            )
    labels = names_index(list(factors.nodes.values()) if factors else names)
    return pd.DataFrame(counts, index=index, columns=labels, copy=False)


def _first_of(index: pd.Index) -> pd.Index:
    """Return the first of two times with their step, which a forecast needs to label its rows."""
    if isinstance(index, pd.DatetimeIndex):
        return pd.DatetimeIndex(index[:1], freq=index[1] - index[0])
    return index[:1]


def _values(
    table: Table,
    body: Grid,
    columns: list[int],
    factors: Factors | None,
    rules: _Rules,
    notes: list[str],
) -> np.ndarray:
    """Return the numbers (R, V). A negative one among counts is most often a mark."""
    whole = bool(factors and factors.whole)
    body = without_marks(body, columns, rules.missing)
    values = read_numbers(body, columns, table.header, rules.decimal, whole)
    if (negative := values < 0).any() and not rules.cumulative:
        row, at = np.argwhere(negative)[0]
        mark = f"{values[row, at]:.15g}"
        said = (
            f"{body.place(row)} has a negative count, {mark}, in column "
            f"{table.header[columns[at]]!r}. If it marks a missing value, pass missing={mark}."
        )
        # Among several rows for one time, it may be a correction to another.
        if whole and rules.duplicates is None:
            raise NegativeCountError(said)
        alike = factors is None and np.ptp(values[negative]) == 0
        if whole or (alike and not (values % 1 > 0).any()):
            notes.append(said)
    return values


def _marks(missing: object) -> list[str]:
    if missing is None:
        return []
    marks = list(missing) if isinstance(missing, list | tuple | set) else [missing]
    if any(isinstance(mark, bool) or not isinstance(mark, str | Real) for mark in marks):
        raise FileFormatError(
            f"`missing` must be a number, a text or a list of them, not {described(missing)}."
        )
    return [str(mark).strip() for mark in marks]


def _check_layout_options(
    header: object, transpose: object, unknown: object, readings: bool, duplicates: str | None
) -> None:
    # pandas takes header=0 for the first row, which must not pass for False.
    for name, value in (("header", header), ("transpose", transpose)):
        if not isinstance(value, bool | None):
            raise FileFormatError(f"{name} must be True or False, not {described(value)}.")
    if unknown not in ("error", "ignore"):
        raise FileFormatError(f"unknown must be 'error' or 'ignore', not {described(unknown)}.")
    if readings and duplicates in ("sum", "count"):
        raise FileFormatError(
            f"Readings cannot be merged with duplicates={duplicates!r}. Give `cumulative` the "
            "columns that tell the counters apart, and their differences are added up."
        )


def _check_options(
    path: object,
    dayfirst: object,
    duplicates: object,
    decimal: object,
    sheet: object,
    encoding: str | None,
) -> None:
    require_path(path, "read")
    for name, value, choices in (
        ("dayfirst", dayfirst, (True, False)),
        ("duplicates", duplicates, ("sum", "first", "last", "count")),
        ("decimal", decimal, (".", ",")),
    ):
        if value is not None and value not in choices:
            raise FileFormatError(f"{name} must be one of {listing(choices)}, not {value!r}.")
    if isinstance(sheet, bool) or not isinstance(sheet, str | Integral | None):
        raise FileFormatError(f"sheet must be a name or a number from 0, not {sheet!r}.")
    try:
        b"    ".decode("utf-8" if encoding is None else encoding, errors="replace")
    except (LookupError, TypeError, ValueError):
        raise FileFormatError(
            f"{encoding!r} is not an encoding. Pass a name such as encoding='cp1252'."
        ) from None


def _zone(name: str | None) -> zoneinfo.ZoneInfo | None:
    try:
        return None if name is None else zoneinfo.ZoneInfo(name)
    except (LookupError, OSError, TypeError, ValueError):
        close = suggestion(name, sorted(zoneinfo.available_timezones()))
        raise FileFormatError(
            f"{name!r} is not a time zone.{close} Pass an IANA name, such as "
            "timezone='Europe/London'."
        ) from None


def _step(step: str | timedelta | None) -> pd.Timedelta | None:
    if step is None:
        return None
    length = parse_period(step)
    if length is None or length < pd.Timedelta(milliseconds=1):
        raise FileFormatError(
            f"{step!r} is not a length of time. Pass one with its unit, such as step='15min'."
        )
    return length


def _refuse_duplicates(
    cells: np.ndarray, lags: np.ndarray | None, index: pd.Index, names: list[str], body: Grid
) -> None:
    """Refuse two rows for one cell. Readings, which have `lags`, clash only at the same instant."""
    # The cells of one row differ, so two rows that clash do so in their last cells.
    lasts = cells.max(axis=1)
    keys = pd.Index(lasts) if lags is None else pd.MultiIndex.from_arrays([lasts, lags])
    again = keys.duplicated() & (lasts >= 0)
    if not again.any():
        return
    row = int(again.argmax())
    same = (lasts == lasts[row]) & (True if lags is None else lags == lags[row])
    earlier = f"{body.unit.lower()} {body.lines[same.argmax()]}"
    time, column = divmod(int(cells[row][cells[row] >= 0][0]), len(names))
    remedy = "duplicates='sum', duplicates='first' or duplicates='last'"
    if lags is not None:
        remedy = "`cumulative` the columns that tell the counters apart, or duplicates='first'"
    hint = ""
    if isinstance(index, pd.DatetimeIndex) and index.tz is None and 0 < index[time].hour < 4:
        hint = " If the clocks went back then, name the zone, such as timezone='Europe/London'."
    raise body.fault(
        row,
        f"has a second row for {names[column]!r} at {index[time]}, after {earlier}. Pass "
        f"{remedy}.{hint}",
    )


def _filled(cells: np.ndarray, values: np.ndarray, size: int, duplicates: str | None) -> np.ndarray:
    """Return the flat table, with `values` at the positions `cells` and NaN elsewhere."""
    present = (cells >= 0) & ~np.isnan(values)
    cells, values = cells[present], values[present]
    counts = np.full(size, np.nan)
    if duplicates == "count":
        return np.bincount(cells, minlength=size).astype(float)
    if duplicates == "sum":
        counts[cells] = np.bincount(cells, weights=values)[cells]
    elif duplicates is None:
        counts[cells] = values
    else:
        kept = ~pd.Index(cells).duplicated(keep=duplicates)
        counts[cells[kept]] = values[kept]
    return counts
