"""Cut the data of a fit into the rows to learn from and those to score."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..data.containers import as_pandas
from ..data.covariates import any_table, row_places
from ..data.observations import Observations, names_index
from ..data.timeline import times_of
from ..errors import ModelError, ObservationError, described
from ..learning.sequences import Data, _one_or_each


def first_held_out(start: Any, tables: list[list[Observations]]) -> list[int]:
    """Return how many rows of each sequence lie before `start`. Some may lie wholly on one side."""
    sequences = [rows for subjects in tables for rows in subjects]
    firsts = [_rows_before(start, rows.index) for rows in sequences]
    pairs = list(zip(sequences, firsts, strict=True))
    if not any(firsts) or all(first == len(rows) for rows, first in pairs):
        index = max(sequences, key=len).index
        raise ModelError(
            f"start must leave rows before it and from it on, and {described(start)} does not. "
            f"Give a position from 1 to {len(index) - 1}, or a label after {index[0]} and up to "
            f"{index[-1]}."
        )
    if all(np.isnan(rows.values[first:]).all() for rows, first in pairs):
        raise ObservationError(f"Every value from start={described(start)} on is missing.")
    return firsts


def _rows_before(start: Any, index: pd.Index) -> int:
    if isinstance(start, Integral) and not isinstance(start, bool):
        return len(range(len(index))[: int(start)])
    times = times_of(index)
    if times is not None and isinstance(start, str | dt.date | np.datetime64 | pd.Period):
        try:
            time = pd.Timestamp(getattr(start, "start_time", start))
            return int(np.sum((times if time.tz else times.tz_localize(None)) < time))
        except (TypeError, ValueError) as error:
            raise ModelError(
                f"start={described(start)} is no time of these rows: {error}"
            ) from None
    labels = index.get_level_values(-1).tolist()
    return labels.index(start) if start in labels else len(index)


def training_data(data: Data, tables: list[list[Observations]], firsts: list[int]) -> Data:
    """Return the first rows of each sequence as a table, with its own part of the other inputs."""
    first_subjects = [subjects[0] for subjects in tables]
    sequences = [(table, rows) for table, subjects in enumerate(tables) for rows in subjects]
    kept = [
        (table, rows, first)
        for (table, rows), first in zip(sequences, firsts, strict=True)
        if first
    ]
    inputs = {}
    for name in ("covariates", "exposure", "states"):
        if (given := getattr(data, name)) is not None:
            by_table = _one_or_each(given, name, first_subjects)
            by_table *= len(tables) // len(by_table)
            inputs[name] = [_beside(by_table[table], rows, end, name) for table, rows, end in kept]
    return Data([_as_table(rows.rows(slice(end))) for _, rows, end in kept], **inputs)


def _as_table(rows: Observations) -> Any:
    """Return rows in a form that `fit` reads."""
    if not rows.widths.any():
        return pd.DataFrame(rows.values, rows.index, names_index(rows.factors))
    parts = np.split(rows.values, rows.starts[1:-1], axis=1)
    return {
        factor: pd.DataFrame(part, rows.index) if width else pd.Series(part[:, 0], rows.index)
        for factor, part, width in zip(rows.factors, parts, rows.widths, strict=True)
    }


def _beside(given: Any, rows: Observations, end: int, what: str) -> Any:
    """Return the part of an input that goes with a sequence's first rows, with their labels."""
    if given is None:
        return None
    if isinstance(given, Real):
        return pd.Series(float(given), rows.index[:end])
    given = as_pandas(given)
    table = any_table(given, what)
    places = row_places(table.index, rows, what)[:end]
    present = places >= 0
    part = table.iloc[places[present]].set_axis(rows.index[:end][present])
    # What an input's columns mean depends on its type.
    if isinstance(given, pd.Series):
        return part.iloc[:, 0]
    if isinstance(given, pd.DataFrame | Mapping):
        return part
    return part.to_numpy()
