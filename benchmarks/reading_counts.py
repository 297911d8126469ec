"""How the time and memory of `read_counts` grow with the rows and with the stations.

Run with ``python -m benchmarks.reading_counts``.
"""

from __future__ import annotations

import tempfile
import time
import tracemalloc
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

SIZES = {"wide.csv": (1000, 50), "long.csv": (500, 50), "wide.xlsx": (200, 20)}


def write(path: Path, times: int, stations: int) -> nx.Graph:
    """Write hourly entries and exits, and return their model."""
    names = [f"Station {number}" for number in range(stations)]
    hours = pd.date_range("2024-01-01", periods=times, freq="h").strftime("%d/%m/%Y %H:%M")
    counts = np.random.default_rng(0).poisson(200, (times, 2 * stations))
    if path.stem == "long":
        index = pd.MultiIndex.from_product([hours, names], names=["time", "station"])
        table = pd.DataFrame(counts.reshape(-1, 2), index, ["entries", "exits"])
    else:
        columns = [f"{name}:{flow}" for name in names for flow in ("in", "out")]
        table = pd.DataFrame(counts, hours.rename("time"), columns)
    (table.to_excel if path.suffix == ".xlsx" else table.to_csv)(path)
    return fg.transport_graph(nx.path_graph(names))


def measure(path: Path, times: int, stations: int) -> np.ndarray:
    """Return the least processor seconds of nine readings, and the peak megabytes of one."""
    G = write(path, times, stations)
    seconds = []
    for _ in range(9):
        start = time.process_time()
        fg.read_counts(path, G, dayfirst=True)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    fg.read_counts(path, G, dayfirst=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(seconds), peak / 1e6])


def main() -> None:
    print("| file | times x stations | seconds | MB | time ratio | memory ratio |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, (times, stations) in SIZES.items():
            sizes = [(times, stations), (10 * times, stations), (times, 10 * stations)]
            costs = [measure(Path(folder, name), *size) for size in sizes]
            for size, cost in zip(sizes, costs, strict=True):
                ratio = cost / costs[0]
                print(
                    f"| {name} | {size[0]:,} x {size[1]} | {cost[0]:.2f} | {cost[1]:.1f} "
                    f"| {ratio[0]:.1f} | {ratio[1]:.1f} |"
                )


if __name__ == "__main__":
    main()
