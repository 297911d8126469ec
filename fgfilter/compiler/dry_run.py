"""Carry out a contraction on axes alone, to find its cost or to search for a cheaper order.

A search weighs very many products, so a set of variables is here an integer with a bit for each.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from copy import copy
from heapq import heappop, heappush
from typing import NamedTuple

from .tensor import Axes, Sizes, variables_of


class _Outline(NamedTuple):
    """A tensor's variables, those that have an axis of their own, and its axes that are sums."""

    variables: int
    single: int
    sums: tuple[int, ...]


class DryRun:
    """Some tensors, of which all but the `output` variables are to be summed out.

    Attributes
    ----------
    cost, path : the multiply-adds of the products made so far, and the places of their operands.
    """

    def __init__(self, sizes: Sizes, tensors: Sequence[Axes], output: frozenset[int]) -> None:
        self.cost = 0
        self.path: list[tuple[int, ...]] = []
        self._states = sizes.states
        self._extents: dict[int, int] = {}
        self._cells_of_singles: dict[int, int] = {}
        self._output = _bits(output)
        self._tensors = [
            _Outline(
                _bits(variables_of(axes)),
                _bits([min(axis) for axis in axes if len(axis) == 1]),
                tuple([_bits(axis) for axis in axes if len(axis) > 1]),
            )
            for axes in tensors
        ]
        self._count_uses()

    def fork(self) -> DryRun:
        """Return a run that goes on from here by itself."""
        other = copy(self)
        other.path = list(self.path)
        other._tensors = list(self._tensors)
        return other

    def hubs(self) -> int:
        """Return how many tensors are over a sum of three or more variables."""
        return sum(_breadth(tensor) > 2 for tensor in self._tensors)

    def join(self, first: int, second: int) -> None:
        """Multiply the tensors at two places."""
        left = self._tensors.pop(max(first, second))
        right = self._tensors.pop(min(first, second))
        cost, product = self._measure(left, right)
        self._tensors.append(product)
        self._count_uses()
        self.cost += cost
        self.path.append((first, second))

    def join_hubs(self, count: int) -> None:
        """Join the `count` tables over the broadest sums.

        Whatever links those hubs then moves their sums together, and needs no axis of its own.
        """
        if count < 2:
            return
        broadest = self._broadest_first(len(self._tensors))
        self.join(broadest[0], broadest[1])
        for _ in range(count - 2):
            product = len(self._tensors) - 1
            self.join(self._broadest_first(product)[0], product)

    def finish_greedily(self, limit: int) -> None:
        """Always join the pair whose work and result are least, and outer products last.

        Stop once the cost reaches the `limit`.
        """
        # A tensor keeps its number, while its place changes with every product.
        numbers = list(range(len(self._tensors)))
        linked: list[tuple[int, int, int]] = []

        def add_pairs(place: int) -> None:
            """Score a tensor with each one before it that shares a variable."""
            tensor = self._tensors[place]
            for number, other in zip(numbers[:place], self._tensors, strict=False):
                if tensor.variables & other.variables:
                    cost, product = self._measure(other, tensor)
                    heappush(linked, (self._cells(product) + cost, number, numbers[place]))

        for place in range(len(numbers)):
            add_pairs(place)
        while len(numbers) > 1 and self.cost < limit:
            if linked:
                _, left, right = heappop(linked)
                if left not in numbers or right not in numbers:
                    continue
                first = numbers.index(left)
                second = numbers.index(right)
            else:
                first, second = self._two_smallest()
            self.join(first, second)
            numbers.append(numbers[-1] + 1)
            del numbers[second], numbers[first]
            add_pairs(len(numbers) - 1)

    def _broadest_first(self, count: int) -> list[int]:
        return sorted(range(count), key=lambda place: -_breadth(self._tensors[place]))

    def _two_smallest(self) -> list[int]:
        cells = list(map(self._cells, self._tensors))
        return sorted(sorted(range(len(cells)), key=cells.__getitem__)[:2])

    def _count_uses(self) -> None:
        """Find the variables that are used at least twice, and at least three times."""
        # The output counts as a use, so that its variables are never summed out.
        once = self._output
        twice = thrice = 0
        for variables, _, _ in self._tensors:
            thrice |= twice & variables
            twice |= once & variables
            once |= variables
        self._used_twice = twice
        self._used_thrice = thrice

    def _measure(self, left: _Outline, right: _Outline) -> tuple[int, _Outline]:
        """Return the multiply-adds of a product whose loops are `Sizes.loops`, and its result."""
        keep = left.variables & right.variables & self._used_thrice
        keep |= (left.variables ^ right.variables) & self._used_twice
        single = left.single | right.single
        sums = left.sums + right.sums
        if sums:
            single, sums = self._pieces(single, sums)
        cost = self._cells_of(single)
        for whole in sums:
            cost *= self._extent(whole)
        return cost, _Outline(keep, single & keep, tuple([whole for whole in sums if whole & keep]))

    def _pieces(self, single: int, sums: Sequence[int]) -> tuple[int, tuple[int, ...]]:
        """Return the variables that need a loop of their own, and the sums that are left."""
        before = None
        while single != before:
            before = single
            rests = {whole & ~single for whole in sums}
            sums = []
            for rest in rests:
                if rest.bit_count() > 1:
                    sums.append(rest)
                else:
                    single |= rest
        if len(sums) > 1:
            parts = _disjoint_parts(sums)
            if math.prod(map(self._extent, parts)) <= math.prod(map(self._extent, sums)):
                single |= sum([part for part in parts if part.bit_count() == 1])
                sums = [part for part in parts if part.bit_count() > 1]
        return single, tuple(sums)

    def _cells(self, tensor: _Outline) -> int:
        return math.prod(map(self._extent, tensor.sums), start=self._cells_of(tensor.single))

    def _cells_of(self, single: int) -> int:
        if single not in self._cells_of_singles:
            self._cells_of_singles[single] = math.prod(self._states_of(single))
        return self._cells_of_singles[single]

    def _extent(self, whole: int) -> int:
        if whole not in self._extents:
            self._extents[whole] = sum(self._states_of(whole)) - whole.bit_count() + 1
        return self._extents[whole]

    def _states_of(self, variables: int) -> list[int]:
        states = []
        while variables:
            last = variables.bit_length() - 1
            states.append(self._states[last])
            variables ^= 1 << last
        return states


def _bits(variables: Iterable[int]) -> int:
    return sum([1 << variable for variable in variables])


def _breadth(tensor: _Outline) -> int:
    """Return the most variables that one axis of a tensor sums over."""
    return max(map(int.bit_count, tensor.sums), default=int(tensor.single > 0))


def _disjoint_parts(sums: Sequence[int]) -> list[int]:
    """Put together the variables that enter exactly the same sums."""
    parts: list[int] = []
    seen = 0
    for whole in sums:
        if whole & seen:
            parts = [half for part in parts for half in (part & whole, part & ~whole) if half]
        if whole & ~seen:
            parts.append(whole & ~seen)
        seen |= whole
    return parts
