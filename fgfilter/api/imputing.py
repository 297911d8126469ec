"""The public function that fills in missing observations."""

from __future__ import annotations

from typing import Any

from ..forecasting.caveats import observed_factors, warn_of_unobserved
from ..forecasting.forecast import Forecast
from ..forecasting.imputation import Imputation
from ..graphs.prepared import AnyModel
from ..methods.catalogue import BUDGET, Partition
from ..methods.settings import REFINED, Settings
from ..runtime.randomness import Seed
from .preamble import begin


def impute(
    G: AnyModel,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = REFINED,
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
) -> Forecast:
    """Give the law of each missing observation, given all the others, earlier and later.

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
    method : str, default "refined"
        How to smooth. "auto" takes the most accurate method that is affordable, for each connected
        component. "graph" is the Graph Smoother, and "refined" repeats it for better accuracy.
        "exact" costs exponentially in the number of chains, "beam" keeps the likeliest joint
        states, and "structured" and "mean_field" are variational.
        "gibbs" samples whole paths. With parents or a `SemiMarkov`, the default is "auto".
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
        Run on this client's cluster, with the same answer.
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
        unknown.
    seed : int or numpy.random.Generator, optional
        Changes the draws of "gibbs", which are otherwise the same at every call.

    Returns
    -------
    Forecast
        It has all the rows of `y`. A value that was observed stays as it is in `mean`, in both ends
        of an interval and in every draw, and has a log score of 0. Draws follow whole hidden paths.

    Raises
    ------
    ModelError
        If the model is not valid or lacks a parameter, or a setting does not suit it.
    ObservationError
        If the data do not match the model, or have probability zero under it.
    TooExpensiveError
        If the plan passes `budget`, or the result would not fit in memory.

    Warns
    -----
    UserWarning
        If a factor has no value in `y`.

    See Also
    --------
    fgfilter.predict : The law of each observation given only the earlier rows.
    fgfilter.smooth : The laws of the hidden states that this rests on.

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
    settings = Settings(radius, partition, method, budget, workers, sweeps, width, seed)
    call = begin("impute", G, settings, progress, client, shards)
    subjects = call.sequences(y, covariates, exposure, states)
    call = call.for_marginals(subjects, smoothed=True)
    beliefs = call.beliefs(subjects, smoothed=True)
    warn_of_unobserved(call.engine.model.factors, observed_factors(subjects), "imputation")
    return Imputation(call.engine, subjects, beliefs)
