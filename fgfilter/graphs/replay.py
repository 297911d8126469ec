"""Repeat the search from one block for many others at once.

On a line, a grid or any other regular graph, most searches go exactly alike: each node that is
reached has as many neighbours, and the same ones among them were met before. So the search from one
block leads, each of its moves is made for all the others by one look-up in an array, and a block
drops out as soon as it differs.
"""

from __future__ import annotations

import numpy as np

from .colours import neighbours_by_colour
from .ragged import Ragged
from .structure import Structure


def replay(
    structure: Structure, blocks: np.ndarray, radius: int, roles: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Find which of some blocks `shapes.localise` would search just as it does the first.

    Return whether each block is one of those, and their members, a row for each.
    """
    factors_of, variables_of = neighbours_by_colour(structure)
    search = _Search(len(blocks))
    centre = search.neighbours(structure.ragged_blocks, blocks[:, None])
    variables = centre
    factors = variables[:, :0]
    searched = 0
    for _ in range(radius + 1):
        frontier = variables[:, searched:]
        if not frontier.size:
            break
        searched = variables.shape[1]
        known = factors.shape[1]
        factors = search.distinct(factors, search.neighbours(factors_of.arrays, frontier))
        reached = search.neighbours(variables_of.arrays, factors[:, known:])
        variables = search.distinct(variables, reached)

    met = search.distinct(structure.block_array[variables])
    # A block may reach beyond the neighbourhood, and its other variables are axes of its belief.
    axes = search.distinct(variables, search.neighbours(structure.ragged_blocks, met))
    search.require_alike(structure.size_array[axes])
    search.require_alike(structure.summed_array[factors])
    if roles:
        homes = structure.home_rank_array[factors]
        search.require_alike(np.sign(homes - structure.rank_array[blocks, None]))
    return search.matches, np.hstack([met, factors, centre])[search.matches]


class _Search:
    """Searches in step, one to a row. A row that no longer `matches` holds arbitrary nodes."""

    def __init__(self, count: int) -> None:
        self.matches = np.ones(count, dtype=bool)

    def require_alike(self, rows: np.ndarray) -> None:
        """Drop the rows that differ from the first."""
        self.matches &= (rows == rows[0]).all(axis=1)

    def neighbours(self, lists: Ragged, nodes: np.ndarray) -> np.ndarray:
        """Return the lists of each row's nodes, end to end."""
        starts = lists.starts[nodes]
        lengths = lists.starts[nodes + 1] - starts
        self.require_alike(lengths)
        firsts = np.cumsum(lengths[0]) - lengths[0]
        places = np.repeat(starts - firsts, lengths[0], axis=1) + np.arange(lengths[0].sum())
        return lists.values.take(places, mode="clip")

    def distinct(self, *parts: np.ndarray) -> np.ndarray:
        """Join some arrays of nodes, and keep the column in which each node is first met."""
        nodes = np.hstack(parts)
        first_column: dict[int, int] = {}
        firsts = [first_column.setdefault(node, at) for at, node in enumerate(nodes[0].tolist())]
        # Where the leader meets a node again so must the others, and nowhere else.
        self.matches &= (nodes == nodes[:, firsts]).all(axis=1)
        nodes = nodes[:, list(first_column.values())]
        in_order = np.sort(nodes, axis=1)
        self.matches &= (in_order[:, 1:] != in_order[:, :-1]).all(axis=1)
        return nodes
