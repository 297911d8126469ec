"""The Poisson family."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...runtime.jit import compiled
from ..laws import Count
from ..laws.densities import Cells, fill_tables, poisson_base, poisson_rest
from ..m_step.ties import Learner
from ..sums.emission import NOT_NEGATIVE, Domain, SumEmission, SumKernels, guess_rate, learn_rate


@compiled
def _log_likelihood(
    y: np.ndarray, cells: Cells, terms: np.ndarray, log_means: np.ndarray, tables: np.ndarray
) -> None:
    fill_tables(poisson_base, poisson_rest, y, cells, terms, log_means, tables)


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
            exposure = 0.0
            s = sums[bounds[factor] : bounds[factor + 1]]
            for cell in range(len(s)):
                exposure += (law[cell] if law[cell] > 0 else 0.0) * s[cell]
            totals[factor, 0] += count
            totals[factor, 1] += exposure * gains[row if len(gains) > 1 else 0, factor]


def _law(s: Any, rate: Any) -> Count:
    return Count(rate * s)


def _m_step(totals: np.ndarray, learner: Learner) -> None:
    learn_rate(totals[0], totals[1], learner)


@dataclass(frozen=True, repr=False)
class Poisson(SumEmission):
    """A Poisson count whose mean is proportional to the sum of the states.

    The mean is ``rate * s``, where s is the sum of the factor's state values. A mean of 0 gives a
    count of 0 with certainty.

    Parameters
    ----------
    rate : float, optional
        The mean for each unit of s, 0 or more. If None, `fit` starts it from the data.
    season : Season, optional
        A periodic profile that multiplies the mean. It is keyword-only, and ``fit(season=...)``
        learns it.

    Attributes
    ----------
    rate, season
        The arguments, read-only. `fit` puts a new emission in the model that it returns.

    Raises
    ------
    ModelError
        If a parameter is not a finite number in its range, or the season has a negative multiplier.

    See Also
    --------
    fgfilter.NegativeBinomial : Counts that vary more than their mean.
    fgfilter.ZeroInflatedPoisson : Counts with extra zeros.
    fgfilter.StatePoisson : A rate for each joint state.

    Examples
    --------
    >>> import fgfilter as fg
    >>> float(fg.Poisson(rate=1.5)(0, 1, 3))
    -6.0
    """

    rate: float | None = None

    discrete = True
    _domains: ClassVar[dict[str, Domain]] = {"rate": NOT_NEGATIVE}
    _kernels = SumKernels(
        law=_law,
        log_likelihood=_log_likelihood,
        sufficient_statistics=_sufficient_statistics,
        statistics_count=2,
        start=guess_rate,
        m_step=_m_step,
    )
