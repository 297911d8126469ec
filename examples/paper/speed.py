"""Figure 6: run time against the number of chains and the radius, beside exact inference."""

import math
from collections.abc import Sequence
from itertools import product
from time import process_time
from timeit import Timer
from typing import Any

import networkx as nx
import pandas as pd
from matplotlib.figure import Figure
from tqdm import tqdm

import fgfilter as fg

from .chain import chain, data_set, first_chains
from .estimation import METHODS, SCALE, VARIANCE, observations
from .panels import legend_beside, panels, series
from .report import Report

MOST_EXACT = 16
"""The most chains on which exact inference is timed."""
REPEATS = 5


def run(report: Report) -> None:
    if report.quick:
        times = measure(data_sets=1, steps=100, sizes=(4, 6, 8, 10), radii=range(4))
    else:
        # On short chains a call's fixed cost hides the growth, so the sizes go on past exact's.
        sizes = (*range(4, MOST_EXACT + 1, 2), 64, 256, 1024)
        times = measure(data_sets=3, steps=500, sizes=sizes, radii=range(8))
    report.figure("speed", draw(times))

    median = times.groupby(["chains", "radius"]).median()
    summary = median["graph_ms"].unstack().add_prefix("radius ").rename_axis(columns=None)
    summary["exact"] = median["exact_ms"].groupby("chains").first()
    report.table("speed_milliseconds", summary)
    report.table("speed_cost", costs(MOST_EXACT, times["radius"].max()))
    report.table("speed_methods", by_method(chains=10))


def milliseconds(G: nx.Graph, y: pd.DataFrame, **options: Any) -> float:
    """Time filtering and smoothing together, on one thread.

    The clock is processor time, which other programs on the machine disturb less.
    """
    options |= {"workers": 1, "progress": False, "budget": math.inf}
    # The first call plans and compiles, which later calls on the same structure do not.
    fg.smooth(G, y.head(2), **options)
    timer = Timer(lambda: fg.smooth(G, y, **options), timer=process_time)
    return 1e3 * min(timer.repeat(REPEATS, number=1))


def measure(data_sets: int, steps: int, sizes: Sequence[int], radii: range) -> pd.DataFrame:
    """Time the Graph Smoother at each size and radius, and exact inference where it is in reach."""
    data = {number: data_set(max(sizes), steps, number) for number in range(1, data_sets + 1)}
    rows = []
    for number, chains in tqdm(list(product(data, sizes)), "speed", leave=False, disable=None):
        G, y = chain(chains), first_chains(data[number], chains)
        exact = milliseconds(G, y, method="exact") if chains <= MOST_EXACT else math.nan
        for radius in radii:
            graph = milliseconds(G, y, method="graph", radius=radius)
            rows.append((number, chains, radius, graph, exact))
    return pd.DataFrame(rows, columns=["data_set", "chains", "radius", "graph_ms", "exact_ms"])


def by_method(chains: int) -> pd.DataFrame:
    """Time each smoother that Tables 1 and 2 compare, at the true parameters."""
    G, y = chain(chains, SCALE, VARIANCE), observations(chains, seed=0)
    rows = [(chains, name, milliseconds(G, y, **options)) for name, options in METHODS.items()]
    return pd.DataFrame(rows, columns=["chains", "method", "milliseconds"])


def costs(chains: int, largest_radius: int) -> pd.DataFrame:
    """Count the work per row, as planned and as the paper's Algorithm 1 would do it."""
    plans = [fg.plan(chain(chains), radius) for radius in range(largest_radius + 1)]
    return pd.DataFrame(
        [(chains, plan.radius, plan.cost, plan.dense_cost) for plan in plans],
        columns=["chains", "radius", "multiply_adds", "algorithm_1_cells"],
    )


def draw(times: pd.DataFrame) -> Figure:
    figure, axes = panels(
        2, times["data_set"].nunique(), "Time to filter and smooth simulated data (Figure 6)"
    )
    shown_radii = [radius for radius in (0, 1, 3, 7) if radius <= times["radius"].max()]
    shown_sizes = [size for size in (4, 8, 16, 64, 256, 1024) if size <= times["chains"].max()]
    for (top, bottom), (number, own) in zip(axes.T, times.groupby("data_set"), strict=True):
        for place, radius in enumerate(shown_radii):
            curve = own[own["radius"] == radius]
            top.plot("chains", "graph_ms", data=curve, label=f"radius {radius}", **series(place))
        top.plot(own.groupby("chains")["exact_ms"].first(), "k--", label="exact")
        top.set(title=f"Data set {number}", xlabel="chains, M", xscale="log", yscale="log")
        top.set_xticks(shown_sizes, map(str, shown_sizes))
        top.set_xticks([], minor=True)
        for place, chains in enumerate(shown_sizes):
            curve = own[own["chains"] == chains]
            bottom.plot("radius", "graph_ms", data=curve, label=f"{chains} chains", **series(place))
        bottom.set(xlabel="radius, m", yscale="log")
    for row in axes:
        row[0].set_ylabel("processor time, ms")
        legend_beside(row[-1])
    return figure
