"""The result of learning."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ..data.observations import Observations, names_index
from ..graphs.variables import Variables
from ..methods.snapshot import rebuild, snapshot
from ..migrations import fit_state
from ..pickling import Versioned, other_attributes
from .em import Iterate
from .executor import InProcess, Scorer
from .maximisation import held
from .rules import Rules

_ROW_FIELDS = ("values", "widths", "starts", "labels", "first", "offset", "covariates", "exposure")


class Task(NamedTuple):
    """What `fit` was given, with the chains that it began from and its gain's parameter count.

    Pickles of release 0.1.0 name this class and give its first six fields, so others need defaults.
    """

    graph: nx.Graph
    rows: int
    scorers: list[Scorer]
    rules: Rules
    start: Variables
    seasonal_freedom: float
    sequences: Sequence[Observations] = ()


class FitResult(Versioned):
    """What `fit` learnt, and how it got there.

    Attributes
    ----------
    stop_reason : str
        "converged", "max_iter", "interrupted", or "no_data" if every value was missing; "running"
        in a result that a callback is given.
    restart : int
        Which start this is, from 0.
    runs : list of FitResult
        Every restart, in order.
    """

    def __init__(self, task: Task, iterate: Iterate, restart: int) -> None:
        self._task = task
        self._rows, self._sequences, self._scorers = task.rows, task.sequences, task.scorers
        self._problem, self._trace, self.stop_reason = iterate
        self.restart = restart
        self.runs: list[FitResult] = [self]

    def __repr__(self) -> str:
        return (
            f"<FitResult after {len(self._trace)} iterations ({self.stop_reason}), "
            f"log-likelihood {self._trace[-1]:.6g}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        # These two are stored ready, since only they need `_task`.
        ready = ["model", "degrees_of_freedom"]
        if not all(isinstance(rows.values, np.ndarray) for rows in self._sequences):
            ready.append("log_likelihood")  # Rows in a Dask array stay on their cluster.
        attributes = {name: getattr(self, name) for name in ready} | other_attributes(
            vars(self), "_task", "_problem", "_trace", "_rows", "_sequences", "_scorers"
        )
        sequences = () if "log_likelihood" in attributes else self._sequences
        return {
            "problem": snapshot(self._problem, self._problem.emissions.each()),
            "trace": self._trace,
            "rows": self._rows,
            "sequences": [{n: getattr(rows, n) for n in _ROW_FIELDS} for rows in sequences],
            "attributes": attributes,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = fit_state(state) if "_task" in state else state
        vars(self).update(state["attributes"])
        self._problem = rebuild(**state["problem"])
        self._trace, self._rows = state["trace"], state["rows"]
        factors = self._problem.model.factors
        self._sequences = [Observations(factors, **fields) for fields in state["sequences"]]
        self._scorers = list(map(InProcess().scorer, self._sequences))

    @cached_property
    def model(self) -> nx.Graph:
        """A new graph, with the learnt `transition`, `initial` and `emission` attributes."""
        graph, model = self._task.graph.copy(), self._problem.model
        variables = model.variables
        for number, name in enumerate(variables.names):
            start, size = variables.starts[number], variables.sizes[number]
            graph.nodes[name]["transition"] = variables.matrix(number).copy()
            graph.nodes[name]["initial"] = variables.initial[start : start + size].copy()
        for name, emission in zip(model.factors, self._problem.emissions.each(), strict=True):
            graph.nodes[name]["emission"] = emission
        if model.gain is not None:
            graph.graph["gain"] = model.gain
        return graph

    @property
    def method(self) -> str:
        """How the E-step was done, in words. For "auto" this says what it chose."""
        return self._problem.method.describe(self._problem)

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
        return sum(scorer(self._problem) for scorer in self._scorers)

    @cached_property
    def degrees_of_freedom(self) -> float:
        """The number of parameters learnt.

        Tied ones count once; fixed ones and structural zeros do not count. A season counts as the
        trace of its smoother.
        """
        rules, start = self._task.rules, self._task.start
        count = sum(
            batch.degrees_of_freedom(rules.factors) for batch in self._problem.emissions.batches
        )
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
        return math.log(self._rows) * self.degrees_of_freedom - 2 * self.log_likelihood
