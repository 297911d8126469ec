"""Score a model's forecasts beside simple ones."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..data.timeline import only_sequence
from ..errors import ModelError, ObservationError, described, whole_number
from ..forecasting.evaluation import score_table
from ..forecasting.forecast import check_level
from ..graphs.prepared import AnyModel
from ..methods.catalogue import BUDGET, Partition
from ..methods.settings import GRAPH, Settings
from ..runtime.randomness import Seed
from .preamble import begin


def evaluate(
    G: AnyModel,
    y: Any,
    start: Any,
    horizons: int | Iterable[int] = (1,),
    level: float = 0.95,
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
) -> pd.DataFrame:
    """Score a model's forecasts of the rows from `start` on, beside those of four baselines.

    At horizon h, each row is forecast from the rows up to h before it, as `forecast` would. The
    model is not fitted again, so fit it on the rows before `start`. The baselines learn from those.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model, with every parameter set. A node with an `emission` is a factor, and any other is
        a variable.
    y : DataFrame, dict or array
        The rows that the model was fitted on, followed by those to score, as one sequence: a column
        per factor, matched by name, or an array (T, F) in the graph's order of factors. NaN, None
        and pd.NA are missing.
    start : int or label
        The position or the time of the first row to score. A negative one counts from the end.
    horizons : int or iterable of int, default (1,)
        How many rows ahead to forecast. The most is the number of rows before `start`.
    level : float, default 0.95
        The probability of the intervals whose coverage is measured.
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
    DataFrame
        A row for each (method, horizon). The columns are `rmse`, `mae`, `coverage` and the mean
        `log_score`, over the values that are not missing. The methods are:

        - "model";
        - "last value", the latest that is known;
        - "last period", the value a week before, or else a day;
        - "profile", the mean for that time and kind of day;
        - "profile times ratio", with a moving ratio of the values to the profile.

    Raises
    ------
    ModelError
        If the model is not valid or lacks a parameter, or `start` leaves no rows on one side.
    ObservationError
        If the data do not match the model, or every value from `start` on is missing.
    TooExpensiveError
        If the plan passes `budget`, or the result would not fit in memory.

    See Also
    --------
    fgfilter.predict : The predictions one row ahead.
    fgfilter.Forecast.log_score : The score of each value.

    Notes
    -----
    For `coverage` and `log_score`, a baseline has a negative binomial or normal law that is fitted
    to its earlier errors. The baselines use no covariates or exposure.

    Examples
    --------
    On simulated data:

    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(
    ...     nx.path_graph(5), fg.Poisson(9.0), states=2, transition=[[0.9, 0.1], [0.1, 0.9]]
    ... )
    >>> y = fg.simulate(G, 600, seed=0).observations
    >>> fg.evaluate(G, y, start=300)["rmse"].idxmin()[0]
    'model'
    """
    check_level(level)
    several = isinstance(horizons, Iterable) and not isinstance(horizons, str)
    given: Any = horizons if several else [horizons]
    steps = sorted({whole_number(horizon, "Each horizon", 1) for horizon in given})
    settings = Settings(radius, partition, method, budget, workers, sweeps, width, seed)
    call = begin("evaluate", G, settings, progress)
    rows = only_sequence(call.sequences(y, covariates, exposure))
    call = call.for_rows([rows], smoothed=False)
    first = _position(start, rows.index)
    if not steps or steps[-1] > first:
        raise ModelError(
            f"Give horizons from 1 to {first}, the number of rows before start, not {steps}."
        )
    held_out = rows.rows(slice(first, None))
    if np.isnan(held_out.values).all():
        raise ObservationError(f"Every value from {held_out.row_name(0)} on is missing.")
    with call.bar(len(steps), "horizon") as advance:
        return score_table(call.engine, rows, first, steps, level, advance)


def _position(start: Any, index: pd.Index) -> int:
    """Return the position of the row that `start` names, or of the first after that time."""
    position = -1
    if isinstance(start, Integral) and not isinstance(start, bool):
        position = int(start) + len(index) * (int(start) < 0)
    else:
        with suppress(TypeError, ValueError, IndexError):
            if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
                times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
                time = pd.Timestamp(getattr(start, "start_time", start))
                position = np.flatnonzero((times if time.tz else times.tz_localize(None)) >= time)[
                    0
                ]
            else:
                position = index.tolist().index(start)
    if not 0 < position < len(index):
        raise ModelError(
            f"start must leave rows before it and from it on: a position from 1 to {len(index) - 1}"
            f", or a label after {index[0]} and up to {index[-1]}, not {described(start)}."
        )
    return int(position)
