"""Minimise a function of a few numbers that may be of any size, and may not be defined."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

_MOST_ROUNDS = 8


def minimise(
    loss: Callable[[np.ndarray], float], start: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Return the best point tried within the bounds, so one that is never worse than `start`.

    A change of 1 in `loss` should be a large one. Where it is not finite, the point is refused.
    """
    best = start
    least = loss(start)
    for _ in range(_MOST_ROUNDS if math.isfinite(least) else 0):
        before = least
        best, least = _improve(loss, best, least, low, high)
        # Only a large fall calls for another round, with units measured at the new point.
        if before - least < 0.1:
            break
    return best


def _improve(
    loss: Callable[[np.ndarray], float],
    start: np.ndarray,
    first: float,
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Descend from `start`, whose loss is `first`. Return the best point tried, and its loss."""
    from scipy.optimize import Bounds, minimize

    best = start
    least = first
    refused = False

    def rise(point: np.ndarray) -> float:
        nonlocal least, best, refused
        point = np.clip(point, low, high)
        value = loss(point)
        if not math.isfinite(value):
            # A line search backs away from a finite wall, but gives up at an infinite one.
            refused = True
            return 10.0
        if value < least:
            least = value
            best = point
        return value - first if value <= first else math.log1p(value - first)

    units = np.array([_unit(rise, start, at) for at in range(len(start))])

    def descend(method: str, **options: object) -> bool:
        origin = best
        return bool(
            minimize(
                lambda step: rise(origin + units * step),
                np.zeros(len(start)),
                method=method,
                bounds=Bounds((low - origin) / units, (high - origin) / units),
                options=options,
            ).success
        )

    refused = False
    if not descend("L-BFGS-B", maxiter=50, ftol=1e-11, eps=1e-7) or refused:
        # Gradients mislead at a kink, and at the edge of where the loss is defined.
        descend("Nelder-Mead", maxfev=100 * min(len(start), 10), xatol=1e-5, fatol=1e-10)
    return best, least


def _unit(rise: Callable[[np.ndarray], float], start: np.ndarray, at: int) -> float:
    """Return a step in one coordinate that changes the loss noticeably, but not wildly."""
    step = usual = 0.25 * abs(start[at]) or 1.0
    direction = np.arange(len(start)) == at
    shrunk = False
    for _ in range(24):
        change = max(abs(rise(start + sign * step * direction)) for sign in (1, -1))
        if change > 1 and step > 1e-6 * min(usual, 1.0):
            step = step / 4
            shrunk = True
        elif change < 1e-3 and not shrunk:
            step *= 8
        else:
            return step
    return step if shrunk else usual
