"""The lengths of axes that are sums of variables, and the loops that a product of them needs."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass

from .tensor import Axes, Axis, axes_of


@dataclass(frozen=True)
class Sizes:
    """The number of states of each variable of a neighbourhood."""

    states: tuple[int, ...]

    def extent(self, axis: Axis) -> int:
        """Return the number of values that the sum over an axis can take."""
        return sum([self.states[max(variable, ~variable)] for variable in axis]) - len(axis) + 1

    def cells(self, axes: Iterable[Axis]) -> int:
        """Return the size of a tensor with these axes."""
        return math.prod(map(self.extent, axes))

    def measure(self, left: Axes, right: Axes, keep: Container[int]) -> tuple[int, Axes]:
        """Return the multiply-adds of a product that is summed onto `keep`, and its axes."""
        loops = self.loops(left + right)[1]
        return self.cells(loops), tuple(piece for piece in loops if min(piece) in keep)

    def loops(self, axes: Sequence[Axis]) -> tuple[dict[Axis, list[Axis]], list[Axis]]:
        """Return the partial sums that make up each axis, and all of them. Each gets a loop."""
        pieces = self._pieces(axes)
        return pieces, list(dict.fromkeys(piece for axis in pieces for piece in pieces[axis]))

    def _pieces(self, axes: Sequence[Axis]) -> dict[Axis, list[Axis]]:
        """Split each axis into the variables that need a loop of their own, and sums of the rest.

        Sums that overlap are split further, into parts that do not, where that takes no more cells.
        """
        single: set[int] = set()
        while fresh := {min(axis - single) for axis in axes if len(axis - single) == 1}:
            single |= fresh
        rests = list(dict.fromkeys(axis - single for axis in axes if axis - single))
        parts = {rest: [rest] for rest in rests}
        if len(rests) > 1:
            members: dict[tuple[bool, ...], set[int]] = {}
            for variable in sorted(frozenset().union(*rests)):
                members.setdefault(tuple(variable in rest for rest in rests), set()).add(variable)
            atoms = [frozenset(atom) for atom in members.values()]
            if self.cells(atoms) <= self.cells(rests):
                parts = {rest: [atom for atom in atoms if atom <= rest] for rest in rests}
        return {
            axis: [*parts.get(axis - single, []), *axes_of(sorted(axis & single))] for axis in axes
        }
