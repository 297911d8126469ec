"""Call a user's emission on whole arrays where it broadcasts, or else cell by cell."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import FGFilterError, ModelError

_PROBES = 7


@contextmanager
def _strictly() -> Iterator[None]:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        # NumPy only deprecates taking an array of one number for a number.
        warnings.filterwarnings("error", "Conversion of an array", DeprecationWarning)
        yield


class Tabulator:
    """Makes the log-likelihood tables of one emission on one grid of states.

    Attributes
    ----------
    states : the values of each variable's states.
    grids : what the emission is given for them: the values, or their positions if it is a table.
    x, positions : the grids and the positions, each on an axis of its own after one for rows.
    """

    def __init__(
        self, emission: Callable[..., Any], grids: Sequence[np.ndarray], factor: Hashable
    ) -> None:
        self.emission, self.states, self.factor = emission, grids, factor
        self.shape = tuple(len(grid) for grid in grids)
        self.positions = [axis[None] for axis in np.indices(self.shape, sparse=True)]
        indexed = getattr(emission, "_indexed", False)
        self.grids = [np.arange(size) for size in self.shape] if indexed else grids
        self.x = [grid[at] for grid, at in zip(self.grids, self.positions, strict=True)]
        self.broadcasts = True

    def shaped(self, y: np.ndarray) -> np.ndarray:
        """Give observations (rows,) or (rows, d) an axis of length 1 for each variable."""
        return y.reshape(len(y), *[1] * len(self.shape), *y.shape[1:])

    def __call__(self, y: np.ndarray, warn: Callable[[str], None]) -> np.ndarray:
        """Return the table (rows, L_1, ..., L_k) of observations that are not missing."""
        table = self.whole(y) if self.broadcasts else None
        if table is not None:
            return table
        with _strictly():
            cells = np.ndindex(len(y), *self.shape)
            try:
                table = np.array([self.cell(y, cell) for cell in cells])
            except FGFilterError:
                raise
            except Exception as error:
                raise ModelError(
                    f"The emission of factor {self.factor!r} failed when called as emission(y, *x) "
                    f"with {len(self.shape)} state value(s): {type(error).__name__}: {error}"
                ) from error
        self.broadcasts = False
        warn(
            f"The emission of factor {self.factor!r} does not broadcast over arrays, so it is "
            "called cell by cell, which is slow. Write it with NumPy: np.log, np.where and sum(x)."
        )
        return table.reshape(len(y), *self.shape)

    @_strictly()
    def whole(self, y: np.ndarray, probe: bool = True) -> np.ndarray | None:
        """Call the emission once, and return its table if a few cells bear it out."""
        shape = (len(y), *self.shape)
        try:
            given = self.emission(self.shaped(y).copy(), *[axis.copy() for axis in self.x])
            table = np.broadcast_to(np.asarray(given, dtype=float), shape)
        except Exception:
            return None
        if not probe:
            return table
        spread = np.random.default_rng(0).integers(table.size, size=_PROBES - 2)
        probes = {0, table.size - 1, int(table.argmax()), *spread.tolist()}
        for cell in zip(*np.unravel_index(sorted(probes), shape), strict=True):
            try:
                single = self.cell(y, cell)
            except Exception:
                continue
            agree = (
                single == table[cell]
                or abs(single - table[cell]) <= 1e-9 * (1 + abs(single)) < np.inf
            )
            if not agree and not (np.isnan(single) and np.isnan(table[cell])):
                return None
        return table

    def cell(self, y: np.ndarray, cell: Sequence[int]) -> float:
        """Call the emission on one row of `y` and one state of each variable."""
        x = [grid[at] for grid, at in zip(self.grids, cell[1:], strict=True)]
        return float(np.asarray(self.emission(y[cell[0]].copy(), *x), dtype=float).item())
