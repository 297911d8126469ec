"""Cells from a Parquet file."""

from __future__ import annotations

import datetime as dt
import decimal
import io
import math
from typing import Any

import numpy as np

from ...errors import FileFormatError
from .grid import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, Grid, past_limit


def read_parquet(content: bytes, source: str) -> Grid:
    """Return the names of the columns and then the rows. Nested and binary columns are left out."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise FileFormatError(
            f"Cannot read {source}: Parquet needs pyarrow. Run: pip install 'fgfilter[parquet]'"
        ) from None
    try:
        file = pq.ParquetFile(io.BytesIO(content))
        _check_size(file.metadata, source)
        schema = file.schema_arrow
        names = [
            field.name
            for field in schema
            if not pa.types.is_nested(field.type) and "binary" not in str(field.type)
        ]
        # As dictionaries, texts that the file holds once are not unpacked for every row.
        table = pq.ParquetFile(io.BytesIO(content), read_dictionary=names).read(names)
        # pandas writes its index last.
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        order = sorted(range(table.num_columns), key=lambda at: table.field(at).name not in index)
        return _grid(table.select(order), source)
    except FileFormatError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise FileFormatError(
            f"Cannot read {source} as Parquet: it is damaged or cut short ({error})."
        ) from error


def _check_size(metadata: Any, source: str) -> None:
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    if metadata.num_columns > MAX_COLUMNS:
        raise past_limit(source, MAX_COLUMNS, "columns")
    if sum(group.num_rows for group in groups) * metadata.num_columns > MAX_CELLS:
        raise past_limit(source, MAX_CELLS, "cells")
    if sum(group.total_byte_size for group in groups) > MAX_BYTES:
        raise past_limit(source, MAX_BYTES, "bytes when unpacked")


def _grid(table: Any, source: str) -> Grid:
    code_of: dict[str | float, int] = {"": 0}
    codes = np.zeros((table.num_rows + 1, table.num_columns), dtype=np.int32)
    for at, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        name = "" if name.startswith("__index_level_") else name.strip()
        codes[0, at] = code_of.setdefault(name, len(code_of))
        row = 1
        for chunk in column.dictionary_encode().chunks:
            cells = [*map(_cell, chunk.dictionary.to_pylist()), ""]
            known = np.array([code_of.setdefault(cell, len(code_of)) for cell in cells])
            used = chunk.indices.cast("int64").fill_null(-1).to_numpy()
            codes[row : row + len(chunk), at] = known[used]
            row += len(chunk)
    texts = [cell if isinstance(cell, str) else repr(cell) for cell in code_of]
    typed = frozenset(code for cell, code in code_of.items() if isinstance(cell, float))
    lengths = np.full(len(codes), table.num_columns)
    return Grid(source, codes, texts, typed, np.arange(len(codes)), lengths, unit="Row")


def _cell(value: object) -> str | float:
    if isinstance(value, float | decimal.Decimal):
        if not math.isfinite(value):
            return "" if math.isnan(value) else str(value)
        return str(int(value)) if value == int(value) else float(value)
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value).strip()
