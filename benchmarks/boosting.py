"""LightGBM as a rival forecaster: one model for all of a city's columns, tuned on training days.

The trees correct a simple forecast, which they could not learn well from so few days: the profile
by kind of day or, one step ahead, that profile times a moving ratio of the counts to it.
`boosting_lags` gives the same trees other features, for the tables that have no network.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import lightgbm
import networkx as nx
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from .real_counts import Table

OBJECTIVES, LEAVES, WIDTHS = ("l2", "poisson"), (7, 63), (0.1, 0.5, 1.0, 1.5, 2.5)
MOST_TREES, PATIENCE = 600, 30
_FIXED = {
    "learning_rate": 0.06,
    "min_data_in_leaf": 100,
    "feature_fraction": 0.6,
    "max_bin": 127,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "metric": "None",
    "verbosity": -1,
}
# Added to both sides of a ratio, so that a few passengers cannot swing it.
_CUSHION = 10.0


class Examples(NamedTuple):
    """A row for each cell of the counts: its features, the simple forecast, and the count."""

    features: np.ndarray
    base: np.ndarray
    counts: np.ndarray

    def part(self, cells: slice | np.ndarray) -> Examples:
        """Return some of the cells."""
        return Examples(*(array[cells] for array in self))


def boosted(city: Table, one_step: bool) -> tuple[np.ndarray, dict[str, Any]]:
    """Return predictions of a city's held-out rows, and the settings that were chosen.

    The last quarter of the training days chooses the settings. The model is then fitted again, to
    all the training days.
    """
    days = city.start // city.day
    cells = city.day * city.y.shape[1]
    early = days - max(1, days // 4)
    examples = _examples(city, early, one_step)
    check = examples.part(slice(early * cells, days * cells))
    settings = tuned(examples.part(slice(early * cells)), check)

    train, test = split(city, one_step)
    mean = predicted(trained(train, **settings), test, settings["objective"])
    return mean.reshape(-1, city.y.shape[1]), settings


def tuned(train: Examples, check: Examples, **overrides: Any) -> dict[str, Any]:
    """Return the objective, the size of the trees and their number that do best on `check`."""
    trials = []
    for objective, leaves in itertools.product(OBJECTIVES, LEAVES):
        booster = trained(train, objective, leaves, MOST_TREES, check, **overrides)
        error = booster.best_score["valid_0"]["error"]
        trials.append((error, objective, leaves, booster.best_iteration))
    _, objective, leaves, trees = min(trials)
    return {"objective": objective, "leaves": leaves, "trees": trees, **overrides}


def split(city: Table, one_step: bool) -> tuple[Examples, Examples]:
    """Return the examples of all the training days, and those of the held-out days."""
    examples, cells = _examples(city, city.start // city.day, one_step), city.y[: city.start].size
    return examples.part(slice(cells)), examples.part(slice(cells, None))


def predicted(booster: lightgbm.Booster, part: Examples, objective: str) -> np.ndarray:
    """Return the mean of each example."""
    raw = booster.predict(part.features, raw_score=True, num_threads=1)
    return part.base * np.exp(raw) if objective == "poisson" else _corrected(part, raw)


def untuned(train: Examples) -> lightgbm.Booster:
    """Fit 300 trees with LightGBM's defaults to the residuals, on the last 22 features."""
    data = lightgbm.Dataset(train.features[:, -22:], train.counts - train.base)
    return lightgbm.train({"num_threads": 1, "verbosity": -1}, data, 300)


def trained(
    train: Examples,
    objective: str,
    leaves: int,
    trees: int,
    check: Examples | None = None,
    **overrides: Any,
) -> lightgbm.Booster:
    """Fit some trees: all of them, or as many as improve on the examples in `check`.

    The `overrides` are LightGBM's own parameters.
    """

    def dataset(part: Examples, reference: lightgbm.Dataset | None = None) -> lightgbm.Dataset:
        if objective == "poisson":
            target = {"label": part.counts, "init_score": np.log(part.base)}
        else:
            # The trees learn a relative error, and the weights make its loss the squared error.
            scale = part.base + _CUSHION
            target = {"label": (part.counts - part.base) / scale, "weight": scale**2}
        return lightgbm.Dataset(part.features, reference=reference, **target)

    settings = {**_FIXED, "objective": objective, "num_leaves": leaves, **overrides}
    data = dataset(train)
    if check is None:
        return lightgbm.train(settings, data, trees)

    def error(output: np.ndarray, _: lightgbm.Dataset) -> tuple[str, float, bool]:
        mean = output if objective == "poisson" else _corrected(check, output)
        return "error", float(np.mean((mean - check.counts) ** 2)), False

    stop = lightgbm.early_stopping(PATIENCE, verbose=False)
    return lightgbm.train(
        settings, data, trees, [dataset(check, data)], feval=error, callbacks=[stop]
    )


def _corrected(part: Examples, relative_error: np.ndarray) -> np.ndarray:
    return np.maximum(part.base + relative_error * (part.base + _CUSHION), 0)


def _examples(city: Table, fitted: int, one_step: bool) -> Examples:
    """Describe every cell, for a model that is fitted to the first `fitted` days."""
    y = city.y.to_numpy()
    base, features = _from_other_days(city, fitted)
    if one_step:
        base, recent = _from_recent_rows(city, base)
        features += recent
    base = np.maximum(base, 0.01)
    table = np.empty((y.size, len(features) + 1), dtype=np.float32)
    for at, feature in enumerate([*features, base]):
        table[:, at] = np.broadcast_to(feature, y.shape).ravel()
    return Examples(table, base.ravel(), y.ravel())


def _from_other_days(city: Table, fitted: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the profile (T, F), and the features that are known at midnight."""
    days = city.y.to_numpy().reshape(-1, city.day, city.y.shape[1])
    numbers = np.arange(len(days))
    weekdays, kinds = _calendar(city)

    def typical(day: int, like: int) -> np.ndarray:
        # Neither day is in the mean, or the trees would find in it the count that they predict.
        known = (numbers < max(fitted, day)) & (numbers != day) & (numbers != like)
        for alike in (kinds == kinds[like], (kinds > 0) == (kinds[like] > 0), True):
            if (known & alike).any():
                return days[known & alike].mean(axis=0)
        return np.full(days[0].shape, np.nan)

    def smoothed(table: np.ndarray, width: float) -> np.ndarray:
        return gaussian_filter1d(table, width, axis=1, mode="nearest")

    raw = np.stack([typical(day, day) for day in numbers])
    width = min(WIDTHS, key=lambda w: np.mean((smoothed(raw, w) - days)[:fitted] ** 2))
    profile = smoothed(raw, width)
    features = [profile, log_ratio(raw, profile), log_ratio(smoothed(raw, 3 * width + 1), profile)]
    features += [log_ratio(np.roll(profile, shift, axis=1), profile) for shift in (-1, 1)]

    last_alike = [max(numbers[:day][kinds[:day] == kinds[day]], default=-1) for day in numbers]
    for earlier in (numbers - 1, numbers - 2, numbers - 7, last_alike):
        seen, expected = np.full((2, *days.shape), np.nan)
        for day, other in enumerate(earlier):
            if other >= 0:
                seen[day], expected[day] = days[other], typical(day, other)
        features += [log_ratio(seen, expected)]
        features += [
            log_ratio(smoothed(seen, w), smoothed(expected, w)) for w in (1.5, city.day / 12)
        ]

    features += [weekdays[:, None, None], kinds[:, None, None], np.arange(city.day)[:, None]]
    features += [days[:fitted].mean(axis=(0, 1)), city.y.columns.str.endswith(":out")]
    flat = [np.broadcast_to(feature, days.shape).reshape(city.y.shape) for feature in features]
    return flat[0], flat


def _from_recent_rows(city: Table, profile: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the profile times a moving ratio, and the features that need the rows just before."""
    y = city.y.to_numpy()

    def moving(weight: float, mixing: np.ndarray | None = None) -> np.ndarray:
        sums = [lfilter([0, 1], [1, weight - 1], table, axis=0) for table in (y, profile)]
        return log_ratio(*(total if mixing is None else total @ mixing for total in sums))

    stations, flows = np.array([name.rsplit(":", 1) for name in city.y.columns]).T
    same_flow, same_station = flows[:, None] == flows, stations[:, None] == stations
    links = nx.to_pandas_adjacency(city.network.to_undirected(), weight=None)
    linked = links.loc[stations, stations].to_numpy() > 0
    groups = [same_flow, linked & same_flow]
    if not same_flow.all():
        groups += [~same_flow, linked & ~same_flow, same_station & ~same_flow]

    features = [moving(weight) for weight in (1, 0.5, 0.2, 0.05, 0.01)]
    features += [moving(weight, group.astype(float)) for group in groups for weight in (1, 0.2)]
    features += [pd.DataFrame(log_ratio(y, profile)).shift(lag).to_numpy() for lag in (2, 3)]
    features += [city.y.shift().to_numpy()]
    return profile * np.exp(moving(0.2)), features


def _calendar(city: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return each day's weekday, and its kind: 0 working, 1 Saturday, 2 Sunday or holiday."""
    midnights = city.y.index[:: city.day]
    if not isinstance(midnights, pd.DatetimeIndex):
        # London's rows have no dates, and all its days are working days.
        return np.zeros((2, len(midnights)), dtype=int)
    weekdays = np.where(midnights.isin(pd.to_datetime(city.holidays)), 6, midnights.day_of_week)
    return weekdays, np.maximum(weekdays - 4, 0)


def log_ratio(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return how far counts are above what was expected, as a logarithm."""
    return np.log((counts + _CUSHION) / (expected + _CUSHION))
