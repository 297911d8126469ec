"""The paper's traffic model: its size, its EM and its changes to the network."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import NamedTuple

import networkx as nx
import pandas as pd

import fgfilter as fg

RADIUS = 0
CLOSED = ("Bank", "London Bridge")
ADDED = ("Mile End", "North Greenwich")
CHANGE_ROW = 200


class Learnt(NamedTuple):
    """The likeliest run of EM, and its model after each iteration."""

    result: fg.FitResult
    path: list[nx.Graph]


class Scenarios(NamedTuple):
    """A model, and its forecasts of the same rows on three networks."""

    model: nx.Graph
    unchanged: fg.Forecast
    closure: fg.Forecast
    new_line: fg.Forecast


def segments(model: nx.Graph) -> list[str]:
    """Return the variables of a transport model."""
    return [node for node, emission in model.nodes(data="emission") if emission is None]


def neighbourhood_sizes(network: nx.Graph) -> pd.DataFrame:
    """Count the segments whose neighbourhood at radius 0 has each size."""
    model = fg.transport_graph(network)
    sizes: Counter[tuple[int, int]] = Counter()
    for segment in segments(model):
        around = fg.neighbourhood(model, segment, radius=RADIUS)
        variables = len(segments(around))
        sizes[variables, len(around) - variables] += 1
    rows = [(*size, count) for size, count in sorted(sizes.items())]
    return pd.DataFrame(rows, columns=["variables", "factors", "segments"])


def learn(
    network: nx.Graph, sequences: list[pd.DataFrame], iterations: int, starts: int = 1
) -> Learnt:
    """Run the paper's EM.

    Parameters
    ----------
    network : networkx.Graph
        The stations.
    sequences : list of DataFrame
        Independent stretches of counts, each from time 1.
    iterations : int
        The most iterations from one start.
    starts : int
        The first start is sticky, and the others are random.

    Returns
    -------
    Learnt
    """
    paths: dict[int, list[nx.Graph]] = defaultdict(list)
    result = fg.fit(
        fg.transport_graph(network),
        sequences,
        radius=RADIUS,
        method="graph",
        prior=0,
        max_iter=iterations,
        restarts=starts,
        seed=0,
        callback=lambda so_far: paths[so_far.restart].append(so_far.model),
    )
    return Learnt(result, paths[result.restart])


def predict(model: nx.Graph, counts: pd.DataFrame) -> fg.Forecast:
    """Predict rows 1 onward of `counts` with the Graph Filter, which never sees row 0."""
    return fg.predict(model, counts.loc[1:], radius=RADIUS, method="graph")


def forecast_changes(model: nx.Graph, counts: pd.DataFrame) -> Scenarios:
    """Filter `counts` up to `CHANGE_ROW`, and forecast the rest with and without each change."""
    past, steps = counts.loc[1:CHANGE_ROW], len(counts) - 1 - CHANGE_ROW
    unchanged, closure, new_line = (
        fg.forecast(model, past, steps, radius=RADIUS, method="graph", scenario=scenario)
        for scenario in (None, fg.close_segment(model, *CLOSED), fg.add_segment(model, *ADDED))
    )
    return Scenarios(model, unchanged, closure, new_line)
