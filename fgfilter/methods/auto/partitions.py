"""Choose the overlapping partitions under which "auto" refines, by their prices."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from ...graphs.overlapping import Blocks, factor_exposure, shifted_partitions
from ...graphs.structure import Structure
from ..parts import Part, block_floats, restricted
from .components import (
    renumbered,
)
from .prices import price, traced_cost

LEAST_ALLOWANCE = 400_000
"""Multiply-adds per row that a model may spend, however cheap the Graph Filter is on it."""

TIMES_THE_COST = 8
"""Beyond that, all the partitions together may cost this many Graph Filters, in each sweep."""

_BLOCK_CELLS = (4, 16, 64, 256, 512)
"""The sizes of block that are tried, in joint states."""
_SAMPLE = 400
"""The size of the blocks is chosen on a piece of the model with about this many variables."""

_MARGIN = 4
"""A plan is not expected to cost more than this many times its price."""

_LEAST_RELIEF = 0.03
"""The share of the exposure that a second partition of a large model must take away."""


def allowance(cost: float, share: float = 1.0) -> float:
    """Return what blocks may cost for a row, on a `share` of a model whose filter has this cost."""
    return max(TIMES_THE_COST * cost, LEAST_ALLOWANCE * share)


class Partitions(NamedTuple):
    """Partitions of the same variables, and their total cost for a row at a radius.

    `exposures` say, for each partition, how near each variable lies to the edge of its block.
    """

    blocks: list[Blocks]
    exposures: list[np.ndarray]
    radius: int
    cost: float

    def parts(self, whole: Part, structure: Structure) -> list[Part]:
        """Return a copy of a part for each partition. Each owns what it exposes least."""
        if len(self.blocks) == 1:
            return [replace(whole, blocks=self.blocks[0])]
        factor_exposures = [factor_exposure(structure, exposure) for exposure in self.exposures]
        variable_owner = np.argmin(self.exposures, axis=0)
        factor_owner = np.argmin(factor_exposures, axis=0)
        return [
            replace(
                whole,
                blocks=blocks,
                owned_variables=variable_owner == number,
                owned_factors=factor_owner == number,
                first=number == 0,
            )
            for number, blocks in enumerate(self.blocks)
        ]

    def floats_per_row(self, structure: Structure) -> int:
        """Return the memory for a row: all the beliefs, and the messages of one partition."""
        floats = [block_floats(structure.sizes, blocks) for blocks in self.blocks]
        return sum(floats) + max(floats)

    def describe(self) -> str:
        """Say how many partitions there are, and how large their blocks."""
        largest = max(len(block) for blocks in self.blocks for block in blocks)
        words = "single chains" if largest == 1 else f"blocks of up to {largest} chains"
        if len(self.blocks) == 1:
            return words
        return f"{len(self.blocks)} overlapping partitions into {words}"


@lru_cache(maxsize=8)
def affordable_partitions(
    structure: Structure, radius: int, budget: float, room: float, most_cells: float
) -> Partitions | None:
    """Return overlapping blocks, or else the structure's own, that fit a budget and a row's room.

    The radius is lowered if it must be. None means that not even radius 0 fits. No block is
    grown beyond `most_cells` joint states.
    """
    # Close to the budget, only the plan itself can tell whether it fits.
    if _MARGIN * price(structure, structure.blocks, radius) > budget:
        radius = _affordable_radius(structure, radius, budget)
    if radius >= 0 and (overlapping := _overlapping(structure, radius, budget, room, most_cells)):
        return overlapping
    radius = _affordable_radius(structure, radius, budget)
    if radius < 0:
        return None
    return Partitions([structure.blocks], [], radius, traced_cost(structure, radius, budget))


def _affordable_radius(structure: Structure, wanted: int, budget: float) -> int:
    """Return the radius that is `wanted`, or else the largest that fits, or -1."""
    if wanted < 0 or traced_cost(structure, wanted, budget) < math.inf:
        return wanted
    radius = -1
    while traced_cost(structure, radius + 1, budget) < math.inf:
        radius += 1
    return radius


def largest_block(structure: Structure, radius: int, budget: float) -> int:
    """Return the joint states that the blocks of a model may have, going by a sample of it."""
    plain = price(structure, structure.blocks, radius)
    sample = structure
    if len(structure.sizes) > 2 * _SAMPLE:
        sample = _sample(structure)
    allowed = min(budget, allowance(plain)) * price(sample, sample.blocks, radius) / plain
    sizes = _useful_sizes(structure)
    return max(takewhile(lambda cells: _priced(sample, radius, cells, allowed), sizes), default=0)


def _useful_sizes(structure: Structure) -> list[int]:
    """Return the sizes of block that can hold two chains. Chains with one state do not count."""
    least = 2 * min(size for size in (*structure.sizes, 1 << 30) if size > 1)
    return [cells for cells in _BLOCK_CELLS if cells >= least]


def _overlapping(
    structure: Structure, radius: int, budget: float, room: float, most_cells: float
) -> Partitions | None:
    """Return shifted partitions with the largest blocks that fit the allowance and the room."""
    allowed = min(budget, allowance(price(structure, structure.blocks, radius)))
    if len(structure.sizes) > 2 * _SAMPLE:
        most_cells = min(most_cells, largest_block(structure, radius, budget))
    sizes = [cells for cells in _useful_sizes(structure) if cells <= most_cells]
    for cells in reversed(sizes):
        priced = _priced(structure, radius, cells, allowed)
        if priced is None or priced.floats_per_row(structure) > room:
            continue
        if traced := _traced(priced, structure, min(budget, _MARGIN * allowed)):
            return traced
    return None


def _priced(structure: Structure, radius: int, cells: int, allowed: float) -> Partitions | None:
    """Return the partitions that are worth running, with their price, if that is allowed.

    There are two or, on a small model with variables still at an edge, three. A large model gets
    one if a second would leave its variables about as near to an edge.
    """
    # On a large irregular graph, planning a partition takes longer than running it.
    large = len(structure.sizes) >= _SAMPLE / 2
    chosen = Partitions([], [], radius, 0.0)
    for blocks, exposure in islice(shifted_partitions(structure, cells), 2 if large else 3):
        if blocks in chosen.blocks:
            break
        if large and chosen.blocks and not _relieves(exposure, chosen.exposures[0]):
            break
        left = allowed - chosen.cost
        if not chosen.blocks:
            # The first partition must leave as much again for the second.
            left /= 2
        cost = price(structure, blocks, radius)
        if cost > left:
            return chosen if len(chosen.blocks) > 1 else None
        chosen = Partitions(
            [*chosen.blocks, blocks], [*chosen.exposures, exposure], radius, chosen.cost + cost
        )
        # Stop once under 1% of the variables lie at an edge in every partition.
        if np.mean(np.min(chosen.exposures, axis=0) >= 1) < 0.01:
            break
    return chosen


def _relieves(exposure: np.ndarray, before: np.ndarray) -> bool:
    """Whether a further partition takes enough of the variables away from the edges."""
    return bool(np.minimum(exposure, before).sum() < (1 - _LEAST_RELIEF) * before.sum())


def _traced(priced: Partitions, structure: Structure, budget: float) -> Partitions | None:
    """Plan the partitions that are to run, and return them with their true cost if it fits."""
    spent = 0.0
    for count, blocks in enumerate(priced.blocks):
        cost = traced_cost(replace(structure, blocks=blocks), priced.radius, budget - spent)
        if cost == math.inf:
            if count < 2:
                return None
            return Partitions(priced.blocks[:count], priced.exposures[:count], priced.radius, spent)
        spent += cost
    return priced._replace(cost=spent)


def _sample(structure: Structure) -> Structure:
    """Return the first blocks of the largest component, with the factors that see only them."""
    members = [structure.blocks[block] for block in max(structure.components, key=len)[:_SAMPLE]]
    variables = sorted(variable for block in members for variable in block)
    factors = structure.factors_within(variables)
    blocks = tuple(sorted(renumbered(members, np.array(variables))))
    return restricted(structure, np.array(variables), np.array(factors, dtype=int), blocks)
