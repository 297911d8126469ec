"""Growth with chains and rows, threads, first calls, and the largest models."""

from __future__ import annotations

import multiprocessing
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np

import fgfilter as fg

from .timing import Line, against, seconds, side_by_side, simulated

_FIRST_CALL = """
import time
start = time.perf_counter()
import fgfilter as fg
imported = time.perf_counter()
import networkx as nx
G = fg.edge_factors(nx.path_graph(3), fg.Poisson(1), states=2, transition=[[0.5, 0.5]] * 2)
fg.smooth(G, [[1, 2]])
print(imported - start, time.perf_counter() - imported)
"""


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
        yield Line(f"ten times the {name}: time", times[name] / times["base"], None, 13, detail)
        yield Line(f"ten times the {name}: memory", memory[name] / memory["base"], most=13)

    # Each length is a structure that has not been planned yet.
    first = statistics.median(
        seconds(partial(fg.smooth, *simulated(nx.path_graph(10_000 + n)))) for n in (1, 2, 3)
    )
    detail = against(first, times["chains"])
    yield Line("10,000 chains: first call over warm", first / times["chains"], None, 3, detail)


def threads() -> Iterator[Line]:
    """Compare two workers with one, beside what this machine gains from two unrelated calls."""
    large, small = (partial(fg.smooth, *simulated(nx.path_graph(m))) for m in (10_000, 10))
    with ThreadPoolExecutor(2) as pool:
        one, two, apart = side_by_side(
            {
                "one": partial(large, workers=1),
                "two": partial(large, workers=2),
                "apart": lambda: list(pool.map(lambda _: large(workers=1), range(2))),
            },
            rounds=15,
        ).values()
    detail = f"{against(two, one)}; two unrelated calls at once gain {2 * one / apart:.2f}"
    yield Line("10,000 chains: two workers, times as fast", one / two, 1.6, None, detail)
    one, two = side_by_side({n: partial(small, workers=n) for n in (1, 2)}).values()
    yield Line("10 chains: two workers, times as fast", one / two, 0.95, None, against(two, one))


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
        yield Line(
            f"{name}: peak GiB", peak / 2**30, None, round(4 * result / 2**30 + 1, 2), detail
        )


def start_up() -> Iterator[Line]:
    """Time the import and the first call of a copy of the package that has no cache."""
    with tempfile.TemporaryDirectory() as folder:
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(fg.__file__).parent, Path(folder, "fgfilter"), ignore=ignored)
        command = [sys.executable, "-c", _FIRST_CALL]
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        cold, warm = (
            list(map(float, subprocess.check_output(command, cwd=folder, env=environment).split()))
            for _ in range(2)
        )
    yield Line("`import fgfilter`, seconds", cold[0], most=1)
    yield Line("first call, with compilation, seconds", cold[1], most=20)
    yield Line("first call of a later process, seconds", warm[1], most=round(cold[1] / 2, 1))


def run() -> Iterator[Line]:
    """Measure them all."""
    yield from growth()
    yield from threads()
    yield from largest()
    yield from start_up()
