"""Simulated counts whose true means are known, made without fgfilter."""

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg


def city(days=21, stations=5, size=200.0, drift=0.12, seed=0, start="2024-04-01", sundays=()):
    """Return a model, hourly counts with a weekly cycle and slow drift, and their means."""
    rng = np.random.default_rng(seed)
    G = fg.transport_graph(nx.path_graph(stations), emission=fg.NegativeBinomial())
    columns = [node for node, emission in G.nodes(data="emission") if emission]
    times = pd.date_range(start, periods=24 * days, freq="h")
    hour = times.hour.to_numpy()
    work = 0.02 + np.exp(-0.5 * ((hour - 8) / 1.5) ** 2) + np.exp(-0.5 * ((hour - 17) / 2) ** 2)
    rest = 0.02 + 0.5 * np.exp(-0.5 * ((hour - 14) / 3) ** 2)
    off = (times.day_of_week >= 5) | times.normalize().isin(pd.to_datetime(list(sundays)))
    logs = np.zeros((len(times), len(columns)))
    for row in range(1, len(times)):
        logs[row] = 0.95 * logs[row - 1] + drift * 0.31 * rng.normal(size=len(columns))
    sizes = size * np.linspace(0.5, 2, len(columns))
    mean = pd.DataFrame(np.where(off, rest, work)[:, None] * sizes * np.exp(logs), times, columns)
    return G, pd.DataFrame(rng.poisson(mean).astype(float), times, columns), mean


def fitted(G, y, **settings):
    return fg.fit(G, y, 0, **{"season": "auto", "max_iter": 25} | settings).model


def rmse(first, second):
    return float(np.sqrt(np.nanmean((np.asarray(first) - np.asarray(second)) ** 2)))
