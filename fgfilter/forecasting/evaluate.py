"""Score a model's forecasts beside simple ones."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ..errors import ModelError, ObservationError, described, whole_number
from ..graphs.model import read_model
from ..methods.catalogue import BUDGET, Partition, make_problem
from ..progress import progress_bar
from .baselines import Baselines
from .forecast import check_level
from .residuals import levels


def evaluate(
    G: nx.Graph,
    y: Any,
    start: Any,
    horizons: int | Iterable[int] = (1,),
    level: float = 0.95,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = "graph",
    budget: float = BUDGET,
    workers: int | None = None,
    progress: bool | None = None,
    covariates: Any = None,
    exposure: Any = None,
    width: int | None = None,
) -> pd.DataFrame:
    """Score a model's forecasts of the rows from `start` on, beside those of four baselines.

    At horizon h, each row is forecast from the rows up to h before it, as `forecast` would. The
    model is not fitted again, so fit it on the rows before `start`. The baselines learn from those.

    Parameters
    ----------
    G : networkx.Graph
        The fitted model.
    y : DataFrame, dict or array
        The rows that it was fitted on, followed by those to score.
    start : int or label
        The position or the time of the first row to score. A negative one counts from the end.
    horizons : int or iterable of int
        How many rows ahead to forecast.
    level : float
        The probability of the intervals whose coverage is measured.
    radius, partition, method, budget, workers, progress, covariates, exposure, width
        As for `filter`.

    Returns
    -------
    DataFrame
        A row for each method and horizon. The methods are "model", "last value", "last period" (a
        week before, or else a day), "profile" (the mean for that time and kind of day) and "profile
        times ratio" (a moving ratio of the values to the profile). The columns are `rmse`, `mae`,
        `coverage` and the mean `log_score`, over the values that are not missing. For the last two,
        a baseline has a negative binomial or normal law that is fitted to its earlier errors.

    Examples
    --------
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
    problem = make_problem(
        read_model(G), radius, partition, method, budget, workers, caller="evaluate", width=width
    )
    problem.emissions.require_parameters()
    rows = problem.observe(y, covariates, exposure)
    first = _position(start, rows.index)
    if not steps or steps[-1] > first:
        raise ModelError(
            f"Give horizons from 1 to {first}, the number of rows before start, not {steps}."
        )
    held_out = rows.rows(slice(first, None))
    values = held_out.values
    seen = ~np.isnan(values)
    if not seen.any():
        raise ObservationError(f"Every value from {held_out.row_name(0)} on is missing.")
    observations = int(held_out.observed().sum())

    def scores(mean: Any, covered: np.ndarray, logs: np.ndarray) -> list[float]:
        errors = (np.asarray(mean) - values)[seen]
        spread = [np.sqrt(np.mean(errors**2)), np.abs(errors).mean()]
        return [*spread, covered[seen].mean(), logs.sum() / observations]

    table, baselines = dict[str, list[list[float]]](), Baselines(rows, first, problem.gains)
    counts = np.repeat(problem.emissions.discrete, np.diff(rows.starts))
    with progress_bar(progress, "evaluate", len(steps), "horizon") as advance:
        for horizon in steps:
            gained = rows if horizon == 1 else problem.gains.apply(rows, horizon)
            targets = gained.rows(slice(first, None))
            means, densities, at_most, mass = levels(problem, rows, targets, horizon)
            # This is whether the interval holds the value, without the search for its ends.
            inside = (at_most >= (1 - level) / 2) & (at_most - mass < (1 + level) / 2)
            found = scores(means, inside, densities)
            table.setdefault("model", []).append(found)
            for name, mean in baselines.means(horizon):
                covered, logs = np.empty(values.shape, dtype=bool), np.empty(values.shape)
                for whole in np.unique(counts).tolist():
                    own = counts == whole
                    law, part = baselines.law(mean, own, whole), np.nan_to_num(values[:, own])
                    tails = np.minimum(law.cdf(part), 1 - law.cdf(part - whole))
                    covered[:, own], logs[:, own] = tails >= (1 - level) / 2, law.log_density(part)
                table.setdefault(name, []).append(scores(mean[first:], covered, logs[seen]))
            advance(1)
    index = pd.MultiIndex(
        [list(table), steps],
        [np.repeat(range(len(table)), len(steps)), np.tile(range(len(steps)), len(table))],
        names=["method", "horizon"],
    )
    columns = ["rmse", "mae", "coverage", "log_score"]
    return pd.DataFrame(np.concatenate(list(table.values())), index, columns)


def _position(start: Any, index: pd.Index) -> int:
    """Return the position of the row that `start` names, or of the first after that time."""
    found = -1
    if isinstance(start, Integral) and not isinstance(start, bool):
        found = int(start) + len(index) * (int(start) < 0)
    else:
        with suppress(TypeError, ValueError, IndexError):
            if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
                times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
                time = pd.Timestamp(getattr(start, "start_time", start))
                found = np.flatnonzero((times if time.tz else times.tz_localize(None)) >= time)[0]
            else:
                found = index.tolist().index(start)
    if not 0 < found < len(index):
        raise ModelError(
            f"start must leave rows before it and from it on: a position from 1 to {len(index) - 1}"
            f", or a label after {index[0]} and up to {index[-1]}, not {described(start)}."
        )
    return int(found)
