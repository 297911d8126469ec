"""Line up covariates and exposure with the rows of the observations."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ObservationError, described, kind_of, listing, suggestion
from .containers import as_pandas, unmasked
from .observations import Observations, names_index
from .timeline import counts_from, require_comparable, times_of


def covariate_table(given: Any) -> pd.DataFrame:
    """Return covariates as a DataFrame. The columns of an array are named by their positions."""
    if isinstance(given := as_pandas(given), pd.Series):
        given = given.to_frame(0 if given.name is None else given.name)
    return any_table(given, "covariates")


def read_covariates(given: Any, names: Sequence[Hashable], rows: Observations) -> np.ndarray:
    """Return the named covariates (T, C) of some rows."""
    table = covariate_table(as_pandas(given, names))
    if absent := [name for name in names if name not in table.columns]:
        raise ObservationError(
            f"The covariates have no column {listing(absent)}, which the model needs from "
            f"{rows.row_name(0)} on."
            + (suggestion(absent[0], table.columns) or f" They have {listing(table.columns)}.")
        )
    table = table.iloc[:, table.columns.get_indexer(names_index(names))]
    return _numbers(_rows_of(table, rows, "covariates"), rows, "Covariate")


def read_exposure(given: Any, rows: Observations) -> np.ndarray:
    """Return the exposure (T, F) of some rows. A factor that has no column has exposure 1."""
    shape = len(rows), len(rows.factors)
    given = unmasked(as_pandas(given, rows.factors))
    if isinstance(given, Real):
        given = np.full(len(rows), given)
    table = any_table(given, "exposure")
    named = isinstance(given, pd.DataFrame | Mapping)
    places = names_index(rows.factors).get_indexer(table.columns) if named else np.empty(0, int)
    if (places < 0).any():
        unknown = table.columns[places < 0]
        raise ObservationError(
            f"The exposure has the column {listing(unknown)}, but the model has no such factor."
            + (suggestion(unknown[0], rows.factors) or " For every factor alike, give a Series.")
        )
    if not named and table.shape[1] not in (1, shape[1]):
        raise ObservationError(
            f"The exposure has shape {table.shape}, but must have a row per time, and one column "
            f"or one for each of the {shape[1]} factors."
        )
    if not named:
        table.columns = names_index(rows.factors if table.shape[1] > 1 else ["every factor"])
    values = _numbers(_rows_of(table, rows, "exposure"), rows, "The exposure of")
    for row, column in np.argwhere(values < 0)[:1]:
        raise ObservationError(
            f"The exposure of {table.columns[column]!r} is {values[row, column]:g} in "
            f"{rows.row_name(row)}. It multiplies a mean, so it must be 0 or more."
        )
    exposure = np.ones(shape)
    exposure[:, places if named else slice(None)] = values
    return exposure


def any_table(given: Any, what: str) -> pd.DataFrame:
    """Return a table that has a row per time as a DataFrame. `what` names it in an error."""
    if isinstance(given, Mapping):
        given = {name: unmasked(as_pandas(column)) for name, column in given.items()}
    try:
        table = pd.DataFrame(unmasked(given))
    except (TypeError, ValueError) as error:
        raise ObservationError(
            f"The {what} must be a table with a row per time, such as a DataFrame or a dict of "
            f"columns, and this is {kind_of(given)}: {error}"
        ) from None
    if not table.columns.is_unique:
        twice = table.columns[table.columns.duplicated()][0]
        raise ObservationError(f"Column {twice!r} of the {what} appears more than once.")
    return table


def _rows_of(table: pd.DataFrame, rows: Observations, what: str) -> pd.DataFrame:
    if table.index.equals(rows.index):
        return table
    places = row_places(table.index, rows, what)
    if (places < 0).any():
        raise ObservationError(
            f"There is no {rows.row_name(int((places < 0).argmax()))} in the {what}, which must "
            f"cover every row that is filtered or forecast. {_extent(table.index)}"
        )
    return table.iloc[places]


def row_places(given: pd.Index, rows: Observations, what: str) -> np.ndarray:
    """Find rows in a table by their labels or, where either side has none, by their positions.

    A row that the table lacks is at -1.
    """
    wanted = rows.index
    if given.equals(wanted):
        return np.arange(len(given))
    positions = rows.positions
    if isinstance(wanted, pd.MultiIndex) and isinstance(given, pd.DatetimeIndex):
        # A table by time alone serves every subject.
        wanted = wanted if (times := times_of(wanted)) is None else times
    unlabelled = wanted.dtype.kind in "iu" and np.array_equal(wanted, positions)
    if (unlabelled and given.dtype.kind not in "iu") or (
        counts_from(given, 0) and (unlabelled or wanted.dtype.kind not in "iu")
    ):
        # Rows that continue a sequence may come with a table of their own.
        places = positions - rows.first * (len(given) <= len(rows))
        places = np.where(places < len(given), places, -1)
    elif positions.max() < len(given) and given[positions].equals(wanted):
        places = positions
    else:
        places = _by_label(given, wanted, what)
    return places


def _by_label(given: pd.Index, wanted: pd.Index, what: str) -> np.ndarray:
    if not given.is_unique:
        raise ObservationError(f"Row {given[given.duplicated()][0]} of the {what} appears twice.")
    require_comparable(given, wanted, what)
    return given.get_indexer(wanted)


def _extent(index: pd.Index) -> str:
    if not len(index):
        return "That table is empty."
    return f"That table runs from {index[0]} to {index[-1]}."


def _numbers(table: pd.DataFrame, rows: Observations, subject: str) -> np.ndarray:
    for name, kind in table.dtypes.items():
        if getattr(kind, "kind", "O") not in "biuf":
            for row, value in enumerate(table[name].tolist()):
                if not (isinstance(value, Real | np.bool_) or value is None or value is pd.NA):
                    raise ObservationError(
                        f"{subject} {name!r} holds {described(value)} in {rows.row_name(row)}, "
                        "not a number. Turn categories into columns of 0 and 1, with "
                        "pandas.get_dummies."
                    )
    values = table.to_numpy(dtype=float, na_value=np.nan)
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        fault = "missing" if np.isnan(values[row, column]) else "infinite"
        raise ObservationError(
            f"{subject} {table.columns[column]!r} is {fault} in {rows.row_name(row)}. It must be "
            "known in every row: fill it in, for example with interpolate or fillna."
        )
    return values
