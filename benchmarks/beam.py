"""Measure the beam on appliances behind one meter, and the cost of "auto" on large models.

London and New York need the folder of real data that FGFILTER_DATA names.
"""

from __future__ import annotations

import argparse
import os
import sys
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

from .cities import networks
from .timing import Line, against, seconds, simulated

_ROWS, _SEEDS = 500, 5


def meter(count: int, rows: int, seed: int = 0) -> tuple[nx.Graph, np.ndarray, np.ndarray]:
    """Return appliances of 30 to 3,000 W, all off at first: the model, states and readings."""
    rng, G = np.random.default_rng(seed), nx.Graph()
    transition = [[0.99, 0.01], [0.01, 0.99]]
    G.add_nodes_from(range(count), states=2, transition=transition, initial=[1, 0])
    watts = np.exp(rng.uniform(np.log(30), np.log(3000), count))
    G.add_node("meter", emission=fg.LinearGaussian([[0, load] for load in watts], 2.0**2))
    G.add_edges_from(("meter", appliance) for appliance in range(count))
    states = (rng.random((rows, count)) > 0.99).cumsum(axis=0) % 2
    return G, states, states @ watts + rng.normal(0, 2.0, rows)


def states() -> Iterator[Line]:
    """Count the states that "auto" gets wrong."""
    for count in (30, 40):
        wrong = []
        for seed in range(_SEEDS):
            G, truth, y = meter(count, _ROWS, seed)
            found = fg.smooth(G, y, method="auto").marginals.argmax(axis=2)
            wrong.append(100 * float((found != truth).mean()))
        detail = "by seed: " + ", ".join(f"{share:.2f}" for share in wrong)
        yield Line(f"{count} appliances: % of states wrong", sum(wrong) / _SEEDS, detail)


def _time(count: int, rows: int, method: str) -> float:
    G, _, y = meter(count, rows)
    fg.smooth(G, y[:2], method=method)
    return seconds(partial(fg.smooth, G, y, method=method))


def times() -> Iterator[Line]:
    """Time "auto" against the rows, and beside exact inference on fewer appliances."""
    taken = {count: _time(count, _ROWS, "auto") for count in (30, 40)}
    longer = _time(30, 4 * _ROWS, "auto")
    detail = against(longer, taken[30])
    yield Line("30 appliances, four times the rows: time", longer / taken[30], detail)
    # Exact inference on all the rows would hold 4 GiB, and its time is linear in them.
    exact = 5 * _time(20, _ROWS // 5, "exact")
    for count, own in taken.items():
        case = f'{count} appliances: time over "exact" on 20'
        yield Line(case, own / exact, against(own, exact))


def _cost(G: nx.Graph, y: pd.DataFrame, method: str) -> tuple[float, float, int]:
    """Return the seconds of the first call and of the next, and the most bytes that one holds."""
    call = partial(fg.smooth, G, y, method=method)
    first, warm = seconds(call), seconds(call)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return first, warm, peak


def _growth(name: str, more: str, *cases: tuple[nx.Graph, pd.DataFrame]) -> Iterator[Line]:
    """Compare "auto" on a case and on a larger one, and there with "graph"."""
    (_, small, held), (first, large, peak) = (_cost(*case, "auto") for case in cases)
    detail = f"{peak / 2**20:,.0f} MiB against {held / 2**20:,.0f}"
    yield Line(f"{name}, {more}: time", large / small, against(large, small))
    yield Line(f"{name}, {more}: memory", peak / held, detail)
    graph = min(seconds(partial(fg.smooth, *cases[1])) for _ in range(2))
    detail = f"{against(large, graph)}; first call {first:.1f} s"
    yield Line(f'{name}, {more}: time over "graph"', large / graph, detail)


def chains() -> Iterator[Line]:
    """Run "auto" on chains of 10,000 and 100,000."""
    cases = (simulated(nx.path_graph(count), 100) for count in (10_000, 100_000))
    yield from _growth("chain of 10,000", "ten times the chains", *cases)


def cities() -> Iterator[Line]:
    """Run "auto" on simulated counts on two whole networks."""
    if not (data := os.environ.get("FGFILTER_DATA")):
        print("FGFILTER_DATA is not set, so the cities are left out.", file=sys.stderr)
        return
    for city, network in networks(Path(data)):
        G = fg.transport_graph(network, emission=fg.Poisson(5.0))
        y = fg.simulate(G, 400, seed=0).observations
        yield from _growth(city, "four times the rows", (G, y[:100]), (G, y))


def main() -> None:
    """Run the parts that the command line asks for."""
    parts = {part.__name__: part for part in (states, times, cities, chains)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.beam", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    chosen = parser.parse_args().only
    print("| case | measured | |", "|---|---|---|", sep="\n")
    for name in chosen:
        for line in parts[name]():
            print(line, flush=True)


if __name__ == "__main__":
    main()
