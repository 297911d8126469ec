"""Partitions whose blocks are shifted against one another, so each variable lies deep in one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np
import scipy

from .structure import Structure

Blocks = tuple[tuple[int, ...], ...]

_FADING, _REACH = 0.4, 5
"""Exposure spreads inward from a cut: the share that passes each factor, and through how many."""


def shifted_partitions(structure: Structure, cells: int) -> Iterator[tuple[Blocks, np.ndarray]]:
    """Yield partitions into blocks of at most so many `cells`, each with its variables' exposure.

    A variable's exposure is a measure of how near it lies to factors that its partition cuts. Each
    partition grows its blocks around the variables that were most exposed in those before. The
    structure's own blocks are never split.
    """
    incidence = _incidence(structure)
    arity = np.diff(incidence.indptr)
    least, cut_before = np.full(len(structure.sizes), np.inf), np.zeros(len(arity))
    units = [[structure.block_of[v] for v in scope] for scope in structure.scopes]
    firsts = np.array([block[0] for block in structure.blocks])
    while True:
        # Only the variables at an edge come first. The rest keep their breadth-first order.
        at_edge = least[firsts[structure.order]] >= 0.5
        seeds = np.array(structure.order)[np.argsort(~at_edge, kind="stable")].tolist()
        strengths = ((1 + cut_before) / np.maximum(arity - 1, 1)).tolist()
        blocks = _grow(structure, units, strengths, seeds, cells)
        label = np.empty(len(structure.sizes), dtype=int)
        label[list(chain.from_iterable(blocks))] = np.repeat(
            np.arange(len(blocks)), list(map(len, blocks))
        )
        cut = np.zeros(len(arity))
        if len(arity):
            labels, starts = label[incidence.indices], incidence.indptr[:-1]
            cut += np.minimum.reduceat(labels, starts) != np.maximum.reduceat(labels, starts)
        exposure = spread = incidence.T @ cut
        degree = np.maximum(incidence.T @ np.ones(len(arity)), 1)
        for _ in range(_REACH):
            spread = incidence.T @ (incidence @ spread / arity) / degree * _FADING
            exposure = exposure + spread
        yield blocks, exposure
        least = np.minimum(least, np.where(incidence.T @ cut > 0, exposure, 0.0))
        cut_before = cut_before + cut


def _incidence(structure: Structure) -> scipy.sparse.csr_matrix:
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
    units: list[list[int]],
    strengths: list[float],
    seeds: list[int],
    cells: int,
) -> Blocks:
    """Grow a block from each free seed, always by its most strongly linked neighbour."""
    sizes = [math.prod([structure.sizes[v] for v in block]) for block in structure.blocks]
    free, blocks = [True] * len(sizes), []
    for seed in seeds:
        members, size, links = list[int](), 1, {seed: 0.0} if free[seed] else {}
        while links:
            # Of equal links, `max` takes the one that was found first, which is nearest the seed.
            del links[unit := max(links, key=links.__getitem__)]
            if members and size * sizes[unit] > cells:
                continue
            free[unit], size = False, size * sizes[unit]
            members += structure.blocks[unit]
            if 2 * size > cells:
                break
            for variable in structure.blocks[unit]:
                for factor in structure.touching[variable]:
                    for other in units[factor]:
                        if free[other]:
                            links[other] = links.get(other, 0.0) + strengths[factor]
        if members:
            blocks.append(tuple(sorted(members)))
    return tuple(sorted(blocks))
