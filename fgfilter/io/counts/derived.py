"""Notice columns of a wide table that are not counts of their own: totals and flags."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from ...errors import listing
from ..tables.words import words

_FLAG = re.compile(r"(?:.* )?(?:status|flags?|quality|valid|validity|imputed|qc)")
_MOST_ROWS = 2000
_MOST_COLUMNS = 2000
_MOST_MATCHES = 1000
"""Constant or nearly empty columns match one another by the million."""
_MOST_STRIDE = 3
"""The parts of a total may be every second or third column, as entries among exits are."""


def derived_columns(counts: pd.DataFrame, source: str) -> list[str]:
    """Return a warning if a column is the sum of others, or is headed as a flag."""
    names = [str(name) for name in counts.columns]
    findings = []
    if total := _total(counts.to_numpy()[:_MOST_ROWS, :_MOST_COLUMNS]):
        column, parts = total
        findings.append(f"{names[column]!r} is the sum of {listing(names[at] for at in parts)}")
    flags = [name for name in names if _FLAG.fullmatch(words(name))]
    if 0 < len(flags) < len(names):
        findings.append(f"{listing(flags)} may hold flags and not counts")
    if not findings:
        return []
    return [
        f"In {source}, {', and '.join(findings)}. Every column is read as counts of its own. "
        "Choose the ones to read with columns=."
    ]


def _total(values: np.ndarray) -> tuple[int, list[int]] | None:
    """Return a column that is the sum of some others in every row, with those others."""
    columns = np.flatnonzero((values > 0).any(axis=0))
    if len(columns) < 3:
        return None
    values = values[:, columns]
    # The more columns there are, the more rows it takes to rule out a coincidence.
    least_rows = max(3, round(2 * math.log2(len(columns))))
    complete = ~np.isnan(values).any(axis=1)
    if complete.sum() >= least_rows:
        values = values[complete]
    thousandths = np.round(1000 * np.nan_to_num(values).clip(-1e15, 1e15)).astype(np.int64)
    # Each column's fingerprint is a weighted sum of its rows, which may wrap around. So the
    # fingerprint of a total is the sum of those of its parts.
    weights = np.random.default_rng(0).integers(2**62, size=len(values))
    for total, parts in islice(_matching_sums(weights @ thousandths), _MOST_MATCHES):
        shared = (thousandths[:, parts] != 0).sum(axis=1) > 1
        telling = np.unique(thousandths[np.ix_(shared, parts)], axis=0)
        if total not in parts and len(telling) >= least_rows:
            return int(columns[total]), columns[parts].tolist()
    return None


def _matching_sums(prints: np.ndarray) -> Iterator[tuple[int, list[int]]]:
    """Yield each column whose fingerprint is that of two others, of a run, or of all the rest."""
    size = len(prints)
    column_of = {value: at for at, value in enumerate(prints.tolist())}
    distinct = pd.Index(list(column_of))

    def matches(sums: np.ndarray) -> Iterator[tuple[int, int]]:
        for at in np.flatnonzero(distinct.get_indexer(sums) >= 0).tolist():
            yield column_of[int(sums[at])], at

    for total in np.flatnonzero(2 * prints == prints.sum()).tolist():
        yield total, [at for at in range(size) if at != total]
    for first in range(size):
        for total, later in matches(prints[first] + prints[first + 1 :]):
            yield total, [first, first + 1 + later]
        for stride in range(1, _MOST_STRIDE + 1):
            for total, more in matches(np.cumsum(prints[first::stride])[2:]):
                yield total, list(range(first, size, stride))[: more + 3]
