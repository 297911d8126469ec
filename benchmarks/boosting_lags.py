"""LightGBM on lags and the calendar, for hourly, daily or weekly rows with missing counts.

One model serves all the columns at one horizon. The trees correct a simple forecast, so that they
can follow counts to levels that the training rows never reached. It is the one of several that does
best on the training rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .boosting import Examples, log_ratio, predicted, trained, tuned
from .real_counts import Table

_OVERRIDES = {
    "learning_rate": 0.1,
    # LightGBM's default. A daily table has too few holidays for the cities' larger leaves.
    "min_data_in_leaf": 20,
    # Without a bound, a Poisson step explodes where an epidemic starts from a forecast near 0.
    "max_delta_step": 1.0,
}
_RATIO_WEIGHTS = (1, 0.5, 0.2, 0.05, 0.01)


class SimpleForecast(NamedTuple):
    """A forecast for the trees to correct.

    Attributes
    ----------
    mean : the forecast.
    profile : the same without its moving ratio.
    latest_profile : the profile from one row before, to judge the rows that are already known.
    """

    mean: pd.DataFrame
    profile: pd.DataFrame
    latest_profile: pd.DataFrame


def boosted(table: Table, horizon: int) -> tuple[np.ndarray, dict[str, Any]]:
    """Return each held-out row's forecast from `horizon` rows before, and the settings chosen.

    The last quarter of the training rows chooses the settings. The model is then fitted again, to
    all the training rows.
    """
    examples = lagged_examples(table, horizon)
    row = np.repeat(np.arange(len(table.y)), table.y.shape[1])
    training = (row < table.start) & ~np.isnan(examples.counts) & (row >= _week(table) + horizon)
    early = row < 0.75 * table.start
    check = examples.part(training & ~early)
    settings = tuned(examples.part(training & early), check, **_OVERRIDES)
    booster = trained(examples.part(training), **settings)
    mean = predicted(booster, examples.part(row >= table.start), settings["objective"])
    return mean.reshape(-1, table.y.shape[1]), settings


def lagged_examples(table: Table, horizon: int) -> Examples:
    """Describe every cell by the counts up to `horizon` rows before it, and by its time."""
    y = table.y
    week = _week(table)
    size = y.iloc[: table.start].mean().fillna(0)
    simple = min(_simple_forecasts(table, horizon), key=partial(_training_error, table))
    base = simple.mean.clip(lower=0.02 * size + 0.01, axis=1)
    features = [base, size, log_ratio(simple.profile, base)]

    day = max(table.day, 1)
    lags = {horizon + step for step in range(4)}
    lags |= {days * day for days in (1, 2, 3)}
    lags |= {weeks * week for weeks in (1, 2, 3, 4)}
    for lag in sorted(lag for lag in lags if lag >= horizon):
        features += [log_ratio(y.shift(lag), base), log_ratio(y, simple.latest_profile).shift(lag)]
    for phases in _phases(table):
        for weight in (0.3, 0.05):
            features.append(log_ratio(_same_phase(y, phases, horizon, weight), base))

    totals = [part.sum(axis=1).to_frame() for part in (y, simple.latest_profile)]
    for weight in _RATIO_WEIGHTS:
        features.append(_recent_ratio(y, simple.latest_profile, horizon, weight))
        features.append(_recent_ratio(*totals, horizon, weight))
    features += [totals[0].shift(horizon), y.shift(horizon)]

    # A year before, on the same weekday and on the same date: holidays follow one or the other.
    for year in sorted({52 * week, 52 * week + table.day}):
        features += [log_ratio(y, base).shift(year), log_ratio(y.shift(year), base)]

    times = y.index
    calendar = [times.hour, times.day_of_week]
    # With under a year to learn from, a date would only name the training row.
    if table.start >= 52 * week:
        calendar += [times.day_of_year, times.day]
    features += [part.to_numpy()[:, None] for part in calendar]
    columns = [np.broadcast_to(feature, y.shape).astype(np.float32).ravel() for feature in features]
    return Examples(np.column_stack(columns), base.to_numpy().ravel(), y.to_numpy().ravel())


def _week(table: Table) -> int:
    """Return the number of rows in a week."""
    return max(7 * table.day, 1)


def _simple_forecasts(table: Table, horizon: int) -> Iterator[SimpleForecast]:
    """Yield moving profiles, each alone and times a moving ratio of the counts to it."""
    y = table.y
    size = y.iloc[: table.start].mean().fillna(0)
    for phases, weight in product(_phases(table), (0.3, 0.05)):
        profile = _same_phase(y, phases, horizon, weight).fillna(size)
        latest_profile = _same_phase(y, phases, 1, weight).where(y.notna())
        yield SimpleForecast(profile, profile, latest_profile)
        for ratio_weight, power in product(_RATIO_WEIGHTS, (0.5, 1)):
            ratio = _recent_ratio(y, latest_profile, horizon, ratio_weight).fillna(0)
            yield SimpleForecast(profile * np.exp(power * ratio), profile, latest_profile)


def _training_error(table: Table, simple: SimpleForecast) -> float:
    """Return the mean squared error on the training rows that have a week before them."""
    errors = (simple.mean - table.y).iloc[_week(table) : table.start]
    return float(np.nanmean(errors**2))


def _phases(table: Table) -> list[np.ndarray]:
    """Return ways to group the rows: by time of week, by time and kind of day, by time of day."""
    times = table.y.index
    minute = (60 * times.hour + times.minute).to_numpy()
    weekday = times.day_of_week.to_numpy()
    # Monday to Friday are one kind of day. Saturday and Sunday are the other two.
    kind = np.maximum(weekday - 4, 0)
    return [7 * minute + weekday, 7 * minute + kind, minute]


def _same_phase(y: pd.DataFrame, phases: np.ndarray, horizon: int, weight: float) -> pd.DataFrame:
    """Return a moving mean of the counts in each row's phase, from `horizon` rows before it."""
    means = np.full(y.shape, np.nan)
    for phase in np.unique(phases):
        rows = np.flatnonzero(phases == phase)
        moving = y.iloc[rows].ewm(alpha=weight).mean().to_numpy()
        latest = rows.searchsorted(rows - horizon, "right") - 1
        means[rows[latest >= 0]] = moving[latest[latest >= 0]]
    return pd.DataFrame(means, y.index, y.columns)


def _recent_ratio(
    counts: pd.DataFrame, expected: pd.DataFrame, horizon: int, weight: float
) -> pd.DataFrame:
    """Return the log ratio of two moving means, as it stood `horizon` rows before."""
    means = (part.ewm(alpha=weight).mean() for part in (counts, expected))
    return log_ratio(*means).shift(horizon)
