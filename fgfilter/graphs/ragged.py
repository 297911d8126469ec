"""Many short lists of numbers, end to end in one array."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np


class Ragged(NamedTuple):
    """List i is ``values[starts[i] : starts[i + 1]]``."""

    values: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, lists: Sequence[Sequence[int]]) -> Ragged:
        """Put lists end to end."""
        starts = starts_of(np.fromiter(map(len, lists), np.int64, len(lists)))
        return cls(np.fromiter(chain.from_iterable(lists), np.int64, starts[-1]), starts)

    @property
    def lengths(self) -> np.ndarray:
        """The length of each list."""
        return np.diff(self.starts)

    @property
    def owners(self) -> np.ndarray:
        """For each value, the number of its list."""
        return np.repeat(np.arange(len(self.starts) - 1), self.lengths)

    def tuples(self) -> list[tuple[int, ...]]:
        """Return the lists as tuples.

        The garbage collector soon ignores a tuple of numbers. As many lists would make it walk
        every object in the process, which takes seconds beside a large graph.
        """
        values = tuple(self.values.tolist())
        return [values[start:end] for start, end in pairwise(self.starts.tolist())]

    def reduced(self, reduction: np.ufunc, table: np.ndarray) -> np.ndarray:
        """Look each value up in a table, and reduce each list. No list may be empty."""
        return reduction.reduceat(table[self.values], self.starts[:-1])

    def sorted_by(self, keys: np.ndarray) -> Ragged:
        """Sort each list by a key for each value. Ties keep their order."""
        return Ragged(self.values[np.lexsort((keys, self.owners))], self.starts)

    def inverted(self, count: int) -> Ragged:
        """Return, for each number below `count`, the lists that hold it, in rising order."""
        holders = self.owners[np.argsort(self.values, kind="stable")]
        return Ragged(holders, starts_of(np.bincount(self.values, minlength=count)))


def starts_of(lengths: np.ndarray) -> np.ndarray:
    """Return where runs of these lengths begin when they lie end to end, then the total."""
    starts = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts
