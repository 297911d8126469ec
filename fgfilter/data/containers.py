"""Turn the tables of other libraries into those of pandas, with their labels and their gaps."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ObservationError

_NATIVE = (pd.DataFrame, pd.Series, dict, list, tuple, str, int, float, type(None))
_TIMES = ("datetime64", "datetime", "date", "period", "timedelta64", "timedelta")


def as_pandas(given: Any, names: Sequence[Hashable] = ()) -> Any:
    """Return a foreign table as a DataFrame, and a labelled column or row as a Series.

    A column without labels becomes an array, and an xarray Dataset that holds vectors a dict.
    Anything else is returned as it is. `names` are the columns that the caller expects.
    """
    if isinstance(given, _NATIVE):
        return given
    if isinstance(given, np.ndarray | np.generic):
        return _from_records(given, names) if given.dtype.names else given
    # An object of xarray's can exist only once that has been imported.
    xarray = sys.modules.get("xarray")
    if xarray and isinstance(given, xarray.Dataset):
        return _from_dataset(given)
    if xarray and isinstance(given, xarray.DataArray):
        return _from_data_array(given, names)
    narwhals = sys.modules.get("narwhals")
    if narwhals and isinstance(given, narwhals.DataFrame | narwhals.LazyFrame | narwhals.Series):
        # Only the table inside has an index.
        return as_pandas(given.to_native(), names)
    if hasattr(given, "read_next_batch"):
        raise ObservationError(
            "A reader of Arrow batches can be read only once. Pass its read_all()."
        )
    if hasattr(given, "__dask_graph__"):
        converted = given.compute()
    elif hasattr(given, "column_names") and hasattr(given, "to_pandas"):
        # Arrow's own conversion restores an index that pandas stored in the table.
        converted = _with_signed_codes(given).to_pandas()
    else:
        converted = _through_narwhals(given)
    if isinstance(converted, pd.DataFrame):
        return _indexed_by_time(converted, names)
    return converted


def _with_signed_codes(table: Any) -> Any:
    """Sign the codes of an Arrow table's dictionaries. pyarrow 15 cannot convert polars' own."""
    pa = sys.modules.get("pyarrow")
    if pa is None or not isinstance(table, pa.Table):
        return table
    for at, field in enumerate(table.schema):
        kind = field.type
        if pa.types.is_dictionary(kind) and pa.types.is_unsigned_integer(kind.index_type):
            signed = pa.dictionary(pa.int64(), kind.value_type, kind.ordered)
            table = table.set_column(at, field.with_type(signed), table[at].cast(signed))
    return table


def each_as_pandas(parts: Sequence[Any], names: Sequence[Hashable] = ()) -> list[Any]:
    """Convert the items of a list, but leave a Dask array for a cluster to read where it lies."""
    dask_array = sys.modules.get("dask.array")
    converted = []
    for part in parts:
        if dask_array and isinstance(part, dask_array.Array):
            converted.append(part)
        else:
            converted.append(as_pandas(part, names))
    return converted


def unmasked(given: Any) -> Any:
    """Put NaN in place of what is masked, in an array or in lists of arrays and numbers."""
    if isinstance(given, np.ma.MaskedArray):
        if not np.ma.is_masked(given):
            return given.data
        values = given.data if given.dtype.kind in "biuf" else given.data.astype(object)
        return np.where(np.ma.getmaskarray(given), np.nan, values)
    if isinstance(given, list | tuple) and _holds_mask(given):
        return [unmasked(part) for part in given]
    return given


def _holds_mask(parts: Sequence[Any]) -> bool:
    """Whether nested lists hold a masked array. For speed, each type is tested only once."""
    kinds = set(map(type, parts))
    if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
        return True
    if not any(issubclass(kind, list | tuple) for kind in kinds):
        return False
    return _holds_mask(list(chain.from_iterable(p for p in parts if isinstance(p, list | tuple))))


def labelled_row(row: Any, names: Sequence[Hashable]) -> Any:
    """Return a row that names its values as a Series, and any other as `as_pandas` does."""
    if isinstance(row, tuple) and hasattr(row, "_asdict"):
        values = row._asdict()
        label = None
        if "Index" not in names:
            # DataFrame.itertuples puts the row's label in this field.
            label = values.pop("Index", None)
        # A field must be an identifier, so those of a named tuple may not be the names at all.
        if values.keys() == set(names):
            return pd.Series(values, name=label, dtype=object)
    return as_pandas(row, names)


def _through_narwhals(given: Any) -> Any:
    import narwhals as nw

    table = nw.from_native(given, pass_through=True, allow_series=True)
    if isinstance(table, nw.Series):
        return _from_column(table)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame):
        return given.to_pandas() if hasattr(given, "to_pandas") else given
    # Column by column, because polars needs pyarrow to convert a whole table.
    columns = {}
    for column in table.iter_columns():
        values = _from_column(column)
        columns[column.name] = list(values) if values.ndim > 1 else values
    return pd.DataFrame(columns)


def _from_column(column: Any) -> Any:
    """Return a column of narwhals as an array, or as pandas' own type if NumPy has none for it."""
    import narwhals as nw

    dtype = column.dtype
    if dtype == nw.Enum:
        return pd.Categorical(column.to_list(), dtype.categories)
    if dtype == nw.Categorical:
        return pd.Categorical(column.to_list())
    cells = dtype
    while hasattr(cells, "inner"):
        cells = cells.inner
    if cells in (nw.Int128, nw.UInt128, nw.Decimal):
        # NumPy has no such numbers, so polars cannot convert them.
        return np.array(column.to_list(), dtype=float if cells is dtype else object)
    values = column.to_numpy()
    if zone := getattr(dtype, "time_zone", None):
        return pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone)
    return values


def _indexed_by_time(table: pd.DataFrame, names: Sequence[Hashable]) -> pd.DataFrame:
    """Make a table's only column of times its index, unless it has times there already."""
    if table.index.inferred_type in _TIMES or table.index.nlevels > 1:
        return table
    times = [
        name
        for at, (name, dtype) in enumerate(table.dtypes.items())
        if dtype.kind in "MmO"
        and name not in names
        and (dtype.kind != "O" or pd.api.types.infer_dtype(table.iloc[:, at]) in _TIMES)
        and table.iloc[:, at].notna().any()
    ]
    if len(times) != 1:
        return table
    table = table.set_index(times[0])
    if table.index.inferred_type == "date":
        table.index = pd.DatetimeIndex(table.index)
    return table


def _from_records(given: Any, names: Sequence[Hashable]) -> Any:
    records = np.atleast_1d(given)
    columns = {name: unmasked(records[name]) for name in given.dtype.names}
    if any(column.ndim > 1 for column in columns.values()):
        return columns
    return _indexed_by_time(pd.DataFrame(columns), names)


def _from_data_array(array: Any, names: Sequence[Hashable]) -> Any:
    if array.ndim not in (1, 2) or not array.indexes:
        return array.to_numpy()
    table = array.to_pandas()
    if array.ndim == 1:
        return table.rename(_scalar_label(array, array.name, names))
    first, second = table.axes

    def holds_names(axis: pd.Index, dimension: Hashable) -> bool:
        return dimension in array.indexes and len(names) > 0 and set(axis) <= set(names)

    # xarray gives the order of dimensions no meaning, so time may run along the second.
    if first.inferred_type not in _TIMES and (
        second.inferred_type in _TIMES
        or (holds_names(first, array.dims[0]) and not holds_names(second, array.dims[1]))
    ):
        table = table.T
        array = array.T
    if array.dims[1] not in array.indexes and table.shape[1] == len(names):
        table.columns = pd.Index(names, tupleize_cols=False)
    return table


def _from_dataset(data: Any) -> Any:
    arrays = dict(data.data_vars)
    if all(array.ndim == 0 for array in arrays.values()):
        values = {name: array.item() for name, array in arrays.items()}
        return pd.Series(values, name=_scalar_label(data, None, ()))
    shared = [dim for dim in data.sizes if all(dim in array.dims for array in arrays.values())]
    if not shared or any(array.ndim > 2 for array in arrays.values()):
        raise ObservationError(
            "Each variable of an xarray Dataset must lie along one shared dimension of time, and "
            "a vector along one more."
        )
    timed = [d for d in shared if d in data.indexes and data.indexes[d].inferred_type in _TIMES]
    if timed:
        time = timed[0]
    else:
        first_array = next(iter(arrays.values()))
        time = next(dim for dim in first_array.dims if dim in shared)
    columns = {name: array.transpose(time, ...).to_pandas() for name, array in arrays.items()}
    if any(column.ndim > 1 for column in columns.values()):
        return columns
    return pd.DataFrame(columns)


def _scalar_label(data: Any, default: Hashable, names: Sequence[Hashable]) -> Hashable:
    """Return the coordinate at which one row or column was cut out of an xarray object."""
    points = [point for point in data.coords.values() if point.ndim == 0]
    if len(points) != 1 or (default is not None and default in names):
        return default
    label = pd.Index(points[0].to_numpy()[None])[0]
    if default is None or isinstance(label, pd.Timestamp):
        return label
    return default
