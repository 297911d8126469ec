"""Show the user what a radius and a partition will cost."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from ..compiler.phases import with_phases
from ..compiler.planner import planner_of
from ..compiler.sharing import MOST_EFFORT, OverBudget
from ..errors import ModelError, TooExpensiveError, listing
from ..graphs.prepared import AnyModel
from ..graphs.structure import Structure
from ..methods.catalogue import Partition
from ..methods.explanation import explanation
from ..methods.graph import Forward
from ..methods.semi_markov import counting_phases, phase_counts
from ..methods.settings import Settings
from ..pickling import Versioned
from ..runtime.limits import amount
from .preamble import begin


@dataclass(frozen=True, repr=False)
class Plan(Versioned):
    """The work that the filter does for each row, as `plan` returns it.

    Print it for a summary.

    Attributes
    ----------
    cost : int
        Multiply-adds per row, with the work that blocks share counted once. `budget` limits this.
    dense_cost : int
        Cells per row that the update would fill with one dense table for each neighbourhood, as
        Algorithm 1 of [1]_ is written.
    largest_table : int
        Cells of the largest table that is held.
    radius : int
        The radius that was planned for.
    blocks : int
        The number of blocks.
    costliest_block : tuple
        The variables of the block whose correction costs most.

    See Also
    --------
    fgfilter.plan : Makes it.

    References
    ----------
    .. [1] L. Rimella and N. Whiteley, "Exploiting locality in high-dimensional factorial hidden
       Markov models", Journal of Machine Learning Research 23, 2022.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.path_graph("abcd"), fg.Poisson(), states=3)
    >>> plan = fg.plan(G, partition=[["b", "c"]])
    >>> plan.blocks, plan.costliest_block
    (3, ('b', 'c'))
    """

    cost: int
    dense_cost: int
    largest_table: int
    radius: int
    blocks: int
    costliest_block: tuple[Hashable, ...]

    # The names of the variables and the factors, the fields of the `Structure`, and any phases.
    _model: ClassVar[tuple[Any, ...] | None] = None

    def explain(self, block: Hashable | Iterable[Hashable]) -> str:
        """Return, as text, how one block is corrected.

        Parameters
        ----------
        block : variable, or iterable of variables
            The block, or any variable in it.

        Returns
        -------
        str
            Its neighbourhood, and the equation, path and cost of its correction. The equation and
            the path are as `opt_einsum.contract` takes them.

        See Also
        --------
        fgfilter.neighbourhood : The same neighbourhood, as a graph.

        Examples
        --------
        >>> import networkx as nx
        >>> import fgfilter as fg
        >>> G = fg.edge_factors(nx.path_graph("abcd"), fg.Poisson(), states=3)
        >>> print(fg.plan(G, radius=1).explain("a"))
        Block ['a'] at radius 1
          variables: 'a', 'b', 'c'
          factors:   'a--b', 'b--c'
          operands:
            a   prediction of 'a'
            b   prediction of 'b'
            c   prediction of 'c'
            ab  likelihood of 'a--b' (held as a table over the sum)
            bc  likelihood of 'b--c' (held as a table over the sum)
          equation:  a,b,c,ab,bc->a
          path:      [(4, 2), (1, 3), (1, 2), (0, 1)]
          cost:      24 multiply-adds, before any is shared with other blocks
        """
        if self._model is None:
            raise ModelError("This Plan does not hold its model. Make one with fg.plan.")
        variables, factors, fields, *phases = self._model
        structure = with_phases(Structure(*fields), phases[0] if phases else None)
        return explanation(structure, variables, factors, block, self.radius)

    def __repr__(self) -> str:
        return (
            f"Plan for {self.blocks:,} block{'s' * (self.blocks != 1)} at radius {self.radius}\n"
            f"  multiply-adds per row:  {amount(self.cost)}\n"
            f"  dense cells per row:    {amount(self.dense_cost)}\n"
            f"  largest table:          {amount(self.largest_table)}\n"
            f"  costliest block:        {listing(self.costliest_block)}"
        )


def plan(G: AnyModel, radius: int = 1, partition: Partition = None) -> Plan:
    """Plan the filter's step for a model, without running it.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model. Its parameters need not be set yet.
    radius : int, default 1
        Each block is corrected with the factors within graph distance `2 * radius + 1`.
    partition : iterable of iterables of variables, optional
        Blocks of variables whose joint law is kept. A variable in no block is a block of its own.

    Returns
    -------
    Plan
        The cost of each row, and the costliest block. No budget limits the cost. It counts the
        phases of any `SemiMarkov` chain.

    Raises
    ------
    ModelError
        If the model or the partition is not valid.
    TooExpensiveError
        At once, if planning would take more than about 10 seconds, as a large radius on a mesh
        does. That is judged by the number and sizes of the neighbourhoods, so it is the same on
        every machine.

    See Also
    --------
    fgfilter.suggest_partition : Choose blocks within a cost.
    fgfilter.diagnose : The error of a radius and a partition.
    fgfilter.neighbourhood : The part of the graph that corrects one block.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.path_graph(100), fg.Gaussian(), states=4)
    >>> plan = fg.plan(G, radius=3)
    >>> plan.cost < plan.dense_cost / 1000
    True
    """
    settings = Settings(radius, partition)
    engine = begin("plan", G, settings, needs_parameters=False, planned=False).engine
    model = engine.model
    radius = engine.radius
    planner = planner_of(counting_phases(engine.structure, model.chains))
    try:
        step = planner.plan(Forward(radius), patience=MOST_EFFORT)
    except OverBudget:
        raise TooExpensiveError(
            f"At radius {radius} the neighbourhoods are too large and varied to plan "
            "quickly. Use a smaller radius. filter and smooth plan for longer, within their "
            "`budget`."
        ) from None
    structure = engine.structure
    blocks = structure.blocks
    fields = structure.sizes, structure.scopes, structure.summed, blocks
    costliest = tuple(model.chains.names[variable] for variable in blocks[step.costliest])
    result = Plan(step.cost, step.dense_cost, step.largest_table, radius, len(blocks), costliest)
    object.__setattr__(
        result, "_model", (model.chains.names, model.factors, fields, phase_counts(model.chains))
    )
    return result
