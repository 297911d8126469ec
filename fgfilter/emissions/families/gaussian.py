"""The Gaussian family."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...runtime.jit import compiled
from ..laws import Normal
from ..laws.densities import Cells, fill_tables, normal_base, normal_rest, normal_terms
from ..m_step.ties import Learner
from ..sums.emission import ANY, POSITIVE, Domain, Moments, SumEmission, SumKernels

_FLOOR = 1e-20
"""The least variance, as a share of the data's mean square: a little above rounding error."""

_NEAR_ZERO = 0.1
"""A scale below this share of the one that the spread suggests hardly tells the states apart."""


@compiled
def _log_likelihood(
    y: np.ndarray, cells: Cells, terms: np.ndarray, log_means: np.ndarray, tables: np.ndarray
) -> None:
    fill_tables(normal_base, normal_rest, y, cells, terms, log_means, tables)


@compiled
def _sufficient_statistics(
    y: np.ndarray, cells: Cells, values: np.ndarray, laws: np.ndarray, totals: np.ndarray
) -> None:
    # Sums of residuals keep the digits that sums of y and y^2 lose when the noise is small.
    columns, starts, bounds, sums, gains = cells
    for row in range(len(y)):
        for factor in range(len(columns)):
            value = y[row, columns[factor]]
            scale = values[factor, 0]
            law = laws[row, starts[factor] :]
            if math.isnan(value):
                continue
            squares = products = spread = 0.0
            gain = gains[row if len(gains) > 1 else 0, factor]
            for cell in range(bounds[factor + 1] - bounds[factor]):
                s = gain * sums[bounds[factor] + cell]
                weight = max(law[cell], 0.0)
                residual = value - scale * s
                squares += weight * residual * residual
                products += weight * residual * s
                spread += weight * s * s
            for place, term in enumerate((1.0, value * value, squares, products, spread)):
                totals[factor, place] += term


def _law(s: Any, scale: Any, variance: Any) -> Normal:
    return Normal(scale * s, variance)


def _start(moments: Moments, learner: Learner) -> None:
    # Where states are centred on 0 the mean says nothing of the scale, so the spread does.
    centred = np.abs(moments.sum_mean) <= 1e-9 * np.sqrt(moments.sum_variance)
    by_spread = np.sqrt(0.5 * moments.variance / np.maximum(moments.sum_variance, 1e-300))
    by_mean = moments.mean / np.where(centred, 1.0, moments.sum_mean)
    # Centred data would start at scale 0, where all states look alike and EM cannot leave.
    # The states then start on the side of the data's longer tail.
    flat = (moments.sum_variance > 1e-12 * moments.sum_mean**2) & (
        np.abs(by_mean) < _NEAR_ZERO * by_spread
    )
    side = np.where(moments.third * moments.sum_mean < 0, -1.0, 1.0)
    scale = np.where(flat, side * by_spread, by_mean)
    learner.learn("scale", np.where(centred, by_spread * (moments.sum_variance > 0), scale))
    spread = np.where(moments.variance > 0, moments.variance, moments.mean**2)
    learner.learn("variance", np.where(spread > 0, spread, 1.0))


def _m_step(totals: np.ndarray, learner: Learner) -> None:
    rows, power, squares, products, spread = totals
    before = learner.values["scale"]
    change = learner.learn("scale", learner.ratio(products + before * spread, spread)) - before
    variance = learner.ratio(squares - 2 * change * products + change**2 * spread, rows)
    power = learner.ratio(power, rows)
    learner.learn("variance", variance, floor=_FLOOR * np.where(power > 0, power, 1.0))


@dataclass(frozen=True, repr=False)
class Gaussian(SumEmission):
    """A normal number whose mean is proportional to the sum of the states.

    The law is N(``scale * s``, ``variance``), where s is the sum of the factor's state values.

    Parameters
    ----------
    scale : float, optional
        The mean for each unit of s, of either sign. If None, `fit` starts it from the data.
    variance : float, optional
        The variance of the noise, above 0. If None, `fit` starts it from the data. If it collapses,
        `fit` holds it at a floor and warns.
    season : Season, optional
        A periodic profile that multiplies the mean. It is keyword-only, and ``fit(season=...)``
        learns it.

    Attributes
    ----------
    scale, variance, season
        The arguments, read-only. `fit` puts a new emission in the model that it returns.

    Raises
    ------
    ModelError
        If a parameter is not a finite number in its range.

    See Also
    --------
    fgfilter.LinearGaussian : An effect for each state of each variable, and vectors.
    fgfilter.StateGaussian : A mean and a covariance for each joint state.

    Examples
    --------
    >>> import fgfilter as fg
    >>> round(float(fg.Gaussian(scale=2.0, variance=1.0)(4.0, 1, 1)), 4)
    -0.9189
    """

    scale: float | None = None
    variance: float | None = None

    _domains: ClassVar[dict[str, Domain]] = {"scale": ANY, "variance": POSITIVE}
    _kernels = SumKernels(
        law=_law,
        log_likelihood=_log_likelihood,
        sufficient_statistics=_sufficient_statistics,
        statistics_count=5,
        start=_start,
        m_step=_m_step,
        constants=normal_terms,
    )
