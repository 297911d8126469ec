"""Call a user's emission on whole arrays where it broadcasts, or else cell by cell."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from ..errors import FGFilterError, ModelError

_PROBES = 7


class Tabulator:
    """Makes the log-likelihood tables of one emission on one grid of states."""

    def __init__(
        self, emission: Callable[..., Any], grids: Sequence[np.ndarray], factor: Hashable
    ) -> None:
        self.emission, self.grids, self.factor = emission, grids, factor
        self.shape = tuple(len(grid) for grid in grids)
        self.x = [axis[None] for axis in np.meshgrid(*grids, indexing="ij", sparse=True)]
        self.broadcasts = True

    def shaped(self, y: np.ndarray) -> np.ndarray:
        """Give observations (rows,) or (rows, d) an axis of length 1 for each variable."""
        return y.reshape(len(y), *[1] * len(self.shape), *y.shape[1:])

    def __call__(self, y: np.ndarray, warn: Callable[[str], None]) -> np.ndarray:
        """Return the table (rows, L_1, ..., L_k) of observations that are not missing."""
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # NumPy only deprecates taking an array of one number for a number.
            warnings.filterwarnings("error", "Conversion of an array", DeprecationWarning)
            table = self._whole(y) if self.broadcasts else None
            if table is not None:
                return table
            cells = np.ndindex(len(y), *self.shape)
            try:
                table = np.array([self._cell(y, cell) for cell in cells])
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

    def _whole(self, y: np.ndarray) -> np.ndarray | None:
        """Call the emission once, and return its table if a few cells bear it out."""
        shape = (len(y), *self.shape)
        try:
            given = self.emission(self.shaped(y).copy(), *[axis.copy() for axis in self.x])
            table = np.broadcast_to(np.asarray(given, dtype=float), shape)
        except Exception:
            return None
        spread = np.random.default_rng(0).integers(table.size, size=_PROBES - 2)
        probes = {0, table.size - 1, int(table.argmax()), *spread.tolist()}
        for cell in zip(*np.unravel_index(sorted(probes), shape), strict=True):
            try:
                single = self._cell(y, cell)
            except Exception:
                continue
            agree = (
                single == table[cell]
                or abs(single - table[cell]) <= 1e-9 * (1 + abs(single)) < np.inf
            )
            if not agree and not (np.isnan(single) and np.isnan(table[cell])):
                return None
        return table

    def _cell(self, y: np.ndarray, cell: Sequence[int]) -> float:
        x = [grid[at] for grid, at in zip(self.grids, cell[1:], strict=True)]
        return float(np.asarray(self.emission(y[cell[0]].copy(), *x), dtype=float).item())
