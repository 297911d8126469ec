"""The arithmetic of one block for one time step, as a list of tensor operations."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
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
    size : cells of the result.
    loops : the loop nest of a contraction.
    channel : the array of a load or a store.
    strict : whether inverting a true zero means that the data is impossible.
    cost : multiply-adds.
    """

    kind: Kind
    size: int
    loops: tuple[Loop, ...] = ()
    channel: Channel = Channel.ONE
    strict: bool = False
    cost: int = 0


@lru_cache(maxsize=1 << 14)
def contraction(loops: tuple[Loop, ...], size: int) -> Operation:
    """Return the operation that multiplies and adds over a loop nest, into `size` cells."""
    cost = math.prod([loop.extent for loop in loops])
    return Operation(Kind.CONTRACT, size, _merged(loops), cost=cost)


@lru_cache(maxsize=1 << 10)
def _cell_by_cell(size: int, by_one_number: bool) -> Operation:
    return contraction((Loop(size, 1, 1, int(not by_one_number)),), size)


@lru_cache(maxsize=1 << 10)
def _load(channel: Channel, size: int) -> tuple[int, Operation]:
    """Return the level of a load, and its operation. Constants come first, to be skipped later."""
    return int(channel not in CONSTANT_CHANNELS), Operation(Kind.LOAD, size, channel=channel)


Node = tuple[int, Operation, int, int, int]
"""A level above those of its operands, an operation, its two operands, and the member of the
neighbourhood that it loads or stores. A plain tuple, since a plan makes very many."""

_STAGE = 1 << 20
"""The levels that are set aside for each stage, more than any expression is deep."""
_LAST = 1 << 40
"""The level of a store, which is above every stage."""


class BudgetExceeded(Exception):
    """An expression passed its budget before it was finished."""


class Arithmetic(ABC):
    """A growing list of tensors, each named by its position.

    Attributes
    ----------
    one : the tensor that is the number 1.
    sizes : the cells of each tensor.
    """

    one = 0
    sizes: list[int]

    @abstractmethod
    def apply(self, operation: Operation, left: int, right: int) -> int:
        """Add the result of an operation on two tensors."""

    def contract(self, loops: Sequence[Loop], left: int, right: int, size: int) -> int:
        """Multiply and add over a loop nest."""
        operation = contraction(tuple(loops), size)
        by_one = right == self.one and size == self.sizes[left]
        if by_one and operation == _cell_by_cell(size, True):
            return left
        return self.apply(operation, left, right)

    def multiply(self, left: int, right: int) -> int:
        """Multiply cell by cell. `right` may be a single number."""
        if right == self.one:
            return left
        return self.apply(_cell_by_cell(self.sizes[left], self.sizes[right] == 1), left, right)

    def total(self, node: int) -> int:
        """Add up the cells of a node."""
        return self.contract([Loop(self.sizes[node], 0, 1, 0)], node, self.one, 1)


class Formula(Arithmetic):
    """Contractions of inputs with these `sizes`, which are numbered from 1.

    It is written once, and any `Expression` can then `include` it for inputs of its own.
    """

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = [1, *sizes]
        self.products: list[tuple[Operation, int, int]] = []

    def apply(self, operation: Operation, left: int, right: int) -> int:
        self.products.append((operation, left, right))
        self.sizes.append(operation.size)
        return len(self.sizes) - 1


class Expression(Arithmetic):
    """The nodes of one step. A repeated node is made once.

    A node runs after every node of a lower `stage` than the one that is set when it is added.
    """

    def __init__(self, budget: float) -> None:
        self.budget = budget
        self.cost = 0
        self.nodes: list[Node] = []
        self.sizes = []
        self._numbers: dict[Node, int] = {}
        self.stage = 0
        self.load(Channel.ONE, 0, 1)

    def load(self, channel: Channel, slot: int, size: int) -> int:
        """Read a member's cells from a channel."""
        level, operation = _load(channel, size)
        return self._add((level, operation, 0, 0, slot))

    def store(self, channel: Channel, slot: int, node: int) -> None:
        """Write a node to a member's cells. Stores come last, so a step can be redone."""
        operation = Operation(Kind.STORE, self.sizes[node], channel=channel)
        self._add((_LAST, operation, node, 0, slot))

    def apply(self, operation: Operation, left: int, right: int) -> int:
        # A node comes after its operands, and after every earlier stage.
        level = max(self.nodes[left][0], self.nodes[right][0], self.stage * _STAGE) + 1
        return self._add((level, operation, left, right, 0))

    def include(self, formula: Formula, inputs: Sequence[int]) -> list[int]:
        """Work out a formula for some nodes, and return the node of each of its tensors."""
        nodes = [self.one, *inputs]
        for operation, left, right in formula.products:
            nodes.append(self.apply(operation, nodes[left], nodes[right]))
        return nodes

    def invert(self, node: int, offset: int, strict: bool = False) -> int:
        """Return 1 / (node + offset), or 0 for a true zero.

        This is also the check on precision: a tiny divisor sends the step to log space.
        """
        return self.apply(Operation(Kind.INVERT, self.sizes[node], strict=strict), node, offset)

    def normalise(self, node: int, strict: bool = False) -> int:
        """Scale a node to sum to 1."""
        zero = self.load(Channel.ZERO, 0, 1)
        return self.multiply(node, self.invert(self.total(node), zero, strict))

    def derivative(self, scalar: int, leaf: int) -> int:
        """Return the derivative of a contraction to one number by a leaf that enters it once."""
        downstream = {leaf}
        for number in range(leaf + 1, scalar + 1):
            _, operation, left, right, _ = self.nodes[number]
            if operation.kind == Kind.CONTRACT and (left in downstream or right in downstream):
                downstream.add(number)
        # Reverse-mode differentiation, down the one path from the scalar to the leaf. Each
        # contraction is run again, with its result and the operand on that path changing places.
        node = scalar
        slope = self.one
        while node != leaf:
            _, operation, left, right, _ = self.nodes[node]
            if left in downstream:
                node, other = left, right
                loops = [Loop(x.extent, x.left, x.right, x.out) for x in operation.loops]
            else:
                node, other = right, left
                loops = [Loop(x.extent, x.right, x.left, x.out) for x in operation.loops]
            slope = self.contract(loops, other, slope, self.sizes[node])
        return slope

    def _add(self, node: Node) -> int:
        count = len(self.nodes)
        number = self._numbers.setdefault(node, count)
        if number == count:
            operation = node[1]
            self.nodes.append(node)
            self.sizes.append(operation.size)
            self.cost += operation.cost
            if self.cost > self.budget:
                raise BudgetExceeded
        return number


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
