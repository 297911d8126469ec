"""Apply a block's transition matrices to a tensor, one axis after another, as loop nests."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .expression import Expression, Loop

_PAIR = [Loop(2, 8, 2, 0), Loop(2, 4, 0, 2), Loop(2, 2, 1, 0), Loop(2, 1, 0, 1)]
"""The loops of ``out[x, u, z, w] = left[x, z] * right[u, w]``, for two states each."""


class Transitions:
    """The matrices of a block whose variables have these `sizes`, as nodes of an expression.

    Two neighbouring chains of two states move as one chain of four. That costs no more, and fills a
    vector register. So the axes are taken in groups of one or two.
    """

    def __init__(
        self, expression: Expression, sizes: Sequence[int], matrices: Sequence[int]
    ) -> None:
        self._expression, self._sizes, self._matrices = expression, list(sizes), matrices
        self._groups: list[range] = []
        stop = len(sizes)
        while stop:
            start = stop - 2 if stop > 1 and self._sizes[stop - 2 : stop] == [2, 2] else stop - 1
            self._groups.insert(0, range(start, stop))
            stop = start

    def forward(self, belief: int) -> list[int]:
        """Return a belief, and then that belief after each group's move in turn."""
        stages, size = [belief], self._expression.size(belief)
        for group in self._groups:
            stages.append(
                self._expression.contract(self._loops(group), stages[-1], self._matrix(group), size)
            )
        return stages

    def backward(self, message: int) -> list[int]:
        """Return a message, and then that message carried back through each group, last first."""
        stages, size = [message], self._expression.size(message)
        for group in reversed(self._groups):
            matrix, loops = self._matrix(group), self._loops(group)
            if group.start and group.stop == len(self._sizes):
                # Along the last axis a vector holds a row of the matrix, so that is transposed.
                matrix = self._transposed(matrix)
            else:
                loops = [Loop(x.extent, x.left, x.out, x.right) for x in loops]
            stages.append(self._expression.contract(loops, stages[-1], matrix, size))
        return stages

    def counts(self, belief: int, message: int, axis: int) -> int:
        """Return one chain's joint weights of this row's state and the next's."""
        expression = self._expression
        at, group = next((at, group) for at, group in enumerate(self._groups) if axis in group)
        before, after = self.forward(belief)[at], self.backward(message)[-2 - at]
        matrix = self._matrix(group)
        loops = [Loop(x.extent, x.right, x.left, x.out) for x in self._loops(group)]
        both = expression.multiply(
            expression.contract(loops, before, after, expression.size(matrix)), matrix
        )
        if len(group) == 1:
            return both
        loops = [Loop(2, x.left if axis == group.start else x.right, x.out, 0) for x in _PAIR]
        return expression.contract(loops, both, expression.one, 4)

    def _matrix(self, group: range) -> int:
        first, *second = (self._matrices[axis] for axis in group)
        return self._expression.contract(_PAIR, first, second[0], 16) if second else first

    def _transposed(self, matrix: int) -> int:
        size = math.isqrt(self._expression.size(matrix))
        loops = [Loop(size, size, 1, 0), Loop(size, 1, size, 0)]
        return self._expression.contract(loops, matrix, self._expression.one, size * size)

    def _loops(self, group: range) -> list[Loop]:
        """Return the loops of ``out[i, z, j] += belief[i, x, j] * matrix[x, z]``."""
        sizes = self._sizes
        parts = sizes[: group.start], sizes[group.start : group.stop], sizes[group.stop :]
        before, size, after = map(math.prod, parts)
        return [
            Loop(before, size * after, size * after, 0),
            Loop(size, 0, after, size),
            Loop(size, after, 0, 1),
            Loop(after, 1, 1, 0),
        ]
