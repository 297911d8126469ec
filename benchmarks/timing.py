"""What the benchmarks share: timing side by side, and a line of the table."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import networkx as nx
import pandas as pd

import fgfilter as fg

Key = TypeVar("Key")


class Line(NamedTuple):
    """A measured figure. One that checks an answer has the `most` that it may be."""

    case: str
    value: float
    detail: str = ""
    most: float | None = None

    @property
    def wrong(self) -> bool:
        """Whether it shows a wrong answer. NaN does."""
        return self.most is not None and not self.value <= self.most

    def __str__(self) -> str:
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        fault = f"WRONG: over {self.most:g}. " if self.wrong else ""
        return f"| {self.case} | {value} | {fault}{self.detail} |"


def seconds(call: Callable[[], object]) -> float:
    """Time one call."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def side_by_side(calls: Mapping[Key, Callable[[], object]], rounds: int = 7) -> dict[Key, float]:
    """Return each call's median time, after a first call that is not counted.

    The calls take turns, so that a change in the machine's load falls on all of them. Each turn
    lasts at least 50 ms.
    """
    for call in calls.values():
        call()
    times: dict[Key, list[float]] = {key: [] for key in calls}
    for _ in range(rounds):
        for key, call in calls.items():
            end = time.perf_counter() + 0.05
            while time.perf_counter() < end:
                times[key].append(seconds(call))
    return {key: statistics.median(taken) for key, taken in times.items()}


def against(ours: float, theirs: float) -> str:
    """Write two times side by side."""
    return " against ".join(f"{t:.2f} s" if t >= 1 else f"{1e3 * t:.3g} ms" for t in (ours, theirs))


def simulated(H: nx.Graph, rows: int = 500) -> tuple[nx.Graph, pd.DataFrame]:
    """Return the paper's two-state Gaussian model on any graph, and data simulated from it."""
    transition = [[0.6, 0.4], [0.2, 0.8]]
    G = fg.edge_factors(H, fg.Gaussian(1, 1), states=2, transition=transition, initial=[0, 1])
    return G, fg.simulate(G, rows, seed=0).observations
