"""Estimate what the filter costs for a row under a partition, from the graph alone.

Tracing a plan gives its exact cost, but on an irregular graph that takes far longer than running
it. So candidates are compared by their prices, and only the one that is to run is traced.

A price has three terms. Each block moves its belief. Each factor passes weights along branches,
which neighbouring blocks share. And each block sums out the loops of its own neighbourhood, which
is counted by eliminating variables around a sample of the blocks.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from heapq import heapify, heappop, heappush

import numpy as np

from ...compiler.planner import planner_of
from ...compiler.sharing import OverBudget
from ...compiler.tensor import Axis, axes_of
from ...graphs.overlapping import Blocks
from ...graphs.search import layers
from ...graphs.structure import Structure, table_size
from ..graph import Forward

_Axes = frozenset[Axis]
"""The axes of a tensor. Each is one variable, or the sum of several."""

_SAMPLE = 48
"""The blocks around which the loops are counted."""
_PASSES_OVER_A_BELIEF = 6
"""Besides moving, a belief is weighed, normalised, and summed onto its neighbours' variables."""
_HUB = 5
"""A sum of at least so many variables is a hub."""
_HOPELESS = 10**30
"""Counting stops at this price, which no budget reaches and a float can still hold."""


@lru_cache(maxsize=8)
def price(structure: Structure, blocks: Blocks, radius: int) -> float:
    """Return about the multiply-adds of the filter for one row, with these blocks."""
    loops = _loops(structure, blocks, radius)
    return _beliefs(structure, blocks) + _branches(structure, radius) + loops


def traced_cost(structure: Structure, radius: int, budget: float) -> float:
    """Return the true multiply-adds of the filter for one row, or infinity beyond the budget."""
    try:
        return planner_of(structure).plan(Forward(radius), budget).cost
    except OverBudget:
        return math.inf


def _beliefs(structure: Structure, blocks: Blocks) -> float:
    """Return the work that each block does on its own belief."""
    shapes = Counter(tuple([structure.sizes[v] for v in block]) for block in blocks)
    work = sum(
        count * math.prod(shape) * (sum(shape) + _PASSES_OVER_A_BELIEF)
        for shape, count in shapes.items()
    )
    return min(work, _HOPELESS)


def _branches(structure: Structure, radius: int) -> float:
    """Return the work of summing each table onto each of its variables, at each depth."""
    shapes = (tuple([structure.sizes[v] for v in scope]) for scope in structure.scopes)
    work = 0
    for (shape, summed), count in Counter(zip(shapes, structure.summed, strict=True)).items():
        cells = table_size(list(shape), summed)
        if summed:
            work += count * cells * sum(shape) // 2
        else:
            work += count * cells * min(len(shape), 4)
    # No branch is deeper than the model has factors.
    depths = min(radius + 1, len(structure.scopes))
    return min(depths * work, _HOPELESS)


def _loops(structure: Structure, blocks: Blocks, radius: int) -> float:
    """Return the work on the loops of all the neighbourhoods, from that on a sample."""
    block_of = [0] * len(structure.sizes)
    for number, block in enumerate(blocks):
        for variable in block:
            block_of[variable] = number

    def work(number: int) -> int:
        return _Elimination(structure, block_of, blocks[number], radius).work()

    if len(blocks) <= _SAMPLE:
        return sum(map(work, range(len(blocks))))
    # A few blocks beside hubs do most of the work, so the crowded ones are sampled more often.
    arity = [len(scope) for scope in structure.scopes]
    crowd = [1 + sum([arity[factor] for factor in factors]) for factors in structure.touching]
    weights = np.bincount(block_of, crowd) ** 2
    order = np.argsort(weights, kind="stable")
    reached = np.cumsum(weights[order])
    spacing = reached[-1] / _SAMPLE
    sample = order[reached.searchsorted((np.arange(_SAMPLE) + 0.5) * spacing)]
    return sum(
        work(number) * times * float(spacing / weights[number])
        for number, times in Counter(sample.tolist()).items()
    )


class _Elimination:
    """Sums a neighbourhood onto its central block, on axes alone, the cheapest variable first."""

    def __init__(
        self, structure: Structure, block_of: Sequence[int], centre: Sequence[int], radius: int
    ) -> None:
        self._sizes = structure.sizes
        self._centre = frozenset(centre)
        self._tensors: dict[int, _Axes] = {}
        self._tensors_of: dict[int, set[int]] = {}
        self._numbers = itertools.count()
        neighbours: dict[int, list[int]] = {}
        search = layers(centre, structure.touching, structure.scopes, radius)
        for factors, variables in search:
            for factor in factors:
                scope = structure.scopes[factor]
                self._add([frozenset(scope)] if structure.summed[factor] else axes_of(scope))
            for variable in variables:
                neighbours.setdefault(block_of[variable], []).append(variable)
        for variables in neighbours.values():
            if len(variables) > 1:
                self._add(axes_of(variables))

    def work(self) -> int:
        """Return the multiply-adds, apart from those on branches."""
        work = 0
        outer = [variable for variable in self._tensors_of if variable not in self._centre]
        queue = [(0, variable) for variable in reversed(outer)]
        heapify(queue)
        while queue:
            expected, variable = heappop(queue)
            group = self._tensors_of[variable]
            if not group:
                continue
            cost, axes = self._product(group)
            if cost > expected and queue:
                # Its tensors have grown since it joined the queue, so another may now be cheaper.
                heappush(queue, (cost, variable))
                continue
            # One tensor that is summed onto one variable is the tip of a branch.
            if len(group) > 1 or len(_variables_of(axes)) > 1:
                work += cost
            if work > _HOPELESS:
                return _HOPELESS
            for number in list(group):
                for member in _variables_of(self._tensors.pop(number)):
                    self._tensors_of[member].remove(number)
            if len(_variables_of(axes)) > 1:
                self._add(axes)
        return work

    def _add(self, axes: Iterable[Axis]) -> None:
        number = next(self._numbers)
        self._tensors[number] = frozenset(axes)
        for variable in _variables_of(self._tensors[number]):
            self._tensors_of.setdefault(variable, set()).add(number)

    def _product(self, group: set[int]) -> tuple[int, _Axes]:
        """Return the cost and the axes of a product, summed over what no other tensor has."""
        axes = frozenset().union(*[self._tensors[number] for number in group])
        summed = {v for v in _variables_of(axes) if self._tensors_of[v] <= group} - self._centre
        kept = self._simplified([axis - summed for axis in axes])
        cost = self._cells(kept) * sum([self._sizes[v] for v in summed])
        if any(len(axis) >= _HUB for axis in kept):
            # Around hubs the compiler's greedy order is dearer than this one, and more so for
            # larger blocks.
            cost *= len(self._centre)
        return cost, kept

    def _simplified(self, axes: Sequence[Axis]) -> _Axes:
        """Take out of each sum the variables that have an axis of their own."""
        single = _variables_of(axis for axis in axes if len(axis) == 1)
        return frozenset([*axes_of(single), *filter(None, [axis - single for axis in axes])])

    def _cells(self, axes: _Axes) -> int:
        sizes = self._sizes
        by_axis = math.prod([table_size([sizes[v] for v in axis], True) for axis in axes])
        # Sums that overlap are held variable by variable, where that is smaller.
        return min(by_axis, math.prod([sizes[v] for v in _variables_of(axes)]))


def _variables_of(axes: Iterable[Axis]) -> frozenset[int]:
    return frozenset().union(*axes)
