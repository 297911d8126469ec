"""The latest rows of a sequence, in bounded memory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class _Buffer:
    """Rows with room for more after them. `first` is the number of ``rows[0]`` in the sequence."""

    rows: np.ndarray
    first: int
    used: int


class History:
    """Rows that are numbered from 0, of which at least the last `keep` can still be read.

    A history never changes: `extended` returns a longer one. The two share their memory where they
    can, so that adding one row does not copy all the others.

    Examples
    --------
    >>> history = History(np.zeros(1), keep=2).extended(np.array([5.0, 7.0]))
    >>> len(history), history[np.array([1, 2])].tolist()
    (3, [5.0, 7.0])
    """

    def __init__(self, rows: np.ndarray, keep: int, first: int = 0) -> None:
        self._buffer = _Buffer(rows, first, len(rows))
        self._length = first + len(rows)
        self.keep = keep

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, numbers: Any) -> np.ndarray:
        return self._buffer.rows[numbers - self._buffer.first]

    def __reduce__(self) -> tuple[Any, ...]:
        return History, self.kept()

    def kept(self) -> tuple[np.ndarray, int, int]:
        """Return the arguments that make this history again, without the rows it may forget."""
        rows = self.last(self.keep)
        return rows, self.keep, len(self) - len(rows)

    def last(self, count: int) -> np.ndarray:
        """Return the last `count` rows, or as many as there still are."""
        stop = self._length - self._buffer.first
        return self._buffer.rows[max(stop - count, 0) : stop]

    def count_up_to(self, values: np.ndarray) -> np.ndarray:
        """Return how many rows of a rising history are no greater than each value."""
        return self._buffer.first + self.last(len(self)).searchsorted(values, "right")

    def extended(self, rows: np.ndarray) -> History:
        """Return the history with more rows."""
        buffer = self._buffer
        # Another extension of this history may own the rest of the buffer.
        already_extended = buffer.first + buffer.used != self._length
        if already_extended or buffer.used + len(rows) > len(buffer.rows):
            kept = self.last(self.keep)
            room = np.empty((2 * len(kept) + len(rows), *kept.shape[1:]), kept.dtype)
            room[: len(kept)] = kept
            buffer = _Buffer(room, self._length - len(kept), len(kept))
        buffer.rows[buffer.used : buffer.used + len(rows)] = rows
        buffer.used += len(rows)
        longer = History(buffer.rows[: buffer.used], self.keep, buffer.first)
        longer._buffer = buffer
        return longer

    def accumulated(self, rows: np.ndarray, how: np.ufunc = np.add) -> History:
        """Return the history with the running totals of more rows, which go on from its last.

        The total of any stretch of rows is then the difference of two entries.
        """
        return self.extended(how.accumulate(np.concatenate([self.last(1), rows]), axis=0)[1:])
