"""Tell from a model's plan whether fitting it will be slow."""

from __future__ import annotations

import math

import networkx as nx

from ..errors import TooExpensiveError
from ..graphs.model import read_model
from ..methods.catalogue import make_engine

SLOW_PASS = 3e8
"""The multiply-adds of one pass over all the rows, past which a fit takes minutes."""


def row_cost(G: nx.Graph, radius: int, budget: float) -> float:
    """Return the filter's multiply-adds per row, or infinity if they would pass `budget`."""
    try:
        engine = make_engine(read_model(G, start=True), radius, None, "graph", budget, None)
    except TooExpensiveError:
        return math.inf
    return engine.cost
