"""Growth with chains and rows, threads, and the largest models."""

from __future__ import annotations

import multiprocessing
import statistics
import sys
import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import networkx as nx
import numpy as np

import fgfilter as fg

from .timing import Line, against, seconds, side_by_side, simulated


def allocated(G: nx.Graph, y: np.ndarray) -> int:
    """Return the most bytes that a warm call holds at once."""
    tracemalloc.start()
    fg.smooth(G, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> Iterator[Line]:
    """Compare a chain of 1,000 over 500 rows with ten times the chains, and the rows."""
    shapes = {"base": (1000, 500), "chains": (10_000, 500), "rows": (1000, 5000)}
    cases = {name: simulated(nx.path_graph(m), rows) for name, (m, rows) in shapes.items()}
    times = side_by_side({name: partial(fg.smooth, *case) for name, case in cases.items()})
    memory = {name: allocated(*case) for name, case in cases.items()}
    for name in ("chains", "rows"):
        detail = against(times[name], times["base"])
        yield Line(f"ten times the {name}: time", times[name] / times["base"], detail)
        yield Line(f"ten times the {name}: memory", memory[name] / memory["base"])

    # Each length is a structure that has not been planned yet.
    first = statistics.median(
        seconds(partial(fg.smooth, *simulated(nx.path_graph(10_000 + n)))) for n in (1, 2, 3)
    )
    detail = against(first, times["chains"])
    yield Line("10,000 chains: first call over warm", first / times["chains"], detail)


def threads() -> Iterator[Line]:
    """Compare two workers with what this machine gains from two unrelated calls at once."""
    call = partial(fg.smooth, *simulated(nx.path_graph(10_000)))
    with ThreadPoolExecutor(2) as pool:
        one, two, apart = side_by_side(
            {
                "one": partial(call, workers=1),
                "two": partial(call, workers=2),
                "apart": lambda: list(pool.map(lambda _: call(workers=1), range(2))),
            },
            rounds=15,
        ).values()
    case = "10,000 chains on two threads, over half the time of two separate calls at once"
    yield Line(case, 2 * two / apart, f"{against(two, apart / 2)}; one thread {1e3 * one:.0f} ms")
    difference = np.abs(call(workers=1).marginals - call(workers=2).marginals).max()
    yield Line("its largest difference from one thread", difference, most=0)


def _alone(grid: bool) -> tuple[float, int, int]:
    import resource

    G, y = simulated(nx.grid_2d_graph(100, 100) if grid else nx.path_graph(100_000))
    sizes: list[int] = []
    taken = seconds(lambda: sizes.append(fg.smooth(G, y).marginals.nbytes))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return taken, sizes[0], peak * (1 if sys.platform == "darwin" else 1024)


def largest() -> Iterator[Line]:
    """Run the largest models, each in a process of its own, whose whole peak memory counts."""
    for name, grid in (("chain of 100,000", False), ("grid of 100 by 100", True)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            taken, result, peak = pool.submit(_alone, grid).result()
        detail = f"result {result / 2**30:.2f} GiB; first call {taken:.1f} s"
        yield Line(f"{name}: peak GiB", peak / 2**30, detail)


def run() -> Iterator[Line]:
    """Measure the growth and the largest models."""
    yield from growth()
    yield from largest()
