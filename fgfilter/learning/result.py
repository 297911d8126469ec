"""The result of learning."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ..data.observations import names_index
from ..graphs.variables import Variables
from .em import Iterate
from .executor import Scorer
from .maximisation import held
from .rules import Rules


class Task(NamedTuple):
    """What `fit` was given, with the chains that it began from and its gain's parameter count."""

    graph: nx.Graph
    rows: int
    scorers: list[Scorer]
    rules: Rules
    start: Variables
    seasonal_freedom: float


class FitResult:
    """What `fit` learnt, and how it got there.

    Attributes
    ----------
    stop_reason : str
        "converged", "max_iter" or "interrupted"; "running" in a result that a callback is given.
    restart : int
        Which start this is, from 0.
    runs : list of FitResult
        Every restart, in order.
    """

    def __init__(self, task: Task, iterate: Iterate, restart: int) -> None:
        self._task = task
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
        graph, model = self._task.graph.copy(), self._problem.model
        variables = model.variables
        for number, name in enumerate(variables.names):
            start, size = variables.starts[number], variables.sizes[number]
            graph.nodes[name]["transition"] = variables.matrix(number).copy()
            graph.nodes[name]["initial"] = variables.initial[start : start + size].copy()
        for name, emission in zip(model.factors, self._problem.bank.emissions(), strict=True):
            graph.nodes[name]["emission"] = emission
        if model.gain is not None:
            graph.graph["gain"] = model.gain
        return graph

    @property
    def coefficients(self) -> pd.DataFrame:
        """The effect of each covariate (columns) on each factor (rows).

        One more unit of a covariate multiplies a factor's mean by the exponential of this.
        """
        gains = self._problem.gains
        table = gains.parameters._table(gains.factors) * gains.takers[:, None]
        return pd.DataFrame(table, names_index(gains.factors), names_index(gains.covariates))

    @cached_property
    def history(self) -> pd.DataFrame:
        """A row per iteration, with the `log_likelihood` of the parameters that it began with.

        With a season, each period is scored under the profile of the other periods.
        """
        index = pd.RangeIndex(len(self._trace), name="iteration")
        return pd.DataFrame({"log_likelihood": list(self._trace)}, index=index)

    @cached_property
    def log_likelihood(self) -> float:
        """The log-likelihood of the training data under `model`, as `Posterior` gives it."""
        return sum(scorer(self._problem) for scorer in self._task.scorers)

    @cached_property
    def degrees_of_freedom(self) -> float:
        """The number of parameters learnt.

        Tied ones count once; fixed ones and structural zeros do not count. A season counts as the
        trace of its smoother.
        """
        rules, start = self._task.rules, self._task.start
        count = sum(batch.degrees_of_freedom(rules.factors) for batch in self._problem.bank.batches)
        for members, laws, matrices in start.by_size():
            for name, places in (("initial", laws), ("transition", matrices)):
                free = ~held(rules, members, name)
                leaders = np.unique(rules.variables.tie[members[free]], return_index=True)[1]
                count += int(((getattr(start, name)[places[free][leaders]] > 0).sum(-1) - 1).sum())
        return count + self._task.seasonal_freedom

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return 2 * self.degrees_of_freedom - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of rows as sample size."""
        return math.log(self._task.rows) * self.degrees_of_freedom - 2 * self.log_likelihood
