"""The sums of state values that some factors can see, and where they lie in a row of tables."""

from __future__ import annotations

from functools import lru_cache
from itertools import chain

import numpy as np

from ...graphs.model import Model
from ...graphs.ragged import Ragged, starts_of
from ...runtime.background import slices

Scopes = tuple[tuple[int, ...], ...]
Grids = tuple[tuple[float, ...] | None, ...]
"""The distinct lists of state values, with None for labels."""


class SumLayout:
    """What n factors' sums are like, whatever the parameters. Equal models share one.

    Attributes
    ----------
    least : (n,) the least state value in each scope, or NaN where there are labels.
    mean, variance : (n,) of each sum, when every state is equally likely.
    summed : (n,) whether a factor's states are evenly and equally spaced, so that its table needs
        only a cell for each sum.
    """

    def __init__(self, scopes: Scopes, grids: Grids, grid_of: np.ndarray) -> None:
        self._scopes = scopes
        self._grids = grids
        self._grid_of = grid_of
        self._members, starts = Ragged.of(scopes)
        self._first_member = starts[:-1]
        facts = np.array([_facts(grid) for grid in grids]).T
        member_grids = grid_of[self._members]
        reductions = np.add, np.minimum, np.fmin, np.fmax, np.add, np.add
        self._first, self.least, least_step, step, self.mean, self.variance = (
            reduction.reduceat(fact[member_grids], self._first_member)
            for reduction, fact in zip(reductions, facts, strict=True)
        )
        self.summed = ~(step - least_step > 1e-14 * np.abs(step))
        self._step = np.nan_to_num(step)
        self._cells: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def cells(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each table's span (n + 1,), and each cell's factor and sum, given their sizes."""
        if self._cells is None:
            bounds = starts_of(sizes)
            owner = np.repeat(np.arange(len(sizes)), sizes)
            rise = self._step[owner] * (np.arange(len(owner)) - bounds[owner])
            sums = self._first[owner] + rise
            # Falling states can round a sum of zeros to a little under or over 0.
            sums[np.abs(sums) < 1e-12 * np.abs(rise)] = 0.0
            for at in np.flatnonzero(~self.summed):
                grids = [np.array(self._grids[self._grid_of[v]]) for v in self._scopes[at]]
                sums[bounds[at] : bounds[at + 1]] = np.ravel(sum(np.ix_(*grids)))
            self._cells = bounds, owner, sums
        return self._cells

    def sums_of(self, states: np.ndarray) -> np.ndarray:
        """Return each factor's sum (T, n), given state indices (T, M)."""
        grids = [grid or () for grid in self._grids]
        values = np.array([*chain(*grids)])
        starts = np.cumsum([0, *map(len, grids)])
        firsts = starts[self._grid_of[self._members]]
        sums = np.empty((len(states), len(self._first_member)), values.dtype)
        for low, high in slices(len(states), 20 * len(firsts)):
            places = firsts + states[low:high, self._members]
            sums[low:high] = np.add.reduceat(values[places], self._first_member, axis=1)
        return sums


def layout_of(model: Model, factors: list[int]) -> SumLayout:
    """Return the layout of some factors of a model."""
    variables = model.chains
    whole = len(factors) == len(model.scopes)
    scopes = model.scopes if whole else tuple([model.scopes[factor] for factor in factors])
    grids = [
        None if g.dtype == object else tuple(g.astype(float).tolist()) for g in variables.grids
    ]
    return _shared(scopes, tuple(grids), variables.grid_of.astype(np.int64).tobytes())


@lru_cache(maxsize=16)
def _shared(scopes: Scopes, grids: Grids, grid_of: bytes) -> SumLayout:
    return SumLayout(scopes, grids, np.frombuffer(grid_of, dtype=np.int64))


def _facts(grid: tuple[float, ...] | None) -> list[float]:
    """Return the first and least state values, least and greatest steps, mean and variance.

    Labels have NaN for all of these, and a single state has NaN for its steps.
    """
    if grid is None:
        return [np.nan] * 6
    values = np.array(grid)
    steps = np.diff(values) if len(values) > 1 else np.array([np.nan])
    return [values[0], values.min(), steps.min(), steps.max(), values.mean(), values.var()]
