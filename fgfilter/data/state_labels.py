"""Match the labels of a parameter with a variable's states."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import ModelError, listing
from .containers import as_pandas


def is_plain(labels: pd.Index) -> bool:
    """Whether an index is the one that pandas gives to data without labels."""
    unnamed = isinstance(labels, pd.RangeIndex) and labels.name is None
    return unnamed and labels.equals(pd.RangeIndex(len(labels)))


def state_order(labels: pd.Index, states: np.ndarray, what: str) -> np.ndarray:
    """Return where each state lies among some labels. Labels 0 to n - 1 may be positions."""
    given = labels.tolist()
    wanted = states.tolist()
    if len(given) == len(wanted):
        place = {label: at for at, label in enumerate(given)}
        if not is_plain(labels) and place.keys() == set(wanted):
            return np.array([place[state] for state in wanted])
        if given == list(range(len(given))):
            return np.arange(len(given))
    raise ModelError(
        f"{what} has the labels {listing(given, 12)}, but the states are {listing(wanted, 12)}. "
        "Label it with each state once, as with reindex, or give an array in the states' order."
    )


def in_state_order(value: Any, states: np.ndarray, what: str) -> Any:
    """Return a law or a matrix in the order of the states, if it has labels."""
    table = as_pandas(value)
    if not isinstance(table, pd.Series | pd.DataFrame):
        return table
    if table.shape != (len(states),) * table.ndim and all(map(is_plain, table.axes)):
        # It has no labels to blame, so the caller's check of its shape gives the better error.
        return table
    orders = [state_order(axis, states, what) for axis in table.axes]
    return table.to_numpy()[np.ix_(*orders)]
