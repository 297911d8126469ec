"""The zero-inflated Poisson family."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...runtime.jit import compiled
from ..laws import Count
from ..laws.densities import (
    Cells,
    compiled_too,
    fill_tables,
    inflate,
    inflated_terms,
    poisson_base,
    poisson_rest,
)
from ..m_step.ties import Learner
from ..sums.emission import (
    NOT_NEGATIVE,
    Domain,
    Moments,
    SumEmission,
    SumKernels,
    guess_rate,
    learn_rate,
)

_PROBABILITY = Domain(
    "a number from 0 up to, but not including, 1",
    lambda value: 0 <= value < 1,
    lambda value, factor: value * factor / (value * factor + 1 - value),
)


@compiled_too
def _rest(base: float, y: float, mean: float, log_mean: float, zero: float, kept: float) -> float:
    return inflate(poisson_rest(base, y, mean, log_mean, zero, kept), y, zero, kept)


@compiled
def _log_likelihood(
    y: np.ndarray, cells: Cells, terms: np.ndarray, log_means: np.ndarray, tables: np.ndarray
) -> None:
    fill_tables(poisson_base, _rest, y, cells, terms, log_means, tables)


@compiled
def _sufficient_statistics(
    y: np.ndarray, cells: Cells, values: np.ndarray, laws: np.ndarray, totals: np.ndarray
) -> None:
    columns, starts, bounds, sums, gains = cells
    for row in range(len(y)):
        for factor in range(len(columns)):
            count = y[row, columns[factor]]
            law = laws[row, starts[factor] :]
            if math.isnan(count):
                continue
            rate, zero = values[factor]
            gain = gains[row if len(gains) > 1 else 0, factor]
            total = totals[factor]
            total[0] += count
            for cell, s in enumerate(sums[bounds[factor] : bounds[factor + 1]]):
                # A mean of 0 gives 0 either way, so it says nothing of the parameters.
                if law[cell] > 0 and s * gain > 0:
                    inflated = 0.0
                    if count == 0 and zero > 0:
                        inflated = zero / (zero + (1 - zero) * math.exp(-rate * gain * s))
                    total[1] += law[cell] * (1 - inflated) * gain * s
                    total[2] += law[cell]
                    total[3] += law[cell] * inflated


def _law(s: Any, rate: Any, zero: Any) -> Count:
    return Count(rate * s, zero=zero)


def _start(moments: Moments, learner: Learner) -> None:
    zero = learner.learn("zero_probability", np.full(len(moments.mean), 0.2))
    guess_rate(moments._replace(mean=moments.mean / (1 - zero)), learner)


def _m_step(totals: np.ndarray, learner: Learner) -> None:
    counts, exposure, rows, inflated = totals
    learn_rate(counts, exposure, learner)
    share = learner.ratio(inflated, rows)
    learner.learn("zero_probability", np.where(share < 1, share, np.nan))


@dataclass(frozen=True, repr=False)
class ZeroInflatedPoisson(SumEmission):
    """A Poisson count that is replaced by 0 with some probability.

    The Poisson count has mean ``rate * s``, where s is the sum of the factor's state values.

    Parameters
    ----------
    rate : float, optional
        The mean of the Poisson count for each unit of s, 0 or more. If None, `fit` starts it from
        the data.
    zero_probability : float, optional
        The probability of replacing the count, 0 or more and below 1. If None, `fit` starts it at
        0.2.
    season : Season, optional
        A periodic profile that multiplies the mean. It is keyword-only, and ``fit(season=...)``
        learns it.

    Attributes
    ----------
    rate, zero_probability, season
        The arguments, read-only. `fit` puts a new emission in the model that it returns.

    Raises
    ------
    ModelError
        If a parameter is not a finite number in its range, or the season has a negative multiplier.

    See Also
    --------
    fgfilter.Poisson : The same with no extra zeros.
    fgfilter.NegativeBinomial : Counts that vary more than their mean.

    Examples
    --------
    >>> import fgfilter as fg
    >>> float(fg.ZeroInflatedPoisson(rate=4.0, zero_probability=0.25).mean(1, 1))
    6.0
    """

    rate: float | None = None
    zero_probability: float | None = None

    discrete = True
    _domains: ClassVar[dict[str, Domain]] = {"rate": NOT_NEGATIVE, "zero_probability": _PROBABILITY}
    _kernels = SumKernels(
        law=_law,
        log_likelihood=_log_likelihood,
        sufficient_statistics=_sufficient_statistics,
        statistics_count=4,
        start=_start,
        m_step=_m_step,
        constants=inflated_terms,
    )
