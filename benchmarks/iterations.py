"""The cost of an iteration of EM."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import networkx as nx
import pandas as pd

import fgfilter as fg

from .timing import Line, against, side_by_side, simulated

_ITERATIONS = 10


def iteration(name: str, G: nx.Graph, y: pd.DataFrame, method: str, radius: int = 1) -> Line:
    """Compare a tenth of a whole fit of ten iterations with a whole smooth."""
    fit = partial(fg.fit, G, y, radius, method=method, max_iter=_ITERATIONS, tol=0)
    times = side_by_side({0: fit, 1: partial(fg.smooth, G, y, radius, method=method)})
    one, smooth = times[0] / _ITERATIONS, times[1]
    case = f'EM iteration over `smooth`: {name}, `"{method}"`'
    return Line(case, one / smooth, against(one, smooth))


def run() -> Iterator[Line]:
    """Measure it on chains."""
    yield iteration("10 chains", *simulated(nx.path_graph(10)), "exact")
    for method in ("graph", "refined"):
        yield iteration("1,000 chains", *simulated(nx.path_graph(1000)), method)
