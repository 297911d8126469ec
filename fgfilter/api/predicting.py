"""The public functions that predict."""

from __future__ import annotations

from typing import Any

from ..data.observations import Observations
from ..errors import whole_number
from ..forecasting.ahead import filter_to_end, look_ahead
from ..forecasting.autoregression import across_gaps
from ..forecasting.caveats import observed_factors, warn_of_unobserved
from ..forecasting.forecast import Forecast
from ..graphs.prepared import AnyModel
from ..methods.beliefs import Predictions
from ..methods.catalogue import BUDGET, Partition
from ..methods.engine import Engine
from ..methods.settings import GRAPH, Settings
from ..methods.subjects import one_prediction
from ..runtime.randomness import Seed
from .preamble import Call, begin


def predict(
    G: AnyModel,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = GRAPH,
    budget: float = BUDGET,
    workers: int | None = None,
    progress: bool | None = None,
    covariates: Any = None,
    exposure: Any = None,
    width: int | None = None,
    sweeps: int | None = None,
    seed: Seed = None,
) -> Forecast:
    """Predict each row of `y` from the rows before it.

    Across missing rows this is the forecast of several steps.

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
        Changes the draws of "gibbs", which are otherwise the same at every call.

    Returns
    -------
    Forecast
        The predictive law at every row of `y`. Its `log_score(y)` scores the model.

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
    fgfilter.forecast : The rows after the last.
    fgfilter.impute : The missing values, given the later rows too.
    fgfilter.evaluate : Score predictions beside simple baselines.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("queue", "arrivals")])
    >>> G.add_node("queue", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("arrivals", emission=fg.Poisson(10.0))
    >>> fg.predict(G, {"arrivals": [12, None, None]}).mean.round(1)
       arrivals
    0       5.0
    1       9.0
    2       8.2
    """
    settings = Settings(radius, partition, method, budget, workers, sweeps, width, seed)
    call = begin("predict", G, settings, progress)
    subjects = call.sequences(y, covariates, exposure)
    engine, predictions = predict_sequences(call, subjects)
    warn_of_unobserved(engine.model.factors, observed_factors(subjects), "prediction")
    return Forecast(engine, one_prediction(predictions))


def predict_sequences(
    call: Call, sequences: list[Observations]
) -> tuple[Engine, list[Predictions]]:
    """Return the engine that the method chooses, and each sequence's predictions of its rows."""
    call = call.for_rows(sequences, smoothed=False)
    with call.pass_bar(sequences, smoothed=False) as advance:
        predictions = [
            call.engine.start().predict(rows, across_gaps(call.engine, rows), 1, advance)
            for rows in sequences
        ]
    return call.engine, predictions


def forecast(
    G: AnyModel,
    y: Any,
    steps: int,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = GRAPH,
    budget: float = BUDGET,
    workers: int | None = None,
    progress: bool | None = None,
    scenario: AnyModel | None = None,
    covariates: Any = None,
    exposure: Any = None,
    width: int | None = None,
    sweeps: int | None = None,
    seed: Seed = None,
) -> Forecast:
    """Forecast the `steps` rows after `y`.

    Times go on by the calendar of `y`, such as business days or opening hours, and evenly spaced
    numbers at their pace. After other labels, the rows are numbered from `len(y)`.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model, with every parameter set. A node with an `emission` is a factor, and any other is
        a variable.
    y : DataFrame, dict or array
        The observations: a column per factor, matched by name, or an array (T, F) in the graph's
        order of factors. NaN, None and pd.NA are missing. Rows that have times are put in order.
        With an index of (subject, time), each subject is a sequence of its own.
    steps : int
        How many rows to forecast.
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
        The most threads to use, by default one per core. The result does not depend on it.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    scenario : networkx.Graph or PreparedModel, optional
        A changed model to look ahead under, such as `close_segment` returns. Variables keep their
        beliefs by name, and a new one starts from its `initial` law. `y` is still filtered under
        `G`.
    covariates : DataFrame or dict, optional
        A column for each covariate that the model uses. Rows are matched to those of `y` by label
        or, where either is merely numbered, by position. It must cover the rows ahead too.
    exposure : DataFrame, Series or array, optional
        A known multiplier of each factor's mean in each row. A factor with no column has 1, and a
        Series serves every factor. It must cover the rows ahead too.
    width : int, optional
        How many joint states a beam keeps, by default 1,000. Only for "beam" and "auto".
    sweeps : int, optional
        How many times "gibbs" sweeps over its histories after each row.
    seed : int or numpy.random.Generator, optional
        Changes the draws of "gibbs", which are otherwise the same at every call.

    Returns
    -------
    Forecast
        The predictive law at each of the rows ahead, given all of `y`.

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
        If a factor has no value in `y`, or the scenario closes a segment: nobody is rerouted.

    See Also
    --------
    fgfilter.predict : Each row of `y` given the earlier ones.
    fgfilter.Stream.forecast : Look ahead from rows that arrive one at a time.
    fgfilter.close_segment : Make a scenario.
    fgfilter.plot.forecast : Draw the result.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("queue", "arrivals")])
    >>> G.add_node("queue", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("arrivals", emission=fg.Poisson(10.0))
    >>> fg.forecast(G, {"arrivals": [12]}, steps=2).mean.round(1)
       arrivals
    1       9.0
    2       8.2
    """
    steps = whole_number(steps, "steps", 1)
    settings = Settings(radius, partition, method, budget, workers, sweeps, width, seed)
    call = begin("forecast", G, settings, progress)
    subjects = call.sequences_without_gains(y, covariates, exposure)
    call = call.for_rows(subjects, smoothed=False)
    with call.pass_bar(subjects, smoothed=False) as advance:
        ends = [filter_to_end(call.engine, rows, advance) for rows in subjects]
    observed = observed_factors(subjects)
    return look_ahead(call.engine, ends, observed, steps, scenario, covariates, exposure)
