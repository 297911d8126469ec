"""Least squares of observations on uncertain states: the M-step of `LinearGaussian`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from ..m_step.covariances import raised_to_floor

_UNVISITED = 1e-12
"""A state that explains a smaller share of the rows keeps its effect."""
_SINGULAR = 1e-10
"""An eigenvalue of the normal equations that is a smaller share of the largest counts as 0."""
_STATES_AT_ONCE = 1024
"""About how many listed joint states are summed in one product."""


@dataclass
class Regression:
    """Expected sums of products of y and z, which holds a 0 or 1 for each of the S states.

    y is measured from its mean, so that a large offset costs no digits. In a stack of n
    regressions, every attribute has a first axis of that length.

    Attributes
    ----------
    rows : how many rows were summed.
    centre : (d,) the mean of y.
    gram, cross, scatter : (S, S), (S, d) and (d, d), the sums of z z', z y' and y y'.
    """

    rows: Any
    centre: np.ndarray
    gram: np.ndarray
    cross: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, weights: np.ndarray) -> list[Regression]:
        """Sum n factors' observations (T, n, d) and joint posteriors (T, n, L_1, ..., L_k).

        A row that begins with NaN is left out.
        """
        length, count, width = y.shape
        sizes = weights.shape[2:]
        design = np.empty((count, width + 1, length))
        values = design[:, :width]
        absent = np.isnan(y[:, :, 0].T)[:, None]
        values[:] = y.transpose(1, 2, 0)
        design[:, width:] = ~absent
        np.copyto(values, 0.0, where=absent)
        rows = design[:, width].sum(axis=1)
        centre = values.sum(axis=2) / np.maximum(rows, 1)[:, None]
        values -= centre[:, :, None]
        np.copyto(values, 0.0, where=absent)

        cells = design @ weights.reshape(length, count, -1).transpose(1, 0, 2)
        cells = cells.reshape(count, width + 1, *sizes)
        axes = list(range(2, 2 + len(sizes)))
        sums = np.concatenate([np.einsum(cells, [0, 1, *axes], [0, v, 1]) for v in axes], axis=1)
        gram = sums[:, :, width:] * np.eye(sum(sizes))
        ends = np.cumsum(sizes).tolist()
        spans = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
        for (u, first), (v, second) in combinations(zip(axes, spans, strict=True), 2):
            pair = np.einsum(cells[:, width], [0, *axes], [0, u, v])
            gram[:, first, second] = pair
            gram[:, second, first] = _transposed(pair)
        scatter = np.einsum("nit,njt->nij", values, values)
        return list(map(cls, rows.tolist(), centre, gram, sums[:, :, :width], scatter))

    @classmethod
    def of_states(
        cls, y: np.ndarray, listed: Sequence[tuple[np.ndarray, np.ndarray]], sizes: Sequence[int]
    ) -> Regression:
        """Sum over observations (rows, d), each with joint states (n, k) and their weights (n,)."""
        centre = y.mean(axis=0)
        starts = np.cumsum([0, *sizes])
        gram = np.zeros((starts[-1], starts[-1]))
        marginals = []
        # Rows with few states, as when they are known, are taken many at a time.
        batch = max(_STATES_AT_ONCE // max(len(weights) for _, weights in listed), 1)
        for first in range(0, len(listed), batch):
            states, weights = zip(*listed[first : first + batch], strict=True)
            row_starts = np.cumsum([0, *map(len, weights)])
            z = np.zeros((row_starts[-1], starts[-1]))
            np.put_along_axis(z, np.concatenate(states) + starts[:-1], 1.0, axis=1)
            weighted = z * np.concatenate(weights)[:, None]
            gram += z.T @ weighted
            marginals.append(np.add.reduceat(weighted, row_starts[:-1]))
        y = y - centre
        return cls(len(y), centre, gram, np.concatenate(marginals).T @ y, y.T @ y)

    @classmethod
    def pooled(cls, lists: Sequence[Sequence[Regression]]) -> Regression:
        """Return a stack with the total of each list."""
        parts = [vars(part).values() for tie in lists for part in tie]
        rows, centres, gram, cross, scatter = map(np.array, zip(*parts, strict=True))
        if len(parts) == len(lists):
            return cls(rows, centres, gram, cross, scatter)
        lengths = np.array(list(map(len, lists)))
        firsts = np.cumsum(lengths) - lengths
        owner = np.repeat(np.arange(len(lists)), lengths)
        total = partial(np.add.reduceat, indices=firsts)
        gaps = centres - centres[firsts][owner]
        shift = total(rows[:, None] * gaps) / total(rows)[:, None]
        gaps = (gaps - shift[owner])[:, None]
        cross = cross + _diagonal(gram)[:, :, None] * gaps
        scatter = scatter + rows[:, None, None] * _transposed(gaps) * gaps
        return cls(total(rows), centres[firsts] + shift, total(gram), total(cross), total(scatter))

    @classmethod
    def total(cls, parts: Sequence[Regression]) -> Regression:
        """Return the sums over the rows of all the parts."""
        return cls(*(array[0] for array in vars(cls.pooled([parts])).values()))

    def __add__(self, other: Regression) -> Regression:
        return self.total([self, other])

    def shifted(self, effects: np.ndarray, first: int, noise: np.ndarray) -> Regression:
        """Return the sums for y + z effects (S, d), plus independent noise of covariance (d, d).

        `first` is the number of states of the first variable.
        """
        mean = self.gram.diagonal() @ effects / self.rows
        effects = effects.copy()
        effects[:first] -= mean
        cross = self.cross + self.gram @ effects
        scatter = self.scatter + self.cross.T @ effects + effects.T @ cross + self.rows * noise
        return Regression(self.rows, self.centre + mean, self.gram, cross, scatter)

    def solve(
        self, effects: np.ndarray, sizes: Sequence[int], moves: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Make the M-step of a stack from its effects (n, S, d), which stay unless it `moves` them.

        Returns the effects, the covariances (n, d, d), and whether each of those had collapsed.
        """
        starts = np.cumsum(sizes) - sizes
        means = np.add.reduceat(effects, starts, axis=1) / np.array(sizes)[:, None]
        centred = effects - np.repeat(means, sizes, axis=1)
        centred[:, : sizes[0]] += (means.sum(axis=1) - self.centre)[:, None]
        change = self._step(centred) if moves else 0.0
        return effects + change, *self._floored(self._residual_covariance(centred + change))

    def _step(self, effects: np.ndarray) -> np.ndarray:
        """Return the least change to effects on centred y that minimises the residuals.

        A constant can pass from one variable's effects to another's, so the normal equations are
        singular. The least change leaves that choice, and every unvisited state, as it was.
        """
        visits = _diagonal(self.gram)
        used = visits > _UNVISITED * self.rows[:, None]
        scale = np.sqrt(np.where(used, visits, np.inf))[:, :, None]
        values, axes = np.linalg.eigh(self.gram / scale / _transposed(scale))
        values = np.where(values > _SINGULAR * values[:, -1:], values, np.inf)[:, :, None]
        slope = (self.cross - self.gram @ effects) / scale
        return axes @ (_transposed(axes) @ slope / values) / scale

    def _residual_covariance(self, effects: np.ndarray) -> np.ndarray:
        """Return the mean outer product of the residuals, for effects on centred y."""
        squares = self.scatter + _transposed(effects) @ (self.gram @ effects - 2 * self.cross)
        return (squares + _transposed(squares)) / (2 * self.rows[:, None, None])

    def _floored(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spread = np.sqrt(_diagonal(self.scatter) / self.rows[:, None])
        spread = np.maximum(spread, 1e-6 * np.abs(self.centre))
        spread = np.where(spread > 0, spread, 1.0)
        units = spread[:, :, None] * spread[:, None]
        raised, margin = raised_to_floor(covariances / units)
        low = ~(margin >= 0)
        return np.where(low[:, None, None], raised * units, covariances), low


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(1, 2)


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return matrices.diagonal(axis1=1, axis2=2)
