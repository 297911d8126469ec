"""What a method's step sees: one block's neighbourhood, and the arrays of one row."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from enum import Enum, IntEnum
from typing import ClassVar

import numpy as np

from ..graphs.shapes import OUTSIDE, Role, Shape
from ..graphs.structure import Structure
from .tensor import Axes, Tensor, axes_of, next_row, variables_of

CENTRE = 0
"""The number of the block that a step is for, among the blocks of its neighbourhood."""


class Channel(IntEnum):
    """The arrays that steps read and write. Each has a row per time, or a single row."""

    ONE = 0
    ZERO = 1
    TRANSITION = 2
    UNREACHABLE = 3
    """1 at the states that a block can never be in, whose probability is rightly 0."""
    BELIEF = 4
    PREDICTION = 5
    LATER = 6
    """The smoothed belief about the next row."""
    MESSAGE = 7
    """The backward message: what the later rows say of this one."""
    TABLE = 8
    NEXT = 9
    """The prediction of the next row."""
    LAW = 10
    """A law over the cells of a factor's table."""
    MARGINAL = 11
    NORMALISER = 12
    EARLIER_NORMALISER = 13
    COUNTS = 14
    """Expected transitions. What is written here adds up over the rows."""
    POSSIBLE = 15
    """1 at the states of a block that agree with those that are known, and 0 at the others."""


Binding = tuple[np.ndarray, int]
"""A channel's array, and the shift that turns a time into its row. Rows wrap around."""

BY_FACTOR = (Channel.TABLE, Channel.LAW)
BY_VARIABLE = (Channel.TRANSITION, Channel.COUNTS, Channel.MARGINAL)
_SCALARS = (Channel.ONE, Channel.ZERO, Channel.NORMALISER, Channel.EARLIER_NORMALISER)


def addresses(structure: Structure, channel: Channel, members: np.ndarray) -> np.ndarray:
    """Return where some blocks, factors or variables begin in a row of a channel."""
    if channel in BY_FACTOR:
        return structure.table_starts[members]
    if channel == Channel.MARGINAL:
        return members * max(structure.sizes)
    if channel in BY_VARIABLE:
        return structure.transition_starts[members]
    if channel in _SCALARS:
        return members
    return structure.cell_starts[members]


class Neighbourhood:
    """The factors near a block, and the variables that they touch: N_f^r and N_v^r of the paper.

    Attributes
    ----------
    block_axes : the axes of each block.
    centre : the axes of the central block.
    factors, variables : their numbers within the neighbourhood.
    blocks : those that hold any of the variables, with `CENTRE` first.
    own : the factors whose home is the central block. Each factor has one home.
    earlier : the factors whose home comes before it, in breadth-first order.
    sizes : the number of states of each variable, and then of the blocks' other variables.
    axes_per_chain : as in `Step`.
    """

    def __init__(self, shape: Shape, axes_per_chain: int = 1) -> None:
        self.axes_per_chain = axes_per_chain
        self.shape = shape
        self.sizes = list(shape.sizes)
        self._members: list[list[int]] = []
        for block in shape.blocks:
            members = []
            for variable, size in block:
                if variable == OUTSIDE:
                    # It is still an axis of its block's belief, so it takes the next number.
                    members.append(len(self.sizes))
                    self.sizes.append(size)
                else:
                    members.append(variable)
            self._members.append(members)
        self.block_axes = list(map(axes_of, self._members))
        self.centre = self.block_axes[CENTRE]
        self.factors: Sequence[int] = range(len(shape.scopes))
        self.variables: Collection[int] = range(len(shape.sizes))
        self.blocks: Sequence[int] = range(len(shape.blocks))
        self.own = [factor for factor, role in enumerate(shape.roles) if role == Role.OWN]
        self.earlier = [factor for factor, role in enumerate(shape.roles) if role == Role.EARLIER]

    def only(self, factors: Sequence[int]) -> Neighbourhood:
        """Return the part that the central block and some of the factors make up."""
        part = copy.copy(self)
        part.factors = sorted(factors)
        part.variables = variables_of(self.centre).union(*(self.shape.scopes[f] for f in factors))
        part.blocks = self.blocks_with(part.variables)
        return part

    def blocks_with(self, variables: frozenset[int]) -> list[int]:
        """Return the blocks that hold any of some variables."""
        return [
            block
            for block, members in enumerate(self._members)
            if not variables.isdisjoint(members)
        ]

    def axes(self, channel: Channel, member: int) -> Axes:
        """Return the axes of what a channel holds for a block, a factor or a central variable."""
        if channel in BY_FACTOR:
            scope = self.shape.scopes[member]
            if self.shape.summed[member]:
                return (frozenset(scope),)
            return axes_of(scope)
        if channel == Channel.MARGINAL:
            return axes_of([member])
        if channel in BY_VARIABLE:
            now = axes_of(range(member, member + self.axes_per_chain))
            return now + next_row(now)
        if channel in _SCALARS:
            return ()
        return self.block_axes[member]

    def slot(self, channel: Channel, member: int) -> int:
        """Return the place of a block, a factor or a central variable among a shape's members."""
        if channel in BY_FACTOR:
            return self.shape.factor_slot(member)
        if channel in BY_VARIABLE:
            return self.shape.variable_slot(member)
        return member


class Row(ABC):
    """The channels at one time, as seen from one neighbourhood."""

    def __init__(self, near: Neighbourhood) -> None:
        self.near = near

    @abstractmethod
    def read(self, channel: Channel, member: int = CENTRE) -> Tensor:
        """Return what a channel holds for a block, a factor or a central variable."""

    @abstractmethod
    def write(self, channel: Channel, tensor: Tensor, member: int = CENTRE) -> None:
        """Set what a channel holds for a block, a factor or a central variable."""

    def beliefs(self, channel: Channel) -> list[Tensor]:
        """Return what a channel holds for each block."""
        return [self.read(channel, block) for block in self.near.blocks]

    def tables(self) -> list[Tensor]:
        """Return each factor's likelihood."""
        return [self.read(Channel.TABLE, factor) for factor in self.near.factors]

    def transitions(self) -> list[Tensor]:
        """Return the transition matrix of each variable of the central block."""
        chains = range(0, len(self.near.centre), self.near.axes_per_chain)
        return [self.read(Channel.TRANSITION, v) for v in chains]


class Direction(Enum):
    """The order in which a step takes the rows."""

    FORWARD = 1
    """First to last. A block reads what its neighbours wrote for the row before."""
    BACKWARD = -1
    """Last to first, each block on its own."""
    ANY = 0


class Step(ABC):
    """What one block computes for one row. Equal steps share their compiled programs."""

    direction: ClassVar[Direction] = Direction.ANY
    axes_per_chain: ClassVar[int] = 1
    """How many consecutive variables move by one transition matrix."""

    @property
    def reach(self) -> int:
        """The radius of the neighbourhood that the step reads, or -1 for the block alone."""
        return -1

    @property
    def extras(self) -> frozenset[Channel]:
        """Which of `MESSAGE`, `NORMALISER`, `LAW` and `COUNTS` the step uses."""
        return frozenset()

    @property
    def needs_roles(self) -> bool:
        """Whether the step asks which factors are a block's own."""
        return not self.extras.isdisjoint({Channel.NORMALISER, Channel.LAW})

    @abstractmethod
    def __call__(self, near: Neighbourhood, row: Row) -> None:
        """Read from the row, and write the central block's results to it."""
