"""Put each node's neighbours in an order that depends on the graph, and not on its numbering.

This is colour refinement, as in the Weisfeiler-Leman test: two nodes keep the same colour for as
long as their neighbours have the same colours. Any order gives a correct search, so a tie between
unlike nodes only means one more shape to trace.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import chain

import numpy as np

from .structure import Structure

Neighbours = Mapping[int, Sequence[int]]

_ROUNDS = 3
"""How many factors away a colour sees. Neighbourhoods that reach further are seldom alike."""


@lru_cache(maxsize=8)
def neighbours_by_colour(structure: Structure) -> tuple[Neighbours, Neighbours]:
    """Return the factors of each variable, and the variables of each factor, sorted by colour.

    A factor that is not over a sum keeps its variables in the order of its table's axes.
    """
    variable_colours, factor_colours = _colours(structure)
    return (
        _Sorted(structure.touching, factor_colours),
        _Sorted(structure.scopes, variable_colours, only=structure.summed),
    )


class _Sorted(dict[int, Sequence[int]]):
    """Each node's neighbours, which are sorted when a search first asks for them."""

    def __init__(
        self,
        neighbours: Sequence[Sequence[int]],
        colours: np.ndarray,
        only: Sequence[bool] | None = None,
    ) -> None:
        self._neighbours = neighbours
        self._colours = colours
        self._only = only

    def __missing__(self, node: int) -> Sequence[int]:
        neighbours = self._neighbours[node]
        if self._only is None or self._only[node]:
            neighbours = sorted(neighbours, key=self._colours.item)
        self[node] = neighbours
        return neighbours


def _colours(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Return the colour of each variable, and of each factor."""
    arities = np.fromiter(map(len, structure.scopes), dtype=np.int64)
    # The two ends of each edge.
    variables = np.fromiter(chain.from_iterable(structure.scopes), dtype=np.int64)
    factors = np.repeat(np.arange(len(arities)), arities)
    variable_colours = np.array(structure.sizes, dtype=np.int64)
    factor_colours = 2 * arities + np.array(structure.summed, dtype=np.int64)
    for _ in range(_ROUNDS):
        factor_colours = _refined(factor_colours, factors, variable_colours[variables])
        variable_colours = _refined(variable_colours, variables, factor_colours[factors])
    return variable_colours, factor_colours


def _refined(colours: np.ndarray, nodes: np.ndarray, neighbours_colours: np.ndarray) -> np.ndarray:
    """Split each colour by what its nodes see along their edges, and keep the colours in order."""
    # A sum of whole numbers does not depend on the order of its terms. Cubes of unlike colours
    # seldom have equal sums, and a neighbour that two nodes share does not change their order.
    weights = np.minimum(neighbours_colours + 1, 1 << 14) ** 3
    seen = np.bincount(nodes, weights, minlength=len(colours))
    order = np.lexsort((seen, colours))
    differs = (np.diff(colours[order]) != 0) | (np.diff(seen[order]) != 0)
    refined = np.zeros(len(colours), dtype=np.int64)
    refined[order[1:]] = np.cumsum(differs)
    return refined
