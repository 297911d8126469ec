"""The public function that decodes."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ..graphs.model import read_model
from ..methods.catalogue import BUDGET, Partition, make_problem
from ..methods.known_states import with_states
from ..progress import progress_bar


def decode(
    G: nx.Graph,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = "refined",
    budget: float = BUDGET,
    workers: int | None = None,
    progress: bool | None = None,
    sweeps: int | None = None,
    covariates: Any = None,
    exposure: Any = None,
    width: int | None = None,
    states: Any = None,
) -> pd.DataFrame:
    """Return the most probable path, as state values with a column per variable.

    With "exact" this is Viterbi's path. Otherwise each block takes its best path under the
    smoother's evidence, and then its best path given the other blocks, until the joint
    probability stops rising.

    Parameters
    ----------
    G, y, radius, partition, budget, workers, progress, sweeps, covariates, exposure, width
        As for `smooth`.
    states : DataFrame or dict, optional
        Known states, as for `filter`. The path passes through them.
    method : {"refined", "graph", "exact", "auto", "beam"}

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
    problem = make_problem(
        read_model(G),
        radius,
        partition,
        method,
        budget,
        workers,
        sweeps,
        caller="decode",
        width=width,
    )
    problem.emissions.require_parameters()
    subjects = with_states(
        problem.model.variables, problem.subjects(y, covariates, exposure), states
    )
    total = problem.method.progress(sum(map(len, subjects)), True)
    with progress_bar(progress, "decode", *total) as advance:
        paths = [problem.method.decode(problem, rows, advance) for rows in subjects]
    index = subjects[0].index.append([rows.index for rows in subjects[1:]])
    return problem.model.variables.table(
        np.concatenate(paths), subjects[0].index if len(paths) == 1 else index
    )
