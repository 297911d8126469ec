"""Fit and predict simulated counts on whole networks."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path

import networkx as nx
import numpy as np

import fgfilter as fg

from .timing import Line, seconds

FILES = {"Tube": "gephi_london_tube_dlr.graphml", "New York": "igraph_nyc_subway.graphml"}
_ROWS, _ITERATIONS = 500, 20


def networks(data: Path) -> Iterator[tuple[str, nx.Graph]]:
    """Yield each city whose file is in the folder of real data, and its network."""
    for city, file in FILES.items():
        if (path := data / "graphml" / file).exists():
            yield city, fg.read_network(path)
        else:
            print(f"{path} is missing, so {city} is left out.", file=sys.stderr)


def run(data: Path) -> Iterator[Line]:
    """Score each fitted model on held-out rows, against each column's training mean."""
    for city, network in networks(data):
        truth = fg.transport_graph(network, emission=fg.Poisson(5.0))
        y = fg.simulate(truth, 2 * _ROWS, seed=0).observations
        for radius in (0, 1):
            yield _study(f"{city} ({len(network):,} stations)", network, y.to_numpy(), radius)


def _study(name: str, network: nx.Graph, y: np.ndarray, radius: int) -> Line:
    G, train, test, found = fg.transport_graph(network), y[:_ROWS], y[_ROWS:], []
    fitting = seconds(lambda: found.append(fg.fit(G, train, radius, max_iter=_ITERATIONS).model))
    predicting = seconds(lambda: found.append(fg.predict(found[0], test, radius).mean.to_numpy()))
    ratio = np.sqrt(((found[1] - test) ** 2).mean() / ((train.mean(axis=0) - test) ** 2).mean())
    detail = f"{_ITERATIONS} iterations {fitting:.1f} s; predict {predicting:.2f} s"
    return Line(f"{name}, radius {radius}: RMSE over the mean's", ratio, detail, most=1)
