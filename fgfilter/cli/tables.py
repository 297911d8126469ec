"""Put a forecast in one table, and turn a table into CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype

if TYPE_CHECKING:
    from ..forecasting.forecast import Forecast

# A spreadsheet may skip spaces and control characters on its way to the sign of a formula.
_FORMULA = re.compile(r"[\t\r]|[\s\x00-\x1f]*[-=+@]")
_NEGATIVE = re.compile(r"-[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?")
# Some spreadsheets split at semicolons and tabs, after which a formula could begin.
_NEEDS_QUOTES = re.compile(r'[",;\x00-\x1f]')
_CELLS_AT_ONCE = 200_000


def statistics_of(forecast: Forecast, level: float | None) -> dict[str, pd.DataFrame]:
    """Return the means and, given a level, the two ends of their intervals."""
    if level is None:
        return {"mean": forecast.mean}
    lower, upper = forecast.interval(level)
    return {"mean": forecast.mean, "lower": lower, "upper": upper}


def side_by_side(statistics: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return one table, with each column of the means followed by its other statistics."""
    mean = statistics["mean"]
    endings = ["" if statistic == "mean" else f" {statistic}" for statistic in statistics]
    columns = [f"{name}{ending}" for name in mean.columns for ending in endings]
    values = np.stack([table.to_numpy(float) for table in statistics.values()], axis=2)
    return pd.DataFrame(values.reshape(len(mean), len(columns)), mean.index, columns)


def with_intervals(forecast: Forecast, level: float | None) -> pd.DataFrame:
    """Return the means and, given a level, the two ends of each one's interval after it."""
    return side_by_side(statistics_of(forecast, level))


def cell(label: object) -> str:
    """Return a name as a CSV field that a spreadsheet will not run as a formula.

    Examples
    --------
    >>> print(cell("=1+1"), cell("->Bank"), cell(-3), cell("Bank, east"))
    '=1+1 '->Bank -3 "Bank, east"
    """
    text = str(label)
    if _FORMULA.match(text) and not _NEGATIVE.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def encodable(text: str) -> str:
    """Spell out any half of a surrogate pair, which no Unicode file can hold."""
    return text.encode(errors="backslashreplace").decode()


def csv_lines(table: pd.DataFrame, label: str | None = None) -> Iterator[bytes]:
    """Yield the lines of a table in UTF-8, with every digit.

    The index is written only if it is given a `label`, which then heads the first column.
    """
    if label is not None:
        table = table.rename_axis(label).reset_index(allow_duplicates=True)
    yield _line(*map(cell, table.columns))
    columns = [_numbers_or_fields(column) for _, column in table.items()]
    # Text takes many times the memory of the numbers, so only some rows are spelt at once.
    rows_at_once = max(1, _CELLS_AT_ONCE // len(columns))
    for first in range(0, len(table), rows_at_once):
        fields = [_fields(column[first : first + rows_at_once]) for column in columns]
        for row in zip(*fields, strict=True):
            yield _line(*row)


def _line(*fields: str) -> bytes:
    return (",".join(fields) + "\n").encode(errors="backslashreplace")


def _numbers_or_fields(column: pd.Series) -> np.ndarray:
    if is_float_dtype(column):
        return column.to_numpy()
    # A long table repeats its times and names, so each is spelt once. A missing one has code -1.
    codes, labels = column.factorize()
    return np.array([*map(cell, labels.astype(str)), ""], dtype=object)[codes]


def _fields(values: np.ndarray) -> list[str]:
    if not is_float_dtype(values):
        return values.tolist()
    return ["" if math.isnan(number) else repr(number) for number in values.tolist()]
