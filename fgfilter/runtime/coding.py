"""How probabilities are stored, so that the smallest ones survive.

A stored number of 0 or more is the probability itself. A negative one is the logarithm of a
probability too small for a float. Ordinary steps read it as 0; a step in log space reads it whole.
"""

from __future__ import annotations

import math

import numpy as np

from .jit import compiled

SMALLEST_LOG = -660.0
"""Below this, about 1e-287, a probability is stored as its logarithm."""

IMPOSSIBLE = -1e100
"""Stands for log 0 where logarithms are weighed or subtracted, since -inf would give NaN."""

_SHIFT = 2.0**52 + 1023
"""Adding this rounds to a whole number, and leaves its biased exponent in the low bits."""
_LOG2_HIGH = 6.93147180369123816490e-01
_LOG2_LOW = 1.90821492927058770002e-10
"""log 2 in two parts, of which the first times a whole exponent is exact."""
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))
_SAFE_FACTOR = 1e-140
"""The product of two numbers this small is still far from underflow."""


@compiled
def encode(log: float) -> float:
    """Return the stored form of a probability, given its logarithm.

    The exponential is written out because a call to the C library cannot be vectorised.
    """
    # exp(log) = 2 ** whole * exp(rest), where the rest is small enough for a short Taylor series.
    shifted = log * (1 / math.log(2.0)) + _SHIFT
    whole = shifted - _SHIFT
    rest = log - whole * _LOG2_HIGH - whole * _LOG2_LOW
    # Estrin's scheme: unlike Horner's, most of its products need not wait for each other.
    c = _TAYLOR
    square = rest * rest
    fourth = square * square
    low = (c[1] + c[2] * rest) + (c[3] + c[4] * rest) * square
    middle = (c[5] + c[6] * rest) + (c[7] + c[8] * rest) * square
    high = (c[9] + c[10] * rest) + (c[11] + c[12] * rest) * square
    series = 1.0 + rest * (low + (middle + high * fourth) * fourth)
    tiny = 0.0 if log == -math.inf else log
    # The low bits of `shifted` are the exponent field of 2 ** whole.
    power = np.int64(np.float64(shifted).view(np.int64) << 52).view(np.float64)
    return series * power if log > SMALLEST_LOG else tiny


@compiled
def encode_all(logs: np.ndarray) -> None:
    """Turn a flat array of logarithms into stored probabilities, in place."""
    for cell in range(len(logs)):
        logs[cell] = encode(logs[cell])


@compiled
def _scale_few(row: np.ndarray, first: np.uint64, end: np.uint64) -> float:
    """Subtract their peak from one to four cells, and return it. A loop costs twice as much."""
    # Where there are fewer than four, the last cell stands in for the missing ones.
    one = np.uint64(1)
    last = end - one
    second = first + one if first < last else last
    third = second + one if second < last else last
    a, b, c, d = row[first], row[second], row[third], row[last]
    peak = max(max(a, b), max(c, d))
    if peak == -math.inf:
        peak = 0.0
    row[first] = a - peak
    row[second] = b - peak
    row[third] = c - peak
    row[last] = d - peak
    return peak


@compiled
def scale_tables(tables: np.ndarray, starts: np.ndarray, peaks: np.ndarray) -> None:
    """Turn rows of log-likelihood tables into stored probabilities, each table with maximum 1.

    The logarithms of the maxima go to `peaks`, (rows, factors).
    """
    # numba forgets that rows are contiguous when it iterates over them, and then cannot vectorise.
    for time in range(len(tables)):
        row = tables[time]
        for factor in range(len(starts) - 1):
            low = np.uint64(starts[factor])
            high = np.uint64(starts[factor + 1])
            if high - low <= 4:
                peaks[time, factor] = _scale_few(row, low, high)
                continue
            peak = -math.inf
            for cell in range(low, high):
                peak = row[cell] if row[cell] > peak else peak
            if peak == -math.inf:
                # No state explains this value, and -inf less itself would be NaN.
                peak = 0.0
            peaks[time, factor] = peak
            for cell in range(low, high):
                row[cell] -= peak
        encode_all(row)


@compiled
def add_logarithms(stored: np.ndarray, products: np.ndarray, totals: np.ndarray) -> None:
    """Add the logarithms of each column of stored probabilities to `totals`.

    Values are multiplied up in the scratch row `products`, so that few logarithms are taken.
    """
    products[:] = 1.0
    for time in range(len(stored)):
        for column in range(len(products)):
            value = stored[time, column]
            if value < _SAFE_FACTOR:
                totals[column] += value if value < 0 else np.log(value)
            elif products[column] < _SAFE_FACTOR:
                totals[column] += math.log(products[column])
                products[column] = value
            else:
                products[column] *= value
    for column, product in enumerate(products):
        totals[column] += math.log(product)


@compiled
def decode_all(stored: np.ndarray) -> None:
    """Turn a flat array of stored probabilities into ordinary ones, in place."""
    for cell in range(len(stored)):
        if stored[cell] < 0:
            stored[cell] = 0.0


def probabilities(stored: np.ndarray) -> np.ndarray:
    """Return stored probabilities as ordinary ones."""
    return np.maximum(stored, 0.0)


def logarithms(stored: np.ndarray) -> np.ndarray:
    """Return the logarithms of stored probabilities."""
    with np.errstate(divide="ignore"):
        return np.log(stored, out=stored.copy(), where=stored >= 0)


def finite_logarithms(stored: np.ndarray) -> np.ndarray:
    """Return the logarithms of stored probabilities, with `IMPOSSIBLE` for those of 0."""
    return np.maximum(logarithms(stored), IMPOSSIBLE)
