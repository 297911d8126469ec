"""Parameters whose rows are labelled with the joint states of a factor's variables."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.state_labels import state_order
from ..errors import ModelError

Labelled = pd.Series | pd.DataFrame


def cube(table: Any, what: str) -> np.ndarray:
    """Return a table with an axis for each level of its index, and then one for any columns.

    Each axis has its labels in the order in which they first appear. An array is returned as it is.
    """
    if not isinstance(table, Labelled):
        return np.asarray(table)
    levels = _levels(table)
    shape = [len(labels) for labels in levels]
    if not table.index.is_unique or len(table) != np.prod(shape):
        raise ModelError(f"{what} must have one row for each combination of states.")
    if len(levels) > 1:
        table = table.reindex(pd.MultiIndex.from_product(levels))
    return table.to_numpy().reshape(*shape, *table.shape[1:])


def in_scope_order(table: Any, names: Sequence[Hashable]) -> Any:
    """Return a table with its levels in the variables' order, if they are named after them."""
    levels = list(table.index.names) if isinstance(table, Labelled) else []
    if levels != list(names) and len(levels) == len(names) and set(levels) == set(names):
        return table.reorder_levels([levels.index(name) for name in names])
    return table


def by_states(
    table: Any, names: Sequence[Hashable], states: Sequence[np.ndarray], what: str
) -> np.ndarray:
    """Return the `cube` of a labelled table, with each axis in the order of a variable's states."""
    if len(levels := _levels(table)) != len(names):
        raise ModelError(
            f"{what} has {len(levels)} level(s) in its index, but it needs one for each of the "
            f"variables {list(names)}."
        )
    orders = [
        state_order(labels, values, f"{what}'s axis for variable {name!r}")
        for name, values, labels in zip(names, states, levels, strict=True)
    ]
    return cube(table, what)[np.ix_(*orders)]


def _levels(table: Any) -> list[pd.Index]:
    return [table.index.get_level_values(at).unique() for at in range(table.index.nlevels)]
