"""Write a result as CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import FGFilterError
from ..io.writing import replacing

if TYPE_CHECKING:
    from ..forecasting.forecast import Forecast

_FORMULA = re.compile(r"[\t\r]|\s*[-=+@]")
_NEGATIVE = re.compile(r"-[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?")
# Some spreadsheets split at semicolons and tabs, after which a formula could begin.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def with_intervals(forecast: Forecast, level: float | None) -> pd.DataFrame:
    """Return the means and, given a level, the two ends of each one's interval after it."""
    mean = forecast.mean
    if level is None:
        return mean
    values = np.stack([mean, *forecast.interval(level)], axis=2).reshape(len(mean), -1)
    columns = [f"{name}{end}" for name in mean.columns for end in ("", " lower", " upper")]
    return pd.DataFrame(values, index=mean.index, columns=columns)


def write_table(table: pd.DataFrame, path: str | None, label: str = "time") -> None:
    """Write UTF-8 CSV, with every digit, to a file or else to standard output.

    `label` heads the column of row labels, unless the index has several levels.
    """
    if path is not None:
        with replacing(path) as file:
            file.writelines(csv_lines(table, label))
    elif sys.stdout is None:
        raise FGFilterError("Standard output is closed. Name a file with -o.")
    else:
        sys.stdout.buffer.writelines(csv_lines(table, label))
        sys.stdout.buffer.flush()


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


def csv_lines(table: pd.DataFrame, label: str) -> Iterator[bytes]:
    """Yield the lines that `write_table` writes."""

    def line(*fields: str) -> bytes:
        return (",".join(fields) + "\n").encode(errors="backslashreplace")

    index = table.index
    levels = [index.get_level_values(level).astype(str) for level in range(index.nlevels)]
    yield line(*(index.names if len(levels) > 1 else [label]), *map(cell, table.columns))
    for *labels, row in zip(*levels, table.to_numpy(float), strict=True):
        yield line(*map(cell, labels), *("" if math.isnan(x) else repr(x) for x in row.tolist()))
