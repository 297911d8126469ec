"""Read rows of block beliefs: joint laws and draws."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..engine.coding import probabilities
from ..engine.structure import Structure
from ..randomness import draw


def joint_law(structure: Structure, beliefs: np.ndarray, variables: Sequence[int]) -> np.ndarray:
    """Return the law (T, L_1, ..., L_k) of some variables under beliefs (T, cells)."""
    joint, held = np.ones((len(beliefs), 1)), list[int]()
    for block in dict.fromkeys(structure.block_of[variable] for variable in variables):
        members, (low, high) = structure.blocks[block], structure.cell_starts[block : block + 2]
        law = probabilities(beliefs[:, low:high]).reshape(
            -1, *[structure.sizes[v] for v in members]
        )
        law = law.sum(axis=tuple(1 + i for i, v in enumerate(members) if v not in variables))
        joint = (joint[:, :, None] * law.reshape(len(law), 1, -1)).reshape(len(law), -1)
        held += [variable for variable in members if variable in variables]
    joint = joint.reshape(-1, *[structure.sizes[variable] for variable in held])
    return joint.transpose(0, *[1 + held.index(variable) for variable in variables])


def draw_states(
    structure: Structure, belief: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw state indices (count, M) from one row of beliefs."""
    states = np.empty((count, len(structure.sizes)), dtype=np.intp)
    for shape, blocks, variables in structure.by_shape:
        cells = structure.cell_starts[blocks, None] + np.arange(math.prod(shape))
        drawn = draw(probabilities(belief[cells]), rng, (count, len(blocks)))
        for size, members in zip(shape[::-1], variables.T[::-1], strict=True):
            drawn, states[:, members] = np.divmod(drawn, size)
    return states
