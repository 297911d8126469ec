"""Tensors whose axes are variables or sums of variables, and the product of two of them."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from ..compiler.expression import Expression, Loop

Axis = frozenset[int]


class Tensor(NamedTuple):
    """A node in C order. Each axis is indexed by the sum of the state indices of its variables."""

    node: int
    axes: tuple[Axis, ...]

    @property
    def variables(self) -> frozenset[int]:
        """The variables that the tensor depends on."""
        return frozenset().union(*self.axes)


def dense_axes(variables: Iterable[int]) -> tuple[Axis, ...]:
    """Return an axis for each variable."""
    return tuple(frozenset((variable,)) for variable in variables)


class Algebra:
    """Writes tensor products into an expression, given the size of each variable."""

    def __init__(self, expression: Expression, sizes: Sequence[int]) -> None:
        self.expression = expression
        self.sizes = sizes
        self.one = Tensor(expression.one, ())

    def extent(self, axis: Axis) -> int:
        """Return the number of values that the sum over an axis can take."""
        return sum([self.sizes[variable] for variable in axis]) - len(axis) + 1

    def join(
        self, left: Tensor, right: Tensor, keep: Container[int], ordered: Container[int] = ()
    ) -> Tensor:
        """Multiply two tensors, and sum over each variable that is not in `keep`.

        The axes come in order of first appearance, which does not depend on how a neighbourhood is
        numbered, so that neighbouring blocks write the same node. Axes made only of `ordered`
        variables come in the order of their numbers.
        """
        pieces, loops = self._loops(left.axes + right.axes)
        axes = [piece for piece in loops if min(piece) in keep]
        if all(min(axis) in ordered for axis in axes):
            axes.sort(key=min)
        out = self._strides(axes, {axis: [axis] for axis in axes})
        first, second = self._strides(left.axes, pieces), self._strides(right.axes, pieces)
        nest = [
            Loop(self.extent(x), out.get(x, 0), first.get(x, 0), second.get(x, 0)) for x in loops
        ]
        node = self.expression.contract(nest, left.node, right.node, self.cells(axes))
        return Tensor(node, tuple(axes))

    def measure(
        self, left: Sequence[Axis], right: Sequence[Axis], keep: Container[int]
    ) -> tuple[int, tuple[Axis, ...]]:
        """Return the multiply-adds of a `join`, and the axes of its result, and write nothing."""
        loops = self._loops([*left, *right])[1]
        return self.cells(loops), tuple(piece for piece in loops if min(piece) in keep)

    def convolve(self, left: Tensor, right: Tensor) -> Tensor:
        """Return the weights of the sum of two independent sums."""
        m, n = self.expression.size(left.node), self.expression.size(right.node)
        loops = [Loop(m, 1, 1, 0), Loop(n, 1, 0, 1)]
        node = self.expression.contract(loops, left.node, right.node, m + n - 1)
        return Tensor(node, (left.axes[0] | right.axes[0],))

    def correlate(self, table: Tensor, weights: Tensor) -> Tensor:
        """Average a function of a sum over the weights of part of that sum."""
        m, n = self.expression.size(table.node), self.expression.size(weights.node)
        loops = [Loop(m - n + 1, 1, 1, 0), Loop(n, 0, 1, 1)]
        node = self.expression.contract(loops, table.node, weights.node, m - n + 1)
        rest = table.axes[0] - weights.axes[0]
        return Tensor(node, (rest,) if rest else ())

    def _loops(self, axes: Sequence[Axis]) -> tuple[dict[Axis, list[Axis]], list[Axis]]:
        pieces = self._pieces(axes)
        return pieces, list(dict.fromkeys(piece for axis in pieces for piece in pieces[axis]))

    def _pieces(self, axes: Sequence[Axis]) -> dict[Axis, list[Axis]]:
        """Split each axis into the partial sums that get a loop of their own."""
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
            axis: [*parts.get(axis - single, []), *dense_axes(sorted(axis & single))]
            for axis in axes
        }

    def _strides(self, axes: Sequence[Axis], pieces: dict[Axis, list[Axis]]) -> dict[Axis, int]:
        strides: dict[Axis, int] = {}
        stride = 1
        for axis in reversed(axes):
            for piece in pieces[axis]:
                strides[piece] = strides.get(piece, 0) + stride
            stride *= self.extent(axis)
        return strides

    def cells(self, axes: Iterable[Axis]) -> int:
        """Return the size of a tensor with these axes."""
        return math.prod(map(self.extent, axes))
