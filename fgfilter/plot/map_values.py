"""The numbers that colour a map."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ModelError, listing, suggestion
from ..forecasting.forecast import Forecast
from ..methods.posterior import Posterior
from .times import row_name

_NEARLY_EMPTY = 0.2


def read_values(
    values: Any, row: Hashable, names: Sequence[Hashable]
) -> tuple[dict[Hashable, float], str, str | None]:
    """Return the values that are not missing, by name, then what they are and their row's label."""
    meaning, when = "Value", None
    if isinstance(values, Posterior):
        values, meaning = values.mean(), "Mean state"
    elif isinstance(values, Forecast):
        values, meaning = values.mean, "Forecast mean"
    if isinstance(values, pd.DataFrame):
        position = _position(values, row)
        values, when = values.iloc[position], row_name(values.index, position)
    elif row is not None:
        raise ModelError("row picks a row of values, so pass a Posterior, Forecast or DataFrame.")
    if values is None:
        return {}, meaning, when
    if not isinstance(values, pd.Series | Mapping):
        raise ModelError(
            "values must be a Series or dict keyed by name, or a Posterior, Forecast or "
            f"DataFrame, not a {type(values).__name__}."
        )

    known, numbers = set(names), {}
    for name, value in values.items():
        if name not in known:
            raise _unknown(name, names)
        if name in numbers:
            raise ModelError(f"values has {name!r} more than once.")
        numbers[name] = _number(name, value)
    present = {name: number for name, number in numbers.items() if not math.isnan(number)}
    if not present:
        raise ModelError(f"values holds no number to draw{f' at {when}' if when else ''}.")
    return present, meaning, when


def _position(table: pd.DataFrame, row: Any) -> int:
    index = table.index
    if not len(index):
        raise ModelError("values has no rows, so there is nothing to draw.")
    if row is None or (isinstance(row, str) and row == "busiest" and row not in index):
        totals = table.select_dtypes(["number", "bool"]).astype(float).abs().sum(axis=1).to_numpy()
        if row is None and totals[-1] >= _NEARLY_EMPTY * totals.max():
            return len(index) - 1
        return int(np.argmax(totals))
    if isinstance(row, Integral) and not isinstance(row, bool):
        if not -len(index) <= int(row) < len(index):
            raise ModelError(
                f"There is no row {row}. A whole number is a position, from 0 to {len(index) - 1}, "
                "or from -1 for the last row."
            )
        return int(row) % len(index)
    if not isinstance(row, Hashable) or row not in index:
        hint = suggestion(row, index) if index.dtype.kind == "O" else ""
        raise ModelError(
            f"There is no row {row!r}.{hint} The rows run from {index[0]} to {index[-1]}."
        )
    matches = pd.Series(range(len(index))).to_numpy()[index.get_loc(row)].reshape(-1)
    if len(matches) != 1:
        raise ModelError(f"{row!r} matches {len(matches)} rows. Pass one row's label or position.")
    return int(matches[0])


def _unknown(name: Hashable, names: Sequence[Hashable]) -> ModelError:
    match name:
        case (str() as factor, int()) if factor in names:
            return ModelError(
                f"Factor {factor!r} observes vectors, and a map shows one number for each name. "
                f"Pass one component, as in {{{factor!r}: forecast.mean[{name!r}].iloc[-1]}}."
            )
    hint = suggestion(name, names) or f" Its names are {listing(names)}."
    return ModelError(f"values has {name!r}, but the graph has nothing of that name.{hint}")


def _number(name: Hashable, value: Any) -> float:
    try:
        number = math.nan if value is None or value is pd.NA else float(value)
    except (TypeError, ValueError):
        number = math.inf
    if math.isinf(number):
        raise ModelError(f"The value of {name!r} must be one finite number, not {value!r}.")
    return number
