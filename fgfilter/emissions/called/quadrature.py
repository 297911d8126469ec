"""Tabulate the distribution function of one log-density, wherever its mass lies."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

LogDensity = Callable[[np.ndarray], np.ndarray]
"""Gives a finite number, or -inf, for each of some points."""

_DECADES = 30
_MOST_ROUNDS = 100
_MOST_KNOTS = 5_000_000
_MOST_PEAKS = 16
_MOST_PIECES = 16


class Support(NamedTuple):
    """The values that an observation may take. With `masses`, some have a probability each."""

    words: str
    whole: bool
    low: float
    high: float
    masses: bool = False


class Curve(NamedTuple):
    """A distribution function that is linear between knots, and jumps at a knot that repeats.

    Attributes
    ----------
    total : the mass that was found, by which `cumulative` has been divided.
    mean : NaN if the tails are too heavy for there to be one.
    """

    knots: np.ndarray
    cumulative: np.ndarray
    total: float
    mean: float


def scan(centres: np.ndarray, per_decade: int) -> np.ndarray:
    """Return points at every order of magnitude on both sides of some centres."""
    offsets = np.logspace(-_DECADES, _DECADES, 2 * _DECADES * per_decade + 1)
    return np.add.outer(centres, np.concatenate([-offsets, [0.0], offsets])).ravel()


def integrate(log_density: LogDensity, support: Support, points: np.ndarray) -> Curve:
    """Add up a density by the trapezium rule, from some points, adding more where it changes."""
    knots = np.clip(points, support.low, support.high)
    knots = np.unique(np.round(knots) if support.whole else knots) + 0.0
    logs = log_density(knots)
    possible = np.concatenate([[True], logs > -np.inf, [True]])
    needed = possible[:-2] | possible[1:-1] | possible[2:]
    knots = knots[needed]
    logs = logs[needed]
    for _ in range(_MOST_ROUNDS):
        heights = _heights(logs)
        widths = np.diff(knots) - support.whole
        if widths @ np.minimum(heights[:-1], heights[1:]) > 1e3 or len(knots) > _MOST_KNOTS:
            break
        error = widths * np.abs(np.diff(heights)) / (1e-9 if support.whole else 1e-6)
        pieces = np.ceil(np.sqrt(np.clip(error, 1, _MOST_PIECES**2))).astype(np.intp)
        pieces[_beside_peaks(logs)] = _MOST_PIECES
        fresh = _divide(knots, pieces)
        fresh = np.setdiff1d(np.round(fresh) if support.whole else fresh, knots)
        if not len(fresh):
            break
        places = np.searchsorted(knots, fresh)
        knots = np.insert(knots, places, fresh)
        logs = np.insert(logs, places, log_density(fresh))
    return _curve(knots, _heights(logs), support.whole)


def point_masses(log_density: LogDensity, support: Support, points: np.ndarray) -> np.ndarray:
    """Return those of some points at which a formula gives a probability, and not a density.

    Its value there is at most 1, and differs from those on each side within the support.
    """
    logs = log_density(points)
    is_mass = (logs > -np.inf) & (logs <= 0)
    for beside in _beside(points):
        is_outside = (beside < support.low) | (beside > support.high)
        is_mass &= is_outside | ~np.isclose(log_density(beside), logs, rtol=0, atol=1e-6)
    return points[is_mass]


def integrate_with_masses(
    log_density: LogDensity, support: Support, points: np.ndarray, places: np.ndarray
) -> Curve:
    """Add up a density, and the probabilities that the same formula gives at some `places`."""
    curve = integrate(log_density, support, np.append(points, _beside(places)))
    if not len(places):
        return curve
    masses = np.exp(log_density(places))
    total = curve.total + masses.sum()
    knots = np.union1d(curve.knots, places)
    cumulative = np.zeros(len(knots))
    moment = masses @ places
    if curve.total > 0:
        cumulative = curve.total * np.interp(knots, curve.knots, curve.cumulative)
        moment += curve.total * curve.mean
    cumulative += (knots[:, None] >= places) @ masses
    at = np.searchsorted(knots, places)
    cumulative = np.insert(cumulative, at, cumulative[at] - masses)
    knots = np.insert(knots, at, places)
    return Curve(knots, np.maximum.accumulate(cumulative) / total, total, moment / total)


def _beside(points: np.ndarray) -> np.ndarray:
    """Return the nearest points (2, n) that are told apart from some, below and above them."""
    gaps = np.maximum(np.spacing(np.abs(points)), 10.0**-_DECADES)
    return np.array([points - gaps, points + gaps])


def _heights(logs: np.ndarray) -> np.ndarray:
    # Anything higher is no density, and the cap keeps its sums finite.
    return np.exp(np.minimum(logs, 500.0))


def _beside_peaks(logs: np.ndarray) -> np.ndarray:
    """Return the intervals that may hide a peak.

    Far from a narrow peak the density rounds to 0, but its logarithm still shows the way.
    """
    at = np.flatnonzero((logs[1:-1] > logs[:-2]) & (logs[1:-1] >= logs[2:])) + 1
    drops = logs[at] - logs[[at - 1, at + 1]]
    edge = np.isinf(drops)
    at = at[((drops > 0.1) & ~edge).any(axis=0) | edge.all(axis=0)]
    at = at[np.argsort(-logs[at])[:_MOST_PEAKS]]
    return np.concatenate([at - 1, at])


def _divide(knots: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """Return the points that cut each interval into its number of equal pieces."""
    cuts = pieces - 1
    interval = np.repeat(np.arange(len(cuts)), cuts)
    number = np.arange(len(interval)) - (np.cumsum(cuts) - cuts)[interval] + 1
    return knots[interval] + np.diff(knots)[interval] * (number / pieces[interval])


def _curve(knots: np.ndarray, heights: np.ndarray, whole: bool) -> Curve:
    if whole:
        knots = np.append(knots[0] - 1, knots)
        heights = np.append(0.0, heights)
    widths = np.maximum(np.diff(knots) - whole, 0.0)
    left, right = widths * heights[:-1] / 2, (widths / 2 + whole) * heights[1:]
    cumulative = np.append(0.0, np.cumsum(left + right))
    total = float(cumulative[-1])
    if total == 0:
        return Curve(knots[:0], cumulative[:0], 0.0, np.nan)
    masses = (np.append(left, 0.0) + np.append(0.0, right)) / total
    median = knots[np.searchsorted(cumulative, total / 2)]
    moments = masses * (knots - median)
    far = np.abs(knots) > 0.01 * np.abs(knots).max()
    heavy = np.abs(moments[far & (masses < 1e-12)]).sum() > 1e-4 * np.abs(moments).sum()
    rises = np.diff(cumulative) > 0
    kept = np.append(rises, False) | np.append(False, rises)
    mean = np.nan if heavy else float(median + moments.sum())
    return Curve(knots[kept], cumulative[kept] / total, total, mean)
