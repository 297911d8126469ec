"""Draw states and observations from a model."""

from __future__ import annotations

from collections.abc import Hashable, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.calendars import ORIGIN
from ..data.observations import Observations, blank, names_index
from ..errors import ModelError, whole_number
from ..forecasting.simulation import draw_observations, draw_paths
from ..graphs.prepared import AnyModel
from ..methods.settings import Settings
from ..pickling import by_arguments
from ..runtime.limits import require_memory
from ..runtime.randomness import Seed, generator
from .preamble import begin


class Simulation(NamedTuple):
    """Simulated data: the named tuple `(states, observations)` that `simulate` returns.

    Attributes
    ----------
    states : DataFrame
        State values, with a row per time and a column per variable.
    observations : DataFrame or dict
        A valid `y`: a DataFrame, or a dict of arrays if any factor observes vectors.

    See Also
    --------
    fgfilter.simulate : Makes it.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("rain", "gauge")])
    >>> G.add_node("rain", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("gauge", emission=fg.Gaussian(scale=2.0, variance=1.0))
    >>> simulation = fg.simulate(G, 10, seed=0)
    >>> list(simulation.states), list(simulation.observations)
    (['rain'], ['gauge'])
    """

    states: pd.DataFrame
    observations: pd.DataFrame | dict[Hashable, np.ndarray]

    def __reduce__(self) -> tuple[Any, ...]:
        return by_arguments(self, self._asdict())


def simulate(
    G: AnyModel,
    steps: int,
    seed: Seed = None,
    *,
    index: Sequence[Hashable] | None = None,
    covariates: Any = None,
    exposure: Any = None,
    progress: bool | None = None,
) -> Simulation:
    """Draw `steps` rows of states and observations from a model.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model, with every parameter set. A node with an `emission` is a factor, and any other is
        a variable.
    steps : int
        How many rows to draw.
    seed : int or numpy.random.Generator, optional
        Fixes the draws.
    index : sequence, optional
        The labels of the rows. By default they are those of `covariates` or `exposure`, if it has
        labels and just `steps` rows. Otherwise the rows are numbered or, where a season follows the
        clock, timed from its phase 0.
    covariates : DataFrame or dict, optional
        A column for each covariate that the model uses. Rows are matched to `index` by label or,
        where either is merely numbered, by position.
    exposure : DataFrame, Series or array, optional
        A known multiplier of each factor's mean in each row. A factor with no column has 1, and a
        Series serves every factor.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.

    Returns
    -------
    Simulation
        The named tuple `(states, observations)`, each with `steps` rows.

    Raises
    ------
    ModelError
        If the model is not valid or lacks a parameter, or `index` does not have `steps` labels.
    TooExpensiveError
        If the result would not fit in memory.

    See Also
    --------
    fgfilter.Posterior.sample : Draw states given observations.
    fgfilter.Forecast.sample : Draw observations given earlier ones.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(
    ...     nx.path_graph(3), fg.Poisson(2.0), states=2, transition=[[0.6, 0.4], [0.2, 0.8]]
    ... )
    >>> states, observations = fg.simulate(G, 100, seed=0)
    >>> states.shape, list(observations.columns)
    ((100, 3), ['0--1', '1--2'])
    """
    call = begin("simulate", G, Settings(), progress, planned=False)
    steps = whole_number(steps, "steps", 1)
    rng = generator(seed)
    nodes = len(call.engine.model.chains.names) + len(call.engine.model.factors)
    require_memory(4 * steps * nodes, f"{steps:,} rows", "Simulate fewer.")
    engine = call.engine
    chains = engine.model.chains
    if index is None:
        index = _index_of_inputs(steps, covariates, exposure)
    rows = blank(engine.model.factors, _labels(index, steps, engine.gains.pace))
    rows = engine.gains.with_inputs(rows, covariates, exposure)
    with call.bar(2 * steps, "row") as advance:
        states = draw_paths(chains, rows, rng, advance)
        drawn = draw_observations(engine.emissions, engine.gains, rows, states, rng, advance)
    return Simulation(chains.table(states, drawn.index), _as_y(drawn))


def _index_of_inputs(steps: int, *inputs: Any) -> Any:
    """Return the labels of the first table that has labels and just `steps` rows, if one has."""
    for table in inputs:
        is_table = isinstance(table, pd.DataFrame | pd.Series)
        if is_table and len(table) == steps and not isinstance(table.index, pd.RangeIndex):
            return table.index
    return None


def _labels(index: Sequence[Hashable] | None, steps: int, pace: pd.Timedelta | None) -> pd.Index:
    if index is None:
        return pd.RangeIndex(steps) if pace is None else pd.date_range(ORIGIN, None, steps, pace)
    if isinstance(index, str) or not isinstance(index, Sized) or len(index) != steps:
        raise ModelError(f"index must hold a label for each of the {steps} steps.")
    return index if isinstance(index, pd.Index) else pd.Index(index)


def _as_y(drawn: Observations) -> pd.DataFrame | dict[Hashable, np.ndarray]:
    if drawn.widths.any():
        columns = {name: drawn.of(np.array([f]))[:, 0] for f, name in enumerate(drawn.factors)}
        if isinstance(drawn.index, pd.RangeIndex):
            return columns
        kinds = {1: pd.Series, 2: pd.DataFrame}
        return {name: kinds[part.ndim](part, drawn.index) for name, part in columns.items()}
    return pd.DataFrame(drawn.values, index=drawn.index, columns=names_index(drawn.factors))
