"""Show the user what a radius and a partition will cost."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import networkx as nx

from ..compiler.sharing import OverBudget
from ..emissions.bank import Bank
from ..errors import TooExpensiveError, listing, whole_number
from ..graphs.model import read_model
from ..methods.problem import Partition, planner_for
from ..numerics.limits import amount
from ..pickling import Versioned


@dataclass(frozen=True, repr=False)
class Plan(Versioned):
    """The work that the filter does for each row. Print it for a summary.

    Attributes
    ----------
    cost : int
        Multiply-adds per row, with the work that blocks share counted once. `budget` limits this.
    dense_cost : int
        Cells per row that Algorithm 1 fills as the paper prints it.
    largest_table : int
        Cells of the largest table that is held.
    radius : int
    blocks : int
        The number of blocks.
    costliest_block : tuple
        The variables of the block whose correction costs most.
    """

    cost: int
    dense_cost: int
    largest_table: int
    radius: int
    blocks: int
    costliest_block: tuple[Hashable, ...]

    def __repr__(self) -> str:
        return (
            f"Plan for {self.blocks:,} block{'s' * (self.blocks != 1)} at radius {self.radius}\n"
            f"  multiply-adds per row:  {amount(self.cost)}\n"
            f"  dense cells per row:    {amount(self.dense_cost)}\n"
            f"  largest table:          {amount(self.largest_table)}\n"
            f"  costliest block:        {listing(self.costliest_block)}"
        )


def plan(G: nx.Graph, radius: int = 1, partition: Partition = None) -> Plan:
    """Plan the filter's step for a model, without running it.

    No budget stops the planning, so a large radius on a mesh can take a minute. `filter` and
    `smooth` refuse such a radius sooner, and name the largest that fits.

    Parameters
    ----------
    G : networkx.Graph
        The model. Its parameters need not be set yet.
    radius, partition
        As for `filter`.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.path_graph(100), fg.Gaussian(), states=4)
    >>> plan = fg.plan(G, radius=3)
    >>> plan.cost < plan.dense_cost / 1000
    True
    """
    model = read_model(G, start=True)
    radius = whole_number(radius, "radius")
    planner = planner_for(model, Bank(model), partition)
    try:
        made = planner.plan(radius)
    except OverBudget:
        raise TooExpensiveError(
            f"At radius {radius} the neighbourhoods are too large and varied to plan. "
            "Use a smaller radius."
        ) from None
    blocks = planner.structure.blocks
    costliest = tuple(model.variables.names[variable] for variable in blocks[made.costliest])
    return Plan(made.cost, made.dense_cost, made.largest_table, radius, len(blocks), costliest)
