"""The result of learning."""

from __future__ import annotations

from functools import cached_property

import networkx as nx
import pandas as pd

from .em import Iterate


class FitResult:
    """What `fit` learnt, and how it got there.

    Attributes
    ----------
    stop_reason : str
        "converged" or "max_iter"; "running" in a result that a callback is given.
    restart : int
        Which start this is, from 0.
    runs : list of FitResult
        Every restart, in order.
    """

    def __init__(self, graph: nx.Graph, iterate: Iterate, restart: int) -> None:
        self._graph = graph
        self._problem, self._trace, self.stop_reason = iterate
        self.restart = restart
        self.runs: list[FitResult] = [self]

    def __repr__(self) -> str:
        return (
            f"<FitResult after {len(self._trace)} iterations ({self.stop_reason}), "
            f"log-likelihood {self._trace[-1]:.6g}>"
        )

    @cached_property
    def model(self) -> nx.Graph:
        """A new graph, with the learnt `transition`, `initial` and `emission` attributes."""
        graph, model = self._graph.copy(), self._problem.model
        variables = model.variables
        for number, name in enumerate(variables.names):
            start, size = variables.starts[number], variables.sizes[number]
            graph.nodes[name]["transition"] = variables.matrix(number).copy()
            graph.nodes[name]["initial"] = variables.initial[start : start + size].copy()
        for name, emission in zip(model.factors, self._problem.bank.emissions(), strict=True):
            graph.nodes[name]["emission"] = emission
        return graph

    @cached_property
    def history(self) -> pd.DataFrame:
        """A row per iteration, with the `log_likelihood` of the parameters that it began with."""
        index = pd.RangeIndex(len(self._trace), name="iteration")
        return pd.DataFrame({"log_likelihood": list(self._trace)}, index=index)
