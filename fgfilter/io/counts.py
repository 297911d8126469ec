"""Tables of counts, from CSV."""

from __future__ import annotations

import csv
import math
import os
from collections import Counter
from collections.abc import Hashable, Sequence
from datetime import timedelta

import networkx as nx
import pandas as pd

from ..errors import FileFormatError, ObservationError, listing, suggestion
from ..graphs.assembly import check_graph

_TIME_HEADERS = {"", "t", "time", "date", "datetime", "timestamp"}
_MISSING = {"", "na", "n/a", "nan", "null"}


def read_counts(
    path: str | os.PathLike[str],
    G: nx.Graph | None = None,
    *,
    dayfirst: bool | None = None,
    duplicates: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    step: str | timedelta | None = None,
) -> pd.DataFrame:
    """Read a CSV file with a header, a row per time and a column per factor.

    The first column labels the rows if its header is empty or a word such as ``time`` or
    ``date``, or if it holds text and no number. ISO 8601 labels become a DatetimeIndex. An empty
    cell, ``NA``, ``N/A``, ``NaN`` or ``null`` is a missing value.

    Parameters
    ----------
    path : str or path-like
        The file: comma-separated, in UTF-8.
    G : networkx.Graph, optional
        A model. The columns are checked against its factors, and put in their order.

    Returns
    -------
    pandas.DataFrame
        Floats, with NaN where a value is missing: a valid `y`.

    Raises
    ------
    FileFormatError
        If the file cannot be read, or a line is not a row of numbers. It names the line.
    ObservationError
        If a column is no factor of `G`, or a factor has no column.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import fgfilter as fg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "counts.csv")
    ...     _ = path.write_text("time,A:in,A:out\\n08:00,12,3\\n08:10,,5\\n")
    ...     fg.read_counts(path).loc["08:10"].to_dict()
    {'A:in': nan, 'A:out': 5.0}
    """
    factors = [] if G is None else _factors(G)
    header, rows = _read_rows(path)
    labels = [cells[0] for cells in rows.values()]
    labelled = header[0] not in map(str, factors) and _labels_rows(header[0], labels)
    first = 1 if labelled else 0
    columns = header[first:]
    if not columns:
        raise FileFormatError(f"{path} has no column of counts. Separate the columns with commas.")

    values = [_numbers(cells[first:], columns, line, path) for line, cells in rows.items()]
    index = _index(labels, header[0]) if labelled else None
    counts = pd.DataFrame(values, index=index, columns=columns, dtype=float)
    return counts if G is None else _in_factor_order(counts, factors, path)


def _factors(G: nx.Graph) -> list[Hashable]:
    check_graph(G, "G")
    factors = [node for node, attributes in G.nodes(data=True) if "emission" in attributes]
    if not factors:
        raise ObservationError("G has no factors. Pass a model, such as transport_graph(network).")
    return factors


def _read_rows(path: str | os.PathLike[str]) -> tuple[list[str], dict[int, list[str]]]:
    """Return the header, and the cells of each later row by its line number."""
    rows = {}
    try:
        with open(path, newline="", encoding="utf-8-sig") as file:
            reader = csv.reader(file)
            for row in filter(None, reader):
                rows[reader.line_num] = [cell.strip() for cell in row]
    except OSError as error:
        raise FileFormatError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (UnicodeDecodeError, csv.Error) as error:
        raise FileFormatError(f"Cannot read {path} as CSV in UTF-8: {error}.") from error
    if len(rows) < 2:
        raise FileFormatError(f"{path} needs a header and at least one row of counts.")

    header = rows.pop(min(rows))
    if repeated := [name for name, uses in Counter(header).items() if uses > 1]:
        raise FileFormatError(f"{path} has more than one column called {listing(repeated)}.")
    for line, cells in rows.items():
        if len(cells) != len(header):
            raise FileFormatError(
                f"Line {line} of {path} has {len(cells)} cells, but the header has {len(header)}."
            )
    return header, rows


def _number(cell: str) -> float | None:
    """Return the cell's value, NaN if it is missing, or None if it is not a finite number."""
    try:
        value = float(cell)
    except ValueError:
        return math.nan if cell.casefold() in _MISSING else None
    return None if math.isinf(value) else value


def _numbers(cells: Sequence[str], columns: Sequence[str], line: int, path: object) -> list:
    values = [_number(cell) for cell in cells]
    if None in values:
        at = values.index(None)
        raise FileFormatError(
            f"Line {line} of {path} has {cells[at]!r} in column {columns[at]!r}. Write a finite "
            "number, or leave the cell empty if the value is missing."
        )
    return values


def _labels_rows(header: str, cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if cell.casefold() not in _MISSING]
    is_text = bool(present) and all(_number(cell) is None for cell in present)
    return is_text or header.casefold() in _TIME_HEADERS


def _index(labels: list[str], header: str) -> pd.Index:
    index = pd.Index(labels, name=header or None)
    if "" in labels:
        return index
    try:
        return pd.to_numeric(index)
    except ValueError:
        pass
    try:
        return pd.to_datetime(index, format="ISO8601")
    except ValueError:
        return index


def _in_factor_order(counts: pd.DataFrame, factors: list[Hashable], path: object) -> pd.DataFrame:
    headers = [str(factor) for factor in factors]
    known = set(headers)
    if len(known) < len(headers):
        twice = Counter(headers).most_common(1)[0][0]
        raise ObservationError(f"Two factors of G are both written {twice!r}. Rename one.")
    absent = [header for header in headers if header not in counts.columns]
    for column in counts.columns:
        if column not in known:
            raise ObservationError(
                f"Column {column!r} of {path} is not a factor of the model."
                f"{suggestion(column, absent or headers)}"
            )
    if absent:
        raise ObservationError(
            f"{path} has no column for {listing(absent)}. Add an empty column for a factor that "
            "was never observed."
        )
    return counts[headers].set_axis(pd.Index(factors, tupleize_cols=False), axis="columns")
