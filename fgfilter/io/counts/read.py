"""Read a file of counts, from its cells to a DataFrame."""

from __future__ import annotations

import os
import zoneinfo
from datetime import timedelta
from numbers import Integral

import networkx as nx
import numpy as np
import pandas as pd

from ...data.observations import names_index
from ...data.periods import parse_period
from ...errors import FileFormatError, listing, require_path, suggestion, warn
from .column_roles import data_rows, find_layout
from .columns import place_columns
from .factor_names import Factors
from .file import read_grid
from .grid import MAX_CELLS, Grid, past_limit
from .numbers import read_numbers
from .rows import Clock, place_rows
from .table import find_table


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
) -> pd.DataFrame:
    """Read a table of counts as a spreadsheet or a database exported it.

    A table is wide, with a column per factor, or long, with columns for the time, the station,
    and its entries and exits (or a direction and a count). Dates are sorted, and an absent time
    becomes a row of NaN. Other labels keep the file's order. The options are needed only where
    the file is ambiguous, and then the error names the one to pass.

    Parameters
    ----------
    path : str or path-like
        A CSV, TSV or xlsx file, which may be gzipped.
    G : networkx.Graph, optional
        A model. Names are matched to its factors whatever their letter case and spacing, and
        the result has exactly those factors, in their order.
    dayfirst : bool, optional
        Whether 03/04/2024 is in April (True) or in March (False).
    duplicates : {"sum", "first", "last"}, optional
        What to do with several counts for one time and factor. Missing values are passed over.
    decimal : {".", ","}, optional
        The decimal mark. The other one sets off thousands.
    sheet : str or int, optional
        The sheet of a workbook: its name, or its number from 0.
    encoding : str, optional
        The encoding of text with no byte-order mark. By default UTF-8, or else cp1252.
    timezone : str, optional
        An IANA name, such as "Europe/London". Times with no UTC offset are read as local to it,
        and times with one are converted to it.
    step : str or timedelta, optional
        The time between rows, such as "15min". By default it is found from the times.

    Returns
    -------
    pandas.DataFrame
        Floats, with NaN where a value is missing: a valid `y`.

    Raises
    ------
    FileFormatError
        If the file is unreadable or ambiguous, has a name that `G` lacks, or is past a limit:
        500 MB, packed or unpacked, 100 million cells, or 200,000 columns. It names the line.

    Warns
    -----
    UserWarning
        Once, naming them, if factors of `G` are not in the file. Their columns are NaN.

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
    clock = Clock(dayfirst, _zone(timezone), _step(step))
    factors = None if G is None else Factors(G)
    notes: list[str] = []

    table = find_table(read_grid(path, sheet, encoding, decimal), factors)
    layout = find_layout(table, factors)
    body = data_rows(table, layout, factors, notes)
    names, columns, series = place_columns(table, body, layout, factors, notes)
    values = read_numbers(
        body, layout.values, table.header, decimal, bool(factors and factors.whole)
    )
    idle = ~(np.abs(values) > 0).any(axis=1)
    index, rows = place_rows(
        body, layout.times, table.header, series, idle, len(names), clock, notes
    )
    if len(index) * len(names) > MAX_CELLS:
        raise past_limit(f"The table in {body.source}", MAX_CELLS, "cells")
    cells = rows[:, None] * len(names) + columns
    if duplicates is None:
        _refuse_duplicates(cells, index, names, body)
    counts = _filled(cells, values, len(index) * len(names), duplicates)

    for note in notes:
        warn(note)
    labels = names_index(list(factors.nodes.values()) if factors else names)
    return pd.DataFrame(counts.reshape(len(index), -1), index=index, columns=labels, copy=False)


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
        ("duplicates", duplicates, ("sum", "first", "last")),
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


def _refuse_duplicates(cells: np.ndarray, index: pd.Index, names: list[str], body: Grid) -> None:
    # The cells of one row differ, so two rows that clash do so in their first cells.
    firsts = cells[:, 0]
    again = pd.Index(firsts).duplicated() & (firsts >= 0)
    if not again.any():
        return
    row = int(again.argmax())
    earlier = body.lines[(firsts == firsts[row]).argmax()]
    time, column = divmod(int(firsts[row]), len(names))
    hint = ""
    if isinstance(index, pd.DatetimeIndex) and index.tz is None and 0 < index[time].hour < 4:
        hint = " If the clocks went back then, name the zone, such as timezone='Europe/London'."
    raise body.fault(
        row,
        f"has a second row for {names[column]!r} at {index[time]}, after line {earlier}. Pass "
        f"duplicates='sum', duplicates='first' or duplicates='last'.{hint}",
    )


def _filled(cells: np.ndarray, values: np.ndarray, size: int, duplicates: str | None) -> np.ndarray:
    """Return the flat table, with `values` at the positions `cells` and NaN elsewhere."""
    present = (cells >= 0) & ~np.isnan(values)
    cells, values = cells[present], values[present]
    counts = np.full(size, np.nan)
    if duplicates == "sum":
        counts[cells] = np.bincount(cells, weights=values)[cells]
    elif duplicates is None:
        counts[cells] = values
    else:
        kept = ~pd.Index(cells).duplicated(keep=duplicates)
        counts[cells[kept]] = values[kept]
    return counts
