"""Apply a block's transition matrices to a tensor, one axis after another, as loop nests."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .expression import Expression, Loop

_PAIR = [Loop(2, 8, 2, 0), Loop(2, 4, 0, 2), Loop(2, 2, 1, 0), Loop(2, 1, 0, 1)]
"""The loops of ``out[x, u, z, w] = left[x, z] * right[u, w]``, for two states each."""


class BlockMoves:
    """The matrices of a block whose variables have these `sizes`, as nodes of an expression.

    Two neighbouring chains of two states move as one chain of four. That costs no more, and fills a
    vector register. So the axes are taken in groups of one or two.
    """

    def __init__(
        self, expression: Expression, sizes: Sequence[int], matrices: Sequence[int]
    ) -> None:
        self._expression = expression
        self._sizes = list(sizes)
        self._matrices = matrices
        # Pairing starts from the last axis, whose cells are adjacent in memory.
        self._groups: list[range] = []
        stop = len(sizes)
        while stop:
            start = stop - 1
            if stop > 1 and self._sizes[stop - 2 : stop] == [2, 2]:
                start = stop - 2
            self._groups.insert(0, range(start, stop))
            stop = start

    def forward(self, belief: int) -> list[int]:
        """Return a belief, and then that belief after each group's move in turn."""
        size = self._expression.sizes[belief]
        stages = [belief]
        for group in self._groups:
            matrix = self._matrix(group)
            stages.append(self._expression.contract(self._loops(group), stages[-1], matrix, size))
        return stages

    def backward(self, message: int) -> list[int]:
        """Return a message, and then that message carried back through each group, last first."""
        size = self._expression.sizes[message]
        stages = [message]
        for group in reversed(self._groups):
            matrix = self._matrix(group)
            loops = self._loops(group)
            if group.start and group.stop == len(self._sizes):
                # Along the last axis a vector holds a row of the matrix, so that is transposed.
                matrix = self._transposed(matrix)
            else:
                # The same loops, with the result and the belief changing places.
                loops = [Loop(x.extent, x.left, x.out, x.right) for x in loops]
            stages.append(self._expression.contract(loops, stages[-1], matrix, size))
        return stages

    def counts(self, belief: int, message: int, axis: int) -> int:
        """Return one chain's joint weights of this row's state and the next's."""
        expression = self._expression
        at, group = next((at, group) for at, group in enumerate(self._groups) if axis in group)
        # The belief moves up to this group, and the message comes back to just after it.
        before = self.forward(belief)[at]
        after = self.backward(message)[-2 - at]
        matrix = self._matrix(group)
        loops = [Loop(x.extent, x.right, x.left, x.out) for x in self._loops(group)]
        ends = expression.contract(loops, before, after, expression.sizes[matrix])
        joint = expression.multiply(ends, matrix)
        if len(group) == 1:
            return joint
        # Sum out the other chain of the pair.
        if axis == group.start:
            loops = [Loop(2, x.left, x.out, 0) for x in _PAIR]
        else:
            loops = [Loop(2, x.right, x.out, 0) for x in _PAIR]
        return expression.contract(loops, joint, expression.one, 4)

    def _matrix(self, group: range) -> int:
        """Return a group's matrix, which for a pair is the Kronecker product of their two."""
        first = self._matrices[group.start]
        if len(group) == 1:
            return first
        return self._expression.contract(_PAIR, first, self._matrices[group.start + 1], 16)

    def _transposed(self, matrix: int) -> int:
        size = math.isqrt(self._expression.sizes[matrix])
        loops = [Loop(size, size, 1, 0), Loop(size, 1, size, 0)]
        return self._expression.contract(loops, matrix, self._expression.one, size * size)

    def _loops(self, group: range) -> list[Loop]:
        """Return the loops of ``out[i, z, j] += belief[i, x, j] * matrix[x, z]``."""
        before = math.prod(self._sizes[: group.start])
        size = math.prod(self._sizes[group.start : group.stop])
        after = math.prod(self._sizes[group.stop :])
        return [
            Loop(before, size * after, size * after, 0),
            Loop(size, 0, after, size),
            Loop(size, after, 0, 1),
            Loop(after, 1, 1, 0),
        ]
