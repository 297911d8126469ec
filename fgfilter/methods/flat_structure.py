"""A structure as flat arrays, for the kernels that walk the graph themselves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..graphs.ragged import Ragged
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
        structure.size_array,
        structure.summed_array,
        structure.cell_starts,
        structure.transition_starts,
        structure.table_starts,
        *structure.ragged_scopes,
        *structure.ragged_blocks,
        *Ragged.of(touching),
    )
