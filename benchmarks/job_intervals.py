"""Time intervals and draws beside the predictive mean, on two days of Hangzhou.

The intervals are checked against SciPy's negative binomial distribution function.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import stats

import fgfilter as fg

from .forecasts import observations
from .real_counts import read_city
from .timing import Line, against, side_by_side

_LEVEL = 0.95
_DRAWS = 100


def run(data: Path) -> Iterator[Line]:
    """Yield the times over the mean's, and how many ends are wrong, with and without a gain."""
    city = read_city(data, "hangzhou")
    G = fg.transport_graph(city.network, 4, fg.NegativeBinomial(), city.flows)
    y = observations(city, G)
    options: dict[str, dict[str, Any]] = {
        "with no gain": {},
        "with a season and a memory": {"season": "auto", "memory": True, "holidays": city.holidays},
    }
    for name, own in options.items():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The observations have a strong daily cycle")
            model = fg.fit(G, y[: city.start], max_iter=10, workers=1, **own).model
        yield from _lines(f"two days of Hangzhou {name}", model, y[city.start :][: 2 * city.day])


def _lines(case: str, model: nx.Graph, y: pd.DataFrame) -> Iterator[Line]:
    forecast = fg.predict(model, y, workers=1)
    interval, sample = "`interval()`", f"`sample({_DRAWS})`"
    calls = {
        "mean": lambda: fg.predict(model, y, workers=1).mean,
        interval: lambda: forecast.interval(_LEVEL),
        sample: lambda: forecast.sample(_DRAWS, seed=0),
    }
    times = side_by_side(calls, rounds=5)
    for call in (interval, sample):
        detail = against(times[call], times["mean"])
        yield Line(f"{call} over `predict(...).mean`, {case}", times[call] / times["mean"], detail)
    ends, wrong = [end.to_numpy() for end in forecast.interval(_LEVEL)], 0
    for end, level in zip(ends, [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2], strict=True):
        below, at_most = (_scipy_cdf(model, forecast, counts) for counts in (end - 1, end))
        wrong += np.count_nonzero(~((below < level) & (level <= at_most)))
    yield Line(
        f"ends of intervals that are not SciPy's, {case}", wrong, f"of {np.size(ends):,}", most=0
    )


def _scipy_cdf(model: nx.Graph, forecast: fg.Forecast, counts: np.ndarray) -> np.ndarray:
    """Return the predictive probability of some counts (T, F) or less.

    Only the gains and the law of each factor's sum of states are taken from the forecast.
    """
    predictions: Any = forecast._predictions
    starts, found, first = forecast._engine.structure.table_starts, np.empty(counts.shape), 0
    for rows, laws in predictions._laws(forecast._rows):
        times, first = slice(first, first + len(rows)), first + len(rows)
        for at, factor in enumerate(rows.factors):
            emission = model.nodes[factor]["emission"]
            weights = np.maximum(laws[:, starts[at] : starts[at + 1]], 0)
            gain = 1.0 if rows.gains is None else rows.gains[:, [at]]
            variance = 0.0 if rows.gain_variances is None else rows.gain_variances[:, [at]]
            mean = emission.rate * gain * np.arange(weights.shape[1])
            shape = 1 / ((1 + 1 / emission.dispersion) * (1 + variance) - 1)
            below = stats.nbinom.cdf(counts[times, [at]], shape, shape / (shape + mean))
            found[times, at] = np.average(below, axis=1, weights=weights)
    return found
