"""List what was unusual in a table, with what matters most first."""

from __future__ import annotations

from numbers import Real
from typing import Any

import pandas as pd

from ..errors import ModelError
from ..forecasting.anomalies.search import ranked_episodes
from ..graphs.prepared import AnyModel
from ..methods.catalogue import BUDGET, Partition
from ..methods.settings import GRAPH, Settings
from ..runtime.randomness import Seed
from .preamble import begin


def anomalies(
    G: AnyModel,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    rate: float = 1e-4,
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
    """Find the episodes in which a factor was far above or below what the model expected.

    A disruption that lasts is one episode, and its end raises no second alarm. A lasting change of
    level is listed once, and so is a stretch in which a factor's values stop coming.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model, with every parameter set. A node with an `emission` is a factor, and any other is
        a variable. Each factor must observe one number.
    y : DataFrame, dict or array
        The observations: a column per factor, matched by name, or an array (T, F) in the graph's
        order of factors. NaN, None and pd.NA are missing. Rows that have times are put in order.
        With an index of (subject, time), each subject is a sequence of its own.
    radius : int, default 1
        Each block is corrected with the factors within graph distance `2 * radius + 1`.
    partition : iterable of iterables of variables, optional
        Blocks of variables whose joint law is kept. A variable in no block is a block of its own.
    rate : float, default 1e-4
        The false alarms to allow for each observed value, were the model exactly right. Small
        counts give fewer. Real data have heavier tails than a model, and give more.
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
        A row for each episode, the most important first, with these columns:

        - `factor`, `start`, `end`: where it was, and the labels of its first and last rows.
        - `observed`, `expected`: the total over those rows, and the total that is predicted
          without seeing them.
        - `probability`: the two-sided tail probability of so large a departure at that place.
        - `surprise`: its negative logarithm to base 10, which still tells episodes apart where
          the probability rounds to 0.
        - `kind`: "high" or "low"; "change" for a new level that lasted and was not seen to end; or
          "silent" for values that are missing when they usually are not. A silence has an
          `observed` of 0, and the probability of so many values going missing by chance.
        - `importance`: the size of the departure times its surprise, which counts up to 20. For
          counts, the size is the gap between the two totals, in units of the median factor's mean,
          times the gap's share of the larger total. For other values it is the gap in standard
          deviations of the factor. It stops growing after 30 days or 120 rows, whichever is longer.

    Raises
    ------
    ModelError
        If the model is not valid or lacks a parameter, or a factor observes vectors.
    ObservationError
        If the data do not match the model, or have probability zero under it.
    TooExpensiveError
        If the plan passes `budget`, or the result would not fit in memory.

    See Also
    --------
    fgfilter.predict : The predictions themselves, with intervals.
    fgfilter.impute : Fill in values that you have marked as missing.

    Notes
    -----
    Alarms are raised on the quantile residuals [1]_ of the one-step predictions. Each episode is
    then hidden from the model, and grows while the values stay unlike what is predicted. A model
    with a season or a memory may have learnt a disruption, so each day's total is also compared
    with the season times the recent level.

    References
    ----------
    .. [1] P. K. Dunn and G. K. Smyth, "Randomized quantile residuals", Journal of Computational and
       Graphical Statistics 5, 236-244, 1996.

    Examples
    --------
    In these simulated counts, one station is shut for 20 rows:

    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.transport_graph(nx.path_graph("ABC"), [1, 1.2], fg.Poisson(50.0))
    >>> y = fg.simulate(G, 200, seed=0).observations
    >>> y.loc[100:119, "B:in"] = 0
    >>> fg.anomalies(G, y)[["factor", "start", "end", "kind"]].head(1)
      factor  start  end kind
    0   B:in    100  119  low
    """
    if not (isinstance(rate, Real) and 0 < rate < 1):
        raise ModelError(f"rate must lie between 0 and 1, such as 1e-4, not {rate!r}.")
    settings = Settings(radius, partition, method, budget, workers, sweeps, width, seed)
    call = begin("anomalies", G, settings, progress)
    subjects = call.sequences_without_gains(y, covariates, exposure)
    if not call.engine.model.chains.coupled:
        # With parents, "auto" chooses by running the rows, which have no gains yet.
        call = call.for_rows(subjects, smoothed=False)
    with call.bar(None, "pass") as advance:
        return ranked_episodes(call.engine, subjects, rate, advance)
