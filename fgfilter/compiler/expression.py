"""The arithmetic of one block for one time step, as a list of tensor operations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from .steps import Channel

CONSTANT_CHANNELS = (Channel.ONE, Channel.ZERO, Channel.TRANSITION, Channel.UNREACHABLE)


class Kind(IntEnum):
    """What an operation does. Operations that are ready together run in this order."""

    LOAD = 0
    CONTRACT = 1
    INVERT = 2
    STORE = 3


class Loop(NamedTuple):
    """One loop of ``out[...] += left[...] * right[...]``, with its stride in each tensor.

    A loop with no stride in `out` is a sum. Two loops with the same stride in `out` make a
    convolution, and two with the same stride in an operand make a correlation.
    """

    extent: int
    out: int
    left: int
    right: int

    @property
    def strides(self) -> tuple[int, int, int]:
        """The strides in the result and in the two operands."""
        return self.out, self.left, self.right


class Operation(NamedTuple):
    """What a node computes, apart from its operands. Equal operations can run side by side.

    Attributes
    ----------
    level : exceeds the level of each operand.
    size : cells of the result.
    loops : the loop nest of a contraction.
    channel : the array of a load or a store.
    strict : whether inverting a true zero means that the data is impossible.
    """

    level: int
    kind: Kind
    size: int
    loops: tuple[Loop, ...] = ()
    channel: Channel = Channel.ONE
    strict: bool = False

    @property
    def cost(self) -> int:
        """Multiply-adds."""
        if self.kind != Kind.CONTRACT:
            return 0
        return math.prod(loop.extent for loop in self.loops)


class ExpressionNode(NamedTuple):
    """An operation, its operands, and the member of the neighbourhood that it loads or stores."""

    operation: Operation
    left: int = 0
    right: int = 0
    slot: int = 0


_STAGE = 1 << 20
"""The levels that are set aside for each stage, more than any expression is deep."""
_LAST = 1 << 40
"""The level of a store, which is above every stage."""


class BudgetExceeded(Exception):
    """An expression passed its budget before it was finished."""


class Expression:
    """A growing list of nodes, each named by its position. A repeated node is made once.

    A node runs after every node of a lower `stage` than the one that is set when it is added.
    """

    def __init__(self, budget: float) -> None:
        self.budget = budget
        self.cost = 0
        self.nodes: list[ExpressionNode] = []
        self._numbers: dict[ExpressionNode, int] = {}
        self.stage = 0
        self.one = self.load(Channel.ONE, 0, 1)

    def size(self, node: int) -> int:
        """Return the number of cells of a node."""
        return self.nodes[node].operation.size

    def load(self, channel: Channel, slot: int, size: int) -> int:
        """Read a member's cells from a channel. Constants come first, so a step can skip them."""
        level = int(channel not in CONSTANT_CHANNELS)
        return self._add(
            ExpressionNode(Operation(level, Kind.LOAD, size, channel=channel), slot=slot)
        )

    def store(self, channel: Channel, slot: int, node: int) -> None:
        """Write a node to a member's cells. Stores come last, so a step can be redone."""
        operation = Operation(_LAST, Kind.STORE, self.size(node), channel=channel)
        self._add(ExpressionNode(operation, node, slot=slot))

    def contract(self, loops: Sequence[Loop], left: int, right: int, size: int) -> int:
        """Multiply and add over a loop nest."""
        nest = _merged(tuple(loops))
        if right == self.one and size == self.size(left):
            plain_copy = _merged((Loop(size, 1, 1, 0),))
            if nest == plain_copy:
                return left
        operation = Operation(self._above(left, right), Kind.CONTRACT, size, nest)
        return self._add(ExpressionNode(operation, left, right))

    def multiply(self, left: int, right: int) -> int:
        """Multiply cell by cell. `right` may be a single number."""
        size = self.size(left)
        right_stride = int(self.size(right) > 1)
        return self.contract([Loop(size, 1, 1, right_stride)], left, right, size)

    def total(self, node: int) -> int:
        """Add up the cells of a node."""
        return self.contract([Loop(self.size(node), 0, 1, 0)], node, self.one, 1)

    def invert(self, node: int, offset: int, strict: bool = False) -> int:
        """Return 1 / (node + offset), or 0 for a true zero.

        This is also the check on precision: a tiny divisor sends the step to log space.
        """
        level = self._above(node, offset)
        operation = Operation(level, Kind.INVERT, self.size(node), strict=strict)
        return self._add(ExpressionNode(operation, node, offset))

    def normalise(self, node: int, strict: bool = False) -> int:
        """Scale a node to sum to 1."""
        zero = self.load(Channel.ZERO, 0, 1)
        return self.multiply(node, self.invert(self.total(node), zero, strict))

    def derivative(self, scalar: int, leaf: int) -> int:
        """Return the derivative of a contraction to one number by a leaf that enters it once."""
        downstream = {leaf}
        for number in range(leaf + 1, scalar + 1):
            operation, left, right, _ = self.nodes[number]
            if operation.kind == Kind.CONTRACT and (left in downstream or right in downstream):
                downstream.add(number)
        # Reverse-mode differentiation, down the one path from the scalar to the leaf. Each
        # contraction is run again, with its result and the operand on that path changing places.
        node = scalar
        slope = self.one
        while node != leaf:
            operation, left, right, _ = self.nodes[node]
            if left in downstream:
                node, other = left, right
                loops = [Loop(x.extent, x.left, x.right, x.out) for x in operation.loops]
            else:
                node, other = right, left
                loops = [Loop(x.extent, x.right, x.left, x.out) for x in operation.loops]
            slope = self.contract(loops, other, slope, self.size(node))
        return slope

    def _above(self, left: int, right: int) -> int:
        """Return the level of a new node: after its operands, and after every earlier stage."""
        levels = self.nodes[left].operation.level, self.nodes[right].operation.level
        return max(*levels, self.stage * _STAGE) + 1

    def _add(self, node: ExpressionNode) -> int:
        number = self._numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
            self.cost += node.operation.cost
            if self.cost > self.budget:
                raise BudgetExceeded
        return number


@lru_cache(maxsize=1 << 14)
def _merged(loops: tuple[Loop, ...]) -> tuple[Loop, ...]:
    """Return a loop nest in a standard order, with loops that continue one another joined."""
    turning = [loop for loop in loops if loop.extent > 1]
    nest: list[Loop] = []
    for loop in sorted(turning, key=lambda loop: (*loop.strides, loop.extent)):
        for place, inner in enumerate(nest):
            # One turn of this loop goes as far, in every tensor, as the whole of the inner one.
            if loop.strides == tuple(stride * inner.extent for stride in inner.strides):
                nest[place] = inner._replace(extent=inner.extent * loop.extent)
                break
        else:
            nest.append(loop)
    return tuple(nest)
