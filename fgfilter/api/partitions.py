"""Suggest blocks that keep tightly coupled variables together."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from itertools import combinations, pairwise

import networkx as nx
import numpy as np

from ..compiler.sharing import OverBudget, plan_step
from ..graphs.model import read_model
from ..graphs.structure import Structure
from ..methods.catalogue import make_engine
from ..methods.coupling import couplings
from ..methods.graph import Forward

_TIMES_THE_COST = 10
_ALWAYS_AFFORDABLE = 1e5
"""Multiply-adds per row that nobody would wait for."""

_MOST_PAIRS = 200
"""A factor with more pairs of variables than this links only consecutive ones."""


def suggest_partition(
    G: nx.Graph, radius: int = 1, budget: float | None = None
) -> list[list[Hashable]]:
    """Suggest blocks that keep tightly coupled variables together, within a cost.

    Blocks are joined in pairs, the most tightly coupled first, for as long as the plan fits. A
    factor's coupling is how dependent its observation makes its variables. Where an emission's
    parameters are not set yet, only the graph counts.

    Parameters
    ----------
    G : networkx.Graph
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
    model = read_model(G, start=True)
    engine = make_engine(model, radius, None, "graph", math.inf if budget is None else budget, 1)
    structure, step = engine.structure, Forward(engine.radius)
    if budget is None:
        budget = max(_TIMES_THE_COST * engine.cost, _ALWAYS_AFFORDABLE)

    def fits(candidate: Structure) -> bool:
        try:
            plan_step(candidate, step, budget)
        except OverBudget:
            return False
        return True

    strengths = couplings(model)
    while pairs := _pairs(structure, strengths):
        if fits(joined := _joined(structure, pairs)):
            structure = joined
            continue
        low, high = 0, len(pairs)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (middle, high) if fits(_joined(structure, pairs[:middle])) else (low, middle)
            )
        structure = _joined(structure, pairs[:low])
        break
    return [[model.variables.names[variable] for variable in block] for block in structure.blocks]


def _pairs(structure: Structure, strengths: np.ndarray) -> list[tuple[int, int]]:
    """Match blocks greedily, the most tightly coupled first."""
    links: dict[tuple[int, int], float] = defaultdict(float)
    for scope, strength in zip(structure.scopes, strengths.tolist(), strict=True):
        blocks = sorted(structure.block_of[variable] for variable in scope)
        count = math.comb(len(blocks), 2)
        for a, b in combinations(blocks, 2) if count <= _MOST_PAIRS else pairwise(blocks):
            if a != b and strength > 1e-9:
                links[a, b] += strength / count
    taken, pairs = set[int](), []
    for pair in sorted(links, key=lambda pair: -links[pair]):
        if taken.isdisjoint(pair):
            taken.update(pair)
            pairs.append(pair)
    return pairs


def _joined(structure: Structure, pairs: list[tuple[int, int]]) -> Structure:
    blocks = list(structure.blocks)
    for a, b in pairs:
        blocks[a], blocks[b] = tuple(sorted(blocks[a] + blocks[b])), ()
    return replace(structure, blocks=tuple(filter(None, blocks)))
