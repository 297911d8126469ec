"""Read one row of observations, or of what comes with them, as a stream is given it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ObservationError
from .containers import labelled_row, unmasked
from .observations import Observations, names_index, read_columns
from .state_labels import is_plain

_PLAIN_NUMBERS = frozenset({float, int, np.float64, np.float32, np.int64, np.int32})


def read_row(
    row: Any, factors: Sequence[Hashable]
) -> tuple[np.ndarray, np.ndarray | None, pd.Index | Hashable | None]:
    """Do as `read_columns` does for one row, whose label may also come by itself."""
    if type(row) is np.ndarray and row.dtype.kind in "biuf" and row.shape == (len(factors),):
        return row[None], None, None
    native = isinstance(row, pd.DataFrame)
    row = unmasked(labelled_row(row, factors))
    label = None
    if isinstance(row, pd.DataFrame):
        table = row
        # Every table of a library that has no index would otherwise be row 0.
        if native or not is_plain(row.index):
            label = row.index
    elif isinstance(row, pd.Series):
        label = row.name
        numbers = _plain_numbers(dict(zip(row.index.tolist(), row.tolist(), strict=True)), factors)
        if numbers is not None and len(row) == len(factors):
            return numbers, None, label
        table = row.to_frame().T
    elif isinstance(row, Mapping):
        numbers = _plain_numbers(row, factors)
        if numbers is not None:
            return numbers, None, None
        table = {factor: [value] for factor, value in row.items()}
    else:
        table = row if np.array(row, dtype=object).ndim == 2 else [row]
    if len(table) != 1 and not isinstance(table, Mapping):
        raise ObservationError(
            f"update takes one row at a time, and this has {len(table)}. For many, use extend."
        )
    given, widths, _ = read_columns(table, factors)
    return given, widths, label


def _plain_numbers(row: Mapping[Hashable, Any], factors: Sequence[Hashable]) -> np.ndarray | None:
    """Return a row (1, F) if it has a plain number for each factor, and nothing else."""
    values = [row.get(factor) for factor in factors]
    if len(row) == len(factors) and _PLAIN_NUMBERS.issuperset(map(type, values)):
        return np.array([values], dtype=float)
    return None


def as_table(given: Any, names: Sequence[Hashable], row: Observations) -> Any:
    """Turn one row's values into a table. Anything else already is one, or a single number."""
    given = unmasked(labelled_row(given, names))
    if isinstance(given, pd.Series) and given.index.isin(names_index(names)).any():
        given = given.to_dict()
    if isinstance(given, Mapping) and all(np.ndim(value) == 0 for value in given.values()):
        return pd.DataFrame([list(given.values())], row.index, names_index(list(given)))
    if isinstance(given, list | tuple | np.ndarray) and np.ndim(given) == 1:
        return [given]
    return given
