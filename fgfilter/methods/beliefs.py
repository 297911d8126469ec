"""Read rows of block beliefs: joint laws and draws."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..graphs.structure import Structure
from ..runtime.coding import probabilities
from ..runtime.randomness import draw


def cells_of_block(structure: Structure, beliefs: np.ndarray, block: int) -> np.ndarray:
    """Return one block's part of some beliefs (T, cells)."""
    return beliefs[:, structure.cell_starts[block] : structure.cell_starts[block + 1]]


def joint_law(
    structure: Structure, beliefs: Callable[[int], np.ndarray], variables: Sequence[int]
) -> np.ndarray:
    """Return the law (T, L_1, ..., L_k) of some variables, given the beliefs about each block."""
    laws = []
    for block in dict.fromkeys(structure.block_of[variable] for variable in variables):
        members = structure.blocks[block]
        law = probabilities(beliefs(block)).reshape(-1, *[structure.sizes[v] for v in members])
        law = law.sum(axis=tuple(1 + i for i, v in enumerate(members) if v not in variables))
        laws.append(([variable for variable in members if variable in variables], law))
    return independent_joint(laws, variables)


def independent_joint(
    laws: Sequence[tuple[list[int], np.ndarray]], variables: Sequence[int]
) -> np.ndarray:
    """Return the law (T, L_1, ..., L_k) of some variables, from those of independent groups."""
    joint, held, shape = np.ones((1, 1)), list[int](), list[int]()
    for members, law in laws:
        joint = (joint[:, :, None] * law.reshape(len(law), 1, -1)).reshape(len(law), -1)
        held += members
        shape += law.shape[1:]
    return joint.reshape(-1, *shape).transpose(
        0, *[1 + held.index(variable) for variable in variables]
    )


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
