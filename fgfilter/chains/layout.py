"""Where each chain's law and matrix lie, in the flat arrays that the kernels read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np


def runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the ranges with these starts and lengths, end to end."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


class SameSize(NamedTuple):
    """n chains of L states: their numbers, and the places (n, L) and (n, L, L) of their arrays."""

    members: np.ndarray
    laws: np.ndarray
    cells: np.ndarray


@dataclass(frozen=True, eq=False)
class Layout:
    """Laws lie end to end, and so do matrices, each flattened. A *cell* is an entry of a matrix.

    Attributes
    ----------
    sizes : (M,) the number of states of each chain.
    """

    sizes: np.ndarray

    @cached_property
    def law_starts(self) -> np.ndarray:
        """Where each chain's law begins."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def matrix_starts(self) -> np.ndarray:
        """Where each chain's matrix begins."""
        return np.cumsum(self.sizes**2) - self.sizes**2

    @cached_property
    def cells(self) -> int:
        """The number of cells in all the matrices."""
        return int((self.sizes**2).sum())

    @cached_property
    def destinations(self) -> np.ndarray:
        """For each cell, the place among the laws of the state that it leads to."""
        ends = np.empty(self.cells, dtype=int)
        for group in self.by_size():
            ends[group.cells] = group.laws[:, None]
        return ends

    def by_size(self, members: np.ndarray | None = None) -> Iterator[SameSize]:
        """Yield the chains of each size in turn: all of them, or those among some `members`."""
        if members is None:
            members = np.arange(len(self.sizes))
        sizes = self.sizes[members]
        for size in np.flatnonzero(np.bincount(sizes)).tolist():
            chosen = members[sizes == size]
            laws = self.law_starts[chosen, None] + np.arange(size)
            cells = self.matrix_starts[chosen, None] + np.arange(size * size)
            yield SameSize(chosen, laws, cells.reshape(-1, size, size))

    def places(self, chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the places of some chains' laws, and of their cells."""
        sizes = self.sizes[chains]
        return runs(self.law_starts[chains], sizes), runs(self.matrix_starts[chains], sizes**2)

    def matrix(self, cells: np.ndarray, chain: int) -> np.ndarray:
        """Return a view (L, L, ...) of one chain's part of an array of cells."""
        size = self.sizes[chain]
        start = self.matrix_starts[chain]
        return cells[start : start + size * size].reshape(size, size, *cells.shape[1:])

    def matrices(self, cells: np.ndarray) -> list[np.ndarray]:
        """Return a view of each chain's part of an array of cells."""
        pairs = zip(self.matrix_starts.tolist(), self.sizes.tolist(), strict=True)
        return [cells[start : start + size * size].reshape(size, size) for start, size in pairs]

    def padded(self, laws: np.ndarray) -> np.ndarray:
        """Turn laws that lie end to end into an array (M, L), with zeros after the shorter ones."""
        table = np.zeros((len(self.sizes), self.sizes.max()))
        table[np.arange(table.shape[1]) < self.sizes[:, None]] = laws
        return table
