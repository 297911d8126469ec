"""The public function that decodes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..graphs.prepared import AnyModel
from ..methods.catalogue import BUDGET, Partition
from ..methods.settings import REFINED, Settings
from ..runtime.randomness import Seed
from .preamble import begin


def decode(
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
    covariates: Any = None,
    exposure: Any = None,
    width: int | None = None,
    states: Any = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Find the most probable path of the hidden states.

    With "exact" this is Viterbi's path, and with "beam" the best through the states that are kept.
    With "graph" and "refined" it is a local optimum: each block takes its best path under the
    smoother's evidence, and then its best path given the other blocks, until the joint probability
    stops rising.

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
    method : {"auto", "graph", "refined", "exact", "beam", "gibbs"}, default "refined"
        "auto" takes the most accurate method that is affordable, for each connected component.
        "graph" is the Graph Smoother, and "refined" repeats it for better accuracy. "exact" costs
        exponentially in the number of chains, and "beam" keeps the likeliest joint states.
        "gibbs" samples whole paths. With parents or a `SemiMarkov`, the default is "auto".
    budget : float, default 1e9
        The most multiply-adds per row that the plan may cost.
    workers : int, optional
        The most threads to use, by default one per core. The result does not depend on it.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    sweeps : int, optional
        How many sweeps refinement makes, by default 3. "graph", "exact" and "beam" take none. For
        "gibbs" it is the length
        of each run.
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
        unknown. The path passes through them.
    seed : int or numpy.random.Generator, optional
        Changes the draws of "gibbs", which are otherwise the same at every call.

    Returns
    -------
    DataFrame
        State values, with the rows of `y` and a column per variable.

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
    fgfilter.smooth : The probability of every state.
    fgfilter.Posterior.sample : Draw paths at random.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("rain", "gauge")])
    >>> G.add_node("rain", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("gauge", emission=fg.Gaussian(scale=2.0, variance=0.5))
    >>> fg.decode(G, {"gauge": [0.1, 1.2, 0.0, 2.5, 1.9]})["rain"].tolist()
    [0, 0, 0, 1, 1]
    """
    settings = Settings(radius, partition, method, budget, workers, sweeps, width, seed)
    call = begin("decode", G, settings, progress)
    subjects = call.sequences(y, covariates, exposure, states)
    call = call.for_rows(subjects, smoothed=True)
    with call.pass_bar(subjects, smoothed=True) as advance:
        paths = [call.engine.decode(rows, advance) for rows in subjects]
    index = subjects[0].index
    if len(subjects) > 1:
        index = index.append([rows.index for rows in subjects[1:]])
    return call.engine.model.chains.table(np.concatenate(paths), index)
