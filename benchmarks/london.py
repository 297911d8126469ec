"""London's smoother beside a dense NumPy Graph Smoother, and beside the arithmetic limit."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import fgfilter as fg
from tests import models, oracles

from .iterations import iteration
from .timing import Line, against, side_by_side

RADII = (0, 1, 2, 4)
CHECKED_ROWS = 80


def smooth(G: nx.Graph, y: pd.DataFrame, radius: int) -> np.ndarray:
    return fg.smooth(G, y, radius=radius).marginals


def dense_smooth(G: nx.Graph, y: pd.DataFrame) -> np.ndarray:
    return oracles.dense(G, y, radius=0).smoothed.marginals[1:]


def error_of_one_step(G: nx.Graph, y: pd.DataFrame, radius: int) -> float:
    """Largest error of one correction, against a contraction of each neighbourhood by NumPy.

    The dense table does not fit in memory past radius 0, so this checks a busy row of the
    filter, given the row before it.
    """
    y = y.iloc[:CHECKED_ROWS]
    names = oracles.variables(G)
    before, after = fg.filter(G, y, radius=radius).marginals[-2:]
    priors = {v: law @ oracles.transition(G, [v]) for v, law in zip(names, before, strict=True)}
    tables = {f: oracles.log_table(G, f, y.iloc[-1:])[0] for f in oracles.factors(G)}
    errors = []
    for (v,), (factors, blocks) in oracles.local_graph(G, oracles.blocks_of(G), radius).items():
        operands = []
        for (other,) in blocks:
            operands += [priors[other], [names.index(other)]]
        for f in factors:
            axes = [names.index(other) for other in oracles.scope(G, f)]
            operands += [np.exp(tables[f] - tables[f].max()), axes]
        law = np.einsum(*operands, [names.index(v)], optimize=("greedy", 10**8))
        errors.append(np.abs(law / law.sum() - after[names.index(v)]).max())
    return float(np.max(errors))


def peak_rate() -> float:
    """Return the multiply-adds per second of one core, in a product of large matrices."""
    matrix = np.ones((1000, 1000))
    with threadpool_limits(1):
        return 1e9 / side_by_side({0: lambda: matrix @ matrix})[0]


def read_case(data: Path) -> tuple[nx.Graph, pd.DataFrame, np.ndarray | None]:
    """Return the model, the training rows and the authors' smoothed marginals.

    Without the file of their output, other random parameters stand in for those that it holds.
    """
    if (data / models.LONDON_REFERENCE).exists():
        G, y, reference = models.london(data)
        return G, y, reference["smoothed"][1:]
    print(f"{data} has no {models.LONDON_REFERENCE}, so that check is left out.", file=sys.stderr)
    network = fg.read_network(data / "london" / "network.graphml")
    G, rng = fg.transport_graph(network, emission=fg.Poisson(2.0)), np.random.default_rng(0)
    for segment in oracles.variables(G):
        laws = rng.dirichlet(np.ones(4), 5)
        G.add_node(segment, initial=laws[0], transition=laws[1:])
    return G, fg.read_counts(data / "london" / "train.csv", G).iloc[1:], None


def run(data: Path) -> Iterator[Line]:
    """Time whole calls, from the graph and the DataFrame to the marginals."""
    G, y, authors = read_case(data)
    calls = {radius: partial(smooth, G, y, radius) for radius in RADII}
    times = side_by_side({"dense": partial(dense_smooth, G, y), **calls})
    for radius in RADII:
        case = f"London, radius {radius}: times as fast as dense NumPy at radius 0"
        detail = against(times[radius], times["dense"])
        yield Line(case, times["dense"] / times[radius], detail)
    ours, dense = calls[0](), dense_smooth(G, y)
    if authors is None:
        case, error = "difference from dense NumPy", np.abs(ours - dense).max()
    else:
        case = "difference of both from the authors' output"
        error = np.abs([ours - authors, dense - authors]).max()
    yield Line(f"London, radius 0: {case}", error, most=1e-10)
    errors = [error_of_one_step(G, y, radius) for radius in (1, 2, 4)]
    yield Line("London, radius 1 to 4: difference from `numpy.einsum`", max(errors), most=1e-10)

    rate = peak_rate()
    # The backward step predicts (16), divides (4), moves back (16) and weighs (4) for each chain.
    backward = 40 * len(oracles.variables(G))
    for radius in (0, 4):
        work = len(y) * (fg.plan(G, radius).cost + backward)
        detail = f"{work / 1e6:.1f} million multiply-adds, at {rate / 1e9:.0f} billion a second"
        yield Line(
            f"London, radius {radius}: times the arithmetic limit",
            times[radius] * rate / work,
            detail=detail,
        )
    for method in ("graph", "refined"):
        for radius in (0, 1):
            yield iteration(f"London, radius {radius}", G, y, method, radius)
