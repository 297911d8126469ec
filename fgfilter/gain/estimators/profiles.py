"""Estimate periodic profiles, with the smoothing chosen by leaving out one period at a time.

Arrays are (periods, phases, columns).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_PULLS = 3.0 ** np.arange(-2, 7)
"""Pseudo-counts that draw a profile toward its base. The least is what keeps it above 0."""

_CELLS = 1 << 18
"""Columns are worked through in groups of about this many cells."""


class Profiles(NamedTuple):
    """Profiles of mean 1.

    Attributes
    ----------
    whole : (phases, columns) from all the periods.
    others : for each period, from the other periods.
    freedom : the effective number of parameters in them all.
    """

    whole: np.ndarray
    others: np.ndarray
    freedom: float


def estimate(totals: np.ndarray, seen: np.ndarray, counts: bool) -> Profiles:
    """Estimate profiles from the total and the number of observations in each cell.

    Counts are drawn toward the profile of all columns together, which is what a sparse column has
    to go on. Other values are drawn toward their own mean.
    """
    number = np.maximum(seen.sum(axis=(0, 1)), 1)
    mean = totals.sum(axis=(0, 1)) / number
    if counts:
        exposure = seen * mean
        pooled = [array.sum(axis=2, keepdims=True) for array in (totals, exposure)]
        base = _smooth(pooled[0], pooled[1], _flat(np.ones(1), totals), counts)
    else:
        size = np.abs(totals).sum(axis=(0, 1)) / number
        level = np.where(size > 0, np.copysign(size, mean), 1.0)
        totals = totals / level
        exposure = seen
        base = _flat(np.where(size > 0, mean / level, 1.0), totals)
    whole, others, freedom = _smooth(totals, exposure, base, counts)
    scale = np.abs(whole).mean(axis=0)
    scale[scale == 0] = 1.0
    return Profiles(whole / scale, others / scale, freedom + base.freedom)


def _flat(levels: np.ndarray, like: np.ndarray) -> Profiles:
    others = np.broadcast_to(levels, (*like.shape[:2], len(levels)))
    return Profiles(others[0], others, 0.0)


def _smooth(totals: np.ndarray, exposure: np.ndarray, base: Profiles, counts: bool) -> Profiles:
    """Give each column the width of kernel and the pull that best predict its periods."""
    _, phases, columns = totals.shape
    widths = [0.1, *(0.5 * 2 ** (np.arange(2 * np.log2(phases)) / 2))]
    kernels = [circular_kernel(phases, width) for width in widths]
    toward = np.broadcast_to(base.others, totals.shape)
    scores = np.empty((len(kernels), len(_PULLS), columns))
    group = max(1, _CELLS * columns // totals.size)
    for part in (np.s_[..., low : low + group] for low in range(0, columns, group)):
        given = totals[part]
        exposed = exposure[part]
        for row, kernel in zip(scores, kernels, strict=True):
            top, bottom = (_others(_around(array, kernel)) for array in (given, exposed))
            for score, pull in zip(row, _PULLS, strict=True):
                rate = (top + pull * toward[part]) / (bottom + pull)
                fit = given * (np.log(rate) if counts else 2 * rate)
                score[part] = (fit - exposed * (rate if counts else rate**2)).sum(axis=(0, 1))
    # With few periods one column's score is noisy, so the mean score of all is added to it.
    scores += scores.mean(axis=2, keepdims=True)
    chosen, pulls = np.divmod(scores.reshape(-1, columns).argmax(axis=0), len(_PULLS))
    top = np.empty(totals.shape)
    bottom = np.empty(totals.shape)
    pull = _PULLS[pulls]
    for number in np.unique(chosen):
        top[..., chosen == number] = _around(totals[..., chosen == number], kernels[number])
        bottom[..., chosen == number] = _around(exposure[..., chosen == number], kernels[number])
    weight = bottom.sum(axis=0) + pull
    return Profiles(
        (top.sum(axis=0) + pull * base.whole) / weight,
        (_others(top) + pull * toward) / (_others(bottom) + pull),
        float((exposure.sum(axis=0) / weight).sum()),
    )


def circular_kernel(phases: int, width: float) -> np.ndarray:
    """Return a Gaussian of peak 1 about phase 0, on a circle of phases."""
    distance = np.minimum(np.arange(phases), phases - np.arange(phases))
    return np.exp(-0.5 * (distance / width) ** 2)


def _around(values: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Convolve each period around its circle."""
    spectrum = np.fft.rfft(values, axis=1) * np.fft.rfft(kernel)[:, None]
    smoothed = np.fft.irfft(spectrum, len(kernel), axis=1)
    return np.where(values.min(axis=(0, 1)) >= 0, np.maximum(smoothed, 0.0), smoothed)


def _others(values: np.ndarray) -> np.ndarray:
    """Return, for each period, the total of the other periods."""
    return values.sum(axis=0) - values
