"""Suggest blocks that keep tightly coupled variables together."""

from __future__ import annotations

import math
from collections.abc import Hashable

from ..graphs.prepared import AnyModel
from ..methods.block_search import with_larger_blocks
from ..methods.settings import Settings
from .preamble import begin


def suggest_partition(
    G: AnyModel, radius: int = 1, budget: float | None = None
) -> list[list[Hashable]]:
    """Suggest blocks that keep strongly dependent variables together, within a cost.

    Blocks are joined in pairs, the most dependent first, for as long as the plan fits. Variables
    depend on each other through the observations of the factors that they share. Where an
    emission's parameters are not set yet, only the graph counts.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model. Its parameters need not be set yet.
    radius : int, default 1
        The radius that the partition will be used with.
    budget : float, optional
        The most multiply-adds per row, as `plan` counts them. By default ten times the cost of
        single variables, or 100,000 if that is more.

    Returns
    -------
    list of lists
        Every variable once, to pass as `partition`.

    Raises
    ------
    TooExpensiveError
        If even blocks of single variables pass `budget`.

    See Also
    --------
    fgfilter.plan : The cost of a partition.
    fgfilter.diagnose : The error of a partition.
    fgfilter.plot.factor_graph : Draw the blocks.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.path_graph(4), fg.Gaussian(1.0, 9.0), states=4)
    >>> G.nodes["1--2"]["emission"] = fg.Gaussian(1.0, 0.1)
    >>> fg.suggest_partition(G, budget=fg.plan(G, partition=[[1, 2]]).cost)
    [[0], [1, 2], [3]]
    """
    settings = Settings(radius, None, "graph", math.inf if budget is None else budget, workers=1)
    engine = begin("suggest_partition", G, settings, needs_parameters=False, warns=False).engine
    names = engine.model.chains.names
    blocks = with_larger_blocks(engine, budget).blocks
    return [[names[variable] for variable in block] for block in blocks]
