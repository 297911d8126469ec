"""One factor's regressions as arrays, and the laws that they give its observations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..laws import Normal
from ..laws.quantiles import quantile


class Regression(NamedTuple):
    """A linear regression for each of C joint states.

    Attributes
    ----------
    coefficients : (C, 1 + K) the intercept, those of the `order` lags, then the covariates'.
    variances : (C,) of the noise.
    """

    coefficients: np.ndarray
    variances: np.ndarray
    order: int

    @property
    def lags(self) -> np.ndarray:
        """The coefficients (C, order) of the earlier values."""
        return self.coefficients[:, 1 : 1 + self.order]

    def means(self, regressors: np.ndarray) -> np.ndarray:
        """Return the mean (T, C) in each state, given regressors (T, K)."""
        return self.coefficients[:, 0] + regressors @ self.coefficients[:, 1:].T

    def offsets(self, regressors: np.ndarray) -> np.ndarray:
        """Return the part of the means (T, C) that does not come from earlier values."""
        slopes = self.coefficients[:, 1 + self.order :]
        return self.coefficients[:, 0] + regressors[:, self.order :] @ slopes.T

    def growth(self) -> np.ndarray:
        """Return by what factor (C,) a disturbance grows in each row, in the long run."""
        return np.abs(np.linalg.eigvals(self._companions())).max(axis=1)

    def long_run(self, regressors: np.ndarray) -> Normal:
        """Return the law (T, C) that a long stay in each state would lead to.

        A state that has no such law gives that of one step from 0.
        """
        from scipy.linalg import solve_discrete_lyapunov

        offsets = self.offsets(regressors)
        variances = self.variances.copy()
        noise = np.zeros((self.order, self.order))
        noise[0, 0] = 1.0
        companions = self._companions()
        for state in np.flatnonzero(self.growth() < 1 - UNIT_ROOT):
            offsets[:, state] /= 1 - self.lags[state].sum()
            variances[state] *= solve_discrete_lyapunov(companions[state], noise)[0, 0]
        return Normal(offsets, np.broadcast_to(variances, offsets.shape))

    def _companions(self) -> np.ndarray:
        companions = np.tile(np.eye(self.order, k=-1), (len(self.variances), 1, 1))
        companions[:, 0] = self.lags
        return companions


UNIT_ROOT = 1e-5
"""A growth this near to 1 is taken as 1, since a repeated root is computed no more exactly."""


def carried_back(lags: np.ndarray) -> np.ndarray:
    """Return lags (..., order) in which each that is unknown repeats the next later one."""
    lags = lags.copy()
    for lag in range(1, lags.shape[-1]):
        lags[..., lag] = np.where(np.isnan(lags[..., lag]), lags[..., lag - 1], lags[..., lag])
    return lags


class Mixture(NamedTuple):
    """The law of an observation in each of C states, as H Gaussians: each array is (..., H, C).

    The weights add up to 1 in each state.
    """

    weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    def log_density(self, y: np.ndarray) -> np.ndarray:
        """Return the log density (n, C) of a value for each of n mixtures."""
        logs = Normal(self.means, self.variances).log_density(y[:, None, None])
        with np.errstate(divide="ignore"):
            return np.logaddexp.reduce(logs + np.log(self.weights), axis=1)


class MixturePredictive(NamedTuple):
    """The `Predictive` of one factor.

    Attributes
    ----------
    laws : (T, C) over its joint states.
    parts : the numbers of some rows, with their mixtures. Each row is in one part.
    """

    factors: np.ndarray
    laws: np.ndarray
    parts: list[tuple[np.ndarray, Mixture]]

    def mean(self) -> np.ndarray:
        """Return the mean (T, 1) of each observation."""
        means = np.empty((len(self.laws), 1))
        for times, mixture in self.parts:
            means[times, 0] = self._average(times, mixture, mixture.means)
        return means

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probability of `y` or less."""
        below = np.empty((len(self.laws), 1))
        for times, mixture in self.parts:
            each = Normal(mixture.means, mixture.variances).cdf(y[times].reshape(-1, 1, 1))
            below[times, 0] = self._average(times, mixture, each)
        return below

    def quantile(self, level: float) -> np.ndarray:
        """Return the least y with ``cdf(y) >= level``."""
        # Rounded weights may add up to less than a level that is next to 1.
        reachable = np.minimum(level, self.cdf(np.full((len(self.laws), 1), np.inf)))
        return quantile(self.cdf, reachable, self.mean(), False)

    def _average(self, times: np.ndarray, mixture: Mixture, values: np.ndarray) -> np.ndarray:
        return np.einsum("tc,thc,thc->t", self.laws[times], mixture.weights, values)
