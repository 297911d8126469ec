"""Minimise a function of a few numbers that may be of any size, and may not be defined."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

_MOST_ROUNDS = 8

_NOTICEABLE = 1e-3
"""The least change of the loss that a unit step should make."""

_ROUNDING = 1e-11
"""A smaller change of the loss may be rounding error."""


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

    def rise(point: np.ndarray, keep: bool = True) -> float:
        nonlocal least, best, refused
        point = np.clip(point, low, high)
        value = loss(point)
        if not math.isfinite(value):
            # A line search backs away from a finite wall, but gives up at an infinite one.
            refused = True
            return 10.0
        if keep and value < least:
            least = value
            best = point
        return value - first if value <= first else math.log1p(value - first)

    # A probe may land so far away that the data is lost to rounding, and the loss means nothing.
    probe = partial(rise, keep=False)
    units = np.array([_unit(probe, start, at) for at in range(len(start))])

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
    direction = np.arange(len(start)) == at

    def change(step: float) -> float:
        return max(abs(rise(start + sign * step * direction)) for sign in (1, -1))

    usual = 0.25 * abs(start[at]) or 1.0
    step = usual
    size = change(step)
    if size < _NOTICEABLE:
        return _longer_unit(change, usual)
    for _ in range(24):
        if size <= 1 or step <= 1e-6 * min(usual, 1.0):
            break
        step /= 4
        size = change(step)
    return step


def _longer_unit(change: Callable[[float], float], usual: float) -> float:
    """Lengthen a short step until it changes the loss noticeably, or the change stops growing.

    Where the loss is periodic or levels off, no step is noticeable, and a long one only runs away.
    """
    step = usual / 8**3
    size = change(step)
    for _ in range(27):
        longer = change(8 * step)
        if size > _ROUNDING and longer < 2 * size:
            return step
        if longer >= _NOTICEABLE:
            return 8 * step if longer <= 1 else 2 * step
        step *= 8
        size = longer
    return usual
