"""Read a file of counts, from its cells to a DataFrame."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import pandas as pd

from ...errors import (
    FileFormatError,
    listing,
    warn,
)
from ...graphs.prepared import AnyModel, graph_of
from .choices import choose, named
from .column_roles import Layout, find_layout
from .derived import derived_columns
from .factor_names import Factors
from .file import read_beside, read_grid
from .options import Rules, check_layout_options, check_options, read_marks, read_zone
from .placing import NegativeCountError, assemble
from .refusals import (
    HEADERLESS,
    explain,
    looks_like_data,
    refuse_matrix,
    refuse_single_period,
    unread_clock,
)
from .registers import only_rise
from .renaming import Naming, read_renames
from .reshaping import unfold
from .ride import find_calls, read_calls
from .rows import TimeOptions
from .steps import is_within_a_day, read_step
from .table import Table, find_table, headless_table
from .timetable import Timetable


def read_counts(
    path: str | os.PathLike[str],
    G: AnyModel | None = None,
    *,
    dayfirst: bool | None = None,
    duplicates: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    step: str | timedelta | pd.offsets.BaseOffset | None = None,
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
    columns: Sequence[str | int] | Mapping[Any, Hashable] | None = None,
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
    G : networkx.Graph or PreparedModel, optional
        A model. Names are matched to its factors whatever their letter case and spacing, and
        to their `aliases`. The result has exactly those factors, in their order. Without a model,
        a column is called "STATION:in" or "STATION:out" if its flow is known.
    dayfirst : bool, optional
        Whether 03/04/2024 is in April (True) or in March (False). It is needed only if no date
        in the file has a day above 12.
    duplicates : {"sum", "mean", "first", "last", "count"}, optional
        What to do with several counts for one time and factor. Missing values are passed over.
        With `step`, "sum" adds up the events of each step, and "count" counts their rows.
        "mean", "first" and "last" suit readings of a level, such as occupancy. The first and the
        last go by time, and by the order of the file only among rows at the very same time.
    decimal : {".", ","}, optional
        The decimal mark. The other one sets off thousands. By default the numbers show it.
    sheet : str or int, optional
        The sheet of a workbook that has tables on several: its name, or its number from 0.
    encoding : str, optional
        The encoding of text with no byte-order mark. By default UTF-8, or else cp1252.
    timezone : str, optional
        An IANA name, such as "Europe/London". Times with no UTC offset are read as local to it,
        and times with one are converted to it.
    step : str, timedelta or pandas offset, optional
        The time between rows, such as "15min", or a step of the calendar, such as "MS" for months.
        By default it is found from the times.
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
    columns : list or mapping, optional
        The only columns of counts to read, by header or by number from 0. A mapping also gives
        each its factor's name, as in ``{"North": "Quay:in"}``, or in a long table its flow, "in"
        or "out". None keeps a header. Columns that get the same name are added up.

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
    check_options(path, dayfirst, duplicates, decimal, sheet, encoding)
    names = named(time, station, entries, exits, count, cumulative, columns)
    readings = cumulative is True or bool(names.counters)
    check_layout_options(header, transpose, unknown, readings, duplicates)
    if duplicates == "count":
        rounded = "always"
    elif readings or duplicates is not None:
        rounded = "uneven"
    else:
        rounded = "never"
    clock = TimeOptions(dayfirst, read_zone(timezone), read_step(step), rounded, readings)
    naming = Naming(read_renames(rename, encoding), ignore=unknown == "ignore")
    rules = Rules(clock, naming, decimal, read_marks(missing), duplicates, readings)
    factors = None if G is None else Factors(graph_of(G))
    notes: list[str] = []

    grid = read_grid(path, sheet, encoding, decimal, factors.knows if factors else None)
    if transpose:
        grid = grid.transposed()
    calls = None if header is False else find_calls(grid)
    if header is False:
        table = headless_table(grid)
    elif calls:
        timetable = Timetable(lambda name: read_beside(path, name, encoding))
        table, names, clock = read_calls(calls, names, clock, timetable, notes)
        rules = rules._replace(clock=clock)
    else:
        table = find_table(grid, factors, names.columns, names.flows)
        refuse_matrix(table)

    layout = None
    try:
        table, chosen = choose(table, names)
        chosen.tally = duplicates == "count"
        table, chosen = unfold(table, chosen, rules, notes)
        layout = find_layout(table, factors, chosen)._replace(subtotals=calls is None)
        if header is False and factors and not layout.new_names:
            table = _in_order_of(factors, table, layout, rename is None)
        counts = assemble(table, layout, factors, rules, notes)
    except NegativeCountError:
        raise
    except FileFormatError as error:
        refuse_single_period(table)
        explain(error, table, layout)
        raise
    if names.time and len(counts) == 1:
        refuse_single_period(table)
    guessed_header = header is None and grid.unit != "Row"
    if guessed_header and factors is None and looks_like_data(table.header):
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
    hourly = duplicates is not None if clock.step is None else is_within_a_day(clock.step)
    by_time = duplicates in ("first", "last")
    if (hourly or by_time) and (unread := unread_clock(table, layout)):
        notes.append(
            f"The times of {grid.source} are dates alone, though {unread!r} holds clock times. To "
            "use them, give `time` both columns."
        )
    # With a model or a list of columns, the caller has said which columns are counts.
    if factors is None and columns is None and layout.station is None:
        notes += derived_columns(counts, grid.source)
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
