"""The negative binomial family."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...runtime.jit import compiled
from ..laws import Count
from ..laws.densities import Cells, dispersed_base, dispersed_rest, dispersed_terms, fill_tables
from ..m_step.ties import Learner
from ..sums.emission import (
    NOT_NEGATIVE,
    POSITIVE,
    Domain,
    Moments,
    SumEmission,
    SumKernels,
    guess_rate,
    learn_rate,
)

_POISSON = 1e6
"""Learning stops at this dispersion, past which no data tells the law from Poisson's."""


@compiled
def _log_likelihood(
    y: np.ndarray, cells: Cells, terms: np.ndarray, log_means: np.ndarray, tables: np.ndarray
) -> None:
    fill_tables(dispersed_base, dispersed_rest, y, cells, terms, log_means, tables)


@compiled
def _digamma(x: float) -> float:
    total = 0.0
    while x < 12:
        total = total - 1 / x
        x = x + 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - series


@compiled
def _sufficient_statistics(
    y: np.ndarray, cells: Cells, values: np.ndarray, laws: np.ndarray, totals: np.ndarray
) -> None:
    # The count is Poisson, given a gamma multiplier of its mean. These are that multiplier's sums.
    columns, starts, bounds, sums, gains = cells
    for row in range(len(y)):
        for factor in range(len(columns)):
            count = y[row, columns[factor]]
            law = laws[row, starts[factor] :]
            if math.isnan(count):
                continue
            rate, shape = values[factor]
            total = totals[factor]
            gain = gains[row if len(gains) > 1 else 0, factor]
            psi = _digamma(shape + count)
            total[0] += count
            for cell, s in enumerate(sums[bounds[factor] : bounds[factor + 1]]):
                if law[cell] > 0 and s * gain > 0:
                    divisor = shape + rate * gain * s
                    multiplier = (shape + count) / divisor
                    total[1] += law[cell] * multiplier * gain * s
                    total[2] += law[cell]
                    total[3] += law[cell] * multiplier
                    total[4] += law[cell] * (psi - math.log(divisor))


def _gamma_shape(gap: np.ndarray) -> np.ndarray:
    """Solve log(shape) - digamma(shape) = gap, by Newton's method on 1 / shape."""
    from scipy.special import digamma, polygamma

    gap = np.maximum(gap, 0.5 / _POISSON)
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(4):
        slope = shape - shape**2 * polygamma(1, shape)
        shape = 1 / (1 / shape + (np.log(shape) - digamma(shape) - gap) / slope)
    return shape


def _law(s: Any, rate: Any, dispersion: Any) -> Count:
    return Count(rate * s, dispersion)


def _start(moments: Moments, learner: Learner) -> None:
    guess_rate(moments, learner)
    # The hidden states explain part of the excess variance. EM falls slowly from too high a
    # dispersion, so the start is kept low.
    excess = np.maximum(moments.variance - moments.mean, 1e-12) / 2
    learner.learn("dispersion", np.clip(moments.mean**2 / excess, 0.1, 10.0))


def _m_step(totals: np.ndarray, learner: Learner) -> None:
    # Letting the multiplier's mean move too (PX-EM) saves hundreds of steps at large counts.
    counts, exposure, rows, multipliers, logs = totals
    mean = learner.ratio(multipliers, rows)
    level = np.where(learner.free["rate"], mean, 1.0)
    learn_rate(counts, exposure / np.where(level > 0, level, 1.0), learner)
    gap = mean / level - 1 + np.log(level) - learner.ratio(logs, rows)
    learner.learn("dispersion", _gamma_shape(gap))


@dataclass(frozen=True, repr=False)
class NegativeBinomial(SumEmission):
    """An overdispersed count whose mean is proportional to the sum of the states.

    The mean is ``m = rate * s``, where s is the sum of the factor's state values, and the variance
    is ``m + m**2 / dispersion``. A mean of 0 gives a count of 0 with certainty.

    Parameters
    ----------
    rate : float, optional
        The mean for each unit of s, 0 or more. If None, `fit` starts it from the data.
    dispersion : float, optional
        A number above 0. The larger it is, the nearer the law is to Poisson's; `fit` stops at about
        a million. If None, `fit` starts it from the data.
    season : Season, optional
        A periodic profile that multiplies the mean. It is keyword-only, and ``fit(season=...)``
        learns it.

    Attributes
    ----------
    rate, dispersion, season
        The arguments, read-only. `fit` puts a new emission in the model that it returns.

    Raises
    ------
    ModelError
        If a parameter is not a finite number in its range, or the season has a negative multiplier.

    See Also
    --------
    fgfilter.Poisson : Counts whose variance is their mean.
    fgfilter.ZeroInflatedPoisson : Counts with extra zeros.

    Examples
    --------
    >>> import fgfilter as fg
    >>> float(fg.NegativeBinomial(rate=0.5, dispersion=1.0).cdf(0, 1, 1))
    0.5
    """

    rate: float | None = None
    dispersion: float | None = None

    discrete = True
    _domains: ClassVar[dict[str, Domain]] = {"rate": NOT_NEGATIVE, "dispersion": POSITIVE}
    _kernels = SumKernels(
        law=_law,
        log_likelihood=_log_likelihood,
        sufficient_statistics=_sufficient_statistics,
        statistics_count=5,
        start=_start,
        m_step=_m_step,
        constants=dispersed_terms,
    )
