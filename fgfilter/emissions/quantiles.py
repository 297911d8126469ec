"""Quantiles of many distributions at once, from their distribution functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

Level = float | Literal["cdf"]
"""The level of a quantile, or "cdf" for the reverse: the level at which each row's value lies."""

_MOST_STEPS = 1100
"""Enough doublings to cross the range of a float."""

_MOST_HALVINGS = 150
"""The precision is relative, so it is never met where the quantile and the centre are both 0."""


def quantile(
    cdf: Callable[[np.ndarray], np.ndarray], level: float, centre: np.ndarray, discrete: bool
) -> np.ndarray:
    """Return the least y with ``cdf(y) >= level``, by bisection outward from `centre`."""
    low = high = np.round(centre) if discrete else centre
    step = np.maximum(np.round(np.sqrt(np.abs(centre))), 1.0)
    for _ in range(_MOST_STEPS):
        too_high, too_low = cdf(low) >= level, cdf(high) < level
        if not (too_high.any() or too_low.any()):
            break
        low, high = (
            np.where(too_high, low - step, np.where(too_low, high, low)),
            np.where(too_low, high + step, np.where(too_high, low, high)),
        )
        step = 2 * step
    for _ in range(_MOST_HALVINGS):
        precision = 1.0 if discrete else 1e-12 * np.abs(high - centre) + 1e-15 * np.abs(high)
        if (high - low <= precision).all():
            break
        middle = np.floor((low + high) / 2) if discrete else (low + high) / 2
        above = cdf(middle) >= level
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high + 0.0
