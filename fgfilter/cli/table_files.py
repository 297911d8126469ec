"""Write a result where -o says, in the format that its suffix names."""

from __future__ import annotations

import sys
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path
from typing import BinaryIO

import networkx as nx
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype

from ..errors import FGFilterError, warn
from ..io.writing import replacing
from . import geojson
from .output_paths import NOT_TEXT
from .results import OverTime, Records, Result
from .tables import csv_lines, encodable

_FORMATS = (".csv", ".xlsx", ".parquet", ".geojson")
_ADVICE = "End it in .csv, .xlsx, .parquet or .geojson."
# Scripts rely on any other suffix giving CSV, so these are not refused.
_MISLEADING = (".json", ".jsonl", ".tsv", ".html", ".xml", ".feather", ".pq", ".shp", ".gpkg")


def check_format(options: Namespace) -> None:
    """Raise if the command's table cannot be written in the format that -o names."""
    path = options.output
    suffix = _suffix(path)
    if suffix in NOT_TEXT and suffix not in _FORMATS:
        raise FGFilterError(f"Cannot write {path}: that is no format of a table. {_ADVICE}")
    if suffix in _MISLEADING:
        warn(f"{path} will hold CSV, whatever its name says. {_ADVICE}")
    if suffix == ".parquet" and find_spec("pyarrow") is None:
        raise FGFilterError(
            f"Cannot write {path}: Parquet needs pyarrow. Run: pip install 'fgfilter[parquet]'"
        )
    if suffix == ".geojson" and options.command == "evaluate":
        raise FGFilterError(
            f"Cannot write {path}: the scores are of the whole network, so they have no place on "
            "a map. End it in .csv, .xlsx or .parquet."
        )


def check_model(options: Namespace, G: nx.Graph) -> None:
    """Raise if the model lacks something that the format needs."""
    if _suffix(options.output) == ".geojson":
        geojson.check_positions(G)


def write_result(options: Namespace, result: Result, groups: geojson.Groups | None = None) -> None:
    """Write to the file of -o, or else to standard output. `groups` has the members of totals."""
    suffix = _suffix(options.output)
    if suffix == ".geojson":
        assert isinstance(result, OverTime | Records)
        table = geojson.feature_table(result, options.long)
        _check_names_differ(table, "GeoJSON")
        with replacing(options.output) as file:
            geojson.write_features(table, file, result.kind, geojson.geometries(result.G, groups))
        return

    table = result.long() if options.long else result.wide()
    if options.output is None:
        _print(table)
        return
    with replacing(options.output) as file:
        if suffix == ".xlsx":
            # Importing openpyxl takes time, which the other formats should not wait for.
            from .workbook import write_workbook

            write_workbook(table, file, options.command)
        elif suffix == ".parquet":
            _write_parquet(table, file)
        else:
            file.writelines(csv_lines(table))


def _suffix(path: str | None) -> str:
    return Path(path or "").suffix.lower()


def _print(table: pd.DataFrame) -> None:
    if sys.stdout is None:
        raise FGFilterError("Standard output is closed. Name a file with -o.")
    sys.stdout.buffer.writelines(csv_lines(table))
    sys.stdout.buffer.flush()


def _write_parquet(table: pd.DataFrame, file: BinaryIO) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    _check_names_differ(table, "Parquet")
    columns = {}
    for name, column in table.items():
        if is_numeric_dtype(column) or is_datetime64_any_dtype(column):
            values = pa.array(column)
        else:
            texts = [None if pd.isna(label) else encodable(str(label)) for label in column]
            values = pa.array(texts, pa.string())
        columns[encodable(name)] = values
    pq.write_table(pa.table(columns), file)


def _check_names_differ(table: pd.DataFrame, format_name: str) -> None:
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise FGFilterError(f"{format_name} cannot hold two columns called {name!r}. Add --long.")
