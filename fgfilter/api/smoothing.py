"""The public functions that filter and smooth."""

from __future__ import annotations

from typing import Any

from ..graphs.prepared import AnyModel
from ..methods.catalogue import BUDGET, Partition
from ..methods.posterior import Posterior
from ..methods.settings import GRAPH, Settings
from ..methods.subjects import one_posterior
from ..runtime.randomness import Seed
from .preamble import begin


def filter(
    G: AnyModel,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = GRAPH,
    budget: float = BUDGET,
    workers: int | None = None,
    progress: bool | None = None,
    client: Any = None,
    shards: int | None = None,
    covariates: Any = None,
    exposure: Any = None,
    width: int | None = None,
    states: Any = None,
    sweeps: int | None = None,
    seed: Seed = None,
) -> Posterior:
    """Infer the hidden states at each row from the rows up to it.

    By default this is the Graph Filter, Algorithm 2 of [1]_. It moves each block's law through its
    transitions, and corrects it with the factors nearby.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model, with every parameter set. A node with an `emission` is a factor, and any other is
        a variable.
    y : DataFrame, dict or array
        The observations: a column per factor, matched by name, or an array (T, F) in the graph's
        order of factors. NaN, None and pd.NA are missing. Rows that have times are put in order.
        With an index of (subject, time), each subject is a sequence of its own.
    radius : int, default 1
        Each block is corrected with the factors within graph distance `2 * radius + 1`.
    partition : iterable of iterables of variables, optional
        Blocks of variables whose joint law is kept. A variable in no block is a block of its own.
    method : {"auto", "graph", "exact", "beam", "gibbs"}, default "graph"
        How to filter. "auto" takes the most accurate method that is affordable, for each connected
        component. "graph" is the Graph Filter, "exact" costs exponentially in the number of chains,
        and "beam" keeps the likeliest joint states.
        "gibbs" samples whole paths. With parents or a `SemiMarkov`, the default is "auto".
    budget : float, default 1e9
        The most multiply-adds per row that the plan may cost.
    workers : int, optional
        The most threads to use, by default one per core, or one for each task on a cluster. The
        result does not depend on it.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    client : dask.distributed.Client, optional
        Run on this client's cluster, with the same answer. `y` may then be a Dask array (T, F),
        whose result stays on the cluster until it is read.
    shards : int, optional
        How many pieces to cut the model into on a cluster, by default one for each free thread.
    covariates : DataFrame or dict, optional
        A column for each covariate that the model uses. Rows are matched to those of `y` by label
        or, where either is merely numbered, by position.
    exposure : DataFrame, Series or array, optional
        A known multiplier of each factor's mean in each row. A factor with no column has 1, and a
        Series serves every factor.
    width : int, optional
        How many joint states a beam keeps, by default 1,000. Only for "beam" and "auto".
    states : DataFrame or dict, optional
        States that are known: a column of state values for each of some variables, with NaN or None
        where one is unknown. Rows are matched as those of `covariates` are, and an absent row is
        unknown. They count as data, in the log-likelihood too.
    sweeps : int, optional
        How many times "gibbs" sweeps over its histories after each row.
    seed : int or numpy.random.Generator, optional
        Changes the draws of "gibbs", which are otherwise the same at every call.

    Returns
    -------
    Posterior
        The law of each variable at each row, given the rows up to and including it.

    Raises
    ------
    ModelError
        If the model is not valid or lacks a parameter, or a setting does not suit it.
    ObservationError
        If the data do not match the model, or have probability zero under it.
    TooExpensiveError
        If the plan passes `budget`, or the result would not fit in memory.

    See Also
    --------
    fgfilter.smooth : The laws given all the rows.
    fgfilter.Stream : The same filter, for rows that arrive one at a time.
    fgfilter.predict : The law of each observation given the earlier rows.
    fgfilter.plan : The cost of a radius and a partition.

    References
    ----------
    .. [1] L. Rimella and N. Whiteley, "Exploiting locality in high-dimensional factorial hidden
       Markov models", Journal of Machine Learning Research 23, 2022.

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
    settings = Settings(radius, partition, method, budget, workers, sweeps, width, seed)
    call = begin("filter", G, settings, progress, client, shards)
    subjects = call.sequences(y, covariates, exposure, states, lazy=True)
    call = call.for_marginals(subjects, smoothed=False)
    return one_posterior(call.engine, subjects, call.beliefs(subjects, smoothed=False))


def smooth(
    G: AnyModel,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = GRAPH,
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
    seed: Seed = None,
) -> Posterior:
    """Infer the hidden states at each row from all the rows.

    By default this is the Graph Smoother, Algorithm 3 of [1]_. `method="auto"` is usually more
    accurate, and slower.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model, with every parameter set. A node with an `emission` is a factor, and any other is
        a variable.
    y : DataFrame, dict or array
        The observations: a column per factor, matched by name, or an array (T, F) in the graph's
        order of factors. NaN, None and pd.NA are missing. Rows that have times are put in order.
        With an index of (subject, time), each subject is a sequence of its own.
    radius : int, default 1
        Each block is corrected with the factors within graph distance `2 * radius + 1`.
    partition : iterable of iterables of variables, optional
        Blocks of variables whose joint law is kept. A variable in no block is a block of its own.
    method : str, default "graph"
        - "auto" takes the most accurate method that is affordable, for each connected component.
          The result's `method` says which.
        - "graph" is the Graph Smoother.
        - "refined" repeats it, and corrects each block with its neighbours' future as well as their
          past.
        - "exact" makes one block of each connected component, whatever the radius and partition.
          Its cost is exponential in the number of chains.
        - "beam" keeps the likeliest joint states of each component, which suits a precise factor
          that sees many chains.
        - "structured" and "mean_field" are the spatially and the completely decoupled variational
          smoothers of [2]_. They use no radius, and their `log_likelihood` is a lower bound.
        - "gibbs" samples whole paths, for any model. The result's `error` says how well.

        With parents or a `SemiMarkov`, the default is "auto". With parents, the only other methods
        that can smooth are "exact" and "gibbs".
    budget : float, default 1e9
        The most multiply-adds per row that the plan may cost.
    workers : int, optional
        The most threads to use, by default one per core, or one for each task on a cluster. The
        result does not depend on it.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    sweeps : int, optional
        How many sweeps refinement makes, by default 3. A variational method by default goes on
        while its bound rises. "graph", "exact" and "beam" take none. For "gibbs" it is the length
        of each run.
    client : dask.distributed.Client, optional
        Run on this client's cluster, with the same answer. `y` may then be a Dask array (T, F),
        whose result stays on the cluster until it is read.
    shards : int, optional
        How many pieces to cut the model into on a cluster, by default one for each free thread.
    covariates : DataFrame or dict, optional
        A column for each covariate that the model uses. Rows are matched to those of `y` by label
        or, where either is merely numbered, by position.
    exposure : DataFrame, Series or array, optional
        A known multiplier of each factor's mean in each row. A factor with no column has 1, and a
        Series serves every factor.
    width : int, optional
        How many joint states a beam keeps, by default 1,000. Only for "beam" and "auto".
    states : DataFrame or dict, optional
        States that are known: a column of state values for each of some variables, with NaN or None
        where one is unknown. Rows are matched as those of `covariates` are, and an absent row is
        unknown. They count as data, in the log-likelihood too.
    seed : int or numpy.random.Generator, optional
        Changes the draws of "gibbs", which are otherwise the same at every call.

    Returns
    -------
    Posterior
        The law of each variable at each row, given all the rows.

    Raises
    ------
    ModelError
        If the model is not valid or lacks a parameter, or a setting does not suit it.
    ObservationError
        If the data do not match the model, or have probability zero under it.
    TooExpensiveError
        If the plan passes `budget`, or the result would not fit in memory.

    See Also
    --------
    fgfilter.filter : The laws given only the rows so far.
    fgfilter.decode : The most probable path.
    fgfilter.diagnose : The error of these settings.
    fgfilter.plot.posterior : Draw the result.

    References
    ----------
    .. [1] L. Rimella and N. Whiteley, "Exploiting locality in high-dimensional factorial hidden
       Markov models", Journal of Machine Learning Research 23, 2022.
    .. [2] Z. Ghahramani and M. I. Jordan, "Factorial hidden Markov models", Machine Learning 29,
       245-273, 1997.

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
    settings = Settings(radius, partition, method, budget, workers, sweeps, width, seed)
    call = begin("smooth", G, settings, progress, client, shards)
    subjects = call.sequences(y, covariates, exposure, states, lazy=True)
    call = call.for_marginals(subjects, smoothed=True)
    return one_posterior(call.engine, subjects, call.beliefs(subjects, smoothed=True))
