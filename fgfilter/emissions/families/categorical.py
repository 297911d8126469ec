"""The categorical family."""

from __future__ import annotations

from collections.abc import Hashable, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ...data.containers import as_pandas
from ...data.state_labels import is_plain
from ...errors import ModelError
from ..joint_labels import by_states, cube, in_scope_order
from ..laws import is_count
from ..values import ValueEmission, finite_array, positions

_TABLE = "The table of Categorical"
_TOLERANCE = 1e-6
_MOST_CATEGORIES = 100_000
"""The most that are read off the data. More suggests identifiers or measurements."""


@dataclass(frozen=True, eq=False)
class Categorical(ValueEmission):
    """A category, with a row of probabilities for each joint state.

    The observation y is one of 0, ..., K - 1, and has probability ``table[x_1, ..., x_k, y]``. Each
    x is the position of a state among its variable's `states`, so the states may be labels.

    Parameters
    ----------
    table : array_like of shape (L_1, ..., L_k, K) or DataFrame, optional
        An axis for each variable, in the order of the scope, then one that sums to 1. If None,
        `fit` starts it from the data, with categories up to the largest that it sees. The rows of a
        DataFrame are matched to the states by label, with a level of the index for each variable,
        in the order of the scope or named after them. Columns that are labelled with whole numbers
        are those categories.

    Attributes
    ----------
    table : ndarray, DataFrame or None
        A copy of the argument, which is a DataFrame only if its rows have labels.

    Raises
    ------
    ModelError
        If the table has under two axes, or a row is not probabilities that sum to 1.

    See Also
    --------
    fgfilter.StatePoisson : Counts, with a rate for each joint state.
    fgfilter.StateGaussian : Numbers or vectors, with a mean for each joint state.

    Notes
    -----
    In `fit` a zero stays zero. Each row shares `prior` evenly among its other entries, so a
    category that the training data lacks stays possible. This family takes no gain.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("pump", "alarm")])
    >>> G.add_node("pump", states=["sound", "worn"], transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("alarm", emission=fg.Categorical([[0.9, 0.1], [0.3, 0.7]]))
    >>> fg.filter(G, {"alarm": [1]}).marginals.round(3).tolist()
    [[[0.125, 0.875]]]
    """

    table: Any = None

    discrete = True
    _indexed = True

    def __post_init__(self) -> None:
        if self.table is None:
            return
        frame = _frame(self.table)
        table = finite_array(self.table if frame is None else cube(frame, _TABLE), _TABLE)
        if table.ndim < 2:
            raise ModelError(
                "The table of Categorical needs an axis for each variable and a last one for the "
                f"categories, but it has shape {table.shape}."
            )
        wrong = (table < 0).any(axis=-1) | (np.abs(table.sum(axis=-1) - 1) > _TOLERANCE)
        if wrong.any():
            row = np.argwhere(wrong)[0].tolist()
            raise ModelError(
                f"Row {row} of the table of Categorical is {table[tuple(row)].tolist()}. Along the "
                "last axis the table must hold probabilities that sum to 1."
            )
        # Labels are kept until the emission meets a factor, whose states they are matched with.
        labelled = frame is not None and not is_plain(frame.index)
        object.__setattr__(self, "table", frame if labelled else table)

    @cached_property
    def _array(self) -> np.ndarray:
        return cube(self.table, _TABLE)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"table": self.table}

    def __call__(self, y: Any, *x: Any) -> Any:
        cell = self._cell(x)
        y = np.asarray(y, dtype=float)
        known = is_count(y) & (y < self._array.shape[-1])
        chances = self._array[(*cell, np.where(known, y, 0).astype(np.intp))]
        with np.errstate(divide="ignore"):
            return np.log(chances * known)

    def mean(self, *x: Any) -> Any:
        cell = self._cell(x)
        return self._array[cell] @ np.arange(self._array.shape[-1])

    def cdf(self, y: Any, *x: Any) -> Any:
        cell = self._cell(x)
        y = np.asarray(y, dtype=float)
        last = np.clip(y, 0, self._array.shape[-1] - 1).astype(np.intp)
        return self._cumulative()[(*cell, last)] * (y >= 0)

    def sample(self, rng: np.random.Generator, *x: Any) -> Any:
        cell = self._cell(x)
        cumulative = self._cumulative()[cell]
        return (cumulative <= rng.random((*cumulative.shape[:-1], 1))).sum(axis=-1)

    def start(self, y: np.ndarray, *x: Any) -> Self:
        if self.table is not None:
            return self
        if not len(y):
            raise ModelError("With no observations the categories are unknown. Give a table.")
        shares = np.bincount(y.ravel().astype(np.intp)) + 1.0
        shares /= shares.sum()
        # EM never parts equal rows, so later states lean to later categories, and each variable
        # by another amount.
        lean = sum((at[0] / max(at.size - 1, 1) - 0.5) / (1 + v) for v, at in enumerate(x))
        ranks = np.cumsum(shares) - shares / 2 - 0.5
        return self._normalised(shares * np.exp(4 * np.multiply.outer(lean, ranks)))

    def randomise(self, rng: np.random.Generator, fixed: Set[str]) -> Self:
        return self._normalised(rng.exponential(size=self._array.shape) * (self._array > 0))

    def statistics(self, y: np.ndarray, weights: np.ndarray, *x: Any) -> np.ndarray:
        counts = np.zeros((self._array.shape[-1], *weights.shape[1:]))
        np.add.at(counts, y.ravel().astype(np.intp), weights)
        return np.moveaxis(counts, 0, -1)

    def update(self, statistics: np.ndarray, fixed: Set[str], prior: float) -> Self:
        possible = (self._array > 0) | (statistics > 0)
        counts = statistics + prior * possible / possible.sum(axis=-1, keepdims=True)
        visited = statistics.sum(axis=-1, keepdims=True) > 0
        return self._normalised(np.where(visited, counts, self._array))

    def degrees_of_freedom(self, fixed: Set[str]) -> int:
        return 0 if fixed else int((np.count_nonzero(self._array, axis=-1) - 1).sum())

    def _arguments(self) -> dict[str, Any]:
        return self.parameters

    @property
    def _observed_shape(self) -> tuple[int, ...]:
        return ()

    @property
    def _entry_shape(self) -> tuple[int, ...]:
        return self._array.shape[-1:]

    def _for_scope(self, names: Sequence[Hashable], sizes: tuple[int, ...]) -> Self:
        if (table := in_scope_order(self.table, names)) is not self.table:
            return replace(self, table=table)._for_scope(names, sizes)
        if self.table is not None and self._array.shape[:-1] != sizes:
            raise ModelError(
                f"The table has shape {self._array.shape}, but variables {list(names)} have "
                f"{sizes} states, so it must be ({', '.join(map(str, sizes))}, categories)."
            )
        return self

    def _for_states(self, names: Sequence[Hashable], states: Sequence[np.ndarray]) -> Self:
        if not isinstance(self.table, pd.DataFrame):
            return self
        return replace(self, table=by_states(self.table, names, states, "The table"))

    def _refusal(self, y: np.ndarray) -> tuple[np.ndarray, str]:
        size = _MOST_CATEGORIES if self.table is None else self._array.shape[-1]
        return ~(is_count(y) & (y < size)), f"a category: a whole number from 0 to {size - 1}"

    def _structural_zeros(self) -> np.ndarray | None:
        return None if self.table is None else self._array == 0

    def _cell(self, x: tuple[Any, ...]) -> tuple[np.ndarray, ...]:
        self._require_parameters()
        return positions(x, self._array.shape[:-1])

    def _cumulative(self) -> np.ndarray:
        cumulative = self._array.cumsum(axis=-1)
        return cumulative / cumulative[..., -1:]

    def _normalised(self, weights: np.ndarray) -> Self:
        return replace(self, table=weights / weights.sum(axis=-1, keepdims=True))


def _frame(given: Any) -> pd.DataFrame | None:
    """Return a copy of a labelled table with its categories in order, or None for an array."""
    if getattr(given, "ndim", 0) > 2 and getattr(given, "indexes", None):
        rows = given.to_series()
        given = rows.unstack().reindex(rows.index.droplevel(-1).unique())
    if not isinstance(frame := as_pandas(given), pd.DataFrame):
        return None
    finite_array(frame, _TABLE)
    frame, columns = frame.astype(float).copy(), frame.columns
    if columns.dtype.kind in "biuf" and columns.is_unique:
        numbers = columns.to_numpy(float)
        if (is_count(numbers) & (numbers < _MOST_CATEGORIES)).all():
            frame.columns = numbers.astype(int)
            return frame.reindex(columns=range(int(numbers.max()) + 1), fill_value=0.0)
    return frame
