"""Check the observations, and line them up with a model's factors."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ObservationError, kind_of, listing, suggestion
from .containers import as_pandas, labelled_row, unmasked

Divide = Callable[[Callable[[slice], object], int, int], None]
"""``divide(task, count, weight)`` calls `task` on slices of `count` items, perhaps in threads.

`weight` is the work that one item takes.
"""

_VECTORS = "For a factor that observes vectors, give a dict of factor to an array (T, d)."
_SEQUENCES = "For several sequences, give fit a list of arrays (T, F) or of DataFrames."

_BY_FACTOR = ("gains", "gain_variances", "exposure", "regressors", "mixtures")
BY_ROW = ("values", "covariates", "drivers", "known", "restarts", "given_at", *_BY_FACTOR)
"""The fields of `Observations` that have an entry for each row."""


@dataclass(frozen=True)
class Observations:
    """Rows of data, with NaN for what is missing.

    Attributes
    ----------
    values : (T, C), in C order, the columns of one factor after those of another.
    widths : (F,) the length of each factor's vector, or 0 for a number.
    starts : (F + 1,) the first column of each factor, then the number of columns.
    labels : the labels of a stretch of rows, among which these begin at `offset`.
    first : the position in the whole sequence of the first of these rows.
    covariates : (T, K) those that the gain uses.
    drivers : (T, D) the covariates of its `Logit` transitions.
    known : (T, V) the state indices of the `known_variables`, or -1 where they are unknown.
    restarts : (T,) if several sequences are joined, whether each row is a separator between two.
    exposure : (T, F) known multipliers of the factors' means.
    given_at : (T,) where each row stood in the user's table, if that was in another order.
    gains : (T, F) all that multiplies each factor's mean, or None for 1.
    gain_variances : (T, F) the relative variance of a gain that is predicted across missing rows.
    regressors : (T, F, K) the earlier values and covariates of each factor that regresses on them.
    mixtures : (T, F) objects: where a lag is unknown, the value's `Mixture` in each state, or None.
    """

    factors: Sequence[Hashable]
    values: np.ndarray
    widths: np.ndarray
    starts: np.ndarray
    labels: pd.Index
    first: int = 0
    offset: int = 0
    gains: np.ndarray | None = None
    gain_variances: np.ndarray | None = None
    covariates: np.ndarray | None = None
    exposure: np.ndarray | None = None
    given_at: np.ndarray | None = None
    drivers: np.ndarray | None = None
    known: np.ndarray | None = None
    known_variables: Sequence[Hashable] = ()
    restarts: np.ndarray | None = None
    regressors: np.ndarray | None = None
    mixtures: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __sizeof__(self) -> int:
        """Tell Dask what it costs to move or keep."""
        return self.values.nbytes + (0 if self.gains is None else self.gains.nbytes)

    @property
    def index(self) -> pd.Index:
        """The labels of these rows."""
        if not self.offset and len(self.labels) == len(self.values):
            return self.labels
        return self._some_labels

    @cached_property
    def _some_labels(self) -> pd.Index:
        return self.labels[self.offset : self.offset + len(self)]

    @property
    def positions(self) -> np.ndarray:
        """Where each row stood in the user's table, by which a table with no labels is matched."""
        if self.given_at is not None:
            return self.given_at
        return self.first + np.arange(len(self))

    def arrays(self, fields: Sequence[str]) -> dict[str, Any]:
        """Return, by name, those of some fields that are not None."""
        return {name: array for name in fields if (array := getattr(self, name)) is not None}

    def rows(self, span: slice) -> Observations:
        """Return some consecutive rows, which remember where they came from."""
        skip = span.start or 0
        if not skip and (span.stop is None or span.stop >= len(self.values)):
            return self
        parts = {name: array[span] for name, array in self.arrays(BY_ROW).items()}
        return replace(self, **parts, first=self.first + skip, offset=self.offset + skip)

    def columns(self, factors: Sequence[int] | np.ndarray) -> Observations:
        """Return the rows of some factors, given in rising order."""
        if len(factors) == len(self.factors):
            return self
        chosen = np.asarray(factors, dtype=int)
        widths = self.widths[chosen]
        inside = np.zeros(len(self.factors), dtype=bool)
        inside[chosen] = True
        values = self.values.compress(np.repeat(inside, np.diff(self.starts)), axis=1)
        by_factor = {
            name: array.take(chosen, axis=1) for name, array in self.arrays(_BY_FACTOR).items()
        }
        names = [self.factors[factor] for factor in chosen.tolist()]
        return replace(
            self,
            factors=names,
            values=values,
            widths=widths,
            starts=column_starts(widths),
            **by_factor,
        )

    def holding(self, other: Observations) -> Observations:
        """Return these rows, with their gains and other inputs, and the values of `other`."""
        return replace(self, values=other.values, widths=other.widths, starts=other.starts)

    def hiding(self, hidden: np.ndarray) -> Observations:
        """Return the rows without the values that a mask (F,) or (T, F) hides."""
        by_column = np.repeat(hidden, np.diff(self.starts), axis=-1)
        return replace(self, values=np.where(by_column, np.nan, self.values))

    def of(self, factors: np.ndarray) -> np.ndarray:
        """Return the values (T, n) or (T, n, d) of n factors of equal width."""
        width = self.widths[factors[0]]
        starts = self.starts[factors]
        if not width:
            return self.values[:, starts]
        return self.values[:, starts[:, None] + np.arange(width)]

    def observed(self) -> np.ndarray:
        """Return whether each factor has a value in each row (T, F), or part of a vector."""
        present = ~np.isnan(self.values)
        if present.shape[1] == len(self.factors):
            return present
        return np.logical_or.reduceat(present, self.starts[:-1], axis=1)

    def place(self, row: int, factor: int) -> str:
        """Name a cell for an error message."""
        return f"column {self.factors[factor]!r}, {self.row_name(row)}"

    def row_name(self, row: int) -> str:
        """Name a row by its position and, where that differs, its label."""
        position = self.first + row
        label = self.index[row]
        if str(label) == str(position):
            return f"row {position}"
        return f"row {position} ({label})"


def names_index(names: Sequence[Hashable]) -> pd.Index:
    """Return node names as labels, with a tuple as one name."""
    return pd.Index(names, tupleize_cols=False)


def column_starts(widths: np.ndarray) -> np.ndarray:
    """Return the first column of each factor, then the number of columns."""
    return np.concatenate([[0], np.cumsum(np.maximum(widths, 1))])


@lru_cache(maxsize=8)
def _one_column_each(factors: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the widths and the starts of factors that each observe a number. Rows share them."""
    return np.zeros(factors, dtype=np.int64), np.arange(factors + 1)


def numbered(start: int, stop: int) -> pd.RangeIndex:
    """Return the whole numbers from `start` to before `stop` as labels."""
    # This is several times quicker than the constructor.
    return pd.RangeIndex.from_range(range(start, stop))


def of_numbers(
    factors: Sequence[Hashable], values: np.ndarray, labels: pd.Index, first: int = 0
) -> Observations:
    """Return rows in which each factor observes one number, without checking them."""
    return Observations(factors, values, *_one_column_each(len(factors)), labels, first)


def blank(factors: Sequence[Hashable], labels: pd.Index, first: int = 0) -> Observations:
    """Return rows that are all missing, from position `first` of a sequence on."""
    values = np.broadcast_to(np.nan, (len(labels), len(factors)))
    return of_numbers(factors, values, labels, first)


def _at_once(task: Callable[[slice], object], count: int, weight: int) -> None:
    task(slice(count))


def refuse_simulation(y: Any) -> None:
    """Raise if `y` is the pair that `simulate` returns, which would pass for rows or sequences."""
    if isinstance(y, tuple) and hasattr(y, "observations"):
        raise ObservationError(f"y is {kind_of(y)}. Pass its `.observations`.")


def read_observations(
    y: Any, factors: Sequence[Hashable], divide: Divide = _at_once
) -> Observations:
    """Check a table, a dict or an array, and return a copy of it in the factors' order."""
    given, widths, index = read_columns(y, factors)
    if index is None:
        index = numbered(0, len(given))
    return copied_rows(factors, given, widths, index, divide=divide)


def read_columns(
    y: Any, factors: Sequence[Hashable]
) -> tuple[np.ndarray, np.ndarray | None, pd.Index | None]:
    """Return the values (T, C) of a table, any widths of vectors, and any labels of its rows."""
    widths = None
    index = None
    if type(y) is np.ndarray and y.dtype.kind in "biuf" and y.shape[1:] == (len(factors),):
        given = y
    else:
        y = _from_labelled_rows(as_pandas(y, factors), factors)
        if isinstance(y, pd.Series) and len(factors) == 1:
            y = y.to_frame(factors[0])
        if isinstance(y, pd.DataFrame):
            given = _from_frame(y, factors)
            index = y.index
        elif isinstance(y, Mapping):
            given, widths, index = _from_mapping(y, factors)
        else:
            given = _from_array(y, factors)
    if len(given) == 0:
        raise ObservationError("The observations have no rows.")
    return given, widths, index


def copied_rows(
    factors: Sequence[Hashable],
    given: np.ndarray,
    widths: np.ndarray | None,
    labels: pd.Index,
    first: int = 0,
    divide: Divide = _at_once,
) -> Observations:
    """Return rows that hold a copy of what `read_columns` gave, or raise if a value is infinite."""
    values = np.empty(given.shape)
    infinities = []

    def copy_and_check(part: slice) -> None:
        values[part] = given[part]
        infinities.append(np.count_nonzero(np.isinf(values[part])))

    divide(copy_and_check, len(given), given.shape[1])
    if widths is None:
        rows = of_numbers(factors, values, labels, first)
    else:
        rows = Observations(factors, values, widths, column_starts(widths), labels, first)
    if any(infinities):
        require_finite(rows)
    return rows


def require_finite(rows: Observations) -> None:
    """Raise if a value is infinite."""
    infinite = np.isinf(rows.values)
    if infinite.any():
        row, column = np.argwhere(infinite)[0]
        factor = int(np.searchsorted(rows.starts, column, side="right")) - 1
        raise ObservationError(
            f"The value in {rows.place(row, factor)} is infinite. Use NaN for a missing one."
        )._in_row(rows.first + row)


def check_shape(shape: tuple[int, ...], factors: Sequence[Hashable]) -> None:
    """Raise unless an array has some rows, and a column for each factor."""
    if len(shape) != 2 or shape[1] != len(factors) or not shape[0]:
        hint = ""
        if len(shape) > 2:
            hint = f" {_SEQUENCES} {_VECTORS}"
        elif len(shape) == 2 and shape[0] == len(factors) > 1:
            hint = " Transpose it."
        elif len(shape) == 2 and shape[1] > len(factors):
            hint = f" {_VECTORS}"
            if len(factors) == 1:
                hint += f" One sequence of numbers is an array (T,). {_SEQUENCES}"
        elif shape == (len(factors),):
            hint = f" A single row has shape (1, {len(factors)})."
        raise ObservationError(
            f"The observations have shape {shape}, but must have a row per time and a "
            f"column for each of the {len(factors)} factors.{hint}"
        )


def _check_names(given: Iterable[Hashable], factors: Sequence[Hashable]) -> None:
    columns = list(given)
    present = set(columns)
    wanted = set(factors)
    if len(present) < len(columns):
        names = names_index(columns)
        raise ObservationError(f"Column {names[names.duplicated()][0]!r} appears more than once.")
    extra = [column for column in columns if column not in wanted]
    absent = [factor for factor in factors if factor not in present]
    if extra:
        hint = suggestion(extra[0], absent) or suggestion(extra[0], factors)
        raise ObservationError(
            f"The model has no factor for column {listing(extra)}."
            + (hint or f" Its factors are {listing(absent or factors)}.")
        )
    if absent:
        raise ObservationError(
            f"The observations have no column for factor {listing(absent)}. "
            "If it was not observed, add a column of NaN."
        )


def _from_labelled_rows(y: Any, factors: Sequence[Hashable]) -> Any:
    """Return a list of rows that name their values as a DataFrame, and anything else as it is."""
    if not (isinstance(y, list | tuple) and y and len(factors) > 1):
        return y
    first = labelled_row(y[0], factors)
    if not isinstance(first, pd.Series) or not first.index.isin(names_index(factors)).any():
        return y
    rows = [labelled_row(row, factors) for row in y]
    if not all(isinstance(row, pd.Series) for row in rows):
        return y
    return pd.DataFrame(rows)


def _from_frame(y: pd.DataFrame, factors: Sequence[Hashable]) -> np.ndarray:
    columns = y.columns.tolist()
    if columns != factors:
        _check_names(columns, factors)
        position = {column: at for at, column in enumerate(columns)}
        y = y.iloc[:, [position[factor] for factor in factors]]
    # A table of plain numbers converts at once. Any other goes column by column, which is slow.
    try:
        with np.errstate(invalid="raise"):
            values = y.to_numpy()
        if values.dtype.kind in "biuf":
            return values
    except (FloatingPointError, ValueError):
        # pandas casts the gaps of a sparse column of integers to integers.
        pass
    parts = [_numbers(y.iloc[:, at], factor) for at, factor in enumerate(factors)]
    for factor, part in zip(factors, parts, strict=True):
        if part.ndim > 1:
            raise ObservationError(
                f"Column {factor!r} holds vectors. Give `y` as a dict of arrays."
            )
    if not parts:
        return np.empty((len(y), 0))
    return np.column_stack(parts)


def _from_mapping(
    y: Mapping[Hashable, Any], factors: Sequence[Hashable]
) -> tuple[np.ndarray, np.ndarray, pd.Index | None]:
    _check_names(y, factors)
    y = {factor: as_pandas(y[factor]) for factor in factors}
    parts = [_numbers(y[factor], factor) for factor in factors]
    index = None
    for at, (factor, part) in enumerate(zip(factors, parts, strict=True)):
        if part.ndim not in (1, 2) or 0 in part.shape[1:]:
            raise ObservationError(
                f"Column {factor!r} has shape {part.shape}. It must be (T,), or (T, d) for vectors."
            )
        if len(part) != len(parts[0]):
            raise ObservationError(
                f"Column {factor!r} has {len(part)} rows, but {factors[0]!r} has {len(parts[0])}. "
                "Fill the shorter with NaN."
            )
        if isinstance(y[factor], pd.Series | pd.DataFrame):
            # The first column that has labels sets the order of the rows.
            labels = y[factor].index
            if index is None:
                index = labels
            if not index.equals(labels):
                if not (labels.is_unique and index.is_unique and index.isin(labels).all()):
                    raise ObservationError(
                        f"Column {factor!r} has other row labels than those before."
                    )
                parts[at] = part[labels.get_indexer(index)]
    widths = np.array([part.shape[1] if part.ndim == 2 else 0 for part in parts], dtype=np.int64)
    values = np.column_stack(parts) if parts else np.empty((0, 0))
    return values, widths, index


def _from_array(y: Any, factors: Sequence[Hashable]) -> np.ndarray:
    if not isinstance(y, list | tuple) and not hasattr(y, "__array__"):
        message = f"The observations must be a DataFrame, a dict or an array, not {kind_of(y)}."
        if isinstance(y, str | os.PathLike):
            message += " Read a file with read_counts."
        raise ObservationError(message)
    refuse_simulation(y)
    if isinstance(y, list | tuple) and y and isinstance(as_pandas(y[0]), pd.DataFrame | Mapping):
        raise ObservationError(
            f"y is a {type(y).__name__} of sequences, which only fit takes. Pass one at a time."
        )
    values = _numbers(y, None)
    if values.ndim == 1 and len(factors) == 1:
        values = values[:, None]
    # An array with no rows gets a plainer error from the caller.
    if len(np.atleast_1d(values)):
        check_shape(values.shape, factors)
    return values


def _numbers(given: Any, factor: Hashable | None) -> np.ndarray:
    """Return floats, with NaN for None, pd.NA and masked values. A `factor` names a column."""
    column = "" if factor is None else f" of column {factor!r}"
    given = unmasked(given)
    try:
        values = np.asarray(given)
    except ValueError:
        rows = _with_missing_rows_widened(given)
        if len({row.shape for row in rows}) > 1:
            message = f"The rows{column} differ in length. Use NaN for a missing value."
            if factor is None:
                message += f" {_SEQUENCES} {_VECTORS}"
            raise ObservationError(message) from None
        values = np.array(rows, dtype=object)
    # NumPy's kinds: m and M are durations and times, c is complex, and biuf are the real numbers.
    if values.dtype.kind in "mM" and np.isnat(values).all():
        return np.full(values.shape, np.nan)
    if values.dtype.kind in "mMc":
        raise ObservationError(
            f"The values{column} are {values.dtype}, not real numbers. Times belong in the index."
        )
    if values.dtype.kind not in "biuf":
        values = np.where(pd.isna(values), np.nan, values.astype(object))
        _require_numbers(values, column)
    return values.astype(float, copy=False)


def _with_missing_rows_widened(given: Iterable[Any]) -> list[np.ndarray]:
    """Return each row as an array. Among vectors, a lone NaN or None stands for a whole one."""
    rows = [np.array(row, dtype=object) for row in given]
    shape = next(row.shape for row in rows if row.ndim)
    for at, row in enumerate(rows):
        if not row.ndim and pd.isna(row.item()):
            rows[at] = np.full(shape, None)
    return rows


def _require_numbers(values: np.ndarray, column: str) -> None:
    for place, value in np.ndenumerate(values):
        try:
            float(value)
        except (TypeError, ValueError):
            row = place[0] if place else 0
            message = f"Row {row}{column} holds {value!r}, not a number."
            if isinstance(value, list | tuple | np.ndarray):
                message += f" {_VECTORS}"
            raise ObservationError(message) from None
