"""A structure as flat arrays, for the kernels that walk the graph themselves."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..graphs.structure import Structure


class FlatStructure(NamedTuple):
    """The fields of a `Structure`. Lists lie end to end, and their `..._starts` end with the total.

    `touching` lists the factors of each block.
    """

    sizes: np.ndarray
    summed: np.ndarray
    belief_starts: np.ndarray
    transition_starts: np.ndarray
    table_starts: np.ndarray
    scopes: np.ndarray
    scope_starts: np.ndarray
    blocks: np.ndarray
    block_starts: np.ndarray
    touching: np.ndarray
    touching_starts: np.ndarray


def flatten(structure: Structure) -> FlatStructure:
    """Flatten a structure."""
    touching = [
        sorted({factor for variable in block for factor in structure.touching[variable]})
        for block in structure.blocks
    ]
    return FlatStructure(
        np.array(structure.sizes),
        np.array(structure.summed, dtype=bool),
        structure.cell_starts,
        structure.transition_starts,
        structure.table_starts,
        *_end_to_end(structure.scopes),
        *_end_to_end(structure.blocks),
        *_end_to_end(touching),
    )


def _end_to_end(lists: Sequence[Sequence[int]]) -> tuple[np.ndarray, np.ndarray]:
    return np.fromiter(chain.from_iterable(lists), np.int64), np.cumsum([0, *map(len, lists)])
