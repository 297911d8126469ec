"""The public functions that filter and smooth."""

from __future__ import annotations

from functools import partial
from typing import Any

import networkx as nx

from ..model import read_model
from ..progress import progress_bar
from .passes import Passes, evidence, log_likelihood
from .posterior import Posterior
from .problem import BUDGET, FILTERS, SMOOTHERS, VARIATIONAL, Partition, check_method, pose
from .variational import structured_evidence, variational


def filter(
    G: nx.Graph,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = "graph",
    budget: float = BUDGET,
    workers: int | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Infer the hidden states at each row from the rows up to it: the Graph Filter (Algorithm 2).

    Parameters
    ----------
    G : networkx.Graph
        The model. A node with an `emission` is a factor, and any other is a variable.
    y : DataFrame, dict or array
        A column per factor, matched by name; or an array (T, F) in the graph's order of factors.
        NaN, None and pd.NA are missing values.
    radius : int
        Each block is corrected with the factors within graph distance 2 * radius + 1.
    partition : iterable of iterables of variables, optional
        Blocks of variables whose joint law is kept. A variable in no block is a block of its own.
    method : {"graph", "exact"}
        "exact" makes one block of each connected component, whatever the radius and partition. Its
        cost is exponential in the number of chains.
    budget : float
        The most multiply-adds per row. A plan that passes it raises `TooExpensiveError`.
    workers : int, optional
        The most threads to use; by default one per core. The result does not depend on it.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("rain", "gauge")])
    >>> G.add_node("rain", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("gauge", emission=fg.Gaussian(scale=2.0, variance=1.0))
    >>> fg.filter(G, {"gauge": [1.0, 2.5]})["rain"].round(2)
          0     1
    0  0.50  0.50
    1  0.05  0.95
    """
    check_method(method, FILTERS, "filter")
    problem = pose(read_model(G), radius, partition, method, budget, workers)
    problem.bank.require_parameters()
    rows = problem.observe(y)
    with progress_bar(progress, "filter", len(rows), "row") as advance:
        beliefs = Passes(problem, rows, advance).filter()
    return Posterior(problem, rows, beliefs, partial(log_likelihood, problem, rows))


def smooth(
    G: nx.Graph,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = "graph",
    budget: float = BUDGET,
    workers: int | None = None,
    progress: bool | None = None,
    sweeps: int | None = None,
) -> Posterior:
    """Infer the hidden states at each row from all the rows: the Graph Smoother (Algorithm 3).

    Parameters
    ----------
    G, y, radius, partition, budget, workers, progress
        As for `filter`.
    method : {"graph", "refined", "exact", "mean_field", "structured"}
        "refined" repeats the Graph Smoother, and corrects each block with its neighbours' future as
        well as their past. It is the more accurate, at about three times the cost.
        The last two are the completely and the spatially decoupled variational smoothers of
        Ghahramani and Jordan. They use no radius, and their `log_likelihood` is a lower bound.
    sweeps : int, optional
        How many sweeps "refined" makes, by default 3. A variational smoother by default goes on
        while its bound rises.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("rain", "gauge")])
    >>> G.add_node("rain", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("gauge", emission=fg.Gaussian(scale=2.0, variance=1.0))
    >>> fg.smooth(G, {"gauge": [1.0, 2.5]})["rain"].round(2)
          0     1
    0  0.14  0.86
    1  0.05  0.95
    """
    check_method(method, SMOOTHERS, "smooth")
    problem = pose(read_model(G), radius, partition, method, budget, workers, sweeps)
    problem.bank.require_parameters()
    rows = problem.observe(y)
    if method in VARIATIONAL:
        with progress_bar(progress, "smooth", sweeps, "sweep") as advance:
            found = variational(problem, rows, advance)
        paths = partial(structured_evidence, problem, rows) if method == "structured" else None
        return Posterior(problem, rows, found.beliefs, found.bound, paths)
    with progress_bar(progress, "smooth", 2 * problem.passes * len(rows), "row") as advance:
        beliefs = Passes(problem, rows, advance).smooth()
    likelihood, paths = partial(log_likelihood, problem, rows), partial(evidence, problem, rows)
    return Posterior(problem, rows, beliefs, likelihood, paths)
