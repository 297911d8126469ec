"""The public function that fills in missing observations."""

from __future__ import annotations

from typing import Any

import networkx as nx

from ..forecasting.forecast import Forecast
from ..forecasting.imputation import Imputation
from ..graphs.model import read_model
from ..methods.catalogue import BUDGET, Partition, make_problem
from ..methods.known_states import with_states
from .clients import cluster_of, threads
from .smoothing import posteriors


def impute(
    G: nx.Graph,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = "refined",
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
) -> Forecast:
    """Give the law of each missing observation, given all the others, earlier and later.

    Parameters
    ----------
    G : networkx.Graph
        The model, with every parameter set.
    y : DataFrame, dict or array
        The observations, with NaN or None for those to fill in.
    radius, partition, method, budget, workers, progress, sweeps, client, shards
        As for `smooth`.
    covariates, exposure, width, states
        As for `smooth`.

    Returns
    -------
    Forecast
        It has all the rows of `y`. A value that was observed stays as it is in `mean`, in both ends
        of an interval and in every draw, and has a log score of 0. Draws follow whole hidden paths.

    See Also
    --------
    predict : The law of each observation given only the earlier ones.

    Notes
    -----
    The other observations speak through the hidden states. A model's memory uses only the earlier
    ones, and the missing part of a vector is not corrected for the noise in the rest of it. The
    variational methods are too sure of the states, so their intervals are too narrow.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("queue", "arrivals")])
    >>> G.add_node("queue", states=[1, 4], transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("arrivals", emission=fg.Poisson(10.0))
    >>> fg.impute(G, {"arrivals": [9, None, 42]}).mean["arrivals"].round(1).tolist()
    [9.0, 25.0, 42.0]
    """
    problem = make_problem(
        read_model(G),
        radius,
        partition,
        method,
        budget,
        threads(workers, client),
        sweeps,
        caller="impute",
        width=width,
    )
    problem.emissions.require_parameters()
    cluster = cluster_of(client, shards)
    subjects = with_states(
        problem.model.variables, problem.subjects(y, covariates, exposure), states
    )
    return Imputation(
        problem, subjects, posteriors(problem, subjects, "impute", progress, cluster, shards)
    )
