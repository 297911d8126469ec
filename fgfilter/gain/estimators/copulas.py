"""Estimate a `Copula` from errors of prediction.

The errors are taken in their own units, so a busy hour counts for more than a quiet one, as it
does in a total.
"""

from __future__ import annotations

import numpy as np

from ..dependence import Copula

_RANK = 8
"""The most series that the factors share."""

_KEPT_SHARE = 0.99
"""The largest errors of a factor are cut to this quantile, so that no single one decides."""

_POOLED_WINDOWS = 10
"""In a factor's own autocorrelation, that of all factors counts as this many windows."""


def learn_copula(errors: np.ndarray) -> Copula:
    """Return the copula of errors (W, H, F) in W windows of H rows, with 0 where there is none."""
    windows, length, factors = errors.shape
    scaled = _standardised(errors.reshape(-1, factors))
    directions = _principal_directions(scaled)
    shared = scaled @ directions
    unshared = scaled - shared @ directions.T

    loadings = directions * np.sqrt(np.mean(shared**2, axis=0))
    variances = (loadings**2).sum(axis=1) + np.mean(unshared**2, axis=0)
    loadings /= np.sqrt(np.where(variances > 0, variances, 1.0))[:, None]

    of_shared = _autocorrelations(shared.reshape(windows, length, -1), 0)
    of_unshared = _autocorrelations(unshared.reshape(errors.shape), _POOLED_WINDOWS / windows)
    lasting, persistence = _autoregressions(np.hstack([of_shared, of_unshared]))
    return Copula(np.clip(loadings, -1, 1), lasting, persistence)


def _standardised(errors: np.ndarray) -> np.ndarray:
    """Return errors (N, F) without their extremes, and with a mean square of 1 or 0.

    They are not centred: a bias is an error that lasts, and it adds up in a total.
    """
    sizes = np.sort(np.abs(errors), axis=0)
    cut = ((1 - _KEPT_SHARE) * np.count_nonzero(sizes, axis=0)).astype(int)
    limits = sizes[-1 - cut, np.arange(errors.shape[1])]
    clipped = np.clip(errors, -limits, limits) / np.where(limits > 0, limits, 1.0)
    spreads = np.sqrt(np.mean(clipped**2, axis=0))
    return clipped / np.where(spreads > 0, spreads, 1.0)


def _principal_directions(scaled: np.ndarray) -> np.ndarray:
    """Return the leading directions (F, R) by subspace iteration, which is linear in F."""
    basis = np.random.default_rng(0).standard_normal((scaled.shape[1], 2 * _RANK))
    for _ in range(4):
        basis = np.linalg.qr(scaled.T @ (scaled @ basis))[0]
    projected = scaled @ basis
    directions = basis @ np.linalg.eigh(projected.T @ projected)[1][:, ::-1][:, :_RANK]
    return directions * np.where(directions.sum(axis=0) < 0, -1, 1)


def _autocorrelations(series: np.ndarray, pooling: float) -> np.ndarray:
    """Return the correlation (H, S) at each lag within windows (W, H, S), whatever their scale.

    For normal x and y with correlation r, E[xy] / E|xy| is r over 2/pi (sqrt(1 - r^2) + r asin r).
    Unlike Pearson's ratio, this is not lowered where a busy row is paired with a quiet or missing
    one. The mean over all the series is added to each with the weight `pooling`.
    """
    length = series.shape[1]

    def lagged_products(values: np.ndarray) -> np.ndarray:
        power = (np.abs(np.fft.rfft(values, 2 * length, axis=1)) ** 2).sum(axis=0)
        products = np.fft.irfft(power, axis=0)[:length]
        return products + pooling * products.mean(axis=1, keepdims=True)

    # The small term leaves no correlation in a series that holds only rounding errors.
    ratios = lagged_products(series) / (lagged_products(np.abs(series)) + 1e-6)
    grid = np.linspace(-1, 1, 201)
    expected = grid * np.pi / 2 / (np.sqrt(1 - grid**2) + grid * np.arcsin(grid))
    return np.interp(ratios, expected, grid)


def _autoregressions(correlations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lasting share and the persistence (S,) that best give the variances of sums.

    The sums are of 2 rows up to a whole window. The fit is by least squares on the logarithms.
    """
    length = len(correlations)
    lags = np.arange(1, length)
    spans = np.geomspace(2, max(length, 2), 6)
    # The variance of a sum of m rows is m (1 + 2 sum((1 - lag / m) correlation(lag))).
    weights = 2 * np.maximum(1 - lags / spans[:, None], 0)
    seen = np.log(np.maximum(1 + weights @ correlations[1:], 1.0))

    time_scales = np.geomspace(0.5, 8 * length, 24)
    grids = np.meshgrid(np.linspace(0, 1, 41) ** 2, np.exp(-1 / time_scales))
    lasting, persistence = (grid.ravel() for grid in grids)
    implied = np.log1p(weights @ (lasting * persistence ** lags[:, None]))
    best = ((implied**2).sum(axis=0) - 2 * seen.T @ implied).argmin(axis=1)
    return lasting[best], persistence[best]
