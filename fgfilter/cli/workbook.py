"""Write a table as an Excel workbook, in which text is never a formula or a number."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter
from pandas.api.types import is_datetime64_dtype, is_numeric_dtype

from ..errors import FGFilterError
from .tables import encodable

_MOST_ROWS = 1_048_576
_MOST_COLUMNS = 16_384
_LONGEST_TEXT = 32_767
# Excel has no earlier dates, and counts a 29 February 1900 that never was.
_FIRST_DAY = dt.datetime(1900, 3, 1)
# XML cannot hold most control characters, and reads a carriage return as a line feed. A workbook
# spells them as _x000D_, so an underscore that would begin such a spelling is spelt out too.
_TO_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_WIDTH_OF_A_NUMBER = 12
_WIDEST_COLUMN = 40


def write_workbook(table: pd.DataFrame, file: BinaryIO, title: str) -> None:
    """Write one sheet called `title`, whose first row names the columns."""
    _check_size(table)
    header = [_escaped(name) for name in table.columns]
    columns = [_storable(column) for _, column in table.items()]

    book = Workbook(write_only=True)
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "B2"
    # A date that does not fit its column is shown as ####.
    for place, (name, column) in enumerate(zip(header, columns, strict=True), start=1):
        sheet.column_dimensions[get_column_letter(place)].width = _width(name, column)
    sheet.append(_cells(sheet, header))
    for row in zip(*columns, strict=True):
        sheet.append(_cells(sheet, row))
    book.save(file)


def _check_size(table: pd.DataFrame) -> None:
    rows = len(table) + 1
    columns = len(table.columns)
    if rows > _MOST_ROWS or columns > _MOST_COLUMNS:
        raise FGFilterError(
            f"A workbook holds {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns, and this table "
            f"has {rows:,} and {columns:,}. End the output in .parquet or .csv."
        )


def _storable(column: pd.Series) -> pd.Series:
    """Return numbers and dates as they are, and the rest as text.

    A workbook's dates have no zone, so a time that has one becomes text with its offset from UTC.
    """
    if is_numeric_dtype(column):
        return column
    if is_datetime64_dtype(column) and not (column < _FIRST_DAY).any():
        return column
    return column.astype(object).map(_escaped, na_action="ignore")


def _escaped(label: object) -> str:
    text = _TO_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", encodable(str(label)))
    if len(text) > _LONGEST_TEXT:
        raise FGFilterError(
            f"A workbook's cell holds {_LONGEST_TEXT:,} characters, too few for {text[:20]!r}... "
            "End the output in .parquet or .csv."
        )
    return text


def _width(name: str, column: pd.Series) -> int:
    longest = _WIDTH_OF_A_NUMBER
    if not is_numeric_dtype(column):
        longest = max((len(str(value)) for value in column.drop_duplicates()), default=0)
    return min(max(len(name), longest) + 2, _WIDEST_COLUMN)


def _cells(sheet: Any, row: Any) -> Iterator[Any]:
    for value in row:
        if isinstance(value, str):
            yield _text_cell(sheet, value)
        elif pd.isna(value):
            yield None
        elif isinstance(value, float) and math.isinf(value):
            yield _text_cell(sheet, str(value))
        else:
            yield value


def _text_cell(sheet: Any, text: str) -> Any:
    cell = WriteOnlyCell(sheet, text)
    # openpyxl would take "=A1" for a formula, and "#N/A" for an error.
    cell.data_type = "s"
    # This keeps it text after somebody has edited the cell.
    cell.quotePrefix = True
    return cell
