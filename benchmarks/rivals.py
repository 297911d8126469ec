"""The forecasts of LightGBM and Chronos-2, kept on disk because they take minutes to make.

A peer's packages are imported only when its forecasts are not on disk.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .real_counts import CITIES, Table

CHRONOS = "amazon/chronos-2"

_LIGHTGBM_VERSION = 1
"""Raise this after a change to LightGBM's features or tuning, so that it is run again."""

Arrays = dict[str, np.ndarray]


class Sampling(NamedTuple):
    """Which forecasts Chronos-2 makes of a table.

    Attributes
    ----------
    every : the rows from one origin to the next. It shares no factor with the rows in a day or a
        week, so that the origins go round the clock and the weekdays.
    columns : how many columns are forecast together from each origin.
    context : the most rows of history that it is given.
    """

    every: int
    columns: int
    context: int


SAMPLINGS = {
    "hangzhou": Sampling(every=19, columns=6, context=2016),
    "london": Sampling(every=3, columns=8, context=1024),
    "montevideo": Sampling(every=5, columns=16, context=1024),
    "boston": Sampling(every=5, columns=24, context=1024),
    "dublin": Sampling(every=43, columns=9, context=1024),
    "kaohsiung": Sampling(every=2, columns=2, context=1120),
    "chicago": Sampling(every=5, columns=2, context=1120),
    "influenza": Sampling(every=3, columns=28, context=1024),
}


def lightgbm_forecasts(name: str, table: Table, folder: Path) -> Arrays:
    """Return LightGBM's means of all the held-out rows, as `one_step` and `horizon`.

    In a city, the further forecast is made at each midnight for that whole day, so it knows more
    than one from a whole day before each row.
    """

    def compute() -> Arrays:
        from . import boosting, boosting_lags

        if name in CITIES:
            runs = [boosting.boosted(table, one_step) for one_step in (True, False)]
        else:
            runs = [boosting_lags.boosted(table, horizon) for horizon in (1, table.horizon)]
        means, settings = zip(*runs, strict=True)
        return {"one_step": means[0], "horizon": means[1], "settings": np.array(repr(settings))}

    return _kept(folder, f"{name}-lightgbm", table, _LIGHTGBM_VERSION, compute)


def chronos_forecasts(name: str, table: Table, folder: Path) -> Arrays:
    """Return Chronos-2's forecasts from a sample of origins.

    `origins` (N,) has the first row of each forecast, `columns` (N, K) the positions of its
    columns, and `means` (N, horizon, K) the forecast.
    """
    sampling = SAMPLINGS[name]

    def compute() -> Arrays:
        origins, columns = sample(table, sampling)
        counts = table.y.to_numpy(dtype=np.float32)
        means = [
            _chronos_mean(counts[:origin, chosen][-sampling.context :], table.horizon)
            for origin, chosen in zip(origins, columns, strict=True)
        ]
        return {"origins": origins, "columns": columns, "means": np.array(means)}

    return _kept(folder, f"{name}-chronos", table, (CHRONOS, sampling), compute)


def sample(table: Table, sampling: Sampling) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spaced origins (N,), and columns (N, K) that take turns in a shuffled order."""
    last_counted = np.flatnonzero(table.y.notna().any(axis=1))[-1]
    first = table.start + table.unscored
    origins = np.arange(first, last_counted - table.horizon + 2, sampling.every)
    shuffled = np.random.default_rng(0).permutation(table.y.shape[1])
    return origins, np.resize(shuffled, (len(origins), sampling.columns))


def mean_of_quantiles(quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the mean of a count, from its quantiles along the last axis.

    The mean is the area under the quantile function, taken as straight between the levels and flat
    beyond them.
    """
    edges = np.concatenate([[0], (levels[:-1] + levels[1:]) / 2, [1]])
    return np.maximum(quantiles, 0) @ np.diff(edges)


def _chronos_mean(history: np.ndarray, horizon: int) -> np.ndarray:
    """Forecast some columns (T, K) together, and return their means (horizon, K)."""
    pipeline = _chronos()
    (quantiles,) = pipeline.predict([history.T.copy()], prediction_length=horizon)
    # What the pipeline itself calls the mean is the median, which is not the best for RMSE.
    by_row = quantiles.float().numpy().transpose(2, 0, 1)
    return mean_of_quantiles(by_row, np.array(pipeline.quantiles))


@cache
def _chronos() -> Any:
    import torch
    from chronos import Chronos2Pipeline

    torch.set_num_threads(1)
    return Chronos2Pipeline.from_pretrained(CHRONOS, device_map="cpu", dtype=torch.bfloat16)


def _kept(
    folder: Path, stem: str, table: Table, settings: object, compute: Callable[[], Arrays]
) -> Arrays:
    """Return the arrays that were made from these counts and settings, making them if need be."""
    digest = hashlib.sha256(table.y.fillna(-1).to_numpy(dtype=float).tobytes())
    split = (table.start, table.unscored, table.horizon, table.holidays)
    digest.update(repr((split, settings)).encode())
    path = folder / f"{stem}-{digest.hexdigest()[:12]}.npz"
    if not path.exists():
        arrays = compute()
        folder.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".unfinished.npz")
        np.savez(unfinished, **arrays)
        unfinished.replace(path)
    with np.load(path) as file:
        return dict(file)
