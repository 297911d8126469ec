"""The shape of a model: everything that a plan depends on, and nothing else."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .ragged import Ragged, starts_of


@dataclass(frozen=True)
class Structure:
    """A factor graph and a partition, with variables, factors and blocks numbered from 0.

    Equal structures share their plans, whatever graph or parameters they came from.

    Attributes
    ----------
    sizes : the number of states of each variable.
    scopes : the variables of each factor.
    summed : whether each factor's table is indexed by the sum of its state indices alone.
    blocks : the variables of each block. A block's cells run over them in C order.
    inherited : for a piece of a larger structure, its blocks in the `order` that they have there.
    """

    sizes: tuple[int, ...]
    scopes: tuple[tuple[int, ...], ...]
    summed: tuple[bool, ...]
    blocks: tuple[tuple[int, ...], ...]
    inherited: tuple[int, ...] = ()

    def __hash__(self) -> int:
        # Hashing every scope of a large model would be slow. Equality still compares them all.
        return hash((len(self.sizes), len(self.scopes), len(self.blocks), self.scopes[:8]))

    @cached_property
    def size_array(self) -> np.ndarray:
        """`sizes` as an array."""
        return np.array(self.sizes, dtype=np.int64)

    @cached_property
    def summed_array(self) -> np.ndarray:
        """`summed` as an array."""
        return np.array(self.summed, dtype=bool)

    @cached_property
    def ragged_scopes(self) -> Ragged:
        """`scopes` as arrays."""
        return Ragged.of(self.scopes)

    @cached_property
    def ragged_blocks(self) -> Ragged:
        """`blocks` as arrays."""
        return Ragged.of(self.blocks)

    @cached_property
    def ragged_touching(self) -> Ragged:
        """`touching` as arrays."""
        return self.ragged_scopes.inverted(len(self.sizes))

    @cached_property
    def touching(self) -> list[tuple[int, ...]]:
        """The factors of each variable."""
        return self.ragged_touching.tuples()

    def factors_within(self, variables: Iterable[int]) -> list[int]:
        """Return, in order, the factors that see none but these distinct variables."""
        seen = Counter(factor for variable in variables for factor in self.touching[variable])
        return sorted(factor for factor, count in seen.items() if count == len(self.scopes[factor]))

    @cached_property
    def block_array(self) -> np.ndarray:
        """`block_of` as an array."""
        block_of = np.zeros(len(self.sizes), dtype=np.int64)
        block_of[self.ragged_blocks.values] = self.ragged_blocks.owners
        return block_of

    @cached_property
    def block_of(self) -> list[int]:
        """The block of each variable."""
        return self.block_array.tolist()

    @cached_property
    def components(self) -> list[list[int]]:
        """The blocks of each connected component, in breadth-first order."""
        # Not `touching`, which would keep a hundred bytes for each variable of a large model.
        factors_of: Sequence[Sequence[int]] = self.ragged_touching.tuples()
        blocks_of: Sequence[Sequence[int]] = self.scopes
        if not self.has_single_blocks:
            factors_of = [[f for v in block for f in factors_of[v]] for block in self.blocks]
            blocks_of = [[self.block_of[v] for v in scope] for scope in self.scopes]
        return _components(factors_of, blocks_of)

    @cached_property
    def order(self) -> list[int]:
        """The blocks in breadth-first order, one connected component after another."""
        if self.inherited:
            return list(self.inherited)
        return [block for component in self.components for block in component]

    def joined(self) -> Structure:
        """Return the structure with one block for each connected component."""
        blocks = (
            sorted(v for block in part for v in self.blocks[block]) for part in self.components
        )
        return replace(self, blocks=tuple(map(tuple, blocks)))

    @cached_property
    def rank_array(self) -> np.ndarray:
        """`rank` as an array."""
        return np.argsort(self.order)

    @cached_property
    def rank(self) -> list[int]:
        """Each block's place in `order`."""
        return self.rank_array.tolist()

    @cached_property
    def home_rank_array(self) -> np.ndarray:
        """`home_rank` as an array."""
        return self.ragged_scopes.reduced(np.minimum, self.rank_array[self.block_array])

    @cached_property
    def home_rank(self) -> list[int]:
        """For each factor, the rank of its home: the first block that it touches."""
        return self.home_rank_array.tolist()

    @cached_property
    def cell_starts(self) -> np.ndarray:
        """Where each block begins in a row of beliefs, then the row's length."""
        return self._starts(self.ragged_blocks, np.zeros(len(self.blocks), dtype=bool))

    @cached_property
    def table_starts(self) -> np.ndarray:
        """Where each factor begins in a row of tables, then the row's length."""
        return self._starts(self.ragged_scopes, self.summed_array)

    def _starts(self, groups: Ragged, summed: np.ndarray) -> np.ndarray:
        """Lay a table for each group of variables end to end. Each has its `table_size`."""
        # Whole numbers would overflow in silence, and floats are exact for any table that fits.
        with np.errstate(over="ignore"):
            cells = groups.reduced(np.multiply, self.size_array.astype(float))
            cells[summed] = groups.reduced(np.add, self.size_array - 1)[summed] + 1
            if cells.sum() >= 2.0**63:
                raise OverflowError("The tables have too many cells to number.")
        return starts_of(cells.astype(np.int64))

    @cached_property
    def transition_starts(self) -> np.ndarray:
        """Where each variable begins in the row of transition matrices, then the row's length."""
        return starts_of(self.size_array**2)

    @cached_property
    def by_shape(self) -> list[tuple[tuple[int, ...], np.ndarray, np.ndarray]]:
        """For each shape of block: the shape, its n blocks, and their variables (n, k)."""
        members, starts = self.ragged_blocks
        if self.is_flat:
            return [(self.sizes[:1], members, members[:, None])]
        alike: dict[tuple[int, ...], list[int]] = {}
        for block, variables in enumerate(self.blocks):
            alike.setdefault(tuple([self.sizes[v] for v in variables]), []).append(block)
        return [
            (shape, np.array(blocks), members[starts[blocks, None] + np.arange(len(shape))])
            for shape, blocks in alike.items()
        ]

    def independent(self, laws: np.ndarray) -> np.ndarray:
        """Return the row of beliefs of independent variables, given their laws end to end.

        The laws may have leading axes, such as one for time.
        """
        if self.is_flat:
            return laws.astype(float, order="C")
        leading = laws.shape[:-1]
        starts = starts_of(self.size_array)
        row = np.empty((*leading, self.cell_starts[-1]))
        for shape, blocks, variables in self.by_shape:
            # The outer product grows by one variable at a time, for all the blocks of a shape.
            joint = np.ones((*leading, len(blocks), 1))
            for size, members in zip(shape, variables.T, strict=True):
                law = laws[..., starts[members, None] + np.arange(size)]
                joint = (joint[..., None] * law[..., None, :]).reshape(*joint.shape[:-1], -1)
            row[..., self.cell_starts[blocks, None] + np.arange(joint.shape[-1])] = joint
        return row

    @cached_property
    def is_separate(self) -> bool:
        """Whether each factor sees only one block."""
        lowest = self.ragged_scopes.reduced(np.minimum, self.block_array)
        highest = self.ragged_scopes.reduced(np.maximum, self.block_array)
        return np.array_equal(lowest, highest)

    @cached_property
    def has_single_blocks(self) -> bool:
        """Whether each variable is the block of its own number."""
        members = self.ragged_blocks.values
        count = len(self.sizes)
        return len(self.blocks) == count and np.array_equal(members, np.arange(count))

    @cached_property
    def is_flat(self) -> bool:
        """Whether a row of beliefs is already the marginals, variable by variable."""
        return self.has_single_blocks and len(set(self.sizes)) == 1


def single_blocks(count: int) -> tuple[tuple[int, ...], ...]:
    """Return the partition in which each of `count` variables is a block."""
    return tuple(zip(range(count)))


def table_size(shape: list[int], summed: bool) -> int:
    """Return the number of cells in the table of a factor whose variables have these sizes."""
    if summed:
        # The sum of the state indices runs from 0 to the sum of the highest ones.
        return sum(shape) - len(shape) + 1
    return math.prod(shape)


def _components(
    factors_of: Sequence[Sequence[int]], blocks_of: Sequence[Sequence[int]]
) -> list[list[int]]:
    """Return the blocks of each component, in the order in which `search.layers` finds them.

    One queue serves the whole search, since a long line has as many layers as blocks.
    """
    seen_blocks = [False] * len(factors_of)
    seen_factors = [False] * len(blocks_of)
    components = []
    for first in range(len(factors_of)):
        if seen_blocks[first]:
            continue
        seen_blocks[first] = True
        queue = [first]
        for block in queue:
            for factor in factors_of[block]:
                if seen_factors[factor]:
                    continue
                seen_factors[factor] = True
                for other in blocks_of[factor]:
                    if not seen_blocks[other]:
                        seen_blocks[other] = True
                        queue.append(other)
        components.append(queue)
    return components
