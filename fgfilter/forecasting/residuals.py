"""Quantile residuals: how far each value lies in the tails of its predictive law.

Dunn and Smyth (1996), "Randomized quantile residuals", put a value's level on the normal scale.
In `randomised_residuals` a count takes a random place within its own probability, as they propose.
In `residuals`, which serves the search for anomalies, it takes the middle, and needs no seed.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri_exp

from ..data.observations import Observations
from ..methods.beliefs import Predictions
from ..methods.engine import Engine
from ..runtime.progress import silent
from .autoregression import across_gaps
from .forecast import Forecast

_RESOLVED = 1e-12
"""A smaller upper tail is lost in the rounding of the distribution function."""

_LEAST_LOG = -1e6
"""The log density of an impossible value, so that its residual is finite."""


class Levels(NamedTuple):
    """Where some values lie in their predictive laws.

    Attributes
    ----------
    mean : (T, C) of the laws.
    logs : (T, F) the log density of each observation, or 0 if it is missing.
    at_most, mass : (T, C) the probability of the value or less, and of the value itself.
    """

    mean: np.ndarray
    logs: np.ndarray
    at_most: np.ndarray
    mass: np.ndarray


def levels(engine: Engine, rows: Observations, targets: Observations, horizon: int) -> Levels:
    """Place the values of `targets`, each predicted from `rows` up to `horizon` before it."""

    def at(values: np.ndarray) -> Predictions:
        return engine.start().predict(rows, replace(targets, values=values), horizon, silent)

    y = np.nan_to_num(targets.values)
    columns = np.diff(targets.starts)
    predictions = at(y)
    at_most = predictions.summary("cdf").values
    logs = np.where(targets.observed(), predictions.scores(targets), 0.0)
    if np.all(engine.emissions.discrete) and np.all(columns == 1):
        mass = np.exp(logs)
    else:
        step = np.where(np.repeat(engine.emissions.discrete, columns), 1.0, 1e-12 * (1 + abs(y)))
        mass = at_most - at(y - step).summary("cdf").values
    return Levels(predictions.summary(None).values, logs, at_most, mass)


class Residuals(NamedTuple):
    """How values compare with their predictions, each (T, F).

    Attributes
    ----------
    z : about standard normal if the model is right, and 0 where nothing was asked or observed.
    expected : the predictive mean.
    evidence : 1 less the probability of the value: 0 for one that is missing, or was certain.
    """

    z: np.ndarray
    expected: np.ndarray
    evidence: np.ndarray


def residuals(
    engine: Engine,
    rows: Observations,
    hidden: np.ndarray | None = None,
    also: np.ndarray | bool = False,
) -> Residuals:
    """Return the residuals of all the values, each predicted from the rows before it.

    Given a mask (T, F), return those of the `hidden` values, which no prediction may then use,
    and those of the values that `also` marks.
    """
    given = engine.gains.apply(rows if hidden is None else rows.hiding(hidden))
    asked = ~np.isnan(rows.values) & (True if hidden is None else hidden | also)
    targets = across_gaps(engine, given)
    asked &= ~_conditioned_on(targets)
    targets = replace(targets, values=np.where(asked, rows.values, np.nan))
    mean, logs, at_most, mass = levels(engine, given, targets, 1)
    discrete = np.asarray(engine.emissions.discrete, dtype=bool)
    errors = np.nan_to_num(targets.values) - mean
    z = _normal_scores(at_most - mass / 2, errors, logs, discrete)
    return Residuals(np.where(asked, z, 0.0), mean, asked * (1 - mass))


def randomised_residuals(forecast: Forecast, rng: np.random.Generator) -> pd.DataFrame:
    """Return the residuals of the rows that were predicted, with NaN where a value is missing."""
    rows = forecast._rows
    typical = forecast._typical.values
    observed = forecast._laid_out(rows)
    values = np.where(np.isnan(observed), typical, observed)
    discrete = forecast._discrete

    # The jump of the distribution function at a value is a count's probability, or a point mass.
    just_below = np.where(discrete, np.ceil(values) - 1, np.nextafter(values, -np.inf))
    at_most = forecast._cdf(values)
    mass = np.maximum(at_most - forecast._cdf(just_below), 0.0)
    level = at_most - mass * rng.random(values.shape)

    columns = np.maximum(forecast._widths, 1)
    logs = np.repeat(forecast._scores(rows), columns, axis=1)
    least = np.repeat(np.maximum(forecast._predictions.least_tails(), _RESOLVED), columns)
    z = _normal_scores(level, values - typical, logs, discrete, least)
    z[np.isnan(observed) | np.repeat(_conditioned_on(rows), columns, axis=1)] = np.nan
    return forecast._frame(z)


def _conditioned_on(rows: Observations) -> np.ndarray:
    """Return which values (T, F) only start an autoregression, and so have no law of their own."""
    if rows.regressors is None or rows.mixtures is None:
        return np.zeros((len(rows), len(rows.factors)), dtype=bool)
    return np.isnan(rows.regressors).any(axis=2) & pd.isna(rows.mixtures)


def _normal_scores(
    level: np.ndarray,
    errors: np.ndarray,
    logs: np.ndarray,
    discrete: np.ndarray,
    least_tail: np.ndarray | float = _RESOLVED,
) -> np.ndarray:
    """Return the normal quantiles of some levels, which stay finite where those round to 0 or 1.

    Past `least_tail`, a tail is estimated from the value's error and its log density.
    """
    logs = np.maximum(logs, _LEAST_LOG)
    # Far out, a count's tail is nearly its own probability, and a density's follows Mills's ratio.
    scaled = logs + np.log(np.abs(errors) + 1e-300)
    far = np.where(discrete, logs - np.log(2), scaled - np.log(np.maximum(-2 * scaled, 1.0)))
    tail = np.minimum(level, 1 - level)
    resolved = np.log(np.maximum(tail, least_tail))
    size = -ndtri_exp(np.where(tail > least_tail, resolved, np.minimum(far, resolved)))
    return np.where(level < 0.5, -size, size)
