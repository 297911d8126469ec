"""Transitions that depend on covariates."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.containers import as_pandas
from ..errors import ModelError, kind_of
from .contract import Declared, Kind, OwnKind
from .logits import read_logits


@dataclass(frozen=True, eq=False, repr=False)
class Logit(OwnKind):
    """A variable's `transition`, whose odds depend on covariates.

    The move into row t has P(i, j) proportional to
    ``matrix[i, j] * exp(sum of coefficients[c][i, j] * covariates[c][t])``. Every call that takes
    `y` then needs those covariates.

    Parameters
    ----------
    matrix : array_like of shape (L, L), or None
        The transition matrix where every covariate is 0, so centre those that lie far from there.
        Its zeros stay zero. `fit` starts None from a sticky matrix.
    coefficients : mapping
        For each column of ``covariates=`` that drives the chain, an array (L, L) with a zero
        diagonal, or None for `fit` to learn it from 0. An entry is the change, for one unit of the
        covariate, in the log odds of moving from i to j against staying at i. These columns have no
        part in the gain. For a categorical column, `fit` learns an array for each level but its
        first, named as in "sky=rain vs clear".

    Attributes
    ----------
    matrix : ndarray, DataFrame or None
        A copy of the argument. A DataFrame is matched to the states by its labels.
    coefficients : dict
        A copy of each covariate's array or DataFrame, or None.

    Raises
    ------
    ModelError
        If there is no covariate, or an array is not square and finite.

    See Also
    --------
    fgfilter.fit : Learns both parameters, for one chain or for all that share a `tie`.
    fgfilter.Gain : Covariates that multiply the emissions' means.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> slows = fg.Logit([[0.9, 0.1], [0.5, 0.5]], {"rain": [[0, 2.0], [0, 0]]})
    >>> G = nx.Graph([("road", "delay")])
    >>> G.add_node("road", states=2, transition=slows, initial=[1, 0])
    >>> G.add_node("delay", emission=fg.Gaussian(5.0, 1.0))
    >>> fg.filter(G, {"delay": [None]}, covariates={"rain": [1.0]})["road"].round(2)
          0     1
    0  0.55  0.45
    """

    matrix: Any
    coefficients: Mapping[Hashable, Any]

    _tag = "$logit"

    def __post_init__(self) -> None:
        if not isinstance(self.coefficients, Mapping) or not self.coefficients:
            raise ModelError(
                "The coefficients of a Logit map each of one or more covariates to an array or to "
                f"None, as in {{'rain': None}}, but they are {kind_of(self.coefficients)}."
            )
        checked = {
            name: square(value, f"coefficients of {name!r} of a Logit")
            for name, value in self.coefficients.items()
        }
        object.__setattr__(self, "coefficients", checked)
        object.__setattr__(self, "matrix", square(self.matrix, "matrix of a Logit"))

    def __repr__(self) -> str:
        given = {name: listed(value) for name, value in self.coefficients.items()}
        return f"Logit({listed(self.matrix)}, {given})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Logit):
            return NotImplemented
        return self._plain() == other._plain()

    @staticmethod
    def _read(declared: Declared) -> Kind:
        return read_logits(declared, Logit)

    def _with_arrays(self, change: Callable[[Any], Any]) -> Logit:
        coefficients = {name: change(slopes) for name, slopes in self.coefficients.items()}
        return Logit(change(self.matrix), coefficients)

    def _further_arrays(self) -> dict[Hashable, Any]:
        return dict(self.coefficients)

    def _plain(self) -> tuple[Any, ...]:
        return listed(self.matrix), {name: listed(v) for name, v in self.coefficients.items()}


def listed(value: Any) -> Any:
    """Return a square table, or None, as plain data to show and to compare."""
    if isinstance(value, pd.DataFrame):
        return value.to_dict("index")
    return None if value is None else value.tolist()


def square(value: Any, what: str) -> Any:
    """Return a copy of a square table of finite numbers, with its labels if it has any."""
    if value is None:
        return None
    table = as_pandas(value)
    try:
        array = np.array(table, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not np.isfinite(array).all():
        raise ModelError(f"The {what} must be an L by L array of finite numbers, not {value!r}.")
    array.flags.writeable = False
    labelled = isinstance(table, pd.DataFrame)
    return pd.DataFrame(array.copy(), table.index, table.columns) if labelled else array
