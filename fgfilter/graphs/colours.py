"""Put each node's neighbours in an order that depends on the graph, and not on its numbering.

This is colour refinement, as in the Weisfeiler-Leman test: two nodes keep the same colour for as
long as their neighbours have the same colours. Any order gives a correct search, so a tie between
unlike nodes only means one more shape to trace.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .ragged import Ragged
from .structure import Structure

_ROUNDS = 3
"""How many factors away a colour sees. Neighbourhoods that reach further are seldom alike."""


@lru_cache(maxsize=8)
def neighbours_by_colour(structure: Structure) -> tuple[Neighbours, Neighbours]:
    """Return the factors of each variable, and the variables of each factor, sorted by colour.

    A factor that is not over a sum keeps its variables in the order of its table's axes.
    """
    variable_colours, factor_colours = _colours(structure)
    touching = structure.ragged_touching
    scopes = structure.ragged_scopes
    over_a_sum = structure.summed_array[scopes.owners]
    return (
        Neighbours(touching.sorted_by(factor_colours[touching.values])),
        Neighbours(scopes.sorted_by(variable_colours[scopes.values] * over_a_sum)),
    )


class Neighbours(dict[int, Sequence[int]]):
    """Each node's neighbours: all as `arrays`, and as a list once a search asks for them."""

    def __init__(self, arrays: Ragged) -> None:
        self.arrays = arrays

    def __missing__(self, node: int) -> Sequence[int]:
        values, starts = self.arrays
        neighbours = self[node] = values[starts[node] : starts[node + 1]].tolist()
        return neighbours


def _colours(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Return the colour of each variable, and of each factor."""
    arities = structure.ragged_scopes.lengths
    # The two ends of each edge.
    variables = structure.ragged_scopes.values
    factors = structure.ragged_scopes.owners
    variable_colours = structure.size_array
    factor_colours = 2 * arities + structure.summed_array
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
