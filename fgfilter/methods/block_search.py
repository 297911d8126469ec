"""Search for blocks that keep tightly coupled variables together, within a cost."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from ..compiler.sharing import OverBudget, plan_step
from ..graphs.structure import Structure
from .coupling import couplings
from .engine import Engine
from .graph import Forward
from .semi_markov import counting_phases

_TIMES_THE_COST = 10
_ALWAYS_AFFORDABLE = 1e5
"""Multiply-adds per row that nobody would wait for."""

_MOST_PAIRS = 200
"""A factor with more pairs of variables than this links only consecutive ones."""


def with_larger_blocks(engine: Engine, budget: float | None) -> Structure:
    """Join an engine's blocks in pairs, round after round, for as long as the plan fits."""
    structure = counting_phases(engine.structure, engine.model.chains)
    step = Forward(engine.radius)
    if budget is None:
        budget = max(_TIMES_THE_COST * engine.cost, _ALWAYS_AFFORDABLE)

    def fits(candidate: Structure) -> bool:
        try:
            plan_step(candidate, step, budget)
        except OverBudget:
            return False
        return True

    strengths = couplings(engine.model)
    while pairs := _pairs(structure, strengths):
        if fits(joined := _joined(structure, pairs)):
            structure = joined
            continue
        # Not every pair fits. Bisect for the most that do, the tightest first.
        low = 0
        high = len(pairs)
        while high - low > 1:
            middle = (low + high) // 2
            if fits(_joined(structure, pairs[:middle])):
                low = middle
            else:
                high = middle
        structure = _joined(structure, pairs[:low])
        break
    return structure


def _pairs(structure: Structure, strengths: np.ndarray) -> list[tuple[int, int]]:
    """Match blocks greedily, the most tightly coupled first."""
    links: dict[tuple[int, int], float] = defaultdict(float)
    for scope, strength in zip(structure.scopes, strengths.tolist(), strict=True):
        blocks = sorted(structure.block_of[variable] for variable in scope)
        count = math.comb(len(blocks), 2)
        for a, b in combinations(blocks, 2) if count <= _MOST_PAIRS else pairwise(blocks):
            if a != b and strength > 1e-9:
                links[a, b] += strength / count
    taken = set[int]()
    pairs = []
    for pair in sorted(links, key=lambda pair: -links[pair]):
        if taken.isdisjoint(pair):
            taken.update(pair)
            pairs.append(pair)
    return pairs


def _joined(structure: Structure, pairs: list[tuple[int, int]]) -> Structure:
    blocks = list(structure.blocks)
    for a, b in pairs:
        blocks[a] = tuple(sorted(blocks[a] + blocks[b]))
        blocks[b] = ()
    return replace(structure, blocks=tuple(filter(None, blocks)))
