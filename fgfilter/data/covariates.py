"""Line up covariates and exposure with the rows of the observations."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ObservationError, described, kind_of, listing, suggestion
from .containers import as_pandas, unmasked
from .levels import Contrast, contrast_named, indicators, source_columns
from .observations import Observations, names_index
from .timeline import counts_from, require_comparable, times_of

_CATEGORY_ADVICE = " For an effect of each label, give fit the column with astype('category')."


def covariate_table(given: Any) -> pd.DataFrame:
    """Return covariates as a DataFrame. The columns of an array are named by their positions."""
    given = as_pandas(given)
    if isinstance(given, pd.Series):
        given = given.to_frame(0 if given.name is None else given.name)
    return any_table(given, "covariates")


def read_covariates(given: Any, names: Sequence[Hashable], rows: Observations) -> np.ndarray:
    """Return the named covariates (T, C) of some rows. A name may be that of a `Contrast`."""
    table = covariate_table(as_pandas(given, source_columns(names)))
    contrasts = _contrasts_by_column(names, table.columns)
    of_levels = {contrast.name for each in contrasts.values() for contrast in each}
    plain = [name for name in names if name not in of_levels]
    absent = source_columns(name for name in plain if name not in table.columns)
    if absent:
        raise ObservationError(
            f"The covariates have no column {listing(absent)}, which the model needs from "
            f"{rows.row_name(0)} on."
            + (suggestion(absent[0], table.columns) or f" They have {listing(table.columns)}.")
        )
    table = rows_of(table, rows, "covariates")
    if contrasts:
        columns: dict[Hashable, Any] = {name: table[name].array for name in plain}
        for column, each in contrasts.items():
            columns |= indicators(table[column], each, rows)
        table = pd.DataFrame(dict(enumerate(columns.values())))
        table.columns = names_index(list(columns))
    if table.columns.tolist() != list(names):
        table = table.iloc[:, table.columns.get_indexer(names_index(names))]
    return _numbers(table, rows, "Covariate", _CATEGORY_ADVICE)


def _contrasts_by_column(
    names: Sequence[Hashable], columns: pd.Index
) -> dict[Hashable, list[Contrast]]:
    """Group the names that are no columns themselves, but levels of one."""
    by_text = {str(column): column for column in columns}
    contrasts: dict[Hashable, list[Contrast]] = {}
    for name in names:
        contrast = contrast_named(name)
        if contrast and name not in by_text and contrast.column in by_text:
            contrasts.setdefault(by_text[contrast.column], []).append(contrast)
    return contrasts


def read_exposure(given: Any, rows: Observations) -> np.ndarray:
    """Return the exposure (T, F) of some rows. A factor that has no column has exposure 1."""
    given = unmasked(as_pandas(given, rows.factors))
    if isinstance(given, Real):
        given = np.full(len(rows), given)
    table = any_table(given, "exposure")
    columns: np.ndarray | slice = slice(None)
    if isinstance(given, pd.DataFrame | Mapping):
        columns = _factors_named(table.columns, rows.factors)
    else:
        table.columns = _exposure_names(table.shape, rows.factors)
    values = _numbers(rows_of(table, rows, "exposure"), rows, "The exposure of")
    if (values < 0).any():
        row, column = np.argwhere(values < 0)[0]
        raise ObservationError(
            f"The exposure of {table.columns[column]!r} is {values[row, column]:g} in "
            f"{rows.row_name(row)}. It multiplies a mean, so it must be 0 or more."
        )
    exposure = np.ones((len(rows), len(rows.factors)))
    exposure[:, columns] = values
    return exposure


def _factors_named(columns: pd.Index, factors: Sequence[Hashable]) -> np.ndarray:
    """Return the number of the factor that each column of an exposure names."""
    places = names_index(factors).get_indexer(columns)
    if (places < 0).any():
        unknown = columns[places < 0]
        raise ObservationError(
            f"The exposure has the column {listing(unknown)}, but the model has no such factor."
            + (suggestion(unknown[0], factors) or " For every factor alike, give a Series.")
        )
    return places


def _exposure_names(shape: tuple[int, int], factors: Sequence[Hashable]) -> pd.Index:
    """Return what error messages call the columns of an exposure that does not name them."""
    if shape[1] not in (1, len(factors)):
        raise ObservationError(
            f"The exposure has shape {shape}, but must have a row per time, and one column "
            f"or one for each of the {len(factors)} factors."
        )
    return names_index(factors if shape[1] > 1 else ["every factor"])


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


def rows_of(table: pd.DataFrame, rows: Observations, what: str) -> pd.DataFrame:
    """Return the part of a table that goes with some rows, or raise if it lacks one."""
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
        times = times_of(wanted)
        if times is not None:
            wanted = times
    if _matched_by_position(given, wanted, positions):
        if len(given) <= len(rows):
            # Rows that continue a sequence may come with a table of their own.
            positions = positions - rows.first
        return np.where(positions < len(given), positions, -1)
    # Labels that already stand at the rows' positions need no look-up, and may repeat.
    if positions.max() < len(given) and given[positions].equals(wanted):
        return positions
    return _by_label(given, wanted, what)


def _matched_by_position(given: pd.Index, wanted: pd.Index, positions: np.ndarray) -> bool:
    """Whether one side has no labels. Positions count as labels against other whole numbers."""
    table_unlabelled = counts_from(given, 0)
    if wanted.dtype.kind not in "iu":
        return table_unlabelled
    rows_unlabelled = np.array_equal(wanted, positions)
    return rows_unlabelled and (table_unlabelled or given.dtype.kind not in "iu")


def _by_label(given: pd.Index, wanted: pd.Index, what: str) -> np.ndarray:
    if not given.is_unique:
        raise ObservationError(f"Row {given[given.duplicated()][0]} of the {what} appears twice.")
    require_comparable(given, wanted, what)
    return given.get_indexer(wanted)


def _extent(index: pd.Index) -> str:
    if not len(index):
        return "That table is empty."
    return f"That table runs from {index[0]} to {index[-1]}."


def _numbers(table: pd.DataFrame, rows: Observations, subject: str, advice: str = "") -> np.ndarray:
    """Return a table as finite floats. An error begins with `subject` and the column's name."""
    for name, kind in table.dtypes.items():
        if getattr(kind, "kind", "O") not in "biuf":
            for row, value in enumerate(table[name].tolist()):
                if not (
                    isinstance(value, Real | Decimal | np.bool_) or value is None or value is pd.NA
                ):
                    raise ObservationError(
                        f"{subject} {name!r} holds {described(value)} in {rows.row_name(row)}, "
                        f"not a number.{advice}"
                    )
    values = table.to_numpy(dtype=float, na_value=np.nan)
    unknown = ~np.isfinite(values)
    if unknown.any():
        row, column = np.argwhere(unknown)[0]
        fault = "missing" if np.isnan(values[row, column]) else "infinite"
        raise ObservationError(
            f"{subject} {table.columns[column]!r} is {fault} in {rows.row_name(row)}. It must be "
            "known in every row: fill it in, for example with interpolate or fillna."
        )
    return values
