"""The EM loop."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from numbers import Real
from operator import add
from typing import Any

import networkx as nx
import numpy as np

from ..errors import ModelError, ObservationError, whole_number
from ..inference.functions import SMOOTHERS
from ..inference.problem import BUDGET, Partition, Problem, check_method, pose
from ..model import read_model
from ..observations import Observations
from ..progress import progress_bar
from .expectation import expect
from .maximisation import maximise
from .result import FitResult
from .rules import read_rules


def fit(
    G: nx.Graph,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = "graph",
    budget: float = BUDGET,
    workers: int | None = None,
    progress: bool | None = None,
    max_iter: int = 100,
    tol: float = 1e-6,
    prior: float = 0.0,
) -> FitResult:
    """Learn transitions, initial laws and emissions by expectation-maximisation.

    Learning starts from the parameters on the graph. An absent transition starts sticky, and an
    emission's parameter that is None starts from the data.

    Parameters
    ----------
    G, y, radius, partition, method, budget, workers, progress
        As for `smooth`.
    max_iter : int
        The most iterations, each one E-step and one M-step.
    tol : float
        Stop when the log-likelihood per observed value has changed by less than this, twice
        running.
    prior : float
        Pseudo-counts for each row of a transition matrix and each initial law, spread as the
        starting row is. 0 is maximum likelihood.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> truth = fg.edge_factors(
    ...     nx.path_graph(4), fg.Poisson(20.0), states=2, transition=[[0.9, 0.1], [0.1, 0.9]]
    ... )
    >>> y = fg.simulate(truth, 2000, seed=1).observations
    >>> result = fg.fit(fg.edge_factors(nx.path_graph(4), fg.Poisson(), states=2), y)
    >>> round(result.model.nodes["1--2"]["emission"].rate)
    20
    """
    check_method(method, SMOOTHERS, "fit")
    max_iter = whole_number(max_iter, "max_iter", 1)
    for name, value in (("tol", tol), ("prior", prior)):
        if not (isinstance(value, Real) and 0 <= value < math.inf):
            raise ModelError(f"{name} must be a finite number, 0 or more, not {value!r}.")
    problem = pose(read_model(G, start=True), radius, partition, method, budget, workers)
    rules, sequences = read_rules(G, problem.model), _sequences(problem, y)
    batches = [batch.started(sequences, rules.factors) for batch in problem.bank.batches]
    problem = replace(problem, bank=problem.bank.with_batches(batches))
    problem.bank.require_parameters()

    start, trace = problem.model.variables, []
    small = tol * max(sum(int((~np.isnan(rows.values)).sum()) for rows in sequences), 1)
    with progress_bar(progress, "fit", max_iter, "iteration") as advance:
        for _ in range(max_iter):
            statistics = reduce(add, [expect(problem, rows) for rows in sequences])
            problem = maximise(problem, statistics, rules, prior, start)
            trace.append(statistics.log_likelihood)
            advance(1)
            # An approximate likelihood may pass through a peak, so one small change proves nothing.
            if len(trace) > 2 and (np.abs(np.diff(trace[-3:])) < small).all():
                return FitResult(G.copy(), problem, trace, "converged")
    return FitResult(G.copy(), problem, trace, "max_iter")


def _sequences(problem: Problem, y: Any) -> list[Observations]:
    """Check one sequence, or a list of them. A list of rows of numbers is one sequence."""
    one_column = len(problem.model.factors) == 1

    def is_sequence(part: Any) -> bool:
        axes = getattr(part, "ndim", 0)
        return (
            isinstance(part, Mapping) or axes >= 2 or (one_column and axes == 1 and len(part) > 1)
        )

    if not (isinstance(y, list | tuple) and any(map(is_sequence, y))):
        return [problem.observe(y)]
    sequences = []
    for number, part in enumerate(y):
        try:
            sequences.append(problem.observe(part))
        except ObservationError as error:
            raise ObservationError(f"In sequence {number}: {error}") from None
    return sequences
