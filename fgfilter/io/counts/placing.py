"""Put a table's numbers at their times and factors, once its columns have their roles."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...data.observations import names_index
from ...errors import (
    FileFormatError,
    ObservationError,
)
from ..tables.grid import MAX_CELLS, Grid, past_limit
from ..tables.numbers import read_numbers, without_marks
from .column_roles import Layout, data_rows
from .columns import place_columns
from .factor_names import Factors
from .options import Rules
from .registers import differences, in_service, totals
from .rows import place_rows
from .table import Table


class NegativeCountError(FileFormatError, ObservationError):
    """The file has a negative number where the model takes counts."""


def assemble(
    table: Table, layout: Layout, factors: Factors | None, rules: Rules, notes: list[str]
) -> pd.DataFrame:
    """Return a row per time and a column per factor. Doubts are added to `notes`."""
    body = data_rows(table, layout, factors, notes)
    names, owners, parts, series = place_columns(table, body, layout, factors, notes, rules.naming)
    # What is left out need not hold numbers or times.
    kept = parts.max(axis=1) >= 0
    wanted = (parts >= 0).any(axis=0)
    if series is not None and not kept.all():
        body = body.rows(kept)
        parts = parts[kept]
        series = series[kept]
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
        filled = _filled(cells, values, lags, len(index) * len(owners), rules.duplicates)
        filled = filled.reshape(len(index), -1)
        serving = None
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
        return pd.DatetimeIndex(index[:1], freq=index.freq or index[1] - index[0])
    return index[:1]


def _values(
    table: Table,
    body: Grid,
    columns: list[int],
    factors: Factors | None,
    rules: Rules,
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
    remedy = "duplicates='sum', duplicates='mean', duplicates='first' or duplicates='last'"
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


def _filled(
    cells: np.ndarray, values: np.ndarray, lags: np.ndarray, size: int, duplicates: str | None
) -> np.ndarray:
    """Return the flat table, with `values` at the positions `cells` and NaN elsewhere.

    `lags` (R,) says how far into its step each row is, which tells the first and the last.
    """
    if duplicates in ("first", "last"):
        # Rows at the very same time keep the file's order.
        by_time = np.argsort(lags, kind="stable")
        cells = cells[by_time]
        values = values[by_time]
    present = (cells >= 0) & ~np.isnan(values)
    cells = cells[present]
    values = values[present]
    counts = np.full(size, np.nan)
    if duplicates == "count":
        return np.bincount(cells, minlength=size).astype(float)
    if duplicates == "sum":
        counts[cells] = np.bincount(cells, weights=values)[cells]
    elif duplicates == "mean":
        counts[cells] = np.bincount(cells, weights=values)[cells] / np.bincount(cells)[cells]
    elif duplicates is None:
        counts[cells] = values
    else:
        kept = ~pd.Index(cells).duplicated(keep=duplicates)
        counts[cells[kept]] = values[kept]
    return counts
