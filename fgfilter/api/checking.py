"""Check a model against the data, by its residuals."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..data.observations import Observations
from ..forecasting.forecast import Forecast
from ..forecasting.residuals import randomised_residuals
from ..graphs.prepared import AnyModel
from ..learning.executor import InProcess
from ..learning.sequences import Data, read_tables, with_inputs
from ..methods.beliefs import Predictions
from ..methods.catalogue import BUDGET, Partition
from ..methods.engine import Engine
from ..methods.settings import Settings
from ..methods.subjects import one_prediction
from ..runtime.randomness import Seed, generator
from .preamble import Call, begin
from .predicting import predict_sequences


def residuals(
    G: AnyModel,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = "auto",
    budget: float = BUDGET,
    workers: int | None = None,
    progress: bool | None = None,
    covariates: Any = None,
    exposure: Any = None,
    width: int | None = None,
    sweeps: int | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Return one-step pseudo-residuals, which are standard normal if the model is right.

    Each is the normal quantile of a value's level in its predictive law, given the earlier rows. A
    value that has a probability of its own, such as a count or an exact 0, takes a random level
    within that probability [1]_.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model, with every parameter set. A node with an `emission` is a factor, and any other is
        a variable.
    y : DataFrame, dict, array or a list of them
        The observations: a column per factor, matched by name, or an array (T, F) in the graph's
        order of factors. NaN, None and pd.NA are missing. Rows that have times are put in order.
        With an index of (subject, time), each subject is a sequence of its own. So is each item of
        a list.
    radius : int, default 1
        Each block is corrected with the factors within graph distance `2 * radius + 1`.
    partition : iterable of iterables of variables, optional
        Blocks of variables whose joint law is kept. A variable in no block is a block of its own.
    method : {"auto", "graph", "exact", "beam", "gibbs"}, default "auto"
        How to filter. "auto" takes the most accurate method that is affordable, for each connected
        component. "graph" is the Graph Filter, "exact" costs exponentially in the number of chains,
        and "beam" keeps the likeliest joint states.
        "gibbs" samples whole paths.
    budget : float, default 1e9
        The most multiply-adds per row that the plan may cost.
    workers : int, optional
        The most threads to use, by default one per core. The result does not depend on it.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    covariates : DataFrame or dict, optional
        A column for each covariate that the model uses. Rows are matched to those of `y` by label
        or, where either is merely numbered, by position.
    exposure : DataFrame, Series or array, optional
        A known multiplier of each factor's mean in each row. A factor with no column has 1, and a
        Series serves every factor.
    width : int, optional
        How many joint states a beam keeps, by default 1,000. Only for "beam" and "auto".
    sweeps : int, optional
        How many times "gibbs" sweeps over its histories after each row.
    seed : int or numpy.random.Generator, optional
        Changes the random levels, and the draws of "gibbs". Without it, every call gives the same.

    Returns
    -------
    DataFrame
        A row per time and a column per factor, with NaN where `y` is missing, and in the first rows
        of an autoregression, which are conditioned on. A factor that observes vectors has a column
        `(factor, i)` for each component. For a list of several tables, the index has an outer level
        "sequence".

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
    fgfilter.plot.residuals : Draw their QQ plot and autocorrelation.
    fgfilter.Forecast.cdf : The levels themselves.
    fgfilter.compare : Choose among several models.

    Notes
    -----
    Under the right model, the residuals of different rows are independent. Those of one row are
    not, if their factors share a hidden state.

    References
    ----------
    .. [1] P. K. Dunn and G. K. Smyth, "Randomized quantile residuals", Journal of Computational and
       Graphical Statistics 5, 1996.

    Examples
    --------
    On simulated counts:

    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("queue", "arrivals")])
    >>> G.add_node("queue", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("arrivals", emission=fg.StatePoisson([1.0, 6.0]))
    >>> z = fg.residuals(G, fg.simulate(G, 2000, seed=0).observations)
    >>> float(z["arrivals"].std().round(1))
    1.0
    """
    # `simulate` may have had the same seed, and the levels must not repeat its random numbers.
    rng = generator(generator(0 if seed is None else seed).integers(2**63, size=1).item())
    settings = Settings(radius, partition, method, budget, workers, sweeps, width, seed)
    call = begin("residuals", G, settings, progress)
    tables = read_tables(call.engine, y, InProcess().read)
    engine, predictions = one_step_ahead(call, tables, Data(y, covariates, exposure))
    if len(tables) == 1:
        return randomised_residuals(Forecast(engine, one_prediction(predictions)), rng)
    remaining = iter(predictions)
    parts = []
    for subjects in tables:
        of_table = one_prediction([next(remaining) for _ in subjects])
        parts.append(randomised_residuals(Forecast(engine, of_table), rng))
    return pd.concat(dict(enumerate(parts)), names=["sequence"])


def one_step_ahead(
    call: Call, tables: list[list[Observations]], data: Data
) -> tuple[Engine, list[Predictions]]:
    """Give the tables their inputs and gains, and return what `predict_sequences` does."""
    sequences = [call.engine.gains.apply(rows) for rows in with_inputs(call.engine, tables, data)]
    return predict_sequences(call, sequences)
