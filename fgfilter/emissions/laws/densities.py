"""The log-density of each built-in law, and the loop that fills tables with one.

Each formula is written once. Called from Python it works on NumPy arrays, and called from compiled
code on single numbers. So that the loop repeats as little as it can, a formula comes in three
parts, from the least often evaluated to the most:

``*_terms(parameter)``
    Two numbers that depend only on the parameters.
``*_base(y, *terms)``
    What does not depend on the states.
``*_rest(base, y, mean, log_mean, *terms)``
    The log-density itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ...runtime.jit import callee_options

_FACTORS_IN_CACHE = 1024
_TABULATED = 1024
_LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in range(_TABULATED)])

Formula = Callable[..., Any]


class Cells(NamedTuple):
    """Where the compiled functions of a family find n factors.

    Attributes
    ----------
    columns : (n,) each factor's column in the observations.
    tables : (n,) its first cell in a row of tables.
    bounds : (n + 1,) its span of `sums`.
    sums : the sum of the state values at each cell of each factor.
    gains : (T, n) what each factor's gain multiplies that by, or (1, n) for all rows alike.
    """

    columns: np.ndarray
    tables: np.ndarray
    bounds: np.ndarray
    sums: np.ndarray
    gains: np.ndarray


def compiled_too(function: Formula, scalar: Formula | None = None) -> Formula:
    """Let compiled code call a Python function, or call `scalar` in its place."""
    options = callee_options(forceinline=True)
    overload(function, jit_options=options, strict=False)(lambda *_: scalar or function)
    return function


def _times(count: Any, log: Any) -> Any:
    """Multiply a logarithm by a count, where 0 times -inf is 0."""
    return count * np.where(count == 0, 0.0, log)


def _log_factorial(count: Any) -> Any:
    from scipy.special import gammaln

    return gammaln(count + 1)


def _log_ways(count: Any, shape: Any) -> Any:
    """Return the logarithm of the binomial coefficient of count + shape - 1 over count."""
    from scipy.special import betaln

    return -betaln(shape, count + 1) - np.log(count + shape)


def _add_where(condition: Any, log: Any, extra: Any) -> Any:
    """Add a probability to another where a condition holds, all as logarithms."""
    return np.where(condition, np.logaddexp(extra, log), log)


# Compiled code can call neither SciPy nor np.where, so these four have forms for single numbers.
compiled_too(_times, lambda count, log: count * log if count > 0 else 0.0)
compiled_too(
    _log_factorial, lambda n: _LOG_FACTORIALS[int(n)] if n < _TABULATED else math.lgamma(n + 1)
)
compiled_too(
    _log_ways,
    lambda n, shape: math.lgamma(n + shape) - math.lgamma(shape) - _log_factorial(n) if n else 0.0,
)
compiled_too(_add_where, lambda holds, log, extra: np.logaddexp(extra, log) if holds else log)


def _unsigned(index: Any) -> Any:
    """Return an index that compiled code need not check for being negative.

    In Python it is a plain integer, since NumPy 1 adds an unsigned one and an int as floats.
    """
    return int(index)


compiled_too(_unsigned, lambda index: np.uint64(index))


def normal_terms(variance: Any) -> tuple[Any, Any]:
    """Return the curvature of the log-density, and its value at the mean."""
    return -0.5 / variance, -0.5 * np.log(2 * np.pi * variance)


@compiled_too
def normal_base(y: Any, curvature: Any, peak: Any) -> Any:
    """Return the log-density at the mean."""
    return peak


@compiled_too
def normal_rest(base: Any, y: Any, mean: Any, log_mean: Any, curvature: Any, peak: Any) -> Any:
    """Return the Gaussian log-density."""
    return base + curvature * (y - mean) * (y - mean)


@compiled_too
def poisson_base(y: Any, first: Any, second: Any) -> Any:
    """Return -log(y!). Poisson's law has no terms."""
    return -_log_factorial(y)


@compiled_too
def poisson_rest(base: Any, y: Any, mean: Any, log_mean: Any, first: Any, second: Any) -> Any:
    """Return Poisson's log-probability."""
    return _times(y, log_mean) - mean + base


def dispersed_terms(shape: Any) -> tuple[Any, Any]:
    """Return the dispersion of a negative binomial law, and its logarithm."""
    return shape, np.log(shape)


@compiled_too
def dispersed_base(y: Any, shape: Any, log_shape: Any) -> Any:
    """Return the part of the negative binomial log-probability that is free of the mean."""
    return _log_ways(y, shape) - y * log_shape


@compiled_too
def dispersed_rest(base: Any, y: Any, mean: Any, log_mean: Any, shape: Any, log_shape: Any) -> Any:
    """Return the negative binomial log-probability."""
    return base + _times(y, log_mean) - (y + shape) * np.log1p(mean / shape)


def inflated_terms(zero: Any) -> tuple[Any, Any]:
    """Return the log-probabilities that a count is replaced by 0, and that it is kept."""
    return np.log(zero), np.log1p(-zero)


@compiled_too
def inflate(log: Any, y: Any, log_zero: Any, log_kept: Any) -> Any:
    """Turn the log-probability of a count into that of a zero-inflated one."""
    return _add_where(y == 0, log_kept + log, log_zero)


@compiled_too
def fill_tables(
    base: Formula,
    rest: Formula,
    y: np.ndarray,
    cells: Cells,
    terms: np.ndarray,
    log_means: np.ndarray,
    tables: np.ndarray,
) -> None:
    """Write the log-likelihood tables of n factors, with 0 where a value is missing.

    `terms` (n, 3) holds each factor's mean per unit of its sum, then its law's two terms.
    `log_means` holds the logarithm of the mean at each cell, where the gain is 1.
    """
    columns, starts, bounds, sums, gains = cells
    # A few factors take all the rows in turn, so that what describes them stays in cache.
    for low in range(0, len(columns), _FACTORS_IN_CACHE):
        high = low + _FACTORS_IN_CACHE if low + _FACTORS_IN_CACHE < len(columns) else len(columns)
        for row in range(len(y)):
            table = tables[row]
            values = y[row]
            row_gains = gains[row if len(gains) > 1 else 0]
            for factor in range(_unsigned(low), _unsigned(high)):
                value = values[_unsigned(columns[factor])]
                gain = row_gains[factor]
                at = _unsigned(starts[factor])
                first = _unsigned(bounds[factor])
                size = _unsigned(bounds[factor + _unsigned(1)]) - first
                if math.isnan(value):
                    for cell in range(size):
                        table[at + cell] = 0.0
                    continue
                slope = terms[factor, 0] * gain
                a = terms[factor, 1]
                b = terms[factor, 2]
                constant = base(value, a, b)
                log_gain = 0.0 if gain == 1 else np.log(gain)
                for cell in range(size):
                    mean = slope * sums[first + cell]
                    log_mean = log_means[first + cell] + log_gain
                    table[at + cell] = rest(constant, value, mean, log_mean, a, b)
