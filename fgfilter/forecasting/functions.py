"""The public functions that predict."""

from __future__ import annotations

from typing import Any

import networkx as nx

from ..errors import whole_number
from ..graphs.model import read_model
from ..methods.catalogue import BUDGET, Partition, make_problem
from ..methods.graph import Forward
from ..methods.passes import Passes
from ..progress import progress_bar
from .ahead import look_ahead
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
        read_model(G), radius, partition, method, budget, workers, caller="predict"
    )
    problem.emissions.require_parameters()
    rows = problem.observe(y, covariates, exposure)
    with progress_bar(progress, "predict", len(rows), "row") as advance:
        passes = Passes(problem, rows, advance)
        return Forecast(problem, rows, passes.predict(passes.filter()[:-1]))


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
) -> Forecast:
    """Forecast the `steps` rows after `y`.

    Evenly spaced times or numbers in the index of `y` go on in the forecast's. After other labels,
    its rows are numbered from ``len(y)``.

    Parameters
    ----------
    G, y, radius, partition, method, budget, workers, progress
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
        read_model(G), radius, partition, method, budget, workers, caller="forecast"
    )
    problem.emissions.require_parameters()
    gains, last = problem.gains, problem.initial()[None]
    rows, past = gains.follow(
        gains.with_inputs(problem.read(y), covariates, exposure), gains.start()
    )
    with progress_bar(progress, "forecast", len(rows), "row") as advance:
        Passes(problem, rows, advance).forward(Forward(problem.radius), last)
    return look_ahead(problem, last[0], past, rows, steps, scenario, covariates, exposure)
