"""Transitions that say how long a state lasts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..data.state_labels import is_plain
from ..errors import ModelError, described
from .contract import Declared, Kind, OwnKind
from .durations import read_durations
from .logit import listed, square


@dataclass(frozen=True, eq=False, repr=False)
class SemiMarkov(OwnKind):
    """A variable's `transition`, with a law for how long each state lasts.

    A visit to a state lasts a number of rows drawn from its `durations`, and then the chain moves
    to another state by `matrix`. At X_0 the time left in the visit has its long-run law. Every
    method can run it, and a call that names none uses "auto".

    Parameters
    ----------
    matrix : array_like of shape (L, L), or None
        Where a visit leads, so its diagonal is 0. `fit` starts None with every other state alike.
    durations : sequence, mapping or int
        ``durations[i][d - 1]`` is the probability that a visit to state i lasts d rows. The laws
        may differ in length, and a mapping or a DataFrame names their states. A whole number, in
        place of one law or of them all, is the longest visit, and `fit` learns a smooth law up to
        it. A law that is written out is learnt entry by entry, and keeps its zeros.

    Attributes
    ----------
    matrix : ndarray, DataFrame or None
        A copy of the argument. A DataFrame is matched to the states by its labels.
    durations : ndarray, list, dict or int
        A copy of the argument: one array (L, D) if it lists laws of one length.

    Raises
    ------
    ModelError
        If the matrix is not square and finite, or a law is not a list of numbers.

    See Also
    --------
    fgfilter.fit : Learns both parameters, unless `fixed` names "matrix" or "durations".
    fgfilter.Logit : Transitions that depend on covariates.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> cycle = fg.SemiMarkov([[0, 1], [1, 0]], [[0, 0, 1], [0.5, 0.5]])
    >>> G = nx.Graph([("fridge", "meter")])
    >>> G.add_node("fridge", states=["off", "on"], transition=cycle, initial="stationary")
    >>> G.add_node("meter", emission=fg.StateGaussian([0.0, 4.0], [1.0, 1.0]))
    >>> fg.decode(G, {"meter": [4.1, 0.2, 2.6, -0.3, 3.8]})["fridge"].tolist()
    ['on', 'off', 'off', 'off', 'on']
    """

    matrix: Any
    durations: Any

    _tag = "$semi_markov"

    def __post_init__(self) -> None:
        object.__setattr__(self, "matrix", square(self.matrix, "matrix of a SemiMarkov"))
        object.__setattr__(self, "durations", _copied(self.durations))

    def __repr__(self) -> str:
        return "SemiMarkov({}, {})".format(*self._plain())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SemiMarkov) and self._plain() == other._plain()

    @staticmethod
    def _read(declared: Declared) -> Kind:
        return read_durations(declared, SemiMarkov)

    def _with_arrays(self, change: Callable[[Any], Any]) -> SemiMarkov:
        return replace(self, matrix=change(self.matrix))

    def _starting_matrix(self, size: int) -> Any:
        if self.matrix is not None or size == 1:
            return self.matrix
        return (1 - np.eye(size)) / (size - 1)

    def _plain(self) -> tuple[Any, Any]:
        durations = self.durations
        if isinstance(durations, dict):
            durations = {state: np.asarray(law).tolist() for state, law in durations.items()}
        elif not isinstance(durations, int):
            durations = [np.asarray(law).tolist() for law in durations]
        return listed(self.matrix), durations


def _copied(durations: Any) -> Any:
    """Return the durations as a whole number, or as a law or a whole number for each state."""
    if isinstance(durations, pd.DataFrame | pd.Series):
        labels = durations.index
        laws = durations.to_numpy()
        durations = laws if is_plain(labels) else dict(zip(labels.tolist(), laws, strict=True))
    if isinstance(durations, Mapping):
        return {state: _law(law) for state, law in durations.items()}
    if isinstance(durations, str) or not isinstance(durations, Iterable):
        return _law(durations)
    laws = [_law(law) for law in durations]
    if len({np.shape(law) for law in laws}) == 1 and np.ndim(laws[0]):
        laws = np.array(laws)
        laws.flags.writeable = False
    return laws


def _law(given: Any) -> Any:
    if isinstance(given, Integral) and not isinstance(given, bool):
        return int(given)
    try:
        law = np.array(given, dtype=float)
    except (TypeError, ValueError):
        law = np.empty(())
    if law.ndim != 1:
        raise ModelError(
            "The durations of a SemiMarkov hold, for each state, the probabilities that a visit "
            "lasts 1, 2, ... rows, or the longest visit as a whole number, not "
            f"{described(given)}."
        )
    law.flags.writeable = False
    return law
