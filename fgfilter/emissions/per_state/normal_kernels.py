"""Compiled tables and statistics of normal laws with a mean and a covariance for each state.

For n factors, C joint states and d components, `means` is (n, C, d) and `covariances` (n, C, d, d).
If `diagonal`, the entries off the diagonals are 0. `work` is scratch space (d + 1, d).
"""

from __future__ import annotations

import math

import numpy as np

from ...runtime.jit import compiled
from ..stacks import Places

_LOG_TWO_PI = math.log(2 * math.pi)


@compiled
def _count_present(y: np.ndarray, row: int, column: int, width: int) -> int:
    present = 0
    for i in range(width if column >= 0 else 0):
        present += not math.isnan(y[row, column + i])
    return present


@compiled
def _condition(
    y: np.ndarray, mean: np.ndarray, gain: float, covariance: np.ndarray, work: np.ndarray
) -> float:
    """Return the log density of the components that are present, by eliminating each in turn.

    This leaves the law of the missing ones given those: their covariance in ``work[:d]``, which is
    0 elsewhere, and the expected residual of every component in ``work[d]``.
    """
    width = len(mean)
    log = 0.0
    expected = work[width]
    for i in range(width):
        expected[i] = 0.0
        for j in range(width):
            work[i, j] = covariance[i, j]
    for k in range(width):
        if math.isnan(y[k]):
            continue
        surprise = y[k] - gain * mean[k] - expected[k]
        variance = work[k, k]
        log -= 0.5 * (_LOG_TWO_PI + np.log(variance) + surprise * surprise / variance)
        for i in range(width):
            slope = work[i, k] / variance
            if i != k and slope != 0:
                expected[i] += slope * surprise
                for j in range(width):
                    work[i, j] -= slope * work[k, j]
        expected[k] += surprise
        for j in range(width):
            work[k, j] = work[j, k] = 0.0
    return log


@compiled
def log_likelihood(
    means: np.ndarray,
    covariances: np.ndarray,
    whiteners: np.ndarray,
    peaks: np.ndarray,
    diagonal: bool,
    y: np.ndarray,
    places: Places,
    tables: np.ndarray,
    work: np.ndarray,
) -> None:
    """Write log-likelihood tables, given inverse Cholesky roots and log densities at the means."""
    columns, starts, gains = places
    _, cells, width = means.shape
    for row in range(len(y)):
        for factor in range(len(columns)):
            column = columns[factor]
            gain = gains[row if len(gains) > 1 else 0, factor]
            present = _count_present(y, row, column, width)
            table = tables[row, starts[factor] :]
            for cell in range(cells):
                if present == 0:
                    table[cell] = 0.0
                elif width == 1:
                    residual = y[row, column] - gain * means[factor, cell, 0]
                    white = whiteners[factor, cell, 0, 0] * residual
                    table[cell] = peaks[factor, cell] - 0.5 * white * white
                elif present == width:
                    distance = 0.0
                    for i in range(width):
                        work[0, i] = y[row, column + i] - gain * means[factor, cell, i]
                        white = 0.0
                        for j in range(i if diagonal else 0, i + 1):
                            white += whiteners[factor, cell, i, j] * work[0, j]
                        distance += white * white
                    table[cell] = peaks[factor, cell] - 0.5 * distance
                else:
                    mean = means[factor, cell]
                    covariance = covariances[factor, cell]
                    table[cell] = _condition(y[row, column:], mean, gain, covariance, work)


@compiled
def sufficient_statistics(
    means: np.ndarray,
    covariances: np.ndarray,
    diagonal: bool,
    y: np.ndarray,
    places: Places,
    laws: np.ndarray,
    totals: np.ndarray,
    work: np.ndarray,
) -> None:
    """Add to `totals` (n, C, d + 1, d + 1) the weighted products of (residual, gain) with itself.

    Only the lower triangle is needed, so the top right corner holds the total weight. Residuals
    keep their precision where the data lies far from 0, as raw moments would not.
    """
    columns, starts, gains = places
    _, cells, width = means.shape
    for row in range(len(y)):
        for factor in range(len(columns)):
            column = columns[factor]
            gain = gains[row if len(gains) > 1 else 0, factor]
            present = _count_present(y, row, column, width)
            for cell in range(cells if present else 0):
                weight = laws[row, starts[factor] + cell]
                if weight <= 0:
                    continue
                if present == width:
                    for i in range(width):
                        work[width, i] = y[row, column + i] - gain * means[factor, cell, i]
                else:
                    mean = means[factor, cell]
                    covariance = covariances[factor, cell]
                    _condition(y[row, column:], mean, gain, covariance, work)
                    for i in range(width):
                        for j in range(i + 1):
                            totals[factor, cell, i, j] += weight * work[i, j]
                for i in range(width):
                    weighted = weight * work[width, i]
                    totals[factor, cell, width, i] += gain * weighted
                    for j in range(i if diagonal else 0, i + 1):
                        totals[factor, cell, i, j] += weighted * work[width, j]
                totals[factor, cell, width, width] += weight * gain * gain
                totals[factor, cell, 0, width] += weight
