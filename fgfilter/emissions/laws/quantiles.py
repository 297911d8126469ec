"""Quantiles of many distributions at once, from their distribution functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .closed_forms import Count, Law
from .recurrence import partial_sums

_MOST_STEPS = 1100
"""Enough doublings to cross the range of a float."""

_MOST_HALVINGS = 150
"""Ends a bisection whose quantile and centre are both 0, where no relative precision is met."""

_STEPS_PER_CDF = 512
"""About how many steps of the recurrence cost as much as one value of SciPy's function."""

_STEPS_PER_QUANTILE = 32 * _STEPS_PER_CDF
"""About how many of those steps cost as much as one quantile by bisection."""


def quantile(
    cdf: Callable[[np.ndarray], np.ndarray],
    level: float | np.ndarray,
    centre: np.ndarray,
    discrete: bool,
) -> np.ndarray:
    """Return the least y with ``cdf(y) >= level``, by bisection outward from `centre`."""
    low = high = np.round(centre) if discrete else centre
    step = np.maximum(np.round(np.sqrt(np.abs(centre))), 1.0)
    for _ in range(_MOST_STEPS):
        too_high = cdf(low) >= level
        too_low = cdf(high) < level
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
    # Bisection only comes near a point mass, so try the whole number that it has closed in on.
    whole = np.floor(high)
    if not discrete and (is_between := whole > low).any():
        high = np.where(is_between & (cdf(whole) >= level), whole, high)
    return high + 0.0


class Mixtures(NamedTuple):
    """T by n mixtures, whose components differ only in their means.

    Counts are summed by a recurrence. Where that would be long, or its rounding could show in the
    answer, SciPy's distribution functions are used, as they are for other laws.

    Attributes
    ----------
    law : the components, in arrays that broadcast to (T, cells).
    weights : (T, cells), which sum to 1 in each mixture.
    bounds : (n + 1,) each mixture's span of cells.
    """

    law: Law
    weights: np.ndarray
    bounds: np.ndarray

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probability of `y` (T, n) or less."""
        if not isinstance(self.law, Count):
            return self._direct_cdf(y)
        last = np.where(y >= 0, np.floor(y), 0.0)
        sums = partial_sums(
            self.law, self.weights, self.bounds, last=last, most_steps=2 * _STEPS_PER_CDF
        )
        below = sums.at_most
        tail = np.minimum(sums.at_most, 1 - sums.at_most)
        if (unsure := ~((y >= 0) & (sums.error < 1e-7 * tail))).any():
            below[unsure] = self._only(self.law, unsure)._direct_cdf(y[None, unsure])[0]
        return below

    def quantile(self, level: float, centre: np.ndarray) -> np.ndarray:
        """Return the least y with ``cdf(y) >= level``, given the mixtures' means (T, n)."""
        if not isinstance(self.law, Count):
            return self._bisect(level, centre)
        sums = partial_sums(
            self.law, self.weights, self.bounds, level=level, most_steps=_STEPS_PER_QUANTILE
        )
        # A level that ties with a sum is left to SciPy, so the margin allows for its error too.
        counts = sums.last
        mass = sums.at_most - sums.below
        margin = sums.error + 1e-9 * min(level, 1 - level) + 1e-6 * mass
        if (unsure := ~(np.minimum(level - sums.below, sums.at_most - level) > margin)).any():
            counts[unsure] = self._only(self.law, unsure)._bisect(level, centre[None, unsure])[0]
        return counts

    def _bisect(self, level: float, centre: np.ndarray) -> np.ndarray:
        # Rounded weights may add up to less than a level that is next to 1.
        reachable = np.minimum(level, np.add.reduceat(self.weights, self.bounds[:-1], axis=1))
        return quantile(self._direct_cdf, reachable, centre, self.law.discrete)

    def _direct_cdf(self, y: np.ndarray) -> np.ndarray:
        below = self.law.cdf(np.repeat(y, np.diff(self.bounds), axis=1))
        return np.add.reduceat(self.weights * below, self.bounds[:-1], axis=1)

    def _only(self, law: Count, chosen: np.ndarray) -> Mixtures:
        """Return the mixtures that a mask (T, n) chooses, as one row."""
        sizes = np.diff(self.bounds)
        cells = np.repeat(chosen, sizes, axis=1)
        arrays = [
            None if array is None else np.broadcast_to(array, cells.shape)[cells] for array in law
        ]
        bounds = np.append(0, np.cumsum(sizes[np.nonzero(chosen)[1]]))
        return Mixtures(Count(*arrays), self.weights[None, cells], bounds)
