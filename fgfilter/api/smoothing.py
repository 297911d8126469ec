"""The public functions that filter and smooth."""

from __future__ import annotations

from typing import Any

import networkx as nx

from ..data.observations import Observations
from ..graphs.model import read_model
from ..methods.catalogue import BUDGET, Partition, make_problem
from ..methods.known_states import with_states
from ..methods.posterior import Posterior
from ..methods.problem import Problem
from ..methods.subjects import one_posterior
from ..progress import progress_bar
from .clients import cluster_of, threads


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
    client: Any = None,
    shards: int | None = None,
    covariates: Any = None,
    exposure: Any = None,
    width: int | None = None,
    states: Any = None,
) -> Posterior:
    """Infer the hidden states at each row from the rows up to it: the Graph Filter (Algorithm 2).

    Parameters
    ----------
    G : networkx.Graph
        The model. A node with an `emission` is a factor, and any other is a variable.
    y : DataFrame, dict or array
        A column per factor, matched by name; or an array (T, F) in the graph's order of factors.
        NaN, None and pd.NA are missing values. Rows that have times are put in order. With an
        index of (subject, time), each subject is a sequence of its own.
    radius : int
        Each block is corrected with the factors within graph distance 2 * radius + 1.
    partition : iterable of iterables of variables, optional
        Blocks of variables whose joint law is kept. A variable in no block is a block of its own.
    method : {"graph", "auto", "exact", "beam"}
        "exact" makes one block of each connected component, whatever the radius and partition. Its
        cost is exponential in the number of chains. "beam" keeps the likeliest joint states of each
        component, which suits a precise factor that sees many chains. "auto" takes for each
        component the most accurate method that is affordable, and the result's `method` says which.
    budget : float
        The most multiply-adds per row. A plan that passes it raises `TooExpensiveError`.
    workers : int, optional
        The most threads to use; by default one per core. The result does not depend on it.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    client : dask.distributed.Client, optional
        Run on a cluster, with the same answer. `y` may then be a Dask array (T, F), and the result
        then stays on the cluster until it is read.
    shards : int, optional
        How many pieces to cut the model into there; by default one for each of its threads.
    covariates : DataFrame or dict, optional
        A column for each covariate that the model was fitted with. Rows are matched to those of `y`
        by label or, where either is merely numbered, by position.
    exposure : DataFrame, Series or array, optional
        A known multiplier of each factor's mean in each row. A factor with no column has 1, and a
        Series serves every factor.
    width : int, optional
        How many joint states a beam keeps, by default 1,000.
    states : DataFrame or dict, optional
        States that are known, such as an appliance's from its own meter: a column of state values
        for each of some variables, with NaN or None wherever a state is unknown. Rows are matched
        as those of `covariates` are, and one that is absent is unknown. They count as data, in the
        log-likelihood too.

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
    problem = make_problem(
        read_model(G),
        radius,
        partition,
        method,
        budget,
        threads(workers, client),
        caller="filter",
        width=width,
    )
    return _infer(problem, (y, covariates, exposure), states, "filter", progress, client, shards)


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
    client: Any = None,
    shards: int | None = None,
    covariates: Any = None,
    exposure: Any = None,
    width: int | None = None,
    states: Any = None,
) -> Posterior:
    """Infer the hidden states at each row from all the rows: the Graph Smoother (Algorithm 3).

    Parameters
    ----------
    G, y, radius, partition, budget, workers, progress, client, shards, covariates, exposure, width
        As for `filter`.
    states : DataFrame or dict, optional
        Known states, as for `filter`.
    method : {"graph", "refined", "auto", "exact", "beam", "mean_field", "structured"}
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
    workers = threads(workers, client)
    problem = make_problem(
        read_model(G),
        radius,
        partition,
        method,
        budget,
        workers,
        sweeps,
        caller="smooth",
        width=width,
    )
    return _infer(problem, (y, covariates, exposure), states, "smooth", progress, client, shards)


def _infer(
    problem: Problem,
    data: tuple[Any, Any, Any],
    states: Any,
    goal: str,
    progress: bool | None,
    client: Any,
    shards: int | None,
) -> Posterior:
    problem.emissions.require_parameters()
    if (cluster := cluster_of(client, shards)) is None:
        subjects = problem.subjects(*data)
    else:
        from ..distributed.windows import observe

        subjects = observe(problem, *data)
    subjects = with_states(problem.model.variables, subjects, states)
    return one_posterior(posteriors(problem, subjects, goal, progress, cluster, shards))


def posteriors(
    problem: Problem,
    subjects: list[Observations],
    goal: str,
    progress: bool | None,
    cluster: Any,
    shards: int | None,
) -> list[Posterior]:
    """Return each subject's posterior, which is smoothed unless the `goal` is "filter"."""
    smoothed = goal != "filter"
    total = problem.method.progress(sum(map(len, subjects)), smoothed)
    with progress_bar(progress, goal, *total) as advance:
        if cluster is None:
            return [problem.method.infer(problem, rows, smoothed, advance) for rows in subjects]
        from ..distributed.lazy_posterior import infer

        return [infer(cluster, problem, rows, smoothed, shards, advance) for rows in subjects]
