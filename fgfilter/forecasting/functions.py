"""The public functions that predict."""

from __future__ import annotations

from typing import Any

import networkx as nx

from ..data.timeline import time_ordered
from ..errors import whole_number
from ..graphs.model import read_model
from ..methods.catalogue import BUDGET, Partition, make_problem
from ..methods.subjects import one_prediction
from ..progress import progress_bar
from .ahead import End, look_ahead
from .forecast import Forecast


def predict(
    G: nx.Graph,
    y: Any,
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
) -> Forecast:
    """Predict each row of `y` from the rows before it.

    Across missing rows this is the forecast of several steps. The arguments are those of `filter`.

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
    problem = make_problem(
        read_model(G), radius, partition, method, budget, workers, caller="predict", width=width
    )
    problem.emissions.require_parameters()
    subjects, chosen = problem.subjects(y, covariates, exposure), problem.method
    total = chosen.progress(sum(map(len, subjects)), False)
    with progress_bar(progress, "predict", *total) as advance:
        found = [chosen.predict(problem, rows, rows, 1, advance) for rows in subjects]
    return Forecast(problem, one_prediction(found))


def forecast(
    G: nx.Graph,
    y: Any,
    steps: int,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = "graph",
    budget: float = BUDGET,
    workers: int | None = None,
    progress: bool | None = None,
    scenario: nx.Graph | None = None,
    covariates: Any = None,
    exposure: Any = None,
    width: int | None = None,
) -> Forecast:
    """Forecast the `steps` rows after `y`.

    Times go on by the calendar of `y`, such as business days or opening hours, and evenly spaced
    numbers at their pace. After other labels, the rows are numbered from ``len(y)``.

    Parameters
    ----------
    G, y, radius, partition, method, budget, workers, progress, width
        As for `filter`.
    steps : int
    scenario : networkx.Graph, optional
        The model to look ahead under, such as `close_segment` returns, once `y` is filtered under
        `G`. Variables keep their beliefs by name, and a new one starts from its `initial` law.
    covariates, exposure
        As for `filter`. They must cover the rows ahead, as well as those of `y`.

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
    problem = make_problem(
        read_model(G), radius, partition, method, budget, workers, caller="forecast", width=width
    )
    problem.emissions.require_parameters()
    gains, chosen, subjects, ends = problem.gains, problem.method, time_ordered(problem.read(y)), []
    total = chosen.progress(sum(map(len, subjects)), False)
    with progress_bar(progress, "forecast", *total) as advance:
        for given in subjects:
            rows, past = gains.follow(gains.with_inputs(given, covariates, exposure), gains.start())
            state = chosen.advance(problem, chosen.start(problem), rows, 0, advance)[0]
            ends.append(End(state, past, rows))
    return look_ahead(problem, ends, steps, scenario, covariates, exposure)
