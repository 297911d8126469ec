"""The M-step for the law of how long a visit lasts."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

_MOST_STEPS = 25
_HALVINGS = 30

_NO_GAIN = 1e-9
"""A change of the expected log-likelihood that is not worth another step."""

_LEAST_LOG = -100.0
"""A smooth law is held above this, so that no duration up to the longest becomes impossible."""


def survival(laws: np.ndarray) -> np.ndarray:
    """Return the probability that a visit lasts at least d rows, for laws (..., D)."""
    return laws[..., ::-1].cumsum(axis=-1)[..., ::-1]


@lru_cache(maxsize=64)
def smooth_basis(longest: int) -> np.ndarray:
    """Return the curves (D, K) whose weighted sum is the logarithm of a smooth law.

    They are cubic B-splines in the square root of the duration, so they are finer where visits are
    short, and a geometric law is among their sums.
    """
    from scipy.interpolate import BSpline

    count = 3 + round(math.sqrt(longest))
    if count >= longest:
        return np.eye(longest)
    roots = np.sqrt(np.arange(1.0, longest + 1))
    knots = np.pad(np.linspace(roots[0], roots[-1], count - 2), 3, mode="edge")
    return BSpline.design_matrix(roots, knots, 3).toarray()


def likeliest_smooth_law(law: np.ndarray, visits: np.ndarray, met: float) -> np.ndarray:
    """Do as `likeliest_law` does among smooth laws, by Newton's method from `law`."""
    basis = smooth_basis(len(law))
    log_lengths = np.log(np.arange(1, len(law) + 1))
    begun = visits.sum() - met

    def score(logs: np.ndarray) -> float:
        total = np.logaddexp.reduce
        return visits @ logs - begun * total(logs) - met * total(logs + log_lengths)

    logs = basis @ np.linalg.lstsq(basis, np.log(law), rcond=None)[0]
    best = score(logs)
    for _ in range(_MOST_STEPS):
        gradient = visits @ basis
        curvature = np.zeros((basis.shape[1],) * 2)
        for count, chances in ((begun, _law_of(logs)), (met, _law_of(logs + log_lengths))):
            mean = chances @ basis
            gradient -= count * mean
            curvature += count * ((basis - mean).T * chances) @ (basis - mean)
        step = basis @ np.linalg.lstsq(curvature, gradient, rcond=1e-12)[0]
        for _ in range(_HALVINGS):
            if score(logs + step) >= best:
                logs = logs + step
                break
            step /= 2
        before = best
        best = score(logs)
        if best - before < _NO_GAIN:
            break
    return _law_of(np.maximum(logs - logs.max(), _LEAST_LOG))


def likeliest_law(visits: np.ndarray, met: float) -> np.ndarray:
    """Return the law that best explains the expected `visits` (D,) of each length.

    Of those, `met` were under way at X_0, where a visit is met in proportion to its length.
    """
    from scipy.optimize import brentq

    lengths = np.arange(1, len(visits) + 1)
    begun = max(visits.sum() - met, 0.0)

    def law_given(mean: float) -> np.ndarray:
        weights = visits / (begun + met * lengths / mean)
        return weights / weights.sum()

    # The best law is the one whose mean is the mean that it was given.
    mean = brentq(lambda mean: law_given(mean) @ lengths - mean, 0.5, len(visits) + 1)
    return law_given(mean)


def _law_of(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()
