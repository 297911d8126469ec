"""Score forecasts of three cities beside simple ones and LightGBM, and measure how the cost grows.

The cities are read from the folder that FGFILTER_DATA names. The growth needs no data.
`scoreboard` adds five more tables, and Chronos-2.
"""

from __future__ import annotations

import argparse
import os
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

from .real_counts import CITIES, Table, read_city
from .timing import Line, against, seconds, side_by_side

PARTS = ("fgfilter", "parts", "lightgbm", "growth")
HORIZONS = ("one step", "day ahead")
# Intervals of whole numbers around a smaller mean hold far more than their level.
LEAST_MEAN = 5
_ITERATIONS = 3

Scores = Iterator[tuple[str, dict[str, float]]]


def observations(city: Table, G: nx.Graph) -> pd.DataFrame:
    """Return the counts with a column for each factor. One station of Hangzhou has no counts."""
    return city.y.reindex(columns=factors(G))


def factors(G: nx.Graph) -> list[str]:
    """Return the nodes of a model that observe."""
    return [node for node, emission in G.nodes(data="emission") if emission is not None]


def fitted(city: Table, states: int | list[int] = 4, memory: bool = True) -> nx.Graph:
    """Fit the training rows, with the same settings for every table."""
    G = fg.transport_graph(city.network, states, fg.NegativeBinomial(), city.flows)
    train = observations(city, G).iloc[: city.start]
    return fg.fit(G, train, season="auto", memory=memory, holidays=city.holidays).model


def score(city: Table, model: nx.Graph) -> dict[str, float]:
    """Score predictions of one step, and forecasts made at each midnight for that whole day."""
    y, found = observations(city, model), {}

    def summary(forecast: fg.Forecast, rows: pd.DataFrame) -> np.ndarray:
        tables = (forecast.mean, *forecast.interval(0.95), forecast.log_score(rows))
        return np.stack([table[city.y.columns] for table in tables])

    one_step = summary(fg.predict(model, y), y)[:, city.start :]
    days = [
        summary(fg.forecast(model, y.iloc[:row], city.day), y.iloc[row : row + city.day])
        for row in range(city.start, len(y), city.day)
    ]
    for horizon, (mean, *others) in zip(HORIZONS, (one_step, np.hstack(days)), strict=True):
        lower, upper, log_score = map(city.scored, others)
        covered = (lower <= city.truth) & (city.truth <= upper)
        found[f"RMSE, {horizon}"] = city.rmse(mean)
        found[f"coverage, {horizon}"] = covered[city.scored(mean) > LEAST_MEAN].mean()
        found[f"log score, {horizon}"] = log_score.mean()
    return found


def ours(city: Table) -> Scores:
    """Score the whole model, and the baselines of `evaluate`."""
    models: list[nx.Graph] = []
    taken = seconds(lambda: models.append(fitted(city)))
    yield "fgfilter", {**score(city, models[0]), "seconds to fit": taken}
    y, horizons = observations(city, models[0]), (1, city.day)
    rmse = fg.evaluate(models[0], y, city.start + city.unscored, horizons)["rmse"]
    for method, (near, far) in rmse.unstack(sort=False).iterrows():
        yield f"evaluate: {method}", {"RMSE, one step": near, "RMSE, 24 hours ahead": far}


def parts(city: Table) -> Scores:
    """Score the model with one part or another taken away."""
    yield "without the chains", score(city, fitted(city, states=[1]))
    yield "without memory", score(city, fitted(city, memory=False))
    yield "without either", score(city, fitted(city, states=[1], memory=False))
    names = list(city.network)
    others = [names[at] for at in np.random.default_rng(0).permutation(len(names))]
    shuffled = nx.relabel_nodes(city.network, dict(zip(names, others, strict=True)))
    yield "stations shuffled", score(city, fitted(replace(city, network=shuffled)))


def rival(city: Table) -> Scores:
    """Score LightGBM, with a model for each horizon."""
    # Only this part needs LightGBM to be installed.
    from .boosting import boosted

    found = {}
    for horizon in HORIZONS:
        mean, settings = boosted(city, one_step=horizon == "one step")
        print(f"LightGBM, {horizon}: {settings}", flush=True)
        found[f"RMSE, {horizon}"] = city.rmse(mean)
    yield "LightGBM", found


def simulated_city(stations: int, days: int) -> tuple[nx.Graph, pd.DataFrame]:
    """Return a line of stations, and hourly counts with two peaks, weekends and a slow drift."""
    rng = np.random.default_rng(0)
    G = fg.transport_graph(nx.path_graph(stations), emission=fg.NegativeBinomial())
    names = factors(G)
    times = pd.date_range("2024-01-01", periods=24 * days, freq="h")
    peaks = sum(np.exp(-0.5 * ((times.hour.to_numpy() - hour) / 2) ** 2) for hour in (8, 18))
    usual = (0.05 + peaks) * np.where(times.day_of_week < 5, 1, 0.5)
    drift = pd.DataFrame(rng.standard_normal((len(times), len(names)))).ewm(alpha=0.05).mean()
    means = usual[:, None] * rng.lognormal(4, 0.5, len(names)) * np.exp(drift.to_numpy())
    return G, pd.DataFrame(rng.poisson(means), index=times, columns=names, dtype=float)


def fit_and_predict(G: nx.Graph, y: pd.DataFrame) -> None:
    """Do the main job, with a fixed number of iterations so that sizes can be compared."""
    options = {"season": "auto", "memory": True, "holidays": ["2024-01-01"]}
    fg.predict(fg.fit(G, y, **options, max_iter=_ITERATIONS, tol=0).model, y)


def growth() -> Iterator[Line]:
    """Compare 300 stations over two weeks with ten times the stations, and the rows."""
    shapes = {"base": (300, 14), "stations": (3000, 14), "rows": (300, 140)}
    calls = {
        name: partial(fit_and_predict, *simulated_city(*shape)) for name, shape in shapes.items()
    }
    times, memory = side_by_side(calls, rounds=3), {}
    for name, call in calls.items():
        tracemalloc.start()
        call()
        memory[name] = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
    for name in ("stations", "rows"):
        case = f"fit and predict with a gain, ten times the {name}"
        detail = against(times[name], times["base"])
        yield Line(f"{case}: time", times[name] / times["base"], detail)
        detail = f"{memory[name]:,.0f} MiB against {memory['base']:,.0f} MiB"
        yield Line(f"{case}: memory", memory[name] / memory["base"], detail)


def main() -> None:
    """Print a table for each city, and then the growth."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.forecasts", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--cities", nargs="+", choices=CITIES, default=CITIES)
    options = parser.parse_args()
    scorers = {"fgfilter": ours, "parts": parts, "lightgbm": rival}
    chosen = [scorer for name, scorer in scorers.items() if name in options.only]
    if chosen and not (data := os.environ.get("FGFILTER_DATA")):
        print("FGFILTER_DATA is not set, so the cities are left out.")
    elif chosen:
        for name in options.cities:
            print(name.title(), flush=True)
            city = read_city(Path(data), name)
            table = pd.DataFrame(dict(row for scorer in chosen for row in scorer(city))).T
            print(table.to_string(float_format="{:.3f}".format, na_rep=""), end="\n\n", flush=True)
    if "growth" in options.only:
        print(*growth(), sep="\n")


if __name__ == "__main__":
    main()
