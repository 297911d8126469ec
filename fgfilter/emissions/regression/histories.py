"""The law of an autoregression's latest values, where some were not observed.

Given the path of the states it is Gaussian, so it is a mixture with a component for each path.
Paths that differ only in their oldest states are merged into one Gaussian, as in Kim (1994),
"Dynamic linear models with Markov-switching". That keeps the mean and the variance exact.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..laws import Normal
from .laws import Mixture, Regression, carried_back

_MOST_COMPONENTS = 512
"""Merging keeps a mixture to this size, though it always tells the last two states apart."""


class Histories(NamedTuple):
    """For each of n rows, the law of the `order` latest values and the C joint states.

    The H histories run over the states before, with the oldest varying slowest.

    Attributes
    ----------
    weights : (n, H, C), which add up to 1 in each row.
    means, covariances : (n, H, C, order) and (n, H, C, order, order), with the latest value first.
    """

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def before(cls, regression: Regression, regressors: np.ndarray, laws: np.ndarray) -> Histories:
        """Return what the regressors (n, K) of some rows say, with the states' laws a row earlier.

        The start of a sequence is treated as in `RegressionFamily`.
        """
        order = regression.order
        lags = carried_back(regressors[:, :order])
        means = np.repeat(lags[:, None, None], laws.shape[1], axis=2)
        covariances = np.zeros((*means.shape, order))
        if (unknown := np.isnan(lags[:, 0])).any():
            law = regression.long_run(regressors[unknown])
            means[unknown] = law.mean[:, None, :, None]
            covariances[unknown] = law.variance[:, None, :, None, None]
        return cls(laws[:, None].copy(), means, covariances)

    def moved(self, regression: Regression, regressors: np.ndarray, moves: np.ndarray) -> Histories:
        """Return the law a row later, given that row's regressors (n, K) and moves (n, C, C)."""
        count, histories, states = self.weights.shape
        if histories > 1 and histories * states**2 > _MOST_COMPONENTS:
            return self.merged(states).moved(regression, regressors, moves)
        order = regression.order
        weights = (self.weights[..., None] * moves[:, None]).reshape(count, -1, moves.shape[2])
        old_means = self.means.reshape(count, -1, order)
        old_covariances = self.covariances.reshape(count, -1, order, order)
        with_old = regression.lags @ old_covariances

        means = np.empty((*weights.shape, order))
        means[..., 0] = regression.offsets(regressors)[:, None] + old_means @ regression.lags.T
        means[..., 1:] = old_means[:, :, None, :-1]
        covariances = np.empty((*means.shape, order))
        covariances[..., 0, 0] = (with_old * regression.lags).sum(axis=-1) + regression.variances
        covariances[..., 0, 1:] = with_old[..., :-1]
        covariances[..., 1:, 0] = with_old[..., :-1]
        covariances[..., 1:, 1:] = old_covariances[:, :, None, :-1, :-1]
        return Histories(weights, means, covariances)

    def merged(self, oldest: int) -> Histories:
        """Return a law with the same moments, and `oldest` times fewer histories."""
        weights, means, covariances = (
            array.reshape(len(array), oldest, -1, *array.shape[2:]) for array in self
        )
        shares = _shares(weights)[..., None]
        centres = (shares * means).sum(axis=1)
        departures = means - centres[:, None]
        scatter = covariances + departures[..., None] * departures[..., None, :]
        return Histories(weights.sum(axis=1), centres, (shares[..., None] * scatter).sum(axis=1))

    def observing(self, y: float) -> Histories:
        """Return the law given the latest value. That of the latest state stays as it is."""
        variances = self.covariances[..., 0, 0]
        with np.errstate(divide="ignore"):
            logs = np.log(_shares(self.weights))
        logs += Normal(self.means[..., 0], variances).log_density(y)
        shares = _shares(np.exp(logs - logs.max(axis=1, keepdims=True)))
        kalman_gain = self.covariances[..., 0] / variances[..., None]
        return Histories(
            shares * self.weights.sum(axis=1, keepdims=True),
            self.means + kalman_gain * (y - self.means[..., :1]),
            self.covariances - kalman_gain[..., None] * self.covariances[..., :1, :],
        )

    def under(self, laws: np.ndarray) -> Histories:
        """Return the law in which the latest states have these laws (n, C)."""
        return self._replace(weights=_shares(self.weights) * laws[:, None])

    def mixtures(self) -> list[Mixture]:
        """Return each row's law of the latest value, given the latest state."""
        latest = self.means[..., 0].copy(), self.covariances[..., 0, 0].copy()
        return list(map(Mixture, _shares(self.weights), *latest))


def _shares(weights: np.ndarray) -> np.ndarray:
    """Normalise along axis 1. Where there is no weight at all, the shares are equal."""
    totals = weights.sum(axis=1, keepdims=True)
    equal = np.full(weights.shape, 1 / weights.shape[1])
    return np.divide(weights, totals, out=equal, where=totals > 0)
