"""Cells from a Parquet file, with the index, the zones and the kinds of column that it records."""

from __future__ import annotations

import ast
import datetime as dt
import decimal
import io
import json
import math
import uuid
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import FileFormatError, listing, warn
from .grid import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, Grid, past_limit
from .words import flow_of, role_of


class _Column(NamedTuple):
    """A header, an Arrow array of plain values, and whether it is a level of pandas' index."""

    name: str
    values: Any
    is_index: bool = False


def read_parquet(content: bytes, source: str) -> Grid:
    """Return the names of the columns and then the rows, with pandas' index first."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise FileFormatError(
            f"Cannot read {source}: Parquet needs pyarrow. Run: pip install 'fgfilter[parquet]'"
        ) from None
    errors = (pa.ArrowException, OSError, ValueError, OverflowError)
    try:
        file = pq.ParquetFile(io.BytesIO(content))
        _check_size(file.metadata, source)
        schema = file.schema_arrow
        # As dictionaries, texts that the file holds once are not unpacked for every row.
        leaves = [file.schema.column(at).path for at in range(file.metadata.num_columns)]
        file = pq.ParquetFile(io.BytesIO(content), read_dictionary=leaves)
        flat = [field.name for field in schema if not _holds_lists(field)]
        table = file.read(list(dict.fromkeys(flat)))
    except FileFormatError:
        raise
    except pa.ArrowNotImplementedError as error:
        raise FileFormatError(
            f"Cannot read {source}: it uses a part of Parquet that this pyarrow lacks ({error})."
        ) from error
    except errors as error:
        raise FileFormatError(
            f"Cannot read {source} as Parquet: it is damaged or cut short ({error})."
        ) from error
    left_out = [name for name in schema.names if name not in table.column_names]
    layout = _pandas_layout(schema)
    try:
        columns = _columns(table, layout, left_out)
        grid = _grid(columns, table.num_rows, source)
    except (*errors, KeyError, TypeError) as error:
        raise FileFormatError(
            f"Cannot read {source}: a column has a type or a value that is no time, name or number "
            f"({error}). Write the file again without it."
        ) from error
    if left_out:
        warn(
            f"Column {listing(left_out)} of {source} holds lists, records or bytes, and is left "
            "out. If it has counts, write them as plain columns."
        )
    categorical = [field.name for field in schema if pa.types.is_dictionary(field.type)]
    return replace(grid, categorical=frozenset(map(str.strip, categorical + layout.categorical)))


def _check_size(metadata: Any, source: str) -> None:
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    if metadata.num_columns > MAX_COLUMNS:
        raise past_limit(source, MAX_COLUMNS, "columns")
    if sum(group.num_rows for group in groups) * metadata.num_columns > MAX_CELLS:
        raise past_limit(source, MAX_CELLS, "cells")
    if sum(group.total_byte_size for group in groups) > MAX_BYTES:
        raise past_limit(source, MAX_BYTES, "bytes when unpacked")


def _extension(field: Any) -> tuple[str, bytes]:
    """Return the name and the settings of a column's extension type, known to pyarrow or not."""
    if hasattr(field.type, "__arrow_ext_serialize__"):
        return field.type.extension_name, field.type.__arrow_ext_serialize__()
    notes = field.metadata or {}
    name = getattr(field.type, "extension_name", notes.get(b"ARROW:extension:name", b"").decode())
    return name, notes.get(b"ARROW:extension:metadata", b"")


def _holds_lists(field: Any) -> bool:
    """Whether a column is nested. An interval is a record too, but it stands for its start."""
    nested = getattr(field.type, "storage_type", field.type).num_fields > 0
    return nested and _extension(field)[0] != "pandas.interval"


class _PandasLayout(NamedTuple):
    """What pandas notes in a file about the frame that it wrote.

    Attributes
    ----------
    headers : the header of each column that was a level of the index, by its name in the file.
    ranges : the name and the numbers of an index that is a range, for which no column is written.
    has_levels : whether the columns' names have several levels.
    categorical : the columns of categories. Parquet itself forgets those whose labels are numbers.
    """

    headers: dict[str, str]
    ranges: list[tuple[str, range]]
    has_levels: bool
    categorical: list[str]


def _pandas_layout(schema: Any) -> _PandasLayout:
    index = {}
    ranges = []
    try:
        notes = schema.pandas_metadata or {}
        names = {column.get("field_name"): column["name"] for column in notes.get("columns", [])}
        for level in notes.get("index_columns", []):
            if isinstance(level, str):
                name = str(names.get(level) or "")
                index[level] = "" if name.startswith("__index_level_") else name
            elif level["name"] or (level["start"], level["step"]) != (0, 1):
                numbers = range(level["start"], level["stop"], level["step"])
                ranges.append((str(level["name"] or ""), numbers))
        categorical = [
            str(column["name"])
            for column in notes.get("columns", [])
            if column["pandas_type"] == "categorical"
        ]
        return _PandasLayout(index, ranges, len(notes.get("column_indexes", [])) > 1, categorical)
    except (AttributeError, KeyError, TypeError, ValueError):
        # The columns are sound without the notes.
        return _PandasLayout({}, [], False, [])


def _columns(table: Any, layout: _PandasLayout, left_out: list[str]) -> list[_Column]:
    """Return the index and then the other columns. Those of bytes are added to `left_out`."""
    import pyarrow as pa

    index = []
    for name, numbers in layout.ranges:
        # A tool that filters the rows may copy the notes, which then describe other rows.
        if len(numbers) == table.num_rows:
            index.append(_Column(name, pa.chunked_array([pa.array(numbers, pa.int64())]), True))
    others = []
    for field, stored in zip(table.schema, table.columns, strict=True):
        values = _plain(field, stored)
        if values is None:
            left_out.append(field.name)
        elif field.name in layout.headers:
            index.append(_Column(layout.headers[field.name], values, True))
        else:
            others.append(_Column(field.name, values))
    if layout.has_levels:
        headers = _joined_levels([column.name for column in others])
        others = [column._replace(name=name) for name, column in zip(headers, others, strict=True)]
    return index + others


def _joined_levels(names: Sequence[str]) -> list[str]:
    """Turn names such as "('entries', 'Quay')" into headers such as "Quay:in"."""
    split = [_levels(name) for name in names]
    tops = {parts[0] for parts in split if len(parts) > 1}
    # A pivot puts the name of its values, such as "count", above every station.
    is_pivot = len(tops) == 1 and role_of(min(tops)) == "count"
    headers = []
    for parts in split:
        if is_pivot and len(parts) > 1:
            parts = parts[1:]
        flows = [part for part in parts if flow_of(part)]
        if len(parts) > 1 and len(flows) == 1:
            parts = [*(part for part in parts if part not in flows), str(flow_of(flows[0]))]
        headers.append(":".join(parts))
    return headers


def _levels(name: str) -> list[str]:
    try:
        parts = ast.literal_eval(name) if len(name) < 1000 else name
    except (SyntaxError, ValueError):
        parts = name
    if not isinstance(parts, tuple):
        return [name]
    return [str(part).strip() for part in parts if part not in ("", None)]


def _plain(field: Any, column: Any) -> Any:
    """Return a column in a type whose values Arrow can list, or None if it holds bytes."""
    import pyarrow as pa

    extension, settings = _extension(field)
    if hasattr(column.type, "storage_type"):
        column = pa.chunked_array([part.storage for part in column.chunks], field.type.storage_type)
    if extension == "pandas.period":
        ordinals = column.fill_null(pd.NaT.value).to_numpy()
        periods = pd.PeriodIndex.from_ordinals(ordinals, freq=json.loads(settings)["freq"])
        return pa.chunked_array([pa.array(periods.to_timestamp())])
    if extension == "pandas.interval":
        return column.flatten()[0]
    if extension == "arrow.uuid":
        return column
    kind = str(getattr(column.type, "value_type", column.type))
    if kind.startswith(("decimal32", "decimal64")):
        return column.cast(pa.decimal128(38, column.type.scale))
    if kind == "halffloat":
        return pa.chunked_array([pa.array(column.to_numpy().astype(float))])
    if "binary" in kind:
        # Some writers do not mark their text as text.
        try:
            return _decoded(column)
        except pa.ArrowInvalid:
            return None
    return column


def _decoded(column: Any) -> Any:
    import pyarrow as pa

    parts = [
        pa.DictionaryArray.from_arrays(
            part.indices.cast("int32"), part.dictionary.cast(pa.binary()).cast(pa.string())
        )
        for part in column.dictionary_encode().chunks
    ]
    return pa.chunked_array(parts, pa.dictionary(pa.int32(), pa.string()))


def _grid(columns: Sequence[_Column], rows: int, source: str) -> Grid:
    # Two zones may spell an instant alike, so a cell is known by its zone as well.
    code_of: dict[tuple[str | float, dt.tzinfo | None], int] = {("", None): 0}

    def code(cell: str | float, zone: dt.tzinfo | None = None) -> int:
        return code_of.setdefault((cell, None if cell == "" else zone), len(code_of))

    codes = np.zeros((rows + 1, len(columns)), dtype=np.int32)
    for at, (name, column, _) in enumerate(columns):
        codes[0, at] = code(name.strip())
        zone = _zone(column.type)
        row = 1
        for chunk in column.dictionary_encode().chunks:
            known = np.array([*(code(_cell(v), zone) for v in chunk.dictionary.to_pylist()), 0])
            used = chunk.indices.cast("int64").fill_null(-1).to_numpy()
            codes[row : row + len(chunk), at] = known[used]
            row += len(chunk)
    texts = [cell if isinstance(cell, str) else repr(cell) for cell, _ in code_of]
    typed = frozenset(at for (cell, _), at in code_of.items() if isinstance(cell, float))
    zones = {at: zone for (_, zone), at in code_of.items() if zone is not None}
    lengths = np.full(len(codes), len(columns))
    index = frozenset(column.name.strip() for column in columns if column.is_index) - {""}
    lines = np.arange(len(codes))
    return Grid(source, codes, texts, typed, lines, lengths, unit="Row", zones=zones, index=index)


def _zone(kind: Any) -> dt.tzinfo | None:
    name = getattr(getattr(kind, "value_type", kind), "tz", None)
    return pd.Timestamp(0, tz=name).tzinfo if name else None


def _cell(value: object) -> str | float:
    if isinstance(value, float | decimal.Decimal):
        if not math.isfinite(value):
            return "" if math.isnan(value) else str(value)
        return str(int(value)) if value == int(value) else float(value)
    if isinstance(value, dt.timedelta):
        return _duration(value)
    if isinstance(value, bytes):
        # Only a UUID is still bytes.
        return str(uuid.UUID(bytes=value))
    return "" if value is None else str(value).strip()


def _duration(length: dt.timedelta) -> str:
    """Write a duration as a clock time, whose hours may pass 24."""
    seconds, microseconds = divmod(round(abs(length.total_seconds()) * 1e6), 1_000_000)
    minutes, seconds = divmod(seconds, 60)
    sign = "-" if length < dt.timedelta() else ""
    fraction = f".{microseconds:06}" if microseconds else ""
    return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}{fraction}"
