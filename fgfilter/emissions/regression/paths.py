"""`Histories` for a factor whose states make no Markov chain by themselves.

Where a variable has parents or durations, its next state depends on more than the factor's states.
So the histories are drawn paths of all that it depends on, with a Gaussian for the values on each:
the mixture Kalman filter of Chen and Liu (2000).
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from .histories import Histories
from .laws import Mixture, Regression

PATHS = 2000
"""So many paths are drawn."""

_COMPONENTS = 250
"""A row's law keeps so many Gaussians for each state, which bounds the memory of long tables."""

_RAKINGS = 3
"""So many times are the weights fitted to each law in turn, as one fit disturbs the others."""


class Paths(NamedTuple):
    """Drawn paths up to one row, of K variables. The factor's own come first.

    Attributes
    ----------
    histories : (1, PATHS, C). A path has its weight in the joint state that it drew. It has a
        Gaussian for every state, to serve one that the filter finds and no path drew.
    variables : their names.
    states, rows_left : (PATHS, K) as in `Visits`.
    """

    histories: Histories
    variables: list[Hashable]
    states: np.ndarray
    rows_left: np.ndarray

    def of(self, variables: list[Hashable]) -> Paths | None:
        """Return the paths of a scenario's variables, or None if they lack one."""
        if variables == self.variables:
            return self
        if not set(variables) <= set(self.variables):
            return None
        columns = [self.variables.index(name) for name in variables]
        return Paths(self.histories, variables, self.states[:, columns], self.rows_left[:, columns])

    def observing(self, y: float) -> Paths:
        """Return the law given the latest value. That of the latest state stays as it is."""
        return self._replace(histories=self.histories.observing(y))

    def under(self, law: np.ndarray, of_others: Mapping[int, np.ndarray]) -> Paths:
        """Weigh the paths to fit a law (1, C) of the joint state, and the laws of some columns."""
        histories = self.histories
        for _ in range(_RAKINGS):
            for column, wanted in of_others.items():
                states = self.states[:, column]
                drawn = np.bincount(states, histories.weights[0].sum(axis=1), len(wanted))
                ratios = np.divide(wanted, drawn, out=np.zeros(len(wanted)), where=drawn > 1e-300)
                if ratios.any():
                    histories = histories._replace(weights=histories.weights * ratios[states, None])
            histories = histories.under(law)
        return self._replace(histories=histories)

    def mixtures(self) -> list[Mixture]:
        """Return the law of the latest value in each state, from paths spread evenly by mean."""
        (whole,) = self.histories.mixtures()
        kept = np.empty((_COMPONENTS, whole.means.shape[1]), dtype=int)
        for state, means in enumerate(whole.means.T):
            ranked = np.lexsort((whole.variances[:, state], means))
            kept[:, state] = ranked[spread_evenly(whole.weights[ranked, state], _COMPONENTS, 0.5)]
        means = np.take_along_axis(whole.means, kept, axis=0)
        variances = np.take_along_axis(whole.variances, kept, axis=0)
        return [Mixture(np.full(kept.shape, 1 / _COMPONENTS), means, variances)]


def spread_evenly(weights: np.ndarray, count: int, offset: float) -> np.ndarray:
    """Choose places in proportion to their weights, at even steps from an offset below 1."""
    bounds = weights.cumsum()
    return bounds[:-1].searchsorted((np.arange(count) + offset) / count * bounds[-1], "right")


def resampled(histories: Histories, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Choose the history and the latest joint state from which each path goes on."""
    weights = histories.weights[0].T
    cells, chosen = np.divmod(spread_evenly(weights.ravel(), PATHS, rng.random()), weights.shape[1])
    return chosen, cells


def extended(
    histories: Histories,
    chosen: tuple[np.ndarray, np.ndarray],
    cells: np.ndarray,
    regression: Regression,
    regressors: np.ndarray,
) -> Histories:
    """Move the `resampled` histories into a row, in which each has drawn one of the `cells`."""
    means = histories.means[0][chosen][:, None, None]
    covariances = histories.covariances[0][chosen][:, None, None]
    each = Histories(np.full((PATHS, 1, 1), 1 / PATHS), means, covariances)
    moves = np.eye(len(regression.variances))[cells, None]
    return Histories(*(array.swapaxes(0, 1) for array in each.moved(regression, regressors, moves)))
