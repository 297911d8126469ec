"""Read the files that go with the counts: covariates, exposure and holidays."""

from __future__ import annotations

import datetime as dt
import os
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ...data.observations import names_index
from ...errors import Cause, FileFormatError, Message, listing, warn
from ..tables.categories import with_categories, with_numbered_labels
from ..tables.grid import Grid
from ..tables.numbers import is_number, read_numbers
from ..tables.words import TIME_ROLES, folded, role_of
from .column_roles import Layout, data_rows, find_layout
from .columns import place_columns
from .dates import is_day, read_stamps
from .factor_names import Factors, UnknownNameError
from .file import read_grid
from .rows import TimeOptions, place_rows
from .table import Table, find_table

_FLAGS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_THREE_PARTS = re.compile(r"\d+\W+\w+\W+\d")
"""What was meant for a date, though it may be mistyped."""


class Dialect(NamedTuple):
    """How a file is written, where it does not show that itself.

    The first three are as for `read_counts`. `zone` is that of the counts.
    """

    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    zone: dt.tzinfo | None = None


def read_covariates(path: str, dialect: Dialect, categorical: Collection[str] = ()) -> pd.DataFrame:
    """Read a table with a row per time and a column per covariate. True and yes are read as 1.

    The columns in `categorical` hold labels, as do those that a Parquet file marks as categories.
    """
    table = find_table(_grid(path, "covariates", dialect), None)
    header, _, body = table
    if absent := sorted(set(categorical) - set(header)):
        raise FileFormatError(
            f"{table.place} has no column {listing(absent)}. Its columns are {listing(header)}."
        )
    names = {*categorical, *(body.categorical - body.index)}
    body, labels = with_numbered_labels(body, header, names)
    body = replace(body, texts=[_FLAGS.get(text.casefold(), text) for text in body.texts])
    # Among counts, a heading such as "total" or "stop" has a meaning. Here it is only a name.
    plain = [
        name if role_of(name) in (None, "remark", *TIME_ROLES) else "covariate" for name in header
    ]
    for at, name in enumerate(header):
        if name in labels:
            plain[at] = "covariate"
    layout = find_layout(Table(plain, table.place, body), None)
    # Beside the times, a column such as "weekday" is a covariate too, if it holds numbers.
    calendar = [
        at
        for at, name in enumerate(header)
        if role_of(name) in TIME_ROLES
        and at not in layout.times.values()
        and is_number(body.texts[body.codes[:, at].max()])
    ]
    layout = layout._replace(values=sorted({*layout.values, *calendar}))
    return with_categories(_frame(table._replace(body=body), layout, None, dialect), labels)


def read_exposure(path: str, G: nx.Graph, dialect: Dialect) -> pd.DataFrame | pd.Series:
    """Read multipliers laid out as counts are, for some of the factors of `G`.

    A single column headed "exposure" is for every factor, and is returned as a Series.
    """
    factors = Factors(G)
    table = find_table(_grid(path, "exposure", dialect), factors)
    layout = find_layout(table, factors)
    headings = [folded(table.header[at]) for at in layout.values]
    if layout.station is None and headings == ["exposure"] and not factors.knows("exposure"):
        return _frame(table, layout, None, dialect).iloc[:, 0]
    try:
        return _frame(table, layout, factors, dialect)
    except UnknownNameError as error:
        advice = " One column for every factor is headed 'exposure'."
        alone = layout.station is None and len(headings) == 1
        raise UnknownNameError(f"{error}{advice * alone}") from None


def read_holidays(path: str, dialect: Dialect) -> list[dt.date]:
    """Read a column of dates, or one line of them. A header and other columns are passed over."""
    grid = _grid(path, "holidays", dialect)
    dated = np.array([is_day(text) for text in grid.texts])[grid.codes]
    if not dated.any():
        raise FileFormatError(f"{grid.source} has no date. Write one a line, as in 2024-12-25.")
    if len(grid) == 1:
        cells = [(0, text) for text in grid.row(0) if is_day(text) or text[:1].isdigit()]
    else:
        if (crowded := dated.sum(axis=1) > 1).sum() > dated.any(axis=1).sum() / 2:
            raise grid.fault(
                int(crowded.argmax()), "has several dates. Give each holiday a line of its own."
            )
        _refuse_calendar(grid.rows(dated.any(axis=1)))
        column = int(dated.sum(axis=0).argmax())
        first, last = np.flatnonzero(dated[:, column])[[0, -1]]
        texts = [grid.texts[code] for code in grid.codes[:, column]]
        # Words above and below the dates are titles and notes. The rest must all be dates.
        cells = [
            (row, text)
            for row, text in enumerate(texts)
            if (first <= row <= last and not _is_blank_or_comment(grid.row(row)))
            or _THREE_PARTS.match(text)
        ]
    stamps = read_stamps(
        [text for _, text in cells],
        dialect.dayfirst,
        lambda at, cause: grid.fault(cells[at][0], cause),
    )
    assert stamps is not None
    return sorted(set(stamps.clock.astype("M8[us]").astype("M8[D]").tolist()))


def _is_blank_or_comment(cells: list[str]) -> bool:
    return not any(cells) or cells[0].startswith("#")


def _refuse_calendar(grid: Grid) -> None:
    """Refuse a list of all days with a mark on the holidays, which would make each day one."""
    for codes in grid.codes.T:
        texts = [grid.texts[code] for code in codes]
        marks = [_FLAGS.get(text.casefold(), text) for text in texts]
        if set(marks) == {"0", "1"} and 2 * marks.count("0") > len(marks):
            row = marks.index("0")
            raise grid.fault(
                row, f"marks its date {texts[row]!r}. List only the days that are holidays."
            )


def _grid(path: str, kind: str, dialect: Dialect) -> Grid:
    """Return a file's cells: in a workbook, those of the sheet called `kind` if there is one."""
    read = partial(read_grid, path, encoding=dialect.encoding, decimal=dialect.decimal)
    # A pipe can be read only once.
    if os.path.isfile(path):
        with suppress(FileFormatError):
            return read(kind)
    try:
        return read(None)
    except FileFormatError as error:
        if (message := Message.of(error)).cause is Cause.SEVERAL_SHEETS:
            raise FileFormatError(message.advising(f"Call the one to read {kind!r}.")) from None
        raise


def _frame(table: Table, layout: Layout, factors: Factors | None, dialect: Dialect) -> pd.DataFrame:
    """Return the columns that the file has, with NaN at the times that it lacks."""
    notes: list[str] = []
    body = data_rows(table, layout, factors, notes)
    # Absent factors are ordinary here, so the note about them is dropped.
    names, owners, parts, series = place_columns(
        table, body, layout, factors, [] if factors else notes
    )
    columns = owners[parts]
    values = read_numbers(body, layout.values, table.header, dialect.decimal, whole=False)
    # Times with no zone of their own are on the clock of the counts. Other labels have no zone.
    dated = layout.times.keys() >= {"year", "month", "day"} or any(
        is_day(body.row(0)[at]) for at in layout.times.values()
    )
    clock = TimeOptions(dialect.dayfirst, dialect.zone if dated else None, None)
    idle = ~(np.abs(values) > 0).any(axis=1)
    index, rows, _ = place_rows(
        body, layout.times, table.header, series, idle, len(names), clock, notes
    )
    rows, columns = np.broadcast_arrays(rows[:, None], columns)
    kept = rows[:, 0] >= 0
    if (again := pd.Index(rows[:, 0] * len(names) + columns[:, 0]).duplicated() & kept).any():
        row = int(again.argmax())
        raise body.fault(row, f"is a second row for {index[rows[row, 0]]}. Keep one of them.")
    filled = np.full((len(index), len(names)), np.nan)
    filled[rows[kept], columns[kept]] = values[kept]
    for note in notes:
        warn(note)
    labels = names_index(list(factors.nodes.values()) if factors else names)
    return pd.DataFrame(filled, index=index, columns=labels).iloc[:, np.unique(columns)]
