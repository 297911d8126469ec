"""Carry columns of labels through a reader of numbers."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .grid import Grid
from .numbers import number


def with_numbered_labels(
    body: Grid, header: Sequence[str], names: Collection[str]
) -> tuple[Grid, dict[str, list[str]]]:
    """Put in place of each label of some columns its position among that column's sorted labels.

    Returns the grid, and the labels of each of those columns. Only an empty cell is missing.
    """
    codes = body.codes.copy()
    texts = list(body.texts)
    labels = {}
    for column, name in enumerate(header):
        if name not in names:
            continue
        used, cells = np.unique(codes[:, column], return_inverse=True)
        spelt = [texts[code] for code in used.tolist()]
        labels[name] = sorted(set(spelt) - {""}, key=_numbers_first)
        code_of = {label: len(texts) + at for at, label in enumerate(labels[name])}
        texts += map(str, range(len(code_of)))
        codes[:, column] = np.array([code_of.get(label, 0) for label in spelt])[cells]
    return replace(body, codes=codes, texts=texts), labels


def with_categories(table: pd.DataFrame, labels: dict[str, list[str]]) -> pd.DataFrame:
    """Turn the positions that `with_numbered_labels` gave back into labels."""
    table = table.copy()
    for name in labels.keys() & set(table.columns):
        positions = table[name].fillna(-1).to_numpy(dtype=int)
        table[name] = pd.Categorical.from_codes(positions, labels[name])
    return table


def _numbers_first(label: str) -> tuple[bool, float, str]:
    """Sort 2 before 10, and numbers before words."""
    value = number(label, ".")
    return value is None, value or 0.0, label
