"""Time whole calls of ``fg.smooth`` on London against a dense NumPy Graph Smoother.

Run ``python -m benchmarks.london`` with FGFILTER_DATA naming the folder of real data. Each time
runs from the graph and the DataFrame to the marginals, so it includes the checks and the
likelihood tables. The exit status is 1 if an answer is wrong or a target is missed.
"""

import os
import platform
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg
from tests import models, oracles

RADII = (0, 1, 2, 4)
LEAST_SPEED_UP = {0: 60, 1: 20, 2: 20}
LONGEST_REFUSAL = 2.0
TOLERANCE = 1e-10
ROUNDS = 5
CALLS_PER_ROUND = 5
CHECKED_ROWS = 80


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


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


def seconds_to_refuse() -> float:
    G = models.on_edges(nx.complete_graph(45), seed=0)
    y = np.zeros((10, len(oracles.factors(G))))
    start = time.perf_counter()
    try:
        fg.smooth(G, y)
    except fg.TooExpensiveError:
        return time.perf_counter() - start
    return np.inf


def main() -> int:
    folder = os.environ.get("FGFILTER_DATA")
    if not folder:
        print("Skipped: FGFILTER_DATA does not name the folder of real data.")
        return 0
    G, y, reference = models.london(Path(folder))

    first = {radius: seconds(partial(smooth, G, y, radius)) for radius in RADII}
    dense_error = np.abs(dense_smooth(G, y) - reference["smoothed"][1:]).max()
    errors = {radius: error_of_one_step(G, y, radius) for radius in RADII[1:]}
    errors[0] = np.abs(smooth(G, y, 0) - reference["smoothed"][1:]).max()

    # The contenders take turns, so that a change in the machine's load falls on all of them.
    dense_times, times = [], {radius: [] for radius in RADII}
    for _ in range(ROUNDS):
        dense_times.append(seconds(partial(dense_smooth, G, y)))
        for radius in RADII:
            times[radius] += [
                seconds(partial(smooth, G, y, radius)) for _ in range(CALLS_PER_ROUND)
            ]
    dense = statistics.median(dense_times)

    print(f"London: {len(oracles.variables(G))} chains, {y.shape[1]} factors, {len(y)} rows")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(f"Warm times are medians, of {ROUNDS} dense calls and {len(times[0])} of the others.\n")
    print(f"{'':20}{'first ms':>10}{'warm ms':>10}{'speed-up':>10}{'target':>8}{'error':>10}")
    print(f"{'dense, radius 0':20}{'':10}{dense * 1e3:10.1f}{1:10.1f}{'':8}{dense_error:10.0e}")
    missed = [] if dense_error <= TOLERANCE else ["the dense answer"]
    for radius in RADII:
        warm, target = statistics.median(times[radius]), LEAST_SPEED_UP.get(radius)
        print(
            f"{f'fgfilter, radius {radius}':20}{first[radius] * 1e3:10.1f}{warm * 1e3:10.1f}"
            f"{dense / warm:10.1f}{target or '':>8}{errors[radius]:10.0e}"
        )
        if not errors[radius] <= TOLERANCE:
            missed.append(f"the answer at radius {radius}")
        if target and dense / warm < target:
            missed.append(f"the speed at radius {radius}")
    print("\nErrors are against the authors' output at radius 0, and numpy.einsum past it.")

    refusal = seconds_to_refuse()
    print(f"A factor on every pair of 45 chains is refused in {refusal:.2f} s.")
    if refusal > LONGEST_REFUSAL:
        missed.append("the time to refuse")
    print(f"Missed: {', '.join(missed)}." if missed else "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
