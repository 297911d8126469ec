"""The density of a law that is known only by its draws."""

from __future__ import annotations

import numpy as np

from ...emissions.laws import is_count

_SCALE_PER_DEVIATION = np.sqrt(3) / np.pi
"""The scale of a logistic law whose standard deviation is 1."""

_LEAST_DEVIATION = 0.2
"""Of counts: one that was never drawn is unlikely, but it is not impossible."""


def log_density(draws: np.ndarray, values: np.ndarray, discrete: np.ndarray) -> np.ndarray:
    """Return the log density of values (C,), or for counts their log probability, by draws (n, C).

    Each draw is spread by a logistic kernel, with Silverman's bandwidth. One more kernel, as wide
    as the whole law, gives the tails. A missing value scores 0, as does a number that was certain.
    """
    # Every Forecast imports this module, and SciPy is slow to load.
    from scipy.special import log_expit, logsumexp

    deviation = draws.std(axis=0)
    certain = ~discrete & (np.ptp(draws, axis=0) == 0)
    deviation = np.where(discrete, np.maximum(deviation, _LEAST_DEVIATION), deviation)
    quartiles = np.quantile(draws, [0.25, 0.75], axis=0)
    robust = np.clip((quartiles[1] - quartiles[0]) / 1.34, deviation / 10, deviation)
    bandwidth = 0.9 * robust * len(draws) ** -0.2

    centres = np.vstack([draws, draws.mean(axis=0)])
    widths = np.vstack([np.broadcast_to(bandwidth, draws.shape), deviation])
    scales = _SCALE_PER_DEVIATION * np.where(certain, 1.0, widths)
    distances = (np.nan_to_num(values) - centres) / scales
    # A count takes the kernel's mass within a half of it, and 0 also takes all that lies below.
    half = np.where(discrete, 0.5 / scales, 0.0)
    below_top = log_expit(distances + half)
    span = np.where(discrete, -np.expm1(-1 / scales), 1 / scales)
    kernels = below_top + log_expit(half - distances) + np.log(span)
    kernels = np.where(discrete & (values == 0), below_top, kernels)

    scores = logsumexp(kernels, axis=0) - np.log(len(centres))
    scores[discrete & ~is_count(values)] = -np.inf
    scores[np.isnan(values) | certain] = 0.0
    return scores
