"""Partitions whose blocks are shifted against one another, so each variable lies deep in one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np
import scipy

from .structure import Structure

Blocks = tuple[tuple[int, ...], ...]

_FADING = 0.4
"""Exposure spreads inward from a cut, and this share of it passes each factor."""
_REACH = 5
"""The number of factors that exposure spreads through."""


def shifted_partitions(structure: Structure, cells: int) -> Iterator[tuple[Blocks, np.ndarray]]:
    """Yield partitions into blocks of at most so many `cells`, each with its variables' exposure.

    A variable's exposure is a measure of how near it lies to factors that its partition cuts. Each
    partition grows its blocks around the variables that were most exposed in those before. The
    structure's own blocks are never split.
    """
    incidence = _incidence(structure)
    arity = np.diff(incidence.indptr)
    blocks_of = [[structure.block_of[v] for v in scope] for scope in structure.scopes]
    order = np.array(structure.order)
    # The first variable of each of the structure's blocks stands for it.
    leaders = np.array([structure.blocks[block][0] for block in structure.order])
    least_exposure = np.full(len(structure.sizes), np.inf)
    times_cut = np.zeros(len(arity))
    while True:
        # Only the variables at an edge come first. The rest keep their breadth-first order.
        at_edge = least_exposure[leaders] >= 0.5
        seeds = order[np.argsort(~at_edge, kind="stable")].tolist()
        # A factor that earlier partitions cut pulls harder, so that this one keeps it whole.
        strengths = ((1 + times_cut) / np.maximum(arity - 1, 1)).tolist()
        blocks = _grow(structure, blocks_of, strengths, seeds, cells)
        cut = _cut_factors(incidence, blocks)
        exposure = _exposure(incidence, cut)
        yield blocks, exposure
        touches_cut = incidence.T @ cut > 0
        least_exposure = np.minimum(least_exposure, np.where(touches_cut, exposure, 0.0))
        times_cut += cut


def _cut_factors(incidence: scipy.sparse.csr_matrix, blocks: Blocks) -> np.ndarray:
    """Return 1 for each factor whose variables lie in several blocks, and 0 for the others."""
    factors, variables = incidence.shape
    if not factors:
        return np.zeros(0)
    block_of = np.empty(variables, dtype=int)
    numbers = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    block_of[list(chain.from_iterable(blocks))] = numbers
    touched = block_of[incidence.indices]
    starts = incidence.indptr[:-1]
    is_cut = np.minimum.reduceat(touched, starts) != np.maximum.reduceat(touched, starts)
    return is_cut.astype(float)


def _exposure(incidence: scipy.sparse.csr_matrix, cut: np.ndarray) -> np.ndarray:
    """Count the cut factors that each variable touches, and a fading share of those beyond."""
    arity = np.diff(incidence.indptr)
    degree = np.maximum(incidence.T @ np.ones(len(arity)), 1)
    spread = incidence.T @ cut
    exposure = spread
    for _ in range(_REACH):
        # Average over each factor's variables, and then over each variable's factors.
        spread = incidence.T @ (incidence @ spread / arity) / degree * _FADING
        exposure = exposure + spread
    return exposure


def _incidence(structure: Structure) -> scipy.sparse.csr_matrix:
    """Return the matrix (factors, variables) that has 1 where a factor touches a variable."""
    members = np.fromiter(chain.from_iterable(structure.scopes), dtype=int)
    starts = np.cumsum([0, *map(len, structure.scopes)])
    return scipy.sparse.csr_matrix(
        (np.ones(len(members)), members, starts), (len(starts) - 1, len(structure.sizes))
    )


def factor_exposure(structure: Structure, exposure: np.ndarray) -> np.ndarray:
    """Return the total exposure of each factor's variables."""
    return _incidence(structure) @ exposure


def _grow(
    structure: Structure,
    blocks_of: list[list[int]],
    strengths: list[float],
    seeds: list[int],
    cells: int,
) -> Blocks:
    """Grow a block from each free seed, always by its most strongly linked neighbour.

    Seeds and neighbours are blocks of the structure. `blocks_of` lists those of each factor.
    """
    sizes = [math.prod([structure.sizes[v] for v in block]) for block in structure.blocks]
    free = [True] * len(sizes)
    grown = []
    for seed in seeds:
        if not free[seed]:
            continue
        members: list[int] = []
        size = 1
        links = {seed: 0.0}
        while links:
            # Of equal links, `max` takes the one that was found first, which is nearest the seed.
            block = max(links, key=links.__getitem__)
            del links[block]
            if members and size * sizes[block] > cells:
                continue
            free[block] = False
            size *= sizes[block]
            members += structure.blocks[block]
            if 2 * size > cells:
                # There is no room even for a variable of two states.
                break
            for variable in structure.blocks[block]:
                for factor in structure.touching[variable]:
                    for neighbour in blocks_of[factor]:
                        if free[neighbour]:
                            links[neighbour] = links.get(neighbour, 0.0) + strengths[factor]
        grown.append(tuple(sorted(members)))
    return tuple(sorted(grown))
