"""Rivals for Los Angeles' jams: LightGBM ahead, and logistic regressions at dark detectors."""

from __future__ import annotations

import lightgbm
import networkx as nx
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from .freeways import DARK, DAY, HORIZONS, Freeways

_NEAREST = 6
_MOST_TREES = 400
_SETTINGS = {
    "objective": "binary",
    "metric": "l2",
    "learning_rate": 0.08,
    "min_data_in_leaf": 100,
    "feature_fraction": 0.6,
    "max_bin": 127,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


def scores(freeways: Freeways, readings: pd.DataFrame) -> dict[str, float]:
    """Return the Brier scores of rivals that see these `readings`: the jams, or the speeds."""
    readings = (readings - readings[: freeways.start].mean(axis=None)) / np.std(
        readings[: freeways.start].to_numpy()
    )
    features = _features(freeways, readings)
    result = {
        name: freeways.brier(_boosted(freeways, features, horizon))
        for name, horizon in HORIZONS.items()
    }
    result[DARK] = freeways.brier(_regressed(freeways, readings))
    return result


def _features(freeways: Freeways, readings: pd.DataFrame) -> np.ndarray:
    """Describe each detector at each row (T, M, K), by what is known at that row."""
    weights = nx.to_numpy_array(freeways.network, list(readings.columns))
    means = readings @ (weights / np.maximum(weights.sum(axis=0), 1e-9))
    features = [readings.shift(lag) for lag in (0, 1, 2, 3, 6)]
    features += [readings.rolling(12).mean(), means, means.shift(1), means.shift(3)]
    for nearest in np.argsort(-weights, axis=0, kind="stable")[:_NEAREST]:
        is_linked = weights[nearest, np.arange(len(weights))] > 0
        features.append(np.where(is_linked, readings.to_numpy()[:, nearest], np.nan))
    features.append(np.arange(len(readings))[:, None] % DAY)
    features.append(np.asarray(readings.index.day_of_week >= 5)[:, None])
    features.append(freeways.jams[: freeways.start].mean())
    tables = [np.broadcast_to(np.asarray(each, np.float32), readings.shape) for each in features]
    return np.stack(tables, axis=-1)


def _boosted(freeways: Freeways, features: np.ndarray, horizon: int) -> pd.DataFrame:
    """Predict the held-out rows. The last training day chooses the number of trees."""
    jams = freeways.jams
    start = freeways.start

    def before(first: int, last: int) -> np.ndarray:
        return features[first - horizon : last - horizon].reshape(-1, features.shape[-1])

    def examples(first: int, last: int) -> lightgbm.Dataset:
        return lightgbm.Dataset(before(first, last), jams[first:last].to_numpy().ravel())

    early = examples(horizon, start - DAY)
    last_day = examples(start - DAY, start)
    stop = lightgbm.early_stopping(30, verbose=False)
    trial = lightgbm.train(_SETTINGS, early, _MOST_TREES, [last_day], callbacks=[stop])
    booster = lightgbm.train(_SETTINGS, examples(horizon, start), trial.best_iteration)
    chances = booster.predict(before(start, len(jams)), num_threads=1)
    return pd.DataFrame(chances.reshape(-1, jams.shape[1]), jams.index[start:], jams.columns)


def _regressed(freeways: Freeways, readings: pd.DataFrame) -> pd.DataFrame:
    """Tell each dark detector from its lit neighbours, at the same row and the two beside it."""
    start = freeways.start
    dark = freeways.dark
    chances = {}
    for detector in dark:
        jams = freeways.jams[detector][:start]
        lit = [other for other in freeways.network[detector] if other not in dark]
        if not lit or jams.nunique() == 1:
            chances[detector] = jams.mean()
            continue
        nearby = np.hstack([readings[lit].shift(lag).bfill().ffill() for lag in (-1, 0, 1)])
        regression = LogisticRegression(max_iter=1000).fit(nearby[:start], jams)
        chances[detector] = regression.predict_proba(nearby[start:])[:, 1]
    return pd.DataFrame(chances, readings.index[start:])
